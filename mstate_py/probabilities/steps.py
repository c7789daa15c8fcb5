"""One step of the product, M(u) = I + dA(u), as a short list of moves between states.

A move takes the share ``size`` of state ``origin`` to state ``target``. Any matrix whose rows sum
to one is such a list, so the capped and exponential forms differ only in how the list is made.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..compute.compiled import inner
from ..core.arrays import Floats, Ints, offsets
from ..hazards.jumps import Hazards, Jumps, Pair
from ..states.matrix import TransitionMatrix

PRODUCT, CAPPED, EXPONENTIAL = range(3)
ABOVE_ONE = 1 + 1e-9


class Steps(NamedTuple):
    """The jumps of all hazards in order of time; those of step u are ``first[u]:first[u + 1]``."""

    time: Floats
    first: Ints
    transition: Ints
    size: Floats
    origin: Ints
    target: Ints
    n_states: int


class Errors(NamedTuple):
    """The errors of the jumps, in order of time.

    ``noise`` is the covariance of the jumps of the two transitions in ``pair``. ``slope`` has a
    row per jump: its derivative by the first ``width[k]`` coefficients in ``columns[k]``.
    Row j of ``sigma`` is zero outside ``band[j]``.
    """

    first: Ints
    pair: Ints
    noise: Floats
    slope: Floats
    columns: Ints
    width: Ints
    sigma: Floats
    band: Ints


class Moves(NamedTuple):
    """Room for the moves of one step, the flows along them, and three stacks of its matrices."""

    origin: Ints
    target: Ints
    size: Floats
    flow: Floats
    matrices: Floats


def places_in_time(steps: Iterable[Ints], n_times: int) -> tuple[Ints, list[Ints]]:
    """Merge lists of distinct steps: return where each time starts, and where each entry goes."""
    filled, ranks, steps = np.zeros(n_times, dtype=np.int32), [], list(steps)
    for own in steps:
        ranks.append(filled[own])
        filled[own] += 1
    first = offsets(filled)
    for own, rank in zip(steps, ranks, strict=True):
        rank += first[own].astype(np.int32)
    return first, ranks


def steps_of(hazards: Hazards, tmat: TransitionMatrix) -> Steps:
    """Put the jumps of all transitions in order of time."""
    first, places = places_in_time(hazards.step, len(hazards.time))
    transition, size = np.empty(first[-1], dtype=np.int64), np.empty(first[-1])
    for k, place in enumerate(places):
        transition[place], size[place] = k, hazards.size[k]
    graph = tmat.graph
    return Steps(hazards.time, first, transition, size, graph.origin, graph.target, tmat.n_states)


def errors_of(hazards: Hazards, whole: Iterable[tuple[Pair, Jumps]] | None = None) -> Errors:
    """Put the errors of the jumps in order of time: their noise, and their slopes by β.

    R's recursions take instead the jumps of the ``whole`` covariance, and no slopes.
    """
    noise, with_slopes = (hazards.noise or {}).items() if whole is None else whole, whole is None
    pairs = [(pair, steps.astype(np.int32), values) for pair, (steps, values) in noise]
    first, places = places_in_time((steps for _, steps, _ in pairs), len(hazards.time))
    pair, values = np.empty((first[-1], 2), dtype=np.int32), np.empty(first[-1])
    while pairs:
        place = places.pop()
        pair[place], _, values[place] = pairs.pop()
    width = np.array([len(own) * with_slopes for own in hazards.columns], dtype=np.int64)
    columns = np.zeros((len(width), width.max()), dtype=np.int64)
    slope = np.zeros((sum(map(len, hazards.step)), width.max()))
    if width.any():
        for k, place in enumerate(places_in_time(hazards.step, len(hazards.time))[1]):
            columns[k, : width[k]], slope[place, : width[k]] = hazards.columns[k], hazards.slope[k]
    sigma = np.array(hazards.sigma if with_slopes else np.zeros((0, 0)), order="C")
    used = map(np.flatnonzero, sigma)
    ends = [(own.min(initial=len(sigma)), own.max(initial=-1) + 1) for own in used]
    band = np.array(ends, dtype=np.int64)
    return Errors(first, pair, values, slope, columns, width, sigma, band.reshape(-1, 2))


def room_for_moves(steps: Steps, width: int) -> Moves:
    """Make room for the longest list of moves, carrying ``width`` columns."""
    n_states, most = steps.n_states, steps.n_states**2
    matrices = np.empty((3, len(steps.origin) + 1, n_states, n_states))
    codes = np.zeros((2, most), dtype=np.int64)
    return Moves(codes[0], codes[1], np.zeros(most), np.empty((most, width)), matrices)


def first_above_one(steps: Steps, begin: int, end: int) -> tuple[float, int, float] | None:
    """Find the first step in which the hazards out of a state sum to more than one."""
    step = np.repeat(np.arange(begin, end), np.diff(steps.first[begin : end + 1]))
    jumps = slice(steps.first[begin], steps.first[end])
    suspect = (np.bincount(step, steps.size[jumps]) > ABOVE_ONE)[step]
    cells = step[suspect] * steps.n_states + steps.origin[steps.transition[jumps][suspect]]
    cells, which = np.unique(cells, return_inverse=True)
    totals = np.bincount(which, steps.size[jumps][suspect])
    if not (totals > ABOVE_ONE).any():
        return None
    worst = int(np.argmax(totals > ABOVE_ONE))
    at, state = divmod(int(cells[worst]), steps.n_states)
    return float(steps.time[at]), state, float(totals[worst])


@inner
def load_moves(steps: Steps, u: int, risk: Floats, moves: Moves) -> tuple[int, float]:
    """Write the jumps of step u as moves. Returns their number and their total size."""
    n, total = steps.first[u + 1] - steps.first[u], 0.0
    for i in range(n):
        k = steps.transition[steps.first[u] + i]
        moves.origin[i], moves.target[i] = steps.origin[k], steps.target[k]
        moves.size[i] = risk[k] * steps.size[steps.first[u] + i]
        total += moves.size[i]
    return n, total


@inner
def leaving(moves: Moves, n: int, state: int) -> float:
    """Return the total size of the moves out of a state."""
    total = 0.0
    for i in range(n):
        total += moves.size[i] * (moves.origin[i] == state)
    return total


@inner
def carry(z: Floats, width: int, base: int, moves: Moves, n: int, backward: bool) -> None:
    """Replace the first ``width`` columns of the rows from ``base`` by M'z, or Mz if backward."""
    flow = moves.flow
    for i in range(n):
        a, b, size = base + moves.origin[i], base + moves.target[i], moves.size[i]
        if backward:
            for j in range(width):
                flow[i, j] = size * (z[b, j] - z[a, j])
        else:
            for j in range(width):
                flow[i, j] = size * z[a, j]
    for i in range(n):
        a, b = base + moves.origin[i], base + moves.target[i]
        if backward:
            for j in range(width):
                z[a, j] += flow[i, j]
        else:
            for j in range(width):
                z[a, j] -= flow[i, j]
                z[b, j] += flow[i, j]


