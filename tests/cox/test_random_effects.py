import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mstate_py as ms
from mstate_py.cox.curvature import Curvature, Stacked
from mstate_py.cox.layout import FollowUp, Part
from mstate_py.cox.likelihood import likelihood_of
from mstate_py.formulas.random import RandomTerm
from tests.cox.cases import RECURRENT, data, lung, same_as_r, same_as_table
from tests.support import close


def centres(groups, size, variance, distribution="gaussian", seed=1):
    rng = np.random.default_rng(seed)
    effect = rng.normal(0, np.sqrt(variance), groups)
    if distribution == "gamma":
        effect = np.log(rng.gamma(1 / variance, variance, groups))
    centre, x = np.repeat(np.arange(groups), size), rng.normal(size=groups * size)
    time, end = rng.exponential(np.exp(-0.5 * x - effect[centre])), rng.uniform(0, 4, len(x))
    columns = {"time": np.minimum(time, end), "status": time < end, "x": x, "centre": centre}
    return pd.DataFrame(columns), effect


def test_gamma_frailty():
    fit = ms.coxph(RECURRENT + "treat + age + frailty(id, theta=0.8, sparse=FALSE)", data("cgd"))
    same_as_table(fit, "cgd_gamma_theta0.8")
    assert fit.random_summary()[["lower", "upper", "p"]].isna().all(axis=None)
    fit = ms.coxph(RECURRENT + "treat + age + frailty(id, sparse=F, eps=1e-9)", data("cgd"))
    expected = same_as_table(fit, "cgd_gamma", 1e-3)
    close(fit.random_variance, expected["variance"], 1e-3)
    close(fit.integrated_loglik, expected["marginal_loglik"])
    close(fit.random_effects["hazard_ratio"].mean(), 1)


def test_gaussian_frailty_is_rs_reml():
    fit = ms.coxph(RECURRENT + "treat + age + frailty(id, dist='gauss')", data("cgd"))
    found = {"coef": fit.coef, "se": fit.se, "variance": fit.random_variance, "df": fit.df}
    same_as_r("reml", 1e-5, **found, martingale=fit.residuals()[:5])
    same_as_r("reml", 1e-3, concordance=fit.concordance)


def test_coxme():
    for name, fit in {
        "cgd": ms.coxme(RECURRENT + "treat + age + (1 | id)", data("cgd")),
        "cancer": ms.coxme("Surv(time, status) ~ age + ph.ecog + (1 | inst)", lung()),
    }.items():
        expected = same_as_table(fit, f"{name}_gaussian", 1e-3)
        close(fit.random_variance, expected.filter(like="Intercept"), 1e-3)
        close(fit.integrated_loglik, expected["integrated_loglik"])
    assert fit.n_incomplete == 2


def test_crossed_and_nested(monkeypatch):
    monkeypatch.setattr("mstate_py.cox.determinant._FEW_GROUPS", 500)  # R was told to be exact.
    crossed = ms.coxme("Surv(time, status) ~ age + (1 | inst) + (1 | ph.ecog)", lung())
    formula = "Surv(futime, status) ~ trt + (1 | risk/id)"
    for case, fit in {"crossed": crossed, "nested": ms.coxme(formula, data("retinopathy"))}.items():
        # R ends its search early, by 6e-5 for the smallest variance.
        same_as_r(case, 1e-3, 1e-4, variance=fit.random_variance)
        same_as_r(case, 1e-3, coef=fit.coef, se=fit.se)
        same_as_r(case, loglik=fit.integrated_loglik)
        effects = fit.random_effects.query("term == @fit.random_variance.index[0]")
        same_as_r(case, 1e-3, 1e-4, spread=effects["effect"].std())
    assert fit.random_variance.index.tolist() == ["risk/id", "risk"]
    assert fit.random_effects["group"][0].startswith("6/")


def test_many_groups_get_rs_diagonal_approximation(monkeypatch):
    monkeypatch.setattr("mstate_py.cox.determinant._FEW_GROUPS", 0)
    fit = ms.coxme("Surv(futime, status) ~ trt + (1 | id)", data("retinopathy"))
    same_as_r("many", 1e-3, variance=fit.random_variance, coef=fit.coef, se=fit.se)
    same_as_r("many", loglik=fit.integrated_loglik)


