"""Reading a request for predictions: which patients, from where and when, for which times."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.aliases import PerRow, States, Sums, Times
from ..core.arrays import Bools, Floats, Ints
from ..core.errors import MstateError, refuse_if_large, warn
from ..core.tables import as_list, numbers, require
from ..core.times import is_after, read_times, refuse_past_follow_up, warn_of_days
from ..prepare.columns import read_states
from ..states.matrix import TransitionMatrix
from .cohort import Cohort
from .request import Request
from .structure import ENTRY_TIME, Structure

_CONDITIONAL = "The incidence is that of those who are still event-free then."
Number = TypeVar("Number", bound=np.number)


@dataclass(frozen=True)
class Questions:
    """A job per patient, landmark and state, in that order, each with ascending ``times``.

    A time before its landmark is set to the landmark, and is not ``wanted``.
    """

    patient: Ints
    state: Ints
    s: Floats
    entered: Floats
    times: Floats
    wanted: Bools

    def take(self, jobs: Ints | slice) -> "Questions":
        return replace(self, **{name: values[jobs] for name, values in vars(self).items()})

    @classmethod
    def read(
        cls,
        structure: Structure,
        cohort: Cohort,
        request: Request,
        every_time: Callable[[Cohort, float, float], Floats],
        is_smooth: bool = False,
    ) -> "Questions":
        n, times, window = len(cohort.labels), request.times, request.window
        if structure.cause is not None and isinstance(times, pd.Series):
            times = times.to_numpy()  # for these models, the same times for every patient
        landmarks = _times_or_column(request.s, "s", cohort)
        if structure.cause is None:
            states = _states_or_column(request.from_, cohort, structure.tmat)
        elif landmarks.any() or as_list(request.from_) != [1] or request.path is not None:
            raise MstateError(
                "A model of one cause's incidence predicts only from the start, so it takes no s=, "
                "from_= or path=. For a later landmark use mscox or landmark_model."
            )
        else:
            states = np.zeros((1, 1), dtype=np.int64)
        if window is not None and times is not None:
            raise MstateError("Give either times= or window=, which makes the times s + window.")
        last = np.array(structure.follow_up)[cohort.stratum]
        if times is None and window is None:
            grid = every_time(cohort, float(landmarks.min()), float(last.min()))[None]
        elif times is None:
            grid = np.sort(_times_or_column(window, "window", cohort))
        else:
            grid = np.sort(_times_or_column(times, "times", cohort))
        shape = (n, landmarks.shape[1], states.shape[1])
        remedy = (
            "Ask for fewer times, or in parts. For a landmark per patient, give s= a column's name."
        )
        size = float(np.prod(shape, dtype=float)) * grid.shape[1]
        refuse_if_large(f"{size:,.0f} predictions", 9 * size * structure.tmat.n_states, remedy)
        patient = np.arange(n).repeat(shape[1] * shape[2])
        s = np.broadcast_to(landmarks[:, :, None], shape).ravel()
        state = np.broadcast_to(states[:, None, :], shape).ravel()
        asked = np.broadcast_to(grid, (n, grid.shape[1]))[patient] + (
            0 if window is None else s[:, None]
        )
        wanted = ~is_after(s[:, None], asked)
        if not wanted.any():
            raise MstateError(f"Every time asked for lies before the landmark, {s.min():g}.")
        if not wanted.all() and (times is not None or window is not None):
            who = cohort.subjects.name(patient[~wanted.all(axis=1)])
            warn(f"Some times lie before the landmark for {who}. These are left out.")
        if not request.extend and (late := is_after(asked, last[patient, None]) & wanted).any():
            job = int(np.argmax(late.any(axis=1)))
            who = cohort.subjects.name(patient[late.any(axis=1)])
            refuse_past_follow_up(
                last[patient[job]], asked[job][late[job]], f" for {who}", is_smooth
            )
        if (early := is_after(cohort.since[patient], s)).any():
            raise MstateError(
                f"The path of {cohort.subjects.name(patient[early])} starts after the landmark."
            )
        _warn_before_follow_up(structure, cohort, patient, s, asked[:, -1], is_smooth)
        entry = _read_entered(structure, cohort, request.entered, patient, state, s)
        return cls(patient, state, s, entry, np.maximum(asked, s[:, None]), wanted)


def _warn_before_follow_up(
    structure: Structure, cohort: Cohort, patient: Ints, s: Floats, horizon: Floats, is_smooth: bool
) -> None:
    """Warn if over a hundredth of a prediction's span lies before anyone was observed."""
    if not structure.first_entry:
        return
    first = np.array(structure.first_entry)[cohort.stratum[patient]]
    if (early := first - s > 0.01 * (horizon - s)).any():
        span = f"from {s[early].min():g} until then"
        way = (
            f"extrapolates the hazards {span}"
            if is_smooth
            else f"takes it that nothing happens {span}, and counts that time in the first state"
        )
        warn(
            f"Nobody was observed before time {first[early].min():g}, so for "
            f"{cohort.subjects.name(patient[early])} the prediction {way}. "
            + (
                f"Give s={first[early].max():g} or later."
                if structure.cause is None
                else _CONDITIONAL
            )
        )


