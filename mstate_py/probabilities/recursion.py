"""The Aalen-Johansen product and its variances: one recursion for every caller.

A job carries a vector x through the steps: a row of P(s, ·) forward, or a column of P(·, t)
backward. The array z holds, side by side, the covariance V of x for known β, x itself, and the
derivative D of x by β. Each step multiplies them all by M, then adds what its own jumps contribute:
``response[k]`` is the derivative of the new x by the jump of transition k.

Several vectors may lie end to end as lanes, which gives their joint covariance. To integrate over
time, as many rows again accumulate x times the time that passes.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..compute.compiled import inner, long_loop
from ..core.arrays import Floats, Ints
from .steps import (
    ABOVE_ONE,
    CAPPED,
    EXPONENTIAL,
    PRODUCT,
    Errors,
    Moves,
    Steps,
    carry,
    leaving,
    load_moves,
    reshape_moves,
    room_for_moves,
)

METHODS = ("aalen", "greenwood", "delta")
AALEN, GREENWOOD, DELTA = range(3)


class Patients(NamedTuple):
    """What multiplies the hazards, a row per period in which a patient's covariates stay the same.

    ``z[i, k]`` holds the covariates behind ``risk[i, k]``. Row i holds for steps before
    ``until[i]``, after which the patient goes on in row i + 1.
    """

    risk: Floats
    z: Floats
    until: Ints


class Jobs(NamedTuple):
    """For each job: its patient's first row, its vector, and how many steps lie before its start
    and before each of its stops. ``times`` holds those start and stop times, when integrating."""

    patient: Ints
    start: Floats
    begin: Ints
    stops: Ints
    times: Floats


class Options(NamedTuple):
    form: int = PRODUCT
    method: int = DELTA
    backward: bool = False


class Outcome(NamedTuple):
    """By job and stop: the vector, and its covariance or only the diagonal of that. By job: the
    first capped step that mattered, as ``step * n_states + state``, or -1."""

    mean: Floats
    covariance: Floats
    capped: Ints


def jobs_of(
    start: Floats,
    begin: Ints | int,
    stops: Ints,
    patient: Ints | int = 0,
    times: Floats | None = None,
) -> Jobs:
    """Spread values that all jobs share, and give each array the type that the kernel expects."""
    n = len(start)

    def each(values: ArrayLike, shape: tuple[int, ...], dtype: type = np.int64) -> np.ndarray:
        return np.array(np.broadcast_to(values, shape), dtype=dtype, order="C")

    width = np.shape(stops)[-1]
    times = np.zeros((n, 0)) if times is None else each(times, (n, width + 1), np.float64)
    vectors = each(start, start.shape, np.float64)
    return Jobs(each(patient, (n,)), vectors, each(begin, (n,)), each(stops, (n, width)), times)


def unchanged(steps: Steps, errors: Errors | None) -> Patients:
    """Return the one patient whose hazards are those of ``steps``."""
    shape = (1, len(steps.origin), 0 if errors is None else errors.slope.shape[1])
    return Patients(np.ones(shape[:2]), np.zeros(shape), np.array([len(steps.time)]))


def no_errors() -> Errors:
    whole, real = np.zeros((0, 0), dtype=np.int64), np.zeros((0, 0))
    return Errors(
        first=whole.ravel(),
        pair=whole.astype(np.int32),
        noise=real.ravel(),
        slope=real,
        columns=whole,
        width=whole.ravel(),
        sigma=real,
        band=whole,
    )


def propagate(
    steps: Steps,
    errors: Errors | None,
    jobs: Jobs,
    options: Options,
    patients: Patients | None = None,
    start_covariance: Floats | None = None,
    full: bool = False,
) -> Outcome:
    """Run the jobs. The covariance is empty without ``errors``, and a diagonal unless ``full``."""
    (n_jobs, n_stops), lanes = jobs.stops.shape, jobs.start.shape[1]
    n = lanes * (2 if jobs.times.size else 1)
    n_covariance, p = (0, 0) if errors is None else (n, len(errors.sigma))
    covariance = np.zeros((n_jobs, n_stops, n_covariance, n if full else 1))
    outcome = Outcome(np.empty((n_jobs, n_stops, n)), covariance, np.full(n_jobs, -1))
    initial = np.zeros((n, n_covariance + 1 + p))
    if start_covariance is not None and errors is not None:
        initial[:lanes, :lanes] = start_covariance
    patients = unchanged(steps, errors) if patients is None else patients
    moves = room_for_moves(steps, initial.shape[1])
    # With None for the plain product, Numba leaves the other forms out of what it compiles.
    form = None if options.form == PRODUCT else options.form
    work = initial, initial.copy(), np.zeros((len(steps.origin), lanes)), np.zeros(p), moves
    errors = no_errors() if errors is None else errors
    _run(steps, errors, patients, jobs, form, options.method, options.backward, *work, outcome)
    return outcome if full else outcome._replace(covariance=covariance[..., 0])


def _work(
    steps: Steps, errors: Errors, _: Patients, jobs: Jobs, form: int | None, *rest: object
) -> float:
    per_step = 20.0 + len(errors.width) * 10 + (len(errors.noise) > 0) * 40 * jobs.start.shape[1]
    if form == EXPONENTIAL:
        per_step += 50 * steps.n_states**3 * (len(steps.size) / max(len(steps.time), 1) - 1)
    return float(np.abs(jobs.stops[:, -1] - jobs.begin).sum() + jobs.stops.size) * per_step


@long_loop(5.0, _work)
def _run(
    steps: Steps,
    errors: Errors,
    patients: Patients,
    jobs: Jobs,
    form: int | None,
    method: int,
    backward: bool,
    initial: Floats,
    z: Floats,
    response: Floats,
    scratch: Floats,
    moves: Moves,
    outcome: Outcome,
) -> None:
    n_states, lanes = steps.n_states, jobs.start.shape[1]
    x = outcome.covariance.shape[2]  # the column of x, which is also the width of V
    integrate = jobs.times.shape[1] > 0
    # R's Aalen term is M dA P backward, so it goes in before the step; forward it uses the new P.
    early = x > 0 and method == AALEN and backward
    late = x > 0 and method == AALEN and not backward
    for job in range(len(jobs.begin)):
        for i in range(len(z)):
            for j in range(z.shape[1]):
                z[i, j] = initial[i, j]
            z[i, x] = jobs.start[job, i] if i < lanes else 0.0
        done, row = jobs.begin[job], jobs.patient[job]
        now = jobs.times[job, 0] if integrate else 0.0
        for stop in range(jobs.stops.shape[1]):
            while done != jobs.stops[job, stop]:
                u = done - 1 if backward else done
                done = u if backward else u + 1
                while u >= patients.until[row]:
                    row += 1
                risk = patients.risk[row]
                if integrate:
                    accrue(z, x, steps.time[u] - now)
                    now = steps.time[u]
                n, total = load_moves(steps, u, risk, moves)
                exact = False
                if form is not None and (form == EXPONENTIAL or total > 1):
                    if form == CAPPED and outcome.capped[job] < 0:
                        outcome.capped[job] = capped_cell(z, x, moves, n, u, n_states)
                    n = reshape_moves(moves, n, n_states, form)
                    if exact := x > 0 and method == DELTA:
                        respond_exactly(response, z, x, steps, u, moves.matrices[0], backward)
                if x > 0 and not late and not exact:
                    respond(response, z, x, steps, backward)
                if early:
                    _add_noise(z, response, errors, u, risk)
                advance(z, x, lanes, n_states, moves, n, backward)
                if late:
                    respond(response, z, x, steps, backward)
                if x > 0 and not early:
                    _add_noise(z, response, errors, u, risk)
                    _add_slopes(z, x, response, steps, errors, u, risk, patients.z[row])
                if form is not None and exact:
                    response.fill(0.0)
            if integrate:
                accrue(z, x, jobs.times[job, stop + 1] - now)
                now = jobs.times[job, stop + 1]
            _record(z, x, errors, scratch, outcome.mean[job, stop], outcome.covariance[job, stop])


@inner
def _transpose(z: Floats, n: int) -> None:
    for i in range(n):
        for j in range(i):
            z[i, j], z[j, i] = z[j, i], z[i, j]


@inner
def advance(
    z: Floats, n_covariance: int, lanes: int, n_states: int, moves: Moves, n: int, backward: bool
) -> None:
    """Multiply z by a step's matrix; the covariance in its first columns, from both sides."""
    for width in (z.shape[1], n_covariance):
        for base in range(0, lanes, n_states):
            carry(z, width, base, moves, n, backward)
        _transpose(z, n_covariance)


