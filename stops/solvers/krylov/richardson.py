"""Richardson's iteration."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arrays import Array
from stops.operators.base import Operator, OperatorLike
from stops.solvers.krylov.iteration import Callback, IterativeMethod, Step, iterate
from stops.solvers.result import Result

PATIENCE = 100  # steps without gain; the residual of a convergent iteration may rise for a while
MOST_REFINEMENTS = 10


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
    return iterate(RICHARDSON, A, b, preconditioner, rtol, x0, maxiter, callback)


def iterative_refinement(
    name: str,
    A: Operator,
    b: Array,
    solve: Callable[[Array], Array],
    rtol: float,
    x0: Array | None = None,
) -> Result:
    """``solve(b)``, corrected by ``solve(residual)`` for as long as that is needed and helps."""

    def step(A: Operator, P: Operator, R: Array) -> Iterator[Step]:
        yield Step(lambda: solve(R[:, 0])[:, None], np.zeros(1))

    return iterate(IterativeMethod(name, step, patience=1), A, b, None, rtol, x0, MOST_REFINEMENTS)


def _step(A: Operator, P: Operator, R: Array) -> Iterator[Step]:
    """Each step is a run of its own, after which the true residual is measured."""
    yield Step(lambda: P @ R, np.zeros(R.shape[1]))


RICHARDSON = IterativeMethod("richardson", _step, PATIENCE)
