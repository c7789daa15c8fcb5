"""Random effects: 50,000 subjects in 500 centres beside R, and an effect for each of 100,000.

python benchmarks/peers_penalties.py
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from limits import best_time
from run import heading, peak_memory, row, size

import mstate_py as ms

MODELS = {
    "coxme": (ms.coxme, "Surv(time, status) ~ x1 + x2 + x3 + (1 | group)"),
    "frailty": (ms.coxph, "Surv(time, status) ~ x1 + x2 + x3 + frailty(group)"),
}


def data_of(n, groups):
    """Rows in groups of equal size, whose effects have the variance 0.3. Times are in days."""
    rng, group = np.random.default_rng(1), np.arange(n) % groups
    x = rng.normal(size=(n, 3))
    log_rate = x @ [0.5, -0.3, 0] + rng.normal(0, np.sqrt(0.3), groups)[group]
    time, end = rng.exponential(1000 * np.exp(-log_rate)), rng.uniform(0, 3000, n)
    data = pd.DataFrame(x, columns=["x1", "x2", "x3"])
    return data.assign(time=np.ceil(np.minimum(time, end)), status=1 * (time < end), group=group)


def child(model, n, groups):
    """Measure in this process, and print the seconds, the memory and the answers."""
    data, (fitter, formula) = data_of(int(n), int(groups)), MODELS[model]
    seconds, fit = best_time(lambda: fitter(formula, data))
    print(json.dumps([seconds, peak_memory(), fit.coef["x1"], fit.random_variance["group"]]))


def ours(*arguments):
    command = [sys.executable, __file__, *map(str, arguments)]
    return json.loads(subprocess.check_output(command, text=True))


def theirs(model, n, groups):
    with tempfile.TemporaryDirectory() as folder:
        data_of(n, groups).to_csv(path := Path(folder, "data.csv"), index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), path, model]
        output = subprocess.check_output(command, text=True)
    return [float(word) for word in output.splitlines()[-1].split()]


def main():
    heading("work", "peer", "ours", "theirs", "ratio", "aim", "our memory", "answers")
    for model in MODELS:
        seconds, memory, *answer = ours(model, 50_000, 500)
        their_seconds, *expected, done = theirs(model, 50_000, 500)
        agree = np.isclose(answer, expected, rtol=[1e-3, 0.02], atol=0).all()
        times = f"{seconds:.2f} s", f"{their_seconds:.2f} s", f"{their_seconds / seconds:.1f}×"
        verdict = "agree" if agree else "DIFFER" if done else "R did not converge"
        verdict += f": variance {answer[1]:.4f}, {expected[1]:.4f}"
        row("50,000 subjects in 500 centres", f"R {model}", *times, "5×", size(memory), verdict)
    for model in MODELS:
        seconds, memory, _, variance = ours(model, 300_000, 100_000)
        work = f"{model}, 100,000 subjects of 3 rows, an effect each"
        row(work, "", f"{seconds:.2f} s", "", "", "1 GB", size(memory), f"variance {variance:.3f}")


if __name__ == "__main__":
    child(*sys.argv[1:]) if sys.argv[1:] else main()
