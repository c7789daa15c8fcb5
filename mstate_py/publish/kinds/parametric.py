"""Saving the result of ``msparam``."""

from dataclasses import replace

import numpy as np

from ...core.errors import MstateError
from ...models.parametric.choices import BASELINES
from ...models.parametric.families import Family, Gompertz, Piecewise, Spline, Weibull
from ...models.parametric.likelihood import Stays
from ...models.parametric.model import MsParam, ParametricFit, estimated
from ...models.parametric.rates import ParametricRates
from ...models.parametric.training import Training
from ..pooling.cells import refuse_rare_cells, terms_of
from ..pooling.census import Census, how_many
from ..pooling.fits import Pooling, with_round_counts
from ..pooling.rounding import to_multiple
from ..regression import read_fitted, read_sizes, write_regression
from ..saved import Document, Saved, require
from ..structure import read_structure, write_structure
from . import Kind


def write(model: MsParam) -> Document:
    """Describe a parametric model: its baselines' families, all parameters and their covariance."""
    inner, rates = model.inner, model.inner.rates
    return {
        **write_regression(model),
        "structure": write_structure(rates.structure),
        "families": [
            {"transition": k, "stratum": q, **_write_family(family)}
            for (k, q), family in rates.families.items()
        ],
        "parameters": rates.beta,
        "covariance": inner.sigma,
        "centre": rates.centre,
        "n_parameters": inner.n_parameters,
        "baselines": inner.baselines,
        "events": inner.events,
        "logliks": inner.logliks,
        "min_events": inner.min_events,
    }


def _write_family(family: Family) -> Document:
    document: Document = {"name": family.name, "breaks": family.breaks.tolist()}
    if isinstance(family, Piecewise):
        document["has_events"] = family.has_events.tolist()
    if isinstance(family, Weibull | Gompertz):
        document["unit"] = family.unit
    if isinstance(family, Gompertz):
        document["origin"] = family.origin
    return document


def _read_family(saved: Saved) -> Family:
    name = saved["name"].choice("piecewise", "spline", "weibull", "gompertz")
    breaks = saved["breaks"].floats(-1)
    require((np.diff(breaks) > 0).all(), "the order of knots or cuts")
    if name == "piecewise":
        return Piecewise(breaks, saved["has_events"].flags(len(breaks) + 1))
    if name == "spline":
        require(len(breaks) > 1 and breaks[0] > 0, "the list of knots")
        return Spline(breaks)
    require((unit := saved["unit"].finite()) > 0, "the unit of time")
    return Weibull(unit) if name == "weibull" else Gompertz(saved["origin"].finite(), unit)


def read(saved: Saved) -> MsParam:
    """Rebuild a parametric model."""
    fitted, structure = read_fitted(saved), read_structure(saved["structure"])
    n, p = structure.tmat.n_transitions, len(structure.coefficients)
    families = {}
    for each in saved["families"].each():
        key = each["transition"].position(n), each["stratum"].position(len(structure.follow_up))
        families[key] = _read_family(each)
    size = p + sum(len(family.names) for family in families.values())
    beta, centre = saved["parameters"].floats(size), saved["centre"].floats(p)
    inner = ParametricFit(
        **fitted,
        rates=ParametricRates(structure, beta, centre=centre, families=families),
        sigma=saved["covariance"].floats(size, size),
        n_parameters=saved["n_parameters"].whole(),
        baselines=tuple(each.choice(*BASELINES) for each in saved["baselines"].each()),
        events=saved["events"].wholes(),
        logliks=saved["logliks"].floats(n),
        training=None,
        min_events=saved["min_events"].whole(),
    )
    require(p == len(inner.names) and structure.form == "exponential", "the structure")
    require(len(inner.baselines) == len(inner.events) == n, "a list by transition")
    return MsParam(*read_sizes(saved), inner)


class _Checked(Pooling):
    """The checks and the ``structure`` of any pooled model, without steps to pool."""

    def __init__(self, training: Training, rates: ParametricRates, least: int) -> None:
        self.least, self.censuses, baselines = least, {}, {}
        no_cells = np.zeros(0, dtype=np.int64)
        for key, stays in training.stays.items():
            self.censuses[key] = _census(stays, training)
            steps = rates.steps(*key, np.zeros(1), no_cells, np.zeros(0))
            assert steps is not None
            baselines[key] = replace(steps, columns=stays.columns)
        self.exact = replace(rates, baselines=baselines)
        self._refuse_rare_events()
        refuse_rare_cells(terms_of(rates.structure.coefficients), self.censuses, self.exact, least)


def _census(stays: Stays, training: Training) -> Census:
    zeros = np.zeros(len(stays.stop), dtype=np.int64)
    return Census(
        patient=stays.patient,
        transition=zeros + stays.transition,
        first=zeros,
        end=zeros,
        event=np.isin(np.arange(len(zeros)), stays.events),
        weight=stays.weight,
        start=stays.start,
        stop=stays.stop,
        x=(stays.x.T + training.centre[stays.columns]).round(9),
    )


def _refuse_rare_pieces(stays: Stays, family: Piecewise, least: int) -> None:
    pieces = family.event_features(stays.stop[stays.events]).T > 0
    if min(how_many(stays.patient[stays.events][own]) for own in pieces) < least:
        raise MstateError(
            f"A piece of the hazard of {stays.label} holds the events of fewer than "
            f"min_events={least} patients. Use fewer cuts."
        )


def pool(model: MsParam, least: int) -> MsParam:
    """Fit again, with knots and cuts that are means of ``least`` event times."""
    inner = model.inner
    if inner.min_events >= least:
        return model
    training = inner.kept_training()
    structure = _Checked(training, inner.rates, least).structure
    estimate = training.fit(least)
    for key, family in estimate.rates.families.items():
        if isinstance(family, Piecewise):
            _refuse_rare_pieces(training.stays[key], family, least)
    note = (
        f"Pooled for publication: knots and cuts from the data are means of {least} event times, "
        f"and counts are rounded to multiples of {least}"
    )
    rounded = with_round_counts(model, least)
    published = replace(
        rounded.inner,
        **estimated(estimate, structure),
        notes=(*inner.notes, note),
        events=tuple(to_multiple(n, least) for n in inner.events),
        min_events=least,
    )
    return replace(rounded, inner=published)


KIND = Kind("msparam", MsParam, ParametricFit, write, read, pool)
