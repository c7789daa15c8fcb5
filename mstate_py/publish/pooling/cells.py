"""Groups of patients that a model's columns tell apart: levels, and cells of interactions."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...compute.orders import distinct_rows
from ...core.arrays import Bools, Floats, Ints
from ...core.errors import MstateError, count, listing
from ...prediction.rates import Rates
from ...prediction.structure import Coefficient
from .census import Census, Key, by_patient, how_many


@dataclass(frozen=True)
class Term:
    """The coefficients of a term for some transitions: its ``own``, and those of its margins."""

    name: str
    expressions: frozenset[str]
    own: list[int]
    margins: list[int]

    def values(self, census: Census, columns: Ints) -> tuple[Ints, Floats]:
        """Return the patients of the rows on which the term acts, and their columns."""
        return census.patient[rows := self.rows(census, columns)], self.at(census, columns, rows)

    def rows(self, census: Census, columns: Ints) -> Bools:
        return np.asarray(~np.isnan(census.x[:, np.isin(columns, self.own)]).all(axis=1))

    def at(self, census: Census, columns: Ints, rows: Bools) -> Floats:
        wanted = np.sort(self.own + self.margins)
        x = np.zeros((rows.sum(), len(wanted)))
        x[:, np.isin(wanted, columns)] = census.x[:, np.isin(columns, wanted)][rows]
        return np.nan_to_num(x)


def terms_of(coefficients: Sequence[Coefficient]) -> list[Term]:
    """Group coefficients into terms."""
    read = [frozenset(expression for expression, _ in c.column.parts) for c in coefficients]
    members: dict[tuple[str, tuple[int, ...]], list[int]] = {}
    for j, each in enumerate(coefficients):
        members.setdefault((each.column.term, each.transitions), []).append(j)
    terms = []
    for (name, transitions), own in members.items():
        margins = [
            j
            for j, each in enumerate(coefficients)
            if read[j] and read[j] < read[own[0]] and set(transitions) <= set(each.transitions)
        ]
        terms.append(Term(name, read[own[0]], own, margins))
    return terms


def cells_of(x: Floats) -> Iterator[Bools]:
    """Yield the rows of each combination of the two-valued columns, the reference included; and for
    any other column, the rows that differ from its commonest value."""
    if not len(x):
        return
    two_valued = [np.zeros(len(x))]
    for column in x.T:
        values, sizes = np.unique(column, return_counts=True)
        if len(values) <= 2:
            two_valued.append(column)
        else:
            yield column != values[sizes.argmax()]
    pattern = distinct_rows(np.column_stack(two_valued))[0]
    yield from (pattern == code for code in range(pattern.max() + 1))


def refuse_rare_cells(
    terms: list[Term], censuses: Mapping[Key, Census], rates: Rates, least: int
) -> None:
    """Refuse a coefficient that describes too few patients."""
    for term in terms:
        found = [term.values(own, rates.baselines[key].columns) for key, own in censuses.items()]
        patient, x = np.concatenate([p for p, _ in found]), np.vstack([x for _, x in found])
        fewest = min((how_many(patient[cell]) for cell in cells_of(x)), default=least)
        if fewest < least:
            structure, where = rates.structure, ""
            if structure.tmat.n_transitions > 1:
                transitions = structure.coefficients[term.own[0]].transitions
                where = " in " + listing(structure.tmat.graph.labels[k] for k in transitions)
            raise MstateError(
                f"A level or cell of {term.name}{where} holds only {count(fewest, 'patient')}, "
                f"fewer than min_events={least}. Merge levels, or leave the term out."
            )


def families(terms: list[Term]) -> list[list[Term]]:
    """Join the terms that share a covariate, since their columns can be set against each other."""
    joined: list[list[Term]] = []
    for term in terms:
        related = [f for f in joined if any(term.expressions & t.expressions for t in f)]
        joined = [f for f in joined if f not in related]
        joined.append([term, *(other for family in related for other in family)])
    return joined


def runs_of(
    family: list[Term], census: Census, columns: Ints, last_step: Ints, n_steps: int, least: int
) -> Ints | None:
    """Number runs of steps, in each of which ``least`` patients of every cell are last at risk.

    ``last_step`` is -1 for a row that never is. Returns None if a cell has too few altogether.
    """
    leaving = []
    for term in family:
        rows = term.rows(census, columns) & (last_step >= 0)
        patient, step = census.patient[rows], last_step[rows]
        for cell in cells_of(term.at(census, columns, rows)):
            last = by_patient(patient[cell], step[cell]).astype(np.int64)
            leaving.append(np.bincount(last, minlength=n_steps))
    by_step = np.reshape(leaving, (len(leaving), n_steps)).T
    if (by_step.sum(axis=0) < least).any():
        return None
    run, n_full, so_far = np.zeros(n_steps, dtype=np.int64), 0, np.zeros(len(leaving))
    for step_number, counts in enumerate(by_step):
        run[step_number], so_far = n_full, so_far + counts
        if (so_far >= least).all():
            n_full, so_far = n_full + 1, 0 * so_far
    return np.minimum(run, n_full - 1)
