"""Cross-validation and the correction for optimism."""

import joblib
import pandas as pd
import pytest

import mstate_py as ms
from tests.support import close
from tests.validation.cohorts import illness_death, long_of, noise, scores

WIDE = illness_death(240).eval("centre = id % 3")
LONG = long_of(WIDE)


def fit(long):
    return ms.mscox("x", long)


def test_the_optimism_of_pure_noise_is_taken_out():
    found = []
    for seed in range(3):
        data, fit_all = noise(300, 20, seed)
        results = [
            ms.validate(fit_all(data), data, 0.7),
            ms.cross_validate(fit_all, data, 0.7, folds=5, seed=1),
            ms.cross_validate(fit_all, data, 0.7, folds="optimism", B=15, seed=1),
        ]
        found.append(pd.concat(map(scores, results), axis=1, keys=["apparent", "folds", "boot"]))
    mean = sum(found) / len(found)
    assert mean.loc["auc", "apparent"] > 0.6
    assert abs(mean.loc["auc", "folds"] - 0.5) < 0.04
    assert mean.loc["auc", "boot"] < mean.loc["auc", "apparent"] - 0.06
    assert mean.loc["scaled_brier", "apparent"] > 0 > mean.loc["scaled_brier", "folds"]
    assert mean.loc["scaled_brier", "boot"] < 0
    apparent, folds, boot = mean.loc["calibration_slope"]
    assert abs(folds) < 0.25
    assert boot < apparent - 0.4  # the bootstrap is known to correct too little on pure noise


def test_by_centre_each_is_predicted_from_the_others():
    tables = [
        fit(LONG[LONG["centre"] != k]).predict(WIDE[WIDE["centre"] == k], 3, 1) for k in range(3)
    ]
    result = ms.cross_validate(fit, LONG, 3, 1, folds="centre")
    pd.testing.assert_frame_equal(result.table, ms.validate(pd.concat(tables), LONG, 3, 1).table)
    assert "3 folds, by centre" in repr(result)


def test_optimism_is_the_mean_gap_between_a_sample_and_the_cohort():
    samples = []

    def spy(long):
        samples.append(long)
        return fit(long)

    question = {"times": 2, "to": "ill", "measures": ["brier", "auc", "calibration_slope"]}
    long = long_of(illness_death(200, censored=False))
    result = ms.cross_validate(spy, long, folds="optimism", B=3, seed=2, **question)
    gaps = [
        scores(ms.validate(fit(rows), rows, **question))
        - scores(ms.validate(fit(rows), long, **question))
        for rows in samples[1:]
    ]
    apparent = ms.validate(fit(long), long, **question)
    close(scores(result), scores(apparent) - sum(gaps) / 3)
    assert not result.calibration["observed"].equals(apparent.calibration["observed"])


@pytest.mark.parametrize("options", [{"folds": 3}, {"folds": "optimism", "B": 3}])
def test_the_result_depends_on_the_seed_alone(options):
    for model, data in ((fit, LONG), noise(120, 2)[::-1]):
        shuffled = data.sample(frac=1, random_state=0).reset_index(drop=True)
        first = ms.cross_validate(model, data, 1, seed=1, **options).table
        with joblib.parallel_config("threading"):
            second = ms.cross_validate(model, shuffled, 1, seed=1, n_jobs=2, **options).table
        pd.testing.assert_frame_equal(first, second, rtol=1e-9)
        assert not first.equals(ms.cross_validate(model, data, 1, seed=2, **options).table)


def test_several_fits_share_folds_that_keep_clusters_whole():
    seen = []

    def spy(long):
        seen.append(long.groupby("family")["id"].nunique())
        return fit(long)

    long = LONG.assign(family=(LONG["id"] - 1) // 4)
    result = ms.cross_validate({"a": fit, "b": spy}, long, 2, folds=3, cluster="family")
    assert [len(sizes) for sizes in seen] == [60, 40, 40, 40]
    assert (pd.concat(seen) == 4).all()
    assert (result.contrasts.query("reference == 'a'")["estimate"] == 0).all()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (fit(LONG), {}, "use validate"),
        (len, {}, "must return a model"),
        (fit, {"B": 10}, "needs folds='optimism'"),
        (fit, {"folds": "optimism", "weights": 2}, "counts cannot be resampled"),
        (fit, {"folds": 1000}, "more than the 240"),
        (fit, {"folds": "trans"}, "one fold"),
        (lambda d: ms.mscox("factor(centre)", d), {"folds": "centre"}, "fold 0 .* only those left"),
        (lambda d: fit(LONG), {"folds": 2}, "ignores the rows"),
        ({"a": fit, "b": lambda d: fit(LONG)}, {"folds": "optimism", "B": 2}, "'b' is the same"),
    ],
)
def test_bad_input_is_named(model, options, message):
    with pytest.raises(ms.MstateError, match=message):
        ms.cross_validate(model, LONG, 2, **options)


def test_bootstrap_samples_that_fail_are_counted():
    calls = iter(range(10))

    def fragile(long):
        return fit(long) if next(calls) != 2 else 1 / 0

    with pytest.warns(ms.MstateWarning, match="1 of 4 bootstrap samples failed.*ZeroDivision"):
        ms.cross_validate(fragile, LONG, 2, folds="optimism", B=4, seed=1)
