"""Hazard ratios along a covariate, and the rows that forest plots show."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mstate_py as ms
from mstate_py.cox.regression import readable_rows

MGUS = ms.datasets.load("mgus2")
PROTHR = ms.datasets.load("prothr").query("Tstop > Tstart and id <= 150")
LONG = PROTHR.assign(age=20.0 + PROTHR["id"] * 37 % 50)
AIDS = ms.datasets.load("aidssi").assign(age=lambda data: 20.0 + data["patnr"] * 37 % 50)
SQUARE = "age + I(age^2)"


@cache
def cox(terms, **options):
    return ms.coxph(f"Surv(futime, death) ~ {terms}", MGUS, **options)


def by_hand(fit, weights):
    weights = pd.Series(weights)
    variance = fit.var.loc[weights.index, weights.index]
    return [weights @ fit.coef[weights.index], np.sqrt(weights @ variance @ weights)]


def found(effect):
    return effect.to_frame()[["coef", "se"]].to_numpy()


def visits():
    rng = np.random.default_rng(0)
    age = rng.uniform(20, 70, 80).repeat(4)
    time = np.tile(np.arange(4), 80)
    state = 1 + (time > rng.exponential(3, 80).repeat(4))
    return pd.DataFrame({"id": np.arange(320) // 4, "time": time, "state": state, "age": age})


MODELS = {
    "coxph": lambda: cox(SQUARE),
    "crr": lambda: ms.crr(f"Surv(time, status) ~ {SQUARE}", AIDS),
    "cif": lambda: ms.cif_regression(f"Surv(time, status) ~ {SQUARE}", AIDS, 2),
    "offset": lambda: ms.cif_regression(f"Surv(time, status) ~ {SQUARE}", AIDS, 2, "offset"),
    "mscox": lambda: ms.mscox(SQUARE, LONG),
    "landmark": lambda: ms.landmark_model(SQUARE, LONG, [0, 300], 2000, from_="Low"),
    "msparam": lambda: ms.msparam(SQUARE, LONG, "exponential"),
    "mspanel": lambda: ms.mspanel(SQUARE, visits(), {"well": ["ill"], "ill": []}),
}


@pytest.mark.parametrize("name", MODELS)
def test_every_model_agrees_with_a_hand_calculation_also_when_loaded(name, tmp_path):
    fit = MODELS[name]()
    endings = [each[3:] for each in fit.coef.index if each.startswith("age")]
    expected = [by_hand(fit, {f"age{k}": 10, f"I(age^2){k}": 1100}) for k in endings]
    assert_allclose(found(fit.effect("age", 50, 60)), expected)
    ms.save(fit, tmp_path / "model")
    loaded = ms.load(tmp_path / "model")
    pd.testing.assert_frame_equal(loaded.effect("age").to_frame(), fit.effect("age").to_frame())
    rows = readable_rows(loaded)
    assert rows["kind"].tolist() == [*["ratio"] * 2, "reference", *["ratio"] * 2, "test"] * len(
        endings
    )


@pytest.mark.parametrize(
    ("terms", "at", "coef", "se"),
    [
        ("ns(age, 3) * sex", {"sex": "M"}, [-0.32772733, 1.80728992], [0.14977708, 0.14762327]),
        ("pspline(age, theta=0.9) + sex", None, [-0.47544288, 1.8400608], [0.18450086, 0.14433535]),
    ],
)
def test_splines_agree_with_differences_of_rs_predict(terms, at, coef, se):
    assert_allclose(found(cox(terms).effect("age", 50, [40, 80], at=at)).T, [coef, se], rtol=1e-5)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(30, 90), st.floats(30, 90), st.sampled_from("FM"))
def test_a_ratio_is_that_of_two_linear_predictors(age, reference, sex):
    fit = cox("bs(age, 4) * sex + offset(age / 100)")
    pair = fit.linear_predictor({"age": [age, reference], "sex": sex})["linear_predictor"]
    ratio = found(fit.effect("age", reference, age, at={"sex": sex}))[0, 0]
    assert_allclose(ratio, pair[0] - pair[1], atol=1e-12)


def test_defaults_are_shown_and_stated():
    fit = cox("age * sex + age * hgb")
    effect = fit.effect("age")
    table = effect.to_frame()
    assert list(table.columns[:3]) == ["sex", "hgb", "age"]
    assert (effect.reference, set(table["hgb"]), set(table["sex"])) == (72, {13.5}, {"F", "M"})
    assert "hgb, which is set to 13.5, the rounded median" in repr(effect)
    assert table.query("age == 72")[["hazard_ratio", "lower", "upper"]].eq(1).all(axis=None)
    weights = {"age": 8, "age:sexM": 8, "age:hgb": 8 * 13.5}
    assert_allclose(
        table.query("age == 80 and sex == 'M'")[["coef", "se"]].iloc[0], by_hand(fit, weights)
    )


def test_factors_follow_the_fitted_order_and_take_another_reference():
    data = MGUS.assign(stage=MGUS["id"] % 3 + 1, old=MGUS["age"] > 70)
    fit = ms.coxph("Surv(futime, death) ~ relevel(factor(stage), '2') + old", data)
    first, third = fit.coef.index[:2]
    assert fit.effect("stage").to_frame()["stage"].tolist() == [2, 1, 3]
    assert_allclose(found(fit.effect("stage", 3, 1))[0], by_hand(fit, {first: 1, third: -1}))
    assert_allclose(found(fit.effect("old", True, False))[0], by_hand(fit, {"oldTRUE": -1}))
    labels = ["stage = 2", "stage = 1", "stage = 3", "stage, overall", "old = FALSE", "old = TRUE"]
    assert readable_rows(fit)["label"].tolist() == labels


def test_ridge_columns_do_not_interact_and_random_effects_are_no_obstacle():
    fit = cox("ridge(age, hgb, theta=5)")
    assert_allclose(found(fit.effect("hgb", 12, 13))[0], [fit.coef.iloc[1], fit.se.iloc[1]])
    mixed = ms.coxme("Surv(futime, death) ~ age + (1 | dxyr)", MGUS[:200])
    assert_allclose(found(mixed.effect("age", 60, 70))[0], by_hand(mixed, {"age": 10}))


def test_shared_and_absent_effects():
    fit = ms.mscox("treat", LONG, common={"ns(age, 2)": [2, 4]})
    effect = fit.effect("age", 40, 60)
    assert effect.to_frame()["transition"].tolist() == ["Normal -> Death", "Low -> Death"]
    assert_allclose(*found(effect))
    assert "no coefficient for Normal -> Low, Low -> Normal" in repr(effect)
    rows = readable_rows(fit).query("variable == 'age'")
    assert set(rows["transitions"]) == {("Normal -> Death", "Low -> Death")}
    assert len(rows) == 6


def test_an_effect_can_change_with_the_landmark():
    fit = ms.landmark_model("age * LM", LONG, [0, 300], 2000, from_="Low")
    table = fit.effect("age", 40, 41).to_frame().query("transition == 'Low -> Death'")
    assert table["LM"].tolist() == [0, 300]
    assert_allclose(table[["coef", "se"]].iloc[1], by_hand(fit, {"age.4": 1, "age:LM.4": 300}))
    with pytest.raises(ms.MstateError, match="baselines depend on it"):
        fit.effect("LM")


def test_joint_tests():
    fit = cox("ns(age, 3) + sex")
    beta, variance = fit.coef[:3], fit.var.iloc[:3, :3]
    assert_allclose(
        fit.effect("age").tests.iloc[0, :2], [beta @ np.linalg.solve(variance, beta), 3]
    )
    penalised = cox("pspline(age, theta=0.9) + sex")
    parts = penalised.spline_tests[["statistic", "df"]].sum()
    assert_allclose(penalised.effect("age").tests.iloc[0, :2], parts)


def test_a_published_model_falls_back_on_its_knots_or_asks(tmp_path):
    fit = cox("ns(age, 3) + hgb")
    ms.save(fit, tmp_path / "model", min_events=10)
    loaded = ms.load(tmp_path / "model")
    assert "the middle of the spline's range" in repr(loaded.effect("age"))
    assert_allclose(found(loaded.effect("hgb", 12, 14)), found(fit.effect("hgb", 12, 14)), 1e-3)
    with pytest.raises(ms.MstateError, match="does not record.*Give values="):
        loaded.effect("hgb", 12)


@pytest.mark.parametrize(
    ("terms", "arguments", "message"),
    [
        ("age + sex", {"covariate": "agee"}, "Did you mean 'age'"),
        ("age + sex", {"covariate": "age", "at": {"sex": "F"}}, "does not interact with 'sex'"),
        ("age + sex", {"covariate": "sex", "reference": "X"}, "fitted levels of sex"),
        ("age + sex", {"covariate": "age", "values": [np.nan]}, "values must be"),
        ("age + sex", {"covariate": "age", "reference": [50, 60]}, "reference must"),
        ("age * strata(sex)", {"covariate": "sex"}, "own baseline"),
    ],
)
def test_bad_questions_are_refused(terms, arguments, message):
    with pytest.raises(ms.MstateError, match=message):
        cox(terms).effect(**arguments)


def test_an_effect_that_changes_with_time_is_refused_and_keeps_its_coefficients():
    fits = (
        ms.crr("Surv(time, status) ~ age", AIDS, tf={"age": "t"}),
        ms.coxph("Surv(futime, death) ~ age + tt(age)", MGUS[:60], tt=lambda x, t: x * t),
    )
    for fit in fits:
        with pytest.raises(ms.MstateError, match="changes with time"):
            fit.effect("age")
        assert readable_rows(fit).query("kind != 'test'")["name"].tolist() == list(fit.coef.index)


def test_extrapolation_and_aliasing_are_reported():
    with pytest.warns(ms.MstateWarning, match="from about 24 to 96.*120"):
        cox("age + sex").effect("age", 50, 120)
    fit = ms.coxph("Surv(futime, death) ~ sex + copy", MGUS.assign(copy=MGUS["sex"]))
    with pytest.warns(ms.MstateWarning, match="aliased"):
        assert np.isnan(found(fit.effect("copy"))[1]).all()


def test_a_term_that_repeats_part_of_a_spline_changes_no_ratio():
    both, alone = (cox(terms).effect("age", 50) for terms in ("age + ns(age, 3)", "ns(age, 3)"))
    assert_allclose(found(both), found(alone), atol=1e-6)


def test_a_spline_with_too_many_settings_keeps_its_coefficients():
    fit = ms.coxph(
        "Surv(futime, death) ~ ns(age, 2):strata(k)", MGUS.assign(k=(MGUS["id"] % 13).astype(str))
    )
    assert readable_rows(fit)["name"].tolist() == [*fit.coef.index, ""]


def test_plots_show_the_table():
    fit = cox("ns(age, 3) + sex")
    effect = fit.effect("age", 50)
    ax = effect.plot()
    assert ax.get_yscale() == "log"
    assert_allclose(ax.lines[0].get_xydata(), effect.to_frame()[["age", "hazard_ratio"]])
    forest = fit.plot()
    labels = [f"age = {age}" for age in (55, 63, 72, 79, 85)]
    assert [text.get_text() for text in forest.get_yticklabels()] == [
        *labels,
        "age, overall",
        "sexM",
    ]
    assert {"1 (reference)", "p < 0.001 (3 df)"} < {text.get_text() for text in forest.texts}
    assert fit.effect("sex").plot().texts[0].get_text() == "1 (reference)"
    plt.close("all")
