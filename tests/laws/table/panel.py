"""The Markov model for states that are seen at visits."""

import numpy as np
import pandas as pd

import mstate_py as ms

from ..entries import Estimator, Model, NoEstimator, Waiver, coefficients_and_predictions
from ..options import CLUSTER, ENTRY, LANDMARK, MISSING, TERMS, WEIGHTS, fitted
from ..study import COVARIATES, END, MOVES

SEEN = {"at_visits": fitted(exact=["dead"]), "exactly": fitted(exact=list(MOVES))}
SHARING = {
    "apart": fitted(),
    "common": fitted(common="I(x^2)", only={"ill -> dead": "abs(x)"}, cuts=4.5),
}


def visits_of(stays, are_exact):
    """See each entry, death and last state; and the other moves, or else regular visits.

    Without exact times, every third visit shows only that the subject is alive.
    """
    first = stays.drop_duplicates("id").assign(time=lambda d: d["start"], state=lambda d: d["from"])
    state = stays["to"].mask(stays["to"] == "censored", stays["from"])
    ends = stays.assign(time=stays["stop"], state=state)
    if are_exact:
        return pd.concat([first, ends], ignore_index=True)
    last = ends.drop_duplicates("id", keep="last")
    times = np.arange(1.25, END, 1.25)
    between = stays.merge(pd.DataFrame({"time": times, "is_vague": times % 3.75 == 0}), how="cross")
    between = between[(between["start"] <= between["time"]) & (between["time"] < between["stop"])]
    between = between[between["time"] > between["id"].map(first.set_index("id")["time"])]
    between = between.assign(state=between["from"].mask(between["is_vague"], "alive"))
    # Unless some are seen just before they die, effects on those moves are infinite.
    dying = ends[((ends["g"] == "rare") | (ends["z"] == "no")) & (ends["state"] == "dead")]
    dying = dying.assign(time=dying["time"] - 0.01, state=dying["from"])
    return pd.concat([first, between, dying, last], ignore_index=True)


def mspanel(study):
    keywords = study.named(dict(study.fit_options))
    visits = visits_of(study.stays, len(keywords["exact"]) > 1)[
        ["id", "time", "state", *COVARIATES]
    ]
    visits = visits.assign(
        time=visits["time"] * study.unit, state=study.named(list(visits["state"]))
    )
    visits = study.in_order(visits)
    if "cuts" in keywords:
        keywords["cuts"] *= study.unit
    if "cluster" in keywords and keywords.get("robust") is False:
        del keywords["robust"]
    for name in keywords.keys() & {"weights", "cluster"} if study.is_indexed else ():
        keywords[name] = visits[keywords[name]].iloc[::-1]
    alive = study.named({"alive": ["well", "ill"]})
    return ms.mspanel(study.terms, visits, study.tmat, censored=alive, **keywords)


def answers(model, study):
    """Add the intensities and mean stays, in the original unit of time."""
    rates, stays = model.intensities(study.patients), model.sojourn(study.patients)
    if "start" in rates:
        rates["start"] = (rates["start"] / study.unit).round(6).astype(str)
    for table, name, factor in (
        (rates, "intensity", study.unit),
        (stays, "sojourn", 1 / study.unit),
    ):
        table[[name, "se", "lower", "upper"]] *= factor
    rates = rates[rates["intensity"] > 0].drop(columns="stop", errors="ignore")
    return coefficients_and_predictions(model, study) | {
        "intensities": rates.rename(columns={"intensity": "estimate"}),
        "sojourn": stays.rename(columns={"sojourn": "estimate"}),
    }


TABLE = [
    Model(
        "mspanel",
        mspanel,
        [
            {name: WEIGHTS[name] for name in ("unweighted", "counts", "sampling")},
            SEEN,
            TERMS,
            SHARING,
            CLUSTER,
            ENTRY,
            MISSING,
            LANDMARK,
        ],
        ask=answers,
        waived={"proportions": "Constant intensities cannot follow the data's steps."},
    ),
    Estimator(
        "mspanel-prevalence",
        mspanel,
        [
            {"at_visits": SEEN["at_visits"]},
            {k: WEIGHTS[k] for k in ("counts", "sampling")},
            {"late": ENTRY["late"]},
        ],
        ask=lambda model, study: {"prevalence": model.prevalence(study.times)},
        waived={"scale": Waiver("A count is a sum of weights.", ignoring=["count"])},
    ),
    NoEstimator("MsPanel"),
]
