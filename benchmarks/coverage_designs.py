"""Coverage of 95% intervals for the designs of registries, of bands, and of simulated predictions.

python benchmarks/coverage_designs.py [cohorts] [words in the names of the designs to run]
"""

import sys

import cohorts
import numpy as np
import pandas as pd
from coverage_study import repeat, span
from scipy.integrate import quad_vec

import mstate_py as ms

RATES, EFFECTS = np.array([0.30, 0.12, 0.25]), np.array([0.4, 0.2, -0.3])
PATIENT, OTHER, TIMES = {"x": 0.5}, {"x": -0.5}, np.array([1.0, 3.0, 5.0])
BAND_TIMES = np.linspace(0.5, 6, 12)
SUBJECTS, CENTRES = 2000, 100


def truth(x, times):
    """Return P(0, t) as states × times."""
    ill, dead, later = RATES * np.exp(EFFECTS * x)
    healthy = np.exp(-(ill + dead) * times)
    sick = ill * (np.exp(-later * times) - healthy) / (ill + dead - later)
    return np.array([healthy, sick, 1 - healthy - sick])


def draw(rng, n, frailty=None, variance=0.0):
    """Wide illness-death data whose marginal hazards are RATES × exp(EFFECTS x).

    Within a centre the waits share a gamma frailty, which joins them by Clayton's copula.
    """
    x = rng.normal(size=n)
    rates, waits = RATES[:, None] * np.exp(EFFECTS[:, None] * x), rng.exponential(size=(2, n))
    if frailty is not None:
        waits = np.log1p(variance * waits / frailty) / variance
    first = waits[0] / (rates[0] + rates[1])
    ill = rng.random(n) < rates[0] / (rates[0] + rates[1])
    death, last = first + ill * waits[1] / rates[2], rng.uniform(2, 10, n)
    end, ill = np.minimum(death, last), ill & (first < last)
    return pd.DataFrame(
        {
            "id": np.arange(n),
            "ill_t": np.where(ill, first, end),
            "ill_s": ill * 1,
            "death_t": end,
            "death_s": (death <= last) * 1,
            "x": x,
        }
    )


def holds(table, true, prefix=""):
    true = np.ravel(true)
    return ((table[f"{prefix}lower"] <= true) & (true <= table[f"{prefix}upper"])).to_numpy()


def robust(wide, **options):
    """Check each way of predicting from a fit with clusters or weights."""
    model = ms.mscox("x", cohorts.prepare(wide, list(wide.columns[5:])), **options)
    own, other = truth(0.5, TIMES), truth(-0.5, TIMES)
    stay = quad_vec(lambda t: truth(0.5, t), 0, 5)[0]
    cohort = pd.DataFrame([PATIENT, OTHER])
    fit = ms.coxph("Surv(ill_t, ill_s) ~ x", wide, **options)
    return {
        "`predict`": holds(model.predict(PATIENT, TIMES), own),
        "`time_in_state`": holds(model.time_in_state(PATIENT, 5), stay),
        "`contrast`": holds(model.contrast(PATIENT, OTHER, TIMES)[:9], own - other),
        "`standardize`": holds(model.standardize(cohort, TIMES).table, (own + other) / 2),
        "`coxph`": holds(fit.predict(PATIENT, TIMES, to=1), np.exp(-0.3 * np.exp(0.2) * TIMES)),
    }


def centres(seed, variance):
    rng, centre = np.random.default_rng(seed), np.arange(SUBJECTS) % CENTRES
    # A frailty for each wait keeps the waits of one subject independent, and so the model Markov.
    frailty = rng.gamma(1 / variance, variance, (2, CENTRES))[:, centre]
    return robust(draw(rng, SUBJECTS, frailty, variance).assign(centre=centre), cluster="centre")


def case_cohort(seed):
    """All who die, and a fifth of the others."""
    rng = np.random.default_rng(seed)
    wide = draw(rng, SUBJECTS)
    wide["w"] = np.where(wide["death_s"] == 1, 1.0, 5.0)
    return robust(wide[rng.random(SUBJECTS) * wide["w"] < 1], weights="w", robust=True)


def inverse_probability(seed):
    """A sample that favours high x and those who fall ill."""
    rng = np.random.default_rng(seed)
    wide = draw(rng, SUBJECTS)
    wide["w"] = 1 + np.exp(0.5 - 0.5 * wide["x"] - wide["ill_s"])
    return robust(wide[rng.random(SUBJECTS) * wide["w"] < 1], weights="w")


