import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
from tests.support import ILLNESS_DEATH, close, mgus, small_long, table

PEOPLE = table("id,g,t,s / 1,a,10,1 / 2,b,8,0")
VISITS = table("id,t,v / 1,-1,1 / 1,3,2 / 1,3,5 / 1,6, / 2,0,4 / 2,8,5 / 2,9,6")


def spans():
    return ms.tmerge(PEOPLE[["id", "g"]], PEOPLE, "id", death="event(t, s)")


def test_every_operation_equals_rs():
    operations = {"a": "tdc(t, v)", "b": "cumtdc(t)", "c": "event(t)", "d": "cumevent(t)"}
    operations |= {"e": "cumtdc(t, v)", "f": "tdc(t)", "h": "event(t, v)", "i": "cumevent(t, v)"}
    with pytest.warns(ms.MstateWarning, match="outside the follow-up of 2 subjects"):
        rows = ms.tmerge(spans(), VISITS, "id", **operations)
    assert rows["g"].tolist() == list("aaab")
    expected = [
        [1, 0, 3, 0, 1, 1, 1, 3, 1, 1, 5, 8],
        [1, 3, 6, 0, 5, 3, 1, 4, 8, 1, 0, 0],
        [1, 6, 10, 1, 5, 4, 0, 0, 8, 1, 0, 0],
        [2, 0, 8, 0, 4, 1, 1, 2, 4, 1, 5, 9],
    ]
    close(rows.drop(columns="g"), expected)


def test_delay_and_initial_values():
    rows = ms.tmerge(spans(), VISITS, "id", a="tdc(t, v)", options={"delay": 1})
    close(rows.drop(columns="g"), [[1, 0, 4, 0, 1], [1, 4, 10, 1, 5], [2, 0, 8, 0, 4]])
    later = table("id,t,v,label / 1,4,7,x")
    rows = ms.tmerge(
        spans(),
        later,
        "id",
        a="tdc(t, v)",
        b="tdc(t, v, -1)",
        c="cumtdc(t, v, init=1)",
        g="tdc(t, label)",
    )
    close(rows[["a", "b", "c"]], [[np.nan, -1, 1], [7, 7, 8], [np.nan, -1, 1]])
    assert rows["g"].tolist() == ["a", "x", "b"]
    close(
        ms.tmerge(spans(), VISITS[3:4], "id", a="tdc(t, v, 9)", options={"na.rm": False})["a"],
        [9, np.nan, 9],
    )


def test_categorical_values_keep_their_levels():
    later = pd.DataFrame({"id": [1], "t": [4], "kind": pd.Categorical(["b"], ["none", "b", "a"])})
    rows = ms.tmerge(spans(), later, "id", what="event(t, kind)", since="tdc(t, kind, 'a')")
    assert (rows["what"].tolist(), rows["since"].tolist()) == (
        ["b", "none", "none"],
        ["a", "b", "a"],
    )
    assert rows["what"].cat.categories.tolist() == ["none", "b", "a"]


def test_a_first_call_with_its_own_span_and_names():
    options = {"idname": "who", "tstartname": "a", "tstopname": "b"}
    rows = ms.tmerge(
        PEOPLE[["id"]], PEOPLE, "id", tstart=2, tstop="t + 1", options=options, e="event(t, s)"
    )
    assert rows.columns.tolist() == ["who", "a", "b", "e"]
    close(rows, [[1, 2, 10, 1], [1, 10, 11, 0], [2, 2, 8, 0], [2, 8, 9, 0]])


def test_long_data_take_a_time_varying_covariate():
    long = ms.tmerge(small_long(), table("id,t / p30,1 / p30,4"), "id", doses="cumtdc(t)")
    assert long.tmat == ILLNESS_DEATH
    assert ms.check(long).empty
    expected = [
        [1, 0, 1, 0, 0],
        [2, 0, 1, 0, 0],
        [1, 1, 2, 1, 1],
        [2, 1, 2, 0, 1],
        [3, 2, 4, 0, 1],
        [3, 4, 6, 1, 2],
    ]
    close(long.query("id == 'p30'")[["trans", "Tstart", "Tstop", "status", "doses"]], expected)


def test_tmerge_never_guesses():
    foreign = pd.DataFrame(spans().to_dict())
    with pytest.raises(ms.MstateError, match="which columns mark events"):
        ms.tmerge(foreign, VISITS, "id", a="tdc(t)")
    assert (
        ms.tmerge(foreign, VISITS, "id", a="tdc(t)", options={"events": "death"})["death"].sum()
        == 1
    )
    with pytest.warns(ms.MstateWarning, match=r"no rows for 1 subject \(id 7\)"):
        ms.tmerge(spans(), table("id,t / 7,1"), "id", a="tdc(t)")
    for call, message in [
        (lambda: ms.tmerge(PEOPLE, VISITS, "id", a="tdc(t)"), "needs tstop="),
        (lambda: ms.tmerge(VISITS, PEOPLE, "id", a="event(t)"), "repeats 2 subjects"),
        (
            lambda: ms.tmerge(PEOPLE, PEOPLE, "id", tstop="t - 9"),
            r"does not for 1 subject \(id 2\)",
        ),
        (lambda: ms.tmerge(spans(), VISITS, "id", a="tcd(t)"), "calling one of"),
        (lambda: ms.tmerge(spans(), VISITS, "id", options={"dealy": 1}), "Did you mean 'delay'"),
    ]:
        with pytest.raises(ms.MstateError, match=message):
            call()


def test_survsplit_equals_rs():
    rows = ms.survsplit(
        "Surv(t, s) ~ .", table("t,s,x / 10,1,1 / 3,1,2 / 5,1,3"), [3, 6], episode="e", id="id"
    )
    expected = [
        [3, 0, 1, 1, 0, 1],
        [6, 0, 1, 1, 3, 2],
        [10, 1, 1, 1, 6, 3],
        [3, 1, 2, 2, 0, 1],
        [3, 0, 3, 3, 0, 1],
        [5, 1, 3, 3, 3, 2],
    ]
    close(rows[["t", "s", "x", "id", "tstart", "e"]], expected)


def test_an_effect_that_changes_with_time():
    data = mgus()
    rows = ms.survsplit(
        "Surv(etime, cause == 2) ~ age", data, cut=60, episode="period", added="extra"
    )
    assert rows["extra"].sum() == (data["etime"] > 60).sum()
    fit = ms.coxph("Surv(tstart, etime, event) ~ age:strata(period)", rows)
    early = ms.coxph("Surv(pmin(etime, 60), cause == 2 & etime <= 60) ~ age", data)
    late = ms.coxph("Surv(etime, cause == 2) ~ age", data, subset="etime > 60")
    close(fit.coef, [early.coef["age"], late.coef["age"]])


def test_survsplit_keeps_states_and_missing_rows():
    data = mgus().head(3).astype({"etime": float})
    data.loc[0, "etime"] = np.nan
    rows = ms.survsplit("Surv(etime, event) ~ id", data, cut=10)
    assert rows["event"].tolist() == ["death", "censor", "death", "censor", "death"]
    with pytest.raises(ms.MstateError, match="rows would take"):
        ms.survsplit("Surv(etime, event) ~ .", mgus(), cut=np.linspace(0, 400, 200_000))
