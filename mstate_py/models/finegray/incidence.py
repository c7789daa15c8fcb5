"""Cumulative incidence from a subdistribution hazard, F = 1 - exp(-Λ), with its standard error."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...compute.orders import distinct_rows, group_rows
from ...core.arrays import Floats, root, running_total
from ...core.display import named
from ...core.errors import refuse_if_large
from ...core.intervals import interval
from ...core.tables import Subjects
from ...core.times import is_after, read_times, refuse_past_follow_up, steps_until
from ...cox.baseline import Baseline, checked_risk
from ...formulas.design import Design, offset_of
from ...prediction.patients import patient_labels, patient_rows
from ...prediction.table import Prediction
from .time_effects import TimeEffects


@dataclass(frozen=True)
class Subdistribution:
    """A hazard dΛ = exp(β'z) dΛ₀, with covariance ``sigma`` of β. Effects of time come last in β.

    ``reduction`` turns rows of the design into a further known factor for each jump.
    """

    cause: str
    design: Design
    baseline: Baseline
    beta: Floats
    sigma: Floats
    over_time: TimeEffects | None = None
    reduction: Callable[[Any], Floats] | None = None

    def predict(
        self, patients: Any, times: Any, id: Any, conf_int: float, conf_type: str, extend: bool
    ) -> Prediction:
        frame, baseline = patient_rows(patients), self.baseline
        labels, last = patient_labels(frame, id), baseline.last_time
        times = (
            np.union1d([0, last], baseline.time)
            if times is None
            else np.sort(read_times("times", times))
        )
        if not extend:
            refuse_past_follow_up(last, times[is_after(times, last)])
        refuse_if_large(
            f"{len(frame) * len(times):,} predictions",
            10 * len(frame) * len(times),
            "Ask for fewer times.",
        )
        hazard, variance = self._cumulative(
            frame, Subjects(labels), steps_until(baseline.time, times)
        )
        probability, se = -np.expm1(-hazard).ravel(), (np.exp(-hazard) * root(variance)).ravel()
        lower, upper = interval(probability, se, conf_int, conf_type)
        return Prediction(
            {
                "subject": labels.repeat(len(times)),
                "state": named(np.zeros(len(se), dtype=np.int8), [self.cause]),
                "time": np.tile(times, len(frame)),
                "probability": probability,
                "se": se,
                "lower": lower,
                "upper": upper,
            }
        )

    def _cumulative(
        self, frame: Any, subjects: Subjects, upto: np.ndarray
    ) -> tuple[Floats, Floats]:
        """Return patients × times of Λ and its variance: that of the jumps, plus g'Σg."""
        baseline = self.baseline
        scope = self.design.scope(frame, subjects)
        p = len(self.design.columns)
        z = np.zeros((len(frame), len(self.beta)))
        slope = np.zeros((len(baseline.time), len(self.beta)))
        z[:, :p], slope[:, baseline.columns] = self.design.matrix(scope), baseline.slope
        scales = (
            np.zeros((len(z), 0)) if self.over_time is None else self.over_time.design.matrix(scope)
        )
        # Patients of one kind share whatever changes with time.
        kind, examples = distinct_rows(scales if self.reduction is None else z)
        reductions = None if self.reduction is None else self.reduction(frame.take(examples))
        z[:, baseline.columns] -= baseline.centre
        offset = offset_of(self.design.offsets, scope)
        risk = checked_risk(z @ self.beta + (0 if offset is None else offset) - baseline.offset)
        hazard, variance = np.zeros((2, len(z), len(upto)))
        for i, rows in enumerate(group_rows(kind, len(examples))):
            changing = np.zeros(slope.shape)
            if self.over_time is not None:
                changing[:, p:] = self.over_time.basis * scales[examples[i]]
            factor = np.exp(changing @ self.beta) * (1 if reductions is None else reductions[i])
            total = running_total(factor * baseline.hazard)[upto]
            slopes = factor[:, None] * (slope + changing * baseline.hazard[:, None])
            gradient = running_total(slopes)[upto]
            weighted, own = z[rows] @ self.sigma, risk[rows, None]
            from_beta = np.outer((weighted * z[rows]).sum(axis=1), total**2)
            from_beta += 2 * (weighted @ gradient.T) * total
            from_beta += ((gradient @ self.sigma) * gradient).sum(axis=1)
            from_jumps = running_total(factor**2 * baseline.variance)[upto]
            hazard[rows], variance[rows] = own * total, own**2 * (from_jumps + from_beta)
        return hazard, variance
