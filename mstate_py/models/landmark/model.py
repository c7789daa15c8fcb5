"""A fitted landmark model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from ...core.aliases import Data
from ...core.arrays import Floats
from ...core.display import Report, chi_square_line
from ...core.errors import MstateError, count, listing
from ...cox.influence import Influence
from ...cox.residuals import unit_scores
from ...hazards.result import MsFit
from ...prediction.answers import Answers
from ...prediction.request import Request
from ...states.graph import Position
from ..multistate.model import FittedStates, MsCox
from .rates import LandmarkRates


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedLandmarks(FittedStates):
    """A fit to stacked data, with the subjects analysed (``sizes``) and ``omitted`` by landmark.

    ``scale`` multiplies each unit's influence: that of k counted subjects counts k times, not k².
    """

    rates: LandmarkRates
    sizes: tuple[int, ...]
    omitted: tuple[int, ...] = ()
    scale: Floats | None = None

    @cached_property
    def influence(self) -> Influence | None:
        if (found := super().influence) is None or self.scale is None:
            return found
        scale = self.scale[:, None]
        chains = tuple((*steps, last.multiply(scale).tocsr()) for *steps, last in found.chains)
        return replace(found, on_beta=found.on_beta * scale, chains=chains)

    def score_variance(self, scale: Floats, adjustment: Floats) -> Floats:
        """The information never gives it, since a subject is in several data sets."""
        rows, beta = self.fitted_rows(), self.solution.beta
        scores = unit_scores(rows, beta, scale) - adjustment @ unit_scores(rows, beta)
        scores *= 1.0 if self.scale is None else self.scale
        return scores @ scores.T


@dataclass(frozen=True, repr=False, eq=False)
class LandmarkModel(MsCox):
    """A fitted landmark model; the result of ``landmark_model``, with the methods of ``MsCox``.

    A prediction starts by default from the first landmark and the first state of ``from_``. Without
    ``times`` it covers the whole window or, for several landmarks, the end of each one's.

    Attributes
    ----------
    n, n_events : int
        The stacked rows, and their events. One event counts in every window that holds it.

    Examples
    --------
    >>> prothr = ms.datasets.load("prothr").query("Tstop > Tstart")
    >>> model = ms.landmark_model("treat", prothr, [0, 500, 1000], window=1000, from_="Low")
    >>> model.predict({"treat": "Placebo"}, s=[500, 1000], to="Death").round(3)
       subject from     to       s    time  probability     se  lower  upper
    0        0  Low  Death   500.0  1500.0        0.441  0.064  0.321  0.567
    1        0  Low  Death  1000.0  2000.0        0.447  0.072  0.314  0.587
    """

    inner: FittedLandmarks

    @property
    def landmarks(self) -> list[float]:
        """The landmarks, in order."""
        return list(self.inner.rates.sets.landmarks)

    @property
    def window(self) -> float:
        """How far past its landmark a prediction can reach."""
        return self.inner.rates.sets.window

    @property
    def from_(self) -> list[str]:
        """The states that the model predicts from."""
        return [self.tmat.states[a] for a in self.inner.rates.sets.states]

    @property
    def baseline(self) -> str:
        """'stratified' or 'smooth'."""
        return "smooth" if self.inner.rates.sets.is_smooth else "stratified"

    @property
    def tests(self) -> pd.DataFrame:
        """The robust Wald test that every coefficient is zero. Stacked data allow no other."""
        return super().tests.loc[["Wald"]]

    def msfit(
        self,
        patient: Data,
        variance: bool = True,
        vartype: str = "delta",
        entered: float | str | None = None,
    ) -> MsFit:
        """Refuse: the hazards differ by landmark, and ``probtrans`` has no robust errors."""
        raise MstateError(
            "A landmark model has other hazards at each landmark, so it has no msfit. Use predict."
        )

    def _answers(self, request: Request) -> Answers:
        """Fill in the defaults, and leave it to the rates to say how far they reach."""
        s = self.landmarks[0] if isinstance(request.s, Position) else request.s
        from_ = self.from_[0] if isinstance(request.from_, Position) else request.from_
        window = request.window
        are_several = isinstance(s, str) or pd.api.types.is_list_like(s)
        if request.times is None and window is None and are_several:
            window = self.window
        answers = super()._answers(replace(request, s=s, from_=from_, window=window, extend=True))
        answers.rates = replace(self.inner.rates, extend=request.extend)
        return answers

    def _heading(self) -> Report:
        return [
            f"Landmark model ({self.ties.capitalize()} ties, {self.baseline} baseline): "
            f"{self.formula}",
            f"From {listing(self.from_, 12, False)}, over a window of {self.window:g}",
            f"{count(len(self.landmarks), 'landmark')}: {listing(self.landmarks, 12)}",
            *super()._heading()[1:],
        ]

    def _size_lines(self) -> list[str]:
        inner, (_, *others) = self.inner, super()._size_lines()
        omitted = f"Subjects left out at each: {listing(inner.omitted, 12)}"
        return [
            f"Subjects analysed at each: {listing(inner.sizes, 12)}",
            *[omitted] * any(inner.omitted),
            f"Stacked: {count(sum(inner.sizes), 'subject-landmark')} in {count(self.n, 'row')} of "
            f"long data, {count(self.n_events, 'event')}",
            *others,
        ]

    def _report(self) -> Report:
        report = [*self._heading(), *self._size_lines()]
        if not self.inner.names:
            return [*report, "No covariates"]
        wald = chi_square_line("Wald test", self.inner.wald, int(self.tests["df"].iloc[0]))
        robust = "Standard errors and the test are robust."
        return [*report, *self._tables(), "", *self._trouble_lines(), robust, wald]
