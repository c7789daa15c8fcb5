"""The result of ``validate`` and ``cross_validate``."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Unpack

import numpy as np
import pandas as pd

from ..core.aliases import Times
from ..core.display import Report, Result
from ..core.errors import MstateError, listing, one_of, warn
from ..core.tables import as_list
from ..core.times import read_times
from ..plots.style import Drawn, StyleOptions, Subplots
from ..plots.validation import draw_benefit, draw_calibration, draw_scores
from .cells import Cell, Predicted
from .curves import TREAT_ALL, benefit_table, calibration_table, spread_table
from .identity import Identity
from .measures import KEYS, MEASURES, NEEDS_GRID, Scoring, has_fine_grid, tidy
from .questions import omitted_lines

_THRESHOLDS = np.arange(1, 100) / 100


@dataclass(frozen=True)
class Scored:
    """The predictions behind the scores, and the lines that head and follow them in print."""

    predicted: Sequence[Predicted]
    conf_int: float
    heading: Sequence[str]
    notes: Sequence[str]
    models: Sequence[Identity] = ()

    def cells(self) -> list[Cell]:
        return [cell for each in self.predicted for cells in each.by_time() for cell in cells]


@dataclass(frozen=True, repr=False, eq=False)
class Validation(Result):
    """How well some models predict; the result of ``validate`` and ``cross_validate``.

    Attributes
    ----------
    table : DataFrame
        model, from, to, s, time, measure, estimate, se, lower and upper.
    contrasts : DataFrame
        Paired differences, ``model`` less ``reference``, in the Brier scores and the AUC, with p.
        The Brier scores are also compared with those of a model with 'no covariates'.
    null : DataFrame
        The Brier scores of that model, which gives everyone the observed risk.
    counts : DataFrame
        For each outcome the subjects ``n``, the ``events`` seen, and those ``censored`` before.

    Examples
    --------
    >>> mgus = ms.datasets.load("mgus2")
    >>> fit = ms.coxph("Surv(futime, death) ~ age + sex", mgus[::2])
    >>> ms.validate(fit, mgus[1::2], times=120).counts[["to", "n", "events", "censored"]]
          to    n  events  censored
    0  event  692     391        88
    """

    table: pd.DataFrame
    contrasts: pd.DataFrame
    null: pd.DataFrame
    counts: pd.DataFrame
    inner: Scored

    def to_frame(self) -> pd.DataFrame:
        """Return model, from, to, s, time, measure, estimate, se, lower and upper."""
        return self.table.copy()

    @cached_property
    def calibration(self) -> pd.DataFrame:
        """The smooth curve of the ``observed`` risk against the ``predicted`` one.

        lower and upper hold at each point, and band_lower and band_upper for a whole curve.
        """
        table = calibration_table(self.inner.cells(), self.inner.conf_int)
        _warn_of_missing_curves(table)
        return table

    @property
    def predictions(self) -> pd.DataFrame:
        """What was scored: model, subject, from, to, s, time and probability."""
        parts = [
            pd.DataFrame(
                {"model": model, "subject": cell.horizon.landmark.ids}
                | cell.key
                | {"probability": risks[cell.place]}
            )
            for cell in self.inner.cells()
            for model, risks in cell.predicted.risks.items()
        ]
        return tidy(pd.concat(parts, ignore_index=True), list(parts[0].columns))

    def net_benefit(self, thresholds: float | Iterable[float] | None = None) -> pd.DataFrame:
        """Return the net benefit of treating those whose predicted risk reaches a threshold.

        The thresholds are by default 0.01 to 0.99. The columns are model, from, to, s, time,
        threshold, estimate, se, lower and upper. The model 'treat all' is added; to treat nobody
        has a net benefit of 0.
        """
        return self._benefit(self.inner.cells(), thresholds)

    def _benefit(
        self, cells: list[Cell], thresholds: float | Iterable[float] | None
    ) -> pd.DataFrame:
        read = (
            _THRESHOLDS if thresholds is None else np.unique(read_times("thresholds", thresholds))
        )
        if read[0] < 0 or read[-1] >= 1:
            raise MstateError(f"thresholds must be risks from 0 to under 1, not {listing(read)}.")
        return benefit_table(cells, read, self.inner.conf_int)

    def plot(
        self,
        ax: Subplots | None = None,
        type: str = "calibration",
        *,
        measure: str | Iterable[str] | None = None,
        to: str | Iterable[str] | None = None,
        time: Times | None = None,
        s: Times | None = None,
        thresholds: Iterable[float] | None = None,
        band: bool = True,
        **style: Unpack[StyleOptions],
    ) -> Drawn:
        """Draw the calibration, the scores or the decision curves, with a colour for each model.

        Parameters
        ----------
        type : 'calibration', 'scores' or 'decision'
            The first and last have a subplot per outcome, landmark and time. Scores are drawn
            over the horizons or, if there are more landmarks than horizons, over the landmarks.
        measure : names
            The scores to draw; by default brier and auc.
        to, time, s
            The outcomes, horizons and landmarks to show; by default all.
        thresholds : numbers
            Those of the decision curves.
        band : bool
            Whether pointwise intervals are drawn.
        style
            xlab, ylab, title, xlim, ylim, cols, lty, lwd, legend and legend_pos.
        """
        one_of("type", type, ("calibration", "scores", "decision"))
        for name, value, own in (
            ("measure", measure, "scores"),
            ("thresholds", thresholds, "decision"),
        ):
            if value is not None and type != own:
                raise MstateError(f"{name}= is for type={own!r}.")
        table = _chosen(self.table, to, time, s)
        if type == "scores":
            known = list(table["measure"].unique())
            usual = [name for name in ("brier", "auc") if name in known] or known[:1]
            measures = [one_of("measure", name, known) for name in as_list(measure)] or usual
            null = self.null.merge(table[KEYS].drop_duplicates())
            return draw_scores(table, null, measures, ax, band, style)
        shown = set(table[KEYS].itertuples(index=False, name=None))
        cells = [cell for cell in self.inner.cells() if tuple(cell.key.values()) in shown]
        if not cells:
            raise MstateError("All states together have only scores; use type='scores'.")
        if type == "decision":
            return draw_benefit(self._benefit(cells, thresholds), TREAT_ALL, ax, band, style)
        curves = calibration_table(cells, self.inner.conf_int)
        _warn_of_missing_curves(curves)
        return draw_calibration(curves, spread_table(cells), ax, band, style)

    def _report(self) -> Report:
        report: Report = [*self.inner.heading, "", self.counts, "", _for_print(self.table)]
        between = self.contrasts[self.contrasts["reference"].isin(self.table["model"])]
        if len(between):
            report += ["", "Differences, model less reference:", _for_print(between)]
        return [*report, *[""] * bool(self.inner.notes), *self.inner.notes]


def _for_print(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out the labels that are the same in every row, since the counts show them."""
    same = [name for name in KEYS if table[name].nunique() == 1]
    same += ["model"] * (set(table["model"]) == {"model"})
    return table.drop(columns=same).reset_index(drop=True)


