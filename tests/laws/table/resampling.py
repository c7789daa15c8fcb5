"""The bootstrap, and the test of the Markov property."""

import mstate_py as ms

from ..entries import ERRORS, Estimator, Waiver
from ..options import DAY_0, ENTRY, fitted

RESAMPLED = Waiver("Which subjects a seed draws depends on their ids.", ignoring=ERRORS)
ADJUSTED = {"bare": fitted(), "adjusted": fitted(formula="x + g")}


def msboot(study):
    def deaths(long):
        return long.loc[
            long["to"] == study.tmat.states.index(study.named("dead")) + 1, "status"
        ].sum()

    return ms.msboot(deaths, study.data, 5, seed=1)


def markov_test(study):
    transition = study.named("ill -> dead")
    return ms.markov_test(
        study.data, transition=transition, grid=study.times, B=20, seed=1, **study.keywords
    )


TABLE = [
    Estimator("msboot", msboot, [ENTRY, DAY_0], waived={"relabel": RESAMPLED}),
    Estimator("markov_test", markov_test, [ADJUSTED, ENTRY, DAY_0], waived={"relabel": RESAMPLED}),
]
