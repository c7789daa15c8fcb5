"""Stays of length zero, and tie_shift."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mstate_py as ms
from tests.support import ILLNESS_DEATH, close, table

ALIVE_DEAD = ms.trans_comprisk(1, ["alive", "dead"])


def dead_by(long, time, s=0):
    """What each estimator makes of the last state."""
    dead = long.tmat.states[-1]
    curve = ms.survfit("~ 1", long).summary(time)
    fit = ms.mscox("1", long, ties="breslow")
    predicted = fit.predict({"x": 1}, time, s=s, to=dead).to_frame()
    return [*curve.loc[curve["state"] == dead, "probability"], *predicted["probability"]]


@pytest.mark.parametrize("shift", [0.001, 0.5, 1, 5, 20])
@pytest.mark.parametrize(
    ("rows", "share"),
    [
        ("0,1 / 5,1 / 6,0 / 7,0", 1 / 4),
        ("0,1 / 0,0 / 5,1 / 6,0 / 7,0", 1 / 5),
        ("0,1 / 0.1,0 / 5,1 / 6,0 / 7,0", 1 / 5),
    ],
)
def test_everyone_is_at_risk_of_an_event_on_day_zero(rows, share, shift):
    long = ms.msprep([None, "t"], [None, "d"], table(f"t,d / {rows}"), ALIVE_DEAD, tie_shift=shift)
    assert (long["Tstart"] == 0).all()
    close(dead_by(long, 4), [share, share])


def test_an_event_on_late_entry_does_not_move_the_entry():
    wide = table("t,d / 18,1 / 25,1 / 26,0 / 27,0")
    long = ms.msprep([None, "t"], [None, "d"], wide, ALIVE_DEAD, {"time": 18}, tie_shift=0.5)
    close(long[["Tstart", "Tstop"]][:1], [[18, 18.5]])
    close(dead_by(long, 19, s=18), [0.25, 0.25])


def test_chains_in_any_row_order_and_a_short_stay_after_them():
    stays = table(
        "id,start,stop,from,to / 1,0,0,2,3 / 1,0,0,1,2 / 2,0,0,1,2 / 2,0,0.2,2,3 / 3,0,4,1,0"
    )
    long = ms.from_stays(stays, ILLNESS_DEATH, tie_shift=0.5)
    expected = [[0, 0.05], [0.05, 0.1], [0, 0.05], [0.05, 0.2], [0, 4]]
    close(ms.to_stays(long)[["Tstart", "Tstop"]], expected)


def test_an_empty_row_within_a_longer_stay_moves_nothing():
    stays = table("id,start,stop,to / 1,0,0,0 / 1,0,5,2 / 1,5,5,0 / 1,5,9,3")
    long = ms.from_stays(stays, ILLNESS_DEATH, tie_shift=0.5)
    close(ms.to_stays(long)[["Tstart", "Tstop"]], [[0, 5], [5, 9]])


def test_a_move_back_past_another_subjects_time_is_named():
    stays = table("id,start,stop,to / 1,0,5,2 / 1,5,5,3 / 2,0,4.8,0")
    with pytest.warns(ms.MstateWarning, match="id 1.*past other times"):
        ms.from_stays(stays, ILLNESS_DEATH, tie_shift=0.5)


def test_a_shift_may_be_a_duration():
    wide = table("t,d / 0,1 / 14,1").assign(t=lambda rows: pd.to_timedelta(rows["t"], unit="D"))
    options = {"unit": "weeks", "tie_shift": pd.Timedelta(days=3.5)}
    close(ms.msprep([None, "t"], [None, "d"], wide, ALIVE_DEAD, **options)["Tstop"], [0.5, 2])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=1, max_size=12))
def test_without_censoring_the_estimate_is_the_plain_proportion(pairs):
    ill, dead = np.array([*pairs, (9, 5)]).T
    time = np.column_stack([ill * 0, np.minimum(ill, dead), dead])
    status = np.column_stack([ill * 0, ill <= dead, dead >= 0])
    long = ms.msprep(time, status, trans=ILLNESS_DEATH, tie_shift=0.25)
    assert (long["time"] > 0).all()
    assert ms.check(long).empty
    for t in (0.5, 1, 2, 3):
        close(ms.survfit("~ 1", long).summary(t)["probability"].iloc[-1], np.mean(dead <= t))
