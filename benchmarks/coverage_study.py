"""How often 95% intervals hold the truth, and how often 5% tests reject it, in simulated cohorts.

python benchmarks/coverage_study.py [cohorts]
"""

import sys
import warnings

import cohorts
import numpy as np
import pandas as pd
from cohorts import COVARIATES
from joblib import Parallel, delayed
from scipy.linalg import expm

import mstate_py as ms

SUBJECTS, LANDMARKS, HORIZON = 1000, [0, 2, 4], 6
PATIENT = dict(zip(COVARIATES, [0.5, 1, -0.5, 0, 0.5, 1], strict=True))
REFERENCE = dict.fromkeys(COVARIATES, 0)


def truth(patients, span):
    """Return each patient's P(s, s + span) and its integral, from the constant hazards."""
    rates = cohorts.yearly_rates(pd.DataFrame(patients)).T
    generator = np.zeros((len(rates), 6, 6))
    generator[:, [0, 0, 1], [1, 2, 2]] = rates
    generator[:, range(3), range(3)] = -generator[:, :3].sum(axis=2)
    generator[:, :3, 3:] = np.eye(3)
    both = expm(generator * span)
    return both[:, :3, :3], both[:, :3, 3:]


def cells(matrix):
    """Pick healthy → each state, and illness → death."""
    return np.append(matrix[0], matrix[1, 2])


def covers(table, true):
    rows = table.iloc[[0, 1, 2, 5]]
    return ((rows["lower"] <= true) & (true <= rows["upper"])).to_numpy()


def multi_state(seed, population):
    wide = cohorts.illness_death(SUBJECTS, seed, days=False)
    model, found = ms.mscox(" + ".join(COVARIATES), cohorts.prepare(wide)), {}
    msf, cohort = model.msfit(PATIENT, vartype="aalen"), wide.head(30)
    for s in LANDMARKS:
        ask = {"times": HORIZON, "s": s, "from_": [1, 2]}
        (own, other), (stay, _) = truth([PATIENT, REFERENCE], HORIZON - s)
        found["`predict`", s] = covers(model.predict(PATIENT, **ask), cells(own))
        found["R's recursion", s] = covers(
            ms.probtrans(msf, s).summary(HORIZON, [1, 2]), cells(own)
        )
        found["`time_in_state`", s] = covers(model.time_in_state(PATIENT, **ask), cells(stay))
        contrast = model.contrast(PATIENT, REFERENCE, **ask)
        found["`contrast`, difference", s] = covers(contrast[:6], cells(own) - cells(other))
        found["`contrast`, ratio", s] = covers(contrast[6:], cells(own) / cells(other))
        means = model.standardize(cohort, by="x2", **ask)
        off, on = (
            cells(truth(cohort.assign(x2=value), HORIZON - s)[0].mean(axis=0)) for value in (0, 1)
        )
        found["`standardize`", s] = covers(means.table, off)
        found["`standardize`, difference", s] = covers(means.contrasts, on - off)
        found["`standardize`, population", s] = covers(
            model.standardize(wide.head(100), population=True, **ask).table, population[s]
        )
    return found


def fine_gray(seed, n=500):
    """Fine and Gray's own design: F(t | x) = 1 - (1 - p (1 - exp(-t)))^exp(β'x)."""
    rng, p, beta = np.random.default_rng(seed), 0.4, np.array([0.5, -0.5])
    x = np.column_stack([rng.normal(size=n), rng.random(n) < 0.5])
    risk, u = np.exp(x @ beta), rng.random(n)
    is_first = u < 1 - (1 - p) ** risk
    with np.errstate(invalid="ignore"):
        first = -np.log(1 - (1 - (1 - u) ** (1 / risk)) / p)
    time = np.where(is_first, first, rng.exponential(size=n) / np.exp(-0.5 * x[:, 0]))
    last = rng.uniform(0, 4, n)
    data = pd.DataFrame(
        {
            "time": np.minimum(time, last),
            "cause": (time <= last) * (2 - is_first),
            "a": x[:, 0],
            "b": x[:, 1],
        }
    )
    patients, times = np.array([[0, 0], [1, 1], [1.5, 0]]), np.array([0.5, 1, 3])
    true = (1 - (1 - p * (1 - np.exp(-times))) ** np.exp(patients @ beta)[:, None]).ravel()
    table = ms.crr("Surv(time, cause) ~ a + b", data).predict(
        pd.DataFrame(patients, columns=["a", "b"]), times, extend=True
    )
    return ((table["lower"] <= true) & (true <= table["upper"])).to_numpy()


def under_the_null(seed, n=300):
    """Groups with the same incidences but different censoring."""
    rng = np.random.default_rng(seed)
    group, time = np.arange(n) % 2, rng.exponential(size=n)
    last = rng.uniform(0, 3 + 2 * group)
    cause = (time <= last) * np.where(rng.random(n) < 0.4, 1, 2)
    return [
        test(np.minimum(time, last), cause, group=group)["p"].to_numpy() < 0.05
        for test in (ms.gray_test, ms.pepe_mori_test)
    ]


def quietly(function, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.MstateWarning)
        return function(*arguments)


def repeat(function, n, *arguments):
    return Parallel(-1)(delayed(quietly)(function, seed, *arguments) for seed in range(n))


def span(shares):
    return f"{100 * np.min(shares):.1f}–{100 * np.max(shares):.1f}"


def main(n):
    everyone = cohorts.covariates(np.random.default_rng(0), 400_000)
    population = {s: cells(truth(everyone, HORIZON - s)[0].mean(axis=0)) for s in LANDMARKS}
    results = repeat(multi_state, n, population)
    print(f"| % covered | {' | '.join(f's = {s}' for s in LANDMARKS)} |\n|{' --- |' * 4}")
    for name in dict.fromkeys(name for name, _ in results[0]):
        spans = [span(np.mean([each[name, s] for each in results], axis=0)) for s in LANDMARKS]
        print(f"| {name} | {' | '.join(spans)} |")
    print(f"\ncrr's predicted incidence: {span(np.mean(repeat(fine_gray, n), axis=0))}% covered")
    gray, pepe_mori = np.mean(repeat(under_the_null, 2 * n), axis=0)
    print(f"Rejected at 5%: Gray {span(gray)}%, Pepe-Mori {span(pepe_mori)}%")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2000)
