from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
from mstate_py.plots.effects import draw_forest
from mstate_py.plots.style import Style
from tests.plots.looks import faults
from tests.support import close, ebmt_long, mgus

NAMES = [f"A state whose name runs on for much too long, {i}" for i in range(3)]
PAIR = pd.DataFrame({"tcd": ["TCD", "No TCD"]})
TIMES = np.linspace(0, 6, 40)


@cache
def curves(by, response="futime, death"):
    data = mgus().assign(male=lambda rows: 1 * (rows["sex"] == "M"))
    data["site"] = [f"University Hospital of the North, site {i % 8}" for i in data["id"]]
    return ms.survfit(f"Surv({response}) ~ {by}", data)


@cache
def model():
    return ms.mscox("tcd", ms.as_msdata(ebmt_long(), ms.trans_illdeath(NAMES)))


def texts(artists):
    return [text.get_text() for text in artists]


def legend(ax):
    return texts(ax.get_legend().get_texts())


PLOTS = {
    "two groups": lambda ax: curves("male").plot(ax),
    "eight long groups": lambda ax: curves("site").plot(ax),
    "time in state": lambda ax: model().time_in_state(PAIR[:1], TIMES).plot(ax),
    "stack": lambda ax: model().predict(PAIR[:1], TIMES).plot(ax, type="filled"),
    "forest": lambda ax: model().plot(ax),
    "diagram": lambda ax: model().tmat.plot(ax),
}
PLACES = {
    "own": lambda: None,
    "grid": lambda: plt.subplots(2, 2, figsize=(9, 7))[1][1, 1],
    "constrained": lambda: plt.subplots(1, 2, figsize=(9, 4), layout="constrained")[1][0],
}


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("name", PLOTS)
def test_nothing_is_cut_off_or_covered(name, place):
    assert faults(PLOTS[name](PLACES[place]())) == []


def test_a_users_figure_keeps_its_size_and_its_other_axes():
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4))
    before = right.get_position().bounds
    curves("site").plot(left)
    assert (tuple(figure.get_size_inches()), right.get_position().bounds) == ((9, 4), before)
    assert left.get_tightbbox().x1 < right.bbox.x0


def test_numbers_at_risk_stand_under_their_ticks():
    ax = curves("male").plot(at_risk=range(0, 49, 6), xlim=(0, 36))
    close(ax.get_xticks(), range(0, 37, 6))
    assert texts(ax.texts[:3]) == ["At risk", "male = 0", "male = 1"] == ["At risk", *legend(ax)]
    close([text.xy[0] for text in ax.texts[3:]], np.tile(ax.get_xticks(), 2))
    women = mgus().query("sex == 'F'")["futime"]
    assert texts(ax.texts[3:10]) == [str((women >= time).sum()) for time in ax.get_xticks()]


def test_a_users_names_for_groups_go_in_the_table_too():
    assert texts(curves("male").plot(legend=["Women", "Men"]).texts[1:3]) == ["Women", "Men"]


def test_subplots_share_their_range_and_have_numbers_at_risk():
    fit = curves("male", "etime, event")
    stacks = fit.plot(plt.subplots(1, 2, figsize=(9, 4))[1], "filled", at_risk=[0], title="All")
    assert [(ax.get_title(), ax.texts[-1].get_text()) for ax in stacks] == [
        ("male = 0", "631"),
        ("male = 1", "753"),
    ]
    lines = fit.plot(type="separate", at_risk=[0])
    assert [texts(ax.texts[-2:]) for ax in lines] == [["631", "753"]] * 2
    assert faults(stacks) == faults(lines) == []


def test_a_second_plot_on_the_same_axes_hides_nothing_of_the_first():
    ax = curves("male").plot()
    assert faults(curves("1").plot(ax, fun="event", legend=["dead"])) == []
    assert legend(ax) == ["male = 0", "male = 1", "dead"]


