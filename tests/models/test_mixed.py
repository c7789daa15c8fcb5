"""Random effects, penalties and strata of single transitions: fits, predictions and files."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mstate_py as ms
from mstate_py.prediction.quadrature import joint_nodes

TMAT = ms.trans_illdeath(["well", "ill", "dead"])
SETS = {"centre": [[1], [2, 3]]}
PATIENTS = pd.DataFrame({"x": [0.5, 0.5, -1.0], "z": "a", "centre": ["c1", None, "c4"]})


def simulate(n, n_centres, seed, variances=(0.3, 0.5)):
    """Return long data, and each centre's effects on falling ill and on both kinds of death."""
    rng = np.random.default_rng(seed)
    effects = rng.normal(size=(n_centres, 2)) * np.sqrt(variances)
    centre, x = np.arange(n) % n_centres, rng.normal(size=n)
    first, second = np.exp(effects[centre] + np.outer(x, [0.5, -0.3])).T
    ill, dead, later = rng.exponential(size=(3, n)) / [0.3 * first, 0.1 * second, 0.4 * second]
    end = rng.uniform(3, 8, n)
    death = np.where(ill < dead, ill + later, dead)
    wide = pd.DataFrame({"x": x, "z": rng.choice(["a", "b"], n), "y": rng.choice(["u", "v"], n)})
    wide["centre"] = [f"c{i}" for i in centre]
    keep = list(wide.columns)
    wide["t1"], wide["s1"] = np.minimum.reduce([ill, dead, end]), 1 * (ill < np.minimum(dead, end))
    wide["t2"], wide["s2"] = np.minimum(death, end), 1 * (death < end)
    return ms.msprep([None, "t1", "t2"], [None, "s1", "s2"], wide, TMAT, keep=keep), effects


@cache
def long():
    return simulate(240, 8, 3)[0]


@cache
def model():
    return ms.mscox("x", long(), ties="breslow", random=SETS)


def test_a_simulation_recovers_the_variances_and_the_shared_effects():
    data, effects = simulate(1600, 40, 2)
    fit = ms.mscox("x", data, random=SETS)
    assert_allclose(fit.random_variance, effects.var(axis=0), rtol=0.25)
    assert_allclose(fit.coef, [0.5, -0.3, -0.3], atol=0.1)
    found = fit.random_effects.pivot(index="group", columns="term", values="effect")
    found = found.loc[[f"c{i}" for i in range(40)], ["centre.1", "centre.2+3"]].to_numpy()
    assert min(np.corrcoef(found[:, j], effects[:, j])[0, 1] for j in (0, 1)) > 0.88


def test_the_fit_agrees_with_coxme_in_r():
    """coxme 2.2-22, with (t1 | centre) + (t23 | centre) for indicators of the transitions.

    Its search stops at 0.4697 and 1.40, where the likelihood is -1176.172. The numbers below are
    those for vfixed=list(0.4697, 1.7082); at 2.0 the likelihood has fallen again, to -1176.146.
    """
    assert_allclose(model().random_variance, [0.4697, 1.7082], rtol=1e-3)
    assert_allclose(model().integrated_loglik, -1176.11034695, atol=1e-6)
    assert_allclose(model().coef, [0.644452205, -0.430920140, -0.326568731], atol=1e-5)
    assert_allclose(model().se, [0.104299567, 0.124759571, 0.133944482], atol=1e-5)


