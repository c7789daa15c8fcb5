"""Dividing a cohort's subjects into folds, and drawing bootstrap samples of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..compute.orders import order_within
from ..compute.seeds import stream
from ..core.aliases import PerRow
from ..core.arrays import Ints, offsets, ranges
from ..core.errors import MstateError, count, whole_number
from ..core.tables import Subjects, factor_codes, level_name, require, vector
from ..states.msdata import with_tmat
from .cohort import Cohort

MOST_FOLDS = 10_000


def _by_subject(cohort: Cohort, values: pd.Series, what: str) -> tuple[Ints, list[str]]:
    """Return a code for each subject's one value of a column, and the values that occur."""
    (codes, levels), who = factor_codes(values), Subjects.of(cohort.history.data)
    require(codes >= 0, values, f"each subject's {what}", who)
    own = np.zeros(len(cohort.final_state), dtype=np.int64)
    own[cohort.subject] = codes
    if (changes := own[cohort.subject] != codes).any():
        raise MstateError(
            f"A subject must have one {what}, but it changes for {who.name(changes)}."
        )
    used, own = np.unique(own, return_inverse=True)
    return own, [level_name(levels[code]) for code in used]


@dataclass(frozen=True)
class Splits:
    """The ``unit`` with which each subject is drawn, numbered in a way that no order of rows moves.

    ``rows`` lists the table's rows by subject and time. ``id`` names the column of ids, if any.
    """

    cohort: Cohort
    unit: Ints
    rows: Ints
    id: str | None
    entropy: int

    @classmethod
    def of(cls, cohort: Cohort, cluster: pd.Series | None, entropy: int) -> "Splits":
        history, id = cohort.history, cohort.id
        name = id if isinstance(id, str) else "id" if "id" in cohort.data.columns else None
        unit = np.arange(len(cohort.final_state))
        if cluster is not None:
            unit = _by_subject(cohort, cluster, "cluster")[0]
        elif id is None:
            # Subjects without ids are told apart by what their rows hold.
            content = pd.util.hash_pandas_object(cohort.data, index=False).to_numpy()
            unit[cohort.subject[np.argsort(content, kind="stable")]] = np.arange(len(unit))
        keys = (cohort.subject, history.start, history.stop, history.transition)
        return cls(cohort, unit, order_within(unit[cohort.subject], *keys), name, entropy)

    @property
    def n_units(self) -> int:
        return int(self.unit.max()) + 1

    def folds(self, given: int | PerRow) -> tuple[Ints, list[str]]:
        """Return each subject's fold, and the folds' names."""
        if not isinstance(given, str) and not np.iterable(given):
            n_folds = whole_number("folds", given, 2)
            if n_folds > self.n_units:
                raise MstateError(
                    f"folds={n_folds:,} is more than the {self.n_units:,} subjects or clusters."
                )
            fold, names = self._deal(n_folds), [str(k + 1) for k in range(n_folds)]
        else:
            fold, names = _by_subject(self.cohort, vector(given, self.cohort.data, "folds"), "fold")
        if not 2 <= len(names) <= MOST_FOLDS:
            raise MstateError(
                f"folds gives {count(len(names), 'fold')}, but must give 2 to {MOST_FOLDS:,}."
            )
        return fold, names

    def _deal(self, n_folds: int) -> Ints:
        """Deal the units out at random, so that each fold has its share of every final state."""
        kind, fold = np.zeros((2, self.n_units), dtype=np.int64)
        if self.n_units == len(self.unit):
            places = np.argsort(np.argsort(self.cohort.states))
            kind[self.unit] = places[self.cohort.final_state]
        order = order_within(kind, stream(self.entropy).random(self.n_units))
        fold[order] = np.arange(self.n_units) % n_folds
        return fold[self.unit]

    def copies(self, number: int) -> Ints:
        """Return how often each subject is in one bootstrap sample."""
        drawn = stream(self.entropy, number).integers(self.n_units, size=self.n_units)
        return np.bincount(drawn, minlength=self.n_units)[self.unit]

    def table(self, copies: Ints) -> pd.DataFrame:
        """Return so many copies of each subject's rows; with new ids, if any has several."""
        cohort = self.cohort
        subjects = pd.unique(cohort.subject[self.rows])
        sizes = np.bincount(cohort.subject)[subjects]
        drawn = np.repeat(np.arange(len(subjects)), copies[subjects])
        table = cohort.data.take(self.rows[ranges(offsets(sizes)[drawn], sizes[drawn])])
        if copies.max() > 1:
            table = table.reset_index(drop=True)
            if self.id is not None:
                table[self.id] = np.repeat(np.arange(1, len(drawn) + 1), sizes[drawn])
        return with_tmat(table, cohort.history.tmat) if cohort.is_long else table
