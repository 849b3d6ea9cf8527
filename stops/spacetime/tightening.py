"""Going on with a solve whose residual hides an error, as far as rounding allows."""

from collections.abc import Callable

import numpy as np

from stops.core.arrays import EPS, Array, divide
from stops.operators.base import Operator
from stops.solvers.krylov.iteration import norms
from stops.solvers.krylov.richardson import iterative_refinement
from stops.solvers.result import ConvergenceError, Result
from stops.spacetime.accuracy import Verdict, extent_of, warn_if_notable

MARGIN = 0.5  # by which a tighter residual aims below what seems needed
MOST_TIGHTENINGS = 3  # each is a further solve
NEAR_ROUNDING = 10  # times what rounding alone does to a residual


def tightened(
    A: Operator,
    b: Array,
    result: Result,
    rtol: float,
    judge: Callable[[Array, Array], Verdict],
    go_on: Callable[[float, Array], Result],
) -> Result:
    """A result that meets ``rtol``, continued until its error is small too, or else a warning.

    ``judge`` gets a solution and its residual. ``go_on`` gets a lower ``rtol`` and a solution.
    """
    verdict = judge(result.x, b - A @ result.x)
    for _ in range(MOST_TIGHTENINGS):
        allowed = verdict.extent.allowed(rtol)
        if verdict.error <= allowed:
            return result
        reached = float(result.residuals[-1])
        target = max(MARGIN * reached * allowed / verdict.error, rounding_level(A, result.x, b))
        if target >= reached:
            break
        try:
            more = go_on(target, result.x)
        except ConvergenceError as error:
            if error.is_from_inner_solve:
                break
            more = error.result
        if not more.residuals[-1] < reached:
            break
        residuals = np.append(result.residuals, more.residuals[1:])
        result = Result(more.x, result.iterations + more.iterations, residuals)
        verdict = judge(result.x, b - A @ result.x)
    warn_if_notable(verdict, rtol)
    return result


def rounding_level(A: Operator, x: Array, b: Array) -> float:
    """The relative residual that the last digits of ``x`` alone can make."""
    last_digits = EPS * x * np.random.default_rng(0).choice([-1, 1], len(x))
    sizes = norms(A, np.stack([A @ last_digits, b], axis=1))
    return NEAR_ROUNDING * float(divide(*sizes))


def refined_to_rounding(
    name: str,
    A: Operator,
    b: Array,
    solve: Callable[[Array], Array],
    rtol: float,
    x0: Array | None = None,
) -> Result:
    """``refined``, which is also content with a residual that is all rounding, and harmless."""
    try:
        return iterative_refinement(name, A, b, solve, rtol, x0)
    except ConvergenceError as error:
        result = error.result
        if error.is_from_inner_solve or rtol < EPS:
            raise
        if not result.residuals[-1] <= rounding_level(A, result.x, b):
            raise
        noise = abs(solve(b - A @ result.x)).max()
        if noise > extent_of(result.x).notable(rtol):
            error.add_note(f"rounding moves the solution by about {noise:.1e}")
            raise
        return result
