import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import root

import mstate_py as ms
from tests.support import close, competing_risks, ebmt_adults, reference, table

FORMULA = "Surv(time, cause) ~ x + z"


def test_the_lectures_exercise():
    data = table("time,cause / 1,1 / 3,2 / 4,1 / 5,2 / 6,1 / 8,0")
    found = ms.reduction_factor("Surv(time, cause) ~ 1", data, 1).to_frame()
    close(
        found[["time", "hazard", "subdistribution_hazard"]].T,
        [[1, 4, 6], [1 / 6, 1 / 4, 1 / 2], [1 / 6, 1 / 5, 1 / 4]],
    )
    close(found["reduction"], [1, 4 / 5, 1 / 2])


def test_the_estimate_is_survival_over_one_minus_incidence():
    data = competing_risks(1, 200)
    estimate = ms.reduction_factor("Surv(time, cause) ~ 1", data, 1).to_frame()
    before = (
        ms.cuminc("time", "cause", data)
        .summary(estimate["time"] - 1e-7)
        .pivot(index="time", columns="state", values="probability")
    )
    close(estimate["reduction"], before["event-free"] / (1 - before["1"]))


@given(st.integers(0, 2**32), st.booleans(), st.sampled_from(["nonparametric", "poisson"]))
def test_remark_3(seed, censor, reduction):
    """With one categorical covariate and no ties, the offset approach is Fine-Gray."""
    data = competing_risks(seed, 150, censor).assign(g=list("abc") * 50)
    formula = "Surv(time, cause) ~ g"
    offset = ms.cif_regression(formula, data, 1, "offset", reduction=reduction)
    direct = ms.crr(formula, data, 1)
    close(offset.coef, direct.coef, rtol=0, atol=1e-8)
    appendix = ms.cif_regression(formula, data, 1, 3)
    close(
        offset.predict({"g": "b"}).iloc[:, 2:],
        appendix.predict({"g": "b"}).iloc[:, 2:],
        rtol=0,
        atol=1e-8,
    )


def stacked(data):
    """A row for each subject in the extended risk set at each event time, with its weight."""
    rows = ms.crprep("time", "cause", data, keep=["x", "z"], shorten=False)
    times = np.sort(data.loc[data["cause"] == 1, "time"])
    rows = rows.merge(pd.DataFrame({"t": times}), how="cross").query("Tstart < t <= Tstop")
    return rows.assign(free=1.0 * (rows["count"] == 1), one=1.0, zt=rows["z"] * rows["t"])


def plain_gee(rows, columns, link):
    """Solve the estimating equations on stacked rows, with a sandwich by subject."""
    x, y, w = rows[columns].to_numpy(), rows["free"].to_numpy(), rows["weight.cens"].to_numpy()
    mean = {
        "log": np.exp,
        "logit": lambda e: 1 / (1 + np.exp(-e)),
        "cloglog": lambda e: np.exp(-np.exp(e)),
    }[link]

    def parts(gamma):
        r, slope = mean(x @ gamma), (mean(x @ gamma + 1e-6) - mean(x @ gamma - 1e-6)) / 2e-6
        gain = w * slope / np.maximum(r if link == "log" else r * (1 - r), 1e-300)
        return x * (gain * (y - r))[:, None]

    gamma = root(lambda g: parts(g).sum(axis=0), np.zeros(len(columns)), tol=1e-9).x
    scores = parts(gamma)
    information = [
        (parts(gamma - d) - parts(gamma + d)).sum(axis=0) / 2e-3 for d in 1e-3 * np.eye(len(gamma))
    ]
    changes = pd.DataFrame(scores).groupby(rows["id"].to_numpy()).sum() @ np.linalg.inv(information)
    return np.column_stack([gamma, np.linalg.norm(changes, axis=0)])


def test_poisson_models_equal_fits_to_each_risk_set():
    data = competing_risks(2, 150)
    rows, fit = stacked(data), ms.reduction_factor(FORMULA, data, 1, method="poisson")
    for time in np.quantile(rows["t"].unique(), [0.3, 0.7], method="lower"):
        close(
            fit.to_frame().query("time == @time")[["coef", "se"]],
            plain_gee(rows[rows["t"] == time], ["one", "x", "z"], "log"),
            rtol=1e-5,
        )
    assert [text.get_text() for text in fit.plot().get_legend().get_texts()] == [
        "(Intercept)",
        "x",
        "z",
    ]
    assert len(fit.plot(type="separate", conf_int=0.9)) == 3


def test_a_coefficient_without_a_finite_estimate_is_missing():
    data = table("time,cause,z / 1,2,1 / 2,1,0 / 3,2,1 / 3.5,2,0 / 4,1,0 / 5,0,0")
    found = ms.reduction_factor("Surv(time, cause) ~ z", data, 1, method="poisson")
    close(found.to_frame()["coef"], [0, np.log(2 / 3), np.log(1 / 2), np.nan])
    close(found.predict({"z": 1}, [0, 2, 4])["reduction"], [1, 0.5, 0])


