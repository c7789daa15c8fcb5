"""Cumulative incidence from a subdistribution hazard, F = 1 - exp(-Λ), with its standard error."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Floats, distinct_rows, group_rows, root, running_total
from ...cox.baseline import Baseline, checked_risk
from ...display import named
from ...errors import MstateError, listing, refuse_if_large
from ...formulas.design import Design, offset_of
from ...intervals import interval
from ...tables import Subjects
from ...times import is_after, read_times, steps_until
from ..patients import patient_labels, patient_rows
from ..prediction import Prediction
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
    time_effects: TimeEffects | None = None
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
        if not extend and (late := is_after(times, last)).any():
            raise MstateError(
                f"Follow-up ends at {last:g}, so there is no prediction at {listing(times[late])}. "
                "Pass extend=True to go on as if no later hazard exists."
            )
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
            np.zeros((len(z), 0))
            if self.time_effects is None
            else self.time_effects.design.matrix(scope)
        )
        # Patients of one kind share whatever changes with time.
        kind, examples = distinct_rows(scales if self.reduction is None else z)
        reductions = None if self.reduction is None else self.reduction(frame.take(examples))
        z[:, baseline.columns] -= baseline.centre
        offset = offset_of(self.design.offsets, scope)
        risk = checked_risk(z @ self.beta + (0 if offset is None else offset) - baseline.offset)[
            :, None
        ]
        hazard, variance = np.zeros((2, len(z), len(upto)))
        for i, rows in enumerate(group_rows(kind, len(examples))):
            changing = np.zeros(slope.shape)
            if self.time_effects is not None:
                changing[:, p:] = self.time_effects.basis * scales[examples[i]]
            factor = np.exp(changing @ self.beta) * (1 if reductions is None else reductions[i])
            total = running_total(factor * baseline.hazard)[upto]
            drift = running_total(factor[:, None] * (slope + changing * baseline.hazard[:, None]))[
                upto
            ]
            own, weighted = z[rows], z[rows] @ self.sigma
            from_beta = (
                np.outer((weighted * own).sum(axis=1), total**2) + 2 * (weighted @ drift.T) * total
            )
            from_beta += ((drift @ self.sigma) * drift).sum(axis=1)
            hazard[rows] = risk[rows] * total
            variance[rows] = risk[rows] ** 2 * (
                running_total(factor**2 * baseline.variance)[upto] + from_beta
            )
        return hazard, variance
