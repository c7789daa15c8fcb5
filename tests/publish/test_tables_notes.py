"""A table's tests, labels and notes say what was computed."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
from mstate_py.plots.ratios import tick_ratios
from mstate_py.publish.tables.wording import Wording, p_text

SURV = "Surv(futime, death) ~ "
DATA = ms.datasets.load("mgus2")[:200].assign(arm=np.resize(["A", "B", "C"], 200))
DATA["old"] = (DATA["age"] > 70).astype(int)


def cells(result, *args, **options):
    return ms.table(result, *args, **options).to_frame().set_index(["section", "row"])


def text(result, *args, **options):
    return " ".join(str(ms.table(result, *args, **options)).split())


@pytest.mark.parametrize("other", ["hgb", "sex"])
def test_the_p_beside_a_name_takes_in_its_interactions(other):
    fit = ms.coxph(f"{SURV}arm * {other}", DATA)
    for name in ("arm", other):
        assert cells(fit).loc[(name, ""), "p"] == p_text(fit.effect(name).tests["p"][0])


def test_a_covariate_in_a_ridge_and_another_term_is_listed_once():
    assert "ridge(age)" not in text(ms.coxph(f"{SURV}ridge(age, hgb, theta=1) + I(age > 70)", DATA))


def test_curves_that_start_late_are_called_conditional():
    km = ms.survfit(f"{SURV}sex", DATA, start_time=24)
    for shown in (text(km, [12, 60]), text(km.contrast([12, 60]))):
        assert "start at time 24: estimates are conditional" in shown
        assert "–, before the curves start" in shown
        assert not any(each in shown for each in ("100.0", "1.00 (1.00", "all follow-up"))


def test_strata_are_labelled_and_the_test_is_named():
    km = ms.survfit(f"{SURV}arm + strata(old)", DATA)
    shown = text(km, 60, levels={"old": {0: "young"}})
    assert "A, young" in shown
    assert "log-rank test of all 6 groups, not stratified" in shown
    assert "strata(" not in shown + text(km.contrast(60))


def test_an_effect_is_tabulated():
    effect = ms.coxph(f"{SURV}ns(age, 2) * sex", DATA).effect("age", 60, [60, 80])
    found = cells(effect, levels={"sex": {"M": "Men"}})["HR (95% CI)"]
    ratio = effect.to_frame().iloc[-1][["hazard_ratio", "lower", "upper"]]
    assert found["age (sex: Men)", "80"] == "{:.2f} ({:.2f}–{:.2f})".format(*ratio)
    assert found["age (sex: F)", "60"] == "1 (reference)"


def test_a_limit_keeps_its_sign():
    words = Wording({}, {}, {}, "", None, True)
    assert words.estimate([0.003, -0.00025, 0.0063], 3) == "0.003 (−0.000 to 0.006)"


def test_a_contrast_names_causes_and_explains_a_missing_ratio():
    data = pd.DataFrame({"t": [1, 4, 5, 2, 3, 5], "s": [1, 2, 0, 1, 2, 0], "g": [*"aaabbb"]})
    shown = text(ms.cuminc("t", "s", data, group="g").contrast(3.5))
    assert "Cause 2" in shown
    assert "–, no ratio" in shown


@pytest.mark.filterwarnings("ignore:.*gives away when")
def test_only_levels_that_change_get_a_note():
    long = ms.datasets.load("prothr").query("Tstop > Tstart and id <= 150")
    long = long.assign(period=np.where(long["Tstart"] > 200, "late", "early"))
    assert "ever have" not in text(ms.mscox("treat", long), counts=True)
    assert "ever have" in text(ms.mscox("period", long), counts=True)


def test_many_values_of_a_modifier_are_drawn_as_curves():
    effect = ms.coxph(f"{SURV}arm * age", DATA).effect("arm", at={"age": range(50, 81)})
    ax = effect.plot()
    drawn = [line.get_ydata() for line in ax.lines if len(line.get_xdata()) == 31]
    expected = effect.to_frame().query("arm == 'C'")["hazard_ratio"]
    assert (ax.get_xlabel(), len(drawn)) == ("age", 2)
    np.testing.assert_allclose(drawn[1], expected)
    for low, high in ((0.55, 1.9), (0.62, 1.7)):
        ax.set_ylim(low, high)
        tick_ratios(ax.yaxis, 180)
        assert any(low < tick < 1 for tick in ax.get_yticks())
    plt.close(ax.figure)
