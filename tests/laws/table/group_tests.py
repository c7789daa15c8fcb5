"""Tests that compare groups."""

import mstate_py as ms

from ..changes import twins
from ..entries import Estimator
from ..options import COUNTS, DAY_0, ENTRY, WEIGHTS, fitted, having

RHO = {"rho_0": fitted(), "rho_1": fitted(rho=1)}
STRATA = {"pooled": having(terms=""), "strata": having(terms="g")}
ONE_ROW = {"split": "It takes one row per subject."}


def logrank_test(study):
    strata = study.terms and f" + strata({study.terms})"
    return ms.logrank_test(f"{study.surv()} ~ z{strata}", study.data, **study.keywords)


def gray_test(study):
    time, cause, group = map(study.column, ["time", "cause", "z"])
    strata = study.column(study.terms) if study.terms else None
    return ms.gray_test(
        time, cause, study.data, group, strata, cencode="censored", **study.keywords
    )


def pepe_mori_test(study):
    time, cause, group = map(study.column, ["time", "cause", "z"])
    return ms.pepe_mori_test(time, cause, study.data, group, "censored", **study.keywords)


def comparison(test, options, waived):
    def between_twins(_, study):
        # The statistic is the square of a sum that is 0 but for rounding.
        return test(twins(study)).to_frame()["statistic"].round(20)

    return Estimator(
        test.__name__, test, options, first_event=True, itself=between_twins, waived=waived
    )


TABLE = [
    comparison(logrank_test, [RHO, STRATA, COUNTS, ENTRY, DAY_0], {}),
    comparison(gray_test, [RHO, STRATA, COUNTS, DAY_0], ONE_ROW),
    comparison(pepe_mori_test, [WEIGHTS, DAY_0], ONE_ROW),
]
