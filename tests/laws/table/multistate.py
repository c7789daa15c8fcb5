"""Multi-state Cox models."""

import pandas as pd

import mstate_py as ms

from ..entries import ERRORS, Estimator, Model, NoEstimator, Waiver
from ..options import (
    BAND,
    CLUSTER,
    DAY_0,
    ENTRY,
    FORM,
    LANDMARK,
    MISSING,
    TERMS,
    TERMS_AND_STRATA,
    TIES,
    WEIGHTS,
    asked,
    fitted,
)

POISSON_ERRORS = Waiver(
    "Unless errors are robust, a Cox baseline has R's Poisson variance, not the binomial.",
    ignoring=ERRORS,
    when=lambda study: not study.is_robust,
)
SHARING = {
    "apart": fitted(),
    "common": fitted(common="I(x^2)", only={"ill -> dead": "abs(x)"}),
    "proportional": fitted(proportional=[["well -> dead", "ill -> dead"]]),
}
MEMORY = {"reset": fitted(clock="reset"), "Tentry": fitted(only={"ill -> dead": "Tentry"})}
SIMULATION = {
    "from_start": asked(s=0, from_="well", M=50, B=2),
    "landmark": asked(s=2, from_="ill", entered=1, M=50, B=2),
}


def mscox(study):
    return ms.mscox(study.terms, study.data, **study.keywords)


def reduced_rank_effects(fit, study):
    return {"coefficients": fit, "fit": pd.DataFrame({"loglik": [fit.loglik], "df": fit.df})}


TABLE = [
    Model(
        "mscox",
        mscox,
        [
            TERMS_AND_STRATA,
            SHARING,
            TIES,
            WEIGHTS,
            CLUSTER,
            ENTRY,
            DAY_0,
            MISSING,
            LANDMARK,
            FORM,
            BAND,
        ],
        waived={
            "proportions": [
                POISSON_ERRORS,
                Waiver(
                    "These options add covariates, or tie hazards together.",
                    when=lambda study: study.fit_options.keys() & {"common", "proportional"},
                ),
            ]
        },
    ),
    Model(
        "mscox-simulated",
        mscox,
        [MEMORY, WEIGHTS, TIES, DAY_0, SIMULATION],
        ask=lambda model, study: {"predict": model.predict(study.patients, **study.question)},
        waived={
            "reference": Waiver(
                "The bootstrap tells equal histories apart by their coded covariates.", ERRORS
            ),
            "renumber": "A random number picks among the transitions in their order.",
            "proportions": "The model is not the Markov one, and paths are drawn from it.",
        },
    ),
    Estimator(
        "redrank",
        lambda study: ms.redrank(study.terms, data=study.data, eps=1e-10, **study.keywords),
        [TERMS, {ties: fitted(method=ties) for ties in TIES}, ENTRY],
        ask=reduced_rank_effects,
    ),
    NoEstimator("MsCox"),
    NoEstimator("Prediction"),
]
