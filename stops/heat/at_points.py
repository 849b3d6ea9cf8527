"""A temperature, and the coefficients that go with it, at the points of a quadrature."""

from functools import cached_property

import numpy as np

from stops.core.arrays import Array
from stops.heat.coefficients import Coefficient, Variable
from stops.heat.convection import SteadyVelocity
from stops.spaces.functionals import gradients_of
from stops.spaces.protocols import Quadrature


class State:
    """A function at the points of a quadrature. All terms there share its evaluation."""

    def __init__(self, q: Quadrature, coefficients: Array) -> None:
        self.q = q
        self.coefficients = coefficients

    @cached_property
    def u(self) -> Array:
        return self.q.values @ self.coefficients

    @cached_property
    def gradient(self) -> Array:
        return gradients_of(self.q, self.coefficients)


class Sampler:
    """A coefficient of either kind, at the points of one quadrature."""

    def __init__(self, coefficient: Coefficient | SteadyVelocity, q: Quadrature) -> None:
        self._source = coefficient if isinstance(coefficient, Variable) else coefficient.at(q)
        self.law = coefficient.law if isinstance(coefficient, Variable) else None
        self.of_time = isinstance(coefficient, Variable) and coefficient.of_time
        self.of_temperature = isinstance(coefficient, Variable) and coefficient.of_temperature

    def values(self, state: State, t: float) -> Array:
        """The coefficient at the points. A constant has a last axis of length 1."""
        if isinstance(self._source, Variable):
            return self._source.values(state.q.x, t, state.u)
        return self._source

    def vectors(self, state: State, t: float) -> Array:
        """A velocity at the points."""
        if isinstance(self._source, Variable):
            return self._source.vectors(state.q.x, t, state.u)
        return self._source

    def slopes(self, state: State, t: float) -> Array | None:
        """The derivative with respect to ``u``; None if it does not depend on the temperature."""
        if isinstance(self._source, Variable):
            return self._source.slopes(state.q.x, t, state.u)
        return None


def conducted(conductivity: Array, gradient: Array) -> Array:
    """``conductivity ∇u``, for a number or a matrix at each point."""
    product = conductivity * gradient
    return np.asarray(product if conductivity.ndim == 1 else product.sum(axis=1))
