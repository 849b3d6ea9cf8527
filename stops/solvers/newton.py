"""Newton's method with a line search, inexact steps, and a preconditioner that is kept."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import positive_number, real_numbers, whole_number
from stops.core.arrays import EPS, Array
from stops.operators.base import Operator, OperatorLike, require_shape
from stops.operators.convert import as_operator
from stops.operators.identity import Identity
from stops.operators.traits import is_stored
from stops.solvers.gmres import GMRES
from stops.solvers.iteration import Callback, iterate
from stops.solvers.options import InverseOptions
from stops.solvers.result import ConvergenceError, Result
from stops.solvers.rules import invert

MAXITER = 50
LOOSEST_STEP = 0.1  # the relative residual of a linear solve
TIGHTEST_STEP = 1e-10
AIM = 0.2  # of the goal, for a step that may be the last
DESCENT = 1e-4  # of the fall that the Jacobian predicts, which a step must bring
SHORTEST_STEP = 1e-7  # of Newton's
LEAST_CUT, MOST_CUT = 0.5, 0.1  # the bounds on the factor by which a step is shortened

INNER_GMRES = replace(GMRES, is_checked_outside=True)  # by the nonlinear residual
ROUNDING = 100 * EPS  # of x, for a step
SET_UP_STEPS = 8  # of GMRES, that a new preconditioner is taken to cost
PATIENCE = 25  # steps of GMRES with an old preconditioner
MOST_STEPS = 300  # with a new one; a step that is still inexact then is tried as it is


class Equations(Protocol):
    """``residual(x) = 0``. A residual that is not finite refuses its ``x``."""

    def residual(self, x: Array) -> Array:
        """Of the shape of ``x``."""

    def jacobian(self, x: Array) -> Operator:
        """The derivative of the residual."""

    def preconditioner(self, x: Array, renew: bool) -> "Kept":
        """For the Jacobian: the one that was kept if there is one, unless ``renew`` is set."""

    def norm(self, residual: Array) -> float:
        """What the line search lowers."""

    def excess(self, x: Array, residual: Array) -> float:
        """The error, as a multiple of what is allowed. Above 1 it may be too low."""

    def is_at_rounding(self, x: Array, residual: Array, step: Array) -> bool:
        """Whether ``x`` is good enough, given that Newton's ``step`` does not improve it."""


@dataclass
class Kept:
    """A preconditioner, with the steps of GMRES that its age has cost."""

    op: Operator
    may_be_renewed: bool = True
    #: What is applied before it, if the equations are scaled.
    scaling: Operator | None = None
    steps_per_digit: float | None = None  # when it was new
    wasted: float = 0

    @property
    def scaled(self) -> Operator:
        return self.op if self.scaling is None else self.op @ self.scaling

    @property
    def is_worn(self) -> bool:
        return self.may_be_renewed and self.wasted > SET_UP_STEPS

    def charge(self, linear: Result) -> None:
        """Take note of a linear solve."""
        digits = max(-math.log10(max(linear.residuals[-1], TIGHTEST_STEP)), 0.1)
        if self.steps_per_digit is None:
            self.steps_per_digit = linear.iterations / digits
        self.wasted += max(linear.iterations - math.ceil(self.steps_per_digit * digits), 0)


class Limits(NamedTuple):
    """When Newton's method gives up, and how it steps."""

    maxiter: int = MAXITER
    shortest_step: float = SHORTEST_STEP
    is_linear: bool = False
    #: Whether it must end on a whole step, so that no small change is ever left out.
    ends_on_a_step: bool = False


