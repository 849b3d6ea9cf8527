"""The heat ``∫ H(u) v`` of a temperature ``u`` that need not lie in the space of ``v``.

That is the initial value, or the end of a slab on another space. A function of another space is
integrated by a rule that respects the elements of both. Where that rule sees another capacity
than the space's own rule does, its integrals would turn into a wrong temperature. So with a
constant capacity it only projects, and the space's own mass matrix gives the heat. With a law, the
heat of the function's mean is taken by the space's own rule, and only the remainder by the finer.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from operator import or_
from typing import cast

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array
from stops.core.ranges import ValueRange
from stops.core.sampling import Data, sample
from stops.heat.data.coefficients import Coefficient, ConstantCoefficient
from stops.heat.terms.base import ANY_STATE, Integrand, assemble_form
from stops.heat.terms.coefficients import PointCoefficient, State
from stops.heat.terms.conduction import Capacity, heat_density
from stops.heat.terms.layers import LayerCapacity
from stops.heat.terms.sum import TermSum
from stops.heat.terms.user import UserStorage
from stops.operators.algebra import merge_terms
from stops.operators.base import Operator
from stops.operators.matrix import Identity, Matrix, selection, submatrix
from stops.results.reactions import Density, NodalLoad, StorageBefore, StoredHeat
from stops.solvers.nonlinear.newton import newton
from stops.solvers.result import ConvergenceError
from stops.spaces.field import Field
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.integration.probe import ProbeGrids
from stops.spaces.integration.samples import AdaptiveSamples
from stops.spaces.integration.subcells import CompositeRule
from stops.spaces.projection import gauss_samples, mass_inverse, projection_from, supports_of
from stops.spaces.protocols import Quadrature, Space
from stops.spaces.regions import Piecewise
from stops.spacetime.evolution import Inadmissible, InitialCondition

SAME_MASS = 1e-12  # of a diagonal entry: what rounding explains in a row of a mass matrix
STATE_RTOL = 1e-10  # of the projection's error in the heat, for the state that has it


class InitialValue:
    """A number, a function of ``x`` or a field in each region, on the parts of the capacity.

    It keeps what adaptive quadrature has found, which does not depend on the laws of a run.
    """

    def __init__(self, temperature: Piecewise[Data], space: Space, points: int) -> None:
        self.temperature = temperature
        self.space = space
        self.points = points
        self._rules: dict[EntitySet, CompositeRule | None] = {}
        self._ranges: dict[EntitySet, ValueRange] = {}

    def on(self, value: Data, part: EntitySet) -> tuple[Quadrature, Array, CompositeRule | None]:
        """Gauss points of a part, the values there, and a rule where those do not resolve it."""
        if not callable(value) or isinstance(value, Field):
            return *gauss_samples(self.space, value, "initial", part, self.points), None
        q = self.space.quadrature(part, self.points)
        samples = AdaptiveSamples(value, "initial", ProbeGrids(q))
        if part not in self._rules:
            self._rules[part] = samples.rule
            self._ranges[part] = samples.extremes().value_range
        return q, samples.plain, self._rules[part]

    def range_on(self, value: Data, part: EntitySet) -> ValueRange:
        if not callable(value):
            return ValueRange(float(value), float(value))
        if part not in self._ranges and isinstance(value, Field):
            self._ranges[part] = ValueRange(value.min().value, value.max().value)
        if part not in self._ranges:
            self.on(value, part)
        return self._ranges[part]


class InitialTemperature(InitialCondition):
    """An initial value with the capacities that store its heat. It is evaluated when asked."""

    def __init__(
        self,
        value: InitialValue,
        capacity: Piecewise[Coefficient],
        terms: TermSum[Capacity | UserStorage],
    ) -> None:
        self.value = value
        self._temperature = value.temperature
        self._capacity = capacity
        self._terms = terms
        self._space = value.space
        self._points = value.points

    def _parts(self) -> Iterator[tuple[Data, Coefficient, EntitySet]]:
        for value, region in self._temperature.everywhere():
            for capacity, part in self._capacity.on(region):
                yield value, capacity, part

    @cached_property
    def coefficients(self) -> Array | None:
        """Those of a constant, or of a field of this very space; else None."""
        first, *others = self._temperature.data
        if others:
            return None
        if isinstance(first, Field) and first.integration_space == self._space:
            return first.coefficients
        return None if callable(first) else np.full(self._space.size, float(first))

    @cached_property
    def state(self) -> Array:  # type: ignore[override]
        """The L2 projection."""
        if self.coefficients is not None:
            return self.coefficients
        masses = []
        load = np.zeros(self._space.size)
        parts = [(value, part) for value, _, part in self._parts()]
        for faces in supports_of(self._space)[1:]:
            parts += self._temperature.on(faces)
        for value, part in parts:
            q, u = self.temperatures_on(value, part)
            masses.append(q.matrix(mass=1))
            load += Integrand(u).integrate(q)
        return mass_inverse(merge_terms(masses)) @ load

    @cached_property
    def value_range(self) -> ValueRange:
        return reduce(or_, (self.value.range_on(value, part) for value, _, part in self._parts()))

    @cached_property
    def storage(self) -> Array:  # type: ignore[override]
        return self._heat[0]

    @property
    def record(self) -> StorageBefore:
        """What heat flows need to know of the storage."""
        return self._heat[1]

    @cached_property
    @np.errstate(all="ignore")
    def _heat(self) -> tuple[Array, StorageBefore]:
        if self.coefficients is not None:
            u = State(self.coefficients)
            storage = self._terms.value(u, 0)
            heats = [term.heat(u) for term in self._terms.recorded]
            return storage, StorageBefore(u.coefficients, heats)

        total = np.zeros(self._space.size)
        of_constants = np.zeros(self._space.size)
        constants: list[tuple[Quadrature, Array]] = []
        loads: list[StoredHeat] = []
        for value, capacity, part in self._parts():
            for q, density in self._densities(value, capacity, part):
                vector = Integrand(density.values).integrate(q)
                total += vector
                loads.append(density)
                if isinstance(capacity, ConstantCoefficient):
                    of_constants += vector
                    constants.append((q, capacity.at(q)))

        whole = self._space.domain.whole
        if constants and any(isinstance(value, Field) for value in self._temperature.data):
            change = _change_of_rule(_mass_of_regions(self._terms, self._space), constants)
            if change is not None:
                loads.append(NodalLoad(whole, change @ of_constants))
                total += change @ of_constants
        for term in self._terms.recorded:
            if isinstance(term, UserStorage | LayerCapacity):
                loads.append(term.heat(State(self.state)))
                total += term.force(State(self.state), 0)
        if not self._space.domain.subdomain_ids.any():  # the vector then tells all
            loads = [NodalLoad(whole, total)]
        return total, StorageBefore(None, loads)

    def _densities(
        self, value: Data, capacity: Coefficient, part: EntitySet
    ) -> Iterator[tuple[Quadrature, Density]]:
        q, u, rule = self.value.on(value, part)
        density = heat_density(capacity, q, u)
        if rule is not None:
            fine = sample(value, "initial", rule.x)
            if capacity.law is None:  # whose values at the Gauss points the mass matrix has
                density = heat_density(capacity, q, rule.project(u, fine))
            else:
                density = rule.project(
                    density, heat_density(capacity, cast(Quadrature, rule), fine)
                )
        also = (
            value.space if isinstance(value, Field) and self._space.overlays(value.space) else None
        )
        if capacity.law is not None and isinstance(value, Field):
            mean = np.array(q.weights @ u / q.weights.sum())
            density = density - heat_density(capacity, q, mean)
            own = self._space.quadrature(part, self._points)
            yield own, Density(part, own.points, heat_density(capacity, own, mean))
        yield q, Density(part, q.points, density, also)

    def temperatures_on(self, value: Data, part: EntitySet) -> tuple[Quadrature, Array]:
        """Gauss points of a part, and the values there that give the true integrals."""
        q, u, rule = self.value.on(value, part)
        return q, u if rule is None else rule.project(u, sample(value, "initial", rule.x))


def _mass_of_regions(terms: TermSum[Capacity | UserStorage], space: Space) -> Operator:
    """That of their constant capacities alone."""
    if not terms.recorded:
        return terms.constant_matrix
    matrices = [
        assemble_form(space.quadrature(form.entities, form.points), form.weights)
        for form in terms.forms
    ]
    return merge_terms(matrices or [Matrix(sp.csr_array((space.size,) * 2))])


@np.errstate(all="ignore")
def state_with_storage(
    terms: TermSum[Capacity | UserStorage], initial: InitialTemperature
) -> Array:
    """The state that has this heat, or as nearly as Newton's method finds one.

    Where nothing is stored, it is the projection of the temperature.
    """

    def mass_at(u: Array) -> Operator:
        return terms.jacobian(State(u), 0, assemble=True)

    u = initial.state.copy()
    if initial.coefficients is not None:
        return u
    storing = np.flatnonzero(mass_at(u).diagonal())
    if not len(storing):
        return u

    def state(x: Array) -> Array:
        u[storing] = x
        return u

    def residual(x: Array) -> Array:
        try:
            return np.asarray(terms.value(State(state(x)), 0) - initial.storage)[storing]
        except Inadmissible:
            return np.full(len(x), np.nan)

    def jacobian(x: Array) -> Operator:
        return submatrix(mass_at(state(x)), storing, storing)

    try:
        return state(newton(residual, jacobian, u[storing], rtol=STATE_RTOL).x)
    except ConvergenceError as error:
        return state(error.result.x)


def mixed_mass(
    terms: TermSum[Capacity | UserStorage],
    capacity: Piecewise[Coefficient],
    space: Space,
    other: Space,
    points: int,
) -> Operator:
    """From the coefficients of a function of another space to its heat, for constant capacities."""
    points = max(points, other.degree + 1)
    capacities = []
    for coefficient, region in capacity.everywhere():
        q = space.quadrature(region, points, also=other)
        capacities.append((q, PointCoefficient(coefficient, q).constant))
    mixed = merge_terms([q.matrix(mass=values, trial=other) for q, values in capacities])
    change = _change_of_rule(_mass_of_regions(terms, space), capacities)
    if change is not None:
        mixed = (Identity(space.size) + change) @ mixed
    if not terms.recorded:
        return mixed
    of_layers = merge_terms([term.assemble(ANY_STATE, 0) for term in terms.recorded])
    return mixed + of_layers @ projection_from(other, space)


def _change_of_rule(
    mass: Operator, capacities: Sequence[tuple[Quadrature, Array]]
) -> Operator | None:
    """``M M_fine⁻¹ − I`` for the mass matrix of a finer rule; None if the two agree.

    It is a correction, so that an inverse by iteration errs in that alone.
    """
    size = mass.shape[0]
    fine_mass = merge_terms([q.matrix(mass=values) for q, values in capacities])
    difference = mass - fine_mass
    probe = np.random.default_rng(0).uniform(-1, 1, size)
    diagonal = mass.diagonal()
    if (abs(difference @ probe) <= SAME_MASS * diagonal).all():
        return None
    if diagonal.all():
        return difference @ mass_inverse(fine_mass)
    storing = np.flatnonzero(fine_mass.diagonal())
    R = selection(storing, size)
    return difference @ R.H @ mass_inverse(fine_mass, storing) @ R
