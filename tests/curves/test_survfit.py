import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mstate_py as ms
from tests.support import close, mgus, random_long, random_model, random_stays, reference, table

TIMES, SEEDS = [12, 60, 120, 240, 360], st.integers(0, 2**32)
MIXED = table(
    "id,a,b,from,to,w / 1,0,2,A,B,1 / 1,2,5,B,A,1 / 1,5,9,A,D,1 / 2,0,3,B,A,2 / 2,3,7,A,D,2 / "
    "3,0,10,A,cens,1.5 / 4,1,4,B,D,1 / 5,2.5,6,A,B,0.5 / 5,6,8,B,cens,0.5 / 6,0,1.5,A,cens,1 / "
    "7,0,6,B,D,3"
).astype({"to": pd.CategoricalDtype(["cens", "A", "B", "D"])})


def test_kaplan_meier_equals_rs():
    km = ms.survfit("Surv(futime, death) ~ sex", mgus())
    close(
        km.summary(TIMES)[["time", "probability", "se", "lower", "upper"]],
        reference("mgus2/km").iloc[:, 1:],
    )
    expected = reference("mgus2/km_table_common_rmean")
    with pytest.warns(ms.MstateWarning, match="ends at 394 for sex = F"):
        means = km.rmean()
    close(means[["time_in_state", "se"]], expected[["rmean", "se(rmean)"]])
    close(km.median()[["time", "lower", "upper"]], expected[["median", "0.95LCL", "0.95UCL"]])
    close(km.to_frame().groupby("group", observed=True)["events"].sum(), expected["events"])


def illness_death():
    data = mgus()
    data["pcm_time"] = data["ptime"] - 0.1 * (
        (data["pstat"] == 1) & (data["ptime"] == data["futime"])
    )
    stays = ms.tmerge(
        data[["id", "sex"]], data, "id", death="event(futime, death)", pcm="event(pcm_time, pstat)"
    )
    codes = np.where(stays["death"] == 1, 2, stays["pcm"])
    stays["event"] = pd.Categorical.from_codes(codes, ["censor", "pcm", "death"])
    return ms.survfit("Surv(tstart, tstop, event) ~ sex", stays, id="id")


@pytest.mark.parametrize("name", ["competing", "illness_death"])
def test_aalen_johansen_equals_rs(name):
    fit = (
        illness_death()
        if name == "illness_death"
        else ms.survfit("Surv(etime, event) ~ sex", mgus())
    )
    assert fit.states == ("(s0)", "pcm", "death")
    wide = fit.summary(TIMES).pivot(
        index=["group", "time"], columns="state", values=["probability", "se", "at_risk"]
    )
    close(wide, reference(f"mgus2/aj_{name}").iloc[:, 2:])
    means = fit.rmean(240).sort_values(["state", "group"])
    close(
        means[["time_in_state", "se"]],
        reference(f"mgus2/aj_{name}_rmean240")[["rmean", "se(rmean)"]],
    )


def test_the_table_of_transitions():
    close(illness_death().transitions, [[0, 115, 860, 409], [0, 0, 103, 12], [0, 0, 0, 0]])


@pytest.mark.parametrize(
    ("options", "at_six"),
    [
        ({}, [[0.45, 0.15, 0.40], [0.2395307913, 0.1239959677, 0.2190890230]]),
        (
            {"weights": "w"},
            [
                [0.4764705882, 0.05294117647, 0.4705882353],
                [0.2452647049, 0.05332167581, 0.2470113259],
            ],
        ),
        ({"start_time": 3}, [[1 / 2, 1 / 6, 1 / 3], [0.2041241452, 0.1521451549, 0.1924500897]]),
    ],
)
def test_mixed_starts_with_late_entry_and_a_cycle_equal_rs(options, at_six):
    fit = ms.survfit("Surv(a, b, to) ~ 1", MIXED, id="id", istate="from", **options)
    close(fit.summary(6)[["probability", "se"]].T, at_six)
    close(fit.rmean(8)["time_in_state"].sum(), 8 - options.get("start_time", 0))


def test_restricted_means_from_a_start_time_equal_rs():
    fit = ms.survfit("Surv(a, b, to) ~ 1", MIXED, id="id", istate="from", weights="w", start_time=2)
    expected = [[2.270588235, 2.341176471, 1.388235294], [1.1480044639, 0.7901055671, 0.4841191297]]
    close(fit.rmean(8)[["time_in_state", "se"]].T, expected)


@pytest.mark.parametrize(
    ("formula", "options", "se"),
    [
        ("Surv(a, b, s) ~ 1", {}, [0.1924500897, 0.1460593487]),
        ("Surv(a, b, s) ~ 1", {"id": "id"}, [0.1677740986, 0.1049867717]),
        ("Surv(a, b, s) ~ 1", {"weights": "w"}, [0.1929939261, 0.1428793426]),
        ("Surv(b, s) ~ 1", {"weights": 2 * MIXED["w"]}, [0.08000914442, 0.09293489540]),
        ("Surv(b, s) ~ 1", {"start_time": 3}, [0.1047565602, 0.1656346650]),
    ],
)
def test_kaplan_meier_chooses_its_variance_as_r_does(formula, options, se):
    close(
        ms.survfit(formula, MIXED.assign(s=MIXED["to"] != "cens"), **options).summary([3, 6])["se"],
        se,
    )


def test_medians_on_a_flat_stretch():
    def median(status):
        return ms.survfit("Surv(t, s) ~ 1", {"t": [1, 2, 3, 4], "s": status}).median().iloc[0, 1:]

    close(median([1, 1, 1, 1]), [2.5, 1, np.nan])
    close(median([1, 1, 0, 0]), [2, 1, np.nan])
    close(median([0, 0, 0, 0]), [np.nan] * 3)


