"""Saving the result of ``landmark_model``."""

from ...models.landmark.model import FittedLandmarks, LandmarkModel
from ...models.landmark.rates import LandmarkRates
from ...models.landmark.sets import Sets
from ...models.multistate.training import Replicates
from ..baselines import read_rates, write_rates
from ..regression import completed, read_fitted, read_sizes, write_regression
from ..saved import Document, Saved, require
from . import Kind


def write(model: LandmarkModel) -> Document:
    """Describe a landmark model."""
    inner = model.inner
    return {
        **write_regression(model),
        **write_rates(inner.rates),
        "ties": model.ties,
        "concordance": inner.concordance,
        "events": inner.events,
        "landmarks": model.landmarks,
        "subjects_at_landmarks": inner.sizes,
        "window": model.window,
        "from": model.from_,
        "baseline_kind": model.baseline,
    }


def read(saved: Saved) -> LandmarkModel:
    """Rebuild a landmark model."""
    fitted = read_fitted(saved)
    plain = read_rates(saved, fitted["solution"].beta)
    structure, sizes = plain.structure, saved["subjects_at_landmarks"].wholes()
    sets = Sets.read(
        saved["landmarks"].floats(len(sizes)).tolist(),
        saved["window"].finite(),
        saved["from"].texts(),
        saved["baseline_kind"].text(),
        structure.tmat.graph,
    )
    require(len(structure.coefficients) == len(plain.beta) and structure.is_markov, "the structure")
    n_strata = len(structure.strata)
    require(len(structure.follow_up) == n_strata and not n_strata % sets.n_baselines, "the strata")
    rates = LandmarkRates(structure, plain.beta, plain.baselines, sets)
    inner = FittedLandmarks(
        **fitted,
        rates=rates,
        replicates=Replicates(None, 0),
        events=saved["events"].wholes(),
        sizes=sizes,
    )
    return LandmarkModel(*read_sizes(saved), completed(inner, saved, rates), saved["ties"].text())


KIND = Kind("landmark_model", LandmarkModel, FittedLandmarks, write, read)
