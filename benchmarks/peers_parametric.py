"""Times a spline `msparam` beside flexsurv, on the three transitions of an illness-death model.

python benchmarks/peers_parametric.py [subjects]
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import cohorts
import numpy as np
from limits import best_time
from run import HERE, heading, is_installed, peak_memory, row, size

import mstate_py as ms

AIM = 30


def in_r(long):
    with tempfile.TemporaryDirectory() as folder:
        long.to_csv(path := Path(folder, "long.csv"), index=False)
        output = subprocess.check_output(["Rscript", HERE / "peers_parametric.R", path], text=True)
    return map(float, output.splitlines()[-1].split())


def main(n):
    long = cohorts.prepare(cohorts.illness_death(n, days=False))
    ours, model = best_time(lambda: ms.msparam(" + ".join(cohorts.COVARIATES), long, "spline"))
    start = (f"Spline `msparam`, {n:,} subjects", "R flexsurv", f"{ours:.3g} s")
    memory = size(peak_memory())
    heading("work", "peer", "ours", "theirs", "ratio", "aim", "our memory", "theirs", "answers")
    if not is_installed("R flexsurv"):
        row(*start, "not installed", "", "", memory, "", "")
        return True
    theirs, their_memory, loglik, *coef = in_r(long)
    # R's optimiser stops early, so its likelihood may be a little lower.
    gap, apart = model.loglik - loglik, np.abs((model.coef - coef) / model.se).max()
    agree = gap > -1e-6 and apart < 0.1
    verdict = f"{AIM}×" + ("" if theirs / ours >= AIM else ", missed")
    speed = (f"{theirs:,.4g} s", f"{theirs / ours:,.0f}×", verdict)
    row(*start, *speed, memory, size(their_memory), "agree" if agree else "DISAGREE")
    print(f"\nOur log likelihood is {gap:.2g} higher; effects differ by up to {apart:.2g} errors.")
    return agree


if __name__ == "__main__":
    sys.exit(not main(int(sys.argv[1]) if sys.argv[1:] else 50_000))
