"""Fine and Gray's risk sets as blocks of the Cox engine, and the variance of their score.

After a competing event at T, a subject stays at risk with the weight G(t-) / G(T-). That is a
weight of the row times a weight of the time, so no row has to be split. Under late entry, G
is multiplied by the chance of having entered (Geskus 2011).
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...compute.orders import distinct_rows, group_rows, stable_order
from ...core.arrays import Bools, Floats, Ints, offsets, ratio, running_total
from ...core.errors import refuse_if_large
from ...core.weights import are_sampling_weights
from ...cox.influence import Influence, influence_of, sparse
from ...cox.layout import Block, FollowUp, OverTime, Part
from ...cox.likelihood import RiskSets, scaled
from ...cox.residuals import summed_scores
from ...curves.censoring import Observation
from .weight_steps import WeightSteps


@dataclass(frozen=True)
class ExtendedRiskSets:
    """Subjects, each in a censoring ``group``. The work is quickest in order of time.

    ``members`` lists the last rows of each group's subjects, and ``censoring`` holds its estimate.
    ``entry`` is when each row's subject entered, and ``subject`` who that is, if it matters.
    """

    follow: FollowUp
    competing: Bools
    group: Ints
    members: list[Ints]
    censoring: list[Observation]
    cluster: Ints | None
    robust: bool | None = None
    entry: Ints | None = None
    subject: Ints | None = None

    @classmethod
    def of(
        cls,
        follow: FollowUp,
        competing: Bools,
        group: Ints,
        cluster: Ints | None,
        robust: bool | None,
        entry: Ints | None = None,
        subject: Ints | None = None,
    ) -> "ExtendedRiskSets":
        """Estimate each group's weights. A row that is not its subject's last has the group -1."""
        n, censored = int(group.max()) + 1, ~follow.event & ~competing
        refuse_if_large(f"{n:,} censoring groups", 6 * n * len(follow.grid), "Merge some.")
        members = group_rows(group + 1, n + 1)[1:]
        censoring = [
            Observation.of(
                len(follow.grid),
                None if entry is None else entry[rows],
                follow.stop[rows],
                censored[rows],
                follow.weights(rows),
                events_first=not _is_as_cmprsk(follow),
            )
            for rows in members
        ]
        if entry is not None:
            # Those who enter after everyone was censored form a group of their own.
            era, own = np.zeros(len(group), dtype=np.int64), np.flatnonzero(group >= 0)
            for rows, observation in zip(members, censoring, strict=True):
                era[rows] = observation.era[follow.stop[rows]]
            if era.any():
                group = group.astype(np.int64)
                group[own] = distinct_rows(np.column_stack([group, era])[own])[0]
                return cls.of(follow, competing, group, cluster, robust, entry, subject)
        return cls(follow, competing, group, members, censoring, cluster, robust, entry, subject)

    def parts(self, values: Sequence[Floats], scales: Floats, basis: Floats) -> list[list[Part]]:
        """Return each stratum's blocks. Covariates are ``values``, then ``scales`` × ``basis``."""
        follow, weight = self.follow, np.zeros(len(self.group))
        last = np.full(len(weight), len(follow.grid) - 1, dtype=np.int32)
        afterwards = replace(follow, start=follow.stop, stop=last, weight=weight)
        observed = [each.survival * each.entered for each in self.censoring]
        columns, changing = np.arange(len(values)), len(values) + np.arange(scales.shape[1])

        def blocks(when: FollowUp, rows: Ints, shared: Floats | None) -> Iterator[Part]:
            kind, examples = distinct_rows(scales[rows])
            for own, example in zip(group_rows(kind, len(examples)), examples, strict=True):
                over_time = None if shared is None else OverTime(shared)
                if len(changing):
                    over_time = OverTime(shared, changing, scales[rows[example]], basis)
                yield Part(when, rows[own], columns, values, over_time)

        found = []
        everyone = np.arange(len(weight))
        for stratum in [everyone] if follow.stratum is None else _split(everyone, follow.stratum):
            found.append(list(blocks(follow, stratum, None)))
            for rows in _split(stratum[self.competing[stratum]], self.group):
                shared = observed[self.group[rows[0]]]
                weight[rows] = follow.weights(rows) / shared[follow.stop[rows]]
                found[-1] += blocks(afterwards, rows, shared)
        return found

    def scores(
        self,
        strata: Sequence[RiskSets],
        width: int,
        scale: Floats | None = None,
        exact: bool = False,
    ) -> Floats:
        """Return independent shares of the score, η + ψ, a column per subject or cluster.

        ψ is the share through the weights. Where cmprsk has the model, it is that package's
        approximation unless ``exact``.
        """
        follow, exact = self.follow, exact or not _is_as_cmprsk(self.follow)
        scores = summed_scores(strata, width, len(self.group), None, scale)
        for g, steps, reliant in self._weight_steps(strata, exact):
            rows, times = self.members[g], steps.times + exact
            reliance = sum(self._reliance(strata[i], g, times, scale, exact) for i in reliant)
            for own, by_time in zip(scores, reliance * steps.scale, strict=True):
                np.add.at(own, rows, steps.shares(by_time) * follow.weights(rows))
        if self.cluster is not None and self.robust is not False:
            return _summed(scores, self.cluster)
        if follow.weight is not None and not are_sampling_weights(follow.weight, self.robust):
            scores *= ratio(1.0, np.sqrt(follow.weight))
        return scores if self.subject is None else _summed(scores, self.subject)

    def influence(self, strata: Sequence[RiskSets], naive: Floats, unit: Ints) -> Influence:
        """Return the influence of each row's ``unit``, which also acts through the weights."""
        found = influence_of(strata, unit, self.scores(strata, len(naive), exact=True).T @ naive)
        chains, first = [], offsets([len(sets.hazard) for sets in strata])
        for g, steps, reliant in self._weight_steps(strata, True):
            rows, n = self.members[g], len(steps.times)
            shares = steps.shares_of_totals(
                unit[rows], self.follow.weights(rows), len(found.on_beta)
            )
            for i in reliant:
                sets, m = strata[i], len(strata[i].hazard)
                slots = np.arange(m)
                left = m - np.searchsorted(sets.component.slot_code, steps.times + 1)
                for block, risk, earlier in self._extensions(sets, g, steps.times + 1):
                    response = scaled(sets.hazard_variance / sets.hazard, sets.time_factor(block))
                    values = earlier(risk) * steps.scale * steps.hazard
                    backward = sparse([(m - slots, first[i] + slots, response)], m + 1, first[-1])
                    by_time = sparse([(np.arange(1, n + 1), left, values)], n + 1, m + 1)
                    chains.append((backward, by_time, shares))
        return replace(found, chains=(*found.chains, *chains))

    def _weight_steps(
        self, strata: Sequence[RiskSets], exact: bool
    ) -> Iterator[tuple[int, WeightSteps, list[int]]]:
        """Yield each group's censorings and entries, with the strata that rely on them."""
        follow, reliant = self.follow, dict[int, list[int]]()
        for i, sets in enumerate(strata):
            for g in {self._extended(block) for block in sets.component.blocks} - {-1}:
                reliant.setdefault(g, []).append(i)
        is_censored, events_first = ~(follow.event | self.competing), not _is_as_cmprsk(follow)
        for g, users in sorted(reliant.items()):
            rows, observation = self.members[g], self.censoring[g]
            entry, stop = None if self.entry is None else self.entry[rows], follow.stop[rows]
            ends = stop, is_censored[rows]
            yield g, WeightSteps.of_censoring(observation, entry, *ends, events_first, exact), users
            if entry is not None:
                yield g, WeightSteps.of_entry(observation, entry, stop, follow.weights(rows)), users

    def _extended(self, block: Block) -> int:
        """Return the group whose subjects a block keeps at risk after their events, or -1."""
        is_extension = block.over_time is not None and block.over_time.weight is not None
        return int(self.group[block.rows[0]]) if is_extension else -1

    def _extensions(
        self, sets: RiskSets, group: int, times: Ints
    ) -> Iterator[tuple[Block, Floats, Callable[[Floats], Floats]]]:
        """Yield the blocks of a group's subjects after their competing events, with their risks and
        a function that sums a value per row over the events before each of some times."""
        for block, risk in zip(sets.component.blocks, sets.risks, strict=True):
            if self._extended(block) == group:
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
        share: Floats = np.ones(len(component.time))
        if not exact:
            own = self.members[group][follow.event[self.members[group]]]
            events = np.bincount(follow.stop[own], follow.weights(own), len(follow.grid))
            share = events[component.slot_code] / component.weight
        share = scaled(share, None if scale is None else scale[component.slot_code])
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


def _is_as_cmprsk(follow: FollowUp) -> bool:
    """Say whether R's cmprsk has the model. If not, tied times are ordered as by ``finegray``."""
    return follow.start is None and follow.stratum is None


def _split(rows: Ints, codes: Ints) -> list[Ints]:
    """Split some rows by the codes that they have."""
    own = codes[rows]
    return [rows[at] for at in group_rows(own, int(own.max(initial=0)) + 1) if len(at)]


def _summed(scores: Floats, unit: Ints) -> Floats:
    known = unit >= 0
    summed = [np.bincount(unit[known], own[known]) for own in scores]
    return np.reshape(summed, (len(scores), unit.max() + 1))
