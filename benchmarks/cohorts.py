"""Simulated data for the benchmarks and the coverage study. Everything follows from a seed."""

import numpy as np
import pandas as pd

import mstate_py as ms

COVARIATES = [f"x{j}" for j in range(1, 7)]
ILLNESS_DEATH = ms.trans_illdeath()
YEARLY_RATES = np.array([0.30, 0.12, 0.25])
EFFECTS = np.array(
    [
        [0.4, -0.3, 0.2, 0.0, 0.1, -0.1],
        [0.2, 0.3, 0.0, -0.2, 0.1, 0.1],
        [-0.3, 0.2, 0.3, 0.1, 0.0, -0.2],
    ]
)


def covariates(rng, n):
    """Three normal and three binary covariates."""
    return {
        name: rng.normal(size=n) if j % 2 == 0 else 1.0 * (rng.random(n) < 0.5)
        for j, name in enumerate(COVARIATES)
    }


def yearly_rates(columns):
    """Return the constant hazard of each transition, a row per transition."""
    log_ratios = [
        sum(b * columns[name] for b, name in zip(own, COVARIATES, strict=True)) for own in EFFECTS
    ]
    return YEARLY_RATES[:, None] * np.exp(log_ratios)


def illness_death(n, seed=1, days=True):
    """Wide data with up to ten years of follow-up, in whole days or else in untied years."""
    rng = np.random.default_rng(seed)
    columns = covariates(rng, n)
    waits, last = rng.exponential(size=(3, n)) / yearly_rates(columns), rng.uniform(1, 10, n)
    if days:
        waits, last = np.ceil(365.25 * waits), np.ceil(365.25 * last)
    death = np.where(waits[0] < waits[1], waits[0] + waits[2], waits[1])
    end = np.minimum(death, last)
    ill = waits[0] < end
    outcome = {
        "ill_t": np.where(ill, waits[0], end),
        "ill_s": ill * 1,
        "death_t": end,
        "death_s": (death <= last) * 1,
    }
    return pd.DataFrame({"id": np.arange(1, n + 1), **outcome, **columns}, copy=False)


def prepare(wide, keep=COVARIATES):
    return ms.msprep(
        [None, "ill_t", "death_t"], [None, "ill_s", "death_s"], wide, ILLNESS_DEATH, keep=keep
    )


def stays(n, days=True):
    """The illness-death cohort as a row per stay, with the state entered as a categorical."""
    rows = ms.to_stays(prepare(illness_death(n, days=days), keep=None))
    rows["event"] = pd.Categorical.from_codes(
        np.maximum(rows["to"] - 1, 0), ["censor", "illness", "death"]
    )
    return rows


def first_events(n, days=False):
    """The illness-death cohort up to its first event, as competing risks."""
    wide = illness_death(n, days=days)
    return wide[COVARIATES].assign(
        time=wide["ill_t"], cause=np.where(wide["ill_s"] == 1, 1, 2 * wide["death_s"])
    )


def ebmt():
    """ebmt3 in years, with its covariates as six indicators, in the layout of ``illness_death``."""
    data = ms.datasets.load("ebmt3")
    indicators = pd.get_dummies(
        data[["dissub", "age", "drmatch", "tcd"]], drop_first=True, dtype=float
    )
    times = {"ill_t": data["prtime"] / 365.25, "death_t": data["rfstime"] / 365.25}
    return indicators.set_axis(COVARIATES, axis=1).assign(
        id=data["id"], ill_s=data["prstat"], death_s=data["rfsstat"], **times
    )


def twenty_states(n, seed=1):
    """Long data with untied times from a model of 20 states and 60 transitions, with cycles."""
    moves = [
        [(a + 1) % 19 + 1, (a + 5) % 19 + 1, 20] + [(a + 9) % 19 + 1] * (a < 3) for a in range(19)
    ]
    tmat, rng = ms.trans_mat([*moves, []]), np.random.default_rng(seed)
    columns, rows = covariates(rng, n), []
    targets = np.array([(own * 4)[:12] for own in moves])
    who, state, now = np.arange(n), rng.integers(1, 20, n), np.zeros(n)
    while len(who):
        stop = now + rng.exponential(size=len(who)) / np.exp(0.2 * columns["x1"][who])
        to = np.where(stop < 4, targets[state - 1, rng.integers(12, size=len(who))], 0)
        rows.append(
            pd.DataFrame(
                {"id": who, "start": now, "stop": np.minimum(stop, 4), "from": state, "to": to}
            )
        )
        goes_on = (to > 0) & (to < 20)
        who, state, now = who[goes_on], to[goes_on], stop[goes_on]
    table = pd.concat(rows, ignore_index=True)
    return ms.from_stays(
        table.assign(**{k: v[table["id"]] for k, v in columns.items()}), tmat, keep=COVARIATES
    )
