"""When a solution of ``L u = f`` is accurate enough.

A small residual is not enough. A few large rows, or an offset such as 293 K, can dominate the
right-hand side and hide errors in all that matters. So every iterative method also turns its
residual ``r`` into an estimate of the error, ``(M + h K)⁻¹ r``, and compares that with the range of
the solution. If it is too large, the method goes on to a lower residual, as far as rounding allows.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import groupby
from operator import or_
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from stops.core.arrays import EPS, Array, divide
from stops.core.ranges import EMPTY_RANGE, ValueRange
from stops.operators.base import Operator
from stops.operators.traits import is_symmetric
from stops.solvers.krylov.iteration import norms
from stops.solvers.krylov.richardson import iterative_refinement
from stops.solvers.result import ConvergenceError, Result
from stops.solvers.shifted import Automatic, Shifted, automatic
from stops.spacetime.low_rank import LowRank, Vector, column_chunks
from stops.spacetime.poles import CLOSE_SPACING, PoleSolvers, nearest_poles, rates_of
from stops.spacetime.system import SpaceTime
from stops.spacetime.time_slabs import Steps

ERROR_PER_RTOL = 100  # of the range; the estimate is about this much too high
FINEST = 1e-11  # of the largest value: no error is asked to be smaller, even for a constant
NOTABLE = 1e-3  # of the range: an error that stays above this is not accepted ...
NOTABLE_IN_CONSTANT = 1e-7  # ... unless it is below this share of the largest value
SAMPLED_ROWS = 32  # of a factored solution, from which its range is taken

ERROR_SKETCHES = 2  # random sums over the time functions, from which the error is estimated
RESIDUAL_SKETCHES = 4  # likewise for the norm of a residual
ESTIMATE_ERROR = 1e-3  # of an iterative solve that only serves an estimate

SAFETY = 0.5  # by which a lower rtol aims below what seems needed
MOST_REFINEMENTS = 3  # each is a further solve
NEAR_ROUNDING = 10  # times what rounding alone does to a residual


# The error that is allowed


def allowed_error(value_range: ValueRange, rtol: float) -> float:
    """The error that goes with this bound on the relative residual."""
    return max(ERROR_PER_RTOL * rtol * value_range.width, FINEST * value_range.magnitude)


def _notable_error(value_range: ValueRange, rtol: float) -> float:
    """The error from which on a solution does not count."""
    notable = max(NOTABLE * value_range.width, NOTABLE_IN_CONSTANT * value_range.magnitude)
    return max(notable, allowed_error(value_range, rtol))


def range_of(u: Vector) -> ValueRange:
    """The range of a vector. Of a factored one only some rows are seen, so it may be too small."""
    if isinstance(u, LowRank):
        rows = np.unique(np.linspace(0, len(u.time) - 1, SAMPLED_ROWS).astype(int))
        parts = (u.time[rows] @ u.space[:, chunk] for chunk in column_chunks(u.space.shape[1]))
        return reduce(or_, map(range_of, parts), EMPTY_RANGE)
    values = u.view(float) if np.iscomplexobj(u) else np.asarray(u, float)
    return ValueRange.of(values)


def max_norm(values: Array) -> float:
    """The largest absolute value, or 0 if there is none."""
    return float(abs(values).max(initial=0))


class AlgebraicError(NamedTuple):
    """The estimated distance from the exact solution of ``L u = f``, and the solution's range."""

    error: float
    value_range: ValueRange

    def __or__(self, other: "AlgebraicError") -> "AlgebraicError":
        """That of two parts of a solution together."""
        return AlgebraicError(max(self.error, other.error), self.value_range | other.value_range)

    def meets(self, rtol: float) -> bool:
        """Whether it is within the error that goes with ``rtol``."""
        return self.error <= allowed_error(self.value_range, rtol)

    def require_small(self, rtol: float, result: Result) -> None:
        """Refuse a large error that remains when the residual can be lowered no further."""
        if self.error > _notable_error(self.value_range, rtol):
            raise ConvergenceError(
                "the equations differ so much in size that their residual may hide large errors, "
                f"here about {self.error:.1e} in a range of {self.value_range.width:.1e}; "
                "use method='march' with direct solves",
                result,
            )


# Estimates


class ErrorEstimator(NamedTuple):
    """It turns residuals into errors for one pencil. ``solver(σ)`` is ``(K + σM)⁻¹``."""

    solver: Callable[[float], Operator]
    poles: Sequence[float]
    lowest_eigenvalue: float = 0  # of the pencil, or a bound below it

    def estimate(self, time: Steps, residual: Sequence[Vector]) -> float:
        """The largest entry of ``(M + h K)⁻¹ r``, summed over the time functions with random signs.

        ``r`` is the sum of the given vectors. Each slab uses the pole that is nearest to ``1 / h``.
        """
        rates = rates_of(time)
        poles = np.asarray(self.poles)
        nearest = nearest_poles(time, self.poles)
        # A pole above 1 / h damps the slowest mode by so much more than the slab does.
        damping = (poles[nearest] + self.lowest_eigenvalue) / (rates + self.lowest_eigenvalue)
        signs = np.random.default_rng(0).choice([-1, 1], (ERROR_SKETCHES, len(rates)))
        weights = signs * rates * np.maximum(damping, 1)
        error = 0.0
        for index in np.unique(nearest):
            own_weights = weights * (nearest == index)
            sketch = sum(_sum_over_time(own_weights, vector) for vector in residual)
            correction = self.solver(float(poles[index])) @ np.transpose(sketch)
            error = max(error, max_norm(correction))
        return error


