"""Relative survival: deaths split into those of the population and an excess (Manevski 2022)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
import pandas as pd

from ..compute.grids import time_grid
from ..compute.seeds import Seed, entropy_of, stream
from ..core.aliases import Data, Times, Transition, Transitions
from ..core.arguments import public
from ..core.arrays import Floats
from ..core.display import Report
from ..core.errors import MstateError, expect, one_of, refuse_if_large, warn, whole_number
from ..core.times import read_times, steps_before, steps_until, within_follow_up
from ..prepare.columns import id_order
from ..prepare.history import History, read_history
from ..states.matrix import TransitionMatrix, tmat_of_moves
from ..states.msdata import tmat_or_none
from ..states.split import Link, split_deaths
from .cohort import RateChanges, RiskRows
from .jumps import Hazards, Jumps, Pair, PatientHazards, cumulate
from .population import Population, RateMap, read_time_format
from .ratetable import RateTable
from .result import MsFit


@dataclass(frozen=True, repr=False, eq=False)
class RelativeHazards(MsFit):
    """An ``MsFit`` in which deaths are split in two; the result of ``msfit_relsurv``.

    Attributes
    ----------
    link_trans : dict
        For each original transition, the new ones: itself, or its population and excess parts.
    fixed : MsFit or None
        With ``var_pop_haz='both'``, the same hazards with the fixed variances.

    Examples
    --------
    >>> rows = {"id": [1, 2], "from": 1, "to": 2, "Tstart": 0, "Tstop": [100, 300], "status": 1}
    >>> long = ms.as_msdata(pd.DataFrame(rows), ms.trans_comprisk(1, ["dead"]))
    >>> rates = ms.ratetable({"age": [70, 80], "year": 2000, "hazard": [0.03, 0.08]})
    >>> hazards = ms.msfit(ms.coxph("Surv(Tstart, Tstop, status) ~ strata(trans)", long))
    >>> split = ms.msfit_relsurv(hazards, long, 1, rates, {"age": 75 * 365.25, "year": 2000})
    >>> split.link_trans, split.tmat.states
    ({1: (1, 2)}, ('eventfree', 'dead.p', 'dead.e'))
    """

    link_trans: Mapping[int, tuple[int, ...]]
    fixed: MsFit | None = None
    notes: tuple[str, ...] = ()

    @property
    def replicates(self) -> pd.DataFrame:
        """R's ``Haz.boot``: replicate, time, Haz and trans."""
        if (jumps := self.inner.replicates) is None:
            raise MstateError("There are no replicates. Pass var_pop_haz='bootstrap' or 'both'.")
        refuse_if_large("replicates", 5 * jumps.size, "Use summary(times=...).")
        number, k, step = np.indices(jumps.shape).reshape(3, -1)
        values = {"time": self.inner.hazards.time[step], "Haz": jumps.cumsum(axis=2).ravel()}
        return pd.DataFrame({"replicate": number + 1, **values, "trans": k + 1})

    def scale(self, factors: Mapping[Transition, float]) -> Self:
        """Multiply the hazards of some transitions by known factors; their errors follow."""
        return replace(super().scale(factors), fixed=self.fixed and self.fixed.scale(factors))

    def with_trans(self, tmat: TransitionMatrix) -> Self:
        """Attach the same hazards, by number, to another matrix."""
        return replace(super().with_trans(tmat), fixed=self.fixed and self.fixed.with_trans(tmat))

    def _report(self) -> Report:
        return [*super()._report(), *self.notes]


