from functools import cache

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mstate_py as ms
from tests.support import (
    EBMT_FORMULA,
    close,
    ebmt_long,
    ebmt_wide,
    prothr,
    random_long,
    reference,
    table,
)

REFERENCE = {"dissub": "AML", "age": "<=20", "drmatch": "No gender mismatch", "tcd": "No TCD"}
OLDER = {**REFERENCE, "dissub": "CML", "age": ">40"}
VALUES = ["probability", "se"]


@cache
def model(name="c2"):
    return ms.mscox(
        EBMT_FORMULA, ebmt_long(), "breslow", proportional=[[2, 3]] if name == "c2" else None
    )


def test_the_delta_method_equals_its_explicit_sum():
    for (name, who, s), expected in reference("ebmt3/delta_method").groupby(
        ["model", "patient", "s"]
    ):
        ours = model(name).predict(
            REFERENCE if who == "reference" else OLDER, expected["t"].unique(), s, [1, 2]
        )
        ours.index = pd.MultiIndex.from_arrays(
            [ours["time"], ours["from"].cat.codes + 1, ours["to"].cat.codes + 1]
        )
        close(
            ours.loc[
                pd.MultiIndex.from_frame(expected[["t", "from", "to"]].astype({"t": float})), VALUES
            ],
            expected[VALUES],
        )


def test_the_table():
    found = model().predict(ebmt_wide().head(), times=[5, 1], s=0.5, from_="Tx")
    assert found.columns.tolist() == [
        "subject",
        "from",
        "to",
        "s",
        "time",
        "probability",
        "se",
        "lower",
        "upper",
    ]
    assert found["subject"].tolist() == np.repeat([1, 2, 3, 4, 5], 6).tolist()
    assert (
        found["lower"].between(0, found["probability"])
        & found["upper"].between(found["probability"], 1)
    ).all()
    assert (
        type(found.to_frame())
        is type(found.pivot_table("probability", "time", "to", observed=True))
        is pd.DataFrame
    )
    assert type(found[found["time"] == 5]) is ms.Prediction


@pytest.mark.parametrize("form", ["product", "exponential"])
def test_both_routes_agree(form):
    pt = ms.probtrans(model().msfit(OLDER), 0.5, method="delta", covariance=True, form=form)
    close(
        model().predict(OLDER, s=0.5, form=form, conf_type="log").iloc[:, 4:],
        pt.summary().iloc[:, 2:],
    )
    stay = ms.elos(pt, 4).to_frame(conf_type="logit")
    close(model().time_in_state(OLDER, 4, 0.5, [1, 2, 3], form=form).iloc[:, 3:], stay.iloc[:, 2:])
    alive = model().predict(OLDER, 4, 0.5, to={"alive": ["Tx", "PR"]}, form=form)
    close(
        alive["se"] ** 2,
        pt.covariance_at(4).loc[["from1to1", "from1to2"], ["from1to1", "from1to2"]].sum().sum(),
    )


def test_many_landmarks_for_a_horizon_or_a_window():
    landmarks, msf = [0, 0.25, 1, 2], model().msfit(OLDER)
    fixed = ms.probtrans(msf, 5, "fixedhorizon", "delta").summary(landmarks, to=3)
    close(model().predict(OLDER, 5, landmarks, to=3)[VALUES], fixed[VALUES])
    sliding = model().predict(OLDER, s=landmarks, window=1, to=3)
    close(sliding["time"] - sliding["s"], 1)
    close(
        sliding[VALUES],
        [
            ms.probtrans(msf, s, method="delta").summary(s + 1, to=3).loc[0, VALUES]
            for s in landmarks
        ],
    )


def test_each_patient_has_their_own_stratum_landmark_and_state():
    stratified = ms.mscox("age + strata(dissub, tcd)", ebmt_long())
    patients = (
        ebmt_wide()
        .head(40)
        .assign(at=lambda d: d.id / 40, state=["Tx", "PR"] * 20)
        .sample(frac=1, random_state=0)
    )
    together = stratified.predict(patients, [2, 3], s="at", from_="state")
    alone = [
        stratified.predict(patients.iloc[[i]], [2, 3], row.at, row.state)
        for i, row in enumerate(patients.itertuples())
    ]
    assert_frame_equal(together, pd.concat(alone, ignore_index=True))
    assert_frame_equal(
        together, stratified.predict(patients, [2, 3], patients["at"], patients["state"], n_jobs=1)
    )
    own = patients.iloc[[0]]
    close(
        together[VALUES][:6],
        ms.probtrans(stratified.msfit(own), own["at"].item(), method="delta").summary(
            [2, 3], own["state"].item()
        )[VALUES],
    )


