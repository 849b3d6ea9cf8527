"""What a solution keeps of its equation: the numbers at the Gauss points, and no function."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, Sparse
from stops.heat.at_points import conducted
from stops.heat.materials import Material
from stops.heat.polynomials import Polynomials
from stops.heat.seams import Seams
from stops.heat.tallies import Accounts, Density
from stops.operators.base import Operator
from stops.spaces.coefficients import scalar_or_matrix_at
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Space


class Form(NamedTuple):
    """A bilinear form, with coefficients as ``Quadrature.matrix`` takes them."""

    part: EntitySet
    points: int
    mass: Array | None = None
    diffusion: Array | None = None
    advection: Array | None = None
    trial: Space | None = None  # the space of u, if that is another
    jump: Sparse | None = None  # at a contact, what the form takes in place of u

    def tested(self, space: Space, v: Array, within: EntitySet | None = None) -> Array:
        """The form as a functional of ``u``: over its part, or some pieces ``within`` that."""
        given = {"mass": self.mass, "diffusion": self.diffusion, "advection": self.advection}
        coefficients = {name: values for name, values in given.items() if values is not None}
        is_constant = all(values.shape[-1] == 1 for values in coefficients.values())
        part = within if within is not None and is_constant else self.part
        q = space.quadrature(part, self.points, also=self.trial)
        if within is not None and within != part:
            inside = np.isin(q.point_entities(), within.indices)
            coefficients = {name: values * inside for name, values in coefficients.items()}
        functional = q.matrix(**coefficients, trial=self.trial).H @ v
        return functional if self.jump is None else np.asarray(self.jump.T @ functional)


class Conductor(NamedTuple):
    """The conductivity of a region: a constant, or its values at the points of ``sides_of``."""

    region: EntitySet
    values: Array


class Curve(NamedTuple):
    """A table's law in a region, as the arrays of its ``Polynomials``."""

    region: EntitySet
    points: int  # per element and direction, with which it was integrated
    breaks: Array
    coefficients: Array

    @classmethod
    def of(cls, region: EntitySet, points: int, law: Polynomials) -> "Curve":
        return cls(region, points, law.breaks, law.coefficients)

    def at(self, u: Array) -> Array:
        """The values at these temperatures."""
        return Polynomials(self.breaks, self.coefficients)(u)


class Handover(NamedTuple):
    """From a function of another space to its heat in this one."""

    coupling: Operator
    forms: Sequence[Form]


class Opening(NamedTuple):
    """The heat of an initial value that is no function of the space."""

    heat: Array
    densities: Sequence[Density]  # kept only if the domain has several zones


@dataclass(frozen=True, eq=False)
class Ledger:
    """The equation on one space."""

    seams: Seams
    fixed_boundary: EntitySet
    #: The functions on that boundary.
    fixed: Array
    capacities: Sequence[Form]
    #: Conduction, convection, reaction and Robin conditions.
    losses: Sequence[Form]
    conductors: Sequence[Conductor]
    #: The shapes of the separable forcing, in the rows of the fixed functions.
    fixed_shapes: Array
    accounts: Accounts
    handovers: Mapping[Space, Handover]
    #: Where the conductivity follows a law, slabs record ``n · conductivity ∇u`` at these points.
    recorded_sides: Sequence[EntitySet] = ()
    #: ``H(u)``, where the capacity is a ``Table`` or ``Melting``.
    contents: Sequence[Curve] = ()
    #: The conductivities that are a ``Table``.
    conductivities: Sequence[Curve] = ()
    #: Where the conductivity is a ``Varying``. Slabs record ``samples`` for each of these.
    sampled_regions: Sequence[EntitySet] = ()

    @property
    def space(self) -> Space:
        return self.seams.space

    def no_flow(self) -> Array:
        """The functional 0, in the layout of ``conducted``."""
        recorded = sum(self.space.quadrature(sides).size for sides in self.recorded_sides)
        return np.zeros(self.space.size + recorded)

    def conducted(self, sides: EntitySet, v: Array) -> Array:
        """``∫ v n · conductivity ∇u`` over fixed sides or borders.

        It is a functional of ``u``, followed by one of what is recorded on ``recorded_sides``.
        """
        functionals = [self._conducted_by_materials(sides, v)]
        for known in self.recorded_sides:
            q = self.space.quadrature(known)
            functionals.append(
                q.weights * (q.values @ v) * np.isin(q.point_entities(), sides.indices)
            )
        return np.concatenate(functionals)

    def _conducted_by_materials(self, sides: EntitySet, v: Array) -> Array:
        functional = np.zeros(self.space.size)
        for region, k in self.conductors:
            known = sides_of(self.space, region, self.fixed_boundary)
            common = known & sides
            if not common:
                continue
            q = self.space.quadrature(common if k.shape[-1] == 1 else known)
            weights = q.weights * (q.values @ v) * np.isin(q.point_entities(), common.indices)
            conormal = conducted(k, q.normals)
            functional += q.gradients.H @ np.ravel(conormal * weights)
        return functional


def sides_of(space: Space, region: EntitySet, fixed_boundary: EntitySet) -> EntitySet:
    """The fixed sides and the borders that belong to a region."""
    geometry = space.domain
    every = [fixed_boundary, *geometry.subdomain_interfaces.values()]
    sides = fixed_boundary.with_indices(np.concatenate([each.indices for each in every]))
    return sides.with_indices(sides.indices[np.isin(geometry.owners(sides), region.indices)])


def conductor_of(
    material: Material, space: Space, region: EntitySet, fixed_boundary: EntitySet
) -> Conductor:
    """Gradients on sides only divide a flow among its parts. So 0 serves where a function fails."""
    if not callable(material.data):
        return Conductor(region, np.array(material.data, float).squeeze()[..., None])
    sides = sides_of(space, region, fixed_boundary)
    if not sides:
        return Conductor(region, np.zeros(1))
    try:
        with np.errstate(all="ignore"):
            values = scalar_or_matrix_at(space.quadrature(sides), material.data, material.role.name)
    except (ValueError, ArithmeticError):
        values = np.zeros(1)
    return Conductor(region, values)
