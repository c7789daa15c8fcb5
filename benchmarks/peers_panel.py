"""mspanel beside R's msm, and on a million visits. Times are those of the processor.

python benchmarks/peers_panel.py [subjects beside msm] [visits in the large case]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from coverage_panel import EFFECTS, fit, simulate
from run import HERE, heading, is_installed, peak_memory, row, size

VISITS_PER_SUBJECT = 5.2


def cohort(subjects, case):
    visits = simulate(subjects, 0)
    return visits[visits["state"] != "alive"] if case == "known" else visits


def child(subjects, case):
    """Fit in this process, after a small fit has loaded the libraries."""
    visits = cohort(int(subjects), case)
    fit(simulate(300, 0))
    start = time.process_time()
    model = fit(visits)
    seconds = time.process_time() - start
    print(json.dumps([seconds, peak_memory(), model.n, model.loglik, *model.coef]))


def ours(subjects, case):
    command = [sys.executable, __file__, "--child", str(subjects), case]
    return json.loads(subprocess.check_output(command, text=True))


def theirs(subjects, case):
    with tempfile.TemporaryDirectory() as folder:
        cohort(subjects, case).to_csv(path := Path(folder, "visits.csv"), index=False)
        output = subprocess.check_output(["Rscript", HERE / "peers_panel.R", path], text=True)
    return [float(word) for word in output.split()]


def main(subjects=2000, most_visits=1_000_000):
    heading("case", "ours", "msm", "ratio", "aim", "peak memory", "agree")
    cases = {"known": "a continuous covariate on every transition", "sets": "also censored states"}
    for case, title in cases.items() if is_installed("R msm") else ():
        seconds, memory, n, loglik, *coef = ours(subjects, case)
        r_seconds, r_loglik, *r_coef = theirs(subjects, case)
        agree = -1e-6 < loglik - r_loglik < 0.01 and np.allclose(coef, r_coef, atol=1e-3)
        times = f"{seconds:.2f} s", f"{r_seconds:.1f} s", f"{r_seconds / seconds:.0f}×"
        row(f"{n:,} visits, {title}", *times, "20×", size(memory), "yes" if agree else "NO")
    seconds, memory, n, _, *coef = ours(round(most_visits / VISITS_PER_SUBJECT), "sets")
    agree = "with the truth" if np.allclose(coef, EFFECTS / 10, atol=3 / n**0.5) else "NO"
    row(f"{n:,} visits", f"{seconds:.1f} s", "", "", "2 GB", size(memory), agree)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        child(*sys.argv[2:])
    else:
        main(*map(int, sys.argv[1:]))
