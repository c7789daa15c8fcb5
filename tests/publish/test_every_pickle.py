"""One of every kind of result, as release 70fe58b pickled it. The file is never rewritten.

It was made by running this file with that release and pandas 2.2.0.
"""

import gzip
import pickle
import warnings
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

import mstate_py as ms

PATH = Path(__file__).parent / "pickles" / "third.pickle.gz"
PATIENT = {"treat": "Placebo", "ccr5": "WM"}
CAUSES, SURVIVAL = "Surv(time, status) ~ ccr5", "Surv(time, status == 1) ~ ccr5"
SIMULATED = {"M": 50, "B": 3}


@cache
def long():
    return ms.datasets.load("prothr").query("Tstop > Tstart and id <= 70")


def aids():
    rows = ms.datasets.load("aidssi").dropna().head(120)
    labelled = pd.Categorical(rows["ccr5"], ["WW", "WM"], ordered=True)
    return rows.assign(time=rows["time"].round(), ccr5=labelled, w=1 + rows["patnr"] % 3 / 2)


@cache
def model():
    return ms.mscox("treat", long())


def with_refits():
    fit = ms.mscox("treat", long(), clock="reset")
    fit.predict(PATIENT, 10, **SIMULATED)
    return fit


def probabilities():
    return ms.probtrans(model().msfit(PATIENT), 0)


RESULTS = {
    "tmat": ms.trans_illdeath,
    "events": lambda: ms.events(long()),
    "mscox": model,
    "mscox_weighted": lambda: ms.mscox("treat", long(), weights=1 + long()["id"] % 3 / 2),
    "mscox_reset": with_refits,
    "prediction": lambda: model().predict(PATIENT, [100, 500]),
    "standardized": lambda: model().standardize(long().groupby("id").head(1), 500, by="treat"),
    "msfit": lambda: model().msfit(PATIENT),
    "probtrans": probabilities,
    "elos": lambda: ms.elos(probabilities(), 500),
    "zph": lambda: ms.cox_zph(model()),
    "coxph_weighted": lambda: ms.coxph(SURVIVAL, aids(), weights="w"),
    "anova": lambda: ms.anova(ms.coxph(SURVIVAL, aids())),
    "crr_weighted": lambda: ms.crr(CAUSES, aids(), weights="w"),
    "survfit_weighted": lambda: ms.survfit(SURVIVAL, aids(), weights="w"),
    "cuminc": lambda: ms.cuminc("time", "status", aids(), "ccr5"),
    "lmaj": lambda: ms.lmaj(long(), 500, "Low"),
    "logrank": lambda: ms.logrank_test(SURVIVAL, aids()),
    "gray": lambda: ms.gray_test("time", "status", aids(), group="ccr5"),
    "pyears": lambda: ms.pyears(SURVIVAL, aids()),
    "bootstrap": lambda: ms.msboot(lambda d: d[["Tstop"]].mean(), long(), B=4, seed=1),
    "markov_test": lambda: ms.markov_test(
        long(), transition="Low -> Death", grid=[200, 400], B=20, seed=1
    ),
    "redrank": lambda: ms.redrank("treat + I(id %% 2)", data=long(), R=1),
    **{
        f"reduction_{m}": lambda m=m: ms.reduction_factor(CAUSES, aids(), method=m)
        for m in ("nonparametric", "poisson", "pooled")
    },
    **{
        f"incidence_{m}": lambda m=m: ms.cif_regression(CAUSES, aids(), method=m)
        for m in ("multistate", "reduction", "finegray", "offset")
    },
}


@cache
def stored():
    """The results, each pickled alone so that one failure does not hide the others."""
    return pickle.loads(gzip.decompress(PATH.read_bytes()))


def table(result):
    return pd.DataFrame(result if isinstance(result, pd.DataFrame) else result.to_frame())


@pytest.mark.filterwarnings("ignore::mstate_py.MstateWarning")
@pytest.mark.parametrize("name", RESULTS)
def test_every_kind_of_result_opens_whole_and_answers(name, tmp_path):
    old, new = pickle.loads(stored()[name]), RESULTS[name]()
    assert type(old) is type(new)
    assert repr(old)
    assert [key for key in vars(new) if not hasattr(old, key)] == []
    assert table(old).shape == table(new).shape
    if name not in ("bootstrap", "markov_test"):  # These follow NumPy's random streams.
        numbers = (table(each).select_dtypes("number") for each in (old, new))
        pd.testing.assert_frame_equal(
            *numbers, rtol=1e-6, check_dtype=False, check_index_type=False, check_column_type=False
        )
    if hasattr(old, "standardize"):
        options = SIMULATED if name == "mscox_reset" else {}
        found, expected = (each.predict(PATIENT, 8, **options) for each in (old, new))
        assert found["probability"].tolist() == pytest.approx(expected["probability"].tolist())
        ms.save(old, tmp_path / "model", B=options.get("B"))
        assert ms.load(tmp_path / "model").predict(PATIENT, 8, **options).equals(found)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ms.MstateWarning)
    pickles = {name: pickle.dumps(make()) for name, make in RESULTS.items()}
    PATH.write_bytes(gzip.compress(pickle.dumps(pickles), mtime=0))
