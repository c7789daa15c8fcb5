import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import mstate_py as ms
from mstate_py.probabilities import product
from tests.support import bare_hazards, close, random_long, table, tutorial_hazards

SEEDS, FORMS = st.integers(0, 2**32), st.sampled_from(["product", "exponential"])
pytestmark = pytest.mark.filterwarnings("ignore:.*past the hazards' last time")


def matrix(pt, time, value="probability"):
    n = pt.tmat.n_states
    return pt.summary(time, from_=0, extend=True)[value].to_numpy().reshape(n, n)


def plain_product(tmat, jumps, form):
    """Multiply full matrices, given a row of jumps per time."""
    moves, total = tmat.transitions, np.eye(tmat.n_states)
    for row in jumps:
        step = np.zeros(total.shape)
        step[moves["from"] - 1, moves["to"] - 1] = row
        step -= np.diag(step.sum(axis=1))
        total = total @ (expm(step) if form == "exponential" else np.eye(len(step)) + step)
    return total


def jumps_of(values):
    return np.diff(values.to_numpy().T, axis=0, prepend=0)


@given(SEEDS, FORMS)
def test_identities_on_random_graphs(seed, form):
    msf = bare_hazards(random_long(np.random.default_rng(seed), late=True))
    forward = ms.probtrans(msf, 1, form=form)
    jumps = jumps_of(msf.haz.pivot(index="trans", columns="time", values="Haz"))
    times = msf.haz["time"].unique()
    close(matrix(forward, 9), plain_product(msf.tmat, jumps[(times > 1) & (times <= 9)], form))
    close(matrix(forward, 9).sum(axis=1), 1)
    close(matrix(forward, 4) @ matrix(ms.probtrans(msf, 4, form=form), 9), matrix(forward, 9))


@given(SEEDS, FORMS, st.sampled_from(["greenwood", "delta"]))
def test_forward_and_fixed_horizon_agree(seed, form, method):
    method = "delta" if form == "exponential" else method
    msf = bare_hazards(random_long(np.random.default_rng(seed)), vartype="greenwood")
    forward = ms.probtrans(msf, 2, method=method, covariance=True, form=form)
    backward = ms.probtrans(msf, 9, "backward", method, covariance=True, form=form)
    close(matrix(forward, 9), matrix(backward, 2))
    close(forward.covariance_at(9), backward.covariance_at(2))
    close(np.diag(forward.covariance_at(9)), matrix(forward, 9, "se").T.ravel() ** 2)


@pytest.mark.parametrize("form", ["product", "exponential"])
@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_delta_method_against_finite_differences(form, ties):
    """Perturb each baseline jump and each coefficient, with a shared baseline and a cycle."""
    tmat = ms.datasets.load("prothr").tmat
    long = random_long(np.random.default_rng(3), tmat, n=120).assign(low=lambda d: d["trans"] == 4)
    formula = "Surv(Tstart, Tstop, status) ~ x + low + strata(to)"
    fit = ms.coxph(formula, long, ties, cluster="id")
    patient = pd.DataFrame({"trans": [1, 2, 3, 4], "x": 0.7, "low": [False] * 3 + [True]})
    msf = ms.msfit(fit, patient, vartype="delta")
    times = msf.haz["time"].unique()

    def jumps(beta):
        haz = ms.msfit(ms.coxph(formula, long, ties, init=beta, iter_max=0), patient).haz
        return jumps_of(haz.pivot(index="trans", columns="time", values="Haz"))

    def targets(sizes):
        """P(1, 7), then its integral."""
        path = [
            plain_product(tmat, sizes[(times > 1) & (times <= t)], form).T.ravel()
            for t in range(1, 8)
        ]
        return np.append(path[-1], np.sum(path[:-1], axis=0))

    beta, h = fit.coef.to_numpy(), 1e-6
    slopes = np.array(
        [(targets(jumps(beta + d)) - targets(jumps(beta - d))) / (2 * h) for d in h * np.eye(2)]
    )
    expected, sizes = slopes.T @ fit.var.to_numpy() @ slopes, jumps(beta)
    risk = np.exp(long["x"] * beta[0] + long["low"] * beta[1])
    own = np.exp(0.7 * beta[0] + patient["low"].to_numpy() * beta[1])
    for (to, time), tied in long[long["status"] == 1].groupby(["to", "Tstop"]):
        s0 = risk[(long["to"] == to) & (long["Tstart"] < time) & (time <= long["Tstop"])].sum()
        removed = (ties == "efron") * np.arange(len(tied)) / len(tied) * risk[tied.index].sum()
        d = h * np.outer(times == time, own * (tmat.transitions["to"] == to))
        slope = (targets(sizes + d) - targets(sizes - d)) / (2 * h)
        expected += np.outer(slope, slope) * ((s0 - removed) ** -2.0).sum()
    pt = ms.probtrans(msf, 1, method="delta", covariance=True, form=form)
    close(pt.covariance_at(7), expected[:9, :9], rtol=1e-5)
    close(ms.elos(pt, 7).se.to_numpy().T.ravel() ** 2, np.diag(expected)[9:], rtol=1e-5)


