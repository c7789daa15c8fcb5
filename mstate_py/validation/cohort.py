"""The cohort in which predictions are scored: who is where when, and what was known of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..compute.orders import opens_run, stable_order
from ..core.aliases import Data, Level, PerRow
from ..core.arrays import Bools, Floats, Ints
from ..core.errors import MstateError, warn
from ..core.tables import Subjects, frame_with_rows
from ..core.times import is_after
from ..prediction.structure import ENTRY_TIME
from ..prepare.columns import id_order
from ..prepare.history import History, Stays, read_history
from ..prepare.landmarks import under_way
from ..states.matrix import CENSORED, Trans
from ..states.msdata import tmat_or_none
from .plain import read_plain

_OF_THE_FUTURE = ("to", "trans", "Tstop", "time", "status")


@dataclass(frozen=True)
class Cohort:
    """A table, and the history that its rows tell. Subjects count from 0, in order of id.

    ``counts_zero`` says that follow-up starts before any event at time 0. ``id`` names the
    subjects; without it they are known only by the table's index.
    """

    data: pd.DataFrame
    history: History
    is_long: bool
    counts_zero: bool = False
    id: PerRow | None = "id"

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
            history, counts_zero, id = read_plain(frame, models, response, cencode, id)
            return cls(frame, history, False, counts_zero, id)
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
