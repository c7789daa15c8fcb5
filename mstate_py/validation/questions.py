"""Reading what is to be scored: from which landmarks, and which outcomes from each."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from ..core.aliases import States, Sums, Times
from ..core.errors import MstateError, one_of, refuse_if_large, warn
from ..core.tables import level_numbers
from ..states.graph import Position
from .cohort import Cohort
from .landmark import Landmark, Sampling, read_landmarks
from .measures import ALL_STATES
from .origins import doubts_of_start, named_start
from .outcomes import Outcome, read_outcomes, read_starts
from .sources import Asked, LookedUp


class Question(NamedTuple):
    landmark: Landmark
    outcomes: list[Outcome]

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of one model's predictions."""
        return len(self.outcomes), len(self.landmark.times), len(self.landmark.end)


def read_questions(
    cohort: Cohort,
    sampling: Sampling,
    sources: Mapping[str, Asked | LookedUp],
    times: Times | None,
    s: Times,
    from_: States,
    window: Times | None,
    to: States | Sums | None,
    missing: str,
    copies: int = 1,
) -> list[Question]:
    """Read the questions, and check that so many ``copies`` of their answers will fit in memory."""
    omits = one_of("missing", missing, ("error", "omit")) == "omit"
    asked = [each for each in sources.values() if isinstance(each, Asked)]
    for each in sources.values():
        if isinstance(each, LookedUp):
            each.check_subjects(cohort)
    first_states = [each.model.tmat.states[0] for each in asked]
    named = named_start(from_, cohort, asked)
    starts = [named] if named else read_starts(from_, cohort.history.tmat.graph, first_states)
    questions, doubts, size = [], [], 0
    for landmark in read_landmarks(cohort, sampling, starts, s, times, window):
        if omits:
            lacking = [each.lacking(landmark) for each in sources.values()]
            landmark = landmark.without(np.logical_or.reduce(lacking))
        start = landmark.start
        offers = [each.offer(start) for each in sources.values()]
        outcomes = read_outcomes(to, start, offers, _has_numbered_causes(cohort, asked))
        doubts += [doubt for each in asked for doubt in each.doubts(start, outcomes)]
        if not cohort.is_long and isinstance(from_, Position):
            doubts += [doubt for each in asked for doubt in doubts_of_start(each, start, outcomes)]
        if start.are_all_states(outcomes) and ALL_STATES in dict(outcomes):
            raise MstateError(f"{ALL_STATES!r} names the total, so to= needs another name.")
        questions.append(Question(landmark, outcomes))
        size += math.prod(questions[-1].shape) * len(sources) * copies
    remedy = "Ask for fewer times, landmarks or outcomes at once" + ", or lower B" * (copies > 1)
    refuse_if_large(f"{size:,} predictions", size, f"{remedy}.")
    for message in dict.fromkeys([*doubts, *omitted_lines([each.landmark for each in questions])]):
        warn(message)
    return questions


def _has_numbered_causes(cohort: Cohort, asked: Collection[Asked]) -> bool:
    """Say whether the states after the first are causes, with numbers for names."""
    of_cause = any(getattr(each.model, "cause", None) in cohort.states for each in asked)
    return (of_cause or not cohort.is_long) and level_numbers(cohort.states[1:]) is not None


def omitted_lines(landmarks: Collection[Landmark]) -> list[str]:
    """Count those who are not scored because they lack a value, if there are any."""
    counts = [
        f"{each.n_omitted:,} of {each.n_omitted + len(each.end):,} in {each}"
        for each in landmarks
        if each.n_omitted
    ]
    return [f"Left out for a missing covariate or prediction: {'; '.join(counts)}"] * bool(counts)
