"""Fine and Gray's model, and the weighted data that let a Cox fit estimate it."""

from dataclasses import replace

import mstate_py as ms

from ..entries import ERRORS, Estimator, Model, NoEstimator, Routes, Waiver
from ..options import BAND, CLUSTER, DAY_0, ENTRY, MISSING, SUBSET, TERMS, WEIGHTS, fitted, having

CENSORING = {"one_censoring": fitted(), "cengroup": fitted(cengroup="z")}
STRATA = {"factor": having(terms="x + g"), "strata": having(terms="x + strata(z)")}
ONE_ROW = {"split": "It takes one row per subject."}
ONE_CAUSE = {"sum": "It models one cause alone."}
EXPONENTIAL = {"proportions": "As in R, the incidence is one minus the exponential of a hazard."}
SOME_CENSORED = {"uncensored": having(censored=False), "censored": having()}
WAIVED = {
    **ONE_ROW,
    **ONE_CAUSE,
    **EXPONENTIAL,
    "influence": Waiver(
        "Fine and Gray's variance, as in R, only approximates the censoring curve's derivative.",
        rtol=0.05,
        when=lambda study: study.censored,
    ),
}


def crr(study):
    formula = f"Surv(time, cause) ~ {study.terms}"
    return ms.crr(formula, study.data, study.named("ill"), "censored", **study.keywords)


def crr_by_subject(study):
    formula, ill = f"Surv(entry, time, cause) ~ {study.terms}", study.named("ill")
    return ms.crr(formula, study.data, ill, "censored", id=study.column("id"), **study.keywords)


def finegray(study):
    formula = f"{study.surv('cause')} ~ x + z + g + id"
    rows = ms.finegray(
        formula, study.data, etype=study.named("ill"), id=study.column("id"), **study.keywords
    )
    formula = f"Surv(fgstart, fgstop, fgstatus) ~ {study.terms}"
    return ms.coxph(formula, rows, "breslow", "fgwt", "id")


def crprep(study):
    time, cause, subject = map(study.column, ["time", "cause", "id"])
    entry, ill = study.column("entry") if study.late else 0, study.named("ill")
    rows = ms.crprep(time, cause, study.data, ill, "censored", entry, subject, keep=["x", "z", "g"])
    rows["event"] = rows["status"] == ill
    weights = rows["weight.cens"] * rows.get("weight.trunc", 1)
    return ms.coxph(f"Surv(Tstart, Tstop, event) ~ {study.terms}", rows, "breslow", weights, "id")


def censor_between_events(study):
    """R's cmprsk and survival order an event and a censoring at one time differently."""
    stop = study.stays["stop"] + 0.5 * (study.stays["to"] == "censored")
    return replace(study, changed_stays=study.stays.assign(stop=stop))


def coefficients_and_tests(fit, study):
    return {"coefficients": fit, "tests": fit.tests.rename_axis("test").reset_index()}


def coefficients(estimator):
    def route(study):
        return {"coefficients": estimator(study).to_frame()[["term", "coef"]]}

    route.__name__ = estimator.__name__
    return route


TABLE = [
    Model(
        "crr",
        crr,
        [TERMS, WEIGHTS, CLUSTER, SOME_CENSORED, CENSORING, SUBSET, MISSING, DAY_0, BAND],
        first_event=True,
        waived=WAIVED,
    ),
    Model(
        "crr-time_effect",
        lambda study: crr(fitted(tf={"g": f"I(t / {study.unit})"})(study)),
        [{label: WEIGHTS[label] for label in ("unweighted", "sampling")}, CLUSTER, SOME_CENSORED],
        first_event=True,
        waived=WAIVED,
    ),
    Model(
        "crr-late_entry",
        crr_by_subject,
        [STRATA, WEIGHTS, CLUSTER, ENTRY],
        first_event=True,
        waived={**ONE_CAUSE, **EXPONENTIAL},
    ),
    Estimator(
        "finegray",
        finegray,
        [TERMS, WEIGHTS, ENTRY, DAY_0],
        first_event=True,
        ask=coefficients_and_tests,
        waived={
            "counts": Waiver(
                "The Cox fit that follows clusters by subject.", ignoring=[*ERRORS, "tests"]
            ),
            "scale": Waiver(
                "Only the Wald test of the Cox fit that follows is robust.", ignoring=["tests"]
            ),
        },
    ),
    Estimator(
        "crprep",
        crprep,
        [TERMS, ENTRY, DAY_0],
        first_event=True,
        ask=coefficients_and_tests,
        waived=ONE_ROW,
    ),
    Routes(
        "crr",
        [*map(coefficients, [crr, finegray, crprep])],
        [TERMS, DAY_0, {"untied": censor_between_events}],
        first_event=True,
    ),
    NoEstimator("FineGrayFit"),
]
