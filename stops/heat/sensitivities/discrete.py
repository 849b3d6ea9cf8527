"""A problem's discrete equations as a function of its unknowns: on slabs, or steady."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple, Protocol, cast

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse
from stops.heat.discretisation import Discretisation, Discretised
from stops.heat.solution import Solution, SteadyState
from stops.heat.system import HeatSystem
from stops.operators.base import Operator
from stops.spacetime.data.forcing import Forcing
from stops.spacetime.data.time_factors import moment_of
from stops.spacetime.low_rank import Vector, flat
from stops.spacetime.nonlinear.jacobian import jacobian_of, residual_of
from stops.spacetime.nonlinear.residual import stage_times
from stops.spacetime.slab import Radau
from stops.spacetime.system import Pencil
from stops.spacetime.time_slabs import TimeSlabs
from stops.spacetime.trajectory import Images


class Stages(NamedTuple):
    """A solution at the times at which its equations evaluate it, and how they add those up."""

    times: Sequence[float]
    states: Array  # all coefficients, with a row for each time
    of_force: Sparse  # with a row for each time function, and a column for each time
    of_storage: Sparse


class DiscreteEquations(Protocol):
    """``residual(x) = 0``."""

    @property
    def system(self) -> HeatSystem:
        """The equation on its one space."""

    @property
    def has_initial_value(self) -> bool:
        """Whether the first row of equations starts from the initial heat."""

    def residual(self, x: Vector) -> Array:
        """``L x − rhs``, if the problem is linear."""

    def jacobian(self, x: Vector) -> Operator:
        """The residual's derivative."""

    def stages(self, x: Vector) -> Stages:
        """The solution with these unknowns and the Dirichlet values."""

    def integrate(self, data: Forcing) -> Array:
        """Data as they enter the equations, with a row for each time function."""


class TransientEquations:
    """The equations on slabs of which each lies within one of the problem's."""

    def __init__(self, discretisation: Discretised[Any, Any, Any], time: TimeSlabs) -> None:
        self.time = time
        self.problem = discretisation.problem_on(time)
        self.systems = self.problem.systems
        self.has_initial_value = not self.problem.periodic

    @property
    def system(self) -> HeatSystem:
        if not self.problem.has_one_system:
            raise ValueError("a change of a material needs one space for all slabs")
        return cast(HeatSystem, self.systems[0])

    def residual(self, x: Vector) -> Array:
        return residual_of(self.problem, x)

    def jacobian(self, x: Vector) -> Operator:
        return jacobian_of(self.problem, x)

    def readings(self, x: Vector, probes_of: Callable[[Any], Operator], times: Array) -> Array:
        """A row for each time. ``probes_of`` gives the sensors of a system."""
        trajectory = self.problem.trajectory(x)
        images_of = cache(lambda system: Images(trajectory, probes_of(system), times.size))
        readings = np.empty((times.size, probes_of(self.systems[0]).shape[0]))
        for n, which, weights in self.time.locate(times):
            readings[which] = images_of(self.systems[n]).combine(range(n, n + 1), weights)
        return readings

    def stages(self, x: Vector) -> Stages:
        """The solution at the Radau points. Without laws, their rule gives the linear scheme."""
        trajectory = self.problem.trajectory(x)
        slabs = self.time.slabs
        rules = [self.problem.stage_rule(n) for n in range(len(slabs))]
        times = [
            t for n, rule in enumerate(rules) for t in stage_times(self.time.one_slab(n), rule)
        ]
        states = np.vstack([trajectory.combine(n, rule.values) for n, rule in enumerate(rules)])
        forces = [
            slab.length * sp.csr_array(rule.of_force)
            for slab, rule in zip(slabs, rules, strict=True)
        ]
        storages = [sp.csr_array(rule.of_storage) for rule in rules]
        of_storage = sp.csr_array(sp.block_diag(storages)) - self._between_slabs(rules)
        return Stages(times, states, sp.csr_array(sp.block_diag(forces)), of_storage)

    def _between_slabs(self, rules: Sequence[Radau]) -> Sparse:
        """From the last point of each slab to the first function of the next."""
        slabs = self.time.slabs
        function_ends = np.cumsum([slab.size for slab in slabs])
        point_ends = np.cumsum([len(rule.points) for rule in rules])
        count = len(slabs) - 1 if self.has_initial_value else len(slabs)
        places = function_ends[:count] % function_ends[-1], point_ends[:count] - 1
        return sp.csr_array((np.ones(count), places), (function_ends[-1], point_ends[-1]))

    def integrate(self, data: Forcing) -> Array:
        return np.asarray(self.time.upwind_mass @ self.problem.load_projection(data))


class SteadyEquations:
    """The equations of the steady state, for the data at one time."""

    has_initial_value = False

    def __init__(self, discretisation: Discretised[Any, Any, Any], t: float) -> None:
        self.t = t
        system: HeatSystem = discretisation.system_at(t)
        self.system = system.for_run(system.default_guess(), moment_of(t), is_endless=True)
        self._constraints = self.system.constraints

    def state(self, x: Vector) -> Array:
        """All coefficients: these unknowns, and the Dirichlet values."""
        return self._constraints.expand(flat(x), self.system.fixed_values.at(self.t))

    def residual(self, x: Vector) -> Array:
        return self._constraints.condense(self.system.force(self.state(x), self.t))

    def jacobian(self, x: Vector) -> Operator:
        matrices = Pencil(*self.system.linearised(self.state(x), self.t))
        return self._constraints.condense_matrices(matrices).K

    def stages(self, x: Vector) -> Stages:
        return Stages([self.t], self.state(x)[None], sp.csr_array([[1.0]]), sp.csr_array((1, 1)))

    def integrate(self, data: Forcing) -> Array:
        return data.at(self.t)[None]


def _steady_equations_of(
    discretisation: Discretisation, u: SteadyState
) -> tuple[SteadyEquations, Vector]:
    """The equations that a user's steady state meets, and its unknowns."""
    discretisation.require_own_state(u)
    equations = SteadyEquations(discretisation, u.t)
    return equations, equations.system.constraints.unknowns_of(u.coefficients)


def _transient_equations_of(
    discretisation: Discretisation, u: Solution
) -> tuple[TransientEquations, Vector]:
    """The equations that a user's solution meets, and its unknowns, on every rank."""
    discretisation.require_own(u)
    equations = TransientEquations(discretisation, u.time)
    history = u.results.history
    for constraints, system in zip(history.trajectory.constraints, equations.systems, strict=True):
        if not np.array_equal(constraints.fixed, system.constraints.fixed):
            raise ValueError("u is of another problem: it has other Dirichlet sides")
    x = history.trajectory.unknowns
    if history.communicator.size > 1:
        x = np.concatenate(history.communicator.collect(flat(x)))
    return equations, x


def equations_of(
    discretisation: Discretisation, u: Solution | SteadyState
) -> tuple[DiscreteEquations, Vector]:
    """The equations and the unknowns, for either kind of result."""
    if isinstance(u, SteadyState):
        return _steady_equations_of(discretisation, u)
    if not isinstance(u, Solution):
        raise TypeError(f"u must be a solution of this problem, got {u!r:.60}")
    return _transient_equations_of(discretisation, u)
