"""Residuals of a Cox fit, and the robust variance that is made of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ..compute.orders import codes_as_met, places_in, stable_order
from ..compute.parallel import batches, in_threads
from ..core.arrays import Bools, Floats, Ints, offsets
from ..core.errors import MstateError, refuse_if_large
from ..core.intervals import quadratic_form
from ..core.weights import are_sampling_weights, weights_line
from .layout import Block, Component, FollowUp
from .likelihood import ByPlace, Likelihood, RiskSets
from .newton import Solution

TYPES = ("martingale", "deviance", "score", "schoenfeld", "scaledsch", "dfbeta", "dfbetas")


@dataclass(frozen=True)
class FittedRows:
    """What a fit keeps of its data, for residuals and tests. Arrays cover all the table's rows.

    ``subject`` says whose each row is, where that is known. ``robust`` is the user's option.
    ``init`` holds the coefficients from which the fit started, unless they are zero.
    """

    likelihood: Likelihood
    index: pd.Index
    cluster: Ints | None
    follow: FollowUp
    subject: Ints | None = None
    robust: bool | None = None
    init: Floats | None = None

    def __post_init__(self) -> None:
        if self.cluster is not None and self.is_robust and not np.ptp(self.cluster[self.used]):
            raise MstateError(
                "All rows are in one cluster, which gives no robust variance. cluster must name a "
                "column that tells independent subjects or centres apart."
            )

    @property
    def is_sampled(self) -> bool:
        """Whether the weights are sampling weights."""
        return are_sampling_weights(self.follow.weight, self.robust)

    @property
    def is_robust(self) -> bool:
        """Whether a robust variance is asked for or, by R's rule, called for."""
        return (self.cluster is not None or self.is_sampled) if self.robust is None else self.robust

    @property
    def unit(self) -> Ints:
        """The independent unit of each row: its cluster, or else its subject, or else itself."""
        if self.cluster is not None:
            return self.cluster
        return np.arange(len(self.index)) if self.subject is None else codes_as_met(self.subject)

    @property
    def notes(self) -> tuple[str, ...]:
        """Say how the weights were read."""
        line = weights_line(self.follow.weight, self.robust)
        return (line,) if line else ()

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
    """Return the weighted score residuals, a column per row of the data or per cluster.

    ``scale`` multiplies the covariates at each time of the grid.
    """
    size = n_rows if cluster is None else int(cluster.max()) + 1
    remedy = "Name a cluster, such as cluster='id', or fit fewer coefficients."
    refuse_if_large(f"Score residuals for {width:,} coefficients", width * size, remedy)
    scores = np.zeros((width, size))

    def add(columns: Ints, units: Ints, residuals: ByPlace, place: int) -> None:
        np.add.at(scores[columns[place]], units, residuals(place))

    for sets in risk_sets:
        columns = sets.component.columns
        for block, residuals in sets.score_residuals(
            None if scale is None else scale[sets.component.slot_code]
        ):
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


def unit_scores(fitted: FittedRows, beta: Floats, scale: Floats | None = None) -> Floats:
    """Return the score of each independent unit, a column each. ``scale`` covers the grid."""
    return summed_scores(
        fitted.likelihood.at(beta), len(beta), len(fitted.index), fitted.unit, scale
    )


def robust_score(fitted: FittedRows, active: Bools) -> float:
    """Return the score statistic with its variance from the units; NaN if these are too few."""
    scores = unit_scores(fitted, np.zeros(len(active)) if fitted.init is None else fitted.init)
    scores = scores[active]
    statistic, rank = quadratic_form(scores.sum(axis=1), scores @ scores.T)
    return statistic if rank == len(scores) < np.count_nonzero(scores.any(axis=0)) else np.nan


def robust_variance(fitted: FittedRows, solution: Solution) -> Floats | None:
    """Return the sandwich variance, if the fit is to have one."""
    return (
        sandwich(solution.variance, unit_scores(fitted, solution.beta))
        if fitted.is_robust
        else None
    )
