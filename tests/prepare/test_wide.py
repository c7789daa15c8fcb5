import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import mstate_py as ms
from tests.support import ILLNESS_DEATH, close, ebmt_long, reference, small_long, small_wide, table

TIME, STATUS = [None, "ill_t", "death_t"], [None, "ill_s", "death_s"]


def test_rows_equal_rs():
    long, head = ebmt_long(), reference("ebmt3/msprep_head")
    assert_frame_equal(
        pd.DataFrame(long.head(60)), head, check_dtype=False, check_categorical=False
    )
    close([len(long), *long.iloc[:, :8].sum()], reference("ebmt3/msprep_sums").iloc[0])


def test_the_last_subject_left_keeps_every_move():
    wide = table(
        "id,t2,s2,t3,s3,t4,s4,t5,s5 / 1,2,1,5,1,9,1,14,1 / 2,3,1,7,0,7,0,7,0 / 3,4,0,4,0,4,0,4,0"
    )
    chain = ms.trans_mat([[2], [3], [4], [5], []])
    long = ms.msprep([None, "t2", "t3", "t4", "t5"], [None, "s2", "s3", "s4", "s5"], wide, chain)
    assert long["id"].tolist() == [1, 1, 1, 1, 2, 2, 3]
    assert long["status"].tolist() == [1, 1, 1, 1, 1, 0, 0]


@given(st.permutations(range(6)), st.integers(1, 6))
def test_a_subjects_rows_depend_on_no_other(order, n):
    wide, whole = small_wide().iloc[list(order)[:n]], small_long()
    assert len(whole) == 15
    assert_frame_equal(small_long(wide), whole[whole["id"].isin(wide["id"])].reset_index(drop=True))


def test_covariates_keep_their_type_and_the_input_is_unchanged():
    wide = small_wide().assign(
        n=pd.array([1, None, 3, 4, 5, 6], dtype="Int64"),
        level=pd.Categorical(list("baabab"), ["b", "a"], ordered=True),
        day=pd.date_range("2020-01-01", periods=6, tz="UTC"),
        thing=pd.Series(["a", 1, None, 2.5, "b", "c"], dtype=object),
    )
    wide.index = [5, 5, 3, 3, 1, 1]
    before, kept = wide.copy(), ["x", "n", "level", "day", "thing"]
    long = small_long(wide, keep=kept)
    assert_frame_equal(wide, before)
    assert_frame_equal(
        pd.DataFrame(long[kept]), wide.set_index("id").loc[long["id"], kept].reset_index(drop=True)
    )


@pytest.mark.parametrize("kind", [bool, "category", float, "Int64", "boolean", "uint8", object])
def test_any_type_of_status(kind):
    assert_frame_equal(
        small_long(small_wide().astype({"ill_s": kind, "death_s": kind})), small_long()
    )


def test_a_missing_time_without_an_event_means_never_seen():
    wide = small_wide()
    wide["ill_t"] = wide["ill_t"].where(wide["ill_s"] == 1)
    assert_frame_equal(small_long(wide), small_long())
    assert_frame_equal(small_long(wide.astype({"ill_t": "Float64"})), small_long())


@pytest.mark.parametrize(
    ("column", "values", "message"),
    [
        (
            "ill_s",
            [2, 1, 2, 1, 2, 1],
            r"'ill_s' must hold 0 or 1, but holds 2 for 3 subjects \(ids p30, p17, p22\).*subtract "
            r"1",
        ),
        ("ill_s", [1, None, 1, 0, 1, 0], "'ill_s'.*missing values.*p04"),
        ("ill_s", ["yes", "no"] * 3, "'ill_s' must hold numbers"),
        ("id", ["p30", "p04", "p30", "p09", "p22", "p11"], "'id' repeats 1 subject.*p30"),
        ("id", ["a", None, "b", "c", "d", "e"], "'id' must hold an id"),
        ("ill_t", [2, 3, -1, 9, 4, 5], "'ill_t'.*-1.*p17"),
        ("death_t", [6, 3, np.inf, 9, 7, 5], "'death_t'.*inf.*p17"),
        ("ill_t", [2, 3, 1, 9, np.nan, 5], "'ill_t' must hold a time wherever 'ill_s' is 1.*p22"),
        ("death_t", [6, 3, 0.5, 9, 7, 5], "no end for 1 subject.*p17"),
    ],
)
def test_bad_values_name_the_column_and_subjects(column, values, message):
    with pytest.raises(ms.MstateError, match=message):
        small_long(small_wide().assign(**{column: values}))


