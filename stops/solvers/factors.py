"""The libraries that factor a matrix, behind one signature: ``solve(B, transpose)``."""

import ctypes
import os
import threading
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from queue import SimpleQueue
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from stops.operators.arrays import Array, Sparse, with_short_indices

Solve: TypeAlias = Callable[[Array, bool], Array]


def factorisations(A: Array | Sparse) -> Iterator[Solve]:
    """Factorisations of ``A``, from the fastest to the safest, without those that break down."""
    if not sp.issparse(A):
        lu, pivots, zero_pivot = la.get_lapack_funcs("getrf", (A,))(A)
        if not zero_pivot:  # LAPACK's wrapper shifts the pivots in place, so threads need a copy
            yield lambda B, transpose: la.lu_solve((lu, pivots.copy()), B, int(transpose), 0, False)
        return
    symmetric = _looks_definite(A := with_short_indices(sp.csr_array(A)))
    if symmetric and _pardiso():
        with suppress(RuntimeError):
            yield _Pardiso(A)
    if symmetric:
        with suppress(RuntimeError):
            unpivoted = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
            yield _SuperLU(A.T, True, permc_spec="MMD_AT_PLUS_A", **unpivoted)
    with suppress(RuntimeError):
        yield _SuperLU(A.tocsc(), False)


def _looks_definite(A: Sparse) -> bool:
    """Whether the diagonal has one sign, and every row matches its column on a random vector."""
    diagonal = A.diagonal()
    if not ((diagonal.real > 0).all() or (diagonal.real < 0).all()):
        return False
    x = np.random.default_rng(0).standard_normal(len(diagonal))
    x = x.astype(A.dtype)
    return bool((abs(A @ x - A.T @ x) <= 1e-13 * abs(diagonal)).all())


class _SuperLU:
    """SuperLU leaks a factor that is freed in another thread than it was made in.

    So a keeper thread makes each factor and later frees it. The caller only waits, which also
    lets Ctrl-C through.
    """

    def __init__(self, A: Sparse, symmetric: bool, **options: Any) -> None:
        self.symmetric, self.box, made = symmetric, list[Any](), Future[None]()
        try:
            keeper = _idle_keepers.pop()
        except IndexError:
            keeper = SimpleQueue()
            threading.Thread(target=_serve, args=[keeper], daemon=True).start()

        def make(box: list[Any] = self.box) -> None:
            try:
                box.append(spla.splu(A, **options))
                made.set_result(None)
            except Exception as error:
                made.set_exception(error)

        # A finaliser may run inside any lock, and ``SimpleQueue.put`` is safe there.
        weakref.finalize(self, keeper.put, self.box.clear).atexit = False
        keeper.put(make)
        made.exception()
        _idle_keepers.append(keeper)
        made.result()

    def __call__(self, B: Array, transpose: bool) -> Array:
        if self.symmetric:  # either way is right, and the transposed one is faster on one column
            transpose = B.shape[1] == 1
        return np.asarray(self.box[0].solve(B, "T" if transpose else "N"))


def _serve(tasks: SimpleQueue[Callable[[], None]]) -> None:
    # SciPy tracks factors in the thread's state, and raises a stray TypeError if that state ends
    # before they do, as it would at exit and in a forked child. So the state is kept for good.
    state = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThreadState_GetDict", ctypes.pythonapi))()
    ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("Py_IncRef", ctypes.pythonapi))(state)
    while True:
        tasks.get()()


_idle_keepers: list[SimpleQueue[Callable[[], None]]] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle_keepers.clear)


class _Pardiso:
    """PARDISO's factor of a symmetric matrix, which serves one solve at a time."""

    def __init__(self, A: Sparse) -> None:
        library = _pardiso()
        kind = library.MTYPE_COMPLEX_SYM if np.iscomplexobj(A) else library.MTYPE_REAL_SYM_INDEF
        self.factor = library.PardisoSolver(sp.triu(A, format="csr"), kind)
        self.lock = threading.Lock()

    def __call__(self, B: Array, transpose: bool) -> Array:
        with self.lock:
            return np.asarray(self.factor.solve(B))


@cache
def _pardiso() -> Any:
    return import_module("pymklpardiso") if find_spec("pymklpardiso") else None
