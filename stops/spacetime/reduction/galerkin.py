"""``L u = f`` on a small basis in space, where it is one scalar recurrence for each mode."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from operator import add

import numpy as np

from stops.core.arrays import Array
from stops.core.ranges import ValueRange
from stops.operators.base import Operator
from stops.spacetime.accuracy import ErrorEstimator, range_of
from stops.spacetime.low_rank import LowRank, norm_of_product, triangular_factor
from stops.spacetime.reduction.basis import ReducedBasis
from stops.spacetime.reduction.modes import modal_inverse
from stops.spacetime.system import TimeOperators


class Galerkin:
    """``L U = F``, or its adjoint, on a basis that may have served another system before."""

    def __init__(
        self, in_time: TimeOperators, F: LowRank, basis: ReducedBasis, adjoint: bool = False
    ) -> None:
        self.in_time = in_time
        self.time = in_time.time
        self.F = F
        self.basis = basis
        self.adjoint = adjoint
        #: The latest solution, which is 0 at first.
        self.U = LowRank(F.time[:, :0], F.space[:0])
        #: The terms of its residual. Their factors in space are ``F``'s, ``M V`` and ``K V``.
        self.residual = [F]
        self.norm_of_F = self.residual_norm()
        self._lowest_eigenvalue = math.inf

    def solve(self, passes: int = 1) -> None:
        """Find the solution on the present basis, and its residual. Further passes refine it."""
        basis = self.basis
        modes = basis.modes()
        solve_modes = self.inverse_in_time(modes.eigenvalues)
        *_, T_K, T_M = self.in_time.adjoint() if self.adjoint else self.in_time
        U = np.zeros((len(self.F.time), len(basis)))
        self.residual = [self.F]
        for _ in range(passes):
            load = reduce(
                add, (term.time @ (term.space @ basis.V.T @ modes.Q) for term in self.residual)
            )
            U += solve_modes(load) @ modes.Q.T
            self.residual = [self.F, LowRank(-(T_K @ U), basis.MV), LowRank(-(T_M @ U), basis.KV)]
        self.U = LowRank(U, basis.V)
        self._lowest_eigenvalue = modes.eigenvalues.min(initial=math.inf)
        for cached in ("in_orthonormal_time", "value_range"):
            vars(self).pop(cached, None)

    @cached_property
    def in_orthonormal_time(self) -> Array:
        """The residual's factors in time, in an orthonormal basis of their span."""
        return triangular_factor([term.time for term in self.residual])

    def residual_norm(self) -> float:
        return norm_of_product(self.in_orthonormal_time, [term.space for term in self.residual])

    def solution(self) -> LowRank:
        """The latest solution, as a copy that keeps no room for a larger basis alive."""
        return LowRank(self.U.time, self.U.space.copy())

    @cached_property
    def value_range(self) -> ValueRange:
        """The range of the latest solution."""
        return range_of(self.U)

    @property
    def slowest_rate(self) -> float:
        """The lowest rate at which the solution can change, as far as the basis tells."""
        return max(self._lowest_eigenvalue, 1 / self.in_time.memory)

    def inverse_in_time(self, rates: Array) -> Callable[[Array], Array]:
        """It solves ``u' + λ u = f`` on the slabs, for a column of ``f`` for each rate ``λ``."""
        inverse = modal_inverse(self.in_time, rates)
        inverse = inverse.H if self.adjoint else inverse
        return lambda load: np.reshape(inverse @ load.ravel(), load.shape)

    def error_estimator(
        self, solver: Callable[[float], Operator], poles: Sequence[float]
    ) -> ErrorEstimator:
        """What turns a residual of this system into an error, by solves with these poles."""
        lowest = max(self._lowest_eigenvalue, 0) if self.U.rank else 0
        return ErrorEstimator(solver, poles, lowest)
