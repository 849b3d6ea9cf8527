"""The terms that follow a law, point by point. Each is written here once, with its derivative."""

import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import user_stacklevel
from stops.core.sampling import Data, point_name, sample
from stops.heat.at_points import Sampler, State, conducted
from stops.heat.coefficients import Coefficient, Variable, sensible
from stops.heat.conditions import ZERO_OF, Neumann, Radiation, Robin, exchange_coefficient
from stops.heat.convection import SteadyVelocity, Velocity
from stops.heat.equation import Equation
from stops.heat.materials import Material, Role
from stops.heat.separable import laws_in
from stops.operators.pointwise import Weights
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Quadrature
from stops.spacetime.laws import Inadmissible

STEFAN_BOLTZMANN = 5.670374419e-8  # W / (m² K⁴)
BELOW_ZERO = 1e-3  # of the largest temperature: so far the discretisation may undershoot
KEPT_TIMES = 16  # at which an ambient is remembered: Newton returns to the few times of a slab


class Outflow(NamedTuple):
    """``∫ density v + flux · ∇v``; None leaves a term out."""

    density: Array | None = None
    flux: Array | None = None


class Effect(Protocol):
    """One way in which heat leaves, at the points of its quadrature."""

    q: Quadrature
    coefficient: Sampler
    of_time: bool
    is_linear: bool

    def outflow(self, state: State, t: float) -> Outflow:
        """The heat per time that leaves."""

    def derivative(self, state: State, t: float) -> Weights:
        """The outflow's derivative with respect to ``u``, without the quadrature's weights."""

    def approximation(self, state: State, t: float) -> Weights:
        """For a preconditioner: the derivative without its drift, and with no mass below 0."""


class Conduction:
    """``∇v · conductivity ∇u``."""

    def __init__(self, q: Quadrature, conductivity: Variable) -> None:
        self.q = q
        self.of_time = conductivity.of_time
        self.is_linear = not conductivity.of_temperature
        self.coefficient = Sampler(conductivity, q)

    def outflow(self, state: State, t: float) -> Outflow:
        return Outflow(flux=conducted(self.coefficient.values(state, t), state.gradient))

    def derivative(self, state: State, t: float) -> Weights:
        values = self.coefficient.values(state, t)
        slopes = self.coefficient.slopes(state, t)
        drift = None if slopes is None else conducted(slopes, state.gradient)
        return Weights(drift=drift, diffusion=values)

    def approximation(self, state: State, t: float) -> Weights:
        return Weights(diffusion=self.coefficient.values(state, t))


class Convection:
    """``capacity (velocity · ∇u) v``."""

    def __init__(self, q: Quadrature, capacity: Coefficient, velocity: Velocity) -> None:
        self.q = q
        self.coefficient = Sampler(capacity, q)
        self._velocity = Sampler(velocity, q)
        self.of_time = self._velocity.of_time
        self.is_linear = not self.coefficient.of_temperature

    def outflow(self, state: State, t: float) -> Outflow:
        return Outflow(density=(self._advection(state, t) * state.gradient).sum(axis=0))

    def derivative(self, state: State, t: float) -> Weights:
        advection = self._advection(state, t)
        slopes = self.coefficient.slopes(state, t)
        if slopes is None:
            return Weights(advection=advection)
        rates = (self._velocity.vectors(state, t) * state.gradient).sum(axis=0)
        return Weights(mass=slopes * rates, advection=advection)

    def approximation(self, state: State, t: float) -> Weights:
        return Weights(advection=self._advection(state, t))

    def _advection(self, state: State, t: float) -> Array:
        return np.asarray(self.coefficient.values(state, t) * self._velocity.vectors(state, t))


class Exchange:
    """``coefficient × potential × v``, where a subclass gives the potential."""

    is_potential_linear = True

    def __init__(self, q: Quadrature, coefficient: Coefficient) -> None:
        self.q = q
        self.coefficient = Sampler(coefficient, q)
        self.of_time = self.coefficient.of_time
        self.is_linear = self.is_potential_linear and not self.coefficient.of_temperature

    def _potential(self, u: Array, t: float) -> Array | float:
        raise NotImplementedError

    def _slope(self, u: Array) -> Array | float:
        """The potential's derivative with respect to ``u``."""
        raise NotImplementedError

    def outflow(self, state: State, t: float) -> Outflow:
        return Outflow(density=self.coefficient.values(state, t) * self._potential(state.u, t))

    def derivative(self, state: State, t: float) -> Weights:
        mass = self.coefficient.values(state, t) * self._slope(state.u)
        slopes = self.coefficient.slopes(state, t)
        return Weights(mass if slopes is None else mass + slopes * self._potential(state.u, t))

    def approximation(self, state: State, t: float) -> Weights:
        mass = self.derivative(state, t).mass
        assert mass is not None, "an exchange has a mass"
        return Weights(np.maximum(mass, 0))