def fine_gray_centres(seed, variance=1.0):
    """F(t | x) = 1 - (1 - 0.6 (1 - exp(-t)))^exp(x / 2), with Clayton's copula within centres."""
    rng, centre = np.random.default_rng(seed), np.arange(SUBJECTS) % CENTRES
    x, frailty = rng.normal(size=SUBJECTS), rng.gamma(1 / variance, variance, CENTRES)[centre]
    free = (1 + variance * rng.exponential(size=SUBJECTS) / frailty) ** (-1 / variance)
    share = (1 - free ** np.exp(-x / 2)) / 0.6
    is_first, last = share < 1, rng.uniform(0, 5, SUBJECTS)
    time = np.where(is_first, -np.log1p(-share * is_first), rng.exponential(size=SUBJECTS))
    data = {"t": np.minimum(time, last), "cause": (time <= last) * (2 - is_first), "x": x}
    fit, times = ms.crr("Surv(t, cause) ~ x", data, cluster=centre), np.array([0.5, 1, 3])
    true = 1 - (1 + 0.6 * np.expm1(-times)) ** np.exp(0.25)
    return {"`crr`": holds(fit.predict(PATIENT, times), true)}


def bands(seed):
    """The share of bands, one per state, that hold the truth at all of twelve times."""
    wide = draw(np.random.default_rng(seed), 1000)
    model, ask = ms.mscox("x", cohorts.prepare(wide, "x")), {"times": BAND_TIMES, "band": True}
    own, other = truth(0.5, BAND_TIMES), truth(-0.5, BAND_TIMES)
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    everyone = sum(w * truth(x, BAND_TIMES) for x, w in zip(nodes, weights, strict=True))
    everyone /= weights.sum()
    causes = wide.assign(cause=np.where(wide["ill_s"] == 1, 1, 2 * wide["death_s"]))
    rates = RATES[:2, None] * np.exp(EFFECTS[:2, None] * nodes)
    left = -np.expm1(-np.outer(rates.sum(axis=0), BAND_TIMES))
    incidence = (rates / rates.sum(axis=0) * weights / weights.sum()) @ left
    curves = ms.cuminc("ill_t", "cause", causes).summary(**ask)
    tables = {
        "`predict`": (model.predict(PATIENT, **ask), own),
        "`contrast`": (model.contrast(PATIENT, OTHER, **ask)[: own.size], own - other),
        "`standardize`": (
            model.standardize(pd.DataFrame([PATIENT, OTHER]), **ask).table,
            (own + other) / 2,
        ),
        "`survfit`": (ms.survfit("~ 1", cohorts.prepare(wide, "x")).summary(**ask), everyone),
        "`cuminc`": (curves[-incidence.size :], incidence),
    }
    return {
        name: holds(table, true, "band_").reshape(len(true), -1).all(axis=1)
        for name, (table, true) in tables.items()
    }


def reset_clock(seed):
    """Constant hazards are the same on either clock."""
    wide = draw(np.random.default_rng(seed), 300)
    model = ms.mscox("x", cohorts.prepare(wide, "x"), clock="reset", seed=seed)
    table = model.predict(PATIENT, TIMES, M=1000, B=100, seed=seed, n_jobs=1)
    return {"`predict`": holds(table, truth(0.5, TIMES))}


DESIGNS = {
    "100 centres of 20, frailty variance 1": (centres, 1.0),
    "100 centres of 20, frailty variance 0.25": (centres, 0.25),
    "100 centres of 20, Fine-Gray, variance 1": (fine_gray_centres,),
    "case-cohort sample": (case_cohort,),
    "inverse-probability weights": (inverse_probability,),
    "bands over twelve times": (bands,),
    "reset clock, simulated": (reset_clock,),
}


def main(n, words):
    print("| design | call | % covered | range |\n| --- | --- | --- | --- |")
    for design, (function, *arguments) in DESIGNS.items():
        if not words or any(word in design for word in words):
            results = repeat(function, n, *arguments)
            for name in results[0]:
                shares = np.mean([each[name] for each in results], axis=0)
                print(
                    f"| {design} | {name} | {100 * shares.mean():.1f} | {span(shares)} |",
                    flush=True,
                )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000, sys.argv[2:])
