"""Fine and Gray's risk sets as blocks of the Cox engine, and the variance of their score.

After a competing event at T, a subject stays at risk with the weight G(t-) / G(T-). That is a
weight of the row times a weight of the time, so no row has to be split.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...compute.orders import Slots, distinct_rows, group_rows, stable_order
from ...core.arrays import Bools, Floats, Ints, ratio, running_total
from ...core.weights import are_sampling_weights
from ...cox.layout import FollowUp, OverTime, Part
from ...cox.likelihood import RiskSets, scaled
from ...cox.residuals import summed_scores
from ...curves.censoring import Observation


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

    @classmethod
    def of(
        cls, follow: FollowUp, competing: Bools, group: Ints, cluster: Ints | None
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
        return cls(follow, competing, group, members, censoring, cluster)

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

    def scores(self, sets: RiskSets, width: int, scale: Floats | None = None) -> Floats:
        """Return independent shares of the score, η + ψ, a column per subject or cluster."""
        follow = self.follow
        scores = summed_scores([sets], width, len(self.group), None, scale)
        for g, (rows, censoring) in enumerate(zip(self.members, self.censoring, strict=True)):
            stop, weight = follow.stop[rows], follow.weights(rows)
            censored = np.flatnonzero(~(follow.event | self.competing)[rows])
            times = Slots(stop[censored], len(follow.grid), len(rows))
            passed, at_risk = times.until(stop), censoring.at_risk[times.codes]
            hazard = censoring.censored[times.codes] / at_risk
            reliance = self._reliance(sets, g, times.codes, scale) / at_risk
            for coefficient, per_subject in zip(sets.component.columns, reliance, strict=True):
                psi = running_total(-per_subject * hazard).take(passed)
                psi[censored] += per_subject[passed[censored] - 1]
                psi *= weight
                np.add.at(scores[coefficient], rows, psi)
        if self.cluster is not None:
            known = self.cluster >= 0
            return np.array([np.bincount(self.cluster[known], own[known]) for own in scores])
        if follow.weight is None or are_sampling_weights(follow.weight):
            return scores
        return scores * ratio(1.0, np.sqrt(follow.weight))

    def _reliance(self, sets: RiskSets, group: int, times: Ints, scale: Floats | None) -> Floats:
        """Return q(u) at some times: the part of the expected score from u on that is due to the
        group's competing events before u, and so moves with its censoring hazard at u.

        Like cmprsk, it sums over the events of the group's own members.
        """
        component, follow = sets.component, self.follow
        own = self.members[group][follow.event[self.members[group]]]
        events = np.bincount(follow.stop[own], follow.weights(own), len(follow.grid))
        share = events[component.slot_code] / component.weight * (1.0 if scale is None else scale)
        slots_left = len(share) - np.searchsorted(component.slot_code, times)

        def from_each_time(values: Floats) -> Floats:
            return running_total(values[::-1])[slots_left]

        q = np.zeros((len(component.columns), len(times)))
        for block, risk in zip(component.blocks, sets.risks, strict=True):
            is_extension = block.over_time is not None and block.over_time.weight is not None
            if not is_extension or self.group[block.rows[0]] != group:
                continue
            order = stable_order(since := follow.stop[block.rows])
            earlier = np.searchsorted(since[order], times)
            factor = scaled(share, sets.time_factor(block))
            hazard, total = (
                from_each_time(factor * sets.hazard),
                running_total(risk[order])[earlier],
            )
            for place, x in zip(block.places, block.x, strict=True):
                q[place] += running_total((risk * x)[order])[earlier] * hazard
            places, values = component.time_covariates(block)
            for place, x in zip(places, values.T, strict=True):
                q[place] += total * from_each_time(factor * sets.hazard * x)
            for place, slope in enumerate(sets.slope.T):
                q[place] += total * from_each_time(factor * slope)
        return q
