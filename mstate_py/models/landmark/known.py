"""Covariates as last measured at a landmark."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...compute.orders import opens_run
from ...core.arrays import Ints
from ...core.errors import MstateError, listing
from ...core.tables import Subjects, column
from ...core.times import is_after
from ...prediction.structure import ENTRY_TIME
from ...prepare.history import History
from ...states.msdata import LONG_COLUMNS


class Measurements:
    """Some columns of long data, each carried forward over the rows in which it is missing.

    ``Tentry`` is the time at which the state at the landmark was entered.
    """

    def __init__(self, history: History, names: Iterable[str]) -> None:
        names = [name for name in names if name != "id"]
        if refused := [name for name in names if name in LONG_COLUMNS]:
            raise MstateError(
                f"{listing(refused)} describes a row of long data, not a patient at the landmark."
            )
        self._history, self._order = history, history.in_order(np.arange(len(history.data)))
        self._subject = history.in_order(history.subject)
        self._columns = {
            name: pd.Series(history.entry) if name == ENTRY_TIME else column(history.data, name)
            for name in names
        }
        self._latest = {name: self._last_known(values) for name, values in self._columns.items()}

    def _last_known(self, values: pd.Series) -> Ints:
        """Return, in order of subject and time, the latest row with a value, or else the first."""
        counts = values.notna().to_numpy()[self._order] | opens_run(self._subject)
        return self._order[np.maximum.accumulate(np.where(counts, np.arange(len(counts)), 0))]

    def at(self, s: float, subjects: Ints) -> pd.DataFrame:
        """Return the id and the values at s of each of some subjects who are under observation."""
        history = self._history
        now = ~is_after(history.start, s) & is_after(history.stop, s)
        places = np.flatnonzero(history.in_order(now & np.isin(history.subject, subjects)))
        # A subject has a row for each way out of their state. The last has seen all values.
        last = places[np.roll(opens_run(self._subject[places]), -1)]
        own = pd.Index(self._subject[last])
        self._require_one_value(s, places)
        chosen = last[own.get_indexer(subjects)]
        known = {"id": history.data["id"].iloc[self._order[chosen]]}
        for name, values in self._columns.items():
            known[name] = values.iloc[self._latest[name][chosen]]
        return pd.DataFrame({name: each.reset_index(drop=True) for name, each in known.items()})

    def _require_one_value(self, s: float, places: Ints) -> None:
        for name, values in self._columns.items():
            codes = pd.factorize(values.iloc[self._order[places]])[0]
            given, codes = places[codes >= 0], codes[codes >= 0]
            if (differs := opens_run(codes) & ~opens_run(self._subject[given])).any():
                who = Subjects.of(self._history.data).name(self._order[given[differs]])
                raise MstateError(
                    f"Column {name!r} differs between transitions at time {s:g} for {who}, so it "
                    "has no one value at the landmark. Use the column that it was expanded from."
                )
