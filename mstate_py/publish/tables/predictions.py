"""The tables of predictions, of contrasts, and of a cohort's means."""

import re

import numpy as np
import pandas as pd

from ...core.arrays import Bools
from ...core.errors import MstateError
from ...core.tables import is_numeric, level_name
from ...core.times import is_after
from ...prediction.standardized import Standardized
from .sheet import Grid, Heading, Sheet, refuse_if_long
from .wording import MISSING, Wording, decimals_for, figure, interval_name, level_of, p_text

_VALUES = ("probability", "time_in_state", "estimate")
_MOST_TIMES_ACROSS = 6


def is_prediction(frame: pd.DataFrame) -> bool:
    """Say whether a table has the columns of ``predict``, ``time_in_state`` or ``contrast``."""
    names = set(frame.columns)
    has_values = not names.isdisjoint(_VALUES[:2]) or {"contrast", "estimate"} <= names
    return "time" in names and has_values and not names.isdisjoint(("to", "state"))


def means_sheet(means: Standardized, conf_int: float | None, words: Wording) -> Sheet:
    """Put the contrasts under the groups' means."""
    measure = next(name for name in _VALUES if name in means.table)
    parts = [means.table.to_frame().rename(columns={measure: "estimate"}).assign(contrast="")]
    parts += [pd.DataFrame(means.contrasts)] * bool(len(means.contrasts))
    frame = pd.concat(parts, ignore_index=True)
    frame.attrs = {**means.table.attrs, "measure": measure}
    note = f"Means over {means.n:,} patients"
    if means.by is not None:
        note += f", with {words.variable(means.by)} set to each value for all of them"
    return prediction_sheet(frame, conf_int, words, means.by or "group", note)


def prediction_sheet(
    given: pd.DataFrame, conf_int: float | None, words: Wording, by: str = "group", note: str = ""
) -> Sheet:
    """Put a few times side by side, or else the states. ``by`` is the groups' variable."""
    if given.empty:
        raise MstateError("This result has no rows to tabulate.")
    refuse_if_long(len(given))
    value = next(name for name in _VALUES if name in given)
    measure = given.attrs.get("measure") if value == "estimate" else value
    frame = pd.DataFrame(given).rename(columns={"state": "to", value: "estimate"})
    frame = frame.reset_index(drop=True)
    frame = frame.assign(**{name: np.nan for name in ("lower", "upper") if name not in frame})
    contrast = frame["contrast"].astype(str) if "contrast" in frame else pd.Series("", frame.index)
    begins = given.attrs.get("origin", -np.inf)
    is_early = is_after(begins, frame["time"].to_numpy(float)) if np.isfinite(begins) else False
    is_early = pd.Series(is_early, frame.index)
    is_undefined = (contrast == "ratio") & frame["estimate"].isna() & ~is_early
    for column in frame.columns.intersection(["estimate", "p"]):
        frame[column] = frame[column].mask(is_early)
    has_interval = frame["lower"].notna().any()
    level = level_of(given.attrs.get("conf_int"), conf_int)
    interval = f" ({interval_name(level)})" if has_interval else ""
    name, unit = _quantity(measure, words)

    when, who = when_names(frame, words), _who(frame, words, by)
    state = _states(frame, words, given.attrs.get("titles", {}))
    who = _joined([contrast.str.capitalize(), who], frame)
    origin = _joined([_origins(frame, words)], frame)
    if when.nunique() > _MOST_TIMES_ACROSS:
        sections, rows, columns = _joined([who, origin], frame), when, state
    elif who.any():
        sections, rows, columns = _joined([state, origin], frame), who, when
    else:
        sections, rows, columns = origin, state, when

    has_p = "p" in frame and words.p
    is_ratio = (contrast == "ratio").to_numpy()
    spanner = f"Estimate{interval}" if contrast.any() else f"{name}{unit}{interval}"
    texts, grid = _texts(frame, is_ratio, measure, words), Grid()
    for i, (section, row, column) in enumerate(zip(sections, rows, columns, strict=True)):
        heading = Heading(column, spanner) if has_p else Heading(spanner, column)
        grid.put(section, row, heading, texts[i])
        if has_p:
            grid.put(section, row, Heading(column, "p"), p_text(frame["p"][i]))
    notes = ["CI, pointwise confidence interval" * bool(has_interval), note, start(frame, words)]
    notes += [
        words.late_start(begins),
        f"{MISSING}, before the curves start" * bool(is_early.any()),
    ]
    if is_undefined.any():
        notes.append(f"{MISSING}, no ratio, as the reference’s estimate is 0 or unknown")
    if has_p and (frame["p"].isna() & frame["estimate"].notna() & (contrast != "")).any():
        notes.append(f"{MISSING} for p, no test")
    if contrast.any() and unit:
        scale = "percentage points" if measure == "probability" else words.time_unit
        notes.append("Probabilities are in %" * (measure == "probability" and not contrast.all()))
        notes.append(f"Differences are in {scale}" * bool((contrast == "difference").any()))
    title = f"Contrasts of {name.lower()}" if contrast.all() else name
    title = title if measure else "Contrasts"
    return grid.sheet(f"Standardized {title.lower()}" if note else title, "", notes)


