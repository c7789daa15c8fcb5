"""Kaplan-Meier and Aalen-Johansen curves from a formula."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..compute.orders import opens_run, order_within
from ..core.aliases import Data, PerRow
from ..core.arguments import public
from ..core.arrays import Bools, Ints
from ..core.display import named
from ..core.errors import MstateError, show, warn
from ..core.intervals import check_interval
from ..core.tables import Subjects, as_frame, as_list, factor_codes, level_name, vector
from ..core.times import is_after, read_time, steps_before
from ..core.weights import are_sampling_weights, weights_line
from ..formulas.design import columns_read
from ..formulas.sample import Sample
from ..formulas.scope import Scope
from ..formulas.syntax import parse_formula
from ..formulas.values import as_factor
from ..prepare.stays import to_stays
from ..states.matrix import CENSORED, TransitionMatrix
from ..states.msdata import tmat_of, tmat_or_none, with_tmat
from .causes import check_censoring_level
from .curve import curves_by_group
from .episodes import Episodes, read_episodes, with_clusters
from .nelson_aalen import ExponentialCurve
from .result import SurvFit
from .tables import ENTRY_STATE, Curves, group_variables

_BY_TRANSITION = re.compile(r"\b(trans|to)\b")


@public
def survfit(
    formula: str,
    data: Data,
    id: PerRow | None = None,
    istate: PerRow | None = None,
    weights: PerRow | None = None,
    subset: PerRow | None = None,
    *,
    start_time: float | None = None,
    conf_int: float = 0.95,
    conf_type: str = "log",
    robust: bool | None = None,
    trans: TransitionMatrix | None = None,
    cluster: PerRow | None = None,
    band: bool = False,
    stype: int = 1,
    ctype: int = 1,
) -> SurvFit:
    """Estimate survival, or the probability of being in each state, by group.

    Parameters
    ----------
    formula : str
        ``Surv(time, status) ~ groups`` or ``Surv(start, stop, status) ~ groups``; ``~ 1`` for one
        group. A status of 0 and 1 gives Kaplan-Meier. A categorical status holds the state entered,
        its first level meaning censoring, and gives Aalen-Johansen. For long data leave out the
        left side: ``survfit("~ treat", long)``. A subject whose group changes is at risk in each
        group while in it.
    id : column name or values
        Needed where a subject has several rows.
    istate : column name or values
        The state during each row. By default everyone starts in '(s0)'.
    weights, subset
        As in ``coxph``.
    start_time : float
        Start the curves here, from the states of those then at risk.
    conf_int, conf_type : 0.95, and 'log', 'plain', 'log-log', 'logit' or 'none'
    robust : bool
        True makes weights sampling weights, with the infinitesimal jackknife's errors. False makes
        them counts, with Greenwood's errors for Kaplan-Meier. As in R, the default is True with
        several states, with clusters, if a weight is not whole, or if a subject has several events.
    trans : TransitionMatrix
        For long data that carry none.
    cluster : column name or values
        The jackknife's independent units, such as centres; or ``cluster()`` in the formula.
    band : bool
        Whether tables and plots hold a simultaneous band by default; see ``SurvFit.summary``.
    stype : 1 or 2
        For one event: Kaplan-Meier, or the exponential of minus the cumulative hazard.
    ctype : 1 or 2
        For one event: the hazard of ``SurvFit.cumhaz`` is Nelson-Aalen's, or Fleming-Harrington's,
        which takes tied events one by one.

    Examples
    --------
    >>> ms.survfit("Surv(futime, death) ~ sex", ms.datasets.load("mgus2"))
    Kaplan-Meier estimate with Greenwood errors
      group subjects events  rmean     se median lower upper
    sex = F      631    423 143.46 6.3988    108   100   121
    sex = M      753    540 125.01 5.7026     88    79    97
    rmean is the mean time in the state up to 424.
    Follow-up ends at 394 for sex = F. The last probabilities are carried forward to 424.
    """
    check_interval(conf_int, conf_type)
    if parse_formula(formula).response is None:
        if id is not None or istate is not None:
            raise MstateError("Long data hold their own id and states; leave out id= and istate=.")
        formula, data = _long_as_stays(formula, data, subset, trans, weights, cluster)
        weights, cluster = ("#weights" if "#weights" in data else None), data.get("#cluster")
        id, istate, subset = "id", "#from", None
    elif trans is not None:
        raise MstateError("trans= is for long data, whose formula has no left side.")
    elif (
        tmat_or_none(data) is not None
        and subset is None
        and not _BY_TRANSITION.search(formula)
        and _repeats_stays(data)
    ):
        warn(
            "These long data have a row for each transition out of a state, so Surv() counts each "
            "stay several times. Leave out the left side for the probabilities of the states."
        )
    sample = Sample(formula, data, subset, weights)
    sample.formula.without("survfit", "offsets")
    clusters = sample.read_clusters(cluster, sample.formula)
    ids = _read_ids(sample, id, clusters)
    if sample.has_states:
        states, current, to = _read_states(sample, istate)
    elif istate is not None:
        raise MstateError("istate= needs a categorical status, whose first level means censoring.")
    else:
        states, current, to = ["event-free"], None, np.where(sample.read_events(), 1, CENSORED)
    _check_types(stype, ctype, len(states))
    episodes, rows = read_episodes(sample, ids, states, current, to)
    if start_time is not None:
        start_time = read_time("start_time", start_time)
        start_time, kept = _from_start_time(episodes, sample, start_time)
        episodes, rows = episodes.take(kept), rows[kept]
        sample.used = np.bincount(rows, minlength=len(sample.used)) > 0
    if robust is None:
        repeats = np.bincount(episodes.subject[episodes.to != CENSORED]).max(initial=0) > 1
        needs_it = len(states) > 1 or repeats or clusters is not None
        robust = needs_it or are_sampling_weights(episodes.weight)
    episodes = with_clusters(episodes, None if clusters is None else clusters[rows], robust)
    if len(states) > 1 and not robust and ids is not None:
        _require_one_count(episodes, Subjects(ids).take(rows))
    groups, jackknife = sample.groups(), bool(robust or len(states) > 1)
    curves = curves_by_group(episodes, groups.codes.take(rows), jackknife, not robust, start_time)
    if len(states) == 1 and start_time is None and curves[0].origin > 0:
        curves = [replace(curve, origin=0.0) for curve in curves]
    if stype == 2:
        curves = [
            ExponentialCurve(c.episodes, c.origin, c.initial, c.robust, c.counts, ctype)
            for c in curves
        ]
    shown = tuple(groups.labels), tuple(states), conf_int, conf_type
    line = weights_line(sample.weights, robust)
    inner = Curves(*shown, curves, sample.left_out, weights_line=line, band=band, ctype=ctype)
    return SurvFit(*shown, inner, group_variables(sample.formula.expressions))


def _repeats_stays(long: Data) -> bool:
    frame, keys = as_frame(long), ["id", "Tstart", "Tstop"]
    return set(keys) <= set(frame.columns) and bool(frame.duplicated(keys).any())


def _check_types(stype: int, ctype: int, n_states: int) -> None:
    for name, value in {"stype": stype, "ctype": ctype}.items():
        if np.ndim(value) or value not in (1, 2):
            raise MstateError(f"{name} must be 1 or 2, not {show(value)}.")
        if value == 2 and n_states > 1:
            raise MstateError(
                f"As in R, {name}=2 is for one event. With several states, use mscox and "
                "predict(form='exponential')."
            )


def _long_as_stays(
    formula: str,
    long: Data,
    subset: PerRow | None,
    trans: TransitionMatrix | None,
    weights: PerRow | None,
    cluster: PerRow | None,
) -> tuple[str, pd.DataFrame]:
    """Return a formula and a row per stay, with the columns #weights and #cluster if given."""
    tmat, frame, parsed = tmat_of(long, trans), as_frame(long), parse_formula(formula)
    keep = columns_read([*parsed.expressions, *as_list(parsed.cluster)])
    for name, given in {"weights": weights, "cluster": cluster}.items():
        if given is not None:
            frame = frame.assign(**{f"#{name}": vector(given, frame, name).array})
            keep.append(f"#{name}")
    if subset is not None:
        frame = frame[Scope(frame).mask(subset)]
    stays = to_stays(with_tmat(frame, tmat), [name for name in keep if name not in ("id", "from")])
    stays["#from"] = named(stays["from"].to_numpy() - 1, tmat.states)
    stays["#to"] = named(stays["to"].to_numpy(), ["(censored)", *tmat.states])
    return f"Surv(Tstart, Tstop, `#to`) ~ {formula.strip().removeprefix('~')}", stays


