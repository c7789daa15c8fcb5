"""How many moves lie between states."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..core.arguments import public
from .matrix import Trans, as_tmat


@public
def trans2Q(trans: Trans) -> pd.DataFrame:
    """Return the fewest transitions that lead from each state to each other, or back to itself.

    As in R, 0 means that there is no way.

    Examples
    --------
    >>> ms.trans2Q(ms.TransitionMatrix({"well": ["ill"], "ill": ["well", "dead"], "dead": []}))
    to    well  ill  dead
    from
    well     2    1     2
    ill      1    2     1
    dead     0    0     0
    """
    matrix = as_tmat(trans).to_matrix()
    moves = np.where(matrix.notna(), 1, np.inf)
    for via in range(len(moves)):
        moves = np.minimum(moves, moves[:, [via]] + moves[via])
    moves[np.isinf(moves)] = 0
    return pd.DataFrame(moves.astype(int), matrix.index, matrix.columns)
