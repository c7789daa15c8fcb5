"""The reduction factor, and the four routes from covariates to an incidence."""

import mstate_py as ms

from ..entries import Estimator, Model, NoEstimator, Waiver
from ..options import DAY_0, TERMS, TIES, fitted, having
from .fine_gray import EXPONENTIAL, ONE_CAUSE, ONE_ROW
from .multistate import POISSON_ERRORS

HAZARD = {name: fitted(method=name) for name in ("multistate", "reduction")}
SUBDISTRIBUTION = {name: fitted(method=name) for name in ("finegray", "offset")}
FACTOR = {name: fitted(method=name) for name in ("nonparametric", "poisson", "pooled")}


def cif_regression(study):
    formula, ill = f"Surv(time, cause) ~ {study.terms}", study.named("ill")
    return ms.cif_regression(formula, study.data, ill, cencode="censored", **study.keywords)


def reduction_factor(study):
    formula, ill = f"Surv(time, cause) ~ {study.terms}", study.named("ill")
    return ms.reduction_factor(formula, study.data, ill, "censored", **study.keywords)


TABLE = [
    Model(
        "cif_regression-hazard",
        cif_regression,
        [HAZARD, TERMS, TIES, DAY_0],
        first_event=True,
        waived={
            **ONE_ROW,
            **ONE_CAUSE,
            "proportions": [
                POISSON_ERRORS,
                Waiver(
                    EXPONENTIAL["proportions"],
                    when=lambda study: study.fit_options["method"] == "reduction",
                ),
            ],
        },
    ),
    Model(
        "cif_regression-subdistribution",
        cif_regression,
        [SUBDISTRIBUTION, TERMS, DAY_0],
        first_event=True,
        waived={**ONE_ROW, **ONE_CAUSE, **EXPONENTIAL},
    ),
    Estimator(
        "reduction_factor",
        reduction_factor,
        [FACTOR, {"binary": having(terms="z")}, DAY_0],
        first_event=True,
        ask=lambda fit, study: {"predict": fit.predict(study.patients, study.times)},
        waived=ONE_ROW,
    ),
    NoEstimator("implied_reduction_factor", lambda _: ms.implied_reduction_factor(1, 2, [1])),
]
