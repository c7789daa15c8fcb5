"""Scores of given predictions, with errors: beside riskRegression, and for a million subjects.

python benchmarks/peers_validation.py
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import cohorts
import numpy as np
import pandas as pd
from limits import best_time
from run import heading, peak_memory, row, size

import mstate_py as ms

HORIZON = 5


def data_of(n):
    """Untied competing risks, with the true risk of the first cause."""
    data = cohorts.first_events(n)
    first, second, _ = cohorts.yearly_rates(data)
    return data.assign(risk=first / (first + second) * -np.expm1(-HORIZON * (first + second)))


def child(n, work):
    """Measure in this process, and print the seconds, the memory and the answers."""
    data = data_of(int(n))
    table = pd.DataFrame({"subject": data.index, "time": HORIZON, "probability": data["risk"]})
    options = {
        "two": {"measures": ["brier", "auc"]},
        "all": {},
        "cox": {"censoring": "x1 + x2"},
    }[work]
    seconds, result = best_time(
        lambda: ms.validate(
            table, data, HORIZON, to="1", response="Surv(time, cause)", id=data.index, **options
        )
    )
    scores = result.to_frame().set_index("measure")
    answer = [*scores.loc["brier", ["estimate", "se"]], scores.loc["auc", "estimate"]]
    print(json.dumps([seconds, peak_memory(), *answer]))


def ours(n, work):
    return json.loads(subprocess.check_output([sys.executable, __file__, str(n), work], text=True))


def theirs(n):
    with tempfile.TemporaryDirectory() as folder:
        data_of(n).to_csv(path := Path(folder, "data.csv"), index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), path, str(HORIZON)]
        output = subprocess.check_output(command, text=True)
    return [float(word) for word in output.splitlines()[-1].split()]


def main():
    heading("work", "peer", "ours", "theirs", "ratio", "aim", "our memory", "theirs", "answers")
    seconds, memory, *answer = ours(20_000, "two")
    their_seconds, their_memory, *expected = theirs(20_000)
    agree = np.isclose(answer, expected, rtol=[1e-6, 0.02, 1e-6], atol=0).all()
    row(
        "Brier score and AUC with errors, 20,000",
        "R riskRegression",
        f"{seconds:.3f} s",
        f"{their_seconds:.3f} s",
        f"{their_seconds / seconds:.1f}×",
        "3×",
        size(memory),
        size(their_memory),
        "agree" if agree else "DIFFER",
    )
    heading("1,000,000 subjects", "time", "peak memory", "aim")
    for work, title in (
        ("two", "Brier score and AUC with errors"),
        ("all", "every measure"),
        ("cox", "every measure, Cox model of censoring"),
    ):
        seconds, memory, *_ = ours(1_000_000, work)
        row(title, f"{seconds:.1f} s", size(memory), "2 GB")
    return agree


if __name__ == "__main__":
    child(*sys.argv[1:]) if sys.argv[1:] else sys.exit(not main())