@pytest.mark.parametrize("link", ["log", "logit", "cloglog"])
def test_the_pooled_model_equals_a_fit_to_stacked_rows(link):
    data = competing_risks(3, 120)
    fit = ms.reduction_factor(
        FORMULA, data, 1, method="pooled", link=link, baseline="t", tf={"z": "t"}
    )
    close(
        fit.to_frame()[["coef", "se"]],
        plain_gee(stacked(data), ["one", "t", "x", "z", "zt"], link),
        rtol=1e-4,
    )
    assert len(fit.plot(patients={"x": [0, 0], "z": [0, 1]}).lines) == 2


def test_the_implied_curve():
    times = np.array([2, 0, 0.5])
    survival = np.exp(-1.5 * times)
    found = ms.implied_reduction_factor(1.0, 0.5, times)
    close(
        found[["reduction", "probability"]].T,
        [survival / (1 - (1 - survival) / 1.5), (1 - survival) / 1.5],
    )
    weibull = ms.implied_reduction_factor(lambda t: 0.958 * t, lambda t: 0.9475 / np.sqrt(t), 1.5)
    incidence = quad(lambda t: 0.958 * t * np.exp(-0.479 * t**2 - 1.895 * np.sqrt(t)), 0, 1.5)[0]
    close(weibull["reduction"], [np.exp(-0.479 * 1.5**2 - 1.895 * np.sqrt(1.5)) / (1 - incidence)])


@pytest.mark.parametrize("method", ["reduction", "finegray", "offset"])
def test_the_appendixs_errors_by_plain_sums(method):
    data, patient = competing_risks(4, 100), pd.DataFrame({"x": [0.5], "z": [1]})
    data.loc[data["time"] > 1.2, "cause"] = 0
    fit, rows = ms.cif_regression(FORMULA, data, 1, method), stacked(data)
    own = np.ones(rows["t"].nunique())
    if method != "finegray":
        rows = rows[rows["free"] == 1]
        own = fit.reduction.predict(patient)["reduction"] if method == "reduction" else own
    if method == "offset":
        r = (
            fit.reduction.predict(data.assign(id=data.index + 1))["reduction"]
            .to_numpy()
            .reshape(100, -1)
        )
        rows["weight.cens"] = 1 / r[rows["id"] - 1, rows["t"].rank(method="dense").astype(int) - 1]
    hazard = variance = q = information = 0
    for factor, (time, at_risk) in zip(own, rows.groupby("t"), strict=True):
        x = at_risk[["x", "z"]].to_numpy()
        risk = at_risk["weight.cens"].to_numpy() * np.exp(x @ fit.coef)
        mean = risk @ x / risk.sum()
        jump = (time <= 1) * factor * np.exp(fit.coef @ [0.5, 1]) / risk.sum()
        information += ((x - mean).T * risk) @ (x - mean) / risk.sum()
        hazard, variance, q = hazard + jump, variance + jump**2, q + ([0.5, 1] - mean) * jump
    se = np.exp(-hazard) * np.sqrt(variance + q @ np.linalg.solve(information, q))
    close(fit.predict(patient, 1)[["probability", "se"]], [[1 - np.exp(-hazard), se]])


def test_the_four_approaches_on_the_papers_data():
    formula, patient = "Surv(time, cause) ~ score + age", {"score": "Low risk", "age": 0}
    fits = [ms.cif_regression(formula, ebmt_adults(), 1, method) for method in (1, 2, 3, 4)]
    for fit, name in zip(fits, ["cox", "cox", "crr"], strict=False):
        close(fit.summary()[["coef", "se"]], reference(f"ebmt1/{name}_cause1")[["coef", "se"]])
    close((fits[3].coef - fits[2].coef) / fits[2].se, 0, atol=0.15)
    found = pd.concat([fit.predict(patient, 1500) for fit in fits])
    assert found.columns.tolist() == [
        "subject",
        "state",
        "time",
        "probability",
        "se",
        "lower",
        "upper",
    ]
    assert np.ptp(found["probability"]) < 0.015
    assert np.ptp(found["se"]) < 0.003


def test_the_multistate_approach_without_covariates_is_the_incidence():
    data = table("time,cause / 0,1 / 2,1 / 2,2 / 2,0 / 5,2 / 6,1 / 9,0")
    fit = ms.cif_regression("Surv(time, cause) ~ 1", data, 1, ties="breslow")
    close(fit.predict({"id": 1})["probability"], [1 / 7, 2 / 7, 2 / 7, 10 / 21, 10 / 21])


def test_options_that_do_not_apply_are_refused():
    data = competing_risks(5, 50)
    for call in (
        lambda: ms.reduction_factor(FORMULA, data, link="logit"),
        lambda: ms.cif_regression(FORMULA, data, 1, "finegray", reduction="pooled"),
        lambda: ms.cif_regression(FORMULA, data, 1, "offset", ties="efron"),
        lambda: ms.cif_regression(FORMULA, data, 1, "offset", reduction={"links": "log"}),
    ):
        with pytest.raises(ms.MstateError):
            call()
