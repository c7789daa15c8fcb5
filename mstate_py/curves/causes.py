"""Reading competing-risks data: a time, and a status that is a cause or the code for censoring."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.aliases import Data, Level, PerRow
from ..core.arrays import Bools, Ints
from ..core.errors import MstateError, did_you_mean, listing, show, warn
from ..core.tables import as_frame, common_index, level_name, level_numbers, vector
from ..formulas.sample import Sample
from ..formulas.scope import describe
from ..formulas.syntax import quote
from ..formulas.values import Factor, as_factor
from ..states.matrix import CENSORED

_CENSORING_WORDS = ("cens", "(cens", "none", "event-free", "eventfree", "no event", "alive", "0")


@dataclass(frozen=True)
class Causes:
    """Each row's cause, as a position among ``levels``, or CENSORED."""

    codes: Ints
    levels: list[Hashable]

    @property
    def labels(self) -> list[str]:
        return [level_name(level) for level in self.levels]

    @property
    def states(self) -> Ints:
        """The state that each row enters, where everyone starts in state 0; or CENSORED."""
        return np.where(self.codes == CENSORED, CENSORED, self.codes + 1)

    def competing(self, code: int) -> Bools:
        """Mark the events of every cause but one."""
        return (self.codes != code) & (self.codes != CENSORED)

    @classmethod
    def read(cls, sample: Sample, cencode: Hashable) -> "Causes":
        """Read the status, and leave out rows of length zero. Only ``cencode`` means censoring."""
        status, name = as_factor(sample.status), describe(sample.surv.status)
        censoring = -1 if cencode is None else status.find(cencode)
        if (
            censoring < 0
            and cencode is not None
            and (isinstance(cencode, str) or level_numbers(status.levels) is None)
        ):
            raise MstateError(
                f"The status {name} never holds the censoring code {show(cencode)}. "
                f"{did_you_mean(cencode, status.labels)} Give the code that means censoring, as in "
                f"cencode={show(status.levels[0])}, or None if nobody is censored."
            )
        if (
            censoring < 0
            and cencode is not None
            and (isinstance(sample.status, Factor) or len(status.levels) > 2)
        ):
            warn(
                f"The status {name} holds {listing(status.labels, quote=False)} and never the "
                f"censoring code {show(cencode)}, so nobody is censored. If that is right pass "
                "cencode=None; if not, the code that means censoring."
            )
        kept = [code for code in range(len(status.levels)) if code != censoring]
        if not kept:
            raise MstateError(
                f"The status {name} holds only the censoring code, so there are no events."
            )
        if len(kept) > 100:
            raise MstateError(
                f"The status {name} has {len(kept):,} different values. Are time and status "
                "swapped?"
            )
        position = np.full(len(status.levels) + 1, CENSORED)
        position[kept] = np.arange(len(kept))
        codes = position[status.codes]
        sample.drop_zero_length(codes != CENSORED)
        sample.require_rows()
        return cls(np.where(sample.used, codes, CENSORED), [status.levels[code] for code in kept])

    def find(self, cause: Hashable) -> int:
        """Return the position of a cause that has events."""
        if (code := Factor(self.codes, self.levels).find(cause)) < 0:
            raise MstateError(
                f"There is no cause {show(cause)}. {did_you_mean(cause, self.levels)}"
            )
        if not (self.codes == code).any():
            raise MstateError(
                f"The rows used have no events of cause {listing([self.levels[code]])}."
            )
        return code


def is_formula(time: PerRow) -> bool:
    """Say whether a formula stands in the place of the times."""
    return isinstance(time, str) and re.search(r"Surv\s*\(.*~", time, re.DOTALL) is not None


