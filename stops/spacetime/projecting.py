"""Projection as a method: when it is possible, when it pays, and how flat vectors get into it."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from stops.core.arrays import EPS, Array
from stops.operators.traits import is_real, known_eigenbasis
from stops.solvers.fallback import IterationTooSlow
from stops.solvers.result import ConvergenceError
from stops.solvers.shifted import Direct, require_symmetric
from stops.spacetime.accuracy import Extent, Verdict, warn_if_notable
from stops.spacetime.costs import (
    expected_vectors,
    has_positive_diagonal,
    pole_solver,
    vector_budget,
)
from stops.spacetime.galerkin import Galerkin
from stops.spacetime.low_rank import LowRank, Vector, compressed
from stops.spacetime.method import Answer
from stops.spacetime.options import SolveOptions
from stops.spacetime.periodic import Periodic, System
from stops.spacetime.poles import PoleSolvers
from stops.spacetime.projection import Goal, Projected, TooManyVectors
from stops.spacetime.reduced_basis import ReducedBasis
from stops.spacetime.residual_errors import likely_error
from stops.spacetime.tightening import MARGIN, MOST_TIGHTENINGS

COMPRESSION_SHARE = 0.25  # of rtol, that compressing a flat right-hand side may lose
FINEST_COMPRESSION = 100 * EPS  # below which it would only find rounding errors
SOLVES_PER_DIRECTION = 30  # of the right-hand side, roughly
FEWEST_PER_DIRECTION = 8  # vectors of the basis, so the budget bounds the rank worth finding
ROUGH_MARGIN = 0.3  # of the allowed error, for rough solves, whose estimates are too low
OVERDRAFT = 1.5  # a basis that has come this far beyond its budget is given up


class Projection:
    """It keeps its factorisations from one right-hand side to the next."""

    def __init__(self, L: System, options: SolveOptions) -> None:
        self.L = L
        self.options = options
        self._solvers: PoleSolvers | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy makes its own factorisations."""
        return type(self), (self.L, self.options)

    def require_possible(self) -> None:
        """Refuse a system that cannot be projected."""
        if not self.L.shared:
            raise ValueError("projection needs the same mass and stiffness matrices on all slabs")
        require_symmetric(*self.L.shared, "projection", real=True)
        if not is_real(self.L):
            raise ValueError("projection needs real time matrices")
        if not has_positive_diagonal(self.L.shared.M):
            raise ValueError(
                "projection needs a positive definite mass matrix, and this one has a diagonal "
                "entry that is not positive; use method='march'"
            )

    def solve(self, f: Vector, adjoint: bool) -> Answer:
        """The answer, whatever it costs."""
        if _is_complex(f):
            raise ValueError("projection needs a real right-hand side")
        projected = self._within(math.inf, f, adjoint)
        warn_if_notable(projected.verdict, self.options.rtol)
        return projected.as_answer()

    @cached_property
    def budget(self) -> int:
        return vector_budget(self.L)

    def solve_if_cheap(self, f: Vector, adjoint: bool) -> Answer | None:
        """The answer, if projection finds it as well as marching does, and at less cost."""
        if not self.budget or _is_complex(f):
            return None
        if not isinstance(f, LowRank) and known_eigenbasis(*self.L.pencils[0]) is not None:
            return None  # marching by modes then costs little more than compressing f
        try:
            projected = self._within(self.budget, f, adjoint)
        except (TooManyVectors, ConvergenceError):
            return None
        return projected.as_answer() if self._is_accurate(projected.verdict) else None

    def _allowed(self, extent: Extent) -> float:
        return extent.allowed(self.options.rtol)

    def _is_accurate(self, verdict: Verdict) -> bool:
        return verdict.error <= self._allowed(verdict.extent)

    def _within(self, budget: float, f: Vector, adjoint: bool) -> Projected:
        if isinstance(self.L, Periodic):
            self.L.require_losses()
        try:
            return self._attempt(budget, f, adjoint)
        except IterationTooSlow:  # rough solves do not pay here, for later right-hand sides either
            self._solvers = PoleSolvers(self.L.pencils[0], Direct())
            return self._attempt(budget, f, adjoint)

    def _attempt(self, budget: float, f: Vector, adjoint: bool) -> Projected:
        """A flat ``f`` is compressed, and more finely if what that leaves out makes an error."""
        rtol = self.options.rtol
        basis = ReducedBasis(self.L.pencils[0])
        if isinstance(f, LowRank):
            return self._projected(f, rtol, budget, basis, adjoint)
        lost = COMPRESSION_SHARE * rtol
        for _ in range(MOST_TIGHTENINGS):
            F = self._compressed(f, lost, budget)
            projected = self._projected(F, rtol - lost, budget, basis, adjoint)
            if not F.rank:
                break
            left_out: list[Vector] = [f, LowRank(-F.time, F.space)]
            error = likely_error(self.L.timeline, left_out, projected.solves)
            verdict = projected.verdict._replace(error=max(projected.verdict.error, error))
            projected = projected._replace(verdict=verdict)
            allowed = self._allowed(verdict.extent)
            if error <= allowed or lost <= FINEST_COMPRESSION:
                break
            lost = max(MARGIN * lost * allowed / error, FINEST_COMPRESSION)
        return projected

    def _projected(
        self, F: LowRank, rtol: float, budget: float, basis: ReducedBasis, adjoint: bool
    ) -> Projected:
        if budget < math.inf and expected_vectors(F.singular_values(), rtol) > budget:
            raise TooManyVectors
        if self._solvers is None:
            solves = SOLVES_PER_DIRECTION * F.rank
            shifted = self.options.inverse.shifted or pole_solver(basis.pencil, solves)
            self._solvers = PoleSolvers(basis.pencil, shifted)
        share = ROUGH_MARGIN if self._solvers.are_rough else 1
        goal = Goal(rtol, lambda extent: share * self._allowed(extent), OVERDRAFT * budget)
        return self._solvers.project(Galerkin(self.L, F, basis, adjoint), goal)

    def _compressed(self, f: Array, tolerance: float, budget: float) -> LowRank:
        matrix = f.reshape(self.L.timeline.size, -1)
        most = min(*matrix.shape, max(1, budget / FEWEST_PER_DIRECTION))
        F = compressed(matrix, tolerance, int(most))
        if F is None:
            raise TooManyVectors
        return F


def _is_complex(f: Vector) -> bool:
    return not isinstance(f, LowRank) and np.iscomplexobj(f)
