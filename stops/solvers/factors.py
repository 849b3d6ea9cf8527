"""The libraries that factor a matrix, behind one signature: ``solve(B, transpose)``."""

import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from stops.core.arrays import Array, Sparse, with_short_indices
from stops.solvers.keepers import boxed

Solve: TypeAlias = Callable[[Array, bool], Array]

BRIEF = 10**6  # entries, below which a factorisation takes about a second at most
ASYMMETRY = 1e-13  # relative to the diagonal, which rounding explains
#: For symmetric definite matrices, on which SuperLU's defaults are ten times slower.
UNPIVOTED = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0,
    "options": {"SymmetricMode": True},
}


def factorisations(A: Array | Sparse) -> Iterator[Solve]:
    """Factorisations of ``A``, from the fastest to the safest, without those that break down."""
    if not sp.issparse(A):
        lu, pivots, zero_pivot = la.get_lapack_funcs("getrf", (A,))(A)
        if not zero_pivot:
            yield _Lapack(lu, pivots)
        return
    A = with_short_indices(sp.csr_array(A))
    symmetric = _looks_definite(A)
    if symmetric and _pardiso():
        with suppress(RuntimeError):
            yield _Pardiso(A)
    if symmetric:
        with suppress(RuntimeError):
            yield _SuperLU(A.T, symmetric=True)
    with suppress(RuntimeError):
        yield _SuperLU(A.tocsc(), symmetric=False)


def _looks_definite(A: Sparse) -> bool:
    """Whether the diagonal has one sign, and every row matches its column on a random vector."""
    diagonal = A.diagonal()
    if not ((diagonal.real > 0).all() or (diagonal.real < 0).all()):
        return False
    x = np.random.default_rng(0).standard_normal(len(diagonal))
    x = x.astype(A.dtype)
    return bool((abs(A @ x - A.T @ x) <= ASYMMETRY * abs(diagonal)).all())


@dataclass(frozen=True)
class _Lapack:
    """LAPACK's factor of a dense matrix."""

    lu: Array
    pivots: Array

    def __call__(self, B: Array, transpose: bool) -> Array:
        pivots = self.pivots.copy()  # the wrapper shifts them in place, which threads would see
        return np.asarray(la.lu_solve((self.lu, pivots), B, int(transpose), check_finite=False))


class _SuperLU:
    """SuperLU's factor of a sparse matrix, which is not pivoted if that is symmetric."""

    def __init__(self, A: Sparse, symmetric: bool) -> None:
        self.symmetric = symmetric
        options = UNPIVOTED if symmetric else {}
        self.box = boxed(self, lambda: spla.splu(A, **options), brief=A.nnz < BRIEF)

    def __call__(self, B: Array, transpose: bool) -> Array:
        if self.symmetric:  # either way is right, and the transposed one is faster on one column
            transpose = B.shape[1] == 1
        return np.asarray(self.box[0].solve(B, "T" if transpose else "N"))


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
