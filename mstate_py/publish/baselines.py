"""Baseline hazards and bootstrap refits, as parts of a document."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Floats
from ..cox.baseline import Baseline
from ..prediction.rates import Rates
from ..prediction.structure import Structure
from .saved import Document, Saved, require
from .steps import PooledBaseline, Spans
from .structure import read_structure, write_structure


def write_rates(rates: Rates) -> Document:
    """Describe a model's structure and baselines."""
    return {**write_structure(rates.structure), "baselines": write_baselines(rates)}


def read_rates(saved: Saved, beta: Floats) -> Rates:
    """Rebuild the rates that go with some parameters."""
    structure = read_structure(saved)
    require(len(structure.coefficients) <= len(beta), "the structure")
    return read_baselines(saved["baselines"], structure, beta)


def write_refits(fits: Sequence[Rates | None]) -> list[Document | None]:
    """Describe bootstrap refits, of which a simulation needs only the jumps."""
    return [
        None if fit is None else {"coef": fit.beta, "baselines": write_baselines(fit, False)}
        for fit in fits
    ]


def read_refits(saved: Saved, rates: Rates) -> list[Rates | None]:
    """Rebuild the refits of some rates. One that failed is None."""

    def read(fit: Saved) -> Rates:
        beta = fit["coef"].floats(len(rates.beta))
        return read_baselines(fit["baselines"], rates.structure, beta, False)

    return [None if fit.value is None else read(fit) for fit in saved.each()]


def write_baselines(rates: Rates, with_errors: bool = True) -> list[Document]:
    """Describe the baseline of each group of transitions and stratum."""
    return [
        {"group": group, "stratum": q, **_write_baseline(baseline, with_errors)}
        for (group, q), baseline in rates.baselines.items()
    ]


def read_baselines(
    saved: Saved, structure: Structure, beta: Floats, with_errors: bool = True
) -> Rates:
    """Rebuild the baselines, each of which must cover the coefficients of its transitions."""
    baselines = {}
    for each in saved.each():
        group = each["group"].position(len(structure.baseline))
        stratum = each["stratum"].position(len(structure.follow_up))
        baselines[group, stratum] = baseline = _read_baseline(each, len(beta), with_errors)
        for own, used in zip(structure.acting_on, structure.baseline, strict=True):
            require(used != group or np.isin(own, baseline.columns).all(), "a baseline")
    require(baselines, "the list of baselines")
    return Rates(structure, beta, baselines)


def _write_baseline(baseline: Baseline, with_errors: bool) -> Document:
    when: Document = {"time": baseline.time}
    if isinstance(baseline, PooledBaseline):
        spans, baseline = baseline.spans, baseline.steps
        when = {"start": spans.start, "time": spans.end, "min_events": spans.min_events}
    errors = {"variance": baseline.variance, "slope": baseline.slope} if with_errors else {}
    return {
        **when,
        "hazard": baseline.hazard,
        "last_time": baseline.last_time,
        "columns": baseline.columns.tolist(),
        "centre": baseline.centre.tolist(),
        "offset": baseline.offset,
        **errors,
    }


def _read_baseline(saved: Saved, p: int, with_errors: bool) -> Baseline:
    time, nothing = saved["time"].floats(-1), np.zeros(0)
    columns = np.array(saved["columns"].positions(p), dtype=np.int64)
    baseline = Baseline(
        time=time,
        hazard=saved["hazard"].floats(len(time)),
        variance=saved["variance"].floats(len(time)) if with_errors else nothing,
        columns=columns,
        slope=saved["slope"].floats(len(time), len(columns)) if with_errors else nothing,
        centre=saved["centre"].floats(len(columns)),
        offset=saved["offset"].finite(),
        last_time=saved["last_time"].finite(),
        events=nothing,
        at_risk=nothing,
    )
    if start := saved.get("start"):
        spans = Spans(start.floats(len(time)), time, saved["min_events"].whole())
        require((spans.start <= spans.end).all(), "a baseline")
        baseline = PooledBaseline.of(spans, baseline)
    is_in_order = (np.diff(baseline.time) > 0).all() and (np.diff(columns) > 0).all()
    require(is_in_order and (baseline.hazard >= 0).all(), "a baseline")
    return baseline
