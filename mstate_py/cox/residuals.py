"""Residuals of a Cox fit, and the robust variance that is made of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ..compute.orders import codes_as_met, places_in, stable_order
from ..compute.parallel import batches, in_threads
from ..core.arrays import Bools, Floats, Ints, offsets
from ..core.errors import refuse_if_large
from ..core.weights import are_sampling_weights
from .layout import Block, Component, FollowUp
from .likelihood import ByPlace, Likelihood, RiskSets
from .newton import Solution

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
        rows = [
            block.rows for component in self.likelihood.components for block in component.blocks
        ]
        is_used = np.zeros(len(self.index), dtype=bool)
        is_used[np.concatenate(rows)] = True
        return np.flatnonzero(is_used)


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

    def add(columns: Ints, units: Ints, residuals: ByPlace, place: int) -> None:
        np.add.at(scores[columns[place]], units, residuals(place))

    for sets in risk_sets:
        columns = sets.component.columns
        for block, residuals in sets.score_residuals(scale):
            units = block.rows if cluster is None else cluster[block.rows]
            in_threads(partial(add, columns, units, residuals), range(len(columns)), len(units))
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
        for block in sets.component.blocks:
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

    ``code`` is the time's position on the grid. ``involved`` marks the coefficients that the
    event's stratum uses, and ``total`` is the weight of each coefficient's events.
    """

    rows: Ints
    code: Ints
    weight: Floats
    residuals: Floats
    involved: Bools
    total: Floats

    @classmethod
    def of(cls, likelihood: Likelihood, beta: Floats) -> "Schoenfeld":
        def differences(sets: RiskSets) -> list[tuple[Ints, Floats]]:
            component, means = sets.component, sets.means()
            return [
                (component.columns, less_means(component, block, means))
                for block in component.blocks
            ]

        parts = [part for found in likelihood.map(differences, beta) for part in found]
        labels = (
            _labels(component, block)
            for component in likelihood.components
            for block in component.blocks
        )
        stratum, code, rows, weight = (np.concatenate(each) for each in zip(*labels, strict=True))
        order = stable_order(rows)
        for key in (code, stratum):
            order = order[stable_order(key.take(order))]
        place = places_in(order)
        residuals, total = np.zeros((len(beta), len(order))), np.zeros(len(beta))
        involved, first = np.zeros(residuals.shape, dtype=bool), offsets([len(v) for _, v in parts])

        def fill(i: int) -> None:
            (columns, values), places = parts[i], place[first[i] : first[i + 1]].astype(np.intp)
            for column, found in zip(columns, values.T, strict=True):
                residuals[column][places], involved[column][places] = found, True

        in_threads(fill, range(len(parts)), len(order))
        for i, (columns, _) in enumerate(parts):
            total[columns] += weight[first[i] : first[i + 1]].sum()
        return cls(rows[order], code[order], weight[order], residuals.T, involved.T, total)

    def rescale(self, beta: Floats, variance: Floats) -> None:
        """Scale the residuals, in place, so that each estimates the coefficient at its time."""
        factor = (variance * self.total).T
        for events in batches(len(self.rows), 8192):
            own = self.residuals.T[:, events.start : events.stop]
            np.add(factor @ own, beta[:, None], out=own)


def _labels(component: Component, block: Block) -> tuple[Ints, Ints, Ints, Floats]:
    """Return the stratum, time code, row and weight of each event in a block."""
    slots = block.event_slots()
    stratum, code = component.strata[component.slot_stratum[slots]], component.slot_code[slots]
    return stratum, code, block.rows[block.events], block.event_weights()


def less_means(component: Component, block: Block, means: Floats) -> Floats:
    """Return a block's events × its component's columns of covariates less their risk-set mean."""
    slots = block.event_slots()
    differences = means.T.take(slots, axis=1)
    np.negative(differences, out=differences)
    for place, x in zip(block.places, block.x, strict=True):
        differences[place] += x.take(block.events)
    places, values = component.time_covariates(block)
    differences[places] += values[slots].T
    return differences.T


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
        fitted.cluster if fitted.cluster is not None or subject is None else codes_as_met(subject)
    )
    scores = summed_scores(sets, len(solution.beta), len(fitted.index), units)
    return sandwich(solution.variance, scores)
