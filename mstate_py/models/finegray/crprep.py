"""The weighted data of a Fine-Gray model, in the columns of R's mstate."""

from typing import Any

import numpy as np
import pandas as pd

from ...arrays import distinct
from ...curves.causes import Causes, sample_of_columns
from ...errors import MstateError
from ...prepare.columns import read_ids
from ...prepare.long import kept_columns, take
from ...states.matrix import CENSORED
from ...tables import Subjects, as_frame, as_list, vector
from ...times import read_time
from .expansion import _Extension, _joined, _observations, _say_left_out


def crprep(
    Tstop: Any,
    status: Any,
    data: Any = None,
    trans: Any = 1,
    cens: Any = 0,
    Tstart: Any = 0,
    id: Any = None,
    strata: Any = None,
    keep: Any = None,
    shorten: bool = True,
    origin: float = 0.0,
) -> pd.DataFrame:
    """Keep subjects at risk after a competing event, with weights, as R's mstate does.

    Parameters
    ----------
    Tstop, status, Tstart, id, strata : column names, or the values
        A row per subject. Each stratum gets its own censoring and entry distributions.
    trans : values of the status
        The causes to make data for, one after another.
    cens : value
        The status that means censoring.
    keep : column names or table
    shorten : bool
        Whether successive added rows with equal weights are joined.
    origin : float
        Is subtracted from all times.

    Returns
    -------
    DataFrame
        The id, Tstart, Tstop, status, the stratum, weight.cens, weight.trunc if there is late
        entry, the kept columns, count and failcode. Weight a fit by the product of the weights.

    Examples
    --------
    >>> ms.crprep([1, 2, 3, 4], [2, 0, 1, 1]).round(2)
       id  Tstart  Tstop  status  weight.cens  count  failcode
    0   1     0.0    1.0       2         1.00      1         1
    1   1     1.0    4.0       2         0.67      2         1
    2   2     0.0    2.0       0         1.00      1         1
    3   3     0.0    3.0       1         1.00      1         1
    4   4     0.0    4.0       1         1.00      1         1
    """
    sample = sample_of_columns(
        Tstop,
        status,
        data,
        entry=None if np.ndim(Tstart) == 0 and Tstart == 0 else Tstart,
        strata=strata,
    )
    frame = pd.DataFrame(index=sample.data.index) if data is None else as_frame(data)
    causes = Causes.read(sample, cens)
    grid = sample.grid - read_time("origin", origin)
    stop = sample.stop
    _say_left_out(sample)
    ids = pd.Series(np.arange(1, len(frame) + 1), name="id") if id is None else read_ids(id, frame)
    if ids.duplicated().any():
        raise MstateError(
            "crprep takes a row per subject, but "
            f"{Subjects(ids).name(ids.duplicated().to_numpy())} repeat. Use finegray."
        )
    used = np.flatnonzero(sample.used)
    kept = kept_columns(keep, None if data is None else frame, len(frame))
    layer = {} if strata is None else {(values := vector(strata, frame, "strata")).name: values}
    kept = {name: values for name, values in kept.items() if name not in layer and name != ids.name}
    observations = _observations(sample, causes.codes == CENSORED, sample.start, sample.used)
    zero = (0.0 if sample.grid[stop[used].min()] > 0 else -1.0) - origin
    begin = np.full(len(used), float(zero)) if sample.start is None else grid[sample.start[used]]
    is_truncated, tables = np.ptp(begin) > 0, []
    for cause in as_list(trans):
        event, groups = causes.codes == causes.find(cause), []
        event_codes = distinct(stop[event])
        for rows, observation in observations:
            passed = np.append(0, np.cumsum(observation.changes))[event_codes]
            ends = event_codes[np.diff(passed, append=-1) != 0] if shorten else event_codes
            groups.append(
                (
                    rows[(causes.codes[rows] != CENSORED) & ~event[rows]],
                    observation,
                    np.append(-1, ends[:-1]),
                    ends,
                )
            )
        added = _Extension.of(groups, stop, len(kept), since=stop)
        order, number = added.after(used)
        row, ones = np.concatenate([used, added.row])[order], np.ones(len(used))
        times = {
            "Tstart": np.concatenate([begin, grid[added.start]])[order],
            "Tstop": grid[np.concatenate([stop[used], added.stop])[order]],
        }
        weights = {"weight.cens": np.concatenate([ones, added.censoring])[order]}
        if is_truncated:
            weights["weight.trunc"] = np.concatenate([ones, added.truncation])[order]
        carried = [
            {name: take(values, row) for name, values in group.items()}
            for group in ({ids.name: ids}, {"status": vector(status, frame, "status")}, layer, kept)
        ]
        tables.append(
            _joined(
                carried[0],
                times,
                carried[1],
                carried[2],
                weights,
                carried[3],
                {"count": number + 1, "failcode": cause},
            )
        )
    if not tables:
        raise MstateError("trans must name at least one cause.")
    return pd.concat(tables, ignore_index=True)
