"""The values that numeric covariates had: in the fitted rows, or in the data passed.

A fit keeps only its design, so it knows a covariate only if that is a column there as it stands.
"""

import numpy as np
import pandas as pd

from ...core.aliases import Data, PerRow
from ...core.arrays import Bools, Ints
from ...core.errors import MstateError
from ...core.tables import Subjects, column_numbers, frame_with_rows
from ...formulas.design import columns_read
from ...formulas.expressions import Node, parse_expression
from ...prediction.predictor import Predictor
from ...prepare.columns import read_ids
from ..pooling.census import patients_of, take_census
from .inputs import Observed, text_levels


def observed_values(model: Predictor, data: Data | None, id: PerRow | None) -> dict[str, Observed]:
    """Return what is known of each numeric covariate. The fitted rows come before ``data``."""
    structure = model.inner.rates.structure
    numeric = [name for name in structure.covariates if text_levels(structure, name) is None]
    if id is not None and data is None:
        raise MstateError("id= names the patients in data=. Pass both, or neither.")
    found = _in_fit(model, numeric)
    if data is not None:
        frame = frame_with_rows(data, "data")
        patient, is_used = _patients(model, frame, id)
        for name in (name for name in numeric if name not in found):
            values = column_numbers(frame, name, Subjects.of(frame))
            kept = is_used & np.isfinite(values)
            found[name] = Observed(patient[kept], values[kept])
    return found


def _patients(model: Predictor, frame: pd.DataFrame, id: PerRow | None) -> tuple[Ints, Bools]:
    """Say whose each row is, and mark those that the fit used or could have used."""
    structure, rows = model.inner.rates.structure, getattr(model.inner, "rows", None)
    is_fitted_table = rows is not None and frame.index.equals(rows.index)
    id = "id" if id is None and "id" in frame.columns else id
    if id is not None:
        patient = pd.factorize(read_ids(id, frame))[0]
    elif rows is not None and is_fitted_table:
        patient = patients_of(rows, False)
    elif getattr(model.inner, "n_subjects", len(frame)) < len(frame):
        raise MstateError("data has more rows than the model has patients. Name them with id=.")
    else:
        patient = np.arange(len(frame))
    if rows is not None and is_fitted_table:
        return patient, np.isin(np.arange(len(frame)), rows.used)
    columns = structure.design.columns
    read = (
        set(columns_read(e for j in structure.column_of[own] for e, _ in columns[j].parts))
        for own in structure.acting_on
    )
    needed = frame.columns.isin(set.intersection(*read))
    return patient, frame.loc[:, needed].notna().all(axis=1).to_numpy()


def _in_fit(model: Predictor, names: list[str]) -> dict[str, Observed]:
    rates, rows = model.inner.rates, getattr(model.inner, "rows", None)
    if rows is None or rates.is_smooth or not names:
        return {}
    censuses, found = take_census(rows, rates, patients_of(rows, False)), {}
    keys = [
        [parse_expression(expression).key for expression, _ in each.column.parts]
        for each in rates.structure.coefficients
    ]
    for name in names:
        own = [j for j, parts in enumerate(keys) if parts == [Node("column", name).key]]
        patients, values = [], []
        for key, census in censuses.items():
            for x in census.x[:, np.isin(rates.baselines[key].columns, own)].T:
                patients.append(census.patient[~np.isnan(x)])
                values.append(x[~np.isnan(x)] + 0.0)
        if values:
            found[name] = Observed(np.concatenate(patients), np.concatenate(values))
    return found
