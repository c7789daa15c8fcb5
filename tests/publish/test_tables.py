"""What the tables hold, against the results' own numbers and counts by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mstate_py as ms

SURV = "Surv(futime, death) ~ "
HR = "HR (95% CI)"
MOVES = {1: "Normal → Low", 2: "Normal → Death", 3: "Low → Normal", 4: "Low → Death"}


@pytest.fixture(scope="module")
def mgus():
    data = ms.datasets.load("mgus2")[:300]
    bands = pd.cut(data["age"], [0, 60, 75, 200], labels=["young", "mid", "old"])
    return data.assign(band=bands, centre=np.arange(300) % 10, w=1 + np.arange(300) % 3)


@pytest.fixture(scope="module")
def long():
    return ms.datasets.load("prothr").query("Tstop > Tstart and id % 3 == 0")


@pytest.fixture(scope="module")
def model(long):
    return ms.mscox("treat", long)


@pytest.fixture(scope="module")
def aidssi():
    return ms.datasets.load("aidssi").dropna()


def cells(result, *args, **options):
    return ms.table(result, *args, **options).to_frame().set_index(["section", "row"])


def written(values, digits=2):
    return "{:.{d}f} ({:.{d}f}–{:.{d}f})".format(*values, d=digits)


def ratio_of(fit, term, name="hazard_ratio"):
    return written(fit.summary().loc[term, [name, "lower", "upper"]])


def percent(row):
    return written(100 * row[["probability", "lower", "upper"]].astype(float), 1)


@pytest.mark.parametrize("fit", [ms.mscox, ms.msparam])
def test_transitions_stand_side_by_side_and_count_subjects_not_rows(fit, long):
    fitted = fit("treat", long)
    shown = cells(fitted, counts=True)
    for k, move in MOVES.items():
        own, column = long[long["trans"] == k], shown[f"{move}: {HR}"]
        assert own["id"].nunique() < len(own)
        assert column["No. of subjects", ""] == str(own["id"].nunique())
        assert column["No. of events", ""] == str(own["status"].sum())
        assert column["treat", "Placebo"] == "1 (reference)"
        assert column["treat", "Prednisone"] == ratio_of(fitted, f"treatPrednisone.{k}")
        for arm, rows in own.groupby("treat", observed=True):
            tally = shown.loc[("treat", arm), f"{move}: Events/subjects"]
            assert tally == f"{rows['status'].sum()}/{rows['id'].nunique()}"


def test_shared_effects_are_marked_and_idle_transitions_named(long):
    fit = ms.mscox("1", long, common={"treat": [2, 4]}, proportional=[2, 4])
    shown = cells(fit)
    for k in (2, 4):
        column = shown[f"{MOVES[k]}: {HR}"]
        assert column["treat", "Prednisone"] == ratio_of(fit, "treatPrednisone.2+4") + "†"
        assert column["No. of events", ""] == str(long.query("trans == @k")["status"].sum())
    assert any("No covariate acts on Normal → Low" in note for note in ms.table(fit).notes)


def test_an_event_in_several_windows_counts_once(long):
    fit = ms.landmark_model("treat", long, [0, 100, 200], 1000, from_=["Normal", "Low"])
    own = long.query("trans == 4 and Tstart < 1200")
    column = cells(fit)[f"Low → Death: {HR}"]
    assert column["No. of events", ""] == str(own.query("Tstop <= 1200")["status"].sum())
    assert column["No. of subjects", ""] == str(own["id"].nunique())


def test_rows_are_not_called_subjects(long):
    fit = ms.coxph("Surv(Tstart, Tstop, status) ~ treat", long.query("trans == 1"))
    assert cells(fit).index[0] == ("No. of observations", "")


def test_only_weights_that_are_counts_multiply_the_numbers(mgus):
    copies = mgus.loc[mgus.index.repeat(mgus["w"])]
    weighted = ms.coxph(SURV + "band + strata(sex)", mgus, "breslow", weights="w")
    copied = ms.coxph(SURV + "band + strata(sex)", copies, "breslow")
    pd.testing.assert_frame_equal(cells(weighted, counts=True), cells(copied, counts=True))
    old = copies.query("band == 'old'")
    tally = cells(weighted, counts=True).loc[("band", "old"), "Events/subjects"]
    assert tally == f"{old['death'].sum()}/{len(old)}"
    sampled = ms.coxph(SURV + "band", mgus, weights="w", robust=True)
    assert cells(sampled).loc[("No. of subjects", ""), HR] == "300"


def test_a_spline_has_ratios_at_values_and_a_joint_test(mgus):
    fit = ms.coxph(SURV + "ns(hgb, 3)", mgus)
    shown = cells(fit).loc["hgb"]
    statistic = fit.coef @ np.linalg.solve(fit.var, fit.coef)
    assert stats.chi2.sf(statistic, 3) < 0.001 and shown.loc["", "p"] == "<0.001"
    reference, value = float(shown.index[shown[HR] == "1 (reference)"][0]), shown.index[1]
    linear = fit.linear_predictor({"hgb": [float(value), reference]}).iloc[:, 1]
    assert shown.loc[value, HR].startswith(f"{np.exp(linear[0] - linear[1]):.2f} (")


def test_labels_reach_expressions_interactions_and_levels(mgus):
    fit = ms.coxph(SURV + "band * sex + log(creat)", mgus)
    labels = {"sex": "Sex", "creat": "creatinine"}
    shown = cells(fit, labels=labels, levels={"sex": {"M": "men"}})[HR]
    assert shown["log(creatinine)", ""] == ratio_of(fit, "log(creat)")
    assert shown["band × Sex", "old × men"] == ratio_of(fit, "bandold:sexM")


def test_other_models_show_their_own_kind_of_ratio(aidssi, long, mgus):
    formula = "Surv(time, status) ~ ccr5"
    for fit in (ms.crr(formula, aidssi), ms.cif_regression(formula, aidssi, 1, "offset")):
        assert cells(fit).loc[("ccr5", "WM"), "SHR (95% CI)"] == ratio_of(fit, "ccr5WM")
    fit = ms.pseudo_regression("treat", long, "Death", [500, 1000])
    expected = ratio_of(fit, "treatPrednisone", "odds_ratio")
    assert cells(fit).loc[("treat", "Prednisone"), "OR (95% CI)"] == expected
    fit = ms.pseudo_regression("treat", long, "Death", 1000, "identity")
    column = cells(fit, digits=3)["Difference (95% CI)"]
    assert column["treat", "Placebo"] == "0 (reference)"
    assert f"{abs(fit.coef.iloc[-1]):.3f} (" in column["treat", "Prednisone"]
    fit = ms.coxme(SURV + "sex + (1 | centre)", mgus)
    assert cells(fit).loc[("sex", "M"), HR] == ratio_of(fit, "sexM")
    assert any("random effect of centre" in note for note in ms.table(fit).notes)


def test_a_model_of_visits():
    rng = np.random.default_rng(1)
    visits = pd.DataFrame({"id": np.arange(60).repeat(2), "time": [0, 1] * 60, "state": 1})
    visits.loc[1::2, "state"] += rng.integers(0, 2, 60)
    visits["arm"] = np.where(visits["id"] % 2, "b", "a")
    fit = ms.mspanel("arm", visits, {"well": ["ill"], "ill": []})
    assert cells(fit).loc[("arm", "b"), f"well → ill: {HR}"] == ratio_of(fit, "armb.1")
    assert any("60 subjects, 120 visits" in note for note in ms.table(fit).notes)


def test_a_loaded_model_has_the_same_table_without_subjects(model, tmp_path):
    ms.save(model, tmp_path / "model")
    loaded = ms.load(tmp_path / "model")
    pd.testing.assert_frame_equal(cells(loaded), cells(model)[1:])
    with pytest.raises(ms.MstateError, match="fitted rows"):
        ms.table(loaded, counts=True)


def test_pooled_ratios_follow_rubins_rules(mgus):
    rng = np.random.default_rng(2)
    groups = [np.where(rng.random(300) < 0.3, rng.choice(3, 300), mgus["w"] - 1) for _ in range(4)]
    fits = [ms.coxph(SURV + "factor(g)", mgus.assign(g=g)) for g in groups]
    pooled = ms.pool(fits)
    shown = cells(pooled)
    assert shown.loc[("g", "2"), HR] == ratio_of(pooled, "factor(g)2")
    betas, within = np.array([fit.coef for fit in fits]), sum(fit.var for fit in fits) / 4
    r = 1.25 * np.trace(np.linalg.solve(within, np.cov(betas.T))) / 2
    statistic = pooled.coef @ np.linalg.solve((1 + r) * within, pooled.coef) / 2
    p = stats.f.sf(statistic, 2, 4 + 2 * (1 + 2 / (3 * r)) ** 2)
    assert shown.loc[("g", ""), "p"] == f"{p:.2f}"


def test_an_infinite_coefficient_is_not_estimable(mgus):
    with pytest.warns(ms.MstateWarning, match="infinity"):
        fit = ms.coxph(SURV + "safe", mgus.assign(safe=1 - mgus["death"]))
    assert cells(fit).loc[("safe", ""), HR] == "NE"


def test_incidences_with_grays_test(aidssi):
    fit = ms.cuminc("time", "status", aidssi, group="ccr5")
    shown = cells(fit, [5, 99], states={1: "AIDS"}, time_unit="years")
    row = fit.summary(5).query("group == 'WM' and state == '1'").iloc[0]
    own = aidssi.query("ccr5 == 'WM'")
    sizes = [str(len(own)), str((own["status"] == 1).sum())]
    assert shown.loc[("AIDS", "WM")].tolist() == [*sizes, percent(row), "–", ""]
    assert shown.columns[2] == "Cumulative incidence, % (95% CI): 5 years"
    p = ms.gray_test("time", "status", aidssi, group="ccr5")["p"]
    assert shown.xs("", level="row")["p"].tolist() == ["<0.001", f"{p[2]:.2f}"]


@pytest.mark.parametrize(
    ("option", "reason"),
    [("weights", "sampling weights"), ("entry", "late entry"), ("cluster", "clusters")],
)
def test_no_test_is_given_where_it_does_not_hold(aidssi, option, reason):
    values = np.arange(len(aidssi)) % 20 if option == "cluster" else aidssi["time"] / 9
    made = ms.table(ms.cuminc("time", "status", aidssi, group="ccr5", **{option: values}), 5)
    assert "p" not in made.to_frame() and any(reason in note for note in made.notes)


def test_survival_with_its_median_and_log_rank_test(mgus):
    fit = ms.survfit(SURV + "sex", mgus)
    shown = cells(fit, 60).loc[("F", "")]
    assert shown["Survival, % (95% CI): Time 60"] == percent(fit.summary(60).iloc[0])
    median = fit.median().loc[0, ["time", "lower", "upper"]]
    assert cells(fit, digits=1).loc[("F", ""), "Median (95% CI)"] == written(median, 1)
    assert float(shown["p"]) == pytest.approx(ms.logrank_test(SURV + "sex", mgus).p, abs=0.005)


def test_groups_of_two_variables_take_labels(mgus):
    shown = cells(ms.survfit(SURV + "sex + band", mgus), 12, levels={"sex": {"M": "men"}})
    assert shown.loc[("men, old", ""), "Subjects"] == str(
        len(mgus.query("sex == 'M' and age > 75"))
    )


def test_predictions_keep_the_level_of_their_intervals(model):
    found = model.predict({"treat": ["Placebo", "Prednisone"]}, [500, 1000], conf_int=0.9)
    deaths = found.query("to == 'Death'")
    shown = cells(deaths).loc[("Death", "Patient 1")]
    assert shown["Probability, % (90% CI): Time 1,000"] == percent(deaths.iloc[-1])
    with pytest.raises(ms.MstateError, match="conf_int=0.9"):
        ms.table(found, conf_int=0.95)
    assert "% (CI)" in cells(pd.DataFrame(found.to_dict())).columns[0]
    with pytest.raises(ms.MstateError, match="Two numbers"):
        ms.table(pd.concat([found, found]))


def test_means_and_their_contrasts(model, long):
    means = model.standardize(long.drop_duplicates("id")[:9], 1000, by="treat", to="Death")
    shown = cells(means, levels={"treat": {"Prednisone": "active"}}).iloc[:, 0]["Death"]
    difference, ratio = means.contrasts[["estimate", "lower", "upper"]].to_numpy()
    assert shown["treat: active"] == percent(means.table.iloc[1])
    assert shown["Ratio, treat: active vs Placebo"] == written(ratio)
    text = "{:.1f} ({:.1f} to {:.1f})".format(*100 * difference).replace("-", "−")
    assert shown["Difference, treat: active vs Placebo"] == text


def test_contrasts_of_curves_and_pooled_predictions(aidssi, long):
    found = ms.cuminc("time", "status", aidssi, group="ccr5").contrast(10)
    shown = cells(found, states={1: "AIDS"}, levels={"group": {"WM": "mutant"}})
    ratio = found.query("contrast == 'ratio' and state == '1'").iloc[0]
    expected = [written(ratio[["estimate", "lower", "upper"]]), f"{ratio['p']:.3f}"]
    assert shown.loc[("AIDS", "Ratio, mutant vs WW")].tolist() == expected
    fits = [ms.mscox("x", long.assign(x=np.cos(k * long["id"]))) for k in (1, 2)]
    pooled = ms.pool([fit.predict({"x": 1}, 500, to="Death") for fit in fits], conf_int=0.8)
    assert cells(pooled)["Probability, % (80% CI): Time 500"].item() == percent(pooled.iloc[0])


def test_validation_of_two_models(mgus):
    fits = {name: ms.coxph(SURV + name, mgus) for name in ("sex", "age")}
    scores = ms.validate(fits, mgus, 60, measures="auc")
    shown = cells(scores).loc["event, time 60"]
    auc = scores.table[["estimate", "lower", "upper"]].to_numpy()
    assert shown.loc["AUC"].tolist()[:2] == [written(own, 3) for own in auc]
    difference = shown.loc["AUC", "age − sex: Difference (95% CI)"]
    assert difference.startswith(f"{auc[1, 0] - auc[0, 0]:.3f}")
    assert shown.loc["Subjects"].iloc[0] == "300"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": {"traet": "Arm"}}, "Did you mean 'treat'"),
        ({"levels": {"treat": {"placebo": "None"}}}, "'Placebo'"),
        ({"levels": {"treat": {"Placebo": "Prednisone"}}}, "different labels"),
        ({"states": {"Dead": "Died"}}, "'Death'"),
        ({"labels": {"treat": 1}}, "must give text"),
        ({"times": 5}, "times is for"),
        ({"time_unit": "days"}, "time_unit"),
    ],
)
def test_no_option_is_ignored(model, options, message):
    with pytest.raises(ms.MstateError, match=message):
        ms.table(model, **options)


def test_anything_else_is_refused_by_name(model, long):
    for result in (ms.events(long), long, model.summary()):
        with pytest.raises(ms.MstateError, match=f"of type {type(result).__name__}"):
            ms.table(result)
