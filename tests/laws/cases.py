"""An entry under one value of each of its options."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cache, cached_property

import pytest

from .answers import Answer, differences, flatten
from .entries import Entry, Results, Routes
from .options import covering_pairs
from .study import Study
from .table import entries


@dataclass(frozen=True)
class Case:
    """It keeps its fit and its answer, which most laws start from."""

    entry: Entry | Routes
    labels: tuple[str, ...]

    def __str__(self) -> str:
        return "-".join([self.entry.name, *self.labels])

    @cached_property
    def study(self) -> Study:
        study = Study(first_event=self.entry.first_event)
        for option, label in zip(self.entry.options, self.labels, strict=True):
            study = option[label](study)
        return study

    @cached_property
    def fit(self):
        return self.entry.fit(self.study)

    @cached_property
    def results(self) -> Results:
        return self.entry.ask(self.fit, self.study)

    @cached_property
    def answer(self) -> Answer:
        return flatten(self.results, self.study)

    def answer_to(self, study: Study) -> Answer:
        """Fit and ask again, in a changed study."""
        return flatten(self.entry.ask(self.entry.fit(study), study), study)

    def differences(
        self,
        laws: Iterable[str],
        actual: Answer,
        expected: Answer,
        ignoring: Collection[str] = (),
        rtol: float = 0.0,
    ) -> str:
        """Describe how two answers differ, beyond what the entry's waivers of these laws allow."""
        waivers = [waiver for law in laws for waiver in self.entry.waivers(law, self.study)]
        ignoring = set(ignoring).union(*(waiver.ignoring for waiver in waivers))
        rtol = max(rtol, self.entry.rtol, *(waiver.rtol for waiver in waivers))
        return differences(actual, expected, ignoring, rtol)


_case = cache(Case)


def cases_of(entry: Entry | Routes, under: Collection[str] = ()) -> list[Case]:
    """Cover the pairs of options. An option with values among ``under`` takes only those."""
    values = [
        [label for label in option if label in under] or [*option] for option in entry.options
    ]
    rows = covering_pairs(tuple(map(len, values)))
    return [
        _case(entry, tuple(each[i] for each, i in zip(values, row, strict=True))) for row in rows
    ]


def fullest_case(entry: Entry) -> Case:
    """Give each option its last value."""
    return _case(entry, tuple([*option][-1] for option in entry.options))


def cases(kind: type, law: str, needs: Collection[str] = (), under: Collection[str] = ()):
    """List a law's cases: on each entry of a kind whose options have the values that it needs."""
    return [
        case
        for entry in entries(kind)
        if set(needs) <= set().union(*entry.options)
        for case in cases_of(entry, {*needs, *under})
        if not entry.is_excused(law, case.study)
    ]


def for_each(chosen: Iterable[Case]):
    return pytest.mark.parametrize("case", list(chosen), ids=str)
