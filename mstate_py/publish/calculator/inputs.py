"""What the page asks about a patient, and which values it accepts."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from ...core.aliases import Level
from ...core.arrays import Floats, Ints
from ...core.errors import MstateError, did_you_mean, listing, show
from ...core.tables import as_list, level_name
from ...core.times import read_times
from ...formulas.expressions import Node, parse_expression
from ...prediction.structure import Structure
from ..pooling.census import by_patient, how_many
from ..pooling.rounding import round_unit

MOST_VALUES = 5_000
_MAKE_LEVELS = (
    "factor",
    "as.factor",
    "ordered",
    "C",
    "droplevels",
    "relevel",
    "interaction",
    "strata",
)
_PLAIN_WORDS = {"FALSE": "No", "TRUE": "Yes"}


class Observed(NamedTuple):
    """A numeric covariate's values in some rows, and whose rows they are."""

    patient: Ints
    value: Floats

    def shared(self, least: int) -> list[float]:
        """List the values that enough patients have."""
        values, rows = np.unique(self.value, return_counts=True)
        common = values[rows >= least].tolist()
        return [each for each in common if how_many(self.patient[self.value == each]) >= least]


@dataclass(frozen=True)
class Input:
    """A covariate with every value that it may take: ``options`` by name, or numbers in steps."""

    column: str
    values: Sequence[str] | Sequence[float]
    options: Sequence[str] = ()
    step: float = 0.0

    def only(self, places: Iterable[int]) -> "Input":
        """Keep some of the options."""
        places = list(places)
        values = cast(list[str], [self.values[i] for i in places])
        return Input(self.column, values, [self.options[i] for i in places])


def read_input(
    column: str,
    structure: Structure,
    observed: Observed | None,
    limits: Iterable[float] | None,
    levels: Iterable[Level] | Mapping[Level, str] | None,
    least: int,
) -> Input:
    """Decide what may be entered for a covariate, given any ``limits`` or ``levels`` asked for."""
    known: Sequence[str] | Sequence[float] | None = text_levels(structure, column)
    is_text, calls = known is not None, _calls_that_make_levels(structure, column)
    if limits is not None:
        if is_text or calls or levels is not None:
            raise MstateError(f"{column!r} has levels, so it takes levels= and not ranges=.")
        return _in_steps(column, observed, limits, least)
    if not is_text and observed is not None:
        if calls or levels is not None or len(np.unique(observed.value)) <= 2:
            known = observed.shared(least)
    elif not is_text:
        known = _numeric_levels(structure, column, calls)
    if known is not None or levels is not None:
        return _choice(column, known, levels)
    if observed is None:
        raise MstateError(
            f"The model does not know which values of {column!r} it was fitted to. Pass the fitted "
            f"data as data=, or give ranges={{{column!r}: (lowest, highest, step)}} or "
            f"levels={{{column!r}: [...]}}."
        )
    return _in_steps(column, observed, None, least)


def text_levels(structure: Structure, column: str) -> list[str] | None:
    """Return the levels of a column that was not one of numbers."""
    return _remembered(structure, Node("column", column)).get("labels")


def _remembered(structure: Structure, node: Node) -> dict[str, list[str]]:
    return cast(dict[str, list[str]], structure.design.memory.get(node.key, {}))


def _calls_that_make_levels(structure: Structure, column: str) -> list[Node]:
    expressions = (*structure.design.expressions, *structure.design.strata)
    nodes = (node for each in expressions for node in parse_expression(each).walk())
    key = Node("column", column).key
    return [n for n in nodes if n.calls(*_MAKE_LEVELS) and key in (arg.key for arg in n.args)]


def _numeric_levels(structure: Structure, column: str, calls: list[Node]) -> list[float] | None:
    """Find the numbers that factor() or strata() took as levels, unless they were renamed."""
    for call in calls:
        kept = _remembered(structure, call)
        if call.calls("strata"):
            pattern = rf"(?:^|, ){re.escape(column)}=(-?[\d.]+(?:e[-+]\d+)?)(?=$|, )"
            found = re.findall(pattern, ", ".join(kept.get("labels", [])))
        elif len(call.args) <= 2 and "labels" not in dict(call.keywords):
            found = [] if call.calls("interaction") else kept.get("numbers") or []
        else:
            continue
        if found:
            return sorted(set(map(float, found)))
    return None