class ByHand:
    """The fitted model in plain arithmetic, as a function of all its parameters."""

    def __init__(self):
        data, fit = long(), model()
        self.k, effects = data["trans"].to_numpy().astype(int) - 1, fit.random_effects
        self.centres = list(effects["group"][:8])
        own = pd.Index(self.centres).get_indexer(data["centre"]) + 8 * (self.k > 0)
        self.x = np.hstack([np.eye(3)[self.k] * data[["x"]].to_numpy(), np.eye(16)[own]])
        start, stop = data["Tstart"].to_numpy(), data["Tstop"].to_numpy()
        events = np.flatnonzero(data["status"])
        events = events[np.argsort(stop[events])]
        self.time, self.move = stop[events], self.k[events]
        at = self.time[:, None]
        self.at_risk = (start < at) & (at <= stop) & (self.k == self.move[:, None])
        self.theta = np.concatenate([fit.coef, effects["effect"], np.zeros(len(events))])
        share = self.at_risk * np.exp(self.x @ self.theta[:19])
        share /= share.sum(axis=1, keepdims=True)
        information = (self.x.T * share.sum(axis=0)) @ self.x - (share @ self.x).T @ share @ self.x
        information += np.diag([0, 0, 0, *np.repeat(1 / fit.random_variance.to_numpy(), 8)])
        self.sigma = np.eye(len(self.theta))
        self.sigma[:19, :19] = np.linalg.inv(information)

    def probability(self, theta, x, centre, s, state, t, step=1.0):
        """Return parameter sets × states; a new centre is integrated on a plain grid."""
        jumps = np.exp(theta[:, 19:]) / (np.exp(theta[:, :19] @ self.x.T) @ self.at_risk.T)
        if centre is None:
            grid = np.stack(np.meshgrid(*[np.arange(-5, 5.1, step)] * 2)).reshape(2, -1).T
            weight = np.exp(-(grid**2).sum(axis=1) / 2)
            b = (grid * np.sqrt(model().random_variance.to_numpy()))[None]
        else:
            weight, b = np.ones(1), theta[:, None, self.centres.index(centre) + np.array([3, 11])]
        risk = np.exp(x * theta[:, None, :3] + b[..., [0, 1, 1]])
        p = np.zeros(risk.shape)
        p[..., 0] = 1
        for span in ((0, s), (s, t)):
            if span[0] == s:
                p *= np.eye(3)[state]
            for i in np.flatnonzero((span[0] < self.time) & (self.time <= span[1])):
                k = self.move[i]
                flow = p[..., k // 2] * -np.expm1(-risk[..., k] * jumps[:, i, None])
                p[..., k // 2] -= flow
                p[..., min(k + 1, 2)] += flow
        total = np.einsum("n,ins->is", weight, p)
        return total / total.sum(axis=1, keepdims=True)

    def estimate(self, function):
        """Return a function's value, and its error by finite differences."""
        values = function(self.theta + 1e-6 * np.eye(len(self.theta) + 1, len(self.theta), -1))
        slope = (values[1:] - values[0]) / 1e-6
        return values[0], np.sqrt(np.diag(slope.T @ self.sigma @ slope))


@pytest.mark.parametrize(("s", "state"), [(0, 0), (1.5, 1)])
@pytest.mark.parametrize("centre", ["c1", None])
def test_a_prediction_and_its_error_agree_with_brute_force(centre, s, state):
    hand = ByHand()
    _, se = hand.estimate(lambda theta: hand.probability(theta, 0.5, centre, s, state, 3))
    (value,) = hand.probability(hand.theta[None], 0.5, centre, s, state, 3, step=0.25)
    found = model().predict({"x": 0.5, "centre": [centre]}, 3, s, state + 1, form="exponential")
    assert_allclose(found["probability"], value, atol=2e-5)
    assert_allclose(found["se"], se, rtol=0.01, atol=1e-8)
    assert set(found["random_effect"]) == {"averaged" if centre is None else "estimated"}


def test_means_and_contrasts_of_centres_have_the_errors_of_brute_force():
    hand = ByHand()

    def each(theta):
        return np.array([hand.probability(theta, 0.0, own, 0, 0, 3) for own in hand.centres])

    cohort = pd.DataFrame({"x": 0.0, "centre": hand.centres})
    mean = model().standardize(cohort, 3, form="exponential").table
    contrast = model().standardize(cohort, 3, by="centre", form="exponential").contrasts[:3]
    expected = hand.estimate(lambda theta: each(theta).mean(axis=0))
    assert_allclose(mean[["probability", "se"]].T, expected, rtol=0.01)
    expected = hand.estimate(lambda theta: np.diff(each(theta)[:2], axis=0)[0])
    assert_allclose(contrast[["estimate", "se"]].T, expected, rtol=0.01)


def test_a_gamma_frailty_averages_to_its_laplace_transform():
    rows = long().query("trans == 1")
    fit = ms.coxph("Surv(Tstop, status) ~ x + frailty(centre)", rows)
    theta, base = fit.random_variance.iloc[0], fit.basehaz(centered=False)
    hazard = np.array([base["hazard"][base["time"] <= t].iloc[-1] for t in (1, 4)])
    survival = (1 + theta * hazard) ** (-1 / theta)
    found = fit.predict({"x": 0.0}, 4, s=[0, 1], to="event-free")["probability"]
    assert_allclose(found, [survival[1], survival[1] / survival[0]], rtol=1e-5)
    assert_allclose(fit.expected_events(rows)["expected"].sum(), rows["status"].sum())
    with pytest.raises(ms.MstateError, match="No random effect was estimated"):
        fit.expected_events(rows.drop(columns="centre"))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0.001, 4), st.floats(0.01, 20))
