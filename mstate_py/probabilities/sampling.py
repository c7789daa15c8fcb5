"""Drawing paths from discrete hazards, a generation of stays at a time.

A stay ends at a step with the probability that the product formula gives it, capped at one. So
for a Markov model the paths have exactly the distribution that ``probtrans`` computes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..compute.compiled import long_loop
from ..compute.orders import distinct_rows, group_order, stable_order
from ..core.arrays import Bools, Floats, Ints
from ..core.errors import MstateError, warn
from ..core.times import is_after, steps_until
from ..prepare.history import Stays
from ..states.matrix import CENSORED, TransitionMatrix
from .steps import ABOVE_ONE

PATHS_PER_TASK = 20_000

MOST_MOVES = 10_000
_CERTAIN = 50.0


class Exits(NamedTuple):
    """The transitions out of one state, and their jumps as times × transitions."""

    transition: Ints
    time: Floats
    size: Floats


def exits_of(tmat: TransitionMatrix, jumps: Sequence[tuple[Floats, Floats]]) -> dict[int, Exits]:
    """Tabulate each transition's times and jumps by the state that it leaves."""
    tables = {}
    for state in np.unique(tmat.graph.origin).tolist():
        own = np.flatnonzero(tmat.graph.origin == state)
        time = np.unique(np.concatenate([jumps[k][0] for k in own.tolist()]))
        size = np.zeros((len(time), len(own)))
        for j, k in enumerate(own.tolist()):
            size[np.searchsorted(time, jumps[k][0]), j] = jumps[k][1]
        tables[state] = Exits(own, time, size)
    return tables


@dataclass
class Walkers:
    """Where each path is: its state, the time now, when it entered the state, and when it ends."""

    state: Ints
    now: Floats
    entered: Floats
    end: Floats


Risks = Callable[[Walkers, Ints, Exits], tuple[Floats, Floats | float]]
"""Gives some walkers' risks for each exit from their state, and the time until which they hold."""


class Capped(NamedTuple):
    """A step whose hazards out of a state sum to more than one."""

    time: float
    state: int

    def warn(self, tmat: TransitionMatrix) -> None:
        warn(
            f"At time {self.time:g} the hazards out of state {tmat.states[self.state]!r} jump by "
            "more than 1. Such steps are capped, so that everyone in the state leaves it. This "
            "happens where few are at risk, or for a patient of far higher risk than they are."
        )


def walk(
    walkers: Walkers,
    tmat: TransitionMatrix,
    exits: dict[int, Exits],
    risks: Risks,
    reset: bool,
    rng: np.random.Generator,
    exponential: bool = False,
    draws: tuple[int, Ints] | None = None,
) -> tuple[Stays, Capped | None]:
    """Move the walkers until they are absorbed or end. Returns their stays, in order of path.

    A stay is cut in two where its risks change. Under a reset clock a stay that never ends stops
    at the walker's end, or if that is infinite at the last duration with a hazard. ``draws`` lets
    walkers share random numbers: it gives how many to draw, and the one that each takes.
    """
    n, capped = len(walkers.state), []
    n_draws, own = draws or (n, slice(None))
    pieces: list[Stays] = []
    active, fresh = ~tmat.graph.is_absorbing[walkers.state], np.zeros(n, dtype=bool)
    while active.any() or not pieces:
        if len(pieces) > MOST_MOVES * len(exits):
            raise MstateError(
                f"A path made over {MOST_MOVES:,} moves. Give it an end: tvec or cens."
            )
        # Every path draws in every round, so that similar hazards give it similar moves.
        waits, choices = rng.standard_exponential(n_draws)[own], rng.random(n_draws)[own]
        current = walkers.state.copy()
        for state, table in exits.items():
            who = np.flatnonzero(active & (current == state))
            if pieces and not who.size:
                continue
            risk, until = risks(walkers, who, table)
            zero = walkers.entered[who] * reset
            passed = steps_until(table.time, walkers.now[who] - zero)
            passed[fresh[who] & reset] = 0
            step, choice, is_capped = draw_exits(
                table, risk, passed, waits[who], choices[who], exponential
            )
            limit = np.minimum(walkers.end[who], until)
            time = zero + np.append(table.time, np.inf)[step]
            moves = (step < len(table.time)) & ~is_after(time, limit)
            if (is_capped := is_capped & moves).any():
                capped.append(Capped(float(time[is_capped].min()), state))
            exhausted = np.maximum(zero + table.time.max(initial=0), walkers.now[who])
            stop = np.where(moves, time, np.where(np.isinf(limit), exhausted, limit))
            to = np.where(moves, tmat.graph.target[table.transition[choice]], CENSORED)
            pieces.append(Stays(who, current[who], to, walkers.now[who], stop))
            walkers.now[who], fresh[who] = stop, moves
            walkers.state[who[moves]], walkers.entered[who[moves]] = to[moves], stop[moves]
            active[who] = np.where(moves, ~tmat.graph.is_absorbing[to], limit < walkers.end[who])
    stays = Stays.joined(pieces)
    return stays.take(stable_order(stays.subject)), min(capped, default=None)


