import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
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
