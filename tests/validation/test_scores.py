"""The scores and their errors, against R, their definitions, derivatives and the bootstrap."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import trapezoid
from scipy.optimize import root
from scipy.special import expit, logit

import mstate_py as ms
from tests.support import close, mgus, reference
from tests.validation.cohorts import illness_death, long_of, noise, scores, truth

pytestmark = pytest.mark.filterwarnings("ignore::mstate_py.MstateWarning")


@pytest.mark.parametrize(("name", "s"), [("tied", 0), ("untied", 0), ("untied_landmark24", 24)])
def test_scores_match_risk_regression(name, s):
    data = mgus()
    data["etime"] += data["id"] / 2000 * (name != "tied")
    odds = {
        "full": -5.6 + 0.078 * data["age"] + 0.4 * (data["sex"] == "M"),
        "age": -4 + 0.05 * data["age"],
    }
    tables = {
        model: pd.DataFrame(
            {"subject": data["id"], "s": s, "time": 120, "probability": expit(values)}
        )
        for model, values in odds.items()
    }
    result = ms.validate(tables, data, 120, s, to="death", response="Surv(etime, event)")
    expected = reference(f"validation/{name}_brier")
    brier = pd.concat([result.null, result.table]).query("measure == 'brier'")
    close(brier["estimate"], expected["Brier"])
    close(brier["se"], expected["se"], rtol=0.02)
    close(scores(result)["scaled_brier"], expected["IPA"][1:])
    close(scores(result)["auc"], reference(f"validation/{name}_auc")["AUC"])
    expected = reference(f"validation/{name}_brier_contrasts")
    contrasts = result.contrasts.query("measure == 'brier'")
    close(contrasts["estimate"], expected["delta.Brier"])
    close(contrasts["se"], expected["se"], rtol=0.02)
    if name == "untied":
        close(scores(result, "se")["auc"].iloc[0], 0.0133, rtol=0.05)  # of 1,000 bootstrap samples


def logistic(x, y, offset=0.0):
    return root(lambda b: x.T @ (y - expit(x @ b + offset)), np.zeros(x.shape[1]), tol=1e-13).x


@given(st.integers(0, 10_000), st.sampled_from([0.0, 0.5]))
def test_without_censoring_each_score_is_its_plain_definition(seed, s):
    wide = illness_death(150, seed, censored=False, tied=True)
    table = truth(wide, 2, s).round({"probability": 1}).eval("probability = probability + 0.01")
    result = ms.validate(table, long_of(wide), 2, s)
    well = wide["ill_t"] > s
    y = ((wide["ill_s"] == 1) & (wide["ill_t"] <= 2) & (wide["death_t"] > 2))[well].to_numpy()
    p, ones = table["probability"][well].to_numpy(), np.ones((well.sum(), 1))
    brier = np.mean((y - p) ** 2)
    plain = {
        "brier": brier,
        "scaled_brier": 1 - brier / y.var(),
        "auc": np.mean(np.sign(p[y][:, None] - p[~y]) + 1) / 2,
        "observed": y.mean(),
        "expected": p.mean(),
        "oe_ratio": y.mean() / p.mean(),
        "calibration_intercept": logistic(ones, y, logit(p))[0],
        "calibration_slope": logistic(np.column_stack([ones, logit(p)]), y)[1],
    }
    close(scores(result)[list(plain)], list(plain.values()))
    close(scores(result, "se")["brier"], np.std((y - p) ** 2) / np.sqrt(len(y)))
    benefits = [np.mean(treated & y) - np.mean(treated & ~y) / 3 for treated in (p >= 0.25, True)]
    close(result.net_benefit(0.25)["estimate"], benefits)


def test_the_observed_risk_of_a_cause_is_its_cumulative_incidence():
    data = mgus()
    result = ms.validate(ms.crr("Surv(etime, cause) ~ age", data, cause=1), data, [60, 240])
    curve = ms.survfit("Surv(etime, event) ~ 1", data).summary([60, 240]).query("state == 'pcm'")
    close(scores(result)["observed"], curve["probability"])
    close(scores(result, "se")["observed"], curve["se"])


def test_all_states_add_up_and_times_are_integrated_from_the_landmark():
    long, times = long_of(illness_death(300)), [1, 1.5, 2, 2.5, 3.25, 4]
    table = ms.validate(ms.mscox("x", long), long, times, s=0.5).to_frame()
    brier = table.query("measure == 'brier'").pivot(index="time", columns="to", values="estimate")
    close(brier["all states"], brier[["well", "ill", "dead"]].sum(axis=1))
    area = trapezoid(np.pad(brier, ((1, 0), (0, 0))), [0.5, *times], axis=0)
    close(scores_of(table, "integrated_brier"), area / 3.5)


@pytest.mark.parametrize("times", [[2.9, 3], [1, 2, 3, 4], np.linspace(2, 3, 6)])
def test_a_coarse_grid_gives_no_integral_and_says_so(times):
    long = long_of(illness_death(200))
    question = (ms.mscox("x", long), long, times)
    result = ms.validate(*question, to="ill")
    assert "integrated_brier" not in scores(result)
    assert "integrated_brier needs" in repr(result)
    with pytest.warns(ms.MstateWarning, match="quarter of the whole"):
        ms.validate(*question, to="ill", measures=["brier", "integrated_brier"])


def test_constant_predictions_have_a_mean_without_error():
    wide = illness_death(300)
    result = ms.validate(truth(wide, 2).assign(probability=0.3), long_of(wide), 2)
    assert scores(result, "se")["expected"] == 0


def scores_of(table, measure):
    return table.loc[table["measure"] == measure, "estimate"]


@pytest.mark.parametrize("censoring", [None, "x + z", "x + strata(z)"])
def test_errors_are_the_derivatives_by_each_clusters_weight(censoring):
    wide = illness_death(200, tied=True, informative=True)
    long = long_of(wide.assign(centre=wide["id"] % 4, w=1.5 + np.sin(wide["id"])))
    models = {"x": ms.mscox("x", long), "z": ms.mscox("z", long)}

    def numbers(weights):
        options = {"censoring": censoring, "cluster": "centre", "weights": weights}
        result = ms.validate(models, long, [2, 3], 0.5, **options)
        curve = result.calibration.rename(columns={"observed": "estimate"})
        tables = [result.table, result.null, result.contrasts, result.net_benefit(0.3), curve]
        return pd.concat([table[["estimate", "se"]] for table in tables]).to_numpy().T

    estimate, se = numbers(long["w"])
    moved = [numbers(long["w"] * (1 + 1e-6 * (long["centre"] == k)))[0] for k in range(4)]
    close(se, np.linalg.norm(np.array(moved) - estimate, axis=0) / 1e-6, rtol=1e-3, atol=1e-6)


def test_errors_agree_with_the_bootstrap():
    wide = illness_death(300)
    long, table, rng = long_of(wide), truth(wide, 3, 0.5), np.random.default_rng(0)
    draws = rng.multinomial(300, np.full(300, 1 / 300), 80)
    replicates = [
        scores(ms.validate(table, long, 3, 0.5, weights=w[long["id"] - 1])) for w in draws
    ]
    close(scores(ms.validate(table, long, 3, 0.5), "se"), np.std(replicates, axis=0), rtol=0.25)


def test_a_cox_model_of_censoring_removes_the_bias_of_kaplan_meier():
    complete, wide = (illness_death(20_000, censored=c, informative=True) for c in (False, True))
    table, long = truth(wide, 3), long_of(wide)
    true = scores(ms.validate(table, long_of(complete), 3, measures="observed"))["observed"]
    plain, adjusted = (
        ms.validate(table, long, 3, measures="observed", censoring=each).table.iloc[0]
        for each in (None, "x")
    )
    assert plain["upper"] < true - 0.01
    assert adjusted["lower"] < true < adjusted["upper"]


def test_a_true_model_has_slope_one_and_a_curve_on_the_diagonal():
    wide = illness_death(20_000)
    result = ms.validate(truth(wide, 3, 1), long_of(wide), 3, 1)
    ideal = pd.Series({"calibration_slope": 1, "calibration_intercept": 0, "oe_ratio": 1})
    estimate, se = (scores(result, name)[ideal.index].to_numpy() for name in ("estimate", "se"))
    assert (abs(estimate - ideal) < 2.5 * se).all()
    assert scores(result, "se")["calibration_slope"] < 0.05
    curve = result.calibration
    assert curve["predicted"].between(curve["band_lower"], curve["band_upper"]).all()
    assert (curve["band_lower"] < curve["lower"]).all()


def test_the_curve_finds_a_bend():
    wide = illness_death(20_000)
    table = truth(wide, 3).eval("probability = probability ** 0.5")
    curve = ms.validate(table, long_of(wide), 3).calibration
    close(curve["observed"], curve["predicted"] ** 2, atol=0.025)


def test_an_overfitted_model_has_a_slope_under_one():
    data, fit = noise(2150, 20)
    result = ms.validate(fit(data[:150]), data[150:], 0.7)
    assert scores(result, "upper")["calibration_slope"] < 0.4
    assert scores(result, "upper")["scaled_brier"] < 0


def test_those_censored_when_all_follow_up_ends_count_as_known():
    wide = illness_death(300)
    long, table = long_of(wide), truth(wide, 3)
    stopped = ms.validate(table, ms.cut_lm(long, 0, cens=3), 3)
    pd.testing.assert_frame_equal(stopped.table, ms.validate(table, long, 3).table)
