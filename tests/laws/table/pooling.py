"""Rubin's rules."""

import mstate_py as ms

from ..entries import Curves, Estimator, NoEstimator
from ..options import ENTRY, LANDMARK, TERMS


def fits(study):
    """Fit to three data sets, in which some subjects' x is filled in differently."""
    x = study.data["x"]
    return [ms.mscox(study.terms, study.data.assign(x=x.mask(x > 1, fill))) for fill in (0, 1, 2)]


def predictions(study):
    tables = [fit.predict(study.patients, **study.question) for fit in fits(study)]
    return ms.pool(tables, scale="plain")


TABLE = [
    Estimator(
        "pool",
        lambda study: ms.pool(fits(study)),
        [TERMS, ENTRY],
        ask=lambda pooled, study: {"coefficients": pooled},
        waived={"reference": "It has only coefficients, which depend on the reference."},
    ),
    Curves(
        "pool-predictions",
        predictions,
        [ENTRY, LANDMARK],
        waived={"proportions": "Without covariates there is nothing to impute."},
        ask=lambda table, study: {"predict": table.assign(df=1 / table["df"])},
    ),
    NoEstimator("PooledFit"),
]
