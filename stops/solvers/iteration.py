"""The loop around every iterative method: it starts, restarts, and trusts only true residuals."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stops.operators.arrays import Array, divide, floating
from stops.operators.base import Operator, OperatorLike, require_shape, require_square
from stops.operators.convert import as_operator
from stops.operators.identity import Identity
from stops.operators.limits import positive_number, whole_number

#: After each step on ``A e = r``: a way to get ``e``, and what is left of the residual's norm.
#: A method ends its run by reporting that nothing is left.
Steps: TypeAlias = Iterator[tuple[Callable[[], Array], Array]]
#: The steps for an operator, a preconditioner, and columns ``r`` of norm 1.
Method: TypeAlias = Callable[[Operator, Operator, Array], Steps]
Callback: TypeAlias = Callable[[Array], object] | None

MAXITER = 10_000
NEGLIGIBLE = 1e-290  # below this a float has too few digits to be divided by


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


class ConvergenceError(RuntimeError):
    """A solver missed its tolerance. ``result`` is the :class:`Result` so far.

    >>> try:
    ...     cg(np.diag([1, 2, 3]), [1, 1, 1], maxiter=1)
    ... except ConvergenceError as error:
    ...     print(error.result.iterations)
    1
    """

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.result)


def inner(A: Operator, X: Array, Y: Array) -> Array:
    """The inner products of matching columns, in the space that ``A`` acts on."""
    return A._total(np.einsum("ij,ij->j", X.conj(), Y))


def norms(A: Operator, X: Array, weight: Operator | None = None) -> Array:
    """The norms of the columns, safe from overflow and underflow."""

    def plain(V: Array) -> Array:
        return np.asarray(abs(inner(A, V, V if weight is None else weight @ V)) ** 0.5)

    with np.errstate(over="ignore", invalid="ignore"):
        sizes = plain(X)
        if ((sizes > 1e-100) & (sizes < 1e100)).all():
            return sizes
        scale = A._total(abs(X).sum(axis=0))
        scale[scale < NEGLIGIBLE] = 0
        return np.asarray(scale * plain(divide(X, scale)))


def iterate(
    name: str,
    method: Method,
    A: OperatorLike,
    b: ArrayLike,
    preconditioner: OperatorLike | None,
    rtol: float,
    x0: ArrayLike | None,
    maxiter: int | None,
    callback: Callback,
    *,
    patience: int = 3,
    weighted: bool = False,
) -> Result:
    """Run a method on the residual, again and again, until the true residual meets ``rtol``.

    It gives up when ``patience`` runs in a row bring no gain. With ``weighted``, residuals are
    measured in the norm of the preconditioner.
    """
    A = as_operator(A)
    require_square(A, name)
    P = Identity(A.shape[0]) if preconditioner is None else as_operator(preconditioner)
    require_shape(P, A.shape, "the preconditioner")
    rtol = positive_number(rtol, "rtol")
    maxiter = MAXITER if maxiter is None else whole_number(maxiter, "maxiter", 0)
    shape, B = np.shape(b), columns_of(A, b, "b")
    weight = P if weighted else None
    scale = norms(A, B, weight)

    dtype = np.result_type(A.dtype, P.dtype, B)
    if x0 is None:
        X, R, size = np.zeros(B.shape, dtype, order="F"), B.astype(dtype), scale
    elif np.shape(x0) != shape:
        raise ValueError(f"shape mismatch: x0 has shape {np.shape(x0)}, and b has {shape}")
    else:
        X = columns_of(A, x0, "x0") * (scale > 0).astype(dtype)
        R = B - A @ X
        size = norms(A, R, weight)
    history = [divide(size, scale)]

    def result() -> Result:
        return Result(X.reshape(shape), len(history) - 1, np.reshape(history, (-1, *shape[1:])))

    best, idle = np.inf, 0
    while not (worst := history[-1].max(initial=0)) <= rtol:
        best, idle = (worst, 0) if worst < best * (1 - 1e-6) else (best, idle + 1)
        if reason := _reason_to_stop(worst, len(history) > maxiter, idle >= patience):
            raise ConvergenceError(
                f"{name} did not converge: {reason}; after {len(history) - 1} iterations "
                f"the relative residual is {worst:.2e}, and rtol is {rtol:.2e}",
                result(),
            )
        size = np.where(history[-1] <= rtol, 0, size)  # finished columns stay as they are
        R *= divide(1, size)
        for correction, left in method(A, P, R):
            history.append(divide(left * size, scale))
            if len(history) > maxiter or not rtol < history[-1].max() < np.inf:
                break
            if callback:
                callback((X + size * correction()).reshape(shape))
        X = X + size * correction()
        del correction, R
        if callback:
            callback(X.reshape(shape).copy())
        R = B - A @ X
        size = norms(A, R, weight)
        history[-1] = divide(size, scale)
    return result()


def _reason_to_stop(residual: float, exhausted: bool, stalled: bool) -> str:
    if not residual < 1e50:
        return "it diverges"
    if exhausted:
        return "it reached maxiter"
    if stalled and residual < 1e-3:
        return "it stalls, probably at this system's rounding error, which a larger rtol accepts"
    if stalled:
        return "it stalls, so the operator may be singular or unfit for this solver"
    return ""


def columns_of(A: Operator, values: ArrayLike, name: str) -> Array:
    """The values as finite columns that fit the operator."""
    array = np.asarray(values)
    if array.ndim not in (1, 2) or len(array) != A.shape[0]:
        raise ValueError(
            f"shape mismatch: {name} has shape {array.shape}, and the operator has {A.shape}"
        )
    array = array.astype(floating(array.dtype), copy=False)
    if A._total(np.array([not np.isfinite(array).all()], float)).any():
        raise ValueError(f"{name} has entries that are NaN or infinite")
    return array[:, None] if array.ndim == 1 else array
