"""The loops that carry a block of patients through some steps together, forward and backward.

Every patient takes the same step with another risk. Patients are the last, contiguous axis of each
array, and the innermost loop, so that vector instructions do the work. Only a step that has
several jumps and is capped or exponential takes its patients one by one.
"""

import math
from typing import NamedTuple

from ..compute.compiled import inner, long_loop
from ..core.arrays import Floats, Ints
from .recursion import capped_cell
from .steps import (
    ABOVE_ONE,
    EXPONENTIAL,
    Errors,
    Moves,
    Steps,
    carry,
    load_moves,
    reshape_moves,
)


class Span(NamedTuple):
    """The steps ``begin:end``, over which ``risk`` (transitions × patients) stays the same.

    ``peak`` is each transition's highest risk. When integrating, ``gaps`` holds the time that
    passes before each step; otherwise it is empty.
    """

    steps: Steps
    begin: int
    end: int
    form: int
    risk: Floats
    peak: Floats
    gaps: Floats


class Trail(NamedTuple):
    """What the forward sweep leaves for the backward one.

    By jump: the ``share`` of its state that moves, and what to multiply that share by to get the
    derivative of the flow by the log of the jump. By step: the vectors ``before`` one that takes
    its patients one by one.
    """

    share: Floats
    occupied: Floats
    before: Floats
    moves: Moves


def _work(span: Span, vectors: Floats, *_: object) -> float:
    jumps = span.steps.first[span.end] - span.steps.first[span.begin]
    tied = (jumps - (span.end - span.begin)) * (span.form == EXPONENTIAL)
    by_matrices = 50.0 * span.steps.n_states**3 * vectors.shape[-1]
    return float(jumps) * (10 + vectors.size) + tied * by_matrices


@inner
def _is_reshaped(span: Span, u: int) -> bool:
    """Say whether step u is exponential, or capped for anyone."""
    total = 0.0
    for at in range(span.steps.first[u], span.steps.first[u + 1]):
        total += span.peak[span.steps.transition[at]] * span.steps.size[at]
    return span.form == EXPONENTIAL or total > 1


@long_loop(3.0, _work)
def forward(span: Span, x: Floats, trail: Trail, keep: bool, capped: Ints) -> None:
    """Carry x: a row per state and, when integrating, as many again for the time spent in each.

    The trail is whole only if told to ``keep`` it. ``capped`` notes each patient's first capped
    step that mattered, as ``step * n_states + state``.
    """
    steps, n_states, n = span.steps, span.steps.n_states, x.shape[1]
    for u in range(span.begin, span.end):
        for h in range(len(x) - n_states):
            _add(x[n_states + h], x[h], span.gaps[u])
        first, last, reshaped = steps.first[u], steps.first[u + 1], _is_reshaped(span, u)
        if reshaped and last - first > 1:
            _forward_one_by_one(span, u, x, trail, capped)
            continue
        base = steps.first[span.begin] if keep else first
        for at in range(first, last):
            k, size = steps.transition[at], steps.size[at]
            share, occupied = trail.share[at - base], trail.occupied[at - base]
            risk, origin = span.risk[k], x[steps.origin[k]]
            for i in range(n):
                share[i], occupied[i] = risk[i] * size, origin[i]
        for at in range(first, last):
            share, occupied = trail.share[at - base], trail.occupied[at - base]
            a, b = steps.origin[steps.transition[at]], steps.target[steps.transition[at]]
            origin, target = x[a], x[b]
            if reshaped:
                _move_reshaped(span.form, share, occupied, origin, target, capped, u * n_states + a)
                continue
            for i in range(n):
                flow = share[i] * occupied[i]
                origin[i] -= flow
                target[i] += flow


@inner
def _move_reshaped(
    form: int,
    share: Floats,
    occupied: Floats,
    origin: Floats,
    target: Floats,
    capped: Ints,
    cell: int,
) -> None:
    """Take a step of one jump, in its exponential or capped form."""
    for i in range(len(share)):
        jump = share[i]
        if form == EXPONENTIAL and jump > 0:
            share[i] = -math.expm1(-jump)
            occupied[i] *= jump * (1 - share[i]) / share[i]
        elif jump > 1:
            share[i], occupied[i] = 1.0, 0.0
            if jump > ABOVE_ONE and origin[i] > 1e-12 and capped[i] < 0:
                capped[i] = cell
        flow = share[i] * origin[i]
        origin[i] -= flow
        target[i] += flow


@inner
def _forward_one_by_one(span: Span, u: int, x: Floats, trail: Trail, capped: Ints) -> None:
    n_states, moves = span.steps.n_states, trail.moves
    for i in range(x.shape[1]):
        for h in range(n_states):
            trail.before[u - span.begin, h, i] = x[h, i]
        n, total = load_moves(span.steps, u, span.risk[:, i], moves)
        if span.form == EXPONENTIAL or total > 1:
            if span.form != EXPONENTIAL and capped[i] < 0:
                capped[i] = capped_cell(x, i, moves, n, u, n_states)
            n = reshape_moves(moves, n, n_states, span.form)
        carry(x[:, i : i + 1], 1, 0, moves, n, False)


class Slopes(NamedTuple):
    """The derivatives of some results by each log jump, and their sums by transition.

    The axes are jumps or transitions, results, and patients. If ``by_jump`` has room for only one
    patient, it gets their sum. ``step`` is room for the jumps of one step.
    """

    by_jump: Floats
    by_risk: Floats
    step: Floats


