"""Tests of equal cumulative incidence: Gray's (1988), and Pepe and Mori's (1993)."""

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, before, ratio, running_total
from ..display import Table, chi_square_table
from ..errors import MstateError, count
from ..formulas.sample import Sample
from ..intervals import quadratic_form
from ..states.matrix import CENSORED
from ..times import read_time
from .causes import Causes, sample_of_columns
from .censoring import Observation
from .counts import counts_by_stratum, groups_to_compare
from .cuminc import incidence_curves


def _result(title: str, sample: Sample, causes: Causes, tests: list[tuple[float, int]]) -> Table:
    statistic, df = zip(*tests, strict=True)
    index = pd.Index(causes.levels, name="cause")
    index = index.astype(int) if index.dtype.kind == "f" and (index % 1 == 0).all() else index
    return Table(
        ". ".join([title, *sample.left_out.lines()]), chi_square_table(statistic, df, index)
    )


def gray_test(
    time: Any,
    status: Any,
    data: Any = None,
    group: Any = None,
    strata: Any = None,
    rho: float = 0.0,
    cencode: Any = 0,
) -> Table:
    """Test, for each cause, whether groups have the same subdistribution hazard.

    Parameters
    ----------
    time, status, group, strata : column names, or the values
    rho : float
        Each time is weighted by one minus the pooled incidence, to this power.
    cencode : value
        The status that means censoring.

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
    sample, rho = sample_of_columns(time, status, data, group, strata=strata), read_time("rho", rho)
    causes = Causes.read(sample, cencode)
    groups = groups_to_compare(sample, "Gray's test")
    shape = len(causes.levels), len(groups.levels)
    scores, covariances = np.zeros(shape), np.zeros((*shape, shape[1]))
    failed = causes.codes != CENSORED
    for counts in counts_by_stratum(sample, groups, failed, 20, "Use crr."):
        every = counts.events(failed)
        for cause in range(len(causes.levels)):
            own = counts.events(causes.codes == cause)
            score, covariance = _gray(counts.at_risk, own, every - own, rho)
            scores[cause] += score
            covariances[cause] += covariance
    tests = list(map(quadratic_form, scores, covariances))
    return _result("Gray's test of equal cumulative incidence", sample, causes, tests)


def _gray(at_risk: Floats, own: Floats, other: Floats, rho: float) -> tuple[Floats, Floats]:
    """Return the groups' scores in one stratum, and their covariance. Arrays are groups × times."""
    n_groups = len(at_risk)
    survival = np.cumprod(1 - ratio(own + other, at_risk), axis=1)
    # h estimates how many would be under observation if nobody failed.
    h = ratio(at_risk, before(survival, 1))
    extended = h * (1 - before(np.cumsum(ratio(own, h), axis=1), 0))
    events, h_total = own.sum(axis=0), h.sum(axis=0)
    pooled_jump = events / h_total
    pooled_free = 1 - np.cumsum(pooled_jump)
    weight = np.maximum(before(pooled_free, 1), 0) ** rho
    score = (own - extended * ratio(events, extended.sum(axis=0))) @ weight

    covariance = np.zeros((n_groups, n_groups))
    for j in range(n_groups):
        # How a jump of each kind in group j moves every group's score, at once and later on.
        direct = weight * h * ((np.arange(n_groups) == j)[:, None] - h[j] / h_total)
        accrued = np.cumsum(direct * ratio(pooled_jump, before(pooled_free, 1)), axis=1)
        later, odds = accrued[:, -1:] - accrued, ratio(pooled_free, survival[j])
        by_own, by_other = direct + (1 - odds) * later, odds * later
        own_ties = 1 - ratio(events - 1, (h_total * before(survival[j], 1) - 1) * (events > 1))
        other_ties = 1 - ratio(other[j] - 1, (at_risk[j] - 1) * (other[j] > 1))
        covariance += (by_own * (own_ties * ratio(pooled_jump, h[j]))) @ by_own.T
        covariance += (by_other * (other_ties * ratio(other[j], h[j] ** 2))) @ by_other.T
    return score, covariance


def pepe_mori_test(
    time: Any, status: Any, data: Any = None, group: Any = None, cencode: Any = 0
) -> Table:
    """Test, for each cause, the weighted area between two groups' cumulative incidences.

    The area runs to the end of the shorter follow-up, with Pepe and Mori's weight, which falls as
    censoring grows. Its variance is the infinitesimal jackknife's. Arguments are ``gray_test``'s.

    Examples
    --------
    >>> ms.pepe_mori_test("time", "status", ms.datasets.load("aidssi"), group="ccr5")
    Pepe and Mori's test of equal cumulative incidence. Left out: 5 rows with missing values
          statistic df       p
    cause
    1        24.743  1 6.6e-07
    2         0.289  1   0.591
    """
    sample = sample_of_columns(time, status, data, group)
    causes = Causes.read(sample, cencode)
    curves, _ = incidence_curves(sample, causes)
    if len(curves) != 2:
        raise MstateError(
            f"This test compares two groups, not {count(len(curves), 'group')}. Use gray_test."
        )
    codes, grid = sample.groups().codes, sample.grid
    sizes = np.bincount(codes[sample.used])
    first, second = (
        Observation.of(
            len(grid), None, sample.stop[codes == g], causes.codes[codes == g] == CENSORED
        ).survival
        for g in (0, 1)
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
    return _result("Pepe and Mori's test of equal cumulative incidence", sample, causes, tests)
