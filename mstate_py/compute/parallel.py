"""Running work side by side: threads for compiled loops, joblib for independent tasks."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache, partial
from typing import TYPE_CHECKING, TypeVar
from uuid import uuid4

import numpy as np

from ..core.display import is_watched
from ..core.errors import MstateError, show

if TYPE_CHECKING:
    from distributed import Client
    from threadpoolctl import ThreadpoolController

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Out = TypeVar("Out")

_WORTH_THREADS = 40_000
_in_worker: ContextVar[bool] = ContextVar("in_worker", default=False)


@cache
def _cores() -> int:
    import joblib

    return int(joblib.cpu_count())


def thread_budget() -> int:
    """Return how many threads may run: one inside a task, else OMP_NUM_THREADS or every core."""
    if _in_worker.get():
        return 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(int(limit), _cores())) if limit.isdigit() else _cores()


@cache
def _libraries() -> "ThreadpoolController":
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _one_blas_thread() -> AbstractContextManager[object]:
    """Limit linear algebra, whose last digits can depend on its threads."""
    return nullcontext() if _in_worker.get() else _libraries().limit(limits=1, user_api="blas")


@contextmanager
def as_worker() -> Iterator[None]:
    """Keep the work inside on one thread, because its siblings use the other cores."""
    limits = _one_blas_thread()
    token = _in_worker.set(True)
    try:
        with limits:
            yield
    finally:
        _in_worker.reset(token)


def in_threads(function: Callable[[Item], Out], items: Sequence[Item], size: int) -> list[Out]:
    """Apply a function that releases the interpreter lock; ``size`` is the rows it covers."""
    threads = min(len(items), thread_budget()) if size >= _WORTH_THREADS else 1
    if threads < 2:
        return [function(item) for item in items]

    def alone(item: Item) -> Out:
        _in_worker.set(True)
        return function(item)

    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(alone, items))
    finally:
        pool.shutdown(cancel_futures=True)


def _run_task(function: Callable[[Shared, Item], Out], shared: Shared, task: Item) -> Out:
    with as_worker():
        return function(shared, task)


def run_tasks(
    function: Callable[[Shared, Item], Out],
    shared: Shared,
    tasks: Sequence[Item],
    n_jobs: int | None = None,
    progress: str | None = None,
    threads: bool = False,
    *,
    sizes: Sequence[int] | None = None,
    unit: str = "",
) -> Iterator[Out]:
    """Yield ``function(shared, task)`` for each task in order, computed by joblib's back end.

    ``threads`` says that the function spends its time in kernels, so that by default it runs in
    threads on every core. Other tasks by default take turns, and each may use every core.
    ``progress`` labels a bar that appears in a terminal or notebook once the run takes a second.
    It counts each task for its ``sizes`` in some ``unit``, by default a range for its length.
    """
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise MstateError(
            f"n_jobs must be a whole number, or -1 for all cores; not {show(n_jobs)}."
        )
    if len(tasks) == 1:
        yield _run_task(function, shared, tasks[0])
        return
    import joblib
    from tqdm.auto import tqdm

    backend, configured = joblib.parallel.get_active_backend()
    if _in_worker.get():
        n_jobs = 1
    elif n_jobs is None and configured is None and threads:
        n_jobs = thread_budget()
    sizes = sizes or [len(task) if isinstance(task, range) else 1 for task in tasks]
    # Leaving ``disable`` unsaid lets TQDM_DISABLE decide.
    shown = {"unit": f" {unit}"} if progress and is_watched() else {"disable": True}
    bar = tqdm(total=sum(sizes), desc=progress, delay=1, mininterval=0.5, leave=False, **shown)
    if n_jobs is None and configured is None and backend.default_n_jobs == 1:
        with bar, _one_blas_thread():
            for task, size in zip(tasks, sizes, strict=True):
                yield function(shared, task)
                bar.update(size)
        return
    with bar, as_worker(), ExitStack() as stack:
        work: Callable[[Item], Out] = partial(_run_task, function, shared)
        if not backend.supports_return_generator:
            # The multiprocessing back end also cannot pickle a lambda.
            work = joblib.wrap_non_picklable_objects(work)
        calls = map(joblib.delayed(work), tasks)
        # With a single worker, joblib runs the tasks here.
        if hasattr(backend, "client") and backend.effective_n_jobs(n_jobs) > 1:
            by_number = stack.enter_context(_on_dask_workers(backend.client, work, tasks))
            calls = map(joblib.delayed(by_number), range(len(tasks)))
        parallel = joblib.Parallel(
            n_jobs,
            prefer="threads" if threads else None,
            return_as="generator" if backend.supports_return_generator else "list",
        )
        for result, size in zip(parallel(calls), sizes, strict=True):
            bar.update(size)
            yield result


@contextmanager
def _on_dask_workers(
    client: "Client", work: Callable[[Item], Out], tasks: Sequence[Item]
) -> Iterator[Callable[[int], Out]]:
    """Send work and its tasks to each worker once, and yield a function of a task's number.

    The scheduler keeps a plugin and hands it to workers that start later, so that unlike
    scattered data it outlives the loss of any worker.
    """
    from distributed import WorkerPlugin, get_worker

    class Holder(WorkerPlugin):
        def __init__(self, work: Callable[[Item], Out], tasks: Sequence[Item]) -> None:
            self.work, self.tasks = work, tasks

    def on_worker(number: int) -> Out:
        held = vars(get_worker().plugins[name])
        return held["work"](held["tasks"][number])

    name = f"mstate-py-{uuid4().hex}"
    client.register_plugin(Holder(work, tasks), name=name)
    try:
        yield on_worker
    finally:
        client.unregister_worker_plugin(name)


def batches(total: int, size: int) -> list[range]:
    """Cut ``range(total)`` into tasks of at most ``size``."""
    size = max(int(size), 1)
    return [range(first, min(first + size, total)) for first in range(0, total, size)]
