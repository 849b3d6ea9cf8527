"""The libraries that factor a matrix, behind one signature: ``solve(B, transpose)``."""

import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, with_short_indices
from stops.core.errors import user_stacklevel
from stops.core.extras import optional
from stops.solvers.direct.ordering import dissection_order, dissection_pays
from stops.solvers.direct.superlu import USUAL_PANEL, boxed, panel_size, superlu_for, too_large

Solve: TypeAlias = Callable[[Array, bool], Array]

BRIEF = 10**6  # entries, below which a factorisation takes about a second at most
ASYMMETRY = 1e-12  # as much of the diagonal as rounding explains, even at a collapsed side
#: For symmetric definite matrices, on which SuperLU's defaults are ten times slower.
UNPIVOTED: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0,
    "options": {"SymmetricMode": True},
    "relax": 1,  # in this mode, wider supernodes fill an unstructured mesh's factors with zeros
}
#: How SuperLU and PARDISO word a ``RuntimeError`` that is about size.
NO_ROOM = re.compile("alloc|memory|expand|overflow", re.IGNORECASE)


class _Breakdown(Exception):
    """A factorisation met a zero pivot."""


def factorisations(A: Array | Sparse) -> Iterator[Solve]:
    """Factorisations of ``A``, from the fastest to the safest, without those that break down.

    One that does not fit raises ``MemoryError``, since the safer ones need still more.
    """
    if not sp.issparse(A):
        with suppress(_Breakdown):
            yield _dense_factor(A)
        return
    A = with_short_indices(sp.csr_array(A))
    if _is_diagonal(A):
        diagonal = A.diagonal()
        if diagonal.all():
            yield _Division(diagonal)
        return
    symmetric = _looks_definite(A)
    if symmetric and pardiso_library():
        with suppress(_Breakdown):
            yield _Pardiso(A)
    if symmetric:
        with suppress(_Breakdown):
            yield _Dissected(A) if dissection_pays(A) else _SuperLU(A.T, UNPIVOTED)
    with suppress(_Breakdown):
        yield _SuperLU(A, {})


def _is_diagonal(A: Sparse) -> bool:
    return bool(np.count_nonzero(A.data) == np.count_nonzero(A.diagonal()))


def _looks_definite(A: Sparse) -> bool:
    """Whether the diagonal has one sign, and every row matches its column on a random vector."""
    diagonal = A.diagonal()
    if not ((diagonal.real > 0).all() or (diagonal.real < 0).all()):
        return False
    x = np.random.default_rng(0).standard_normal(len(diagonal))
    x = x.astype(A.dtype)
    return bool((abs(A @ x - A.T @ x) <= ASYMMETRY * abs(diagonal)).all())


@dataclass(frozen=True)
class _Division:
    """A diagonal matrix is its own factor."""

    diagonal: Array

    def __call__(self, B: Array, transpose: bool) -> Array:
        return np.asarray(B / self.diagonal[:, None])


def _dense_factor(A: Array) -> Solve:
    try:
        lu, pivots, zero_pivot = la.get_lapack_funcs("getrf", (A,))(A)
    except MemoryError as error:
        raise too_large(A, "there is no memory left for LAPACK's factors") from error
    if zero_pivot:
        raise _Breakdown
    return _Lapack(lu, pivots)


@dataclass(frozen=True)
class _Lapack:
    """LAPACK's factor of a dense matrix."""

    lu: Array
    pivots: Array

    def __call__(self, B: Array, transpose: bool) -> Array:
        pivots = self.pivots.copy()  # the wrapper shifts them in place, which threads would see
        return np.asarray(la.lu_solve((self.lu, pivots), B, int(transpose), check_finite=False))


class _SuperLU:
    """SuperLU's factor of a sparse matrix, with the options for a symmetric one, or none."""

    def __init__(self, A: Sparse, unpivoted: dict[str, Any]) -> None:
        self.symmetric = bool(unpivoted)
        options = dict(unpivoted)
        panel = panel_size(A)
        if panel < USUAL_PANEL:
            options["panel_size"] = panel
        splu = superlu_for(A)
        try:
            self.box = boxed(self, lambda: splu(A.tocsc(), **options), brief=A.nnz < BRIEF)
        except (MemoryError, RuntimeError, SystemError) as error:
            if _is_about_size(error):
                raise too_large(A, "SuperLU ran out of memory for the fill-in") from error
            if _is_zero_pivot(error):
                raise _Breakdown from error
            raise

    def __call__(self, B: Array, transpose: bool) -> Array:
        if self.symmetric:  # either way is right, and the transposed one is faster on one column
            transpose = B.shape[1] == 1
        return np.asarray(self.box[0].solve(B, "T" if transpose else "N"))


class _Dissected:
    """SuperLU's factor of a symmetric matrix, in the order of nested dissection."""

    def __init__(self, A: Sparse) -> None:
        self.order = dissection_order(A)
        self.places = np.argsort(self.order)
        ordered = A[self.order][:, self.order]
        self.solve = _SuperLU(ordered.T, UNPIVOTED | {"permc_spec": "NATURAL"})

    def __call__(self, B: Array, transpose: bool) -> Array:
        return np.asarray(self.solve(B[self.order], transpose)[self.places])


def _is_about_size(error: Exception) -> bool:
    """Whether a library's error means that the factors do not fit."""
    # SuperLU returns the bytes that it had when it ran out. Beyond 32 bits they can turn negative,
    # which SciPy takes for the number of an invalid argument.
    if isinstance(error, SystemError):
        return "invalid arguments" in str(error)
    return isinstance(error, MemoryError) or bool(NO_ROOM.search(str(error)))


def _is_zero_pivot(error: Exception) -> bool:
    """SuperLU says "failed to factorize" where a supernode is short of rows to pivot on."""
    return "singular" in str(error) or "failed to factorize" in str(error)


class _Pardiso:
    """PARDISO's factor of a symmetric matrix, which serves one solve at a time."""

    def __init__(self, A: Sparse) -> None:
        library = pardiso_library()
        kind = library.MTYPE_COMPLEX_SYM if np.iscomplexobj(A) else library.MTYPE_REAL_SYM_INDEF
        try:
            self.factor = library.PardisoSolver(sp.triu(A, format="csr"), kind)
        except (MemoryError, RuntimeError) as error:
            if _is_about_size(error):
                raise too_large(A, "PARDISO ran out of memory for the fill-in") from error
            raise _Breakdown from error  # SuperLU, which comes next, has the last word
        self.lock = threading.Lock()

    def __call__(self, B: Array, transpose: bool) -> Array:
        with self.lock:
            return np.asarray(self.factor.solve(B))


@cache
def pardiso_library() -> Any:
    """The module of PARDISO, or None if there is none that serves."""
    if not find_spec("pymklpardiso"):
        return None
    library = optional("pymklpardiso", "pardiso")
    if hasattr(library, "MTYPE_COMPLEX_SYM"):
        return library
    warnings.warn(
        "py-mkl-pardiso is older than 0.0.6 and takes no complex matrices, so SuperLU is used; "
        "upgrade with: pip install 'py-mkl-pardiso>=0.0.6'",
        RuntimeWarning,
        stacklevel=user_stacklevel(),
    )
    return None
