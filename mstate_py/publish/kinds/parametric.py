"""Saving the result of ``msparam``."""

import numpy as np

from ...models.parametric.choices import BASELINES
from ...models.parametric.families import Family, Gompertz, Piecewise, Spline, Weibull
from ...models.parametric.model import MsParam, ParametricFit
from ...models.parametric.rates import ParametricRates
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
    )
    require(p == len(inner.names) and structure.form == "exponential", "the structure")
    require(len(inner.baselines) == len(inner.events) == n, "a list by transition")
    return MsParam(*read_sizes(saved), inner)


def with_refits(model: MsParam, wanted: int | None) -> MsParam:
    """The covariance, which is always saved, gives any number of draws of the parameters."""
    return model


KIND = Kind("msparam", MsParam, ParametricFit, write, read, None, with_refits)
