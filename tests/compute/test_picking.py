import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
from mstate_py.compute.picking import take_columns, take_rows

TALL = 60_000


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_rows", [9, TALL])
def test_picked_rows_keep_their_types_and_what_the_table_carries(n_rows):
    kinds = {
        "text": ["a", None, "c"],
        "objects": pd.Series(["a", "b", "c"], dtype=object),
        "dates as objects": pd.Series(pd.date_range("2020", periods=3), dtype=object),
        "nullable": pd.array([1, None, 3]),
        "zoned": pd.date_range("2020", periods=3, tz="UTC"),
        "duration": pd.to_timedelta([1, None, 3], "D"),
        7: [True, False, True],
    }
    few = ms.datasets.load("prothr").head(3)
    for name, values in kinds.items():
        few[name] = values
    long = few.take(np.arange(n_rows) % 3).rename_axis(columns="variable")
    long.attrs["source"] = "registry"
    rows = np.random.default_rng(1).integers(n_rows, size=n_rows + 5)
    picked = take_rows(long, rows)
    pd.testing.assert_frame_equal(picked, long.take(rows).reset_index(drop=True))
    for name, values in take_columns(dict(long.items()), rows).items():
        pd.testing.assert_series_equal(pd.Series(values, name=name), picked[name])
    assert (type(picked), picked.tmat, picked.attrs) == (ms.MsData, long.tmat, long.attrs)
    picked.loc[:, "Tstop"] = -1.0
    assert (long["Tstop"] > 0).all()
