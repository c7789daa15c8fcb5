"""Cumulative hazards of ``survfit``. The numbers are those of R's survival 3.8."""

import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
from mstate_py.curves.influence import unit_influence

from ..support import close

DATA = pd.DataFrame(
    {
        "t": [1, 2, 2, 2, 3, 4, 4, 5, 6, 6],
        "e": [1, 1, 1, 0, 0, 1, 1, 0, 1, 1],
        "cause": [1, 2, 1, 0, 0, 1, 1, 0, 2, 1],
        "entry": [0, 0, 1, 0, 2, 0, 3, 1, 0, 4],
        "count": [1, 2, 1, 3, 1, 2, 2, 1, 1, 2],
        "v": [0.5, 2, 1.5, 3, 1, 2.2, 0.7, 1, 1, 2],
        "pair": [1, 1, 2, 2, 3, 3, 4, 4, 5, 5],
    }
)


@pytest.mark.parametrize(
    ("options", "hazard", "se"),
    [
        ({}, [0.722222222, 1.722222222], [0.338661126, 0.784022549]),
        ({"weights": "count"}, [0.7625, 1.7625], [0.282381981, 0.642707489]),
        ({"weights": "v"}, [0.696902458, 1.696902458], [0.285330912, 0.285330912]),
        ({"cluster": "pair"}, [0.722222222, 1.722222222], [0.292367367, 0.292367367]),
        ({"ctype": 2}, [0.786111111, 2.286111111], [0.374794182, 1.17918221]),
        ({"ctype": 2, "weights": "count"}, [0.856944444, 2.356944444], [0.324975268, 0.968990329]),
    ],
)
def test_hazards_and_their_curve_are_those_of_r(options, hazard, se):
    for stype in (1, 2):
        fit = ms.survfit("Surv(t, e) ~ 1", DATA, stype=stype, **options)
        close(fit.cumhaz([4, 6])[["hazard", "se"]].T, [hazard, se])
    survival = np.exp(-np.array(hazard))
    close(fit.summary([4, 6])[["probability", "se"]].T, [survival, survival * se])


def test_interval_and_printout_of_the_exponential_curve():
    fit = ms.survfit("Surv(t, e) ~ 1", DATA, stype=2, ctype=2, band=True)
    table = fit.summary([2, 4, 6])
    close(table["lower"], [0.487711616, 0.218560108, 0.0100793574])
    assert (table["band_lower"] < table["lower"]).all()
    assert "Survival from the Fleming-Harrington hazard with Aalen errors" in repr(fit)


def test_error_of_the_mean_by_hand():
    mean = ms.survfit("Surv(t, e) ~ 1", DATA, stype=2).rmean(3)
    first, second = np.exp(-np.cumsum([1 / 10, 2 / 9]))
    close(mean["time_in_state"], 1 + first + second)
    close(mean["se"] ** 2, (first + second) ** 2 / 100 + second**2 * 2 / 81)


def test_each_move_has_its_hazard():
    table = ms.survfit("Surv(t, factor(cause)) ~ 1", DATA).cumhaz([4, 6])
    assert table["to"].tolist() == ["1", "1", "2", "2"]
    close(table["hazard"], [0.611111111, 1.111111111, 0.111111111, 0.611111111])
    close(table["se"], [0.2607181177, 0.4392879886, 0.10475656, 0.36874644])


@pytest.mark.parametrize("ctype", [1, 2])
def test_robust_errors_are_derivatives_by_weight(ctype):
    def answers(weights):
        options = {"cluster": "pair", "stype": 2, "ctype": ctype}
        fit = ms.survfit("Surv(entry, t, e) ~ 1", DATA, weights=weights, **options)
        tables = fit.cumhaz([2, 4.5]), fit.summary([2, 4.5]), fit.rmean(5.5)
        names = "hazard", "probability", "time_in_state"
        values = np.concatenate([table[name] for table, name in zip(tables, names, strict=True)])
        return values, np.concatenate([table["se"] for table in tables]), fit

    value, se, fit = answers(DATA["v"])
    moved = [answers(DATA["v"] * (1 + 1e-7 * (DATA["pair"] == k)))[0] for k in range(1, 6)]
    slopes = (np.array(moved) - value) / 1e-7
    close(se, np.linalg.norm(slopes, axis=0), 1e-5)
    (curve,) = fit.inner.curves
    close(unit_influence(curve, 0, np.array([2, 4.5]))[1], slopes[:, 2:4], atol=1e-6)
    close(unit_influence(curve, 0, np.array([5.5]), True)[1], slopes[:, 4:], atol=1e-6)


def test_plot_draws_the_hazards():
    fit = ms.survfit("Surv(t, factor(cause)) ~ 1", DATA)
    ax = fit.plot(fun="cumhaz", ord=["1"], at_risk=False)
    assert ax.get_ylabel() == "Cumulative hazard"
    close(max(np.max(line.get_ydata()) for line in ax.lines), 1.111111111)


def test_refusals():
    with pytest.raises(ms.MstateError, match="stype must be 1 or 2"):
        ms.survfit("Surv(t, e) ~ 1", DATA, stype=3)
    with pytest.raises(ms.MstateError, match="ctype=2 is for one event"):
        ms.survfit("Surv(t, factor(cause)) ~ 1", DATA, ctype=2)
