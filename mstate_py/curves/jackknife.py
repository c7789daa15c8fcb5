"""The infinitesimal-jackknife variance of the Aalen-Johansen estimate, by subject.

Subject i's influence U_i is carried through each step's matrix M like the estimate p itself. While
the subject is at risk in state a with weight w, each step also adds w c_a, where
c_a = -(p_a / Y_a) dA[a, :]; a move to b adds w (p_a / Y_a)(e_b - e_a). The variance is Σ U_i'U_i.

All subjects in a state get the same update, so the loop carries only sums per state: the variance
V, B_a = Σ w U_i and C_a, the influence of a subject of weight 1 who was always in state a. A single
U_i is needed only when its episode ends. It then equals (U_i - w C_a) at entry, carried to the
present by stored products of M, plus w C_a now. Memory grows with subjects plus times.
"""

from typing import NamedTuple

import numpy as np

from ..compute.compiled import Loop, inner, long_loop
from ..compute.orders import group_order, run_numbers
from ..core.arrays import Floats, Ints
from ..probabilities.recursion import accrue, advance
from ..probabilities.steps import Moves, Steps, carry, load_moves, room_for_moves
from ..states.matrix import CENSORED
from .episodes import Episodes


class _Rows(NamedTuple):
    subject: Ints
    state: Ints
    to: Ints
    weight: Floats


class _Queue(NamedTuple):
    """The rows that enter, or leave, at step u: ``order[first[u]:first[u + 1]]``."""

    order: Ints
    first: Ints


class _Sums(NamedTuple):
    """By state: the count of those at risk, the sums of w and w², p / Y, and c."""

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
    episodes: Episodes, steps: Steps, start: Floats, initial: Ints, gaps: Floats | None = None
) -> Floats:
    """Return the variance of each state's probability before any step and after each.

    ``start`` is the distribution of the episodes ``initial``, if it was estimated from them.
    Given ``gaps``, the time that counts before each step and after the last, it returns only the
    variance of each state's integral.
    """
    n_states, n_steps = episodes.n_states, len(steps.time)
    n = n_states * (1 if gaps is None else 2)
    subject = run_numbers(episodes.is_first)
    influence = _influence_on_start(episodes, subject, start, initial, n)
    z = np.zeros((n, n + 1 + 2 * n_states))
    z[:, :n], z[:n_states, n] = influence.T @ influence, start

    chain = _chain_of(steps, np.zeros(0) if gaps is None else gaps, z.shape)
    rows = _Rows(subject, episodes.state, episodes.to, episodes.weight)
    entering = _Queue(*group_order(episodes.first, n_steps + 1))
    leaving = _Queue(*group_order(episodes.end - 1, n_steps))
    sums = _Sums._make([*np.zeros((4, n_states)), np.zeros((n_states, n))])
    as_of, column = np.zeros(len(influence), dtype=np.int64), np.zeros((n, 1))
    variance = np.zeros((n_steps + 1 if gaps is None else 1, n))
    _sweep(chain, rows, entering, leaving, influence, as_of, z, sums, column, variance)
    return variance[:, n - n_states :]


def _influence_on_start(
    episodes: Episodes, subject: Ints, start: Floats, initial: Ints, n: int
) -> Floats:
    """Return subjects × n, beginning with each one's influence on the starting distribution."""
    influence = np.zeros((subject[-1] + 1, n))
    who, state, weight = subject[initial], episodes.state[initial], episodes.weight[initial]
    weight /= weight.sum()
    for a in np.flatnonzero((start > 0) & (start < 1)):
        influence[who, a] = weight * ((state == a) - start[a])
    return influence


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
    lambda chain, rows, *_: 300 * len(rows.state) + 60 * chain.tree[0].size * len(chain.steps.time),
)
def _sweep(
    chain: _Chain,
    rows: _Rows,
    entering: _Queue,
    leaving: _Queue,
    influence: Floats,
    as_of: Ints,
    z: Floats,
    sums: _Sums,
    column: Floats,
    variance: Floats,
) -> None:
    """Run through time. The columns of z are V, then p, then each B_a, then each C_a.

    A subject's ``influence`` stands as it was before the step ``as_of``.
    """
    steps, moves, n = chain.steps, chain.moves, len(z)
    n_states, b_at, c_at = steps.n_states, n + 1, n + 1 + steps.n_states
    n_rows, total, squares, share, c = sums
    for i in range(n):
        variance[0, i] = z[i, i]
    for u in range(len(steps.time)):
        for at in range(entering.first[u], entering.first[u + 1]):
            row = entering.order[at]
            who, a, w = rows.subject[row], rows.state[row], rows.weight[row]
            _bring_forward(chain, as_of[who], u, influence[who], column)
            n_rows[a], as_of[who] = n_rows[a] + 1, u
            total[a], squares[a] = total[a] + w, squares[a] + w * w
            for i in range(n):
                z[i, b_at + a] += w * influence[who, i]
                influence[who, i] -= w * z[i, c_at + a]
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
            a = moves.origin[move]
            _add_to_all(z, c[a], b_at + a, c_at + a, squares[a])
        for at in range(leaving.first[u], leaving.first[u + 1]):
            row = leaving.order[at]
            who, a, w = rows.subject[row], rows.state[row], rows.weight[row]
            own = influence[who]
            _bring_forward(chain, as_of[who], u + 1, own, column)
            n_rows[a], as_of[who] = n_rows[a] - 1, u + 1
            # Once nobody is left, the sums are exactly zero, whatever rounding has added up to.
            remains = n_rows[a] > 0
            total[a], squares[a] = (total[a] - w) * remains, (squares[a] - w * w) * remains
            for i in range(n):
                own[i] += w * z[i, c_at + a]
                z[i, b_at + a] = (z[i, b_at + a] - w * own[i]) * remains
            if rows.to[row] != CENSORED:
                _add_to_one(z, own, a, -w * share[a])
                _add_to_one(z, own, rows.to[row], w * share[a])
        if len(chain.gaps) == 0:
            for i in range(n):
                variance[u + 1, i] = z[i, i]
    if len(chain.gaps):
        accrue(z, n, chain.gaps[len(steps.time)])
        for i in range(n):
            variance[0, i] = z[i, i]


@inner
def _add_to_all(z: Floats, c: Floats, b_column: int, c_column: int, squares: float) -> None:
    """Add w c to the influence of everyone in a state, and clear c."""
    for i in range(len(c)):
        if c[i] != 0:
            for j in range(len(c)):
                term = c[i] * (z[j, b_column] + squares * c[j] / 2)
                z[i, j] += term
                z[j, i] += term
    for i in range(len(c)):
        z[i, b_column] += squares * c[i]
        z[i, c_column] += c[i]
        c[i] = 0.0


@inner
def _add_to_one(z: Floats, own: Floats, state: int, amount: float) -> None:
    """Add an amount to one element of one subject's influence."""
    for j in range(len(own)):
        z[state, j] += amount * own[j]
        z[j, state] += amount * own[j]
    z[state, state] += amount * amount
    own[state] += amount
