"""The work that is timed in Python. Each function does its set-up and returns the call to time.

A call returns a few numbers, by which the contenders' answers are compared.
"""

import cohorts
import numpy as np
import pandas as pd
from cohorts import COVARIATES

import mstate_py as ms

RIGHT_SIDE = " + ".join(COVARIATES)
EXPANDED = [f"{name}.{k}" for k in (1, 2, 3) for name in COVARIATES]
GRID = 365.25 / 4 * np.arange(1, 21)


def pipeline(wide):
    """R's route, from wide data to the tables of P(0, t) with errors from every state."""
    formula = f"Surv(Tstart, Tstop, status) ~ {' + '.join(EXPANDED)} + strata(trans)"
    patient = pd.DataFrame(0.0, range(3), EXPANDED).assign(trans=[1, 2, 3])

    def call():
        long = ms.expand_covs(cohorts.prepare(wide), COVARIATES)
        tables = list(ms.probtrans(ms.msfit(ms.coxph(formula, long, ties="breslow"), patient), 0))
        return tables[0].iloc[-1, 1:]

    return call


def survfit(stays):
    def call():
        table = ms.survfit("Surv(Tstart, Tstop, event) ~ 1", stays, id="id").to_frame()
        return (
            table.loc[table["time"] == table["time"].max(), ["probability", "se"]]
            .to_numpy()
            .T.ravel()
        )

    return call


def survfit_survival(stays):
    import survival

    def call():
        fit = survival.survfit("Surv(Tstart, Tstop, event) ~ 1", stays, id="id")
        return [*fit.pstate[-1], *fit.std_err[-1]]

    return call


def _tutorial_model(long):
    return ms.mscox(RIGHT_SIDE, long, "breslow", proportional=[[2, 3]])


def predict(wide):
    """10,000 patients, all different, since the indicators get fractional values."""
    model = _tutorial_model(cohorts.prepare(wide))
    patients = pd.DataFrame(
        np.outer(np.arange(1, 10_001), np.sqrt([2, 3, 5, 7, 11, 13])) % 1, columns=COVARIATES
    )
    return lambda: model.predict(patients, [1, 2, 5])["probability"][:9]


def standardize(data):
    """The mean risk of the first cause with x2 set to 0 and to 1."""
    wide = data.assign(first=data["cause"] == 1, second=data["cause"] == 2)
    times, status = [None, "time", "time"], [None, "first", "second"]
    long = ms.msprep(times, status, wide, ms.trans_comprisk(2), keep=COVARIATES)
    model = ms.mscox(RIGHT_SIDE, long)
    return lambda: model.standardize(wide, 3, by="x2", to=2, population=True).table["probability"]


def mssample(wide):
    haz = _tutorial_model(cohorts.prepare(wide)).msfit(dict.fromkeys(COVARIATES, 0)).haz
    return lambda: ms.mssample(haz, cohorts.ILLNESS_DEATH, tvec=[1, 2, 5], M=10_000, seed=1).iloc[
        -1, 1:
    ]


def markov_test(_):
    long = ms.datasets.load("prothr").query("Tstop > Tstart")
    return lambda: ms.markov_test(long, transition=1, grid=GRID, B=1000, seed=1).chisq


def bootstrap(wide):
    long, patient = cohorts.prepare(wide), dict.fromkeys(COVARIATES, 0)

    def theta(sample):
        return _tutorial_model(sample).predict(patient, 5, variance=False)["probability"]

    return lambda: ms.msboot(
        theta, long, B=100, seed=1, n_jobs=-1, progress=False
    ).replicates.mean()


def crr(data):
    def call():
        fit = ms.crr(f"Surv(time, cause) ~ {RIGHT_SIDE}", data, cause=1)
        return [*fit.coef, *fit.se]

    return call


def crr_comprisk(data):
    from comprisk import FineGrayRegression

    x, time, cause = (data[name].to_numpy() for name in (COVARIATES, "time", "cause"))

    def call():
        fit = FineGrayRegression(robust_se=True).fit(x, time=time, event=cause)
        return [*fit.coef_, *fit.se_]

    return call


def mscox(wide):
    long = cohorts.prepare(wide)
    return lambda: ms.mscox(RIGHT_SIDE, long).coef


def mscox_survival(wide):
    from survival.regression import coxph_fit_raw

    long = ms.expand_covs(cohorts.prepare(wide), COVARIATES)
    x = np.ascontiguousarray(long[EXPANDED])
    start, stop = long["Tstart"].to_numpy(), long["Tstop"].to_numpy()
    status, strata = (long[name].to_numpy(np.int32) for name in ("status", "trans"))
    return lambda: (
        coxph_fit_raw(stop, status, x, entry=start, strata=strata, resid=False).coefficients
    )


def mscox_lifelines(wide):
    from lifelines import CoxPHFitter

    long = pd.DataFrame(ms.expand_covs(cohorts.prepare(wide), COVARIATES))[
        ["Tstart", "Tstop", "status", "trans", *EXPANDED]
    ]
    return lambda: (
        CoxPHFitter().fit(long, "Tstop", "status", entry_col="Tstart", strata="trans").params_
    )
