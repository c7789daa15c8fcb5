"""Saving the result of ``cif_regression``."""

from dataclasses import replace

from ...core.errors import MstateError
from ...models.finegray.incidence import Subdistribution
from ...models.multistate.model import MsCox
from ...models.reduction.cif_regression import METHODS, FittedIncidence, IncidenceFit
from ..pooling.fits import with_round_counts
from ..reduction import read_reduction, write_reduction
from ..regression import altered, read_fitted, read_sizes, write_regression
from ..saved import Document, Saved, require
from . import Kind, crr, mscox


def write(fit: IncidenceFit) -> Document:
    """Describe a model of incidence, with the model that predicts for it."""
    model = fit.inner.model
    return {
        **write_regression(fit),
        "cause": fit.cause,
        "method": fit.method,
        "reading": crr.write_reading(fit.inner.reading),
        "model": mscox.write(model)
        if isinstance(model, MsCox)
        else crr.write_subdistribution(model),
        "reduction": None if fit.reduction is None else write_reduction(fit.reduction),
    }


def read(saved: Saved) -> IncidenceFit:
    """Rebuild a model of incidence."""
    fitted, method, kept = read_fitted(saved), saved["method"].choice(*METHODS), saved["model"]
    factor = read_reduction(saved["reduction"]) if method in ("reduction", "offset") else None
    model: MsCox | Subdistribution
    if method == "multistate":
        model = mscox.read(kept)
        cause = saved["cause"].choice(*model.tmat.states)
    else:
        model = crr.read_subdistribution(kept, fitted["names"], fitted["solution"].beta)
        cause = saved["cause"].choice(*model.structure.tmat.states)
        if factor is not None and method == "reduction":
            times = factor.inner.cells.time, model.baselines[0, 0].time
            require(len(times[0]) == len(times[1]), "the reduction factor")
            model = replace(model, reduction=factor.inner.known_at)
    reading = crr.read_reading(saved.get("reading"))
    inner = FittedIncidence(**fitted, model=model, cause=cause, reading=reading)
    return IncidenceFit(*read_sizes(saved), inner, cause, method, factor)


def pool(fit: IncidenceFit, least: int) -> IncidenceFit:
    """Pool the hazards of all causes. The other methods keep no rows in which to count patients."""
    if not isinstance(fit.inner.model, MsCox):
        remedy = "method='multistate'" if fit.method == "reduction" else "crr"
        raise MstateError(
            f"A fit with method={fit.method!r} cannot be pooled: it keeps no rows in which to "
            f"count patients. Fit the same hazard ratios with {remedy}, and pool that."
        )
    inner = altered(fit.inner, model=mscox.pool(fit.inner.model, least))
    return with_round_counts(replace(fit, inner=inner), least)


KIND = Kind("cif_regression", IncidenceFit, FittedIncidence, write, read, pool)
