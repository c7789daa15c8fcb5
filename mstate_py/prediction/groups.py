"""Hazards with random effects: whose effect a patient has, or which values it may take."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..compute.orders import distinct_rows
from ..core.aliases import Data, PerRow
from ..core.arrays import Bools, Floats, Ints, offsets, ratio
from ..core.display import named
from ..core.errors import MstateError, did_you_mean, listing, warn
from ..core.tables import level_name
from ..cox.variances import RandomEffects
from ..formulas.design import columns_read
from ..formulas.random import read_groups
from ..formulas.scope import Scope
from ..formulas.syntax import parse_expression
from .cohort import Cohort
from .group_errors import GroupErrors
from .quadrature import Nodes, joint_nodes
from .rates import Rates, Uncertainty

Placing = tuple[tuple[str, ...], tuple[int, ...]]
"""The expressions that make up a term's groups, and the transitions on which it acts."""
TREATMENTS = ("estimated", "averaged", "partly averaged")
"""What a prediction did about a patient's random effects."""


@dataclass(frozen=True)
class Grouping:
    """A random term: the ``effects`` of its groups on the log hazards of some ``transitions``.

    A group's label joins the values of the ``expressions`` with slashes.
    """

    name: str
    expressions: tuple[str, ...]
    transitions: tuple[int, ...]
    distribution: str
    variance: float
    labels: tuple[str, ...]
    effects: Floats

    def labels_of(self, frame: pd.DataFrame) -> pd.Series:
        """Return the label of each row's group, which is missing if the row does not give one."""
        if not set(columns_read(self.expressions)) <= set(frame.columns):
            return pd.Series([None] * len(frame), dtype=object)
        factors = [read_groups(parse_expression(each), Scope(frame)) for each in self.expressions]
        first, *others = (pd.Series([*f.labels, None], dtype=object).take(f.codes) for f in factors)
        labels = first.reset_index(drop=True)
        for other in others:
            labels = labels.str.cat(other.to_numpy(), sep="/")
        return labels


@dataclass(frozen=True)
class GroupedCohort(Cohort):
    """Patients with their ``group`` under each random term; -1 if its effect was not estimated."""

    group: Ints

    def traits(self) -> Floats:
        return np.column_stack([super().traits(), self.group])

    @property
    def treatment(self) -> Ints:
        """Each patient's place among the ``TREATMENTS``."""
        is_new = self.group[self.first] < 0
        return np.where(is_new.all(axis=1), 1, 2 * is_new.any(axis=1))


def treatment_column(treatments: Ints | set[int], job: Ints) -> dict[str, pd.Categorical]:
    """Say in a column what was done about random effects: for each job, or for all together."""
    if isinstance(treatments, set):
        codes = np.full(len(job), min(treatments) if len(treatments) == 1 else 2)
    else:
        codes = treatments[job]
    return {"random_effect": named(codes, TREATMENTS)}


