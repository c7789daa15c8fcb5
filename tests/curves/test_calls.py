"""Ways of calling the estimators, and time in which nobody is observed."""

import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
from tests.support import close, mgus, table

LATE = table("a,b,e / 18,22,1 / 18,30,0 / 20,28,1 / 25,40,1")


def test_a_mean_past_one_groups_follow_up_warns():
    data = table("t,e,g / 1,1,a / 2,0,a / 50,1,b / 100,0,b")
    for fit in (ms.survfit("Surv(t, e) ~ g", data), ms.cuminc("t", "e", data, "g")):
        with pytest.warns(ms.MstateWarning, match="ends at 2 for g = a.*forward to 90"):
            fit.rmean(90)
    # Once everyone has had the event, nothing is left to observe.
    close(ms.survfit("Surv(t, t < 99) ~ g", data).rmean(90)["time_in_state"], [1.5, 70])


def test_a_mean_before_anyone_has_entered_warns():
    with pytest.warns(ms.MstateWarning, match="Nobody is at risk from 0 to 18"):
        close(ms.survfit("Surv(a, b, e) ~ 1", LATE).rmean(30)["time_in_state"], [26 + 8 / 9])
    close(ms.survfit("Surv(a, b, e) ~ 1", LATE, start_time=18).rmean(30)["time_in_state"], [80 / 9])
    with pytest.warns(ms.MstateWarning, match="from 18 to 20 for group = y"):
        ms.cuminc("b", "e", LATE, list("xxyy"), entry="a").rmean(25)


def test_estimates_across_a_gap_warn():
    fit = ms.survfit("Surv(a, b, e) ~ 1", table("a,b,e / 0,1,1 / 0,2,0 / 0,2,0 / 5,7,1 / 5,8,0"))
    close(fit.summary(2)["at_risk"], [2])
    for ask in (lambda: fit.rmean(7), lambda: fit.summary(7), fit.median):
        with pytest.warns(ms.MstateWarning, match="Nobody is at risk from 2 to 5"):
            ask()
    assert "Nobody is at risk from 2 to 5" in repr(fit)


def test_numbers_at_risk_around_the_start():
    times = [10, 18, 19, 21, 26]
    close(ms.survfit("Surv(a, b, e) ~ 1", LATE).summary(times)["at_risk"], [0, 0, 2, 3, 3])
    close(ms.cuminc("b", "e", LATE, entry="a").summary(times)["at_risk"][:5], [0, 2, 2, 3, 3])
    split = table("a,b,e / 0,3,0 / 3,5,1 / 0,6,1")
    close(ms.survfit("Surv(a, b, e) ~ 1", split, start_time=3).summary([1, 3])["at_risk"], [0, 2])


def test_a_group_that_changes_over_time_equals_rs():
    data = table(
        "id,a,b,g,e / 1,0,2,0,ill / 1,2,6,1,dead / 2,0,4,0,dead / 3,0,1,0,c / 3,1,5,1,ill / "
        "3,5,9,0,c / 4,0,7,0,c / 5,0,3,0,c / 5,3,8,1,c / 6,0,2.5,0,ill / 6,2.5,6.5,0,dead / "
        "7,0,2.2,0,ill / 7,2.2,8.5,1,c"
    ).astype({"e": pd.CategoricalDtype(["c", "ill", "dead"])})
    fit = ms.survfit("Surv(a, b, e) ~ g", data, id="id")
    close(fit.summary(7)["probability"], [0.25, 0.25, 0.5, 0.5, 0.25, 0.25])
    close(fit.summary(7)["se"], [0.2041241452, 0.1767766953, 0.25, 0.3535533906, 0.25, 0.25])
    close(fit.transitions, [[0, 4, 1, 2], [0, 0, 2, 2], [0, 0, 0, 0]])


def test_quantiles_at_zero_and_one_equal_rs():
    def quantiles(status):
        fit = ms.survfit("Surv(t, e) ~ 1", {"t": range(1, 7), "e": status})
        return fit.quantile([0, 1])[["time", "lower", "upper"]]

    close(quantiles([1, 1, 0, 1, 1, 0]), [[0, 0, np.nan], [np.nan] * 3])
    close(quantiles([0, 1, 1, 1, 1, 1]), [[0, 0, 0], [6, np.nan, np.nan]])
    close(quantiles([0] * 6), np.full((2, 3), np.nan))


