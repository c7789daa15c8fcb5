"""Parametric multi-state models."""

import mstate_py as ms

from ..entries import ERRORS, Model, NoEstimator, Waiver
from ..options import CLUSTER, ENTRY, LANDMARK, WEIGHTS, fitted, having
from .multistate import MEMORY, SIMULATION

BASELINES = {
    "one_family": fitted(baseline="gompertz", common="I(x^2)"),
    "mixed": fitted(baseline={"well -> ill": "spline", "ill -> dead": "piecewise"}),
}
TERMS = {"factor": having(terms="x + g"), "strata": having(terms="x + strata(z)")}
NO_STEPS = "A smooth hazard cannot follow the data's steps."


def msparam(study):
    keywords = study.keywords
    if isinstance(keywords.get("baseline"), dict):
        # Quantiles of the events would move with the copies and weights of the laws.
        keywords["knots"], keywords["cuts"] = [3 * study.unit], [4 * study.unit]
    return ms.msparam(study.terms, study.data, **keywords)


def coefficients_and_one_prediction(model, study):
    return {"coefficients": model, "predict": model.predict(study.patients, **study.question)}


TABLE = [
    Model(
        "msparam",
        msparam,
        [BASELINES, TERMS, WEIGHTS, CLUSTER, ENTRY, LANDMARK],
        ask=coefficients_and_one_prediction,
        waived={"proportions": NO_STEPS},
    ),
    Model(
        "msparam-simulated",
        msparam,
        [MEMORY, {"landmark": SIMULATION["landmark"]}],
        ask=lambda model, study: {"predict": model.predict(study.patients, **study.question)},
        waived={
            "reference": Waiver("The draws are of other parameters.", ERRORS),
            "renumber": "A random number picks among the transitions in their order.",
            "proportions": NO_STEPS,
        },
    ),
    NoEstimator("MsParam"),
]