@pytest.mark.parametrize("seed", range(4))
def test_the_jackknife_is_the_derivative_by_each_subjects_weight(seed):
    rng = np.random.default_rng(seed)
    long = random_long(rng, n=25, late=True, horizon=60)
    # Untied times make many steps, so that influence is carried by the tree of products.
    shift = rng.random(25)[long["id"]]
    long = ms.survsplit(
        long.assign(Tstart=long["Tstart"] + shift, Tstop=long["Tstop"] + shift), cut=[7.7]
    )
    weights = rng.uniform(0.5, 2, 25)

    def estimates(w, column="probability"):
        fit = ms.survfit("~ 1", long, weights=w[long["id"]])
        means = fit.rmean(fit.to_frame()["time"].quantile(0.8, "lower"))
        return np.append(fit.to_frame()[column], means["se" if column == "se" else "time_in_state"])

    influence = [
        (estimates(weights * (1 + d)) - estimates(weights * (1 - d))) / 2e-5
        for d in 1e-5 * np.eye(25)
    ]
    close(estimates(weights, "se"), np.linalg.norm(influence, axis=0), rtol=1e-5, atol=1e-7)


@given(SEEDS)
def test_without_censoring_the_estimate_is_the_observed_share(seed):
    rng = np.random.default_rng(seed)
    tmat = random_model(rng)
    stays = random_stays(rng, tmat, censor=False)
    long = ms.from_stays(stays, tmat)
    current = stays[stays["start"] <= 6].groupby("id").last()
    state = np.where(current["stop"] <= 6, current["to"], current["from"])
    share = np.bincount(state - 1, minlength=tmat.n_states) / 40
    binomial = np.column_stack([share, np.sqrt(share * (1 - share) / 40)])
    close(
        ms.survfit("~ 1", long).summary(6, extend=True)[["probability", "se"]], binomial, atol=1e-7
    )
    close(
        ms.lmaj(long, 0, 1, "greenwood").summary(6, extend=True)[["probability", "se"]],
        binomial,
        atol=1e-7,
    )


def test_mistakes_are_named():
    data = mgus()
    for call, message in [
        (lambda: ms.survfit("Surv(a, b, to) ~ 1", MIXED), "pass id='id'"),
        (
            lambda: ms.survfit("Surv(a + 0.1, b, to) ~ 1", MIXED, id="id", istate="from"),
            "gap: .*ids 1, 2, 5",
        ),
        (lambda: ms.survfit("Surv(b, to != 'cens') ~ 1", MIXED, id="id"), "overlap"),
        (lambda: ms.survfit("Surv(etime, cause) ~ 1", data), r"give survfit factor\(cause\)"),
        (
            lambda: ms.survfit(
                "Surv(etime, why) ~ 1",
                data.assign(why=data["event"].astype(str).replace("censor", "lost")),
            ),
            "taken for censoring",
        ),
        (lambda: ms.survfit("Surv(etime, event) ~ 1", data).median(), "rmean"),
        (lambda: ms.survfit("Surv(etime, event) ~ 1", data, start_time=500), "past the end"),
        (lambda: ms.survfit("~ sex", data), "no transition matrix"),
    ]:
        with pytest.raises(ms.MstateError, match=message):
            call()
    with pytest.warns(ms.MstateWarning, match="no estimate at 400"):
        assert ms.survfit("Surv(futime, death) ~ sex", data).summary(400)["group"].tolist() == ["M"]


def test_logrank_equals_rs():
    close(
        ms.logrank_test("Surv(futime, death) ~ sex", mgus()).statistic,
        reference("mgus2/logrank")["chisq"][0],
    )
    close(
        ms.logrank_test("Surv(futime, death) ~ sex + strata(pstat)", mgus(), rho=1).statistic,
        10.80631139,
    )
    test = ms.logrank_test("Surv(futime, death) ~ flt3 + strata(sex)", ms.datasets.load("myeloid"))
    close([test.statistic, test.df, *test.table["observed"]], [24.87964115, 2, 54, 151, 115])


def test_logrank_with_late_entry_is_the_cox_score_test_without_ties():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.random(90), "g": list("abc") * 30, "s": rng.random(90) < 0.7})
    data["b"] = data["a"] + rng.random(90)
    score = ms.coxph("Surv(a, b, s) ~ g", data).tests.loc["Score", "statistic"]
    close(ms.logrank_test("Surv(a, b, s) ~ g", data).statistic, score)


def test_person_years_equal_rs():
    rates = ms.pyears("Surv(ptime, pstat) ~ sex", mgus(), scale=12)
    close(rates.table[["events", "pyears"]], reference("mgus2/pyears")[["events", "pyears"]])
    close(
        rates.table.loc[0, ["lower", "upper"]] * rates["pyears"][0], [44.9135, 76.1057], rtol=1e-5
    )
    banded = ms.pyears(
        "Surv(futime, death) ~ sex + tcut(age * 12, c(0, 70, 80, 90) * 12)", mgus(), scale=12
    )
    close(
        banded["pyears"], [1712.666667, 1867.583333, 1439.333333, 2245.25, 1929.416667, 1276.333333]
    )
    close(
        banded.table[["n", "events"]].T,
        [[240, 364, 330, 334, 412, 328], [54, 104, 182, 104, 162, 219]],
    )
    assert "Outside the breaks: 577.917 years" in repr(banded)
    close(
        ms.pyears("futime ~ 1", mgus(), weights=2, scale=1)["pyears"], [2 * mgus()["futime"].sum()]
    )
