"""Person-years and crude rates."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ..compute.orders import distinct_rows
from ..core.aliases import Data, PerRow
from ..core.arguments import public
from ..core.arrays import Floats, Ints, ratio, weights_at
from ..core.display import Table, named
from ..core.errors import MstateError, warn
from ..core.intervals import critical_value
from ..core.times import read_time, steps_before, steps_until
from ..core.weights import are_sampling_weights, weights_line
from ..formulas.factors import cut
from ..formulas.sample import Sample
from ..formulas.scope import Scope, describe
from ..formulas.syntax import Node, parse_expression, parse_formula
from ..formulas.values import Factor, as_factor
from ..hazards.population import Population, RateMap, read_time_format
from ..hazards.ratetable import YEAR, RateTable
from ..prepare.splitting import Pieces

_PLAUSIBLE_SMR = 30


@public
def pyears(
    formula: str,
    data: Data,
    weights: PerRow | None = None,
    subset: PerRow | None = None,
    scale: float = 365.25,
    conf_int: float = 0.95,
    *,
    robust: bool | None = None,
    ratetable: RateTable | None = None,
    rmap: RateMap | None = None,
    time_format: str | None = None,
) -> Table:
    """Tabulate time at risk, events and their rate by group.

    Parameters
    ----------
    formula : str
        ``Surv(time, status) ~ groups``; rows may be (start, stop]. A group ``tcut(age, breaks)``
        changes as time passes: ``age`` is the value at time 0, in the unit of the follow-up.
    scale : float
        The units of time in a year; as in R, the default takes them for days.
    robust : bool
        True makes weights sampling weights, and False counts. By default whole numbers are counts.
        Under sampling weights the interval is that of the effective number of events, (Σw)² / Σw².
    ratetable, rmap
        As in ``msfit_relsurv``. They add the deaths ``expected`` in the population, and the ratio
        ``smr`` of events to those, with ``smr_lower`` and ``smr_upper``.
    time_format : 'days', 'months' or 'years'
        The unit of the times, for a rate table. It may be left out if ``scale`` is that of days,
        weeks or months: about 365.25, 52 or 12.

    Returns
    -------
    Table
        A row per group: the rows ``n`` that contribute, ``events``, ``pyears``, and the ``rate``
        per year with its exact Poisson interval.

    Examples
    --------
    >>> ms.pyears("Surv(ptime, pstat) ~ sex", ms.datasets.load("mgus2"), scale=12)
    Person-years and rates per year
    sex   n events pyears   rate  lower  upper
      F 631     59 5280.3 0.0112 0.0085 0.0144
      M 753     56 5508.4 0.0102 0.0077 0.0132
    """
    critical_value(conf_int)
    if (scale := read_time("scale", scale)) <= 0:
        raise MstateError(f"scale must be positive, not {scale:g}.")
    if ratetable is None and (rmap is not None or time_format is not None):
        raise MstateError("rmap and time_format are for a ratetable, but none is given.")
    if (left := parse_formula(formula).response) and not left.startswith("Surv("):
        formula = f"Surv({left}, FALSE) ~ {formula.partition('~')[2]}"
    sample = Sample(formula, data, subset, weights, covariates=False)
    expressions = sample.formula.without("pyears", "offsets", "cluster").expressions
    clocks = {e: node for e in expressions if (node := parse_expression(e))[:2] == ("call", "tcut")}
    sample.drop_incomplete(e for e in expressions if e not in clocks)
    ages = {e: _read_tcut(node, sample.scope) for e, node in clocks.items()}
    for age, _, _ in ages.values():
        sample.drop(np.isnan(age))
    event, lines = sample.read_events(), sample.left_out.lines()

    row = np.flatnonzero(sample.used)
    stop, event = sample.grid[sample.stop[row]], event[row]
    start = np.zeros(len(row)) if sample.start is None else sample.grid[sample.start[row]]
    bands: dict[str, Ints] = {}
    for expression, (age, breaks, _) in ages.items():
        low, high = start + age[row], stop + age[row]
        pieces = Pieces.of(steps_until(breaks, low), steps_before(breaks, high))
        row, event = row[pieces.row], event[pieces.row] & pieces.is_last
        start, stop = (edge - age[row] for edge in pieces.spans(low, high, breaks))
        bands = {name: codes[pieces.row] for name, codes in bands.items()}
        bands[expression] = np.where(pieces.cuts_before < len(breaks), pieces.cuts_before - 1, -1)
        if (bands[expression] < 0).all():
            raise MstateError(
                f"No follow-up lies within the breaks of {expression}: its values run from "
                f"{low.min():g} to {high.max():g}. Give the value and the breaks in the unit of "
                "the follow-up, as in c(0, 65, 120) * 365.25 for days."
            )
    factors = {}
    for e in expressions:
        whole = None if e in clocks else as_factor(sample.scope.value(e))
        name = describe(clocks[e].args[0], "") if e in clocks else e
        factors[name] = (
            Factor(bands[e], ages[e][2])
            if whole is None
            else Factor(whole.codes[row], whole.levels)
        )

    codes = np.array([f.codes for f in factors.values()], dtype=np.int64).reshape(-1, len(row)).T
    weight = weights_at(sample.weights, row)
    inside, exposure = (codes >= 0).all(axis=1), weight * (stop - start) / scale
    if not inside.all():
        lines.append(
            f"Outside the breaks: {exposure[~inside].sum():.6g} years, {event[~inside].sum():,} "
            "events"
        )
    cell, example = distinct_rows(codes[inside].astype(float))
    events, years = (np.bincount(cell, values[inside]) for values in (weight * event, exposure))
    labels = {
        name: named(codes[inside][example, j], f.labels)
        for j, (name, f) in enumerate(factors.items())
    }
    size = np.ones(len(events))
    if are_sampling_weights(sample.weights, robust):
        # What one event weighs; in a cell without any, what one would be expected to.
        by_events, by_time = (
            np.bincount(cell, (weight * v)[inside]) for v in (weight * event, exposure)
        )
        size = np.where(events > 0, ratio(by_events, events), ratio(by_time, years, 1.0))
    lower, upper = _poisson_interval(events / size, conf_int)
    bounded = {"rate": events, "lower": lower * size, "upper": upper * size}
    rates = {name: ratio(values, years, np.nan) for name, values in bounded.items()}
    if ratetable is not None:
        population = Population.read(ratetable, rmap, sample.data, row[inside])
        span = np.array([start[inside], stop[inside]]) * _days_in_unit(time_format, scale)
        population.warn_of_outside(*span)
        deaths = weight[inside] * population.expected(*span)
        rates["expected"] = np.bincount(cell, deaths).astype(float)
        _warn_of_units((events / size).sum(), events.sum(), deaths.sum())
        for name, values in zip(("smr", "smr_lower", "smr_upper"), bounded.values(), strict=True):
            rates[name] = ratio(values, rates["expected"], np.nan)
    counts = pd.DataFrame({"n": np.bincount(cell), "events": events, "pyears": years, **rates})
    table = pd.concat([pd.DataFrame(labels, counts.index), counts], axis=1)
    order = np.lexsort(codes[inside][example].T[::-1]) if factors else counts.index
    return Table(
        ". ".join(
            filter(
                None,
                ["Person-years and rates per year", *lines, weights_line(sample.weights, robust)],
            )
        ),
        table.take(order).reset_index(drop=True),
    )


def _days_in_unit(time_format: str | None, scale: float) -> float:
    if time_format is not None:
        return read_time_format(time_format)
    if scale == 1:
        raise MstateError(
            "With a rate table, scale=1 leaves the unit in doubt: R would take the times for days. "
            "Pass time_format='years' or 'days'."
        )
    if 365 <= scale <= 366:
        return 1.0
    if scale == 12 or 52 <= scale <= 52.2:
        return YEAR / scale
    raise MstateError(
        f"With a rate table, scale={scale:g} does not tell the unit of the times. "
        "Pass time_format='days', 'months' or 'years'."
    )


def _warn_of_units(n_events: float, observed: float, expected: float) -> None:
    """Warn of a ratio that is implausible, and rests on ten deaths, seen or expected."""
    is_high = n_events >= 10 and observed > _PLAUSIBLE_SMR * expected
    is_low = expected >= 10 and expected > _PLAUSIBLE_SMR * observed
    if is_high or is_low:
        warn(
            f"There are {observed:.6g} events where the rate table expects {expected:.3g}. Check "
            "the units: age must be in days, and the follow-up in the unit that time_format, or "
            "else scale, says (days by default)."
        )


def _poisson_interval(events: Floats, conf_int: float) -> tuple[Floats, Floats]:
    from scipy.special import gammaincinv

    tail = (1 - conf_int) / 2
    lower = np.where(events > 0, gammaincinv(np.maximum(events, 1e-9), tail), 0)
    return lower, gammaincinv(events + 1, 1 - tail)


def _read_tcut(node: Node, scope: Scope) -> tuple[Floats, Floats, Sequence[Hashable]]:
    """Return the value at time 0, the breaks and the bands' labels."""
    named_args = dict(zip(("x", "breaks", "labels"), node.args, strict=False)) | dict(node.keywords)
    if not node.args or not {"x", "breaks"} <= set(named_args) <= {"x", "breaks", "labels"}:
        raise MstateError("tcut takes a column, the breaks and perhaps labels.")
    options = {name: scope.constant(arg) for name, arg in named_args.items() if name != "x"}
    levels = as_factor(cut({}, np.zeros(0), **options)).levels
    return (
        scope.numbers(named_args["x"]),
        np.sort(np.asarray(options["breaks"], dtype=float)),
        levels,
    )
