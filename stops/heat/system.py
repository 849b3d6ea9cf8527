"""The heat equation on one space: the sum of its terms, as a system in time alone."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cache, cached_property, partial
from typing import Self

import numpy as np

from stops.core.arrays import Array, read_only
from stops.core.piecewise import PiecewisePolynomial
from stops.core.sampling import Data, point_name, sample
from stops.heat.conditions import Dirichlet, Radiation, Robin
from stops.heat.contact import contact_sides
from stops.heat.data.coefficients import Specification, VariableCoefficient, sensible_part
from stops.heat.data.laws import MeltingLaw
from stops.heat.data.separable import laws_in, summands_of, without_laws
from stops.heat.equation import Equation
from stops.heat.initial import InitialTemperature, mixed_mass, state_with_storage
from stops.heat.peclet import PecletCheck
from stops.heat.terms.advection import Advection, LatentHeatAdvection
from stops.heat.terms.base import HeatTerm, LoadVector, State
from stops.heat.terms.conduction import Capacity, Conduction
from stops.heat.terms.exchange import RadiationTerm, RobinTerm, Source
from stops.heat.terms.loads import assemble_load, dirichlet_values, sum_of_loads
from stops.heat.terms.sum import TermSum
from stops.heat.terms.user import UserStorage, UserTerm
from stops.operators.algebra import merge_terms
from stops.operators.base import Operator
from stops.operators.traits import is_stored
from stops.results.conductivity import Conductivity, ConductivitySamples, ConductivityTable
from stops.results.reactions import ConstantTerms
from stops.spaces.consistent_flux import ConsistentFlux
from stops.spaces.field import Field
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.projection import gauss_samples
from stops.spaces.protocols import CannotCoarsen, Quadrature, Space
from stops.spaces.regions import Piecewise, by_region
from stops.spacetime.data.forcing import Forcing, Scans
from stops.spacetime.data.scan import Indicator
from stops.spacetime.evolution import Constraints, Inadmissible, InitialCondition, System
from stops.spacetime.system import Pencil
from stops.spacetime.user_systems import checked_vector

KEPT_STATES = 4  # as many as a cubic slab has Radau points

ignore_float_errors = np.errstate(all="ignore")  # what is not finite is found and named instead


class HeatSystem(System):
    """The :class:`Evolution` of a heat problem. Its state has a coefficient for each function.

    Data get ``points`` Gauss points per element and direction, if that is above ``degree + 1``.
    So do the terms without derivatives, which data must be able to balance. ``warns`` is off on
    a cycle's coarse levels, which need not resolve the flow.
    """

    def __init__(
        self, equation: Equation, space: Space, points: int | None = None, *, warns: bool = True
    ) -> None:
        self.equation = equation
        self.space = space
        self.time_points = points
        self.data_points = max(points or 0, space.degree + 1)
        self.flux = ConsistentFlux(space, equation.fixed_boundary, equation.sides_with_conditions)
        self.constraints = Constraints(space.size, self.flux.fixed)

        quadrature = cache(space.quadrature)  # freed on return, unless a term keeps one
        terms = list(self._force_terms(quadrature))
        self.forces = TermSum(terms, self.flux)
        self.capacities = TermSum(self._storage_terms(quadrature), self.flux)
        if self.capacities.is_zero:
            raise ValueError(
                "capacity must be positive in some region, but is 0 everywhere; "
                "for a problem that stores no heat call steady()"
            )
        self._load_makers: list[Callable[[ConsistentFlux], LoadVector]] = [
            term.load for term in terms if term.has_load
        ]
        self._load_makers += self._source_loads(quadrature)
        self._peclet_check = PecletCheck(equation, quadrature, self.data_points) if warns else None
        self._latest: list[State] = []
        self._regions: dict[EntitySet, tuple[Quadrature, Array]] = {}

        variable = [term for term in terms if not term.is_constant]
        self.is_linear = self.forces.is_constant and self.capacities.is_constant
        self.is_affine = self.capacities.is_constant and all(term.is_affine for term in variable)
        self.depends_on_time = any(term.depends_on_time for term in variable)
        self.is_conservative = self.forces.is_conservative and not equation.fixed_boundary
        self.may_bifurcate = any(term.may_bifurcate for term in variable)
        if self.is_linear:  # every use needs them, so they belong to the set-up
            self.pencil = self.constraints.condense_matrices(self.matrices)

    def __repr__(self) -> str:
        kind = "linear" if self.is_linear else "nonlinear"
        return f"Evolution({kind}, {self.space.size:,} DOFs, {len(self.constraints.fixed):,} fixed)"

    # The terms

    def _force_terms(
        self, quadrature: Callable[[EntitySet, int], Quadrature]
    ) -> Iterator[HeatTerm]:
        equation = self.equation
        points = self.data_points
        for conductivity, region in equation.conductivity.everywhere():
            yield Conduction(quadrature(region, self.space.degree + 1), conductivity)
        for velocity, capacity, region in equation.moving():
            yield Advection(quadrature(region, points), sensible_part(capacity), velocity)
            if isinstance(capacity.law, MeltingLaw):
                for conductivity, part in equation.conductivity.on(region):
                    q = quadrature(part, points)
                    yield LatentHeatAdvection(q, capacity.law.latent, velocity, conductivity)
        for rate, region in equation.reaction.everywhere():
            yield RobinTerm(quadrature(region, points), rate)
        for name, data, entities in equation.sources_and_fluxes():
            for law in laws_in(data):
                density = VariableCoefficient(Specification(name), law)
                yield Source(quadrature(entities, points), density)
        for condition, sides in equation.conditions:
            if isinstance(condition, Robin):
                yield RobinTerm(quadrature(sides, points), condition.coefficient, condition.ambient)
            elif isinstance(condition, Radiation):
                yield RadiationTerm(quadrature(sides, points), condition)
        for pair in equation.contact_pairs:
            yield from contact_sides(pair, self.space, points)
        for term in equation.terms:
            yield UserTerm(term, self.space)

    def _storage_terms(
        self, quadrature: Callable[[EntitySet, int], Quadrature]
    ) -> Iterator[Capacity | UserStorage]:
        for capacity, region in self.equation.capacity.everywhere():
            yield Capacity(quadrature(region, self.data_points), capacity)
        for term in self.equation.terms:
            if hasattr(term, "storage"):
                yield UserStorage(term, self.space)

    def _source_loads(
        self, quadrature: Callable[[EntitySet, int], Quadrature]
    ) -> Iterator[Callable[[ConsistentFlux], LoadVector]]:
        """What makes the load of each source and flux, when the data are first needed."""
        for name, data, entities in self.equation.sources_and_fluxes():
            if summands_of(without_laws(data)):
                q = quadrature(entities, self.data_points)
                yield partial(assemble_load, without_laws(data), name, q)

    # The residual and its derivatives

    def state(self, u: Array) -> State:
        """The latest are kept, since storage, force and derivatives are asked for in turn."""
        for state in self._latest:
            if np.array_equal(state.coefficients, u):
                return state
        state = State(checked_vector(u, "u", self.space.size))
        self._latest[:] = [state, *self._latest[: KEPT_STATES - 1]]
        return state

    @ignore_float_errors
    def storage(self, u: Array) -> Array:
        """``∫ H(u) v``, which with a constant capacity is ``M u``."""
        return self.capacities.value(self.state(u), 0)

    @ignore_float_errors
    def internal_force(self, u: Array, t: float) -> Array:
        return self.forces.value(self.state(u), t)

    def linearised(self, u: Array, t: float) -> tuple[Operator, Operator]:
        """The exact derivatives. Only constant terms are assembled."""
        return self._derivatives(u, t, assemble=False)

    def assemble_linearised(self, u: Array, t: float) -> tuple[Operator, Operator]:
        return self._derivatives(u, t, assemble=True)

    @cached_property
    def matrices(self) -> Pencil:
        return Pencil(self.capacities.constant_matrix, self.forces.constant_matrix)

    @ignore_float_errors
    def _derivatives(self, u: Array, t: float, assemble: bool) -> Pencil:
        state = self.state(u)
        M = self.capacities.jacobian(state, t, assemble)
        return Pencil(M, self.forces.jacobian(state, t, assemble))

    @ignore_float_errors
    def mean_matrices(self, states: Array, times: Sequence[float], weights: Array) -> Pencil:
        """Assembled from the mean coefficients. It is symmetric unless there is a velocity."""
        shares = np.asarray(weights) / np.sum(weights)
        at_points = [self.state(u) for u in states]
        M = self.capacities.mean_matrix(at_points, times, shares)
        K = self.forces.mean_matrix(at_points, times, shares)
        if self._peclet_check is not None:
            self._peclet_check.at(at_points[-1], times[-1])
        return Pencil(M, K)

    @ignore_float_errors
    def coefficient_samples(
        self, U: Array, weights: Array, times: Array, scans: Scans | None
    ) -> Array:
        terms = self.forces.recorded
        columns = [term.coefficient_samples(U, weights, times) for term in terms]
        if scans is not None:
            columns += [term.ambient_samples(scans, times) for term in self.radiation_terms]
        return np.hstack([np.empty((len(times), 0)), *columns])

    @cached_property
    def radiation_terms(self) -> list[RadiationTerm]:
        return [term for term in self.forces.recorded if isinstance(term, RadiationTerm)]

    @cached_property
    def mass_lower_bound(self) -> Array | None:
        """A ``Varying`` counts with its least value at the start; None if it has none there."""
        masses = [self.capacities.constant_matrix]
        try:
            for term in self.capacities.recorded:
                if isinstance(term, Capacity):
                    masses.append(term.q.matrix(mass=self._least_capacity(term)))
        except Inadmissible:
            return None
        return merge_terms(masses).diagonal() if all(map(is_stored, masses)) else None

    def _least_capacity(self, term: Capacity) -> float:
        capacity = term.capacity.source
        assert isinstance(capacity, VariableCoefficient), "constant terms are not kept"
        if capacity.least:
            return capacity.least
        least = np.inf
        for value, part in self.equation.initial.on(term.q.entities):
            q, u = gauss_samples(self.space, value, "initial", part, self.data_points)
            least = min(least, capacity.values(q.x, 0, np.broadcast_to(1.0 * u, q.size)).min())
        return float(least)

    def place_of(self, dof: int) -> str:
        q = self.space.quadrature()
        density = q.weights * (q.values @ np.eye(1, self.space.size, dof)[0]) ** 2
        centre = np.array([float(f"{each:.4g}") for each in q.x @ density / density.sum()])
        return f"near x = {point_name(centre)}"

    # Data

    @cached_property
    def load_vector(self) -> LoadVector:
        return sum_of_loads([make(self.flux) for make in self._load_makers], self.space.size)

    @cached_property
    def load(self) -> Forcing:
        return self.load_vector.forcing

    @cached_property
    def fixed_values(self) -> Forcing:
        """The L2 projection of the Dirichlet data on their boundary."""
        conditions = self.equation.conditions
        values = [(each.value, sides) for each, sides in conditions if isinstance(each, Dirichlet)]
        return dirichlet_values(values, self.space, self.data_points)

    @cached_property
    def inputs(self) -> Sequence[Forcing]:
        transfers = [term for term in self.forces.recorded if isinstance(term, RobinTerm)]
        return [term.input for term in transfers if term.input is not None]

    def with_inputs(self, inputs: Sequence[Callable[[float], Array]]) -> Self:
        if not inputs:
            return self
        functions = iter(inputs)
        terms = [
            term.with_input(next(functions)) if isinstance(term, RobinTerm) and term.input else term
            for term in self.forces.recorded
        ]
        system = copy(self)
        system.mass_lower_bound = self.mass_lower_bound
        system.forces = self.forces.with_terms(terms)
        return system

    @cached_property
    def indicators(self) -> Sequence[Indicator]:
        """Laws of the time are scanned at the initial temperature."""
        of_data = [self.load, self.fixed_values, *self.inputs]
        indicators = [indicator for forcing in of_data for indicator in forcing.indicators]
        for term in self.forces.recorded:
            if term.depends_on_time:
                indicators += term.indicators(State(self.initial_temperature.state))
        return indicators

    def scan(self, scans: Scans) -> Array:
        declared = [term.breakpoints(scans) for term in self.forces.recorded]
        return np.concatenate([super().scan(scans), *declared])

    @cached_property
    def constant_terms(self) -> ConstantTerms:
        """What a solution keeps of the constant terms until its heat flows are asked for."""
        parts = self.load_vector.parts
        return ConstantTerms(self.flux, self.capacities.forms, self.forces.forms, parts)

    @cached_property
    def constant_conductivities(self) -> list[Conductivity]:
        """What a solution keeps of them for its heat flux."""
        found: list[Conductivity] = []
        for region, points, weights, *_ in self.forces.forms:
            values = weights.diffusion
            if values is not None and values.shape[-1] == 1:
                constant = PiecewisePolynomial.joining(np.zeros(1), values)
                found.append(ConductivityTable(region, [constant]))
            elif values is not None:
                found.append(ConductivitySamples(region, points, values[None]))
        return found

    def centres_and_dofs(self, region: EntitySet) -> tuple[Quadrature, Array]:
        """Where a solution samples a conductivity in a region, and what bounds its range there."""
        if region not in self._regions:
            self._regions[region] = (
                self.space.quadrature(region, 1),
                self.space.functions_on(region),
            )
        return self._regions[region]

    # Initial conditions

    @cached_property
    def initial_temperature(self) -> "InitialTemperature":
        """The user's initial value, or 0 as the guess for a periodic state."""
        return self._temperature(self.equation.initial)

    def _temperature(self, temperature: Piecewise[Data]) -> InitialTemperature:
        capacity = self.equation.capacity
        return InitialTemperature(
            temperature, capacity, self.capacities, self.space, self.data_points
        )

    @cached_property
    def initial(self) -> Array | str:
        """The first state, which has the heat of the initial value; or ``"periodic"``."""
        if self.equation.is_periodic:
            return "periodic"
        return read_only(state_with_storage(self, self.initial_temperature))

    def initial_condition(self, u: Array) -> InitialCondition:
        if np.array_equal(u, self.initial):
            return self.initial_temperature
        return super().initial_condition(u)

    def default_guess(self) -> InitialCondition:
        return self.initial_temperature

    def admissible_guess(self, guess: InitialCondition, t: float) -> InitialCondition:
        """If the laws fail at the guess, as at 0 K, the temperature of the surroundings."""
        try:
            self.internal_force(guess.state, t)
            return InitialCondition(guess.storage, guess.state)
        except Inadmissible:
            temperatures = [
                sample(data, "a boundary's temperature", self.space.quadrature(sides).x, t).mean()
                for data, sides in self.equation.surroundings()
            ]
            if not temperatures:
                raise
        u = np.full(self.space.size, np.mean(temperatures))
        return InitialCondition(self.storage(u), u)

    # Other spaces

    def transfer(self, earlier: System, u: Array) -> InitialTemperature:
        assert isinstance(earlier, HeatSystem)
        return self.temperature_of(Field(earlier.space, u))

    def temperature_of(self, field: Field) -> InitialTemperature:
        """The initial condition of a slab that follows a function of any space."""
        return self._temperature(by_region(field, "initial", self.equation.geometry))

    def mixed_mass(self, earlier: System) -> Operator:
        assert isinstance(earlier, HeatSystem)
        M = self.capacities.constant_matrix
        return mixed_mass(M, self.equation.capacity, self.space, earlier.space, self.data_points)

    def coarsen(self) -> tuple[System, Operator] | None:
        """The equation is discretised anew on the coarser space, which users' terms cannot be."""
        if self.equation.terms:
            return None
        try:
            space, prolongation = self.space.coarsen()
        except CannotCoarsen:
            return None
        return HeatSystem(self.equation, space, warns=False), prolongation
