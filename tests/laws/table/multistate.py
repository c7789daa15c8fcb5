"""Multi-state Cox models."""

import pandas as pd

import mstate_py as ms

from ..entries import ERRORS, Estimator, Model, NoEstimator, Routes, Waiver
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
RESAMPLED = Waiver("Which subjects a seed draws depends on their ids.", ignoring=ERRORS)


def mscox(study):
    return ms.mscox(study.terms, study.data, **study.keywords)


def by_mscox(study):
    model = ms.mscox("x + z", study.data, **study.keywords)
    return fit_and_prediction(study, model, model.predict(study.patients[1:2], **study.question))


def by_expanded_columns(study):
    long = ms.expand_covs(study.data, ["x", "z"], longnames=False)
    patient = ms.expand_covs(rows_of(study), ["x", "z"], longnames=False, trans=study.tmat)
    terms = " + ".join(f"{name}.{k}" for name in "xz" for k in range(1, 6))
    return by_coxph(study, f"{terms} + strata(trans)", long, patient)


def by_interaction_with_strata(study):
    return by_coxph(study, "(x + z) * strata(trans)", study.data, rows_of(study))


def rows_of(study):
    """Give one patient a row for each transition."""
    rows = study.patients.iloc[[1] * 5].assign(trans=range(1, 6)).reset_index(drop=True)
    return rows.astype({"z": study.data["z"].dtype})


def by_coxph(study, terms, long, patient):
    keywords = {"cluster": "id"} if study.is_robust else {}
    fit = ms.coxph(f"Surv(Tstart, Tstop, status) ~ {terms}", long, **keywords | study.keywords)
    hazards = ms.msfit(fit, patient, vartype="delta")
    probabilities = ms.probtrans(hazards, study.s, method="delta", form=study.question["form"])
    return fit_and_prediction(study, fit, probabilities.summary(study.times, study.from_))


def fit_and_prediction(study, fit, prediction):
    """As in R, ``msfit`` has no robust errors, so those are left out."""
    columns = ["to", "time", "probability", *([] if study.is_robust else ["se"])]
    tests = fit.tests.rename_axis("test").reset_index().assign(loglik=fit.loglik[-1])
    return {"tests": tests, "prediction": prediction[columns]}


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
            "relabel": RESAMPLED,
            "counts": RESAMPLED,
            "renumber": "A random number picks among the transitions in their order.",
            "proportions": "The model is not the Markov one, and paths are drawn from it.",
        },
    ),
    Routes(
        "mscox",
        [by_mscox, by_expanded_columns, by_interaction_with_strata],
        [TIES, WEIGHTS, CLUSTER, ENTRY, DAY_0, LANDMARK, FORM],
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
