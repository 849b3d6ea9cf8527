"""The Jacobian at a solution, with an inverse that marches on the paper's slab inverses."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.block_bidiagonal import BlockBidiagonal
from stops.operators.wrapper import Wrapper
from stops.solvers.inverse import invert
from stops.solvers.krylov.iterative_inverse import checked_inverse
from stops.solvers.options import RTOL, InverseOptions
from stops.solvers.substitution import Substitution
from stops.solvers.user_rules import SelfInverting
from stops.spacetime.accuracy import max_norm
from stops.spacetime.nonlinear.all_at_once import PERIODIC_RTOL
from stops.spacetime.nonlinear.cylinder_equations import CylinderEquations
from stops.spacetime.periodic import Periodic, with_corner
from stops.spacetime.slab import Slab
from stops.spacetime.system import SlabOperator, SpaceTime, minus_B
from stops.spacetime.time_slabs import TimeSlabs

# A preconditioner serves later slabs while it leaves at most this much of an error, or else ...
GOOD_ENOUGH = 0.3
WEAR = 2  # ... so many times what it left on its own slab


class _Shared(NamedTuple):
    """A preconditioner, and the most that it may leave of an error."""

    op: Operator
    allowed: float


class Tangent(BlockBidiagonal, SelfInverting):
    """The Jacobian of some equations at the free unknowns ``x``."""

    def __init__(self, equations: CylinderEquations, x: Array) -> None:
        self._slabs = equations.slabs
        self._pieces = equations.pieces(x)
        J = equations.jacobian(x)
        assert isinstance(J, BlockBidiagonal), "it has no corner"
        super().__init__(J.diagonal_blocks, J.lower_blocks)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is the same matrix without the laws, which may hold a user's functions."""
        return BlockBidiagonal, (self.diagonal_blocks, self.lower_blocks)

    def invert(self, options: InverseOptions) -> Operator:
        """Each slab iterates. An ``approximate`` inverse lets their residuals add up.

        A checked one marches twice for half of the digits, so that no slab is asked for too many.
        """
        rtol = (
            options.rtol_or_default
            if options.approximate
            else math.sqrt(options.rtol_or_default) / len(self._slabs)
        )
        inverses = [
            checked_inverse(A, P, rtol, options.maxiter)
            for A, P in zip(self.diagonal_blocks, self._preconditioners(options), strict=True)
        ]
        marching = Substitution(inverses, self.lower_blocks)
        if options.approximate:
            return marching
        return checked_inverse(self, marching, options.rtol_or_default, options.maxiter)

    def _preconditioners(self, options: InverseOptions) -> Iterator[Operator]:
        """Slab inverses of averaged matrices. Slabs share one until the laws have changed."""
        unchecked = replace(options, approximate=True)
        latest: dict[Slab, _Shared] = {}
        for equations, X, A in zip(self._slabs, self._pieces, self.diagonal_blocks, strict=True):
            slab = equations.slab
            shared = latest.get(slab)
            if shared is None or _error_left(shared.op, A) > shared.allowed:
                P = invert(SlabOperator(slab, equations.averaged(X)), unchecked)
                shared = latest[slab] = _Shared(P, max(GOOD_ENOUGH, WEAR * _error_left(P, A)))
            yield shared.op


class PeriodicTangent(Wrapper, SelfInverting):
    """A ``Tangent`` with the corner block, by which the first slab follows the last."""

    def __init__(self, equations: CylinderEquations, x: Array, timeline: TimeSlabs) -> None:
        self._open = Tangent(equations, x)
        coupling = equations.coupling(0, equations.end(x))
        pencil = equations.slabs[-1].averaged(equations.pieces(x)[-1])
        self._alike = Periodic(SpaceTime.with_one_pencil(timeline, pencil), coupling)
        corner = minus_B(timeline.slabs[0], timeline.slabs[-1].size, coupling)
        super().__init__(with_corner(self._open, corner))

    def invert(self, options: InverseOptions) -> Operator:
        """Shooting, preconditioned as for a linear system with the same corner."""
        marching = invert(self._open, replace(options, rtol=RTOL, approximate=True))
        shooting = self._alike.inverse_from(marching, replace(options, rtol=PERIODIC_RTOL))
        return checked_inverse(self, shooting, options.rtol_or_default, options.maxiter)


def _error_left(P: Operator, A: Operator) -> float:
    """What one step with this preconditioner leaves of a random error of size 1."""
    error = np.random.default_rng(0).uniform(-1, 1, A.shape[1])
    return max_norm(error - P @ (A @ error))
