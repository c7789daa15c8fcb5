"""Cumulative hazards without covariates, and the survival curve that is their exponential."""

from ..entries import Curves, Estimator, Waiver
from ..options import CLUSTER, ENTRY, WEIGHTS, fitted
from .curves import kaplan_meier, multi_state

TYPES = {"nelson_aalen": fitted(stype=2), "fleming_harrington": fitted(stype=2, ctype=2)}
BY_ROW = Waiver(
    "As in R, ctype=2 takes tied rows one by one, whatever they weigh.",
    when=lambda study: "ctype" in study.fit_options,
)


def hazards(fit, study):
    return {"hazards": fit.cumhaz(study.times)}


TABLE = [
    Curves(
        "survfit-exponential",
        kaplan_meier,
        [TYPES, WEIGHTS, CLUSTER, ENTRY],
        first_event=True,
        ask=lambda fit, study: {
            "summary": fit.summary(study.times),
            "rmean": fit.rmean(study.times[-1]),
        },
        waived={
            "counts": BY_ROW,
            "copies": BY_ROW,
            "sum": "It reports one state of the two.",
            "proportions": "It is the exponential of a hazard.",
        },
    ),
    Estimator("survfit-cumhaz", multi_state, [WEIGHTS, CLUSTER, ENTRY], ask=hazards),
]
