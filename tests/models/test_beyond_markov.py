from functools import cache

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mstate_py as ms
from tests.support import close, ebmt_long, ebmt_wide, small_long

PATIENT = {"tcd": "TCD"}


@cache
def fitted(clock, entry=None):
    return ms.mscox("tcd", ebmt_long(), "breslow", clock, only={3: entry} if entry else None)


def exact_in_recovery(model, s, t):
    """P(PR at t | Tx at s) by summing over the time of recovery."""
    reset = model.clock == "reset"
    first = model.msfit(PATIENT, **({"entered": 1} if "Tentry" in repr(model) else {})).haz
    jumps = (
        first.pivot(index="time", columns="trans", values="Haz")
        .diff()
        .fillna(first.groupby("trans")["Haz"].first())
    )
    time, effect = jumps.index.to_numpy(), model.coef.get("Tentry.3", 0)
    within = jumps[(time > s) & (time <= t)]
    still = np.append(1, np.cumprod(1 - within[1] - within[2]))[:-1]
    total = 0.0
    for u, entering in (within[1] * still).items():
        at_risk = time <= t - u + 1e-9 if reset else (time > u) & (time <= t)
        total += entering * np.prod(1 - jumps[3][at_risk] * np.exp(effect * (u - 1)))
    return total


@pytest.mark.parametrize(
    ("clock", "entry"), [("reset", None), ("reset", "Tentry"), ("forward", "Tentry")]
)
def test_simulation_equals_the_exact_sum(clock, entry):
    model = fitted(clock, entry)
    found = model.predict(PATIENT, 0.6, s=0.1, to="PR", M=400_000, variance=False, seed=1).iloc[0]
    assert abs(found.probability - exact_in_recovery(model, 0.1, 0.6)) < 3.5 * found.mc_se
    close(found.mc_se, np.sqrt(found.probability * (1 - found.probability) / 400_000), rtol=1e-4)
    assert np.isnan(found.se)


def test_the_time_of_entry_into_the_present_state_is_needed_and_used():
    model = fitted("reset")
    with pytest.raises(ms.MstateError, match="when 'PR' was entered"):
        model.predict(PATIENT, 1, s=0.5, from_="PR")
    with pytest.raises(ms.MstateError, match="no later than the landmark"):
        model.predict(PATIENT, 1, s=0.5, from_="PR", entered=0.7)
    found = model.predict(
        PATIENT, 1, s=0.5, from_="PR", entered=0.4, to="PR", M=100_000, B=0, seed=2
    ).iloc[0]
    with pytest.warns(ms.MstateWarning, match="not Markov"):
        on_own_clock = ms.probtrans(model.msfit(PATIENT), 0.1).summary(0.6, "PR", "PR")
    assert abs(found.probability - on_own_clock["probability"][0]) < 3.5 * found.mc_se


def test_a_patients_future_is_never_read():
    model, options = fitted("forward", "prtime"), {"M": 2000, "B": 0, "seed": 3}
    assert_frame_equal(
        model.predict({**PATIENT, "prtime": 5}, 2, **options), model.predict(PATIENT, 2, **options)
    )
    given = model.predict({**PATIENT, "prtime": 0.3}, 2, 0.5, "PR", **options)
    assert_frame_equal(given, model.predict(PATIENT, 2, 0.5, "PR", entered=0.3, **options))


def test_bootstrap_errors_agree_with_the_delta_method_where_both_apply():
    """With competing risks nobody changes clocks, so the reset model is the Markov model."""
    long = ebmt_long().query("trans < 3")
    # Both errors estimate the same only if the hazards are proportional, as for an arbitrary group.
    long = long.assign(tcd=np.where(long["id"] % 3 == 0, "TCD", "No TCD"))
    long = ms.as_msdata(long, ms.trans_comprisk(2))
    markov, reset = (ms.mscox("tcd", long, clock=clock) for clock in ("forward", "reset"))
    path = pd.DataFrame({"since": [0, 0.08], "tcd": ["TCD", "No TCD"]})
    cohort = pd.DataFrame({"tcd": ["TCD", "No TCD", "TCD"]})
    requests = [
        lambda m: m.predict(path, [0.1, 2], path="since", to=2, seed=1),
        lambda m: m.time_in_state(PATIENT, 2, s=0.05, to=1, seed=1),
        lambda m: m.contrast(PATIENT, {"tcd": "No TCD"}, 2, to=2, seed=1),
        lambda m: m.standardize(cohort, 2, to=2, seed=1).table,
        lambda m: m.standardize(cohort, 2, to=2, population=True, seed=1).table,
    ]
    for request in requests:
        exact, simulated = request(markov), request(reset)
        assert (np.abs(simulated.iloc[:, 5] - exact.iloc[:, 5]) < 4 * simulated["mc_se"]).all()
        close(simulated["se"], exact["se"], rtol=0.17)
        width = np.hypot(exact["upper"] - exact["lower"], 2 * 1.96 * simulated["mc_se"])
        close(simulated["upper"] - simulated["lower"], width, rtol=0.2)


