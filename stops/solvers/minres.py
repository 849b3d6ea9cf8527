"""The minimal residual method of Paige and Saunders."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from stops.operators.arrays import Array, divide
from stops.operators.base import Operator, OperatorLike
from stops.solvers.iteration import Callback, Result, Steps, inner, iterate, norms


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
    return iterate("minres", _steps, A, b, preconditioner, rtol, x0, maxiter, callback)


def weighted_minres(A: Operator, b: Array, *, preconditioner: Operator, rtol: float) -> Result:
    """MINRES with residuals in the norm that it minimises, that of the preconditioner."""
    steps = partial(_steps, weighted=True)
    return iterate("minres", steps, A, b, preconditioner, rtol, None, None, None, weighted=True)


def _steps(A: Operator, P: Operator, R: Array, weighted: bool = False) -> Steps:
    def normalised(V: Array) -> tuple[Array, Array, Array]:
        Z = P @ V
        square = inner(A, V, Z).real
        if (square < 0).any():
            raise ValueError("minres needs a positive definite preconditioner")
        beta = np.sqrt(square)
        return V * divide(1, beta), Z * divide(1, beta), beta

    V, Z, beta = normalised(R)
    X = V_old = W = W_old = np.zeros_like(R)
    sine = epsilon = delta_bar = np.zeros_like(beta)
    cosine, left = sine - 1, beta
    while True:
        # One Lanczos step gives the next column of the tridiagonal matrix.
        image = A @ Z
        alpha = inner(A, Z, image).real
        V_new, Z_new, beta = normalised(image - alpha * V - beta * V_old)
        # The earlier rotations, and a new one, make it triangular.
        delta, gamma_bar = cosine * delta_bar + sine * alpha, sine * delta_bar - cosine * alpha
        gamma = np.hypot(gamma_bar, beta)
        W, W_old = (Z - epsilon * W_old - delta * W) * divide(1, gamma), W
        epsilon, delta_bar = sine * beta, -cosine * beta
        cosine, sine = divide(gamma_bar, gamma), divide(beta, gamma)
        X, left = X + cosine * left * W, sine * left
        V_old, V, Z = V, V_new, Z_new
        if not weighted:
            R = sine**2 * R - left * cosine * V
        yield X.view, left if weighted else norms(A, R)
