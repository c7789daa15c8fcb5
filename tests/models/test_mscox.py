import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
from tests.support import (
    EBMT_FORMULA,
    close,
    ebmt_long,
    mgus,
    prothr,
    reference,
    same_as_cox_table,
    small_long,
)

OPTIONS = [{}, {"proportional": [[2, 3]]}, {"proportional": [[2, 3]], "only": {3: "prtime"}}]


def mgus_long():
    wide = mgus().assign(pcm=lambda d: d.cause == 1, died=lambda d: d.cause == 2)
    keep = ["age", "sex", "mspike", "hgb"]
    return ms.msprep(
        [None, "etime", "etime"], [None, "pcm", "died"], wide, ms.trans_comprisk(2), keep=keep
    )


@pytest.mark.parametrize("number", range(1, 7))
@pytest.mark.parametrize("split", [False, True])
def test_the_tutorials_models(number, split):
    long = ms.survsplit(ebmt_long(), cut=[0.1, 1]) if split else ebmt_long()
    model = ms.mscox(
        EBMT_FORMULA,
        long,
        "breslow",
        "forward" if number <= 3 else "reset",
        **OPTIONS[(number - 1) % 3],
    )
    assert model.is_markov == (number <= 2)
    if split:
        close(model.summary()[["coef", "se"]], reference(f"ebmt3/cox_c{number}")[["coef", "se"]])
    else:
        same_as_cox_table(model, f"ebmt3/cox_c{number}", names=False)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_competing_risks_equal_rs(ties):
    model = ms.mscox("age + sex + mspike", mgus_long(), ties, cluster="id")
    expected = reference(f"mgus2/mscox_{ties}")
    close(model.summary()[["coef", "se", "naive_se"]], expected[["coef", "se", "naive_se"]])
    close(model.loglik, expected.loc[0, ["loglik_null", "loglik"]])


@pytest.mark.parametrize(
    ("formula", "common"), [("", {"hgb": [1, 2]}), (" + hgb", "hgb"), ("", {(1, 2): "hgb"})]
)
def test_a_common_effect_equals_rs(formula, common):
    model = ms.mscox("age + sex + mspike" + formula, mgus_long(), common=common, cluster="id")
    assert model.coef.index[-1] == "hgb.1+2"
    close(
        model.summary()[["coef", "se"]],
        reference("mgus2/mscox_common_hgb_efron").loc[[0, 1, 2, 4, 5, 6, 3], ["coef", "se"]],
    )


@pytest.mark.parametrize("form", ["product", "exponential"])
def test_predictions_equal_rs(form):
    expected = reference(f"mgus2/mscox_breslow_at240_{form}")
    model = ms.mscox("age + sex + mspike", mgus_long(), "breslow", cluster="id")
    close(
        model.predict(expected, 240, form=form)["probability"],
        expected.iloc[:, 3:].to_numpy().ravel(),
    )


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_all_options_together_equal_the_expanded_fit(ties):
    long = prothr().assign(
        x=lambda d: d.id % 7 + 2000.0,
        z=lambda d: np.sin(d.id),
        centre=lambda d: d.id % 3,
        w=lambda d: 0.5 + d.id % 2,
    )
    long.loc[long["id"] < 20, "z"] = np.nan
    model = ms.mscox(
        "treat + x + offset(x / 9) + strata(centre)",
        long,
        ties,
        only={"Low -> Normal": "z"},
        common={"treat": [("Normal", "Death"), 4], "x": [[1, 3], [2, 4]]},
        proportional=[2, 4],
        same_baseline=[[1, 3]],
        weights="w",
    )
    rows = ms.expand_covs(long, ["treat", "x"], longnames=False)
    terms = (
        "treat.1 + treat.3 + ifelse(trans == 3, z, 0) + I(trans == 4) + I(x.1 + x.3) + I(treat.2 "
        "+ treat.4) + I(x.2 + x.4)"
    )
    formula = f"Surv(Tstart, Tstop, status) ~ {terms} + offset(x / 9) + strata(to == 3, centre)"
    expanded = ms.coxph(formula, rows, ties, "w", cluster="id")
    assert model.coef.index.tolist() == [
        "treatPrednisone.1",
        "treatPrednisone.3",
        "z.3",
        "baseline.4",
        "x.1+3",
        "treatPrednisone.2+4",
        "x.2+4",
    ]
    close(model.var, expanded.var)
    close(
        [*model.coef, model.concordance, model.n_incomplete],
        [*expanded.coef, expanded.concordance, expanded.n_incomplete],
    )
    close(model.residuals("dfbeta"), expanded.residuals("dfbeta"))
    close(ms.cox_zph(model).table, ms.cox_zph(expanded).table)
    patient = {"treat": "Prednisone", "x": 2003.0, "z": 0.4, "centre": 2}
    newdata = ms.expand_covs(
        pd.DataFrame({"trans": [1, 2, 3, 4], **patient}).astype({"treat": long["treat"].dtype}),
        ["treat", "x"],
        longnames=False,
        trans=long.tmat,
    )
    close(model.msfit(patient).var_haz, ms.msfit(expanded, newdata, vartype="delta").var_haz)


def test_no_block_holds_another_transitions_columns():
    model = ms.mscox(EBMT_FORMULA, ebmt_long(), proportional=[[1, 2, 3]])
    (panel,) = model.inner.rows.likelihood.components
    assert [len(block.x) for block in panel.blocks] == [6, 7, 7]