def test_many_nested_groups_are_near_the_exact_answer(monkeypatch):
    rows = centres(60, 12, 0.5)[0].assign(ward=np.arange(720) // 4, year=np.arange(720) % 5)
    rows["time"] *= np.exp(np.random.default_rng(0).normal(0, 0.6, 180))[rows["ward"]]
    formula = "Surv(time, status) ~ x + (1 | centre/ward) + (1 | year)"
    exact = ms.coxme(formula, rows)
    monkeypatch.setattr("mstate_py.cox.determinant._FEW_GROUPS", 0)
    rough = ms.coxme(formula, rows)
    assert rough.inner.penalised.random.mixed.sparse == [0, 1]
    close(rough.random_variance, exact.random_variance, 0.05, 2e-3)
    close(rough.summary()[["coef", "se"]], exact.summary()[["coef", "se"]], 0.01)
    close(rough.random_effects["se"][:240], exact.random_effects["se"][:240], 0.05)


def test_the_interval_and_test_follow_the_profile():
    def loglik(theta):
        formula = f"{RECURRENT} treat + frailty(id, theta={float(theta)})"
        return ms.coxph(formula, data("cgd")).integrated_loglik

    fit = ms.coxph(RECURRENT + "treat + frailty(id)", data("cgd"))
    row, plain = fit.random_summary(0.9).iloc[0], ms.coxph(RECURRENT + "treat", data("cgd"))
    for limit in row[["lower", "upper"]]:
        close(2 * (fit.integrated_loglik - loglik(limit)), 2.705543, 1e-5)
    close([loglik(0), loglik(1e-9)], plain.loglik[1])
    close(row["statistic"], 2 * (fit.integrated_loglik - plain.loglik[1]))
    close(ms.anova(plain, fit).table.iloc[1][["statistic", "p"]], [row["statistic"], 2 * row["p"]])


@pytest.mark.parametrize("term", ["(1 | g)", "frailty(g)", "frailty.gaussian(g)"])
def test_a_variance_at_zero_is_the_plain_fit(term):
    rows = pd.concat([data("veteran").assign(g=g) for g in "abc"])
    fit = (ms.coxme if "|" in term else ms.coxph)(f"Surv(time, status) ~ karno + {term}", rows)
    close(fit.summary(), ms.coxph("Surv(time, status) ~ karno", rows).summary())
    row = fit.random_summary().iloc[0]
    assert (row["variance"], row["lower"], row["p"]) == (0, 0, 1)
    assert row["upper"] > 0
    assert not fit.random_effects[["effect", "se"]].any(axis=None)
    assert "variance of g is zero" in repr(fit)


@pytest.mark.parametrize("distribution", ["gaussian", "gamma"])
def test_a_known_variance_is_recovered(distribution):
    rows, effect = centres(400, 15, 0.4, distribution)
    fitter, term = (ms.coxph, "frailty(") if distribution == "gamma" else (ms.coxme, "(1 | ")
    fit = fitter(f"Surv(time, status) ~ x + {term}centre)", rows)
    row, found = fit.random_summary().iloc[0], fit.random_effects
    assert 0.28 < row["lower"] < 0.4 < row["upper"] < 0.55
    assert abs(fit.coef["x"] - 0.5) < 3 * fit.se["x"]
    assert 0.92 < (abs(found["effect"] - effect) < 1.96 * found["se"]).mean() < 0.98


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.sampled_from(["efron", "breslow"]))
def test_the_products_are_those_of_indicator_columns(seed, ties):
    rng, n = np.random.default_rng(seed), 36
    start, codes, x = rng.integers(-1, 3, n), rng.integers(-1, 4, n), rng.normal(size=(2, n))
    stop, weight = start + rng.integers(1, 4, n), rng.uniform(1, 2, n)
    follow = FollowUp(np.arange(6.0), start, stop, rng.random(n) < 0.7, weight, x[0] / 3)

    def likelihood(more):
        def part(i, column):
            columns = np.array([column, *range(2, 2 + len(more))])
            return Part(follow, np.arange(i, n, 3), columns, [x[column], *more])

        return likelihood_of([[part(0, 0), part(1, 1)], [part(2, 1)]], 2 + len(more), ties)

    at = rng.normal(0, 0.5, 6)
    found = Curvature(Stacked(likelihood([]), [RandomTerm("g", codes, range(4))]), at)
    expected = likelihood([1.0 * (codes == g) for g in range(4)])(at)
    close(found.loglik, expected.loglik)
    close(found.score, expected.score)
    close(found.columns(np.arange(6)), expected.information)
    close(
        found.between_groups([0], np.arange(2, 6)).diagonal(), expected.information.diagonal()[2:]
    )


