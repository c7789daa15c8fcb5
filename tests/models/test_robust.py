"""Errors of predictions under clusters and sampling weights, and simultaneous bands."""

import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
from mstate_py.core.intervals import band_quantile
from tests.support import close, competing_risks, ebmt_long, ebmt_wide, prothr, random_long

CLUSTERS = 7
PATIENTS = pd.DataFrame({"x": [0.5, -1.0], "z": [0, 1], "group": ["a", "b"]})
pytestmark = pytest.mark.filterwarnings("ignore:.*(capped|only 7 clusters)")


def with_design(data, key):
    return data.assign(centre=key % CLUSTERS, w=0.5 + key % 5 / 3)


def multi_state(scale, **options):
    long = random_long(np.random.default_rng(2), prothr().tmat, n=70)
    long = with_design(long, long["id"])
    weights = long["w"] * scale[long["centre"]]
    formula = "x + strata(group)"
    return ms.mscox(
        formula, long, proportional=[2, 4], weights=weights, cluster="centre", **options
    )


def tied_causes(scale):
    data = with_design(competing_risks(3, 90), np.arange(90))
    return data.assign(time=np.ceil(data["time"] * 8), w=data["w"] * scale[data["centre"]])


FITS = {
    "efron": multi_state,
    "breslow": lambda scale: multi_state(scale, ties="breslow"),
    "coxph": lambda scale: ms.coxph(
        "Surv(time, cause > 0) ~ x + strata(z)", tied_causes(scale), weights="w", cluster="centre"
    ),
    "crr": lambda scale: ms.crr(
        "Surv(time, cause) ~ x + z",
        tied_causes(scale),
        cengroup="z",
        weights="w",
        tf={"z": "t"},
        cluster="centre",
    ),
}


def answers(fit, variance=True):
    options = {"times": [3, 6.5], "variance": variance}
    means = fit.standardize(PATIENTS, by="x", values=[0, 1], **options)
    tables = [
        fit.predict(PATIENTS, **options),
        fit.time_in_state(PATIENTS, **options),
        fit.contrast(PATIENTS[:1], PATIENTS[1:], **options),
        means.table,
        means.contrasts,
    ]
    return np.concatenate([table.iloc[:, -4:-2] for table in tables]).T


@pytest.mark.parametrize("name", FITS)
def test_robust_errors_are_the_derivatives_by_each_clusters_weight(name):
    fit, step = FITS[name], 1e-5 * np.eye(CLUSTERS)
    slopes = [(answers(fit(1 + h), False)[0] - answers(fit(1 - h), False)[0]) / 2e-5 for h in step]
    close(answers(fit(np.ones(CLUSTERS)))[1], np.linalg.norm(slopes, axis=0), rtol=1e-5, atol=1e-7)


def test_few_clusters_are_named_and_one_is_refused():
    fit = ms.mscox("tcd", ebmt_long(), cluster="dissub")
    with pytest.warns(ms.MstateWarning, match="only 3 clusters"):
        fit.predict({"tcd": "TCD"}, 1)
    assert np.isnan(fit.tests.loc["Wald", "statistic"])
    with pytest.raises(ms.MstateError, match="one cluster"):
        ms.mscox("tcd", ebmt_long().assign(centre=1), cluster="centre")


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_robust_says_what_a_weight_means(clock):
    long = ebmt_long().query("id % 8 == 0")
    copies = pd.concat([long.assign(id=long["id"] + 10_000 * i) for i in range(9)])

    def fit(data, **options):
        return ms.mscox("tcd", data, "breslow", clock, **options)

    def se(model):
        return model.predict({"tcd": "TCD"}, 1, M=300, B=10)["se"]

    close(se(fit(long, weights=9, robust=True)), se(fit(long, weights=9.0001)))
    close(se(fit(long, weights=9)), se(fit(copies)))
    assert "Weights are counts" in repr(fit(long, weights=9))
    assert "Weights are sampling weights" in repr(fit(long, weights=9, robust=True))


def test_crr_lets_the_user_choose_too():
    data = competing_risks(1, 80)
    plain, counted, sampled = (
        ms.crr("Surv(time, cause) ~ x", data, **options).se
        for options in ({}, {"weights": 9}, {"weights": 9, "robust": True})
    )
    close([3 * counted, sampled], [plain, plain])


