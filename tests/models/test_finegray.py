import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import mstate_py as ms
from tests.support import (
    close,
    competing_risks,
    ebmt_adults,
    mgus,
    reference,
    same_as_cox_table,
    table,
)

MGUS = "Surv(etime, cause) ~ age + sex + mspike"
SMALL = table(
    "id,a,t,s,g / 1,0,1,2,1 / 2,0,2,0,2 / 3,1,2,1,1 / 4,0,2,2,2 / 5,2,3,0,1 / 6,0,5,1,2 / "
    "7,3,5,0,1 / 8,0,6,2,2 / 9,4,7,1,1 / 10,0,9,0,2"
)


def same_as_crr_table(fit, name):
    expected = reference(name)
    close(fit.summary()[["coef", "se"]], expected[["coef", "se"]])
    close(fit.loglik[1], expected["loglik"][0])


@pytest.mark.parametrize("cause", [1, 2])
def test_fits_equal_rs(cause):
    same_as_crr_table(ms.crr(MGUS, mgus(), cause), f"mgus2/crr_cause{cause}")
    same_as_crr_table(
        ms.crr("Surv(time, cause) ~ score + age", ebmt_adults(), cause), f"ebmt1/crr_cause{cause}"
    )
    fit = ms.crr(
        "Surv(time, cause) ~ ccr5",
        ms.datasets.load("aidssi"),
        ["AIDS", "SI"][cause - 1],
        "event-free",
    )
    same_as_crr_table(fit, f"aidssi/crr_cause{cause}")
    expected = reference(f"aidssi/crr_predict_cause{cause}")
    close(
        fit.predict({"ccr5": ["WW", "WM"]}, expected["time"])["probability"],
        expected[["WW", "WM"]].T.to_numpy().ravel(),
    )


@pytest.mark.parametrize("function", ["log(t)", np.log])
def test_an_effect_that_varies_with_time_equals_rs(function):
    fit = ms.crr(MGUS, mgus(), 1, tf={"sex": function})
    assert fit.coef.index[-1] == "sexM:log(t)"
    same_as_crr_table(fit, "mgus2/crr_cause1_sex_by_log_time")


def test_censoring_groups_equal_rs():
    same_as_crr_table(ms.crr(MGUS, mgus(), 1, cengroup="sex"), "mgus2/crr_cause1_censoring_by_sex")


def test_weights_by_group_are_read_at_every_groups_event_times():
    data = table(
        "time,cause,g / 1,2,0 / 2,0,0 / 3,1,0 / 5,0,0 / 10,0,0 / 1.5,2,1 / 4,1,1 / 6,0,1 / 7,1,1 "
        "/ 9,0,1"
    )
    fits = [
        ms.crr("Surv(time, cause) ~ g", data, 1, cengroup="g"),
        ms.coxph(
            "Surv(Tstart, Tstop, status == 1) ~ g",
            ms.crprep("time", "cause", data, strata="g"),
            weights="weight.cens",
        ),
        ms.coxph(
            "Surv(fgstart, fgstop, fgstatus) ~ g",
            ms.finegray("Surv(time, cause) ~ strata(g)", data),
            weights="fgwt",
        ),
    ]
    close([fit.coef["g"] for fit in fits], 0.1814877)


@given(st.integers(0, 2**32))
def test_without_ties_the_three_routes_agree(seed):
    data = competing_risks(seed, 60)
    fit = ms.crr("Surv(time, cause) ~ x + z", data, 1, cengroup="z")
    rows = ms.finegray("Surv(time, cause) ~ x + strata(z)", data)
    close(ms.coxph("Surv(fgstart, fgstop, fgstatus) ~ x + z", rows, weights="fgwt").coef, fit.coef)
    for shorten in (True, False):
        rows = ms.crprep("time", "cause", data, strata="z", keep="x", shorten=shorten)
        close(
            ms.coxph("Surv(Tstart, Tstop, status == 1) ~ x + z", rows, weights="weight.cens").coef,
            fit.coef,
        )


