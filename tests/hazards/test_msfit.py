import warnings

import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
from tests.support import (
    EBMT,
    EXPANDED,
    ILLNESS_DEATH,
    bare_hazards,
    close,
    ebmt_expanded,
    prothr,
    small_long,
    table,
    tutorial_fit,
    tutorial_hazards,
    tutorial_patient,
)

ALIVE_DEAD = ms.trans_comprisk(1)
FIVE = table("t,s,x / 2,1,0 / 3,1,1 / 5,0,1 / 7,1,0 / 8,0,1")


def test_the_smallest_model():
    msf = ms.msfit(ms.coxph("Surv(t, s) ~ 1", FIVE), vartype="greenwood", trans=ALIVE_DEAD)
    close(msf.haz, [[2, 0.2, 1], [3, 0.45, 1], [7, 0.95, 1], [8, 0.95, 1]])
    alive = ms.probtrans(msf, 0, method="greenwood").summary([2, 3, 7], to=1)
    close(alive[["probability", "se"]].T, [[0.8, 0.6, 0.3], [0.1788854, 0.2190890, 0.2387467]])
    msf = ms.msfit(ms.coxph("Surv(t, s) ~ x", FIVE), {"x": 0}, trans=ALIVE_DEAD)
    close(msf.haz["Haz"][:3], [0.3472964, 0.8793852, 1.6527036])


@pytest.mark.parametrize("strata", ["strata(trans)", "strata(to)", "1"])
def test_transitions_without_rows_keep_their_number(strata):
    long = small_long().query("trans == 3")
    fit = ms.coxph(f"Surv(Tstart, Tstop, status) ~ {strata}", long, ties="breslow")
    for newdata in (None, pd.DataFrame({"trans": [1, 2, 3], "strata": [1, 2, 3]})):
        pt = ms.probtrans(ms.msfit(fit, newdata), 4.5)
        close(pt[2].iloc[1:3, :4], [[6, 0, 2 / 3, 1 / 3], [7, 0, 1 / 3, 2 / 3]])
        close(pt[1]["pstate1"], 1)


def test_a_transition_without_events_has_no_hazard():
    long = ms.expand_covs(small_long().query("id not in ['p04', 'p11']"), "x")
    fit = ms.coxph("Surv(Tstart, Tstop, status) ~ x.1 + x.2 + strata(trans)", long)
    assert np.isnan(fit.coef["x.2"])
    msf = ms.msfit(
        fit, ms.expand_covs(pd.DataFrame({"trans": [1, 2, 3], "x": 1}), "x", trans=ILLNESS_DEATH)
    )
    assert msf.summary(9)["hazard"].gt(0).tolist() == [True, False, True]


def test_newdata_is_read_by_its_trans_column():
    expected, patient = tutorial_hazards("c2_reference"), tutorial_patient()
    for rows in (patient[::-1], patient.assign(strata=[1, 2, 2]).iloc[[1, 2, 0]]):
        close(ms.msfit(tutorial_fit(2), rows, trans=EBMT).var_haz, expected.var_haz, atol=1e-14)
    with pytest.warns(ms.MstateWarning, match="fitted data imply 1, 2, 3"):
        borrowed = ms.msfit(tutorial_fit(1), patient.assign(strata=[1, 2, 2])).summary(5)
    close(borrowed["hazard"][2], borrowed["hazard"][1])


