import numpy as np
import pytest

import mstate_py as ms
from tests.support import close, ebmt_adults, reference, same_as_cox_table, tutorial_fit


@pytest.mark.parametrize("number", range(1, 7))
def test_tutorial_models(number):
    same_as_cox_table(tutorial_fit(number), f"ebmt3/cox_c{number}")


def test_tutorial_model_with_efron_ties():
    same_as_cox_table(tutorial_fit(2, "efron"), "ebmt3/cox_c2_efron")


def test_proportional_hazards():
    expected, tests = reference("ebmt3/cox_c2_zph"), ms.cox_zph(tutorial_fit(2))
    assert tests.table.index.tolist() == expected["row"].tolist()
    close(tests.table, expected[["chisq", "df", "p"]])


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("weighted", [False, True])
def test_every_option_together(ties, weighted):
    rows = ms.datasets.load("cgd")
    rows[["tstart", "tstop"]] //= 30
    rows = rows[rows["tstop"] > rows["tstart"]]
    formula = (
        "Surv(tstart, tstop, status) ~ treat + age + inherit + offset(height / 200) + "
        "strata(hos.cat)"
    )
    weights = 0.5 + rows["id"] % 4 / 2 if weighted else None
    fit = ms.coxph(formula, rows, ties, weights, cluster="id")
    name = ties + "_weighted" * weighted
    same_as_cox_table(fit, f"cgd/cox_{name}")
    residuals = np.column_stack(
        [fit.residuals(kind) for kind in ("martingale", "deviance", "score")]
    )
    close(residuals[:25], reference(f"cgd/residuals_{name}").iloc[:, 2:])


@pytest.mark.parametrize(
    ("last", "name"), [("strata(trans)", "strata"), ("cluster(id)", "cluster")]
)
def test_interactions(last, name):
    wide = ms.datasets.load("aidssi").assign(
        aids=lambda d: d.status == 1, si=lambda d: d.status == 2
    )
    long = ms.msprep(
        [None, "time", "time"], [None, "aids", "si"], wide, ms.trans_comprisk(2), keep="ccr5"
    )
    fit = ms.coxph(f"Surv(time, status) ~ ccr5 * factor(trans) + {last}", long)
    same_as_cox_table(fit, f"aidssi/cox_interaction_{name}")
    assert "Left out: 10 rows with missing values" in repr(fit)


@pytest.mark.parametrize("cause", [1, 2])
def test_cause_specific_hazards(cause):
    same_as_cox_table(
        ms.coxph(f"Surv(time, cause == {cause}) ~ score + age", ebmt_adults()),
        f"ebmt1/cox_cause{cause}",
    )