def test_a_covariate_that_changes():
    rows = table(
        "id,Tstart,Tstop,status,z / 1,0,3,0,0 / 1,3,5,1,1 / 2,0,2,1,0 / 3,0,1,0,0 / 3,1,8,0,1 / "
        "4,0,6,1,0 / 5,0,4,0,0 / 5,4,7,1,1"
    )
    fit = ms.mscox("z", ms.as_msdata(rows.assign(**{"from": 1, "to": 2}), ms.trans_comprisk(1)))
    close(fit.coef, [-1.057635])
    paths = table("id,since,z / a,3,1 / b,0,1 / a,0,0 / b,4,1")
    found = fit.predict(paths, [2, 5, 6, 7], path="since", to=1)
    close(found["probability"][:4], [0.7699709, 0.6390135, 0.5080561, 0.2540281])
    close(found[VALUES][4:], fit.predict({"z": 1}, [2, 5, 6, 7], to=1)[VALUES])
    with pytest.raises(ms.MstateError, match=r"path of 1 subject \(id a\) starts after"):
        fit.predict(paths[:2], 5, path="since")


def test_steps_above_one_are_capped_and_said_once():
    fit = ms.mscox(
        "x",
        ms.msprep(
            [[0, t] for t in (1, 2, 3, 4)],
            [[0, 1]] * 4,
            trans=ms.trans_comprisk(1),
            keep=[[0], [1], [0], [1]],
        ).rename(columns={"keep1": "x"}),
    )
    with pytest.warns(ms.MstateWarning, match="'eventfree' jump by more than 1.*capped") as caught:
        found = fit.predict({"x": [-1, -2]}, [1, 2, 3])
    assert len(caught) == 1
    assert found[["probability", "lower", "upper"]].stack().between(0, 1).all()
    close(found.query("to == 'eventfree' and time == 3")["probability"], 0)


@pytest.mark.filterwarnings("ignore:.*capped")
@pytest.mark.parametrize("form", ["product", "exponential"])
@pytest.mark.parametrize("measure", ["probability", "time_in_state"])
def test_the_backward_and_forward_errors_agree(form, measure):
    """The mean of one patient is that patient: with a cycle, strata, a path and capped steps."""
    long = random_long(np.random.default_rng(2), prothr().tmat, n=60)
    fit = ms.mscox("x + strata(group)", long, proportional=[2, 4], cluster="id")
    patient = pd.DataFrame({"id": 1, "since": [0, 4, 6], "x": [1, -6, 5], "group": "b"})
    options = {
        "times": [1.5, 5, 5.5, 10],
        "s": [0, 1.5],
        "from_": [1, 2],
        "path": "since",
        "form": form,
        "to": {"low": 2, "alive": [1, 2]},
    }
    own = (fit.predict if measure == "probability" else fit.time_in_state)(patient, **options)
    mean = fit.standardize(patient, measure=measure, **options).table
    close(mean.iloc[:, 3:], own.iloc[:, 3:], atol=1e-7)


def test_contrasts_allow_for_shared_errors():
    found = model().contrast(OLDER, REFERENCE, 5, 0.5, to=3).set_index("contrast")
    first, second = (model().predict(p, 5, 0.5, to=3).iloc[0] for p in (OLDER, REFERENCE))
    close(
        found["estimate"],
        [first.probability - second.probability, first.probability / second.probability],
    )
    covariance = (first.se**2 + second.se**2 - found["se"]["difference"] ** 2) / 2
    assert covariance > 0
    on_log = (
        (first.se / first.probability) ** 2
        + (second.se / second.probability) ** 2
        - 2 * covariance / first.probability / second.probability
    )
    close(found["se"]["ratio"], found["estimate"]["ratio"] * np.sqrt(on_log))
    close(model().contrast(OLDER, OLDER, 5)[["estimate", "se"]], [[0, 0]] * 3 + [[1, 0]] * 3)


