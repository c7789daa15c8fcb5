"""Hazard ratios along a covariate, and contrasts between the curves of groups."""

import pandas as pd

from ..changes import twins
from ..entries import Estimator
from ..options import BAND, CLUSTER, DAY_0, ENTRY, WEIGHTS, fitted, having
from .cox import coxph
from .curves import cuminc, multi_state

BRESLOW = {"breslow": fitted(ties="breslow")}
CURVED = {
    "spline": having(terms="ns(x, knots=0, Boundary.knots=c(-1, 1)) + g"),
    "interaction": having(terms="x * z"),
}


def ratios(fit, study):
    table = fit.effect("x", 0, [-0.5, 0.5]).to_frame()
    return {"effect": table.astype({"x": str})}


def reference_against_itself(fit, study):
    return fit.effect("x", 0.25, 0.25).to_frame()[["coef", "se"]]


def contrasts(fit, study):
    """Undo the unit of time in differences of time in state; ratios have none."""
    times = fit.contrast(measure="time_in_state", reference="no", **study.question).to_frame()
    scaled = times.columns.intersection(
        ["estimate", "se", "lower", "upper", "band_lower", "band_upper"]
    )
    times.loc[times["contrast"] == "difference", scaled] /= study.unit
    return {"probability": fit.contrast(reference="no", **study.question), "times": times}


def twin_groups(estimator):
    def differences(_, study):
        fit = estimator(twins(study))
        tables = [fit.contrast(study.times, each) for each in ("probability", "time_in_state")]
        return pd.concat(tables).query("contrast == 'difference'")["estimate"]

    return differences


TABLE = [
    Estimator(
        "coxph-effect",
        coxph,
        [CURVED, BRESLOW, WEIGHTS, CLUSTER],
        first_event=True,
        ask=ratios,
        itself=reference_against_itself,
    ),
    Estimator(
        "survfit-contrast",
        multi_state,
        [WEIGHTS, CLUSTER, ENTRY],
        ask=contrasts,
        itself=twin_groups(multi_state),
    ),
    Estimator(
        "cuminc-contrast",
        cuminc,
        [CLUSTER, DAY_0, BAND],
        first_event=True,
        ask=contrasts,
        itself=twin_groups(cuminc),
        waived={"split": "It takes one row per subject."},
    ),
]
