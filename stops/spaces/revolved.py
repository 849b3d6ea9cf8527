"""A space whose integrals are over the body that its domain sweeps around the axis ``x[0] = 0``.

The factor ``2πr`` raises the degree of a mass matrix's integrand to ``2p + 1``. The usual ``p + 1``
Gauss points integrate just that, so they stay exact wherever the geometry is affine.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arrays import Array, read_only
from stops.core.faces import Face
from stops.operators.base import Operator
from stops.output.cells import Cells
from stops.spaces.coefficients import form_coefficients
from stops.spaces.cuts import Cuts
from stops.spaces.neighbourhood import Neighbourhood
from stops.spaces.parts import Part
from stops.spaces.protocols import (
    ChangeOfBasis,
    Coefficient,
    Elements,
    Geometry,
    Nodal,
    ProbesInside,
    Quadrature,
    Space,
    Where,
)


def revolved(space: Space) -> Space:
    """The same functions, with ``2πr`` in every integral. It never enters twice."""
    section = section_of(space)
    return _RevolvedNodal(section) if isinstance(section, Nodal) else _Revolved(section)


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
    def domain(self) -> Face[Geometry]:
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

    def coarsen(self) -> tuple[Space, Operator]:
        coarse, prolongation = self.section.coarsen()
        return revolved(coarse), prolongation

    def refined(self) -> Space:
        return revolved(self.section.refined())

    @property
    def cuts(self) -> Cuts:
        return self.section.cuts

    @property
    def originals(self) -> Array:
        return self.section.originals

    def cut(self, cuts: Cuts) -> Space:
        return revolved(self.section.cut(cuts))

    def cells(
        self, subdivisions: int | None = None, *, at_least: int = 1, surface: bool = False
    ) -> Cells:
        return self.section.cells(subdivisions, at_least=at_least, surface=surface)


class _RevolvedNodal(_Revolved):
    """A revolved space that is ``Nodal``, as its section is."""

    def positive_basis(self, boundary: Part) -> ChangeOfBasis:
        return cast(Nodal, self.section).positive_basis(boundary)


class _RevolvedQuadrature:
    """The points of another ``Quadrature``, each of which stands for its whole ring."""

    def __init__(self, section: Quadrature) -> None:
        self._section = section
        self.dim = section.dim
        self.size = section.size
        self.functions = section.functions
        self.part = section.part
        self.on_boundary = section.on_boundary
        self.points = section.points

    @cached_property
    def weights(self) -> Array:
        return read_only(self._circumferences * self._section.weights)

    def finer(self, factor: int) -> Quadrature:
        return _RevolvedQuadrature(self._section.finer(factor))

    def near(self, centre: Array, reach: float) -> Neighbourhood:
        near = self._section.near(centre, reach)
        return near.weighted(_circumference(near.x))

    def matrix(
        self,
        *,
        mass: Coefficient = None,
        diffusion: Coefficient = None,
        advection: Coefficient = None,
        trial: Space | None = None,
    ) -> Operator:
        form = form_coefficients(self, mass, diffusion, advection)
        return self._section.matrix(
            mass=self._times_circumference(form.mass),
            diffusion=self._times_circumference(form.diffusion),
            advection=self._times_circumference(form.advection),
            trial=None if trial is None else section_of(trial),
        )

    def _times_circumference(self, coefficient: Array | None) -> Array | None:
        return None if coefficient is None else coefficient * self._circumferences

    @cached_property
    def _circumferences(self) -> Array:
        return _circumference(self.x)

    # What revolving leaves as it is

    @property
    def x(self) -> Array:
        return self._section.x

    @property
    def normals(self) -> Array:
        return self._section.normals

    @property
    def values(self) -> Operator:
        return self._section.values

    @property
    def gradients(self) -> Operator:
        return self._section.gradients

    def pieces(self) -> Array:
        return self._section.pieces()

    def by_element(self) -> Array:
        return self._section.by_element()

    def elements(self) -> Elements:
        return self._section.elements()

    def probes_inside(self, x: ArrayLike, gradient: bool = False) -> ProbesInside:
        return self._section.probes_inside(x, gradient)

    def piece_at(self, point: Array) -> int:
        return self._section.piece_at(point)

    def values_at(self, point: Array) -> Array:
        return self._section.values_at(point)


def _circumference(x: Array) -> Array:
    """``2πr``. Rounding may have put a point just beyond the axis."""
    return np.asarray(2 * np.pi * abs(x[0]))
