"""The infinitesimal-jackknife variance of the Aalen-Johansen estimate, at every step.

The influence U_i of a unit, a subject or a cluster, is carried through each step's matrix M like
the estimate p itself. While the unit has the weight W_ia at risk in state a, each step also adds
W_ia c_a, where c_a = -(p_a / Y_a) dA[a, :]; a move of weight w to b adds w (p_a / Y_a)(e_b - e_a).
The variance is Σ U_i'U_i.

All units get the same c_a, so the loop carries only sums: the variance V, B_a = Σ W_ia U_i,
Q_ab = Σ W_ia W_ib, and C_a, the influence of a weight of 1 that was always in state a. A single U_i
is needed only when one of its episodes starts or ends. In between, U_i - Σ W_ia C_a is merely
carried along, by stored products of M. Memory grows with units plus times.
"""

from typing import NamedTuple

import numpy as np

from ..compute.compiled import Loop, inner, long_loop
from ..compute.orders import group_order
from ..core.arrays import Floats, Ints
from ..probabilities.recursion import accrue, advance
from ..probabilities.steps import Moves, Steps, carry, load_moves, room_for_moves
from ..states.matrix import CENSORED
from .episodes import Episodes


class _Rows(NamedTuple):
    """The episodes. ``scale`` is what a row's influence is multiplied by, its part of W."""

    unit: Ints
    state: Ints
    to: Ints
    weight: Floats
    scale: Floats


class _Units(NamedTuple):
    """By unit: U - Σ W_a C_a as it stood before the step ``as_of``, and W."""

    rest: Floats
    as_of: Ints
    at_risk: Floats


class _Queue(NamedTuple):
    """The rows that enter, or leave, at step u: ``order[first[u]:first[u + 1]]``."""

    order: Ints
    first: Ints


class _Sums(NamedTuple):
    """By state: the count of the rows at risk, their weight Y, Q, p / Y, and c."""

    n_rows: Floats
    total: Floats
    squares: Floats
    share: Floats
    c: Floats


class _Chain(NamedTuple):
    """The steps, the time that passes before each (if integrating), and products of their matrices.

    ``tree`` is a binary heap whose leaves are the products of ``block`` steps.
    """

    steps: Steps
    gaps: Floats
    ones: Floats
    moves: Moves
    tree: Floats
    block: int


def jackknife_variance(
    episodes: Episodes,
    scale: Floats,
    steps: Steps,
    start: Floats,
    initial: Ints,
    gaps: Floats | None,
) -> Floats:
    """Return the variance of each state's probability before any step and after each.

    ``start`` is the distribution of the episodes ``initial``, if it was estimated from them.
    Given ``gaps``, the time that counts before each step and after the last, it returns only the
    variance of each state's integral.
    """
    n_states, n_steps = episodes.n_states, len(steps.time)
    n = n_states * (1 if gaps is None else 2)
    codes, unit = episodes.units()
    influence = np.zeros((len(codes), n))
    for a in np.flatnonzero((start > 0) & (start < 1)):
        on_start = scale[initial] * ((episodes.state[initial] == a) - start[a])
        influence[:, a] = np.bincount(unit[initial], on_start, len(codes))
        influence[:, a] /= episodes.weight[initial].sum()
    z = np.zeros((n, n + 1 + 2 * n_states))
    z[:, :n], z[:n_states, n] = influence.T @ influence, start

    chain = _chain_of(steps, np.zeros(0) if gaps is None else gaps, z.shape)
    rows = _Rows(unit.astype(np.int32), episodes.state, episodes.to, episodes.weight, scale)
    units = _Units(influence, np.zeros(len(codes), np.int64), np.zeros((len(codes), n_states)))
    entering = _Queue(*group_order(episodes.first, n_steps + 1))
    leaving = _Queue(*group_order(episodes.end - 1, n_steps))
    n_rows, total, share = np.zeros((3, n_states))
    sums = _Sums(n_rows, total, np.zeros((n_states, n_states)), share, np.zeros((n_states, n)))
    variance = np.zeros((n_steps + 1 if gaps is None else 1, n))
    _sweep(chain, rows, entering, leaving, units, z, sums, np.zeros((n, 1)), variance)
    return variance[:, n - n_states :]


