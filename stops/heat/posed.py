"""A problem's discrete equations as a function of its free unknowns: on slabs, or at rest."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse
from stops.heat.discretisation import Discretisation
from stops.heat.evolution import HeatEvolution
from stops.heat.history import History
from stops.heat.ownership import require_own, require_own_state
from stops.heat.solution import Solution, history_of
from stops.heat.steady_state import SteadyState
from stops.operators.base import Operator
from stops.operators.matrix import submatrix
from stops.parallel.communicator import Communicator
from stops.spacetime.forcing import Forcing, tested
from stops.spacetime.loads import Loads
from stops.spacetime.low_rank import Vector, flat
from stops.spacetime.slab import radau_rule
from stops.spacetime.time_slabs import TimeSlabs


class Course(NamedTuple):
    """A solution at the times at which its equations look at it, and how they add those up."""

    times: Sequence[float]
    states: Array  # all coefficients, with a row for each time
    of_force: Sparse  # with a row for each time function, and a column for each time
    of_storage: Sparse


class Posed(Protocol):
    """``residual(x) = 0``."""

    @property
    def evolution(self) -> HeatEvolution:
        """The equation on its one space."""

    @property
    def has_initial_value(self) -> bool:
        """Whether the first row of equations starts from the initial heat."""

    def residual(self, x: Vector) -> Array:
        """``L x − rhs``, if the problem is linear."""

    def jacobian(self, x: Vector) -> Operator:
        """The residual's derivative."""

    def course(self, x: Vector) -> Course:
        """The solution with these free unknowns and the Dirichlet values."""

    def tested(self, data: Forcing) -> Array:
        """Data that follow no law as they enter the equations, with a row for each function."""


class OnSlabs:
    """The equations on slabs of which each lies within one of the problem's."""

    def __init__(self, problem: Discretisation, timeline: TimeSlabs) -> None:
        self.problem = problem
        self.timeline = timeline
        self.loads = Loads(problem.cylinder.divided(timeline))
        self.has_initial_value = not problem.cylinder.periodic
        holders = problem.cylinder.timeline.parents_of(timeline)
        self.evolutions = [problem.evolutions[n] for n in holders]

    @property
    def evolution(self) -> HeatEvolution:
        if not self.problem.cylinder.has_one_space:
            raise ValueError("a change of a material needs one space for all slabs")
        return self.problem.evolutions[0]

    def residual(self, x: Vector) -> Array:
        return self.problem.residual(self.loads, x)

    def jacobian(self, x: Vector) -> Operator:
        return self.problem.linearised(self.loads, x)

    def history(self, x: Vector) -> History:
        """The temperature with these free unknowns."""
        slabs = range(len(self.timeline))
        spaces = [evolution.space for evolution in self.evolutions]
        return History(self.loads.trajectory(slabs, slabs, x), spaces, Communicator())

    def course(self, x: Vector) -> Course:
        """The solution at the Radau points. Without laws, their rule gives the linear scheme."""
        timeline = self.timeline
        trajectory = self.history(x).trajectory
        rules = [radau_rule(slab) for slab in timeline.slabs]
        times = []
        for n, rule in enumerate(rules):
            times += timeline.inside(n, np.array(timeline.times(n, rule.points)))
        states = np.vstack([trajectory.combined(n, rule.values) for n, rule in enumerate(rules)])
        forces = [slab.length * sp.csr_array(radau_rule(slab).of_force) for slab in timeline.slabs]
        storages = [sp.csr_array(rule.of_storage) for rule in rules]
        within_slabs = sp.csr_array(sp.block_diag(storages))
        of_force = sp.csr_array(sp.block_diag(forces))
        return Course(times, states, of_force, within_slabs - self._handed_on())

    def _handed_on(self) -> Sparse:
        """From the last point of each slab to the first function of the next."""
        slabs = self.timeline.slabs
        function_ends = np.cumsum([slab.size for slab in slabs])
        point_ends = np.cumsum([len(radau_rule(slab).points) for slab in slabs])
        count = len(slabs) - 1 if self.has_initial_value else len(slabs)
        places = function_ends[:count] % function_ends[-1], point_ends[:count] - 1
        return sp.csr_array((np.ones(count), places), (function_ends[-1], point_ends[-1]))

    def tested(self, data: Forcing) -> Array:
        return tested(data, self.timeline, self.problem.cylinder.points)


class AtRest:
    """The equations of the steady state, for the data at one time."""

    has_initial_value = False

    def __init__(self, problem: Discretisation, t: float) -> None:
        self.problem = problem
        self.t = t
        self._slab = problem.slab_for_rest_at(t)
        self.evolution = problem.evolutions[self._slab]
        self._free = self.evolution.numbering.free

    def whole(self, x: Vector) -> Array:
        """All coefficients: these free ones, and the Dirichlet values."""
        u = np.empty(self.evolution.space.size)
        u[self._free] = flat(x)
        u[self.evolution.numbering.fixed] = self.evolution.fixed_values.at(self.t)
        return u

    def residual(self, x: Vector) -> Array:
        return self.problem.force(self._slab, self.whole(x), self.t)[self._free]

    def jacobian(self, x: Vector) -> Operator:
        K = self.problem.stiffness_at(self._slab, self.whole(x), self.t)
        return submatrix(K, self._free, self._free)

    def course(self, x: Vector) -> Course:
        return Course([self.t], self.whole(x)[None], sp.csr_array([[1.0]]), sp.csr_array((1, 1)))

    def tested(self, data: Forcing) -> Array:
        return data.at(self.t)[None]


def at_rest_in(problem: Discretisation, u: SteadyState) -> tuple[AtRest, Vector]:
    """The equations that a user's steady state meets, and its free unknowns."""
    require_own_state(problem, u)
    at_rest = AtRest(problem, u.t)
    return at_rest, u.coefficients[at_rest.evolution.numbering.free]


def on_slabs_of(problem: Discretisation, u: Solution) -> tuple[OnSlabs, Vector]:
    """The equations that a user's solution meets, and its free unknowns, on every rank."""
    require_own(problem, u)
    on_slabs = OnSlabs(problem, u.time)
    history = history_of(u)
    for numbering, evolution in zip(
        history.trajectory.numberings, on_slabs.evolutions, strict=True
    ):
        if not np.array_equal(numbering.fixed, evolution.numbering.fixed):
            raise ValueError("u is of another problem: it has other Dirichlet sides")
    x = history.trajectory.free
    if history.team.size > 1:
        x = np.concatenate(history.team.collect(flat(x)))
    return on_slabs, x


def solved_by(problem: Discretisation, u: Solution | SteadyState) -> tuple[Posed, Vector]:
    """The equations and the free unknowns, for either kind of result."""
    if isinstance(u, SteadyState):
        return at_rest_in(problem, u)
    if not isinstance(u, Solution):
        raise TypeError(f"u must be a solution of this problem, got {u!r:.60}")
    return on_slabs_of(problem, u)