def test_strata_that_the_transition_determines_and_those_it_does_not():
    long = prothr().assign(kind=lambda d: np.where(d["to"] == 3, "death", d["trans"].astype(str)))
    fit = ms.coxph("Surv(Tstart, Tstop, status) ~ strata(kind, treat)", long, ties="breslow")
    with pytest.raises(ms.MstateError, match="needs the column 'treat'"):
        ms.msfit(fit)
    ours = ms.msfit(fit, pd.DataFrame({"trans": [1, 2, 3, 4], "treat": "Prednisone"}))
    alone = ms.coxph(
        "Surv(Tstart, Tstop, status) ~ strata(kind)", long.query("treat == 'Prednisone'"), "breslow"
    )
    close(ours.var_haz, ms.msfit(alone).var_haz)
    close(
        ms.msfit(fit, pd.DataFrame({"trans": [1, 2, 3, 4], "strata": [2, 6, 4, 6]})).haz, ours.haz
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: None, "newdata must give 'dissub1.1'"),
        (lambda rows: rows.drop(columns="trans"), "needs a column 'trans'"),
        (lambda rows: rows.iloc[[0, 0, 2]], "has 2 for transition 1"),
        (lambda rows: rows.assign(trans=[0, 1, 2]), "numbered from 1"),
        (lambda rows: rows.drop(columns="pr"), "no column 'pr'"),
        (lambda rows: rows.assign(pr=[0, 0, np.nan]), "pr is missing for 1 row"),
        (lambda rows: rows.assign(strata=[1, 2, 3]), "strata are numbered 1 to 2"),
        (lambda rows: rows.assign(pr=-1e6), "far beyond the fitted data"),
    ],
)
def test_bad_newdata(change, message):
    with pytest.raises(ms.MstateError, match=message):
        ms.msfit(tutorial_fit(2), change(tutorial_patient()))


def test_greenwood_is_refused_where_it_does_not_apply():
    with pytest.raises(ms.MstateError, match="without covariates"):
        ms.msfit(tutorial_fit(1), tutorial_patient(), vartype="greenwood")
    with pytest.raises(ms.MstateError, match="baseline for each transition"):
        ms.msfit(
            ms.coxph("Surv(Tstart, Tstop, status) ~ strata(to)", prothr(), "breslow"),
            vartype="greenwood",
        )


def test_without_variances():
    msf = ms.msfit(tutorial_fit(2), tutorial_patient(), variance=False)
    pt, full = ms.probtrans(msf, 0), ms.probtrans(tutorial_hazards("c2_reference"), 0)
    close(pt[1], full[1].iloc[:, :4], rtol=1e-14)
    assert pt.summary([1, 5])["se"].isna().all()
    assert msf.summary([1, 5])["upper"].isna().all()
    assert len(pt.plot(type="single").lines) == len(msf.plot(conf_type="log").lines) == 3
    assert "no standard errors" in repr(pt)
    with pytest.raises(ms.MstateError, match="variance=True"):
        _ = msf.var_haz


def test_efrons_ties_without_covariates_are_flagged():
    data = table("t,s / 2,1 / 2,1 / 4,1 / 6,0")
    with pytest.warns(ms.MstateWarning, match="ties='breslow'"):
        close(
            ms.msfit(ms.coxph("Surv(t, s) ~ 1", data), trans=ALIVE_DEAD).haz["Haz"][0],
            1 / 4 + 1 / 3,
        )


def test_only_the_delta_covariance_is_free_of_the_order_of_transitions():
    swapped = tutorial_patient().assign(trans=[1, 3, 2])
    last = {
        (vartype, rows is swapped): ms.msfit(tutorial_fit(2), rows, vartype=vartype)
        .var_haz.query("trans1 == 2 and trans2 == 3")["varHaz"]
        .iloc[-1]
        for vartype in ("aalen", "delta")
        for rows in (tutorial_patient(), swapped)
    }
    close([last["aalen", False], last["aalen", True]], [0.008863, 0.004023], atol=1e-6)
    close(last["delta", False], last["delta", True])


def test_whole_weights_count_subjects_and_sampling_weights_have_no_scale():
    long = prothr().assign(w=lambda d: 1 + d["id"] % 3)
    formula = "Surv(Tstart, Tstop, status) ~ treat + strata(trans)"
    patient = pd.DataFrame({"trans": [1, 2, 3, 4], "treat": "Placebo"})

    def covariances(data, weights):
        return ms.msfit(ms.coxph(formula, data, "breslow", weights), patient).var_haz

    close(covariances(long, "w"), covariances(long.loc[long.index.repeat(long["w"])], None))
    close(covariances(long, long["w"] / 7), covariances(long, long["w"] / 700))


