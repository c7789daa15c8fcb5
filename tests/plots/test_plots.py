import html

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mstate_py as ms
from tests.support import bare_hazards, close, ebmt_long, mgus, tutorial_fit, tutorial_hazards

ODD = ["_$x^$", r"$\bad{$", "<script>alert(1)</script>"]


@pytest.fixture(scope="module")
def pt():
    return ms.probtrans(tutorial_hazards("c2_reference"), 0)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("kind", ["filled", "stacked"])
def test_stacks_follow_the_order(pt, kind):
    ax = pt.plot(type=kind, ord=["PR", 3, 1], legend=["a", "b", "c"])
    close(
        [line.get_ydata() for line in ax.lines],
        pt[1][["pstate2", "pstate3", "pstate1"]].cumsum(axis=1).T,
    )
    assert legend(ax) == ["a", "c", "b"]


def test_lines_and_their_bands(pt):
    ax = pt.plot(type="single", from_="PR", ord=[3], conf_int=0.8, conf_type="plain")
    rows = pt.summary(from_=2, to=3, conf_int=0.8, conf_type="plain")
    close(ax.lines[0].get_ydata(), rows["probability"])
    close(ax.collections[0].get_paths()[0].vertices[:, 1].max(), rows["upper"].max())
    assert not pt.plot(type="single", conf_type="none").collections


def test_subplots_go_in_the_axes_given(pt):
    figure, axes = plt.subplots(1, 3)
    assert list(pt.plot(axes, type="separate", cols=["red", "green", "blue"])) == list(axes)
    assert [(ax.get_title(), ax.lines[0].get_color()) for ax in axes] == [
        ("Tx", "red"),
        ("PR", "green"),
        ("RelDeath", "blue"),
    ]
    assert plt.get_fignums() == [figure.number]
    with pytest.raises(ms.MstateError, match="must hold 3 axes"):
        pt.plot(axes[0], type="separate")


def test_style_options_take_effect_and_typos_are_named(pt):
    ax = pt.plot(
        type="single",
        xlab="x",
        ylab="y",
        title="t",
        xlim=(0, 2),
        ylim=(0, 0.5),
        lwd=3,
        lty=":",
        legend=False,
    )
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title(), ax.get_xlim(), ax.get_ylim()) == (
        "x",
        "y",
        "t",
        (0, 2),
        (0, 0.5),
    )
    assert (ax.lines[1].get_linewidth(), ax.lines[1].get_linestyle(), ax.get_legend()) == (
        3,
        ":",
        None,
    )
    with pytest.raises(ms.MstateError, match="Did you mean 'xlab'"):
        pt.plot(xlabel="x")


@pytest.mark.parametrize(
    "option", [{"cols": ["reed"]}, {"lty": 2}, {"xlim": "0, 5"}, {"legend_pos": "topright"}]
)
def test_a_bad_option_is_named_before_a_figure_is_made(pt, option):
    with pytest.raises(ms.MstateError, match=next(iter(option))):
        pt.plot(**option)
    assert not plt.get_fignums()


def test_the_mirror_meets_at_the_horizon(pt):
    ax = pt.plot_mirrored(ms.probtrans(tutorial_hazards("c1_reference"), 0), horizon=5)
    close([ax.lines[0].get_xdata()[[0, -1]], ax.lines[3].get_xdata()[[0, -1]]], [[0, 5], [10, 5]])
    close(ax.lines[0].get_ydata()[-1], pt.summary(5, to=1)["probability"][0])


def test_the_diagram_shows_states_and_counts():
    ax = ms.events(ebmt_long()).plot(positions={1: (0, 0), "PR": (1, 1), 3: (2, 0)})
    assert [text.get_text() for text in ax.texts] == ["Tx", "PR", "RelDeath", "1,169", "458", "383"]
    assert ax.texts[1].get_position() == (1, 1)


def test_hazards_forest_and_proportionality():
    msf, fit = tutorial_hazards("c2_reference"), tutorial_fit(2)
    close(msf.plot().lines[2].get_ydata()[1:], msf.haz.query("trans == 3")["Haz"])
    assert len(msf.plot(type="separate", conf_type="log")) == 3
    close(fit.plot().lines[0].get_xdata(), np.exp(fit.coef))
    tests = ms.cox_zph(fit)
    close(tests.residuals.mean(), fit.coef)
    assert tests.plot(var="pr").get_title() == "pr"


def test_numbers_at_risk():
    km = ms.survfit("Surv(futime, death) ~ sex", mgus())
    ax = km.plot(at_risk=[0, 120], fun="event")
    assert [text.get_text() for text in ax.texts] == [
        "At risk",
        "sex = F",
        "sex = M",
        "631",
        "223",
        "753",
        "215",
    ]
    close(ax.lines[0].get_ydata()[1:], 1 - km.to_frame().query("group == 'F'")["probability"])
    assert len(ms.survfit("Surv(etime, event) ~ sex", mgus()).plot(type="filled")) == 2


def test_text_from_data_stays_text():
    long = ms.as_msdata(ebmt_long(), ms.trans_illdeath(ODD))
    long["age"] = long["age"].cat.rename_categories(ODD)
    fit, msf = ms.coxph("Surv(time, status) ~ age", long), bare_hazards(long)
    results = [
        long.tmat,
        ms.events(long),
        fit,
        msf,
        ms.probtrans(msf, 0),
        ms.survfit("~ age", long),
        ms.cox_zph(fit, terms=False),
    ]
    for result in results:
        np.ravel(result.plot())[0].figure.canvas.draw()
        assert "<script>" not in result._repr_html_()
        assert html.escape(ODD[2]) in result._repr_html_()
    assert legend(ms.probtrans(msf, 0).plot(type="single"))[0] == r"_\$x^\$"