@inner
def accrue(z: Floats, n_covariance: int, elapsed: float) -> None:
    """Add the upper half of z, times ``elapsed``, to its lower half."""
    half = len(z) // 2
    for width in (z.shape[1], n_covariance):
        for i in range(half):
            for j in range(width):
                z[half + i, j] += elapsed * z[i, j]
        _transpose(z, n_covariance)


@inner
def capped_cell(z: Floats, x: int, moves: Moves, n: int, u: int, n_states: int) -> int:
    """Find a state that is occupied and whose moves sum to more than one."""
    for i in range(n):
        state = moves.origin[i]
        if z[state, x] > 1e-12 and leaving(moves, n, state) > ABOVE_ONE:
            return u * n_states + state
    return -1


@inner
def respond(response: Floats, z: Floats, x: int, steps: Steps, backward: bool) -> None:
    """Fill the responses of a plain step from the vector in column x."""
    for base in range(0, response.shape[1], steps.n_states):
        for k in range(len(response)):
            a, b = base + steps.origin[k], base + steps.target[k]
            if backward:
                response[k, a] = z[b, x] - z[a, x]
            else:
                response[k, a], response[k, b] = -z[a, x], z[a, x]


@inner
def respond_exactly(
    response: Floats, z: Floats, x: int, steps: Steps, u: int, m: Floats, backward: bool
) -> None:
    """Fill the responses of a reshaped step from the derivatives of its matrix."""
    for i in range(steps.first[u + 1] - steps.first[u]):
        k = steps.transition[steps.first[u] + i]
        for base in range(0, response.shape[1], steps.n_states):
            for a in range(steps.n_states):
                total = 0.0
                for b in range(steps.n_states):
                    total += z[base + b, x] * (m[i + 1, a, b] if backward else m[i + 1, b, a])
                response[k, base + a] = total