def test_states_and_their_origin_are_named():
    assert curves("male", "etime, event").plot(ord=["pcm"]).get_title() == "pcm"
    later = model().predict(PAIR[:1], TIMES, from_=2).plot()
    assert later.get_ylabel() == f"Probability, from {NAMES[1]}"
    incidence = ms.cuminc("time", "status", ms.datasets.load("aidssi"))
    assert legend(incidence.plot(naive=True)) == ["cause 1", "cause 2", "1 − Kaplan-Meier"]


def test_overlapping_sums_are_stacked_past_one():
    sums = model().predict(PAIR[:1], TIMES, to={"a": [1, 2], "b": [2, 3]})
    assert sums.plot(type="filled").get_ylim()[1] > 1.5


def test_only_a_curve_known_at_every_event_is_drawn_in_steps():
    assert model().predict(PAIR[:1]).plot().lines[0].get_drawstyle() == "steps-post"
    assert model().predict(PAIR[:1], TIMES).plot().lines[0].get_drawstyle() == "default"


def test_a_simultaneous_band_is_lighter_and_named():
    table = model().predict(PAIR[:1], TIMES, to={"dead": 3})
    table = table.assign(band_lower=0.9 * table["lower"], band_upper=1.1 * table["upper"])
    ax = table.plot()
    pointwise, band = ax.collections
    close(band.get_paths()[0].vertices[:, 1].max(), table["band_upper"].max())
    assert band.get_alpha() < pointwise.get_alpha()
    assert legend(ax) == ["dead", "Pointwise interval", "Simultaneous band"]
    assert legend(table.plot(type="separate")[0]) == legend(ax)[1:]
    assert not table.plot(band=False).collections


def test_the_forest_writes_ratios_as_a_journal_would():
    coef, se = np.array([12.4, np.log(140), 1e-4, np.nan]), np.array([5.8, 1.7, 2e-5, 1])
    ratios = np.exp(coef[:, None] + 1.96 * se[:, None] * [0, -1, 1])
    table = pd.DataFrame(ratios, columns=["hazard_ratio", "lower", "upper"]).assign(term=[*"abcd"])
    ax = draw_forest(table, None, None, Style())
    assert texts(ax.texts) == [
        "243,000 (2.81 to 2.10×10¹⁰)",
        "140 (5.00 to 3,920)",
        "1.00010 (1.00006 to 1.00014)",
        "not estimable",
    ]
    assert faults(ax) == []


def test_only_an_infinite_coefficient_is_not_estimable_or_drawn():
    data = mgus().assign(rare=lambda rows: 1 * ((rows["death"] == 0) & (rows["id"] % 7 == 0)))
    with pytest.warns(UserWarning, match="infinity"):
        fit = ms.coxph("Surv(futime, death) ~ I(age / 300) + rare", data)
    assert fit.summary()["upper"].iloc[0] > 1e6
    assert [text == "not estimable" for text in texts(fit.plot().texts)] == [False, True]
    tests = ms.cox_zph(fit)
    (ax,) = tests.plot()
    close(ax.lines[-1].get_ydata(), tests.residuals.iloc[:, 0])
    assert faults(ax) == []


def test_the_limits_of_a_proportionality_plot_are_times():
    tests = ms.cox_zph(ms.coxph("Surv(futime, death) ~ age", mgus()), "log")
    close(tests.plot(var="age", xlim=(12, 120)).get_xlim(), np.log([12, 120]))


def test_fine_and_grays_ratios_have_their_own_name():
    fit = ms.crr("Surv(time, status) ~ ccr5", ms.datasets.load("aidssi"))
    assert fit.plot().get_xlabel() == "Subdistribution hazard ratio with 95% interval"


def test_axes_too_small_for_the_labels_are_reported():
    with pytest.warns(UserWarning, match="too small"):
        curves("site").plot(plt.subplots(figsize=(1.2, 1))[1])
