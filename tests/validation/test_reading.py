"""Who is scored, with which covariates and states, and what is named."""

import pickle

import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
from tests.support import close, mgus
from tests.validation.cohorts import TMAT, illness_death, long_of, scores, truth

WIDE = illness_death(300)
LONG = long_of(WIDE)
MODEL = ms.mscox("x", LONG)
TRUTH = truth(WIDE, 2)
SURVIVAL = ms.coxph("Surv(death_t, death_s) ~ x", WIDE)


def same(first, second):
    close(*(each.table[["estimate", "se"]] for each in (first, second)))


@pytest.mark.filterwarnings("ignore:Fewer than 10")
def test_a_fit_its_table_its_file_and_a_pickle_agree(tmp_path):
    question = {"window": [2, 3], "s": [0.5, 1], "from_": ["well", "ill"], "to": "dead"}
    result = ms.validate(MODEL, LONG, **question)
    same(result, ms.validate(MODEL.predict(WIDE, **question), LONG, **question))
    same(result, ms.validate(result.predictions, LONG, **question))
    same(result, pickle.loads(pickle.dumps(result)))
    ms.save(MODEL, tmp_path / "model")
    same(result, ms.validate(ms.load(tmp_path / "model"), LONG, **question))


@pytest.mark.parametrize(("change", "shift"), [(0.9, 1), (1.0, 1), (1.1, 0)])
def test_covariates_are_those_in_force_at_the_landmark(change, shift):
    before = LONG[LONG["Tstart"] < change]
    before = before.assign(
        Tstop=before["Tstop"].clip(upper=change),
        status=before["status"] * (before["Tstop"] <= change),
    )
    after = LONG[LONG["Tstop"] > change]
    after = after.assign(Tstart=after["Tstart"].clip(lower=change), x=after["x"] + 1)
    shifted = LONG.assign(x=LONG["x"] + shift)
    same(ms.validate(MODEL, pd.concat([after, before]), 3, 1), ms.validate(MODEL, shifted, 3, 1))


def test_a_model_that_is_not_markov_is_told_when_the_state_was_entered():
    model = ms.mscox("x", LONG, clock="reset")
    ill = WIDE.query("ill_s == 1 and ill_t <= 2 and death_t > 2")
    expected = model.predict(ill, 4, 2, "ill", to="dead", entered="ill_t", variance=False, M=50)
    split = ms.cut_lm(LONG, 1.5)
    for long in (LONG, split):
        found = ms.validate(model, long, 4, 2, "ill", M=50, measures="brier").predictions
        close(found["probability"], expected["probability"])


def test_states_are_matched_by_name():
    other = ms.TransitionMatrix({"dead": [], "ill": ["dead"], "well": ["dead", "ill"]})
    stays = ms.to_stays(LONG).replace({"from": {1: 3}, "to": {3: 1}})
    long = ms.from_stays(stays, other, keep="x")
    same(*(ms.validate(MODEL, each, 2, from_="well", to="ill") for each in (long, LONG)))


def test_a_sum_of_states_is_scored_on_a_coarser_outcome():
    plain = WIDE.assign(either=WIDE["ill_s"] | WIDE["death_s"])
    question = {"times": 2, "s": 0.5, "response": "Surv(ill_t, either)"}
    result = ms.validate(MODEL, plain, to={"event": ["ill", "dead"]}, **question)
    table = MODEL.predict(WIDE, 2, 0.5, to={"event": ["ill", "dead"]})
    same(result, ms.validate(table, plain, **question))
    with pytest.raises(ms.MstateError, match="Say with to="):
        ms.validate(MODEL, plain, **question)
    with pytest.raises(ms.MstateError, match="name the sum after that state"):
        ms.validate(MODEL, plain, to={"either": ["ill", "dead"]}, **question)


def test_a_cox_fit_is_scored_on_a_table_on_split_rows_or_on_long_data():
    result = ms.validate(SURVIVAL, WIDE, 3, s=1)
    alive = WIDE[WIDE["death_t"] > 1]
    expected = SURVIVAL.predict(alive, 3, s=1, to="event")["probability"]
    close(result.predictions["probability"], expected)
    early = WIDE.assign(a=0.0, b=WIDE["death_t"] / 2, death_s=0)
    rows = pd.concat([WIDE.assign(a=early["b"], b=WIDE["death_t"]), early])
    same(result, ms.validate(SURVIVAL, rows, 3, s=1, response="Surv(a, b, death_s)"))
    both = ms.validate({"cox": SURVIVAL, "states": MODEL}, LONG, 3, to="dead")
    close(scores(both)["auc"].iloc[0], scores(ms.validate(SURVIVAL, WIDE, 3))["auc"])


def test_an_event_at_time_zero_counts_as_it_does_in_the_fit():
    data = WIDE.assign(death_t=WIDE["death_t"].mask(WIDE["id"] <= 20, 0))
    result = ms.validate(ms.coxph("Surv(death_t, death_s) ~ x", data), data, 2)
    assert result.counts["n"].item() == 300


def test_a_cause_is_not_scored_against_another():
    fit = ms.crr("Surv(etime, event) ~ age", mgus(), "death", "censor")
    assert ms.validate(fit, mgus(), 120).counts["to"].item() == "death"
    with pytest.raises(ms.MstateError, match="no prediction for 'pcm'"):
        ms.validate(fit, mgus(), 120, to="pcm")


