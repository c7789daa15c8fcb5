"""R's chain from a Cox fit: hazards, probabilities, lengths of stay and simulated paths."""

import mstate_py as ms

from ..entries import ERRORS, Curves, Estimator, NoEstimator, Waiver
from ..options import CLUSTER, DAY_0, ENTRY, FORM, LANDMARK, TIES, WEIGHTS, asked, having

COVARIATES = {"bare": having(terms="1"), "covariate": having(terms="x")}
METHOD = {name: asked(method=name) for name in ("aalen", "delta")}
CLOCK = {name: asked(clock=name) for name in ("forward", "reset")}
NOT_ROBUST = "As in R, only the coefficients' part of the variance is robust."


def msfit(study, vartype="delta"):
    keywords = {"cluster": "id"} if study.is_robust else {}
    formula = f"Surv(Tstart, Tstop, status) ~ {study.terms} + strata(trans)"
    fit = ms.coxph(formula, study.data, **keywords | study.keywords)
    return ms.msfit(fit, {"trans": [1, 2, 3, 4, 5], "x": [0.2] * 5}, vartype=vartype)


def probtrans(study):
    method, form = study.question["method"], study.question.get("form", "product")
    return ms.probtrans(msfit(study, method), study.s, method=method, form=form)


def mssample(study):
    history = {"state": study.from_, "time": study.s}
    clock = study.question["clock"]
    return ms.mssample(msfit(study), history=history, clock=clock, tvec=study.times, M=200, seed=1)


def shares_of_paths(table, study):
    names = {f"pstate{k}": name for k, name in enumerate(study.tmat.states, 1)}
    return {"shares": table.rename(columns=names).melt("time", None, "state", "probability")}


TABLE = [
    Estimator(
        "msfit",
        msfit,
        [COVARIATES, TIES, WEIGHTS, CLUSTER, ENTRY, DAY_0],
        ask=lambda hazards, study: {"summary": hazards.summary(study.times)},
        waived={"influence": NOT_ROBUST, "copies": Waiver(NOT_ROBUST, ignoring=ERRORS)},
    ),
    Curves(
        "probtrans",
        probtrans,
        [COVARIATES, METHOD, TIES, ENTRY, DAY_0, LANDMARK, FORM],
        ask=lambda fit, study: {"summary": fit.summary(study.times, study.from_)},
        waived={"proportions": Waiver("R's Aalen variance is not the binomial.", ignoring=ERRORS)},
    ),
    Curves(
        "elos",
        lambda study: ms.elos(probtrans(study), study.times[-1]),
        [COVARIATES, METHOD, ENTRY, DAY_0, LANDMARK, FORM],
        ask=lambda stay, study: {"table": stay},
        waived={"proportions": "It gives times; those of probtrans are its probabilities."},
    ),
    Curves(
        "mssample",
        mssample,
        [COVARIATES, CLOCK, DAY_0, LANDMARK],
        ask=shares_of_paths,
        waived={"proportions": "Paths are drawn at random."},
    ),
    NoEstimator("MsFit"),
    NoEstimator("ProbTrans"),
]
