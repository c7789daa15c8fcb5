"""A pooled model's hazards and errors, as the numbers that ``assets/model.js`` reads."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from ...core.arrays import Floats, offsets
from ...core.errors import MstateError
from ...core.times import tolerance
from ...cox.baseline import Baseline
from ...hazards.jumps import Hazards
from ...models.finegray.incidence import Subdistribution
from ...prediction.cohort import Cohort
from ...prediction.predictor import Predictor
from ...prediction.rates import Rates, Uncertainty
from ...prediction.smooth import Fineness, SmoothRates
from ..pooling.rounding import down_to, round_unit, up_to
from ..steps import PooledBaseline
from .coding import Coding

Json: TypeAlias = Mapping[str, object]
_FINENESS = Fineness(jump=1.0, unevenness=1e-4, plateau=0.0, growth=0.0)
"""Cells in which smooth hazards are so nearly constant that the page may cut them anywhere."""


def refuse_unless_served(model: Predictor) -> None:
    """Refuse a model whose hazards are more than a baseline times a patient's relative risk."""
    rates, long = model.inner.rates, getattr(model.inner, "by_transition", None)
    if not rates.structure.is_markov:
        reason = (
            "it is not Markov, so each prediction takes a simulation. Fit it with clock='forward' "
            "and without the time of entry"
        )
    elif long is not None and long["trans"].nunique() > 1:
        reason = "it covers several transitions, but predicts each as if alone. Fit it with mscox"
    elif isinstance(rates, Subdistribution) and rates.over_time is not None:
        reason = "its effects change over time. Fit it without them"
    elif isinstance(rates, Subdistribution) and rates.reduction is not None:
        reason = "each patient has their own reduction factor. Fit it with method='multistate'"
    elif type(rates) in (Rates, Subdistribution) or isinstance(rates, SmoothRates):
        return
    else:
        reason = (
            "its hazards depend on more than the covariates and the time, such as a landmark or a "
            "random effect. Fit it with mscox, without random="
        )
    raise MstateError(f"A calculator cannot serve this model: {reason}, or publish its tables.")


def follow_up(rates: Rates) -> dict[int, tuple[float, float]]:
    """Return the first and last time of each stratum that has rows.

    Pooling has made those of a Cox model safe. Those of a smooth one are rounded inwards here.
    """
    structure, spans = rates.structure, {}
    for q, last in enumerate(structure.follow_up):
        first = structure.first_entry[q] if structure.first_entry else 0.0
        if last > first and rates.is_smooth:
            unit = round_unit((last - first) / 20)
            spans[q] = up_to(first, unit), down_to(last, unit)
        elif last > first:
            spans[q] = first, last
    return spans


def model_numbers(rates: Rates, errors: Uncertainty, coding: Coding) -> Json:
    """Describe all that a prediction needs."""
    structure, graph = rates.structure, rates.structure.tmat.graph
    strata: dict[int, Json] = {}
    for q, (first, last) in follow_up(rates).items():
        if isinstance(rates, SmoothRates):
            hazards = _smooth(rates, coding, q, np.linspace(first, last, 101))
        else:
            hazards = _pooled(rates, q)
        strata[q] = {"first": first, "last": last, **hazards}
    names = list(coding.inputs)
    return {
        "nStates": structure.tmat.n_states,
        "origin": graph.origin.tolist(),
        "target": graph.target.tolist(),
        "isExponential": structure.form == "exponential",
        "countsZero": structure.counts_zero,
        "sizes": [len(each.values) for each in coding.inputs.values()],
        "tables": [
            {
                "inputs": [names.index(name) for name in table.inputs],
                "rows": [None if np.isnan(row).any() else _short(row) for row in table.values],
            }
            for table in coding.tables
        ],
        "parts": coding.parts,
        "offsets": coding.offsets,
        "beta": rates.beta.tolist(),
        "columnOf": structure.column_of.tolist(),
        "actingOn": [own.tolist() for own in structure.acting_on],
        "unseen": structure.column_of[list(structure.unseen)].tolist(),
        "isRobust": errors.influence is not None,
        "factor": _short(_factor(rates, errors), 9),
        "strata": strata,
    }


