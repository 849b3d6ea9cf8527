"""A space whose integrals are over the body that its domain sweeps around the axis ``x[0] = 0``.

The factor ``2πr`` raises the degree of a mass matrix's integrand to ``2p + 1``. The usual ``p + 1``
Gauss points integrate just that, so they stay exact wherever the geometry is affine.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import SINGLE_EPS
from stops.core.arrays import Array, read_only
from stops.core.sampling import point_name
from stops.operators.base import Operator
from stops.output.cells import Cells
from stops.spaces.coefficients import form_coefficients
from stops.spaces.dof_splitting import DofSplitting
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.local_quadrature import BallQuadrature
from stops.spaces.protocols import (
    ChangeOfBasis,
    Coefficient,
    Geometry,
    Halving,
    ProbesInside,
    Quadrature,
    Space,
    Where,
)
from stops.spaces.quadrature_view import QuadratureView

AXIAL = 1  # the coordinate along the axis
ON_AXIS = SINGLE_EPS  # of the largest radius: a file may have had single precision
SIDE_POINTS = 16  # per element, which follow a curved side closely even on the coarsest space


def revolve(space: Space) -> Space:
    """The same functions, with ``2πr`` in every integral. It never enters twice."""
    return _Revolved(section_of(space))


def is_revolved(space: Space) -> bool:
    return isinstance(space, _Revolved)


def section_of(space: Space) -> Space:
    """The user's space: the one that was revolved, or else this one."""
    return space.section if isinstance(space, _Revolved) else space


@dataclass(frozen=True, repr=False)
class _Revolved:
    """A ``Space`` that differs from its ``section`` in its quadratures alone."""

    section: Space

    def __repr__(self) -> str:
        return f"axisymmetric {self.section!r}"

    @property
    def domain(self) -> Geometry:
        return self.section.domain

    @property
    def degree(self) -> int:
        return self.section.degree

    @property
    def size(self) -> int:
        return self.section.size

    def quadrature(
        self, where: Where = None, points: int | None = None, *, also: Space | None = None
    ) -> Quadrature:
        other = None if also is None else section_of(also)
        return _RevolvedQuadrature(self.section.quadrature(where, points, also=other))

    def functions_on(self, where: Where) -> Array:
        return self.section.functions_on(where)

    def probes(self, x: ArrayLike, gradient: bool = False) -> Operator:
        return self.section.probes(x, gradient)

    def probes_inside(self, x: ArrayLike, gradient: bool = False) -> ProbesInside:
        return self.section.probes_inside(x, gradient)

    def coarsen(self) -> tuple[Space, Operator]:
        coarse, prolongation = self.section.coarsen()
        return revolve(coarse), prolongation

    def coarse_level(self) -> tuple[Space, Operator]:
        coarse, prolongation = self.section.coarse_level()
        return revolve(coarse), prolongation

    @property
    def smoothing_blocks(self) -> Array:
        return self.section.smoothing_blocks

    def overlays(self, other: Space) -> bool:
        return self.section.overlays(section_of(other))

    @property
    def has_stated_resolution(self) -> bool:
        return self.section.has_stated_resolution

    @property
    def element_rows(self) -> Array:
        return self.section.element_rows

    @property
    def spans_patch(self) -> Array:
        return self.section.spans_patch

    def halved(self, counts: Array | None = None) -> Space:
        return revolve(self.section.halved(counts))

    def refined(self, marked: Array) -> tuple[Space, Operator]:
        finer, prolongation = self.section.refined(marked)
        return revolve(finer), prolongation

    def halving(self) -> Halving:
        halving = self.section.halving()
        return halving._replace(space=revolve(halving.space))

    @property
    def splitting(self) -> DofSplitting:
        return self.section.splitting

    @property
    def unsplit_dofs(self) -> Array:
        return self.section.unsplit_dofs

    def with_splitting(self, splitting: DofSplitting) -> Space:
        return revolve(self.section.with_splitting(splitting))

    def positive_basis(self, boundary: EntitySet) -> ChangeOfBasis:
        return self.section.positive_basis(boundary)

    def cells(
        self, subdivisions: int | None = None, *, at_least: int = 1, surface: bool = False
    ) -> Cells:
        return self.section.cells(subdivisions, at_least=at_least, surface=surface)


class _RevolvedQuadrature(QuadratureView):
    """The points of another ``Quadrature``, each of which stands for its whole ring."""

    @cached_property
    def weights(self) -> Array:
        return read_only(self._circumferences * self._q.weights)

    def finer(self, factor: int) -> Quadrature:
        return _RevolvedQuadrature(self._q.finer(factor))

    def near(self, centre: Array, reach: float, fineness: int = 1) -> BallQuadrature:
        near = self._q.near(centre, reach, fineness)
        return near.with_weight_factors(_circumference(near.x))

    def measure_at(self, x: Array) -> Array | float:
        return _circumference(x)

    def matrix(
        self,
        *,
        mass: Coefficient = None,
        diffusion: Coefficient = None,
        advection: Coefficient = None,
        trial: Space | None = None,
    ) -> Operator:
        form = form_coefficients(self, mass, diffusion, advection).times(self._circumferences)
        return self._q.matrix(**form._asdict(), trial=None if trial is None else section_of(trial))

    @cached_property
    def _circumferences(self) -> Array:
        return _circumference(self.x)


def _circumference(x: Array) -> Array:
    """``2πr``. Rounding may have put a point just beyond the axis."""
    return np.asarray(2 * np.pi * abs(x[0]))


def axis_of(space: Space) -> EntitySet:
    """The sides that lie on the axis, if any. A domain that cannot be revolved is refused."""
    geometry = space.domain
    if geometry.dim > 2:
        raise ValueError(
            "axisymmetric=True needs a 1D or 2D domain, whose x[0] is the radius; "
            f"this one is {geometry.dim}D"
        )
    periodic = geometry.periodic_except_along(AXIAL)
    if periodic:
        raise ValueError(
            "with axisymmetric=True, x[0] is the radius, so a domain can be periodic only by a "
            f"shift along the axis, x[1]; but the periodic {geometry.name_of(periodic)} is "
            "shifted in the radius, or turned"
        )
    boundary = geometry.boundary()
    q = space.quadrature(boundary, SIDE_POINTS)
    corners = space.cells(1).points.T
    x = np.hstack([corners, q.x])
    rounding = ON_AXIS * abs(x[0]).max()
    innermost = x[:, x[0].argmin()]
    if innermost[0] < -rounding:
        raise ValueError(
            "with axisymmetric=True, x[0] is the radius and cannot be negative, but the domain "
            f"reaches {point_name(innermost)}; give only the half with x[0] >= 0"
        )
    off_axis = boundary.with_indices(q.point_entities()[q.x[0] > rounding])
    return boundary - off_axis
