"""Flexible GMRES."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arrays import EPS, Array, divide
from stops.operators.base import Operator, OperatorLike
from stops.operators.traits import summed_over_ranks
from stops.solvers.krylov.iteration import Callback, IterativeMethod, Step, inner, iterate, norms
from stops.solvers.result import Result

BASIS_ENTRIES = 2**24  # a run lasts as many steps as fit in this, within the next two limits
SHORTEST_RUN = 30
LONGEST_RUN = 1000


def gmres(
    A: OperatorLike,
    b: ArrayLike,
    *,
    preconditioner: OperatorLike | None = None,
    rtol: float = 1e-8,
    x0: ArrayLike | None = None,
    maxiter: int | None = None,
    callback: Callback = None,
) -> Result:
    """Solve ``A x = b`` by flexible GMRES, whose preconditioner may itself iterate.

    It restarts after 30 to 1000 steps, the later the smaller the system is. The arguments are
    those of :func:`cg`.

    >>> gmres([[1, 2], [0, 1]], [3, 1]).x
    array([1., 1.])
    """
    return iterate(GMRES, A, b, preconditioner, rtol, x0, maxiter, callback)


def _steps(A: Operator, P: Operator, R: Array) -> Iterator[Step]:
    """One run, with the orthonormal basis ``V`` and the directions ``Z = P V``."""
    count = R.shape[1]
    size = int(summed_over_ranks(A, np.array([float(len(R))]))[0])
    fit_in_memory = BASIS_ENTRIES // (size * count)
    length = min(max(fit_in_memory, SHORTEST_RUN), LONGEST_RUN, size)
    V = [R]
    Z = []
    hessenberg = _Hessenberg(count, length, R.dtype)
    for j in range(length):
        # One step of Arnoldi's process.
        Z.append(P @ V[j])
        W = A @ Z[j]
        column = np.empty((count, j + 1, 1), R.dtype)
        for i in range(j + 1):
            column[:, i, 0] = inner(A, V[i], W)
            W -= column[:, i, 0] * V[i]
        below = norms(A, W)
        exhausted = below <= EPS * np.linalg.norm(column, axis=(1, 2))
        below[exhausted] = 0
        V.append(W * divide(1, below))

        residual_norms = hessenberg.append(column, below)
        if j + 1 == length:
            residual_norms = np.zeros(count)  # which ends the run
        yield Step(partial(hessenberg.combination, Z), residual_norms)


class _Hessenberg:
    """The Hessenberg matrix ``H`` of each right-hand side, as rotations ``Q`` with ``Q H = U``."""

    def __init__(self, count: int, length: int, dtype: np.dtype[Any]) -> None:
        self.Q = np.zeros((count, length + 1, length + 1), dtype)
        self.Q[:, 0, 0] = 1
        self.U = np.zeros((count, length, length), dtype)

    def append(self, column: Array, below: Array) -> Array:
        """Add a column and the entry below it. Returns the norm of the least residual."""
        Q, U = self.Q, self.U
        j = column.shape[1] - 1
        U[:, : j + 1, j : j + 1] = Q[:, : j + 1, : j + 1] @ column
        pivot = np.hypot(abs(U[:, j, j]), below)
        cosine = divide(U[:, j, j], pivot)
        sine = divide(below, pivot)
        Q[:, j + 1] = -sine[:, None] * Q[:, j]
        Q[:, j] *= cosine.conj()[:, None]
        Q[:, j + 1, j + 1] = cosine
        Q[:, j, j + 1] = sine
        U[:, j, j] = np.where(pivot == 0, 1, pivot)
        return np.asarray(abs(Q[:, j + 1, 0]))

    def combination(self, Z: list[Array]) -> Array:
        """The combination of the directions ``Z`` that has the least residual."""
        n = len(Z)
        y = np.linalg.solve(self.U[:, :n, :n], self.Q[:, :n, :1])[:, :, 0]
        return np.asarray(sum(weights * column for weights, column in zip(y.T, Z, strict=True)))


GMRES = IterativeMethod("gmres", _steps)