def test_all_options_together_have_the_jackknife_variance():
    """The sandwich approximates the derivative by each weight, censoring estimate included."""
    data = competing_risks(1, 150).assign(w=lambda d: 0.5 + d.index % 3)
    options = {"tf": {"z": "t"}}
    formula = "Surv(time, cause) ~ x + z + offset(x / 3)"
    fit = ms.crr(formula, data, 1, weights="w", **options)
    influence = [
        (ms.crr(formula, data, 1, weights=data["w"] * (1 + d), **options).coef - fit.coef) / 1e-6
        for d in 1e-6 * np.eye(150)
    ]
    close(fit.se, np.linalg.norm(influence, axis=0), rtol=2e-3)


def test_whole_weights_count_subjects():
    data = competing_risks(2, 100).assign(w=lambda d: 1 + d.index % 3, id=np.arange(100))
    repeated, formula = data.loc[data.index.repeat(data["w"])], "Surv(time, cause) ~ x + z"
    weighted, patient = ms.crr(formula, data, 1, weights="w", tf={"x": "t"}), {"x": 1, "z": 0}
    plain = ms.crr(formula, repeated, 1, tf={"x": "t"})
    close(weighted.summary(), plain.summary())
    close(
        weighted.predict(patient, [0.5, 1]).iloc[:, 3:],
        plain.predict(patient, [0.5, 1]).iloc[:, 3:],
    )
    close(
        ms.crr(formula, repeated, 1, cluster="id").se,
        ms.crr(formula, data, 1, weights=data["w"] / 7).se,
    )


def test_without_competing_events_predictions_are_the_cox_models():
    data = competing_risks(3, 200).assign(cause=lambda d: (d["cause"] > 0) * 1)
    fit = ms.crr("Surv(time, cause) ~ x + z", data, 1, tf={"z": "I(t > 0.4)"}, robust=True)
    rows = ms.survsplit(
        "Surv(time, cause) ~ .", data.assign(id=data.index + 1), cut=0.4, episode="period"
    )
    long = ms.as_msdata(
        rows.rename(columns={"tstart": "Tstart", "time": "Tstop", "cause": "status"}).assign(
            **{"from": 1, "to": 2}
        ),
        ms.trans_comprisk(1),
    )
    cox = ms.mscox("x + z + I(z * (period - 1))", long, "breslow", cluster="id")
    path = pd.DataFrame({"since": [0, 0.4], "period": [1, 2], "x": 0.3, "z": 1})
    expected = cox.predict(path, [0.2, 1], path="since", to=2, form="exponential")
    close(fit.predict({"x": 0.3, "z": 1}, [0.2, 1]).iloc[:, 3:], expected.iloc[:, 5:])


def test_the_check_of_proportionality_is_near_the_wald_test():
    data = competing_risks(4, 3000)
    tests = ms.cox_zph(ms.crr("Surv(time, cause) ~ x + z", data, 1), "identity")
    wald = (
        ms.crr("Surv(time, cause) ~ x + z", data, 1, tf={"z": "t"}).summary().loc["z:t", "z"] ** 2
    )
    assert wald > 5
    close(tests["statistic"]["z"], wald, rtol=0.1)
    assert len(tests.plot()) == 2


@pytest.mark.parametrize("cause", [1, 2])
def test_finegray_equals_rs(cause):
    rows = ms.finegray("Surv(etime, event) ~ .", mgus(), etype=["pcm", "death"][cause - 1])
    assert len(rows) == reference(f"mgus2/finegray_cause{cause}")["expanded_rows"][0]
    fit = ms.coxph(
        "Surv(fgstart, fgstop, fgstatus) ~ age + sex + mspike", rows, weights="fgwt", cluster="id"
    )
    same_as_cox_table(fit, f"mgus2/finegray_cause{cause}")


def test_crprep_equals_rs():
    rows = ms.crprep("time", "status", ms.datasets.load("aidssi"), trans=1, id="patnr", keep="ccr5")
    assert_frame_equal(
        rows.head(40), reference("aidssi/crprep_head"), check_dtype=False, check_categorical=False
    )
    same_as_cox_table(
        ms.coxph(
            "Surv(Tstart, Tstop, status == 1) ~ ccr5", rows, weights="weight.cens", cluster="patnr"
        ),
        "aidssi/crprep_cox",
    )


