"""Data and comparisons that several test modules use."""

import io
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import mstate_py as ms

ROOT = Path(__file__).parents[1]
ILLNESS_DEATH = ms.trans_illdeath()
EBMT = ms.TransitionMatrix({"Tx": ["PR", "RelDeath"], "PR": ["RelDeath"], "RelDeath": []})
EBMT_FORMULA = "dissub + age + drmatch + tcd"
EXPANDED = [
    f"{name}.{k}"
    for k in (1, 2, 3)
    for name in ("dissub1", "dissub2", "age1", "age2", "drmatch", "tcd")
]
TUTORIAL_TERMS = [["strata(trans)"], ["pr", "strata(to)"], ["pr", "prtime.3", "strata(to)"]]


def reference(name):
    return pd.read_csv(ROOT / "tests" / "reference" / f"{name}.csv")


def close(actual, expected, rtol=1e-6, atol=1e-8):
    """Compare at the tolerance to which the package matches R."""
    actual, expected = np.asarray(actual, dtype=float), np.asarray(expected, dtype=float)
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol)


def table(text):
    """Read a small table whose rows are separated by slashes."""
    return pd.read_csv(io.StringIO(text.replace(" / ", "\n")))


def at_times(frame, times):
    """Pick the rows of a step function that are in force at some times."""
    return frame.iloc[np.searchsorted(frame["time"], np.asarray(times) * (1 + 1e-12), "right") - 1]


def small_wide():
    return table(
        "id,ill_t,ill_s,death_t,death_s,x / p30,2,1,6,1,1.5 / p04,3,0,3,1,0.2 / p17,1,1,8,0,-0.7 / "
        "p09,9,0,9,0,0.9 / p22,4,1,7,1,-0.3 / p11,5,0,5,1,1.1"
    )


def small_long(wide=None, **options):
    wide = small_wide() if wide is None else wide
    time, status = [None, "ill_t", "death_t"], [None, "ill_s", "death_s"]
    return ms.msprep(time, status, wide, ILLNESS_DEATH, **{"id": "id", "keep": "x", **options})


def ebmt_wide():
    wide = ms.datasets.load("ebmt3")
    wide[["prtime", "rfstime"]] /= 365.25
    return wide


def ebmt_long():
    keep = ["dissub", "age", "drmatch", "tcd", "prtime"]
    return ms.msprep(
        [None, "prtime", "rfstime"], [None, "prstat", "rfsstat"], ebmt_wide(), EBMT, keep=keep
    )


def ebmt_expanded():
    long = ms.expand_covs(
        ebmt_long(), ["dissub", "age", "drmatch", "tcd", "prtime"], longnames=False
    )
    return long.assign(pr=1.0 * (long["trans"] == 3))


@cache
def tutorial_fit(number, ties="breslow"):
    """Fit one of the tutorial's models c1 to c6."""
    response = "Surv(Tstart, Tstop, status)" if number <= 3 else "Surv(time, status)"
    terms = " + ".join(EXPANDED + TUTORIAL_TERMS[(number - 1) % 3])
    return ms.coxph(f"{response} ~ {terms}", ebmt_expanded(), ties=ties)


def tutorial_patient(*switched_on):
    rows = pd.DataFrame(0.0, range(3), EXPANDED).assign(trans=[1, 2, 3], pr=[0, 0, 1])
    for name in switched_on:
        for k in (1, 2, 3):
            rows.loc[k - 1, f"{name}.{k}"] = 1
    return rows


def bare_hazards(long, **options):
    fit = ms.coxph("Surv(Tstart, Tstop, status) ~ strata(trans)", long, ties="breslow")
    return ms.msfit(fit, **options)


@cache
def tutorial_hazards(name):
    if name.startswith("bare"):
        return bare_hazards(ebmt_long(), vartype=name.removeprefix("bare_"))
    if name == "c2_efron_cml_over40":
        return ms.msfit(tutorial_fit(2, "efron"), tutorial_patient("dissub2", "age2"))
    return ms.msfit(tutorial_fit(int(name[1])), tutorial_patient())


def prothr():
    long = ms.datasets.load("prothr")
    return long[long["Tstop"] > long["Tstart"]]


def mgus():
    data = ms.datasets.load("mgus2")
    data["etime"] = data["ptime"].where(data["pstat"] == 1, data["futime"])
    data["cause"] = np.where(data["pstat"] == 1, 1, 2 * data["death"])
    data["event"] = pd.Categorical.from_codes(data["cause"], ["censor", "pcm", "death"])
    return data


def same_as_cox_table(fit, name, names=True):
    """Compare a fit with everything in one of R's Cox tables."""
    expected = reference(name)
    if names:
        assert fit.coef.index.tolist() == expected["term"].tolist()
    close(fit.coef, expected["coef"])
    close(fit.se.fillna(0), expected["se"])
    close(np.sqrt(np.diag(fit.naive_var)), expected["naive_se"])
    first = expected.iloc[0]
    close(fit.loglik, first[["loglik_null", "loglik"]])
    close(fit.tests.loc[["Score", "Wald"], "statistic"], first[["score_test", "wald_test"]])
    close(fit.concordance, first["concordance"])
    assert (fit.n, fit.n_events) == (first["n"], first["events"])


def random_model(rng, cycles=True):
    """Draw a transition matrix of two to five states."""
    n = int(rng.integers(2, 6))
    allowed = rng.random((n, n)) < 0.5
    allowed = allowed & ~np.eye(n, dtype=bool) if cycles else np.triu(allowed, 1)
    allowed[0, 1] = True
    return ms.TransitionMatrix.from_matrix(allowed)


def random_stays(rng, tmat, n=40, censor=True, late=False, horizon=12):
    """Draw histories on whole-number times, so that ties abound."""
    allowed, rows = tmat.to_matrix().notna().to_numpy(), []
    transient = np.flatnonzero(allowed.any(axis=1))
    for subject in range(n):
        state = int(rng.choice(transient)) if late else 0
        now = int(rng.integers(0, 3)) if late else 0
        end = int(rng.integers(now + 1, horizon + 1)) if censor else horizon
        x, group = rng.normal(), "ab"[subject % 2]
        while allowed[state].any() and now < end:
            stop = now + int(rng.integers(1, 6))
            to = int(rng.choice(np.flatnonzero(allowed[state]))) if stop <= end else -1
            rows.append((subject, now, min(stop, end), state + 1, to + 1, x, group))
            state, now = to, stop
    return pd.DataFrame(rows, columns=["id", "start", "stop", "from", "to", "x", "group"])


def random_long(rng, tmat=None, **options):
    tmat = random_model(rng) if tmat is None else tmat
    return ms.from_stays(random_stays(rng, tmat, **options), tmat, keep=["x", "group"])


def ebmt_adults():
    adults = ms.datasets.load("ebmt1").query("age >= 18")
    return adults.assign(
        time=adults[["rel", "srv"]].min(axis=1),
        age=(adults["age"] - 40) / 10,
        cause=np.where(adults["relstat"] == 1, 1, 2 * adults["srvstat"]),
    )


def competing_risks(seed, n, censor=True):
    """Draw untied times from two proportional cause-specific hazards."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=n), rng.integers(0, 2, n)
    rates = [
        np.full(n, 0.4 if censor else 1e-300),
        0.6 * np.exp(0.4 * x),
        0.4 * np.exp(z - 0.3 * x),
    ]
    times = rng.exponential(size=(3, n)) / rates
    return pd.DataFrame({"time": times.min(axis=0), "cause": times.argmin(axis=0), "x": x, "z": z})
