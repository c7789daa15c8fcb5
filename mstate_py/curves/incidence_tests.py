"""Tests of equal cumulative incidence: Gray's (1988), and Pepe and Mori's (1993)."""

import numpy as np
import pandas as pd

from ..core.aliases import Data, Level, PerRow
from ..core.arguments import public
from ..core.arrays import ratio, running_total
from ..core.display import Table, chi_square_table
from ..core.errors import MstateError, count
from ..core.intervals import quadratic_form
from ..core.times import read_time
from ..formulas.sample import Sample
from ..states.matrix import CENSORED
from .causes import Causes, sample_of_columns
from .censoring import Observation
from .counts import counts_by_stratum, groups_to_compare
from .cuminc import incidence_curves
from .gray import gray_scores


def _result(title: str, sample: Sample, causes: Causes, tests: list[tuple[float, int]]) -> Table:
    statistic, df = zip(*tests, strict=True)
    index = pd.Index(causes.levels, name="cause")
    index = index.astype(int) if index.dtype.kind == "f" and (index % 1 == 0).all() else index
    return Table(
        ". ".join([title, *sample.left_out.lines()]), chi_square_table(statistic, df, index)
    )


@public
def gray_test(
    time: PerRow,
    status: PerRow,
    data: Data | None = None,
    group: PerRow | None = None,
    strata: PerRow | None = None,
    rho: float = 0.0,
    cencode: Level | None = 0,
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
    by_cause = [causes.codes == cause for cause in range(len(causes.levels))]
    for counts in counts_by_stratum(sample, groups, failed, 5, "Use crr."):
        every = counts.events(failed)
        for cause, event in enumerate(by_cause):
            own = counts.events(event)
            score, covariance = gray_scores(counts.at_risk, own, every, rho)
            scores[cause] += score
            covariances[cause] += covariance
    tests = list(map(quadratic_form, scores, covariances))
    return _result("Gray's test of equal cumulative incidence", sample, causes, tests)


@public
def pepe_mori_test(
    time: PerRow,
    status: PerRow,
    data: Data | None = None,
    group: PerRow | None = None,
    cencode: Level | None = 0,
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
