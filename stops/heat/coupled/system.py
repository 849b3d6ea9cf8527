"""The members of a coupled problem as one system of blocks."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from stops.core.arrays import Array, read_only
from stops.heat.coupled.blocks.base import Coupling, MemberBlock, Readers, Stages
from stops.heat.coupled.blocks.control import SwitchBlock
from stops.heat.coupled.blocks.field import FieldBlock
from stops.heat.coupled.blocks.pointwise import InternalBlock, one_point
from stops.heat.coupled.names import GRADIENT
from stops.heat.system import ignore_float_errors
from stops.heat.terms.coefficients import State
from stops.operators.algebra import Sum
from stops.operators.base import Operator
from stops.operators.block import Block, Grid
from stops.operators.matrix import Diagonal, Matrix, selection
from stops.operators.partitioned import Partitioned
from stops.spaces.protocols import Quadrature, Space
from stops.spacetime.blocks import Blocks, feedback_rate
from stops.spacetime.data.forcing import Forcing
from stops.spacetime.data.time_factors import Scannable, Scans
from stops.spacetime.evolution import Constraints, Inadmissible, InitialCondition, System
from stops.spacetime.nonlinear.defect import FEWEST_SAMPLES
from stops.spacetime.stability import MASS_SPREAD
from stops.spacetime.system import Pencil
from stops.spacetime.user_systems import checked_vector


class MemberConditions(InitialCondition):
    """The initial condition of each member. They are joined when that is asked for."""

    def __init__(self, parts: Mapping[str, InitialCondition]) -> None:
        self.parts = parts

    @cached_property
    def storage(self) -> Array:  # type: ignore[override]
        return np.concatenate([part.storage for part in self.parts.values()])

    @cached_property
    def state(self) -> Array:  # type: ignore[override]
        return np.concatenate([part.state for part in self.parts.values()])


class _Values(NamedTuple):
    """The members of one state, as the laws on one space read them."""

    system: "CoupledSystem"
    u: Array
    space: Space | None
    known: dict[tuple[str, Quadrature], Any]

    def read(self, name: str, q: Quadrature) -> Any:
        if (name, q) not in self.known:
            member = self.system.members[name.removeprefix(GRADIENT)]
            reader = self.system.reader(self.space, name, q)
            values = member.read(reader @ self.u[self.system.blocks[member.name]])
            if member.name != name:
                values = values.reshape(q.dim, q.size)
            is_number = member.space is None and len(values) == 1
            self.known[name, q] = values[0] if is_number else values
        return self.known[name, q]


class CoupledSystem(System):
    """The :class:`Evolution` of a coupled problem. Its state has a block for each member."""

    def __init__(self, members: Sequence[MemberBlock], start: float, is_periodic: bool) -> None:
        self.blocks = Blocks({member.name: member.size for member in members})
        fixed = [self.blocks[each.name].start + each.constraints.fixed for each in members]
        self.constraints = Constraints(self.blocks.size, np.concatenate(fixed))
        self._start = start
        self._is_periodic = is_periodic
        self._readers: dict[tuple[str, Quadrature], Operator] = {}
        self.set_members(members)
        self._constant_couplings = self._sum_by_block(
            each for m in members for each in m.constant_couplings(self.readers_of(m))
        )
        self.events = [
            each.event(self.blocks[each.name], self.blocks[each.switch.probe])
            for each in members
            if isinstance(each, SwitchBlock)
        ]
        points = [each.heat.time_points or 0 for each in self.fields]
        self.time_points = max(points, default=0) or None
        read = [self.members[name.removeprefix(GRADIENT)] for m in members for name in m.members]
        if any(each.space is None and not isinstance(each, SwitchBlock) for each in read):
            self.law_samples = FEWEST_SAMPLES  # such a law takes one call for each
        self._has_feedback = self._is_on_a_cycle()

    def set_members(self, members: Iterable[MemberBlock]) -> None:
        self.members = {member.name: member for member in members}
        own = self.members.values()
        self.fields = [member for member in own if isinstance(member, FieldBlock)]
        self.is_linear = self.is_affine = all(member.is_linear for member in own)
        self.depends_on_time = any(member.depends_on_time for member in own)

    def _with(self, members: Iterable[MemberBlock]) -> Self:
        """The same system with other forms of its members, which have the same constant parts."""
        system = copy(self)
        system.set_members(members)
        return system

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name} {member.size:,}" for name, member in self.members.items())
        return f"Evolution({'linear' if self.is_linear else 'nonlinear'}, DOFs: {sizes})"

    @property
    def may_bifurcate(self) -> bool:  # type: ignore[override]
        return self._has_feedback or any(each.may_bifurcate for each in self.members.values())

    def _is_on_a_cycle(self) -> bool:
        """Whether any law reads a member that it acts on, directly or through others."""
        number = self.blocks.names.index
        by_laws = [
            (number(member.name), number(name.removeprefix(GRADIENT)))
            for member in self.members.values()
            for name in member.members
        ]
        links = [*by_laws, *self._constant_couplings]
        for name, member in self.members.items():
            for partner in member.partners:
                links += [(number(name), number(partner)), (number(partner), number(name))]
        graph = np.zeros((len(self.blocks), len(self.blocks)))
        for link in links:
            graph[link] = 1
        labels = connected_components(graph, connection="strong")[1]
        return any(labels[i] == labels[j] for i, j in by_laws)

    # Reading

    def reader(self, space: Space | None, name: str, q: Quadrature) -> Operator:
        """From the state of a member to its values, or gradients, at some points of a space."""
        if (name, q) not in self._readers:
            member = self.members[name.removeprefix(GRADIENT)]
            self._readers[name, q] = member.reader(q, space, gradient=member.name != name)
        return self._readers[name, q]

    def readers_of(self, member: MemberBlock) -> Readers:
        def reader(name: str, q: Quadrature) -> Operator | None:
            is_switch = isinstance(self.members.get(name), SwitchBlock)
            return None if is_switch else self.reader(member.space, name, q)

        return reader

    def lumped_value(self, name: str) -> Operator:
        """From a state to the number that a member without a place stands for."""
        return self.reader(None, name, one_point()) @ self.part(name)

    def part(self, name: str) -> Operator:
        """From a state to that of one member."""
        rows = self.blocks[name]
        return selection(np.arange(rows.start, rows.stop), self.blocks.size)

    def states(self, u: Array) -> dict[str, State]:
        """That of each member, from which its laws can read the others."""
        u = checked_vector(u, "u", self.blocks.size)
        known: dict[tuple[str, Quadrature], Any] = {}
        return {
            name: member.state(u[rows], _Values(self, u, member.space, known))
            for (name, member), rows in zip(self.members.items(), self.blocks.rows, strict=True)
        }

    def probes(self, places: Any) -> Operator:
        """For pairs of a name and its points ``(d, n)``, which a lumped member has none of."""
        return Block([[row] for row in self._readings(places)])

    def _readings(self, places: Any) -> Iterator[Operator]:
        for name, points in places:
            member = self.members[name]
            if points is None:
                yield self.lumped_value(name)
            else:
                assert isinstance(member, FieldBlock | InternalBlock)
                yield Matrix([member.weights_at(x) for x in points.T]) @ self.part(name)

    # The residual and its derivatives

    def storage(self, u: Array) -> Array:
        return self._storage(self.states(u))

    def internal_force(self, u: Array, t: float) -> Array:
        return self._force(self.states(u), t)

    def storages_and_forces(self, states: Array, times: Sequence[float]) -> tuple[Array, Array]:
        stored, forces = np.empty((2, *states.shape))
        for i, (u, t) in enumerate(zip(map(self.states, states), times, strict=True)):
            stored[i] = self._storage(u)
            forces[i] = self._force(u, t)
        return stored, forces

    @ignore_float_errors
    def _storage(self, states: Mapping[str, State]) -> Array:
        return np.concatenate([self.members[name].storage(u) for name, u in states.items()])

    @ignore_float_errors
    def _force(self, states: Mapping[str, State], t: float) -> Array:
        force = np.concatenate([self.members[name].force(u, t) for name, u in states.items()])
        for (i, j), block in self._constant_couplings.items():
            force[self.blocks.rows[i]] += block @ states[self.blocks.names[j]].coefficients
        for field in self.fields:
            for name, own in field.forces_on_partners(
                states[field.name], t, self.readers_of(field)
            ):
                force[self.blocks[name]] += own
        return force

    def linearised(self, u: Array, t: float) -> tuple[Operator, Operator]:
        return self._linearised(u, t, assemble=False)

    def assemble_linearised(self, u: Array, t: float) -> tuple[Operator, Operator]:
        return self._linearised(u, t, assemble=True)

    def _linearised(self, u: Array, t: float, assemble: bool) -> Pencil:
        def exact(member: MemberBlock, stages: Stages) -> Pencil:
            return member.linearised(stages.states[0], t, assemble)

        return self._pencil(exact, [u], [t], np.ones(1))

    def mean_matrices(self, states: Array, times: Sequence[float], weights: Array) -> Pencil:
        shares = np.asarray(weights) / np.sum(weights)
        return self._pencil(
            lambda member, stages: member.mean_matrices(stages), states, times, shares
        )

    @ignore_float_errors
    def _pencil(
        self,
        own_matrices: Callable[[MemberBlock, Stages], Pencil],
        states: Iterable[Array],
        times: Sequence[float],
        shares: Array,
    ) -> Pencil:
        """Each member's own matrices on the diagonal, and the couplings."""
        at_stages = list(map(self.states, states))
        masses = {}
        parts = []
        for i, (name, member) in enumerate(self.members.items()):
            stages = Stages([each[name] for each in at_stages], times, shares)
            M, K = own_matrices(member, stages)
            if member.stores:
                masses[i, i] = M
            parts += [Coupling(name, name, K), *member.couplings(stages, self.readers_of(member))]
        names = self.blocks.names
        parts += [Coupling(names[i], names[j], A) for (i, j), A in self._constant_couplings.items()]
        sizes = self.blocks.sizes
        mass = Grid(sizes, sizes, masses)
        stiffness = Grid(sizes, sizes, self._sum_by_block(parts))
        return Pencil(Partitioned(mass), Partitioned(stiffness))

    def _sum_by_block(self, couplings: Iterable[Coupling]) -> dict[tuple[int, int], Operator]:
        """By block row and column. Matrices are added up at once."""
        terms = defaultdict(list)
        number = self.blocks.names.index
        for row, column, derivative in couplings:
            terms[number(row), number(column.removeprefix(GRADIENT))].append(derivative)
        return {place: _sum(own) for place, own in terms.items()}

    # Data

    @cached_property
    def load(self) -> Forcing:
        loads = (member.load.map(self.part(name).H) for name, member in self.members.items())
        return Forcing.sum(loads, self.blocks.size)

    @cached_property
    def fixed_values(self) -> Forcing:
        size = self.fixed_blocks.size
        forcings = (
            member.fixed_values.map(selection(np.arange(rows.start, rows.stop), size).H)
            for member, rows in zip(self.members.values(), self.fixed_blocks.rows, strict=True)
        )
        return Forcing.sum(forcings, size)

    @property
    def inputs(self) -> Sequence[Forcing]:
        return [each for member in self.members.values() for each in member.inputs]

    def with_inputs(self, inputs: Sequence[Callable[[float], Array]]) -> Self:
        if not inputs:
            return self
        functions = iter(inputs)
        members = self.members.values()
        return self._with([m.with_inputs(list(islice(functions, len(m.inputs)))) for m in members])

    @property
    def force_indicators(self) -> Sequence[Scannable]:
        return [each for member in self.members.values() for each in member.indicators]

    # One run

    def default_guess(self) -> MemberConditions:
        known: dict[str, InitialCondition] = {}
        return MemberConditions({name: self._first_condition(name, known) for name in self.members})

    def _first_condition(self, name: str, known: dict[str, InitialCondition]) -> InitialCondition:
        """A member may start from the states of others."""
        if name not in known:
            known[name] = self.members[name].first_condition(
                lambda other: self._first_condition(other, known).state, self._start
            )
        return known[name]

    @cached_property
    def initial(self) -> Array | str:
        """The first state, or ``"periodic"``."""
        if self._is_periodic:
            return "periodic"
        u = self.default_guess().state.copy()
        for field in self.fields:
            u[self.blocks[field.name]] = field.heat.initial
        return read_only(u)

    def initial_condition(self, u: Array) -> MemberConditions:
        members = self.members.items()
        return MemberConditions({n: m.initial_condition(u[self.blocks[n]]) for n, m in members})

    def parts_of(self, initial: InitialCondition) -> Mapping[str, InitialCondition]:
        """That of each member."""
        if isinstance(initial, MemberConditions):
            return initial.parts
        return self.initial_condition(initial.state).parts

    def for_run(self, initial: InitialCondition, scans: Scans, is_endless: bool) -> Self:
        parts = self.parts_of(initial)
        return self._with([m.for_run(parts[n], scans, is_endless) for n, m in self.members.items()])

    def own_initial_condition(self, initial: InitialCondition) -> MemberConditions:
        parts = self.parts_of(initial).items()
        return MemberConditions({n: self.members[n].own_initial_condition(p) for n, p in parts})

    def admissible_guess(self, guess: InitialCondition, t: float) -> InitialCondition:
        """If the laws fail at the guess, each field takes the temperature of its surroundings."""
        try:
            self.internal_force(guess.state, t)
            return InitialCondition(guess.storage, guess.state)
        except Inadmissible:
            u = guess.state.copy()
        for field in self.fields:
            surroundings = field.heat.at_surroundings(t)
            if surroundings is not None:
                u[self.blocks[field.name]] = surroundings
        self.internal_force(u, t)
        return InitialCondition(self.storage(u), u)

    # What helps Newton's method and the error estimate

    @property
    def mass_lower_bound(self) -> Array | None:
        bounds = [member.mass_lower_bound for member in self.members.values()]
        return None if any(each is None for each in bounds) else np.concatenate(bounds)  # type: ignore[arg-type]

    @ignore_float_errors
    def coefficient_samples(
        self, U: Array, weights: Array, times: Array, scans: Scans | None
    ) -> Array:
        states = list(map(self.states, U))
        return np.hstack([
            member.coefficient_samples([each[name] for each in states], weights, times, scans)
            for name, member in self.members.items()
        ])  # fmt: skip

    @ignore_float_errors
    def growth_bound(self, u: Array, t: float) -> float:
        own = max(
            self.members[name].growth_bound(state, t) for name, state in self.states(u).items()
        )
        if not self._has_feedback:
            return own
        pencil = self.constraints.condense_matrices(self.mean_matrices(u[None], [t], np.ones(1)))
        return own + MASS_SPREAD * feedback_rate(pencil)

    @ignore_float_errors
    def switch_near(self, u: Array, t: float, distances: Array) -> str:
        states = zip(self.members.values(), self.states(u).values(), distances, strict=True)
        return next(filter(None, (m.switch_near(own, t, d) for m, own, d in states)), "")

    def slack(self, U: Array, tolerances: Array) -> Array:
        slack = np.ones(len(tolerances))
        for field in self.fields:
            i = self.blocks.names.index(field.name)
            (slack[i],) = field.heat.slack(U[:, self.blocks.rows[i]], tolerances[i : i + 1])
        return slack

    def place_of(self, dof: int) -> str:
        name = next(name for name in self.members if dof < self.blocks[name].stop)
        return self.members[name].place_of(dof - self.blocks[name].start)


def _sum(terms: Sequence[Operator]) -> Operator:
    if len(terms) > 1 and all(isinstance(term, Matrix | Diagonal) for term in terms):
        return Matrix(sum((term.tosparse() for term in terms), sp.csr_array(terms[0].shape)))
    return terms[0] if len(terms) == 1 else Sum(terms)