@inner
def _add_noise(z: Floats, response: Floats, errors: Errors, u: int, risk: Floats) -> None:
    lanes = response.shape[1]
    for at in range(errors.first[u], errors.first[u + 1]):
        k, other = errors.pair[at, 0], errors.pair[at, 1]
        # Both orders of a pair are added, which would count a variance twice.
        size = errors.noise[at] * risk[k] * risk[other] * (0.5 if k == other else 1.0)
        for i in range(lanes):
            if response[k, i] != 0:
                for j in range(lanes):
                    term = size * response[k, i] * response[other, j]
                    z[i, j] += term
                    z[j, i] += term


@inner
def _add_slopes(
    z: Floats,
    x: int,
    response: Floats,
    steps: Steps,
    errors: Errors,
    u: int,
    risk: Floats,
    covariates: Floats,
) -> None:
    for at in range(steps.first[u], steps.first[u + 1]):
        k = steps.transition[at]
        for i in range(response.shape[1]):
            if response[k, i] != 0:
                factor = response[k, i] * risk[k]
                for j in range(errors.width[k]):
                    slope = errors.slope[at, j] + steps.size[at] * covariates[k, j]
                    z[i, x + 1 + errors.columns[k, j]] += factor * slope


@inner
def _record(
    z: Floats, x: int, errors: Errors, scratch: Floats, mean: Floats, covariance: Floats
) -> None:
    """Write x, and V + DΣD' or its diagonal."""
    p, full = len(scratch), covariance.shape[1] > 1
    for i in range(len(z)):
        mean[i] = z[i, x]
    for i in range(x):
        for c in range(p):
            scratch[c] = 0.0
        for c in range(p):
            if z[i, x + 1 + c] != 0:
                for d in range(errors.band[c, 0], errors.band[c, 1]):
                    scratch[d] += z[i, x + 1 + c] * errors.sigma[c, d]
        for column in range(covariance.shape[1]):
            j = column if full else i
            total = z[i, j]
            for c in range(p):
                total += scratch[c] * z[j, x + 1 + c]
            covariance[i, column] = total
