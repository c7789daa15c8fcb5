import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

import mstate_py as ms
from tests.support import close, mgus, table

FORMULA = "Surv(start, stop, status) ~ x + z + offset(o) + strata(g)"


def draw(seed, n=60, strata=2):
    rng = np.random.default_rng(seed)
    start = rng.integers(0, 5, n)
    columns = {"start": start, "stop": start + rng.integers(1, 6, n), "status": rng.random(n) < 0.7}
    columns |= {"x": rng.normal(size=n), "z": rng.random(n), "o": rng.normal(size=n) / 3}
    return pd.DataFrame(columns).assign(
        g=np.arange(n) % strata, w=rng.integers(1, 4, n), id=np.arange(n) // 3
    )


def textbook_loglik(data, beta, efron, weights=None):
    """The partial likelihood, one risk set at a time."""
    eta = (data[["x", "z"]] @ beta + data["o"]).to_numpy()
    w, total = np.ones(len(data)) if weights is None else np.asarray(weights, float), 0.0
    g, start, stop, status = (data[c].to_numpy() for c in ("g", "start", "stop", "status"))
    for stratum, time in set(zip(g[status], stop[status], strict=True)):
        at_risk = (g == stratum) & (start < time) & (time <= stop)
        tied = at_risk & status & (stop == time)
        total += w[tied] @ eta[tied]
        for k in range(tied.sum()):
            shares = w * (1 - efron * tied * k / tied.sum())
            total -= w[tied].mean() * logsumexp(eta[at_risk], b=shares[at_risk])
    return total


def gradient(function, at, h=1e-5):
    return np.array([(function(at + d) - function(at - d)) / (2 * h) for d in h * np.eye(len(at))])


@given(st.integers(0, 2**32), st.sampled_from(["efron", "breslow"]), st.booleans())
def test_the_fit_is_the_maximum_of_the_textbook_likelihood(seed, ties, weighted):
    data = draw(seed)
    weights = data["w"] if weighted else None
    fit = ms.coxph(FORMULA, data, ties, weights)

    def loglik(beta):
        return textbook_loglik(data, beta, ties == "efron", weights)

    beta = fit.coef.to_numpy()
    close(fit.loglik, [loglik(0 * beta), loglik(beta)], rtol=1e-10)
    close(gradient(loglik, beta), 0, atol=1e-6)
    close(
        -gradient(lambda b: gradient(loglik, b, 1e-3), beta, 1e-3),
        np.linalg.inv(fit.var),
        rtol=1e-4,
        atol=1e-4,
    )


def test_dfbeta_is_the_derivative_by_each_weight_and_makes_the_robust_variance():
    data = draw(1, 30)
    weights = data["w"] / 2.0
    fit = ms.coxph(FORMULA, data, "breslow", weights, cluster="id")
    slopes = gradient(lambda w: ms.coxph(FORMULA, data, "breslow", w).coef, weights.to_numpy())
    close(fit.residuals("dfbeta", weighted=False), slopes, atol=1e-6)
    by_cluster = fit.residuals("dfbeta", collapse=data["id"])
    close(fit.var, by_cluster.T @ by_cluster)
    close(fit.residuals("dfbetas"), fit.residuals("dfbeta") / np.sqrt(np.diag(fit.naive_var)))


def test_schoenfeld_residuals_by_hand():
    data = table("t,s,x / 2,1,0 / 3,1,1 / 5,0,1 / 7,1,0 / 8,0,1")
    fit = ms.coxph("Surv(t, s) ~ x", data)
    close(fit.coef, [-1.227144])
    r = np.exp(fit.coef["x"])
    close(
        fit.residuals("schoenfeld")["x"],
        [-3 * r / (2 + 3 * r), 1 - 3 * r / (1 + 3 * r), -r / (1 + r)],
    )
    close(
        fit.residuals("scaledsch"),
        fit.coef["x"] + 3 * fit.se["x"] ** 2 * fit.residuals("schoenfeld"),
    )


