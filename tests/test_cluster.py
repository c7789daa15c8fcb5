"""Work on a real Dask cluster of processes, on the loopback interface."""

import os
import signal
import subprocess
import sys
import threading
import time
from functools import cache

import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mstate_py as ms
from mstate_py.compute import parallel
from tests.support import ebmt_long

pytestmark = pytest.mark.slow

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
dd = pytest.importorskip("dask.dataframe")


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        # Some seconds after a loss, Dask by default gives up on a worker that is restarting again.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, processes=True, **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@cache
def model(clock="forward"):
    return ms.mscox("age + tcd", ebmt_long(), clock=clock)


def patients(n):
    """Their landmarks differ, so that each is a computation of its own."""
    rows = ms.datasets.load("ebmt3")[["age", "tcd"]].sample(n, replace=True, random_state=1)
    return rows.reset_index(drop=True).assign(id=np.arange(n) + 100, s=np.linspace(0, 1, n))


def run_msboot():
    return ms.msboot(lambda d: ms.mscox("tcd", d).coef, ebmt_long(), B=40, seed=1).replicates


def run_markov_test():
    prothr = ms.datasets.load("prothr").query("Tstop > Tstart")
    return ms.markov_test(prothr, transition=4, grid=[200, 500, 900], B=3000, seed=1).table


def run_mssample():
    msf = model().msfit({"age": ">40", "tcd": "TCD"})
    return ms.mssample(msf, tvec=[1, 2], M=200_000, seed=1)


def run_predict():
    return model().predict(patients(5000), [2, 3], s="s")


def run_simulated_predict():
    refitted = ms.mscox("age + tcd", ebmt_long(), clock="reset")
    return refitted.predict(patients(2), 2, M=500, B=20, seed=1)


RUNS = [run_msboot, run_markov_test, run_mssample, run_predict, run_simulated_predict]


def tasks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.mark.parametrize("run", RUNS)
def test_the_cluster_gives_the_serial_result(client, run):
    with joblib.parallel_config(backend="sequential"):
        serial = run()
    before = tasks_done(client)
    with joblib.parallel_config(backend="dask"):
        assert_frame_equal(run(), serial, check_exact=True)
    assert tasks_done(client) > before
    plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
    assert not [name for names in plugins.values() for name in names if "mstate" in name]


@pytest.mark.parametrize("run", RUNS[:4])
def test_losing_a_worker_midway_changes_nothing(client, run, tmp_path):
    marker = tmp_path / "ended"

    class Ending(distributed.WorkerPlugin):
        """End the first worker that takes up its second task."""

        started = 0

        def transition(self, key, start, finish, **_):
            self.started += finish == "executing"
            if self.started == 2:
                try:
                    marker.touch(exist_ok=False)
                except FileExistsError:
                    return
                os._exit(1)

    serial = run()
    client.register_plugin(Ending(), name="ending")
    with joblib.parallel_config(backend="dask"):
        found = run()
    client.wait_for_workers(2, timeout=60)
    client.unregister_worker_plugin("ending")
    assert marker.exists()
    assert_frame_equal(found, serial, check_exact=True)


def test_the_data_reach_each_worker_once(client, tmp_path):
    log = tmp_path / "arrivals"

    def arrive():
        with log.open("a") as file:
            print(os.getpid(), file=file)
        return 0

    class Cargo:
        def __reduce__(self):
            return arrive, ()

    with joblib.parallel_config(backend="dask"):
        ms.msboot(lambda d, cargo: len(d), ebmt_long(), B=60, cargo=Cargo())
    arrivals = log.read_text().split()
    assert [arrivals.count(str(pid)) for pid in client.run(os.getpid).values()] == [1, 1]


@pytest.mark.parametrize("backend", ["dask", "loky", "threading"])
def test_a_task_uses_one_thread(client, backend):
    def threads(_):
        from threadpoolctl import threadpool_info

        blas = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
        return [parallel.thread_budget(), max(blas, default=1)]

    with joblib.parallel_config(backend=backend, n_jobs=2):
        assert (ms.msboot(threads, ebmt_long(), B=6).replicates == 1).all(axis=None)


@pytest.mark.parametrize("method", ["predict", "time_in_state"])
@pytest.mark.parametrize("named", [True, False])
def test_a_dask_frame_is_predicted_by_partition(client, method, named):
    rows = patients(90) if named else patients(90).drop(columns="id")
    frame = dd.from_pandas(rows, npartitions=6)
    # The filter leaves the first partition empty.
    lazy = getattr(model(), method)(frame[frame["s"] > 0.2], [2, 3], s="s", to=[1, 3])
    assert lazy.npartitions == 6
    expected = getattr(model(), method)(rows[rows["s"] > 0.2], [2, 3], s="s", to=[1, 3])
    assert_frame_equal(lazy.compute().reset_index(drop=True), expected.to_frame())


def test_a_dask_frame_is_simulated_too(client):
    options = {"times": 2, "M": 2000, "B": 5, "seed": 1}
    frame = dd.from_pandas(patients(4), npartitions=2)
    found, again = (model("reset").predict(frame, **options).compute() for _ in range(2))
    assert_frame_equal(found, again)
    local = model("reset").predict(patients(4), **options)
    assert (abs(found["probability"].to_numpy() - local["probability"]) < 6 * local["mc_se"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path": "s"}, "path= needs"),
        ({"s": pd.Series([0.0, 1.0])}, "column's name"),
        ({"id": "idd"}, "Did you mean 'id'"),
    ],
)
def test_what_a_dask_frame_cannot_do_is_refused_at_once(options, message):
    with pytest.raises(ms.MstateError, match=message):
        model().predict(dd.from_pandas(patients(2), npartitions=2), 2, **options)


@pytest.fixture
def interruptible():
    """A background job inherits an order to ignore Ctrl-C, and would pass it on to its children."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


def test_an_interrupt_cancels_the_clusters_tasks(client, tmp_path, interruptible):
    def slow(data):
        (tmp_path / str(time.time_ns())).touch()
        time.sleep(0.01)
        return len(data)

    def interrupt():
        while len(list(tmp_path.iterdir())) < 10:
            time.sleep(0.01)
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt), joblib.parallel_config(backend="dask"):
        ms.msboot(slow, ebmt_long(), B=100_000)
    assert len(list(tmp_path.iterdir())) < 1000
    assert client.submit(abs, -1).result() == 1


LONG_RUNS = {
    "msboot": "ms.msboot(lambda d: ms.mscox('treat', d).coef, long, B=10**6, n_jobs=2)",
    "mssample": "ms.mssample(model.msfit({'x': 0}), tvec=[3000], M=10**10)",
    "predict": "model.predict(many, 3000, form='exponential')",
}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("run", LONG_RUNS)
def test_an_interrupt_ends_a_run_that_would_take_hours(run, interruptible):
    script = f"""
import numpy as np, pandas as pd, mstate_py as ms
long = ms.datasets.load('prothr').query('Tstop > Tstart').assign(x=lambda d: d['id'] % 3)
model, many = ms.mscox('x', long), pd.DataFrame({{'x': np.linspace(0, 1, 10**6)}})
import mstate_py.compute.parallel
mstate_py.compute.parallel.is_watched = lambda: True  # for the bar, as in a terminal
{LONG_RUNS[run]}
"""
    with_bar = {name: value for name, value in os.environ.items() if not name.startswith("TQDM_")}
    with subprocess.Popen(
        [sys.executable, "-c", script], stderr=subprocess.PIPE, env=with_bar
    ) as process:
        process.stderr.read(1)  # the progress bar: the run is under way
        process.send_signal(signal.SIGINT)
        try:
            assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()
