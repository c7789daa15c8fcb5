"""Reading the rows that a model is asked to predict for."""

from numbers import Real

import numpy as np
import pandas as pd

from ..core.aliases import Data, PerRow
from ..core.errors import MstateError
from ..core.tables import frame_with_rows
from ..prepare.columns import read_ids


def patient_rows(patients: Data) -> pd.DataFrame:
    """Return the patients as a plain DataFrame that has rows."""
    if isinstance(patients, Real | list | np.ndarray):
        raise MstateError(
            "The first argument holds the patients, as a table or a dict, and the times come after "
            "it. For a model without covariates, pass {}."
        )
    return pd.DataFrame(frame_with_rows(patients, "patients"))


def patient_labels(frame: pd.DataFrame, id: PerRow | None) -> pd.Index:
    """Name each row's patient: by ``id``, or a column 'id' or the index if that is unique."""
    if id is not None:
        return pd.Index(read_ids(id, frame))
    for labels in (frame.get("id"), frame.index.to_flat_index()):
        if labels is not None and labels.is_unique:
            return pd.Index(labels)
    return pd.RangeIndex(len(frame))