def _quantity(measure: str | None, words: Wording) -> tuple[str, str]:
    if measure == "time_in_state":
        return "Mean time in state", f", {words.time_unit}" if words.time_unit else ""
    return ("Probability", ", %") if measure == "probability" else ("Estimate", "")


def _texts(frame: pd.DataFrame, is_ratio: Bools, measure: str | None, words: Wording) -> list[str]:
    values = frame[["estimate", "lower", "upper"]].to_numpy(float, copy=True)
    digits = decimals_for(values[~is_ratio].ravel())
    if measure == "probability":
        values[~is_ratio] *= 100
        digits = 1
    return [
        words.estimate(own, digits=2 if ratio else digits, is_ratio=ratio)
        for own, ratio in zip(values, is_ratio, strict=True)
    ]


def when_names(frame: pd.DataFrame, words: Wording) -> pd.Series:
    """Name each row's time, with its landmark if there are several."""
    starts = frame["s"] if "s" in frame and frame["s"].nunique() > 1 else [None] * len(frame)
    return pd.Series(list(map(words.time, frame["time"], starts)), frame.index)


def start(frame: pd.DataFrame, words: Wording) -> str:
    """Say what all rows start from."""
    parts = []
    if "from" in frame and frame["from"].nunique() == 1:
        parts.append(f"from the state {words.state(str(frame['from'].iloc[0]))}")
    if "s" in frame and frame["s"].nunique() == 1:
        parts.append(f"at time {figure(frame['s'].iloc[0])}")
    return f"Predicted {' '.join(parts)}" if parts else ""


def _states(frame: pd.DataFrame, words: Wording, titles: dict[str, str]) -> pd.Series:
    """Name the states. The ``titles`` of curves say whether a number is a state or a cause."""

    def name(state: str) -> str:
        if state in words.states or not state.isdigit():
            return words.state(state)
        return titles.get(state, f"state {state}").capitalize()

    return frame["to"].astype(str).map(name)


def _origins(frame: pd.DataFrame, words: Wording) -> pd.Series | None:
    if "from" not in frame or frame["from"].nunique() == 1:
        return None
    return "from " + frame["from"].astype(str).map(words.state)


def _who(frame: pd.DataFrame, words: Wording, by: str) -> pd.Series:
    """Name each row's patient or group, and whatever else the user's own text columns say."""
    own = [name for name in frame if name not in ("from", "to", "contrast")]
    keys = [name for name in own if name in ("subject", "group") or not is_numeric(frame[name])]
    known, parts = {}, []
    for key in keys:
        variable, values = by if key == "group" else key, frame[key].astype(object).map(level_name)
        sides = {level: _sides(level, key) for level in values.unique()}
        known[variable] = [*sides, *(side for pair in sides.values() for side in pair)]
        names = {
            level: " vs ".join(_side_name(variable, side, words) for side in pair)
            for level, pair in sides.items()
        }
        prefix = (
            f"{words.variable(variable)}:" if variable in words.labels or variable != key else ""
        )
        if key == "subject" and is_numeric(frame[key]) and key not in words.levels:
            prefix = words.labels.get(key, "Patient")
        texts = values.map(names | words.levels.get(variable, {}))
        texts = f"{prefix} " + texts if prefix else texts
        is_alone = len(sides) == 1 and texts.iloc[0] in ("Patient 0", "all")
        parts.append(None if is_alone else texts)
    states = [str(state) for end in ("from", "to") if end in frame for state in frame[end].unique()]
    words.check(known, dict.fromkeys(states))
    return _joined(parts, frame)


def _side_name(variable: str, side: str, words: Wording) -> str:
    """Give the user's label, or else write 'sex=0' for 'strata(sex)=sex=0'."""
    plain = re.sub(r"strata\(([^()]+)\)=(?:\1=)?", r"\1=", side)
    return words.levels.get(variable, {}).get(side, plain)


def _sides(level: str, column: str) -> list[str]:
    """Split 'B vs A' into its groups."""
    return level.split(" vs ") if column == "group" else [level]


def _joined(parts: list[pd.Series | None], frame: pd.DataFrame) -> pd.Series:
    """Join some labels row by row, leaving out those that are empty."""
    present = [part for part in parts if part is not None] or [pd.Series("", frame.index)]
    texts = [", ".join(filter(None, own)) for own in zip(*present, strict=True)]
    return pd.Series(texts, frame.index, dtype=object)
