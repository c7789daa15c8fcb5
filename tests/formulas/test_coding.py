"""A column's coding is R's, is learnt once, and is replayed unchanged."""

import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
from mstate_py.formulas.scope import Scope
from mstate_py.formulas.syntax import parse_formula
from tests.support import close, mgus

SMALL = pd.DataFrame({"k": [0, 1, 2, 1], "g": list("abba"), "d": ["10", "20", "20", "5"]})


def test_a_factor_crossed_with_strata_has_rs_coefficients():
    data = pd.DataFrame(
        {"t": [1, 2, 3, 4, 5] * 2, "e": 1, "g": list("abaabbabba"), "c": list("PPPPPQQQQQ")}
    )
    coef = ms.coxph("Surv(t, e) ~ g * strata(c)", data).coef
    assert coef.index.tolist() == ["gb", "gb:strata(c)Q"]
    close(coef, [-0.8455278, 1.6910555], atol=1e-6)


def test_labels_stay_with_their_levels():
    fitted = Scope(SMALL)
    fitted.value(text := "factor(k, labels = c('no', 'some', 'all'))")
    for given in ([2], [2, 0], [1, 1, 2]):
        assert Scope(pd.DataFrame({"k": given}), fitted.memory).value(text).codes.tolist() == given
    with pytest.raises(ms.MstateError, match="do not have the level 7"):
        Scope(pd.DataFrame({"k": [0, 1, 7]}), fitted.memory).value(text)


def test_one_patient_need_not_be_at_the_reference_level():
    fitted = Scope(SMALL)
    assert fitted.value("relevel(k, 2)").labels == ["2", "0", "1"]
    assert Scope(SMALL[:1], fitted.memory).value("relevel(k, 2)").codes.tolist() == [1]


def test_a_reference_that_can_be_read_two_ways_follows_r_aloud():
    with pytest.warns(ms.MstateWarning, match="write ref='2'"):
        assert Scope(SMALL).value("relevel(factor(k), ref = 2)").labels == ["1", "0", "2"]


def test_levels_and_breaks_come_from_the_rows_that_use_them():
    scope, rows = Scope(SMALL), np.array([False, True, True, True])
    for text in ("factor(k, labels = c('x', 'y'))", "cut(k, 2)"):
        scope.learn_on(text, rows)
        assert scope.value(text).codes.tolist() == [-1, 0, 1, 0]


def test_numbers_that_differ_by_rounding_are_one_level():
    assert Scope(pd.DataFrame({"x": [0.1 + 0.2, 0.3, 1]})).value("factor(x)").labels == ["0.3", "1"]


def test_long_ids_are_different_clusters():
    data = mgus().assign(long=lambda d: d["id"].astype("int64") + 10**18)
    by_long, by_id = (
        ms.coxph(f"Surv(futime, death) ~ age + cluster({name})", data) for name in ("long", "id")
    )
    close(by_long.se, by_id.se)


def test_text_with_many_levels_is_taken_through_factor():
    from mstate_py.formulas.design import code_terms

    scope = Scope(pd.DataFrame({"text": [f"c{i}" for i in range(501)]}))
    assert len(code_terms(parse_formula("factor(text)").terms, scope, None)) == 500


def older(labels, numbers=None, text=False):
    return {"labels": labels, "numbers": numbers, "logical": False, "text": text}


@pytest.mark.parametrize(
    ("text", "memory"),
    [
        ("factor(k, labels = 'L')", {"factor(column 'k', labels=constant 'L')": older(["L"])}),
        ("I(2 * k%%2)", {}),
        ("I(k %in% c(1, NA))", {}),
        ("ns(k, df = 2)", {}),
        ("I(k - mean(k))", {}),
        ("cut(k, 2)", {}),
    ],
)
def test_a_coding_that_was_not_stored_is_not_guessed(text, memory):
    with pytest.raises(ms.MstateError, match="Fit it again"):
        Scope(SMALL, memory).value(text)


def test_older_codings_are_replayed_as_they_were_fitted():
    digits = older(["10", "20", "5"], [10, 20, 5], text=True)
    memory = {
        "column 'd'": digits,
        "factor(column 'd')": digits,
        "column 'g'": older(["a", "b"], text=True),
        "factor(column 'g', labels=c(constant 'x', constant 'y'))": older(["x", "y"], text=True),
        "strata(Gt(column 'k', constant 0.0))": older(["k=FALSE", "k=TRUE"]),
    }
    scope = Scope(SMALL[1:2], memory)
    assert scope.value("as.numeric(factor(d))").tolist() == [20]
    assert scope.value("factor(g, labels = c('x', 'y'))").codes.tolist() == [1]
    assert scope.value("strata(k > 0)").codes.tolist() == [1]


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("I(age %in% hgb)", "fixed values"),
        ("I(age == c(70, 80))", "use %in%"),
        ("cut(age, hgb)", "fixed values"),
        ("I(age - max(age, 0))", "one column"),
        ("I(sex > 'F')", "no order"),
        ("ns(log(pstat), knots = 0, Boundary.knots = c(-1, 1))", "is infinite"),
        ("ns(age, knots = 1:110, Boundary.knots = c(0, 120))", "111 columns.*limit is 100"),
        ("bs(age, knots = 1:98, Boundary.knots = c(0, 120))", "101 columns"),
        ("rcs(age, 4)", r"ns\(x, knots"),
        ("s(age)", r"ns\(x, df=4\)"),
        ("age * offset(hgb)", "cannot be in an interaction"),
        ("nothing", "'nothing' is empty"),
    ],
)
def test_refusals_name_their_cause(right, message):
    with pytest.raises(ms.MstateError, match=message):
        ms.coxph(f"Surv(futime, death) ~ {right}", mgus().assign(nothing=np.nan))