@public
def msfit_relsurv(
    msfit_obj: MsFit,
    data: Data,
    split_transitions: Transitions,
    ratetable: RateTable,
    rmap: RateMap | None = None,
    time_format: str = "days",
    var_pop_haz: str = "fixed",
    B: int = 10,
    seed: Seed = None,
    add_times: Times | None = None,
) -> RelativeHazards:
    """Split the hazards of death into what the population's mortality explains, and the excess.

    Each such state of death becomes two, ending in '.p' and '.e'. The result goes to ``probtrans``.

    Parameters
    ----------
    msfit_obj, data
        The result of ``msfit`` for a fit without covariates or weights, and its long data.
    split_transitions : transitions into death
    ratetable : result of ``ratetable``
    rmap : dict
        For the table's age, year and sex: a column, an expression such as ``"age * 365.25"``, or
        values. By default the columns of those names. As in R, age is in days whatever the
        ``time_format``. Year is a date, or a number such as 1995.5. Both hold at time 0.
    time_format : 'days', 'months' or 'years'
        The unit of the data's times, and of the result.
    var_pop_haz : 'fixed', 'bootstrap' or 'both'
        'fixed' takes the population's part as known, and gives the excess the observed hazard's
        variance. The bootstrap draws subjects; ``probtrans`` then uses it too. 'both' is the
        bootstrap, with the fixed variances in ``.fixed``.
    B, seed
        The number of replicates, of which R's default only tries the code out, and their seed.
    add_times : numbers
        The population's hazard grows between events, but is brought up to date only at event times
        and at these. List the times that you will report, and any landmark.

    Examples
    --------
    >>> wide = ms.datasets.load("mgus2").assign(age=lambda d: d["age"] * 365.25)
    >>> tmat, keep = ms.trans_comprisk(1, ["alive", "dead"]), ["age", "dxyr"]
    >>> long = ms.msprep([None, "futime"], [None, "death"], wide, tmat, keep=keep)
    >>> fit = ms.coxph("Surv(Tstart, Tstop, status) ~ strata(trans)", long, ties="breslow")
    >>> rates = pd.DataFrame({"age": np.repeat(range(110), 2), "year": [1960, 1990] * 110})
    >>> rates = ms.ratetable(rates.assign(hazard=np.exp(0.09 * rates["age"] - 10)))
    >>> split = ms.msfit_relsurv(ms.msfit(fit), long, 1, rates, {"year": "dxyr"}, "months")
    >>> ms.probtrans(split, 0).summary(120)[["to", "probability"]].round(2)
           to  probability
    0   alive         0.42
    1  dead.p         0.32
    2  dead.e         0.27
    """
    expect("msfit_obj", msfit_obj, MsFit, "msfit")
    days = read_time_format(time_format)
    one_of("var_pop_haz", var_pop_haz, ("fixed", "bootstrap", "both"))
    B, entropy = whole_number("B", B, 2), entropy_of(seed)
    if tmat_or_none(data) not in (None, msfit_obj.tmat):
        raise MstateError("msfit_obj and data have different transition matrices.")
    states, moves, link = split_deaths(msfit_obj.tmat.graph, split_transitions)
    tmat = tmat_of_moves(len(states), moves, states)
    history = read_history(data, msfit_obj.tmat)
    hazards = _with_times(msfit_obj.inner.hazards, add_times)
    cohort = _Cohort.read(history, link, hazards, ratetable, rmap, days)
    jumps = cohort.jumps(np.ones(cohort.n_subjects))

    def result(vartype: str | None, noise: dict[Pair, Jumps] | None) -> MsFit:
        steps = [np.flatnonzero(row) for row in jumps]
        own = [(at, row[at]) for at, row in zip(steps, jumps, strict=True)]
        split = Hazards.without_covariates(hazards.time, own, noise)
        return MsFit(tmat, vartype, PatientHazards(split))

    found = fixed = result(msfit_obj.vartype, _fixed_noise(hazards, link))
    variances = "The population's hazard counts as known" if fixed.vartype else ""
    if var_pop_haz != "fixed":
        replicates = cohort.resampled(B, entropy)
        found = result("bootstrap", _bootstrap_noise(replicates))
        found = replace(found, inner=replace(found.inner, replicates=replicates))
        variances = f"Errors are from {B:,} bootstrap samples"
    negative = _negative_excess(jumps, link, tmat, hazards.time)
    for message in negative:
        warn(message)
    unit = f"Times are in {time_format}; '.p' is the population's part and '.e' the excess"
    return RelativeHazards(
        tmat,
        found.vartype,
        found.inner,
        {k + 1: tuple(j + 1 for j in new) for k, new in enumerate(link)},
        fixed if var_pop_haz == "both" else None,
        tuple(filter(None, [unit, variances, *negative])),
    )


