"""Results that an earlier release pickled. The files in pickles/ are never rewritten.

To add one, run this file with that release and the oldest pandas that it supports.
"""

import gzip
import pickle
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import mstate_py as ms

FOLDER = Path(__file__).parent / "pickles"
PATIENT = {"treat": "Placebo", "ccr5": "WM"}


def results():
    long = ms.datasets.load("prothr").query("Tstop > Tstart and id <= 150")
    aids = ms.datasets.load("aidssi").assign(time=lambda d: d["time"].round(1))
    causes, stays = (
        "Surv(time, status) ~ ccr5",
        "Surv(Tstart, Tstop, status) ~ treat + strata(trans)",
    )
    model, ids = ms.mscox("treat", long, proportional=[[2, 4]]), aids["patnr"].where(aids.index > 2)
    return {
        "long": long,
        "coxph": ms.coxph(stays, long, ties="breslow"),
        "mscox": model,
        "probtrans": ms.probtrans(model.msfit(PATIENT), 0, method="delta"),
        "lmaj": ms.lmaj(long, 500, "Low"),
        "survfit": ms.survfit("~ treat", long),
        "cuminc": ms.cuminc("time", "status", aids, "ccr5"),
        "crr": ms.crr(causes, aids, cengroup="ccr5", tf={"ccr5": "t"}, cluster=ids // 2),
        "cif_regression": ms.cif_regression(causes, aids, method="reduction"),
    }


def tables(name, result):
    """Yield what can be asked of a result, including all that needs its rows."""
    if name == "long":
        yield ms.events(result).to_frame()
        return
    yield result.to_frame()
    if name in ("coxph", "mscox", "crr"):
        yield ms.cox_zph(result).table
    if name in ("coxph", "mscox"):
        yield result.residuals("dfbeta")
    if name in ("mscox", "crr", "cif_regression"):
        yield result.predict(PATIENT, 10)
    if name in ("survfit", "cuminc"):
        yield from (result.summary([0, 5]), result.rmean(5))


@pytest.mark.parametrize(
    "path", [FOLDER / "first.pickle.gz", FOLDER / "second.pickle.gz"], ids=lambda path: path.name
)
def test_pickled_results_answer_as_new_ones_do(path):
    stored, fresh = pd.read_pickle(path), results()
    assert stored.keys() == fresh.keys()
    for name, result in stored.items():
        if name in ("survfit", "cuminc"):  # These did not keep the name of the grouping column.
            fresh[name] = replace(fresh[name], by=())
        assert name == "long" or repr(result) == repr(fresh[name])
        for pair in zip(tables(name, result), tables(name, fresh[name]), strict=True):
            pd.testing.assert_frame_equal(*(pd.DataFrame(table) for table in pair), rtol=1e-7)


if __name__ == "__main__":
    (FOLDER / f"{sys.argv[1]}.pickle.gz").write_bytes(
        gzip.compress(pickle.dumps(results()), mtime=0)
    )
