"""How often the 95% intervals of `msparam` hold the truth, in simulated cohorts.

python benchmarks/coverage_parametric.py [cohorts]

The baselines are a Weibull that is infinite at 0, a Gompertz, and a rising Weibull that is fitted
by a spline. Follow-up ends by year 6. The slow reset clock gets a quarter of the cohorts.
"""

import sys

import cohorts
import numpy as np
import pandas as pd
from coverage_study import repeat, span
from scipy.integrate import quad

import mstate_py as ms

SUBJECTS, EFFECTS, PATIENT = 1000, np.array([0.4, 0.2, -0.3]), {"x": 0.5}
BASELINES = {1: "weibull", 2: "gompertz", 3: "spline"}
ILL, DEAD, LATER = np.exp(EFFECTS * PATIENT["x"]) * [0.3, 0.05, 0.15]
QUESTIONS = {"from the start": (0, 4), "from year 2": (2, 5), "past follow-up": (0, 9)}


def cohort(seed, clock):
    rng = np.random.default_rng(seed)
    x, last = rng.normal(size=SUBJECTS), rng.uniform(2, 6, SUBJECTS)
    waits = rng.exponential(size=(3, SUBJECTS)) / np.exp(EFFECTS[:, None] * x)
    ill, dead = (waits[0] / 0.3) ** (1 / 0.7), np.log1p(0.2 * waits[1] / 0.05) / 0.2
    if clock == "forward":
        later = (ill**1.3 + waits[2] / 0.15) ** (1 / 1.3)
    else:
        later = ill + (waits[2] / 0.15) ** (1 / 1.3)
    death = np.where(ill < dead, later, dead)
    end = np.minimum(death, last)
    wide = {"ill_t": np.minimum(ill, end), "ill_s": ill < end, "death_t": end, "x": x}
    return cohorts.prepare(pd.DataFrame(wide).assign(death_s=death <= last), ["x"])


def truth(s, t, clock="forward"):
    """Return the probability of each state at t, for a patient who is healthy at s."""

    def healthy(u):
        return np.exp(-ILL * (u**0.7 - s**0.7) - DEAD * (np.exp(0.2 * u) - np.exp(0.2 * s)) / 0.2)

    def falls_ill_and_lives(u):
        since = t**1.3 - u**1.3 if clock == "forward" else (t - u) ** 1.3
        return healthy(u) * ILL * 0.7 * u**-0.3 * np.exp(-LATER * since)

    ill = quad(falls_ill_and_lives, s, t)[0]
    return np.array([healthy(t), ill, 1 - healthy(t) - ill])


def covers(table, true):
    return ((table["lower"] <= true) & (true <= table["upper"])).to_numpy()


def forward(seed, true):
    model = ms.msparam("x", cohort(seed, "forward"), BASELINES, n_knots=1)
    found = {"hazard ratios": covers(model.summary(), np.exp(EFFECTS))}
    found["baselines' parameters"] = covers(
        model.parameters()[:4], [np.log(0.7), np.log(0.3), 0.2, np.log(0.05)]
    )
    for name, (s, t) in QUESTIONS.items():
        found[f"`predict`, {name}"] = covers(model.predict(PATIENT, t, s, extend=True), true[name])
    spent = model.time_in_state(PATIENT, 9, extend=True)
    return found | {"`time_in_state`, past follow-up": covers(spent, true["spent"])}


def reset(seed, true):
    model = ms.msparam("x", cohort(seed, "reset"), BASELINES, "reset", n_knots=1)
    found = model.predict(PATIENT, 4, M=4000, B=100, seed=seed)
    return {"`predict`, reset clock": covers(found, true)}


def main(n):
    true = {name: truth(*times) for name, times in QUESTIONS.items()}
    true["spent"] = [quad(lambda t, j=j: truth(0, t)[j], 0, 9)[0] for j in range(3)]
    print("| `msparam` | % covered |\n| --- | --- |")
    for results in (repeat(forward, n, true), repeat(reset, n // 4, truth(0, 4, "reset"))):
        for name in results[0]:
            print(f"| {name} | {span(np.mean([each[name] for each in results], axis=0))} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 600)
