"""The heat equation with its laws, on one space."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.sampling import Data
from stops.heat.at_points import State
from stops.heat.carried import carried_heats
from stops.heat.coefficients import Variable
from stops.heat.effects import Conduction, Emission, Exchange, all_effects
from stops.heat.evolution import HeatEvolution
from stops.heat.glimpses import glimpses_of
from stops.heat.peclet_watch import PecletWatch
from stops.heat.sites import (
    Integrand,
    Store,
    applied_at_points,
    assembled,
    multiple_of,
    sites_of,
    total_of,
)
from stops.heat.starts import heat_of, least_capacity, projection_of, surrounding_temperature
from stops.heat.storage import coefficients_of
from stops.operators.algebra import Sum, merge_terms
from stops.operators.base import Operator
from stops.operators.pointwise import Weights
from stops.spaces.field import Field
from stops.spaces.protocols import Quadrature
from stops.spaces.regions import Piecewise, by_region
from stops.spacetime.laws import Inadmissible, Start
from stops.spacetime.system import Pencil

KEPT_STATES = 4  # as many as a cubic slab has Radau points

quietly = np.errstate(all="ignore")  # what is not finite is found and named instead


class _Evaluated(NamedTuple):
    """Coefficients, and their function on each quadrature."""

    u: Array
    states: dict[Quadrature, State]


class _Taken(NamedTuple):
    """A temperature that need not lie in the space."""

    projection: Array
    heat: list[Integrand]  # where the capacity follows a law


class HeatLaws:
    """The ``Laws`` of an equation: the matrices of its linear part, and the terms with laws.

    The storage is ``M u + ∫ H(u) v``. The force lacks the linear part's forcing.
    ``H`` counts from the first temperature that it meets. So that all spaces of a problem count
    alike, the laws on the later ones share the ``H`` of the ``first``.
    """

    def __init__(self, evolution: HeatEvolution, first: "HeatLaws | None" = None) -> None:
        self.evolution = evolution
        self._space = evolution.space
        equation = evolution.equation
        quadrature = cache(self._space.quadrature)
        effects = list(
            all_effects(
                equation,
                for_matrices=lambda part: quadrature(part, self._space.degree + 1),
                for_data=lambda part: quadrature(part, evolution.data_points),
            )
        )
        self.sites = sites_of(effects)
        self._carried = list(
            carried_heats(equation, lambda part: quadrature(part, evolution.data_points))
        )
        self.emissions = [effect for effect in effects if isinstance(effect, Emission)]
        self.stores = [
            Store(quadrature(region, evolution.data_points), capacity)
            for capacity, region in equation.capacity.everywhere()
            if isinstance(capacity, Variable)
        ]
        if first is not None:
            pairs = zip(first.stores, self.stores, strict=True)
            self.stores = [original.on(own.q) for original, own in pairs]
        self._linear_masses = [evolution.mass] if evolution.has_mass else []
        self._linear_stiffnesses = [evolution.stiffness] if evolution.has_stiffness else []
        self._watch = PecletWatch(evolution, quadrature)
        self._latest: list[_Evaluated] = []
        self.depends_on_time = any(effect.of_time for effect in effects)
        self.is_linear = not self.stores and all(effect.is_linear for effect in effects)
        self.may_branch = any(
            isinstance(effect, Exchange) and effect.coefficient.of_temperature for effect in effects
        )
        forms = [form for form in evolution.forms if form.jump is None]
        self.is_conservative = (
            not equation.fixed_boundary
            and all(isinstance(effect, Conduction) for effect in effects)
            and all(form.mass is None and form.advection is None for form in forms)
        )

    # The residual and its derivatives

    @quietly
    def storage(self, u: Array) -> Array:
        return self._total(self._linear_masses, u, self.heat(u))

    @quietly
    def force(self, u: Array, t: float) -> Array:
        return self._total(self._linear_stiffnesses, u, self.outflows(u, t))

    def linearised(self, u: Array, t: float) -> tuple[Operator, Operator]:
        """The exact derivatives. Nothing is assembled."""
        return self._derivatives(u, t, applied_at_points)

    def linearised_for_reuse(self, u: Array, t: float) -> tuple[Operator, Operator]:
        return self._derivatives(u, t, assembled)

    @quietly
    def _derivatives(
        self, u: Array, t: float, form: Callable[[Quadrature, Weights], Operator]
    ) -> tuple[Operator, Operator]:
        states = self._states(u)
        masses = [
            form(store.q, Weights(store.capacities(states[store.q]))) for store in self.stores
        ]
        stiffnesses = [form(site.q, site.derivative(states[site.q], t)) for site in self.sites]
        stiffnesses += [each.jacobian(states[each.q], t) for each in self._carried]
        return _sum(self._linear_masses + masses), _sum(self._linear_stiffnesses + stiffnesses)

    @quietly
    def averaged(self, states: Array, times: Sequence[float], weights: Array) -> Pencil:
        """Assembled from the mean coefficients. It is symmetric unless there is a velocity."""
        shares = np.asarray(weights) / np.sum(weights)
        at_points = [self._states(u) for u in states]
        masses = []
        for store in self.stores:
            capacities = [store.capacities(each[store.q]) for each in at_points]
            masses.append(store.q.matrix(mass=shares @ np.array(capacities)))
        stiffnesses = []
        for site in self.sites:
            terms = [
                multiple_of(share, site.approximation(each[site.q], t))
                for each, t, share in zip(at_points, times, shares, strict=True)
            ]
            stiffnesses.append(assembled(site.q, total_of(terms)))
        for carried in self._carried:
            stiffnesses.append(carried.averaged(shares, states, times[-1]))
        self._watch.check(states[-1], times[-1])
        M = merge_terms(self._linear_masses + masses)
        K = merge_terms(self._linear_stiffnesses + stiffnesses)
        return Pencil(M, K)

    @quietly
    def glimpses(self, U: Array, mixtures: Array, times: Array) -> Array:
        columns = [glimpses_of(site, U, mixtures, times) for site in self.sites]
        return np.hstack([np.empty((len(times), 0)), *columns])

    @cached_property
    def least_mass(self) -> Array | None:
        """A ``Varying`` counts with its least value at the start; None if it has none there."""
        try:
            masses = [
                store.q.matrix(mass=least_capacity(store, self.evolution)) for store in self.stores
            ]
        except Inadmissible:
            return None
        return merge_terms(self._linear_masses + masses).diagonal()

    def _states(self, u: Array) -> dict[Quadrature, State]:
        """The latest are kept, since storage, force and derivatives are asked for in turn."""
        for evaluated in self._latest:
            if np.array_equal(evaluated.u, u):
                return evaluated.states
        own = np.array(u, float)
        quadratures = [each.q for each in self.stores] + [each.q for each in self.sites]
        evaluated = _Evaluated(own, {q: State(q, own) for q in quadratures})
        self._latest = [evaluated, *self._latest[: KEPT_STATES - 1]]
        return evaluated.states

    def heat(self, u: Array) -> list[Integrand]:
        """What each of the stores holds."""
        states = self._states(u)
        return [store.heat(store.q, states[store.q].u) for store in self.stores]

    def outflows(self, u: Array, t: float) -> list[Integrand]:
        """The force of the terms that follow a law."""
        states = self._states(u)
        carried = [each.outflow(states[each.q], t) for each in self._carried]
        return [site.outflow(states[site.q], t) for site in self.sites] + carried

    def _total(self, matrices: list[Operator], u: Array, integrands: list[Integrand]) -> Array:
        terms = [matrix @ u for matrix in matrices] + [each.load() for each in integrands]
        total: Array = sum(terms[1:], terms[0])
        if not np.isfinite(total).all():
            raise Inadmissible(f"the heat is not finite, with u up to {abs(u).max():.6g}")
        return total

    # What a slab starts with

    def start(self) -> Start:
        """The heat of the initial value, and its projection."""
        return self._start_from(self.evolution.initial_storage(), self._initial)

    def taking_over(self, earlier: "HeatLaws", u: Array) -> Start:
        """The heat of a function of an earlier slab's space, and its projection."""
        if earlier.evolution.space == self._space:
            return Start(self.storage(u), np.array(u))
        linear = self.evolution.coupling(earlier.evolution) @ u
        return self._start_from(linear, self._taken_from(Field(earlier.evolution.space, u)))

    def start_near_rest(self, t: float) -> Start:
        """``start``; or if the laws fail there, as at 0 K, the surroundings' temperature."""
        try:
            start = self.start()
            self.force(start.guess, t)
        except Inadmissible:
            temperature = surrounding_temperature(self.evolution, t)
            if temperature is None:
                raise
            guess = np.full(self._space.size, temperature)
            return Start(self.storage(guess), guess)
        return start

    def _start_from(self, linear: Array, taken: _Taken) -> Start:
        storage = linear + sum(integrand.load() for integrand in taken.heat)
        return Start(storage, taken.projection.copy())

    @cached_property
    def _initial(self) -> _Taken:
        return self._taken(self.evolution.equation.initial)

    def _taken_from(self, field: Field) -> _Taken:
        return self._taken(by_region(field, "initial", self.evolution.equation.geometry))

    @quietly
    def _taken(self, temperature: Piecewise[Data]) -> _Taken:
        coefficients = coefficients_of(temperature, self._space)
        if coefficients is not None:
            return _Taken(coefficients, self.heat(coefficients))
        projection = projection_of(temperature, self.evolution)
        return _Taken(projection, list(heat_of(temperature, self.stores, self._space)))

    def heat_before(self, before: Field | None) -> list[Integrand]:
        """What the stores hold at the end of the slab before; for None, at the initial value."""
        return (self._initial if before is None else self._taken_from(before)).heat


def _sum(terms: Sequence[Operator]) -> Operator:
    return terms[0] if len(terms) == 1 else Sum(terms)
