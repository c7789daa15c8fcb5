import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
from mstate_py.core.display import Table
from tests.support import close, ebmt_long, mgus


def test_a_large_ratio_does_not_round_its_neighbours():
    fit = ms.coxph("Surv(futime, death) ~ I(age / 150) + sex + hgb", mgus())
    ratios = fit.summary()[["hazard_ratio", "lower", "upper"]]
    assert ratios["hazard_ratio"].max() > 1000
    for term in ("sexM", "hgb"):
        line = next(line for line in repr(fit).splitlines() if line.startswith(term))
        close([float(cell) for cell in line.split()[-3:]], ratios.loc[term], rtol=0, atol=5e-4)


@pytest.mark.parametrize("values", [[0.5123, 71234.5], [1.063, 2e9], [3e-7, 12.34], [17.25, 1e5]])
def test_every_number_keeps_its_digits_whatever_shares_its_column(values):
    printed = repr(Table("Title", pd.DataFrame({"x": values}))).splitlines()[2:]
    close([float(line) for line in printed], values, rtol=1e-3, atol=0)


def test_an_infinite_coefficient_is_in_no_test_of_proportionality():
    data = mgus().assign(rare=lambda rows: 1 * ((rows["death"] == 0) & (rows["id"] % 7 == 0)))
    with pytest.warns(UserWarning, match="infinity"):
        fit = ms.coxph("Surv(futime, death) ~ age + sex + rare", data)
    tests = ms.cox_zph(fit, transform="identity")
    # In the limit, those with the rare value are in no risk set.
    without = ms.coxph("Surv(futime, death) ~ age + sex", data[data["rare"] == 0])
    close(tests.table.drop("rare"), ms.cox_zph(without, transform="identity").table, rtol=1e-5)
    assert np.isnan(tests.table.loc["rare", ["statistic", "p"]].to_numpy(float)).all()
    assert tests.residuals["rare"].isna().all()
    assert "Running to infinity, so in no test: rare" in repr(tests)


def test_anova_tells_apart_models_with_one_formula():
    options = [{"common": ["tcd"]}, {}, {"only": {3: "age"}}]
    table = ms.anova(*(ms.mscox("tcd", ebmt_long(), **each) for each in options)).table
    assert list(table.index) == [
        "1: tcd (with tcd.1+2+3)",
        "2: tcd (with tcd.1, tcd.2, tcd.3)",
        "3: tcd (with age.3)",
    ]


@pytest.mark.parametrize(("robust", "is_said"), [(None, True), (True, False), (False, False)])
def test_proportionality_tests_say_when_sampling_weights_are_counted(robust, is_said):
    weights = np.linspace(0.5, 2, len(mgus()))
    fit = ms.coxph("Surv(futime, death) ~ age", mgus(), weights=weights, robust=robust)
    assert ("take the weights for counts" in repr(ms.cox_zph(fit))) == is_said
