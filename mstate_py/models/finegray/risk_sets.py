"""Fine and Gray's risk sets as blocks of the Cox engine, and the variance of their score.

After a competing event at T, a subject stays at risk with the weight G(t-) / G(T-). That is a
weight of the row times a weight of the time, so no row has to be split.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Bools, Floats, Ints, group_rows, ratio
from ...cox.likelihood import RiskSets
from ...cox.panels import FollowUp, OverTime, Part
from ...cox.residuals import summed_scores
from ...curves.censoring import Observation
from ...tables import distinct_rows


@dataclass(frozen=True)
class ExtendedRiskSets:
    """``members`` lists the rows of each censoring group, and ``censoring`` holds its estimate."""

    follow: FollowUp
    competing: Bools
    group: Ints
    members: list[Ints]
    censoring: list[Observation]
    cluster: Ints | None
    weights_are_counts: bool

    @classmethod
    def of(
        cls,
        follow: FollowUp,
        competing: Bools,
        group: Ints,
        cluster: Ints | None,
        weights_are_counts: bool,
    ) -> "ExtendedRiskSets":
        """``group`` is each row's censoring group, or -1 for a row that is not used."""
        members, censored = group_rows(group + 1, group.max() + 2)[1:], ~follow.event & ~competing
        weight = np.ones(len(group)) if follow.weight is None else follow.weight
        censoring = [
            Observation.of(
                len(follow.grid),
                None,
                follow.stop[rows],
                censored[rows],
                weight[rows],
                events_first=False,
            )
            for rows in members
        ]
        return cls(follow, competing, group, members, censoring, cluster, weights_are_counts)

    def parts(self, values: Sequence[Floats], scales: Floats, basis: Floats) -> list[Part]:
        """Return the blocks. The covariates are ``values``, then ``scales`` × ``basis``."""
        follow, weight = self.follow, np.zeros(len(self.group))
        for rows, censoring in zip(self.members, self.censoring, strict=True):
            weight[rows] = 1 / censoring.uncensored[follow.stop[rows]]
        afterwards = replace(
            follow,
            start=follow.stop,
            stop=np.full(len(weight), len(follow.grid) - 1, dtype=np.int32),
            weight=weight if follow.weight is None else weight * follow.weight,
        )
        sets: list[tuple[FollowUp, Ints, Floats | None]] = [
            (follow, np.flatnonzero(self.group >= 0), None)
        ]
        sets += [
            (afterwards, r[self.competing[r]], c.survival)
            for r, c in zip(self.members, self.censoring, strict=True)
        ]
        columns, changing, parts = (
            np.arange(len(values)),
            len(values) + np.arange(scales.shape[1]),
            [],
        )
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
        follow, panel = self.follow, sets.panel
        scores = summed_scores([sets], width, len(self.group), None, scale)
        weight = np.ones(len(self.group)) if follow.weight is None else follow.weight
        censored = ~follow.event & ~self.competing
        for g, (rows, censoring) in enumerate(zip(self.members, self.censoring, strict=True)):
            per_subject = self._reliance(sets, g, scale) * ratio(1.0, censoring.at_risk)
            expected = np.cumsum(per_subject * ratio(censoring.censored, censoring.at_risk), axis=1)
            stop, is_censored, own = follow.stop[rows], censored[rows], weight[rows]
            for place, coefficient in enumerate(panel.columns):
                scores[coefficient, rows] += own * (
                    is_censored * per_subject[place, stop] - expected[place, stop]
                )
        if self.cluster is not None:
            used = self.group >= 0
            return np.array([np.bincount(self.cluster[used], own[used]) for own in scores])
        return scores * ratio(1.0, np.sqrt(weight)) if self.weights_are_counts else scores

    def _reliance(self, sets: RiskSets, group: int, scale: Floats | None) -> Floats:
        """Return q(u): the part of the expected score from u on that is due to the group's
        competing events before u, and so moves with its censoring hazard at u.

        Like cmprsk, it sums over the events of the group's own members.
        """
        panel, n_times = sets.panel, len(self.follow.grid)
        q, drift = np.zeros((len(panel.columns), n_times)), sets.drift()
        own = self.members[group][self.follow.event[self.members[group]]]
        weight = None if self.follow.weight is None else self.follow.weight[own]
        share = np.bincount(self.follow.stop[own], weight, n_times)[panel.slot_code] / panel.weight
        first_slot = np.searchsorted(panel.slot_code, np.arange(n_times))

        def from_each_time(values: Floats) -> Floats:
            return np.append(np.cumsum(values[::-1])[::-1], 0.0)[first_slot]

        for block, risk in zip(panel.blocks, sets.risks, strict=True):
            is_extension = block.over_time is not None and block.over_time.weight is not None
            if not is_extension or self.group[block.rows[0]] != group:
                continue
            after = self.follow.stop[block.rows] + 1
            factor = share * sets.time_factor(block) * (1.0 if scale is None else scale)
            hazard, total = (
                from_each_time(factor * sets.hazard),
                np.cumsum(np.bincount(after, risk, n_times + 1))[:-1],
            )
            for place, x in zip(block.places, block.x, strict=True):
                q[place] += np.cumsum(np.bincount(after, risk * x, n_times + 1))[:-1] * hazard
            centre = drift.copy()
            places, values = panel.time_covariates(block)
            centre[:, places] -= values * sets.hazard[:, None]
            for place in range(len(q)):
                q[place] -= total * from_each_time(factor * centre[:, place])
        return q
