"""The minimal residual method of Paige and Saunders."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arrays import Array, divide
from stops.operators.base import Operator, OperatorLike
from stops.solvers.krylov.iteration import Callback, IterativeMethod, Step, inner, iterate, norms
from stops.solvers.result import Result


def minres(
    A: OperatorLike,
    b: ArrayLike,
    *,
    preconditioner: OperatorLike | None = None,
    rtol: float = 1e-8,
    x0: ArrayLike | None = None,
    maxiter: int | None = None,
    callback: Callback = None,
) -> Result:
    """Solve ``A x = b`` for a Hermitian ``A``, definite or not, by MINRES.

    The preconditioner must be positive definite. The arguments are those of :func:`cg`.

    >>> minres([[1, 2], [2, -1]], [3, 1]).x
    array([1., 1.])
    """
    return iterate(MINRES, A, b, preconditioner, rtol, x0, maxiter, callback)


def weighted_minres(A: Operator, b: Array, *, preconditioner: Operator, rtol: float) -> Result:
    """MINRES with residuals in the norm that it minimises, that of the preconditioner."""
    return iterate(WEIGHTED_MINRES, A, b, preconditioner, rtol)


class _Lanczos(NamedTuple):
    """A vector ``V`` of Lanczos' process, ``Z = P V``, and the norm ``beta`` that it had."""

    V: Array
    Z: Array
    beta: Array


def _lanczos_vector(A: Operator, P: Operator, V: Array) -> _Lanczos:
    Z = P @ V
    square = inner(A, V, Z).real
    if (square < 0).any():
        raise ValueError("minres needs a positive definite preconditioner")
    beta = np.sqrt(square)
    return _Lanczos(V * divide(1, beta), Z * divide(1, beta), beta)


def _steps(A: Operator, P: Operator, R: Array, weighted: bool = False) -> Iterator[Step]:
    """The names of the scalars are those of Paige and Saunders."""
    now = _lanczos_vector(A, P, R)
    X = np.zeros_like(R)
    V_before = np.zeros_like(R)
    W = W_before = np.zeros_like(R)  # the last two search directions
    sine = epsilon = delta_bar = np.zeros_like(now.beta)
    cosine = -np.ones_like(now.beta)
    residual_norm = now.beta
    while True:
        # One Lanczos step gives the next column of the tridiagonal matrix.
        image = A @ now.Z
        alpha = inner(A, now.Z, image).real
        new = _lanczos_vector(A, P, image - alpha * now.V - now.beta * V_before)

        # The earlier rotations, and a new one, make it triangular.
        delta = cosine * delta_bar + sine * alpha
        gamma_bar = sine * delta_bar - cosine * alpha
        gamma = np.hypot(gamma_bar, new.beta)
        direction = (now.Z - epsilon * W_before - delta * W) * divide(1, gamma)
        epsilon = sine * new.beta
        delta_bar = -cosine * new.beta
        cosine = divide(gamma_bar, gamma)
        sine = divide(new.beta, gamma)

        X = X + cosine * residual_norm * direction
        residual_norm = sine * residual_norm
        W_before, W = W, direction
        V_before, now = now.V, new
        if not weighted:
            R = sine**2 * R - residual_norm * cosine * now.V
        yield Step(X.view, residual_norm if weighted else norms(A, R))


MINRES = IterativeMethod("minres", _steps)
WEIGHTED_MINRES = IterativeMethod("minres", partial(_steps, weighted=True), weighted=True)
