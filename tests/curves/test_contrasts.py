"""Differences and ratios between groups, and the events under a plot."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mstate_py as ms
from tests.support import random_long

MGUS, AIDS = ms.datasets.load("mgus2"), ms.datasets.load("aidssi")
KM = ms.survfit("Surv(futime, death) ~ sex", MGUS)
INCIDENCE = ms.cuminc("time", "status", AIDS, "ccr5")


def test_restricted_means_agree_with_rs_by_hand():
    (women, men), errors = (84.65860075, 76.02090338), np.array([1.695162784, 1.628072091])
    table = KM.contrast(120, "time_in_state")
    on_log = np.hypot(*errors / [women, men])
    assert_allclose(table["estimate"], [men - women, men / women])
    assert_allclose(table["se"], [np.hypot(*errors), men / women * on_log])
    assert_allclose(table["lower"].iloc[1], men / women * np.exp(-1.959964 * on_log))
    assert_allclose(table["p"].iloc[0], 0.000238, rtol=0.01)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.sampled_from([1, 2]))
def test_independent_groups_add_their_variances(seed, stype):
    rng = np.random.default_rng(seed)
    data = {"t": rng.integers(1, 12, 90), "d": rng.random(90) < 0.7, "g": np.arange(90) % 3}
    fit = ms.survfit(
        "Surv(t, d) ~ g", data, weights=rng.integers(1, 4, 90), robust=True, stype=stype
    )
    own, table = fit.summary(5), fit.contrast(5, to="event", reference=1)
    assert table["group"].tolist() == ["0 vs 1", "2 vs 1"] * 2
    risk, se = 1 - own["probability"].to_numpy(), own["se"].to_numpy()
    assert_allclose(table["estimate"], [*risk[::2] - risk[1], *risk[::2] / risk[1]], atol=1e-12)
    assert_allclose(table["se"][:2], np.hypot(se[::2], se[1]))


@pytest.mark.parametrize("measure", ["probability", "time_in_state"])
def test_errors_are_the_derivatives_by_clusters_that_span_groups(measure):
    long = random_long(np.random.default_rng(1), n=60, late=True, horizon=60)
    long = long.assign(arm=long["id"] % 2, centre=long["id"] % 5)

    def contrast(change):
        weights = 0.7 * (1 + change[long["centre"]])
        fit = ms.survfit("~ arm", long, weights=weights, cluster="centre")
        return fit.contrast([8, 12], measure, to={"two": [1, 3]})

    table = contrast(np.zeros(5))
    slopes = [(contrast(1e-7 * each)["estimate"] - table["estimate"]) / 1e-7 for each in np.eye(5)]
    assert (table["se"] > 0).all()
    assert_allclose(table["se"], np.linalg.norm(slopes, axis=0), rtol=1e-4)


def test_errors_agree_with_a_bootstrap_of_pairs():
    rng, n, tau = np.random.default_rng(2), 400, 0.8
    event = rng.exponential(1, (n, 2)) / rng.gamma(2, 0.5, (n, 1))
    censoring, cause = rng.uniform(0.3, 3, (n, 2)), rng.integers(1, 3, (n, 2))
    time, status = np.minimum(event, censoring), cause * (event < censoring)
    fit = ms.cuminc(time.ravel(), status.ravel(), group=[0, 1] * n, cluster=np.arange(2 * n) // 2)
    copies, arms = rng.multinomial(n, np.full(n, 1 / n), 2000), []
    for t, s in zip(time.T, status.T, strict=True):
        order = np.argsort(t)
        t, s, w = t[order], s[order], copies[:, order]
        jump = w / np.maximum(w[:, ::-1].cumsum(axis=1)[:, ::-1], 1) * (s > 0) * (t <= tau)
        before = np.pad(np.cumprod(1 - jump, axis=1), ((0, 0), (1, 0)), constant_values=1)[:, :-1]
        gained = before * jump * (s == 1)
        arms.append({"probability": gained.sum(axis=1), "time_in_state": gained @ (tau - t)})
    for measure, first in arms[0].items():
        spread = [np.std(arms[1][measure] - first), np.std(np.log(arms[1][measure] / first))]
        table = fit.contrast(tau, measure, to=1)
        assert_allclose(table["se"] / [1, table["estimate"].iloc[1]], spread, rtol=0.05)


def test_subjects_in_both_groups_cancel_exactly():
    twice = pd.concat([AIDS.assign(arm="a"), AIDS.assign(arm="b")], ignore_index=True)
    table = ms.cuminc("time", "status", twice, "arm", cluster="patnr").contrast([5, 10], band=True)
    assert table["estimate"].tolist() == [0] * 6 + [1] * 6
    assert (table["se"] == 0).all()
    assert table["p"].isna().all()


def test_a_subject_who_changes_group_is_one_unit():
    rng = np.random.default_rng(3)
    switch, ended = rng.uniform(0, 2, 16), rng.random(16) < 0.8
    first = {
        "id": range(16),
        "start": 0.0,
        "stop": switch,
        "event": ended,
        "arm": np.arange(16) % 2,
    }
    later = first | {
        "start": switch,
        "stop": switch + rng.exponential(1, 16),
        "arm": 1 - first["arm"],
    }
    data = pd.concat(map(pd.DataFrame, (first, later)), ignore_index=True)

    def contrast(change):
        weights = 0.7 * (1 + change[data["id"]])
        fit = ms.survfit("Surv(start, stop, event) ~ arm", data, "id", weights=weights)
        return fit.contrast(1).iloc[0]

    row = contrast(np.zeros(16))
    slopes = [(contrast(1e-7 * each)["estimate"] - row["estimate"]) / 1e-7 for each in np.eye(16)]
    assert_allclose(row["se"], np.linalg.norm(slopes), rtol=1e-4)


def test_what_is_certain_or_undefined_has_no_test():
    table = INCIDENCE.contrast([0, 10], to={"all": ["event-free", 1, 2], "AIDS": 1})
    assert table.query("state == 'all'")[["estimate", "se"]].sum().tolist() == [2, 0]
    undefined = table.query("contrast == 'ratio' and state == 'AIDS' and time == 0")
    assert undefined[["estimate", "se", "lower", "upper", "p"]].isna().all(axis=None)


def test_a_band_lies_between_the_interval_and_bonferronis():
    times = [24, 60, 120, 180]
    table, widest = KM.contrast(times, band=True), KM.contrast(times, conf_int=1 - 0.05 / 4)
    assert (table["upper"] < table["band_upper"]).all()
    assert (table["band_upper"] < widest["upper"]).all()


def test_times_past_follow_up_need_extend():
    with pytest.warns(ms.MstateWarning, match="ends at 394"):
        assert KM.contrast([100, 400])["time"].tolist() == [100, 100]
    with pytest.warns(ms.MstateWarning, match="ends at 394"):
        assert KM.contrast(400, "time_in_state", band=True).empty
    late = KM.summary(400, extend=True)["probability"]
    assert_allclose(KM.contrast(400, extend=True)["estimate"].iloc[0], late[1] - late[0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"reference": "X"}, "reference must be a group"),
        ({"measure": "rmean"}, "measure"),
        ({"to": {"none": []}}, "at least one state"),
        ({"times": -1, "measure": "time_in_state"}, "start at 0"),
    ],
)
def test_bad_questions_are_refused(arguments, message):
    with pytest.raises(ms.MstateError, match=message):
        KM.contrast(**arguments)


def test_one_group_is_refused():
    with pytest.raises(ms.MstateError, match="only one"):
        ms.cuminc("time", "status", AIDS).contrast(5)


def test_a_filtered_table_plots():
    ratios = INCIDENCE.contrast([6, 8, 10], to=[1, 2]).query("contrast == 'ratio'")
    axes = ratios.plot().ravel()
    assert [ax.get_title() for ax in axes] == ["cause 1", "cause 2"]
    assert_allclose(axes[1].lines[0].get_ydata(), ratios["estimate"].iloc[3:])
    assert type(ratios.describe()) is pd.DataFrame
    plt.close("all")


def test_events_stand_beside_the_numbers_at_risk():
    data = {"time": [1, 2, 2, 3, 5, 8], "cause": [1, 2, 1, 0, 1, 2]}
    fit = ms.cuminc("time", "cause", data)

    def texts(ax):
        return [text.get_text() for text in ax.texts if text.get_text().strip()]

    both = ["At risk (events: cause 1 / cause 2)", "6 (0/0)", "5 (2/1)", "1 (3/1)"]
    assert texts(fit.plot(at_risk=[0, 2, 6], events=True)) == both
    assert texts(fit.plot(ord=2, at_risk=[6], events=True))[1:] == ["1 (1)"]
    apart = fit.plot(type="separate", at_risk=[6], events=True).ravel()
    assert [texts(ax)[1] for ax in apart] == ["1 (3)", "1 (1)"]
    km = ms.survfit("Surv(time, cause > 0) ~ 1", data)
    for fun in (None, "event", "cumhaz"):
        assert texts(km.plot(at_risk=[6], fun=fun, events=True)) == ["At risk (events)", "1 (4)"]
    with pytest.raises(ms.MstateError, match="at_risk cannot be False"):
        km.plot(at_risk=False, events=True)
    plt.close("all")
