"""A cohort's mean prediction, and the cohorts that setting a covariate makes of it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from ..core.aliases import Level, State
from ..core.display import Report, Result
from ..core.errors import MstateError, count, did_you_mean, listing
from ..core.tables import as_list, factor_codes, is_numeric, level_name
from ..plots.style import Drawn, StyleOptions, Subplots
from .answers import Answers
from .estimates import Estimates
from .questions import Questions
from .table import Prediction


@dataclass(frozen=True, repr=False, eq=False)
class Standardized(Result):
    """Mean predictions over a cohort; the result of a model's ``standardize``.

    Attributes
    ----------
    table : Prediction
        group, from, to, s, time, the mean, se, lower and upper. The group is 'all', or the value
        that the covariate was set to.
    contrasts : Prediction
        Each group's difference from the first, and its ratio to it. Empty for one group.
    n : int
        The patients in the cohort.
    by : str or None
        The covariate that was set.
    note : str
        How the patients were weighted, where that could be in doubt.

    Examples
    --------
    >>> prothr = ms.datasets.load("prothr").query("Tstop > Tstart")
    >>> cohort = prothr.drop_duplicates("id")
    >>> means = ms.mscox("treat", prothr).standardize(cohort, 1000, by="treat")
    >>> means.contrasts.query("to == 'Death'")[["contrast", "estimate", "se"]].round(3)
         contrast  estimate     se
    2  difference    -0.045  0.033
    5       ratio     0.861  0.094
    """

    table: Prediction
    contrasts: Prediction
    n: int
    by: str | None = None
    note: str = ""

    def to_frame(self) -> pd.DataFrame:
        """Return the table of means."""
        return self.table.to_frame()

    def plot(
        self,
        ax: Subplots | None = None,
        type: str | None = None,
        ord: Sequence[State] | None = None,
        band: bool = True,
        **style: Unpack[StyleOptions],
    ) -> Drawn:
        """Draw the means, with the options of ``Prediction.plot``."""
        table = self.table
        if self.by is not None:
            table = table.assign(
                group=table["group"].cat.rename_categories(lambda value: f"{self.by} = {value}")
            )
        return table.plot(ax, type, ord, band, **style)

    def _report(self) -> Report:
        report: Report = [f"Mean prediction for {count(self.n, 'patient')}"]
        report += [self.note, self.table] if self.note else [self.table]
        return [*report, "", "Contrasts", self.contrasts] if len(self.contrasts) else report


def standardized(
    answers: Answers,
    means: dict[str, Estimates],
    asked: Questions,
    n: int,
    by: str | None,
    note: str,
) -> Standardized:
    """Lay out some named means, and the contrast of each with the first."""
    first = next(iter(means))
    parts = {
        f"{name} vs {first}": answers.contrasts_table(mean, means[first], asked)
        for name, mean in means.items()
    }
    contrasts = pd.concat(parts, names=["group"]).iloc[len(parts[f"{first} vs {first}"]) :]
    table = answers.means_table(list(means), list(means.values()), asked)
    contrasts = Prediction(contrasts.reset_index("group").reset_index(drop=True))
    contrasts.attrs.update(table.attrs)
    return Standardized(table, contrasts, n, by, note)


def counterfactuals(
    covariates: list[str],
    frame: pd.DataFrame,
    by: str | None,
    values: Level | Iterable[Level] | None,
) -> dict[str, pd.DataFrame]:
    """Return, by name, a copy of the cohort for each value that the covariate ``by`` is set to."""
    if by is None and values is None:
        return {"all": frame}
    if by not in covariates:
        raise MstateError(f"by= must name a covariate of the model. {did_you_mean(by, covariates)}")
    if values is None:
        if by not in frame.columns:
            raise MstateError(f"The cohort has no column {by!r}, so list its values as values=.")
        codes, levels = factor_codes(frame[by])
        values = [levels[code] for code in np.unique(codes[codes >= 0])]
        if is_numeric(frame[by]) and len(values) > 10:
            raise MstateError(
                f"{by!r} has {len(values):,} values ({listing(values, 3)}). Choose some with "
                "values=."
            )
    if not as_list(values):
        raise MstateError("values= must list at least one value.")
    return {level_name(value): frame.assign(**{by: value}) for value in as_list(values)}