def _chain_of(steps: Steps, gaps: Floats, shape: tuple[int, ...]) -> _Chain:
    n, width = shape
    block = max(16, 2 * n)
    leaves = 1 << (len(steps.time) // block).bit_length()
    tree = np.zeros((2 * leaves, n, n))
    ones, moves = np.ones(len(steps.origin)), room_for_moves(steps, width)
    chain = _Chain(steps, gaps, ones, moves, tree, block)
    _multiply_leaves(chain)
    while (leaves := leaves // 2) > 0:
        below = tree[2 * leaves : 4 * leaves]
        np.matmul(below[1::2], below[::2], out=tree[leaves : 2 * leaves])
    return chain


@inner
def _apply_step(chain: _Chain, u: int, z: Floats) -> None:
    if len(chain.gaps):
        accrue(z, 0, chain.gaps[u])
    n_moves = load_moves(chain.steps, u, chain.ones, chain.moves)[0]
    carry(z, z.shape[1], 0, chain.moves, n_moves, False)


@Loop
def _multiply_leaves(chain: _Chain) -> None:
    for leaf in range(len(chain.steps.time) // chain.block):
        product = chain.tree[len(chain.tree) // 2 + leaf]
        for i in range(len(product)):
            product[i, i] = 1.0
        for u in range(leaf * chain.block, (leaf + 1) * chain.block):
            _apply_step(chain, u, product)


@inner
def _bring_forward(chain: _Chain, u: int, end: int, vector: Floats, column: Floats) -> None:
    """Carry a vector through the steps u to end - 1, by the largest products that fit."""
    size = 0.0
    for i in range(len(vector)):
        column[i, 0] = vector[i]
        size += abs(vector[i])
    while u < end and size > 0:
        if u % chain.block or u + chain.block > end:
            _apply_step(chain, u, column)
            u += 1
            continue
        node, span = len(chain.tree) // 2 + u // chain.block, chain.block
        while node % 2 == 0 and u + 2 * span <= end:
            node, span = node // 2, 2 * span
        for i in range(len(vector)):
            vector[i] = 0.0
            for j in range(len(vector)):
                vector[i] += chain.tree[node, i, j] * column[j, 0]
        for i in range(len(vector)):
            column[i, 0] = vector[i]
        u += span
    for i in range(len(vector)):
        vector[i] = column[i, 0]


@long_loop(
    4.0,
    lambda chain, rows, *_: 400 * len(rows.state) + 60 * chain.tree[0].size * len(chain.steps.time),
)
def _sweep(
    chain: _Chain,
    rows: _Rows,
    entering: _Queue,
    leaving: _Queue,
    units: _Units,
    z: Floats,
    sums: _Sums,
    column: Floats,
    variance: Floats,
) -> None:
    """Run through time. The columns of z are V, then p, then each B_a, then each C_a."""
    steps, moves, n = chain.steps, chain.moves, len(z)
    n_states, total, share, c = steps.n_states, sums.total, sums.share, sums.c
    for i in range(n):
        variance[0, i] = z[i, i]
    for u in range(len(steps.time)):
        for at in range(entering.first[u], entering.first[u + 1]):
            _pass(chain, rows, entering.order[at], 1.0, u, units, z, sums, column)
        if len(chain.gaps):
            accrue(z, n, chain.gaps[u])
        used = load_moves(steps, u, chain.ones, moves)[0]
        for move in range(used):
            a, b = moves.origin[move], moves.target[move]
            share[a] = z[a, n] / total[a]
            c[a, a] += share[a] * moves.size[move]
            c[a, b] -= share[a] * moves.size[move]
        advance(z, n, n_states, n_states, moves, used, False)
        for move in range(used):
            _add_to_all(z, sums, moves.origin[move])
        for at in range(leaving.first[u], leaving.first[u + 1]):
            _pass(chain, rows, leaving.order[at], -1.0, u + 1, units, z, sums, column)
        if len(chain.gaps) == 0:
            for i in range(n):
                variance[u + 1, i] = z[i, i]
    if len(chain.gaps):
        accrue(z, n, chain.gaps[len(steps.time)])
        for i in range(n):
            variance[0, i] = z[i, i]


@inner
def _pass(
    chain: _Chain,
    rows: _Rows,
    row: int,
    sign: float,
    u: int,
    units: _Units,
    z: Floats,
    sums: _Sums,
    column: Floats,
) -> None:
    """Let a row enter (``sign`` 1) or leave (-1) the risk set, before step u."""
    who, a, change = rows.unit[row], rows.state[row], sign * rows.scale[row]
    own, at_risk, n = units.rest[who], units.at_risk[who], len(z)
    _bring_forward(chain, units.as_of[who], u, own, column)
    units.as_of[who] = u
    _share(own, at_risk, -1.0, z, sums.squares)
    at_risk[a] += change
    sums.n_rows[a] += sign
    sums.total[a] += sign * rows.weight[row]
    if sign < 0 and rows.to[row] != CENSORED:
        _add_to_one(z, own, a, change * sums.share[a])
        _add_to_one(z, own, rows.to[row], -change * sums.share[a])
    _share(own, at_risk, 1.0, z, sums.squares)
    if sums.n_rows[a] == 0:
        # Once nobody is left, the sums are exactly zero, whatever rounding has added up to.
        sums.total[a] = 0.0
        for i in range(n):
            z[i, n + 1 + a] = 0.0
        for b in range(len(at_risk)):
            sums.squares[a, b] = sums.squares[b, a] = 0.0


@inner
def _share(own: Floats, at_risk: Floats, sign: float, z: Floats, squares: Floats) -> None:
    """Take a unit out of the sums (``sign`` -1), making ``own`` its whole U; or put it back (1)."""
    n, n_states = len(z), len(at_risk)
    if sign < 0:
        _add_common(own, at_risk, 1.0, z)
    for a in range(n_states):
        if at_risk[a] != 0:
            for i in range(n):
                z[i, n + 1 + a] += sign * at_risk[a] * own[i]
            for b in range(n_states):
                squares[a, b] += sign * at_risk[a] * at_risk[b]
    if sign > 0:
        _add_common(own, at_risk, -1.0, z)


@inner
def _add_common(own: Floats, at_risk: Floats, sign: float, z: Floats) -> None:
    """Add Σ W_a C_a to a unit's vector, or take it away."""
    for a in range(len(at_risk)):
        if at_risk[a] != 0:
            for i in range(len(z)):
                own[i] += sign * at_risk[a] * z[i, len(z) + 1 + len(at_risk) + a]


@inner
def _add_to_all(z: Floats, sums: _Sums, a: int) -> None:
    """Add W_ia c_a to the influence of every unit, and clear c_a."""
    c, squares, b_at = sums.c[a], sums.squares[a], len(z) + 1
    for i in range(len(c)):
        if c[i] != 0:
            for j in range(len(c)):
                term = c[i] * (z[j, b_at + a] + squares[a] * c[j] / 2)
                z[i, j] += term
                z[j, i] += term
    for i in range(len(c)):
        for b in range(len(squares)):
            z[i, b_at + b] += squares[b] * c[i]
        z[i, b_at + len(squares) + a] += c[i]
        c[i] = 0.0


@inner
def _add_to_one(z: Floats, own: Floats, state: int, amount: float) -> None:
    """Add an amount to one element of one unit's influence."""
    for j in range(len(own)):
        z[state, j] += amount * own[j]
        z[j, state] += amount * own[j]
    z[state, state] += amount * amount
    own[state] += amount
