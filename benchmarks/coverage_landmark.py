"""How often a landmark model's 95% intervals hold the truth, when the process is not Markov.

python benchmarks/coverage_landmark.py [cohorts]

Subjects move between well and ill until they die. The hazards follow a marker, which takes a new
value after three years. Anyone who has ever been ill falls ill again faster and dies faster, which
the states do not record. The truth is worked out on the larger space that does. The windows
overlap, so most events are in several landmark data sets.
"""

import sys

import numpy as np
import pandas as pd
from coverage_study import repeat
from scipy.linalg import expm

import mstate_py as ms

SUBJECTS, LANDMARKS, WINDOW, PERIOD = 1000, [3, 3.5, 4], 2, 3
MARKER, EFFECT = 0.5, 0.4
TMAT = ms.TransitionMatrix({"well": ["ill", "dead"], "ill": ["well", "dead"], "dead": []})
# The hidden states are: never ill, ill, ill before, dead.
RATES = np.array([[0, 0.2, 0, 0.05], [0, 0, 0.8, 0.2], [0, 0.7, 0, 0.1], [0, 0, 0, 0]])
SEEN = np.array(["well", "ill", "well", "dead"])


def cohort(seed):
    rng, parts = np.random.default_rng(seed), []
    state, last = np.zeros(SUBJECTS, dtype=int), rng.uniform(2, 12, SUBJECTS)
    for start in (0, PERIOD):
        marker, end = rng.normal(size=SUBJECTS), np.minimum(last, start + PERIOD)
        now = np.full(SUBJECTS, float(start))
        while len(who := np.flatnonzero((now < end) & (state < 3))):
            rates = RATES[state[who]] * np.exp(EFFECT * marker[who, None])
            waits = rng.exponential(size=rates.shape) / (rates + 1e-100)
            stop, to = np.minimum(now[who] + waits.min(axis=1), end[who]), waits.argmin(axis=1)
            moved = stop < end[who]
            stay = {"id": who, "start": now[who], "stop": stop, "from": SEEN[state[who]]}
            stay |= {"to": np.where(moved, SEEN[to], "censored"), "marker": marker[who]}
            parts.append(pd.DataFrame(stay))
            now[who], state[who] = stop, np.where(moved, to, state[who])
    return ms.from_stays(pd.concat(parts), TMAT, censored="censored", keep="marker")


def over(span, marker):
    """Return the hidden states' transition matrix, and its integral, for a value of the marker."""
    generator = np.zeros((8, 8))
    generator[:4, :4] = (RATES - np.diag(RATES.sum(axis=1))) * np.exp(EFFECT * marker)
    generator[:4, 4:] = np.eye(4)
    both = expm(generator * span)
    return both[:4, :4], both[:4, 4:]


def truth(marker):
    """Return the chance of being ill, and the time spent ill, from ill at any landmark."""
    return np.array([each[1, 1] for each in over(WINDOW, marker)])


def truth_from_well(s):
    """Return the chance of being ill at the window's end, over all who are well at s."""
    markers, weights = np.polynomial.hermite_e.hermegauss(30)
    at_change = np.average([over(PERIOD, each)[0][0] for each in markers], axis=0, weights=weights)
    well = np.array([at_change @ over(s - PERIOD, each)[0] for each in markers]) * (SEEN == "well")
    ill = np.array([over(WINDOW, each)[0][:, 1] for each in markers])
    return weights @ (well * ill).sum(axis=1) / (weights @ well.sum(axis=1))


def covers(table, true):
    return bool(table["lower"].iloc[0] <= true <= table["upper"].iloc[0])


def study(seed):
    """From ill, each hazard within the window is proportional in the marker, as the model says."""
    long, s, found = cohort(seed), LANDMARKS[-1], {}
    patient, reference = {"marker": MARKER}, {"marker": 0}
    ask = {"s": s, "times": s + WINDOW, "from_": "ill", "to": "ill"}
    (chance, spent), (other, _) = truth(MARKER), truth(0)
    for baseline in ("stratified", "smooth"):
        model = ms.landmark_model("marker", long, LANDMARKS, WINDOW, "ill", baseline)
        found[f"`predict`, {baseline}"] = covers(model.predict(patient, **ask), chance)
        found[f"`time_in_state`, {baseline}"] = covers(model.time_in_state(patient, **ask), spent)
        difference = model.contrast(patient, reference, **ask)
        found[f"`contrast`, {baseline}"] = covers(difference, chance - other)
    found["`mscox`, which takes it for Markov"] = covers(
        ms.mscox("marker", long).predict(patient, **ask), chance
    )
    bare = ms.landmark_model("1", long, LANDMARKS, WINDOW, "well")
    from_well = bare.predict(patient, **ask | {"from_": "well"})
    found["`predict` from well, no covariates"] = covers(from_well, truth_from_well(s))
    return found


def main(n):
    shares = pd.DataFrame(repeat(study, n)).mean()
    print(f"| Ill {WINDOW} years after s = {LANDMARKS[-1]} | % of {n:,} covered |\n| --- | --- |")
    for name, share in shares.items():
        print(f"| {name} | {100 * share:.1f} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
