"""Conduction, and the storage of heat."""

from contextlib import suppress

import numpy as np

from stops.core.arrays import Array
from stops.heat.data.coefficients import Coefficient, ConstantCoefficient
from stops.heat.data.laws import values_or_nan
from stops.heat.terms.base import CoefficientTerm, Integrand, PointwiseTerm
from stops.heat.terms.coefficients import PointCoefficient, State
from stops.operators.pointwise import Weights
from stops.results.conductivity import apply_conductivity
from stops.results.reactions import Conormal, Density, Form, StoredHeat
from stops.spaces.coefficients import scalar_or_matrix_at
from stops.spaces.consistent_flux import ConsistentFlux
from stops.spaces.protocols import Quadrature


class Conduction(CoefficientTerm):
    """``∫ ∇v · conductivity ∇u``."""

    is_conservative = True
    gives_flux = True

    def __init__(self, q: Quadrature, conductivity: Coefficient) -> None:
        super().__init__(PointCoefficient(conductivity, q))

    def integrand_with(self, coefficient: Array, u: State, t: float) -> Integrand:
        return Integrand(flux=apply_conductivity(coefficient, u.gradients(self.q)))

    def derivative(self, u: State, t: float) -> Weights:
        slopes = self.coefficient.slopes(u, t)
        conservative_advection = (
            None if slopes is None else apply_conductivity(slopes, u.gradients(self.q))
        )
        return Weights(
            conservative_advection=conservative_advection, diffusion=self.coefficient.values(u, t)
        )

    def approximate_derivative(self, u: State, t: float) -> Weights:
        return Weights(diffusion=self.coefficient.values(u, t))

    def switch_near(self, u: State, t: float, distance: float) -> str:
        return self.coefficient.jump_near(u, t, distance)

    # The gradient on sides only divides a flow among them. So 0 serves where a function fails.

    def reactions(self, u: State, t: float, flux: ConsistentFlux) -> Array:
        reactions = super().reactions(u, t, flux)
        sides = flux.normal_flux_rule(self.q.entities)
        if sides is None:
            return reactions
        q, to_reactions = sides
        assert self.coefficient.law is not None, "a constant term has a form"
        law = self.coefficient.law.reading(u.readings(self.members, q))
        conductivity = values_or_nan(law, q.x, t, u.values(q))
        normal_flux = (q.normals * apply_conductivity(conductivity, u.gradients(q))).sum(axis=0)
        return reactions + to_reactions @ np.where(np.isfinite(normal_flux), normal_flux, 0)

    def form(self, flux: ConsistentFlux) -> Form | None:
        form = super().form(flux)
        coefficient = self.coefficient.source
        if form is None or not isinstance(coefficient, ConstantCoefficient):
            return None
        if not callable(coefficient.data):
            return form
        sides = flux.sides_of(self.q.entities)
        values = np.zeros(1)
        with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
            if sides:
                q = flux.space.quadrature(sides)
                values = scalar_or_matrix_at(q, coefficient.data, "conductivity")
        return form._replace(conormal=Conormal(sides, values))


class Capacity(PointwiseTerm):
    """The stored heat ``∫ H(u) v``, where the enthalpy ``H`` is the integral of the capacity."""

    def __init__(self, q: Quadrature, capacity: Coefficient) -> None:
        self.capacity = PointCoefficient(capacity, q)
        super().__init__(q, self.capacity)

    def density(self, u: State) -> Array:
        return heat_density(self.capacity.source, self.q, u.values(self.q))

    def integrand(self, u: State, t: float) -> Integrand:
        return Integrand(self.density(u))

    def derivative(self, u: State, t: float) -> Weights:
        return Weights(mass=self.capacity.values(u, 0))

    def heat(self, u: State) -> StoredHeat:
        """The stored heat, as the load that the next slab starts with."""
        return Density(self.q.entities, self.q.points, self.density(u))


def heat_density(capacity: Coefficient, q: Quadrature, u: Array) -> Array:
    """``H(u)``, for temperatures at the points of any rule within the capacity's region."""
    if isinstance(capacity, ConstantCoefficient):
        return np.asarray(capacity.at(q) * u)
    u = np.broadcast_to(np.asarray(u, float), q.size)
    capacity.require_finite(u, "taken at a finite temperature", q.x, 0, u)
    if not capacity.least:  # only a table of positive numbers needs no check
        capacity.values(q.x, 0, u)
    return capacity.enthalpy(q.x, u)