def draw_exits(
    table: Exits,
    risk: Floats,
    passed: Ints,
    waits: Floats,
    choices: Floats,
    exponential: bool = False,
) -> tuple[Ints, Ints, np.ndarray]:
    """Return each stay's last step (one past the end if none), its exit, and if it was capped.

    ``risk`` has a row per stay, or one for all. ``waits`` are standard exponential and ``choices``
    uniform.
    """
    if len(risk) > 1:
        kind, example = distinct_rows(risk)
        risk = risk[example]
    else:
        kind = np.zeros(len(passed), dtype=np.int64)
    step, choice = np.zeros((2, len(passed)), dtype=np.int64)
    capped = np.zeros(len(passed), dtype=bool)
    draws = (*group_order(kind, len(risk)), passed, waits, choices, exponential)
    room = np.zeros((2, len(table.time) + 1))
    _draw(table.size, np.array(risk, order="C"), *draws, step, choice, capped, room)
    return step, choice, capped


@long_loop(1.0, lambda size, risk, order, *_: 5 * len(risk) * size.size + 20 * len(order))
def _draw(
    size: Floats,
    risk: Floats,
    order: Ints,
    first: Ints,
    passed: Ints,
    waits: Floats,
    choices: Floats,
    exponential: bool,
    step: Ints,
    choice: Ints,
    capped: Bools,
    room: Floats,
) -> None:
    """Tabulate minus the log of staying once per row of risks, and invert it for each stay."""
    n_steps, n_exits = size.shape
    leaving, total = room[0], room[1]
    for kind in range(len(risk)):
        low = n_steps
        for at in range(first[kind], first[kind + 1]):
            low = min(low, passed[order[at]])
        known, total[low] = low, 0.0
        for at in range(first[kind], first[kind + 1]):
            i = order[at]
            while known < n_steps and (
                known < passed[i] or total[known] < total[passed[i]] + waits[i]
            ):
                q = 0.0
                for j in range(n_exits):
                    q += risk[kind, j] * size[known, j]
                hazard = q if exponential else -math.log1p(-q) if q < 1 else _CERTAIN
                leaving[known], total[known + 1] = q, total[known] + min(hazard, _CERTAIN)
                known += 1
            u, high, goal = passed[i], known, total[passed[i]] + waits[i]
            while u < high:
                middle = (u + high) >> 1
                if total[middle + 1] < goal:
                    u = middle + 1
                else:
                    high = middle
            step[i] = u
            if u < n_steps:
                capped[i] = leaving[u] > ABOVE_ONE and not exponential
                left = choices[i] * leaving[u]
                for j in range(n_exits):
                    if left >= 0 and risk[kind, j] * size[u, j] > 0:
                        choice[i], left = j, left - risk[kind, j] * size[u, j]
