"""Public names that read, prepare or store, and estimate nothing."""

import pandas as pd

import mstate_py as ms

from ..entries import Estimator, NoEstimator
from ..options import DAY_0, ENTRY
from .multistate import mscox


def read_data(study):
    study.stays.to_csv("stays.csv", index=False)
    return ms.read_data("stays.csv")


def msprep(study):
    wide = pd.DataFrame({"ill": [1, 4], "is_ill": [1, 0], "dead": [3, 4], "is_dead": [1, 0]})
    return ms.msprep([None, "ill", "dead"], [None, "is_ill", "is_dead"], wide, ms.trans_illdeath())


def tmerge(study):
    return ms.tmerge(study.data[["id"]], study.data, "id", death="event(time, event)")


def save_and_load(study):
    ms.save(mscox(study), "model")
    return ms.load("model")


TABLE = [
    Estimator("events", lambda study: ms.events(study.data), [ENTRY, DAY_0]),
    NoEstimator("read_data", read_data),
    NoEstimator("msprep", msprep),
    NoEstimator("from_stays", lambda study: ms.from_stays(ms.to_stays(study.data), study.tmat)),
    NoEstimator("to_stays", lambda study: ms.to_stays(study.data)),
    NoEstimator("as_msdata", lambda study: ms.as_msdata(study.data)),
    NoEstimator("check", lambda study: ms.check(study.data)),
    NoEstimator("expand_covs", lambda study: ms.expand_covs(study.data, ["x"])),
    NoEstimator("cut_lm", lambda study: ms.cut_lm(study.data, 2)),
    NoEstimator("xsect", lambda study: ms.xsect(study.data, 2)),
    NoEstimator("tmerge", tmerge, first_event=True),
    NoEstimator(
        "survsplit",
        lambda study: ms.survsplit("Surv(time, event) ~ x", study.data, [2]),
        first_event=True,
    ),
    NoEstimator("TransitionMatrix", lambda study: study.tmat),
    NoEstimator("trans_mat", lambda _: ms.trans_mat([[2], []])),
    NoEstimator("trans_illdeath", lambda _: ms.trans_illdeath()),
    NoEstimator("trans_comprisk", lambda _: ms.trans_comprisk(2)),
    NoEstimator("paths", lambda _: ms.paths(ms.trans_illdeath())),
    NoEstimator("save", save_and_load),
    NoEstimator("load", save_and_load),
    NoEstimator("datasets"),
    NoEstimator("MsData"),
    NoEstimator("MstateError"),
    NoEstimator("MstateWarning"),
]