def test_the_time_of_entry():
    named = ms.mscox("tcd", ebmt_long(), only={3: "Tentry + I(Tentry^2)"})
    for column in ("prtime", "Tstart"):
        model = ms.mscox("tcd", ebmt_long(), only={f"{column} + I({column}^2)": 3})
        close(model.coef, named.coef)
        assert f"Not Markov: {column} is the time" in repr(model)
    assert ms.mscox("tcd", ebmt_long().assign(x=lambda d: d.id / 1e9), only={3: "x"}).is_markov


def test_the_summary_is_grouped_by_transition():
    model = ms.mscox("tcd + drmatch", ebmt_long(), common={"drmatch": [2, 3]})
    groups = ["Tx -> PR", "Tx -> RelDeath", "PR -> RelDeath", "Tx -> RelDeath, PR -> RelDeath"]
    assert [line for line in repr(model).splitlines() if "->" in line] == groups
    assert [label.get_text() for label in model.plot().get_yticklabels()][:3] == [
        "Tx → PR",
        "tcdTCD",
        "drmatchGender mismatch",
    ]
    assert ms.anova(ms.mscox("tcd", ebmt_long()), model)["df"].iloc[1] == 2


def test_a_transition_without_rows():
    model = ms.mscox("1", small_long().query("trans == 3"), "breslow", proportional=None)
    close(model.predict({"x": 0}, 7, 4.5, [1, 2])["probability"], [1, 0, 0, 0, 1 / 3, 2 / 3])
    assert "No rows: healthy -> illness, healthy -> death" in repr(model)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(time, status) ~ age", {}, "does not take a left side"),
        ("age + strata(trans)", {}, "'trans' describes a row"),
        ("age", {"only": {3: "age"}}, "acts on every transition"),
        ("age", {"only": {4: "tcd"}}, "no transition 4"),
        ("age", {"only": "tcd"}, "must be a dict"),
        ("age", {"only": {"PR -> Reldeath": "tcd"}}, "Did you mean 'PR -> RelDeath'"),
        ("age", {"proportional": [[2]]}, "two or more"),
        ("age", {"proportional": [1, 2], "same_baseline": [2, 3]}, "only one baseline"),
        ("age", {"common": {"age": [[1, 2], [2, 3]]}}, "twice for transition 2"),
        ("age", {"clock": "rest"}, "Did you mean 'reset'"),
    ],
)
def test_mistakes_are_named(formula, options, message):
    with pytest.raises(ms.MstateError, match=message):
        ms.mscox(formula, ebmt_long(), **options)


def test_reduced_rank_equals_rs():
    wide = ms.datasets.load("ebmt2")
    status = np.column_stack([wide["status"] == k for k in range(7)])
    long = ms.msprep(
        [None, *["time"] * 6], status, wide, ms.trans_comprisk(6), keep=["dissub", "tcd", "age"]
    )
    expected = reference("ebmt2/redrank2_beta")
    formula = "Surv(Tstart, Tstop, status) ~ dissub + tcd + age"
    for start in ([[1] * 6, range(1, 7)], None):
        fit = ms.redrank(formula, data=long, R=2, Gamma_start=start, eps=1e-8)
        close(fit.beta, expected.iloc[:, 1:7], rtol=1e-3, atol=1e-4)
        assert fit.loglik >= expected["loglik"][0] - 1e-9
        close(fit.alpha @ fit.gamma, fit.beta)
    close(fit.scores(wide.head(1)), fit.alpha.loc[["dissubCML", "age>40"]].sum().to_frame().T)


def test_at_full_rank_it_is_the_ordinary_fit():
    fit = ms.redrank(
        "Surv(time, status) ~ dissub + tcd", "drmatch", ebmt_long(), 3, "to", method="breslow"
    )
    model = ms.mscox(
        "dissub + tcd", ebmt_long(), "breslow", "reset", common="drmatch", same_baseline=[2, 3]
    )
    close(fit.to_frame()["coef"], model.coef)
    assert fit.df == 10
    with pytest.raises(ms.MstateError, match="at most 3"):
        ms.redrank("dissub + age", data=ebmt_long(), R=4)


@pytest.mark.parametrize("n", [12, 20, 27])
def test_a_robust_variance_stays_positive_beside_infinite_coefficients(n):
    with pytest.warns(ms.MstateWarning, match="runs to infinity"):
        model = ms.mscox(
            "dissub + age", ebmt_long().query(f"id <= {n}"), proportional=[[2, 3]], robust=True
        )
    assert np.diag(model.var).min() >= 0


def test_common_takes_a_list_of_terms_and_dicts():
    listed = ms.mscox("tcd + age", ebmt_long(), common=["tcd", {"age": [2, 3]}])
    as_one = ms.mscox("tcd + age", ebmt_long(), common={"tcd": [1, 2, 3], "age": [2, 3]})
    assert listed.coef.equals(as_one.coef)
    assert "Events: 1,169 Tx to PR; 458 Tx to RelDeath; 383 PR to RelDeath" in repr(listed)


def test_an_effect_by_stratum_is_coded_as_in_coxph():
    long = ebmt_long()
    alone = ms.coxph("Surv(Tstart, Tstop, status) ~ tcd * strata(dissub)", long.query("trans == 1"))
    found = ms.mscox("tcd * strata(dissub)", long).coef[:3]
    assert found.index.tolist() == [f"{name}.1" for name in alone.coef.index]
    close(found, alone.coef)
