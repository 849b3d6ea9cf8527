"""The memory and the threads that this process may use."""

import ctypes
import os
import platform
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from decimal import Decimal
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple, TypeVar

from threadpoolctl import ThreadpoolController

from stops.core.arguments import whole_number

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

ASSUMED_BYTES = 2**40  # where the system does not tell
LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}


# Memory: what cannot fit is refused before any of it is allocated


class MemoryLimit(NamedTuple):
    """A number of bytes, and what sets it. Processes under the same limit have equal records."""

    size: int
    holder: str
    machine: str


def memory_limits() -> tuple[MemoryLimit, ...]:
    """All limits on this process, the tightest first."""
    return tuple(sorted([*_shared_limits(), *_own_limits()]))


@cache
def _shared_limits() -> tuple[MemoryLimit, ...]:
    machine = MemoryLimit(_physical_memory(), "this machine", platform.node())
    return machine, *group_limits(Path("/"))


def _own_limits() -> Iterator[MemoryLimit]:
    """Those of ``ulimit -v`` and ``ulimit -d``, which a program may set at any time."""
    if sys.platform == "win32":
        return
    import resource

    for kind in resource.RLIMIT_AS, resource.RLIMIT_DATA:
        size, _ = resource.getrlimit(kind)
        if size != resource.RLIM_INFINITY:
            yield MemoryLimit(size, "this process, by its ulimit,", f"process {os.getpid()}")


#: While ranks solve together, the limits of each of them. Worker threads must see it too.
_of_all_ranks: list[Sequence[Sequence[MemoryLimit]]] = []


@contextmanager
def memory_shared_with(limits_of_ranks: Sequence[Sequence[MemoryLimit]]) -> Iterator[None]:
    """Work that all these ranks do at once, so that those under one limit have a part each."""
    _of_all_ranks.append(limits_of_ranks)
    try:
        yield
    finally:
        _of_all_ranks.remove(limits_of_ranks)


def require_memory(size: int, what: str) -> None:
    """Refuse a request for more bytes than this process may have."""
    ranks = _of_all_ranks[-1] if _of_all_ranks else ()
    for limit in memory_limits():
        sharing = max(sum(limit in theirs for theirs in ranks), 1)
        if size > limit.size // sharing:
            among = f" for {sharing} ranks" if sharing > 1 else ""
            raise MemoryError(
                f"{what} would take {Decimal(int(size)) / 10**9:.3g} GB, "
                f"and {limit.holder} has {limit.size / 1e9:.3g} GB{among}"
            )


def require_vector(size: int) -> None:
    """Refuse a vector of more real unknowns than fit."""
    require_memory(8 * size, f"a vector of {size:,} unknowns")


def _physical_memory() -> int:
    if sys.platform == "win32":
        kibibytes = ctypes.c_ulonglong()
        if ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kibibytes)):
            return 1024 * kibibytes.value
    with suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return ASSUMED_BYTES


def group_limits(root: Path) -> Iterator[MemoryLimit]:
    """The limits of this process's group and of all above it, as Slurm and containers set them."""
    with suppress(OSError, ValueError):
        own = _own_groups((root / "proc/self/cgroup").read_text())
        for kind, top, folder in _mounts((root / "proc/self/mountinfo").read_text()):
            if kind not in own or not own[kind].is_relative_to(top):
                continue
            inner = own[kind].relative_to(top)
            for group in (inner, *inner.parents):
                file = root / folder.lstrip("/") / group / LIMIT_FILES[kind]
                with suppress(OSError, ValueError):  # there is no file, or it says "max"
                    holder = f"the control group {PurePosixPath(top, group)}"
                    yield MemoryLimit(int(file.read_text()), holder, platform.node())


def _own_groups(listing: str) -> dict[str, PurePosixPath]:
    """This process's group in each kind of hierarchy.

    Version 2 has one hierarchy, which lists no controllers. Version 1 has one for the memory.
    """
    groups = {}
    for line in listing.splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:
            groups["cgroup2"] = PurePosixPath(path)
        elif "memory" in controllers.split(","):
            groups["cgroup"] = PurePosixPath(path)
    return groups


class _Mount(NamedTuple):
    """Where a hierarchy of control groups shows its group ``top``."""

    kind: str
    top: str
    folder: str


def _mounts(listing: str) -> Iterator[_Mount]:
    for line in listing.splitlines():
        place, _, filesystem = line.partition(" - ")
        kind, *_, options = filesystem.split()
        if kind == "cgroup2" or (kind == "cgroup" and "memory" in options.split(",")):
            top, folder = place.split()[3:5]
            yield _Mount(kind, top, folder)


# Worker threads


class _Workers(NamedTuple):
    """How many threads the calling code may use, and the pool of all but its own."""

    size: int
    pool: ThreadPoolExecutor | None


_SERIAL = _Workers(1, None)
_workers = ContextVar("workers", default=_SERIAL)


def worker_count() -> int:
    """The number of threads that the calling code may use."""
    return _workers.get().size


def allowed_cores() -> set[int]:
    """The cores on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def available_cores() -> int:
    """How many cores this process has, within any limit that the user has set on BLAS."""
    return min([len(allowed_cores()), *blas_threads()])


@contextmanager
def using_workers(workers: int) -> Iterator[None]:
    """Let the code inside spread its work over this many threads."""
    count = whole_number(workers, "workers", 1)
    pool = ThreadPoolExecutor(max(count - 1, 1))  # it starts threads only when given work
    token = _workers.set(_Workers(count, pool))
    try:
        with _single_blas.hold():
            yield
    finally:
        _workers.reset(token)
        pool.shutdown(wait=False, cancel_futures=True)


def parallel_map(
    function: Callable[[Item], Outcome], items: Iterable[Item], threads: int | None = None
) -> list[Outcome]:
    """``function`` of each item, on ``threads`` threads or all that the calling code may use."""
    workers = _workers.get()
    waiting = deque(enumerate(items))
    threads = min(threads or workers.size, len(waiting))
    if threads <= 1 or workers.pool is None:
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
        _workers.set(_SERIAL)  # so that threads never nest
        try:
            work()
        finally:
            waiting.clear()  # after an error the others stop at the end of their present item

    futures = [
        workers.pool.submit(copy_context().run, work_or_stop_all) for _ in range(threads - 1)
    ]
    copy_context().run(work_or_stop_all)
    for future in futures:
        future.result()
    return [outcomes[index] for index in range(len(outcomes))]


# The threads of the BLAS libraries, which stand back while ours work


def blas_threads() -> list[int]:
    """How many threads each BLAS library may use at present."""
    return [library["num_threads"] for library in _blas().info()]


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
    def hold(self) -> Iterator[None]:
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
