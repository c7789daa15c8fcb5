"""What weights and clusters mean. The figures called R's are from survival 3.8."""

import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
from tests.support import close, random_long

PAIRS = pd.DataFrame(
    {
        "t": range(1, 7),
        "e": [1, 1, 0, 1, 1, 0],
        "cause": [1, 2, 0, 1, 2, 0],
        "pair": [1, 1, 2, 2, 3, 3],
        "w": [1, 2, 3, 1, 2, 2],
    }
)
NUMBERS = ["probability", "se", "at_risk", "events", "band_lower", "band_upper"]


def cohort(n=60):
    rng = np.random.default_rng(1)
    columns = {"t": (1, 12), "cause": (0, 3), "g": (0, 2), "w": (1, 4)}
    return pd.DataFrame({name: rng.integers(*span, n) for name, span in columns.items()})


def copies(data):
    return data.loc[data.index.repeat(data["w"])].reset_index(drop=True)


@pytest.mark.parametrize(
    "fit",
    [
        lambda d, **k: ms.survfit("Surv(t, cause > 0) ~ g", d, **k),
        lambda d, **k: ms.survfit("Surv(t, factor(cause)) ~ g", d, **k),
        lambda d, **k: ms.cuminc("t", "cause", d, "g", **k),
    ],
)
def test_counts_equal_copies_and_sampling_weights_have_no_unit(fit):
    data = cohort()
    counted, copied = fit(data, weights="w", robust=False), fit(copies(data))
    close(counted.to_frame(band=True)[NUMBERS], copied.to_frame(band=True)[NUMBERS])
    close(*(each.rmean(7.5)[["time_in_state", "se"]] for each in (counted, copied)))
    sampled = fit(data, weights="w", robust=True)
    close(sampled.to_frame()["se"], fit(data, weights=data["w"] / 7).to_frame()["se"])
    assert "Weights are counts" in repr(counted)
    assert "Weights are sampling weights" in repr(sampled)


def test_counts_equal_copies_of_whole_histories():
    long = random_long(np.random.default_rng(0), n=25, late=True)
    long["w"] = 1 + long["id"] % 3
    many = pd.concat(
        [long[long["w"] > k].assign(id=lambda d, k=k: d["id"] * 3 + k) for k in range(3)]
    )
    close(
        ms.survfit("~ 1", long, weights="w", robust=False).to_frame(band=True)[NUMBERS],
        ms.survfit("~ 1", many, trans=long.tmat).to_frame(band=True)[NUMBERS],
    )
    with pytest.raises(ms.MstateError, match="weight changes over time"):
        ms.survfit("~ 1", long, weights="from", robust=False)


def test_whole_weights_by_default():
    states = ms.survfit("Surv(t, factor(cause)) ~ 1", PAIRS, weights="w")
    close(states.summary(4)["se"], [0.2144677622, 0.1671616264, 0.1652892562])  # R's
    incidence = ms.cuminc("t", "cause", PAIRS, weights="w")
    close(incidence.summary(4)["se"], [0.1687181531, 0.1508503321, 0.1162912998])  # R's, of copies


@pytest.mark.parametrize(
    "test",
    [
        lambda d, **k: ms.logrank_test("Surv(t, cause > 0) ~ g", d, rho=1, **k),
        lambda d, **k: ms.gray_test("t", "cause", d, "g", **k),
        lambda d, **k: ms.pepe_mori_test("t", "cause", d, "g", **k),
    ],
)
def test_the_tests_take_counts(test):
    counted, copied = test(cohort(), weights="w"), test(copies(cohort()))
    close(counted.to_frame(), copied.to_frame())
    close(counted.table, copied.table)
    assert "Weights are counts" in repr(counted)


def test_sampling_weights_in_the_tests():
    data = cohort()
    close(
        ms.pepe_mori_test("t", "cause", data, "g", weights="w", robust=True).table,
        ms.pepe_mori_test("t", "cause", data, "g", weights=data["w"] / 7).table,
    )
    with pytest.raises(ms.MstateError, match="whole numbers.*coxph with robust=True"):
        ms.logrank_test("Surv(t, cause > 0) ~ g", data, weights=0.5)


def test_rates_under_either_kind_of_weight():
    def rates(data, **options):
        formula = "Surv(t, cause > 0 & g == 1) ~ g"
        return ms.pyears(formula, data, **options).table[["rate", "lower", "upper"]]

    data = cohort()
    close(rates(data, weights="w"), rates(copies(data)))
    close(rates(data, weights=9, robust=True), rates(data))
    close(rates(data, weights="w", robust=True), rates(data, weights=data["w"] / 7))


def test_finegray_with_counts_equals_copies():
    def coef(data, **options):
        rows = ms.finegray("Surv(t, cause) ~ g", data, **options)
        return ms.coxph("Surv(fgstart, fgstop, fgstatus) ~ g", rows, "breslow", weights="fgwt").coef

    close(coef(cohort(), weights="w", robust=False), coef(copies(cohort())))


def test_clusters_equal_rs():
    km = ms.survfit("Surv(t, e) ~ cluster(pair)", PAIRS)
    close(km.summary(4)[["probability", "se"]], [[0.4444444444, 0.2771598064]])
    assert "from 3 clusters" in repr(km)
    weighted = ms.survfit("Surv(t, e) ~ 1", PAIRS, weights="w", cluster="pair")
    close(weighted.summary(4)["se"], [0.2546544792])
    for fit in (
        ms.survfit("Surv(t, factor(cause)) ~ 1", PAIRS, cluster="pair"),
        ms.cuminc("t", "cause", PAIRS, cluster="pair"),
        ms.cuminc("Surv(t, cause) ~ cluster(pair)", PAIRS),
        ms.cuminc("Surv(t, cause) ~ 1", PAIRS, cluster="pair"),
    ):
        close(fit.summary(4)["se"], [0.2771598064, 0.2143673501, 0.1360827635])


def test_clusters_that_cannot_count_are_named():
    with pytest.warns(ms.MstateWarning, match="no account of the clusters"):
        fit = ms.survfit("Surv(t, e) ~ cluster(pair)", PAIRS, robust=False)
    close(fit.summary(4)["se"], [2 / 9])
    with pytest.warns(ms.MstateWarning, match="single cluster"):
        ms.survfit("Surv(t, e) ~ pair", PAIRS, cluster="pair")


def test_a_cluster_of_copies_is_one_subject():
    long = random_long(np.random.default_rng(2), n=25, late=True)
    twins = pd.concat([long.assign(id=long["id"] * 2 + k, pair=long["id"]) for k in range(2)])
    expected = ms.survfit("~ 1", long).to_frame()["se"]
    close(ms.survfit("~ cluster(pair)", twins, trans=long.tmat).to_frame()["se"], expected)
    close(ms.survfit("~ 1", twins, trans=long.tmat, cluster="pair").to_frame()["se"], expected)
