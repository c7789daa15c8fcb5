"""Reading ``random=``: which groups have effects, and which transitions share them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Bools, Floats
from ...core.errors import MstateError, listing
from ...core.tables import as_list, column
from ...formulas.random import RandomTerm, fixed_and_random, is_factor_of
from ...formulas.syntax import quote
from ...formulas.values import as_factor
from ...prediction.groups import Placing
from ...prepare.history import History
from .coding import Coded
from .effects import Groups, read_groups

Random = str | Iterable[str] | Mapping[str, Groups]
"""Columns whose effect all transitions share, or sets of transitions by column."""


@dataclass(frozen=True)
class RandomChoice:
    """The random ``terms``, where each acts, and the rows in which a group is ``missing``."""

    terms: list[RandomTerm]
    placings: Sequence[Placing]
    missing: Bools

    @classmethod
    def read(cls, given: Random, history: History) -> "RandomChoice":
        terms, placings, missing = [], [], np.zeros(len(history.data), dtype=bool)
        for name, transitions in _sets(given, history):
            groups = as_factor(column(history.data, name))
            acts = np.isin(history.transition, transitions)
            is_shared_by_all = len(transitions) == history.tmat.n_transitions
            suffix = "" if is_shared_by_all else "." + "+".join(str(k + 1) for k in transitions)
            terms.append(RandomTerm(name + suffix, np.where(acts, groups.codes, -1), groups.levels))
            placings.append(((quote(name),), transitions))
            missing |= acts & (groups.codes < 0)
        if len({term.name for term in terms}) < len(terms):
            raise MstateError(f"random= lists an effect twice: {listing(t.name for t in terms)}.")
        return cls(terms, placings, missing)

    def within(self, coded: Coded) -> list[RandomTerm]:
        """Return the terms for the rows that are used."""
        for term, (expressions, transitions) in zip(self.terms, self.placings, strict=True):
            fixed = [
                set(each.transitions)
                for each in coded.structure.coefficients
                if is_factor_of(each.column, expressions)
            ]
            if {k for own in fixed if own <= set(transitions) for k in own} == set(transitions):
                raise fixed_and_random(term.name)
        used = _used(coded)
        return [term.within(used & (term.codes >= 0)) for term in self.terms]


def _sets(given: Random, history: History) -> list[tuple[str, tuple[int, ...]]]:
    every = range(1, history.tmat.n_transitions + 1)
    pairs = given.items() if isinstance(given, Mapping) else [(n, every) for n in as_list(given)]
    found = [(name, read_groups(sets, history.tmat)) for name, sets in pairs]
    if not found or not all(isinstance(name, str) and sets for name, sets in found):
        raise MstateError(
            "random= must name a column, such as 'centre', or give the sets of transitions that "
            "share an effect, such as {'centre': [[1], [2, 3]]}."
        )
    return [(name, tuple(sorted(own))) for name, sets in found for own in sets]


def _used(coded: Coded) -> Bools:
    used = np.zeros(len(coded.history.data), dtype=bool)
    used[np.concatenate(coded.rows)] = True
    return used


def starting_shares(coded: Coded) -> Floats:
    """Return the share in each state among those followed from time 0, or else among all."""
    history, stays = coded.history, coded.history.stays
    weight, rows = np.zeros(len(stays.state)), np.concatenate(coded.rows)
    np.maximum.at(weight, history.stay_of_row[rows], coded.follow.weights(rows))
    candidates = (weight * stays.is_first * (stays.start <= 0), weight * stays.is_first, weight)
    totals = np.bincount(stays.state, next(w for w in candidates if w.any()), history.tmat.n_states)
    return np.asarray(totals / totals.sum())