def test_quantiles_of_an_incidence():
    data, columns = mgus(), ["prob", "time", "lower", "upper"]
    alone = ms.cuminc("futime", "death", data, conf_type="plain").quantile()
    close(
        alone[columns],
        ms.survfit("Surv(futime, death) ~ 1", data, conf_type="plain").quantile()[columns],
    )
    fit = ms.cuminc([1, 2, 3, 4, 5], [1, 2, 1, 2, 2])
    close(fit.quantile([0.3, 0.5])["time"], [3, np.nan, 4, 5])
    close(fit.median(state=2)["time"], [5])
    close(
        ms.survfit("Surv(etime, event) ~ 1", data).quantile(0.1, state="pcm")[columns],
        ms.cuminc("etime", "cause", data).quantile(0.1, state=1)[columns],
    )


def test_incidence_by_two_columns_or_a_formula():
    data = mgus().head(200).assign(old=lambda d: d["age"] > 70)
    expected = ms.survfit("Surv(etime, event) ~ sex + old", data)
    for fit in (
        ms.cuminc("etime", "cause", data, ["sex", "old"]),
        ms.cuminc(data["etime"], data["cause"], group=data[["sex", "old"]][::-1]),
        ms.cuminc("Surv(etime, cause) ~ sex + old", data),
        ms.cuminc("Surv(etime, event) ~ sex + old", data=data),
    ):
        assert (fit.groups, fit.by) == (expected.groups, ("sex", "old"))
        close(*(each.to_frame()[["probability", "se"]] for each in (fit, expected)))
    close(
        ms.gray_test("Surv(etime, cause) ~ sex + strata(old)", data).table,
        ms.gray_test("etime", "cause", data, "sex", "old").table,
    )
    with pytest.raises(ms.MstateError, match="group belongs in the formula"):
        ms.cuminc("Surv(etime, cause) ~ 1", data, group="sex")
    with pytest.warns(ms.MstateWarning, match="two causes with nobody censored"):
        ms.cuminc("Surv(futime, death + 1) ~ 1", data)


def test_printouts_name_the_groups_and_show_the_incidence():
    data = table("t,cause,sex / 2,1,0 / 3,2,0 / 5,1,0 / 8,0,0 / 4,1,1 / 9,2,1")
    lines = [line.split() for line in repr(ms.cuminc("t", "cause", data, "sex")).splitlines()]
    assert ["sex", "=", "0", "6", "1", "0.5000", "0.2500", "0.2500", "0.2165"] in lines
    fit = ms.survfit("Surv(t, cause > 0) ~ factor(sex)", data)
    assert (fit.groups, fit.labels) == (("0", "1"), ("sex = 0", "sex = 1"))
    assert "sex = 1" in repr(fit)
    assert "sex = 1" in repr(ms.logrank_test("Surv(t, cause > 0) ~ sex", data))


def test_values_are_matched_by_index_only_if_they_have_one():
    data = mgus().head(60).sample(frac=1, random_state=0)
    time, cause, sex = data["etime"], data["cause"], data["sex"]
    expected = ms.cuminc("etime", "cause", data, "sex").table
    for given in [(time, cause[::-1]), (time.to_numpy(), cause), (time, cause.tolist())]:
        pd.testing.assert_frame_equal(ms.cuminc(*given, group=sex.sort_index()).table, expected)
    pd.testing.assert_frame_equal(
        ms.crprep(time, cause[::-1], id=data["id"][::-1], keep=data[["age"]][::-1]),
        ms.crprep("etime", "cause", data, id="id", keep="age"),
    )


def test_tests_refuse_too_many_groups_at_once():
    data = pd.DataFrame({"t": 1.0, "e": 1, "g": range(30_000)})
    for test in (ms.logrank_test, ms.gray_test, ms.pepe_mori_test):
        with pytest.raises(ms.MstateError, match="30,000 groups"):
            test("Surv(t, e) ~ g", data)
    with pytest.raises(ms.MstateError, match="2,000 groups takes too long"):
        ms.gray_test("Surv(g, e) ~ g", data.head(2000))
