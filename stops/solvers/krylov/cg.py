"""The method of conjugate gradients."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arrays import Array, divide
from stops.operators.base import Operator, OperatorLike
from stops.solvers.krylov.iteration import Callback, IterativeMethod, Step, inner, iterate, norms
from stops.solvers.result import Result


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


@dataclass(frozen=True)
class InnerCG:
    """CG inside another solver. Its products are unconjugated, for a complex ``A = Aᵀ``."""

    __name__ = "cg"

    #: Whether ``rtol`` is for the error before the last step, which the caller then judges. It is
    #: estimated by the residual in the preconditioner's norm, which falls far more evenly.
    estimates_error: bool = False

    def __call__(
        self, A: Operator, b: Array, *, preconditioner: Operator | None, rtol: float
    ) -> Result:
        steps = partial(_steps, conjugates=False, estimates_error=self.estimates_error)
        method = IterativeMethod("cg", steps, is_checked_outside=self.estimates_error)
        return iterate(method, A, b, preconditioner, rtol)


def _steps(
    A: Operator, P: Operator, R: Array, conjugates: bool = True, estimates_error: bool = False
) -> Iterator[Step]:
    """Preconditioned CG, with ``rho = rᴴ P r``. ``InnerCG`` describes the options."""

    def dot(X: Array, Y: Array) -> Array:
        return inner(A, X if conjugates else X.conj(), Y)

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
        residual_norms = np.sqrt(abs(divide(rho, first_rho))) if estimates_error else norms(A, R)
        yield Step(X.view, np.where(broke_down, 0, residual_norms))


CG = IterativeMethod("cg", _steps)
