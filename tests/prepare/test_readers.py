"""Indexed arguments, numbers as the names of states, and durations."""

import datetime

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mstate_py as ms
from mstate_py.core.tables import Subjects, by_name, numbers, vector
from mstate_py.core.times import read_time, read_times
from tests.support import ILLNESS_DEATH, close, table

WIDE = table(
    "who,ill_t,ill,dead_t,dead,age,entry,state / a,2,1,5,1,30,0,1 / b,3,0,3,1,40,1,1"
    " / c,1,1,8,0,50,2,2 / d,9,0,9,0,60,3,1"
).set_axis([7, 3, 9, 5])
TIME, STATUS = [None, "ill_t", "dead_t"], [None, "ill", "dead"]
NUMBERED = ms.trans_illdeath([0, 1, 2])


def prepared(**changed):
    start = {"state": "state", "time": "entry"}
    usual = {"time": TIME, "status": STATUS, "data": WIDE, "start": start, "id": "who"}
    return ms.msprep(**{**usual, "keep": "age", "trans": ILLNESS_DEATH, **changed})


BACK = WIDE[::-1]


@pytest.mark.parametrize("data", [WIDE, None])
@pytest.mark.parametrize(
    "changed",
    [
        {"keep": BACK[["age"]]},
        {"keep": BACK["age"]},
        {"keep": {"age": BACK["age"]}},
        {"id": BACK["who"]},
        {"time": BACK[["age", "ill_t", "dead_t"]]},
        {"time": [BACK["age"], BACK["ill_t"], WIDE["dead_t"]]},
        {"status": {"illness": BACK["ill"], "death": WIDE["dead"]}},
        {"status": BACK[["dead", "ill", "age"]].set_axis(["death", "illness", "healthy"], axis=1)},
        {"start": {"state": BACK["state"], "time": BACK["entry"]}},
    ],
)
def test_msprep_matches_every_argument_by_index(changed, data):
    values = {
        "time": [None, WIDE["ill_t"], WIDE["dead_t"]],
        "status": [None, WIDE["ill"], WIDE["dead"]],
        "start": {"state": WIDE["state"], "time": WIDE["entry"]},
        "id": WIDE["who"],
        "keep": WIDE[["age"]],
    }
    assert_frame_equal(prepared(data=data, **values | changed), prepared())


def test_values_without_an_index_go_by_position():
    shuffled = WIDE.set_axis([2, 0, 3, 1])
    assert_frame_equal(prepared(data=shuffled, keep={"age": WIDE["age"].tolist()}), prepared())


def test_a_series_may_cover_more_rows_or_serve_repeated_labels():
    assert vector(WIDE["age"], WIDE.loc[[9, 7]], "w").tolist() == [50, 30]
    assert vector(WIDE["age"], WIDE.loc[[9, 9, 7, 3]], "w").tolist() == [50, 50, 30, 40]
    with pytest.raises(ms.MstateError, match="4 values for 2 rows"):
        vector(pd.Series([1, 2, 3, 4]), pd.DataFrame(index=range(2)), "w")


@pytest.mark.parametrize("index", [[7, 3, 9, 5], [0, 1, 0, 1], list("abcd")])
def test_an_index_that_does_not_fit_is_never_silent(index):
    with pytest.warns(ms.MstateWarning, match="index of w .* by position"):
        values = vector(pd.Series([1, 2, 3, 4]), WIDE.set_axis(index), "w")
    assert values.tolist() == [1, 2, 3, 4]


def test_repeated_labels_in_another_order_are_refused():
    data = WIDE.set_axis([0, 0, 1, 1])
    with pytest.raises(ms.MstateError, match="labels repeat"):
        vector(data["age"][::-1], data, "w")


def test_labelled_values_are_put_in_the_order_of_their_names():
    assert by_name(pd.Series({"b": 2, "a": 1}), ["a", "b"], "init").tolist() == [1, 2]
    assert by_name(pd.Series({2: 5, 1: 4}), ["a", "b"], "init").tolist() == [4, 5]
    matrix = ILLNESS_DEATH.to_matrix()
    assert ms.TransitionMatrix.from_matrix(matrix.iloc[:, ::-1]) == ILLNESS_DEATH
    assert ms.TransitionMatrix.from_matrix(matrix[::-1], ILLNESS_DEATH.states) == ILLNESS_DEATH


