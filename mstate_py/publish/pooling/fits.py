"""Pooling a fitted proportional-hazards model."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.errors import MstateError, count
from ...cox.fitted import Fitted
from ...cox.regression import Regression
from ...formulas.sample import LeftOut
from ...prediction.rates import Rates
from ...prediction.structure import Coefficient, Structure
from ..regression import altered
from .cells import refuse_rare_cells, terms_of
from .census import Census, Key, by_patient, how_many, patients_of, take_census
from .coding import publishable
from .errors import pooled_influence
from .jumps import Merger
from .rounding import reached_by, to_multiple
from .spans import choose_spans

Fit = TypeVar("Fit", bound=Regression)


def with_round_counts(fit: Fit, least: int) -> Fit:
    """Round a fit's counts, and have its printout say that it is pooled."""
    note = (
        f"Pooled for publication: each step of a baseline holds the events of {least} patients "
        f"or more, and counts are rounded to multiples of {least}"
    )
    left_out = LeftOut(*(to_multiple(n, least) for n in astuple(fit.inner.left_out)))
    inner = altered(fit.inner, left_out=left_out, notes=(*fit.inner.notes, note))
    n, n_events = to_multiple(fit.n, least), to_multiple(fit.n_events, least)
    return replace(fit, n=n, n_events=n_events, inner=inner)


