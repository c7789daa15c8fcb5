"""Parametric hazards, against flexsurv, closed forms and finite differences."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import mstate_py as ms
from mstate_py.models.parametric.likelihood import derivatives, unit_scores
from tests.support import close, ebmt_long, reference, small_long

PATIENT = {"tcd": "TCD", "age": ">40"}
FILES = {"exponential": "exp", "weibull": "weibullPH", "gompertz": "gompertz", "spline": "spline"}
BASELINES = [*FILES, "piecewise"]
KNOTS = {"knots": [0.1, 0.5], "boundary_knots": [0.002, 7.5]}


@pytest.fixture(scope="module")
def long():
    return ebmt_long()


def cohort(seed=0, n=200, unit=1.0, origin=0.0):
    """Illness and death, with Weibull waits."""
    rng = np.random.default_rng(seed)
    x, last = rng.normal(size=n), rng.uniform(1, 4, n)
    waits = rng.weibull([[0.8], [1.5], [1.2]], (3, n)) * np.exp(0.5 - 0.3 * x)
    end = np.minimum(death := np.where(waits[0] < waits[1], waits[0] + waits[2], waits[1]), last)
    wide = {"id": range(n), "ill_t": np.minimum(waits[0], end) * unit, "death_t": end * unit}
    wide |= {"ill_s": waits[0] < end, "death_s": death <= last, "x": x + origin}
    return small_long(pd.DataFrame(wide))


def one_transition(time, status, start=0.0):
    stays = {"id": range(len(time)), "start": start, "stop": time, "from": 1, "to": 2 * status}
    return ms.from_stays(pd.DataFrame(stays), ms.trans_comprisk(1))


@pytest.mark.filterwarnings("ignore:The spline hazard")
@pytest.mark.parametrize("baseline", FILES)
def test_parameters_are_flexsurvs(long, baseline):
    model = ms.msparam("tcd + age", long, baseline, **KNOTS if baseline == "spline" else {})
    ours = model.parameters().sort_values("transition", kind="stable")
    theirs = reference(f"parametric/{FILES[baseline]}")
    assert ours["parameter"].tolist() == theirs["term"].tolist()
    close(ours["estimate"], theirs["coef"], rtol=1e-5, atol=1e-6)
    close(ours["se"], theirs["se"], rtol=1e-3)
    logliks, sizes = theirs.groupby("trans")["loglik"].first(), theirs.groupby("trans").size()
    close(model.aic_by_transition["aic"], 2 * (sizes - logliks), rtol=1e-10)
    close([model.loglik, model.aic], [logliks.sum(), 2 * (sizes - logliks).sum()], rtol=1e-10)


@pytest.mark.parametrize("baseline", ["exponential", "gompertz"])
def test_probabilities_are_flexsurvs(long, baseline):
    found = ms.msparam("tcd + age", long, baseline).predict(PATIENT, 5, from_=[1, 2, 3])
    theirs = reference(f"parametric/{FILES[baseline]}_p05_tcd_over40")
    close(found["probability"], theirs.to_numpy().ravel(), rtol=0, atol=2e-5)


@pytest.mark.filterwarnings("ignore:The spline hazard")
@pytest.mark.parametrize("baseline", BASELINES)
def test_derivatives_are_those_of_finite_differences(baseline):
    data = cohort().assign(w=lambda rows: 1 + rows["id"] % 3 / 2)
    model = ms.msparam(
        "offset(x / 9)", data, baseline, only={1: "x^2"}, common="sin(x)", weights="w"
    )
    rates, parts = model.inner.rates, model.inner.training.parts(model.inner.rates.families)[0]
    beta = rates.beta * 1.01
    _, score, information = derivatives(parts, beta)
    close(unit_scores(parts, beta).sum(axis=1), score)
    for j, step in enumerate(1e-6 * np.eye(len(beta))):
        above, below = derivatives(parts, beta + step), derivatives(parts, beta - step)
        close((above[0] - below[0]) / 2e-6, score[j], atol=1e-5)
        close((below[1] - above[1]) / 2e-6, information[j], rtol=1e-5, atol=1e-5)
        moved = (rates.drawn(rates.beta + way * step).reported()[0] for way in (1, -1))
        close(np.subtract(*moved) / 2e-6, rates.reported()[1][:, j], atol=1e-6)


@pytest.mark.filterwarnings("ignore:The spline hazard")
@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 99), st.sampled_from(BASELINES), st.sampled_from([1e-4, 365.25, 3e7]))
def test_no_unit_of_time_or_origin_of_a_covariate_needs_help(seed, baseline, unit):
    plain = ms.msparam("x", cohort(seed), baseline)
    other = ms.msparam("x", cohort(seed, unit=unit, origin=2000), baseline)
    close([other.coef, other.se], [plain.coef, plain.se])
    close(other.loglik + other.n_events * np.log(unit), plain.loglik)


def test_piecewise_rates_are_events_over_time_at_risk():
    data = one_transition(np.array([1.0, 2, 3, 5]), np.array([1, 1, 0, 1]), start=[0, 0, 1, 1.5])
    table = ms.msparam("1", data, "piecewise", cuts=2).parameters()
    close(np.exp(table["estimate"]), [2 / 4.5, 1 / 4])
    close(table["se"], [2**-0.5, 1])


def test_default_knots_and_cuts_are_quantiles_of_the_events():
    data = cohort()
    found = ms.msparam("x", data, {1: "spline", "healthy -> death": "piecewise"}).breaks
    ill, dead = (data.query(f"trans == {k} and status == 1")["Tstop"] for k in (1, 2))
    close(found["healthy -> illness"], np.exp(np.log(ill).quantile([0, 1 / 3, 2 / 3, 1])))
    close(found["healthy -> death"], dead.quantile([0.25, 0.5, 0.75]))


def test_a_spline_without_inner_knots_is_a_weibull():
    weibull, spline = ms.msparam("x", cohort()), ms.msparam("x", cohort(), "spline", n_knots=0)
    close(spline.loglik, weibull.loglik)
    one, other = (m.predict({"x": 1}, 2)[["probability", "se"]] for m in (weibull, spline))
    close(one, other)


def test_a_shared_effect_counts_once_in_the_aic():
    model = ms.msparam("1", cohort(), common={"x": [1, 2]})
    assert model.aic_by_transition["parameters"].tolist() == [2.5, 2.5, 2]
    close(model.aic_by_transition["aic"].sum(), model.aic)


def test_prediction_past_follow_up_needs_extend():
    model = ms.msparam("1", cohort())
    for ask in (model.predict, model.msfit):
        with pytest.raises(ms.MstateError, match="extend=True to extrapolate"):
            ask({"x": 0}, times=6)
    shape, scale = np.exp(model.parameters()["estimate"].to_numpy().reshape(3, 2).T)
    healthy = quad(lambda t: np.exp(-scale[:2] @ t ** shape[:2]), 0, 6)[0]
    close(model.time_in_state({"x": 0}, 6, to=1, extend=True)["time_in_state"], healthy, 1e-4)
    close(model.msfit({"x": 0}, times=6, extend=True).summary(6)["hazard"], scale * 6**shape)


@pytest.mark.parametrize("entered", [0.4, -9])
def test_a_reset_clock_follows_the_time_in_the_state(entered):
    model, data = ms.msparam("1", cohort(), clock="reset"), cohort().query("trans == 3")
    alone = ms.msparam("1", one_transition(data["time"].to_numpy(), data["status"].to_numpy()))
    close(model.parameters()["estimate"][4:], alone.parameters()["estimate"])
    exact = alone.predict({"x": 0}, 1.5 - entered, 1 - entered, to=2, extend=True).iloc[0]
    found = model.predict({"x": 0}, 1.5, 1, 2, to=3, entered=entered, B=40).iloc[0]
    assert abs(found["probability"] - exact["probability"]) < 3 * found["mc_se"]
    close(found["se"], exact["se"], rtol=0.3)


def test_paths_can_be_drawn_from_a_patients_hazards():
    model = ms.msparam("x", cohort())
    hazards, exact = model.msfit({"x": 1}, times=[1, 2]), model.predict({"x": 1}, 1)
    found = ms.probtrans(hazards, 0, method="delta").summary(1, 1)
    close(found[["probability", "se"]], exact[["probability", "se"]], rtol=0, atol=1e-3)
    paths = ms.mssample(hazards, tvec=[1], M=20_000, seed=1)
    close(paths.iloc[0, 1:4], exact["probability"], rtol=0, atol=0.012)


def test_a_negative_spline_is_named_and_gives_no_negative_probability(long):
    with pytest.warns(ms.MstateWarning, match="Tx -> PR is negative between 1.1 and inf"):
        model = ms.msparam("tcd + age", long, "spline", **KNOTS)
    assert "Tx -> PR is negative" in str(model)
    assert model.predict(PATIENT, 5, s=2, to="PR")["probability"].item() == 0


def test_effects_that_cannot_be_estimated_leave_the_others():
    data = cohort()
    never_ill = ~data["id"].isin(data.query("trans == 3")["id"]) & (data["id"] < 30)
    data = data.assign(twice=2 * data["x"], rare=never_ill * 1)
    with pytest.warns(ms.MstateWarning, match="rare.1' runs to infinity"):
        model = ms.msparam("x + twice", data, clock="reset", only={1: "rare"})
    assert model.coef.filter(like="twice").isna().all()
    assert model.predict({"x": 0, "twice": 0, "rare": 0}, 1, B=5, M=2000)["se"].max() < 0.1


def test_a_piece_without_events_or_patients_is_named():
    data = one_transition(np.array([1.0, 2, 5]), np.array([1, 1, 0]))
    with pytest.warns(ms.MstateWarning) as caught:
        model = ms.msparam("1", data, "piecewise", cuts=[3, 9])
    assert "on one side of 9" in str(caught[0].message)
    assert "no events from 3 to inf" in str(caught[1].message)
    close(model.predict({"x": 0}, 5, to=1)["probability"], np.exp(-1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": "weibul"}, "Did you mean 'weibull'"),
        ({"cuts": [1]}, "only for a transition with baseline='piecewise'"),
        ({"baseline": {1: "spline"}, "knots": {2: 1}}, "only for a transition"),
        ({"baseline": "spline", "knots": [-1.0]}, "not their logarithms"),
        ({"baseline": "spline", "knots": [99]}, "must lie between its boundary knots"),
        ({"baseline": "spline", "knots": [1], "n_knots": 1}, "not both"),
        ({"baseline": "spline", "n_knots": 11}, "the limit is 10"),
        ({"cluster": np.ones(1).repeat(len(cohort()))}, "one cluster"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ms.MstateError, match=message):
        ms.msparam("x", cohort(), **options)


@pytest.mark.parametrize("baseline", ["weibull", "gompertz", "spline"])
def test_a_baseline_that_the_data_cannot_determine_is_named(baseline):
    with pytest.raises(ms.MstateError, match=r"baseline=\{1: 'exponential'\}"):
        ms.msparam("1", one_transition(np.array([1.0, 2, 3]), np.array([0, 0, 1])), baseline)


def test_a_hazard_that_falls_too_fast_for_a_weibull_is_named():
    data = one_transition(np.array([1.1, 1.2, 1.3, 50, 60]), np.array([1, 1, 1, 0, 0]), start=1.0)
    with pytest.raises(ms.MstateError, match="falls faster than any Weibull"):
        ms.msparam("1", data)


def test_a_spline_whose_level_runs_away_under_late_entry_is_named():
    with pytest.raises(ms.MstateError, match="spline baseline of illness -> death cannot be"):
        ms.msparam("x", cohort(23, n=80), "spline")


def test_a_weibull_has_no_time_before_zero():
    with pytest.raises(ms.MstateError, match=r"starts at time 0.*id 0"):
        ms.msparam("1", one_transition(np.array([1.0, 2]), np.array([1, 1]), start=[-1, 0]))


def test_the_plot_sets_the_fit_over_the_data():
    model = ms.msparam("1", cohort(), "exponential")
    crude, fitted = model.plot_hazards()[0].lines
    close(fitted.get_ydata(), np.exp(model.parameters()["estimate"].iloc[0]))
    assert crude.get_ydata().min() < fitted.get_ydata()[0] < crude.get_ydata().max()
    steps = model.plot_hazards(cumulative=True)[2].lines[0].get_ydata()
    close(steps[-1], ms.mscox("1", cohort()).msfit({"x": 0}).haz["Haz"].iloc[-1])


def test_a_file_to_publish_holds_nobodys_time(tmp_path):
    data = cohort(n=400)
    model = ms.msparam("x", data, {1: "spline", 2: "piecewise"}, n_knots=1)
    ms.save(model, tmp_path / "model", min_events=10)
    loaded, times = ms.load(tmp_path / "model"), data["Tstop"].to_numpy()[:, None]

    def shows_a_time(fit):
        known = [*fit.breaks.values(), fit.inner.rates.structure.follow_up]
        return np.isclose(times, np.concatenate(known), rtol=1e-9, atol=0).any()

    assert shows_a_time(model)
    assert not shows_a_time(loaded)
    one, other = (fit.predict({"x": 0}, 2)["probability"] for fit in (model, loaded))
    close(one, other, atol=0.01)
    ms.save(loaded, tmp_path / "again", min_events=10)
    assert (tmp_path / "again").read_bytes() == (tmp_path / "model").read_bytes()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("I(id < 4)", {"common": "I(id < 4)", "baseline": "exponential"}, "holds only"),
        ("x", {"baseline": {1: "piecewise"}, "cuts": 0.01}, "Use fewer cuts"),
    ],
)
def test_what_describes_few_patients_is_not_published(tmp_path, formula, options, message):
    with pytest.raises(ms.MstateError, match=message):
        ms.save(ms.msparam(formula, cohort(), **options), tmp_path / "model", min_events=10)


def test_it_can_be_validated():
    data = cohort(n=400)
    fits = {"smooth": ms.msparam("x", data), "cox": ms.mscox("x", data)}
    found = ms.validate(fits, data, 1).to_frame().query("measure == 'brier'")
    close(*(found["estimate"][found["model"] == name] for name in fits), atol=0.003)


def test_hazards_are_drawn_past_follow_up_on_request():
    model = ms.msparam("x", cohort(), baseline="weibull")
    crude, fitted = model.plot_hazards(xlim=(0, 30))[0].lines
    assert crude.get_xdata().max() < 4
    assert fitted.get_xdata().max() == 30


def test_an_interval_that_the_delta_method_cannot_give_is_named():
    model = ms.msparam("x", cohort(n=60), baseline="weibull")
    with pytest.warns(UserWarning, match="too close to 0 or 1"):
        model.predict({"x": 0}, 30, extend=True)