def test_a_number_that_is_also_a_name_keeps_its_position_and_warns_once():
    with pytest.warns(ms.MstateWarning, match="number 1, which is '0'.*'0' or '1'") as caught:
        assert NUMBERED.graph.names([1, 2]) == ["0", "1"]
    assert len(caught) == 1
    assert NUMBERED.graph.names(["1", 3]) == ["1", "2"]
    assert ms.trans_illdeath([1, 2, 3]).graph.state(2) == 1
    assert ms.trans_mat([[2, 3], [3], []], [0, 1, 2]) == NUMBERED
    assert ms.trans_comprisk(2, [3, 2, 1]).graph.labels == ("3 -> 2", "3 -> 1")
    assert len(ms.paths(NUMBERED)) == 4


def test_numbers_in_a_column_of_states():
    stays = table("id,start,stop,from,to / 1,0,2,0,1 / 1,2,5,1,2")
    for data in (stays, stays.drop(columns="from")):
        assert ms.from_stays(data, NUMBERED, censored=-1)["from"].tolist() == [1, 1, 2]
    with pytest.warns(ms.MstateWarning, match="read as the state '1'.*which is '0'"):
        assert ms.from_stays(stays[1:], NUMBERED, censored=-1)["from"].tolist() == [2]
    long = ms.msprep(TIME, STATUS, WIDE, NUMBERED, start={"state": "0"})
    assert long.groupby("id")["from"].first().tolist() == [1, 1, 1, 1]
    rows = table("id,from,to,Tstart,Tstop,status / 1,1,2,0,4,1")
    with pytest.warns(ms.MstateWarning, match="read as state number 1"):
        ms.as_msdata(rows, NUMBERED)


def test_repeated_visits_in_one_state_are_one_stay():
    visits = table("id,start,stop,to / 1,0,1,1 / 1,1,2,2 / 1,2,4,2 / 1,4,5,3")
    with pytest.warns(ms.MstateWarning, match="healthy -> healthy.*illness -> illness"):
        long = ms.from_stays(visits, ILLNESS_DEATH)
    close(ms.to_stays(long), [[1, 1, 2, 0, 2], [1, 2, 3, 2, 5]])
    with pytest.raises(ms.MstateError, match="illness -> healthy"):
        ms.from_stays(visits[1:3].assign(to=[2, 1]), ILLNESS_DEATH)


@pytest.mark.parametrize("dtype", ["timedelta64[ns]", "timedelta64[s]", object])
def test_a_column_of_durations_is_in_days(dtype):
    values = pd.Series(pd.to_timedelta([36, None], unit="h")).astype(dtype)
    np.testing.assert_equal(numbers(values, Subjects(values.index)), [1.5, np.nan])


@pytest.mark.parametrize(
    "given", [pd.Timedelta(hours=36), datetime.timedelta(hours=36), np.timedelta64(36, "h")]
)
def test_a_duration_as_an_argument_is_in_days_and_says_so(given):
    with pytest.warns(ms.MstateWarning, match="s is a duration, and is read in days"):
        assert read_time("s", given) == 1.5
    with pytest.warns(ms.MstateWarning, match="read in days"):
        assert read_times("times", [given, given]).tolist() == [1.5, 1.5]
    with pytest.raises(ms.MstateError, match="finite numbers"):
        read_times("times", np.datetime64("2020-01-01"))


def test_survsplit_reads_a_status_of_1_and_2_as_r_does():
    with pytest.warns(ms.MstateWarning, match="1 is read as censored"):
        rows = ms.survsplit("Surv(t, s) ~ .", table("t,s / 5,1 / 8,2"), cut=3)
    close(rows, [[3, 0, 0], [5, 0, 3], [3, 0, 0], [8, 1, 3]])


def test_survsplit_of_an_empty_table_is_empty():
    rows = table("t,s,g / 5,1,a").astype({"s": "category", "g": "category"})
    for empty in (rows[:0], rows.astype(object)[:0].astype(rows.dtypes.astype(str))):
        split = ms.survsplit("Surv(t, s) ~ g", empty, cut=3)
        assert split.shape == (0, 4)


def test_predict_warns_of_a_doubtful_number_but_not_of_its_default():
    fit = ms.mscox("1", ms.msprep(TIME, STATUS, WIDE, NUMBERED))
    expected = fit.predict({"x": 1}, 4).to_frame()
    with pytest.warns(ms.MstateWarning, match="could mean the state '1'") as caught:
        assert_frame_equal(fit.predict({"x": 1}, 4, from_=1).to_frame(), expected)
    assert len(caught) == 1


@pytest.mark.parametrize("state", [[[1], [1, 2]], [1, [1, 2]], [np.array([1, 2]), np.array([1])]])
def test_a_ragged_list_of_states_is_refused(state):
    haz = pd.DataFrame({"time": [1, 2], "Haz": [0.2, 0.7], "trans": 1})
    with pytest.raises(ms.MstateError, match="'state' must hold single values, but holds"):
        ms.mssample(haz, ms.trans_illdeath(), history={"state": state}, M=2)