@pytest.mark.parametrize(
    ("model", "data", "options", "message"),
    [
        (TRUTH[1:], LONG, {}, r"no prediction of 'ill' at time 2.*\(id 1\)"),
        (pd.concat([TRUTH, TRUTH[:1]]), LONG, {}, "more than one prediction"),
        (TRUTH.assign(probability=30), LONG, {}, "numbers from 0 to 1"),
        (TRUTH, LONG, {"s": 1}, "no prediction"),
        (TRUTH.drop(columns="s"), LONG, {"s": 1}, "needs a column 's'"),
        (TRUTH, WIDE, {}, "response="),
        (MODEL, LONG.assign(x=LONG["x"].mask(LONG["id"] == 7)), {}, r"x is missing.*\(id 7\)"),
        (MODEL, LONG.assign(x=LONG["trans"]), {}, "'x' has no one value"),
        (MODEL, LONG.assign(z=LONG["z"].mask(LONG["id"] == 7)), {"censoring": "z"}, "id 7"),
        (SURVIVAL, WIDE.assign(death_t=WIDE["death_t"].mask(WIDE["id"] == 7)), {}, "id 7"),
        (SURVIVAL, LONG, {}, "Say with to="),
        (SURVIVAL, LONG, {"to": ["ill", "dead"]}, "no prediction for 'dead'"),
        (MODEL, LONG, {"from_": "ill"}, "Nobody is under observation in 'ill' at 0"),
        (MODEL, LONG, {"from_": "dead"}, "nobody can leave"),
        (MODEL, LONG, {"window": 1}, "either times= or window="),
        (MODEL, ms.cut_lm(LONG, 0, 1), {}, "ends at 1, before 2"),
        (MODEL, LONG, {"missing": "drop"}, "missing cannot be"),
        (MODEL, LONG.assign(x=np.nan), {"missing": "omit"}, "All those in 'well' at 0 lack"),
        (MODEL, LONG, {"cluster": 1}, "one cluster"),
        (MODEL, LONG, {"id": "x"}, "id= is for a plain table"),
        (MODEL, LONG, {"measures": "integrated_brier"}, "several times"),
    ],
)
def test_bad_input_is_named(model, data, options, message):
    with pytest.raises(ms.MstateError, match=message):
        ms.validate(model, data, 2, **options)


LATE = LONG.assign(Tstart=LONG["Tstart"].mask((LONG["id"] == 5) & (LONG["Tstart"] == 0), 1e-3))
THINNED = pd.concat([ms.cut_lm(LONG[LONG["id"] > 20], 0, 1.9), LONG[LONG["id"] <= 20]])


@pytest.mark.parametrize(
    ("model", "data", "options", "message"),
    [
        (MODEL, LONG, {"times": 0.03}, "Fewer than 10 subjects"),
        (MODEL, THINNED, {}, "weights for censoring are extreme"),
        (MODEL, LATE, {}, r"starts after the landmark 0 for 1 subject \(id 5\)"),
        (MODEL, LONG, {"cluster": "z"}, "only 2 clusters"),
        (MODEL, LONG, {"s": [0, 3]}, "after the landmark 3"),
        (MODEL, ms.cut_lm(LONG, 0, 3), {"times": [2, 4]}, "no scores at 4"),
        (TRUTH.assign(probability=0.3), LONG, {}, "no calibration slope"),
        (TRUTH.assign(probability=np.arange(300) % 3 / 2), LONG, {}, "0 or 1 proved wrong"),
    ],
)
def test_doubts_are_named(model, data, options, message):
    with pytest.warns(ms.MstateWarning) as caught:
        ms.validate(model, data, **{"times": 2} | options)
    assert pd.Series([str(each.message) for each in caught]).str.contains(message).any()


def test_a_state_that_only_one_side_can_leave_is_named():
    first = WIDE.assign(death_t=WIDE["ill_t"], death_s=WIDE["death_s"] * (1 - WIDE["ill_s"]))
    competing = long_of(first, ms.trans_comprisk(2, TMAT.states))
    model = ms.mscox("x", competing)
    for fit, data, to, side in [
        (model, LONG, "ill", "model"),
        (model, LONG, "dead", "model"),
        (SURVIVAL, LONG, "ill", "model"),
        (MODEL, competing, "ill", "data"),
    ]:
        with pytest.warns(ms.MstateWarning, match=f"'ill' is absorbing in the {side}"):
            ms.validate(fit, data, 2, to=to, measures="auc")
    left = {"left": ["ill", "dead"]}
    both = (ms.validate(model, data, 2, to=left, measures="auc") for data in (LONG, competing))
    close(*map(scores, both), atol=0.01)  # only the weights for censoring differ


def test_those_without_a_marker_can_be_left_out_aloud():
    long = LONG.assign(x=LONG["x"].mask(LONG["id"] <= 40))
    models = {"z": ms.mscox("z", long), "x": ms.landmark_model("log(x + 9) * LM", long, [0, 1], 2)}
    with pytest.raises(ms.MstateError, match="missing='omit'"):
        ms.validate(models, long, 2)
    with pytest.warns(ms.MstateWarning, match="40 of 300 in 'well' at 0"):
        result = ms.validate(models, long, 2, missing="omit")
    same(result, ms.validate(models, long[long["id"] > 40], 2))
    assert "40 of 300" in repr(result)
    with pytest.warns(ms.MstateWarning, match="40 of 300"):
        result = ms.validate(TRUTH[40:], long, 2, missing="omit")
    same(result, ms.validate(TRUTH[40:], long[long["id"] > 40], 2))


def test_long_data_may_be_given_their_matrix():
    same(ms.validate(MODEL, pd.DataFrame(LONG), 2, trans=TMAT), ms.validate(MODEL, LONG, 2))
