"""The log-rank scores behind the Markov test, from the Cox engine."""

from dataclasses import dataclass, replace

import numpy as np

from ..compute.orders import run_numbers
from ..core.arrays import Floats, Ints
from ..core.times import is_after, steps_until
from ..cox.formula import FormulaFit
from ..cox.layout import FollowUp, Part, build_component
from ..cox.likelihood import RiskSets
from ..cox.residuals import Schoenfeld, less_means
from ..prepare.history import History, Stays
from ..prepare.landmarks import under_way


@dataclass(frozen=True)
class Whereabouts:
    """Everyone's stays, with the subjects numbered from 0, and the ``owner`` of some rows."""

    stays: Stays
    owner: Ints

    @classmethod
    def of(cls, history: History, rows: Ints) -> "Whereabouts":
        stays = history.stays
        subject = run_numbers(stays.is_first)
        return cls(replace(stays, subject=subject), subject[history.stay_of_row[rows]])

    def occupied(self, s: float, states: Ints) -> Ints:
        """Count the subjects in each of some states just after s."""
        return (self.stays.state[under_way(self.stays, s)] == states[:, None]).sum(axis=1)

    def just_before(self, s: float) -> Ints:
        """Return the state of each row's owner just before s, which is what R tests; or -1."""
        stays = self.stays
        now = is_after(s, stays.start) & ~is_after(s, stays.stop)
        state = np.full(stays.subject[-1] + 1, -1, dtype=np.int32)
        state[stays.subject[now]] = stays.state[now]
        return state[self.owner]


def landmark_scores(
    fit: FormulaFit, covariates: list[Floats], where: Whereabouts, landmarks: Floats, states: Ints
) -> tuple[Floats, Floats, Floats, Ints]:
    """Score, in the Cox model, an indicator of each state at each landmark, for the time after it.

    Returns the scores, their covariance allowing for the estimated β, each event's share of them,
    and the events after each landmark.
    """
    fitted, beta, q = fit.inner.fitted_rows(), fit.inner.solution.beta, len(states)
    follow, used = fitted.follow, fitted.used
    events = Schoenfeld.of(fitted.likelihood, beta)
    place = np.zeros(len(where.owner), dtype=np.int32)
    place[events.rows] = np.arange(len(events.rows))
    scores, covariance = np.zeros((len(landmarks), q)), np.zeros((len(landmarks), q, q))
    shares = np.zeros((len(events.rows), len(landmarks), q))
    n_events = np.zeros(len(landmarks), dtype=np.int64)
    for g, passed in enumerate(steps_until(follow.grid, landmarks)):
        state = where.just_before(landmarks[g])
        later = used[(state[used] >= 0) & (follow.stop[used] >= passed)]
        n_events[g] = follow.event[later].sum()
        if not n_events[g]:
            continue
        values = [*(state == states[:, None]).astype(float), *covariates]
        information, rows, own = _added_terms(follow, passed, later, values, beta)
        adjustment = information[:q, q:] @ fit.inner.solution.variance
        scores[g] = own.sum(axis=0)
        covariance[g] = information[:q, :q] - adjustment @ information[q:, :q]
        shares[:, g] = events.residuals @ -adjustment.T
        shares[place[rows], g] += own
    # The bootstrap deals its multipliers in this order, which must not be that of the rows.
    order = np.lexsort((where.owner[events.rows], events.code))
    return scores, covariance, shares[order], n_events


def _added_terms(
    follow: FollowUp, passed: int, rows: Ints, values: list[Floats], beta: Floats
) -> tuple[Floats, Ints, Floats]:
    """Evaluate a model with further terms, first in ``values``, after ``passed`` times of the grid.

    Returns its information, the rows with an event, and their Schoenfeld residuals for those terms.
    """
    assert follow.start is not None
    q = len(values) - len(beta)
    follow = replace(follow, start=np.maximum(follow.start, np.int32(passed - 1)))
    component = build_component([Part(follow, rows, np.arange(len(values)), values)], efron=False)
    sets, (block,) = RiskSets(component, np.append(np.zeros(q), beta)), component.blocks
    residuals = less_means(component, block, sets.means())[:, :q].copy()
    return sets.moments()[1], block.rows[block.events], residuals