@dataclass(frozen=True)
class MixedRates(Rates):
    """Rates with random effects. The baselines are those of an effect of zero.

    ``start`` is the share of the fitted subjects that began in each state.
    """

    groupings: tuple[Grouping, ...]
    errors: GroupErrors
    start: Floats

    @property
    def covariates(self) -> list[str]:
        own = columns_read(each for term in self.groupings for each in term.expressions)
        return list(dict.fromkeys([*self.structure.covariates, *own]))

    @cached_property
    def acts(self) -> Bools:
        """Terms × transitions: where each term acts."""
        every = np.arange(self.structure.tmat.n_transitions)
        return np.array([np.isin(every, term.transitions) for term in self.groupings])

    @cached_property
    def first_effect(self) -> Ints:
        """Where each term's effects begin, when those of all are put end to end."""
        return offsets([len(term.labels) for term in self.groupings])

    def read(self, patients: Data, id: PerRow | None = None, path: str | None = None) -> Cohort:
        cohort = super().read(patients, id, path)
        group = np.column_stack([self._groups(term, cohort) for term in self.groupings])
        if (moves := (group != group[cohort.first].repeat(cohort.n_rows, axis=0)).any(1)).any():
            who = cohort.subjects.name(np.logical_or.reduceat(moves, cohort.first))
            raise MstateError(f"The group of a random effect changes along the path of {who}.")
        is_new = np.asarray((group[cohort.first] < 0).any(axis=1))
        if is_new.any() and not self.structure.is_markov:
            raise MstateError(
                "A model that is not Markov predicts only for groups whose effects it estimated, "
                f"and has none for {cohort.subjects.name(is_new)}. Name a fitted group, or fit a "
                "Markov model, which can average over the effects."
            )
        coded = {each.name: getattr(cohort, each.name) for each in fields(cohort)}
        return GroupedCohort(**coded, group=group)

    def _groups(self, term: Grouping, cohort: Cohort) -> Ints:
        """Find each row's group, and warn of a label that no term of these columns knows."""
        labels = term.labels_of(cohort.frame)
        alike = [each for each in self.groupings if each.expressions == term.expressions]
        known = [label for each in alike for label in each.labels]
        unseen = (labels.notna() & ~labels.isin(known)).to_numpy()
        if term is alike[0] and unseen.any():
            name, found = listing(columns_read(term.expressions)), labels[unseen].unique().tolist()
            warn(
                f"No fitted row has {listing(found)} for {name}, so for "
                f"{cohort.subjects.name(np.logical_or.reduceat(unseen, cohort.first))} it counts "
                f"as a new group. {did_you_mean(found[0], dict.fromkeys(known[:1000]))} "
                "To ask for a new group without this warning, leave the value missing."
            )
        return np.asarray(pd.Index(term.labels, dtype=object).get_indexer(labels))

    def kinds(self, cohort: Cohort) -> Ints:
        """Patients of one kind are also averaged over the same terms."""
        return distinct_rows(np.column_stack([cohort.stratum, groups_of(cohort) < 0]))[0]

    def offset(self, k: int, cohort: Cohort, rows: Ints) -> Floats:
        assert isinstance(cohort, GroupedCohort)
        total = cohort.offset[rows]
        for term, group in zip(self.groupings, cohort.group[rows].T, strict=True):
            if k in term.transitions:
                total = total + np.where(group < 0, 0.0, term.effects[group])
        return total

    def nodes(self, group: Ints) -> Nodes:
        """Return what the unknown effects of a patient in these groups may add to the hazards."""
        terms = zip(self.groupings, group, strict=True)
        unknown = [(t.transitions, t.distribution, t.variance) for t, own in terms if own < 0]
        return joint_nodes(unknown, self.structure.tmat.n_transitions)

    def error_terms(
        self, errors: Uncertainty, by_slot: Floats, by_coefficient: Floats, by_effect: Floats
    ) -> Floats:
        """Return errors as independent terms, from derivatives by log jumps, β and the effects."""
        own = self.errors
        by_effect = by_effect - own.shares @ (own.by_period @ by_slot)
        others = errors.terms(self, by_slot, by_coefficient - own.response.T @ by_effect)
        return np.vstack([others, own.terms(by_effect)])

    def drawn(self, errors: Uncertainty, rng: np.random.Generator) -> "MixedRates":
        """Draw the coefficients, effects and jumps from the distribution of their errors."""
        own, baselines = self.errors, {}
        step = rng.standard_normal(len(self.beta)) @ errors.root
        moves = own.drawn(rng) - own.response @ step
        fall = own.by_period.T @ (own.shares.T @ moves)
        for key, baseline in self.baselines.items():
            slots = self.slots[key]
            shape = np.maximum(self.relative_errors[slots], 1e-6) ** -2.0
            change = ratio(baseline.slope @ step[baseline.columns], baseline.hazard) - fall[slots]
            hazard = baseline.hazard * np.exp(change) * rng.gamma(shape) / shape
            baselines[key] = replace(baseline, hazard=hazard)
        by_term = zip(self.groupings, np.split(moves, self.first_effect[1:-1]), strict=True)
        groupings = tuple(replace(term, effects=term.effects + move) for term, move in by_term)
        return replace(self, beta=self.beta + step, baselines=baselines, groupings=groupings)


def groups_of(cohort: Cohort) -> Ints:
    """Return patients × terms of groups."""
    assert isinstance(cohort, GroupedCohort)
    return cohort.group[cohort.first]


def with_random_effects(
    rates: Rates, random: RandomEffects, placings: Sequence[Placing], start: Floats
) -> MixedRates:
    """Add fitted effects to the rates of an effect of zero."""
    groupings = tuple(
        Grouping(
            term.name,
            *placing,
            term.distribution,
            float(random.variances[k]),
            tuple(map(level_name, term.labels)),
            random.effects(k)[0],
        )
        for k, (term, placing) in enumerate(zip(random.terms, placings, strict=True))
    )
    errors = GroupErrors.of(random, rates.baselines.values())
    return MixedRates(rates.structure, rates.beta, rates.baselines, groupings, errors, start)
