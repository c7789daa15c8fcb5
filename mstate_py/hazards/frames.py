"""Reading cumulative hazards, and their covariances, from tables in R's columns."""

import numpy as np
import pandas as pd

from ..compute.grids import time_grid
from ..core.aliases import Data
from ..core.arrays import Floats, Ints
from ..core.errors import MstateError
from ..core.tables import (
    Subjects,
    as_frame,
    column,
    factor_codes,
    frame_with_rows,
    numbers,
    require,
)
from ..states.matrix import TransitionMatrix
from .jumps import Hazards, Jumps


def _finite(table: pd.DataFrame, name: str) -> Floats:
    subjects = Subjects(table.index, are_ids=False)
    values = numbers(column(table, name), subjects)
    require(np.isfinite(values), table[name], "finite numbers", subjects)
    return values


def read_transitions(values: pd.Series, tmat: TransitionMatrix) -> Ints:
    """Read a column of transitions, by number or by name, as positions."""
    codes, levels = factor_codes(values)
    require(codes >= 0, values, "a transition in every row", Subjects(values.index, False))
    return np.array([tmat.graph.transition(level) for level in levels], dtype=np.int64)[codes]


def _differences(steps: Ints, totals: Floats, name: str) -> Jumps:
    order = np.argsort(steps, kind="stable")
    steps, jumps = steps[order].astype(np.int64), np.diff(totals[order], prepend=0.0)
    if ((np.diff(steps) == 0) & (jumps[1:] != 0)).any():
        raise MstateError(f"{name} has two different values at one time.")
    return steps[jumps != 0], jumps[jumps != 0]


def read_hazard_tables(haz: Data, var_haz: Data | None, tmat: TransitionMatrix) -> Hazards:
    """Turn tables of cumulative values into jumps."""
    tables = [frame_with_rows(haz, "haz")]
    if var_haz is not None:
        tables.append(as_frame(var_haz, "var_haz"))
    time, steps = time_grid(*(_finite(table, "time") for table in tables))
    totals = _finite(tables[0], "Haz")
    transition = read_transitions(column(tables[0], "trans"), tmat)
    jumps = []
    for k, label in enumerate(tmat.graph.labels):
        own = transition == k
        at, size = _differences(steps[0][own], totals[own], f"Haz of {label}")
        if (falls := size < -1e-12).any():
            raise MstateError(
                f"A cumulative hazard cannot fall, but that of {label} does at time "
                f"{time[at[falls][0]]:g}. Haz must hold running totals, not jumps."
            )
        jumps.append((at, np.maximum(size, 0)))
    if var_haz is None:
        return Hazards.without_covariates(time, jumps, None)
    totals = _finite(tables[1], "varHaz")
    pair = [read_transitions(column(tables[1], name), tmat) for name in ("trans1", "trans2")]
    groups = pd.DataFrame(np.sort(pair, axis=0).T).groupby([0, 1]).indices
    noise = {
        key: _differences(steps[1][rows], totals[rows], "varHaz") for key, rows in groups.items()
    }
    return Hazards.without_covariates(time, jumps, noise)
