"""The linear solves of Newton's method, whose preconditioner is kept for as long as that pays."""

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
PATIENCE = 25  # the most steps of GMRES with an old preconditioner
MOST_STEPS = 300  # with a new one; a solution that is still inexact then is tried as it is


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
    wasted: float = 0

    @property
    def scaled(self) -> Operator:
        """The preconditioner of the scaled equations."""
        return self.op if self.scaling is None else self.op @ self.scaling

    @property
    def is_worn(self) -> bool:
        """Whether it has wasted more steps than a new one would cost."""
        return self.may_be_renewed and self.wasted > SET_UP_STEPS

    def charge(self, linear: Result) -> None:
        """Count the steps that a linear solve has wasted."""
        reached = max(linear.residuals[-1], TIGHTEST_RTOL)
        digits = max(-math.log10(reached), FEWEST_DIGITS)
        if self.steps_per_digit is None:
            self.steps_per_digit = linear.iterations / digits
        steps_when_new = math.ceil(self.steps_per_digit * digits)
        self.wasted += max(linear.iterations - steps_when_new, 0)


def linear_solution(
    J: Operator,
    b: Array,
    kept: LaggedPreconditioner,
    renewed: Callable[[], LaggedPreconditioner],
    rtol: float,
) -> Array:
    """``J⁻¹ b`` to ``rtol``, or as near as GMRES gets.

    ``renewed`` gives a new preconditioner. It is called if the kept one is worn, or too slow here.
    """
    if kept.is_worn:
        kept = renewed()
    is_old = kept.may_be_renewed and kept.steps_per_digit is not None
    linear = _by_gmres(J, b, kept, rtol, PATIENCE if is_old else MOST_STEPS)
    if is_old and not linear.residuals[-1] <= rtol:
        linear = _by_gmres(J, b, renewed(), rtol, MOST_STEPS)
    return linear.x


def _by_gmres(
    J: Operator, b: Array, kept: LaggedPreconditioner, rtol: float, maxiter: int
) -> Result:
    """The result, whether it has converged or not. The preconditioner is charged for it."""
    try:
        linear = iterate(INNER_GMRES, J, b, kept.scaled, rtol, maxiter=maxiter)
    except ConvergenceError as error:
        if error.is_from_inner_solve:
            raise
        linear = error.result
    kept.charge(linear)
    return linear
