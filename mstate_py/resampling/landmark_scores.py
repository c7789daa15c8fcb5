"""The log-rank scores behind the Markov test, from the Cox engine."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..cox.coxph import FormulaFit
from ..cox.likelihood import RiskSets
from ..cox.panels import Part, build_panel
from ..cox.residuals import Schoenfeld
from ..formulas.design import design_values
from ..prepare.history import History
from ..prepare.landmarks import under_way
from ..times import is_after, steps_until


def landmark_scores(
    history: History, rows: Ints, fit: FormulaFit, landmarks: Floats, states: Ints
) -> tuple[Floats, Floats, Floats, Ints, Floats]:
    """Score, in the Cox model, an indicator of each state at each landmark, for the time after it.

    Returns the scores, their covariance allowing for the estimated β, each event's share of them,
    the events after each landmark, and the subjects in each state at it.
    """
    fitted, beta, q = fit._fitted_rows(), fit._solution.beta, len(states)
    follow, used, stays = fitted.follow, fitted.used, history.stays
    assert follow.start is not None
    covariates = design_values(fit._design.columns, fit._design.scope(history.data.take(rows)))
    events = Schoenfeld.of(fitted.likelihood.at(beta), len(beta))
    place = np.zeros(len(rows), dtype=np.int64)
    place[events.rows] = np.arange(len(events.rows))
    subjects, owner = np.unique(stays.subject, return_inverse=True)
    owner_of_row = np.searchsorted(subjects, history.subject[rows])
    scores, occupied = np.zeros((2, len(landmarks), q))
    covariance = np.zeros((len(landmarks), q, q))
    shares = np.zeros((len(events.rows), len(landmarks), q))
    n_events = np.zeros(len(landmarks), dtype=np.int64)
    for g, (s, passed) in enumerate(
        zip(landmarks, steps_until(follow.grid, landmarks), strict=True)
    ):
        occupied[g] = (stays.state[under_way(stays, s)] == states[:, None]).sum(axis=1)
        # As in R, what is tested is the state just before the landmark.
        now, state = is_after(s, stays.start) & ~is_after(s, stays.stop), np.full(len(subjects), -1)
        state[owner[now]] = stays.state[now]
        later = used[(state[owner_of_row[used]] >= 0) & (follow.stop[used] >= passed)]
        if not (n_later := int(follow.event[later].sum())):
            continue
        indicators = list((state[owner_of_row] == states[:, None]).astype(float))
        from_s = replace(follow, start=np.maximum(follow.start, np.int32(passed - 1)))
        panel = build_panel(
            [Part(from_s, later, np.arange(q + len(beta)), indicators + covariates)], efron=False
        )
        sets = RiskSets(panel, np.append(np.zeros(q), beta))
        information, own = sets.moments()[1], Schoenfeld.of([sets], q + len(beta))
        adjustment = information[:q, q:] @ fit._solution.variance
        scores[g], n_events[g] = own.residuals[:, :q].sum(axis=0), n_later
        covariance[g] = information[:q, :q] - adjustment @ information[q:, :q]
        shares[:, g] = -events.residuals @ adjustment.T
        shares[place[own.rows], g] += own.residuals[:, :q]
    return scores, covariance, shares, n_events, occupied