def test_the_nodes_integrate_a_survival_probability(variance, hazard):
    grid = np.linspace(-9, 9, 2001)
    density = np.exp(-(grid**2) / 2)
    exact = {
        "gamma": (1 + variance * hazard) ** (-1 / variance),
        "gaussian": np.average(np.exp(-hazard * np.exp(grid * variance**0.5)), weights=density),
    }
    for distribution, expected in exact.items():
        shift, weight = joint_nodes([((0,), distribution, variance)], 1)
        assert abs(weight @ np.exp(-hazard * np.exp(shift[:, 0])) - expected) < 1e-4


def test_nested_effects_are_known_in_part(tmp_path):
    fit = ms.coxme("Surv(Tstop, status) ~ x + (1 | centre/z)", long().query("trans == 1"))
    patients = pd.DataFrame({"x": 0.0, "centre": ["c1", "c1", None], "z": ["a", None, "a"]})
    found = fit.predict(patients, 2, to="event")
    assert found["random_effect"].tolist() == ["estimated", "partly averaged", "averaged"]
    ms.save(fit, tmp_path / "fit")
    pd.testing.assert_frame_equal(ms.load(tmp_path / "fit").predict(patients, 2, to="event"), found)


def test_a_published_frailty_fit_predicts_alike_and_has_no_msfit(tmp_path):
    rows = pd.DataFrame(long()).query("trans == 1").drop(columns="trans")
    fit = ms.coxph("Surv(Tstop, status) ~ x + frailty(centre)", rows)
    ms.save(fit, tmp_path / "fit", min_events=5)
    loaded, columns = ms.load(tmp_path / "fit"), ["probability", "se"]
    expected = fit.predict(PATIENTS, 2)[columns]
    assert_allclose(loaded.predict(PATIENTS, 2)[columns], expected, atol=0.02)
    with pytest.raises(ms.MstateError, match="random effect"):
        ms.msfit(loaded, pd.DataFrame({"x": [0], "strata": 1}), trans=ms.trans_comprisk(1))


def test_too_many_nodes_are_refused():
    with pytest.raises(ms.MstateError, match="over 5,000 predictions"):
        joint_nodes([((k,), "gaussian", 0.3) for k in range(6)], 6)


def test_an_unseen_centre_is_named_and_counts_as_new():
    with pytest.warns(ms.MstateWarning, match="'C1'.*new group.*Did you mean 'c1'"):
        found = model().predict({"x": 0.5, "centre": "C1"}, 2, form="exponential")
    pd.testing.assert_frame_equal(found, model().predict({"x": 0.5}, 2, form="exponential"))


def test_a_variance_of_zero_predicts_as_the_plain_model():
    fit = ms.mscox("x", long(), random="y")
    assert fit.random_variance.tolist() == [0]
    patients, columns = PATIENTS.assign(y=["u", None, "v"]), ["probability", "se"]
    plain = ms.mscox("x", long()).predict(patients, 2, s=1)
    assert_allclose(fit.predict(patients, 2, s=1)[columns], plain[columns], atol=1e-7)


def test_a_reset_clock_predicts_only_for_known_centres():
    fit = ms.mscox("x", long(), ties="breslow", clock="reset", random=SETS)
    found = fit.predict(PATIENTS[:1], 2, to="well", M=1000, B=60)
    markov = model().predict(PATIENTS[:1], 2, to="well")
    assert_allclose(found["probability"], markov["probability"], atol=0.04)
    assert_allclose(found["se"], markov["se"], rtol=0.3)
    with pytest.raises(ms.MstateError, match="not Markov predicts only for groups"):
        fit.predict(PATIENTS, 2)


