"""The weighted data of a Fine-Gray model, in the columns of R's mstate."""

from __future__ import annotations

from collections.abc import Iterable
from typing import cast

import numpy as np
import pandas as pd

from ...compute.orders import distinct
from ...core.aliases import Data, Level, PerRow
from ...core.arguments import public
from ...core.arrays import Ints, offsets
from ...core.errors import MstateError
from ...core.tables import Subjects, as_list, vector
from ...core.times import read_time
from ...curves.causes import Causes, sample_of_columns, table_for
from ...curves.censoring import Observation
from ...formulas.sample import Sample
from ...prepare.columns import read_ids
from ...prepare.long import kept_columns
from .expansion import Expansion, Spans, observations, side_by_side, warn_of_left_out


@public
def crprep(
    Tstop: PerRow,
    status: PerRow,
    data: Data | None = None,
    trans: Level | Iterable[Level] = 1,
    cens: Level | None = 0,
    Tstart: PerRow = 0,
    id: PerRow | None = None,
    strata: PerRow | None = None,
    keep: PerRow | Data | None = None,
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
    entry = None if np.isscalar(Tstart) and Tstart == 0 else Tstart
    roles = {"time": Tstop, "status": status, "entry": entry, "strata": strata}
    frame = table_for(data, {**roles, "id": id, "keep": keep})
    sample = sample_of_columns(frame, roles)
    causes, origin = Causes.read(sample, cens), read_time("origin", origin)
    warn_of_left_out(sample)
    ids = read_ids(np.arange(1, len(frame) + 1) if id is None else id, frame)
    if ids.duplicated().any():
        raise MstateError(
            "crprep takes a row per subject, but "
            f"{Subjects(ids).name(ids.duplicated().to_numpy())} repeat. Use finegray."
        )
    kept = kept_columns(keep, None if data is None else frame, frame.index)
    layer = {} if strata is None else {(values := vector(strata, frame, "strata")).name: values}
    kept = {name: values for name, values in kept.items() if name not in layer and name != ids.name}
    observed, tables = observations(sample, causes, sample.start, sample.used), []
    is_truncated = sample.start is not None and np.ptp(sample.start[sample.used]) > 0
    for cause in cast(list[Level], as_list(trans)):
        spans = _spans(sample, causes, causes.find(cause), observed, shorten)
        expansion = Expansion.of(sample, spans, sample.stop, len(kept))
        table = side_by_side(
            expansion.carried({ids.name: ids}),
            {"Tstart": expansion.start - origin, "Tstop": expansion.stop - origin},
            expansion.carried({"status": vector(status, frame, "status")}),
            expansion.carried(layer),
            {"weight.cens": expansion.censoring},
            {"weight.trunc": expansion.truncation} if is_truncated else {},
            expansion.carried(kept),
            {"count": expansion.number + 1, "failcode": cause},
        )
        tables.append(table)
    if not tables:
        raise MstateError("trans must name at least one cause.")
    return pd.concat(tables, ignore_index=True)


def _spans(
    sample: Sample,
    causes: Causes,
    code: int,
    observed: list[tuple[Ints, Observation]],
    shorten: bool,
) -> list[Spans]:
    """End a span at each event of the cause or, to ``shorten``, at the last of equal weight."""
    event_codes, competing = distinct(sample.stop[causes.codes == code]), causes.competing(code)
    spans = []
    for rows, observation in observed:
        passed = offsets(observation.changes)[event_codes]
        ends = event_codes[np.diff(passed, append=-1) != 0] if shorten else event_codes
        spans.append(Spans(rows[competing[rows]], observation, np.append(-1, ends[:-1]), ends))
    return spans
