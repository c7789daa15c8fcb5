"""The calculator, which shows a model and estimates nothing."""

import mstate_py as ms

from ..entries import NoEstimator


def calculator(study):
    fit = ms.coxph("Surv(futime, death) ~ age", ms.datasets.load("mgus2")[:100])
    return ms.calculator(fit, "page.html")


TABLE = [NoEstimator("calculator", calculator)]
