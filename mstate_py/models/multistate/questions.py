"""Reading a request for predictions: which patients, from where and when, for which times."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats, Ints, offsets
from ...errors import MstateError, listing, refuse_if_large, warn
from ...formulas.design import columns_read, offset_of, require_known, strata_of
from ...prepare.columns import read_ids, read_states
from ...states.matrix import TransitionMatrix
from ...tables import Subjects, as_list, column, numbers, require, vector
from ...times import is_after, read_times
from ..patients import patient_labels, patient_rows
from .rates import ENTRY_TIME, Rates, Structure


@dataclass(frozen=True)
class Cohort:
    """Patients, coded. Patient i has the rows from ``first[i]``; row r holds up to ``until[r]``.

    ``values`` has a column per column of the design; those that follow the entry time are zero.
    """

    labels: pd.Index
    frame: pd.DataFrame
    first: Ints
    since: Floats
    until: Floats
    values: Floats
    offset: Floats
    stratum: Ints

    @property
    def subjects(self) -> Subjects:
        return Subjects(self.labels)

    @classmethod
    def read(cls, rates: Rates, patients: Any, id: Any = None, path: str | None = None) -> "Cohort":
        structure, frame = rates.structure, patient_rows(patients)
        if path is None:
            labels, first = patient_labels(frame, id), np.arange(len(frame) + 1)
            since, until = np.full(len(frame), -np.inf), np.full(len(frame), np.inf)
        else:
            frame, labels, first, since, until = _read_paths(frame, id, path)
        subjects = Subjects(labels.repeat(np.diff(first)))
        design, scope = structure.design, structure.design.scope(frame, subjects)
        fixed = {
            int(structure.column_of[j])
            for j, each in enumerate(structure.coefficients)
            if not all(structure.follows_entry(k, each.column) for k in each.transitions)
        }
        values = np.zeros((len(frame), len(design.columns)))
        values[:, sorted(fixed)] = replace(
            design, columns=tuple(design.columns[j] for j in sorted(fixed))
        ).matrix(scope)
        for j in structure.unseen:
            if (affected := values[:, structure.column_of[j]] != 0).any():
                each = structure.coefficients[j]
                where = " or ".join(structure.tmat._labels[k] for k in each.transitions)
                raise MstateError(
                    f"No fitted row of {where} has {each.column.name}, so its effect is unknown "
                    f"for {subjects.name(affected)}. Merge levels, or leave the term out of that "
                    "transition with only=."
                )
        offset = offset_of(design.offsets, scope)
        stratum = _read_strata(rates, scope, first)
        return cls(
            labels=labels,
            frame=frame,
            first=first[:-1],
            since=since[first[:-1]],
            until=until,
            values=values,
            offset=np.zeros(len(frame)) if offset is None else offset,
            stratum=stratum,
        )

    def per_patient(self, given: Any, name: str) -> pd.Series:
        """Read a column or a Series as one value per patient: that of the patient's first row."""
        return vector(given, self.frame, name).iloc[self.first]

    def numbers(self, given: Any, name: str) -> Floats:
        values = self.per_patient(given, name)
        read = numbers(values, self.subjects)
        require(np.isfinite(read), values, "finite times", self.subjects)
        return read


def _read_paths(
    frame: pd.DataFrame, id: Any, path: str
) -> tuple[pd.DataFrame, pd.Index, Ints, Floats, Floats]:
    """Sort rows by patient and by the time from which their covariates hold."""
    ids = read_ids(id if id is not None else "id" if "id" in frame.columns else 1, frame)
    (patient, labels), subjects = pd.factorize(ids), Subjects(ids)
    since = numbers(column(frame, path), subjects)
    require(np.isfinite(since), frame[path], "finite times", subjects)
    order = np.lexsort((since, patient))
    since, continues = since[order], np.append(np.diff(patient[order]) == 0, False)
    until = np.where(continues, np.roll(since, -1), np.inf)
    if (repeated := until == since).any():
        raise MstateError(f"Column {path!r} repeats a time for {subjects.name(order[repeated])}.")
    return frame.take(order), pd.Index(labels), offsets(np.bincount(patient)), since, until