def test_left_truncation_with_ties_equals_rs():
    rows = ms.finegray("Surv(a, t, s) ~ id", SMALL, count="n", weights=2).query("id == 1")
    close(
        rows.iloc[:, 1:], [[0, 1, 0, 2, 0], [1, 2, 0, 2.4, 1], [4, 5, 0, 3, 2], [5, 9, 0, 2.25, 3]]
    )
    rows = ms.crprep("t", "s", SMALL, Tstart="a", id="id").query("id == 4")
    close(
        rows.iloc[:, 1:],
        [[0, 2, 2, 1, 1, 1, 1], [2, 5, 2, 0.5625, 20 / 9, 2, 1], [5, 7, 2, 0.421875, 20 / 9, 3, 1]],
    )
    assert len(ms.crprep("t", "s", SMALL, trans=[1, 2], strata="g")) == 27


def test_the_weighted_kaplan_meier_is_the_cumulative_incidence():
    data = (
        competing_risks(5, 200)
        .assign(entry=lambda d: (d.index % 4) / 20, id=np.arange(200))
        .query("time > entry")
    )
    times, split = [0.3, 1], ms.survsplit("Surv(entry, time, cause) ~ .", data, cut=[0.2, 0.5])
    expected = (
        ms.cuminc("time", "cause", data, entry="entry")
        .summary(times)
        .query("state == '1'")["probability"]
    )
    rows = ms.finegray("Surv(entry, time, cause) ~ id", split, id="id")
    close(
        1
        - ms.survfit("Surv(fgstart, fgstop, fgstatus) ~ 1", rows, id="id", weights="fgwt").summary(
            times
        )["probability"],
        expected,
    )
    rows = ms.crprep("time", "cause", data, Tstart="entry")
    close(
        1
        - ms.survfit(
            "Surv(Tstart, Tstop, status == 1) ~ 1",
            rows,
            weights=rows["weight.cens"] * rows["weight.trunc"],
        ).summary(times)["probability"],
        expected,
    )


def test_an_event_at_time_zero_is_kept():
    data = competing_risks(6, 50)
    data.loc[0, ["time", "cause"]] = 0, 1
    fit = ms.coxph(
        "Surv(fgstart, fgstop, fgstatus) ~ x",
        ms.finegray("Surv(time, cause) ~ x", data),
        weights="fgwt",
    )
    close(fit.coef, ms.crr("Surv(time, cause) ~ x", data).coef)


def test_a_vast_expansion_points_to_crr():
    data = competing_risks(7, 150_000)
    for expand in (
        lambda: ms.finegray("Surv(time, cause) ~ x", data),
        lambda: ms.crprep("time", "cause", data),
    ):
        with pytest.raises(
            ms.MstateError, match=r"rows, would take .* GB.*crr fits the same model"
        ):
            expand()


def test_mistakes_are_named():
    data, fit = mgus(), ms.crr(MGUS, mgus(), 1)
    for call, message in [
        (lambda: ms.crr(MGUS, data, 3), "no cause 3"),
        (
            lambda: ms.crr("Surv(etime, event) ~ age", data, "pcm"),
            "never holds the censoring code 0",
        ),
        (lambda: ms.crr("Surv(etime, event) ~ age", data, "pmc", "censor"), "Did you mean 'pcm'"),
        (lambda: ms.crr(MGUS, data, 1, tf={"sex": "log(age)"}), "only t"),
        (lambda: ms.crr(MGUS, data, 1, tf={"sex": "log(t - 2)"}), "not finite at time 2"),
        (lambda: fit.predict(data.head(1), 500), "Follow-up ends at 424"),
        (lambda: fit.predict(data, 100), "mspike is missing for 11 subjects"),
    ]:
        with pytest.raises(ms.MstateError, match=message):
            call()
