"""Late entry, strata and tests of whole terms in ``crr``."""

import numpy as np
import pandas as pd
import pytest

import mstate_py as ms

from ..support import close

PATIENTS = pd.DataFrame({"x": [0.5, -0.2], "z": ["a", "b"]})
LATE, STRATA = "Surv(entry, time, cause) ~ x + z", "Surv(time, cause) ~ x + strata(z)"
BOTH = "Surv(entry, time, cause) ~ x + strata(z)"


def cohort(n=90):
    """Tied entries, events and censorings. The first two leave before anyone else enters."""
    rng = np.random.default_rng(3)
    entry = 3 + rng.integers(0, 5, n) * rng.integers(0, 2, n)
    columns = {
        "entry": entry,
        "time": entry + rng.integers(1, 8, n),
        "cause": rng.integers(0, 3, n),
    }
    data = pd.DataFrame(columns)
    data.iloc[:2] = [[0, 1, 2], [0, 2, 0]]
    covariates = {"x": rng.normal(size=n), "z": ["a", "a", *rng.choice(["a", "b"], n - 2)]}
    return data.assign(id=range(n), centre=np.arange(n) % 6, w=rng.uniform(1, 3, n), **covariates)


@pytest.mark.parametrize("formula", [LATE, STRATA, BOTH])
def test_fit_is_that_of_the_weighted_rows(formula):
    left, right = formula.split(" ~ ")
    rows = ms.finegray(f"{left} ~ {right}", cohort(), weights="w", robust=True)
    cox = ms.coxph(f"Surv(fgstart, fgstop, fgstatus) ~ {right}", rows, "breslow", "fgwt")
    fit = ms.crr(formula, cohort(), weights="w")
    close(fit.coef, cox.coef)
    patient = PATIENTS[:1]
    expected = cox.predict(patient, [6, 9], to="event")["probability"]
    close(fit.predict(patient, [6, 9])["probability"], expected)


@pytest.mark.filterwarnings("ignore:Nobody was observed", "ignore:The robust errors rest")
@pytest.mark.parametrize(
    ("formula", "options"),
    [(LATE, {}), (STRATA, {}), (BOTH, {"tf": {"x": "t"}}), (BOTH, {"cengroup": 0})],
)
def test_errors_are_derivatives_by_weight(formula, options):
    data = cohort()

    def answers(weights):
        fit = ms.crr(formula, data, weights=weights, cluster="centre", **options)
        table = fit.predict(PATIENTS, [6, 9])
        return np.append(fit.coef, table["probability"]), np.append(fit.se, table["se"])

    slopes = [
        np.subtract(
            *(answers(data["w"] * (1 + h * (data["centre"] == k)))[0] for h in (1e-4, -1e-4))
        )
        for k in range(6)
    ]
    close(answers(data["w"])[1], np.linalg.norm(slopes, axis=0) / 2e-4, 1e-4)


def test_rows_of_one_subject_are_joined():
    data = cohort()
    cut = data[(data["entry"] < 6) & (data["time"] > 6)]
    parts = [data.drop(cut.index), cut.assign(time=6, cause=0), cut.assign(entry=6)]
    whole, split = ms.crr(LATE, data), ms.crr(LATE, pd.concat(parts), id="id")
    close(split.summary(), whole.summary())
    with pytest.raises(ms.MstateError, match="pass id='id'"):
        ms.crr(LATE, pd.concat(parts))


def test_a_stratum_without_the_cause_has_no_incidence():
    data = cohort()
    data.loc[(data["z"] == "b") & (data["cause"] == 1), "cause"] = 2
    fit = ms.crr(STRATA, data, robust=True)
    close(fit.coef, ms.crr(STRATA, data[data["z"] == "a"]).coef)
    assert fit.predict(PATIENTS, 8)["probability"].gt(0).tolist() == [True, False]
    assert np.isfinite(ms.cox_zph(fit).to_frame()["p"]).all()


def test_anova_tests_whole_terms_with_the_sandwich():
    fit = ms.crr("Surv(entry, time, cause) ~ x + factor(centre) + strata(z)", cohort())
    table, own = ms.anova(fit), fit.coef.index[1:]
    assert table["df"].tolist() == [1, 5]
    whole = fit.coef[own] @ np.linalg.solve(fit.var.loc[own, own], fit.coef[own])
    close(table["statistic"], [(fit.coef["x"] / fit.se["x"]) ** 2, whole])
