"""Weighted data sets whose Cox fit is the Fine-Gray fit, in the columns of R's two functions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats, Ints, distinct, group_rows, offsets, ranges
from ...curves.causes import Causes, sample_of_columns
from ...curves.censoring import Observation
from ...curves.survfit import check_censoring_level, read_episodes
from ...errors import MstateError, listing, refuse_if_large, warn
from ...formulas.design import columns_read, strata_of
from ...formulas.sample import Sample
from ...formulas.values import as_factor
from ...prepare.columns import read_ids
from ...prepare.long import kept_columns, take
from ...states.matrix import CENSORED, trans_comprisk
from ...tables import Subjects, as_frame, as_list, column, vector
from ...times import read_time

_USE_CRR = "crr fits the same model without expanding the data."


@dataclass(frozen=True)
class _Extension:
    """The rows that follow competing events: whose they are, their span as positions on the grid,
    and their two weights."""

    row: Ints
    start: Ints
    stop: Ints
    censoring: Floats
    truncation: Floats

    @classmethod
    def of(
        cls, groups: list[tuple[Ints, Observation, Ints, Ints]], stop: Ints, width: int, since: Ints
    ) -> "_Extension":
        """Give each group's rows, with competing events at ``since``, its spans after ``stop``."""
        firsts = [np.searchsorted(ends, stop[rows], side="right") for rows, _, _, ends in groups]
        size = sum(
            float((len(group[3]) - first).sum())
            for group, first in zip(groups, firsts, strict=True)
        )
        refuse_if_large(f"The weighted data, of {size:,.0f} rows,", size * (width + 12), _USE_CRR)
        pieces = []
        for (rows, observation, starts, ends), first in zip(groups, firsts, strict=True):
            row, at = np.repeat(rows, len(ends) - first), ranges(first, len(ends) - first)
            weights = observation.weights(since[row], ends[at])
            piece = (row, np.maximum(starts[at], stop[row]), ends[at], *weights)
            pieces.append([values[weights[0] > 0] for values in piece])
        return cls(*(np.concatenate(values) for values in zip(*pieces, strict=True)))

    def after(self, used: Ints) -> tuple[Ints, Ints]:
        """Return the order that puts these rows after the original ones, and each one's number."""
        row = np.concatenate([used, self.row])
        order = np.argsort(row, kind="stable")
        return order, np.arange(len(row)) - offsets(np.bincount(row))[row[order]]


def _observations(
    sample: Sample, is_censored: Bools, entry: Ints | None, last: Bools
) -> list[tuple[Ints, Observation]]:
    """Return each stratum's subjects, as their ``last`` rows, and its chance of observation."""
    rows, strata = np.flatnonzero(last), strata_of(sample.formula.strata, sample.scope)
    within = (
        [rows]
        if strata is None
        else [rows[own] for own in group_rows(strata.codes[rows], len(strata.levels))]
    )
    return [
        (
            own,
            Observation.of(
                len(sample.grid),
                None if entry is None else entry[own],
                sample.stop[own],
                is_censored[own],
            ),
        )
        for own in within
        if len(own)
    ]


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


def _say_left_out(sample: Sample) -> None:
    if sample.left_out.incomplete:
        warn(
            f"Left out {sample.left_out.incomplete:,} of the rows, for a missing time, status, "
            "stratum or weight."
        )


def _joined(*groups: dict[Any, Any]) -> pd.DataFrame:
    names = [name for group in groups for name in group]
    if clashes := sorted({name for name in names if names.count(name) > 1}):
        raise MstateError(f"The result has its own {listing(clashes)}. Rename or drop that column.")
    return pd.DataFrame(
        {name: values for group in groups for name, values in group.items()}, copy=False
    )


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
