"""Reading a file together with what is said about it."""

import warnings
from pathlib import Path

import pandas as pd

import mstate_py as ms

SAMPLES = Path(__file__).parent / "samples"


def read_aloud(path, **options):
    """Return the table, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ms.MstateWarning)
        data = ms.read_data(path, **options)
    return data, "\n".join(str(w.message) for w in caught if w.category is ms.MstateWarning)


def cells(column):
    """Return a column's values, with None for every kind of missing value."""
    return [None if pd.isna(value) else value for value in column]
