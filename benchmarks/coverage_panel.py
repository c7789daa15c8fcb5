"""How often mspanel converges without help, and how often its 95% intervals hold the truth.

python benchmarks/coverage_panel.py [cohorts]
"""

import sys

import numpy as np
import pandas as pd
from coverage_study import repeat, span
from scipy.linalg import expm

import mstate_py as ms

TMAT = ms.TransitionMatrix({"mild": ["severe", "dead"], "severe": ["mild", "dead"], "dead": []})
YEARLY, EFFECTS = np.array([0.3, 0.08, 0.2, 0.3]), np.array([0.3, 0.2, -0.3, 0.4])
ALIVE = {"alive": ["mild", "severe"]}
UNITS = {"days": 365.25, "weeks": 52.18, "months": 12, "years": 1, "decades": 0.1}
PATIENT, HORIZON = 0.5, 4


def simulate(n, seed, unit=1.0, visits=8):
    """Visit about yearly, see deaths when they happen, and end with 'alive' for the survivors.

    The covariate is an age of 60 + 10 x, and ``unit`` is the length of a year.
    """
    rng = np.random.default_rng(seed)
    x, state = rng.normal(size=n), (rng.random(n) < 0.3).astype(int)
    rates = (YEARLY * np.exp(np.outer(x, EFFECTS))).reshape(n, 2, 2)
    now, alive = np.zeros(n), np.arange(n)
    rows = [(alive, now.copy(), state.copy())]
    for visit in range(visits):
        due, moving = now + rng.uniform(0.5, 1.5, n), alive
        while len(moving):
            switch, die = rates[moving, state[moving]].T
            arrival = now[moving] + rng.exponential(1 / (switch + die))
            moves, dies = arrival < due[moving], rng.random(len(moving)) < die / (switch + die)
            now[moving] = np.minimum(arrival, due[moving])
            state[moving[moves]] = np.where(dies, 2, 1 - state[moving])[moves]
            moving = moving[moves & ~dies]
        is_vague = (state[alive] < 2) & (visit == visits - 1)
        rows.append((alive, now[alive], np.where(is_vague, 3, state[alive])))
        alive = alive[state[alive] < 2]
    subject, time, seen = map(np.concatenate, zip(*rows, strict=True))
    names = pd.Categorical.from_codes(seen, [*TMAT.states, "alive"])
    return pd.DataFrame(
        {"id": subject, "time": time * unit, "state": names, "age": 60 + 10 * x[subject]}
    )


def fit(visits, **options):
    return ms.mspanel("age", visits, TMAT, exact="dead", censored=ALIVE, **options)


def holds(table, true):
    return ((table["lower"] <= true) & (true <= table["upper"])).to_numpy()


def coverage(seed):
    visits, patient = simulate(500, seed), {"age": 60 + 10 * PATIENT}
    model, rates = fit(visits), YEARLY * np.exp(PATIENT * EFFECTS)
    generator = np.zeros((6, 6))
    generator[[0, 0, 1, 1], [1, 2, 0, 2]] = rates
    generator[range(3), range(3)] = -generator[:3].sum(axis=1)
    generator[:3, 3:] = np.eye(3)
    true = expm(HORIZON * generator)[0]
    sampled = fit(visits, weights=0.5 + visits["id"] % 3)
    return {
        "hazard ratios": holds(model.summary(), np.exp(EFFECTS / 10)),
        "hazard ratios, sampling weights": holds(sampled.summary(), np.exp(EFFECTS / 10)),
        "`intensities`": holds(model.intensities(patient), rates),
        "`sojourn`": holds(model.sojourn(patient), -1 / generator.diagonal()[:2]),
        "`predict`": holds(model.predict(patient, HORIZON), true[:3]),
        "`time_in_state`": holds(model.time_in_state(patient, HORIZON), true[3:]),
    }


def convergence(seed):
    """Fit 50 to 400 subjects in some unit, and check that a fit in years has the same maximum."""
    n, unit = 50 * 2 ** (seed % 4), list(UNITS.values())[seed % len(UNITS)]
    visits = simulate(n, 10_000 + seed, unit)
    model, in_years = fit(visits), fit(visits.assign(time=visits["time"] / unit))
    deaths = (visits["state"] == "dead").sum()
    agrees = abs(model.loglik + deaths * np.log(unit) - in_years.loglik) < 1e-3
    is_inside = (model.intensities()["se"] > 0).all() and not model.inner.solution.infinite.any()
    return model.converged and agrees, is_inside


def main(n):
    results = repeat(coverage, n)
    print("| `mspanel` | % covered |\n| --- | --- |")
    for name in results[0]:
        print(f"| {name} | {span(np.mean([each[name] for each in results], axis=0))} |")
    converged, inside = 100 * np.mean(repeat(convergence, min(n, 500)), axis=0)
    print(
        f"\nConverged in {converged:.1f}% of {min(n, 500)} cohorts, in {', '.join(UNITS)}. "
        f"In {100 - inside:.1f}% the maximum has an intensity of zero or an infinite effect."
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
