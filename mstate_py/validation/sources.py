"""Where predictions come from: a model that is asked, or a table in which they are looked up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from ..core.aliases import Data, OtherTable
from ..core.arrays import Bools, Floats, Ints
from ..core.errors import MstateError, listing, warn
from ..core.tables import Subjects, column, column_numbers, frame_with_rows, level_name, require
from ..core.times import is_after
from ..formulas.design import columns_read
from ..models.cox.model import STATES
from ..prediction.predictor import Predictor
from ..states.graph import Position
from .cohort import Cohort
from .landmark import Landmark
from .outcomes import Offer, Outcome, Start

Model = TypeVar("Model")
NULL = "no covariates"
_ROUNDING = 1e-9
_OMIT = " To score only those who have a value at the landmark, pass missing='omit'."
_WHAT_SUBJECT_HOLDS = (
    "Its column 'subject' must hold the ids of the data. predict puts the row index there, unless "
    "it finds a column 'id' or is given id=."
)


def by_name(given: Model | Mapping[str, Model], argument: str) -> dict[str, Model]:
    """Read one model, or a dict of them."""
    if not isinstance(given, Mapping):
        return {"model": given}
    named = {str(name): each for name, each in given.items()}
    if not named or len(named) < len(given) or NULL in named:
        raise MstateError(f"A dict as {argument} needs distinct names, other than {NULL!r}.")
    return named


def label_of(name: str) -> str:
    """Name a model at the start of a sentence."""
    return "The model" if name == "model" else f"The model {name!r}"


def _own_start(label: str, states: Sequence[str], start: Start, has_one_event: bool) -> str:
    """Find the cohort's starting state among a model's, whose first may have any name."""
    for name in (start.stands_for, start.name):
        if name is not None and name in states:
            return name
    is_first = start.state == 0 and start.stands_for is None
    if states[0] not in start.graph.states and (is_first or has_one_event):
        return states[0]
    wanted = start.stands_for or start.name
    raise MstateError(f"{label} predicts from {listing(states, 12)}, but not from {wanted!r}.")


@dataclass(frozen=True)
class Asked:
    """A fitted model, with the options of its ``predict``."""

    label: str
    model: Predictor
    extend: bool
    paths: int
    n_jobs: int | None

    def _start(self, start: Start) -> int:
        states = self.model.tmat.states
        return states.index(_own_start(self.label, states, start, len(states) == 2))

    @property
    def transient(self) -> list[str]:
        """The model's states that can be left."""
        graph = self.model.tmat.graph
        return [graph.states[state] for state in np.flatnonzero(~graph.is_absorbing)]

    def origin(self, start: Start) -> str:
        """Name the model's state from which it predicts."""
        return self.model.tmat.states[self._start(start)]

    def offer(self, start: Start) -> Offer:
        graph = self.model.tmat.graph
        own = Start(graph, self._start(start))
        if len(graph.moves) == 1 and len(graph.states) == 2:
            return Offer(self.label, graph.states, graph.states[graph.target[0]], own.name)
        if (cause := self.model.inner.rates.structure.cause) is not None:
            return Offer(self.label, [cause], cause)
        return Offer(self.label, graph.states, possible=own.possible)

    def doubts(self, start: Start, outcomes: Sequence[Outcome]) -> list[str]:
        """Name the outcomes that mean one thing to the model's matrix and another to the data's."""
        own = Start(self.model.tmat.graph, self._start(start))
        sums, found = self.offer(start).sums(outcomes, start), []
        for outcome in outcomes:
            sides = [("model", own, sums[outcome.name]), ("data", start, start.states_of(outcome))]
            for (free, one, members), (bound, other, theirs) in (sides, sides[::-1]):
                crossing = one.crossing(members)
                states = [name for name in crossing if name in other.absorbing]
                if set(crossing) & set(members) and not set(other.crossing(theirs)) & set(theirs):
                    states = states or [outcome.name]
                found += [
                    f"{self.label} and the data disagree: {name!r} is absorbing in the {bound}, "
                    f"but can be left in the {free}. Having entered it is not the same as being "
                    "in it, so the scores compare different outcomes. Prepare the data with the "
                    "model's transitions, or score a sum of states that means the same in both."
                    for name in states
                ]
        return found

    def lacking(self, landmark: Landmark) -> Bools:
        """Mark those at a landmark for whom a term of the model is missing."""
        design, patients = self.model.inner.rates.structure.design, landmark.covariates
        scope, found = design.scope(patients), np.zeros(len(patients), dtype=bool)
        for expression in (*design.expressions, *design.strata):
            names = columns_read([expression])
            known = [name for name in names if name in patients.columns]
            is_missing = patients[known].isna().any(axis=1).to_numpy()
            if not is_missing.any():
                continue
            # A term such as is.na(x) has a value all the same.
            own = scope.missing(expression) if known == names else is_missing
            found |= False if own is None else own & is_missing
        return found

    def predict(
        self, landmark: Landmark, outcomes: Sequence[Outcome], among: Ints | slice = slice(None)
    ) -> Floats:
        """Return outcomes × times × subjects, for all those at a landmark or some of them."""
        sums = self.offer(landmark.start).sums(outcomes, landmark.start)
        ids, patients = landmark.ids[among], landmark.covariates.iloc[among]
        try:
            table = self.model.predict(
                patients,
                landmark.times,
                landmark.s,
                Position(self._start(landmark.start) + 1),
                to=sums,
                id=pd.Series(ids, patients.index),
                variance=False,
                extend=self.extend,
                M=self.paths,
                n_jobs=self.n_jobs,
            )
        except MstateError as error:
            gone = landmark.cohort.data.columns.difference(patients.columns, sort=False)
            hint = "".join(
                f" The column {name!r} has no one value that is known at the landmark."
                for name in gone
                if f"column {name!r}" in str(error)
            )
            hint += _OMIT * (" is missing for " in str(error))
            raise MstateError(
                f"{self.label} cannot predict for those in {landmark}. {error}{hint}"
            ) from None
        values = table["probability"].to_numpy().reshape(len(ids), len(sums), len(landmark.times))
        if (unknown := np.isnan(values).any(axis=(1, 2))).any():
            raise MstateError(f"{self.label} has no prediction for {Subjects(ids).name(unknown)}.")
        return np.ascontiguousarray(values.clip(0, 1).transpose(1, 2, 0))


