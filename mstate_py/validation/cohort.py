"""The cohort in which predictions are scored: who is where when, and what was known of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..compute.orders import opens_run, stable_order
from ..core.aliases import Data, Level, PerRow
from ..core.arrays import Bools, Floats, Ints
from ..core.errors import MstateError, listing, warn
from ..core.tables import Subjects, frame_with_rows, level_numbers
from ..core.times import is_after
from ..curves.causes import Causes, check_censoring_level
from ..formulas.sample import Sample
from ..formulas.values import as_factor
from ..models.cox.model import STATES
from ..prediction.patients import patient_labels
from ..prediction.structure import ENTRY_TIME
from ..prepare.columns import id_order, read_ids
from ..prepare.history import History, Stays, read_history
from ..prepare.landmarks import under_way
from ..prepare.stays import check_stays
from ..states.matrix import CENSORED, Trans, TransitionMatrix, trans_comprisk
from ..states.msdata import tmat_or_none

_OF_THE_FUTURE = ("to", "trans", "Tstop", "time", "status")


@dataclass(frozen=True)
class Cohort:
    """A table, and the history that its rows tell. Subjects count from 0, in order of id.

    ``counts_zero`` says that follow-up starts before any event at time 0.
    """

    data: pd.DataFrame
    history: History
    is_long: bool
    counts_zero: bool = False

    @classmethod
    def read(
        cls,
        data: Data,
        models: Sequence[object],
        trans: Trans | None,
        response: str | None,
        cencode: Level | None,
        id: PerRow | None,
    ) -> "Cohort":
        """Read long data, or a plain table with the ``response`` given or that of the models."""
        frame = frame_with_rows(data)
        has_layout = {"id", "from", "to", "Tstart", "Tstop", "status"} <= set(frame.columns)
        if trans is None and (response is not None or not (has_layout or tmat_or_none(frame))):
            has_causes = any(hasattr(model, "cause") for model in models)
            response = _response_of(models) if response is None else response
            return _read_plain(frame, response, has_causes, cencode, id)
        for name, value in {"response": response, "cencode": cencode, "id": id}.items():
            if value is not None:
                raise MstateError(f"{name}= is for a plain table. With long data, leave it out.")
        return cls(frame, read_history(frame, trans), is_long=True)

    @property
    def states(self) -> tuple[str, ...]:
        return self.history.tmat.states

    @cached_property
    def subject(self) -> Ints:
        """Whose each row is."""
        return pd.factorize(id_order(self.history.data["id"]), sort=True)[0]

    @cached_property
    def _of_stay(self) -> Ints:
        return self.subject[self.history.first_rows]

    @cached_property
    def last(self) -> Stays:
        """Each subject's last stay."""
        stays = np.flatnonzero(np.roll(self.history.stays.is_first, -1))
        return self.history.stays.take(stays[stable_order(self._of_stay[stays])])

    @cached_property
    def final_state(self) -> Ints:
        return np.where(self.last.to == CENSORED, self.last.state, self.last.to)

    def states_at(self, time: float) -> Ints:
        """Return each subject's state at a time, or else that in which they were last seen."""
        state, now = self.final_state.copy(), under_way(self.history.stays, time)
        state[self._of_stay[now]] = self.history.stays.state[now]
        return state

    def rows_at(self, s: float, state: int) -> Ints:
        """Return the rows in force just after s of those in a state, in order of subject."""
        history = self.history
        in_force = ~is_after(history.start, s) & is_after(history.stop, s)
        if self.counts_zero and s == 0:
            in_force[:] = True
        rows = np.flatnonzero(in_force & (history.origin == state))
        return rows[stable_order(self.subject[rows])]

    def ids(self, rows: Ints) -> pd.Index:
        return pd.Index(self.history.data["id"].take(rows))

    def covariates(self, rows: Ints) -> pd.DataFrame:
        """Return a row per subject from some rows in force, without what only the future tells.

        A column that differs between a subject's transitions has no single value, and is left out.
        """
        opens, frame = opens_run(self.subject[rows]), pd.DataFrame(self.data)
        if not self.is_long:
            return frame.take(rows)
        names = [name for name in frame.columns if name not in _OF_THE_FUTURE]
        names = [name for name in names if _is_constant(frame[name].take(rows), opens)]
        entry = {ENTRY_TIME: self.history.entry[rows[opens]]}
        return frame[names].take(rows[opens]).assign(**entry)

    def warn_of_late_entry(self, landmarks: Floats) -> None:
        stays, s = self.history.stays, float(landmarks.min())
        if (late := stays.is_first & is_after(stays.start, s)).any():
            who = Subjects.of(self.history.data).name(self.history.first_rows[late])
            warn(
                f"Follow-up starts after the landmark {s:g} for {who}. Subjects are scored only "
                "from the landmarks at which they are under observation."
            )