class Heating(Exchange):
    """``−density v``, for a source or a flux."""

    def _potential(self, u: Array, t: float) -> float:
        return -1

    def _slope(self, u: Array) -> float:
        return 0


class Transfer(Exchange):
    """``transfer (u − ambient) v``; with an ambient of 0, a reaction."""

    def __init__(self, q: Quadrature, transfer: Coefficient, ambient: Data) -> None:
        super().__init__(q, transfer)
        self.of_time |= callable(ambient)
        self._ambient = _ambient_on(q, ambient, "the Robin ambient")

    def _potential(self, u: Array, t: float) -> Array:
        return np.asarray(u - self._ambient(t))

    def _slope(self, u: Array) -> float:
        return 1


class Emission(Exchange):
    """``emissivity σ (T⁴ − ambient⁴) v`` in kelvins. Below 0 K it goes on as ``−T⁴``, and rises."""

    is_potential_linear = False

    def __init__(self, q: Quadrature, condition: Radiation) -> None:
        super().__init__(q, exchange_coefficient(condition))
        self.of_time |= callable(condition.ambient)
        self._ambient = _ambient_on(q, condition.ambient, "the Radiation ambient")
        self._zero = ZERO_OF[condition.unit]

    def _potential(self, u: Array, t: float) -> Array:
        ambient = self._ambient(t) + self._zero
        if ambient.min() < 0:
            raise ValueError(
                f"the Radiation ambient is {ambient.min() - self._zero:g} at t = {t:g}, "
                "which is below absolute zero"
            )
        T = u + self._zero
        potential = STEFAN_BOLTZMANN * (T * T * T * abs(T) - ambient**4)
        if not np.isfinite(potential).all():
            raise Inadmissible(f"the radiation is not finite at u = {u[np.argmax(abs(u))]:.6g}")
        return np.asarray(potential)

    def _slope(self, u: Array) -> Array:
        T = u + self._zero
        return np.asarray(4 * STEFAN_BOLTZMANN * T * T * abs(T))

    def warn_if_below_zero(self, state: State, t: float) -> bool:
        """Warn of a temperature below absolute zero, and tell whether there was one."""
        coldest = int(state.u.argmin())
        if state.u[coldest] + self._zero >= -BELOW_ZERO * max(float(abs(state.u).max()), 1):
            return False
        warnings.warn(
            f"a radiating side is at {state.u[coldest]:.4g}, below absolute zero, at "
            f"x = {point_name(self.q.x[:, coldest])}, t = {t:g}; check the unit, and that no more "
            "heat is drawn than can enter",
            RuntimeWarning,
            stacklevel=user_stacklevel(),
        )
        return True


def _ambient_on(q: Quadrature, ambient: Data, name: str) -> Callable[[float], Array]:
    @lru_cache(KEPT_TIMES)
    def at(t: float) -> Array:
        return sample(ambient, name, q.x, t) if callable(ambient) else np.full(1, float(ambient))

    return at


def all_effects(
    equation: Equation,
    for_matrices: Callable[[EntitySet], Quadrature],
    for_data: Callable[[EntitySet], Quadrature],
) -> Iterator[Effect]:
    """The terms that ``all_terms`` leaves out, on the same quadratures."""
    for conductivity, region in equation.conductivity.everywhere():
        if isinstance(conductivity, Variable):
            yield Conduction(for_matrices(region), conductivity)
    for velocity, capacity, region in equation.moving():
        if not (isinstance(velocity, SteadyVelocity) and isinstance(capacity, Material)):
            yield Convection(for_data(region), sensible(capacity), velocity)
    for rate, region in equation.reaction.everywhere():
        if isinstance(rate, Variable):
            yield Transfer(for_data(region), rate, 0)
    for density, region in equation.source.everywhere():
        for law in laws_in(density):
            yield Heating(for_data(region), Variable(Role("source"), law))
    for condition, boundary in equation.conditions:
        if isinstance(condition, Radiation):
            yield Emission(for_data(boundary), condition)
        elif isinstance(condition, Neumann):
            for law in laws_in(condition.flux):
                yield Heating(for_data(boundary), Variable(Role("the Neumann flux"), law))
        elif isinstance(condition, Robin):
            transfer = exchange_coefficient(condition)
            if isinstance(transfer, Variable):
                yield Transfer(for_data(boundary), transfer, condition.ambient)
