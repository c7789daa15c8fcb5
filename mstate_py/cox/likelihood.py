"""The partial likelihood of one panel at given coefficients, and all that derives from it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..parallel import in_threads
from . import sums as loops
from .panels import Block, Panel


class Evaluation(NamedTuple):
    """The log likelihood and its derivatives. ``gross`` is the diagonal of X'WX, the size
    against which the information of a coefficient counts as zero."""

    loglik: float
    score: Floats
    information: Floats
    gross: Floats


class RiskSets:
    """The risk sets of a panel, weighted by ``exp(β'x)``.

    Methods that take ``scale`` multiply each slot's contribution by it, as if every covariate
    were multiplied by that function of time.
    """

    def __init__(self, panel: Panel, beta: Floats, efron: bool) -> None:
        self.panel, self.beta = panel, beta[panel.columns]
        m, width = len(panel.time), len(panel.columns) + 1
        self.shift = float(panel.mean @ self.beta) + panel.mean_offset
        self.risks = [self._risk(block) for block in panel.blocks]
        self.tied = np.zeros((m if efron and panel.count.max(initial=0) > 1 else 0, width))
        if len(panel.blocks) == 1 and panel.blocks[0].over_time is None:
            block, risk = panel.blocks[0], self.risks[0]
            self.sums = loops.risk_set_sums(block.x, risk, block.first, block.end, m)
            if len(self.tied):
                loops.add_event_sums(block.x, risk, block.end, block.events, self.tied)
        else:
            self.sums = np.zeros((m, width))
            for block, risk in zip(panel.blocks, self.risks, strict=True):
                self._add_block(block, risk)
        self.terms, self.log_total = loops.tie_terms(
            self.sums, self.tied, panel.count, panel.weight
        )
        self.hazard, self.tie_hazard = self.terms[:2]

    def linear_predictor(self, block: Block) -> Floats:
        eta = loops.linear_predictor(block.x, self.beta[block.places], self.shift)
        return eta if block.offset is None else np.add(eta, block.offset, out=eta)

    def _risk(self, block: Block) -> Floats:
        risk = self.linear_predictor(block)
        with np.errstate(over="ignore"):
            np.exp(risk, out=risk)
        return risk if block.weight is None else np.multiply(risk, block.weight, out=risk)

    def time_factor(self, block: Block) -> Floats | float:
        """Return what multiplies the risk of a block's rows at each slot."""
        if (changing := block.over_time) is None:
            return 1.0
        places, values = self.panel.time_covariates(block)
        factor = np.exp(values @ self.beta[places])
        return factor if changing.weight is None else factor * changing.weight[self.panel.slot_code]

    def block_sums(self, block: Block, risk: Floats) -> Floats:
        """Return one block's share of S0, and of S1 for its own columns."""
        own = loops.risk_set_sums(block.x, risk, block.first, block.end, len(self.panel.time))
        return (
            own if block.over_time is None else own * np.reshape(self.time_factor(block), (-1, 1))
        )

    def _add_block(self, block: Block, risk: Floats) -> None:
        own, targets = self.block_sums(block, risk), np.append(0, block.places + 1)
        self.sums[:, targets] += own
        if block.over_time is not None:
            places, values = self.panel.time_covariates(block)
            self.sums[:, places + 1] += own[:, :1] * values
        if len(self.tied):
            own = np.zeros(own.shape)
            loops.add_event_sums(block.x, risk, block.end, block.events, own)
            self.tied[:, targets] += own

    def exposure(self, block: Block, scale: Floats | float = 1.0) -> Floats:
        """Return the baseline hazard that each row accumulates while it is at risk."""
        hazard = self.hazard * (scale * self.time_factor(block))
        return loops.interval_sums(
            hazard, self.tie_hazard * scale, block.first, block.end, block.event
        )

    def moments(self, scale: Floats | None = None) -> tuple[Floats, Floats, Floats]:
        """Return the expected sum of x over the events, the information, and its gross diagonal."""
        scale = np.ones(len(self.hazard)) if scale is None else scale
        expected, products = loops.mean_products(self.sums, self.tied, self.terms, scale)
        gross = np.zeros(products.shape)
        for block, risk in zip(self.panel.blocks, self.risks, strict=True):
            weight = self.exposure(block, scale)
            weight *= risk
            gross[block.places[:, None], block.places] += loops.weighted_products(block.x, weight)
            if block.over_time is not None and len(block.over_time.columns):
                places, values = self.panel.time_covariates(block)
                own, weighted = self.block_sums(block, risk), values.T * (self.hazard * scale)
                gross[places[:, None], places] += weighted @ (own[:, :1] * values)
                gross[places[:, None], block.places] += (cross := weighted @ own[:, 1:])
                gross[block.places[:, None], places] += cross.T
        return expected, gross - products, gross.diagonal()

    def _combine(self, term: int, places: int | slice) -> Floats:
        """Apply one of the tie terms to S1, and the next to the tied events' share of it."""
        s1, terms = self.sums[:, 1:][:, places].T, self.terms
        if not len(self.tied):
            return (terms[term] * s1).T
        return (terms[term] * s1 - terms[term + 1] * self.tied[:, 1:][:, places].T).T

    def means(self, places: int | slice = slice(None)) -> Floats:
        """Return the risk-set mean x̄ at each slot, averaged over tied events."""
        return (self._combine(0, places).T / self.panel.weight).T

    def drift(self, places: int | slice = slice(None)) -> Floats:
        """Return x̄ dH at each slot: minus the derivative of the baseline's jump by β."""
        return self._combine(2, places)

    def score_residuals(self, scale: Floats | None = None) -> Iterator[tuple[Block, int, Floats]]:
        """Yield, for each block and coefficient, the rows' weighted shares of the score."""
        panel = self.panel
        scale = np.ones(len(self.hazard)) if scale is None else scale
        for block, risk in zip(panel.blocks, self.risks, strict=True):
            slots, weights = block.end[block.events] - 1, block.event_weights()
            martingale = -risk * self.exposure(block, scale)
            martingale[block.events] += (weights := weights * scale[slots])
            own = dict(zip(block.places.tolist(), block.x, strict=True))
            places, values = panel.time_covariates(block)
            changing = dict(zip(places.tolist(), values.T, strict=True))
            factor = scale * self.time_factor(block)
            for place, coefficient in enumerate(panel.columns):
                drift, mean = self.drift(place), self.means(place)
                if place in changing:
                    drift, mean = drift - changing[place] * self.hazard, mean - changing[place]
                rebate = self._combine(3, place) * scale
                residual = loops.interval_sums(
                    drift * factor, rebate, block.first, block.end, block.event
                )
                residual *= risk
                residual[block.events] -= weights * mean[slots]
                if place in own:
                    residual += own[place] * martingale
                yield block, coefficient, residual


def observed(panel: Panel) -> tuple[Floats, float]:
    """Return the weighted sums, over a panel's events, of the covariates and of the offset."""
    total, offset = np.zeros(len(panel.columns)), 0.0
    for block in panel.blocks:
        weights = block.event_weights()
        total[block.places] += [(values.take(block.events) * weights).sum() for values in block.x]
        offset += 0 if block.offset is None else (block.offset[block.events] * weights).sum()
        if block.over_time is not None:
            slots = block.end[block.events] - 1
            places, values = panel.time_covariates(block)
            total[places] += weights @ values[slots]
            if block.over_time.weight is not None:
                offset += weights @ np.log(block.over_time.weight[panel.slot_code[slots]])
    return total, offset


class Likelihood:
    """The partial likelihood of all panels, as a function of ``width`` coefficients."""

    def __init__(self, panels: Sequence[Panel], width: int, efron: bool) -> None:
        self.panels, self.width, self.efron = panels, width, efron
        self.size = sum(panel.n_rows for panel in panels)
        self.events = float(sum(panel.weight.sum() for panel in panels))
        self._observed = in_threads(observed, panels, self.size)

    def at(self, beta: Floats) -> Iterator[RiskSets]:
        """Yield each panel's risk sets in turn, so that only one is in memory."""
        return (RiskSets(panel, beta, self.efron) for panel in self.panels)

    def __call__(self, beta: Floats) -> Evaluation:
        def evaluate(i: int) -> Evaluation:
            panel, (total, offset) = self.panels[i], self._observed[i]
            with np.errstate(all="ignore"):
                sets = RiskSets(panel, beta, self.efron)
                expected, information, gross = sets.moments()
                loglik = (
                    total @ sets.beta + offset - sets.shift * panel.weight.sum() - sets.log_total
                )
                return Evaluation(loglik, total - expected, information, gross)

        score, gross, loglik = np.zeros(self.width), np.zeros(self.width), 0.0
        information = np.zeros((self.width, self.width))
        parts = in_threads(evaluate, range(len(self.panels)), self.size)
        for panel, part in zip(self.panels, parts, strict=True):
            loglik += part.loglik
            score[panel.columns] += part.score
            gross[panel.columns] += part.gross
            information[panel.columns[:, None], panel.columns] += part.information
        return Evaluation(float(loglik), score, information, gross)
