import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
from mstate_py.compute import parallel
from tests.support import close, ebmt_long, small_long


def events_per_subject(data):
    assert ms.check(data).empty
    return data["status"].sum() / data["id"].nunique()


def test_the_error_of_a_mean():
    long = ebmt_long().query("id <= 300").sample(frac=1, random_state=0)
    counts = long.groupby("id")["status"].sum()
    boot = ms.msboot(events_per_subject, long, B=600, seed=1)
    row = boot.summary(0.9).iloc[0]
    close(row["estimate"], counts.mean())
    close([row["se"], (row["upper"] - row["lower"]) / 3.29], counts.sem(), rtol=0.1)


def test_a_table_of_predictions_keeps_its_labels():
    def predict(data, time):
        return ms.mscox("tcd", data).predict({"tcd": "TCD"}, time, to="RelDeath")

    found = ms.msboot(predict, ebmt_long(), B=150, seed=2, time=[1, 5]).to_frame()
    assert found.columns.tolist() == [
        "subject",
        "from",
        "to",
        "s",
        "time",
        "estimate",
        "se",
        "lower",
        "upper",
    ]
    close(found["se"], predict(ebmt_long(), [1, 5])["se"], rtol=0.15)


def test_the_seed_alone_decides(capsys):
    def run(data, **options):
        return ms.msboot(lambda d: d["time"].sum(), data, B=6, **options).replicates

    serial = run(small_long(), seed=3, verbose=1)
    assert capsys.readouterr().out.splitlines()[-1] == "Replicate 6 of 6"
    assert serial.equals(run(small_long()[::-1], seed=3, n_jobs=2))
    assert not serial.equals(run(small_long(), seed=4))


def test_failures_are_counted_and_named():
    def fragile(data):
        if not (data["x"] == 1.5).any():
            raise ZeroDivisionError("no p30")
        return pd.Series({"a": 1.0, "b": 1.0 if (data["x"] == 0.2).any() else np.nan})

    with pytest.warns(ms.MstateWarning, match=r"\d+ of 40 replicates failed"):
        boot = ms.msboot(fragile, small_long(), B=40, seed=5)
    assert len(boot.replicates) + boot.n_failed == 40
    assert set(boot.failures) == {
        "ZeroDivisionError: no p30",
        "MstateError: theta gave no value for b.",
    }
    assert f"{boot.n_failed} failed" in repr(boot)


@pytest.mark.filterwarnings("ignore:.*replicates failed")
def test_the_replicates_warnings_come_once():
    with pytest.warns(
        ms.MstateWarning, match="replicates gave a warning, such as: The coefficient"
    ) as caught:
        ms.msboot(
            lambda d: ms.coxph("Surv(time, status) ~ x", d, subset="trans == 1").loglik[0],
            small_long().assign(x=lambda d: d.x.abs()),
            B=30,
            seed=1,
        )
    assert sum("gave a warning" in str(w.message) for w in caught) == 1


def test_drawing_clusters_keeps_histories_apart():
    long = ebmt_long().query("id <= 60").assign(centre=lambda d: d["id"] % 6)
    assert (
        ms.msboot(
            lambda d: [events_per_subject(d), d["id"].nunique()], long, 10, "centre", seed=1
        ).se[2]
        == 0
    )


def test_replicates_that_take_turns_may_each_use_every_core(monkeypatch):
    monkeypatch.setattr(parallel, "_cores", lambda: 3)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    for n_jobs, threads in [(None, 3), (1, 1)]:
        boot = ms.msboot(lambda d: parallel.thread_budget(), ebmt_long(), B=3, n_jobs=n_jobs)
        assert boot.replicates[1].tolist() == [threads] * 3


@pytest.mark.parametrize("shuffled", [False, True])
def test_theta_may_change_its_sample_without_harm(shuffled):
    long = ebmt_long().sample(frac=1, random_state=0) if shuffled else ebmt_long()
    as_given = long.copy()

    def samples():
        seen = []

        def theta(data):
            seen.append(data.copy())
            data.loc[:, "Tstop"] = data["Tstop"] + 1
            return len(data)

        ms.msboot(theta, long, B=2, seed=1)
        return seen

    first = samples()
    for found, expected in zip([*samples(), long], [*first, as_given], strict=True):
        pd.testing.assert_frame_equal(found, expected)
        assert found.tmat == long.tmat


def test_threads_within_replicates_change_no_digit():
    wide = ms.datasets.load("ebmt3").sample(25_000, replace=True, random_state=1)
    long = ms.msprep(
        [None, "prtime", "rfstime"],
        [None, "prstat", "rfsstat"],
        wide,
        ms.trans_illdeath(),
        keep="age",
    )
    threaded, alone = (
        ms.msboot(lambda d: ms.mscox("age", d).coef, long, B=2, seed=1, n_jobs=n_jobs).replicates
        for n_jobs in (None, 1)
    )
    assert threaded.equals(alone)
