"""The inverse of a stored matrix by LU.

The fastest factorisation is made and tested on a random system. If it fails the test, the matrix is
equilibrated and factorised once more, with pivoting. If that fails too, the matrix is singular.
"""

import threading
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, apply_real_map, divide, with_short_indices
from stops.operators.base import Operator
from stops.operators.traits import entries_of
from stops.solvers.direct import pardiso
from stops.solvers.direct.equilibration import Scales, equilibrating_scales
from stops.solvers.direct.factors import Solve, too_large
from stops.solvers.direct.ordering import pattern_of
from stops.solvers.direct.superlu import SuperLU
from stops.solvers.log import log_factorisation

STABLE = 1e-13  # the backward error at which a factorisation needs no safer one
USABLE = 1e-10  # the backward error at which it serves, if there is no safer one
REFINABLE = 1e-7  # the backward error that one step of iterative refinement removes
BADLY_SCALED = 1e6  # the ratio of the sizes of two rows or columns that can mislead the pivoting
WELL_CONDITIONED = 1e8  # an estimate below this hides no singularity, even from one right-hand side
SINGULAR = 1e14  # the condition number, in the best scaling, from which on no digit is left
PROBES = 4  # right-hand sides, so that no unknown is small in all of them by chance
POWER_STEPS = 4  # the first finds the scaling roughly, and the others mend what it missed
ASYMMETRY = 1e-12  # as much of the diagonal as rounding explains, even at a collapsed side
FEWEST_UNPIVOTED = 2000  # unknowns of an unsymmetric matrix, below which pivoting costs little
UNMATCHED = 0.1  # of its entries may lack their mirror image


class LU(Operator):
    """``A⁻¹`` by a factorisation, which a pickled or copied operator makes again on first use.

    ``compact`` is for keeping many sparse factors: each reserves less memory, and takes longer.
    """

    def __init__(self, A: Operator, compact: bool = False) -> None:
        self.op = A
        self.compact = compact
        super().__init__(A.shape, dtype=A.dtype)
        self._lock = threading.Lock()
        self._factors: list[Solve] = []  # empty, or the one factorisation
        if A.shape[0]:
            self._factorisation()

    def _factorisation(self) -> Solve:
        with self._lock:
            if not self._factors:
                self._factors.append(factorise(entries_of(self.op), self.compact))
                log_factorisation(self.shape[0])
            return self._factors[0]

    def _solve(self, X: Array, transpose: bool) -> Array:
        solve = self._factorisation()
        if self.dtype.kind == "c":
            return solve(X.astype(complex, copy=False), transpose)
        return apply_real_map(lambda real: solve(real, transpose), X)

    def _apply(self, X: Array) -> Array:
        return self._solve(X, transpose=False)

    def _apply_adjoint(self, X: Array) -> Array:
        return self._solve(X.conj(), transpose=True).conj()

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_lock": None, "_factors": []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())


def factorise(A: Array | Sparse, compact: bool = False) -> Solve:
    """A factorisation that solves a random system stably, or else ``LinAlgError``."""
    if sp.issparse(A):
        A = with_short_indices(sp.csr_array(A))
    symmetric = sp.issparse(A) and _looks_definite(A)
    pivot = not symmetric and not _looks_like_convection(A)
    with suppress(np.linalg.LinAlgError):
        solve = _factors_of(A, pivot, symmetric, compact)
        error = _backward_error(A, solve, is_equilibrated=False)
        if error <= STABLE:
            return solve
        if error <= USABLE and pivot and not _is_badly_scaled(A):  # a second attempt is no better
            return solve
        if error <= REFINABLE and not pivot and not symmetric:
            solve = partial(_solve_and_refine, A, solve)
            if _backward_error(A, solve, is_equilibrated=False) <= STABLE:
                return solve

    with suppress(np.linalg.LinAlgError):
        scales = equilibrating_scales(A)
        scaled = scales.applied_to(A)
        solve = _factors_of(scaled, pivot=True, symmetric=False, compact=compact)
        if not _backward_error(scaled, solve, is_equilibrated=True) <= STABLE:
            solve = partial(_solve_and_refine, scaled, solve)
        if _backward_error(scaled, solve, is_equilibrated=True) <= USABLE:
            return partial(_scale_and_solve, scales, solve)
    raise np.linalg.LinAlgError(f"the matrix of shape {A.shape} is singular to working precision")


# The choice of a library


def _factors_of(A: Array | Sparse, pivot: bool, symmetric: bool, compact: bool) -> Solve:
    """Untested factors. Only a sparse matrix may do without pivoting."""
    if not sp.issparse(A):
        return _by_lapack(A)
    if np.count_nonzero(A.data) == np.count_nonzero(A.diagonal()):
        return _by_division(A.diagonal())
    if symmetric and pardiso.library():
        return pardiso.Pardiso(A)
    return SuperLU(A, pivot, symmetric, compact)


