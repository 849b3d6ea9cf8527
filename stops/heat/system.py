"""The heat equation on one space: the sum of its terms, as a system in time alone."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arrays import Array, read_only
from stops.core.piecewise import PiecewisePolynomial
from stops.core.ranges import EMPTY_RANGE, UNBOUNDED, ValueRange
from stops.core.sampling import point_name, sample
from stops.heat.assembly import terms_and_data
from stops.heat.bounds import comparison_principle
from stops.heat.condition_flows import shared_sides, with_shared_sides
from stops.heat.data.coefficients import VariableCoefficient
from stops.heat.equation import Equation
from stops.heat.initial import InitialTemperature, InitialValue, mixed_mass, state_with_storage
from stops.heat.latent_heat import CapacityPeak
from stops.heat.loads.datum import LoadVector, dirichlet_values, sum_of_loads
from stops.heat.terms.coefficients import RunConditions, State
from stops.heat.terms.conduction import Capacity
from stops.heat.terms.exchange import RadiationTerm, Reaction, RobinTerm
from stops.heat.terms.sum import TermSum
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
from stops.spaces.regions import by_region
from stops.spacetime.data.forcing import Forcing
from stops.spacetime.data.time_factors import Scannable, Scans, moment_of
from stops.spacetime.evolution import Constraints, Inadmissible, InitialCondition, System
from stops.spacetime.rounding import loses_digits
from stops.spacetime.stability import rate_bound
from stops.spacetime.system import Pencil, floating_parts
from stops.spacetime.user_systems import checked_vector

KEPT_STATES = 4  # as many as a cubic slab has Radau points

ignore_float_errors = np.errstate(all="ignore")  # what is not finite is found and named instead


#: What is cached, and has to be found anew for the laws of a run.
DEPENDING_ON_LAWS = (
    "inputs",
    "force_indicators",
    "radiation_terms",
    "initial_temperature",
    "mass_lower_bound",
    "_capacity_peaks",
)


class HeatSystem(System):
    """The :class:`Evolution` of a heat problem. Its state has a coefficient for each function.

    Data get ``points`` Gauss points per element and direction, if that is above ``degree + 1``.
    So do the terms without derivatives, which data must be able to balance.
    """

    def __init__(self, equation: Equation, space: Space, points: int | None = None) -> None:
        equation = self.equation = with_shared_sides(equation)
        self.space = space
        self.time_points = points
        self.data_points = max(points or 0, space.degree + 1)
        facets = equation.sides_with_conditions
        self.flux = ConsistentFlux(space, equation.fixed_boundary, facets, shared_sides(equation))
        self.constraints = Constraints(space.size, self.flux.fixed)

        parts = terms_and_data(equation, self.flux, self.data_points)
        terms = parts.forces
        self.forces = TermSum(terms, self.flux)
        self.capacities = TermSum(parts.capacities, self.flux)
        self.member_loads = parts.member_loads
        self._load_makers: list[Callable[..., LoadVector]] = [
            *(term.load for term in terms if term.has_load),
            *(heating.datum.load for heating in parts.heatings),
        ]
        self._dirichlet_values = parts.dirichlet_values
        self.comparison = comparison_principle(terms, parts.dirichlet_values, parts.heatings)
        if self.member_loads:
            self.comparison = replace(self.comparison, holds=False)
        self._constant_growth = sum(
            term.growth_diagonal(State(np.zeros(space.size)), 0)
            for term in terms
            if term.is_constant
        )
        #: What the temperature is proven to stay within, if the laws have been held to that.
        self.bounds = UNBOUNDED
        self.capacity = equation.capacity
        self._initial_value = InitialValue(equation.initial, space, self.data_points)
        self._latest: list[State] = []
        self._lost_digits: dict[tuple[float, float, float], bool] = {}  # each takes a solve
        self._regions: dict[EntitySet, tuple[Quadrature, Array]] = {}

        variable = [term for term in terms if not term.is_constant]
        self.is_linear = self.forces.is_constant and self.capacities.is_constant
        self.is_affine = self.capacities.is_constant and all(term.is_affine for term in variable)
        self.depends_on_time = any(term.depends_on_time for term in variable)
        self.is_conservative = self.forces.is_conservative and not equation.fixed_boundary
        self.may_bifurcate = any(term.may_bifurcate for term in variable)
        if self.is_linear:  # every use needs them, so they belong to the set-up
            self.pencil = self.constraints.condense_matrices(self.matrices)

    def __copy__(self) -> Self:
        """A shallow one. By ``__reduce__``, ``copy`` would assemble everything anew."""
        system = object.__new__(type(self))
        vars(system).update(vars(self))
        return system

    def __reduce__(self) -> tuple[Any, ...]:
        return HeatSystem, (self.equation, self.space, self.time_points)

    def __repr__(self) -> str:
        kind = "linear" if self.is_linear else "nonlinear"
        return f"Evolution({kind}, {self.space.size:,} DOFs, {len(self.constraints.fixed):,} fixed)"

    # One run

    def for_run(self, initial: InitialCondition, scans: Scans, is_endless: bool) -> "HeatSystem":
        """Its laws are held within the range that the data prove, and can be scanned."""
        duration = math.inf if is_endless else scans.duration
        if self._loses_digits(initial, scans.breaks[0], duration):
            return self._in_flux_form.for_run(initial, scans, is_endless)
        if self.is_linear:
            if is_endless and not self.is_conservative:
                self._require_insulated(floating_parts(self.pencil))
            return self
        edges = scans.breaks[[0, -1]]
        start = self.counting_range(initial, scans, is_endless)
        bounds = self.comparison.bounds(start, edges, scans, is_endless)[0]
        temperatures = initial.value_range | self.comparison.surroundings_range(scans)
        return self._with_laws_for(RunConditions(bounds, temperatures & bounds, scans))

    def separated(self, scans: Scans) -> "HeatSystem":
        if not self.is_linear or self.has_separable_data:
            return self
        system = copy(self)
        vars(system).pop("constant_terms", None)
        loads = (make(self.flux, scans=scans) for make in self._load_makers)
        system.load_vector = sum_of_loads(loads, self.space.size)
        system.load = system.load_vector.forcing
        system.load_shapes = self.constraints.condense(system.load.shapes)
        system.fixed_values = dirichlet_values(self._dirichlet_values, self.space, scans)
        return system if system.has_separable_data else self

    def _with_laws_for(self, run: RunConditions) -> Self:
        system = copy(self)
        for name in DEPENDING_ON_LAWS:
            vars(system).pop(name, None)
        system.bounds = run.bounds
        system.forces = self.forces.for_run(run)
        system.capacities = self.capacities.for_run(run)
        system.capacity = self.equation.capacity.map(lambda each, _: each.for_run(run.bounds, None))
        return system

    def counting_range(
        self, initial: InitialCondition, scans: Scans, is_endless: bool
    ) -> ValueRange:
        """That of the initial value, unless a steady or periodic state is sure to forget it."""
        if not is_endless or self.comparison.depends_on_start():
            return initial.value_range
        surroundings = self.comparison.surroundings_range(scans)
        if surroundings == EMPTY_RANGE or not self.comparison.holds:
            return initial.value_range
        try:
            pencil = self._pencil_at((surroundings.low + surroundings.high) / 2, scans.breaks[0])
        except Inadmissible:
            return initial.value_range
        return initial.value_range if len(floating_parts(pencil)) else EMPTY_RANGE

    def _pencil_at(self, temperature: float, t: float) -> Pencil:
        if self.is_linear:
            return self.pencil
        u = np.full((1, self.space.size), temperature)
        system = self._held_within(ValueRange(temperature, temperature), t)
        return self.constraints.condense_matrices(system.mean_matrices(u, [t], np.ones(1)))

    def _held_within(self, temperatures: ValueRange, t: float) -> Self:
        return self._with_laws_for(RunConditions(temperatures, temperatures, moment_of(t)))

    def _loses_digits(self, initial: InitialCondition, start: float, duration: float) -> bool:
        """Whether rounding in the matrix of the constant conductivities would show."""
        of_layers = [layer.conductivity for layer in self.equation.layers]
        if all(each.law is not None for each in [*self.equation.conductivity.data, *of_layers]):
            return False
        try:
            temperature = 0 if self.is_linear else initial.value_range.high
            key = temperature, start, duration
            if key not in self._lost_digits:
                pencil = self._pencil_at(temperature, start)
                self._lost_digits[key] = loses_digits(pencil, duration)
            return self._lost_digits[key]
        except Inadmissible:
            return False

    def _require_insulated(self, parts: Array) -> None:
        """Refuse parts that lose nothing by ``K``, but only since rounding hides their way out."""
        if not len(parts):
            return
        terms = terms_and_data(self.equation, self.flux, self.data_points).forces
        ones = State(np.ones(self.space.size))
        losses = abs(self.lift.K @ np.ones(len(self.constraints.fixed)))
        for term in terms:
            if isinstance(term, RobinTerm | Reaction):
                losses += abs(self.constraints.condense(term.force(ones, 0)))
        if (parts @ losses).any():
            raise ValueError(
                "a part conducts so much better than its way out that this is lost in rounding; "
                "if it is a thin film, use one element across it, or make it a Layer"
            )

    @cached_property
    def _in_flux_form(self) -> "HeatSystem":
        """The system that takes gradients first, as for any law, which keeps thin films' digits."""
        conductivity = self.equation.conductivity.map(lambda each, _: each.as_law())
        layers = [
            each._replace(conductivity=each.conductivity.as_law()) for each in self.equation.layers
        ]
        equation = replace(self.equation, conductivity=conductivity, layers=layers)
        return HeatSystem(equation, self.space, self.time_points)

    def own_initial_condition(self, initial: InitialCondition) -> InitialCondition:
        if not isinstance(initial, InitialTemperature):
            return initial
        if initial.value is self._initial_value:
            return self.initial_temperature
        return InitialTemperature(initial.value, self.capacity, self.capacities)

    def growth_bound(self, u: Array, t: float) -> float:
        return self.growth_bound_at(self.state(u), t)

    @ignore_float_errors
    def growth_bound_at(self, state: State, t: float) -> float:
        """Conduction and advection let nothing grow, so it comes of the other terms alone."""
        variable = [term for term in self.forces.recorded if not term.is_constant]
        gains = self._constant_growth + sum(term.growth_diagonal(state, t) for term in variable)
        if not np.any(gains):
            return 0
        return rate_bound(gains, self.capacities.jacobian(state, t, assemble=True))

    def switch_near(self, u: Array, t: float, distances: Array) -> str:
        return self.switch_near_state(self.state(u), t, float(distances[0]))

    @ignore_float_errors
    def switch_near_state(self, u: State, t: float, distance: float) -> str:
        switches = (term.switch_near(u, t, distance) for term in self.forces.recorded)
        return next(filter(None, switches), "")

    @ignore_float_errors
    def slack(self, U: Array, tolerances: Array) -> Array:
        slacks = (each.slack(U, float(tolerances[0])) for each in self._capacity_peaks)
        return np.array([max(slacks, default=1.0)])

    @cached_property
    def _capacity_peaks(self) -> list[CapacityPeak]:
        return list(map(CapacityPeak, self._capacities_with_laws))

    @property
    def _capacities_with_laws(self) -> list[Capacity]:
        terms = self.capacities.recorded
        return [term for term in terms if isinstance(term, Capacity) and not term.is_constant]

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

    @ignore_float_errors
    def storages_and_forces(self, states: Array, times: Sequence[float]) -> tuple[Array, Array]:
        at_points = [State(u) for u in np.array(states)]
        self._latest[:] = at_points[-KEPT_STATES:]
        stored = np.array([self.capacities.value(u, 0) for u in at_points])
        return stored, np.array(list(map(self.forces.value, at_points, times)))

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
        return Pencil(M, K)

    def coefficient_samples(
        self, U: Array, weights: Array, times: Array, scans: Scans | None
    ) -> Array:
        return self.samples_along(list(map(State, U)), weights, times, scans)

    @ignore_float_errors
    def samples_along(
        self, states: Sequence[State], weights: Array, times: Array, scans: Scans | None
    ) -> Array:
        terms = self.forces.recorded
        columns = [term.coefficient_samples(states, weights, times) for term in terms]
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
            for term in self._capacities_with_laws:
                masses.append(term.q.matrix(mass=np.array([self._least_capacity(term)])))
        except Inadmissible:
            return None
        return merge_terms(masses).diagonal() if all(map(is_stored, masses)) else None

    def _least_capacity(self, term: Capacity) -> float:
        capacity = term.capacity.source
        assert isinstance(capacity, VariableCoefficient), "constant terms are not kept"
        if capacity.least:
            return capacity.least
        least = np.inf
        for value, part in self.equation.initial.on(term.capacity.on_elements.entities):
            q, u = gauss_samples(self.space, value, "initial", part, self.data_points)
            least = min(least, capacity.values(q.x, 0, np.broadcast_to(1.0 * u, q.size)).min())
        return float(least)

    def probes(self, places: ArrayLike) -> Operator:
        return self.space.probes(places)

    def place_of(self, dof: int) -> str:
        q = self.space.quadrature()
        density = q.weights * (q.values @ np.eye(1, self.space.size, dof)[0]) ** 2
        centre = np.array([float(f"{each:.4g}") for each in q.x @ density / density.sum()])
        return f"near x = {point_name(centre)}"

    # Data

    @cached_property
    def load_vector(self) -> LoadVector:
        return sum_of_loads((make(self.flux) for make in self._load_makers), self.space.size)

    @cached_property
    def load(self) -> Forcing:
        return self.load_vector.forcing

    @cached_property
    def fixed_values(self) -> Forcing:
        """The L2 projection of the Dirichlet data on their boundary."""
        return dirichlet_values(self._dirichlet_values, self.space)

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
    def force_indicators(self) -> Sequence[Scannable]:
        return [
            each
            for term in self.forces.recorded
            if term.depends_on_time
            for each in term.indicators
        ]

    @cached_property
    def constant_terms(self) -> ConstantTerms:
        """What a solution keeps of the constant terms until its heat flows are asked for."""
        parts = self.load_vector.parts
        forces = self.forces
        return ConstantTerms(
            self.flux, self.capacities.forms, forces.forms, parts, forces.assembled_forms
        )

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
        return InitialTemperature(self._initial_value, self.capacity, self.capacities)

    @cached_property
    def initial(self) -> Array | str:
        """The first state, which has the heat of the initial value; or ``"periodic"``."""
        if self.equation.is_periodic:
            return "periodic"
        system = self._held_within(self.initial_temperature.value_range, 0)
        return read_only(state_with_storage(system.capacities, system.initial_temperature))

    def initial_condition(self, u: Array) -> InitialCondition:
        if np.array_equal(u, self.initial):
            return self.initial_temperature
        return self.temperature_of(Field(self.space, u))

    def default_guess(self) -> InitialCondition:
        return self.initial_temperature

    def admissible_guess(self, guess: InitialCondition, t: float) -> InitialCondition:
        """If the laws fail at the guess, as at 0 K, the temperature of the surroundings."""
        try:
            self.internal_force(guess.state, t)
            return InitialCondition(guess.storage, guess.state)
        except Inadmissible:
            u = self.at_surroundings(t)
            if u is None:
                raise
        return InitialCondition(self.storage(u), u)

    def at_surroundings(self, t: float) -> Array | None:
        """The state with the mean temperature of the surroundings, if there are any."""
        temperatures = [
            sample(data, "a boundary's temperature", self.space.quadrature(sides).x, t).mean()
            for data, sides in self.equation.surroundings()
        ]
        return np.full(self.space.size, np.mean(temperatures)) if temperatures else None

    # Other spaces

    def transfer(self, earlier: System, u: Array) -> InitialTemperature:
        assert isinstance(earlier, HeatSystem)
        return self.temperature_of(Field(earlier.space, u))

    def temperature_of(self, field: Field) -> InitialTemperature:
        """The initial condition of a slab that follows a function of any space."""
        temperature = by_region(field, "initial", self.equation.geometry)
        value = InitialValue(temperature, self.space, self.data_points)
        return InitialTemperature(value, self.capacity, self.capacities)

    def mixed_mass(self, earlier: System) -> Operator:
        assert isinstance(earlier, HeatSystem)
        capacity = self.equation.capacity
        return mixed_mass(self.capacities, capacity, self.space, earlier.space, self.data_points)

    def coarsen(self) -> tuple[System, Operator] | None:
        """The equation is discretised anew on the coarser space, which users' terms cannot be."""
        if self.equation.terms:
            return None
        try:
            space, prolongation = self.space.coarsen()
        except CannotCoarsen:
            return None
        return HeatSystem(self.equation, space), prolongation