def _is_constant(values: pd.Series, opens: Bools) -> bool:
    """Say whether a column is the same in all the rows of each subject."""
    if opens.all():
        return True
    try:
        codes = pd.factorize(values)[0]
    except TypeError:  # it holds lists or the like, which no model reads
        return False
    return not (opens_run(codes) & ~opens).any()


def _response_of(models: Sequence[object]) -> str:
    """Return the left side that the models' formulas share."""
    sides = [str(getattr(model, "formula", "")).partition("~")[0].strip() for model in models]
    found = {side.replace(" ", ""): side for side in sides if side.startswith("Surv")}
    if len(found) > 1:
        raise MstateError(
            f"The models have different responses, {listing(found.values())}. "
            "Say with response= which one the data are to be read by."
        )
    if not found:
        raise MstateError(
            "data must be long data, as from msprep. For a plain table, name its outcome, as in "
            "response='Surv(time, status)'."
        )
    return found.popitem()[1]


def _read_plain(
    frame: pd.DataFrame, response: str, has_causes: bool, cencode: Level | None, id: PerRow | None
) -> Cohort:
    if not isinstance(response, str) or not response.lstrip().startswith("Surv"):
        raise MstateError(
            f"response must be a text such as 'Surv(time, status)', not {response!r}."
        )
    sample = Sample(response.partition("~")[0] + "~ 1", frame)
    if not sample.used.all():
        raise MstateError(
            f"{response} is missing for {sample.scope.subjects.name(~sample.used)}. "
            "Fill it in, or leave these rows out."
        )
    to, states = _read_status(sample, has_causes, cencode)
    stop = sample.grid[sample.stop]
    start = np.zeros(len(frame)) if sample.start is None else sample.grid[sample.start]
    ids = _plain_ids(frame, id, has_spans=sample.start is not None)
    stays = Stays(np.arange(len(frame)), np.zeros(len(frame), dtype=np.int64), to, start, stop)
    tmat = trans_comprisk(len(states) - 1, states)
    history = (_single_stays if ids.is_unique else check_stays)(stays, ids, tmat)
    return Cohort(frame, history, is_long=False, counts_zero=sample.start is None)


def _single_stays(stays: Stays, ids: pd.Series, tmat: TransitionMatrix) -> History:
    """Return the history of subjects with one stay each, which can break no rule."""
    return History(
        data=pd.DataFrame({"id": ids.array}),
        tmat=tmat,
        subject=stays.subject,
        origin=stays.state,
        transition=np.maximum(stays.to - 1, 0),
        start=stays.start,
        stop=stays.stop,
        event=stays.to != CENSORED,
        order=None,
        opens=np.ones(len(ids), dtype=bool),
        broken=np.zeros(len(ids), dtype=np.int8),
    )


def _plain_ids(frame: pd.DataFrame, id: PerRow | None, has_spans: bool) -> pd.Series:
    """Name the subjects as ``predict`` does. Only (start, stop] rows can share one."""
    if id is not None or (has_spans and "id" in frame.columns):
        return read_ids("id" if id is None else id, frame)
    if "id" in frame.columns and not frame["id"].is_unique:
        warn(
            "The column 'id' repeats, but each row is scored as a subject of its own. "
            "Pass cluster='id' if rows with one id belong together."
        )
    return pd.Series(patient_labels(frame, None))


def _read_status(
    sample: Sample, has_causes: bool, cencode: Level | None
) -> tuple[Ints, Sequence[str]]:
    """Return the state that each row enters, and the states' names."""
    status = as_factor(sample.status)
    values = level_numbers(status.levels)
    is_indicator = values is not None and (set(values) <= {0, 1} or set(values) <= {1, 2})
    if is_indicator and cencode is None and not (has_causes or sample.has_states):
        return np.where(sample.read_events(), 1, CENSORED), STATES
    if cencode is None and values is None:
        check_censoring_level(status)
        cencode = status.labels[0]
    elif cencode is None and status.find(0) < 0:
        warn(
            "The status never holds 0, so nobody is taken to be censored. "
            "Give the code for censoring as cencode=, which is 0 if that is right."
        )
    causes = Causes.read(sample, 0 if cencode is None else cencode)
    start = "(start)" if STATES[0] in causes.labels else STATES[0]
    return causes.states, [start, *causes.labels]
