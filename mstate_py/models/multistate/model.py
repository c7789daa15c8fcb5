"""A fitted multi-state Cox model, and what it predicts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...compute.seeds import stream
from ...core.aliases import Data
from ...core.arrays import Floats
from ...core.display import Report, named
from ...core.errors import MstateError, one_of
from ...cox.fit import CoxFit
from ...cox.fitted import Fitted
from ...cox.influence import Influence
from ...cox.penalised_fit import PenalisedFit
from ...hazards.msfit import patient_hazards
from ...hazards.result import MsFit
from ...prediction.cohort import Cohort, design_at_entry
from ...prediction.groups import MixedRates
from ...prediction.predictor import Predictor
from ...prediction.rates import Rates, Uncertainty
from ...prediction.request import Request
from .training import Replicates


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedStates(Fitted):
    """A fit with its hazards and, if it is not Markov, its bootstrap refits."""

    rates: Rates
    replicates: Replicates
    events: tuple[int, ...] = ()

    @cached_property
    def influence(self) -> Influence | None:
        """None for a fit pickled without its subjects, whose rows cannot be told apart by unit."""
        is_known = self.rows is not None and not (self.rows.subject is self.rows.cluster is None)
        return super().influence if is_known else None

    def count_events(self) -> tuple[int, ...]:
        """Return each transition's events, also for a fit that was pickled without the numbers."""
        if self.events or self.rows is None:
            return self.events
        baseline, events = self.rates.structure.baseline, [0] * len(self.rates.structure.baseline)
        groups = dict.fromkeys(group for group in baseline if group >= 0)
        for group, component in zip(groups, self.rows.likelihood.components, strict=True):
            members = [k for k, own in enumerate(baseline) if own == group]
            for k, block in zip(members, component.blocks, strict=True):
                events[k] = len(block.events)
        return tuple(events)

    def refits(self, wanted: int, n_jobs: int | None) -> list[Rates]:
        """Return bootstrap fits or, with random effects, draws of the parameters."""
        if isinstance(self.rates, MixedRates):
            errors, entropy = Uncertainty(self.variance), self.replicates.entropy
            return [self.rates.drawn(errors, stream(entropy, i)) for i in range(wanted)]
        return self.replicates.first(wanted, self.rates, self.solution.active, n_jobs)


