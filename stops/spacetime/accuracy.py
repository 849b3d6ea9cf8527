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
import scipy.linalg as la

from stops.core.arrays import EPS, Array, divide
from stops.operators.base import Operator
from stops.operators.convert import as_operator
from stops.operators.traits import is_symmetric
from stops.solvers.columns import norms
from stops.solvers.result import ConvergenceError, Result
from stops.solvers.richardson import refined
from stops.solvers.shifted import Cheaper, Shifted
from stops.solvers.thrifty import roughened
from stops.spacetime.low_rank import LowRank, Vector, column_chunks
from stops.spacetime.steps import Steps
from stops.spacetime.system import Pencil, SpaceTime

ERROR_PER_RTOL = 100  # of the range; the estimate is about this much too high
FINEST = 1e-11  # of the largest value: no error is asked to be smaller, even for a constant
NOTABLE = 1e-3  # of the range: an error that stays above this is not accepted in silence ...
NOTABLE_IN_CONSTANT = 1e-7  # ... unless it is below this share of the largest value
MARGIN = 0.5  # by which a tighter residual aims below what seems needed
MOST_TIGHTENINGS = 3

ESTIMATE_ERROR = 1e-3  # of an iterative solve that only serves an estimate
SKETCHES = 2  # random sums over the time functions, which stand for all of them
RESIDUAL_SKETCHES = 4  # such sums, where the norm of a residual is taken from them
SAMPLED_ROWS = 32  # of a factored solution, from which its range is taken
POLE_SPACING = 100  # between shifts, so that each slab has one within a factor of 10 of 1/h
NEAR_ROUNDING = 10  # times what rounding alone does to a residual


class Extent(NamedTuple):
    """The smallest and the largest value of a solution."""

    low: float
    high: float

    @property
    def range(self) -> float:
        return max(self.high - self.low, 0)

    @property
    def size(self) -> float:
        return max(self.high, -self.low, 0)

    def __or__(self, other: "Extent") -> "Extent":
        return Extent(min(self.low, other.low), max(self.high, other.high))

    def allowed(self, rtol: float) -> float:
        """The error that goes with this tolerance."""
        return max(ERROR_PER_RTOL * rtol * self.range, FINEST * self.size)

    def notable(self, rtol: float) -> float:
        """The error from which on a user must be told."""
        return max(NOTABLE * self.range, NOTABLE_IN_CONSTANT * self.size, self.allowed(rtol))


NO_EXTENT = Extent(np.inf, -np.inf)


def extent_of(u: Vector) -> Extent:
    """For a factored vector it is that of some time functions, which errs on the safe side."""
    if isinstance(u, LowRank):
        rows = np.unique(np.linspace(0, len(u.time) - 1, SAMPLED_ROWS).astype(int))
        parts = (u.time[rows] @ u.space[:, chunk] for chunk in column_chunks(u.space.shape[1]))
        return reduce(or_, map(extent_of, parts), NO_EXTENT)
    values = u.view(float) if np.iscomplexobj(u) else np.asarray(u, float)
    return Extent(float(values.min(initial=np.inf)), float(values.max(initial=-np.inf)))


class ShiftedSolves(NamedTuple):
    """``solver(σ)`` is ``(K + σM)⁻¹`` for each of the poles."""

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
        error = max(error, float(abs(correction).max(initial=0)))
    return error


def nearest_poles(steps: Steps, poles: Sequence[float]) -> Array:
    """For each time function, the number of the pole that is nearest to its slab's ``1 / h``."""
    return np.asarray(abs(np.log(_rates(steps)[:, None] / poles)).argmin(axis=1))


def _rates(steps: Steps) -> Array:
    rate_of = {slab: 1 / slab.h for slab in set(steps.slabs)}
    return np.repeat([rate_of[slab] for slab in steps.slabs], np.diff(steps.starts))


def _combined(weights: Array, vector: Vector) -> Array:
    if isinstance(vector, LowRank):
        return np.asarray(weights @ vector.time @ vector.space)
    return np.asarray(weights @ vector.reshape(weights.shape[1], -1))


