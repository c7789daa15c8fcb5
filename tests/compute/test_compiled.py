"""Loops give the same bits as plain Python and compiled, and compile only when that pays."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
from tests.support import ROOT, competing_risks, prothr, random_long, small_long

pytestmark = pytest.mark.slow

PATIENTS = pd.DataFrame({"x": [0.5, -6.0, 5.0], "group": ["a", "b", "a"]})


def long():
    return random_long(np.random.default_rng(2), prothr().tmat, n=50).sample(frac=1, random_state=1)


def model(**options):
    return ms.mscox("x + group", long(), proportional=[2, 4], **options)


RUNS = {
    "msprep": small_long,
    "fit": lambda: model().summary().assign(concordance=model().concordance),
    "predict": lambda: model().predict(PATIENTS, [2, 9], from_=[1, 2]),
    "exponential": lambda: model().time_in_state(PATIENTS, 9, s=1, form="exponential"),
    "many times": lambda: model().predict(PATIENTS, np.linspace(0, 9, 50), form="exponential"),
    "robust mean": lambda: model(robust=True).standardize(PATIENTS, [2, 9], by="group").contrasts,
    "simulated": lambda: model(clock="reset").predict(PATIENTS, 5, M=200, B=3, seed=1),
    "probtrans": lambda: ms.probtrans(model().msfit(PATIENTS[:1]), 9, "fixedhorizon").to_frame(),
    "mssample": lambda: ms.mssample(model().msfit(PATIENTS[:1]), M=300, seed=1),
    "survfit": lambda: ms.survfit("~ group", long()).to_frame(),
    "gray": lambda: ms.gray_test("time", "cause", competing_risks(1, 60), "z", rho=0.5).table,
    "crr": lambda: ms.crr("Surv(time, cause) ~ x", competing_risks(1, 60)).summary(),
}


@pytest.mark.filterwarnings("ignore::mstate_py.MstateWarning")
@pytest.mark.parametrize("run", RUNS)
def test_no_digit_depends_on_the_choice(run, monkeypatch):
    found = []
    for choice in ("never", "always"):
        monkeypatch.setenv("MSTATE_COMPILE", choice)
        found.append(RUNS[run]())
    pd.testing.assert_frame_equal(*found, check_exact=True)


SCRIPT = """
import sys, numpy as np, mstate_py as ms
from mstate_py.cox.sums import interval_sums
sys.stderr.isatty = lambda: {watched}
long = ms.datasets.load("prothr").query("Tstop > Tstart and id < 99")
ms.mscox("treat", long).predict({{"treat": "Placebo"}}, 900)
print("numba" in sys.modules)
ends = np.ones(2_000_000, dtype=np.int32)
interval_sums(np.ones(5), 0 * ends, ends)
print("numba" in sys.modules)
"""


@pytest.mark.parametrize("watched", [True, False])
def test_only_large_work_compiles_and_says_so_once(tmp_path, watched):
    environment = {name: value for name, value in os.environ.items() if name != "MSTATE_COMPILE"}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", SCRIPT.format(watched=watched)],
            cwd=ROOT,
            env=environment | {"NUMBA_CACHE_DIR": str(tmp_path)},
            capture_output=True,
            text=True,
            check=True,
        )
        for _ in range(2)
    )
    assert first.stdout.split() == ["False", "True"]
    assert first.stderr.count("is compiling") == len(first.stderr.splitlines()) == watched
    assert not second.stderr
