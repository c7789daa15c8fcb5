"""Small cohorts whose true risks are known."""

import numpy as np
import pandas as pd

import mstate_py as ms

TMAT = ms.TransitionMatrix({"well": ["ill", "dead"], "ill": ["dead"], "dead": []})


def rates(x):
    return 0.3 * np.exp(0.8 * x), 0.1 * np.exp(0.3 * x), 0.25 * np.exp(-0.5 * x)


def illness_death(n, seed=1, censored=True, tied=False, informative=False):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=n), rng.integers(0, 2, n)
    waits = rng.exponential(size=(3, n)) / rates(x)
    last = rng.exponential(size=n) * (8 * np.exp(-0.7 * x * informative) if censored else 1e9)
    if tied:
        waits, last = np.ceil(2 * waits) / 2, np.ceil(2 * last) / 2
    death = np.where(waits[0] < waits[1], waits[0] + waits[2], waits[1])
    end = np.minimum(death, last)
    ill = (waits[0] < end) & (waits[0] < waits[1])
    outcome = {"ill_t": np.where(ill, waits[0], end), "ill_s": ill * 1}
    outcome |= {"death_t": end, "death_s": (death <= last) * 1}
    return pd.DataFrame({"id": np.arange(n) + 1, "x": x, "z": z, **outcome})


def long_of(wide, tmat=TMAT):
    keep = [name for name in wide if name not in ("id", "ill_t", "ill_s", "death_t", "death_s")]
    time, status = [None, "ill_t", "death_t"], [None, "ill_s", "death_s"]
    return ms.msprep(time, status, wide, tmat, id="id", keep=keep)


def truth(wide, time, s=0.0):
    """Return the true chance of being ill, for one who is well at s, as a table."""
    a, b, c = rates(wide["x"].to_numpy())
    risk = a * (np.exp(-c * (time - s)) - np.exp(-(a + b) * (time - s))) / (a + b - c)
    columns = {"to": "ill", "s": s, "time": time, "probability": risk}
    return pd.DataFrame({"subject": wide["id"].to_numpy(), **columns})


def scores(result, column="estimate"):
    return result.to_frame().set_index("measure")[column]


def noise(n, p, seed=1):
    """Return survival data whose covariates tell nothing, and a function that fits them all."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, p)), columns=[f"x{j}" for j in range(p)])
    formula = f"Surv(time, status) ~ {' + '.join(data.columns)}"
    time, last = rng.exponential(size=n), rng.exponential(3, n)
    data = data.assign(time=np.minimum(time, last), status=(time <= last) * 1)
    return data, lambda rows: ms.coxph(formula, rows)