def _sum_over_time(weights: Array, vector: Vector) -> Array:
    """A vector in space for each row of weights of the time functions."""
    if isinstance(vector, LowRank):
        return np.asarray(weights @ vector.time @ vector.space)
    return np.asarray(weights @ vector.reshape(weights.shape[1], -1))


class SystemErrorEstimator:
    """For flat solutions on some consecutive slabs of ``L``, whose pencils may differ."""

    def __init__(self, L: SpaceTime, slabs: range, shifted: Shifted | None) -> None:
        self.L = L
        self.slabs = slabs
        shifted = shifted or automatic
        if isinstance(shifted, Automatic):
            shifted = replace(shifted, solves=ERROR_SKETCHES)
        self._solvers = {
            pencil: PoleSolvers(pencil, shifted, CLOSE_SPACING) for pencil in set(L.pencils)
        }

    def __call__(self, x: Array, residual: Array) -> AlgebraicError:
        """The error of a solution with this residual."""
        L = self.L
        offset = L.unknowns(self.slabs).start
        error = 0.0
        for pencil, run in groupby(self.slabs, lambda n: L.pencils[n]):
            numbers = list(run)
            slabs = range(numbers[0], numbers[-1] + 1)
            unknowns = L.unknowns(slabs)
            part = residual[unknowns.start - offset : unknowns.stop - offset]
            estimator = self._estimator(self._solvers[pencil])
            error = max(error, estimator.estimate(L.time.part(slabs), [part]))
        return AlgebraicError(error, range_of(x))

    def _estimator(self, solvers: PoleSolvers) -> ErrorEstimator:
        rates = rates_of(self.L.time)
        poles = solvers.poles_between(float(rates.min()), float(rates.max()))
        if is_symmetric(*solvers.pencil):
            return ErrorEstimator(partial(solvers.inexact, error=ESTIMATE_ERROR), poles)
        return ErrorEstimator(solvers, poles)


def estimate_residual(L: SpaceTime, x: Array, b: Array) -> float:
    """About ``‖b − L x‖ / ‖b‖`` for a shared pencil, from a few random sums over time."""
    X = x.reshape(L.time.size, -1)
    B = b.reshape(L.time.size, -1)
    S = np.random.default_rng(0).standard_normal((L.time.size, RESIDUAL_SKETCHES))
    *_, T_K, T_M = L.in_time
    M, K = L.pencils[0]
    for_M, for_K = np.split(np.hstack([T_K.H @ S, T_M.H @ S]).T @ X, 2)  # in one pass over X
    residual = (S.T @ B).T - M @ for_M.T - K @ for_K.T
    scale = la.norm(b, check_finite=False) * np.sqrt(RESIDUAL_SKETCHES)
    return float(divide(la.norm(residual.ravel(), check_finite=False), scale))


def _rounding_level(A: Operator, x: Array, b: Array) -> float:
    """The relative residual that the last digits of ``x`` alone can make."""
    last_digits = EPS * x * np.random.default_rng(0).choice([-1, 1], len(x))
    noise, scale = norms(A, np.stack([A @ last_digits, b], axis=1))
    return NEAR_ROUNDING * float(divide(noise, scale))


# Refinement


def rtol_for(allowed: float, error: float, residual: float) -> float:
    """The relative residual to aim at for an allowed error, if this one goes with this error."""
    return SAFETY * residual * allowed / error


def refine_to_error_bound(
    A: Operator,
    b: Array,
    result: Result,
    rtol: float,
    estimator: Callable[[Array, Array], AlgebraicError],
    resume: Callable[[float, Array], Result],
) -> Result:
    """Continue a solve that meets ``rtol`` until its error is small too, or else raise.

    ``estimator`` gets a solution and its residual. ``resume`` gets a lower ``rtol`` and a solution.
    """
    estimate = estimator(result.x, b - A @ result.x)
    for _ in range(MOST_REFINEMENTS):
        if estimate.meets(rtol):
            return result
        reached = float(result.residuals[-1])
        needed = rtol_for(allowed_error(estimate.value_range, rtol), estimate.error, reached)
        target = max(needed, _rounding_level(A, result.x, b))
        if target >= reached:
            break
        try:
            more = resume(target, result.x)
        except ConvergenceError as error:
            if error.is_from_inner_solve:
                break
            more = error.result
        if not more.residuals[-1] < reached:
            break
        residuals = np.append(result.residuals, more.residuals[1:])
        result = Result(more.x, result.iterations + more.iterations, residuals)
        estimate = estimator(result.x, b - A @ result.x)
    estimate.require_small(rtol, result)
    return result


def refine_to_rtol(
    name: str,
    A: Operator,
    b: Array,
    solve: Callable[[Array], Array],
    rtol: float,
    x0: Array | None = None,
) -> Result:
    """Iterative refinement, which also accepts a residual that is all rounding, and harmless."""
    try:
        return iterative_refinement(name, A, b, solve, rtol, x0)
    except ConvergenceError as error:
        result = error.result
        if error.is_from_inner_solve or rtol < EPS:
            raise
        if not result.residuals[-1] <= _rounding_level(A, result.x, b):
            raise
        noise = max_norm(solve(b - A @ result.x))
        if noise > _notable_error(range_of(result.x), rtol):
            error.add_note(f"rounding moves the solution by about {noise:.1e}")
            raise
        return result
