"""SciPy's SuperLU, and what must be known to use it safely.

- It counts in 32 bits, which limits the size of a matrix.
- It reserves address space for 30 times the matrix's entries, for as long as the factors live.
- It leaks factors that are freed in another thread than they were made in.
"""

import ctypes
import os
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse.linalg as spla

from stops.core.arrays import Array, Sparse
from stops.solvers.direct.factors import is_out_of_memory, too_large
from stops.solvers.direct.ordering import dissection_order, dissection_pays

#: For matrices with a definite symmetric part, on which SuperLU's defaults are ten times slower.
UNPIVOTED: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0,
    "options": {"SymmetricMode": True},
    "relax": 1,  # in this mode, wider supernodes fill an unstructured mesh's factors with zeros
}
#: With these options the incomplete LU is the complete one. It reserves 3 times the matrix's
#: entries for each of L and U, grows from there, and takes about a quarter longer.
COMPACT: dict[str, Any] = {"fill_factor": 3, "drop_tol": 0, "drop_rule": 0, "diag_pivot_thresh": 1}
BRIEF = 10**6  # entries, below which a factorisation takes about a second at most

LARGEST_INT = 2**31 - 1  # for entries, and for the bytes of work arrays
FILL_GUESS = 30  # SuperLU starts with room for this many times the entries of the matrix
MOST_ENTRIES = LARGEST_INT // FILL_GUESS
USUAL_PANEL = 20  # the columns that SuperLU works on at once, unless it is told otherwise
INDEX_BYTES = 4
INDICES_PER_ROW = 7  # of work space, besides two for each column of the panel; newer SciPy has 5


class SuperLU:
    """The factors of a CSR matrix, with partial pivoting or else with the diagonal as the pivots.

    ``compact`` factors reserve little more memory than they need. That is for keeping hundreds of
    small ones, which would otherwise take gigabytes of address space.
    """

    def __init__(self, A: Sparse, pivot: bool, symmetric: bool, compact: bool = False) -> None:
        self.symmetric = symmetric
        self.pivot = pivot
        self.order: Array | None = None  # of the unknowns, unless SuperLU chooses it
        options = {} if pivot else dict(UNPIVOTED)
        if not pivot and dissection_pays(A):
            self.order = dissection_order(A)
            self.inverse_order = np.argsort(self.order)
            A = A[self.order][:, self.order]
            options["permc_spec"] = "NATURAL"
        panel = panel_size(A)
        if panel < USUAL_PANEL:
            options["panel_size"] = panel
        factorise = partial(_factorise, A if pivot else A.T, options, compact)
        self.box = make_in_owner_thread(self, factorise, is_brief=A.nnz < BRIEF)

    def __call__(self, B: Array, transpose: bool) -> Array:
        if self.symmetric:  # either way is right, and the transposed one is faster on one column
            transpose = B.shape[1] == 1
        elif not self.pivot:  # the factors are those of the transpose
            transpose = not transpose
        mode = "T" if transpose else "N"
        if self.order is None:
            return np.asarray(self.box[0].solve(B, mode))
        return np.asarray(self.box[0].solve(B[self.order], mode)[self.inverse_order])


def _factorise(A: Sparse, options: dict[str, Any], compact: bool) -> Any:
    """SciPy's object for the factors. Its errors are told apart by their text alone."""
    try:
        if compact and A.diagonal().all():  # the incomplete LU is not trusted with a zero there
            return spla.spilu(A.tocsc(), **(COMPACT | options))
        return spla.splu(A.tocsc(), **options)
    except (MemoryError, RuntimeError, SystemError) as error:
        # SuperLU returns the bytes that it had when it ran out. Beyond 32 bits they can turn
        # negative, which SciPy takes for the number of an invalid argument.
        if is_out_of_memory(error) or "invalid arguments" in str(error):
            raise too_large(A, "SuperLU ran out of memory for the fill-in") from error
        # It says "failed to factorize" where a supernode is short of rows to pivot on.
        if "singular" in str(error) or "failed to factorize" in str(error):
            raise np.linalg.LinAlgError(str(error)) from error
        raise


# The limits of 32 bits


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


# Owner threads
#
# The main thread frees the factors that it made, and long-lived owner threads make and free all
# others. The main thread hands long factorisations to one too, since waiting lets Ctrl-C through.

_Tasks: TypeAlias = SimpleQueue[Callable[[], None]]

#: The task queue of each owner thread that is not factorising.
_idle_owners: list[_Tasks] = []
#: Factors of the main thread whose last user has ended in another thread.
_left_to_main: list[list[Any]] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle_owners.clear)


def make_in_owner_thread(user: object, make: Callable[[], Any], is_brief: bool) -> list[Any]:
    """A list that holds the result of ``make``, until its own thread frees it after ``user`` ends.

    ``is_brief`` says that ``make`` is quick enough for the main thread to run it itself.
    """
    box: list[Any] = []
    if is_brief and _in_main():
        _free_in_main([])  # what other threads have left behind
        box.append(make())
        weakref.finalize(user, _free_in_main, box).atexit = False
        return box

    def task() -> None:
        try:
            box.append(make())
            done.set_result(None)
        except Exception as error:
            done.set_exception(error)

    owner = _idle_owner()
    done = Future[None]()
    # A finaliser may run inside any lock, and ``SimpleQueue.put`` is safe there.
    weakref.finalize(user, owner.put, box.clear).atexit = False
    owner.put(task)
    done.exception()  # waits for the owner, whatever the outcome
    _idle_owners.append(owner)
    done.result()
    return box


def _in_main() -> bool:
    return threading.get_ident() == threading.main_thread().ident


def _free_in_main(box: list[Any]) -> None:
    """Empty this box and all that wait, or let it wait if this is not the main thread."""
    _left_to_main.append(box)
    while _in_main() and _left_to_main:
        _left_to_main.pop().clear()


def _idle_owner() -> _Tasks:
    try:
        return _idle_owners.pop()
    except IndexError:
        tasks: _Tasks = SimpleQueue()
        threading.Thread(target=_serve, args=[tasks], daemon=True).start()
        return tasks


def _serve(tasks: _Tasks) -> None:
    # SciPy tracks factors in the thread's state, and raises a stray TypeError if that state ends
    # before they do, as it would at exit and in a forked child. So the state is kept for good.
    state = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThreadState_GetDict", ctypes.pythonapi))()
    ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("Py_IncRef", ctypes.pythonapi))(state)
    while True:
        tasks.get()()
