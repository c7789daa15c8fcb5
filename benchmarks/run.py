"""Times the package beside every peer that is installed, and checks that the answers agree.

    python benchmarks/run.py                 everything; about twenty minutes
    python benchmarks/run.py crr growth      only the parts whose names contain these words

Every measurement has a process of its own, so that its peak memory is its own too. The exit status
is 1 if any answers disagree.
"""

import importlib.util
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import cohorts
import contenders
import growth
import limits
import numpy as np
import pandas as pd

HERE = Path(__file__).parent


@dataclass(frozen=True)
class Case:
    """One piece of work, and the ratio aimed at for each peer. R's peers start with 'R '."""

    title: str
    work: str
    data: Callable[[], pd.DataFrame]
    peers: dict[str, float | None]
    rtol: float = 1e-5
    atol: float = 1e-8
    r_share: float = 1.0


CASES = {
    "pipeline": Case(
        "Wide data to P(0, t) with errors, 100,000 subjects",
        "pipeline",
        lambda: cohorts.illness_death(100_000),
        {"R mstate": 100},
    ),
    "pipeline-ebmt": Case("The same on ebmt3", "pipeline", cohorts.ebmt, {"R mstate": 30}),
    "mscox": Case(
        "`mscox`, 1,000,000 subjects",
        "mscox",
        lambda: cohorts.illness_death(1_000_000),
        {"survival": 5},
    ),
    "mscox-small": Case(
        "`mscox`, 10,000 subjects",
        "mscox",
        lambda: cohorts.illness_death(10_000),
        {"lifelines": None},
        atol=1e-4,
    ),
    "survfit": Case(
        "`survfit` with jackknife errors, 100,000 subjects",
        "survfit",
        lambda: cohorts.stays(100_000),
        {"R survival": 20, "survival": 20},
    ),
    "predict": Case(
        "`predict` with errors, 10,000 patients",
        "predict",
        cohorts.ebmt,
        {"R mstate": 10_000},
        r_share=0.001,
    ),
    "standardize": Case(
        "`standardize(by=)` with errors, 5,000 subjects, two causes",
        "standardize",
        lambda: cohorts.first_events(5_000),
        {"R riskRegression": 15},
    ),
    "bootstrap": Case(
        "Bootstrap of fit and prediction on ebmt3, B = 100",
        "bootstrap",
        cohorts.ebmt,
        {"R mstate": 30},
        atol=0.015,
    ),
    "mssample": Case(
        "`mssample`, 10,000 paths", "mssample", cohorts.ebmt, {"R mstate": 100}, atol=0.03
    ),
    "markov_test": Case(
        "`markov_test` on prothr, B = 1,000", "markov_test", cohorts.ebmt, {"R mstate": 100}
    ),
    "crr": Case(
        "`crr`, 5,000 subjects",
        "crr",
        lambda: cohorts.first_events(5_000),
        {"R cmprsk": 200},
        atol=1e-5,
    ),
    "crr-large": Case(
        "`crr`, 100,000 subjects",
        "crr",
        lambda: cohorts.first_events(100_000),
        {"comprisk": 1.5},
        atol=1e-4,
    ),
}


def peak_memory():
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def child(name, *arguments):
    """Make one measurement in this process, and print it."""
    warnings.simplefilter("ignore")
    if name in CASES:
        call = getattr(contenders, arguments[0])(CASES[name].data())
        if arguments[0] == CASES[name].work:
            call()  # loads the compiled loops
        seconds, answer = limits.best_time(call)
        found = [seconds, *np.ravel(answer).tolist()]
    else:
        found = getattr(limits, name)()
    print("\n" + json.dumps([found, peak_memory()]))


def measure(*arguments):
    output = subprocess.check_output(
        [sys.executable, __file__, "--child", *arguments],
        text=True,
        env=os.environ | {"MSTATE_COMPILE": "always"},
    )
    return json.loads(output.splitlines()[-1])


def measure_in_r(case):
    with tempfile.TemporaryDirectory() as folder:
        case.data().to_csv(path := Path(folder, "data.csv"), index=False)
        output = subprocess.check_output(["Rscript", HERE / "peers.R", case.work, path], text=True)
    seconds, memory, *answer = map(float, output.splitlines()[-1].split())
    return [seconds / case.r_share, *answer], memory


