"""A landmark model's hazards: the patient's covariates and baselines depend on the landmark."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.aliases import Data, PerRow
from ...core.arrays import Floats, Ints
from ...core.errors import MstateError, listing
from ...core.times import is_after, refuse_past_follow_up
from ...prediction.cohort import Cohort
from ...prediction.patients import patient_rows
from ...prediction.questions import Questions
from ...prediction.rates import Rates
from .sets import LANDMARK, Sets


@dataclass(frozen=True)
class LandmarkRates(Rates):
    """The strata of the structure and of ``baselines`` are the formula's, for each set in turn.

    ``extend`` allows a time that is within the window, but past the end of its follow-up.
    """

    sets: Sets
    extend: bool = False

    @property
    def n_strata(self) -> int:
        """How many strata the formula has."""
        return len(self.structure.strata) // self.sets.n_baselines

    def read(self, patients: Data, id: PerRow | None = None, path: str | None = None) -> Cohort:
        """Code the patients as at the first landmark, until theirs is known."""
        frame = patient_rows(patients)
        if LANDMARK in frame.columns:
            return self._coded(frame, id, path)
        cohort = self._coded(frame.assign(**{LANDMARK: self.sets.landmarks[0]}), id, path)
        return replace(cohort, frame=cohort.frame.drop(columns=LANDMARK))

    def _coded(self, patients: Data, id: PerRow | None, path: str | None) -> Cohort:
        own = self.structure.strata[: self.n_strata]
        structure = replace(self.structure, strata=own, follow_up=(np.inf,) * len(own))
        return Cohort.read(structure, patients, id, path)

    def at_landmarks(self, cohort: Cohort, asked: Questions) -> tuple[Cohort, Questions]:
        """Make a patient of each job, with the covariates that hold at its landmark."""
        baseline = self.sets.baseline_of(asked.s, asked.state, self.structure.tmat.graph)
        _require_own_landmark(cohort, asked)
        frame = cohort.frame.take(_rows_at_landmarks(cohort, asked)).assign(**{LANDMARK: asked.s})
        labels = cohort.labels.take(asked.patient).to_numpy()
        jobs = self._coded(frame.reset_index(drop=True), labels, None)
        jobs = replace(jobs, stratum=baseline * self.n_strata + jobs.stratum)
        self._require_follow_up(jobs, asked)
        return jobs, replace(asked, patient=np.arange(len(asked.s)))

    def _require_follow_up(self, jobs: Cohort, asked: Questions) -> None:
        last, horizon = np.array(self.structure.follow_up)[jobs.stratum], asked.times[:, -1]
        if (beyond := is_after(horizon, asked.s + self.sets.window)).any():
            s = asked.s[beyond][0]
            raise MstateError(
                f"The model was fitted for a window of {self.sets.window:g}, so from s={s:g} it "
                f"predicts up to {s + self.sets.window:g}, not at {horizon[beyond][0]:g}. Ask for "
                "earlier times, use window= for several landmarks, or fit a longer window."
            )
        if (empty := np.isnan(last)).any():
            state = self.structure.tmat.states[asked.state[empty][0]]
            raise MstateError(
                f"No fitted subject{' of the same stratum' * (self.n_strata > 1)} was in {state!r} "
                f"at the landmark {asked.s[empty][0]:g}, so there is no prediction for "
                f"{jobs.subjects.name(empty)}."
            )
        if not self.extend and (late := is_after(horizon, last)).any():
            whose = f" for {jobs.subjects.name(late)}"
            refuse_past_follow_up(last[late][0], horizon[late][:1], whose)

    def every_time(self, cohort: Cohort, first: float, last: float) -> Floats:
        """Return the times within the landmark's window at which a prediction can change."""
        strata = np.isin(np.arange(len(self.structure.follow_up)) % self.n_strata, cohort.stratum)
        followed = np.nanmax(np.array(self.structure.follow_up)[strata], initial=first)
        everywhere = replace(cohort, stratum=np.flatnonzero(strata))
        return super().every_time(everywhere, first, min(first + self.sets.window, followed))


def _rows_at_landmarks(cohort: Cohort, asked: Questions) -> Ints:
    """Find, for each job, the row of the patient's path that holds at the landmark."""
    rows = cohort.first[asked.patient]
    while (outdated := ~is_after(cohort.until[rows], asked.s)).any():
        rows = rows + outdated
    return rows


def _require_own_landmark(cohort: Cohort, asked: Questions) -> None:
    if LANDMARK in cohort.frame.columns:
        own = cohort.numbers(LANDMARK, LANDMARK)[asked.patient]
        if (differs := is_after(own, asked.s) | is_after(asked.s, own)).any():
            raise MstateError(
                f"The patients' column {LANDMARK} holds {listing(own[differs], 3)} where s is "
                f"{listing(asked.s[differs], 3)}. Pass s={LANDMARK!r}, or drop the column."
            )
