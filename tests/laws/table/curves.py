"""Curves without covariates, and person-years."""

import mstate_py as ms

from ..changes import twins
from ..entries import ERRORS, Curves, Estimator, NoEstimator, Routes, Waiver
from ..options import BAND, CLUSTER, DAY_0, ENTRY, GROUPS, LANDMARK, SUBSET, WEIGHTS, fitted

OPTIONS = [GROUPS, WEIGHTS, CLUSTER, ENTRY, DAY_0, BAND]
METHOD = {name: fitted(method=name) for name in ("aalen", "greenwood")}
BEFORE_0 = Waiver(
    "A row with an event on day 0 must start earlier, and as in R the mean then starts there.",
    ignoring=["rmean"],
    when=lambda study: study.first_event and study.day_0,
)


def kaplan_meier(study):
    formula = f"{study.surv()} ~ {study.groups}"
    return ms.survfit(formula, study.data, study.column("id"), **study.keywords)


def competing_risks(study):
    formula = f"{study.surv('cause')} ~ {study.groups}"
    return ms.survfit(formula, study.data, study.column("id"), **study.keywords)


def multi_state(study):
    return ms.survfit(f"~ {study.groups}", study.data, **study.keywords)


def cuminc(study):
    time, cause = study.column("time"), study.column("cause")
    group = None if study.groups == "1" else study.column(study.groups)
    entry = study.column("entry") if study.late else None
    return ms.cuminc(time, cause, study.data, group, "censored", entry, **study.keywords)


def curves_and_means(fit, study):
    return {"summary": fit.summary(**study.question), "rmean": fit.rmean(study.times[-1])}


def twin_groups(estimator):
    def differences(_, study):
        table = estimator(twins(study)).summary(study.times)
        one, other = (table.loc[table["group"] == z, ["probability", "se"]] for z in ("no", "yes"))
        return one.to_numpy() - other.to_numpy()

    return differences


def curves(name, estimator, options, first_event=True, **waived):
    return Curves(
        name,
        estimator,
        [*OPTIONS, *options],
        first_event=first_event,
        ask=curves_and_means,
        itself=twin_groups(estimator),
        waived={"split": BEFORE_0, "sum": BEFORE_0, **waived},
    )


def incidences(estimator):
    def route(study):
        table = estimator(study).summary(study.times)
        return {"causes": table[table["state"].isin(["ill", "dead"])]}

    route.__name__ = estimator.__name__
    return route


def pyears(study):
    formula = f"{study.surv()} ~ {study.groups}"
    return ms.pyears(formula, study.data, scale=study.unit, **study.keywords)


TABLE = [
    curves("survfit-kaplan_meier", kaplan_meier, [SUBSET], sum="It reports one state of the two."),
    curves("survfit-competing_risks", competing_risks, [SUBSET]),
    curves("survfit-multi_state", multi_state, [SUBSET], first_event=False),
    curves("cuminc", cuminc, [], split="It takes one row per subject."),
    Routes("cuminc", [incidences(cuminc), incidences(competing_risks)], OPTIONS, first_event=True),
    Curves(
        "lmaj",
        lambda study: ms.lmaj(study.data, study.s, study.from_, **study.keywords),
        [METHOD, ENTRY, DAY_0, LANDMARK],
        waived={
            "proportions": Waiver(
                "R's Aalen variance is not the binomial.",
                ignoring=ERRORS,
                when=lambda study: study.fit_options["method"] == "aalen",
            )
        },
    ),
    Estimator(
        "pyears",
        pyears,
        [GROUPS, WEIGHTS, ENTRY],
        first_event=True,
        waived=dict.fromkeys(["split", "counts"], Waiver("As in R, n counts rows.", ["n"])),
    ),
    NoEstimator("SurvFit"),
]