def test_steps_above_one():
    msf = ms.MsFit.from_frame(
        table("time,Haz,trans / 1,0.4,1 / 2,1.7,1 / 3,2.0,1"), ms.trans_comprisk(1)
    )
    with pytest.warns(
        ms.MstateWarning, match="time 2 .* 'eventfree' .* form='exponential'"
    ) as caught:
        close(ms.probtrans(msf, 0)[1]["pstate1"], [1, 0.6, -0.18, -0.126])
    assert len(caught) == 1
    close(
        ms.probtrans(msf, 0, form="exponential")[1]["pstate1"],
        [1, 0.670320, 0.182684, 0.135335],
        atol=1e-6,
    )
    close(ms.probtrans(msf, 2)[1]["pstate1"], [1, 0.7])


def test_a_time_that_differs_by_rounding_is_the_same_time():
    msf = ms.MsFit.from_frame(
        {"time": [0.1 + 0.2, 1], "Haz": [0.5, 0.6], "trans": [1, 1]}, ms.trans_comprisk(1)
    )
    close(ms.probtrans(msf, 0.3)[1]["pstate1"], [1, 0.9])
    close(ms.probtrans(msf, 0).summary(0.3, to=1)["probability"], [0.5])


def test_intervals_on_each_scale():
    pt = ms.probtrans(tutorial_hazards("c2_reference"), 0)
    p, se = pt.summary(5, to=3).loc[0, ["probability", "se"]]
    spread = 1.6448536269514722 * se * np.array([-1, 1])
    expected = {
        "plain": p + spread,
        "log": p * np.exp(spread / p),
        "log-log": p ** np.exp(spread / (p * np.log(p))),
        "logit": 1 / (1 + (1 - p) / p * np.exp(-spread / (p * (1 - p)))),
    }
    for kind, bounds in expected.items():
        close(pt.summary(5, to=3, conf_int=0.9, conf_type=kind).loc[0, ["lower", "upper"]], bounds)
        everything = pt.to_frame(conf_type=kind)
        assert everything["lower"].between(0, everything["probability"] + 1e-12).all()
        assert everything["upper"].between(everything["probability"] - 1e-12, 1).all()


def test_times_outside_the_result_are_named():
    pt = ms.probtrans(tutorial_hazards("c2_reference"), 0.5)
    with pytest.warns(ms.MstateWarning, match="no estimate at 20"):
        assert set(pt.summary([1, 20])["time"]) == {1}
    close(pt.summary(20, extend=True)["probability"], pt[1].iloc[-1, 1:4])
    with pytest.raises(ms.MstateError, match="from 0.5 to"):
        pt.summary(0.2)
    with pytest.warns(ms.MstateWarning, match="carried forward to 20"):
        close(ms.elos(pt, 20).table.sum(axis=1), 19.5)


def test_mistakes_are_named():
    msf = tutorial_hazards("c2_reference")
    pt = ms.probtrans(msf, 0)
    for call, message in [
        (lambda: pt[0], "numbered from 1"),
        (lambda: pt["Reldeath"], "Did you mean 'RelDeath'"),
        (lambda: pt.covariance, "covariance=True"),
        (lambda: pt.summary(conf_int=95), "between 0 and 1"),
        (lambda: ms.probtrans(msf, 0, method="alen"), "Did you mean 'aalen'"),
        (lambda: ms.probtrans(msf, [0, 1]), "one finite number"),
        (lambda: ms.probtrans(msf.haz, 0), "result of msfit"),
        (lambda: ms.elos(ms.probtrans(msf, 5, "fixedhorizon")), "forward"),
    ]:
        with pytest.raises(ms.MstateError, match=message):
            call()


def test_a_vast_covariance_array_is_refused():
    haz = pd.DataFrame({"time": np.arange(1, 1001), "Haz": np.arange(1, 1001) / 1e4, "trans": 1})
    msf = ms.MsFit.from_frame(haz, ms.trans_comprisk(39), haz.assign(varHaz=0, trans1=1, trans2=1))
    with pytest.raises(ms.MstateError, match=r"40 states at 1,000 times would take 19\.1 GB"):
        ms.probtrans(msf, 0, covariance=True)


@pytest.mark.parametrize("direction", ["forward", "fixedhorizon"])
def test_large_results_computed_state_by_state_are_the_same(direction, monkeypatch):
    kept = list(ms.probtrans(tutorial_hazards("c2_reference"), 1, direction))
    monkeypatch.setattr(product, "_KEPT_NUMBERS", 0)
    close(list(ms.probtrans(tutorial_hazards("c2_reference"), 1, direction)), kept, rtol=0, atol=0)


def test_the_printout_recommends_the_delta_method_only_with_covariates():
    advice = 'method="delta" is the calibrated choice'
    assert advice in repr(ms.probtrans(tutorial_hazards("c2_reference"), 0))
    assert advice not in repr(ms.probtrans(tutorial_hazards("c2_reference"), 0, method="delta"))
    assert advice not in repr(ms.probtrans(tutorial_hazards("bare_aalen"), 0))
