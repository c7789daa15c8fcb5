"""The bootstrap over subjects."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ..compute.orders import is_sorted, opens_run
from ..compute.parallel import batches, run_tasks
from ..compute.picking import take_rows
from ..compute.seeds import Seed, entropy_of, stream
from ..core.aliases import Data
from ..core.arguments import public
from ..core.arrays import Floats, Ints, ranges
from ..core.display import Report, Result
from ..core.errors import MstateError, collect_warnings, count, refuse_if_large, warn, whole_number
from ..core.intervals import percentile_interval
from ..core.tables import as_frame
from ..prepare.columns import id_order, read_ids
from ..prepare.history import read_history
from ..states.msdata import tmat_or_none

_ESTIMATES = ("probability", "time_in_state", "estimate", "hazard", "coef")
_KEYS = ("subject", "group", "contrast", "term", "from", "to", "state", "s", "time")


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Result):
    """Bootstrap replicates of a statistic; the result of ``msboot``.

    Attributes
    ----------
    estimate : Series
        The statistic on the data themselves.
    replicates : DataFrame
        A row per replicate that succeeded, indexed by its number. R's matrix is its transpose.
    failures : Series
        The reason, by number, for each replicate that failed.

    Examples
    --------
    >>> boot = ms.msboot(lambda d: d["status"].sum(), ms.datasets.load("prothr"), B=50, seed=1)
    >>> boot.replicates.shape, boot.n_failed
    ((50, 1), 0)
    """

    estimate: pd.Series
    replicates: pd.DataFrame
    failures: pd.Series

    @property
    def n_failed(self) -> int:
        """The number of replicates that raised an error or lacked a value."""
        return len(self.failures)

    @property
    def se(self) -> pd.Series:
        """The standard deviations of the replicates."""
        return self.replicates.std().rename("se")

    def summary(self, conf_int: float = 0.95) -> pd.DataFrame:
        """Return estimate, se, and the percentile interval lower to upper."""
        lower, upper = percentile_interval(self.replicates.to_numpy(), conf_int)
        table = self.estimate.to_frame("estimate")
        return table.assign(se=self.se.to_numpy(), lower=lower, upper=upper)

    def to_frame(self, conf_int: float = 0.95) -> pd.DataFrame:
        """Return the summary with its row labels as columns."""
        return self.summary(conf_int).reset_index()

    def _report(self) -> Report:
        lines: Report = [
            f"Bootstrap of subjects: {count(len(self.replicates), 'replicate')}, {self.n_failed:,} "
            "failed"
        ]
        if len(self.replicates) < 39:
            lines.append("Too few replicates for a 95% interval; raise B to several hundred.")
        return [*lines, self.summary()]


@dataclass(frozen=True)
class _Plan:
    theta: Callable[[pd.DataFrame], object]
    data: pd.DataFrame
    first: Ints
    id: str
    estimate: pd.Series
    entropy: int


@public
def msboot(
    theta: Callable[..., object],
    data: Data,
    B: int = 5,
    id: str = "id",
    verbose: int = 0,
    *,
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
    **arguments: object,
) -> Bootstrap:
    """Resample subjects with all their rows, and compute a statistic on each sample.

    A subject who is drawn twice gets two ids. A replicate fails, and is counted, if ``theta``
    raises an error or lacks a value that it has on the data themselves.

    Parameters
    ----------
    theta : function of the data, and of any further ``arguments``
        Returns numbers, a Series, or a tidy table such as that of ``predict``.
    data : long data, or any table with ids
    B : int
        The number of replicates. R's default of 5 only tries the code out.
    verbose : int
        Above 0, print the number of each finished replicate.
    seed, n_jobs
        joblib runs the replicates on ``n_jobs`` processes, or on whatever
        ``joblib.parallel_config`` names, such as a Dask cluster. The result depends on the seed
        alone.
    progress : bool
        Whether a bar appears, in a terminal or notebook, once the run has taken a second.

    Examples
    --------
    >>> long = ms.datasets.load("prothr").query("Tstop > Tstart")
    >>> ms.msboot(lambda d: ms.mscox("treat", d).coef, long, B=100, seed=1).se.round(2).tolist()
    [0.15, 0.22, 0.13, 0.15]
    """
    if not callable(theta):
        raise MstateError("theta must be a function of the data; it comes first, as in R.")
    frame, B = as_frame(data), whole_number("B", B, 2)
    if not isinstance(id, str):
        raise MstateError("id must name the column that tells subjects apart.")
    if tmat_or_none(frame) is not None:
        read_history(frame)
    keys = id_order(read_ids(id, frame))
    statistic = partial(theta, **arguments)
    estimate = _as_series(statistic(frame.copy()))
    refuse_if_large(f"{B:,} replicates", B * len(estimate), "Lower B, or return fewer numbers.")
    plan = _Plan(statistic, *_by_subject(frame, keys), id, estimate, entropy_of(seed))

    values, failures, messages = {}, {}, Counter[str]()
    tasks = batches(B, min(max(B // 20, 1), 20))
    label = "Bootstrap" if progress else None
    for batch in run_tasks(_replicate, plan, tasks, n_jobs, label, unit="replicates"):
        for number, outcome, warned in batch:
            if isinstance(outcome, str):
                failures[number] = outcome
            else:
                values[number] = outcome
            messages.update(warned[:1])
            if verbose > 0:
                print(f"Replicate {number} of {B}")
    if failures:
        reason = Counter(failures.values()).most_common(1)[0][0]
        if len(values) < 2:
            raise MstateError(f"{len(failures):,} of {B:,} replicates failed. Most often: {reason}")
        warn(
            f"{len(failures):,} of {B:,} replicates failed, and are left out. Most often: {reason}"
        )
    if messages:
        warn(
            f"{messages.total():,} of {B:,} replicates gave a warning, such as: "
            f"{messages.most_common(1)[0][0]}"
        )
    numbers = pd.Index(list(values), name="replicate")
    replicates = pd.DataFrame(list(values.values()), numbers, estimate.index)
    return Bootstrap(estimate, replicates, pd.Series(failures, dtype=object, name="reason"))


def _by_subject(frame: pd.DataFrame, keys: Ints) -> tuple[pd.DataFrame, Ints]:
    """Return the rows in order of subject, and where each subject starts, then the last ends."""
    if not is_sorted(keys):
        order = np.argsort(keys, kind="stable")
        frame, keys = frame.take(order), keys[order]
    first = np.append(np.flatnonzero(opens_run(keys)), len(keys))
    # A copy joins the columns of one type, which lets pandas draw from them at once.
    return frame.copy(), first


def _as_series(value: object) -> pd.Series:
    """Read what theta returns as labelled numbers."""
    value = value.to_frame() if isinstance(value, Result) else value
    try:
        if isinstance(value, pd.DataFrame):
            name = next((name for name in _ESTIMATES if name in value.columns), None)
            keys = [key for key in _KEYS if key in value.columns]
            if name is None:
                cells = pd.MultiIndex.from_product([value.index, value.columns])
                return pd.Series(value.to_numpy(float).ravel(), cells)
            index = pd.MultiIndex.from_arrays([value[key] for key in keys]) if keys else value.index
            return pd.Series(value[name].to_numpy(float), index)
        if isinstance(value, pd.Series | dict):
            return pd.Series(value).astype(float)
        if value is None:
            raise TypeError
        numbers = np.asarray(value, dtype=float).ravel()
    except (TypeError, ValueError):
        raise MstateError("theta must return numbers, a Series or a tidy table.") from None
    return pd.Series(numbers, pd.Index(np.arange(1, len(numbers) + 1), name="element"))


def _replicate(plan: _Plan, numbers: range) -> list[tuple[int, Floats | str, list[str]]]:
    """Return each replicate's number, its values or why it has none, and its warnings."""
    found = []
    for number in numbers:
        sample = _draw(plan, number)
        with collect_warnings() as warned:
            try:
                outcome: Floats | str = _matched(_as_series(plan.theta(sample)), plan.estimate)
            except Exception as error:
                outcome = f"{type(error).__name__}: {error}"
        found.append((number + 1, outcome, warned))
        del sample  # so that two are never in memory
    return found