def read_causes(
    time: PerRow,
    status: PerRow | Data | None,
    data: Data | None,
    cencode: Level | None,
    weights: PerRow | None,
    roles: Mapping[str, PerRow | Data | None],
) -> tuple[Sample, Causes]:
    """Read a formula and its data, or else a time, a status and the columns in other ``roles``."""
    if not is_formula(time):
        sample = sample_of_columns(data, {"time": time, "status": status, **roles}, weights)
        return sample, Causes.read(sample, cencode)
    extra = [role for role, given in roles.items() if given is not None and role != "cluster"]
    if extra or (status is not None and data is not None):
        raise MstateError(f"With a formula, {(extra or ['status'])[0]} belongs in the formula.")
    sample = Sample(str(time), as_frame(status if data is None else data), weights=weights)
    sample.formula.without("A cumulative incidence", "offsets")
    values = as_factor(sample.status)
    if cencode == 0 and isinstance(sample.status, Factor) and values.find(0) < 0:
        check_censoring_level(values)
        return sample, Causes.read(sample, values.levels[0])
    if cencode == 0 and values.labels == ["1", "2"]:
        warn(
            "The status holds 1 and 2, which are read as two causes with nobody censored. "
            "If that is right pass cencode=None; if 1 means censored, cencode=1."
        )
    return sample, Causes.read(sample, cencode)


def table_for(data: Data | None, given: Mapping[str, object]) -> pd.DataFrame:
    """Return the data or, without any, an empty table with a row for each of the values given."""
    if data is not None:
        return as_frame(data)
    for role, values in given.items():
        if isinstance(values, str):
            vector(values, None, role)
    index = common_index(*given.values())
    role, first = next(iter(given.items()))
    return pd.DataFrame(index=vector(first, None, role).index if index is None else index)


def sample_of_columns(
    data: Data | None, roles: Mapping[str, PerRow | Data | None], weights: PerRow | None = None
) -> Sample:
    """Make a sample of a time and a status, and perhaps an entry, group, strata and cluster.

    Each names a column or holds its values. A group or strata may be several columns.
    """
    if roles["time"] is None or roles["status"] is None:
        raise MstateError("Both time and status are needed.")
    frame = table_for(data, {**roles, "weights": weights})
    columns = {"id": frame["id"].array} if "id" in frame.columns else {}
    names: dict[str, list[str]] = {role: [] for role in ("entry", "group", "strata", "cluster")}
    for role, given in roles.items():
        for part in _parts(given, frame) if role in ("group", "strata") else [given]:
            if part is not None:
                values = vector(part, frame, role)
                name = values.name if isinstance(values.name, str) else role
                while name in columns:
                    name = f"({name})"
                columns[name] = values.array
                names.setdefault(role, []).append(quote(name))
    response = ", ".join([*names["entry"], *names["time"], *names["status"]])
    calls = [f"{role}({', '.join(names[role])})" for role in ("strata", "cluster") if names[role]]
    right = " + ".join([*(names["group"] or ["1"]), *calls])
    weight = None if weights is None else vector(weights, frame, "weights")
    return Sample(f"Surv({response}) ~ {right}", pd.DataFrame(columns, frame.index), weights=weight)


def _parts(given: object, frame: pd.DataFrame) -> list[object]:
    """Split a table, or a list of column names, into its columns. Anything else is one column."""
    if isinstance(given, pd.DataFrame):
        return [values for _, values in given.items()]
    if isinstance(given, list | tuple) and given and all(isinstance(name, str) for name in given):
        are_columns = len(set(given)) == len(given) and set(given) <= set(frame.columns)
        if are_columns or (len(given) < len(frame) and set(given) & set(frame.columns)):
            return list(given)
    return [given]


def check_censoring_level(status: Factor) -> None:
    """Refuse a status whose first level, which means censoring, is first only by the alphabet."""
    first = status.labels[0]
    if status.is_text and not first.casefold().startswith(_CENSORING_WORDS):
        raise MstateError(
            f"The first of the status values {listing(status.labels)} would be taken for "
            "censoring. Make the status a categorical whose first level means censoring."
        )
    if not status.is_text and first not in ("0", "FALSE") and first.lstrip("-").isdigit():
        warn(f"As in R, the status level {first} is taken for censoring, since it comes first.")
