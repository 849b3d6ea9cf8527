"""The residual and the Jacobian of a space-time problem, with an inverse that marches."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.block_bidiagonal import BlockBidiagonal
from stops.operators.matrix import selection
from stops.operators.real_form import ComplexForm
from stops.operators.wrapper import Wrapper
from stops.solvers.inverse import invert
from stops.solvers.krylov.iterative_inverse import checked_inverse
from stops.solvers.options import InverseOptions
from stops.solvers.substitution import Substitution
from stops.solvers.user_rules import SelfInverting
from stops.spacetime.accuracy import max_norm
from stops.spacetime.low_rank import LowRank, Vector, flat
from stops.spacetime.nonlinear.all_at_once import PERIODIC_RTOL
from stops.spacetime.nonlinear.residual import SpaceTimeEquations, equations_on
from stops.spacetime.periodic import Periodic, with_corner
from stops.spacetime.problem import SpaceTimeProblem
from stops.spacetime.slab import Slab
from stops.spacetime.system import SlabOperator, SpaceTime, minus_B
from stops.spacetime.time_slabs import TimeSlabs
from stops.spacetime.user_systems import require_no_resets

# A preconditioner serves later slabs while it leaves at most this much of an error, or else ...
GOOD_ENOUGH = 0.3
WORSENING = 2  # ... so many times what it left on its own slab


def residual_of(problem: SpaceTimeProblem, x: Vector) -> Array:
    """The residual of all slabs at these unknowns; for a linear problem ``L x − f``."""
    slabs = range(len(problem.time))
    if problem.is_linear:
        L = problem.operator
        product = flat(L.in_time.times(L.pencils[0], x)) if isinstance(x, LowRank) else L @ x
        return np.asarray(product - flat(problem.rhs(slabs)))
    equations = SpaceTimeEquations(equations_on(problem, slabs, "the residual"))
    x = flat(x)
    if problem.periodic:
        return equations.residual(x, problem.systems[0].storage(equations.end(x).u))
    return equations.residual(x, problem.initial.storage)


def jacobian_of(problem: SpaceTimeProblem, x: Vector) -> Operator:
    """The derivative of ``residual_of``."""
    require_no_resets(problem.systems[0], "Jacobian")
    if problem.is_linear:
        return problem.operator
    slabs = equations_on(problem, range(len(problem.time)), "the Jacobian")
    equations = SpaceTimeEquations(slabs)
    if problem.periodic:
        return PeriodicJacobian(equations, flat(x), problem.time)
    return Jacobian(equations, flat(x))


def complex_jacobian(J: Operator, time_functions: int) -> Operator:
    """A complex system's Jacobian, from that of its real form."""
    numbers = np.arange(J.shape[0]).reshape(time_functions, 2, -1)
    real_parts_first = selection(numbers.swapaxes(0, 1).ravel(), J.shape[0])
    return ComplexForm(real_parts_first @ J @ real_parts_first.H)


class _Shared(NamedTuple):
    """A preconditioner, and the most that it may leave of an error."""

    op: Operator
    allowed: float


class Jacobian(BlockBidiagonal, SelfInverting):
    """The Jacobian of some equations at the unknowns ``x``."""

    def __init__(self, equations: SpaceTimeEquations, x: Array) -> None:
        self._slabs = equations.slabs
        self._unknowns = equations.split(x)
        J = equations.jacobian(x, assemble=True)
        assert isinstance(J, BlockBidiagonal), "it has no corner"
        super().__init__(J.diagonal_blocks, J.lower_blocks)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is the same matrix without the system, which may hold a user's functions."""
        return BlockBidiagonal, (self.diagonal_blocks, self.lower_blocks)

    def invert(self, options: InverseOptions) -> Operator:
        """Each slab iterates. An ``approximate`` inverse lets their residuals add up.

        A checked one marches twice for half of the digits, so that no slab is asked for too many.
        """
        rtol = options.rtol_or_default
        of_slab = rtol if options.approximate else math.sqrt(rtol) / len(self._slabs)
        inverses = [
            checked_inverse(A, P, of_slab, options.maxiter)
            for A, P in zip(self.diagonal_blocks, self._preconditioners(options), strict=True)
        ]
        marching = Substitution(inverses, self.lower_blocks)
        if options.approximate:
            return marching
        return checked_inverse(self, marching, rtol, options.maxiter)

    def _preconditioners(self, options: InverseOptions) -> Iterator[Operator]:
        """Slab inverses of the mean matrices. Slabs share one until the laws have changed."""
        unchecked = replace(options, approximate=True)
        latest: dict[Slab, _Shared] = {}
        for equations, X, A in zip(self._slabs, self._unknowns, self.diagonal_blocks, strict=True):
            slab = equations.slab
            if slab not in latest or _error_left(latest[slab].op, A) > latest[slab].allowed:
                P = invert(SlabOperator(slab, equations.mean_matrices(X)), unchecked)
                latest[slab] = _Shared(P, max(GOOD_ENOUGH, WORSENING * _error_left(P, A)))
            yield latest[slab].op


class PeriodicJacobian(Wrapper, SelfInverting):
    """A ``Jacobian`` with the corner block, by which the first slab follows the last."""

    def __init__(self, equations: SpaceTimeEquations, x: Array, time: TimeSlabs) -> None:
        self._open = Jacobian(equations, x)
        coupling = equations.coupling(0, equations.end(x))
        pencil = equations.slabs[-1].mean_matrices(equations.split(x)[-1])
        self._linear = Periodic(SpaceTime.with_one_pencil(time, pencil), coupling)
        corner = minus_B(time.slabs[0], time.slabs[-1].size, coupling)
        super().__init__(with_corner(self._open, corner))

    def invert(self, options: InverseOptions) -> Operator:
        """Shooting, preconditioned as for a linear system with the same corner."""
        marching = invert(self._open, replace(options, rtol=None, approximate=True))
        shooting = self._linear.inverse_from(marching, replace(options, rtol=PERIODIC_RTOL))
        return checked_inverse(self, shooting, options.rtol_or_default, options.maxiter)


def _error_left(P: Operator, A: Operator) -> float:
    """What one step with this preconditioner leaves of a random error of size 1."""
    error = np.random.default_rng(0).uniform(-1, 1, A.shape[1])
    return max_norm(error - P @ (A @ error))
