"""The table of ``cuminc`` and ``survfit``: estimates at a few times, and a test between groups."""

import re

import numpy as np
import pandas as pd

from ...core.aliases import Times
from ...core.arrays import Floats
from ...core.times import is_after, read_times
from ...curves.cuminc import round_times
from ...curves.incidence_tests import gray_test
from ...curves.logrank import logrank_test
from ...curves.result import SurvFit
from ...curves.tables import ENTRY_STATE
from ...states.matrix import CENSORED
from .sheet import Grid, Heading, Sheet, refuse_if_long
from .wording import MISSING, Wording, decimals_for, figure, interval_name, p_text

_SUBJECTS, _P = Heading("", "Subjects"), Heading("", "p")


def incidence_sheet(fit: SurvFit, times: Times | None, words: Wording) -> Sheet:
    """Give each state a section, each group a row, and each time a column."""
    curves, is_survival = fit.inner.curves, fit.inner.is_survival
    is_incidence = not is_survival and not fit.inner.can_leave[1:].any()
    states = range(is_incidence, len(fit.states))
    levels = _levels(fit)
    words.check({name: [own.get(name, "") for own in levels] for name in fit.by}, fit.states)
    groups = [
        ", ".join(words.level(*pair) for pair in own.items()) or (group if fit.by else "All")
        for group, own in zip(fit.groups, levels, strict=True)
    ]
    asked = _default_times(fit) if times is None else np.unique(read_times("times", times))
    refuse_if_long(len(asked) * len(states) * len(curves))

    name = "Survival" if is_survival else "Cumulative incidence" if is_incidence else "Probability"
    interval = "" if fit.conf_type == "none" else f" ({interval_name(fit.conf_int)})"
    columns = [Heading(f"{name}, %{interval}", words.time(time)) for time in asked]
    origin = curves[0].origin
    span = f"from {words.moment(origin)} on" if origin > 0 else "over all follow-up"
    is_early = is_after(origin, asked)
    tests, test_note = _tests(fit, is_incidence, span) if words.p and len(curves) > 1 else ({}, "")
    summary, subjects = fit.summary(asked, extend=True), fit.inner.subjects()
    medians = _medians(fit, words) if is_survival else []
    events = "Events" if is_survival or is_incidence else "Entries"
    grid, notes = Grid(), [words.late_start(origin), test_note]
    notes += [f"{MISSING}, before the curves start"] * bool(is_early.any())
    for s in states:
        section = "" if is_survival else _state_name(fit, s, words)
        for g, group in enumerate(groups):
            place = (section, group if fit.by or is_survival else None)
            entered = curves[g].episodes.entered()[s + is_survival].sum()
            grid.put(*place, _SUBJECTS, figure(subjects[g]))
            grid.put(*place, Heading("", events), figure(round(entered, 1)))
            own = summary[(summary["group"] == fit.groups[g]) & (summary["state"] == fit.states[s])]
            values = 100 * own[["probability", "lower", "upper"]].to_numpy()
            values = np.where(is_early[:, None], np.nan, values)
            values = values[~is_after(asked, curves[g].time[-1])]
            for j, column in enumerate(columns):
                text = words.estimate(values[j], digits=1) if j < len(values) else MISSING
                grid.put(*place, column, text)
            if len(values) < len(columns):
                notes.append(f"{MISSING}, past the end of follow-up")
            if medians:
                unit = f", {words.time_unit}" if words.time_unit else ""
                grid.put(*place, Heading("", f"Median{unit}{interval}"), medians[g])
            if s in tests and g == 0:
                grid.put(section, group if is_survival else None, _P, p_text(tests[s]))
    notes += ["NR, not reached"] * any("NR" in text for text in medians)
    notes += [f"{events} are counted {span}", *fit.inner.heading(fit.inner.estimate)]
    by = " and ".join(map(words.variable, fit.by))
    title = f"{'State probabilities' if name == 'Probability' else name}{f' by {by}' if by else ''}"
    return grid.sheet(title, by, ["CI, confidence interval" * bool(interval), *notes])