def newton(
    residual: Callable[[Array], ArrayLike],
    jacobian: Callable[[Array], OperatorLike],
    x0: ArrayLike,
    *,
    preconditioner: OperatorLike | Callable[[Array], OperatorLike] | None = None,
    rtol: float = 1e-8,
    maxiter: int | None = None,
    callback: Callback = None,
) -> Result:
    """Solve ``residual(x) = 0`` for a real vector, or raise :class:`ConvergenceError`.

    Each step is found by GMRES, only as accurately as pays, and shortened until the residual
    falls. A trial at which the residual is NaN or infinite is shortened too.

    :param jacobian: a function from ``x`` to the derivative of the residual, as any operator.
    :param preconditioner: an operator, or a function from ``x`` to one, which is called again only
        when GMRES has slowed down. The default is the inverse of a Jacobian with stored entries.
    :param rtol: the bound on ``‖residual(x)‖ / ‖residual(x0)‖``. Since a far ``x0`` makes that
        easy, the estimated error must also be below ``√rtol ‖x‖``. A step that changes only the
        rounding of ``x`` ends the search too.
    :param maxiter: the most steps; by default 50.
    :param callback: a function that gets ``x`` after each step.

    >>> newton(lambda x: x**2 - [4, 9], lambda x: np.diag(2 * x), [1, 1]).x.round(6)
    array([2., 3.])
    """
    start = real_numbers(x0, "x0").copy()
    if start.ndim != 1 or not np.isfinite(start).all():
        raise ValueError(f"x0 must be a vector of finite numbers, got shape {start.shape}")
    limits = Limits(MAXITER if maxiter is None else whole_number(maxiter, "maxiter", 0))
    equations = _Given(residual, jacobian, preconditioner, positive_number(rtol, "rtol"))
    return solved(equations, start, limits, callback)


def solved(equations: Equations, x: Array, limits: Limits, callback: Callback = None) -> Result:
    """Take steps from ``x`` until the excess is at most 1."""
    r = equations.residual(x)
    sizes = [equations.norm(r)]

    def result() -> Result:
        return Result(x, len(sizes) - 1, np.array(sizes) / (sizes[0] or 1))

    def failure(reason: str) -> ConvergenceError:
        return ConvergenceError(f"Newton's method did not converge: {reason}", result())

    if not math.isfinite(sizes[0]):
        sizes[0] = math.nan
        raise failure("the residual is not finite at the start")
    may_end = not limits.ends_on_a_step
    while sizes[-1]:
        excess = equations.excess(x, r) if may_end or limits.is_linear else math.inf
        if may_end and excess <= 1:
            break
        if len(sizes) > limits.maxiter:
            fall = sizes[-1] / sizes[0]
            raise failure(f"after {limits.maxiter} steps the relative residual is {fall:.2e}")
        step = _step(equations, x, r, _accuracy(sizes, excess, limits.is_linear))
        found = _tried_step(equations, x, step, 1)
        if not found.falls_from(sizes[-1]):
            if math.isfinite(found.size) and equations.is_at_rounding(x, r, step):
                break
            found = _backtracked(equations, x, step, sizes[-1], found, limits.shortest_step)
        if not found.falls_from(sizes[-1]):
            raise failure(f"no step lowers the relative residual of {sizes[-1] / sizes[0]:.2e}")
        x, r = found.x, found.residual
        may_end = found.share == 1 or not limits.ends_on_a_step
        sizes.append(found.size)
        if callback:
            callback(x.copy())
    return result()


def _accuracy(sizes: list[float], excess: float, is_linear: bool) -> float:
    """Eisenstat and Walker's second choice, but no tighter than the goal needs."""
    gain = sizes[-1] / sizes[-2] if len(sizes) > 1 else 1
    wanted = 0 if is_linear else min(gain**2, LOOSEST_STEP)
    enough = AIM / max(excess, AIM / LOOSEST_STEP)
    return max(wanted, enough, TIGHTEST_STEP)


def _step(equations: Equations, x: Array, r: Array, rtol: float) -> Array:
    J = equations.jacobian(x)
    kept = equations.preconditioner(x, renew=False)
    if kept.is_worn:
        kept = equations.preconditioner(x, renew=True)
    is_old = kept.may_be_renewed and kept.steps_per_digit is not None
    linear = _tried(J, r, kept, rtol, PATIENCE if is_old else MOST_STEPS)
    if is_old and not linear.residuals[-1] <= rtol:
        linear = _tried(J, r, equations.preconditioner(x, renew=True), rtol, MOST_STEPS)
    return -linear.x


