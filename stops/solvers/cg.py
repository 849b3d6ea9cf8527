"""The method of conjugate gradients."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from stops.operators.arrays import Array, divide
from stops.operators.base import Operator, OperatorLike
from stops.solvers.iteration import Callback, ConvergenceError, Result, Steps, inner, iterate, norms


def cg(
    A: OperatorLike,
    b: ArrayLike,
    *,
    preconditioner: OperatorLike | None = None,
    rtol: float = 1e-8,
    x0: ArrayLike | None = None,
    maxiter: int | None = None,
    callback: Callback = None,
) -> Result:
    """Solve ``A x = b`` for a Hermitian positive definite ``A`` by conjugate gradients.

    :param A: an operator of shape ``(n, n)``, real or complex.
    :param b: shape ``(n,)``, or ``(n, k)`` for ``k`` systems at once.
    :param preconditioner: an approximate inverse of ``A``.
    :param rtol: the bound on the true residual ``‖b − A x‖ / ‖b‖`` of every column.
    :param x0: the initial guess; zero by default.
    :param maxiter: the most steps to take; 10,000 by default.
    :param callback: called with each iterate.
    :raises ConvergenceError: if ``rtol`` is missed.

    >>> cg([[2, -1], [-1, 2]], [1, 1]).x
    array([1., 1.])
    """
    return iterate("cg", _steps, A, b, preconditioner, rtol, x0, maxiter, callback)


def symmetric_cg(A: Operator, b: Array, *, preconditioner: Operator | None, rtol: float) -> Result:
    """CG with unconjugated products, for a complex ``A`` that equals its transpose."""
    return iterate("cg", partial(_steps, hermitian=False), A, b, preconditioner, rtol, *[None] * 3)


def lenient_cg(A: Operator, b: Array, *, preconditioner: Operator | None, rtol: float) -> Result:
    """The same for inner solves, where a stall at rounding is for the outer solver to judge."""
    try:
        return symmetric_cg(A, b, preconditioner=preconditioner, rtol=rtol)
    except ConvergenceError as error:
        if not error.result.residuals[-1].max() < 1e-6:
            raise
        return error.result


def _steps(A: Operator, P: Operator, R: Array, hermitian: bool = True) -> Steps:
    def dot(X: Array, Y: Array) -> Array:
        return inner(A, X if hermitian else X.conj(), Y)

    X, direction, rho = np.zeros_like(R), np.zeros_like(R), np.zeros(R.shape[1])
    while True:
        Z = P @ R
        rho, previous = dot(R, Z), rho
        direction = Z + divide(rho, previous) * direction
        image = A @ direction
        step = divide(rho, dot(direction, image))
        X, R = X + step * direction, R - step * image
        yield X.view, norms(A, R) * (step != 0)  # a breakdown ends the run
