"""Richardson's iteration."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from stops.operators.arrays import Array
from stops.operators.base import Operator, OperatorLike
from stops.solvers.iteration import Callback, Result, Steps, iterate


def richardson(
    A: OperatorLike,
    b: ArrayLike,
    *,
    preconditioner: OperatorLike | None = None,
    rtol: float = 1e-8,
    x0: ArrayLike | None = None,
    maxiter: int | None = None,
    callback: Callback = None,
) -> Result:
    """Solve ``A x = b`` by ``x += preconditioner @ (b − A @ x)``.

    With a multigrid cycle as preconditioner, this is the multigrid method. The arguments are
    those of :func:`cg`.

    >>> A = Matrix([[4, 1], [1, 4]])
    >>> richardson(A, [5, 5], preconditioner=block_jacobi(A)).x.round(6)
    array([1., 1.])
    """
    return iterate(
        "richardson", _step, A, b, preconditioner, rtol, x0, maxiter, callback, patience=100
    )


def refined(
    name: str, A: Operator, b: Array, solve: Callable[[Array], Array], rtol: float
) -> Result:
    """``solve(b)``, corrected by ``solve(residual)`` for as long as that is needed and helps."""

    def step(A: Operator, P: Operator, R: Array) -> Steps:
        yield lambda: solve(R[:, 0])[:, None], np.zeros(1)

    return iterate(name, step, A, b, None, rtol, None, 10, None, patience=1)


def _step(A: Operator, P: Operator, R: Array) -> Steps:
    yield lambda: P @ R, np.zeros(R.shape[1])
