"""Landmark models, pseudo-values and regression on them."""

from functools import reduce

import mstate_py as ms

from ..entries import Estimator, Model, NoEstimator, Waiver
from ..options import CLUSTER, TIES, WEIGHTS, Change, asked, fitted, having


def together(*changes: Change) -> Change:
    """Make one value of several options, since each further option costs many fits."""
    return lambda study: reduce(lambda changed, change: change(changed), changes, study)


TWO_WEIGHTS = {label: WEIGHTS[label] for label in ("counts", "sampling")}
MODEL = {
    "stratified": together(having(terms="x * LM + z", day_0=True), asked(s=0, from_="well")),
    "smooth": together(
        having(terms="x + strata(z)", late=True, incomplete=True),
        fitted(baseline="smooth"),
        asked(s=2, from_="ill"),
    ),
}
METHOD = {"infinitesimal": fitted(), "jackknife": fitted(method="jackknife")}
MEASURE = {"probability": fitted(), "time_in_state": fitted(measure="time_in_state")}
START = {
    "from_day_0": together(asked(s=0), having(day_0=True)),
    "late_landmark": together(asked(s=2), having(late=True, incomplete=True)),
}
LINK = {"logit": fitted(), "identity": fitted(link="identity")}


def landmark_model(study):
    landmarks, states = [0, 2 * study.unit], study.named(["well", "ill"])
    return ms.landmark_model(
        study.terms, study.data, landmarks, 6 * study.unit, states, **study.keywords
    )


def pseudo(study):
    return ms.pseudo(study.data, study.times, study.s, **study.keywords)


def moments(values, study):
    """Summarise over the subjects, whose ids a law may change."""
    unit = study.unit if "measure" in study.fit_options else 1
    by_cell = values.assign(value=values["value"] / unit).groupby(["state", "time"], observed=True)
    return {"moments": by_cell["value"].agg(["mean", "std", "min", "max"]).reset_index()}


def pseudo_regression(study):
    """Its errors are always robust, so it has no such keyword."""
    keywords = {name: value for name, value in study.keywords.items() if name != "robust"}
    return ms.pseudo_regression(
        "x + z", study.data, study.named("ill"), study.times, s=study.s, **keywords
    )


def effects(fit, study):
    return {"coefficients": fit, "x": fit.to_frame().query("term == 'x'")}


TABLE = [
    Model(
        "landmark_model",
        landmark_model,
        [MODEL, TIES, TWO_WEIGHTS, CLUSTER],
        waived={
            "proportions": Waiver(
                "A smooth baseline ties the landmarks together.",
                when=lambda study: "baseline" in study.fit_options,
            )
        },
    ),
    Estimator("pseudo", pseudo, [METHOD, MEASURE, START], ask=moments),
    Estimator(
        "pseudo_regression",
        pseudo_regression,
        [LINK, START, CLUSTER],
        ask=effects,
        waived={"influence": "It takes no weights; its sandwich holds the pseudo-values fixed."},
    ),
    NoEstimator("LandmarkModel"),
]