def _default_times(fit: SurvFit) -> Floats:
    """Return up to three round times that every group reaches."""
    curves = fit.inner.curves
    last = min(curve.time[-1] for curve in curves)
    times = round_times(curves[0].origin, last)[:3]
    return times if len(times) else np.array([last])


def _state_name(fit: SurvFit, s: int, words: Wording) -> str:
    name = fit.states[s]
    if name in words.states:
        return words.states[name]
    if name.isdigit():
        return f"{'State' if fit.inner.can_leave[1:].any() else 'Cause'} {name}"
    return "Initial state" if name == ENTRY_STATE else name


def _levels(fit: SurvFit) -> list[dict[str, str]]:
    """Return each group's level of each variable. Several are named as in 'sex=F, arm=A'."""
    names = [re.escape(name) for name in fit.by]
    # A level of strata(sex) reads 'sex=0', and beside other variables 'strata(sex)=sex=0'.
    if len(names) == 1:
        repeats = all(group.startswith(f"{fit.by[0]}=") for group in fit.groups)
        pattern = f"{names[0]}=" * repeats + "(.*)"
    else:
        pattern = ", ".join(rf"(?:{n}=|factor\({n}\)=|strata\({n}\)=(?:{n}=)?)(.*)" for n in names)
    found = (re.fullmatch(pattern, group, re.DOTALL) for group in fit.groups)
    return [dict(zip(fit.by, own.groups(), strict=True)) if own else {} for own in found]


def _medians(fit: SurvFit, words: Wording) -> list[str]:
    values = fit.median()[["time", "lower", "upper"]].to_numpy()
    digits = decimals_for(values[:, 0])
    # A time that is never reached lies beyond all others.
    values = np.where(np.isnan(values), np.inf, values)
    if fit.conf_type == "none":
        values[:, 1:] = np.nan
    return [words.estimate(own, digits=digits).replace("∞", "NR") for own in values]


def _tests(fit: SurvFit, is_incidence: bool, span: str) -> tuple[dict[int, float], str]:
    """Return the p-value of each state and the test's name, or else why there is none."""
    if not (is_incidence or fit.inner.is_survival):
        return {}, ""
    test = "Gray’s test" if is_incidence else "the log-rank test"
    rows = _rows(fit)
    is_weighted = (rows["weight"] != 1).any()
    follows = rows["subject"].diff().eq(0) & rows["group"].diff().eq(0)
    joins = rows["start"] == rows["stop"].shift().where(follows, rows["start"].min())
    obstacles = {
        "clusters": fit.inner.curves[0].episodes.cluster is not None,
        "sampling weights": is_weighted and not all(curve.counts for curve in fit.inner.curves),
        "repeated events": (follows & rows["to"].shift().gt(0)).any(),
        "late entry": is_incidence and not joins.all(),
    }
    for obstacle, is_there in obstacles.items():
        if is_there:
            return {}, f"No p-value is given, as {test} does not allow for {obstacle}"
    among = f" of all {len(fit.groups)} groups, not stratified" * (len(fit.by) > 1)
    note = f"p is from {test}{among}, {span}"
    if not rows["to"].any():
        return {}, ""
    if not is_incidence:
        formula = "Surv(start, stop, to) ~ factor(group)"
        return {0: logrank_test(formula, rows, weights="weight").p}, note
    last = rows[~follows.shift(-1, fill_value=False)]
    return gray_test("stop", "to", last, group="group", weights="weight")["p"].to_dict(), note


def _rows(fit: SurvFit) -> pd.DataFrame:
    """Return the rows behind the curves. Times are ranks, which is all that the tests read."""
    parts = [
        pd.DataFrame(
            {
                "group": g,
                "subject": own.subject.astype(int),
                "start": own.start + 1,
                "stop": own.stop + 1,
                "to": np.where(own.to == CENSORED, 0, own.to),
                "weight": own.weight,
            }
        )
        for g, own in enumerate(curve.episodes for curve in fit.inner.curves)
    ]
    return pd.concat(parts, ignore_index=True)
