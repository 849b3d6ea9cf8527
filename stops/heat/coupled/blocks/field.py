"""A heat problem as a block."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from stops.core.arrays import Array
from stops.heat.coupled.blocks.base import Coupling, MemberBlock, Readers, Stages
from stops.heat.loads.members import MemberLoad
from stops.heat.system import HeatSystem
from stops.heat.terms.base import CoefficientTerm
from stops.heat.terms.coefficients import State
from stops.heat.terms.exchange import MemberExchange
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.operators.pointwise import PointMatrices
from stops.operators.traits import is_stored
from stops.solvers.block_elimination import SMALL_BLOCK
from stops.spaces.functionals import reading_at
from stops.spaces.protocols import Quadrature, Space
from stops.spacetime.data.forcing import Forcing
from stops.spacetime.data.time_factors import Scannable, Scans
from stops.spacetime.evolution import InitialCondition
from stops.spacetime.system import Pencil

SAME_POINTS = 1e-13  # of the largest coordinate


class FieldBlock(MemberBlock):
    """The terms of a ``HeatSystem``, at states that know the other members."""

    space: Space

    def __init__(self, name: str, heat: HeatSystem) -> None:
        self.name = name
        self.heat = heat
        self.space = heat.space
        self.constraints = heat.constraints
        self.is_linear = heat.is_linear
        self.stores = not heat.capacities.is_zero
        self.depends_on_time = heat.depends_on_time
        self.may_bifurcate = heat.may_bifurcate
        terms = [term for term in heat.forces.recorded if isinstance(term, CoefficientTerm)]
        self._reading = [term for term in terms if term.members]
        self._exchanges = [term for term in terms if isinstance(term, MemberExchange)]
        self.members = frozenset().union(*(term.coefficient.members for term in self._reading))
        #: For each side that passes heat to a member, the member's name and the side's points.
        self.walls = [(term.partner, term.q) for term in self._exchanges]
        self.walls += [(each.member, each.q) for each in heat.member_loads if each.state is None]

    def storage(self, u: State) -> Array:
        return self.heat.capacities.value(u, 0)

    def force(self, u: State, t: float) -> Array:
        return self.heat.forces.value(u, t)

    def linearised(self, u: State, t: float, assemble: bool) -> Pencil:
        M = self.heat.capacities.jacobian(u, t, assemble)
        return Pencil(M, self.heat.forces.jacobian(u, t, assemble))

    def mean_matrices(self, stages: Stages) -> Pencil:
        return Pencil(
            self.heat.capacities.mean_matrix(*stages), self.heat.forces.mean_matrix(*stages)
        )

    # Other members

    def reader(self, q: Quadrature, space: Space | None, gradient: bool) -> Operator:
        return values_at_points(self.space, q, space, gradient)

    def weights_at(self, place: Any) -> Array:
        """Those of its DOFs in the value at a point, or in the mean over a region or a boundary."""
        return reading_at(self.space, place)

    @property
    def partners(self) -> list[str]:
        return [name for name, _ in self.walls]

    def constant_couplings(self, readers: Readers) -> Iterator[Coupling]:
        for load in self.heat.member_loads:
            member, q, density, state = load
            reader = reader_of(load, readers)
            yield Coupling(self.name, member, _product(q.values, -1, q, density, reader))
            if state is None:
                yield Coupling(member, self.name, _product(reader, -1, q, density, q.values))
                yield Coupling(member, member, _product(reader, 1, q, density, reader))

    def couplings(self, stages: Stages, readers: Readers) -> Iterator[Coupling]:
        for term in self._reading:
            yield from self._couplings_of(term, stages, readers)

    def _couplings_of(
        self, term: CoefficientTerm, stages: Stages, readers: Readers
    ) -> Iterator[Coupling]:
        """Its integrand is tested with the field's functions, and less so with a partner's."""
        q = term.q
        tests = {self.name: (q.gradients if term.gives_flux else q.values, 1)}
        if isinstance(term, MemberExchange):
            tests[term.partner] = _partners_reader(term.partner, q, readers), -1
            slopes = stages.mean(term.slope)
            yield Coupling(
                term.partner, self.name, _product(*tests[term.partner], q, slopes, q.values)
            )
        for variable in sorted(term.members):
            reader = readers(variable, q)
            if reader is None:
                continue
            slopes = stages.mean(lambda u, t, name=variable: term.member_derivative(name, u, t))  # type: ignore[misc]
            for row, (test, sign) in tests.items():
                yield Coupling(row, variable, _product(test, sign, q, slopes, reader))

    def forces_on_partners(
        self, u: State, t: float, readers: Readers
    ) -> Iterator[tuple[str, Array]]:
        for term in self._exchanges:
            reader = _for_each_point(_partners_reader(term.partner, term.q, readers), term.q)
            yield term.partner, -(reader.H @ (term.q.weights * term.integrand(u, t).density))

    # Data

    @property
    def load(self) -> Forcing:
        return self.heat.load

    @property
    def fixed_values(self) -> Forcing:
        return self.heat.fixed_values

    @property
    def inputs(self) -> Sequence[Forcing]:
        return self.heat.inputs

    def with_inputs(self, inputs: Sequence[Callable[[float], Array]]) -> "FieldBlock":
        return FieldBlock(self.name, self.heat.with_inputs(inputs))

    @property
    def indicators(self) -> Sequence[Scannable]:
        return self.heat.force_indicators

    # One run

    def initial_condition(self, u: Array) -> InitialCondition:
        return self.heat.initial_condition(u)

    def first_condition(self, initial_of: Callable[[str], Array], t: float) -> InitialCondition:
        return self.heat.initial_temperature

    def for_run(self, initial: InitialCondition, scans: Scans, is_endless: bool) -> "FieldBlock":
        return FieldBlock(self.name, self.heat.for_run(initial, scans, is_endless))

    def own_initial_condition(self, initial: InitialCondition) -> InitialCondition:
        return self.heat.own_initial_condition(initial)

    @property
    def mass_lower_bound(self) -> Array | None:
        return self.heat.mass_lower_bound

    def coefficient_samples(
        self, states: Sequence[State], weights: Array, times: Array, scans: Scans | None
    ) -> Array:
        return self.heat.samples_along(states, weights, times, scans)

    def growth_bound(self, u: State, t: float) -> float:
        return self.heat.growth_bound_at(u, t)

    def switch_near(self, u: State, t: float, distance: float) -> str:
        return self.heat.switch_near_state(u, t, distance)

    def place_of(self, dof: int) -> str:
        return f"in {self.name} {self.heat.place_of(dof)}"


def values_at_points(own: Space, q: Quadrature, space: Space | None, gradient: bool) -> Operator:
    """From a function of one space to its values or gradients at the points of another.

    Where the two have the same elements, no point has to be searched for.
    """
    rule = q if own == space else own.quadrature(q.entities, q.points)
    if rule.size != q.size or abs(rule.x - q.x).max() > SAME_POINTS * abs(q.x).max():
        return own.probes(q.x, gradient)
    return rule.gradients if gradient else rule.values


def reader_of(load: MemberLoad, readers: Readers) -> Operator:
    """From the state of a load's member to the factor of its density."""
    if load.state is not None:
        return Matrix(np.eye(1, 2, load.state))
    return _partners_reader(load.member, load.q, readers)


def _partners_reader(name: str, q: Quadrature, readers: Readers) -> Operator:
    reader = readers(name, q)
    assert reader is not None, "a switch takes no heat"
    return reader


def _for_each_point(reader: Operator, q: Quadrature) -> Operator:
    """A reader of one number, as one that repeats it."""
    return Matrix(np.ones((q.size, 1))) @ reader if reader.shape[0] < q.size else reader


def _product(test: Operator, sign: int, q: Quadrature, slopes: Array, trial: Operator) -> Operator:
    """``± testᴴ diag(weights × slopes) trial``. It is formed if it is thin, or on a boundary."""
    entries = np.array(sign * q.weights * slopes, ndmin=3)
    product = _for_each_point(test, q).H @ PointMatrices(entries) @ _for_each_point(trial, q)
    if trial.shape[0] == 1 and trial.shape[1] <= SMALL_BLOCK:
        return Matrix(product @ np.eye(trial.shape[1]))
    if product.shape[0] == 1:
        return Matrix((product.H @ np.eye(1)).T)
    return Matrix(product.tosparse()) if q.on_boundary and is_stored(product) else product
