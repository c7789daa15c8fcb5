"""How often validate's 95% intervals hold the truth, for a passing state at a late landmark.

python benchmarks/coverage_validation.py [cohorts]

The predictions are the true risks of being ill at year 6, for those who are healthy at year 3.
"""

import sys

import cohorts
import numpy as np
import pandas as pd
from coverage_study import repeat
from run import heading, row

import mstate_py as ms

SUBJECTS, LANDMARK, HORIZON = 2000, 3, 6
CENSORING = {"Kaplan-Meier": None, "Cox model": "x1 + x2"}


def true_risk(columns):
    ill, dies, dies_ill = cohorts.yearly_rates(columns)
    span, gap = HORIZON - LANDMARK, ill + dies - dies_ill
    return ill * np.exp(-dies_ill * span) * -np.expm1(-gap * span) / gap


def truth():
    """Work the scores out from a large population, weighted by its chance of being healthy."""
    everyone = cohorts.covariates(np.random.default_rng(0), 2_000_000)
    share = np.exp(-LANDMARK * cohorts.yearly_rates(everyone)[:2].sum(axis=0))
    order = np.argsort(risk := true_risk(everyone))
    risk, share = risk[order], share[order] / share.sum()
    mean, brier, without = share @ risk, share @ (risk * (1 - risk)), share * (1 - risk)
    return pd.Series(
        {
            "brier": brier,
            "scaled_brier": 1 - brier / (mean * (1 - mean)),
            "auc": (share * risk) @ (np.cumsum(without) - without / 2) / (mean * (1 - mean)),
            "observed": mean,
            "expected": mean,
            "oe_ratio": 1,
            "calibration_intercept": 0,
            "calibration_slope": 1,
        }
    )


def covered(seed, true):
    wide = cohorts.illness_death(SUBJECTS, seed, days=False)
    table = pd.DataFrame(
        {"subject": wide["id"], "s": LANDMARK, "time": HORIZON, "probability": true_risk(wide)}
    )
    long, found = cohorts.prepare(wide), {}
    for name, censoring in CENSORING.items():
        result = ms.validate(table, long, HORIZON, LANDMARK, to=2, censoring=censoring)
        scores = result.to_frame().set_index("measure").loc[true.index]
        found[name] = true.between(scores["lower"].to_numpy(), scores["upper"].to_numpy())
    return pd.DataFrame(found)


def main(n):
    shares = sum(repeat(covered, n, truth())) / n
    heading("% covered", *CENSORING)
    for measure, own in shares.iterrows():
        row(f"`{measure}`", *(f"{100 * share:.1f}" for share in own))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2000)