class Inspector:
    """It judges flat solutions on some consecutive slabs, and keeps the solvers that this needs."""

    def __init__(self, L: SpaceTime, own: range, shifted: Shifted) -> None:
        self.L = L
        self.own = own
        if isinstance(shifted, Cheaper):
            shifted = replace(shifted, solves=SKETCHES)
        self._shifted = shifted
        self._solver = cache(self._new_solver)

    def _new_solver(self, pencil: Pencil, pole: float) -> Operator:
        solver = as_operator(self._shifted(pencil.M, pencil.K, pole))
        return roughened(solver, ESTIMATE_ERROR) if is_symmetric(*pencil) else solver

    def error(self, residual: Array) -> float:
        """The likely error that this residual stands for."""
        L = self.L
        offset = L.unknowns(self.own).start
        fastest = max(1 / slab.h for slab in set(L.timeline.slabs))
        slowest = min(1 / slab.h for slab in set(L.timeline.slabs))
        count = 1 + round(np.log(fastest / slowest) / np.log(POLE_SPACING))
        poles = [fastest / POLE_SPACING**i for i in range(count)]
        errors = [0.0]
        for pencil, run in groupby(self.own, lambda n: L.pencils[n]):
            numbers = list(run)
            slabs = range(numbers[0], numbers[-1] + 1)
            unknowns = L.unknowns(slabs)
            part = residual[unknowns.start - offset : unknowns.stop - offset]
            solves = ShiftedSolves(partial(self._solver, pencil), poles)
            errors.append(likely_error(L.timeline.part(slabs), [part], solves))
        return max(errors)


class Verdict(NamedTuple):
    """The likely error of a solution, and what that is held against."""

    error: float
    extent: Extent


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
            more = error.result
        if np.shape(more.x) != b.shape or not more.residuals[-1] < reached:
            break
        residuals = np.append(result.residuals, more.residuals[1:])
        result = Result(more.x, result.iterations + more.iterations, residuals)
        verdict = judge(result.x, b - A @ result.x)
    warn_if_notable(verdict, rtol)
    return result


def warn_if_notable(verdict: Verdict, rtol: float) -> None:
    """For an error that the residual cannot be lowered enough to remove."""
    if verdict.error > verdict.extent.notable(rtol):
        warnings.warn(
            "the equations differ so much in size that their residual may hide large errors, here "
            f"about {verdict.error:.1e} in a range of {verdict.extent.range:.1e}; "
            "use method='march' with direct solves",
            RuntimeWarning,
            stacklevel=2,
        )


def sketched_residual(L: SpaceTime, x: Array, b: Array) -> float:
    """About ``‖b − L x‖ / ‖b‖`` for a shared pencil, from a few random sums over time."""
    X, B = x.reshape(L.timeline.size, -1), b.reshape(L.timeline.size, -1)
    S = np.random.default_rng(0).standard_normal((L.timeline.size, RESIDUAL_SKETCHES))
    T_K, T_M = L.in_time
    M, K = L.pencils[0]
    stored, lost = np.split(np.hstack([T_K.H @ S, T_M.H @ S]).T @ X, 2)
    residual = (S.T @ B).T - M @ stored.T - K @ lost.T
    size = la.norm(b, check_finite=False) * np.sqrt(RESIDUAL_SKETCHES)
    return float(divide(la.norm(residual.ravel(), check_finite=False), size))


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
        return refined(name, A, b, solve, rtol, x0)
    except ConvergenceError as error:
        result = error.result
        is_own = np.shape(result.x) == b.shape and rtol >= EPS
        if not (is_own and result.residuals[-1] <= rounding_level(A, result.x, b)):
            raise
        noise = abs(solve(b - A @ result.x)).max()
        if noise > extent_of(result.x).notable(rtol):
            error.add_note(f"rounding moves the solution by about {noise:.1e}")
            raise
        return result
