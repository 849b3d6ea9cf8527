"""Independent work on several threads, with BLAS held to one meanwhile."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import Context, ContextVar
from functools import cache
from typing import Any, NamedTuple, TypeVar

from threadpoolctl import ThreadpoolController

from stops.core.arguments import whole_number

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class _Crew(NamedTuple):
    """How many threads the calling code may use, and the pool of all but its own."""

    size: int
    pool: ThreadPoolExecutor | None


_ALONE = _Crew(1, None)
_crew = ContextVar("crew", default=_ALONE)


def worker_count() -> int:
    """The number of threads that the calling code may use."""
    return _crew.get().size


def available_cores() -> int:
    """The cores of this process, within any limit that the user has set on BLAS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *(library["num_threads"] for library in _blas().info())])


@contextmanager
def using_workers(workers: int) -> Iterator[None]:
    """Let the code inside spread its work over this many threads."""
    count = whole_number(workers, "workers", 1)
    pool = ThreadPoolExecutor(max(count - 1, 1))  # it starts threads only when given work
    token = _crew.set(_Crew(count, pool))
    try:
        with _single_blas.held():
            yield
    finally:
        _crew.reset(token)
        pool.shutdown(wait=False, cancel_futures=True)


def spread(
    function: Callable[[Item], Outcome], items: Iterable[Item], threads: int | None = None
) -> list[Outcome]:
    """``function`` of each item, on the threads that the calling code may use."""
    crew = _crew.get()
    waiting = deque(enumerate(items))
    threads = min(threads or crew.size, len(waiting))
    if threads <= 1 or crew.pool is None:
        return [function(item) for _, item in waiting]
    outcomes: dict[int, Outcome] = {}

    def work() -> None:
        while True:
            try:
                index, item = waiting.popleft()
            except IndexError:
                return
            outcomes[index] = function(item)

    def work_or_stop_all() -> None:
        try:
            work()
        finally:
            waiting.clear()  # after an error the others stop at the end of their present item

    helpers = [crew.pool.submit(work_or_stop_all) for _ in range(threads - 1)]
    Context().run(work_or_stop_all)  # an empty context has one worker, so threads never nest
    for helper in helpers:
        helper.result()
    return [outcomes[index] for index in range(len(outcomes))]


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


class _SingleBlas:
    """Holds BLAS to one thread for as long as any thread asks for that.

    Only the thread that set a limit is sure to be able to lift it: some libraries keep one for each
    thread, and threadpoolctl 3.8 ignores the other threads where there is one for the process. So
    each thread lifts the limit as it leaves, and has it set anew for those that stay.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users: set[int] = set()
        self.first_limit: Any = None  # which remembers the numbers of threads to go back to

    @contextmanager
    def held(self) -> Iterator[None]:
        user = threading.get_ident()
        if user in self.users:
            yield
            return
        self._enter(user)
        try:
            yield
        finally:
            self._leave(user)

    def _enter(self, user: int) -> None:
        with self.lock:
            limit = _limit_blas()
            if not self.users:
                self.first_limit = limit
            self.users.add(user)

    def _leave(self, user: int) -> None:
        with self.lock:
            self.users.remove(user)
            with self.first_limit:
                pass  # leaving it restores the numbers, and lets another thread set them
            if self.users and any(library.num_threads > 1 for library in _blas().lib_controllers):
                setter = threading.Thread(target=_limit_blas)  # whose claim ends with it
                setter.start()
                setter.join()


def _limit_blas() -> Any:
    return _blas().limit(limits=1)


_single_blas = _SingleBlas()
