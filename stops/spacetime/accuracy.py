"""When a solution of ``L u = f`` is good enough.

A small residual is not enough. A few large rows, or an offset such as 293 K, can dominate the
right-hand side and hide errors in all that matters. So every iterative method also turns its
residual into an error, ``(M + h K)⁻¹ r``, and holds that against the range of the solution.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial, reduce
from itertools import groupby
from operator import or_
from typing import NamedTuple

import numpy as np

from stops.core.arrays import EPS, Array, divide
from stops.core.errors import user_stacklevel
from stops.operators.base import Operator
from stops.operators.convert import as_operator
from stops.operators.traits import is_symmetric
from stops.solvers.fallback import inexact_inverse
from stops.solvers.krylov.iteration import norms
from stops.solvers.krylov.richardson import iterative_refinement
from stops.solvers.result import ConvergenceError, Result
from stops.solvers.shifted import Automatic, Shifted
from stops.spacetime.low_rank import LowRank, Vector, column_chunks
from stops.spacetime.system import Pencil, SpaceTime
from stops.spacetime.time_slabs import Steps

ERROR_PER_RTOL = 100  # of the range; the estimate is about this much too high
FINEST = 1e-11  # of the largest value: no error is asked to be smaller, even for a constant
NOTABLE = 1e-3  # of the range: an error that stays above this is not accepted in silence ...
NOTABLE_IN_CONSTANT = 1e-7  # ... unless it is below this share of the largest value
SAMPLED_ROWS = 32  # of a factored solution, from which its range is taken


class ValueRange(NamedTuple):
    """The smallest and the largest value of a solution."""

    low: float
    high: float

    @property
    def width(self) -> float:
        return max(self.high - self.low, 0)

    @property
    def magnitude(self) -> float:
        return max(self.high, -self.low, 0)

    def __or__(self, other: "ValueRange") -> "ValueRange":
        return ValueRange(min(self.low, other.low), max(self.high, other.high))

    def allowed(self, rtol: float) -> float:
        """The error that goes with this tolerance."""
        return max(ERROR_PER_RTOL * rtol * self.width, FINEST * self.magnitude)

    def notable(self, rtol: float) -> float:
        """The error from which on a user must be told."""
        return max(NOTABLE * self.width, NOTABLE_IN_CONSTANT * self.magnitude, self.allowed(rtol))


EMPTY_RANGE = ValueRange(np.inf, -np.inf)


def range_of(u: Vector) -> ValueRange:
    """The range of a vector. Of a factored one only some rows are seen, so it may be too small."""
    if isinstance(u, LowRank):
        rows = np.unique(np.linspace(0, len(u.time) - 1, SAMPLED_ROWS).astype(int))
        parts = (u.time[rows] @ u.space[:, chunk] for chunk in column_chunks(u.space.shape[1]))
        return reduce(or_, map(range_of, parts), EMPTY_RANGE)
    values = u.view(float) if np.iscomplexobj(u) else np.asarray(u, float)
    return ValueRange(float(values.min(initial=np.inf)), float(values.max(initial=-np.inf)))


def max_norm(values: Array) -> float:
    """The maximum norm."""
    return float(abs(values).max(initial=0))


class AlgebraicError(NamedTuple):
    """The likely error of a solution, and the value_range that it is held against."""

    error: float
    value_range: ValueRange


def warn_if_notable(verdict: AlgebraicError, rtol: float) -> None:
    """Warn of a large error that remains when the residual can be lowered no further."""
    if verdict.error > verdict.value_range.notable(rtol):
        warnings.warn(
            "the equations differ so much in size that their residual may hide large errors, here "
            f"about {verdict.error:.1e} in a range of {verdict.value_range.width:.1e}; "
            "use method='march' with direct solves",
            RuntimeWarning,
            stacklevel=user_stacklevel(),
        )


ESTIMATE_ERROR = 1e-3  # of an iterative solve that only serves an estimate
SKETCHES = 2  # random sums over the time functions, which stand for all of them
POLE_SPACING = 100  # between shifts, so that each slab has one within a factor of 10 of 1/h


class ShiftedSolves(NamedTuple):
    """``solver(σ)`` is ``(K + σM)⁻¹`` for each of the poles, which are real shifts ``σ``."""

    solver: Callable[[float], Operator]
    poles: Sequence[float]
    lowest: float = 0  # a bound below the eigenvalues of the pencil


def likely_error(steps: Steps, residual: Sequence[Vector], solves: ShiftedSolves) -> float:
    """The largest entry of ``(M + h K)⁻¹ r``, summed over all time functions with random signs.

    ``r`` is the sum of the given vectors. Each slab uses the pole that is nearest to ``1 / h``.
    """
    rates = _rates(steps)
    poles = np.asarray(solves.poles)
    nearest = nearest_poles(steps, solves.poles)
    mismatch = (poles[nearest] + solves.lowest) / (rates + solves.lowest)
    signs = np.random.default_rng(0).choice([-1, 1], (SKETCHES, len(rates)))
    weights = signs * rates * np.maximum(mismatch, 1)
    error = 0.0
    for index in np.unique(nearest):
        own_weights = weights * (nearest == index)
        sketch = sum(_combined(own_weights, vector) for vector in residual)
        correction = solves.solver(float(poles[index])) @ np.transpose(sketch)
        error = max(error, max_norm(correction))
    return error


def nearest_poles(steps: Steps, poles: Sequence[float]) -> Array:
    """For each time function, the number of the pole that is nearest to its slab's ``1 / h``."""
    return np.asarray(abs(np.log(_rates(steps)[:, None] / poles)).argmin(axis=1))


