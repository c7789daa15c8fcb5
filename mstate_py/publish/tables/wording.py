"""How a table names things, and writes its numbers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ...core.aliases import Level
from ...core.errors import MstateError, did_you_mean
from ...core.tables import level_name

MISSING = "–"
_NOISE = 1e-12
Key = TypeVar("Key", bound=Level)
Value = TypeVar("Value")


@dataclass(frozen=True)
class Wording:
    """The user's labels, with every key as text, and the choices that all tables share."""

    labels: dict[str, str]
    levels: dict[str, dict[str, str]]
    states: dict[str, str]
    time_unit: str
    digits: int | None
    p: bool

    def check(self, variables: Mapping[str, Iterable[str]], states: Iterable[str]) -> None:
        """Refuse a label for what the result does not have. ``variables`` gives their levels."""
        _require_known("labels", self.labels, variables)
        _require_known("levels", self.levels, variables)
        _require_known("states", self.states, states)
        for variable, own in self.levels.items():
            _require_known(f"levels[{variable!r}]", own, variables[variable])

    def variable(self, name: str) -> str:
        return self.labels.get(name, name)

    def level(self, variable: str, level: str) -> str:
        return self.levels.get(variable, {}).get(level, level)

    def state(self, name: str) -> str:
        return self.states.get(name, name)

    def time(self, time: float, start: float | None = None) -> str:
        """Write 'Time 5' or '5 years'; with a start, 'Time 1 to 5' or '1 to 5 years'."""
        text = figure(time) if start is None else f"{figure(start)} to {figure(time)}"
        if not self.time_unit:
            return f"Time {text}"
        return f"{text} {self.time_unit.removesuffix('s') if text == '1' else self.time_unit}"

    def moment(self, time: float) -> str:
        """Write a time within a sentence."""
        return self.time(time) if self.time_unit else f"time {figure(time)}"

    def late_start(self, origin: float) -> str:
        """Say that curves are conditional, if they start after time 0."""
        note = (
            f"The curves start at {self.moment(origin)}: estimates are conditional on being "
            "still in follow-up then, and times still count from 0"
        )
        return note if origin > 0 else ""

    def estimate(self, values: Iterable[float], digits: int, is_ratio: bool = False) -> str:
        """Write '1.25 (0.98–1.60)', with 'to' for the dash beside a negative limit."""
        value, lower, upper = values
        if np.isnan(value):
            return MISSING
        digits = digits if self.digits is None else self.digits
        middle, low, high = (_decimal(x, digits, is_ratio) for x in (value, lower, upper))
        # A limit that rounds to zero keeps its sign, which says whether the interval holds zero.
        low, high = (
            f"−{text}" if limit < -_NOISE and text.startswith("0") else text
            for limit, text in ((lower, low), (upper, high))
        )
        if np.isnan(lower) and np.isnan(upper):
            return middle
        is_simple = all(text.replace(".", "").replace(",", "").isdigit() for text in (low, high))
        return f"{middle} ({low}{'–' if is_simple else ' to '}{high})"


def _decimal(value: float, digits: int, is_ratio: bool) -> str:
    if np.isnan(value):
        return "NE"
    if np.isinf(value):
        return "∞" if value > 0 else "−∞"
    if is_ratio and value >= 1e4:
        return ">9,999"
    if is_ratio and 0 < value < 0.5 * 10.0**-digits:
        return f"<{10.0**-digits:.{digits}f}"
    return f"{value:z,.{digits}f}".replace("-", "−")


def figure(value: float) -> str:
    """Write a time, a count or a covariate's value, without digits that say nothing."""
    text = f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:,.6g}"
    return text.replace("-", "−") if value < 0 else text


def decimals_for(values: Iterable[float]) -> int:
    """Return the decimals that give the largest of some numbers three digits."""
    largest = max((abs(x) for x in values if np.isfinite(x) and x), default=1.0)
    return int(np.clip(2 - np.floor(np.log10(largest)), 0, 8))


def p_text(p: float) -> str:
    """Write a p-value as journals do: two decimals, or three where the third can matter."""
    if np.isnan(p):
        return MISSING
    if p < 0.001 or p > 0.99:
        return "<0.001" if p < 0.001 else ">0.99"
    return f"{p:.3f}" if p < 0.0995 else f"{p:.2f}"


def level_of(own: float | None, stated: float | None) -> float | None:
    """Return the level of intervals that are already made, if they know it or the user says."""
    if own is not None and stated not in (None, own):
        raise MstateError(f"These intervals were made with conf_int={own:g}. Set it in that call.")
    return own or stated


def interval_name(conf_int: float | None) -> str:
    return "CI" if conf_int is None else f"{100 * conf_int:g}% CI"


def texts_by_name(option: str, given: Mapping[Key, str] | None) -> dict[str, str]:
    """Read a dict of labels."""
    found = by_name(option, given)
    for key, text in found.items():
        if not isinstance(text, str) or not text.strip():
            raise MstateError(f"{option} must give text for {key!r}, not {text!r}.")
    return found


def by_name(option: str, given: Mapping[Key, Value] | None) -> dict[str, Value]:
    if given is not None and not isinstance(given, Mapping):
        raise MstateError(f"{option} must be a dict, not a {type(given).__name__}.")
    return {level_name(key): value for key, value in (given or {}).items()}


def _require_known(option: str, given: Iterable[str], known: Iterable[str]) -> None:
    known = list(known)
    for name in given:
        if name not in known:
            advice = did_you_mean(name, known) if known else f"Leave out {option}."
            raise MstateError(f"{option} names {name!r}, which this table does not have. {advice}")
