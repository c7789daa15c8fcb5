"""Many patients' probabilities, and how they depend on each baseline jump and on β.

Time is cut into spans, at every start and stop and often enough that a span's arrays stay in the
cache. The sweeps give the derivatives within a span, and the spans' matrices carry those on to the
outputs. Derivatives are by the logarithm of a jump, which is the same for a baseline's jump as for
any multiple of it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..compute.orders import distinct, group_rows
from ..core.arrays import Floats, Ints, ratio
from .recursion import Jobs, Patients
from .steps import Errors, Steps, room_for_moves
from .sweeps import Span, Trail, add_noise, backward, forward

_NUMBERS_IN_CACHE = 400_000


class Derivatives(NamedTuple):
    """Of a span's results: jumps × results × jobs, and the same summed by transition.

    ``onward`` (results × outputs × jobs) turns the results into outputs, unless they already are.
    """

    span: Span
    jumps: slice
    rows: Ints
    by_jump: Floats
    by_risk: Floats
    onward: Floats | None


class Block:
    """Jobs that go through the steps together.

    ``mean`` is jobs × stops × states of probabilities or, if the jobs have times, their integrals.
    ``capped`` is as in ``Outcome``. Outputs are stops × the columns of a ``readout``.
    """

    def __init__(self, steps: Steps, patients: Patients, jobs: Jobs, form: int) -> None:
        self.steps, self.patients, self.jobs = steps, patients, jobs
        (n, n_stops), n_states, integrate = jobs.stops.shape, steps.n_states, jobs.times.size > 0
        self.width = n_states * (2 if integrate else 1)
        cuts = self._cuts()
        self._stopping = [
            np.divmod(cells, n_stops)
            for cells in group_rows(np.searchsorted(cuts, jobs.stops.ravel()), len(cuts))
        ]
        most_jumps = np.diff(steps.first[cuts]).max(initial=0)
        before = np.empty((np.diff(cuts).max(initial=0), n_states, n))
        share, occupied = np.empty((2, most_jumps, n))
        self._trail = Trail(share, occupied, before, room_for_moves(steps, self.width))
        self.capped = np.full(n, -1)

        gaps = np.diff(steps.time, prepend=steps.time[0]) if integrate else np.zeros(0)
        x, rows = np.zeros((self.width, n)), jobs.patient
        x[:n_states] = jobs.start.T
        at_stops = np.empty((n, n_stops, self.width))
        self._spans: list[tuple[Span, Ints, Floats]] = []
        for i, (job, stop) in enumerate(self._stopping):
            if i:
                while (expired := patients.until[rows] <= cuts[i - 1]).any():
                    rows = rows + expired
                is_under_way = (jobs.begin <= cuts[i - 1]) & (cuts[i] <= jobs.stops[:, -1])
                risk = np.ascontiguousarray(patients.risk[rows].T * is_under_way)
                span = Span(steps, cuts[i - 1], cuts[i], form, risk, risk.max(axis=1), gaps)
                self._spans.append((span, rows, x.copy()))
                forward(span, x, self._trail, False, self.capped)
            at_stops[job, stop] = x[:, job].T
        self.mean = at_stops[..., :n_states]
        if integrate:
            self._since_step = jobs.times[:, 1:] - steps.time[np.maximum(jobs.stops - 1, 0)]
            before_start = (jobs.times[:, :1] - steps.time[max(cuts[0] - 1, 0)]) * jobs.start
            self.mean = self.mean * self._since_step[..., None] + at_stops[..., n_states:]
            self.mean -= before_start[:, None]

    def _cuts(self) -> list[int]:
        steps, jobs = self.steps, self.jobs
        first, last = jobs.begin.min(), jobs.stops.max()
        jumps = max(_NUMBERS_IN_CACHE // (len(jobs.begin) * self.width), 1)
        even = np.searchsorted(steps.first, np.arange(steps.first[first], steps.first[last], jumps))
        cuts = np.concatenate([jobs.begin, jobs.stops.ravel(), self.patients.until, even])
        return list(distinct(np.clip(cuts, first, last)).tolist())

    def derivatives(self, readout: Floats) -> Iterator[Derivatives]:
        """Go back through the spans. The arrays of one are reused for the next."""
        (n, n_stops), n_states = self.jobs.stops.shape, self.steps.n_states
        by_stop = np.zeros((self.width, n_stops, readout.shape[1], n))
        onward = by_stop.reshape(self.width, -1, n)
        # Few outputs are carried back themselves; many, by way of each span's matrix.
        is_direct = onward.shape[1] <= self.width == n_states
        room = np.empty((len(self._trail.share), onward.shape[1] if is_direct else self.width, n))
        for (span, rows, x), (job, stop) in zip(
            self._spans[::-1], self._stopping[:0:-1], strict=True
        ):
            if self.width == n_states:
                by_stop[:, stop, :, job] = readout
            else:
                by_stop[:n_states, stop, :, job] = self._since_step[job, stop, None, None] * readout
                by_stop[n_states:, stop, :, job] = readout
            jumps = slice(self.steps.first[span.begin], self.steps.first[span.end])
            by_jump = room[: jumps.stop - jumps.start]
            by_risk = np.zeros((len(span.risk), *room.shape[1:]))
            later = onward if is_direct else np.eye(n_states, self.width)[..., None].repeat(n, 2)
            forward(span, x.copy(), self._trail, True, self.capped)
            backward(span, later, self._trail, by_jump, by_risk)
            yield Derivatives(span, jumps, rows, by_jump, by_risk, None if is_direct else onward)
            if not is_direct:
                onward[:n_states] = _carried(later, onward)

    def influence(
        self, errors: Errors, readout: Floats, weights: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return jumps × outputs × jobs of derivatives, and the same for the coefficients.

        With ``weights`` the last axis holds only the jobs' weighted sum.
        """
        n, n_stops = self.jobs.stops.shape
        shape = (n_stops * readout.shape[1], n if weights is None else 1)
        by_jump = np.zeros((len(self.steps.size), *shape))
        by_coefficient = np.zeros((len(errors.sigma), *shape))
        for found in self.derivatives(readout):
            by_jump[found.jumps] = _carried(found.by_jump, found.onward, weights)
            by_coefficient += _carried(self._through_risks(errors, found), found.onward, weights)
        return by_jump, by_coefficient + self._through_baselines(errors, slice(None), by_jump)

    def variances(self, errors: Errors, readout: Floats) -> Floats:
        """Return outputs × jobs of variances, for jumps that are independent given β."""
        n, n_stops = self.jobs.stops.shape
        variance = np.zeros((n_stops * readout.shape[1], n))
        by_coefficient = np.zeros((len(errors.sigma), *variance.shape))
        for found in self.derivatives(readout):
            noise = np.zeros((found.by_jump.shape[1], *found.by_jump.shape[1:]))
            add_noise(found.span, errors, found.by_jump, noise)
            if found.onward is None:
                variance += noise.diagonal().T
            else:
                variance += (_carried(noise, found.onward) * found.onward).sum(axis=0)
            own = self._through_baselines(errors, found.jumps, found.by_jump)
            by_coefficient += _carried(own + self._through_risks(errors, found), found.onward)
        return variance + (np.tensordot(errors.sigma, by_coefficient, 1) * by_coefficient).sum(0)

    def _through_risks(self, errors: Errors, found: Derivatives) -> Floats:
        """Return the derivatives by the coefficients that act through the patients' risks."""
        z = self.patients.z[found.rows]
        total = np.zeros((len(errors.sigma), *found.by_risk.shape[1:]))
        for k, width in enumerate(errors.width):
            total[errors.columns[k, :width]] += z[:, k, :width].T[:, None] * found.by_risk[k]
        return total

    def _through_baselines(self, errors: Errors, jumps: slice, by_jump: Floats) -> Floats:
        """Return the derivatives by the coefficients that act through some jumps."""
        slopes, transition = (
            np.zeros((len(errors.sigma), len(by_jump))),
            self.steps.transition[jumps],
        )
        relative = ratio(errors.slope[jumps], self.steps.size[jumps, None])
        for k, width in enumerate(errors.width):
            own = np.flatnonzero(transition == k)
            slopes[errors.columns[k, :width, None], own] = relative[own, :width].T
        return np.tensordot(slopes, by_jump, 1)


def _carried(values: Floats, onward: Floats | None, weights: Floats | None = None) -> Floats:
    """Turn derivatives of a span's results into those of the outputs, by job or summed."""
    if weights is None:
        return values if onward is None else np.einsum("jci,coi->joi", values, onward)
    if onward is None:
        return (values.reshape(-1, len(weights)) @ weights).reshape(*values.shape[:2], 1)
    return np.tensordot(values, onward * weights, axes=((1, 2), (0, 2)))[..., None]