def test_whole_weights_count_subjects():
    data = draw(2)
    weighted = ms.coxph(FORMULA, data, "breslow", "w")
    repeated = ms.coxph(FORMULA, data.loc[data.index.repeat(data["w"])], "breslow")
    close(weighted.summary(), repeated.summary())
    close(weighted.concordance, repeated.concordance)


@given(st.integers(0, 2**32), st.sampled_from([1e-9, 1 / 365.25, 1e9]))
def test_order_index_units_and_dtypes_change_nothing(seed, unit):
    data = draw(seed)
    other = data.sample(frac=1, random_state=0).set_axis([0] * len(data)).convert_dtypes()
    # Reaching one time by two routes leaves rounding error between tied values.
    other["stop"] = other["start"] * unit + (other["stop"] - other["start"]) * unit
    other["start"] *= unit
    close(
        ms.coxph(FORMULA, other, cluster="id").summary(),
        ms.coxph(FORMULA, data, cluster="id").summary(),
    )


def test_scale_and_centre_change_nothing():
    data = draw(3, 200)
    plain = ms.coxph(FORMULA, data)
    moved = ms.coxph(
        FORMULA, data.assign(x=data["x"] * 1e-9, z=data["z"] * 1e6 + 1e12, o=data["o"] + 5000)
    )
    close(moved.coef * [1e-9, 1e6], plain.coef)
    close(moved.se * [1e-9, 1e6], plain.se)
    close(moved.residuals(), plain.residuals())


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_late_entry_of_vast_risks_does_not_cancel(sign, ties):
    """Two cohorts that are never at risk together are two strata, however unlike their risks."""
    data = draw(4, 200)
    era = np.arange(200) % 2
    data = data.assign(start=data["start"] + 20 * era, stop=data["stop"] + 20 * era, g=era)
    apart = ms.coxph(FORMULA, data, ties)
    together = data.assign(g=0, o=data["o"] + sign * 150 * era)
    fit = ms.coxph(FORMULA, together, ties)
    close(fit.summary(), apart.summary(), rtol=1e-9)
    close(fit.residuals("score"), apart.residuals("score"), rtol=1e-8)


def test_many_small_strata():
    data = draw(5, 1200, strata=400)
    fit = ms.coxph(FORMULA, data.assign(x=data["x"] + 1e4 * data["g"]))
    close(gradient(lambda b: textbook_loglik(data, b, True), fit.coef.to_numpy()), 0, atol=1e-5)
    close(fit.loglik[1], textbook_loglik(data, fit.coef, True))


def test_threads_change_no_digit(monkeypatch):
    data = draw(6, 50_000)
    threaded = ms.coxph(FORMULA, data).summary()
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert ms.coxph(FORMULA, data).summary().equals(threaded)


def test_aliased_columns_are_missing():
    data = draw(7).assign(both=lambda d: d.x - 2 * d.z, same=0.1, by_g=lambda d: d.g / 3)
    fit = ms.coxph(FORMULA + " + both + same + by_g", data)
    assert fit.coef.isna().tolist() == [False, False, True, True, True]
    close(fit.coef[:2], ms.coxph(FORMULA, data).coef)
    assert fit.tests["df"].tolist() == [2, 2, 2]
    assert "Aliased, so not estimated: both, same, by_g" in repr(fit)


def test_an_infinite_coefficient_is_named_and_spoils_no_other():
    data = draw(8, 200).assign(immune=lambda d: ~d.status & (d.id % 2 == 0))
    with pytest.warns(ms.MstateWarning, match="coefficient of 'immuneTRUE' runs to infinity"):
        fit = ms.coxph(FORMULA + " + immune", data)
    close(fit.coef[:2], ms.coxph(FORMULA, data, subset="!immune").coef)


def test_step_halving_recovers_from_a_poor_start():
    data = draw(9)
    close(ms.coxph(FORMULA, data, init=[8, -15]).coef, ms.coxph(FORMULA, data).coef)
    close(
        ms.coxph(FORMULA, data, init=[1, 2], iter_max=0).loglik[1],
        textbook_loglik(data, [1, 2], True),
    )
    with pytest.warns(ms.MstateWarning, match="did not converge in 1 iter"):
        ms.coxph(FORMULA, data, iter_max=1)