@dataclass(frozen=True)
class _Cohort:
    """Each original transition's rows, and the new transitions that its hazard goes to."""

    rows: list[RiskRows]
    link: Link
    n_subjects: int
    efron: bool = False

    @classmethod
    def read(
        cls,
        history: History,
        link: Link,
        hazards: Hazards,
        table: RateTable,
        rmap: RateMap | None,
        days: float,
    ) -> _Cohort:
        ids, subject = np.unique(id_order(history.data["id"]), return_inverse=True)
        grid, places = time_grid(history.start, history.stop)
        start, stop = (grid[own] for own in places)
        is_split = np.array([len(new) > 1 for new in link])[history.transition]
        if not len(dying := np.flatnonzero(is_split & (start < stop))):
            raise MstateError("Nobody in the data is at risk of the split_transitions.")
        population = Population.read(table, rmap, history.data, dying)
        spans = start[dying] * days, stop[dying] * days
        population.warn_of_outside(*spans)
        found = []
        for k in range(len(link)):
            own = np.flatnonzero((history.transition == k) & (start < stop))
            events = np.flatnonzero(history.event[own])
            rows = RiskRows.of(subject[own], start[own], stop[own], events, hazards.time)
            if len(at := np.flatnonzero(history.transition[dying] == k)):
                pieces = list(population.take(at).exposure(spans[0][at], spans[1][at]))
                rows = replace(rows, changes=RateChanges.of(pieces, rows.grid, days))
            found.append(rows)
        for efron in (False, True):
            if (cohort := cls(found, link, len(ids), efron)).gives(hazards):
                return cohort
        raise MstateError(
            "msfit_obj does not hold the Nelson-Aalen hazards of these data. Fit "
            "Surv(Tstart, Tstop, status) ~ strata(trans) to them, without covariates or weights. "
            "For a subgroup, select its rows for both."
        )

    def gives(self, hazards: Hazards) -> bool:
        """Say whether some hazards are those observed here."""
        upto, once = np.arange(1, len(hazards.time) + 1), np.ones(self.n_subjects)
        return all(
            np.allclose(
                replace(rows, changes=None).hazards(once, self.efron)[0],
                cumulate((step, size), upto),
            )
            for rows, step, size in zip(self.rows, hazards.step, hazards.size, strict=True)
        )

    def jumps(self, copies: Floats) -> Floats:
        """Return new transitions × times, if each subject counts so many times."""
        totals = np.zeros((sum(map(len, self.link)), len(self.rows[0].upto)))
        for rows, new in zip(self.rows, self.link, strict=True):
            observed, expected = rows.hazards(copies, self.efron)
            totals[new[0]] = expected
            totals[new[-1]] = observed - expected
        return np.diff(totals, prepend=0)

    def resampled(self, B: int, entropy: int) -> Floats:
        """Return replicates × new transitions × times."""
        n, shape = self.n_subjects, (B, sum(map(len, self.link)), len(self.rows[0].upto))
        refuse_if_large(f"{B:,} replicates", 2 * math.prod(shape), "Lower B, or round the times.")
        replicates = np.empty(shape)
        for b in range(B):
            drawn = stream(entropy, b).integers(n, size=n)
            replicates[b] = self.jumps(np.bincount(drawn, minlength=n).astype(float))
        return replicates


def _with_times(hazards: Hazards, add_times: Times | None) -> Hazards:
    if add_times is None:
        return hazards
    added = within_follow_up(read_times("add_times", add_times), hazards.time[-1], False)
    is_new = steps_before(hazards.time, added) == steps_until(hazards.time, added)
    time = np.union1d(hazards.time, added[is_new])
    return hazards.on_axis(time, np.searchsorted(time, hazards.time))


def _fixed_noise(hazards: Hazards, link: Link) -> dict[Pair, Jumps] | None:
    """Give each excess hazard the covariances of the observed one."""
    if hazards.noise is None:
        return None
    pairs = {(k, j): sorted((link[k][-1], link[j][-1])) for k, j in hazards.noise}
    return {(k, j): hazards.noise[old] for old, (k, j) in pairs.items()}


def _bootstrap_noise(replicates: Floats) -> dict[Pair, Jumps]:
    """Return the jumps of the covariances of the replicates' cumulative hazards."""
    totals, noise = replicates.cumsum(axis=2), {}
    totals -= totals.mean(axis=0)
    for k, j in combinations_with_replacement(range(totals.shape[1]), 2):
        covariance = np.einsum("bt,bt->t", totals[:, k], totals[:, j]) / (len(totals) - 1)
        noise[k, j] = np.arange(len(covariance)), np.diff(covariance, prepend=0)
    return noise


def _negative_excess(jumps: Floats, link: Link, tmat: TransitionMatrix, time: Floats) -> list[str]:
    """Describe each excess that is below zero just after a death, or in the end."""
    messages = []
    for population, excess in (new for new in link if len(new) > 1):
        steps = np.union1d(np.flatnonzero(jumps[population] + jumps[excess] > 1e-12), len(time) - 1)
        totals = jumps[excess].cumsum()[steps]
        if len(below := time[steps[totals < -1e-12]]):
            span = f"{below[0]:g}" + (f" to {below[-1]:g}" if len(below) > 1 else "")
            messages.append(
                f"The cumulative excess hazard of {tmat.graph.labels[excess]} is negative (down to "
                f"{totals.min():.2g}, at times {span}): fewer died than the rate table expects, so "
                "its probability can be negative too. Unless that is chance, check the table and "
                "the units, or do not split this transition."
            )
    return messages
