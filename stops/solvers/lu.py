"""The inverse of a stored matrix."""

import threading
from typing import Any

import numpy as np

from stops.core.arrays import Array, Sparse, by_parts, divide
from stops.operators.base import Operator
from stops.operators.traits import entries_of
from stops.solvers.factors import Solve, factorisations

STABLE = 1e-13  # the backward error at which a factorisation needs no safer one
USABLE = 1e-10  # the backward error at which it serves, if there is no safer one
SINGULAR = 1e14  # the condition number, after scaling, from which on no digit is left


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
            return self._factors[0]

    def _solve(self, X: Array, transpose: bool) -> Array:
        solve = self._factor()
        if self.dtype.kind == "c":
            return solve(X.astype(complex, copy=False), transpose)
        return by_parts(lambda real: solve(real, transpose), X)

    def _apply(self, X: Array) -> Array:
        return self._solve(X, transpose=False)

    def _apply_adjoint(self, X: Array) -> Array:
        return self._solve(X.conj(), transpose=True).conj()

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_lock": None, "_factors": []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())


def _proven(A: Array | Sparse) -> Solve:
    """The fastest factorisation that solves a random system stably.

    The system is scaled by rows and columns, so that the units of ``A`` play no part.
    """
    magnitude = abs(A)
    row_scale = divide(1, magnitude @ np.ones(A.shape[0]))
    units = divide(1, magnitude.T @ row_scale)  # of each unknown
    b = (magnitude @ units * _irregular(len(units))).astype(A.dtype)
    accepted = None
    for solve in factorisations(A):
        x = solve(b[:, None], False)[:, 0]
        if not divide(abs(x), units).max() < SINGULAR:
            accepted = None
            continue
        backward_error = divide(abs(A @ x - b), magnitude @ abs(x) + abs(b)).max()
        if backward_error <= STABLE:
            return solve
        accepted = solve if backward_error <= USABLE else None
    if accepted is None:
        raise np.linalg.LinAlgError(
            f"the matrix of shape {A.shape} is singular to working precision"
        )
    return accepted


def _irregular(count: int) -> Array:
    """Numbers near 1 and −1 in no pattern that a null vector is likely to be orthogonal to."""
    numbers = np.random.default_rng(0).uniform(0.5, 1.5, count)
    numbers[::3] *= -1
    return numbers
