import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
from mstate_py.formulas.scope import Scope
from tests.support import close, mgus

# Names and coefficients from R's survival 3.8-11.
FROM_R = {
    "ns(age,df=3)+sex": {
        "ns(age, df = 3)1": 2.3606505472,
        "ns(age, df = 3)2": 3.7005703724,
        "ns(age, df = 3)3": 3.0235939350,
        "sexM": 0.3603159875,
    },
    "bs(age, df=5) + poly(dxyr,2)": {
        "bs(age, df = 5)1": -0.3776310344,
        "bs(age, df = 5)2": 0.2982586316,
        "bs(age, df = 5)3": 2.1290028464,
        "bs(age, df = 5)4": 2.4943000300,
        "bs(age, df = 5)5": 2.9789003354,
        "poly(dxyr, 2)1": -0.5179249504,
        "poly(dxyr, 2)2": 0.5430194569,
    },
    "sex:age + cut(dxyr, c(1950, 1980, 2000))": {
        "cut(dxyr, c(1950, 1980, 2000))(1.98e+03,2e+03]": -0.07567031714,
        "sexF:age": 0.05909089546,
        "sexM:age": 0.06385773265,
    },
    "sex * I(age^2) + log(creat) + I(hgb>12)": {
        "sexM": 1.712810931e-01,
        "I(age^2)": 3.762219506e-04,
        "log(creat)": 4.105199993e-01,
        "I(hgb > 12)TRUE": -4.937070579e-01,
        "sexM:I(age^2)": 2.708630874e-05,
    },
    "sex/age + age:strata(pstat)": {
        "sexM": 0.50138910919,
        "sexF:age": 0.06252804695,
        "sexM:age": 0.06050182345,
        "age:strata(pstat)pstat=1": 0.01318044390,
    },
}


def fit(right, data=None, **options):
    return ms.coxph(f"Surv(futime, death) ~ {right}", mgus() if data is None else data, **options)


@pytest.mark.parametrize("right", FROM_R)
def test_names_and_coefficients_equal_rs(right):
    coef = fit(right).coef
    assert coef.index.tolist() == list(FROM_R[right])
    close(coef, list(FROM_R[right].values()), atol=1e-7)


@pytest.mark.parametrize(
    ("expression", "computed"),
    [
        ("I(-age^2 / 100)", lambda d: -(d.age**2) / 100),
        (
            "I(age > 70 & sex == 'M' | !pstat)",
            lambda d: (d.age > 70) & (d.sex == "M") | (d.pstat == 0),
        ),
        (
            "I(dxyr %in% c(1980:1985, 1990))",
            lambda d: d.dxyr.between(1980, 1985) | (d.dxyr == 1990),
        ),
        (
            "ifelse(sex != 'F', pmax(age, 60), age %% 7)",
            lambda d: np.where(d.sex != "F", d.age.clip(60), d.age % 7),
        ),
        ("scale(age)", lambda d: d.age / d.age.std()),
        ("relevel(sex, 'M')", lambda d: d.sex == "F"),
        ("factor(pstat, levels = c(1, 0), labels = c('yes', 'no'))", lambda d: 1 - d.pstat),
        ("np.log(age, 2)", lambda d: np.log2(d.age)),
        ("is.na(creat)", lambda d: d.creat.isna()),
        ("as.numeric(event)", lambda d: d.cause),
        (
            "I(hgb > 12 | age > 0 & id > 700)",
            lambda d: ((d.hgb > 12) | (d.id > 700)).where(d.hgb.notna() | (d.id > 700)),
        ),
    ],
)
def test_expressions_equal_computed_columns(expression, computed):
    close(fit(expression).coef, fit("z", mgus().assign(z=computed)).coef)


@pytest.mark.parametrize(
    "right",
    ["ns(age, df=4)", "bs(age, df=5)", "poly(age, 3)", "I((age - mean(age))^2)", "scale(age)"],
)
def test_new_rows_are_coded_as_the_fitted_ones(right):
    data, model = mgus(), fit(right, ties="breslow")
    expected = data["death"] - model.residuals()
    for i in (0, 7, 500):
        hazard = ms.msfit(model, data.iloc[[i]], trans=ms.trans_comprisk(1)).summary(
            data["futime"][i]
        )
        close(hazard["hazard"], [expected[i]])


