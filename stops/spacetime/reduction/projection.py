"""``L u = f`` for a right-hand side of low rank, by projection onto a rational Krylov space.

One loop solves on the basis, measures the residual and the error, and enlarges the basis by
solves with ``K + σM`` for a few poles ``σ``. How it is enlarged is left to an ``Expansion``.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stops.core.ranges import ValueRange
from stops.solvers.result import ConvergenceError, Result
from stops.spacetime.accuracy import AlgebraicError, ErrorEstimator, rtol_for
from stops.spacetime.low_rank import LowRank
from stops.spacetime.poles import PoleSolvers, highest_pole
from stops.spacetime.reduction.expansion import Expansion, KrylovExpansion, ResidualExpansion
from stops.spacetime.reduction.galerkin import Galerkin

STALL_FACTOR = 0.7  # an iteration has stalled if several rounds have not gained this factor


class TooManyVectors(Exception):
    """Another method is cheaper than projection. The message is a clause that says why."""


@dataclass(frozen=True)
class StoppingCriterion:
    """When the basis is large enough, and when it is too large."""

    #: The bound on the relative residual.
    rtol: float
    #: For the range of the solution, the bound on its error.
    allowed: Callable[[ValueRange], float]
    #: The size of the basis beyond which ``TooManyVectors`` is raised.
    most_vectors: float = math.inf

    def accepts(self, estimate: AlgebraicError) -> bool:
        """Whether this error is within the bound."""
        return estimate.error <= self.allowed(estimate.value_range)


class ProjectionResult(NamedTuple):
    """A solution that meets ``rtol``. Its error is as small as was asked, if rounding allows."""

    values: LowRank
    residuals: list[float]
    error: AlgebraicError
    #: For other residuals of the same system, with the solvers that are set up already.
    estimator: ErrorEstimator
    fallbacks: tuple[str, ...] = ()


def project(
    galerkin: Galerkin,
    solvers: PoleSolvers,
    criterion: StoppingCriterion,
    poles: Sequence[float] | None = None,
) -> ProjectionResult:
    """Enlarge the system's basis until the criterion is met, with these poles or suitable ones."""
    if not galerkin.norm_of_F:
        estimator = galerkin.error_estimator(solvers, [highest_pole(galerkin.time)])
        return ProjectionResult(galerkin.U, [0.0], AlgebraicError(0, ValueRange(0, 0)), estimator)
    fallbacks: tuple[str, ...] = ()
    if solvers.are_inexact:
        inexact = _Iteration(ResidualExpansion(galerkin, solvers, poles), criterion)
        if inexact.run():
            return inexact.result()
        poles = inexact.expansion.poles
        fallbacks = (
            f"inexact solves stalled at a relative residual of {inexact.residuals[-1]:.1e}, "
            "so projection went on with accurate ones",
        )
    accurate = _Iteration(KrylovExpansion(galerkin, solvers, poles), criterion)
    accurate.run()
    return accurate.result()._replace(fallbacks=fallbacks)


def enlarge_basis_inexactly(
    galerkin: Galerkin, solvers: PoleSolvers, criterion: StoppingCriterion, poles: Sequence[float]
) -> None:
    """Enlarge the basis until the criterion seems met, without the solves that would verify it."""
    if galerkin.norm_of_F:
        _Iteration(ResidualExpansion(galerkin, solvers, poles), criterion).run(verify=False)


class _Iteration:
    """The loop of projection, with one strategy of expansion."""

    def __init__(self, expansion: Expansion, criterion: StoppingCriterion) -> None:
        self.expansion = expansion
        self.criterion = criterion
        self.galerkin = expansion.galerkin
        self.basis = expansion.basis
        self.residuals = [1.0]
        self._estimate: AlgebraicError | None = None  # of the latest solution
        self._allowed_error: float | None = None  # for the range that was seen last

    def run(self, verify: bool = True) -> bool:
        """Enlarge the basis until the criterion is met. Return False if that stalls."""
        most_vectors = self.criterion.most_vectors
        self.expansion.start(self.criterion.rtol, most_vectors)
        has_grown = True
        while True:
            if len(self.basis) > most_vectors:
                raise TooManyVectors(f"the basis outgrew {most_vectors:.0f} vectors")
            self._solve()
            if self._seems_accurate() and (not verify or self._is_accurate()):
                return True
            if not has_grown or self._has_stalled():
                return False
            size_before = len(self.basis)
            self.expansion.expand(self._target(), most_vectors)
            has_grown = len(self.basis) > size_before

    def result(self) -> ProjectionResult:
        """The latest solution, or ``ConvergenceError`` if its residual is above ``rtol``."""
        if not self._meets_rtol():
            raise self._convergence_error()
        estimator = self.expansion.error_estimator()
        return ProjectionResult(self.galerkin.solution(), self.residuals, self._error(), estimator)

    def _solve(self) -> None:
        residual = self.expansion.solve()
        # The constant balances the heat. It comes last, since it would disturb a Krylov sequence.
        if residual <= self.criterion.rtol and self.basis.add_constant():
            residual = self.expansion.solve()
        self.residuals.append(residual)
        self._estimate = None

    def _meets_rtol(self) -> bool:
        return self.residuals[-1] <= self.criterion.rtol

    def _seems_accurate(self) -> bool:
        """Whether the criterion is met as far as can be told without solves in space."""
        if not self._meets_rtol():
            return False
        if self._allowed_error is None:
            self._allowed_error = self.criterion.allowed(self.galerkin.value_range)
        return self.expansion.predicted_error() <= self._allowed_error

    def _is_accurate(self) -> bool:
        """Whether the estimated error and the true residual meet the criterion."""
        self._allowed_error = self.criterion.allowed(self.galerkin.value_range)
        if self._error().error > self._allowed_error:
            return False
        self.residuals[-1] = self.expansion.true_residual()
        return self._meets_rtol()

    def _error(self) -> AlgebraicError:
        if self._estimate is None:
            error = self.expansion.estimate_error()
            self._estimate = AlgebraicError(error, self.galerkin.value_range)
        return self._estimate

    def _has_stalled(self) -> bool:
        """Whether the last residuals are 0, or hardly below the earlier ones."""
        patience = self.expansion.patience
        earlier = self.residuals[1:-patience]
        latest = self.residuals[-patience:]
        return not latest[-1] or min(latest) > STALL_FACTOR * min(earlier, default=math.inf)

    def _target(self) -> float:
        """The residual at which both bounds will probably be met."""
        error = self.expansion.predicted_error()
        if not error or not self._allowed_error:
            return self.criterion.rtol
        return min(self.criterion.rtol, rtol_for(self._allowed_error, error, self.residuals[-1]))

    def _convergence_error(self) -> ConvergenceError:
        hint = "; is the mass matrix singular?" if self.basis.met_massless_vector else ""
        return ConvergenceError(
            f"projection did not converge: with {len(self.basis)} vectors the relative residual "
            f"stalls at {self.residuals[-1]:.2e}, and rtol is {self.criterion.rtol:.2e}{hint}",
            Result(self.galerkin.U.full(), len(self.residuals) - 1, np.array(self.residuals)),
        )