def test_the_error_of_a_mean_follows_from_those_of_its_pairs():
    cohort = pd.DataFrame([OLDER, REFERENCE, {**REFERENCE, "tcd": "TCD"}, OLDER])
    each = model().predict(cohort, 5, to=3)
    apart = sum(
        model().contrast(cohort.loc[i], cohort.loc[j], 5, to=3)["se"][0] ** 2
        for i in range(4)
        for j in range(i)
    )
    mean = model().standardize(cohort, 5, to=3).table.iloc[0]
    close(
        [mean.probability, mean.se**2],
        [each["probability"].mean(), (each["se"] ** 2).mean() - apart / 16],
    )
    wider = model().standardize(cohort, 5, to=3, population=True).table["se"][0]
    close(wider**2 - mean.se**2, each["probability"].var(ddof=0) / 4)


def test_a_covariate_set_to_each_of_its_values():
    cohort = ebmt_wide()
    found = model().standardize(cohort, [1, 5], by="age", to="RelDeath")
    means = [
        model().predict(cohort.assign(age=age), 5, to=3)["probability"].mean()
        for age in ("<=20", "20-40", ">40")
    ]
    close(found.table.query("time == 5")["probability"], means)
    differences = found.contrasts.query("time == 5 and contrast == 'difference'")
    assert differences["group"].tolist() == ["20-40 vs <=20", ">40 vs <=20"]
    close(differences["estimate"], np.subtract(means[1:], means[0]))
    assert len(found.plot().lines) == 3


def test_patients_in_different_strata_share_only_the_coefficients():
    fit = ms.mscox("strata(tcd)", ebmt_long())
    first, second = ({"tcd": level} for level in ("TCD", "No TCD"))
    close(
        fit.contrast(first, second, 3)["se"][:3] ** 2,
        fit.predict(first, 3)["se"] ** 2 + fit.predict(second, 3)["se"] ** 2,
    )


@pytest.mark.parametrize(
    ("patient", "options", "message"),
    [
        ({**OLDER, "dissub": "CLM"}, {}, "'dissub' is 'CLM' for 1 subject.*Did you mean"),
        ({**OLDER, "age": None, "id": "p7"}, {}, r"age is missing for 1 subject \(id p7\)"),
        ({"age": ">40"}, {}, "no column 'dissub'"),
        (OLDER, {"times": [1, 9]}, "Follow-up ends at 7.73.* at 9 .*extend=True"),
        (OLDER, {"s": 6}, "before the landmark"),
        (OLDER, {"window": 1}, "either times= or window="),
        (OLDER, {"from_": "Pr"}, "Did you mean 'PR'"),
        (OLDER, {"entered": 0}, "model is Markov"),
        (OLDER, {"windows": 1}, "Did you mean 'window'"),
        (
            OLDER,
            {"times": np.linspace(0, 5, 10**5), "s": np.zeros(10**4)},
            "predictions would take",
        ),
    ],
)
def test_nothing_is_guessed(patient, options, message):
    with pytest.raises(ms.MstateError, match=message):
        model().predict(patient, **{"times": 5, **options})


def test_a_level_without_fitted_rows_is_named():
    long = ebmt_long()
    with pytest.raises(ms.MstateError, match="'CML' for 1 subject.*no fitted row has"):
        ms.mscox("dissub", long[long["dissub"] != "CML"]).predict(OLDER, 1)
    with pytest.raises(ms.MstateError, match="No fitted row of PR -> RelDeath has dissubCML"):
        ms.mscox("dissub", long[(long["dissub"] != "CML") | (long["trans"] < 3)]).predict(OLDER, 1)


def test_times_before_some_landmarks_are_left_out_aloud():
    with pytest.warns(ms.MstateWarning, match="before the landmark"):
        found = model().predict(OLDER, [1, 3], s=[0, 2], to=3)
    close(found[["s", "time"]], [[0, 1], [0, 3], [2, 3]])


def test_plots_that_compare_patients():
    pair = pd.DataFrame([REFERENCE, OLDER], index=["young", "old"])
    curves = model().predict(pair)
    assert [ax.get_title() for ax in curves.plot()] == ["Tx", "PR", "RelDeath"]
    assert [ax.get_title() for ax in curves.plot(type="filled")] == ["young", "old"]
    assert [text.get_text() for text in curves.plot_mirrored(horizon=5).texts] == ["young", "old"]
    dynamic = model().predict(pair, 5, np.linspace(0, 4, 20), ["Tx", "PR"], to=3).plot()
    assert (dynamic.get_xlabel(), len(dynamic.lines)) == ("Time of prediction", 4)
    assert model().contrast(OLDER, REFERENCE, [1, 2, 3], to=3).plot().get_ylabel() == "Difference"