def _chosen(
    table: pd.DataFrame, to: str | Iterable[str] | None, time: Times | None, s: Times | None
) -> pd.DataFrame:
    """Keep the rows of some outcomes, horizons and landmarks."""
    if to is not None:
        known = list(table["to"].unique())
        names: Sequence[object] = as_list(to) or [to]
        table = table[table["to"].isin([one_of("to", name, known) for name in names])]
    for name, given in (("time", time), ("s", s)):
        if given is not None:
            wanted = read_times(name, given)
            is_near = np.isclose(table[name].to_numpy()[:, None], wanted, rtol=1e-8, atol=0)
            if not (is_found := is_near.any(axis=0)).all():
                raise MstateError(
                    f"Nothing was scored at {name}={listing(wanted[~is_found])}. "
                    f"Choose from {listing(table[name].unique(), 12)}."
                )
            table = table[is_near.any(axis=1)]
    return table


def _warn_of_missing_curves(table: pd.DataFrame) -> None:
    lacking = table.loc[table["observed"].isna(), ["model", "to", "time"]].drop_duplicates()
    if len(lacking):
        places = (f"{model!r} on {to!r} at {time:g}" for model, to, time in lacking.to_numpy())
        warn(
            f"There is no calibration curve for {listing(places, 3, quote=False)}: there are too "
            "few events, or the predictions separate the outcomes completely."
        )


def validation_of(
    predicted: Sequence[Predicted],
    measures: Sequence[str],
    conf_int: float,
    heading: Sequence[str],
    notes: Sequence[str] = (),
    models: Sequence[Identity] = (),
) -> Validation:
    """Score the predictions from each landmark."""
    scoring = Scoring(measures, conf_int)
    for each in predicted:
        scoring.add(each)
    if not scoring.rows:
        raise MstateError(f"The measure {NEEDS_GRID}")
    landmarks = [each.landmark for each in predicted]
    if "integrated_brier" in measures and (
        coarse := [x for x in landmarks if not has_fine_grid(x)]
    ):
        note = f"Not given from {listing(map(str, coarse), 3, quote=False)}: {NEEDS_GRID}"
        if len(measures) < len(MEASURES):
            warn(note)
        elif any(len(each.times) > 1 for each in coarse):
            notes = [*notes, note]
    scoring.warn()
    counts = tidy(scoring.counts, [*KEYS, "n", "events", "censored"])
    if (counts[["n", "events", "censored"]] % 1 == 0).all(axis=None):
        counts = counts.astype(dict.fromkeys(["n", "events", "censored"], int))
    heading = [*heading, *landmarks[0].sampling.lines(), *omitted_lines(landmarks)]
    return Validation(
        table=scoring.table(of_null=False),
        contrasts=scoring.contrasts(),
        null=scoring.table(of_null=True),
        counts=counts.sort_values(KEYS, ignore_index=True),
        inner=Scored(predicted, conf_int, heading, notes, models),
    )
