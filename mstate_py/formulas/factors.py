"""The functions of a formula that make factors. For ``memory``, see ``functions.REMEMBERING``."""

from dataclasses import replace
from itertools import pairwise, product
from math import prod

import numpy as np

from ..core.arrays import Floats
from ..core.errors import MstateError, flag, listing, warn, whole_number
from ..core.tables import level_name
from .values import Factor, Learnt, Value, as_factor, constants, crossed, fixed_numbers, per_row

_MOST_LEVELS = 100_000


def factor(
    memory: Learnt,
    x: Value,
    levels: Value | None = None,
    labels: Value | None = None,
    exclude: Value | None = None,
    ordered: Value | None = None,
) -> Factor:
    """Code by the levels given, or else by those that occur; then name them by ``labels``."""
    found = replace(as_factor(x), is_logical=False, is_converted=levels is None)
    if ordered is not None:
        found = replace(found, is_ordered=flag("ordered", ordered))
    if levels is not None:
        found = replace(found.recoded(constants(levels)), is_text=False)
        if len(set(found.labels)) < len(found.levels):
            raise MstateError("levels must all differ")
    elif not memory:
        found = found.recoded([found.levels[code] for code in found.present()])
        if labels is not None:
            memory["levels"] = found.labels
    # An older model has no levels here: a factor brings its own, but those of numbers are lost.
    elif labels is not None and ("levels" in memory or not isinstance(x, Factor)):
        given, found = found, found.recoded(memory["levels"])
        if "is_fitted" in memory and (new := given.present(found.codes < 0)):
            unknown = listing(given.levels[code] for code in new)
            raise MstateError(f"the fitted data do not have the level {unknown}")
    if exclude is not None:
        excluded = found.find_all(constants(exclude))
        found = found.recoded([level for i, level in enumerate(found.levels) if i not in excluded])
    return found if labels is None else _labelled(found, labels)


def ordered(
    memory: Learnt, x: Value, levels: Value | None = None, labels: Value | None = None
) -> Factor:
    """Make a factor whose levels can be compared."""
    return factor(memory, x, levels, labels, ordered=True)


def as_it_is(
    memory: Learnt, x: Value, levels: Value | None = None, labels: Value | None = None
) -> Factor:
    """R's as.factor(), which keeps the levels of a factor even if they do not occur."""
    is_declared = isinstance(x, Factor) and not x.is_text and not x.is_logical
    if is_declared and levels is None and labels is None:
        return as_factor(x)
    return factor(memory, x, levels, labels)


def _labelled(found: Factor, labels: Value) -> Factor:
    names, size = constants(labels), len(found.levels)
    if len(names) == 1 and size > 1:
        names = [f"{level_name(names[0])}{i + 1}" for i in range(size)]
    if len(names) != size:
        raise MstateError(f"labels must name {size} levels; give levels as well")
    return replace(found, levels=names).merged()


def relevel(memory: Learnt, x: Value, ref: Value) -> Factor:
    """Put one level first. As in R, a number is a position among a factor's levels."""
    found, (level,) = as_factor(x), constants(ref)
    if memory:
        return found  # The scope puts the levels in their fitted order.
    code = found.find(level)
    is_position = isinstance(level, float) and level in range(1, len(found.levels) + 1)
    if is_position and isinstance(x, Factor):
        named, code = code, int(fixed_numbers(ref)[0]) - 1
        if named not in (-1, code):
            warn(
                f"As in R, relevel(ref={code + 1}) takes the level in that position, "
                f"{found.labels[code]!r}. For the other, write ref={found.labels[named]!r}."
            )
    if code < 0:
        raise MstateError(f"{level_name(level)!r} is not a level")
    return found.recoded([found.levels[code], *found.levels[:code], *found.levels[code + 1 :]])


def cut(
    memory: Learnt,
    x: Value,
    breaks: Value,
    labels: Value | None = None,
    right: Value = True,
    include_lowest: Value = False,
    dig_lab: Value = 3,
    ordered_result: Value = False,
) -> Factor | Floats:
    """Sort numbers into intervals: between ``breaks``, or so many of equal width."""
    x, edges = per_row(x), np.sort(fixed_numbers(breaks))
    if len(edges) == 1:
        if not memory:
            memory["breaks"] = _even_breaks(x, whole_number("breaks", edges[0], 2))
        edges = np.array(memory["breaks"])
    if len(edges) < 2 or not (edges[1:] > edges[:-1]).all():
        raise MstateError("breaks must list different edges, as in c(0, 40, 60, Inf)")
    right, digits = flag("right", right), whole_number("dig.lab", dig_lab)
    codes = np.searchsorted(edges, x, side="left" if right else "right") - 1
    levels = _interval_names(edges, right, min(digits, 17))
    if flag("include.lowest", include_lowest):
        codes[x == edges[0 if right else -1]] = end = 0 if right else len(levels) - 1
        levels[end] = f"[{levels[end][1:-1]}]"
    codes[codes == len(levels)] = -1
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1.0)
    found = Factor(codes, levels, is_ordered=flag("ordered_result", ordered_result))
    return found if labels is None else _labelled(found, labels)


def _even_breaks(x: Floats, intervals: int) -> list[float]:
    if intervals > _MOST_LEVELS:
        raise MstateError(f"there can be at most {_MOST_LEVELS:,} intervals")
    known = x[np.isfinite(x)]
    edges = np.linspace(known.min(), known.max(), intervals + 1)
    margin = (edges[-1] - edges[0]) / 1000
    return [float(edge) for edge in (edges[0] - margin, *edges[1:-1], edges[-1] + margin)]


def _interval_names(edges: Floats, right: bool, least_digits: int) -> list[str]:
    for digits in range(least_digits, 18):
        names = [f"{edge:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(names)) == len(names):
            break
    return [f"({low},{high}]" if right else f"[{low},{high})" for low, high in pairwise(names)]


def interaction(*values: Value, sep: Value = ".") -> Factor:
    """Make a factor of every combination of levels, the first varying fastest."""
    factors = [as_factor(value) for value in reversed(values)]
    sizes = [len(each.levels) for each in factors]
    if prod(sizes) > _MOST_LEVELS:
        raise MstateError(f"there can be at most {_MOST_LEVELS:,} combinations")
    codes = np.array([each.codes for each in factors])
    combined = np.ravel_multi_index(tuple(codes), sizes, mode="clip")
    labels = [str(sep).join(parts[::-1]) for parts in product(*(each.labels for each in factors))]
    return Factor(np.where((codes < 0).any(axis=0), -1, combined), labels)


def strata(
    names: list[str], *values: Value, shortlabel: Value | None = None, **named: Value
) -> Factor:
    """Cross some columns. Unless all are unnamed factors, a level is written 'name=value'."""
    if not values and not named:
        raise MstateError("strata() needs a column")
    if shortlabel is None:
        shortlabel = not named and all(isinstance(v, Factor) and not v.is_logical for v in values)
    factors = [as_factor(value) for value in (*values, *named.values())]
    return crossed(factors, None if flag("shortlabel", shortlabel) else [*names, *named])
