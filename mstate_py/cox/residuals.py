"""Residuals of a Cox fit, and the robust variance that is made of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..errors import refuse_if_large
from ..parallel import batches
from ..tables import are_sampling_weights
from .likelihood import Likelihood, RiskSets
from .newton import Solution
from .panels import FollowUp

TYPES = ("martingale", "deviance", "score", "schoenfeld", "scaledsch", "dfbeta", "dfbetas")


@dataclass(frozen=True)
class FittedRows:
    """What a fit keeps of its data, for residuals and tests. Arrays cover all the table's rows."""

    likelihood: Likelihood
    index: pd.Index
    cluster: Ints | None
    follow: FollowUp

    @property
    def used(self) -> Ints:
        rows = [block.rows for panel in self.likelihood.panels for block in panel.blocks]
        return np.flatnonzero(np.bincount(np.concatenate(rows)))


def summed_scores(
    risk_sets: Iterable[RiskSets],
    width: int,
    n_rows: int,
    cluster: Ints | None,
    scale: Floats | None = None,
) -> Floats:
    """Return the weighted score residuals, a column per row of the data or per cluster."""
    size = n_rows if cluster is None else int(cluster.max()) + 1
    remedy = "Name a cluster, such as cluster='id', or fit fewer coefficients."
    refuse_if_large(f"Score residuals for {width:,} coefficients", width * size, remedy)
    scores = np.zeros((width, size))
    for sets in risk_sets:
        for block, residuals in groupby(sets.score_residuals(scale), lambda each: each[0]):
            units = block.rows if cluster is None else cluster[block.rows]
            for _, coefficient, residual in residuals:
                np.add.at(scores[coefficient], units, residual)
    return scores


def sandwich(naive: Floats, scores: Floats) -> Floats:
    """Return the robust variance, from the inverse information and independent units' scores."""
    variance = np.zeros(naive.shape)
    # As a sum of squares it stays positive, even where an infinite estimate has cost all digits.
    for units in batches(scores.shape[1], 8192):
        changes = naive @ scores[:, units.start : units.stop]
        variance += changes @ changes.T
    return variance


def martingale(fitted: FittedRows, beta: Floats) -> Floats:
    """Return observed less expected events for each row, unweighted."""
    residual = np.zeros(len(fitted.index))
    for sets in fitted.likelihood.at(beta):
        for block in sets.panel.blocks:
            expected = np.exp(sets.linear_predictor(block)) * sets.exposure(block)
            residual[block.rows] = block.event - expected
    return residual


def deviance(residual: Floats, events: Floats) -> Floats:
    """Turn martingale residuals into deviance residuals."""
    with np.errstate(all="ignore"):
        logs = np.where(events > 0, events * np.log((events - residual) / events), 0)
    return np.sign(residual) * np.sqrt(np.maximum(-2 * (residual + logs), 0))


@dataclass(frozen=True)
class Schoenfeld:
    """Covariates less their risk-set mean, a row per event, in order of stratum and time.

    ``involved`` marks the coefficients that the event's stratum uses.
    """

    rows: Ints
    time: Floats
    weight: Floats
    residuals: Floats
    involved: np.ndarray

    @classmethod
    def of(cls, risk_sets: Iterable[RiskSets], width: int) -> "Schoenfeld":
        parts = []
        for sets in risk_sets:
            panel, means = sets.panel, sets.means()
            for block in panel.blocks:
                slots = block.event_slots()
                residuals = np.zeros((len(slots), width))
                involved = np.zeros((len(slots), width), bool)
                residuals[:, panel.columns], involved[:, panel.columns] = -means[slots], True
                residuals[:, panel.columns[block.places]] += block.x[:, block.events].T
                places, values = panel.time_covariates(block)
                residuals[:, panel.columns[places]] += values[slots]
                stratum = panel.strata[panel.slot_stratum[slots]]
                own = block.rows[block.events], panel.time[slots], block.event_weights()
                parts.append((stratum, *own, residuals, involved))
        stratum, rows, time, *others = (
            np.concatenate(values) for values in zip(*parts, strict=True)
        )
        order = np.lexsort((rows, time, stratum))
        return cls(rows[order], time[order], *(values[order] for values in others))

    def scaled(self, beta: Floats, variance: Floats) -> Floats:
        """Scale the residuals so that each estimates the coefficient at its time."""
        return beta + self.residuals @ variance * (self.weight @ self.involved)


def robust_variance(
    fitted: FittedRows, solution: Solution, robust: bool | None, subject: Ints | None = None
) -> Floats | None:
    """Return the sandwich variance if it is asked for or, by R's rule, called for.

    Without a cluster the independent units are the subjects, if they are known, or else the rows.
    """
    if robust is None:
        robust = fitted.cluster is not None or are_sampling_weights(fitted.follow.weight)
    if not robust:
        return None
    sets = fitted.likelihood.at(solution.beta)
    units = (
        fitted.cluster
        if fitted.cluster is not None or subject is None
        else pd.factorize(subject)[0]
    )
    scores = summed_scores(sets, len(solution.beta), len(fitted.index), units)
    return sandwich(solution.variance, scores)
