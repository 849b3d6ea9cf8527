"""Projection as a method: when it is possible, when it pays, and how flat vectors get into it."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from stops.core.arrays import EPS, Array
from stops.core.progress import SILENT, Progress
from stops.operators.base import Operator
from stops.operators.kronecker import Kronecker
from stops.operators.matrix import Identity
from stops.operators.traits import is_real, known_eigenbasis
from stops.solvers.fallback import IterationTooSlow
from stops.solvers.inverse import invert
from stops.solvers.result import ConvergenceError
from stops.solvers.shifted import Direct, require_symmetric
from stops.spacetime.accuracy import (
    MARGIN,
    MOST_TIGHTENINGS,
    AlgebraicError,
    ValueRange,
    likely_error,
    warn_if_notable,
)
from stops.spacetime.low_rank import LowRank, Vector, compressed, flat
from stops.spacetime.methods.cost_model import (
    expected_vectors,
    has_positive_diagonal,
    pole_solver,
    vector_budget,
)
from stops.spacetime.methods.method import LinearProblem, Method, MethodResult
from stops.spacetime.methods.options import SolveOptions
from stops.spacetime.methods.partition import serial_method_error
from stops.spacetime.periodic import Periodic, SpaceTimeOperator
from stops.spacetime.reduction.basis import Modes, ReducedBasis
from stops.spacetime.reduction.galerkin import Galerkin
from stops.spacetime.reduction.poles import PoleSolvers
from stops.spacetime.reduction.projection import Projected, StoppingCriterion, TooManyVectors

COMPRESSION_SHARE = 0.25  # of rtol, that compressing a flat right-hand side may lose
FINEST_COMPRESSION = 100 * EPS  # below which it would only find rounding errors
SOLVES_PER_DIRECTION = 30  # of the right-hand side, roughly
FEWEST_PER_DIRECTION = 8  # vectors of the basis, so the budget bounds the rank worth finding
INEXACT_MARGIN = 0.3  # of the allowed error, for rough solves, whose estimates are too low
OVERDRAFT = 1.5  # a basis that has come this far beyond its budget is given up


class Projection:
    """It keeps its factorisations from one right-hand side to the next."""

    def __init__(self, L: SpaceTimeOperator, options: SolveOptions) -> None:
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

    def solve(self, f: Vector, adjoint: bool) -> MethodResult:
        """The answer, whatever it costs."""
        if _is_complex(f):
            raise ValueError("projection needs a real right-hand side")
        projected = self._within(math.inf, f, adjoint)
        warn_if_notable(projected.verdict, self.options.rtol)
        return as_result(projected)

    @cached_property
    def budget(self) -> int:
        return vector_budget(self.L)

    def solve_if_cheap(self, f: Vector, adjoint: bool) -> MethodResult | None:
        """The answer, if projection finds it as well as marching does, and at less cost."""
        if not self.budget or _is_complex(f):
            return None
        if not isinstance(f, LowRank) and known_eigenbasis(*self.L.pencils[0]) is not None:
            return None  # marching by modes then costs little more than compressing f
        try:
            projected = self._within(self.budget, f, adjoint)
        except (TooManyVectors, ConvergenceError):
            return None
        return as_result(projected) if self._is_accurate(projected.verdict) else None

    def _allowed(self, value_range: ValueRange) -> float:
        return value_range.allowed(self.options.rtol)

    def _is_accurate(self, verdict: AlgebraicError) -> bool:
        return verdict.error <= self._allowed(verdict.value_range)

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
            error = likely_error(self.L.time, left_out, projected.solves)
            verdict = projected.verdict._replace(error=max(projected.verdict.error, error))
            projected = projected._replace(verdict=verdict)
            allowed = self._allowed(verdict.value_range)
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
        share = INEXACT_MARGIN if self._solvers.are_inexact else 1
        goal = StoppingCriterion(
            rtol, lambda value_range: share * self._allowed(value_range), OVERDRAFT * budget
        )
        return self._solvers.project(Galerkin(self.L, F, basis, adjoint), goal)

    def _compressed(self, f: Array, tolerance: float, budget: float) -> LowRank:
        matrix = f.reshape(self.L.time.size, -1)
        most = min(*matrix.shape, max(1, budget / FEWEST_PER_DIRECTION))
        F = compressed(matrix, tolerance, int(most))
        if F is None:
            raise TooManyVectors
        return F


def _is_complex(f: Vector) -> bool:
    return not isinstance(f, LowRank) and np.iscomplexobj(f)


class Cheapest(Method):
    """Projection where that costs less, else marching."""

    def __init__(self, problem: LinearProblem, marching: Method) -> None:
        self.partition = problem.partition
        self.marching = marching
        self.projection = Projection(problem.L, problem.options)
        self.may_project = problem.options.inverse.decomposition is None  # which asks for marching
        super().__init__(self.marching.system, "projection or marching")

    def solve(self, f: Vector, progress: Progress = SILENT, adjoint: bool = False) -> MethodResult:
        return self._projected(f, adjoint) or self.marching.solve(f, progress, adjoint)

    def solve_columns(self, B: Array, adjoint: bool) -> Array:
        """From the first column that projection does not pay for, all are marched together."""
        X = np.empty(B.shape, B.dtype, order="F")
        for i, b in enumerate(B.T):
            answer = self._projected(b, adjoint)
            if answer is None:
                X[:, i:] = self.marching.solve_columns(B[:, i:], adjoint)
                break
            X[:, i] = flat(answer.values)
        return X

    def _projected(self, f: Vector, adjoint: bool) -> MethodResult | None:
        answer = None
        if self.may_project and self.partition.has_all_of(f):
            with self.partition.communicator.collective():
                answer = self.projection.solve_if_cheap(f, adjoint)
        succeeded = self.partition.communicator.collect(answer is not None)
        return answer if all(succeeded) else None


class RepeatedProjection(Method):
    """Projection is cheaper than any division of its work, so every rank does all of it."""

    def __init__(self, problem: LinearProblem) -> None:
        self.partition = problem.partition
        self.projection = Projection(problem.L, problem.options)
        self.projection.require_possible()
        is_divided = problem.partition.is_divided
        super().__init__(
            problem.partition.system(problem.open) if is_divided else problem.L, "projection"
        )

    def solve(self, f: Vector, progress: Progress = SILENT, adjoint: bool = False) -> MethodResult:
        if not self.partition.has_all_of(f):
            raise serial_method_error("projection")
        with self.partition.communicator.collective():
            return self.projection.solve(f, adjoint)


def as_result(projected: Projected) -> MethodResult:
    """What a method reports of a projection."""
    return MethodResult(projected.values, "projection", np.array(projected.residuals))


def goal_oriented_inverse(
    L: SpaceTimeOperator, sensors: Operator, options: SolveOptions
) -> Operator | None:
    """For sensors in space, which may read at any times. None if marching is cheaper."""
    count = sensors.shape[0]
    if not L.shared or count > L.time.size:
        return None
    at_all_times = np.random.default_rng(0).standard_normal((L.time.size, count))
    loads = LowRank(at_all_times, sensors.todense())
    adjoint = Projection(L, options).solve_if_cheap(loads, adjoint=True)
    if adjoint is None or not isinstance(adjoint.values, LowRank) or not adjoint.values.rank:
        return None
    V = adjoint.values.space
    modes = Modes(*np.linalg.eigh(V @ (L.shared.K @ V.T)))
    to_modes = Kronecker(Identity(L.time.size), modes.Q.T @ V)
    return to_modes.H @ invert(L.on(modes.pencil), options.inverse) @ to_modes
