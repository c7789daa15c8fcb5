"""The partial likelihood of one component at given coefficients, and all that derives from it."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..compute.parallel import Out, in_threads
from ..core.arrays import Floats
from ..core.moved import Stored
from . import sums as loops
from .layout import Block, Component, Part, build_component

TIES = ("efron", "breslow")
ByPlace = Callable[[int], Floats]


class Evaluation(NamedTuple):
    """The log likelihood and its derivatives. ``gross`` is the diagonal of X'WX, the size
    against which the information of a coefficient counts as zero."""

    loglik: float
    score: Floats
    information: Floats
    gross: Floats


class RiskSets:
    """The risk sets of a component, weighted by ``exp(β'x)``.

    ``sums`` holds S0 and S1 at each slot, and ``tied`` the share of them that belongs to the events
    of each of the component's tied slots. Methods that take ``scale`` multiply each slot's
    contribution by it, as if every covariate were multiplied by that function of time.
    """

    def __init__(self, component: Component, beta: Floats) -> None:
        self.component, self.beta = component, beta[component.columns]
        m, n_ties, width = (
            len(component.time),
            len(component.tied_slots),
            len(component.columns) + 1,
        )
        self.shift = float(component.mean @ self.beta) + component.mean_offset
        self.risks = [self._risk(block) for block in component.blocks]
        self.tied = np.zeros((n_ties, width))
        blocks = list(zip(component.blocks, self.risks, strict=True))
        if len((block := component.blocks[0]).places) == len(component.columns):
            risk = blocks.pop(0)[1]
            self.sums = self.block_sums(block, risk)
            loops.add_rows(block.x, risk, block.tied_rows, block.tie, self.tied)
        else:
            self.sums = np.zeros((m, width))
        for block, risk in blocks:
            self._add_block(block, risk)
        self.terms, self.tie_terms = np.empty((2, m)), np.zeros((3, n_ties))
        ties = component.tied_slots, component.count, self.tied
        self.log_total = loops.event_terms(
            self.sums, component.weight, *ties, self.terms, self.tie_terms
        )
        self.hazard, self.hazard_variance = self.terms

    def linear_predictor(self, block: Block) -> Floats:
        eta = np.einsum("j,ji->i", self.beta[block.places], block.x)
        eta -= self.shift
        return eta if block.offset is None else np.add(eta, block.offset, out=eta)

    def _risk(self, block: Block) -> Floats:
        risk = self.linear_predictor(block)
        with np.errstate(over="ignore"):
            np.exp(risk, out=risk)
        return risk if block.weight is None else np.multiply(risk, block.weight, out=risk)

    def time_factor(self, block: Block, scale: Floats | None = None) -> Floats | None:
        """Return what multiplies the risk of a block's rows at each slot, if anything does."""
        if (changing := block.over_time) is None:
            return scale
        if changing.weight is not None:
            scale = scaled(changing.weight.take(self.component.slot_code), scale)
        if len(changing.columns):
            places, values = self.component.time_covariates(block)
            scale = scaled(np.exp(values @ self.beta[places]), scale)
        return scale

    def block_sums(self, block: Block, risk: Floats) -> Floats:
        """Return one block's share of S0, and of S1 for its own columns."""
        own = loops.risk_set_sums(block.x, risk, block.first, block.end, len(self.component.time))
        factor = self.time_factor(block)
        return own if factor is None else np.multiply(own, factor[:, None], out=own)

    def _add_block(self, block: Block, risk: Floats) -> None:
        loops.add_sums(own := self.block_sums(block, risk), block.places, self.sums)
        if block.over_time is not None and len(block.over_time.columns):
            places, values = self.component.time_covariates(block)
            self.sums[:, places + 1] += own[:, :1] * values
        if len(block.tie):
            own = np.zeros((len(self.tied), own.shape[1]))
            loops.add_rows(block.x, risk, block.tied_rows, block.tie, own)
            loops.add_sums(own, block.places, self.tied)

    def _at_ties(self, scale: Floats | None) -> Floats | None:
        return None if scale is None else scale[self.component.tied_slots]

    def exposure(self, block: Block, scale: Floats | None = None) -> Floats:
        """Return the baseline hazard that each row accumulates while it is at risk."""
        hazard = scaled(self.hazard, self.time_factor(block, scale))
        return _accumulated(block, hazard, scaled(self.tie_terms[0], self._at_ties(scale)))

    def moments(self, scale: Floats | None = None) -> tuple[Floats, Floats, Floats]:
        """Return the expected sum of x over the events, the information, and its gross diagonal."""
        terms, tie_terms = scaled(self.terms, scale), scaled(self.tie_terms, self._at_ties(scale))
        p = len(self.beta)
        expected, products, gross = np.zeros(p), np.zeros((p, p)), np.zeros((p, p))
        ties = self.component.tied_slots, self.tied, tie_terms
        loops.add_means(self.sums, terms, *ties, expected, products)
        for block, risk in zip(self.component.blocks, self.risks, strict=True):
            weight = self.exposure(block, scale)
            weight *= risk
            gross[block.places[:, None], block.places] += loops.weighted_products(block.x, weight)
            if block.over_time is not None and len(block.over_time.columns):
                places, values = self.component.time_covariates(block)
                own, weighted = self.block_sums(block, risk), values.T * terms[0]
                gross[places[:, None], places] += weighted @ (own[:, :1] * values)
                gross[places[:, None], block.places] += (cross := weighted @ own[:, 1:])
                gross[block.places[:, None], places] += cross.T
        return expected, gross - products, gross.diagonal()

    def _combine(self, by_slot: Floats, by_tie: Floats) -> Floats:
        """Return slots × columns of one term times S1, less another times the tied share of S1."""
        combined = np.empty((len(self.beta), len(by_slot)))
        loops.combine(self.sums, by_slot, self.component.tied_slots, self.tied, by_tie, combined)
        return combined.T

    def means(self) -> Floats:
        """Return the risk-set mean x̄ at each slot, averaged over tied events."""
        weight = self.component.weight
        return self._combine(
            self.hazard / weight, self.tie_terms[0] / weight[self.component.tied_slots]
        )

    @cached_property
    def slope(self) -> Floats:
        """The derivative of each jump of the baseline by β, which is -x̄ dH."""
        return self._combine(-self.hazard_variance, -self.tie_terms[1])

    def score_residuals(self, scale: Floats | None = None) -> Iterator[tuple[Block, ByPlace]]:
        """Yield each block, with a function that gives its rows' weighted shares of the score.

        The function takes a coefficient's place in the component, and may run in several threads.
        """
        component, means, (_, with_s1, with_e1) = self.component, self.means(), self.tie_terms
        rebates: Floats = (
            with_e1 * self.tied[:, 1:].T - with_s1 * self.sums[component.tied_slots, 1:].T
        )
        rebates = scaled(rebates, self._at_ties(scale))
        for block, risk in zip(component.blocks, self.risks, strict=True):
            yield block, self._block_residuals(block, risk, means, rebates, scale)

    def _block_residuals(
        self, block: Block, risk: Floats, means: Floats, rebates: Floats, scale: Floats | None
    ) -> ByPlace:
        slots, slopes = block.event_slots(), self.slope
        weights = block.event_weights() * (1.0 if scale is None else scale[slots])
        martingale = self.exposure(block, scale)
        np.negative(np.multiply(martingale, risk, out=martingale), out=martingale)
        martingale[block.events] += weights
        own = dict(zip(block.places.tolist(), block.x, strict=True))
        places, values = self.component.time_covariates(block)
        changing = dict(zip(places.tolist(), values.T, strict=True))
        factor = self.time_factor(block, scale)

        def residuals(place: int) -> Floats:
            slope, mean = slopes[:, place], means[:, place]
            if place in changing:
                slope, mean = slope + changing[place] * self.hazard, mean - changing[place]
            through_mean = _accumulated(block, scaled(slope, factor), rebates[place])
            through_mean *= risk
            through_mean[block.events] += weights * mean[slots]
            direct = own[place] * martingale if place in own else 0.0
            return np.subtract(direct, through_mean, out=through_mean)

        return residuals


def scaled(values: Floats, scale: Floats | None) -> Floats:
    """Multiply by a scale, if there is one."""
    return values if scale is None else values * scale


def _accumulated(block: Block, values: Floats, rebate: Floats) -> Floats:
    """Sum ``values`` over each row's slots. A tied event is spared its tie's ``rebate``."""
    sums = loops.interval_sums(values, block.first, block.end)
    if len(block.tie):
        sums[block.tied_rows] -= rebate[block.tie]
    return sums


def observed(component: Component) -> tuple[Floats, float]:
    """Return the weighted sums, over a component's events, of the covariates and of the offset."""
    total, offset = np.zeros(len(component.columns)), 0.0
    for block in component.blocks:
        weights = block.event_weights()
        total[block.places] += [(values.take(block.events) * weights).sum() for values in block.x]
        offset += 0 if block.offset is None else (block.offset[block.events] * weights).sum()
        if block.over_time is not None:
            slots = block.event_slots()
            places, values = component.time_covariates(block)
            total[places] += weights @ values[slots]
            if block.over_time.weight is not None:
                offset += float(
                    weights @ np.log(block.over_time.weight[component.slot_code[slots]])
                )
    return total, offset


class Likelihood(Stored):
    """The partial likelihood of all components, as a function of ``width`` coefficients."""

    def __init__(self, components: Sequence[Component], width: int) -> None:
        self.components, self.width = components, width
        self.size = sum(component.n_rows for component in components)
        self.events = float(sum(component.weight.sum() for component in components))
        self._observed = in_threads(observed, components, self.size)

    def __setstate__(self, state: dict[str, object]) -> None:
        """Unpickle, also from a release that has the flag ``efron`` in place of marked ties."""
        super().__setstate__(state)
        if (efron := vars(self).pop("efron", None)) is not None:
            components = [Component(**vars(each)) for each in self.components]
            for each in components:
                each.blocks[:] = [Block(**vars(block)) for block in each.blocks]
            self.components = [each.with_ties() if efron else each for each in components]

    def at(self, beta: Floats) -> Iterator[RiskSets]:
        """Yield each component's risk sets in turn, so that only one is in memory."""
        return (RiskSets(component, beta) for component in self.components)

    def map(self, function: Callable[[RiskSets], Out], beta: Floats) -> list[Out]:
        """Apply a function to each component's risk sets, side by side."""
        return in_threads(
            lambda component: function(RiskSets(component, beta)), self.components, self.size
        )

    def _denominators(self, i: int, sets: RiskSets) -> tuple[float, Floats, Floats, Floats]:
        """Return the sum of the log denominators of component i, and then its ``moments``."""
        return sets.log_total, *sets.moments()

    def __call__(self, beta: Floats) -> Evaluation:
        def evaluate(i: int) -> Evaluation:
            component, (total, offset) = self.components[i], self._observed[i]
            with np.errstate(all="ignore"):
                sets = RiskSets(component, beta)
                log_total, expected, information, gross = self._denominators(i, sets)
                loglik = (
                    total @ sets.beta + offset - sets.shift * component.weight.sum() - log_total
                )
                return Evaluation(loglik, total - expected, information, gross)

        score, gross, loglik = np.zeros(self.width), np.zeros(self.width), 0.0
        information = np.zeros((self.width, self.width))
        parts = in_threads(evaluate, range(len(self.components)), self.size)
        for component, part in zip(self.components, parts, strict=True):
            loglik += part.loglik
            score[component.columns] += part.score
            gross[component.columns] += part.gross
            information[component.columns[:, None], component.columns] += part.information
        return Evaluation(float(loglik), score, information, gross)


def likelihood_of(groups: Sequence[Sequence[Part]], width: int, ties: str) -> Likelihood:
    """Lay out a component for each group of parts that share a baseline."""
    size = sum(len(part.rows) for parts in groups for part in parts)
    # The largest go first, so that threads finish together.
    order = sorted(range(len(groups)), key=lambda i: -sum(len(part.rows) for part in groups[i]))
    components = in_threads(lambda i: build_component(groups[i], ties == "efron"), order, size)
    built = dict(zip(order, components, strict=True))
    return Likelihood([built[i] for i in range(len(groups))], width)