def _looks_definite(A: Sparse) -> bool:
    """Whether the diagonal has one sign, and every row matches its column on a random vector."""
    diagonal = A.diagonal()
    if not ((diagonal.real > 0).all() or (diagonal.real < 0).all()):
        return False
    x = np.random.default_rng(0).standard_normal(len(diagonal))
    x = x.astype(A.dtype)
    return bool((abs(A @ x - A.T @ x) <= ASYMMETRY * abs(diagonal)).all())


def _looks_like_convection(A: Array | Sparse) -> bool:
    """Whether a large sparse matrix has a positive diagonal and a nearly symmetric pattern."""
    if not sp.issparse(A) or A.shape[0] < FEWEST_UNPIVOTED or not (A.diagonal().real > 0).all():
        return False
    pattern = pattern_of(A)
    return bool((pattern + pattern.T).nnz <= (1 + UNMATCHED) * pattern.nnz)


def _by_division(diagonal: Array) -> Solve:
    """A diagonal matrix is its own factor."""
    if not diagonal.all():
        raise np.linalg.LinAlgError("there is a zero on the diagonal")
    return lambda B, transpose: B / diagonal[:, None]


def _by_lapack(A: Array) -> Solve:
    """LAPACK's factors of a dense matrix."""
    try:
        lu, pivots, zero_pivot = la.get_lapack_funcs("getrf", (A,))(A)
    except MemoryError as error:
        raise too_large(A, "there is no memory left for LAPACK's factors") from error
    if zero_pivot:
        raise np.linalg.LinAlgError("there is a zero pivot")

    def solve(B: Array, transpose: bool) -> Array:
        factors = lu, pivots.copy()  # SciPy shifts the pivots in place, which threads would see
        return np.asarray(la.lu_solve(factors, B, int(transpose), check_finite=False))

    return solve


# The test


def _backward_error(A: Array | Sparse, solve: Solve, is_equilibrated: bool) -> float:
    """The componentwise backward error on a random system; infinite if ``A`` seems singular.

    The growth from right-hand side to solution estimates ``ρ(|A⁻¹| |A|)``, the condition number in
    the best scaling. This is the power method: each solution scales the next right-hand sides.
    """
    magnitude = abs(A)
    _, sizes = _norm_scales(magnitude)  # that are expected of the unknowns
    with np.errstate(all="ignore"):  # a singular matrix may overflow
        for step in range(1 + POWER_STEPS):
            probes = PROBES if step else 1
            B = (magnitude @ sizes)[:, None] * _random_signs(len(sizes), probes)
            X = solve(B.astype(A.dtype), False)
            found = abs(X).max(axis=1)
            growth = (found / sizes).max()
            if growth < (SINGULAR if step else WELL_CONDITIONED):
                return float(divide(abs(A @ X - B), magnitude @ abs(X) + abs(B)).max())
            if not is_equilibrated and not growth < SINGULAR:
                break  # if the scaling is to blame, it has misled the pivoting too
            sizes = np.maximum(sizes, found)
    return np.inf


def _norm_scales(magnitude: Array | Sparse) -> Scales:
    """The scales that give the rows of ``|A|``, and then its columns, the sum 1."""
    rows = divide(1, magnitude @ np.ones(magnitude.shape[0]))
    return Scales(rows, divide(1, magnitude.T @ rows))


def _is_badly_scaled(A: Array | Sparse) -> bool:
    return any(each.max() / BADLY_SCALED > each.min() for each in _norm_scales(abs(A)))


def _random_signs(rows: int, columns: int) -> Array:
    """Numbers near 1 and −1 in no pattern that a null vector is likely to be orthogonal to."""
    numbers = np.random.default_rng(0).uniform(0.5, 1.5, rows * columns)
    numbers[::3] *= -1
    return numbers.reshape(rows, columns)


# The second attempt


def _solve_and_refine(A: Array | Sparse, solve: Solve, B: Array, transpose: bool) -> Array:
    """A solve with one step of iterative refinement, which makes up for poor pivots."""
    matrix = A.T if transpose else A
    X = solve(B, transpose)
    return np.asarray(X + solve(B - matrix @ X, transpose))


def _scale_and_solve(scales: Scales, solve: Solve, B: Array, transpose: bool) -> Array:
    """``A⁻¹ = C (R A C)⁻¹ R``."""
    before = scales.columns if transpose else scales.rows
    after = scales.rows if transpose else scales.columns
    return np.asarray(after[:, None] * solve(before[:, None] * B, transpose))
