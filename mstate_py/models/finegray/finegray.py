"""The weighted data of a Fine-Gray model, in the columns of R's survival."""

from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Bools, Ints, distinct
from ...curves.causes import Causes, check_censoring_level
from ...curves.episodes import read_episodes
from ...errors import MstateError
from ...formulas.design import columns_read
from ...formulas.sample import Sample
from ...formulas.values import as_factor
from ...prepare.columns import read_ids
from ...prepare.long import take
from ...states.matrix import CENSORED, trans_comprisk
from ...tables import column
from .expansion import _Extension, _joined, _observations, _say_left_out


def finegray(
    formula: str,
    data: Any,
    weights: Any = None,
    subset: Any = None,
    etype: Any = None,
    prefix: str = "fg",
    count: str | None = None,
    id: Any = None,
) -> pd.DataFrame:
    """Keep subjects at risk after a competing event, with weights, as R's survival package does.

    Parameters
    ----------
    formula : str
        ``Surv(time, status) ~ columns to keep``, or ``~ .`` for all. The status is a categorical
        whose first level means censoring, or numbers with 0 for that. ``Surv(start, stop, status)``
        allows late entry. Each ``strata()`` gets its own censoring distribution.
    etype : a value of the status
        The cause of interest; by default the first.
    prefix, count : str
        The start of the new columns' names, and a name for one that numbers the added rows.
    id : column name or values
        Needed where a subject has several rows.

    Returns
    -------
    DataFrame
        The kept columns, and fgstart, fgstop, fgstatus and fgwt.

    Examples
    --------
    >>> rows = ms.finegray("Surv(time, status) ~ ccr5 + patnr", ms.datasets.load("aidssi"))
    >>> formula = "Surv(fgstart, fgstop, fgstatus) ~ ccr5 + cluster(patnr)"
    >>> ms.coxph(formula, rows, weights="fgwt").coef.round(3).to_dict()
    {'ccr5WM': -1.004}
    """
    sample = Sample(formula, data, subset, weights, covariates=False)
    parsed, grid, stop = sample.formula.without("finegray", "cluster"), sample.grid, sample.stop
    sample.drop_incomplete(parsed.strata)
    status = as_factor(sample.status)
    is_numbers = isinstance(sample.status, np.ndarray)
    if not is_numbers:
        check_censoring_level(status)
    causes = Causes.read(sample, 0 if is_numbers else status.levels[0])
    event = causes.codes == causes.find(causes.levels[0] if etype is None else etype)
    entry, last = _entries(sample, causes, id)
    _say_left_out(sample)
    event_codes = distinct(stop[event])
    end = stop[sample.used].max()
    fgstop = stop.copy()
    groups = []
    for rows, observation in _observations(sample, causes.codes == CENSORED, entry, last):
        # Weights are constant between these cuts. Only the spans with an event of interest matter.
        ends = np.union1d(np.flatnonzero(observation.changes[:end]), end)
        starts = np.append(-1, ends[:-1])
        rows = rows[(causes.codes[rows] != CENSORED) & ~event[rows]]
        matters = np.diff(np.searchsorted(event_codes, np.append(-1, ends), side="right")) > 0
        fgstop[rows] = ends[np.searchsorted(ends, stop[rows])]
        groups.append((rows, observation, starts[matters], ends[matters]))
    kept = [column(sample.data, name).name for name in columns_read(parsed.expressions)]
    added, used = _Extension.of(groups, fgstop, len(kept), since=stop), np.flatnonzero(sample.used)
    order, number = added.after(used)
    row = np.concatenate([used, added.row])[order]
    # A time of zero must still lie after its row's start.
    zero = 0.0 if grid[stop[used].min()] > 0 else -1.0
    begin = np.full(len(used), zero) if sample.start is None else grid[sample.start[used]]
    new = {
        f"{prefix}start": np.concatenate([begin, grid[added.start]])[order],
        f"{prefix}stop": grid[np.concatenate([fgstop[used], added.stop])[order]],
        f"{prefix}status": event[row].astype(np.int64),
        f"{prefix}wt": np.concatenate([np.ones(len(used)), added.censoring * added.truncation])[
            order
        ],
        **({} if count is None else {count: number}),
    }
    if sample.weights is not None:
        new[f"{prefix}wt"] *= sample.weights[row]
    return _joined({name: take(sample.data[name], row) for name in kept}, new)


def _entries(sample: Sample, causes: Causes, id: Any) -> tuple[Ints | None, Bools]:
    """Return each row's subject's entry, and which rows are their subject's last."""
    if id is None:
        if (
            sample.start is not None
            and "id" in sample.data
            and sample.data["id"][sample.used].duplicated().any()
        ):
            raise MstateError("Subjects have several rows, so pass id='id' to join them.")
        return sample.start, sample.used
    to = np.where(causes.codes == CENSORED, CENSORED, causes.codes + 1)
    ids = read_ids(id, sample.data)
    episodes, rows = read_episodes(
        sample, ids, ["", *causes.labels], None, to, trans_comprisk(len(causes.levels))
    )
    first, last = episodes.stays.is_first, np.zeros(len(to), dtype=bool)
    last[rows[np.roll(first, -1)]] = True
    if sample.start is None:
        return None, last
    entry = sample.start.copy()
    entry[rows[np.roll(first, -1)]] = sample.start[rows[first]]
    return entry, last
