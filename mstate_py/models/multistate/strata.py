"""The strata of a model whose transitions may each have more of their own."""

from collections.abc import Sequence
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats, Ints
from ...core.errors import MstateError
from ...formulas.design import strata_of
from ...formulas.scope import Scope
from ...formulas.values import as_factor
from ...prepare.history import History

_MOST_COMBINATIONS = 100_000


class Strata(NamedTuple):
    """A patient's stratum combines all the ``expressions``, and has one of the ``labels``.

    A row's ``codes`` are at the first level of whatever does not stratify its transition. For a
    patient in stratum q, transition k has the baseline ``own[k][q]``; without ``own``, that of q.
    """

    expressions: tuple[str, ...]
    labels: tuple[str, ...]
    codes: Ints | None
    own: tuple[tuple[int, ...], ...]
    follow_up: tuple[float, ...]
    first_entry: tuple[float, ...]


def code_strata(
    history: History,
    scope: Scope,
    used: Bools,
    shared: tuple[str, ...],
    by_transition: Sequence[tuple[str, ...]],
) -> Strata:
    """Combine the strata that are ``shared`` by all transitions with those of only some."""
    main = strata_of(shared, scope)
    codes = None if main is None else main.codes
    last = _extremes(history.stop, used, codes, "max")
    first = _extremes(history.start, used, codes, "min")
    if not (others := tuple(dict.fromkeys(e for own in by_transition for e in own))):
        return Strata(shared, () if main is None else tuple(main.labels), codes, (), last, first)

    factors = [main] if main is not None else []
    factors += [as_factor(scope.value(each)) for each in others]
    shape = tuple(len(factor.levels) for factor in factors)
    if not 0 < prod(shape) <= _MOST_COMBINATIONS:
        raise MstateError(
            f"The strata have {prod(shape):,} combinations; with strata in only= they need between "
            f"1 and {_MOST_COMBINATIONS:,}."
        )
    applies = np.array(
        [[True] * bool(shared) + [e in own for e in others] for own in by_transition]
    )
    of_row = np.array([factor.codes for factor in factors])
    codes = np.ravel_multi_index(tuple(of_row * applies[history.transition].T), shape, "clip")
    every = np.indices(shape).reshape(len(shape), -1)
    own = [np.ravel_multi_index(tuple(every * mask[:, None]), shape) for mask in applies]

    # A stratum is followed for as long as each transition has patients, in any state, like its own.
    follow_up = np.full(prod(shape), np.inf)
    for k in np.unique(history.transition[used]).tolist():
        levels = of_row * applies[k][:, None]
        alike = np.ravel_multi_index(tuple(levels), shape, "clip")
        known = used & (levels >= 0).all(axis=0)
        ends = np.full(prod(shape), np.nan)
        np.fmax.at(ends, alike[known], history.stop[known])
        if by_transition[k]:
            ends[~np.isin(np.arange(len(ends)), codes[used & (history.transition == k)])] = np.nan
        follow_up = np.minimum(follow_up, ends[own[k]])
    return Strata(
        expressions=(*shared, *others),
        labels=tuple(", ".join(parts) for parts in product(*(each.labels for each in factors))),
        codes=codes,
        own=tuple(tuple(each.tolist()) for each in own),
        follow_up=tuple(follow_up.tolist()),
        first_entry=tuple(np.array(first)[every[0] * bool(shared)].tolist()),
    )


def _extremes(times: Floats, used: Bools, stratum: Ints | None, which: str) -> tuple[float, ...]:
    """Return the 'min' or 'max' of the times in each stratum, or NaN if it has no rows."""
    times = times if used.all() else times[used]
    if stratum is None:
        return (float(getattr(times, which)()),)
    found = pd.Series(times).groupby(stratum[used]).agg(which)
    return tuple(found.reindex(range(stratum.max() + 1)).tolist())