@inner
def reshape_moves(moves: Moves, n: int, n_states: int, form: int) -> int:
    """Replace a step's moves by those of its capped or exponential form.

    Returns their number. ``moves.matrices[0]`` then holds M, followed by its derivative by each of
    the n original moves.
    """
    m = moves.matrices[0][: n + 1]
    term = moves.matrices[1][: n + 1]
    following = moves.matrices[2][: n + 1]
    m.fill(0.0)
    if form == EXPONENTIAL and n == 1:
        a, b, staying = moves.origin[0], moves.target[0], math.exp(-moves.size[0])
        m[0, a, b], m[1, a, a], m[1, a, b] = -math.expm1(-moves.size[0]), -staying, staying
    elif form == EXPONENTIAL:
        term.fill(0.0)
        following.fill(0.0)
        _exponential(moves, n, m, term, following)
    else:
        _capped(moves, n, m)
    used = 0
    for a in range(n_states):
        for b in range(n_states):
            if a != b and m[0, a, b] != 0:
                moves.origin[used], moves.target[used], moves.size[used] = a, b, m[0, a, b]
                used += 1
    return used


@inner
def _capped(moves: Moves, n: int, m: Floats) -> None:
    """Where the moves out of a state sum to more than one, all leave, in those proportions."""
    for i in range(n):
        a, b = moves.origin[i], moves.target[i]
        total = max(leaving(moves, n, a), 1.0)
        m[0, a, b] = moves.size[i] / total
        m[i + 1, a, b] += 1 / total
        if total == 1.0:
            m[i + 1, a, a] -= 1
            continue
        for j in range(n):
            if moves.origin[j] == a:
                m[j + 1, a, b] -= moves.size[i] / total**2


@inner
def _exponential(moves: Moves, n: int, m: Floats, term: Floats, following: Floats) -> None:
    """Sum the Taylor series of exp(dA / 2^h) and of its derivatives, then square h times."""
    n_states, norm, halvings, shrink = m.shape[1], 0.0, 0, 1.0
    for i in range(n):
        norm = max(norm, 2 * leaving(moves, n, moves.origin[i]))
    while norm * shrink > 0.5:
        halvings, shrink = halvings + 1, shrink / 2
    for a in range(n_states):
        m[0, a, a] = term[0, a, a] = 1.0
    order, bound = 0, 1.0
    while bound > 1e-17:
        order += 1
        for i in range(n):
            a, b = moves.origin[i], moves.target[i]
            for layer in range(n + 1):
                for row in range(n_states):
                    flow = term[layer, row, a] * moves.size[i] + term[0, row, a] * (layer == i + 1)
                    following[layer, row, a] -= flow * shrink / order
                    following[layer, row, b] += flow * shrink / order
        _mix(term, 0.0, following, 1.0)
        _mix(following, 0.0, term, 0.0)
        _mix(m, 1.0, term, 1.0)
        bound *= norm * shrink / order
    for _ in range(halvings):
        for layer in range(n + 1):
            for a in range(n_states):
                for b in range(n_states):
                    total = 0.0
                    for via in range(n_states):
                        total += m[layer, a, via] * m[0, via, b]
                        total += m[0, a, via] * m[layer, via, b] * (layer > 0)
                    term[layer, a, b] = total
        _mix(m, 0.0, term, 1.0)


@inner
def _mix(target: Floats, keep: float, source: Floats, add: float) -> None:
    for layer in range(target.shape[0]):
        for a in range(target.shape[1]):
            for b in range(target.shape[2]):
                target[layer, a, b] = keep * target[layer, a, b] + add * source[layer, a, b]
