import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mstate_py as ms
from tests.support import EBMT, close, random_model


def test_constructors_agree():
    names = ["Tx", "PR", "RelDeath"]
    nan = np.nan
    same = [
        ms.trans_illdeath(names),
        ms.trans_mat([[2, 3], 3, None], names),
        ms.TransitionMatrix({"Tx": [2, 3], "PR": "RelDeath", "RelDeath": None}),
        ms.TransitionMatrix.from_matrix([[nan, 1, 2], [None, 0, 3], [nan, nan, nan]], names),
        ms.TransitionMatrix.from_matrix(np.triu(np.ones((3, 3), bool), 1), names),
        ms.TransitionMatrix.from_matrix(EBMT.to_matrix()),
        pickle.loads(pickle.dumps(EBMT)),
    ]
    assert set(same) == {EBMT}
    assert ms.trans_illdeath() != EBMT


def test_transitions_are_numbered_as_listed():
    table = ms.trans_mat([[3, 2], [3], []]).transitions
    assert table.columns.tolist() == ["transno", "from", "to", "fromname", "toname", "transname"]
    assert table["transname"].tolist() == [
        "State 1 -> State 3",
        "State 1 -> State 2",
        "State 2 -> State 3",
    ]


def test_it_is_immutable():
    with pytest.raises(dataclasses.FrozenInstanceError):
        EBMT.states = ("a", "b", "c")
    table = EBMT.transitions
    table["to"] = 0
    assert EBMT.transitions["to"].tolist() == [2, 3, 3]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ms.TransitionMatrix({"well": ["daed"], "dead": []}), "Did you mean 'dead'"),
        (lambda: ms.TransitionMatrix({"a": ["a"]}), "cannot lead to itself"),
        (lambda: ms.TransitionMatrix({"a": ["b", "b"], "b": []}), "listed twice"),
        (lambda: ms.TransitionMatrix({"a": []}), "at least one transition"),
        (lambda: ms.TransitionMatrix([[2], []]), "takes a dict"),
        (lambda: ms.trans_mat([[0], []]), "numbered from 1"),
        (lambda: ms.trans_mat([[2], []], ["a", "a"]), "different names"),
        (lambda: ms.trans_illdeath(["a", "b"]), "must name 3 states"),
        (lambda: ms.trans_comprisk(0), "at least 1"),
        (lambda: ms.TransitionMatrix.from_matrix([[0, 2], [0, 0]]), "numbered 1 to 1"),
        (lambda: ms.TransitionMatrix.from_matrix([[0, 1, 2]]), "square"),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises(ms.MstateError, match=message):
        build()


def test_paths_are_in_rs_order():
    nan = np.nan
    expected = [[1, nan, nan], [1, 2, nan], [1, 2, 3], [1, 3, nan]]
    close(ms.paths(ms.trans_mat([[3, 2], [3], []])), expected)
    close(ms.paths(EBMT, "PR"), [[2, nan], [2, 3]])


@given(st.integers(0, 2**32))
def test_paths_equal_a_plain_recursion(seed):
    tmat = random_model(np.random.default_rng(seed), cycles=False)
    moves = tmat.transitions

    def extend(path):
        yield path
        for target in sorted(moves.loc[moves["from"] == path[-1], "to"]):
            yield from extend([*path, target])

    assert [row.dropna().tolist() for _, row in ms.paths(tmat).iterrows()] == list(extend([1]))


def test_paths_refuse_cycles_and_huge_graphs():
    with pytest.raises(ms.MstateError, match="cycle through 'Normal', 'Low'"):
        ms.paths(ms.datasets.load("prothr").tmat)
    with pytest.raises(ms.MstateError, match="549,755,813,888 paths would take .* GB"):
        ms.paths(ms.TransitionMatrix.from_matrix(np.triu(np.ones((40, 40), bool), 1)))


def test_absorbing_states_and_cycles():
    reversible = ms.TransitionMatrix({"a": ["b", "d"], "b": ["a", "c"], "c": [], "d": []})
    assert (reversible.absorbing, reversible.is_circular) == (("c", "d"), True)
    assert not ms.trans_illdeath().is_circular
    assert ms.TransitionMatrix.from_matrix(reversible.to_matrix() > 0).absorbing == ("c", "d")