def test_a_covariate_that_is_zero_throughout_a_stratum_still_acts_there():
    rows = tutorial_patient()
    rows.loc[1, "tcd.1"] = 1
    ratio = (
        ms.msfit(tutorial_fit(1), rows).summary(5)["hazard"]
        / tutorial_hazards("c1_reference").summary(5)["hazard"]
    )
    close(ratio, [1, np.exp(tutorial_fit(1).coef["tcd.1"]), 1])


def test_scaling():
    msf = tutorial_hazards("c2_reference")
    scaled, factor = msf.scale({2: 1.5, ("PR", "RelDeath"): 0.5}), np.array([np.nan, 1, 1.5, 0.5])
    close(scaled.haz["Haz"], msf.haz["Haz"] * factor[msf.haz["trans"]])
    pairs = msf.var_haz
    close(
        scaled.var_haz["varHaz"],
        pairs["varHaz"] * factor[pairs["trans1"]] * factor[pairs["trans2"]],
    )
    with pytest.raises(ms.MstateError, match="0 or more"):
        msf.scale({1: -1})
    with pytest.raises(ms.MstateError, match="3 transitions"):
        msf.with_trans(ALIVE_DEAD)


def test_tables_make_the_same_hazards():
    msf = tutorial_hazards("c2_reference")
    again = ms.MsFit.from_frame(msf.haz.sample(frac=1, random_state=0), EBMT, msf.var_haz)
    close(ms.probtrans(again, 0.5)[1], ms.probtrans(msf, 0.5)[1])
    close(again.summary().iloc[:, 3:], msf.summary().iloc[:, 3:])
    with pytest.raises(ms.MstateError, match="cannot fall"):
        ms.MsFit.from_frame(table("time,Haz,trans / 1,0.4,1 / 2,0.3,1"), EBMT)


def test_large_tables_are_built_only_when_asked_for():
    msf = bare_hazards(prothr())
    ms.probtrans(msf, 0).summary(1000)
    assert not {"haz", "var_haz"} & set(vars(msf))


@pytest.mark.parametrize("kind", ["entry", "formula", "time-varying"])
def test_a_lifelines_fit_equals_our_efron_fit(kind):
    lifelines = pytest.importorskip("lifelines")
    long, terms = ebmt_expanded().query("id <= 400"), [*EXPANDED[::3], "pr"]
    data = pd.DataFrame(long[["Tstart", "Tstop", "status", "to", *terms]])
    patient = tutorial_patient("age2")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if kind == "time-varying":
            fitter = lifelines.CoxTimeVaryingFitter().fit(
                data, "status", "Tstart", "Tstop", strata="to"
            )
        elif kind == "entry":
            fitter = lifelines.CoxPHFitter().fit(
                data, "Tstop", "status", entry_col="Tstart", strata="to"
            )
        else:
            data, terms, patient = pd.DataFrame(long), ["age", "pr"], patient.assign(age=">40")
            fitter = lifelines.CoxPHFitter().fit(
                data, "time", "status", strata="to", formula="age + pr"
            )
    response = "Surv(time, status)" if kind == "formula" else "Surv(Tstart, Tstop, status)"
    ours = ms.msfit(ms.coxph(f"{response} ~ {' + '.join(terms)} + strata(to)", long), patient)
    theirs = ms.msfit(fitter, patient, trans=EBMT, data=data)
    close(theirs.haz, ours.haz)
    close(theirs.var_haz, ours.var_haz)
    with pytest.raises(ms.MstateError, match="data="):
        ms.msfit(fitter, patient, trans=EBMT)
    with pytest.raises(ms.MstateError, match="other coefficients"):
        ms.msfit(
            fitter, patient, trans=EBMT, data=data.assign(status=data["status"].to_numpy()[::-1])
        )


def test_a_penalised_lifelines_fit_keeps_its_coefficients():
    lifelines = pytest.importorskip("lifelines")
    fitter = lifelines.CoxPHFitter(penalizer=0.5).fit(FIVE, "t", "s")
    ours = ms.msfit(fitter, {"x": 1}, trans=ALIVE_DEAD, data=FIVE)
    close(
        ours.haz["Haz"], fitter.predict_cumulative_hazard(pd.DataFrame({"x": [1]}), [2, 3, 7, 8])[0]
    )
