"""Rubin's rules."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mstate_py as ms

from ..support import close

FORMULA = "Surv(futime, death) ~ hgb + sex"
PATIENT = {"hgb": 11, "sex": "M"}


@cache
def imputed():
    data, rng = ms.datasets.load("mgus2")[:200], np.random.default_rng(0)
    known = data["hgb"].where(data.index % 3 > 0)
    return [data.assign(hgb=known.fillna(pd.Series(rng.normal(13, 2, 200)))) for _ in range(4)]


def fits(formula=FORMULA):
    return [ms.coxph(formula, data) for data in imputed()]


def by_hand(values, se, dfcom=np.inf):
    """Return the estimate, se, df, fmi and margin, as van Buuren's book has them."""
    m, within, between = len(values), np.mean(np.square(se)), np.var(values, ddof=1)
    total, r = within + (1 + 1 / m) * between, (1 + 1 / m) * between / within
    df = (m - 1) * (1 + 1 / r) ** 2
    if np.isfinite(dfcom):
        observed = (dfcom + 1) / (dfcom + 3) * dfcom * within / total
        df = df * observed / (df + observed)
    margin = stats.t.ppf(0.975, df) * np.sqrt(total)
    return np.mean(values), np.sqrt(total), df, (r + 2 / (df + 3)) / (r + 1), margin


@pytest.mark.parametrize("dfcom", [None, 20, np.inf])
def test_coefficients_by_hand(dfcom):
    own = fits()
    pooled, parts = ms.pool(own, dfcom), [(fit.coef["hgb"], fit.se["hgb"]) for fit in own]
    coef, se, df, fmi, margin = by_hand(*np.transpose(parts), dfcom or own[0].n_events - 2)
    p = 2 * stats.t.sf(abs(coef / se), df)
    expected = [coef, se, coef / se, df, p, *np.exp([coef, coef - margin, coef + margin]), fmi]
    close(pooled.summary().loc["hgb"], expected)
    close(np.diag(pooled.var), pooled.se**2)
    assert "Pooled over 4 imputations" in repr(pooled)


@pytest.mark.parametrize(("method", "top"), [("predict", 1), ("time_in_state", 100)])
def test_predictions_by_hand(method, top):
    tables = [getattr(fit, method)(PATIENT, [20, 120], s=20) for fit in fits()]
    pooled = ms.pool([*tables[:3], tables[3][::-1]])
    name = "probability" if top == 1 else method
    p, se = np.transpose([table.iloc[-1][[name, "se"]].astype(float) / top for table in tables])
    logit, _, df, fmi, margin = by_hand(np.log(p / (1 - p)), se / (p * (1 - p)))
    bounds = top / (1 + np.exp(-logit + np.array([0, margin, -margin])))
    close(pooled.iloc[-1][[name, "lower", "upper", "df", "fmi"]], [*bounds, df, fmi])
    close(pooled.query("time == 20")[["se", "fmi"]], np.zeros((2, 2)))
    close(pooled.query("time == 120")[name].sum(), top)


@pytest.mark.parametrize("scale", ["logit", "log-log", "log", "plain"])
def test_equal_results_pool_to_themselves(scale):
    table = fits()[0].predict(PATIENT, 120, conf_type=scale.replace("plain", "logit"))
    close(ms.pool([table] * 3, scale=scale).iloc[:, 3:-2], table.iloc[:, 3:])


def test_contrasts_and_standardized_means():
    means = [
        f.standardize(d, 60, by="sex", to="event") for f, d in zip(fits(), imputed(), strict=True)
    ]
    pooled = ms.pool(means)
    (difference, se), (ratio, ratio_se) = np.transpose(
        [each.contrasts[["estimate", "se"]] for each in means], (1, 2, 0)
    )
    close(pooled.contrasts.loc[0, ["estimate", "se"]], by_hand(difference, se)[:2])
    log, *_, margin = by_hand(np.log(ratio), ratio_se / ratio)
    close(pooled.contrasts.loc[1, ["estimate", "upper"]], np.exp([log, log + margin]))
    assert ms.pool(fit.standardize(imputed()[0], 60) for fit in fits()).contrasts.empty


def test_fine_gray_fits_keep_their_label():
    pooled = ms.pool(ms.crr("Surv(ptime, death + pstat) ~ hgb", data) for data in imputed())
    assert pooled.plot().get_xlabel().startswith("Subdistribution hazard ratio")


def test_results_that_do_not_match_are_refused():
    first, data = fits()[0], imputed()[1]
    refused = {
        "2 or more": [first],
        "coefficients": [first, ms.coxph("Surv(futime, death) ~ hgb", data)],
        "number of rows": [first, ms.coxph(FORMULA, data[1:])],
        "ties": [first, ms.coxph(FORMULA, data, "breslow")],
        "kind": [first, ms.crr(FORMULA, data)],
        "coding": fits("Surv(futime, death) ~ ns(hgb, df=2)"),
        "only one has .*time 60": [first.predict(PATIENT, time) for time in (60, 61)],
        "columns": [first.predict(PATIENT, 60), first.time_in_state(PATIENT, 60)],
        "must be fits, or tables": [data, data],
    }
    for message, results in refused.items():
        with pytest.raises(ms.MstateError, match=message):
            ms.pool(results)
    with pytest.warns(ms.MstateWarning, match="bands cannot be pooled"):
        ms.pool([first.predict(PATIENT, [60, 90], band=True)] * 2)


def test_fits_with_tt_are_pooled():
    formula = "Surv(futime, death) ~ tt(hgb)"
    own = [ms.coxph(formula, data[:40], tt=lambda x, t: x * np.log(t)) for data in imputed()[:2]]
    close(ms.pool(own).coef, (own[0].coef + own[1].coef) / 2)


def test_doubtful_fits_are_named():
    with pytest.raises(ms.MstateError, match="scale=FALSE"):
        ms.pool(fits("Surv(futime, death) ~ ridge(hgb, age, theta=5)"))
    with pytest.warns(ms.MstateWarning, match="identical"):
        ms.pool(fits()[:1] * 2)
    data = imputed()[0].eval("cause = death * (1 + pstat)")
    with pytest.raises(ms.MstateError, match="differ in their cause"):
        ms.pool(ms.crr("Surv(futime, cause) ~ hgb", data, cause) for cause in (1, 2))


def test_the_printout_has_variances_and_no_basis():
    text = repr(ms.pool(fits("Surv(futime, death) ~ hgb + pspline(age, theta=0.5)")))
    assert "is a curve" in text and "ps(age)" not in text and "\nhgb" in text
    text = repr(ms.pool(fits("Surv(futime, death) ~ hgb + frailty(sex, theta=0.25)")))
    assert "0.25" in text.partition("mean over the imputations")[2]
