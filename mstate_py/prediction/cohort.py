"""The patients to predict for, coded as the fitted rows were."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..compute.orders import order_within
from ..core.aliases import Data, PerRow
from ..core.arrays import Floats, Ints, offsets
from ..core.errors import MstateError
from ..core.tables import Subjects, column, numbers, require, vector
from ..core.times import warn_of_days
from ..formulas.design import columns_read, offset_of, require_known, strata_of
from ..formulas.scope import Scope
from ..prepare.columns import read_ids
from .patients import patient_labels, patient_rows
from .structure import Structure


@dataclass(frozen=True)
class Cohort:
    """Patients, coded. Patient i has the rows from ``first[i]``; row r holds up to ``until[r]``.

    ``values`` has a column per column of the design; those that follow the entry time are zero.
    """

    labels: pd.Index
    frame: pd.DataFrame
    first: Ints
    since: Floats
    until: Floats
    values: Floats
    offset: Floats
    stratum: Ints

    @property
    def subjects(self) -> Subjects:
        return Subjects(self.labels)

    @cached_property
    def n_rows(self) -> Ints:
        return np.diff(self.first, append=len(self.values))

    def traits(self) -> Floats:
        """Return a row for each row, which is equal where the risks are."""
        return np.column_stack([self.values, self.offset])

    @classmethod
    def read(
        cls, structure: Structure, patients: Data, id: PerRow | None, path: str | None
    ) -> "Cohort":
        frame = patient_rows(patients)
        if path is None:
            labels, first = patient_labels(frame, id), np.arange(len(frame) + 1)
            since, until = np.full(len(frame), -np.inf), np.full(len(frame), np.inf)
        else:
            frame, labels, first, since, until = _read_paths(frame, id, path)
        subjects = Subjects(labels.repeat(np.diff(first)))
        design, scope = structure.design, structure.design.scope(frame, subjects)
        fixed = {
            int(structure.column_of[j])
            for j, each in enumerate(structure.coefficients)
            if not all(structure.follows_entry(k, each.column) for k in each.transitions)
        }
        values = np.zeros((len(frame), len(design.columns)))
        columns = tuple(design.columns[j] for j in sorted(fixed))
        values[:, sorted(fixed)] = replace(design, columns=columns).matrix(scope)
        for j in structure.unseen:
            if (affected := values[:, structure.column_of[j]] != 0).any():
                each = structure.coefficients[j]
                where = " or ".join(structure.tmat.graph.labels[k] for k in each.transitions)
                raise MstateError(
                    f"No fitted row of {where} has {each.column.name}, so its effect is unknown "
                    f"for {subjects.name(affected)}. Merge levels, or leave the term out of that "
                    "transition with only=."
                )
        offset = offset_of(design.offsets, scope)
        stratum = _read_strata(structure, scope, first)
        return cls(
            labels=labels,
            frame=frame,
            first=first[:-1],
            since=since[first[:-1]],
            until=until,
            values=values,
            offset=np.zeros(len(frame)) if offset is None else offset,
            stratum=stratum,
        )

    def per_patient(self, given: PerRow, name: str) -> pd.Series:
        """Read a column or a Series as one value per patient: that of the patient's first row."""
        return vector(given, self.frame, name).iloc[self.first]

    def numbers(self, given: PerRow, name: str) -> Floats:
        values = self.per_patient(given, name)
        warn_of_days(name, values)
        read = numbers(values, self.subjects)
        require(np.isfinite(read), values, "finite times", self.subjects)
        return read


def _read_paths(
    frame: pd.DataFrame, id: PerRow | None, path: str
) -> tuple[pd.DataFrame, pd.Index, Ints, Floats, Floats]:
    """Sort rows by patient and by the time from which their covariates hold."""
    ids = read_ids(id if id is not None else "id" if "id" in frame.columns else 1, frame)
    (patient, labels), subjects = pd.factorize(ids), Subjects(ids)
    since = numbers(column(frame, path), subjects)
    require(np.isfinite(since), frame[path], "finite times", subjects)
    order = order_within(patient, since)
    since, continues = since[order], np.append(np.diff(patient[order]) == 0, False)
    until = np.where(continues, np.roll(since, -1), np.inf)
    if (repeated := until == since).any():
        raise MstateError(f"Column {path!r} repeats a time for {subjects.name(order[repeated])}.")
    return frame.take(order), pd.Index(labels), offsets(np.bincount(patient)), since, until


def _read_strata(structure: Structure, scope: Scope, first: Ints) -> Ints:
    require_known(structure.design.strata, scope)
    if (found := strata_of(structure.design.strata, scope)) is None:
        return np.zeros(len(first) - 1, dtype=np.int64)
    stratum = pd.Index(structure.strata).get_indexer(found.labels)[found.codes]
    if (unknown := (stratum < 0) | np.isnan(structure.follow_up)[stratum]).any():
        raise MstateError(
            "The fitted data have no rows in the stratum "
            f"{found.labels[found.codes[unknown][0]]!r} "
            f"of {scope.subjects.name(unknown)}."
        )
    if (changes := stratum != np.repeat(stratum[first[:-1]], np.diff(first))).any():
        raise MstateError(f"The stratum changes along the path of {scope.subjects.name(changes)}.")
    return stratum[first[:-1]]


def design_at_entry(
    structure: Structure, cohort: Cohort, k: int, rows: Ints, entered: Floats
) -> Floats:
    """Return some rows of the design for transition k, given when its state was entered."""
    values, columns = cohort.values[rows], structure.design.columns
    following = [
        j
        for j in structure.column_of[structure.acting_on[k]]
        if structure.follows_entry(k, columns[j])
    ]
    if following:
        expressions = [e for j in following for e, _ in columns[j].parts]
        others = cohort.frame.columns.intersection(columns_read(expressions)).difference(
            structure.entry[k]
        )
        patients = np.searchsorted(cohort.first, rows, side="right") - 1
        scope = structure.design.scope(
            cohort.frame[others].take(rows), cohort.subjects.take(patients)
        )
        scope.extra.update(dict.fromkeys(structure.entry[k], entered))
        require_known(expressions, scope)
        values[:, following] = np.transpose([columns[j].values(scope) for j in following])
    return values
