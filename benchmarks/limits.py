"""Measurements without a peer: the largest cases, and start-up."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cohorts
from cohorts import COVARIATES
from contenders import RIGHT_SIDE

import mstate_py as ms


def best_time(call, budget=3.0):
    """Return the best time of at least two runs, or one if it takes ten seconds, and its answer."""
    times = []
    while (len(times) < 2 and sum(times) < 10) or (len(times) < 20 and sum(times) < budget):
        start = time.perf_counter()
        answer = call()
        times.append(time.perf_counter() - start)
    return min(times), answer


def ten_million():
    """From wide data to the predictions, with errors, of 1,000 of the patients."""
    wide = cohorts.illness_death(10_000_000)
    start = time.perf_counter()
    model = ms.mscox(RIGHT_SIDE, cohorts.prepare(wide))
    assert model.predict(wide.head(1000), [365, 1826])["se"].gt(0).all()
    return time.perf_counter() - start


def twenty_states():
    """Tables with errors at all untied times: from each state, then from one by 'delta'."""
    model = ms.mscox(RIGHT_SIDE, cohorts.twenty_states(100_000))
    start = time.perf_counter()
    msf = model.msfit(dict.fromkeys(COVARIATES, 0))
    for table in ms.probtrans(msf, 0):
        assert abs(table.iloc[-1, 1:21].sum() - 1) < 1e-9
    assert ms.probtrans(msf, 0, method="delta")[1].iloc[-1, 21:].gt(0).all()
    return time.perf_counter() - start


def import_times():
    """Return the seconds to import pandas, the package, and every one of its public names."""
    statements = ["import pandas", "import mstate_py", "from mstate_py import *"]
    return [
        best_time(lambda s=s: subprocess.run([sys.executable, "-c", s], check=True))[0]
        for s in statements
    ]


_TUTORIAL = """
import runpy, sys
from numba.core import event
timer = event.TimingListener()
with event.install_listener("numba:compile", timer):
    runpy.run_path(sys.argv[1])
print(timer.duration if timer.done else 0)
"""


def compile_times():
    """Return the seconds that the tutorial spends compiling, on its first run and on its second."""
    tutorial = Path(__file__).parents[1] / "vignettes" / "ebmt_tutorial.py"
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder, "MPLBACKEND": "Agg"}
        command = [sys.executable, "-c", _TUTORIAL, str(tutorial)]
        return [
            float(subprocess.check_output(command, cwd=folder, env=environment).split()[-1])
            for _ in range(2)
        ]