def test_bad_arguments():
    wide = small_wide()
    with pytest.raises(ms.MstateError, match="Did you mean 'ill_t'"):
        ms.msprep([None, "il_t", "death_t"], STATUS, wide, ILLNESS_DEATH)
    with pytest.raises(ms.MstateError, match="each of the 3 states"):
        ms.msprep(TIME[1:], STATUS, wide, ILLNESS_DEATH)
    with pytest.raises(ms.MstateError, match="needs a column for state 'illness'"):
        ms.msprep([None, None, "death_t"], STATUS, wide, ILLNESS_DEATH)
    with pytest.raises(ms.MstateError, match="cycle.*from_stays"):
        ms.msprep(TIME, STATUS, wide, ms.datasets.load("prothr").tmat)
    with pytest.raises(ms.MstateError, match="their own 'time'"):
        small_long(wide.assign(time=1), keep="time")
    with pytest.raises(ms.MstateError, match="Did you mean 'state'"):
        small_long(start={"states": 1})


def test_matrices_and_dicts_in_place_of_columns():
    wide = small_wide()
    time, status = (np.column_stack([np.full(6, np.nan), wide[c[1:]]]) for c in (TIME, STATUS))
    assert_frame_equal(
        ms.msprep(time, status, trans=ILLNESS_DEATH, id=wide["id"], keep=wide[["x"]]), small_long()
    )
    by_name = [dict(zip(["illness", "death"], c[1:], strict=True)) for c in (TIME, STATUS)]
    assert_frame_equal(ms.msprep(*by_name, wide, ILLNESS_DEATH, id="id", keep=["x"]), small_long())


def test_starting_states_and_times():
    wide = small_wide().assign(
        state=["illness", "healthy"] + ["healthy"] * 4, entry=[3, 1, 0, 0, 0, 0]
    )
    long = small_long(wide, start={"state": "state", "time": "entry"})
    close(long[long["id"] == "p30"].iloc[:, 1:8], [[2, 3, 3, 3, 6, 3, 1]])
    close(long.loc[long["id"] == "p04", "Tstart"], [1, 1])
    assert_frame_equal(small_long(start={"state": [2, 1, 1, 1, 1, 1], "time": wide["entry"]}), long)
    with pytest.warns(ms.MstateWarning, match="p30.*absorbing"):
        assert len(small_long(start={"state": [3, 1, 1, 1, 1, 1]})) == 12


@pytest.mark.parametrize("death", [2, 2 * (1 + 1e-14), 2 * (1 - 1e-14)])
def test_two_moves_at_one_time(death):
    wide = small_wide().assign(death_t=[death, 3, 8, 9, 7, 5])
    with pytest.warns(ms.MstateWarning, match="length zero for 1 subject.*p30.*tie_shift"):
        long = small_long(wide)
    close(long[long["id"] == "p30"].iloc[:, 4:8], [[0, 2, 2, 1], [0, 2, 2, 0], [2, 2, 0, 1]])
    with pytest.warns(ms.MstateWarning, match="1 row of length zero, 1 of them events"):
        fit = ms.coxph("Surv(Tstart, Tstop, status) ~ x + strata(trans)", long)
    assert "Left out: 1 row of length zero, 1 of them events" in repr(fit)
    shifted = small_long(wide, tie_shift=0.1)
    close(shifted[shifted["id"] == "p30"].iloc[:, 4:6], [[0, 1.9], [0, 1.9], [1.9, 2]])
    assert ms.coxph("Surv(Tstart, Tstop, status) ~ x + strata(trans)", shifted).n_events == 7
    with pytest.raises(ms.MstateError, match="smaller shift"):
        small_long(wide, tie_shift=2.5)


def test_doubtful_histories_are_named():
    with pytest.warns(ms.MstateWarning, match="event is left out for 1 subject.*p30"):
        small_long(small_wide().assign(ill_t=[7, 3, 1, 9, 4, 5]))
    with pytest.warns(ms.MstateWarning, match="p11.*stays at risk of both"):
        small_long(small_wide().assign(ill_t=[2, 3, 1, 9, 4, 3]))
    with pytest.warns(ms.MstateWarning, match="competing events share a time.*id 1"):
        long = ms.msprep([[0, 2, 2]], [[0, 1, 1]], trans=ms.trans_comprisk(2))
    assert long["status"].tolist() == [1, 0]


def test_dates_with_an_origin_and_a_unit():
    wide = small_wide().assign(zero=pd.date_range("2020-01-01", periods=6, freq="37D"))
    for name in TIME[1:]:
        wide[name] = wide["zero"] + pd.to_timedelta(7 * wide[name], unit="D")
    assert_frame_equal(small_long(wide, origin="zero", unit="weeks"), small_long())
    as_text = wide.astype(dict.fromkeys(["zero", *TIME[1:]], str))
    close(small_long(as_text, origin="zero")["Tstop"], 7 * small_long()["Tstop"])
    with pytest.raises(ms.MstateError, match="holds dates.*origin="):
        small_long(wide)
    with pytest.raises(ms.MstateError, match="'ill_t' must hold dates.*03/04/2020"):
        small_long(wide.assign(ill_t="03/04/2020"), origin="zero")
    with pytest.raises(ms.MstateError, match="unit= converts"):
        small_long(unit="years")
