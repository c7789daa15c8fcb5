"""Files saved with min_events: whom they give away, and how far their answers move."""

import zipfile
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mstate_py as ms
from mstate_py.publish import archive
from mstate_py.publish.pooled import pooled
from tests.support import close

N, TIMES = 400, np.linspace(0.1, 1.1, 11)


@cache
def cohort():
    """Patients with an illness and a death. Their x and their times are theirs alone."""
    rng = np.random.default_rng(1)
    x, arm = rng.normal(size=N), rng.choice(["a", "b"], N)
    ill, dead, later = rng.exponential(size=(3, N)) / np.exp(0.3 * x + 0.4 * (arm == "b"))
    lost, is_ill = rng.uniform(0.5, 4, N), ill < dead
    dead = np.where(is_ill, ill + later, dead)
    end = np.minimum(dead, lost)
    wide = pd.DataFrame({"id": range(N), "x": x, "arm": arm, "end": end, "dead": 1 * (dead < lost)})
    wide["first"], wide["ill"] = np.minimum(ill, end), 1 * (ill < end)
    wide["cause"] = np.where(wide["ill"], 1, 2 * wide["dead"])
    return wide.assign(centre=wide["id"] % 50, w=rng.uniform(1, 2, N), one=(wide["id"] < 3) * 1)


def long():
    keep = ["x", "arm", "centre", "one"]
    times, status = [None, "first", "end"], [None, "ill", "dead"]
    return ms.msprep(times, status, cohort(), ms.trans_illdeath(), keep=keep)


CAUSES = "Surv(first, cause) ~ x + arm"
FITS = {
    "coxph": lambda: ms.coxph("Surv(end, dead) ~ x + arm", cohort()),
    "strata": lambda: ms.coxph("Surv(end, dead) ~ x + strata(arm)", cohort(), weights="w"),
    "mscox": lambda: ms.mscox("x * arm", long()),
    "clustered": lambda: ms.mscox("x + arm", long(), proportional=[2, 3], cluster="centre"),
    "reset": lambda: ms.mscox("x + arm", long(), clock="reset"),
    "crr": lambda: ms.crr(CAUSES, cohort(), tf={"arm": "sqrt(t)"}, cluster="centre"),
    "crr_strata": lambda: ms.crr(
        "Surv(first * one / 2, first, cause) ~ x + strata(arm)", cohort(), tf={"x": "t"}
    ),
    "cif_regression": lambda: ms.cif_regression(CAUSES, cohort()),
}


@cache
def fitted(name):
    return FITS[name]()


def document(name, folder, **options):
    ms.save(fitted(name), folder / "model", B=8 if name == "reset" else None, **options)
    found = archive.read(folder / "model")
    return found.get("model", found)


def near(values, targets):
    """Which of the targets are among the values."""
    values = np.asarray(values, dtype=float).reshape(-1, 1)
    return (np.abs(values - np.asarray(targets)) < 1e-8).any(axis=0)


def recovered(saved):
    """Count the patients whose x is the difference between two neighbouring risk sets."""
    guesses = []
    for b in saved["baselines"]:
        s0 = b["hazard"] / b["variance"]
        s1 = (b["centre"][0] - b["slope"][:, 0] / b["hazard"]) * s0
        with np.errstate(all="ignore"):
            guesses += list(np.diff(s1) / np.diff(s0))
    return near(guesses, cohort()["x"]).sum()


def numbers(value):
    if isinstance(value, dict | list):
        parts = value.values() if isinstance(value, dict) else value
        return [number for part in parts for number in numbers(part)]
    return [] if value is None or isinstance(value, str) else list(np.ravel(value))


@pytest.mark.parametrize("name", FITS)
def test_differencing_recovers_patients_only_from_an_exact_file(name, tmp_path):
    if name == "crr":  # Censoring weights and effects over time blur a plain difference.
        ms.save(ms.crr(CAUSES, cohort()), tmp_path / "plain")
        assert recovered(archive.read(tmp_path / "plain")) > 10
        ms.save(ms.crr(CAUSES, cohort()), tmp_path / "plain", min_events=10)
        assert recovered(archive.read(tmp_path / "plain")) == 0
    elif "strata" not in name:  # So do weights, but the times below are there all the same.
        assert recovered(document(name, tmp_path)) > 10
    safe, wide = document(name, tmp_path, min_events=10), cohort()
    assert recovered(safe) == 0
    own = np.concatenate([wide["x"], wide["first"], wide["end"]])
    assert near(numbers(document(name, tmp_path)["baselines"]), own).sum() > 100
    assert not near(np.unique(numbers(safe)), own).any()


