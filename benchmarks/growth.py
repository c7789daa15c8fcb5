"""How the time and memory of each main function grow from 100,000 to 1,000,000 subjects.

Each size has a process of its own. The two take turns, one large call against ten small ones, so
that both meet the same drift in the machine's speed.
"""

import multiprocessing
import statistics
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import NamedTuple

import cohorts
from cohorts import COVARIATES
from contenders import EXPANDED, RIGHT_SIDE

import mstate_py as ms

SMALL, LARGE = 100_000, 1_000_000
ROUNDS = 7


class Growth(NamedTuple):
    """The large call's seconds, and its time and memory as multiples of the small call's."""

    seconds: float
    time: float
    memory: float


@cache
def main_functions(n, days):
    """Return a call of each main function on n subjects, with times in days or else untied."""
    warnings.simplefilter("ignore")
    wide, year = cohorts.illness_death(n, days=days), 365.25 if days else 1
    long = cohorts.prepare(wide)
    stays = cohorts.stays(n, days)
    first = cohorts.first_events(n, days)
    expanded, model = ms.expand_covs(long, COVARIATES), ms.mscox(RIGHT_SIDE, long)
    formula = f"Surv(Tstart, Tstop, status) ~ {' + '.join(EXPANDED)} + strata(trans)"
    patient = dict.fromkeys(COVARIATES, 0)
    return {
        "msprep": lambda: cohorts.prepare(wide),
        "from_stays": lambda: ms.from_stays(stays, cohorts.ILLNESS_DEATH),
        "events": lambda: ms.events(long),
        "expand_covs": lambda: ms.expand_covs(long, COVARIATES),
        "survsplit": lambda: ms.survsplit(long, cut=[year]),
        "cut_lm": lambda: ms.cut_lm(long, year),
        "coxph": lambda: ms.coxph(formula, expanded),
        "mscox": lambda: ms.mscox(RIGHT_SIDE, long),
        "cox_zph": lambda: ms.cox_zph(model),
        "msfit, probtrans": lambda: ms.probtrans(model.msfit(patient), 0, method="delta")[1],
        "predict, 20 patients": lambda: model.predict(wide.head(20), [year, 5 * year]),
        "lmaj": lambda: ms.lmaj(long, year, [1, 2]).table,
        "survfit": lambda: ms.survfit("Surv(Tstart, Tstop, event) ~ 1", stays, id="id").to_frame(),
        "logrank_test": lambda: ms.logrank_test("Surv(time, cause == 1) ~ x2", first),
        "cuminc": lambda: ms.cuminc("time", "cause", first).table,
        "gray_test": lambda: ms.gray_test("time", "cause", first, group="x2"),
        "crr": lambda: ms.crr(f"Surv(time, cause) ~ {RIGHT_SIDE}", first),
        "msboot, B = 2": lambda: ms.msboot(
            lambda sample: ms.mscox(RIGHT_SIDE, sample).coef, long, 2, seed=1
        ),
        "markov_test, B = 20": lambda: ms.markov_test(
            long, "id", RIGHT_SIDE, 3, [year, 2 * year], 20, seed=1
        ),
    }


def _names(n, days):
    return list(main_functions(n, days))


def _seconds(name, n, days):
    """Return the mean time of as many calls as cover the large number of subjects."""
    call, repeats = main_functions(n, days)[name], LARGE // n
    start = time.perf_counter()
    for _ in range(repeats):
        call()
    return (time.perf_counter() - start) / repeats


def _allocated(name, n, days):
    """Return the most memory that a call holds at once, beyond its input, after a first call."""
    main_functions(n, days)[name]()
    tracemalloc.start()
    _seconds(name, n, days)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure(days, names=None):
    """Yield each function's name and its growth. The times are medians over the rounds."""
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn) as small, ProcessPoolExecutor(1, spawn) as large:

        def in_turn(function, *arguments):
            return [
                process.submit(function, *arguments, n, days).result()
                for process, n in ((small, SMALL), (large, LARGE))
            ]

        for name in names or in_turn(_names)[0]:
            less, more = in_turn(_allocated, name)
            rounds = [in_turn(_seconds, name) for _ in range(ROUNDS)]
            seconds = statistics.median(long for _, long in rounds)
            ratio = statistics.median(long / short for short, long in rounds)
            yield name, Growth(seconds, ratio, more / less)
