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
    return float(jumps) * (10 + vectors.size)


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
            now, spent, gap = x[h], x[n_states + h], span.gaps[u]
            for i in range(n):
                spent[i] += gap * now[i]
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


@long_loop(3.0, _work)
def backward(span: Span, later: Floats, trail: Trail, by_jump: Floats, by_risk: Floats) -> None:
    """Fill jumps × columns × patients with derivatives by each log jump, and add them up by risk.

    ``later[h, c]`` is what someone in state h after the present step adds to the result c, and is
    carried back to before the span. When integrating, the results are the rows of the final x.
    """
    steps, (n_states, width, n) = span.steps, later.shape
    base = steps.first[span.begin]
    for u in range(span.end - 1, span.begin - 1, -1):
        first, last = steps.first[u], steps.first[u + 1]
        if last - first > 1 and _is_reshaped(span, u):
            _backward_one_by_one(
                span, u, later, trail, by_jump[first - base : last - base], by_risk
            )
            first = last
        for at in range(first, last):
            k, share = steps.transition[at], trail.share[at - base]
            for c in range(width):
                origin, target = later[steps.origin[k], c], later[steps.target[k], c]
                change = by_jump[at - base, c]
                for i in range(n):
                    change[i] = share[i] * (target[i] - origin[i])
        for at in range(first, last):
            k, occupied = steps.transition[at], trail.occupied[at - base]
            for c in range(width):
                origin, change, total = (
                    later[steps.origin[k], c],
                    by_jump[at - base, c],
                    by_risk[k, c],
                )
                for i in range(n):
                    origin[i] += change[i]
                    change[i] *= occupied[i]
                    total[i] += change[i]
        for h in range(n_states if len(span.gaps) else 0):
            spent, gap = later[h, n_states + h], span.gaps[u]
            for i in range(n):
                spent[i] += gap


@inner
def _backward_one_by_one(
    span: Span, u: int, later: Floats, trail: Trail, by_jump: Floats, by_risk: Floats
) -> None:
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
                by_jump[j, c, i] = total * span.risk[steps.transition[at], i] * steps.size[at]
                by_risk[steps.transition[at], c, i] += by_jump[j, c, i]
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