def test_no_covariates_and_aliased_or_infinite_ones():
    rows = data("cgd").assign(twice=lambda d: 2 * d["age"])
    assert ms.coxme(RECURRENT + "(1 | id)", rows).random_variance["id"] > 0.5
    fit = ms.coxme(RECURRENT + "age + twice + (1 | id)", rows)
    close(fit.summary()[:1], ms.coxme(RECURRENT + "age + (1 | id)", rows).summary(), 1e-4)
    assert np.isnan(fit.coef["twice"])
    spared = (rows.groupby("id")["status"].transform("sum") == 0) & (rows["id"] % 5 == 0)
    with pytest.warns(UserWarning, match="infinity"):
        fit = ms.coxme(RECURRENT + "age + spared + (1 | id)", rows.assign(spared=spared))
    others = ms.coxme(RECURRENT + "age + (1 | id)", rows[~spared])
    close([fit.se["age"], *fit.random_variance], [*others.se, *others.random_variance], 1e-3)


@pytest.mark.parametrize("group", ["center", "id"])
def test_the_caterpillar_plot_of_a_pickled_fit(group):
    fit = pickle.loads(pickle.dumps(ms.coxme(f"{RECURRENT} age + (1 | {group})", data("cgd"))))
    ax = fit.plot_random_effects()
    close(ax.lines[0].get_xdata(), fit.random_effects["hazard_ratio"].sort_values()[::-1])
    plt.close(ax.figure)


@pytest.mark.parametrize(
    ("fitter", "terms", "options", "message"),
    [
        (ms.coxph, "(1 | id)", {}, "use coxme"),
        (ms.coxme, "age", {}, "needs random intercepts"),
        (ms.coxme, "(age | id)", {}, "slopes are not offered"),
        (ms.coxme, "(1 | id)", {"subset": "id == 1"}, "only one group"),
        (ms.coxme, "(1 | id)", {"weights": "height"}, "sampling weights"),
        (ms.coxme, "(1 | center) + (1 | center/id)", {}, "twice"),
        (ms.coxme, "strata(center) + (1 | center)", {}, "cannot be estimated"),
        (ms.coxph, "frailty(id) + cluster(id)", {}, "cluster"),
        (ms.coxph, "frailty(id) + frailty(center)", {}, "cannot share rows"),
        (ms.coxph, "age * frailty(id)", {}, "term of its own"),
        (ms.coxph, "frailty(id, df=3)", {}, "df"),
        (ms.coxph, "frailty.t(id)", {}, "distribution"),
        (ms.coxph, "frailty(id, theta=-1)", {}, "0 or more"),
        (ms.coxph, "frailty(id)", {"iter_max": 0}, "iter_max"),
        (ms.coxph, "frailty(id)", {"ties": "exact"}, "random effects"),
    ],
)
def test_refused_models(fitter, terms, options, message):
    with pytest.raises(ms.MstateError, match=message):
        fitter(RECURRENT + terms, data("cgd"), **options)


def test_what_would_ignore_the_effects_is_refused():
    fit = ms.coxph(RECURRENT + "age + frailty(id, theta=1)", data("cgd"))
    for call in (ms.anova, ms.cox_zph, lambda fit: fit.residuals("dfbeta")):
        with pytest.raises(ms.MstateError, match="random effect of id"):
            call(fit)


def test_long_ids_stay_apart_in_a_fit_and_its_file(tmp_path):
    mgus = ms.datasets.load("mgus2")[:60].assign(c=np.arange(60) % 3)
    formula, first = "Surv(futime, death) ~ age + frailty(c, theta=0.25)", 10**17
    short, long = (ms.coxph(formula, mgus.assign(c=mgus["c"] + shift)) for shift in (0, first))
    ms.save(long, tmp_path / "long.mstate")
    loaded = ms.load(tmp_path / "long.mstate")
    expected = short.predict({"age": 70, "c": 1}, 60)["probability"]
    for fit in (long, loaded):
        assert fit.random_effects["group"].tolist() == [first, first + 1, first + 2]
        close(fit.predict({"age": 70, "c": first + 1}, 60)["probability"], expected)
    assert "0.25" in repr(loaded).partition("Random effects:")[2]


def test_a_grouping_is_not_also_a_fixed_factor():
    mgus = ms.datasets.load("mgus2")[:60].assign(c=np.arange(60) % 3)
    with pytest.raises(ms.MstateError, match="c is both a fixed factor"):
        ms.coxme("Surv(futime, death) ~ factor(c) + (1 | c)", mgus)
    long = ms.msprep([None, "futime"], [None, "death"], mgus, ms.trans_comprisk(1), keep=["sex"])
    with pytest.raises(ms.MstateError, match="sex is both a fixed factor"):
        ms.mscox("sex", long, random="sex")
