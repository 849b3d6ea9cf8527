"""The linear solves of Newton's method, with a preconditioner that lags behind the Jacobian.

Its first solve shows how many steps of GMRES a digit takes. Any further steps in later solves are
wasted. Once it has wasted more than a new one would cost, it is stale and is renewed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.solvers.krylov.gmres import GMRES
from stops.solvers.krylov.iteration import iterate
from stops.solvers.result import ConvergenceError, Result

INNER_GMRES = replace(GMRES, is_checked_outside=True)  # the nonlinear residual is the check
TIGHTEST_RTOL = 1e-10  # that is asked of a linear solve
FEWEST_DIGITS = 0.1  # that a solve is taken to have gained, so that its rate is finite
SET_UP_STEPS = 8  # steps of GMRES that a new preconditioner is taken to cost
MOST_STEPS = 300  # of one solve; a solution that is still inexact then is tried as it is


@dataclass
class LaggedPreconditioner:
    """A preconditioner, with the steps of GMRES that its age has cost."""

    op: Operator
    may_be_renewed: bool = True
    #: What is applied before it, if the equations are scaled.
    scaling: Operator | None = None
    #: The steps that GMRES needed for each digit in the first solve; None until then.
    steps_per_digit: float | None = None
    #: The steps that later solves have needed beyond that rate.
    wasted: int = 0

    @property
    def scaled(self) -> Operator:
        """The preconditioner of the scaled equations."""
        return self.op if self.scaling is None else self.op @ self.scaling

    @property
    def is_stale(self) -> bool:
        """Whether it has wasted more steps than a new one would cost."""
        return self.may_be_renewed and self.wasted > SET_UP_STEPS

    def solve(self, J: Operator, b: Array, rtol: float) -> Result:
        """GMRES, whether it meets ``rtol`` or not. The steps that it wastes are counted."""
        try:
            result = iterate(INNER_GMRES, J, b, self.scaled, rtol, maxiter=self._most_steps(rtol))
        except ConvergenceError as error:
            if error.is_from_inner_solve:
                raise
            result = error.result
        self.count(result.iterations, result.residuals[-1])
        return result

    def count(self, steps: int, relative_residual: float) -> None:
        """After so many steps with it have lowered a residual to this share."""
        digits = _digits(relative_residual)
        if self.steps_per_digit is None:
            self.steps_per_digit = steps / digits
        steps_when_new = math.ceil(self.steps_per_digit * digits)
        self.wasted += max(steps - steps_when_new, 0)

    def _most_steps(self, rtol: float) -> int:
        """A solve is broken off when it has wasted twice the cost of renewing and repeating it."""
        if self.steps_per_digit is None or not self.may_be_renewed:
            return MOST_STEPS
        steps_when_new = math.ceil(self.steps_per_digit * _digits(rtol))
        return min(steps_when_new + 2 * (SET_UP_STEPS + steps_when_new), MOST_STEPS)


def _digits(relative_residual: float) -> float:
    return max(-math.log10(max(relative_residual, TIGHTEST_RTOL)), FEWEST_DIGITS)


def linear_solution(
    J: Operator,
    b: Array,
    lagged: LaggedPreconditioner,
    renew: Callable[[], LaggedPreconditioner],
    rtol: float,
) -> Array:
    """``J⁻¹ b`` to ``rtol``, or as near as GMRES gets. ``renew`` replaces a stale ``lagged``."""
    if not lagged.is_stale:
        result = lagged.solve(J, b, rtol)
        if result.residuals[-1] <= rtol or not lagged.is_stale:
            return result.x
    return renew().solve(J, b, rtol).x
