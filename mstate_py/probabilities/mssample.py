"""Simulating paths through a multi-state model (Fiocco, Putter and van Houwelingen 2008)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..compute.parallel import batches, run_tasks
from ..compute.seeds import Seed, entropy_of, stream
from ..core.aliases import Data, State, States, Times
from ..core.arguments import public
from ..core.arrays import Floats, Ints
from ..core.errors import MstateError, did_you_mean, one_of, refuse_if_large, warn, whole_number
from ..core.tables import Subjects, as_frame, as_list, by_name, common_index, matched
from ..core.times import is_after, read_times, steps_before
from ..cox.baseline import checked_risk
from ..hazards.result import MsFit
from ..prepare.columns import read_states
from ..prepare.history import Stays
from ..prepare.long import build_long
from ..states.matrix import CENSORED, Trans, TransitionMatrix, as_tmat, trans_comprisk
from ..states.paths import path_offsets, paths
from .sampling import PATHS_PER_TASK, Capped, Exits, Walkers, draw_exits, exits_of, walk

Matrix: TypeAlias = Sequence[Sequence[float]] | NDArray[np.generic] | pd.DataFrame
Start: TypeAlias = States | Times | Mapping[State, float] | Matrix | None


@dataclass(frozen=True)
class _Plan:
    """All that a task needs. ``state``, ``time`` and ``visited`` have a row per path, or one."""

    tmat: TransitionMatrix
    exits: dict[int, Exits]
    last_time: float
    reset: bool
    state: Ints
    time: Floats
    visited: Floats
    beta_state: Floats | None
    censoring: Exits | None
    output: str
    tvec: Floats
    entropy: int


@public
def mssample(
    Haz: MsFit | Data,
    trans: Trans | None = None,
    history: Mapping[str, Start] | None = None,
    beta_state: Matrix | None = None,
    clock: str = "forward",
    output: str = "state",
    tvec: Times | None = None,
    cens: Data | None = None,
    M: int = 10,
    do_trace: int | None = None,
    *,
    seed: Seed = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Draw ``M`` paths from cumulative hazards. A step above one is capped, with a warning.

    Parameters
    ----------
    Haz : result of ``msfit``, or a table of time, Haz and trans
    history : dict
        ``state`` and ``time`` at which paths start, each one value or ``M`` of them; by default
        state 1 at 0. ``tstate`` holds, for each state, when it was entered before that. Under a
        reset clock the first state was entered at its ``tstate``, by default 0.
    beta_state : S × K matrix
        The effect on each transition's log hazard of the time at which each state was entered.
    clock : 'forward' or 'reset'
        Whether the hazards' time runs from the start, or from the entry into the present state.
    output : 'state', 'path' or 'data'
        The share of paths in each state, or on each row of ``paths``, at the times ``tvec`` (by
        default those of the hazards); or the paths as long data, censored where the hazards end.
        As in R, ``tvec`` has no effect on long data.
    cens : table of time and Haz
        The cumulative hazard of censoring, for ``output='data'``.
    do_trace : int
        Print the count of finished paths in steps of this many.
    seed, n_jobs
        The result depends on the seed alone.

    Examples
    --------
    >>> haz = pd.DataFrame({"time": [1, 2], "Haz": [0.2, 0.7], "trans": 1})
    >>> ms.mssample(haz, ms.trans_comprisk(1), tvec=[1, 2], M=100_000, seed=1).round(2)
       time  pstate1  pstate2
    0   1.0      0.8      0.2
    1   2.0      0.4      0.6
    """
    if not isinstance(Haz, MsFit) and trans is None:
        raise MstateError("A table of hazards needs its transition matrix as trans=.")
    msf = Haz if isinstance(Haz, MsFit) else MsFit.from_frame(Haz, as_tmat(trans))
    msf = msf if trans is None else msf.with_trans(as_tmat(trans))
    tmat, hazards, M = msf.tmat, msf.inner.hazards, whole_number("M", M)
    for label, size in zip(tmat.graph.labels, hazards.size, strict=True):
        if (size < 0).any():
            raise MstateError(
                f"The hazard of {label} falls at times, as an excess hazard does, so paths cannot "
                "be drawn from it. Use probtrans, or the hazards before they were split."
            )
    reset = one_of("clock", clock, ("forward", "reset")) == "reset"
    is_data = one_of("output", output, ("state", "path", "data")) == "data"
    every = None if do_trace is None else whole_number("do_trace", do_trace)
    state, time, visited = _read_history(history, tmat, M)
    if cens is not None and not is_data:
        raise MstateError("cens= censors simulated data, so it needs output='data'.")
    if tvec is None or is_data:
        times = np.union1d(time.min(), hazards.time[hazards.time > time.min()])
    else:
        times = read_times("tvec", tvec)
    if is_after(time.min(), times).any():
        raise MstateError(f"tvec has times before the paths start, at {time.min():g}.")
    if not reset and is_after(times, hazards.time[-1]).any():
        warn(f"The hazards end at {hazards.time[-1]:g}; no path moves after that.")
    width = _width(output, tmat, state, M, len(times))
    tvec, back = np.unique(times, return_inverse=True)
    plan = _Plan(
        tmat=tmat,
        exits=_exits(msf),
        last_time=float(hazards.time[-1]),
        reset=reset,
        state=state,
        time=time,
        visited=visited,
        beta_state=_read_effects(beta_state, tmat),
        censoring=None if cens is None else _read_censoring(cens),
        output=output,
        tvec=tvec,
        entropy=entropy_of(seed),
    )

    parts, capped, tasks = [], [], batches(M, PATHS_PER_TASK)
    counts = np.zeros((len(tvec), width))
    results = run_tasks(_sample, plan, tasks, n_jobs, "Simulating", True, unit="paths")
    for task, (part, cap) in zip(tasks, results, strict=True):
        if isinstance(part, Stays):
            parts.append(part)
        else:
            counts += part
        capped += [cap] if cap else []
        if every:
            for done in range(task.start // every * every + every, task.stop + 1, every):
                print(f"{done:,} of {M:,} paths")
    if capped:
        min(capped).warn(tmat)
    if is_data:
        return build_long(Stays.joined(parts), pd.Series(np.arange(1, M + 1)), {}, tmat)
    table = pd.DataFrame(counts[back] / M, columns=[f"p{output}{i + 1}" for i in range(width)])
    table.insert(0, "time", times)
    return table


def _width(output: str, tmat: TransitionMatrix, state: Ints, n_paths: int, n_times: int) -> int:
    """Return the number of states or paths to count, having checked that the output will fit."""
    if output == "data":
        refuse_if_large(
            f"Long data of {n_paths:,} paths", 8 * n_paths * tmat.n_transitions, "Lower M."
        )
        return 0
    if output == "path" and len(np.unique(state)) > 1:
        raise MstateError("output='path' needs all paths to start in one state.")
    width = len(paths(tmat, tmat.states[state[0]])) if output == "path" else tmat.n_states
    refuse_if_large(
        f"A table of {width:,} {output}s", 3 * width * n_times, "Give fewer times in tvec."
    )
    return width


def _read_history(
    history: Mapping[str, Start] | None, tmat: TransitionMatrix, n: int
) -> tuple[Ints, Floats, Floats]:
    given: dict[str, Start] = {"state": tmat.states[0], "time": 0.0, "tstate": None}
    for key, value in (history or {}).items():
        if key not in given:
            raise MstateError(f"history has no entry {key!r}. {did_you_mean(key, given)}")
        given[key] = value
    per_path = {
        key: value
        for key, value in given.items()
        if isinstance(value, pd.DataFrame if key == "tstate" else pd.Series) and len(value) == n
    }
    for key, value in per_path.items():
        given[key] = matched(value, common_index(*per_path.values()), key)
    states = pd.Series(as_list(given["state"]), name="state")
    state = read_states(states, tmat, Subjects(states.index + 1))
    time = read_times("time", given["time"])
    tstate = given["tstate"]
    if isinstance(tstate, Mapping):
        tstate = tmat.graph.by_state(tstate)
    elif isinstance(tstate, pd.Series | pd.DataFrame):
        tstate = by_name(tstate.T, tmat.states, "tstate").T
    visited = np.zeros(tmat.n_states) if tstate is None else _matrix("tstate", tstate)
    visited = np.atleast_2d(np.nan_to_num(visited))
    if not {len(state), len(time), len(visited)} <= {1, n} or visited.shape[1:] != (tmat.n_states,):
        raise MstateError(
            f"history must give one state and time, or M = {n:,} of them, and in tstate a time "
            f"for each of the {tmat.n_states} states."
        )
    if tstate is not None and is_after(visited.max(axis=1), time).any():
        raise MstateError("history has a tstate that lies after its time.")
    return state, time, visited


def _matrix(name: str, given: object) -> Floats:
    try:
        return np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise MstateError(f"{name} must hold numbers, in rows of one length.") from None


def _read_effects(beta_state: Matrix | None, tmat: TransitionMatrix) -> Floats | None:
    if beta_state is None:
        return None
    if isinstance(beta_state, pd.DataFrame):
        by_state = by_name(beta_state, tmat.states, "beta_state")
        beta_state = by_name(by_state.T, tmat.graph.labels, "the columns of beta_state").T
    effects, shape = _matrix("beta_state", beta_state), (tmat.n_states, tmat.n_transitions)
    if effects.shape != shape or not np.isfinite(effects).all():
        raise MstateError(f"beta_state must be a {shape[0]} × {shape[1]} matrix of finite numbers.")
    return effects


def _exits(msf: MsFit) -> dict[int, Exits]:
    hazards = msf.inner.hazards
    times = [hazards.time[step] for step in hazards.step]
    return exits_of(msf.tmat, list(zip(times, hazards.size, strict=True)))


def _read_censoring(cens: Data) -> Exits:
    return _exits(MsFit.from_frame(as_frame(cens, "cens").assign(trans=1), trans_comprisk(1)))[0]


def _rows_of(task: range, values: np.ndarray) -> np.ndarray:
    """Copy the rows of a task's paths, from a row per path or one for all."""
    return values[np.arange(task.start, task.stop) % len(values)]


def _sample(plan: _Plan, task: range) -> tuple[Stays | Ints, Capped | None]:
    n, rng = len(task), stream(plan.entropy, task.start)
    state, time, visited = (_rows_of(task, each) for each in (plan.state, plan.time, plan.visited))
    last = np.inf if plan.reset else plan.last_time
    end = np.full(n, last if plan.output == "data" else plan.tvec[-1])
    if plan.censoring is not None:
        passed = np.searchsorted(plan.censoring.time, time, side="right")
        waits = rng.standard_exponential(n)
        step = draw_exits(plan.censoring, np.ones((1, 1)), passed, waits, np.zeros(n))[0]
        end = np.minimum(end, np.append(plan.censoring.time, np.inf)[step])
    walkers = Walkers(state.copy(), time, visited[np.arange(n), state], np.maximum(end, time))

    def risks(walkers: Walkers, who: Ints, table: Exits) -> tuple[Floats, float]:
        if plan.beta_state is None:
            return np.ones((1, len(table.transition))), np.inf
        visited[who, walkers.state[who]] = walkers.entered[who]
        return checked_risk(visited[who] @ plan.beta_state[:, table.transition]), np.inf

    stays, capped = walk(walkers, plan.tmat, plan.exits, risks, plan.reset, rng)
    if plan.output != "data":
        return _count(plan, state, stays.take(stays.to != CENSORED)), capped
    stop = stays.stop
    if plan.reset:
        # Nothing is known of durations past the hazards' last time, so a stay is censored there.
        limit = np.minimum(end[stays.subject], walkers.entered[stays.subject] + plan.last_time)
        stop = np.where(stays.to == CENSORED, limit, stop)
    stays = Stays(stays.subject + task.start, stays.state, stays.to, stays.start, stop)
    return stays.take((stays.to != CENSORED) | (stays.stop > stays.start)), capped


def _count(plan: _Plan, start: Ints, moves: Stays) -> Ints:
    """Count the paths in each state, or on each path, at each time."""
    width, before, after = plan.tmat.n_states, moves.state, moves.to
    if plan.output == "path":
        total, skip = path_offsets(plan.tmat, int(start[0]))
        skipped = skip[moves.state, moves.to].astype(np.int64)
        after = pd.Series(skipped).groupby(moves.subject).cumsum().to_numpy()
        width, before, start = int(total[start[0]]), after - skipped, start * 0
    at, size = steps_before(plan.tvec, moves.stop) * width, (len(plan.tvec) + 1) * width
    changes = np.bincount(at + after, minlength=size) - np.bincount(at + before, minlength=size)
    return np.bincount(start, minlength=width) + np.cumsum(changes.reshape(-1, width)[:-1], axis=0)
