import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mstate_py as ms
from tests.support import at_times, close, mgus, reference, table


def test_incidence_equals_rs():
    expected = reference("aidssi/cuminc")
    ours = ms.cuminc("time", "status", ms.datasets.load("aidssi")).table
    assert (ours.columns.tolist(), len(ours)) == (expected.columns.tolist(), 216)
    close(at_times(ours, expected["time"]), expected)


def test_labels_groups_and_missing_values():
    aidssi = ms.datasets.load("aidssi")
    by_label = ms.cuminc("time", "cause", aidssi, "ccr5", cencode="event-free")
    assert by_label.table.columns.tolist() == [
        "group",
        "time",
        "Surv",
        "CI.AIDS",
        "CI.SI",
        "seSurv",
        "seCI.AIDS",
        "seCI.SI",
    ]
    assert "Left out: 5 rows with missing values" in repr(by_label)
    mutant = aidssi[aidssi["ccr5"] == "WM"]
    close(
        by_label.table.query("group == 'WM'").iloc[:, 1:],
        ms.cuminc(mutant["time"], mutant["status"].to_numpy()).table,
    )
    with pytest.raises(ms.MstateError, match="never holds the censoring code 0.*'event-free'"):
        ms.cuminc("time", "cause", aidssi)
    extra = ms.cuminc([1, 2, 3, 4], [1, None, 0, 1], na_status="extra").table
    close(extra[["CI.1", "CI.unknown"]].iloc[-1], [0.75, 0.25])


def test_censoring_is_the_stated_code():
    data = table("time,cause / 2,1 / 3,2 / 5,1 / 8,2")
    close(ms.cuminc("time", "cause", data).summary(8)["probability"], [0, 0.5, 0.5])
    close(ms.cuminc("time", "cause", data, cencode=2).summary(8)["probability"], [3 / 8, 5 / 8])


def test_ties_are_exact_and_time_zero_counts():
    fit = ms.cuminc("time", "cause", table("time,cause / 0,1 / 2,1 / 2,2 / 2,0 / 5,2 / 6,1 / 9,0"))
    close(
        fit.table[["time", "CI.1", "CI.2"]],
        [[0, 1 / 7, 0], [2, 2 / 7, 1 / 7], [5, 2 / 7, 1 / 3], [6, 10 / 21, 1 / 3]],
    )
    close(fit.summary([0, 1.9, 5.5]).query("state == '1'")["probability"], [1 / 7, 1 / 7, 2 / 7])


def test_the_lectures_life_table():
    counts = {1: [2, 4, 0, 3, 6], 2: [8, 7, 3, 2, 5], 0: [0, 0, 0, 4, 446]}
    rows = pd.DataFrame(
        [(t, cause, n) for cause, ns in counts.items() for t, n in enumerate(ns, 1)],
        columns=["t", "cause", "n"],
    )
    expected = [
        [0.9796, 0.9571, 0.9510, 0.9408, 0.9182],
        [0.0041, 0.0123, 0.0123, 0.0184, 0.0308],
        [0.0163, 0.0306, 0.0367, 0.0408, 0.0511],
    ]
    for fit in (
        ms.cuminc("t", "cause", rows, weights="n"),
        ms.cuminc("t", "cause", rows.loc[rows.index.repeat(rows["n"])]),
    ):
        # The lecture adds up rounded terms, so its fourth decimal can be one off.
        close(fit.table[["Surv", "CI.1", "CI.2"]].T, expected, atol=1e-4)


@given(st.integers(0, 2**32))
def test_late_entry_and_weights_equal_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    entry, w, cause = rng.integers(0, 3, 50), rng.uniform(0.5, 2, 50), rng.integers(0, 3, 50)
    time, free, expected = entry + rng.integers(1, 7, 50), 1.0, np.zeros(2)
    for t in range(1, 6):
        jumps = (
            np.array([w[(time == t) & (cause == k)].sum() for k in (1, 2)])
            / w[(entry < t) & (t <= time)].sum()
        )
        expected, free = expected + free * jumps, free * (1 - jumps.sum())
    close(ms.cuminc(time, cause, entry=entry, weights=w).summary(5)["probability"][1:], expected)


def test_the_naive_curves_are_one_minus_kaplan_meier():
    aidssi = ms.datasets.load("aidssi")
    fit, km = ms.cuminc("time", "status", aidssi), ms.survfit("Surv(time, status == 2) ~ 1", aidssi)
    close(fit.naive.query("state == '2'")["probability"][1:], 1 - km.to_frame()["probability"])
    ax = fit.plot(naive=True, ord=[2])
    close(ax.lines[1].get_ydata()[1:], 1 - km.to_frame()["probability"])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "cause 2",
        "1 − Kaplan-Meier",
    ]
    close(fit.plot(type="stacked").lines[1].get_ydata()[-1], 1)


