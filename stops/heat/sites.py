"""The terms with laws that share one quadrature, and so the products with it."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.heat.at_points import State
from stops.heat.coefficients import Variable
from stops.heat.content import content_of
from stops.heat.effects import Effect
from stops.operators.algebra import merge_terms
from stops.operators.base import Operator
from stops.operators.pointwise import Pointwise, Weights
from stops.spaces.protocols import Quadrature


class Integrand(NamedTuple):
    """``∫ density v + flux · ∇v`` by a quadrature."""

    q: Quadrature
    density: Array | None = None
    flux: Array | None = None

    def load(self) -> Array:
        """The integral, for each function ``v`` of the space."""
        q = self.q
        load = np.zeros(q.dof_count)
        if self.density is not None:
            load += q.values.H @ np.asarray(q.weights * self.density)
        if self.flux is not None:
            load += q.gradients.H @ np.ravel(q.weights * self.flux)
        return load


class Store:
    """A capacity that follows a law, in its region."""

    def __init__(self, q: Quadrature, capacity: Variable) -> None:
        self.q = q
        self.capacity = capacity
        self._content = content_of(capacity.law)

    def on(self, q: Quadrature) -> "Store":
        """This store, with the very same ``H``, on the quadrature of another space."""
        moved = copy(self)
        moved.q = q
        return moved

    def capacities(self, state: State) -> Array:
        """The capacity at the points of a state."""
        return self.capacity.values(state.q.x, 0, state.u)

    def heat(self, q: Quadrature, u: Array) -> Integrand:
        """``∫ H(u) v``, for temperatures at the points of any rule within the region."""
        u = np.broadcast_to(np.asarray(u, float), q.size)
        self.capacity.require_finite(u, "taken at a finite temperature", q.x, 0, u)
        if not self.capacity.least:  # only a table of positive numbers needs no check
            self.capacity.values(q.x, 0, u)
        return Integrand(q, self._content(q.x, u))


@dataclass(frozen=True, eq=False)
class Site:
    """The effects on one quadrature."""

    q: Quadrature
    effects: list[Effect] = field(default_factory=list)

    def outflow(self, state: State, t: float) -> Integrand:
        outflows = [effect.outflow(state, t) for effect in self.effects]
        density = _total(each.density for each in outflows)
        flux = _total(each.flux for each in outflows)
        return Integrand(self.q, density, flux)

    def derivative(self, state: State, t: float) -> Weights:
        return total_of([effect.derivative(state, t) for effect in self.effects])

    def approximation(self, state: State, t: float) -> Weights:
        return total_of([effect.approximation(state, t) for effect in self.effects])


def sites_of(effects: Iterable[Effect]) -> list[Site]:
    """The effects, sorted by their quadratures."""
    sites: dict[Quadrature, Site] = {}
    for effect in effects:
        sites.setdefault(effect.q, Site(effect.q)).effects.append(effect)
    return list(sites.values())


def total_of(terms: Sequence[Weights]) -> Weights:
    """The weights of the sum of some forms."""
    return Weights(*map(_total, zip(*terms, strict=True)))


def multiple_of(factor: Array | float, weights: Weights) -> Weights:
    """The weights times a number, or one for each point."""
    return Weights(*(None if each is None else factor * each for each in weights))


def applied_at_points(q: Quadrature, coefficients: Weights) -> Operator:
    """The form with these coefficients, as an operator that assembles nothing."""
    has_gradients = any(
        each is not None
        for each in (coefficients.advection, coefficients.drift, coefficients.diffusion)
    )
    gradients = q.gradients if has_gradients else None
    return Pointwise(q.values, gradients, multiple_of(q.weights, coefficients))


def assembled(q: Quadrature, coefficients: Weights) -> Operator:
    """The form as a matrix, which costs some products to make and little to apply."""
    mass, advection, drift, diffusion = coefficients
    matrix = q.matrix(mass=mass, advection=advection, diffusion=diffusion)
    return matrix if drift is None else merge_terms([matrix, q.matrix(advection=drift).H])


def _total(terms: Iterable[Array | None]) -> Array | None:
    present = [term for term in terms if term is not None]
    return reduce(np.add, present) if present else None
