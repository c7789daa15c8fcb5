import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
from tests.cox.cases import data, same_as_r, same_as_table
from tests.support import close, reference, small_long

DEATH = "Surv(futime, death) ~ "


def test_ridge():
    fit = ms.coxph("Surv(time, status) ~ trt + ridge(karno, age, theta=5)", data("veteran"))
    expected = same_as_table(fit, "veteran_ridge")
    close([fit.loglik[1], fit.df.sum()], expected[["loglik", "df"]])


def test_pspline_with_a_given_penalty():
    fit = ms.coxph(DEATH + "sex + pspline(age, theta=0.8, nterm=8)", data("mgus2"))
    expected = same_as_table(fit, "mgus2_pspline_theta")
    close([fit.loglik[1], fit.df.sum()], expected[["loglik", "df"]])
    ages, tests = pd.DataFrame({"sex": "F", "age": [10, 60, 110]}), fit.spline_tests
    same_as_r(
        "pspline",
        statistic=tests["statistic"],
        linear=tests.iloc[0][["coef", "se"]],
        se2=np.sqrt(np.diag(fit.var2)),
        lp=fit.linear_predictor(ages, "zero")["linear_predictor"],
        survival=fit.predict(ages[1:2], 120, to="event-free").iloc[0][["probability", "se"]],
    )


def test_pspline_with_given_degrees_of_freedom():
    fit, ages = (
        ms.coxph(DEATH + "sex + pspline(age)", data("mgus2")),
        reference("cox/mgus2_pspline_df4"),
    )
    curve = fit.linear_predictor(ages)["linear_predictor"]
    close(curve - curve[3], ages["log_ratio_to_70"], 0, 0.02)
    close(fit.df["pspline(age)"], 4)
    again = ms.coxph(f"{DEATH} sex + pspline(age, theta={fit.theta.item()})", data("mgus2"))
    close(again.coef, fit.coef)


def test_several_penalties_with_a_frailty():
    spline = "pspline(age, theta=0.5, nterm=4)"
    fit = ms.coxph(f"Surv(time, status) ~ {spline} + frailty(celltype, theta=0.3)", data("veteran"))
    same_as_r("pspline_frailty", 1e-6, 1e-5, coef=fit.coef)
    same_as_r("pspline_frailty", 2e-3, se=fit.se, df=fit.df.iloc[0])
    formula = "Surv(time, status) ~ pspline(age, df=3) + ridge(karno, trt) + (1 | celltype)"
    close(ms.coxme(formula, data("veteran")).df[:2], [3, 1], 1e-3)


def test_a_gaussian_frailty_is_a_ridge_on_indicators():
    rows = data("veteran").join(pd.get_dummies(data("veteran")["celltype"]))
    formula = "Surv(time, status) ~ pspline(age, theta=0.5, nterm=4) + "
    fit = ms.coxph(formula + "frailty.gaussian(celltype, theta=0.25)", rows)
    dense = ms.coxph(formula + "ridge(adeno, large, smallcell, squamous, theta=4, scale=F)", rows)
    close(fit.var, dense.var.iloc[:6, :6])
    close(fit.var2, dense.var2.iloc[:6, :6])
    close(fit.random_effects[["effect", "se"]], dense.summary()[["coef", "se"]][6:])


def test_a_ridge_without_weight_is_the_plain_fit_and_one_with_separates_twins():
    rows = data("veteran").assign(twin=lambda d: d["age"])
    plain = ms.coxph("Surv(time, status) ~ karno + age", rows, robust=True)
    for option in ("theta=0", "df=2"):
        fit = ms.coxph(f"Surv(time, status) ~ ridge(karno, age, {option})", rows, robust=True)
        close(fit.summary(), plain.summary(), 1e-5)
    twins = ms.coxph("Surv(time, status) ~ ridge(age, twin, theta=2, scale=F)", rows).coef
    one = ms.coxph("Surv(time, status) ~ ridge(age, theta=1, scale=F)", rows).coef
    close(twins, one.item() / 2)


def test_a_spline_whose_line_is_another_term_has_no_tests():
    fit = ms.coxph("Surv(time, status) ~ age + pspline(age)", data("veteran"))
    assert fit.spline_tests["p"].isna().all()
    assert "Aliased" in repr(fit)


def test_a_saved_model_keeps_its_penalties(tmp_path):
    fit = ms.coxph(
        DEATH + "pspline(age, df=3, Boundary.knots=c(20, 100)) + ridge(hgb, theta=2)", data("mgus2")
    )
    patient, path = {"age": 70, "hgb": 13}, tmp_path / "model"
    ms.save(fit, path)
    loaded = ms.load(path)
    assert repr(loaded) == repr(fit)
    pd.testing.assert_frame_equal(loaded.predict(patient, 60), fit.predict(patient, 60))
    ms.save(fit, path, min_events=10)
    close(ms.load(path).df, fit.df)
    close(*(each.predict(patient, 60)["probability"] for each in (ms.load(path), fit)), 0, 0.01)


@pytest.mark.parametrize("term", ["ridge(x)", "pspline(x)", "frailty(id)", "(1 | id)", "tt(x)"])
def test_other_fitters_refuse_special_terms(term):
    long = small_long()
    for call in (
        lambda: ms.crr(f"Surv(Tstop, status) ~ {term}", long, cause=1),
        lambda: ms.survfit(f"Surv(Tstop, status) ~ {term}", long),
    ):
        with pytest.raises(ms.MstateError, match="can be fitted by cox"):
            call()


def test_mscox_does_not_take_tt_for_a_plain_column():
    for formula, only in (("tt(x)", None), ("1", {"tt(x)": [1]})):
        with pytest.raises(ms.MstateError, match="can be fitted by coxph"):
            ms.mscox(formula, small_long(), only=only)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("sex:pspline(age)", "term of its own"),
        ("I(ridge(age))", "term of its own"),
        ("pspline(age, df=0)", "AIC"),
        ("pspline(age, df=3, theta=0.5)", "not both"),
        ("pspline(age, theta=1)", "straight line"),
        ("pspline(age, df=6, nterm=4)", "at most nterm"),
        ("ridge(age, df=2)", "at most 1"),
        ("ridge(sex)", "categories"),
    ],
)
def test_refused_terms(term, message):
    with pytest.raises(ms.MstateError, match=message):
        ms.coxph(DEATH + term, data("mgus2"))


def test_what_would_ignore_the_penalty_is_refused():
    fit = ms.coxph("Surv(time, status) ~ ridge(age)", data("veteran"))
    for call in (ms.anova, ms.cox_zph, lambda fit: fit.robust_score_test):
        with pytest.raises(ms.MstateError, match=r"ridge\(age\)"):
            call(fit)
