"""Flexible GMRES."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from stops.operators.arrays import EPS, Array, divide
from stops.operators.base import Operator, OperatorLike
from stops.solvers.iteration import Callback, Result, Steps, inner, iterate, norms

BASIS_ENTRIES = 2**24  # a run lasts as many steps as fit in this, from 30 to 1000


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
    return iterate("gmres", _steps, A, b, preconditioner, rtol, x0, maxiter, callback)


def _steps(A: Operator, P: Operator, R: Array) -> Steps:
    size, count = int(A._total(np.array([float(len(R))]))[0]), R.shape[1]
    length = min(size, int(np.clip(BASIS_ENTRIES // (size * count), 30, 1000)))
    V, Z = [R], []
    # For each column: Q H = U, where H is the Hessenberg matrix of Arnoldi's process.
    Q = np.zeros((count, length + 1, length + 1), R.dtype)
    U = np.zeros((count, length, length), R.dtype)
    Q[:, 0, 0] = 1
    for j in range(length):
        Z.append(P @ V[j])
        W = A @ Z[j]
        h = np.empty((count, j + 1, 1), R.dtype)
        for i in range(j + 1):
            h[:, i, 0] = inner(A, V[i], W)
            W -= h[:, i, 0] * V[i]
        below = norms(A, W)
        below[below <= EPS * np.linalg.norm(h, axis=(1, 2))] = 0  # the space is exhausted
        V.append(W * divide(1, below))

        U[:, : j + 1, j : j + 1] = Q[:, : j + 1, : j + 1] @ h
        pivot = np.hypot(abs(U[:, j, j]), below)
        cosine, sine = divide(U[:, j, j], pivot)[:, None], divide(below, pivot)[:, None]
        Q[:, j + 1], Q[:, j] = -sine * Q[:, j], cosine.conj() * Q[:, j]
        Q[:, j + 1, j + 1], Q[:, j, j + 1] = cosine[:, 0], sine[:, 0]
        U[:, j, j] = np.where(pivot == 0, 1, pivot)
        left = abs(Q[:, j + 1, 0]) * (j + 1 < length)
        yield partial(_correction, U[:, : j + 1, : j + 1], Q[:, : j + 1, :1], Z), left


def _correction(U: Array, g: Array, Z: list[Array]) -> Array:
    y = np.linalg.solve(U, g)[:, :, 0]
    return np.asarray(sum(weights * column for weights, column in zip(y.T, Z, strict=True)))
