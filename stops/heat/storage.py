"""The heat ``∫ capacity u v`` of a temperature ``u`` that need not lie in the space of ``v``.

A function of another space is integrated by a rule that respects the elements of both. Where that
rule sees another capacity than the space's own rule does, its integrals would turn into a wrong
temperature. So it only projects, and the space's own mass matrix gives the heat.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.sampling import Data
from stops.heat.ledger import Form, Handover, Opening
from stops.heat.materials import Material
from stops.heat.narrow_features import check_in_space
from stops.heat.tallies import Density
from stops.operators.algebra import merge_terms
from stops.operators.base import Operator
from stops.operators.matrix import Identity, selection
from stops.spaces.field import Field
from stops.spaces.projection import gauss_samples, mass_inverse
from stops.spaces.protocols import Quadrature, Space
from stops.spaces.regions import Piecewise

SAME_MASS = 1e-12  # of a diagonal entry: what rounding explains in a row of a mass matrix


class _Capacity(NamedTuple):
    """The capacity at the points of a rule, in one region."""

    quadrature: Quadrature
    values: Array


class Stored(NamedTuple):
    """The heat of a temperature, and what heat flows need to know of it."""

    heat: Array
    origin: Field | Opening


@dataclass(frozen=True, eq=False)
class Storage:
    """A space with its capacity, and the ``mass`` matrix that ``points`` Gauss points give."""

    space: Space
    capacity: Piecewise[Material]
    mass: Operator
    points: int

    def of(self, temperature: Piecewise[Data]) -> Stored:
        """The heat of a number, a function of ``x`` or a field in each region."""
        coefficients = coefficients_of(temperature, self.space)
        if coefficients is not None:
            return Stored(self.mass @ coefficients, Field(self.space, coefficients))
        heat = np.zeros(self.space.size)
        capacities = []
        densities = []
        has_zones = temperature.geometry.subdomain_ids.any()
        has_fields = any(isinstance(value, Field) for value in temperature.data)
        for value, region in temperature.everywhere():
            for material, part in self.capacity.on(region):
                q, values = gauss_samples(self.space, value, "initial", part, self.points)
                check_in_space(value, "initial", q, values)
                capacity = material.at(q)
                density = capacity * values
                heat += q.values.H @ np.asarray(q.weights * density)
                if has_zones:
                    densities.append(Density(part, q.points, density, self._also(value)))
                if has_fields:
                    capacities.append(_Capacity(q, capacity))
        change = self._change_of_rule(capacities) if has_fields else None
        if change is not None:
            heat = change @ heat
        return Stored(heat, Opening(heat, densities))

    def _also(self, value: Data) -> Space | None:
        """The other space whose elements the points for this value respect."""
        if not isinstance(value, Field):
            return None
        is_alike = value.space.domain.equals(self.space.domain)
        return value.space if is_alike else None

    def coupling(self, other: Space) -> Handover:
        """From the coefficients of a function of another space to its heat."""
        points = max(self.points, other.degree + 1)
        capacities = []
        for material, region in self.capacity.everywhere():
            q = self.space.quadrature(region, points, also=other)
            capacities.append(_Capacity(q, material.at(q)))
        mixed_mass = merge_terms([q.matrix(mass=values, trial=other) for q, values in capacities])
        change = self._change_of_rule(capacities)
        forms = [Form(q.entities, points, mass=values, trial=other) for q, values in capacities]
        return Handover(mixed_mass if change is None else change @ mixed_mass, forms)

    def _change_of_rule(self, capacities: Sequence[_Capacity]) -> Operator | None:
        """``M M_fine⁻¹`` for the mass matrix of a finer rule; None if the two agree.

        It is written as a correction, so that an inverse by iteration errs in that alone.
        """
        fine_mass = merge_terms([q.matrix(mass=values) for q, values in capacities])
        difference = self.mass - fine_mass
        probe = np.random.default_rng(0).uniform(-1, 1, self.space.size)
        diagonal = self.mass.diagonal()
        if (abs(difference @ probe) <= SAME_MASS * diagonal).all():
            return None
        if diagonal.all():
            return Identity(self.space.size) + difference @ mass_inverse(fine_mass)
        storing = np.flatnonzero(fine_mass.diagonal())
        R = selection(storing, self.space.size)
        return Identity(self.space.size) + difference @ R.H @ mass_inverse(fine_mass, storing) @ R


def coefficients_of(temperature: Piecewise[Data], space: Space) -> Array | None:
    """The coefficients of a constant, or of a field of this very space; else None."""
    first, *others = temperature.data
    if others:
        return None
    if isinstance(first, Field) and space in (first.space, first.integration_space):
        return first.coefficients
    return None if callable(first) else np.full(space.size, float(first))
