from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mstate_py as ms
from tests.cox.cases import RECURRENT, data, same_as_r, same_as_table
from tests.support import close


def same_fit(case, fit, **more):
    same_as_r(case, coef=fit.coef, se=fit.se, loglik=fit.loglik[1], **more)


def test_tt():
    formula = "Surv(time, status) ~ karno + tt(karno)"
    fit = ms.coxph(formula, data("veteran"), tt=lambda x, t: x * np.log(t + 20))
    close(fit.loglik[1], same_as_table(fit, "veteran_tt")["loglik"])
    assert fit.n == 137
    formula = "Surv(time, status) ~ trt + tt(karno) + strata(celltype)"
    same_fit("tt_default", ms.coxph(formula, data("veteran")))
    formula = RECURRENT + "treat + tt(age) + cluster(id)"
    same_fit("tt_cluster", ms.coxph(formula, data("cgd"), tt=lambda x, t, r, w: x * np.log(t)))


def test_a_tt_that_ignores_time_is_the_plain_fit():
    rows, options = data("veteran"), {"weights": 1 + data("veteran")["age"] / 50}
    functions = [lambda x, t: x == "large", lambda x, t: np.column_stack([x, x**2])]
    fit = ms.coxph("Surv(time, status) ~ tt(celltype) + tt(age)", rows, **options, tt=functions)
    plain = ms.coxph(
        "Surv(time, status) ~ I(celltype == 'large') + age + I(age^2)", rows, **options
    )
    close(fit.summary(), plain.summary())
    close([fit.concordance, fit.concordance_se], [plain.concordance, plain.concordance_se])
    close(fit.robust_score_test, plain.robust_score_test)
    for call in (ms.cox_zph, lambda fit: fit.residuals(), lambda fit: fit.predict(rows, 10)):
        with pytest.raises(ms.MstateError, match=r"tt\(\)"):
            call(fit)


@pytest.mark.parametrize(
    ("term", "tt", "message"),
    [
        ("age", np.multiply, "0 tt"),
        ("tt(age)", lambda x: x, r"\(x, t\)"),
        ("tt(age)", lambda x, t: 1, "for each x"),
        ("tt(age)", lambda x, t: np.where(t > 1, x, np.nan), "at time 1"),
        ("tt(celltype)", None, "must be numbers"),
        ("log(tt(age))", None, "term of its own"),
    ],
)
def test_refused_transforms(term, tt, message):
    with pytest.raises(ms.MstateError, match=message):
        ms.coxph(f"Surv(time, status) ~ {term}", data("veteran"), tt=tt)


def test_exact_ties():
    fit = ms.coxph("Surv(time, status) ~ karno + trt", data("veteran"), "exact")
    close(fit.loglik[1], same_as_table(fit, "veteran_exact")["loglik"])
    formula = "Surv(time %/% 30, status) ~ karno + trt + strata(celltype)"
    fit = ms.coxph(formula, data("veteran"), "exact")
    curve = fit.predict(data("veteran")[:1], 3, to="event-free").iloc[0][["probability", "se"]]
    score = fit.tests.loc["Score", "statistic"]
    same_fit("exact_months", fit, score=score, survival=curve, martingale=fit.residuals()[:5])
    for call in (ms.cox_zph, lambda fit: fit.residuals("score")):
        with pytest.raises(ms.MstateError, match="exact"):
            call(fit)


def test_conditional_logistic_regression():
    formula = "Surv(1, case) ~ spontaneous + induced + strata(pooled.stratum %/% 3)"
    same_fit("matched", ms.coxph(formula, data("infert", "datasets"), "exact"))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.booleans(), st.sampled_from([2, 250]))
def test_the_exact_likelihood_sums_over_subsets(seed, is_late, strata):
    rng, n = np.random.default_rng(seed), 16 if strata == 2 else 1000
    start, g, x = rng.integers(0, 3, n) * is_late, rng.integers(strata, size=n), rng.normal(size=n)
    stop, event, expected = start + rng.integers(1, 3, n), rng.random(n) < 0.8, 0.0
    for stratum, time in set(zip(g[event], stop[event], strict=True)):
        at_risk = (g == stratum) & (start < time) & (time <= stop)
        failed = x[at_risk & event & (stop == time)]
        totals = [sum(subset) for subset in combinations(x[at_risk], len(failed))]
        expected += 0.7 * failed.sum() - np.logaddexp.reduce(0.7 * np.array(totals))
    rows = pd.DataFrame({"a": start, "b": stop, "event": event, "x": x, "g": g})
    fit = ms.coxph("Surv(a, b, event) ~ x + strata(g)", rows, "exact", init=[0.7], iter_max=0)
    close(fit.loglik[1], expected)


def test_what_is_too_large_is_refused_at_once():
    rows = pd.DataFrame({"time": np.arange(60_000), "status": 1, "x": np.arange(60_000) % 7})
    with pytest.raises(ms.MstateError, match="too long"):
        ms.coxph("Surv(time %% 2, status) ~ x", rows, "exact")
    with pytest.raises(ms.MstateError, match="limit is"):
        ms.coxph("Surv(time, status) ~ tt(x)", rows)
    with pytest.raises(ms.MstateError, match="weights"):
        ms.coxph("Surv(time, status) ~ x", rows, "exact", "time")


def test_the_robust_score_test():
    rows = data("cgd")
    fit = ms.coxph(RECURRENT + "treat + age", rows, weights=1 + rows["id"] % 3 / 2, cluster="id")
    same_as_r("robust_score", statistic=fit.robust_score_test["statistic"])
    assert ms.coxph(RECURRENT + "treat + age", rows, cluster="sex").robust_score_test.isna()["p"]
    with pytest.raises(ms.MstateError, match="cluster="):
        _ = ms.coxph(RECURRENT + "treat", rows).robust_score_test