@pytest.mark.parametrize("name", FITS)
def test_a_pooled_model_predicts_nearly_as_the_fit_does(name, tmp_path):
    document(name, tmp_path, min_events=10)
    loaded, patients = ms.load(tmp_path / "model"), cohort().head(4)
    question = {"M": 4000, "B": 8} if name == "reset" else {}
    exact, found = (each.predict(patients, TIMES, **question) for each in (fitted(name), loaded))
    moved = found["probability"] - exact["probability"]
    assert moved.abs().max() < 0.05
    assert moved.abs().mean() < 0.3 * exact["se"].mean()
    assert 0.92 < (found["se"] / exact["se"]).median() < 1.08
    assert "Pooled for publication" in repr(loaded)
    assert "Pooled" not in repr(fitted(name))
    assert loaded.coef.equals(fitted(name).coef)
    assert loaded.n % 10 == loaded.n_events % 10 == 0
    in_memory = pooled(fitted(name), 10, question.get("B"))
    assert in_memory.inner.rows is None
    assert in_memory.predict(patients, TIMES, **question).equals(found)
    ms.save(loaded, tmp_path / "again", min_events=10)
    assert (tmp_path / "again").read_bytes() == (tmp_path / "model").read_bytes()


@pytest.mark.parametrize("start", [{}, {"s": 0.33}, {"s": 0.33, "from_": 2}])
def test_pooling_has_no_bias_for_a_patient_at_high_risk(start):
    """Single large steps would make the product too small, by about 0.02 here."""
    fit, times = fitted("mscox"), np.linspace(0.4, 1.5, 50)
    exact, found = (m.predict({"x": 1, "arm": "b"}, times, **start) for m in (fit, pooled(fit)))
    moved = (found["probability"] - exact["probability"]).groupby(exact["to"], observed=True)
    assert moved.mean().abs().max() < 0.01


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([0, 1, 9]), st.integers(2, 12), st.booleans())
def test_each_step_holds_enough_patients_and_all_of_their_hazard(seed, digits, least, recurs):
    rng = np.random.default_rng(seed)
    gap = rng.exponential(3, 240).round(digits) + 1
    rows = pd.DataFrame({"id": np.arange(240) // (4 if recurs else 1), "gap": gap})
    rows["stop"] = rows.groupby("id")["gap"].cumsum().round(digits)
    rows["start"] = rows.groupby("id")["stop"].shift(fill_value=0)
    rows = rows.assign(event=rng.random(240) < 0.8, w=rng.integers(1, 4, 240))
    fit = ms.coxph("Surv(start, stop, event) ~ 1", rows, weights="w", cluster="id", robust=False)
    (exact,), (safe,) = (m.inner.rates.baselines.values() for m in (fit, pooled(fit, least)))
    assert rows.query("stop >= @safe.last_time")["id"].nunique() >= least
    events, spans = rows[rows["event"]], safe.spans
    for start, end in zip(spans.start, spans.end, strict=True):
        if start < end or len(spans.start) > (spans.start == spans.end).sum():
            assert events[events["stop"].between(start, end)]["id"].nunique() >= least
    close(safe.hazard.sum(), exact.hazard[exact.time <= safe.last_time].sum(), rtol=0.005)


def test_robust_errors_keep_their_covariance_and_lose_their_clusters():
    fit = fitted("strata")
    exact, safe = fit.inner.influence, pooled(fit).inner.influence
    assert len(safe.on_beta) < 50 < len(exact.on_beta)
    close(safe.on_beta.T @ safe.on_beta, fit.var, rtol=0.01)
    shuffled = ms.coxph(fit.formula, cohort().sample(frac=1, random_state=1), weights="w")
    close(abs(pooled(shuffled).inner.influence.on_beta), abs(safe.on_beta), rtol=0.02, atol=1e-6)


def test_the_share_of_a_level_changes_only_when_enough_of_it_have_left():
    fit = ms.coxph("Surv(end, dead) ~ x + I(id < 25)", cohort())
    steps = pooled(fit).inner.rates.baselines[0, 0].steps
    share = steps.slope[:, 1] / steps.hazard
    assert len(share) > 15
    assert (np.abs(np.diff(share)) > 0.01 * np.abs(share).max()).sum() <= 1


def test_a_level_that_is_rare_in_one_stratum_leaves_no_trace_there():
    wide = cohort().assign(
        z=lambda d: (d["arm"] == "a") & (d["x"] > 0) | (d["id"] == d["id"].max())
    )
    wide.loc[N - 1, "arm"] = "b"
    model = pooled(ms.coxph("Surv(end, dead) ~ z + strata(arm)", wide))
    a, b = model.inner.rates.baselines.values()
    assert a.slope.any()
    assert not b.slope.any()
    assert a.centre == b.centre
    assert model.inner.means.by_stratum[1] == model.inner.means.sample


def test_a_lone_patient_at_risk_does_not_show_in_the_hazard():
    """One patient enters first and dies alone, so the exact jump is their own inverse risk."""
    wide, totals = cohort().assign(start=1.0, end=cohort()["end"] + 1), []
    for x in (-3.0, 3.0):
        wide.loc[0, ["start", "end", "dead", "x"]] = 0, 0.5, 1, x
        fit = ms.coxph("Surv(start, end, dead) ~ x", wide, cluster="id", robust=False)
        assert pooled(fit).inner.rates.structure.first_entry == (1,)
        totals.append([m.basehaz(False)["hazard"].iloc[100] for m in (fit, pooled(fit))])
    assert totals[0][0] > 2 * totals[1][0]
    close(totals[0][1], totals[1][1], rtol=0.01)


def test_names_that_no_fitted_row_has_are_not_written(tmp_path):
    wide = cohort().assign(name=lambda d: "patient " + d["id"].astype(str))
    wide.loc[0, ["arm", "x"]] = "unheard of", np.nan
    fit = ms.coxph("Surv(end, dead) ~ x + arm + cluster(name)", wide)
    ms.save(fit, tmp_path / "model", min_events=10)
    text = zipfile.ZipFile(tmp_path / "model").read("model.json").decode()
    assert "unheard of" not in text
    assert "patient 1" not in text
    rows, loaded = cohort().head(), ms.load(tmp_path / "model")
    assert loaded.linear_predictor(rows).equals(fit.linear_predictor(rows))


def cox(terms, **options):
    return lambda: ms.coxph(f"Surv(end, dead) ~ {terms}", cohort(), **options)


@pytest.mark.filterwarnings("ignore::mstate_py.MstateWarning")
@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (cox("one"), "one holds only 3 patients"),
        (cox("one", weights=np.full(N, 100)), "only 3 patients"),
        (cox("cut(id, c(-1, 2, 200, 400))"), "only 3 patients"),
        (cox("I(id < 203) * I(id >= 200)"), "only 3 patients"),
        (cox("x:one"), "only 3 patients"),
        (cox("x + strata(one)"), "stratum 'one=1'.* 3 patients.*merge strata"),
        (cox("I(x > median(x))"), "round numbers"),
        (cox("cut(x, 2)"), "round numbers"),
        (cox("I(arm == 'a')"), "Make the covariate a column"),
        (cox("x", cluster=cohort()["id"] % 5), "a cluster counts as one patient"),
        (cox("x", weights=np.where(cohort()["end"].rank() == 9, 999, 1)), "outweighs"),
        (lambda: ms.coxph("Surv(Tstart, Tstop, status) ~ x", long()), "cluster='id'"),
        (lambda: ms.mscox("x", long(), cluster=long()["id"] % 5), "only 5 clusters"),
        (lambda: ms.mscox("1", long().query("id < 20")), "The transition .*merge states"),
        (lambda: ms.mscox("1", long().query("id < 20"), same_baseline=[1, 2, 3]), "transition"),
        (lambda: ms.crr(CAUSES, cohort(), tf={"one": "t"}), "only 3 patients"),
        (lambda: ms.cif_regression(CAUSES, cohort(), 1, "finegray"), "with crr"),
        (lambda: ms.cif_regression(CAUSES, cohort().head(60), 1, "reduction"), "'multistate'"),
    ],
)
def test_what_cannot_be_made_safe_is_refused(fit, message, tmp_path):
    model = fit()
    with pytest.raises(ms.MstateError, match=message):
        ms.save(model, tmp_path / "model", min_events=10)
    assert not list(tmp_path.iterdir())


def test_knots_from_the_data_are_rounded_and_move_predictions_little():
    exact, patients = cox("ns(x, df=3) * arm")(), cohort().head(40)
    public = pooled(exact)
    (learnt,) = (
        v for v in public.inner.design.memory.values() if isinstance(v, dict) and "ends" in v
    )
    assert all(x == round(x, 3) for x in (*learnt["knots"], *learnt["ends"]))
    found, expected = (fit.linear_predictor(patients) for fit in (public, exact))
    assert ((found - expected)["linear_predictor"].abs() < 0.03 * expected["se"]).all()


def test_the_remedies_are_accepted_and_a_loaded_model_is_not(tmp_path):
    terms = "ns(x, knots=c(0), Boundary.knots=c(-2, 2)) * factor(arm)"
    terms += " + strata(id < 200) + strata(id %% 2)"
    assert "Pooled" in repr(pooled(cox(terms)()))
    ms.save(fitted("coxph"), tmp_path / "model")
    with pytest.raises(ms.MstateError, match="Pool the fit itself"):
        pooled(ms.load(tmp_path / "model"))
    with pytest.raises(ms.MstateError, match="min_events"):
        pooled(fitted("coxph"), 1)
