"""Reading what is to be scored: from which landmarks, and which outcomes from each."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from ..core.aliases import States, Sums, Times
from ..core.errors import MstateError, refuse_if_large
from .cohort import Cohort
from .landmark import Landmark, Sampling, read_landmarks
from .measures import ALL_STATES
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
    copies: int = 1,
) -> list[Question]:
    """Read the questions, and check that so many ``copies`` of their answers will fit in memory."""
    first_states = [
        each.model.tmat.states[0] for each in sources.values() if isinstance(each, Asked)
    ]
    starts = read_starts(from_, cohort.history.tmat.graph, first_states)
    questions, size = [], 0
    for landmark in read_landmarks(cohort, sampling, starts, s, times, window):
        start = landmark.start
        outcomes = read_outcomes(to, start, [each.offer(start) for each in sources.values()])
        if start.are_all_states(outcomes) and ALL_STATES in dict(outcomes):
            raise MstateError(f"{ALL_STATES!r} names the total, so to= needs another name.")
        questions.append(Question(landmark, outcomes))
        size += math.prod(questions[-1].shape) * len(sources) * copies
    remedy = "Ask for fewer times, landmarks or outcomes at once" + ", or lower B" * (copies > 1)
    refuse_if_large(f"{size:,} predictions", size, f"{remedy}.")
    return questions
