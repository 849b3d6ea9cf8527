"""Projection as a method: when it is possible, when it pays, and how flat vectors get into it."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stops.core.arrays import EPS, Array
from stops.core.progress import SILENT, Progress
from stops.core.ranges import ValueRange
from stops.operators.base import Operator
from stops.operators.kronecker import Kronecker
from stops.operators.matrix import Identity
from stops.operators.traits import has_positive_diagonal, is_real
from stops.solvers.fallback import IterationTooSlow
from stops.solvers.result import ConvergenceError, Result
from stops.solvers.shifted import Direct, labelled_solve, require_symmetric
from stops.spacetime.accuracy import MOST_REFINEMENTS, AlgebraicError, allowed_error, rtol_for
from stops.spacetime.low_rank import LowRank, Vector, compress, flat
from stops.spacetime.methods.cost_model import (
    BUDGET_FACTOR,
    FEWEST_PER_DIRECTION,
    USUAL_PER_DIRECTION,
    budget_of_system,
    expected_vectors,
    obstacle_in_system,
    pole_solver,
)
from stops.spacetime.methods.marching import shared_eigenbasis
from stops.spacetime.methods.method import LinearProblem, Method, MethodResult, lines_of
from stops.spacetime.methods.options import SolveOptions
from stops.spacetime.methods.partition import serial_method_error
from stops.spacetime.periodic import Periodic, SpaceTimeOperator
from stops.spacetime.poles import PoleSolvers, highest_pole
from stops.spacetime.reduction.basis import Modes, ReducedBasis
from stops.spacetime.reduction.galerkin import Galerkin
from stops.spacetime.reduction.modes import modal_inverse
from stops.spacetime.reduction.projection import (
    ProjectionResult,
    StoppingCriterion,
    TooManyVectors,
    project,
)

COMPRESSION_SHARE = 0.25  # of rtol, that compressing a flat right-hand side may lose
FINEST_COMPRESSION = 100 * EPS  # below which it would only find rounding errors
INEXACT_SAFETY = 0.3  # of the allowed error, for inexact solves, whose estimates are too low


def require_projectable(L: SpaceTimeOperator) -> None:
    """Refuse a system that cannot be projected."""
    if not L.shared:
        raise ValueError("projection needs the same mass and stiffness matrices on all slabs")
    require_symmetric(*L.shared, "projection", real=True)
    if not is_real(L):
        raise ValueError("projection needs real time matrices")
    if not has_positive_diagonal(L.shared.M):
        raise ValueError(
            "projection needs a positive definite mass matrix, and this one has a diagonal "
            "entry that is not positive; use method='march'"
        )


class Projected(NamedTuple):
    """The result of projection, or None if marching must solve instead, and the reason."""

    result: MethodResult | None
    reason: str
    fallbacks: tuple[str, ...] = ()


class _DataOfHighRank(TooManyVectors):
    """The right-hand side shows beforehand that the basis would outgrow its budget."""


class Projector:
    """It projects one system, and keeps its factorisations from one right-hand side to the next."""

    def __init__(self, L: SpaceTimeOperator, options: SolveOptions) -> None:
        self.L = L
        self.options = options
        self._solvers: PoleSolvers | None = None

    def solve(self, f: Vector, adjoint: bool) -> MethodResult:
        """The solution, whatever it costs."""
        if _is_complex(f):
            raise ValueError("projection needs a real right-hand side")
        fallbacks: list[str] = []
        projected = self._solve_within(math.inf, f, adjoint, fallbacks)
        result = as_result(projected)._replace(fallbacks=tuple(fallbacks))
        projected.error.require_small(self.options.rtol, Result(np.empty(0), 0, result.residuals))
        return result

    def attempt(self, f: Vector, adjoint: bool) -> Projected:
        """Solve, if projection does that as accurately as marching, and at less cost."""
        obstacle = self.obstacle or self._obstacle_in(f)
        if obstacle:
            return Projected(None, obstacle)
        fallbacks: list[str] = []
        try:
            projected = self._solve_within(self._budget, f, adjoint, fallbacks)
        except _DataOfHighRank as error:
            return Projected(None, str(error), tuple(fallbacks))
        except TooManyVectors as error:
            cause = str(error)
        except ConvergenceError as error:
            what = "a solve in space" if error.is_from_inner_solve else "it"
            cause = f"{what} did not converge"
        else:
            if projected.error.meets(self.options.rtol):
                reason = f"marching would cost as much as a basis of {self._budget} vectors"
                return Projected(as_result(projected), reason, tuple(fallbacks))
            cause = f"its estimated error stayed at {projected.error.error:.1e}"
        fallbacks.append(f"projection was given up for marching, since {cause}")
        return Projected(None, "projection was given up", tuple(fallbacks))

    def composition(self) -> Iterator[str]:
        """The basis is made anew for each right-hand side, but the solves that grow it are kept."""
        yield f"(I ⊗ V) L̂⁻¹ (I ⊗ Vᵀ) to {self.options.rtol:g}, for each right-hand side"
        yield f"  L̂⁻¹: Marching over {len(self.L.time)} slabs, for each eigenvalue of Vᵀ K V"
        yield "  V: Rational Krylov basis, with lower shifts as slow modes need them"
        solvers = self._pole_solvers(rank=1)
        for pole in solvers.poles or [highest_pole(self.L.time)]:
            solve = labelled_solve(*solvers.pencil, pole, solvers(pole))
            yield from (f"    {line}" for line in lines_of(solve))

    def _pole_solvers(self, rank: int) -> PoleSolvers:
        """Those that are kept, or else new ones that suit a right-hand side of this rank."""
        if self._solvers is None:
            pencil = self.L.pencils[0]
            shifted = self.options.inverse.shifted or pole_solver(
                pencil, USUAL_PER_DIRECTION * rank
            )
            self._solvers = PoleSolvers(pencil, shifted)
        return self._solvers

    @cached_property
    def _budget(self) -> int:
        return budget_of_system(self.L)

    @cached_property
    def obstacle(self) -> str | None:
        """A clause that says why projection pays for no right-hand side, or None."""
        if self.options.inverse.decomposition is not None:
            return "a decomposition of the slabs was asked for"
        return obstacle_in_system(self.L)

    def _obstacle_in(self, f: Vector) -> str | None:
        if isinstance(f, LowRank):
            return None
        if _is_complex(f):
            return "the right-hand side is complex"
        if shared_eigenbasis(self.L, self.options.inverse.shifted) is not None:
            return "marching in the known eigenbasis costs little more than compressing the data"
        return None

    def _solve_within(
        self, budget: float, f: Vector, adjoint: bool, fallbacks: list[str]
    ) -> ProjectionResult:
        """The solution on a basis of about ``budget`` vectors at most. It adds to ``fallbacks``."""
        if isinstance(self.L, Periodic):
            self.L.require_nonsingular()
        try:
            projected = self._solve_on_new_basis(budget, f, adjoint)
        except IterationTooSlow:  # inexact solves will not pay for later right-hand sides either
            fallbacks.append("inexact solves were too slow, so projection started again with LU")
            self._solvers = PoleSolvers(self.L.pencils[0], Direct())
            projected = self._solve_on_new_basis(budget, f, adjoint)
        fallbacks += projected.fallbacks
        return projected

    def _solve_on_new_basis(self, budget: float, f: Vector, adjoint: bool) -> ProjectionResult:
        """A flat ``f`` is compressed, and more finely if what that leaves out makes an error."""
        rtol = self.options.rtol
        basis = ReducedBasis(self.L.pencils[0])
        if isinstance(f, LowRank):
            return self._project(Galerkin(self.L.in_time, f, basis, adjoint), rtol, budget)
        loss = COMPRESSION_SHARE * rtol
        fallbacks: tuple[str, ...] = ()
        for _ in range(MOST_REFINEMENTS):
            F = self._compress(f, loss, budget)
            galerkin = Galerkin(self.L.in_time, F, basis, adjoint)
            projected = self._project(galerkin, rtol - loss, budget)
            if not F.rank:
                return projected
            fallbacks += projected.fallbacks
            left_out: list[Vector] = [f, LowRank(-F.time, F.space)]
            error = projected.estimator.estimate(self.L.time, left_out)
            of_compression = AlgebraicError(error, projected.error.value_range)
            if of_compression.meets(rtol) or loss <= FINEST_COMPRESSION:
                break
            allowed = allowed_error(of_compression.value_range, rtol)
            loss = max(rtol_for(allowed, error, loss), FINEST_COMPRESSION)
        return projected._replace(error=projected.error | of_compression, fallbacks=fallbacks)

    def _compress(self, f: Array, rtol: float, budget: float) -> LowRank:
        matrix = f.reshape(self.L.time.size, -1)
        affordable = max(1, budget / FEWEST_PER_DIRECTION)
        highest_rank = int(min(*matrix.shape, affordable))
        F = compress(matrix, rtol, highest_rank)
        if F is None:
            raise _DataOfHighRank(f"the data have more than {highest_rank} shapes in space")
        return F

    def _project(self, galerkin: Galerkin, rtol: float, budget: float) -> ProjectionResult:
        F = galerkin.F
        expected = expected_vectors(F.singular_values(), rtol) if budget < math.inf else 0
        if expected > budget:
            raise _DataOfHighRank(
                f"the data would need a basis of about {expected:.0f} vectors, "
                f"and marching costs as much as {budget:.0f}"
            )
        solvers = self._pole_solvers(F.rank)
        safety = INEXACT_SAFETY if solvers.are_inexact else 1

        def allowed(value_range: ValueRange) -> float:
            return safety * allowed_error(value_range, self.options.rtol)

        criterion = StoppingCriterion(rtol, allowed, BUDGET_FACTOR * budget)
        return project(galerkin, solvers, criterion)


def _is_complex(f: Vector) -> bool:
    return not isinstance(f, LowRank) and np.iscomplexobj(f)


def as_result(projected: ProjectionResult) -> MethodResult:
    """What a method reports of a projection."""
    return MethodResult(
        projected.values,
        "projection",
        np.array(projected.residuals),
        fallbacks=projected.fallbacks,
        basis_size=projected.values.rank,
    )


class Projection(Method):
    """Projection is cheaper than any division of its work, so every rank does all of it."""

    def __init__(self, problem: LinearProblem) -> None:
        require_projectable(problem.L)
        self.partition = problem.partition
        self.projector = Projector(problem.L, problem.options)
        system = self.partition.system(problem.open) if self.partition.is_divided else problem.L
        super().__init__(system, "projection")

    def solve(self, f: Vector, progress: Progress = SILENT, adjoint: bool = False) -> MethodResult:
        if not self.partition.has_all_of(f):
            raise serial_method_error("projection")
        with self.partition.communicator.collective():
            return self.projector.solve(f, adjoint)

    def composition(self) -> Iterator[str]:
        return self.projector.composition()


class ProjectionOrMarching(Method):
    """Projection where that costs less, else ``marching``. The result says why."""

    def __init__(self, problem: LinearProblem, marching: Method) -> None:
        self.partition = problem.partition
        self.projector = Projector(problem.L, problem.options)
        self.marching = marching
        super().__init__(marching.system, "projection or marching")

    def solve(self, f: Vector, progress: Progress = SILENT, adjoint: bool = False) -> MethodResult:
        attempt = self._attempt_on_all_ranks(f, adjoint)
        if attempt.result is not None:
            return attempt.result._replace(reason=attempt.reason, fallbacks=attempt.fallbacks)
        result = self.marching.solve(f, progress, adjoint)
        fallbacks = attempt.fallbacks + result.fallbacks
        return result._replace(reason=attempt.reason, fallbacks=fallbacks)

    def solve_columns(self, B: Array, adjoint: bool) -> Array:
        """From the first column that projection does not pay for, all are marched together."""
        X = np.empty(B.shape, B.dtype, order="F")
        for i, b in enumerate(B.T):
            result = self._attempt_on_all_ranks(b, adjoint).result
            if result is None:
                X[:, i:] = self.marching.solve_columns(B[:, i:], adjoint)
                break
            X[:, i] = flat(result.values)
        return X

    def composition(self) -> Iterator[str]:
        obstacle = self.projector.obstacle
        if obstacle is None:
            yield "Where the right-hand side has few shapes in space:"
            yield from (f"  {line}" for line in self.projector.composition())
        yield "Otherwise:" if obstacle is None else f"Since {obstacle}:"
        yield from (f"  {line}" for line in self.marching.composition())

    def _attempt_on_all_ranks(self, f: Vector, adjoint: bool) -> Projected:
        """Ranks may round differently. If the attempt fails on one, it counts as failed on all."""
        if not self.partition.has_all_of(f):
            return Projected(None, "the data are sampled, and no rank has all of them")
        communicator = self.partition.communicator
        with communicator.collective():
            attempt = self.projector.attempt(f, adjoint)
        failures = communicator.collect(attempt if attempt.result is None else None)
        return next((failure for failure in failures if failure is not None), attempt)


def goal_oriented_inverse(
    L: SpaceTimeOperator, sensors: Operator, options: SolveOptions
) -> Operator | None:
    """An inverse of ``L`` that is right only at some sensors in space. None if marching is cheaper.

    A reading ``s · L⁻¹ f`` is also ``L⁻ᴴ s · f``. So Galerkin's method gives it for every ``f``
    and at any time, on a basis that holds the solutions of the adjoint problem.
    """
    count = sensors.shape[0]
    if not L.shared or count > L.time.size:
        return None
    at_all_times = np.random.default_rng(0).standard_normal((L.time.size, count))
    loads = LowRank(at_all_times, sensors.todense())
    adjoint = Projector(L, options).attempt(loads, adjoint=True).result
    if adjoint is None or not isinstance(adjoint.values, LowRank) or not adjoint.values.rank:
        return None
    V = adjoint.values.space
    modes = Modes(*np.linalg.eigh(V @ (L.shared.K @ V.T)))
    to_modes = Kronecker(Identity(L.time.size), modes.Q.T @ V)
    return to_modes.H @ modal_inverse(L.in_time, modes.eigenvalues) @ to_modes
