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
# The search for the point at which the residual does no work
LITTLE_WORK = 0.5  # of that at the start
MOST_SECANTS = 20
ILLINOIS = 4  # by which the far end's work is divided while that end stays
# Backtracking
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

    def work(self, step: Array, residual: Array) -> float:
        """Their inner product, in a form that rises along the step; 0 if there is none."""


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
        if not is_accepted and (balanced := search.without_work(r, point)):
            point = balanced
        elif not is_accepted:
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


class _Bound(NamedTuple):
    """An end of the interval in which the work changes its sign."""

    length: float
    work: float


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

    def without_work(self, residual: Array, whole: _Point) -> _Point | None:
        """Where the residual does no work along the step, if that is before its end.

        The norm would stop the search just short of a kink, and the next step would repeat this
        one. This point lies just beyond. It is found by the Illinois method.
        """
        work = partial(self.equations.work, self.step)
        first = work(residual)
        low = _Bound(0, first)
        high = _Bound(1, work(whole.residual))
        if not low.work < 0 < high.work < math.inf:
            return None
        was_low = False
        for _ in range(MOST_SECANTS):
            to_root = -low.work * (high.length - low.length) / (high.work - low.work)
            point = self.at(low.length + to_root)
            here = _Bound(point.length, work(point.residual))
            if abs(here.work) <= -LITTLE_WORK * first:
                return point
            if not math.isfinite(here.work):
                break
            if here.work < 0:
                high = high._replace(work=high.work / ILLINOIS) if was_low else high
                low = here
            else:
                high = here
            was_low = here.work < 0
        return None

    def _cut(self, point: _Point) -> float:
        """The factor that leads to the lowest point of a parabola through the squared norms."""
        rise = point.norm / self.norm
        if not math.isfinite(rise):
            return MILDEST_CUT
        to_lowest = point.length / (rise * rise - 1 + 2 * point.length)
        return min(max(to_lowest, HARSHEST_CUT), MILDEST_CUT)
