"""The Cox model for one event, and its tests."""

import pandas as pd

import mstate_py as ms

from ..entries import Estimator, Model, NoEstimator, Waiver
from ..options import (
    BAND,
    CLUSTER,
    DAY_0,
    ENTRY,
    FORM,
    MISSING,
    SUBSET,
    TERMS_AND_STRATA,
    TIES,
    WEIGHTS,
    asked,
)
from .multistate import POISSON_ERRORS


def coxph(study):
    keywords = study.keywords
    if study.is_robust and study.is_split:
        keywords.setdefault("cluster", "id")
    return ms.coxph(f"{study.surv()} ~ {study.terms}", study.data, **keywords)


OPTIONS = [TERMS_AND_STRATA, TIES, ENTRY, DAY_0]
TRANSFORM = {name: asked(transform=name) for name in ("identity", "km")}

TABLE = [
    Model(
        "coxph",
        coxph,
        [*OPTIONS, WEIGHTS, CLUSTER, SUBSET, MISSING, FORM, BAND],
        first_event=True,
        waived={"proportions": POISSON_ERRORS},
    ),
    Estimator(
        "coxph-concordance",
        coxph,
        [*OPTIONS, WEIGHTS, CLUSTER],
        first_event=True,
        ask=lambda fit, study: {
            "C": pd.DataFrame({"estimate": [fit.concordance], "se": fit.concordance_se})
        },
        waived={
            "split": Waiver(
                "As in R, only a cluster says which rows are one subject's.",
                ignoring=["se"],
                when=lambda study: not study.is_robust,
            )
        },
    ),
    Estimator(
        "cox_zph",
        lambda study: ms.cox_zph(coxph(study), study.question["transform"]),
        [*OPTIONS, WEIGHTS, TRANSFORM],
        first_event=True,
        waived={
            "reference": Waiver(
                "Which hypothesis an interaction's row tests depends on the reference level.",
                when=lambda study: "*" in study.terms,
            ),
            "scale": Waiver(
                "Without robust=True the test is R's, which counts any weights, and says so.",
                when=lambda study: "robust" not in study.fit_options,
            ),
            "counts": Waiver(
                "As in R, the Kaplan-Meier transform of time is not weighted.",
                when=lambda study: study.question["transform"] == "km",
            ),
        },
    ),
    Estimator(
        "anova",
        lambda study: ms.anova(coxph(study)),
        OPTIONS,
        first_event=True,
        itself=lambda _, study: ms.anova(coxph(study), coxph(study))["statistic"].iloc[1:],
    ),
    NoEstimator("CoxFit"),
]
