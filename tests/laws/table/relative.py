"""Relative survival."""

import numpy as np

import mstate_py as ms

from ..entries import ERRORS, Curves, Estimator, NoEstimator, Waiver
from ..options import DAY_0, ENTRY, GROUPS, LANDMARK, WEIGHTS, fitted

VARIANCE = {name: fitted(var_pop_haz=name) for name in ("fixed", "bootstrap")}
RESAMPLED = Waiver(
    "Which subjects a seed draws depends on their ids.",
    ignoring=ERRORS,
    when=lambda study: study.fit_options["var_pop_haz"] == "bootstrap",
)


def population(study):
    """A table and the subjects' places in it, which shrink with the unit of time."""
    ages = np.array([0, 3, 6, 9, 60]) * study.unit
    hazard = np.linspace(0.002, 0.02, 20).reshape(5, 2, 2)[:, [0, 0]] / study.unit
    table = ms.RateTable(ages, np.array([2000.0, 2050.0]), {"z": ("no", "yes")}, hazard)
    days = (study.data["x"] + 2) * 365.25 * study.unit
    return table, {"age": days * np.timedelta64(86_400_000_000, "us"), "year": 2001}


def msfit_relsurv(study):
    fit = ms.coxph("Surv(Tstart, Tstop, status) ~ strata(trans)", study.data, ties="breslow")
    deaths, options = study.named(["well -> dead", "ill -> dead"]), {"B": 3, **study.keywords}
    hazards, times = ms.msfit(fit, vartype="greenwood"), study.times
    return ms.msfit_relsurv(
        hazards, study.data, deaths, *population(study), "years", seed=1, add_times=times, **options
    )


def plainly_named(table, study):
    """Undo any renaming in the states that were split."""
    old = {study.named("dead") + part: f"dead{part}" for part in (".p", ".e")}
    return {"summary": table.assign(to=[old.get(state, state) for state in table["to"]])}


def probabilities(study):
    return ms.probtrans(msfit_relsurv(study), study.s, method="greenwood")


def expected_deaths(study):
    table, rmap = population(study)
    options = {"ratetable": table, "rmap": rmap, "time_format": "years", **study.keywords}
    return ms.pyears(f"{study.surv()} ~ {study.groups}", study.data, scale=study.unit, **options)


def ratetable(study):
    return ms.ratetable({"age": [60, 70], "year": 2000, "hazard": [0.01, 0.03]})


TABLE = [
    Estimator(
        "msfit_relsurv",
        msfit_relsurv,
        [VARIANCE, ENTRY, DAY_0],
        ask=lambda fit, study: plainly_named(fit.summary(study.times), study),
        waived={"relabel": RESAMPLED},
    ),
    Curves(
        "msfit_relsurv-probtrans",
        probabilities,
        [VARIANCE, ENTRY, LANDMARK],
        ask=lambda fit, study: plainly_named(fit.summary(study.times, study.from_), study),
        waived={"relabel": RESAMPLED, "proportions": "Nobody's death is seen to be an excess."},
    ),
    Estimator(
        "pyears-expected",
        expected_deaths,
        [GROUPS, WEIGHTS, ENTRY],
        first_event=True,
        waived={
            **dict.fromkeys(["split", "counts"], Waiver("As in R, n counts rows.", ["n"])),
            "scale": Waiver("Expected deaths are a weighted total, like events.", ["expected"]),
        },
    ),
    NoEstimator("ratetable", ratetable),
    NoEstimator("trans2Q", lambda study: ms.trans2Q(study.tmat)),
    NoEstimator("RateTable"),
    NoEstimator("RelativeHazards"),
]
