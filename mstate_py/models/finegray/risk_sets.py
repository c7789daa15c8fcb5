"""Fine and Gray's risk sets as blocks of the Cox engine, and the variance of their score.

After a competing event at T, a subject stays at risk with the weight G(t-) / G(T-). That is a
weight of the row times a weight of the time, so no row has to be split.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...compute.orders import Slots, distinct_rows, group_rows, stable_order
from ...core.arrays import Bools, Floats, Ints, ratio, running_total
from ...core.weights import are_sampling_weights
from ...cox.influence import Influence, influence_of, sparse
from ...cox.layout import Block, FollowUp, OverTime, Part
from ...cox.likelihood import RiskSets, scaled
from ...cox.residuals import summed_scores
from ...curves.censoring import Observation


class _Censorings(NamedTuple):
    """A group's censoring ``times`` and their ``hazard``, which one subject moves by ``scale``.

    By member: how many of the times it has ``passed``; ``censored`` lists those that end in one.
    """

    times: Ints
    hazard: Floats
    scale: Floats
    passed: Ints
    censored: Ints


@dataclass(frozen=True)
class ExtendedRiskSets:
    """Subjects, each in a censoring ``group``. The work is quickest in order of time.

    ``members`` lists the rows of each group, and ``censoring`` holds its estimate.
    """

    follow: FollowUp
    competing: Bools
    group: Ints
    members: list[Ints]
    censoring: list[Observation]
    cluster: Ints | None
    robust: bool | None = None

    @classmethod
    def of(
        cls,
        follow: FollowUp,
        competing: Bools,
        group: Ints,
        cluster: Ints | None,
        robust: bool | None,
    ) -> "ExtendedRiskSets":
        members, censored = group_rows(group, group.max() + 1), ~follow.event & ~competing
        censoring = [
            Observation.of(
                len(follow.grid),
                None,
                follow.stop[rows],
                censored[rows],
                follow.weights(rows),
                events_first=False,
            )
            for rows in members
        ]
        return cls(follow, competing, group, members, censoring, cluster, robust)

    def parts(self, values: Sequence[Floats], scales: Floats, basis: Floats) -> list[Part]:
        """Return the blocks. The covariates are ``values``, then ``scales`` × ``basis``."""
        follow, weight = self.follow, np.zeros(len(self.group))
        last = np.full(len(weight), len(follow.grid) - 1, dtype=np.int32)
        afterwards = replace(follow, start=follow.stop, stop=last, weight=weight)
        sets: list[tuple[FollowUp, Ints, Floats | None]] = [(follow, np.arange(len(weight)), None)]
        for members, censoring in zip(self.members, self.censoring, strict=True):
            rows = members[self.competing[members]]
            weight[rows] = follow.weights(rows) / censoring.uncensored[follow.stop[rows]]
            sets.append((afterwards, rows, censoring.survival))
        columns, changing = np.arange(len(values)), len(values) + np.arange(scales.shape[1])
        parts = []
        for when, rows, shared in sets:
            kind, examples = distinct_rows(scales[rows])
            for own, example in zip(group_rows(kind, len(examples)), examples, strict=True):
                over_time = None if shared is None else OverTime(shared)
                if len(changing):
                    over_time = OverTime(shared, changing, scales[rows[example]], basis)
                parts.append(Part(when, rows[own], columns, values, over_time))
        return parts

    def scores(
        self, sets: RiskSets, width: int, scale: Floats | None = None, exact: bool = False
    ) -> Floats:
        """Return independent shares of the score, η + ψ, a column per subject or cluster.

        ψ, the share through the censoring weights, is cmprsk's approximation unless ``exact``.
        """
        follow = self.follow
        scores = summed_scores([sets], width, len(self.group), None, scale)
        for g, rows in enumerate(self.members):
            steps = self._censorings(g, exact)
            reliance = self._reliance(sets, g, steps.times + exact, scale, exact) * steps.scale
            for coefficient, per_subject in zip(sets.component.columns, reliance, strict=True):
                psi = running_total(-per_subject * steps.hazard).take(steps.passed)
                psi[steps.censored] += per_subject[steps.passed[steps.censored] - 1]
                psi *= follow.weights(rows)
                np.add.at(scores[coefficient], rows, psi)
        if self.cluster is not None and self.robust is not False:
            known = self.cluster >= 0
            summed = [np.bincount(self.cluster[known], own[known]) for own in scores]
            return np.reshape(summed, (width, self.cluster.max() + 1))
        if follow.weight is None or are_sampling_weights(follow.weight, self.robust):
            return scores
        return scores * ratio(1.0, np.sqrt(follow.weight))

    def influence(self, sets: RiskSets, naive: Floats) -> Influence:
        """Return each unit's influence, which also acts through the censoring weights."""
        follow, m = self.follow, len(sets.hazard)
        unit = np.arange(len(self.group)) if self.cluster is None else self.cluster
        found = influence_of([sets], unit, self.scores(sets, len(naive), exact=True).T @ naive)
        chains, slots = [], np.arange(m)
        for g, rows in enumerate(self.members):
            steps, who, weight = self._censorings(g, True), unit[rows], follow.weights(rows)
            # With a running total of (value × hazard) over the censorings, a subject's share is
            # minus that total at its exit, plus the value at its own censoring.
            n, own = len(steps.times), steps.passed[steps.censored]
            jump = weight[steps.censored] / steps.hazard[own - 1]
            entries = [(who, steps.passed, -weight), (who[steps.censored], own, jump)]
            shares = sparse(
                [*entries, (who[steps.censored], own - 1, -jump)], len(found.on_beta), n + 1
            )
            left = m - np.searchsorted(sets.component.slot_code, steps.times + 1)
            for block, risk, earlier in self._extensions(sets, g, steps.times + 1):
                response = scaled(sets.hazard_variance / sets.hazard, sets.time_factor(block))
                values = earlier(risk) * steps.scale * steps.hazard
                backward = sparse([(m - slots, slots, response)], m + 1, m)
                by_time = sparse([(np.arange(1, n + 1), left, values)], n + 1, m + 1)
                chains.append((backward, by_time, shares))
        return replace(found, chains=(*found.chains, *chains))

    def _censorings(self, group: int, exact: bool) -> _Censorings:
        follow, rows, censoring = self.follow, self.members[group], self.censoring[group]
        stop, censored = follow.stop[rows], np.flatnonzero(~(follow.event | self.competing)[rows])
        times = Slots(stop[censored], len(follow.grid), len(rows))
        at_risk = censoring.at_risk[times.codes]
        hazard = censoring.censored[times.codes] / at_risk
        left = at_risk * (1 - hazard) * (hazard < 1 - 1e-12) if exact else at_risk
        return _Censorings(times.codes, hazard, ratio(1.0, left), times.until(stop), censored)

    def _extensions(
        self, sets: RiskSets, group: int, times: Ints
    ) -> Iterator[tuple[Block, Floats, Callable[[Floats], Floats]]]:
        """Yield the blocks of a group's subjects after their competing events, with their risks and
        a function that sums a value per row over the events before each of some times."""
        for block, risk in zip(sets.component.blocks, sets.risks, strict=True):
            is_extension = block.over_time is not None and block.over_time.weight is not None
            if is_extension and self.group[block.rows[0]] == group:
                order = stable_order(since := self.follow.stop[block.rows])
                yield block, risk, partial(_sum_first, order, np.searchsorted(since[order], times))

    def _reliance(
        self, sets: RiskSets, group: int, times: Ints, scale: Floats | None, exact: bool
    ) -> Floats:
        """Return q(u) at some times: the part of the expected score from u on that is due to the
        group's competing events before u, and so moves with its censoring hazard at u.

        Unless ``exact``, it sums like cmprsk over only the events of the group's own members.
        """
        component, follow = sets.component, self.follow
        own = self.members[group][follow.event[self.members[group]]]
        events = np.bincount(follow.stop[own], follow.weights(own), len(follow.grid))
        share: Floats = events[component.slot_code] / component.weight
        share = scaled(
            np.ones(len(share)) if exact else share,
            None if scale is None else scale[component.slot_code],
        )
        slots_left = len(share) - np.searchsorted(component.slot_code, times)

        def from_each_time(values: Floats) -> Floats:
            return running_total(values[::-1])[slots_left]

        q = np.zeros((len(component.columns), len(times)))
        for block, risk, earlier in self._extensions(sets, group, times):
            factor = scaled(share, sets.time_factor(block))
            hazard, total = from_each_time(factor * sets.hazard), earlier(risk)
            for place, x in zip(block.places, block.x, strict=True):
                q[place] += earlier(risk * x) * hazard
            places, values = component.time_covariates(block)
            for place, x in zip(places, values.T, strict=True):
                q[place] += total * from_each_time(factor * sets.hazard * x)
            for place, slope in enumerate(sets.slope.T):
                q[place] += total * from_each_time(factor * slope)
        return q


def _sum_first(order: Ints, counts: Ints, values: Floats) -> Floats:
    return running_total(values[order])[counts]
