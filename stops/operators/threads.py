"""Independent work on several threads, with BLAS held to one meanwhile."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import Context, ContextVar
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from stops.operators.arrays import Array
from stops.operators.base import Composite, Operator
from stops.operators.limits import whole_number

S = TypeVar("S")
T = TypeVar("T")

#: How many threads the calling code may use, and the pool of all but its own.
_workers = ContextVar[tuple[int, Any]]("workers", default=(1, None))


def worker_count() -> int:
    """The number of threads that the calling code may use."""
    return _workers.get()[0]


def available_cores() -> int:
    """The cores of this process, within any limit that the user has set on BLAS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *(library["num_threads"] for library in _blas().info())])


@contextmanager
def using_workers(workers: int) -> Iterator[None]:
    """Let the code inside spread its work over this many threads."""
    count = whole_number(workers, "workers", 1)
    pool = ThreadPoolExecutor(max(count - 1, 1))  # it starts threads only when given work
    token = _workers.set((count, pool))
    try:
        with _single_blas:
            yield
    finally:
        _workers.reset(token)
        pool.shutdown(wait=False, cancel_futures=True)


def spread(function: Callable[[S], T], items: Iterable[S], threads: int | None = None) -> list[T]:
    """``function`` of each item, on the threads that the calling code may use."""
    waiting, results = deque[Any](enumerate(items)), dict[int, T]()
    most, pool = _workers.get()
    if (threads := min(threads or most, len(waiting))) <= 1:
        return [function(item) for _, item in waiting]

    def work() -> None:
        try:
            while (task := waiting.popleft()) is not None:
                results[task[0]] = function(task[1])
        except BaseException:
            waiting.extendleft([None] * threads)  # the others stop after their present item
            raise

    waiting.extend([None] * threads)
    helpers = [pool.submit(work) for _ in range(threads - 1)]
    Context().run(work)  # an empty context has one worker, so threads never nest
    for helper in helpers:
        helper.result()
    return [results[i] for i in range(len(results))]


class Threaded(Composite):
    """An operator whose products use a number of threads."""

    def __init__(self, op: Operator, workers: int) -> None:
        self.op, self.workers = op, workers
        super().__init__(op.shape, [op])

    def _apply(self, X: Array) -> Array:
        with using_workers(self.workers):
            return self.op @ X

    def _adjoint(self) -> Operator:
        return Threaded(self.op.H, self.workers)

    def _label(self) -> str:
        return f"With workers={self.workers}"


def threaded(build: Callable[[], Operator], workers: int | None) -> Operator:
    """The operator that ``build`` gives, set up and applied on this many threads."""
    if workers is None:
        return build()
    with using_workers(workers):
        return Threaded(build(), workers)


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


class _SingleBlas:
    """The limit on BLAS holds for the process, so the last thread to leave lifts it."""

    def __init__(self) -> None:
        self.lock, self.users, self.limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.limit.enter_context(_blas().limit(limits=1))
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.limit.close()


_single_blas = _SingleBlas()