def _choice(
    column: str,
    known: Sequence[str] | Sequence[float] | None,
    levels: Iterable[Level] | Mapping[Level, str] | None,
) -> Input:
    """Offer the levels asked for, or else all that are known."""
    asked = as_list(list(levels) if isinstance(levels, Mapping) else levels)
    if known is None:
        known = read_times(f"levels[{column!r}]", asked).tolist()
    names = [level_name(each) for each in known]
    chosen = names if levels is None else [level_name(each) for each in asked]
    if not chosen:
        raise MstateError(f"{column!r} has no level that enough patients share, or none is given.")
    if unknown := [name for name in chosen if name not in names]:
        raise MstateError(
            f"{column!r} has no level {listing(unknown)} that enough fitted patients share. "
            f"{did_you_mean(unknown[0], names)}"
        )
    options = [_PLAIN_WORDS.get(name, name) for name in chosen]
    if isinstance(levels, Mapping):
        options = [str(each) for each in levels.values()]
    return Input(column, cast(list[str], [known[names.index(name)] for name in chosen]), options)


def _in_steps(
    column: str, observed: Observed | None, limits: Iterable[float] | None, least: int
) -> Input:
    """List the multiples of a step that lie in the range asked for, or else in the safe one."""
    safe = None if observed is None else _safe_range(column, observed, least)
    given = safe if limits is None else read_times(f"ranges[{column!r}]", limits).tolist()
    assert given is not None
    if len(given) not in (2, 3) or given[0] >= given[1] or min(given[2:], default=1) <= 0:
        raise MstateError(
            f"ranges[{column!r}] must be (lowest, highest) or (lowest, highest, step), in rising "
            f"order and with a positive step, not {show(limits)}."
        )
    low, high = given[:2]
    if safe is not None and (low < safe[0] or high > safe[1]):
        raise MstateError(
            f"ranges= can only narrow {column!r}. It must stay from {safe[0]:g} to {safe[1]:g}, "
            f"which {least} patients reach at each end."
        )
    step = given[2] if len(given) == 3 else _natural_step(high - low, observed)
    first, last = _multiples(low, high, step)
    if not 0 < last - first < MOST_VALUES:
        raise MstateError(
            f"In steps of {step:g}, {column!r} must take from 2 to {MOST_VALUES:,} values between "
            f"{low:g} and {high:g}. Give another step in ranges=."
        )
    return Input(column, [_tidy(i * step) for i in range(first, last + 1)], step=step)


def _safe_range(column: str, observed: Observed, least: int) -> list[float]:
    """Return limits that ``least`` patients reach: values that so many share, or round ones."""
    patient, value = observed
    if how_many(patient) > 2 * least:
        low = -np.sort(by_patient(patient, -value))[-least]
        high = np.sort(by_patient(patient, value))[-least]
        unit = round_unit((_spread(value) or 1.0) / 3)
        rounded = [_tidy(i * unit) for i in _multiples(low, high, unit)]
        ends = [
            float(end) if how_many(patient[value == end]) >= least else inward
            for end, inward in zip((low, high), rounded, strict=True)
        ]
        if ends[0] < ends[1]:
            return ends
    raise MstateError(
        f"Too few patients differ in {column!r} to give it a range that {least} of them reach at "
        "each end. Leave it out of the model, or pass all the fitted rows as data=."
    )


def _spread(values: Floats) -> float:
    """Return the interquartile range or, if that is nothing, a quarter of the range."""
    return float(np.ptp(np.quantile(values, [0.25, 0.75])) or np.ptp(values) / 4)


def _natural_step(width: float, observed: Observed | None) -> float:
    """Return a power of ten that is fine enough, and no finer than most data were recorded."""
    wanted = width / 30 if observed is None else min(width / 30, _spread(observed.value) / 8)
    power = max(math.floor(math.log10(wanted)), math.floor(math.log10(width / MOST_VALUES)) + 1)
    while observed is not None and 10.0 ** (power + 1) <= width:
        coarser = observed.value / 10.0 ** (power + 1)
        if np.mean(np.abs(coarser - coarser.round()) > 1e-6) > 0.05:
            break
        power += 1
    return _tidy(10.0**power)


def _multiples(low: float, high: float, unit: float) -> tuple[int, int]:
    """Number the first and the last multiple of a unit in a range."""
    return math.ceil(low / unit - 1e-9), math.floor(high / unit + 1e-9)


def _tidy(number: float) -> float:
    return float(f"{number:.12g}")