def _tried(J: Operator, r: Array, kept: Kept, rtol: float, maxiter: int) -> Result:
    try:
        linear = iterate(INNER_GMRES, J, r, kept.scaled, rtol, maxiter=maxiter)
    except ConvergenceError as error:
        if error.result.x.shape != r.shape:  # it comes from within the preconditioner
            raise
        linear = error.result
    kept.charge(linear)
    return linear


class _Point(NamedTuple):
    """Where a share of Newton's step leads."""

    share: float
    x: Array
    residual: Array
    size: float

    def falls_from(self, size: float) -> bool:
        return self.size <= (1 - DESCENT * self.share) * size


def _tried_step(equations: Equations, x: Array, step: Array, share: float) -> _Point:
    trial = x + share * step
    residual = equations.residual(trial)
    return _Point(share, trial, residual, equations.norm(residual))


def _backtracked(
    equations: Equations, x: Array, step: Array, size: float, last: _Point, shortest: float
) -> _Point:
    """Go back to the lowest point of a parabola through the squares of the norms, and repeat."""
    while not last.falls_from(size) and last.share > shortest:
        rise = last.size / size
        cut = last.share / (rise * rise - 1 + 2 * last.share) if math.isfinite(rise) else LEAST_CUT
        last = _tried_step(equations, x, step, last.share * min(max(cut, MOST_CUT), LEAST_CUT))
    return last


class _Given:
    """A user's functions, checked."""

    def __init__(
        self,
        residual: Callable[[Array], ArrayLike],
        jacobian: Callable[[Array], OperatorLike],
        preconditioner: Any,
        rtol: float,
    ) -> None:
        self._residual = residual
        self._jacobian = jacobian
        self._preconditioner = preconditioner
        self._rtol = rtol
        self._first: _Point | None = None
        self._latest: _Point | None = None
        self._kept: Kept | None = None

    def residual(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            r = real_numbers(self._residual(x.copy()), "the residual").copy()
        if r.shape != x.shape:
            raise ValueError(f"the residual must have the shape of x, {x.shape}, got {r.shape}")
        return r

    def jacobian(self, x: Array) -> Operator:
        J = as_operator(self._jacobian(x.copy()))
        require_shape(J, (len(x), len(x)), "the Jacobian")
        return J

    def preconditioner(self, x: Array, renew: bool) -> Kept:
        if self._kept is None or renew:
            self._kept = self._new_preconditioner(x)
        return self._kept

    def _new_preconditioner(self, x: Array) -> Kept:
        given = self._preconditioner
        if callable(given) and not hasattr(given, "shape"):
            return Kept(as_operator(given(x.copy())))
        if given is not None:
            return Kept(as_operator(given), may_be_renewed=False)
        J = self.jacobian(x)
        if is_stored(J):
            return Kept(invert(J, InverseOptions(approximate=True)))
        return Kept(Identity(len(x)), may_be_renewed=False)

    def norm(self, residual: Array) -> float:
        with np.errstate(over="ignore"):
            return float(np.linalg.norm(residual))

    def excess(self, x: Array, residual: Array) -> float:
        now = _Point(1, x, residual, self.norm(residual))
        first = self._first = self._first or now
        before, self._latest = self._latest or now, now
        share = math.sqrt(self._rtol)
        error = self.norm(x - before.x) * now.size / before.size
        allowed = share * max(self.norm(x), share * self.norm(first.x))
        return max(now.size / (self._rtol * first.size), error / allowed if allowed else 0)

    def is_at_rounding(self, x: Array, residual: Array, step: Array) -> bool:
        return 0 < self.norm(step) <= ROUNDING * self.norm(x)