def is_installed(peer):
    if not peer.startswith("R "):
        return importlib.util.find_spec(peer) is not None
    check = ["Rscript", "-e", f"library(mstate); library(cmprsk); library({peer[2:]})"]
    return (
        shutil.which("Rscript") is not None
        and not subprocess.run(check, capture_output=True).returncode
    )


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def heading(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def size(memory):
    return f"{memory / 2**30:.2f} GB"


def compare(names):
    """Print a row per case and peer. Returns whether all answers agree."""
    heading("work", "peer", "ours", "theirs", "ratio", "aim", "our memory", "theirs", "answers")
    all_agree = True
    for name in names:
        case = CASES[name]
        (ours, *answer), memory = measure(name, case.work)
        for peer, aim in case.peers.items():
            if not is_installed(peer):
                row(
                    case.title, peer, f"{ours:.3g} s", "not installed", "", "", size(memory), "", ""
                )
                continue
            (theirs, *other), their_memory = (
                measure_in_r(case)
                if peer.startswith("R ")
                else measure(name, f"{case.work}_{peer}")
            )
            agree = np.allclose(answer, other, case.rtol, case.atol)
            all_agree &= agree
            verdict = (
                "" if aim is None else f"{aim:,g}×" + ("" if theirs / ours >= aim else ", missed")
            )
            times = (
                f"{ours:.3g} s",
                f"{theirs:,.4g} s",
                f"{theirs / ours:,.{int(theirs / ours < 10)}f}×",
            )
            row(
                case.title,
                peer,
                *times,
                verdict,
                size(memory),
                size(their_memory),
                "agree" if agree else "DISAGREE",
            )
    return all_agree


def cost_growth():
    heading(
        "100,000 to 1,000,000 subjects",
        *(f"{what}, {times}" for times in ("days", "untied") for what in ("time", "memory")),
    )
    columns = [dict(growth.measure(days)) for days in (True, False)]
    for name in columns[0]:
        cells = []
        for found in (column[name] for column in columns):
            cells += [
                f"{found.time:.1f}× ({found.seconds:.2f} s)" + ", missed" * (found.time > 20),
                f"{found.memory:.1f}×" + ", missed" * (found.memory > 11),
            ]
        row(name, *cells)


def largest():
    heading("work", "time", "peak memory", "aim")
    for name, title, aim in (
        ("ten_million", "10,000,000 subjects, wide data to predictions", "8 GB"),
        ("twenty_states", "`probtrans`, 20 states, 60 transitions", "1 GB"),
    ):
        seconds, memory = measure(name)
        row(title, f"{seconds:.1f} s", size(memory), aim)


def cohort_speed():
    (seconds, patient_steps), memory = measure("cohort_means")
    heading("work", "time", "per patient and step", "peak memory", "aim")
    title, each = "`standardize(by=)` with errors, 25,000 subjects, untied", seconds / patient_steps
    row(title, f"{seconds:.2f} s", f"{1e9 * each:.1f} ns", size(memory), "7.1 s, 1 GB")


def start_up():
    heading("whole process", "empty cache", "full cache", "R", "aim")
    first = limits.empty_and_full(HERE / "first_answer.py")
    in_r = "not installed"
    if is_installed("R mstate"):
        in_r = f"{limits.process_time(['Rscript', HERE / 'first_answer.R']):.2f} s"
    tutorial = limits.empty_and_full(HERE.parent / "vignettes" / "ebmt_tutorial.py")
    row("a first answer", *(f"{t:.2f} s" for t in first), in_r, "1.5 times R; with a cache, R")
    row("the tutorial", *(f"{t:.2f} s" for t in tutorial), "", "twice the time with a cache")


def main(words):
    def is_wanted(name):
        return not words or any(word in name for word in words)

    names = [name for name in CASES if is_wanted(name)]
    agree = compare(names) if names else True
    for part in (cost_growth, largest, cohort_speed, start_up):
        if is_wanted(part.__name__):
            part()
    return int(not agree)


if __name__ == "__main__":
    sys.exit(child(*sys.argv[2:]) if sys.argv[1:2] == ["--child"] else main(sys.argv[1:]))