@dataclass(frozen=True)
class LookedUp:
    """A table with the columns of ``predict``. It may lack a lone from or to, and an s of 0."""

    label: str
    table: pd.DataFrame

    def check_subjects(self, cohort: Cohort) -> None:
        """Make sure that the table and the cohort can be taken to name people in the same way."""
        if cohort.id is None:
            raise MstateError(
                f"{self.label} is a table, and the data have no column 'id' that tells who its "
                "subjects are. Name the column that 'subject' holds, as in id='patient'. If it "
                "holds the data's row index, pass id=data.index."
            )
        given = pd.Index(self._subjects.labels).unique()
        if not (is_other := ~given.isin(cohort.history.data["id"])).any():
            return
        problem = (
            f"{self.label} has predictions for {Subjects(given).name(is_other)} who are not in "
            f"the data, so the others may be matched to the wrong people. {_WHAT_SUBJECT_HOLDS} "
            "If the ids are right, keep only the table's rows for those in the data."
        )
        are_row_numbers = given.isin(range(len(given))).all()
        if are_row_numbers and 0 in given[is_other]:
            raise MstateError(problem)
        warn(problem)

    def _names(self, *columns: str) -> tuple[Ints, list[str]]:
        """Return the codes and the names of the states in the first of some columns to exist."""
        for name in columns:
            if name in self.table.columns:
                codes, levels = pd.factorize(self.table[name])
                require(codes >= 0, self.table[name], "states", self._subjects)
                return codes, [level_name(level) for level in levels]
        return np.zeros(len(self.table), dtype=np.int8), []

    @cached_property
    def _subjects(self) -> Subjects:
        return Subjects(column(self.table, "subject"))

    @cached_property
    def _to(self) -> tuple[Ints, list[str]]:
        codes, names = self._names("to", "state")
        return codes, names or [STATES[1]]

    def offer(self, start: Start) -> Offer:
        names = self._to[1]
        if set(names) == set(STATES):
            return Offer(self.label, names, STATES[1], STATES[0])
        if names == [STATES[0]] or len(names) > 1:
            return Offer(self.label, names)
        # Only an incidence has a nameless event. Any other name may be a sum, such as 'alive'.
        is_event = names == [STATES[1]] or "to" not in self.table.columns
        return Offer(self.label, names, names[0] if is_event else None)

    def _is_at(self, name: str, time: float) -> Bools:
        times = column_numbers(self.table, name, self._subjects)
        return np.isfinite(times) & ~is_after(times, time) & ~is_after(time, times)

    def _rows_from(self, landmark: Landmark) -> Bools:
        codes, names = self._names("from")
        rows = np.ones(len(self.table), dtype=bool)
        if names:
            own = _own_start(self.label, names, landmark.start, names == [STATES[0]])
            rows = codes == names.index(own)
        if "s" in self.table.columns:
            return rows & self._is_at("s", landmark.s)
        if landmark.s != 0:
            raise MstateError(
                f"{self.label} needs a column 's' with each prediction's landmark. Without it the "
                f"predictions are from time 0, and cannot be scored from s={landmark.s:g}."
            )
        return rows

    def lacking(self, landmark: Landmark) -> Bools:
        """Mark those at a landmark who have no prediction from it."""
        rows = self._rows_from(landmark) & self.table["probability"].notna().to_numpy()
        return ~landmark.ids.isin(self.table["subject"][rows])

    def predict(self, landmark: Landmark, outcomes: Sequence[Outcome]) -> Floats:
        """Return outcomes × times × subjects."""
        sums = self.offer(landmark.start).sums(outcomes, landmark.start)
        (codes, names), subjects = self._to, Subjects(landmark.ids)
        given = column_numbers(self.table, "probability", self._subjects)
        valid = ~((given < -_ROUNDING) | (given > 1 + _ROUNDING))
        require(valid, self.table["probability"], "numbers from 0 to 1", self._subjects)
        place = landmark.ids.get_indexer(self.table["subject"])
        rows = self._rows_from(landmark) & (place >= 0) & ~np.isnan(given)
        values = np.zeros((len(sums), len(landmark.times), len(landmark.ids)))
        for j, time in enumerate(landmark.times):
            then = rows & self._is_at("time", time)
            for k, members in enumerate(sums.values()):
                for name in dict.fromkeys(members):
                    own = np.flatnonzero(then & (codes == names.index(name)))
                    copies = np.bincount(place[own], minlength=len(landmark.ids))
                    for wrong, what in ((copies == 0, "no"), (copies > 1, "more than one")):
                        if wrong.any():
                            raise MstateError(
                                f"{self.label} has {what} prediction of {name!r} at time {time:g}, "
                                f"from {landmark}, for {subjects.name(wrong)}. "
                                f"{_WHAT_SUBJECT_HOLDS}{_OMIT * (what == 'no')}"
                            )
                    values[k, j, place[own]] += given[own]
        return values.clip(0, 1)


def source_of(
    name: str,
    given: Predictor | Data,
    extend: bool,
    paths: int,
    n_jobs: int | None,
) -> Asked | LookedUp:
    if isinstance(given, Predictor):
        return Asked(label_of(name), given, extend, paths, n_jobs)
    if not isinstance(given, pd.DataFrame | Mapping | OtherTable):
        raise MstateError(
            "model must be a fit that predicts, a table of predictions or a dict of these, "
            f"not a {type(given).__name__}."
        )
    table = pd.DataFrame(frame_with_rows(given, "model"))
    if lacking := [each for each in ("subject", "time", "probability") if each not in table]:
        raise MstateError(f"A table of predictions as model needs the columns {listing(lacking)}.")
    return LookedUp(label_of(name), table)
