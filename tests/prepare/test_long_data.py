import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mstate_py as ms
from tests.support import EBMT, ILLNESS_DEATH, close, ebmt_long, reference, small_long

OPERATIONS = {
    "filter": lambda d: d[d["trans"] == 3],
    "query": lambda d: d.query("x > 0"),
    "columns": lambda d: d.drop(columns="x"),
    "assign": lambda d: d.assign(y=1),
    "merge": lambda d: d.merge(pd.DataFrame({"id": ["p30"], "y": [1]}), how="left"),
    "join": lambda d: d.join(pd.Series(1, d.index, name="y")),
    "concat": lambda d: pd.concat([d.iloc[:4], d.iloc[4:]]),
    "sort": lambda d: d.sort_values("Tstop").reset_index(drop=True),
    "copy": lambda d: d.copy(),
    "deepcopy": copy.deepcopy,
    "pickle": lambda d: pickle.loads(pickle.dumps(d)),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_the_matrix_travels_with_the_data(name):
    assert OPERATIONS[name](small_long()).tmat == ILLNESS_DEATH


def test_a_lost_matrix_has_a_remedy():
    plain = pd.DataFrame(small_long())
    with pytest.raises(ms.MstateError, match="Pass trans=, or call as_msdata"):
        ms.events(plain)
    assert_frame_equal(ms.as_msdata(plain, ILLNESS_DEATH), small_long())
    assert ms.events(plain, trans=ILLNESS_DEATH).frequencies.loc["healthy", "illness"] == 3


def test_adopting_named_states():
    named = pd.DataFrame(small_long()).drop(columns=["trans", "time"])
    named[["from", "to"]] = named[["from", "to"]].map(lambda n: ILLNESS_DEATH.states[n - 1])
    assert_frame_equal(ms.as_msdata(named, ILLNESS_DEATH), small_long())


@pytest.mark.parametrize(
    ("topic", "load"), [("ebmt3", ebmt_long), ("prothr", lambda: ms.datasets.load("prothr"))]
)
def test_events_equal_rs(topic, load):
    expected = reference(f"{topic}/events").set_index("row")
    counts = ms.events(load().sample(frac=1, random_state=0))
    assert counts.frequencies.to_dict() == expected.to_dict()
    close(counts.proportions.sum(axis=1), 1)
    assert counts.to_frame()["events"].sum() == load()["status"].sum()


@pytest.mark.parametrize("longnames", [True, False])
def test_expanded_columns_equal_rs(longnames):
    covs = ["dissub", "age", "drmatch", "tcd", "prtime"]
    expected = reference(f"ebmt3/expand_{'long' if longnames else 'short'}_names")
    sums = ms.expand_covs(ebmt_long(), covs, append=False, longnames=longnames).sum()
    assert sums.index.tolist() == expected["column"].tolist()
    close(sums, expected["sum"])


def test_expanding_keeps_missing_values_and_the_index():
    rows = pd.DataFrame(
        {"trans": [3, 1], "f": pd.Categorical([None, "b"], ["a", "b"]), "on": [True, False]}, [9, 9]
    )
    expanded = ms.expand_covs(rows, ["f", "on"], trans=EBMT)
    assert expanded.tmat == EBMT
    assert expanded.columns[3:].tolist() == [
        "fb.1",
        "fb.2",
        "fb.3",
        "onTRUE.1",
        "onTRUE.2",
        "onTRUE.3",
    ]
    close(expanded.iloc[:, 3:], [[np.nan] * 3 + [0, 0, 1], [1, 0, 0, 0, 0, 0]])
    assert_frame_equal(ms.expand_covs(expanded, ["f", "on"]), expanded)


def test_expanding_refuses_what_it_cannot_name():
    rows = pd.DataFrame(
        {"trans": 1, "f": pd.Categorical(["a", "<5", ">5"], ["a", "<5", ">5"]), "g": "a"}
    )
    with pytest.raises(ms.MstateError, match=r"would be called 'f\.5\.1'.*longnames=False"):
        ms.expand_covs(rows, "f", trans=EBMT)
    with pytest.raises(ms.MstateError, match="only the level 'a'"):
        ms.expand_covs(rows, "g", trans=EBMT)


def test_data_sets():
    sizes = {"aidssi": 329, "aidssi2": 329, "bmt": 137, "cgd": 203, "ebmt1": 1977, "ebmt2": 8966}
    sizes |= {"ebmt3": 2204, "ebmt4": 2279, "mgus2": 1384, "myeloid": 646, "prothr": 2152}
    assert {name: len(ms.datasets.load(name)) for name in ms.datasets.names()} == sizes
    for name in sizes:
        data = ms.datasets.load(name)
        assert set(data.select_dtypes(exclude=["number", "category", "datetime"])) == set()
        for _, values in data.select_dtypes("category").items():
            assert values.value_counts().min() > 0
