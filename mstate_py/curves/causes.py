"""Reading competing-risks data: a time, and a status that is a cause or the code for censoring."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.aliases import Data, Level, PerRow
from ..core.arrays import Bools, Ints
from ..core.errors import MstateError, did_you_mean, listing, show, warn
from ..core.tables import as_frame, level_name, level_numbers, vector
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
    levels: list[Level]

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
    def read(cls, sample: Sample, cencode: Level | None) -> "Causes":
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
                f"{did_you_mean(cencode, status.labels)} If nobody is censored, pass None as that "
                "code."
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

    def find(self, cause: Level) -> int:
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


def sample_of_columns(
    time: PerRow,
    status: PerRow,
    data: Data,
    group: PerRow | None = None,
    entry: PerRow | None = None,
    strata: PerRow | None = None,
    weights: PerRow | None = None,
) -> Sample:
    """Make a sample of arguments that each name a column or hold its values."""
    frame = None if data is None else as_frame(data)
    roles = {"entry": entry, "time": time, "status": status, "group": group, "strata": strata}
    if frame is None:
        frame = pd.DataFrame(index=vector(time, None, "time").index)
        for role, given in roles.items():
            if isinstance(given, str):
                vector(given, None, role)
    columns, names = {"id": frame["id"].array} if "id" in frame.columns else {}, {}
    for role, given in roles.items():
        if given is not None:
            values = vector(given, frame, role)
            name = (
                values.name
                if isinstance(values.name, str) and values.name not in columns
                else f"({role})"
            )
            columns[name], names[role] = values.array, quote(name)
    if not {"time", "status"} <= set(names):
        raise MstateError("Both time and status are needed.")
    response = ", ".join(names[role] for role in ("entry", "time", "status") if role in names)
    right = names.get("group", "1") + (
        f" + strata({names['strata']})" if strata is not None else ""
    )
    weight = None if weights is None else vector(weights, frame, "weights")
    return Sample(f"Surv({response}) ~ {right}", pd.DataFrame(columns, frame.index), weights=weight)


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