def test_grays_test_equals_rs():
    aidssi = ms.datasets.load("aidssi")
    close(
        ms.gray_test("time", "status", aidssi, group="ccr5").to_frame(),
        reference("aidssi/gray_test")[["row", "stat", "df", "pv"]],
    )
    test = ms.gray_test("time", "status", aidssi, group="ccr5", strata=aidssi["patnr"] % 2, rho=1)
    close(
        test.to_frame(),
        reference("aidssi/gray_test_rho1_strata_odd_patnr")[["row", "stat", "df", "pv"]],
    )


def test_grays_test_with_many_ties_and_three_groups_equals_rs():
    data = mgus()
    test = ms.gray_test(
        np.ceil(data["etime"] / 12), "cause", data, group=data["id"] % 3, strata="sex", rho=0.5
    )
    close(test.table[["statistic", "df"]], [[2.8095079319, 2], [0.3049987312, 2]])


def test_grays_test_with_a_negative_rho_equals_rs_or_says_why_it_cannot():
    test = ms.gray_test(range(1, 7), [1] * 6, group=list("aaabbb"), rho=-1)
    close(test["statistic"], [4.960838897])
    with pytest.raises(ms.MstateError, match="rho=-1 an event gets an infinite weight"):
        ms.gray_test(range(1, 14), [1] * 13, group=list("aaaaaaabcbcbc"), rho=-1)


def test_a_stratum_without_events_adds_nothing_to_a_rank_test():
    data = mgus()
    data["layer"] = (data["cause"] == 0) & (data["id"] % 2 == 0)
    rest, formula = data[~data["layer"]], "Surv(etime, cause > 0) ~ sex"
    close(
        ms.gray_test("etime", "cause", data, "sex", "layer").table,
        ms.gray_test("etime", "cause", rest, "sex").table,
    )
    close(
        ms.logrank_test(formula + " + strata(layer)", data).statistic,
        ms.logrank_test(formula, rest).statistic,
    )


def test_pepe_mori_without_censoring_compares_restricted_means():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"t": rng.exponential(size=80), "cause": rng.integers(1, 3, 80), "g": [0, 1] * 40}
    )
    lost = (
        (data.groupby("g")["t"].max().min() - data["t"]).clip(0) * (data["cause"] == 1)
    ).groupby(data["g"])
    expected = np.diff(lost.mean())[0] ** 2 / (lost.var(ddof=0) / 40).sum()
    close(
        ms.pepe_mori_test("t", "cause", data, "g").table.loc[1, ["statistic", "df"]], [expected, 1]
    )


def test_pepe_mori_weighs_by_censoring():
    data = table("t,cause,g / 1,1,a / 2,0,a / 4,2,a / 3,1,b / 5,2,b")
    # F differs by 1/3 on (1, 3) and by -1/6 on (3, 4); the weight falls from 1 to 5/7 at time 2.
    area = 1 / 3 + 5 / 7 * (1 / 3 - 1 / 6)
    variance = (1 + 10 / 7) ** 2 * 2 / 27 + (5 / 7) ** 2 / 8
    close(ms.pepe_mori_test("t", "cause", data, "g")["statistic"][1], area**2 / variance)
    with pytest.raises(ms.MstateError, match="two groups, not 3"):
        ms.pepe_mori_test("t", "cause", data, list("abcab"))


def test_a_status_without_the_code_for_censoring_is_not_passed_over():
    data = pd.DataFrame({"t": [1, 2, 3, 4, 5], "k": [2, 1, 2, 3, 1], "x": [0, 1, 1, 0, 0]})
    with pytest.warns(ms.MstateWarning, match="level 2 is taken for censoring"):
        by_level = ms.cuminc("Surv(t, factor(k, levels=c(2, 1, 3))) ~ 1", data)
    assert by_level.table.equals(ms.cuminc("t", "k", data, cencode=2).table)
    for fit in (lambda: ms.cuminc("t", "k", data), lambda: ms.crr("Surv(t, k) ~ x", data)):
        with pytest.warns(ms.MstateWarning, match="so nobody is censored"):
            fit()


def test_a_curve_that_ends_before_others_enter_says_so():
    curves = ms.cuminc([2, 9, 8], [2, 1, 0], entry=[1, 5, 5])
    assert "had an event by 2" in repr(curves)
    with pytest.warns(ms.MstateWarning, match="enter later play no part"):
        curves.summary(8)


def test_a_response_on_long_data_counts_stays_twice_and_says_so():
    long = ms.datasets.load("prothr").query("Tstop > Tstart").drop(columns="trans")
    with pytest.warns(ms.MstateWarning, match="each stay several times"):
        ms.survfit("Surv(Tstop - Tstart, status) ~ 1", long)