def test_rows_left_out_are_counted():
    data = draw(10).astype({"w": float})
    data.loc[:2, "x"] = np.nan
    data.loc[3, "stop"] = np.nan
    data.loc[4:5, "w"] = 0
    data.loc[6, "w"] = np.nan
    fit = ms.coxph(FORMULA, data, weights="w", subset=data["id"] < 18)
    assert (fit.n, fit.n_incomplete) == (47, 5)
    assert "2 rows with weight zero" in repr(fit)
    assert fit.residuals().index.tolist() == list(range(7, 54))
    close(fit.summary(), ms.coxph(FORMULA, data.loc[7:53], weights="w").summary())
    with pytest.raises(ms.MstateError, match="weights of 0 or more.*-1"):
        ms.coxph(FORMULA, data, weights=-1)


def test_a_fit_pickles():
    fit = ms.coxph(FORMULA, draw(11))
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)


def test_anova_equals_rs():
    fits = [
        ms.coxph(f"Surv(futime, death) ~ {right}", mgus()) for right in ("1", "age", "age + sex")
    ]
    for tests in (ms.anova(fits[2]), ms.anova(*fits)):
        close(tests["statistic"][1:], [361.19753, 30.01453])
    with pytest.raises(ms.MstateError, match="different data"):
        ms.anova(fits[1], ms.coxph("Surv(futime, death) ~ age + hgb", mgus()))
    with pytest.raises(ms.MstateError, match="cannot be compared"):
        ms.anova(fits[1], ms.coxph("Surv(futime, death) ~ age + strata(sex)", mgus()))


@pytest.mark.parametrize(
    ("transform", "expected"),
    [
        ("km", [28.85403658, 0.08359303439, 29.00594157]),
        ("rank", [26.859502716, 0.131060183, 26.949919585]),
        ("identity", [19.1369057524, 0.1721161533, 19.1792517112]),
        ("log", [40.785762206, 0.005904098876, 41.275293326]),
        (np.log, [40.785762206, 0.005904098876, 41.275293326]),
    ],
)
def test_proportionality_and_concordance_with_weights_and_strata_equal_rs(transform, expected):
    data = mgus()
    fit = ms.coxph(
        "Surv(futime, death) ~ age + sex + strata(pstat)", data, weights=0.5 + data["id"] % 4 / 2
    )
    close(ms.cox_zph(fit, transform)["statistic"], expected)
    close([fit.concordance, fit.concordance_se], [0.6708821090, 0.01101069382])


def test_a_factor_is_tested_whole_or_by_level():
    fit = ms.coxph("Surv(rfstime, rfsstat) ~ dissub + tcd", ms.datasets.load("ebmt3"))
    assert ms.cox_zph(fit)["df"].to_dict() == {"dissub": 2, "tcd": 1, "GLOBAL": 3}
    assert ms.cox_zph(fit, terms=False)["df"].tolist() == [1, 1, 1, 3]


def test_lifelines_agrees():
    lifelines = pytest.importorskip("lifelines")
    data = mgus()[["futime", "death", "age", "dxyr", "pstat"]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = lifelines.CoxPHFitter().fit(data, "futime", "death", strata="pstat")
    ours = ms.coxph("Surv(futime, death) ~ age + dxyr + strata(pstat)", data)
    close(ours.coef, theirs.params_, atol=1e-5)
    close(ours.se, theirs.standard_errors_, rtol=1e-4)


def test_rows_left_out_do_not_make_counts_into_sampling_weights():
    data = draw(11).astype({"w": float})
    data.loc[0, ["x", "w"]], data.loc[1, "w"] = (np.nan, 0.5), 1.5
    fit = ms.coxph(FORMULA, data, weights="w", subset=data.index != 1)
    close(fit.se, ms.coxph(FORMULA, data.iloc[2:], weights="w").se)
