"""The landmark data sets of a model, and which of them answers a question."""

from dataclasses import dataclass

import numpy as np

from ...core.aliases import States, Times
from ...core.arrays import Floats, Ints
from ...core.errors import MstateError, listing, one_of
from ...core.times import is_after, read_time, read_times
from ...states.graph import Graph

LANDMARK = "LM"
"""What a formula calls the landmark."""


@dataclass(frozen=True)
class Sets:
    """A data set for each landmark and each of the ``states`` at it, followed for a ``window``.

    Each has its own baselines, unless ``is_smooth``: then the landmarks of a state share them.
    """

    landmarks: tuple[float, ...]
    window: float
    states: tuple[int, ...]
    is_smooth: bool

    @classmethod
    def read(
        cls, landmarks: Times, window: float, from_: States, baseline: str, graph: Graph
    ) -> "Sets":
        is_smooth = one_of("baseline", baseline, ("stratified", "smooth")) == "smooth"
        times, window = np.sort(read_times("landmarks", landmarks)), read_time("window", window)
        if window <= 0:
            raise MstateError(f"window must be above 0, not {window:g}.")
        if (repeated := ~is_after(times[1:], times[:-1])).any():
            raise MstateError(f"landmarks repeats {listing(times[1:][repeated])}.")
        if is_smooth and (apart := is_after(times[1:], times[:-1] + window)).any():
            raise MstateError(
                f"The window of {window:g} ends before the landmark {times[1:][apart][0]:g}, so a "
                "smooth baseline would have a hole. Add landmarks, or use baseline='stratified'."
            )
        return cls(tuple(times.tolist()), window, starting_states(from_, graph), is_smooth)

    @property
    def n_baselines(self) -> int:
        """How many baselines a transition has in each of the formula's strata."""
        return len(self.states) * (1 if self.is_smooth else len(self.landmarks))

    def baseline_of(self, s: Floats, state: Ints, graph: Graph) -> Ints:
        """Number the baseline for each landmark and state. Refuses those that were not fitted."""
        place = np.full(len(graph.states), -1)
        place[list(self.states)] = np.arange(len(self.states))
        if (unknown := place[state] < 0).any():
            raise MstateError(
                f"The model was fitted from {listing(graph.states[a] for a in self.states)}, so it "
                f"cannot predict from {graph.states[state[unknown][0]]!r}. Fit it with that state "
                "in from_=."
            )
        return self._landmark_of(s) * len(self.states) + place[state]

    def _landmark_of(self, s: Floats) -> Ints:
        times = np.array(self.landmarks)
        if self.is_smooth:
            if (outside := is_after(times[0], s) | is_after(s, times[-1])).any():
                raise MstateError(
                    f"The landmarks run from {times[0]:g} to {times[-1]:g}, so there is no "
                    f"prediction from s={listing(np.unique(s[outside]))}. Fit more landmarks."
                )
            return np.zeros(len(s), dtype=np.int64)
        nearest = np.searchsorted((times[1:] + times[:-1]) / 2, s)
        if (between := is_after(s, times[nearest]) | is_after(times[nearest], s)).any():
            raise MstateError(
                f"The model was fitted at the landmarks {listing(times, 12)}, so there is no "
                f"prediction from s={listing(np.unique(s[between]))}. Add that landmark, or fit "
                "with baseline='smooth' to predict between landmarks."
            )
        return nearest


def starting_states(from_: States, graph: Graph) -> tuple[int, ...]:
    """Read the states that subjects may be in at a landmark."""
    states = tuple(graph.states.index(name) for name in graph.names(from_) or ())
    if not states:
        raise MstateError("from_ must name at least one state.")
    if final := [graph.states[a] for a in states if graph.is_absorbing[a]]:
        raise MstateError(f"Nobody leaves {listing(final)}, so leave it out of from_.")
    return states