def _read_strata(rates: Rates, scope: Any, first: Ints) -> Ints:
    structure = rates.structure
    require_known(structure.design.strata, scope)
    if (found := strata_of(structure.design.strata, scope)) is None:
        return np.zeros(len(first) - 1, dtype=np.int64)
    stratum = pd.Index(structure.strata).get_indexer(found.labels)[found.codes]
    if (unknown := ~np.isin(stratum, [q for _, q in rates.baselines])).any():
        raise MstateError(
            "The fitted data have no rows in the stratum "
            f"{found.labels[found.codes[unknown][0]]!r} "
            f"of {scope.subjects.name(unknown)}."
        )
    if (changes := stratum != np.repeat(stratum[first[:-1]], np.diff(first))).any():
        raise MstateError(f"The stratum changes along the path of {scope.subjects.name(changes)}.")
    return stratum[first[:-1]]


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

    def take(self, jobs: Any) -> "Questions":
        return Questions(*(values[jobs] for values in vars(self).values()))

    @classmethod
    def read(
        cls,
        rates: Rates,
        cohort: Cohort,
        times: Any,
        s: Any,
        from_: Any,
        window: Any,
        entered: Any,
        extend: bool,
    ) -> "Questions":
        structure, n = rates.structure, len(cohort.labels)
        landmarks = _times_or_column(s, "s", cohort)
        states = _states_or_column(from_, cohort, structure.tmat)
        if window is not None and times is not None:
            raise MstateError("Give either times= or window=, which makes the times s + window.")
        last = np.array(structure.follow_up)[cohort.stratum]
        if times is None and window is None:
            grid = _every_time(rates, cohort, float(landmarks.min()), float(last.min()))[None]
        else:
            grid = np.sort(
                _times_or_column(
                    window if times is None else times,
                    "window" if times is None else "times",
                    cohort,
                )
            )
        shape = (n, landmarks.shape[1], states.shape[1])
        remedy = (
            "Ask for fewer times, or in parts. For a landmark per patient, give s= a column's name."
        )
        size = float(np.prod(shape, dtype=float)) * grid.shape[1]
        refuse_if_large(f"{size:,.0f} predictions", 9 * size * structure.tmat.n_states, remedy)
        patient, s, state = (
            np.broadcast_to(values, shape).ravel()
            for values in (np.arange(n)[:, None, None], landmarks[:, :, None], states[:, None, :])
        )
        asked = np.broadcast_to(grid, (n, grid.shape[1]))[patient] + (
            0 if window is None else s[:, None]
        )
        wanted = ~is_after(s[:, None], asked)
        if not wanted.any():
            raise MstateError(f"Every time asked for lies before the landmark, {s.min():g}.")
        if not wanted.all() and (times is not None or window is not None):
            who = cohort.subjects.name(patient[~wanted.all(axis=1)])
            warn(f"Some times lie before the landmark for {who}. These are left out.")
        if not extend and (late := is_after(asked, last[patient, None]) & wanted).any():
            job = int(np.argmax(late.any(axis=1)))
            raise MstateError(
                f"Follow-up ends at {last[patient[job]]:g}, so there is no prediction at "
                f"{listing(asked[job][late[job]])} for "
                f"{cohort.subjects.name(patient[late.any(axis=1)])}. "
                "Pass extend=True to go on as if no later hazard exists."
            )
        if (early := is_after(cohort.since[patient], s)).any():
            raise MstateError(
                f"The path of {cohort.subjects.name(patient[early])} starts after the landmark."
            )
        entry = _read_entered(structure, cohort, entered, patient, state, s)
        return cls(patient, state, s, entry, np.maximum(asked, s[:, None]), wanted)


def _times_or_column(given: Any, name: str, cohort: Cohort) -> Floats:
    """Return one row that applies to every patient, or a column with a value for each."""
    if isinstance(given, str | pd.Series):
        return cohort.numbers(given, name)[:, None]
    return read_times(name, given)[None]


def _states_or_column(given: Any, cohort: Cohort, tmat: TransitionMatrix) -> Ints:
    is_column = (
        isinstance(given, str) and given not in tmat.states and given in cohort.frame.columns
    )
    if is_column or isinstance(given, pd.Series):
        return read_states(cohort.per_patient(given, "from_"), tmat, cohort.subjects)[:, None]
    if not as_list(given):
        raise MstateError("from_ must name at least one state.")
    return np.array([[tmat._state(state) for state in as_list(given)]])


def _every_time(rates: Rates, cohort: Cohort, first: float, last: float) -> Floats:
    """Return the times at which a prediction can change; for a reset clock, an even grid."""
    if not rates.structure.is_markov:
        return np.linspace(first, max(last, first), 101)
    strata = set(cohort.stratum.tolist())
    times = np.concatenate([b.time for (_, q), b in rates.baselines.items() if q in strata])
    return np.unique(
        np.concatenate([[first, max(last, first)], times[is_after(times, first) & (times < last)]])
    )


def _read_entered(
    structure: Structure, cohort: Cohort, given: Any, patient: Ints, state: Ints, s: Floats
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
        names = [name for k in np.flatnonzero(tmat._origin == a) for name in structure.entry[k]]
        if tmat._is_absorbing[a] or (structure.clock == "forward" and not names):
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
            entered[jobs] = read = numbers(values, who)
            rule = f"the time, no later than the landmark, at which {tmat.states[a]!r} was entered"
            require(
                np.isfinite(read) & ~is_after(read, s[jobs]),
                values,
                rule,
                who,
                "Set it with entered=.",
            )
        elif a in tmat._target and (s[jobs] != 0).any():
            raise MstateError(
                f"This model is not Markov: it needs to know when {tmat.states[a]!r} was entered. "
                "Give that time, or a column with it, as entered=."
            )
    return entered


def read_outcomes(to: Any, tmat: TransitionMatrix) -> tuple[list[str], Floats]:
    """Return the names of the states or sums of states to report, and their indicators."""
    groups = (
        to if isinstance(to, Mapping) else {name: [name] for name in tmat._names(to) or tmat.states}
    )
    readout = np.zeros((tmat.n_states, len(groups)))
    for j, members in enumerate(groups.values()):
        readout[[tmat._state(state) for state in as_list(members)], j] = 1
    if not groups or not readout.any(axis=0).all():
        raise MstateError("to= must list at least one state under each name.")
    return [str(name) for name in groups], readout


def covariates_of(structure: Structure) -> list[str]:
    """List the data columns that the model reads."""
    return columns_read((*structure.design.expressions, *structure.design.strata))