def _draw(plan: _Plan, number: int) -> pd.DataFrame:
    """Return one bootstrap sample, with new ids."""
    n = len(plan.first) - 1
    drawn = stream(plan.entropy, number).integers(n, size=n)
    sizes = np.diff(plan.first).take(drawn)
    sample = take_rows(plan.data, ranges(plan.first.take(drawn), sizes))
    fresh = np.repeat(np.arange(1, n + 1), sizes)
    if plan.id != "id" and "id" in sample.columns:
        # Whole clusters were drawn: a subject's copies need new ids too.
        inner, known = pd.factorize(sample["id"])
        sample["id"] = pd.factorize(fresh * len(known) + inner)[0] + 1
    sample[plan.id] = fresh
    return sample


def _matched(values: pd.Series, estimate: pd.Series) -> Floats:
    if not values.index.equals(estimate.index):
        if isinstance(estimate.index, pd.MultiIndex) and "subject" in estimate.index.names:
            # Patients taken from the sample itself would be other people under the same ids.
            raise MstateError("theta must predict for the same patients in every replicate.")
        if estimate.index.name == "element" or not values.index.is_unique:
            raise MstateError(
                f"theta returned {len(values):,} values instead of {len(estimate):,}."
            )
        values = values.reindex(estimate.index)
    found = values.to_numpy()
    if (lacking := ~np.isfinite(found) & np.isfinite(estimate.to_numpy())).any():
        raise MstateError(f"theta gave no value for {estimate.index[lacking][0]}.")
    return found
