"""How a weighted sum of many patients' probabilities depends on each baseline jump and on β.

Patients' errors are correlated, because they share the baseline. The forward recursion would need
every pair of them; this one runs each patient backward once instead. ``later[h, c]`` is the value
of output c for someone who is in state h after the present step.
"""

from typing import NamedTuple

import numpy as np

from ..compute.compiled import long_loop
from ..core.arrays import Floats, Ints
from .recursion import Jobs, Patients, respond, respond_exactly
from .steps import (
    EXPONENTIAL,
    Errors,
    Moves,
    Steps,
    carry,
    load_moves,
    reshape_moves,
    room_for_moves,
)


class Influence(NamedTuple):
    """Derivatives by each jump, and by each coefficient. Columns are stops × readouts."""

    by_jump: Floats
    by_coefficient: Floats


def influence(
    steps: Steps,
    errors: Errors,
    patients: Patients,
    jobs: Jobs,
    form: int,
    weights: Floats,
    readout: Floats,
) -> Influence:
    """Differentiate Σ weight × P(s, t) @ readout, or its integral if the jobs have times."""
    outputs = jobs.stops.shape[1] * readout.shape[1]
    found = Influence(np.zeros((len(steps.size), outputs)), np.zeros((len(errors.sigma), outputs)))
    readout, weights = np.array(readout, dtype=float, order="C"), np.array(weights, dtype=float)
    n, m, K = steps.n_states, len(steps.time), len(steps.origin)
    room = (
        np.zeros((m, n, 1)),
        np.zeros(m, np.int64),
        np.zeros((n, 1)),
        np.zeros((n, outputs)),
        np.zeros((K, n)),
        np.zeros((K, outputs)),
    )
    _run(
        steps,
        errors,
        patients,
        jobs,
        form,
        weights,
        readout,
        room_for_moves(steps, outputs),
        found,
        *room,
    )
    for k, width in enumerate(errors.width):
        own = steps.transition == k
        found.by_coefficient[errors.columns[k, :width]] += (
            errors.slope[own, :width].T @ found.by_jump[own]
        )
    return found


@long_loop(4.0, lambda steps, _, __, jobs, *rest: 50 * len(steps.time) * jobs.stops.size)
def _run(
    steps: Steps,
    errors: Errors,
    patients: Patients,
    jobs: Jobs,
    form: int,
    weights: Floats,
    readout: Floats,
    moves: Moves,
    found: Influence,
    before: Floats,
    row_at: Ints,
    x: Floats,
    later: Floats,
    response: Floats,
    by_log_risk: Floats,
) -> None:
    (n_states, n_readouts), n_stops = readout.shape, jobs.stops.shape[1]
    outputs, integrate = n_stops * n_readouts, jobs.times.shape[1] > 0
    for job in range(len(weights)):
        begin, end, row = jobs.begin[job], jobs.stops[job, -1], jobs.patient[job]
        for h in range(n_states):
            x[h, 0] = jobs.start[job, h] * weights[job]
        for u in range(begin, end):
            while u >= patients.until[row]:
                row += 1
            row_at[u] = row
            for h in range(n_states):
                before[u, h, 0] = x[h, 0]
            n, total = load_moves(steps, u, patients.risk[row], moves)
            if form == EXPONENTIAL or total > 1:
                n = reshape_moves(moves, n, n_states, form)
            carry(x, 1, 0, moves, n, False)

        later.fill(0.0)
        for u in range(end - 1, begin - 1, -1):
            for stop in range(n_stops):
                # What counts of the probabilities just after step u: those at a stop, or their
                # time until the next step.
                share = 1.0 if jobs.stops[job, stop] == u + 1 else 0.0
                if integrate and jobs.stops[job, stop] > u:
                    share = (
                        jobs.times[job, stop + 1] if share else steps.time[u + 1]
                    ) - steps.time[u]
                if share:
                    for h in range(n_states):
                        for r in range(n_readouts):
                            later[h, stop * n_readouts + r] += share * readout[h, r]
            row = row_at[u]
            n, total = load_moves(steps, u, patients.risk[row], moves)
            response.fill(0.0)
            if form == EXPONENTIAL or total > 1:
                n = reshape_moves(moves, n, n_states, form)
                respond_exactly(response, before[u], 0, steps, u, moves.matrices[0], False)
            else:
                respond(response, before[u], 0, steps, False)
            for at in range(steps.first[u], steps.first[u + 1]):
                k = steps.transition[at]
                for h in range(n_states):
                    factor = response[k, h] * patients.risk[row, k]
                    if factor != 0:
                        for c in range(outputs):
                            found.by_jump[at, c] += factor * later[h, c]
                            by_log_risk[k, c] += factor * later[h, c] * steps.size[at]
            carry(later, outputs, 0, moves, n, True)
            if u == begin or row_at[u - 1] != row:
                for k in range(len(steps.origin)):
                    for j in range(errors.width[k]):
                        for c in range(outputs):
                            found.by_coefficient[errors.columns[k, j], c] += (
                                patients.z[row, k, j] * by_log_risk[k, c]
                            )
                by_log_risk.fill(0.0)