def _read_ids(sample: Sample, id: PerRow | None, clusters: Ints | None) -> pd.Series | None:
    """Read the subjects; None if each row is its own.

    Without ``id``, clusters whose rows all follow one another in time are taken for subjects.
    """
    if id is not None:
        sample.drop((ids := vector(id, sample.data, "id")).isna().to_numpy())
        return ids
    if clusters is not None and sample.start is not None:
        rows = np.flatnonzero(sample.used)
        rows = rows[order_within(clusters[rows], sample.start[rows], sample.stop[rows])]
        overlaps = sample.start[rows] < np.roll(sample.stop[rows], 1)
        if not (overlaps & ~opens_run(clusters[rows])).any():
            return pd.Series(clusters + 1)
    if sample.has_states:
        sample.require_single_rows()
    return None


def _require_one_count(episodes: Episodes, subjects: Subjects) -> None:
    changes = (episodes.weight != np.roll(episodes.weight, 1)) & ~episodes.is_first
    if changes.any():
        raise MstateError(
            f"The weight changes over time for {subjects.name(changes)}, so it cannot count copies "
            "of a subject. Pass robust=True for sampling weights."
        )


def _read_states(sample: Sample, istate: PerRow | None) -> tuple[list[str], Ints | None, Ints]:
    """Return the states' names, each row's state if it is given, and the state entered."""
    status = as_factor(sample.status)
    check_censoring_level(status)
    entered, names, current = status.labels[1:], [ENTRY_STATE], None
    if istate is not None:
        current, levels = factor_codes(vector(istate, sample.data, "istate"))
        names = [level_name(level) for level in levels]
        sample.drop(current < 0)
    states = list(dict.fromkeys([*names, *entered]))
    if len(states) < 2:
        raise MstateError("The status has no level beside the first, which means censoring.")
    to = np.array([CENSORED, *map(states.index, entered), CENSORED])[status.codes]
    sample.drop_zero_length(to != CENSORED)
    return states, current, to


def _from_start_time(episodes: Episodes, sample: Sample, start_time: float) -> tuple[float, Bools]:
    """Return the start time, as it stands in the data if it does, and the episodes from then."""
    at = int(steps_before(sample.grid, start_time))
    if at == len(sample.grid):
        raise MstateError(f"start_time={start_time:g} lies past the end of follow-up.")
    start_time = start_time if is_after(sample.grid[at], start_time) else float(sample.grid[at])
    return start_time, episodes.stop >= at
