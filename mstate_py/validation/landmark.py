"""Those who are scored from one landmark and state, and what is known of them at a horizon."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..compute.grids import time_grid
from ..compute.orders import opens_run
from ..core.aliases import PerRow, Times
from ..core.arrays import Bools, Floats, Ints, weights_at
from ..core.errors import MstateError, count, listing, warn
from ..core.tables import Subjects, require, vector
from ..core.times import is_after, read_times, steps_before, steps_until
from ..core.weights import are_sampling_weights, case_weights, weights_line
from ..models.cox.model import CoxModel
from .censoring import CoxCensoring, KaplanMeier
from .cohort import Cohort
from .outcomes import Start

FEW_CLUSTERS = 30
LARGE_WEIGHT = 10
_MOST_IMBALANCE = 0.1


@dataclass(frozen=True)
class Sampling:
    """How the cohort's rows were sampled, and the model of how they were censored."""

    weights: Floats | None
    robust: bool | None
    cluster: pd.Series | None
    censoring: str | CoxModel | None

    @classmethod
    def read(
        cls,
        cohort: Cohort,
        weights: PerRow | None,
        robust: bool | None,
        cluster: PerRow | None,
        censoring: str | CoxModel | None,
    ) -> "Sampling":
        if not isinstance(censoring, str | CoxModel | None):
            raise MstateError("censoring must be covariates, such as 'age + sex', or a coxph fit.")
        subjects = Subjects.of(cohort.history.data)
        read = case_weights(weights, cohort.data, subjects)
        if read is not None:
            require(~np.isnan(read), pd.Series(read, name="weights"), "numbers", subjects)
        clusters = None if cluster is None else vector(cluster, cohort.data, "cluster")
        if clusters is not None:
            require(clusters.notna().to_numpy(), clusters, "each subject's cluster", subjects)
        return cls(read, robust, clusters, censoring)

    @cached_property
    def is_sampled(self) -> bool:
        """Whether the weights are sampling weights."""
        return are_sampling_weights(self.weights, self.robust)

    def lines(self) -> list[str]:
        """Say, for a printout, how subjects are weighted."""
        terms = self.censoring.formula if isinstance(self.censoring, CoxModel) else self.censoring
        model = f"a Cox model with {terms.rpartition('~')[2].strip()}" if terms else "Kaplan-Meier"
        lines = [f"Censoring: {model}", weights_line(self.weights, self.robust)]
        if self.cluster is not None:
            lines.append(f"Errors allow for {count(self.cluster.nunique(), 'cluster')}")
        return [line for line in lines if line]


