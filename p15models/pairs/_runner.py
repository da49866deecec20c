"""Run independent tasks in this thread, on threads, or on a Dask cluster."""

from __future__ import annotations

import numbers
import operator
import os
import pickle
import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import cache, cached_property, reduce
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from p15models._utils._extras import require
from p15models._utils._pickling import dumps
from p15models._utils._progress import Progress, one_pass
from p15models.exceptions import DataError
from p15models.pairs._space import Task

T = TypeVar("T")

_BATCHES_A_WORKER = 8  # enough to even out their loads, and few enough for the scheduler

_this_thread = threading.local()
_blas_lock = threading.Lock()
_blas_holders: list[Any] = []


class Runner:
    """Adds up ``function(shared, task, *args)`` over tasks, in an order that the threads cannot change."""

    def __init__(self, n_jobs: int | None = 1, client: Any = None) -> None:
        self.n_jobs = thread_count(n_jobs)
        if client is not None and not isinstance(client, require("distributed", "dask", "client=").Client):
            raise DataError(f"client= takes a dask.distributed.Client, not {type(client).__name__}.")
        self.client: Any = client
        self._sent: dict[int, tuple[Any, Any]] = {}

    @property
    def is_remote(self) -> bool:
        """Whether a cluster does the work. Once its client is closed, this machine takes over."""
        return self.client is not None and self.client.status == "running"

    @property
    def workers(self) -> int:
        return max(1, sum(self.client.nthreads().values())) if self.is_remote else self.n_jobs

    def reduce(
        self,
        function: Callable[..., T],
        shared: Any,
        tasks: Sequence[Task],
        *args: Any,
        combine: Callable[[T, T], T] = operator.iadd,
    ) -> T:
        with one_pass(sum(task.pairs for task in tasks)) as bar, single_blas_thread():
            if self.is_remote:
                results = self._remote(function, shared, tasks, args, combine, bar)
            else:
                results = self._local(function, shared, tasks, args, bar)
            with closing(results):
                return reduce(combine, results)

    def _local(
        self, function: Callable[..., T], shared: Any, tasks: Sequence[Task], args: tuple, bar: Progress
    ) -> Generator[T, None, None]:
        threads = min(self.n_jobs, len(tasks))
        with closing(in_order(lambda task: function(shared, task, *args), tasks, threads)) as results:
            for task, result in zip(tasks, results):
                bar.advance(task.pairs)
                yield result

    def _remote(
        self,
        function: Callable[..., T],
        shared: Any,
        tasks: Sequence[Task],
        args: tuple,
        combine: Callable[[T, T], T],
        bar: Progress,
    ) -> Generator[T, None, None]:
        count = min(len(tasks), _BATCHES_A_WORKER * self.workers)
        batches = [tasks[start::count] for start in range(count)]
        sent = self._send(shared)
        job = dumps((function, args, combine))
        futures = [self.client.submit(_run_batch, sent, job, list(map(tuple, b)), pure=False) for b in batches]
        try:
            for batch, future in zip(batches, futures):
                yield future.result()
                bar.advance(sum(task.pairs for task in batch))
        finally:
            for future in futures:
                future.release()

    def _send(self, shared: Any) -> Any:
        # A task, unlike scattered data, is kept by the scheduler and rerun if its worker dies. A restart cancels it.
        _, future = self._sent.get(id(shared), (None, None))
        if future is None or future.status in ("cancelled", "lost", "error"):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                future = self.client.submit(_Parcel, dumps(shared), pure=False)
            self._sent[id(shared)] = (shared, future)  # the object is kept, so that no other takes its id
        return future


def thread_count(n_jobs: int | None) -> int:
    """Read ``n_jobs`` as joblib does: None is 1, and -1 is every core."""
    if n_jobs is None:
        return 1
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, numbers.Integral) or n_jobs == 0:
        raise DataError(f"n_jobs must be a number of threads, or -1 for every core, not {n_jobs!r}.")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(n_jobs) if n_jobs > 0 else max(1, cores + 1 + int(n_jobs))


def in_order(function: Callable[[Any], T], items: Iterable[Any], threads: int) -> Generator[T, None, None]:
    """Yield ``function(item)`` in order. Few items are in flight, so memory is bounded and Ctrl-C is quick."""
    # joblib's ordered generator will not do. It polls, which added 10 ms to each call where this takes 1 ms, and a
    # pass can be shorter than that. It also runs ahead: behind one slow item it held all 999 later results.
    if threads <= 1 or getattr(_this_thread, "is_worker", False):  # work within work stays on its thread
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads, initializer=setattr, initargs=(_this_thread, "is_worker", True))
    pending: deque[Future[T]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread until the last such block, in any thread, ends.

    The products here are too small to gain from more, and their rounding would depend on the count.
    """
    with _blas_lock:
        _blas_holders.append(None if _blas_holders else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            limiter = _blas_holders.pop()
            if limiter is not None:
                limiter.restore_original_limits()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


class _Parcel:
    """The shared object on a worker. It moves between workers as bytes, since Dask may fail to pickle it."""

    def __init__(self, packed: bytes) -> None:
        self.packed = packed

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (self.packed,)

    @cached_property
    def content(self) -> Any:
        return pickle.loads(self.packed)


def _run_batch(parcel: _Parcel, job: bytes, tasks: list[tuple[int, int, int]]) -> Any:
    function, args, combine = pickle.loads(job)
    with single_blas_thread():
        return reduce(combine, (function(parcel.content, Task(*task), *args) for task in tasks))
