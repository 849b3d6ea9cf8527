"""The inverse of a stored matrix, by the first factorisation that passes a test of stability."""

import threading
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stops.core.arrays import Array, Sparse, apply_real_map, divide
from stops.operators.base import Operator
from stops.operators.traits import entries_of
from stops.solvers.direct.equilibration import Scales, equilibrating_scales
from stops.solvers.direct.factors import Solve, factorisations
from stops.solvers.log import log_factorisation

STABLE = 1e-13  # the backward error at which a factorisation needs no safer one
USABLE = 1e-10  # the backward error at which it serves, if there is no safer one
SINGULAR = 1e14  # the condition number, after scaling, from which on no digit is left
DOUBTFUL = 1e8  # from here on, one right-hand side may have hidden a singularity by chance
MIXED_UNITS = 1e6  # the ratio of the sizes of two rows or columns that can mislead the pivoting
SUSPECT = 1e13  # in place of SINGULAR on a second attempt, so that luck lets no singular one in
PROBES = 4  # right-hand sides, so that no unknown is small in all of them by chance
POWER_STEPS = 4  # the first finds the units roughly, and the others mend what it missed


class LU(Operator):
    """``A⁻¹`` by a factorisation, which a pickled or copied operator makes again on first use."""

    def __init__(self, A: Operator) -> None:
        self.op = A
        super().__init__(A.shape, dtype=A.dtype)
        self._lock = threading.Lock()
        self._factors: list[Solve] = []
        if A.shape[0]:
            self._factor()

    def _factor(self) -> Solve:
        with self._lock:
            if not self._factors:
                self._factors.append(_proven(entries_of(self.op)))
                log_factorisation(self.shape[0])
            return self._factors[0]

    def _solve(self, X: Array, transpose: bool) -> Array:
        solve = self._factor()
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


class _Tried(NamedTuple):
    """A factorisation, and its backward error on a random system."""

    solve: Solve
    error: float


def _proven(A: Array | Sparse) -> Solve:
    """The fastest factorisation that solves a random system stably.

    The system is scaled by rows and columns, so that the units of ``A`` play little part. Where
    they may still have done harm, the matrix itself is scaled and factorised again.
    """
    magnitude = abs(A)
    row_scale = divide(1, magnitude @ np.ones(A.shape[0]))
    units = divide(1, magnitude.T @ row_scale)  # of each unknown
    if not (row_scale.all() and units.all()):  # a row or a column is empty
        raise _singular(A)
    plain = _plain(A, magnitude, units)
    if plain and plain.error <= STABLE:
        return plain.solve
    if plain and not _are_mixed(row_scale) and not _are_mixed(units):
        return plain.solve
    scaled = _equilibrated(A)
    if scaled:
        return scaled
    if plain:
        return plain.solve
    raise _singular(A)


def _singular(A: Array | Sparse) -> np.linalg.LinAlgError:
    return np.linalg.LinAlgError(f"the matrix of shape {A.shape} is singular to working precision")


def _are_mixed(scales: Array) -> bool:
    return bool(scales.max() / MIXED_UNITS > scales.min())


def _plain(A: Array | Sparse, magnitude: Array | Sparse, units: Array) -> _Tried | None:
    """The first stable factorisation of ``A`` as it stands, or else the last if it is usable."""
    b = (magnitude @ units * _irregular(len(units))).astype(A.dtype)
    accepted = None
    for solve in factorisations(A):
        x = solve(b[:, None], False)[:, 0]
        growth = divide(abs(x), units).max()
        is_regular = growth < SINGULAR
        if is_regular and growth > DOUBTFUL:
            is_regular = _is_regular(A, solve, np.maximum(units, abs(x)), SINGULAR)
        if not is_regular:
            accepted = None
            continue
        error = _backward_error(A, magnitude, x, b)
        if error <= STABLE:
            return _Tried(solve, error)
        accepted = _Tried(solve, error) if error <= USABLE else None
    return accepted


def _backward_error(A: Array | Sparse, magnitude: Array | Sparse, x: Array, b: Array) -> float:
    """The least relative change of each entry of ``A`` and ``b`` that makes ``x`` exact."""
    return float(divide(abs(A @ x - b), magnitude @ abs(x) + abs(b)).max())


def _equilibrated(A: Array | Sparse) -> Solve | None:
    """A factorisation of ``A`` with its units taken out, unless that is singular too."""
    if not np.isfinite(abs(A).max()):
        return None
    scales = equilibrating_scales(A)
    scaled = scales.applied_to(A)
    for solve in factorisations(scaled):
        refined = _Refined(scaled, solve)
        if _is_regular(scaled, refined, np.ones(A.shape[0]), SUSPECT):
            return _Rescaled(scales, refined)
    return None


def _is_regular(A: Array | Sparse, solve: Solve, units: Array, limit: float) -> bool:
    """Whether ``ρ(|A⁻¹| |A|)``, the condition number in the best units, is below the limit.

    This is the power method: each solution gives the units for the next right-hand sides.
    """
    magnitude = abs(A)
    weights = _irregular(PROBES * len(units)).reshape(-1, PROBES)
    with np.errstate(over="ignore", invalid="ignore"):  # as a singular matrix may cause
        for _ in range(POWER_STEPS):
            B = ((magnitude @ units)[:, None] * weights).astype(A.dtype)
            X = solve(B, False)
            sizes = abs(X).max(axis=1)
            if (sizes / units).max() < limit:
                return _backward_error(A, magnitude, X, B) <= USABLE
            units = np.maximum(units, sizes)
    return False


@dataclass(frozen=True)
class _Refined:
    """A solve with one step of iterative refinement, which makes up for poor pivots."""

    matrix: Array | Sparse
    solve: Solve

    def __call__(self, B: Array, transpose: bool) -> Array:
        matrix = self.matrix.T if transpose else self.matrix
        X = self.solve(B, transpose)
        return np.asarray(X + self.solve(B - matrix @ X, transpose))


@dataclass(frozen=True)
class _Rescaled:
    """``A⁻¹ = C (R A C)⁻¹ R``."""

    scales: Scales
    solve: Solve

    def __call__(self, B: Array, transpose: bool) -> Array:
        before = self.scales.columns if transpose else self.scales.rows
        after = self.scales.rows if transpose else self.scales.columns
        return np.asarray(after[:, None] * self.solve(before[:, None] * B, transpose))


def _irregular(count: int) -> Array:
    """Numbers near 1 and −1 in no pattern that a null vector is likely to be orthogonal to."""
    numbers = np.random.default_rng(0).uniform(0.5, 1.5, count)
    numbers[::3] *= -1
    return numbers
