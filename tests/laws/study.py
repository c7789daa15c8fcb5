"""The cohort, and one analysis of it: the data, the options of the fit, and the question."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
import pandas as pd

import mstate_py as ms

# A cycle between well and ill. Nobody is ever cured.
MOVES = {"well": ["ill", "dead"], "ill": ["well", "dead", "cured"], "dead": [], "cured": []}
COVARIATES = ["x", "z", "g", "centre", "count", "inverse", "chosen"]
END = 9
SEED = 1

# The only subjects with the rare level. They make every move, so that its effects are finite.
_RARE = [
    [(1, "ill"), (3, "well"), (6, "dead")],
    [(2, "ill"), (5, "dead")],
    [(4, "ill"), (END + 1, "well")],
    [(3, "dead")],
    [(END + 1, "ill")],
]


def _history(rng: np.random.Generator, risk: float) -> list[tuple[int, str]]:
    """Draw moves at whole times, so that ties abound."""
    moves, now, state = [], 0, "well"
    while state != "dead" and now <= END:
        now += int(rng.geometric(0.2 * risk))
        state = "dead" if rng.random() < 0.35 else MOVES[state][0]
        moves.append((now, state))
    return moves


@cache
def cohort(late: bool, day_0: bool, censored: bool) -> pd.DataFrame:
    """Return a row per stay of 80 subjects, of whom the last is a centre alone."""
    rng, rows = np.random.default_rng(SEED), []
    for subject in range(80):
        x, is_rare = round(rng.uniform(-1.5, 1.5), 2), subject < len(_RARE)
        covariates = {
            "x": x,
            "z": ["no", "yes"][subject % 2],
            "g": "rare" if is_rare else "ab"[rng.integers(2)],
            "centre": 4 if subject == 79 else int(rng.integers(4)),
            "chosen": subject % 7 != 6,
            "count": int(rng.integers(1, 4)),
            "inverse": round(rng.uniform(0.5, 3), 2),
        }
        moves = _RARE[subject] if is_rare else _history(rng, np.exp(0.3 * x))
        entry, end = int(rng.integers(1, 4)), int(rng.integers(4, END))
        entry = entry if late and subject % 5 == 4 else 0
        end = end if censored and subject % 3 == 2 and not is_rare else END
        if day_0 and subject in (10, 11, 12):
            moves = [(0, "ill"), (3, "dead")] if subject == 10 else [(0, "dead")]
        start, state = 0, "well"
        for stop, to in moves:
            if start < end and (stop > entry or entry == 0):
                stay = {"start": max(start, entry), "stop": min(stop, end), "from": state}
                to_seen = to if stop <= end else "censored"
                rows.append({"id": subject, **stay, "to": to_seen, **covariates})
            start, state = stop, to
    kinds = {"start": float, "stop": float, "z": "category", "g": "category"}
    return pd.DataFrame(rows).astype(kinds)


@dataclass(frozen=True, eq=False)
class Study:
    """What an entry of the table is given. Options and laws make changed copies of it.

    An entry reads ``data``, ``terms`` or ``groups``, ``surv()`` and ``keywords`` for its fit, and
    ``patients``, ``times`` and ``question`` for what it asks. It passes a state's name through
    ``named``, a column's name through ``column``, and multiplies any time of its own by ``unit``.
    """

    first_event: bool = False
    late: bool = False
    day_0: bool = False
    censored: bool = True
    incomplete: bool = False
    terms: str = "x + g"
    groups: str = "z"
    fit_options: Mapping[str, object] = field(default_factory=dict)
    ask_options: Mapping[str, object] = field(default_factory=dict)

    changed_stays: pd.DataFrame | None = None
    states: tuple[str, ...] = tuple(MOVES)
    names: Mapping[str, str] = field(default_factory=dict)
    unit: float = 1.0
    is_shuffled: bool = False
    is_indexed: bool = False

    @property
    def stays(self) -> pd.DataFrame:
        """A row per stay, in the original unit of time and with the original names of states."""
        if self.changed_stays is not None:
            return self.changed_stays
        stays = cohort(self.late, self.day_0, self.censored)
        return stays.assign(x=stays["x"].mask(stays["id"] % 9 == 8)) if self.incomplete else stays

    @property
    def tmat(self) -> ms.TransitionMatrix:
        return ms.TransitionMatrix(self.named({state: MOVES[state] for state in self.states}))

    @cached_property
    def data(self) -> pd.DataFrame:
        """Long data or, for an estimator of the first event, the rows that lead up to that."""
        return self.in_order(self._first_stays() if self.first_event else self._long())

    def _long(self) -> pd.DataFrame:
        stays = self.stays.assign(
            start=self.stays["start"] * self.unit, stop=self.stays["stop"] * self.unit
        )
        if self.names:
            stays = stays.replace({"from": self.names, "to": self.names})
        shift = 0.25 * self.unit if self.day_0 else None
        return ms.from_stays(
            stays, self.tmat, censored="censored", keep=COVARIATES, tie_shift=shift
        )

    def _first_stays(self) -> pd.DataFrame:
        """Return id, entry, time, event (0 or 1), cause (a categorical) and the covariates."""
        has_left = (self.stays["from"] != "well").groupby(self.stays["id"]).cummax()
        stays = self.stays[~has_left].reset_index(drop=True)
        causes = ["censored", *(state for state in self.states if state in MOVES["well"])]
        # To be at risk of an event on day 0, a row must start before it.
        entry = stays["start"].mask(self.day_0 & (stays["start"] == 0), -0.25)
        return stays[["id", *COVARIATES]].assign(
            entry=entry * self.unit,
            time=stays["stop"] * self.unit,
            event=(stays["to"] != "censored").astype(int),
            cause=pd.Categorical(stays["to"], causes).rename_categories(self.named(causes)),
        )

    def in_order(self, table: pd.DataFrame) -> pd.DataFrame:
        """Shuffle a table's rows, if the law says so."""
        return table.sample(frac=1, random_state=0) if self.is_shuffled else table

    @property
    def is_split(self) -> bool:
        """Whether a subject has several rows up to the first event."""
        return not self.data["id"].is_unique

    def surv(self, status: str = "event") -> str:
        """Write the left side of a formula for the first event."""
        has_entry = self.late or self.is_split
        return f"Surv(entry, time, {status})" if has_entry else f"Surv(time, {status})"

    def column(self, name: str) -> str | pd.Series:
        """Give a column by its name or, if the law says so, as a Series in another order."""
        return self.data[name].iloc[::-1] if self.is_indexed else name

    def named(self, value):
        """Give the states their present names, in a text or in nested lists and dicts."""
        if isinstance(value, dict):
            return {self.named(key): self.named(each) for key, each in value.items()}
        if isinstance(value, list):
            return [self.named(each) for each in value]
        if isinstance(value, str):
            return " -> ".join(self.names.get(part, part) for part in value.split(" -> "))
        return value

    @property
    def keywords(self) -> dict[str, object]:
        """The keywords that the options give to the fit."""
        keywords = self.named(dict(self.fit_options))
        if "cluster" in keywords and keywords.get("robust") is False:
            del keywords["robust"]
        for name in keywords.keys() & {"weights", "cluster", "cengroup", "subset"}:
            keywords[name] = self.column(keywords[name])
        return keywords

    @property
    def is_robust(self) -> bool:
        """Whether the options ask for robust errors."""
        options = self.fit_options
        return "cluster" in options or bool(options.get("robust", "weights" in options))

    @property
    def patients(self) -> pd.DataFrame:
        columns = {"x": [-0.5, 0.2, 0.8], "z": ["no", "yes", "no"], "g": ["a", "b", "rare"]}
        return pd.DataFrame({"id": ["p", "q", "r"], **columns})

    @property
    def s(self) -> float:
        return self.ask_options.get("s", 0) * self.unit

    @property
    def from_(self) -> str:
        return self.named(self.ask_options.get("from_", "well"))

    @property
    def times(self) -> list[float]:
        """Times after the landmark, at events and between them."""
        return [time * self.unit for time in (1, 3.5, 6) if time * self.unit > self.s]

    @property
    def question(self) -> dict[str, object]:
        """The keywords that the options give to ``predict`` and its like."""
        question = {"times": self.times, **self.named(dict(self.ask_options))}
        for name in question.keys() & {"s", "entered", "window"}:
            question[name] *= self.unit
        return question
