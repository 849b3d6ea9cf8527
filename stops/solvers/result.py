"""What an iterative solver gives back, when it converges and when it does not."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

from stops.core.arrays import Array


@dataclass(frozen=True)
class Result:
    """What an iterative solver found.

    >>> result = cg([[2, 1], [1, 2]], [3, 3])
    >>> result.x, result.iterations
    (array([1., 1.]), 1)
    """

    #: The solution, in the shape of ``b``.
    x: Array
    #: The number of steps taken.
    iterations: int
    #: ``‖b − A x‖ / ‖b‖`` from the initial guess on, of shape ``(iterations + 1, *b.shape[1:])``.
    residuals: Array


#: A function that is told of each solve.
Report: TypeAlias = Callable[[Result], object] | None


class ConvergenceError(RuntimeError):
    """A solver missed its tolerance. ``result`` is the :class:`Result` so far.

    Where a heat problem stops on its way through time, ``solution`` is the :class:`Solution` up to
    there. Otherwise it is None.

    >>> try:
    ...     cg(np.diag([1, 2, 3]), [1, 1, 1], maxiter=1)
    ... except ConvergenceError as error:
    ...     print(error.result.iterations)
    1
    """

    # Whether it comes from a solve inside the one that was called, as in its preconditioner.
    # Then ``result`` belongs to another system.
    is_from_inner_solve = False

    def __init__(self, message: str, result: Result, solution: Any = None) -> None:
        super().__init__(message)
        self.result = result
        self.solution = solution

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.result, self.solution)


def is_acceptable(error: ConvergenceError, bound: float) -> bool:
    """Whether the solve that was called, and no inner one, has stopped below this residual."""
    if not bound or error.is_from_inner_solve:
        return False
    return bool(error.result.residuals[-1].max() < bound)


@contextmanager
def outer_solve() -> Iterator[None]:
    """Mark each ``ConvergenceError`` that is raised inside as that of an inner solve."""
    try:
        yield
    except ConvergenceError as error:
        error.is_from_inner_solve = True
        raise
