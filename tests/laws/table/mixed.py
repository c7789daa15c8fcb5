"""Predictions with random effects, and mscox with penalties or strata of one transition."""

import mstate_py as ms

from ..entries import Model
from ..options import COUNTS, ENTRY, LANDMARK, TIES, fitted, having
from .cox import coxph

RANDOM = {
    "known": fitted(random={"g": [["well -> ill"], ["well -> dead", "ill -> dead"]]}),
    "new": fitted(random="centre"),
}
FRAILTY = {
    "known": having(terms="x + frailty(g, theta=0.5)"),
    "new": having(terms="x + frailty(centre, distribution='gaussian', theta=0.5)"),
}
SPECIAL = {
    "ridge": fitted(only={"well -> ill": "ridge(x, theta=3, scale=FALSE)"}),
    "strata": fitted(only={"ill -> dead": "x + strata(z)"}),
}
NOT_PLAIN = {"proportions": "The options add covariates, or effects of groups."}


def with_random_effects(study):
    return ms.mscox("x", study.data, **study.keywords)


def with_special_terms(study):
    return ms.mscox("1", study.data, **study.keywords)


def each_and_mean(model, study):
    means = model.standardize(study.patients, **study.question)
    return {"predict": model.predict(study.patients, **study.question), "standardize": means}


TABLE = [
    Model(
        "mscox-random",
        with_random_effects,
        [RANDOM, TIES, COUNTS, LANDMARK],
        ask=each_and_mean,
        waived=NOT_PLAIN,
        rtol=1e-4,
    ),
    Model(
        "coxph-random",
        coxph,
        [FRAILTY, TIES, ENTRY],
        first_event=True,
        ask=each_and_mean,
        waived=NOT_PLAIN,
    ),
    Model(
        "mscox-special",
        with_special_terms,
        [SPECIAL, TIES, COUNTS, LANDMARK],
        ask=each_and_mean,
        waived=NOT_PLAIN,
    ),
]