def _short(values: Floats, digits: int = 14) -> list[object]:
    """Return nested lists of numbers that are written with few characters."""
    if values.ndim > 1:
        return [_short(row, digits) for row in values]
    rounded = (float(f"{value:.{digits}g}") for value in values.tolist())
    return [int(value) if value.is_integer() and abs(value) < 1e15 else value for value in rounded]


def _steps(steps: Baseline, transitions: list[int], digits: int) -> Json:
    return {
        "transitions": transitions,
        "columns": steps.columns.tolist(),
        "centre": steps.centre.tolist(),
        "offset": steps.offset,
        **{name: _short(vars(steps)[name], digits) for name in ("hazard", "variance", "slope")},
    }


def _pooled_baselines(rates: Rates) -> dict[tuple[int, int], PooledBaseline]:
    found = {key: b for key, b in rates.baselines.items() if isinstance(b, PooledBaseline)}
    assert len(found) == len(rates.baselines), "Only pooled baselines may be published."
    return found


def _pooled(rates: Rates, stratum: int) -> Json:
    """Describe a stratum's baselines: their steps, and the time and step of each jump."""
    pooled, described = list(_pooled_baselines(rates).values()), []
    first = offsets([len(each.steps.time) for each in pooled])
    anyone = _patient(np.zeros((1, len(rates.structure.design.columns))), np.zeros(1), stratum)
    # The base class gives the baselines themselves, where a subclass may give copies.
    own = Rates.hazards(rates, anyone, 0, np.zeros(0))
    for each, start in zip(pooled, first.tolist(), strict=False):
        if users := [k for k, baseline in enumerate(own) if baseline is each]:
            jumps = {"time": _short(each.time, 12), "step": each.spans.jumps[1].tolist()}
            place = {"parts": each.spans.parts.tolist(), "firstStep": start}
            described.append({**_steps(each.steps, users, 14), **jumps, **place})
    times = Hazards.of_baselines(own, np.zeros((0, 0))).time
    return {"baselines": described, "tolerance": tolerance(times)}


def _smooth(rates: SmoothRates, coding: Coding, stratum: int, times: Floats) -> Json:
    """Describe a stratum's hazards in cells, which are fine enough for the highest risks."""
    edges = rates.grid(_at_highest_risk(rates, coding, stratum), 0, times, _FINENESS)[0]
    cells, described = np.arange(len(edges) - 1), []
    for k in range(rates.structure.tmat.n_transitions):
        if (steps := rates.steps(k, stratum, edges, cells, edges[1:])) is not None:
            described.append(_steps(steps, [k], 6))
    return {"baselines": described, "edges": edges.tolist()}


def _at_highest_risk(rates: Rates, coding: Coding, stratum: int) -> Cohort:
    """Make up a patient with a row per transition, at the highest risk of many drawn at random."""
    structure, rng, size = rates.structure, np.random.default_rng(0), 20_000
    places = {name: rng.integers(len(e.values), size=size) for name, e in coding.inputs.items()}
    values, offset = coding.design(places, size)
    rows = [
        np.nanargmax(values[:, structure.column_of[own]] @ rates.beta[own] + offset)
        for own in structure.acting_on
    ]
    return _patient(values[rows], offset[rows], stratum)


def _patient(values: Floats, offset: Floats, stratum: int) -> Cohort:
    """Make up one patient with these rows of the design."""
    return Cohort(
        labels=pd.Index(["the highest risk that can be entered"]),
        frame=pd.DataFrame(index=range(len(values))),
        first=np.zeros(1, dtype=np.int64),
        since=np.full(1, -np.inf),
        until=np.full(len(values), np.inf),
        values=values,
        offset=offset,
        stratum=np.full(1, stratum),
    )


def _factor(rates: Rates, errors: Uncertainty) -> Floats:
    """Return F, with F'F the covariance of the parameters and, if robust, the steps' logarithms."""
    p, jumps = len(rates.beta), []
    if errors.influence is not None:
        for key, each in _pooled_baselines(rates).items():
            one_per_step = np.unique(each.spans.jumps[1], return_index=True)[1]
            jumps += (rates.slots[key].start + one_per_step).tolist()
    by_slot = np.zeros((len(rates.relative_errors), p + len(jumps)))
    by_slot[jumps, p + np.arange(len(jumps))] = 1
    terms = errors.terms(rates, by_slot, np.eye(p, p + len(jumps)))
    return np.asarray(terms[terms.any(axis=1)])