def _rates(steps: Steps) -> Array:
    """For each time function, its slab's ``1 / h``."""
    rate_of = {slab: 1 / slab.h for slab in set(steps.slabs)}
    return np.repeat([rate_of[slab] for slab in steps.slabs], np.diff(steps.starts))


def _combined(weights: Array, vector: Vector) -> Array:
    if isinstance(vector, LowRank):
        return np.asarray(weights @ vector.time @ vector.space)
    return np.asarray(weights @ vector.reshape(weights.shape[1], -1))


class Inspector:
    """It judges flat solutions on some consecutive slabs, and keeps the solvers for doing so."""

    def __init__(self, L: SpaceTime, own: range, shifted: Shifted) -> None:
        self.L = L
        self.own = own
        if isinstance(shifted, Automatic):
            shifted = replace(shifted, solves=SKETCHES)
        self._shifted = shifted
        self._solver = cache(self._new_solver)

    def _new_solver(self, pencil: Pencil, pole: float) -> Operator:
        solver = as_operator(self._shifted(pencil.M, pencil.K, pole))
        return inexact_inverse(solver, ESTIMATE_ERROR) if is_symmetric(*pencil) else solver

    def verdict(self, x: Array, residual: Array) -> AlgebraicError:
        """The likely error and the value_range of a solution with this residual."""
        return AlgebraicError(self._error(residual), range_of(x))

    def _error(self, residual: Array) -> float:
        L = self.L
        offset = L.unknowns(self.own).start
        fastest = max(1 / slab.h for slab in set(L.time.slabs))
        slowest = min(1 / slab.h for slab in set(L.time.slabs))
        count = 1 + round(np.log(fastest / slowest) / np.log(POLE_SPACING))
        poles = [fastest / POLE_SPACING**i for i in range(count)]
        errors = [0.0]
        for pencil, run in groupby(self.own, lambda n: L.pencils[n]):
            numbers = list(run)
            slabs = range(numbers[0], numbers[-1] + 1)
            unknowns = L.unknowns(slabs)
            part = residual[unknowns.start - offset : unknowns.stop - offset]
            solves = ShiftedSolves(partial(self._solver, pencil), poles)
            errors.append(likely_error(L.time.part(slabs), [part], solves))
        return max(errors)


MARGIN = 0.5  # by which a tighter residual aims below what seems needed
MOST_TIGHTENINGS = 3  # each is a further solve
NEAR_ROUNDING = 10  # times what rounding alone does to a residual


def tightened(
    A: Operator,
    b: Array,
    result: Result,
    rtol: float,
    judge: Callable[[Array, Array], AlgebraicError],
    go_on: Callable[[float, Array], Result],
) -> Result:
    """A result that meets ``rtol``, continued until its error is small too, or else a warning.

    ``judge`` gets a solution and its residual. ``go_on`` gets a lower ``rtol`` and a solution.
    """
    verdict = judge(result.x, b - A @ result.x)
    for _ in range(MOST_TIGHTENINGS):
        allowed = verdict.value_range.allowed(rtol)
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
        if noise > range_of(result.x).notable(rtol):
            error.add_note(f"rounding moves the solution by about {noise:.1e}")
            raise
        return result
