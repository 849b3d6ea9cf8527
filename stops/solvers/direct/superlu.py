"""SuperLU."""

import ctypes
import os
import threading
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from queue import SimpleQueue
from typing import Any

import scipy.sparse.linalg as spla

from stops.core.arrays import Array, Sparse

LARGEST_INT = 2**31 - 1  # SciPy's SuperLU counts entries, and the bytes of work arrays, in 32 bits
FILL_GUESS = 30  # SuperLU starts with room for this many times the entries of the matrix
MOST_ENTRIES = LARGEST_INT // FILL_GUESS
USUAL_PANEL = 20  # the columns that SuperLU works on at once, unless it is told otherwise
INDEX_BYTES = 4
INDICES_PER_ROW = 7  # of work space, besides two for each column of the panel; newer SciPy has 5


def panel_size(A: Sparse) -> int:
    """The widest panel whose work arrays SuperLU can count; ``MemoryError`` if ``A`` is too big."""
    if A.nnz > MOST_ENTRIES:
        raise too_large(A, f"SuperLU takes at most {MOST_ENTRIES:,} entries")
    for panel in range(USUAL_PANEL, 0, -1):
        if A.shape[0] <= _most_rows(panel, A.dtype.itemsize):
            return panel
    raise too_large(A, f"SuperLU takes at most {_most_rows(1, A.dtype.itemsize):,} rows")


def _most_rows(panel: int, number_bytes: int) -> int:
    bytes_of_indices = (2 * panel + INDICES_PER_ROW) * INDEX_BYTES
    bytes_of_numbers = (panel + 1) * number_bytes
    return LARGEST_INT // max(bytes_of_indices, bytes_of_numbers)


def too_large(A: Array | Sparse, cause: str) -> MemoryError:
    """The error that names the size, the cause and the way out."""
    return MemoryError(
        f"cannot factorise a matrix of {A.shape[0]:,} rows and {A.size:,} entries: {cause}. "
        "Iterate instead, with inverse(A, preconditioner=..., solver=...), "
        "or in a space-time solve with shifted=stops.shifted.Iterative()"
    )


MANY_BLOCKS = 4  # if more blocks than this differ, their factors get little room
FIRST_ROOM = 3  # times the matrix's entries, for each of L and U
NO_DROPPING = {"drop_tol": 0, "drop_rule": 0}
PARTIAL_PIVOTING = {"diag_pivot_thresh": 1}  # the default of the complete LU

_are_many_kept = ContextVar("are_many_kept", default=False)


@contextmanager
def keeping_many_factors() -> Iterator[None]:
    """The factors that this thread makes inside reserve little more than they need."""
    token = _are_many_kept.set(True)
    try:
        yield
    finally:
        _are_many_kept.reset(token)


def superlu_for(A: Sparse) -> Callable[..., Any]:
    """``splu``, or ``spilu`` with little room, which is not trusted with a zero on the diagonal."""
    if _are_many_kept.get() and A.diagonal().all():
        return partial(spla.spilu, fill_factor=FIRST_ROOM, **NO_DROPPING, **PARTIAL_PIVOTING)
    splu: Callable[..., Any] = spla.splu
    return splu


#: The task queue of each keeper that is not making a factor.
_idle: list[SimpleQueue[Callable[[], None]]] = []
#: Boxes of the main thread whose owners have ended in other threads.
_left_to_main: list[list[Any]] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def boxed(owner: object, make: Callable[[], Any], brief: bool) -> list[Any]:
    """A list that holds the result of ``make`` for as long as the owner lives.

    ``brief`` says that ``make`` is quick enough for the main thread to run it itself.
    """
    box: list[Any] = []
    if brief and _in_main():
        _free_in_main([])  # what other threads have left behind
        box.append(make())
        weakref.finalize(owner, _free_in_main, box).atexit = False
        return box

    def task() -> None:
        try:
            box.append(make())
            made.set_result(None)
        except Exception as error:
            made.set_exception(error)

    keeper = _idle_keeper()
    made = Future[None]()
    # A finaliser may run inside any lock, and ``SimpleQueue.put`` is safe there.
    weakref.finalize(owner, keeper.put, box.clear).atexit = False
    keeper.put(task)
    made.exception()  # waits for the keeper, whatever the outcome
    _idle.append(keeper)
    made.result()
    return box


def _in_main() -> bool:
    return threading.get_ident() == threading.main_thread().ident


def _free_in_main(box: list[Any]) -> None:
    """Empty this box and all that wait, or let it wait if this is not the main thread."""
    _left_to_main.append(box)
    while _in_main() and _left_to_main:
        _left_to_main.pop().clear()


def _idle_keeper() -> SimpleQueue[Callable[[], None]]:
    try:
        return _idle.pop()
    except IndexError:
        tasks = SimpleQueue[Callable[[], None]]()
        threading.Thread(target=_serve, args=[tasks], daemon=True).start()
        return tasks


def _serve(tasks: SimpleQueue[Callable[[], None]]) -> None:
    # SciPy tracks factors in the thread's state, and raises a stray TypeError if that state ends
    # before they do, as it would at exit and in a forked child. So the state is kept for good.
    state = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThreadState_GetDict", ctypes.pythonapi))()
    ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("Py_IncRef", ctypes.pythonapi))(state)
    while True:
        tasks.get()()