def test_the_seed_alone_decides():
    patients = pd.DataFrame({"tcd": ["TCD", "No TCD"] * 3})
    one, two, other = (
        ms.mscox("tcd", ebmt_long(), clock="reset").predict(
            patients, 1, B=10, seed=seed, n_jobs=n_jobs
        )
        for seed, n_jobs in ((1, 1), (1, 2), (2, 1))
    )
    assert one.equals(two)
    assert not one.equals(other)


@pytest.mark.filterwarnings("ignore:.*capped")
def test_failed_refits_are_counted():
    model = ms.mscox("1", small_long().query("id != 'p17' and id != 'p22'"), clock="reset")
    with pytest.warns(ms.MstateWarning, match=r"\d+ of 40 bootstrap fits failed"):
        model.predict({"x": 0}, 4, M=100, B=40, seed=1)


def test_a_patient_differs_from_herself_by_exactly_nothing():
    model = fitted("reset")
    found = model.contrast(PATIENT, PATIENT, 5, M=500, B=5)
    assert found["estimate"].tolist() == [0] * 3 + [1] * 3
    assert not found[["se", "mc_se"]].to_numpy().any()
    assert found["lower"].equals(found["upper"])


def test_a_prediction_repeats_without_a_seed_and_in_any_company():
    model, options = fitted("reset"), {"times": 2, "M": 500, "B": 5}
    company = model.predict({"tcd": ["No TCD", "TCD"]}, **options)
    close(company.iloc[3:, 3:], model.predict(PATIENT, **options).iloc[:, 3:], rtol=1e-12)


def test_the_interval_includes_the_monte_carlo_error():
    found = fitted("reset").predict({"tcd": "No TCD"}, 2, M=50, B=10)
    assert (found["se"] > found["mc_se"]).all()
    assert (found["upper"] - found["probability"] >= 1.959 * found["mc_se"]).all()


@pytest.mark.parametrize("n", [1, 300])
def test_the_monte_carlo_error_of_a_difference_is_its_spread_over_seeds(n):
    model, cohort = fitted("reset"), ebmt_wide().head(n)
    options = {"by": "tcd", "values": ["TCD", "No TCD"], "to": 3, "M": 900, "variance": False}
    runs = pd.concat(
        model.standardize(cohort, 2, seed=seed, **options).contrasts[:1] for seed in range(60)
    )
    close(runs["mc_se"].mean(), runs["estimate"].std(), rtol=0.25)


def test_a_spline_of_the_entry_time_has_the_knots_of_its_own_rows():
    long = ebmt_long()
    own = long.query("trans == 3")
    alone = ms.coxph("Surv(Tstart, Tstop, status) ~ ns(Tstart, df=2)", own)
    close(ms.mscox("1", long, only={3: "ns(Tentry, df=2)"}).coef, alone.coef)


def test_the_entry_time_is_recognised_where_some_were_moved():
    long = ebmt_long()
    moved = long.assign(prtime=long["prtime"] + 0.001 * (long["id"] % 50 == 0))
    assert not ms.mscox("tcd", moved, only={3: "prtime"}).is_markov


@pytest.mark.parametrize(
    "computed",
    [
        lambda d: {"a": np.log(d["prtime"])},
        lambda d: {"a": -365.25 * d["prtime"]},
        lambda d: {"a": pd.cut(d["prtime"], [0, 0.07, 0.1, 10])},
        lambda d: {"a": d["id"] % 60 + d["prtime"], "b": d["id"] % 60},
    ],
)
def test_a_covariate_computed_from_the_entry_time_gets_a_warning(computed):
    long = ebmt_long()
    columns = computed(long)
    with pytest.warns(ms.MstateWarning, match="a.* gives away when 'PR' was entered"):
        ms.mscox("tcd", long.assign(**columns), only={3: " + ".join(columns)})


def test_late_entry_is_not_taken_for_entry_into_the_state_in_silence():
    long = ebmt_long().query("Tstop > 0.2")
    late = long.assign(Tstart=long["Tstart"].clip(lower=0.2))
    with pytest.warns(ms.MstateWarning, match="Follow-up starts after time 0"):
        ms.mscox("tcd", late, clock="reset")
    ms.mscox("tcd", late.assign(Tentry=long["Tstart"]), clock="reset")
    with pytest.warns(ms.MstateWarning, match="Nobody was observed before time 0.2"):
        ms.mscox("tcd", late).time_in_state(PATIENT, 3)
