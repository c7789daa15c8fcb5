"""Rubin's rules."""

import mstate_py as ms

from ..entries import Curves, Estimator
from ..options import ENTRY, LANDMARK, TERMS


def imputed(study):
    """Return three data sets, in which some subjects' x is filled in differently."""
    x = study.data["x"]
    return [study.data.assign(x=x.mask(x > 1, fill)) for fill in (0, 1, 2)]


def coefficients(study):
    return ms.pool([ms.coxph(f"{study.surv()} ~ {study.terms}", data) for data in imputed(study)])


def predictions(study):
    fits = [ms.mscox(study.terms, data) for data in imputed(study)]
    tables = [fit.predict(study.patients, **study.question) for fit in fits]
    return ms.pool(tables, scale="plain")


TABLE = [
    Estimator(
        "pool",
        coefficients,
        [TERMS, ENTRY],
        first_event=True,
        waived={"reference": "It has only coefficients, which depend on the reference."},
    ),
    Curves(
        "pool-predictions",
        predictions,
        [ENTRY, LANDMARK],
        waived={"proportions": "Without covariates there is nothing to impute."},
        ask=lambda table, study: {"predict": table.assign(df=1 / table["df"])},
    ),
]