@long_loop(3.0, _work)
def backward(span: Span, later: Floats, accrual: Floats, trail: Trail, found: Slopes) -> None:
    """Carry ``later[h, c]`` back: what someone in state h after a step adds to the result c.

    When integrating, ``accrual[h, c]`` is what each unit of time in state h adds.
    """
    steps, (_, width, n) = span.steps, later.shape
    base = steps.first[span.begin]
    for u in range(span.end - 1, span.begin - 1, -1):
        first, last = steps.first[u], steps.first[u + 1]
        is_summed = found.by_jump.shape[2] < n
        changes = found.step if is_summed else found.by_jump[first - base :]
        if last - first == 1:
            _backward_single(steps, first, later, trail, first - base, changes[0], found.by_risk)
        else:
            if _is_reshaped(span, u):
                _backward_one_by_one(span, u, later, trail, changes)
            else:
                _backward_together(steps, first, last, later, trail, first - base, changes)
            for j in range(last - first):
                for c in range(width):
                    _add(found.by_risk[steps.transition[first + j], c], changes[j, c], 1.0)
        for j in range(last - first if is_summed else 0):
            for c in range(width):
                found.by_jump[first - base + j, c, 0] = _fold(changes[j, c])
        for h in range(len(accrual)):
            for c in range(width):
                _add(later[h, c], accrual[h, c], span.gaps[u])


@inner
def _add(total: Floats, values: Floats, factor: float) -> None:
    for i in range(len(values)):
        total[i] += factor * values[i]


@inner
def _fold(values: Floats) -> float:
    """Sum in place by halves, an order that is fixed and yet suits vector instructions."""
    n, total = len(values), 0.0
    while n > 16:
        half = n // 2
        _add(values[:half], values[n - half : n], 1.0)
        n -= half
    for i in range(n):
        total += values[i]
    return total


@inner
def _backward_single(
    steps: Steps, at: int, later: Floats, trail: Trail, kept: int, changes: Floats, by_risk: Floats
) -> None:
    """Take the commonest kind of step, that of one jump, in one pass."""
    k, share, occupied = steps.transition[at], trail.share[kept], trail.occupied[kept]
    for c in range(len(changes)):
        origin, target = later[steps.origin[k], c], later[steps.target[k], c]
        change, total = changes[c], by_risk[k, c]
        for i in range(len(change)):
            moved = share[i] * (target[i] - origin[i])
            origin[i] += moved
            change[i] = moved * occupied[i]
            total[i] += change[i]


@inner
def _backward_together(
    steps: Steps, first: int, last: int, later: Floats, trail: Trail, kept: int, changes: Floats
) -> None:
    for c in range(later.shape[1]):
        for j in range(last - first):
            k, share, change = steps.transition[first + j], trail.share[kept + j], changes[j, c]
            origin, target = later[steps.origin[k], c], later[steps.target[k], c]
            for i in range(len(change)):
                change[i] = share[i] * (target[i] - origin[i])
        for j in range(last - first):
            origin = later[steps.origin[steps.transition[first + j]], c]
            occupied, change = trail.occupied[kept + j], changes[j, c]
            for i in range(len(change)):
                origin[i] += change[i]
                change[i] *= occupied[i]


@inner
def _backward_one_by_one(span: Span, u: int, later: Floats, trail: Trail, changes: Floats) -> None:
    steps, moves, before = span.steps, trail.moves, trail.before[u - span.begin]
    (n_states, width, n_patients), slopes = later.shape, moves.matrices[0]
    for i in range(n_patients):
        n = load_moves(steps, u, span.risk[:, i], moves)[0]
        used = reshape_moves(moves, n, n_states, span.form)
        for j in range(n):
            at = steps.first[u] + j
            for c in range(width):
                total = 0.0
                for a in range(n_states):
                    for b in range(n_states):
                        total += before[a, i] * slopes[j + 1, a, b] * later[b, c, i]
                changes[j, c, i] = total * span.risk[steps.transition[at], i] * steps.size[at]
        carry(later[:, :, i], width, 0, moves, used, True)


@inner
def _jump_of(steps: Steps, u: int, k: int) -> int:
    at = steps.first[u]
    while steps.transition[at] != k:
        at += 1
    return at


@long_loop(0.7, lambda span, errors, by_jump, total: 2 * by_jump.size)
def add_noise(span: Span, errors: Errors, by_jump: Floats, total: Floats) -> None:
    """Add what the jumps' own errors give the final x: a matrix whose symmetric part counts."""
    steps, (width, _, n) = span.steps, total.shape
    base = steps.first[span.begin]
    for u in range(span.begin, span.end):
        for pair in range(errors.first[u], errors.first[u + 1]):
            one = _jump_of(steps, u, errors.pair[pair, 0])
            other = _jump_of(steps, u, errors.pair[pair, 1])
            sizes = steps.size[one] * steps.size[other]
            if sizes == 0:
                continue
            relative = errors.noise[pair] / sizes * (1 if one == other else 2)
            for c in range(width):
                for d in range(width):
                    left, right, out = by_jump[one - base, c], by_jump[other - base, d], total[c, d]
                    for i in range(n):
                        out[i] += relative * left[i] * right[i]
