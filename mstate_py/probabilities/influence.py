"""Many patients' probabilities, and how they depend on each baseline jump and on β.

Time is cut into spans, at every start and stop and often enough that a span's arrays stay in the
cache. The sweeps give the derivatives within a span, and the spans' matrices carry those on to the
outputs. Derivatives are by the logarithm of a jump, which is the same for a baseline's jump as for
any multiple of it.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..compute.orders import distinct, group_rows
from ..core.arrays import Floats, Ints, ratio
from .recursion import Jobs, Patients
from .steps import Errors, Steps, room_for_moves
from .sweeps import Slopes, Span, Trail, add_noise, backward, forward

_NUMBERS_IN_CACHE = 600_000
_JUMPS_AT_ONCE = 4096
_MOST_DIRECT = 3
"""A sum carries outputs back themselves if there are at most so many for each row of x."""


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
        share, occupied = _zeros(2, most_jumps, n)
        self._trail = Trail(
            share, occupied, before, room_for_moves(steps, _MOST_DIRECT * self.width)
        )
        self.capped = np.full(n, -1)

        gaps = np.diff(steps.time, prepend=steps.time[0]) if integrate else np.zeros(0)
        x, rows = _zeros(self.width, n), jobs.patient
        x[:n_states] = jobs.start.T
        at_stops = np.empty((n, n_stops, self.width))
        self._spans: list[tuple[Span, Ints, Floats]] = []
        for i, (job, stop) in enumerate(self._stopping):
            if i:
                while (expired := patients.until[rows] <= cuts[i - 1]).any():
                    rows = rows + expired
                is_under_way = (jobs.begin <= cuts[i - 1]) & (cuts[i] <= jobs.stops[:, -1])
                risk = _copy(patients.risk[rows].T * is_under_way)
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

    def _derivatives(self, readout: Floats, weights: Floats | None) -> Iterator[Derivatives]:
        """Go back through the spans. The arrays of one are reused for the next."""
        (n, n_stops), n_states = self.jobs.stops.shape, self.steps.n_states
        by_stop = _zeros(self.width, n_stops, readout.shape[1], n)
        onward, scale = (
            by_stop.reshape(self.width, -1, n),
            np.ones(n) if weights is None else weights,
        )
        # Few outputs are carried back themselves; many, by way of each span's matrix.
        is_direct = onward.shape[1] <= self.width * (1 if weights is None else _MOST_DIRECT)
        width, is_summed = (
            onward.shape[1] if is_direct else self.width,
            is_direct and weights is not None,
        )
        room = _zeros(len(self._trail.share), width, 1 if is_summed else n)
        step = _zeros(len(self.steps.origin), width, n)
        for (span, rows, x), (job, stop) in zip(
            self._spans[::-1], self._stopping[:0:-1], strict=True
        ):
            by_stop[-n_states:, stop, :, job] = seed = scale[job, None, None] * readout
            if self.width > n_states:
                by_stop[:n_states, stop, :, job] = self._since_step[job, stop, None, None] * seed
            jumps = slice(self.steps.first[span.begin], self.steps.first[span.end])
            found = Slopes(room[: jumps.stop - jumps.start], _zeros(*step.shape), step)
            later = onward if is_direct else _copy(np.eye(width)[..., None].repeat(n, axis=2))
            forward(span, _copy(x), self._trail, True, self.capped)
            backward(span, later[:n_states], later[n_states:], self._trail, found)
            yield Derivatives(span, jumps, rows, *found[:2], None if is_direct else onward)
            if not is_direct:
                onward[:n_states] = _carried(later[:n_states], onward)

    def influence(
        self, errors: Errors, readout: Floats, weights: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return jumps × outputs × jobs of derivatives, and the same for the coefficients.

        With ``weights`` the last axis holds only the jobs' weighted sum.
        """
        (n, n_stops), is_summed = self.jobs.stops.shape, weights is not None
        shape = (n_stops * readout.shape[1], 1 if is_summed else n)
        by_jump = np.zeros((len(self.steps.size), *shape))
        by_coefficient, covariates = np.zeros((len(errors.sigma), *shape)), self._covariates(errors)
        for found in self._derivatives(readout, weights):
            by_jump[found.jumps] = _carried(found.by_jump, found.onward, is_summed)
            through_risks = np.einsum("pki,kci->pci", covariates(found.rows), found.by_risk)
            by_coefficient += _carried(through_risks, found.onward, is_summed)
        return by_jump, by_coefficient + self._through_baselines(errors, slice(None), by_jump)

    def variances(self, errors: Errors, readout: Floats) -> Floats:
        """Return outputs × jobs of variances, for jumps that are independent given β."""
        n, n_stops = self.jobs.stops.shape
        variance, covariates = np.zeros((n_stops * readout.shape[1], n)), self._covariates(errors)
        by_coefficient = np.zeros((len(errors.sigma), *variance.shape))
        for found in self._derivatives(readout, None):
            noise = _zeros(found.by_jump.shape[1], *found.by_jump.shape[1:])
            add_noise(found.span, errors, found.by_jump, noise)
            if found.onward is None:
                variance += noise.diagonal().T
            else:
                variance += (_carried(noise, found.onward) * found.onward).sum(axis=0)
            own = self._through_baselines(errors, found.jumps, found.by_jump)
            own += np.einsum("pki,kci->pci", covariates(found.rows), found.by_risk)
            by_coefficient += _carried(own, found.onward)
        return variance + (np.tensordot(errors.sigma, by_coefficient, 1) * by_coefficient).sum(0)

    def _covariates(self, errors: Errors) -> Callable[[Ints], Floats]:
        """Return a function from the jobs' rows to coefficients × transitions × jobs."""
        z = np.zeros((len(errors.sigma), len(errors.width), len(self.patients.z)))
        for k, width in enumerate(errors.width):
            z[errors.columns[k, :width], k] = self.patients.z[:, k, :width].T
        at_first = z.take(self.jobs.patient, axis=2)
        return lambda rows: at_first if rows is self.jobs.patient else z.take(rows, axis=2)

    def _through_baselines(self, errors: Errors, jumps: slice, by_jump: Floats) -> Floats:
        """Return the derivatives by the coefficients that act through some jumps."""
        total = np.zeros((len(errors.sigma), *by_jump.shape[1:]))
        for first in range(0, len(by_jump), _JUMPS_AT_ONCE):
            some = slice(first, first + _JUMPS_AT_ONCE)
            relative = ratio(errors.slope[jumps][some], self.steps.size[jumps][some, None])
            columns = errors.columns[self.steps.transition[jumps][some]]
            cells = columns + len(total) * np.arange(len(relative))[:, None]
            slopes = np.bincount(cells.ravel(), relative.ravel(), len(relative) * len(total))
            total += np.tensordot(slopes.reshape(len(relative), -1), by_jump[some], (0, 0))
        return total


def _zeros(*shape: int) -> Floats:
    """Return zeros that start on a cache line, which makes the sweeps a quarter quicker."""
    room = np.zeros(math.prod(shape) + 8)
    return room[-room.ctypes.data // 8 % 8 :][: len(room) - 8].reshape(shape)


def _copy(values: Floats) -> Floats:
    return np.add(values, 0.0, out=_zeros(*values.shape))


def _carried(values: Floats, onward: Floats | None, is_summed: bool = False) -> Floats:
    """Turn derivatives of a span's results into those of the outputs, by job or summed."""
    if onward is None:
        return values.sum(axis=2, keepdims=True) if is_summed else values
    if is_summed:
        return np.tensordot(values, onward, axes=((1, 2), (0, 2)))[..., None]
    return np.einsum("jci,coi->joi", values, onward)
