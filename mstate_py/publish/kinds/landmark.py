"""Saving the result of ``landmark_model``."""

from dataclasses import replace

import numpy as np

from ...core.errors import MstateError
from ...models.landmark.model import FittedLandmarks, LandmarkModel
from ...models.landmark.rates import LandmarkRates
from ...models.landmark.sets import Sets
from ...models.multistate.training import Replicates
from ..baselines import read_rates, write_rates
from ..pooling.census import Census, Key
from ..pooling.fits import Pooling
from ..pooling.jumps import Merger
from ..pooling.rounding import to_multiple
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
        "left_out_at_landmarks": inner.omitted,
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
    omitted = saved.get("left_out_at_landmarks")
    inner = FittedLandmarks(
        **fitted,
        rates=rates,
        replicates=Replicates(None, 0),
        events=saved["events"].wholes(),
        sizes=sizes,
        omitted=omitted.wholes() if omitted else (),
    )
    return LandmarkModel(*read_sizes(saved), completed(inner, saved, rates), saved["ties"].text())


class _LandmarkPooling(Pooling):
    """A patient counts once in a step, however many of the stacked rows hold their event."""

    exact: LandmarkRates

    def _merger(self, key: Key) -> Merger:
        """Start no step before the landmark, or a prediction would miss a part of it."""
        merger = super()._merger(key)
        sets = self.exact.sets
        landmark = sets.landmarks[key[1] // self.exact.n_strata // len(sets.states)]
        spans = replace(merger.spans, start=np.maximum(merger.spans.start, landmark))
        return replace(merger, spans=spans)

    def _too_few(self, census: Census, stratum: int | None, problem: str) -> MstateError:
        if stratum is None:
            return super()._too_few(census, stratum, problem)
        sets, structure = self.exact.sets, self.exact.structure
        landmark, state = divmod(stratum // self.exact.n_strata, len(sets.states))
        where = f"from {structure.tmat.states[sets.states[state]]!r}"
        where += f" in the stratum {structure.strata[stratum]!r}" * (self.exact.n_strata > 1)
        error = super()._too_few(census, None, f"{where} {problem}")
        if sets.is_smooth:
            return error
        return MstateError(
            f"At the landmark {sets.landmarks[landmark]:g}: {error} With baseline='smooth' the "
            "landmarks share their events."
        )


def pool(model: LandmarkModel, least: int) -> LandmarkModel:
    """Pool each baseline. Robust errors need no variances, which would give counts of events."""
    inner, exact = model.inner, model.inner.rates
    bare = {key: replace(b, variance=0 * b.variance) for key, b in exact.baselines.items()}
    pooling = _LandmarkPooling(inner, replace(exact, baselines=bare), least)
    pooled = pooling.rates()
    # A stratum keeps its name in every set, if any set has it.
    has_rows = ~np.isnan(exact.structure.follow_up).reshape(-1, exact.n_strata)
    labels = np.reshape(pooled.structure.strata, has_rows.shape)
    names = labels[has_rows.argmax(axis=0), np.arange(exact.n_strata)].tolist()
    structure = replace(pooled.structure, strata=tuple(names) * len(has_rows))
    return pooling.applied(
        model,
        LandmarkRates(structure, pooled.beta, pooled.baselines, exact.sets),
        events=tuple(to_multiple(n, least) for n in inner.events),
        sizes=tuple(to_multiple(n, least) for n in inner.sizes),
        omitted=tuple(to_multiple(n, least) for n in inner.omitted),
    )


KIND = Kind("landmark_model", LandmarkModel, FittedLandmarks, write, read, pool)
