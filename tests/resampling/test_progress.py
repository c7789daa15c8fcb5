"""Progress bars and joblib's back ends."""

import joblib
import pytest
import tqdm.auto
from pandas.testing import assert_frame_equal

import mstate_py as ms
from mstate_py.compute import parallel
from tests.support import small_long


def boot(**options):
    return ms.msboot(lambda d: d["status"].sum(), small_long(), B=100, seed=1, **options).replicates


@pytest.mark.parametrize("watched", [True, False])
def test_a_bar_counts_replicates_and_only_where_it_is_seen(watched, monkeypatch):
    made, steps = {}, []

    class Bar(tqdm.auto.tqdm):
        def __init__(self, **options):
            made.update(options)
            super().__init__(disable=True)

        def update(self, n):
            steps.append(n)

    monkeypatch.setattr(tqdm.auto, "tqdm", Bar)
    monkeypatch.setattr(parallel, "is_watched", lambda: watched)
    boot()
    assert made.get("disable", False) != watched
    assert made["total"] == sum(steps) == 100


def test_the_multiprocessing_back_end_gives_the_same_replicates():
    with joblib.parallel_config("multiprocessing"):
        assert_frame_equal(boot(n_jobs=2), boot())