@pytest.mark.filterwarnings("ignore:.*Such steps are capped")
def test_a_model_is_saved_pooled_pickled_and_validated(tmp_path):
    path, expected = tmp_path / "model", model().predict(PATIENTS, 2, s=0.5)
    ms.save(model(), path)
    for copy in (ms.load(path), pickle.loads(pickle.dumps(model()))):
        pd.testing.assert_frame_equal(copy.predict(PATIENTS, 2, s=0.5), expected)
        pd.testing.assert_frame_equal(copy.random_summary(), model().random_summary())
        pd.testing.assert_frame_equal(copy.random_effects, model().random_effects)
        assert "Integrated likelihood ratio" in str(copy)
    ms.save(model(), path, min_events=5)
    pooled = ms.load(path).predict(PATIENTS, 2, s=0.5)
    assert_allclose(pooled["probability"], expected["probability"], atol=0.02)
    assert_allclose(pooled["se"], expected["se"], rtol=0.1, atol=0.001)
    with pytest.raises(ms.MstateError, match=r"random effect of centre\.1 = c.* only 30 patients"):
        ms.save(model(), path, min_events=31)
    scores = ms.validate({"mixed": model(), "plain": ms.mscox("x", long())}, long(), 2, to="dead")
    brier = scores.to_frame().query("measure == 'brier'").set_index("model")["estimate"]
    assert brier["mixed"] < brier["plain"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"random": "center"}, "Did you mean 'centre'"),
        ({"random": {"centre": []}}, "must name a column"),
        ({"random": {"centre": [[1], [1]]}}, "twice"),
        ({"random": "centre", "cluster": "id"}, "cannot be combined"),
        ({"only": {1: "frailty(centre)"}}, "as random="),
        ({"only": {3: "strata(z)"}, "proportional": [[2, 3]]}, "need the same strata"),
        ({"common": "strata(z)"}, "does not take strata"),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, message):
    with pytest.raises(ms.MstateError, match=message):
        ms.mscox("x", long(), **options)


def test_a_missing_centre_costs_only_the_rows_on_which_it_acts():
    data = long().assign(centre=long()["centre"].mask(long()["id"] == 1))
    assert ms.mscox("x", data, random={"centre": 1}).n == len(data) - 1


def test_a_penalty_is_that_of_coxph_on_the_transition(tmp_path):
    fit = ms.mscox("1", long(), only={1: "pspline(x, df=3)", 2: "ridge(x, theta=9, scale=FALSE)"})
    for k, term in enumerate(["pspline(x, df=3)", "ridge(x, theta=9, scale=FALSE)"], 1):
        alone = ms.coxph(f"Surv(Tstop, status) ~ {term}", long()[long()["trans"] == k])
        own = fit.coef.index.str.endswith(f".{k}")
        assert_allclose([fit.coef[own], fit.se[own]], [alone.coef, alone.se], rtol=1e-5)
    assert fit.df.round(2).iloc[0] == 3
    ms.save(fit, tmp_path / "fit")
    assert str(ms.load(tmp_path / "fit")) == str(fit)


def test_bootstrap_refits_keep_the_penalty():
    fit = ms.mscox("ridge(x, theta=1e6)", long(), clock="reset")
    assert max(np.abs(each.beta).max() for each in fit.inner.refits(3, 1)) < 1e-3


def test_strata_of_single_transitions_are_those_of_coxph(tmp_path):
    data = long().assign(y=long()["y"].where(long()["trans"] == 1))
    fit = ms.mscox("x", data, ties="breslow", only={3: "strata(z)", 1: "strata(y)"})
    assert fit.n == len(data)

    def expanded(rows):
        k = rows["trans"].astype(int)
        own = k.astype(str) + rows["z"].where(k == 3, "") + rows["y"].where(k == 1, "")
        return rows.assign(own=own, **{f"x{j}": rows["x"] * (k == j) for j in (1, 2, 3)})

    formula = "Surv(Tstart, Tstop, status) ~ x1 + x2 + x3 + strata(own)"
    other = ms.coxph(formula, expanded(data), ties="breslow")
    patient, columns = {"x": 0.5, "z": "b", "y": "v"}, ["probability", "se"]
    hazards = ms.msfit(other, expanded(pd.DataFrame(patient | {"trans": [1, 2, 3]})), trans=TMAT)
    expected = ms.probtrans(hazards, 0, method="delta").summary(2)[columns]
    assert_allclose(fit.predict(patient, 2)[columns], expected, rtol=1e-6)
    assert_allclose(fit.predict(patient, [1, 2], band=True)[columns][1::2], expected, rtol=1e-6)
    for least, tolerance in ((None, 1e-9), (5, 0.03)):
        ms.save(fit, tmp_path / "fit", min_events=least)
        found = ms.load(tmp_path / "fit").predict(patient, 2)
        assert_allclose(found[columns], expected, atol=tolerance)
    with pytest.raises(ms.MstateError, match="a level that the fitted data do not have"):
        fit.predict(patient | {"z": "c"}, 2)


def test_a_pair_of_numbers_that_also_names_states_gets_a_warning():
    with pytest.warns(ms.MstateWarning, match=r"read as the transitions 1 and 2"):
        fit = ms.mscox("1", long(), only={(1, 2): "x"}, trans=ms.trans_illdeath(["0", "1", "2"]))
    assert fit.coef.index.tolist() == ["x.1", "x.2"]
