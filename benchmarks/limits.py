"""Measurements without a peer: the largest cases, and start-up."""

import os
import subprocess
import sys
import tempfile
import time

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


def cohort_means():
    """Standardise 25,000 subjects with untied times by a covariate, with errors."""
    wide = cohorts.illness_death(25_000, days=False)
    model = ms.mscox(RIGHT_SIDE, cohorts.prepare(wide))
    seconds, _ = best_time(lambda: model.standardize(wide, 5, by="x2"))
    return seconds, 2 * len(wide) * model.n_events


def process_time(command, cache=None):
    """Return the best seconds of three whole processes, each with an empty cache if given none."""
    times = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache or folder, "MPLBACKEND": "Agg"}
            start = time.perf_counter()
            subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
            times.append(time.perf_counter() - start)
    return min(times)


def empty_and_full(script):
    """Time a script with an empty cache of compiled loops, and with all of its loops there."""
    command = [sys.executable, script]
    with tempfile.TemporaryDirectory() as cache:
        filling = {"NUMBA_CACHE_DIR": cache, "MPLBACKEND": "Agg", "MSTATE_COMPILE": "always"}
        subprocess.run(
            command, cwd=cache, env=os.environ | filling, capture_output=True, check=True
        )
        return process_time(command), process_time(command, cache)