@dataclass(frozen=True)
class Landmark:
    """The subjects in one state at s, with their ``rows`` in force then, and the horizons.

    Follow-up ends at the position ``end`` of ``grid``. ``n_omitted`` more lack a value.
    """

    cohort: Cohort
    sampling: Sampling
    start: Start
    s: float
    times: Floats
    rows: Ints
    grid: Floats
    end: Ints
    n_omitted: int = 0

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        sampling: Sampling,
        start: Start,
        s: float,
        times: Floats,
        rows: Ints | None = None,
    ) -> "Landmark | str":
        """Return the landmark with the times that can be scored, or else why there are none."""
        rows = cohort.rows_at(s, start.state) if rows is None else rows
        rows = rows[weights_at(sampling.weights, rows) > 0]
        if not len(rows):
            return f"Nobody is under observation in {start.name!r} at {s:g}"
        if not len(times := times[is_after(times, s)]):
            return f"No time asked for lies after the landmark {s:g}"
        subjects = cohort.subject[rows]
        grid, (end,) = time_grid(cohort.last.stop[subjects[opens_run(subjects)]])
        landmark = cls(cohort, sampling, start, s, times, rows, grid, end)
        late = landmark.ends_censored & (steps_before(grid, times) == len(grid))
        ends = f"Follow-up of those in {landmark} ends at {grid[-1]:g}"
        if late.all():
            return f"{ends}, before {listing(times)}"
        if late.any():
            warn(f"{ends}, so there are no scores at {listing(times[late])}.")
        return replace(landmark, times=times[~late])

    def without(self, lacking: Bools) -> "Landmark":
        """Return the landmark without those of its subjects who lack a value."""
        if lacking.all():
            raise MstateError(f"All those in {self} lack a covariate or a prediction.")
        rows = self.rows[np.isin(self.cohort.subject[self.rows], self.subjects[~lacking])]
        found = self.of(self.cohort, self.sampling, self.start, self.s, self.times, rows)
        if isinstance(found, str):
            raise MstateError(f"{found}, once those who lack a value are left out.")
        return replace(found, n_omitted=int(lacking.sum()))

    def __str__(self) -> str:
        return f"{self.start.name!r} at {self.s:g}"

    @cached_property
    def first_rows(self) -> Ints:
        return self.rows[opens_run(self.cohort.subject[self.rows])]

    @cached_property
    def subjects(self) -> Ints:
        return self.cohort.subject[self.first_rows]

    @cached_property
    def ids(self) -> pd.Index:
        return self.cohort.ids(self.first_rows)

    @cached_property
    def covariates(self) -> pd.DataFrame:
        return self.cohort.covariates(self.rows)

    @cached_property
    def weight(self) -> Floats:
        return weights_at(self.sampling.weights, self.first_rows)

    @cached_property
    def is_censored(self) -> Bools:
        return ~self.start.graph.is_absorbing[self.cohort.final_state[self.subjects]]

    @cached_property
    def ends_censored(self) -> bool:
        return bool(self.is_censored[self.end == len(self.grid) - 1].any())

    @cached_property
    def censoring(self) -> KaplanMeier | CoxCensoring:
        follow_up, given = (self.end, self.is_censored, self.weight), self.sampling.censoring
        if given is None or not self.is_censored.any():
            return KaplanMeier.of(*follow_up)
        return CoxCensoring.of(*follow_up, given, self.covariates, self.ids)

    @cached_property
    def _clusters(self) -> Ints | None:
        if self.sampling.cluster is None:
            return None
        codes, labels = pd.factorize(self.sampling.cluster.take(self.first_rows))
        if len(labels) == 1:
            raise MstateError(f"All those in {self} are in one cluster, which gives no errors.")
        if len(labels) < FEW_CLUSTERS:
            warn(
                f"The errors for those in {self} rest on only {len(labels)} clusters. With fewer "
                f"than {FEW_CLUSTERS} they tend to be too small, and the intervals too narrow."
            )
        return codes

    def terms(self, influence: Floats) -> Floats:
        """Turn each subject's influence into independent terms, whose squares add to a variance."""
        if self._clusters is not None:
            return np.bincount(self._clusters, influence).astype(float, copy=False)
        if self.sampling.is_sampled:
            return influence
        return influence / np.sqrt(self.weight)

    def horizon(self, time: float) -> "Horizon":
        # Where follow-up ends at the horizon itself, those who are censored then count as known.
        passed = min(int(steps_until(self.grid, time)), len(self.grid) - self.ends_censored)
        is_known = (self.end >= passed) | ~self.is_censored
        steps = np.minimum(self.end, passed)
        inverse = np.where(is_known, self.censoring.inverse(steps), 0.0)
        return Horizon(self, time, self.cohort.states_at(time)[self.subjects], inverse, steps)


@dataclass(frozen=True)
class Horizon:
    """Each subject's state at a time, and the weight for censoring: 0 if the state is unknown."""

    landmark: Landmark
    time: float
    state: Ints
    inverse: Floats
    steps: Ints

    def doubts(self) -> list[str]:
        """Say what is wrong with the weights."""
        landmark, found = self.landmark, []
        where = f"at time {self.time:g}, from {landmark}"
        if (large := self.inverse > LARGE_WEIGHT).any():
            who = Subjects(landmark.ids).name(large)
            found.append(f"up to {self.inverse.max():.3g} for {who} {where}")
        share = np.average(self.inverse, weights=landmark.weight)
        if abs(share - 1) > _MOST_IMBALANCE:
            found.append(f"they add up to {share:.0%} of the subjects {where}")
        return found


def read_landmarks(
    cohort: Cohort,
    sampling: Sampling,
    starts: list[Start],
    s: Times,
    times: Times | None,
    window: Times | None,
) -> list[Landmark]:
    """Return a landmark for each time and state from which something can be scored."""
    if (times is None) == (window is None):
        raise MstateError("Give either times= or window=, which makes the times s + window.")
    spans = np.unique(
        read_times("times", times) if window is None else read_times("window", window)
    )
    moments, found = np.unique(read_times("s", s)), []
    for start in starts:
        for moment in moments.tolist():
            horizons = spans if window is None else moment + spans
            found.append(Landmark.of(cohort, sampling, start, moment, horizons))
    landmarks = [each for each in found if isinstance(each, Landmark)]
    reasons = ". ".join(dict.fromkeys(each for each in found if isinstance(each, str)))
    if not landmarks:
        raise MstateError(f"{reasons}. So there is nothing to score.")
    if reasons:
        warn(f"{reasons}. These are left out.")
    if window is None and (early := ~is_after(spans, moments[0])).any():
        warn(f"There are no scores at {listing(spans[early])}: times must lie after the landmark.")
    cohort.warn_of_late_entry(moments)
    return landmarks
