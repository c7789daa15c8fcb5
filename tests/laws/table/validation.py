"""Scores of predictions."""

from dataclasses import replace
from functools import cache

import mstate_py as ms

from ..entries import Estimator, NoEstimator
from ..options import CLUSTER, ENTRY, LANDMARK, fitted
from ..study import Study
from .landmark import TWO_WEIGHTS, together

CENSORING = {
    "kaplan_meier": together(ENTRY["late"], LANDMARK["landmark"]),
    "cox_censoring": together(fitted(censoring="x + strata(z)"), LANDMARK["from_start"]),
}
RANDOM_FOLDS = "Random folds and bootstrap samples follow the ids."


@cache
def models(unit, states, names):
    """Fit to a cohort that stays the same, whatever a law does to the one that is scored."""
    data = Study(unit=unit, states=states, names=dict(names)).data
    return {"x": ms.mscox("x", data), "both": ms.mscox("x + z", data)}


@cache
def censoring(terms):
    """Give the terms as a fit, for Breslow's ties: under Efron's a weight is not so many copies."""
    return ms.coxph(f"Surv(time, event) ~ {terms}", Study(first_event=True).data, "breslow")


def question(study):
    to = study.named({"ill": ["ill"]})
    keywords = study.keywords
    if "censoring" in keywords:
        keywords["censoring"] = censoring(keywords["censoring"])
    return {"times": study.times[-1:], "s": study.s, "from_": study.from_, "to": to, **keywords}


def validate(study):
    fits = models(study.unit, study.states, tuple(study.names.items()))
    return ms.validate(fits, study.data, **question(study))


def cross_validate(study):
    def fit(long):
        return ms.mscox("x", long, ties="breslow", weights=study.fit_options.get("weights"))

    return ms.cross_validate(fit, study.data, extend=True, **question(study))


def tables(result, study):
    benefit, middle = result.net_benefit(0.3), result.calibration[25:26]
    return {"scores": result, "contrasts": result.contrasts, "benefit": benefit, "curve": middle}


def against_itself(result, study):
    fit = models(study.unit, study.states, tuple(study.names.items()))["x"]
    contrasts = ms.validate({"a": fit, "b": fit}, study.data, **question(study)).contrasts
    return contrasts.query("reference == 'a'")[["estimate", "se", "lower", "upper"]]


def by_column(study):
    return cross_validate(fitted(folds=study.column("z"))(study))


def optimism(study):
    options = {**study.fit_options, "folds": "optimism", "B": 2, "seed": 1}
    return cross_validate(replace(study, fit_options=options))


TABLE = [
    Estimator(
        "validate",
        validate,
        [{"unweighted": fitted(), **TWO_WEIGHTS}, CLUSTER, CENSORING],
        ask=tables,
        itself=against_itself,
    ),
    Estimator(
        "cross_validate",
        by_column,
        [TWO_WEIGHTS, CLUSTER],
        waived={"influence": "The errors take the predictions as given, and say so."},
    ),
    Estimator("cross_validate-optimism", optimism, waived={"relabel": RANDOM_FOLDS}),
    NoEstimator("Validation"),
]
