"""Every route through a model without cycles."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..core.aliases import State
from ..core.arguments import public
from ..core.arrays import Floats, ranges
from ..core.errors import MstateError, listing, refuse_if_large
from .graph import FIRST
from .matrix import Trans, TransitionMatrix, as_tmat


@public
def paths(trans: Trans, start: State = FIRST) -> pd.DataFrame:
    """List the paths from a state, including those that stop on the way.

    Returns R's table: a row per path and a column per step, holding state numbers and then NaN.

    Examples
    --------
    >>> ms.paths(ms.trans_illdeath())
         1    2    3
    1  1.0  NaN  NaN
    2  1.0  2.0  NaN
    3  1.0  2.0  3.0
    4  1.0  3.0  NaN
    """
    tmat = as_tmat(trans)
    first = tmat.graph.state(start)
    total, skip = path_offsets(tmat, first)
    longest, frontier = 0, np.arange(tmat.n_states) == first
    while frontier.any():
        longest, frontier = longest + 1, (tmat.graph.numbers[frontier] >= 0).any(axis=0)
    remedy = "Start from a later state."
    refuse_if_large(f"The table of {total[first]:,.0f} paths", total[first] * longest, remedy)
    table = np.full((int(total[first]), longest), np.nan)
    rows, states = np.zeros(1, dtype=np.int64), np.array([first])
    for step in range(longest):
        sizes = total[states].astype(np.int64)
        table[ranges(rows, sizes), step] = np.repeat(states + 1, sizes)
        parent, targets = np.nonzero(tmat.graph.numbers[states] >= 0)
        rows, states = rows[parent] + skip[states[parent], targets].astype(np.int64), targets
    return pd.DataFrame(table, range(1, len(table) + 1), range(1, longest + 1), copy=False)


def path_offsets(tmat: TransitionMatrix, first: int) -> tuple[Floats, Floats]:
    """Count the paths from each state, and the rows of the table that each move skips.

    A path's row is the sum of the skips of its moves.
    """
    visited = tmat.graph.reaches[first] | (np.arange(tmat.n_states) == first)
    if (looping := np.flatnonzero(visited & tmat.graph.reaches.diagonal())).size:
        raise MstateError(
            f"The model has a cycle through {listing(tmat.states[s] for s in looping)}, "
            "so it has infinitely many paths."
        )
    total, skip = np.ones(tmat.n_states), np.zeros(tmat.graph.numbers.shape)
    for state in np.argsort(-tmat.graph.depth):
        for target in np.flatnonzero(tmat.graph.numbers[state] >= 0):
            skip[state, target] = total[state]
            total[state] += total[target]
    return total, skip