def _times_or_column(given: Times | str, name: str, cohort: Cohort) -> Floats:
    """Return one row that applies to every patient, or a column with a value for each."""
    if isinstance(given, str | pd.Series):
        return cohort.numbers(given, name)[:, None]
    return read_times(name, given)[None]


def _states_or_column(given: States, cohort: Cohort, tmat: TransitionMatrix) -> Ints:
    is_column = (
        isinstance(given, str) and given not in tmat.states and given in cohort.frame.columns
    )
    if is_column or isinstance(given, pd.Series):
        return read_states(cohort.per_patient(given, "from_"), tmat, cohort.subjects)[:, None]
    if not as_list(given):
        raise MstateError("from_ must name at least one state.")
    return np.array([tmat.graph.positions(given)])


def _read_entered(
    structure: Structure,
    cohort: Cohort,
    given: PerRow | None,
    patient: Ints,
    state: Ints,
    s: Floats,
) -> Floats:
    """Return when each job's state was entered, where the hazards out of it depend on that."""
    tmat, entered = structure.tmat, np.zeros(len(patient))
    if structure.is_markov:
        if given is not None:
            raise MstateError(
                "This model is Markov, so the time of entry plays no part; leave out entered=."
            )
        return entered
    for a in np.unique(state).tolist():
        names = [
            name for k in np.flatnonzero(tmat.graph.origin == a) for name in structure.entry[k]
        ]
        if tmat.graph.is_absorbing[a] or (structure.clock == "forward" and not names):
            continue
        jobs = state == a
        source = given
        if source is None:
            source = next(
                (name for name in (*names, ENTRY_TIME) if name in cohort.frame.columns), None
            )
        if source is not None:
            values = cohort.per_patient(source, "entered").iloc[patient[jobs]]
            who = cohort.subjects.take(patient[jobs])
            warn_of_days("entered", values)
            entered[jobs] = read = numbers(values, who)
            rule = f"the time, no later than the landmark, at which {tmat.states[a]!r} was entered"
            require(
                np.isfinite(read) & ~is_after(read, s[jobs]),
                values,
                rule,
                who,
                "Set it with entered=.",
            )
        elif a in tmat.graph.target and (s[jobs] != 0).any():
            raise MstateError(
                f"This model is not Markov: it needs to know when {tmat.states[a]!r} was entered. "
                "Give that time, or a column with it, as entered=."
            )
    return entered


def read_outcomes(to: States | Sums | None, structure: Structure) -> tuple[list[str], Floats]:
    """Return the names of the states or sums of states to report, and their indicators."""
    tmat, to = structure.tmat, structure.cause if to is None else to
    groups = (
        to
        if isinstance(to, Mapping)
        else {name: [name] for name in tmat.graph.names(to) or tmat.states}
    )
    readout = np.zeros((tmat.n_states, len(groups)))
    for j, members in enumerate(groups.values()):
        readout[tmat.graph.positions(members), j] = 1
    if not groups or not readout.any(axis=0).all():
        raise MstateError("to= must list at least one state under each name.")
    return [str(name) for name in groups], readout


def shared_by_patients(asked: Questions, n_patients: int) -> Questions:
    """Return the first patient's questions, with whatever differs between patients made missing."""

    def common(values: NDArray[Number], missing: float) -> NDArray[Number]:
        values = values.reshape(n_patients, -1, *values.shape[1:])
        return np.where((values == values[0]).all(axis=0), values[0], missing)

    first = asked.take(slice(len(asked.s) // n_patients))
    return Questions(
        patient=first.patient,
        state=common(asked.state, -1),
        s=common(asked.s, np.nan),
        entered=first.entered,
        times=common(asked.times, np.nan),
        wanted=first.wanted,
    )


def shared_by_both(first: Questions, second: Questions) -> Questions:
    """Return what the questions of two patients share."""
    if first.wanted.shape != second.wanted.shape or (first.wanted != second.wanted).any():
        raise MstateError("Both patients need the same times, after both landmarks. Give times=.")
    both = (
        np.concatenate(pair)
        for pair in zip(vars(first).values(), vars(second).values(), strict=True)
    )
    return shared_by_patients(Questions(*both), 2)
