"""One multi-state model, written in three ways."""

import pandas as pd

import mstate_py as ms

from ..entries import Routes
from ..options import CLUSTER, DAY_0, ENTRY, FORM, LANDMARK, TIES, WEIGHTS

TRANSITIONS = [1, 2, 3, 4, 5]
WITH_EVENTS = [1, 2, 3, 4]


def by_mscox(study):
    model = ms.mscox("x + z", study.data, **study.keywords)
    effects = [model.coef[f"zyes.{k}"] for k in WITH_EVENTS]
    return results(study, model, effects, model.predict(study.patients[1:2], **study.question))


def by_expanded_columns(study):
    terms = " + ".join(f"x.{k} + z.{k}" for k in TRANSITIONS)
    fit = coxph(
        study, f"{terms} + strata(trans)", ms.expand_covs(study.data, ["x", "z"], longnames=False)
    )
    patient = ms.expand_covs(rows_of_patient(study), ["x", "z"], longnames=False, trans=study.tmat)
    effects = [fit.coef[f"z.{k}"] for k in WITH_EVENTS]
    return results(study, fit, effects, probabilities(study, fit, patient))


def by_interaction_with_strata(study):
    fit = coxph(study, "(x + z) * strata(trans)", study.data)
    extra = [fit.coef[f"zyes:strata(trans)trans={k}"] for k in WITH_EVENTS[1:]]
    effects = [fit.coef["zyes"] + each for each in [0, *extra]]
    return results(study, fit, effects, probabilities(study, fit, rows_of_patient(study)))


def rows_of_patient(study):
    rows = study.patients[1:2].merge(pd.DataFrame({"trans": TRANSITIONS}), how="cross")
    return rows.astype({"z": study.data["z"].dtype})


def coxph(study, terms, long):
    by_subject = {"cluster": "id"} if study.is_robust else {}
    return ms.coxph(f"Surv(Tstart, Tstop, status) ~ {terms}", long, **by_subject | study.keywords)


def probabilities(study, fit, patient):
    hazards = ms.msfit(fit, patient, vartype="delta")
    product = ms.probtrans(hazards, study.s, method="delta", form=study.question["form"])
    return product.summary(study.times, study.from_)


def results(study, fit, effects, prediction):
    # As in R, msfit has no robust errors.
    columns = ["to", "time", "probability", *([] if study.is_robust else ["se"])]
    return {
        "effects of z": pd.DataFrame({"transition": map(str, WITH_EVENTS), "coef": effects}),
        "tests": fit.tests.reset_index().assign(loglik=fit.loglik[-1]),
        "prediction": prediction[columns],
    }


TABLE = [
    Routes(
        "mscox",
        [by_mscox, by_expanded_columns, by_interaction_with_strata],
        [TIES, WEIGHTS, CLUSTER, ENTRY, DAY_0, LANDMARK, FORM],
    )
]