def test_a_weighted_mean_and_its_population():
    model, cohort = ms.mscox("age + tcd", ebmt_long()), ebmt_wide().head(30)
    counts = 1 + cohort["id"] % 3
    copies = cohort.loc[cohort.index.repeat(counts)]

    def mean(patients, **options):
        return model.standardize(patients, 2, population=True, **options).table.iloc[:, 5:]

    close(mean(cohort, weights=counts), mean(copies))
    close(mean(cohort, weights=counts, cluster="id"), mean(copies, cluster="id"))
    close(mean(cohort, weights=counts / 7), mean(copies, cluster="id"))
    with pytest.warns(ms.MstateWarning, match="plain random sample"):
        ms.mscox("tcd", ebmt_long(), robust=True).standardize(cohort, 2, population=True)


def test_the_critical_value_of_a_band():
    close(band_quantile(np.ones((1, 5)), 0.95), 1.96, atol=0.04)
    close(band_quantile(np.eye(10), 0.95), 2.7996, atol=0.04)  # Šidák's, for independent times
    close(band_quantile(np.array([[0.0, 2.0]]), 0.9), 1.644854)


@pytest.mark.parametrize("options", [{}, {"robust": True}, {"clock": "reset"}], ids=str)
def test_a_band_holds_its_intervals_and_is_one_for_one_time(options):
    model = ms.mscox("tcd", ebmt_long().query("id <= 300"), **options)
    patient, other, ask = {"tcd": "TCD"}, {"tcd": "No TCD"}, {"band": True, "M": 500, "B": 20}
    for table in (
        model.predict(patient, [0.2, 1, 4], **ask),
        model.contrast(patient, other, [0.2, 1, 4], **ask),
        model.standardize(patient, [0.2, 1, 4], **ask).table,
    ):
        assert (table["band_lower"] <= table["lower"]).all()
        assert (table["band_upper"] > table["upper"]).all()
    single = model.predict(patient, 1, **ask)
    close(single[["band_lower", "band_upper"]], single[["lower", "upper"]])
    close(model.predict(patient, [0.2, 1, 4], **ask).iloc[:, 5:], table.iloc[:, 5:], atol=0.003)


def test_many_times_are_taken_in_parts(monkeypatch):
    model = multi_state(np.ones(CLUSTERS))
    whole = model.predict(PATIENTS, band=True)
    monkeypatch.setattr("mstate_py.prediction.markov._NUMBERS_PER_TASK", 100)
    monkeypatch.setattr("mstate_py.probabilities.influence._NUMBERS_IN_CACHE", 1)
    close(model.predict(PATIENTS).iloc[:, 3:], whole.iloc[:, 3:-2])
    close(model.predict(PATIENTS, band=True).iloc[:, 3:], whole.iloc[:, 3:])


@pytest.mark.parametrize("term", ["strata(centre)", "factor(centre)", "first"])
def test_a_stratum_or_level_within_one_cluster_is_named(term, tmp_path):
    data = competing_risks(3, 800).assign(centre=np.arange(800) % 40)
    data["first"] = data["centre"] == 0
    patient = {"x": 0, "centre": 0, "first": True}
    model = ms.coxph(f"Surv(time, cause > 0) ~ x + {term}", data, cluster="centre")
    ms.save(model, tmp_path / "model.json")
    for each in (model, ms.load(tmp_path / "model.json")):
        with pytest.warns(UserWarning, match="within one cluster"):
            each.standardize(patient, 0.5)


def test_a_mean_says_how_its_patients_were_weighted():
    data = competing_risks(3, 200).assign(w=1.0 + np.arange(200) % 3)
    model = ms.coxph("Surv(time, cause > 0) ~ x", data, weights="w", robust=True)
    assert "pass weights=" in str(model.standardize(data, 0.5))
    counted, sampled, halved = (
        model.standardize(data, 0.5, population=True, weights=weights, robust=robust)
        for weights, robust in (("w", None), ("w", True), (data["w"] / 2, None))
    )
    assert "Weights are counts" in str(counted)
    assert (counted.table["se"] < sampled.table["se"]).all()
    close(sampled.table["se"], halved.table["se"])
    with pytest.raises(ms.MstateError, match="population=True"):
        model.standardize(data, 0.5, weights="w", robust=True)


def test_a_band_says_that_it_does_not_hold_over_landmarks():
    model = ms.mscox("1", ebmt_long())
    with pytest.warns(UserWarning, match="does not hold over the landmarks"):
        model.predict({}, s=[0, 0.5], window=1, band=True)
    with pytest.raises(ms.MstateError, match=r"pass \{\}"):
        model.predict([1, 2])