def test_a_dot_takes_the_other_columns_whatever_their_names():
    data = mgus()[["futime", "death", "age", "sex", "hgb"]]
    odd = data.rename(
        columns={"age": "age (`years`) + 1", "hgb": "__import__('os')", "sex": "from"}
    )
    close(fit(".", odd).coef, fit("age + sex + hgb", data).coef)
    close(fit(". - from", odd).coef, fit("age + hgb", data).coef)
    close(fit("log(`__import__('os')`)", odd).coef, fit("log(hgb)", data).coef)


def test_levels_stay_text():
    data = mgus()
    data["sex"] = data["sex"].cat.rename_categories(["1 + 1", "') + exit() #"])
    assert fit("sex", data).coef.index.tolist() == ["sex') + exit() #"]


def test_no_formula_runs_as_python(tmp_path):
    target = tmp_path / "made"
    for text in (
        f"I(open('{target}', 'w'))",
        "I(__import__('os').getcwd())",
        "I(age.__class__)",
        "I((lambda: 1)())",
        "{age}",
    ):
        with pytest.raises(ms.MstateError):
            fit(text)
    assert not target.exists()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(futime, death) ~ agee", "Did you mean 'age'"),
        ("Surv(futime, death) ~ lgo(age)", "Did you mean 'log'"),
        ("Surv(futime, death) ~ age sex", "backticks"),
        ("Surv(futime, death) ~ age > 3", r"within I\("),
        ("Surv(futime, death) ~ log(age", "never closed"),
        ("Surv(futime, death) ~ log(pstat)", "log.pstat. is infinite for 1,269 subjects"),
        ("Surv(futime, death) ~ log(sex)", "categories"),
        (
            "Surv(futime, death) ~ " + " * ".join(f"I(age^{i})" for i in range(30)),
            "expands to more than",
        ),
        ("futime ~ age", "must start with Surv"),
        ("Surv(futime, cause) ~ age", r"'cause' must hold 0 or 1.*cause == 1"),
        ("Surv(futime, event) ~ age", "Pick one event"),
        ("Surv(-futime, death) ~ age", "finite times of 0 or more"),
        ("Surv(futime, ptime, death) ~ age", "'ptime' is earlier than 'futime' for 106 subjects"),
        ("Surv(ptime, futime, type='interval2') ~ age", "not offered"),
        ("Surv(futime, death == 5) ~ age", "no events"),
    ],
)
def test_mistakes_are_named(formula, message):
    with pytest.raises(ms.MstateError, match=message):
        ms.coxph(formula, mgus())


def test_numbers_stored_as_text_are_not_taken_for_levels():
    with pytest.raises(ms.MstateError, match="text with 1,384 different values"):
        fit("z", mgus().assign(z=lambda d: d["id"].astype(str)))


def test_status_coded_one_and_two_follows_r_aloud():
    with pytest.warns(ms.MstateWarning, match="1 is read as censored"):
        close(fit("age", mgus().assign(death=lambda d: d.death + 1)).coef, fit("age").coef)


def test_a_series_in_another_order_is_matched_by_label():
    weights = pd.Series(1 + np.arange(1384) % 3)
    close(fit("age", weights=weights[::-1]).coef, fit("age", weights=weights.to_numpy()).coef)


def test_an_expression_learns_from_the_rows_given():
    data = mgus()
    old = (data["age"] > 70).to_numpy()
    for expression in ("ns(age, df = 3)", "poly(age, 2)", "I(scale(age) - mean(age))"):
        whole, part = Scope(data), Scope(data[old])
        whole.learn_on(expression, old)
        close(whole.value(expression)[old], part.value(expression))
        close(whole.value(expression), Scope(data, part.memory).value(expression))


def test_rows_left_out_are_counted_by_subject():
    data = pd.concat([mgus(), mgus()])
    assert "60 rows with missing values, from 30 subjects" in str(fit("creat", data))
    assert "subjects" not in str(fit("creat", data.drop(columns="id")))
