"""How often the 95% intervals of mscox(random=) hold the truth, for known and new centres.

python benchmarks/coverage_mixed.py [cohorts]

Each cohort has new centres, whose hazards are constant. The outcome is being ill at year 3.
"""

import sys

import numpy as np
import pandas as pd
from coverage_study import repeat
from run import heading, row

import mstate_py as ms

SUBJECTS, CENTRES, HORIZON, SD = 900, 30, 3, 0.5
RATES = np.array([0.3, 0.1, 0.3])
TMAT = ms.trans_illdeath(["well", "ill", "dead"])


def rates_of(effects):
    """Return transitions × centres of hazards. Both kinds of death share the second effect."""
    return RATES[:, None] * np.exp(effects[[0, 1, 1]])


def well_and_ill(effects, span):
    ill, dies, dies_ill = rates_of(effects)
    well = np.exp(-(ill + dies) * span)
    return well, ill * (np.exp(-dies_ill * span) - well) / (ill + dies - dies_ill)


def cohort(rng, effects):
    centre, x = np.arange(SUBJECTS) % CENTRES, rng.normal(size=SUBJECTS)
    hazards = rates_of(effects)[:, centre] * np.exp(0.4 * x)
    ill, dies, later = rng.exponential(size=hazards.shape) / hazards
    end, death = rng.uniform(2, 8, SUBJECTS), np.where(ill < dies, ill + later, dies)
    wide = pd.DataFrame({"x": x, "centre": centre})
    wide["t1"], wide["s1"] = np.minimum.reduce([ill, dies, end]), ill < np.minimum(dies, end)
    wide["t2"], wide["s2"] = np.minimum(death, end), death < end
    return ms.msprep([None, "t1", "t2"], [None, "s1", "s2"], wide, TMAT, keep=["x", "centre"])


def covered(seed):
    rng = np.random.default_rng(seed)
    effects, others = rng.normal(0, SD, (2, CENTRES)), rng.normal(0, SD, (2, 200_000))
    model = ms.mscox("x", cohort(rng, effects), random={"centre": [[1], [2, 3]]})
    known, own = pd.DataFrame({"x": 0, "centre": range(CENTRES)}), well_and_ill(effects, HORIZON)[1]
    later = np.average(well_and_ill(others, HORIZON - 1)[1], weights=well_and_ill(others, 1)[0])
    asked = {"times": HORIZON, "to": "ill", "form": "exponential"}
    cases = {
        "known centre": (model.predict(known, **asked), own),
        "mean of the known centres": (model.standardize(known, **asked).table, own.mean()),
        "new centre": (model.predict({"x": 0}, **asked), well_and_ill(others, HORIZON)[1].mean()),
        "new centre, from year 1": (model.predict({"x": 0}, s=1, **asked), later),
    }
    return {
        name: ((table["lower"] <= true) & (true <= table["upper"])).mean()
        for name, (table, true) in cases.items()
    }


def main(n):
    heading("interval for", "% covered")
    for name, share in pd.DataFrame(repeat(covered, n)).mean().items():
        row(name, f"{100 * share:.1f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 400)
