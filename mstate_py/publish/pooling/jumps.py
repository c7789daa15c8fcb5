"""Adding up the jumps of one baseline, of its refits and of their errors, by step."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Floats, Ints, ratio
from ...cox.baseline import Baseline
from ..steps import PooledBaseline, Spans
from .cells import Term, families, runs_of
from .census import Census
from .rounding import to_digits


@dataclass(frozen=True)
class Merger:
    """How the jumps of the ``exact`` baseline go into steps; ``step`` is -1 for one left out.

    A risk set of too few patients takes the mean covariates and the mean risk of the nearest that
    has enough, its ``donor``. That multiplies its jump by ``factor``.
    """

    exact: Baseline
    census: Census
    spans: Spans
    step: Ints
    donor: Ints
    factor: Floats
    centre: Floats
    last_time: float

    @staticmethod
    def donors(exact: Baseline, census: Census, least: int) -> tuple[Ints, Floats] | None:
        """Return each jump's donor and factor; None if no risk set has enough patients."""
        size = census.at_risk(len(exact.time))
        donor, large = np.arange(len(size)), np.flatnonzero(size >= least)
        if len(large) < len(size):
            if not len(large):
                return None
            place = np.interp(exact.time, exact.time[large], np.arange(len(large)))
            donor = large[place.round().astype(np.int64)]
        mean_risk = exact.at_risk / size
        return donor, mean_risk / mean_risk[donor]

    @property
    def n_steps(self) -> int:
        return len(self.spans.start)

    def total(self, values: Floats, jumps: Ints | slice = slice(None)) -> Floats:
        """Add up a value or a row per jump."""
        sums = np.zeros((self.n_steps + 1, *values.shape[1:]))
        np.add.at(sums, self.step[jumps], values)
        return sums[:-1]

    @property
    def share(self) -> Floats:
        """Each jump's share of its step."""
        hazard = self.exact.hazard * self.factor
        return ratio(hazard, np.append(self.total(hazard), 0)[self.step])

    def mean(self, values: Floats) -> Floats:
        """Average a row per jump over each step."""
        return self.total(self.share[:, None] * values)

    def typical(self, basis: Floats) -> Floats:
        """Return functions of time for each step: their mean, or a value that most jumps share."""
        mean = self.mean(basis)
        for step in range(self.n_steps):
            low, middle, high = np.quantile(basis[self.step == step], [0, 0.5, 1], axis=0)
            mean[step] = np.where((middle == low) | (middle == high), middle, mean[step])
        return to_digits(mean, 4)

    def _scale(self, baseline: Baseline, beta: Floats) -> float:
        """Return what moves a baseline to the centre that all strata share."""
        return float(np.exp((self.centre - baseline.centre) @ beta[baseline.columns]))

    def refit(self, baseline: Baseline, beta: Floats) -> PooledBaseline:
        """Pool a baseline without its errors. Its jumps are at some of the exact one's times."""
        jumps, nothing = np.searchsorted(self.exact.time, baseline.time), np.zeros(0)
        hazard = self.total(baseline.hazard * self.factor[jumps], jumps)
        steps = Baseline(
            time=self.spans.end,
            hazard=to_digits(hazard * self._scale(baseline, beta)),
            variance=nothing,
            columns=baseline.columns,
            slope=nothing,
            centre=self.centre,
            offset=baseline.offset,
            last_time=self.last_time,
            events=nothing,
            at_risk=nothing,
        )
        return PooledBaseline.of(self.spans, steps)

    def baseline(self, beta: Floats, terms: list[Term], basis: Floats) -> PooledBaseline:
        """Pool the exact baseline. ``basis`` has the functions of time in the last columns."""
        exact, steps = self.exact, self.refit(self.exact, beta).steps
        variance = self.total(exact.variance * self.factor**2) * self._scale(exact, beta) ** 2
        slope = -steps.hazard[:, None] * self._means(terms, basis)
        steps = replace(steps, variance=to_digits(variance), slope=to_digits(slope))
        return PooledBaseline.of(self.spans, steps)

    def _means(self, terms: list[Term], basis: Floats) -> Floats:
        """Return the mean covariates of those at risk, less the centre.

        They change only between runs of steps in which enough patients of every cell leave. Where
        a cell of this stratum has too few for one run, they are those of the centre.
        """
        exact, census, columns = self.exact, self.census, self.exact.columns
        by_jump = exact.centre - self.centre - exact.slope / exact.hazard[:, None]
        means, hazard = self.mean(by_jump[self.donor]), self.total(exact.hazard * self.factor)
        if not self.n_steps:
            return means
        shape = np.hstack([np.ones((self.n_steps, len(columns) - basis.shape[1])), basis])
        last_step = np.searchsorted(self.spans.end[:-1], exact.time[census.end - 1])
        last_step[census.first >= census.end] = -1
        for family in families([term for term in terms if np.isin(term.own, columns).any()]):
            run = runs_of(family, census, columns, last_step, self.n_steps, self.spans.min_events)
            for j in np.flatnonzero(np.isin(columns, [j for term in family for j in term.own])):
                if run is None:
                    means[:, j] = 0
                    continue
                weight = hazard * shape[:, j]
                top, bottom = (np.bincount(run, weight * values[:, j]) for values in (means, shape))
                means[:, j] = ratio(top, bottom)[run] * shape[:, j]
        return means
