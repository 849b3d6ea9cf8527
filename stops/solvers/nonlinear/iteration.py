"""Newton's method with a line search, inexact steps, and a lagged preconditioner."""

import math
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.solvers.krylov.iteration import Callback
from stops.solvers.nonlinear.lagged import TIGHTEST_RTOL, LaggedPreconditioner, linear_solution
from stops.solvers.result import ConvergenceError, Result

MAXITER = 50
LOOSEST_RTOL = 0.1  # that is asked of a linear solve
AIM = 0.2  # the share of the allowed error that a step aims at, if it may be the last
SHORTEST_STEP = 1e-7  # the share of Newton's step at which the line search gives up
ARMIJO = 1e-4  # the part of the fall that the Jacobian predicts which a step must bring
# The bounds on the factor by which a step is shortened at once.
MILDEST_CUT = 0.5
HARSHEST_CUT = 0.1


class Equations(Protocol):
    """``residual(x) = 0``. A residual that is not finite refuses its ``x``."""

    def residual(self, x: Array) -> Array:
        """The residual, which has the shape of ``x``."""

    def jacobian(self, x: Array) -> Operator:
        """The derivative of the residual."""

    def preconditioner(self, x: Array, renew: bool) -> LaggedPreconditioner:
        """For the Jacobian: the last one if there is any, unless ``renew`` is set."""

    def norm(self, residual: Array) -> float:
        """The size of a residual, which the line search lowers."""

    def error_ratio(self, x: Array, residual: Array) -> float:
        """The error, as a multiple of what is allowed. A value above 1 may be an underestimate."""

    def is_at_rounding(self, x: Array, residual: Array, step: Array) -> bool:
        """Whether ``x`` is good enough, given that Newton's ``step`` does not improve it."""

    def is_nearer(self, x: Array, residual: Array, residual_before: Array) -> bool:
        """Whether the error is less at ``x`` than before, though rounding hides it in the norm."""


class NewtonLimits(NamedTuple):
    """When Newton's method gives up, and how it steps."""

    maxiter: int = MAXITER
    shortest_step: float = SHORTEST_STEP
    #: Whether the equations are linear, so that one accurate step solves them.
    is_linear: bool = False
    #: Whether it must end on a whole step, so that no small change is ever left out.
    ends_on_a_step: bool = False


def newton_iteration(
    equations: Equations, x: Array, limits: NewtonLimits, callback: Callback = None
) -> Result:
    """Take steps from ``x`` until the error ratio is at most 1."""
    r = equations.residual(x)
    norms = [equations.norm(r)]  # of the residual, at the start and after each step

    def result() -> Result:
        return Result(x, len(norms) - 1, np.array(norms) / (norms[0] or 1))

    def failure(reason: str) -> ConvergenceError:
        return ConvergenceError(f"Newton's method did not converge: {reason}", result())

    if not math.isfinite(norms[0]):
        norms[0] = math.nan
        raise failure("the residual is not finite at the start")
    may_end = not limits.ends_on_a_step
    while norms[-1]:
        error_ratio = equations.error_ratio(x, r) if may_end or limits.is_linear else math.inf
        if may_end and error_ratio <= 1:
            break
        relative = norms[-1] / norms[0]
        if len(norms) > limits.maxiter:
            raise failure(f"after {limits.maxiter} steps the relative residual is {relative:.2e}")

        step = _newton_step(equations, x, r, _forcing_term(norms, error_ratio, limits.is_linear))
        search = _LineSearch(equations, x, step, norms[-1])
        point = search.at(1)
        is_accepted = search.accepts(point)
        if not is_accepted and math.isfinite(point.norm):
            if equations.is_at_rounding(x, r, step):
                break
            is_accepted = equations.is_nearer(point.x, point.residual, r)
        if not is_accepted:
            point = search.backtrack(point, limits.shortest_step)
            if not search.accepts(point):
                raise failure(f"no step lowers the relative residual of {relative:.2e}")

        x = point.x
        r = point.residual
        may_end = point.length == 1 or not limits.ends_on_a_step
        norms.append(point.norm)
        if callback:
            callback(x.copy())
    return result()


def _forcing_term(norms: list[float], error_ratio: float, is_linear: bool) -> float:
    """The linear solve's ``rtol``: Eisenstat and Walker's second choice, without oversolving."""
    contraction = norms[-1] / norms[-2] if len(norms) > 1 else 1
    wanted = 0 if is_linear else min(contraction**2, LOOSEST_RTOL)
    enough = AIM / max(error_ratio, AIM / LOOSEST_RTOL)
    return max(wanted, enough, TIGHTEST_RTOL)


def _newton_step(equations: Equations, x: Array, residual: Array, rtol: float) -> Array:
    """``−J⁻¹ residual``, to this tolerance."""
    J = equations.jacobian(x)
    lagged = equations.preconditioner(x, renew=False)
    renew = partial(equations.preconditioner, x, renew=True)
    return -linear_solution(J, residual, lagged, renew, rtol)


# The line search


class _Point(NamedTuple):
    """Where a step leads whose ``length`` is this share of Newton's."""

    length: float
    x: Array
    residual: Array
    norm: float  # of the residual


class _LineSearch(NamedTuple):
    """The points along a ``step`` from ``x``, where the residual has this ``norm``."""

    equations: Equations
    x: Array
    step: Array
    norm: float

    def at(self, length: float) -> _Point:
        x = self.x + length * self.step
        residual = self.equations.residual(x)
        return _Point(length, x, residual, self.equations.norm(residual))

    def accepts(self, point: _Point) -> bool:
        """Whether the residual has fallen enough there, by Armijo's rule."""
        return point.norm <= (1 - ARMIJO * point.length) * self.norm

    def backtrack(self, point: _Point, shortest: float) -> _Point:
        """Go back until a point is accepted, or the length is down to ``shortest``."""
        while not self.accepts(point) and point.length > shortest:
            point = self.at(point.length * self._cut(point))
        return point

    def _cut(self, point: _Point) -> float:
        """The factor that leads to the lowest point of a parabola through the squared norms."""
        rise = point.norm / self.norm
        if not math.isfinite(rise):
            return MILDEST_CUT
        to_lowest = point.length / (rise * rise - 1 + 2 * point.length)
        return min(max(to_lowest, HARSHEST_CUT), MILDEST_CUT)
