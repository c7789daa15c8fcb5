"""Tests of equal cumulative incidence: Gray's (1988), and Pepe and Mori's (1993)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..compute.orders import distinct
from ..core.aliases import Data, Level, PerRow
from ..core.arguments import public
from ..core.arrays import ratio, running_total
from ..core.display import Table, chi_square_table
from ..core.errors import MstateError, count
from ..core.intervals import quadratic_form
from ..core.times import read_time
from ..core.weights import are_sampling_weights, weights_line
from ..formulas.sample import Sample
from ..states.matrix import CENSORED
from .causes import Causes, read_causes
from .censoring import Observation
from .counts import COUNTS_LINE, counts_by_stratum, groups_to_compare
from .cuminc import incidence_curves
from .gray import gray_scores

_MOST_WORK = 1e12
"""Groups³ × event times × causes in Gray's variance; about a quarter of an hour."""


def _require_plain_rows(sample: Sample, caller: str, *parts: str) -> None:
    sample.formula.without(caller, "cluster", *parts)
    if sample.start is not None:
        raise MstateError(f"{caller} takes Surv(time, status). For late entry, use crr.")


def _result(
    title: str, sample: Sample, weights: str, causes: Causes, tests: list[tuple[float, int]]
) -> Table:
    statistic, df = zip(*tests, strict=True)
    index = pd.Index(causes.levels, name="cause")
    index = index.astype(int) if index.dtype.kind == "f" and (index % 1 == 0).all() else index
    return Table(
        ". ".join(filter(None, [title, *sample.left_out.lines(), weights])),
        chi_square_table(statistic, df, index),
    )


@public
def gray_test(
    time: PerRow,
    status: PerRow | Data | None = None,
    data: Data | None = None,
    group: PerRow | pd.DataFrame | None = None,
    strata: PerRow | pd.DataFrame | None = None,
    rho: float = 0.0,
    cencode: Level | None = 0,
    *,
    weights: PerRow | None = None,
) -> Table:
    """Test, for each cause, whether groups have the same subdistribution hazard.

    Parameters
    ----------
    time, status, group, strata : column names, or the values
        Or a formula and the data, as in ``cuminc``, with ``strata()``.
    rho : float
        Each time is weighted by one minus the pooled incidence, to this power.
    cencode : value
        The status that means censoring.
    weights : column name or values
        Whole numbers: how many subjects each row stands for.

    Returns
    -------
    Table
        A row per cause: statistic, df and p.

    Examples
    --------
    >>> ms.gray_test("time", "status", ms.datasets.load("aidssi"), group="ccr5")
    Gray's test of equal cumulative incidence. Left out: 5 rows with missing values
          statistic df       p
    cause
    1        13.150  1 0.00029
    2         0.006  1   0.939
    """
    roles, rho = {"group": group, "strata": strata}, read_time("rho", rho)
    sample, causes = read_causes(time, status, data, cencode, weights, roles)
    _require_plain_rows(sample, "gray_test")
    groups = groups_to_compare(sample, "Gray's test", len(causes.levels) + 6, "crr")
    shape, failed = (len(causes.levels), len(groups.levels)), causes.codes != CENSORED
    if shape[0] * shape[1] ** 3 * len(distinct(sample.stop[failed])) > _MOST_WORK:
        raise MstateError(
            f"Comparing {shape[1]:,} groups takes too long. For a measurement, use cut() or crr."
        )
    scores, covariances = np.zeros(shape), np.zeros((*shape, shape[1]))
    by_cause = [causes.codes == cause for cause in range(len(causes.levels))]
    for counts in counts_by_stratum(sample, groups, failed, 5, "Use crr."):
        every = counts.events(failed)
        for cause, event in enumerate(by_cause):
            own = counts.events(event)
            score, covariance = gray_scores(counts.at_risk, own, every, rho)
            scores[cause] += score
            covariances[cause] += covariance
    tests = list(map(quadratic_form, scores, covariances))
    line = "" if weights is None else COUNTS_LINE
    return _result("Gray's test of equal cumulative incidence", sample, line, causes, tests)


@public
def pepe_mori_test(
    time: PerRow,
    status: PerRow | Data | None = None,
    data: Data | None = None,
    group: PerRow | pd.DataFrame | None = None,
    cencode: Level | None = 0,
    *,
    weights: PerRow | None = None,
    robust: bool | None = None,
) -> Table:
    """Test, for each cause, the weighted area between two groups' cumulative incidences.

    The area runs to the end of the shorter follow-up, with Pepe and Mori's weight, which falls as
    censoring grows. Its variance is the infinitesimal jackknife's. Arguments are ``cuminc``'s.

    Examples
    --------
    >>> ms.pepe_mori_test("time", "status", ms.datasets.load("aidssi"), group="ccr5")
    Pepe and Mori's test of equal cumulative incidence. Left out: 5 rows with missing values
          statistic df       p
    cause
    1        24.743  1 6.6e-07
    2         0.289  1   0.591
    """
    sample, causes = read_causes(time, status, data, cencode, weights, {"group": group})
    _require_plain_rows(sample, "pepe_mori_test", "strata")
    groups, grid = sample.groups(), sample.grid
    if len(groups.levels) != 2:
        raise MstateError(
            f"This test compares two groups, not {count(len(groups.levels), 'group')}. "
            "Use gray_test."
        )
    curves, _ = incidence_curves(sample, causes, are_sampling_weights(sample.weights, robust))
    sizes = np.array([curve.episodes.weight.sum() for curve in curves])
    first, second = (
        Observation.of(len(grid), None, own.stop, own.to == CENSORED, own.weight).survival
        for own in (curve.episodes for curve in curves)
    )
    weight = ratio(sizes.sum() * first * second, sizes[0] * first + sizes[1] * second)
    weight *= grid <= min(curve.time[-1] for curve in curves)
    area_until = running_total(weight * np.diff(grid, prepend=0.0))[1:]
    areas, variance = [], np.zeros(len(causes.levels) + 1)
    for curve in curves:
        gaps = np.diff(
            area_until[np.searchsorted(grid, curve.time)], prepend=0.0, append=area_until[-1]
        )
        areas.append(gaps @ curve.probability)
        variance += curve.integral_se(gaps) ** 2
    statistics = ratio((areas[0] - areas[1]) ** 2, variance)[1:]
    tests = [
        (statistic, int(spread > 0))
        for statistic, spread in zip(statistics, variance[1:], strict=True)
    ]
    line = weights_line(sample.weights, robust)
    return _result(
        "Pepe and Mori's test of equal cumulative incidence", sample, line, causes, tests
    )
