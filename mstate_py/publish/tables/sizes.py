"""The subjects and events behind a fit, for each transition and each level of a factor."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats, Ints
from ...core.display import Result
from ...cox.regression import Regression
from ...cox.residuals import FittedRows
from ...models.landmark.model import LandmarkModel
from ...models.multistate.model import MsCox
from ...models.panel.model import MsPanel
from ...models.parametric.model import MsParam
from ...models.pseudo.regression import PseudoFit
from ...models.reduction.cif_regression import IncidenceFit

Piece = tuple[int, pd.DataFrame]
"""A transition and some of its rows: subject, event, stop, weight, and, under each coefficient's
position, whether its column is 1."""


@dataclass(frozen=True)
class Sizes:
    """``totals`` holds, under each line's name, a count for each transition.

    ``rows`` holds each transition's fitted rows, if the fit keeps them. They belong to a ``unit``:
    'Subjects', or 'Observations' where the fit cannot tell which rows are one subject's.
    """

    totals: dict[str, list[float]]
    notes: list[str]
    rows: dict[int, pd.DataFrame] | None = None
    unit: str = "Subjects"
    is_stacked: bool = False

    def at_level(self, k: int, ones: Ints, is_reference: bool) -> tuple[float, float]:
        """Count those in whose rows one of some columns is 1 or, for a reference, none is."""
        assert self.rows is not None
        if k not in self.rows:
            return 0, 0
        rows = self.rows[k]
        return _count(rows[rows[list(ones)].any(axis=1) != is_reference], self.is_stacked)

    def changes_level(self, k: int, ones: Ints) -> bool:
        """Say whether some columns differ between the rows of one subject."""
        if self.rows is None or k not in self.rows:
            return False
        return bool(self.rows[k].drop_duplicates(["subject", *ones])["subject"].duplicated().any())


def sizes_of(fit: Regression | PseudoFit) -> Sizes:
    """Count what the fit can tell, and call nothing a subject that may be a row."""
    if isinstance(fit, PseudoFit):
        return Sizes({"Subjects": [fit.n]}, [line for line in fit.notes if "Left out" in line])
    lines = [*fit.inner.left_out.lines(), *(note.split("; robust")[0] for note in fit.inner.notes)]
    if isinstance(fit, MsPanel):
        seen = (
            f"{fit.n_subjects:,} subjects, {fit.n:,} visits and {fit.n_events:,} changes of state"
        )
        return Sizes({}, [f"Based on {seen}", *lines])
    unit = "Subjects" if _knows_subjects(fit) else "Observations"
    by_transition, pieces = isinstance(fit, MsCox | MsParam), defaultdict(list)
    for k, piece in _pieces(fit):
        pieces[k].append(piece)
    are_counts = "Weights are counts" in lines
    if "Weights are sampling weights" in lines or (are_counts and not pieces):
        lines.append("The numbers of subjects and events are not weighted")
    if not pieces and isinstance(fit, MsCox | MsParam):
        return Sizes({"Events": list(fit.inner.events)} if fit.inner.events else {}, lines)
    if not pieces:
        return Sizes({unit: [fit.n], "Events": [fit.n_events]}, lines)

    rows = {k: pd.concat(own, ignore_index=True) for k, own in pieces.items()}
    if not are_counts:
        rows = {k: own.assign(weight=1.0) for k, own in rows.items()}
    is_stacked = isinstance(fit, LandmarkModel)
    n_transitions = len(fit.tmat.graph.labels) if by_transition and hasattr(fit, "tmat") else 1
    counts = [_count(rows[k], is_stacked) if k in rows else (0, 0) for k in range(n_transitions)]
    if by_transition:
        where = "in any window; each event counts once" if is_stacked else "of the transition"
        lines.insert(0, f"Subjects are those ever at risk {where}")
    totals = dict(zip((unit, "Events"), map(list, zip(*counts, strict=True)), strict=True))
    return Sizes(totals, lines, rows, unit, is_stacked)


def _count(rows: pd.DataFrame, is_stacked: bool) -> tuple[float, float]:
    events = rows[rows["event"]]
    events = events.drop_duplicates(["subject", "stop"]) if is_stacked else events
    return rows.groupby("subject")["weight"].max().sum(), events["weight"].sum()


def _knows_subjects(fit: Result) -> bool:
    """Say whether the fit has ids, or else has no sign that a subject may have several rows."""
    if isinstance(fit, MsCox | MsParam | IncidenceFit):
        return True
    assert isinstance(fit, Regression)
    if (rows := fit.inner.rows) is None or fit.inner.has_tt:
        return False
    is_grouped = rows.cluster is not None or bool(getattr(fit.inner.penalised, "random", None))
    is_long = getattr(fit.inner, "by_transition", None) is not None
    return rows.subject is not None or not (is_grouped or is_long or rows.follow.start is not None)


def _pieces(fit: Regression) -> Iterator[Piece]:
    if isinstance(fit, MsParam) and (training := fit.inner.training) is not None:
        for own in training.stays.values():
            event = np.isin(np.arange(len(own.stop)), own.events)
            x = own.x.T + training.centre[own.columns]
            yield own.transition, _frame(own.patient, event, own.stop, own.weight, x, own.columns)
    elif (rows := fit.inner.rows) is not None:
        if not isinstance(fit, MsCox):
            yield from _cox_pieces(rows, None)
        elif rows.subject is not None:
            yield from _cox_pieces(rows, fit.inner.rates.structure.baseline)


def _cox_pieces(rows: FittedRows, baselines: tuple[int, ...] | None) -> Iterator[Piece]:
    """A multi-state fit has a component for each baseline, with a block for each transition."""
    follow, groups = rows.follow, list(dict.fromkeys(g for g in baselines or () if g >= 0))
    for i, component in enumerate(rows.likelihood.components):
        members = [k for k, own in enumerate(baselines or ()) if own == groups[i]]
        for j, block in enumerate(component.blocks):
            own = block.rows
            stratum = 0 * own if follow.stratum is None else follow.stratum[own]
            centre = component.centre[:, block.places][np.searchsorted(component.strata, stratum)]
            subject = own if rows.subject is None else rows.subject[own]
            when = block.event, follow.grid[follow.stop[own]], follow.weights(own)
            columns = block.x.T + centre, component.columns[block.places]
            yield members[j] if members else 0, _frame(subject, *when, *columns)


def _frame(
    subject: Ints, event: Bools, stop: Floats, weight: Floats, x: Floats, columns: Ints
) -> pd.DataFrame:
    ones = pd.DataFrame(x > 0.5, columns=pd.Index(columns.tolist(), dtype=object))
    return ones.assign(subject=subject, event=event, stop=stop, weight=weight)
