"""Saving the result of ``crr``."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Floats
from ...models.finegray.crr import FineGrayFit, FittedFineGray
from ...models.finegray.incidence import Subdistribution
from ...models.finegray.reading import Reading
from ...models.finegray.time_effects import TimeEffects
from ...prediction.structure import Coefficient
from ..baselines import read_rates, write_rates
from ..pooling.coding import publishable
from ..pooling.fits import Pooling
from ..pooling.rounding import to_multiple
from ..regression import completed, read_fitted, read_sizes, write_regression
from ..saved import Document, Saved, require
from ..structure import read_design, write_design
from . import Kind


def write_subdistribution(rates: Subdistribution) -> Document:
    """Describe the hazard. A function of time is kept as its values at the jumps."""
    changing = rates.over_time
    effects = changing and {"design": write_design(changing.design), "basis": changing.basis}
    return {**write_rates(rates), "time_effects": effects}


def read_subdistribution(saved: Saved, names: tuple[str, ...], beta: Floats) -> Subdistribution:
    """Rebuild the hazard, without any reduction factor."""
    rates, changing = read_rates(saved, beta), None
    structure, baselines = rates.structure, rates.baselines.values()
    fixed = len(structure.design.columns)
    if effects := saved.get("time_effects"):
        basis = effects["basis"].floats(sum(len(b.time) for b in baselines), len(beta) - fixed)
        changing = TimeEffects(names[fixed:], read_design(effects["design"]), basis)
    width = fixed + (len(changing.design.columns) if changing else 0)
    require(width == len(beta) and all(len(b.columns) == width for b in baselines), "the design")
    require(structure.tmat.n_transitions == 1 and structure.cause is not None, "the structure")
    return Subdistribution(structure, beta, rates.baselines, changing)


def write_reading(reading: Reading | None) -> Document | None:
    """Describe how the fit read its table."""
    if reading is None:
        return None
    columns = {"id": reading.id, "cluster": reading.cluster}
    return {"cencode": reading.cencode, "causes": reading.causes, **columns}


def read_reading(saved: Saved | None) -> Reading | None:
    """Rebuild how the fit read its table, which older files do not say."""
    if saved is None:
        return None
    entries = map(saved.get, ("cencode", "id", "cluster"))
    cencode, id, cluster = (each.text() if each else None for each in entries)
    return Reading(cencode, saved["causes"].texts(), id, cluster)


def write(fit: FineGrayFit) -> Document:
    """Describe a Fine-Gray model."""
    hazard = write_subdistribution(fit.inner.rates)
    own = {"n_competing": fit.n_competing, "reading": write_reading(fit.inner.reading)}
    return {**write_regression(fit), **hazard, **own}


def read(saved: Saved) -> FineGrayFit:
    """Rebuild a Fine-Gray model."""
    fitted = read_fitted(saved)
    require(fitted["robust"] is not None, "the variance")
    rates = read_subdistribution(saved, fitted["names"], fitted["solution"].beta)
    reading = read_reading(saved.get("reading"))
    inner = FittedFineGray(**fitted, rates=rates, risk_sets=None, reading=reading)
    inner = completed(inner, saved, rates)
    return FineGrayFit(*read_sizes(saved), inner, saved["n_competing"].whole())


def pool(fit: FineGrayFit, least: int) -> FineGrayFit:
    """Pool the model. A function of time is constant over each step."""
    changing, basis = fit.inner.rates.over_time, None
    more = [Coefficient(column, (0,)) for column in changing.design.columns] if changing else []
    pooling = Pooling(fit.inner, fit.inner.rates, least, more)
    if changing is not None:
        mergers, slots = pooling.mergers.items(), fit.inner.rates.slots
        basis = {key: merger.typical(changing.basis[slots[key]]) for key, merger in mergers}
        by_jump = np.vstack([basis[key][merger.spans.jumps[1]] for key, merger in mergers])
        changing = replace(changing, design=publishable(changing.design, ()), basis=by_jump)
    rates = pooling.rates(basis)
    fit = pooling.applied(
        fit, Subdistribution(rates.structure, rates.beta, rates.baselines, changing)
    )
    return replace(fit, n_competing=to_multiple(fit.n_competing, least))


KIND = Kind("crr", FineGrayFit, FittedFineGray, write, read, pool)
