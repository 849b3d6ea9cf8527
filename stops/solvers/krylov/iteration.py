"""The loop around every iterative method: it starts, restarts, and trusts only true residuals."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import positive_number, whole_number
from stops.core.arrays import Array, divide, floating
from stops.operators.base import Operator, OperatorLike, require_shape, require_square
from stops.operators.convert import as_operator
from stops.operators.matrix import Identity
from stops.operators.traits import summed_over_ranks
from stops.solvers.result import ConvergenceError, Result, outer_solve

Callback: TypeAlias = Callable[[Array], object] | None

MAXITER = 10_000
LEAST_GAIN = 1e-6  # a run that lowers the residual by a smaller share has brought nothing
CLAIMED_GAIN = 10  # a run that lowers the method's own residual by this factor ...
DELIVERED_GAIN = 2  # ... but not the true one by this, is at the attainable accuracy
GROWN = 1.5  # times the first residual, from which on a rise is no accident
DIVERGED = 1e50  # a relative residual from which there is no way back
NEAR_ROUNDING = 1e-3  # a stall below this relative residual is put down to rounding
NEGLIGIBLE = 1e-290  # below this a float has too few digits to be divided by
SAFE_NORM = 1e100  # between this and its reciprocal, squares neither overflow nor underflow


class Step(NamedTuple):
    """Where a method stands after a step on ``A e = r``."""

    correction: Callable[[], Array]  # forms e, which need not be done after every step
    residual_norms: Array  # of each column; 0 ends the run


@dataclass(frozen=True)
class IterativeMethod:
    """An iterative method. A *run* is its steps from one start or restart to the next."""

    name: str
    #: The steps of one run, for an operator, a preconditioner, and columns ``r`` of norm 1.
    steps: Callable[[Operator, Operator, Array], Iterator[Step]]
    #: How many runs in a row may bring no gain.
    patience: int = 3
    #: Whether residuals are measured in the norm of the preconditioner.
    weighted: bool = False
    #: Whether the caller checks the result, so that the method's own estimate may end the last run.
    is_checked_outside: bool = False


def iterate(
    method: IterativeMethod,
    A: OperatorLike,
    b: ArrayLike,
    preconditioner: OperatorLike | None,
    rtol: float,
    x0: ArrayLike | None = None,
    maxiter: int | None = None,
    callback: Callback = None,
) -> Result:
    """Run a method on the residual, again and again, until the true residual meets ``rtol``."""
    A = as_operator(A)
    require_square(A, method.name)
    P = Identity(A.shape[0]) if preconditioner is None else as_operator(preconditioner)
    require_shape(P, A.shape, "the preconditioner")
    rtol = positive_number(rtol, "rtol")
    maxiter = MAXITER if maxiter is None else whole_number(maxiter, "maxiter", 0)

    with outer_solve():
        state = _Iterate(method, A, P, b, x0)
    best = np.inf
    idle_runs = 0
    while not state.worst <= rtol:
        if state.worst < best * (1 - LEAST_GAIN):
            best = state.worst
            idle_runs = 0
        else:
            idle_runs += 1
        stalled = state.is_at_attainable_accuracy or idle_runs >= method.patience
        reason = _reason_to_stop(state, maxiter, stalled)
        if reason:
            raise ConvergenceError(
                f"{method.name} did not converge: {reason}; after {state.iterations} iterations "
                f"the relative residual is {state.worst:.2e}, and rtol is {rtol:.2e}",
                state.result(),
            )
        with outer_solve():
            state.run(rtol, maxiter, callback)
    return state.result()


class _Iterate:
    """The columns ``X`` that approach ``A⁻¹ B``, and their true residuals ``R``."""

    def __init__(
        self, method: IterativeMethod, A: Operator, P: Operator, b: ArrayLike, x0: ArrayLike | None
    ) -> None:
        self.method = method
        self.A = A
        self.P = P
        self.shape = np.shape(b)
        self.B = columns_of(A, b, "b")
        self.b_norms = self.norms(self.B)

        dtype = np.result_type(A.dtype, P.dtype, self.B)
        if x0 is None:
            self.X: Array = np.zeros(self.B.shape, dtype, order="F")
            self.R = self.B.astype(dtype)
            self.residual_norms = self.b_norms
        elif np.shape(x0) != self.shape:
            raise ValueError(f"shape mismatch: x0 has shape {np.shape(x0)}, and b has {self.shape}")
        else:
            is_nonzero = self.b_norms > 0  # elsewhere the solution is 0, whatever the guess
            self.X = columns_of(A, x0, "x0") * is_nonzero.astype(dtype)
            self.update_residual()
        self.history = [divide(self.residual_norms, self.b_norms)]
        #: Whether the true residual no longer follows the method's own, so that restarts are vain.
        self.is_at_attainable_accuracy = False

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    @property
    def worst(self) -> float:
        """The largest relative residual of any column."""
        return float(self.history[-1].max(initial=0))

    @property
    def is_growing(self) -> bool:
        """Whether the residual is above all earlier ones, and well above the first."""
        first, *later = (residuals.max(initial=0) for residuals in self.history)
        return bool(later) and self.worst >= max(*later, GROWN * first)

    def norms(self, columns: Array) -> Array:
        return norms(self.A, columns, self.P if self.method.weighted else None)

    def update_residual(self) -> None:
        """Bring the true residuals and their norms up to date."""
        self.R = self.B - self.A @ self.X
        self.residual_norms = self.norms(self.R)

    def run(self, rtol: float, maxiter: int, callback: Callback) -> None:
        """Take steps until the method thinks that it is done, and then see whether it is."""
        before = self.worst
        has_converged = self.history[-1] <= rtol
        size = np.where(has_converged, 0, self.residual_norms)  # those columns stay as they are
        self.R *= divide(1, size)
        for step in self.method.steps(self.A, self.P, self.R):
            self.history.append(divide(step.residual_norms * size, self.b_norms))
            if self.iterations >= maxiter or not rtol < self.worst < np.inf:
                break
            if callback:
                callback((self.X + size * step.correction()).reshape(self.shape))
        self.X = self.X + size * step.correction()
        del step, self.R  # the next product may need their memory
        if callback:
            callback(self.X.reshape(self.shape).copy())
        if self.method.is_checked_outside and 0 < self.worst <= rtol:
            return
        claimed = self.worst
        self.update_residual()
        self.history[-1] = divide(self.residual_norms, self.b_norms)
        claims_gain = 0 < CLAIMED_GAIN * claimed < before
        is_vain = before < DELIVERED_GAIN * self.worst
        self.is_at_attainable_accuracy = claims_gain and is_vain

    def result(self) -> Result:
        residuals = np.reshape(self.history, (len(self.history), *self.shape[1:]))
        return Result(self.X.reshape(self.shape), self.iterations, residuals)


def _reason_to_stop(state: _Iterate, maxiter: int, stalled: bool) -> str:
    """Why an iteration that has not converged must give up; empty if it may go on."""
    exhausted = state.iterations >= maxiter
    if not state.worst < DIVERGED or ((exhausted or stalled) and state.is_growing):
        return "it diverges"
    if exhausted:
        return "it reached maxiter"
    if stalled and state.worst < NEAR_ROUNDING:
        return "it stalls, probably at this system's rounding error, which a larger rtol accepts"
    if stalled:
        return "it stalls, so the operator may be singular or unfit for this solver"
    return ""


# Columns of an operator's space, which several processes may share


def inner(A: Operator, X: Array, Y: Array) -> Array:
    """The inner products of matching columns."""
    return summed_over_ranks(A, np.einsum("ij,ij->j", X.conj(), Y))


def norms(A: Operator, X: Array, weight: Operator | None = None) -> Array:
    """The norms ``√(xᴴ weight x)`` of the columns, safe from overflow and underflow."""

    def plain(V: Array) -> Array:
        return np.asarray(abs(inner(A, V, V if weight is None else weight @ V)) ** 0.5)

    with np.errstate(over="ignore", invalid="ignore"):
        sizes = plain(X)
        if ((sizes > 1 / SAFE_NORM) & (sizes < SAFE_NORM)).all():
            return sizes
        scale = summed_over_ranks(A, abs(X).sum(axis=0))
        scale[scale < NEGLIGIBLE] = 0
        return np.asarray(scale * plain(divide(X, scale)))


def columns_of(A: Operator, values: ArrayLike, name: str) -> Array:
    """The values as finite columns that fit the operator."""
    array = np.asarray(values)
    if array.ndim not in (1, 2) or len(array) != A.shape[0]:
        raise ValueError(
            f"shape mismatch: {name} has shape {array.shape}, and the operator has {A.shape}"
        )
    array = array.astype(floating(array.dtype), copy=False)
    faulty = np.array([not np.isfinite(array).all()], float)
    if summed_over_ranks(A, faulty).any():
        raise ValueError(f"{name} has entries that are NaN or infinite")
    return array[:, None] if array.ndim == 1 else array