@dataclass(frozen=True, repr=False, eq=False)
class MsCox(CoxFit, Predictor):
    """A fitted multi-state Cox model; the result of ``mscox``, with the methods of ``CoxFit``.

    A coefficient's name ends in the number of its transition, or in those that share it.

    Examples
    --------
    >>> model = ms.mscox("treat", ms.datasets.load("prothr").query("Tstop > Tstart"))
    >>> model.predict({"treat": "Placebo"}, times=2000, s=500, from_="Low").round(3)
       subject from      to      s    time  probability     se  lower  upper
    0        0  Low  Normal  500.0  2000.0        0.316  0.035  0.251  0.389
    1        0  Low     Low  500.0  2000.0        0.159  0.028  0.112  0.222
    2        0  Low   Death  500.0  2000.0        0.525  0.042  0.442  0.607
    """

    inner: FittedStates

    @property
    def clock(self) -> str:
        """'forward' or 'reset'."""
        return self.inner.rates.structure.clock

    @property
    def is_markov(self) -> bool:
        """Whether the clock is forward and no hazard depends on when a state was entered."""
        return self.inner.rates.structure.is_markov

    def summary(self, conf_int: float = 0.95) -> pd.DataFrame:
        """Return a row per coefficient, grouped by ``transition``, with its ``covariate``."""
        table, coefficients = super().summary(conf_int), self.inner.rates.structure.coefficients
        groups = pd.factorize(
            pd.Series(
                [", ".join(self.tmat.graph.labels[k] for k in c.transitions) for c in coefficients],
                dtype=object,
            )
        )
        table.insert(0, "transition", named(*groups))
        table.insert(1, "covariate", [each.column.name for each in coefficients])
        return table

    def msfit(
        self,
        patient: Data,
        variance: bool = True,
        vartype: str = "delta",
        entered: float | str | None = None,
    ) -> MsFit:
        """Return one patient's cumulative hazards, for ``probtrans``, ``mssample`` or a plot.

        ``vartype`` is 'delta' or R's 'aalen'. A hazard that depends on when its state was entered
        is given for the time ``entered``, or for the patient's own column with that time.
        """
        one_of("vartype", vartype, ("delta", "aalen"))
        self.inner.refuse_penalised("msfit", "Use predict.", only_random=True)
        rates = self.inner.rates
        cohort, z = one_patient(rates, patient, entered)
        baselines = rates.hazards(cohort, 0, np.zeros(0))
        offset = np.repeat(cohort.offset, len(z))
        found = patient_hazards(
            self.tmat,
            baselines,
            z,
            offset,
            rates.beta,
            self.inner.variance,
            vartype if variance else None,
        )
        return replace(found, inner=replace(found.inner, is_markov=self.is_markov))

    def _uncertainty(self, request: Request) -> Uncertainty:
        if self.is_markov:
            return Uncertainty(self.inner.variance, self.inner.influence)
        return Uncertainty(self.inner.variance, refits=self.inner.refits(request.B, request.n_jobs))

    def _heading(self) -> Report:
        structure, labels = self.inner.rates.structure, self.tmat.graph.labels
        lines: Report = [
            f"Multi-state Cox model ({self.ties.capitalize()} ties, {self.clock} clock): "
            f"{self.formula}"
        ]
        for group in dict.fromkeys(structure.baseline):
            members = ", ".join(
                label for label, own in zip(labels, structure.baseline, strict=True) if own == group
            )
            if group < 0 or structure.baseline.count(group) > 1:
                lines.append(f"{'No rows' if group < 0 else 'One baseline'}: {members}")
        if structure.own_strata:
            sizes = (len(set(own)) for own in structure.own_strata)
            counts = (f"{n:,} for {label}" for n, label in zip(sizes, labels, strict=True))
            lines.append(f"Strata: {'; '.join(counts)}")
        if entry := sorted({name for names in structure.entry for name in names}):
            lines.append(f"Not Markov: {', '.join(entry)} is the time at which a state was entered")
        return lines

    def _size_lines(self) -> list[str]:
        first, *others = super()._size_lines()
        events = self.inner.count_events()
        by_transition = [
            f"{n:,} {label.replace('->', 'to')}"
            for label, n in zip(self.tmat.graph.labels, events, strict=False)
        ]
        return [first, *["Events: " + "; ".join(by_transition)] * bool(events), *others]

    def _tables(self) -> Report:
        report: Report = []
        for label, rows in self.summary().groupby("transition", observed=True):
            report += [
                "",
                str(label),
                rows.set_index("covariate").drop(columns="transition").rename_axis(None),
            ]
        return report


@dataclass(frozen=True, repr=False, eq=False)
class PenalisedMsCox(PenalisedFit, MsCox):
    """The result of ``mscox`` with ``random=``, ``ridge()`` or ``pspline()``.

    A random term's name ends in the transitions that share it, unless all do.

    Examples
    --------
    >>> long = ms.datasets.load("prothr").query("Tstop > Tstart")
    >>> ms.mscox("treat", long, random={"id": [[1, 3]]}).random_variance.index.tolist()
    ['id.1+3']
    """

    inner: FittedStates


def one_patient(rates: Rates, patient: Data, entered: float | str | None) -> tuple[Cohort, Floats]:
    """Code one patient, with a row of covariates for each transition."""
    structure, cohort = rates.structure, rates.read(patient)
    if len(cohort.labels) != 1:
        raise MstateError(
            f"msfit takes one patient, not {len(cohort.labels):,}. For many, use predict."
        )
    if entered is not None and not any(structure.entry):
        raise MstateError("No hazard depends on the time of entry; leave out entered=.")
    z = np.zeros((structure.tmat.n_transitions, len(rates.beta)))
    for k, own in enumerate(structure.acting_on):
        source: float | str = 0.0
        if structure.entry[k]:
            source = structure.entry[k][0] if entered is None else entered
        if isinstance(source, str) and entered is None and source not in cohort.frame.columns:
            raise MstateError(
                f"The hazard of {structure.tmat.graph.labels[k]} depends on {source}. "
                "Give entered=."
            )
        values = design_at_entry(
            structure, cohort, k, cohort.first, cohort.numbers(source, "entered")
        )
        z[k, own] = values[0, structure.column_of[own]]
    return cohort, z
