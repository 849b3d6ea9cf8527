"""The method of conjugate gradients."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arrays import Array, divide
from stops.operators.base import Operator, OperatorLike
from stops.solvers.krylov.iteration import Callback, Method, Step, inner, iterate, norms
from stops.solvers.result import ConvergenceError, Result

GOOD_ENOUGH_INSIDE = 1e-6  # the relative residual at which an inner solve may stall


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
    return iterate(CG, A, b, preconditioner, rtol, x0, maxiter, callback)


def symmetric_cg(A: Operator, b: Array, *, preconditioner: Operator | None, rtol: float) -> Result:
    """CG with unconjugated products, for a complex ``A`` that equals its transpose."""
    return iterate(SYMMETRIC_CG, A, b, preconditioner, rtol)


def inner_cg(A: Operator, b: Array, *, preconditioner: Operator | None, rtol: float) -> Result:
    """The same for inner solves, where a stall at rounding is for the outer solver to judge."""
    try:
        return symmetric_cg(A, b, preconditioner=preconditioner, rtol=rtol)
    except ConvergenceError as error:
        if not error.result.residuals[-1].max() < GOOD_ENOUGH_INSIDE:
            raise
        return error.result


def rough_cg(A: Operator, b: Array, *, preconditioner: Operator | None, rtol: float) -> Result:
    """CG until the error was about ``rtol`` before the last step. The caller judges the result.

    The error is taken as the residual in the preconditioner's norm, which falls far more evenly
    than in the plain one.
    """
    return iterate(ROUGH_CG, A, b, preconditioner, rtol)


def _steps(
    A: Operator, P: Operator, R: Array, hermitian: bool = True, rough: bool = False
) -> Iterator[Step]:
    """With ``rough``, what is left is estimated in the norm of the preconditioner."""

    def dot(X: Array, Y: Array) -> Array:
        return inner(A, X if hermitian else X.conj(), Y)

    X = np.zeros_like(R)
    direction = np.zeros_like(R)
    previous_rho = np.zeros(R.shape[1])
    first_rho = None
    while True:
        Z = P @ R
        rho = dot(R, Z)
        first_rho = rho if first_rho is None else first_rho
        direction = Z + divide(rho, previous_rho) * direction
        image = A @ direction
        length = divide(rho, dot(direction, image))
        X = X + length * direction
        R = R - length * image
        previous_rho = rho
        broke_down = length == 0
        left = np.sqrt(abs(divide(rho, first_rho))) if rough else norms(A, R)
        yield Step(X.view, np.where(broke_down, 0, left))


CG = Method("cg", _steps)
SYMMETRIC_CG = Method("cg", partial(_steps, hermitian=False))
ROUGH_CG = Method("cg", partial(_steps, rough=True), is_checked_outside=True)
