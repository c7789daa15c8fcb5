"""Influence at chosen times, and simultaneous bands."""

import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
from mstate_py.core.intervals import band_quantile
from mstate_py.curves.influence import unit_influence
from tests.support import close, random_long

BAND = ["band_lower", "band_upper"]


@pytest.mark.parametrize(("seed", "start_time"), [(0, None), (1, None), (2, 5.5)])
def test_influence_is_the_derivative_by_each_clusters_weight(seed, start_time, monkeypatch):
    monkeypatch.setattr("mstate_py.curves.influence._NUMBERS_AT_ONCE", 1)
    rng = np.random.default_rng(seed)
    long = random_long(rng, n=30, late=True, horizon=60)
    shift = rng.random(30)[long["id"]]
    long = long.assign(Tstart=long["Tstart"] + shift, Tstop=long["Tstop"] + shift)
    centre, weights = pd.factorize(long["id"] % 6)[0], rng.uniform(0.5, 2, 30)[long["id"]]

    def curve(change):
        w = weights * (1 + change[centre])
        fit = ms.survfit("~ 1", long, weights=w, cluster=centre, start_time=start_time)
        return fit.inner.curves[0]

    fitted = curve(np.zeros(6))
    times = fitted.time[[0, len(fitted.time) // 2, -2]]

    def values(c):
        return np.array(
            [
                c.probability[np.searchsorted(c.time, times) + 1],
                [c.gaps(t) @ c.probability for t in times],
            ]
        )

    slopes = np.array([(values(curve(d)) - values(curve(-d))) / 2e-5 for d in 1e-5 * np.eye(6)])
    for state in range(slopes.shape[-1]):
        for integrate in (0, 1):
            ours = unit_influence(fitted, state, times, integrate)[1]
            close(ours, slopes[:, integrate, :, state], rtol=1e-5, atol=1e-7)
    se = [fitted.se[np.searchsorted(fitted.time, times) + 1], [fitted.mean(t)[1] for t in times]]
    close(se, np.linalg.norm(slopes, axis=0), rtol=1e-5, atol=1e-7)


def test_without_censoring_the_band_is_the_brownian_bridges():
    data, times = pd.DataFrame({"t": np.arange(1.0, 101), "e": 1}), np.array([20, 40, 60, 80])
    alive = data[["t"]].to_numpy() > times
    critical = band_quantile(alive - alive.mean(axis=0), 0.95)
    for robust in (False, True):
        fit = ms.survfit("Surv(t, e) ~ 1", data, conf_type="plain", robust=robust)
        table = fit.summary(times, band=True)
        close((table["band_upper"] - table["probability"]) / table["se"], [critical] * 4)


def test_a_band_is_an_option_or_the_fits_default():
    aids = ms.datasets.load("aidssi").head(80)
    fit, banded = (ms.cuminc("time", "status", aids, "ccr5", band=b) for b in (False, True))
    table = banded.summary([3, 5, 7])
    pd.testing.assert_frame_equal(table, fit.summary([3, 5, 7], band=True))
    pd.testing.assert_frame_equal(banded.to_frame(band=False), fit.to_frame())
    assert (table["band_lower"] <= table["lower"]).all()
    assert (table["band_upper"] >= table["upper"]).all()
    close(banded.summary(5)[BAND], fit.summary(5)[["lower", "upper"]])
    reordered = ms.cuminc("time", "status", aids[::-1], "ccr5", band=True)
    close(reordered.summary([7, 5, 3])[BAND], table[BAND])
    assert set(BAND) <= set(banded.inner.from_origin().columns)
