"""Cox models with penalties, random effects, time transforms and exact ties."""

import numpy as np

import mstate_py as ms

from ..entries import Estimator, Model
from ..options import COUNTS, DAY_0, ENTRY, FORM, TIES, WEIGHTS, having
from .cox import coxph
from .multistate import POISSON_ERRORS

PENALTIES = {
    "spline": having(terms="pspline(x, df=2, nterm=3, Boundary.knots=c(-2, 2)) + g"),
    "ridge": having(terms="ridge(x, theta=3, scale=FALSE) + g"),
}
RANDOM = {
    "gamma": having(terms="x + frailty(centre)"),
    "given": having(terms="x + frailty(g, theta=1)"),
}


COUNTED = {name: WEIGHTS[name] for name in ("unweighted", "counts")}


def random_effects(fit, study):
    return {"coefficients": fit, "variances": fit.random_variance.reset_index()}


def coxme(study):
    return ms.coxme(f"{study.surv()} ~ z + (1 | x) + (1 | centre)", study.data, **study.keywords)


def with_tt(study):
    keywords = study.keywords | {"cluster": "id"}
    formula = f"{study.surv()} ~ x + tt(x)"
    return ms.coxph(formula, study.data, tt=lambda x, t: x * np.sqrt(t / study.unit), **keywords)


def exact(study):
    return ms.coxph(f"{study.surv()} ~ {study.terms}", study.data, "exact")


TABLE = [
    Model(
        "coxph-penalised",
        coxph,
        [PENALTIES, TIES, COUNTED, FORM],
        first_event=True,
        waived={"proportions": POISSON_ERRORS},
    ),
    Estimator(
        "coxph-frailty",
        coxph,
        [RANDOM, TIES, ENTRY],
        first_event=True,
        ask=random_effects,
        rtol=1e-4,
    ),
    Estimator(
        "coxme", coxme, [COUNTS, TIES, ENTRY], first_event=True, ask=random_effects, rtol=1e-4
    ),
    Estimator("coxph-tt", with_tt, [TIES, ENTRY], first_event=True),
    Estimator(
        "coxph-exact",
        exact,
        [ENTRY, DAY_0],
        first_event=True,
        ask=lambda fit, _: {"coefficients": fit, "tests": fit.tests.reset_index()},
    ),
]
