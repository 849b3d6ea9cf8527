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

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array
from stops.core.sampling import Data
from stops.heat.data.coefficients import Coefficient, ConstantCoefficient
from stops.heat.terms.base import Integrand, PointCoefficient, State, assemble_form
from stops.heat.terms.conduction import Capacity, heat_density
from stops.heat.terms.resolution import check_resolution
from stops.heat.terms.sum import TermSum
from stops.heat.terms.user import UserStorage
from stops.operators.algebra import merge_terms
from stops.operators.base import Operator
from stops.operators.matrix import Identity, Matrix, selection, submatrix
from stops.results.reactions import Density, NodalLoad, StorageBefore
from stops.solvers.newton import newton
from stops.solvers.result import ConvergenceError
from stops.spaces.field import Field
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.projection import gauss_samples, mass_inverse
from stops.spaces.protocols import Quadrature, Space
from stops.spaces.regions import Piecewise
from stops.spacetime.accuracy import ValueRange, range_of
from stops.spacetime.evolution import Inadmissible, InitialCondition, System

SAME_MASS = 1e-12  # of a diagonal entry: what rounding explains in a row of a mass matrix
STATE_RTOL = 1e-10  # of the projection's error in the heat, for the state that has it


class InitialTemperature(InitialCondition):
    """A number, a function of ``x`` or a field in each region. Nothing is evaluated until asked."""

    def __init__(
        self,
        temperature: Piecewise[Data],
        capacity: Piecewise[Coefficient],
        terms: TermSum[Capacity | UserStorage],
        space: Space,
        points: int,
    ) -> None:
        self._temperature = temperature
        self._capacity = capacity
        self._terms = terms
        self._space = space
        self._points = points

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
        for value, region in self._temperature.everywhere():
            q, u = self._sample(value, region)
            masses.append(q.matrix(mass=1))
            load += Integrand(u).integrate(q)
        return mass_inverse(merge_terms(masses)) @ load

    @cached_property
    def value_range(self) -> ValueRange:
        ranges = (range_of(self._sample(*each)[1]) for each in self._temperature.everywhere())
        return reduce(or_, ranges)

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
            return self._terms.value(u, 0), storage_before(self._terms, u)

        total = np.zeros(self._space.size)
        of_constants = np.zeros(self._space.size)
        constants: list[tuple[Quadrature, Array]] = []
        loads: list[Density | NodalLoad] = []
        for value, region in self._temperature.everywhere():
            for capacity, part in self._capacity.on(region):
                for q, density in self._densities(value, capacity, part):
                    vector = Integrand(density.values).integrate(q)
                    total += vector
                    loads.append(density)
                    if isinstance(capacity, ConstantCoefficient):
                        of_constants += vector
                        constants.append((q, capacity.at(q)))

        whole = self._space.domain.whole
        if constants and any(isinstance(value, Field) for value in self._temperature.data):
            change = _change_of_rule(self._own_mass(), constants)
            if change is not None:
                loads.append(NodalLoad(whole, change @ of_constants))
                total += change @ of_constants
        for term in self._terms.recorded:
            if isinstance(term, UserStorage):
                loads.append(term.heat(State(self.state)))
                total += term.force(State(self.state), 0)
        if not self._space.domain.subdomain_ids.any():  # the vector then tells all
            loads = [NodalLoad(whole, total)]
        return total, StorageBefore(None, loads)

    def _densities(
        self, value: Data, capacity: Coefficient, part: EntitySet
    ) -> Iterator[tuple[Quadrature, Density]]:
        q, u = self._sample(value, part)
        check_resolution(value, "initial", q, u)
        density = heat_density(capacity, q, u)
        is_on_own_elements = isinstance(value, Field) and value.space.domain.equals(
            self._space.domain
        )
        also = value.space if isinstance(value, Field) and is_on_own_elements else None
        if capacity.law is not None and isinstance(value, Field):
            mean = np.array(q.weights @ u / q.weights.sum())
            density = density - heat_density(capacity, q, mean)
            own = self._space.quadrature(part, self._points)
            yield own, Density(part, own.points, heat_density(capacity, own, mean))
        yield q, Density(part, q.points, density, also)

    def _sample(self, value: Data, entities: EntitySet) -> tuple[Quadrature, Array]:
        return gauss_samples(self._space, value, "initial", entities, self._points)

    def _own_mass(self) -> Operator:
        """That of the constant capacities alone."""
        matrices = [
            assemble_form(self._space.quadrature(form.entities, form.points), form.weights)
            for form in self._terms.forms
        ]
        return merge_terms(matrices or [Matrix(sp.csr_array((self._space.size,) * 2))])


def storage_before(terms: TermSum[Capacity | UserStorage], u: State) -> StorageBefore:
    """What heat flows need to know of the storage of a function of the space."""
    return StorageBefore(u.coefficients, [term.heat(u) for term in terms.recorded])


def state_with_storage(system: System, initial: InitialTemperature) -> Array:
    """The state that has this heat, or as nearly as Newton's method finds one.

    Where nothing is stored, it is the projection of the temperature.
    """
    u = initial.state.copy()
    if initial.coefficients is not None:
        return u
    storing = np.flatnonzero(system.assemble_linearised(u, 0)[0].diagonal())

    def state(x: Array) -> Array:
        u[storing] = x
        return u

    def residual(x: Array) -> Array:
        try:
            return np.asarray(system.storage(state(x)) - initial.storage)[storing]
        except Inadmissible:
            return np.full(len(x), np.nan)

    def jacobian(x: Array) -> Operator:
        return submatrix(system.assemble_linearised(state(x), 0)[0], storing, storing)

    try:
        return state(newton(residual, jacobian, u[storing], rtol=STATE_RTOL).x)
    except ConvergenceError as error:
        return state(error.result.x)


def mixed_mass(
    mass: Operator, capacity: Piecewise[Coefficient], space: Space, other: Space, points: int
) -> Operator:
    """From the coefficients of a function of another space to its heat, for constant capacities."""
    points = max(points, other.degree + 1)
    capacities = []
    for coefficient, region in capacity.everywhere():
        q = space.quadrature(region, points, also=other)
        capacities.append((q, PointCoefficient(coefficient, q).constant))
    mixed = merge_terms([q.matrix(mass=values, trial=other) for q, values in capacities])
    change = _change_of_rule(mass, capacities)
    return mixed if change is None else (Identity(space.size) + change) @ mixed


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