class Pooling:
    """The pooling of a fit's rates, so that each number describes ``least`` patients or more.

    ``more`` are any coefficients after those of the structure. ``is_long`` says that patients have
    several rows even if no row has a start.
    """

    def __init__(
        self,
        inner: Fitted,
        rates: Rates,
        least: int,
        more: Sequence[Coefficient] = (),
        is_long: bool = False,
    ) -> None:
        if inner.rows is None:
            raise MstateError(
                "min_events counts patients, and a loaded model has none. Pool the fit itself."
            )
        self.inner, self.exact, self.least = inner, rates, least
        self.terms = terms_of((*rates.structure.coefficients, *more))
        self.censuses = take_census(inner.rows, rates, patients_of(inner.rows, is_long))
        self._refuse_rare_events()
        refuse_rare_cells(self.terms, self.censuses, rates, least)
        self.mergers = {key: self._merger(key) for key in rates.baselines}

    def applied(self, fit: Fit, rates: Rates, **changes: object) -> Fit:
        """Return the fit with pooled rates, errors and counts, and other changes to ``inner``."""
        influence = self.inner.influence if rates.structure.is_markov else None
        if influence is not None:
            influence = pooled_influence(influence, list(self.mergers.values()), self.least)
        inner = altered(fit.inner, rates=rates, influence=influence, **changes)
        return with_round_counts(replace(fit, inner=inner), self.least)

    def rates(self, basis: Mapping[Key, Floats] | None = None) -> Rates:
        """Return the pooled rates. ``basis`` holds any functions of time, by baseline and step."""
        beta, baselines = self.exact.beta, {}
        for key, merger in self.mergers.items():
            own = np.zeros((merger.n_steps, 0)) if basis is None else basis[key]
            baselines[key] = merger.baseline(beta, self.terms, own)
        return Rates(self.structure, beta, baselines)

    def refit(self, fit: Rates | None) -> Rates | None:
        """Pool a bootstrap fit into the same steps."""
        if fit is None:
            return None
        baselines = {key: self.mergers[key].refit(b, fit.beta) for key, b in fit.baselines.items()}
        return Rates(self.structure, fit.beta, baselines)

    @cached_property
    def structure(self) -> Structure:
        """The structure, with a follow-up that starts and ends while enough patients are in it."""
        exact = self.exact.structure
        present = {q for _, q in self.censuses}
        strata = range(len(exact.follow_up))
        follow_up = tuple(self._last_time(q) if q in present else np.nan for q in strata)
        first_entry = tuple(self._first_time(q) if q in present else np.nan for q in strata)
        labels = tuple(label for q, label in enumerate(exact.strata) if q in present)
        return replace(
            exact,
            design=publishable(exact.design, labels),
            strata=tuple(
                s if q in present else f"(unused {q})" for q, s in enumerate(exact.strata)
            ),
            follow_up=follow_up,
            first_entry=first_entry if exact.first_entry else (),
        )

    def _stays(self, stratum: int) -> tuple[Ints, Floats, Floats]:
        own = [census for (_, q), census in self.censuses.items() if q == stratum]
        patient = np.concatenate([census.patient for census in own])
        return patient, np.hstack([c.start for c in own]), np.hstack([c.stop for c in own])

    def _first_time(self, stratum: int) -> float:
        patient, start, _ = self._stays(stratum)
        return 0.0 - reached_by(by_patient(patient, -start), self.least)

    def _last_time(self, stratum: int) -> float:
        patient, start, stop = self._stays(stratum)
        if self.exact.structure.clock == "forward":
            return reached_by(by_patient(patient, stop), self.least)
        # The rows' clock is not that of the follow-up, so add up each patient's stays.
        stays = np.unique(np.column_stack([patient, start, stop]), axis=0)
        spent = np.bincount(
            np.unique(stays[:, 0], return_inverse=True)[1], stays[:, 2] - stays[:, 1]
        )
        return reached_by(spent - spent.max() + self.exact.structure.follow_up[stratum], self.least)

    def _merger(self, key: Key) -> Merger:
        exact, census, end = self.exact.baselines[key], self.censuses[key], self._end(key)
        is_forward = self.structure.clock == "forward"
        chosen = choose_spans(census, exact.time, self.least, end if is_forward else np.inf)
        donors = Merger.donors(exact, census, self.least)
        if chosen is None or donors is None:
            problem = "cannot fill one step: too few were at risk, or one outweighs the others"
            raise self._too_few(census, key[1], problem)
        siblings = [other for other in self.censuses if other[0] == key[0]]
        centre = np.average(
            [self.exact.baselines[other].centre for other in siblings],
            axis=0,
            weights=[len(self.censuses[other].patient) for other in siblings],
        )
        return Merger(exact, census, *chosen, *donors, centre, max([end, *chosen[0].end]))

    def _end(self, key: Key) -> float:
        """Return the end of a baseline, on its own clock."""
        if self.structure.clock == "forward":
            return self.structure.follow_up[key[1]]
        census = self.censuses[key]
        return reached_by(by_patient(census.patient, census.stop), self.least)

    def _refuse_rare_events(self) -> None:
        """Refuse a baseline, or a transition that shares one, with few patients or few events."""
        for (_, stratum), census in self.censuses.items():
            self._require_enough(census, stratum)
        for k, group in enumerate(self.exact.structure.baseline):
            if self.exact.structure.baseline.count(group) > 1 and group >= 0:
                own = [census for (g, _), census in self.censuses.items() if g == group]
                self._require_enough(Census.joined([c.take(c.transition == k) for c in own]), None)

    def _require_enough(self, census: Census, stratum: int | None) -> None:
        patients, with_events = how_many(census.patient), how_many(census.patient[census.event])
        if patients < self.least or 0 < with_events < self.least:
            problem = f"has {count(patients, 'patient')}, {with_events} of them with an event"
            raise self._too_few(census, stratum, problem)

    def _too_few(self, census: Census, stratum: int | None, problem: str) -> MstateError:
        structure, what, remedies = self.exact.structure, "The fit", []
        if structure.tmat.n_transitions > 1:
            labels = (structure.tmat.graph.labels[k] for k in np.unique(census.transition))
            what, remedies = f"The transition {' or '.join(labels)}", ["merge states"]
        if structure.strata and stratum is not None:
            what += f", in the stratum {structure.strata[stratum]!r},"
            remedies.insert(0, "merge strata")
        remedy = ", or ".join([*remedies, "lower min_events if your rules allow it"])
        return MstateError(
            f"{what} {problem}. That is too few for min_events={self.least}: {remedy}. "
            "Unless the fit knows its subjects, a cluster counts as one patient."
        )
