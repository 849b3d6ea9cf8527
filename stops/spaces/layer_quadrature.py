"""Points in a thin layer, across which functions are linear.

The rule across it is the trapezoidal one. So each face has half of the layer's capacity, which
keeps the maximum principle.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.operators.pointwise import Pointwise, Weights
from stops.spaces.common_surface import CommonSurface
from stops.spaces.consistent_flux import ConsistentFlux, subdomains_of_sides
from stops.spaces.protocols import Geometry, Quadrature, Space
from stops.spaces.space_matrix import surface_matrix


class Face(NamedTuple):
    """From coefficients to the values at some points of one face, and to the gradient along it."""

    values: Sparse
    gradients: Sequence[Sparse]  # one for each coordinate
    subdomains: Array  # at each point, the one that the face belongs to

    @classmethod
    def of(cls, q: Quadrature, geometry: Geometry) -> "Face":
        G = q.gradients.tosparse()
        components = [G[i * q.size : (i + 1) * q.size] for i in range(q.dim)]
        pairs = list(zip(map(sp.diags_array, q.normals), components, strict=True))
        normal = sum(n @ component for n, component in pairs)
        is_trace = sp.diags_array(1.0 * (abs(q.values.tosparse()).sum(axis=0) > 0))
        tangential = [(component - n @ normal) @ is_trace for n, component in pairs]
        subdomains = subdomains_of_sides(geometry, q.point_entities())
        return cls(q.values.tosparse(), tangential, subdomains)


class Sheet(NamedTuple):
    """Two faces with the same points."""

    x: Array
    areas: Array
    #: From the first face to the second. They are 0 where another term conducts across.
    normals: Array
    faces: tuple[Face, Face]


def sheet_on(q: Quadrature, geometry: Geometry, to_second: Sparse, beyond: int | None) -> Sheet:
    """On sides whose functions the second face has too. That may belong to a subdomain beyond."""
    first = Face.of(q, geometry)
    subdomains = first.subdomains if beyond is None else np.full(q.size, beyond)
    second = Face(first.values @ to_second, [G @ to_second for G in first.gradients], subdomains)
    return Sheet(q.x, q.weights, q.normals, (first, second))


def sheet_in_tie(surface: CommonSurface, geometry: Geometry) -> Sheet:
    """Across it, the tie conducts."""
    faces = []
    for q, to_common, sides in zip(
        surface.rules, surface.interpolations, surface.sides, strict=True
    ):
        values, gradients, _ = Face.of(q, geometry)
        subdomains = subdomains_of_sides(geometry, sides)
        faces.append(Face(to_common @ values, [to_common @ G for G in gradients], subdomains))
    return Sheet(surface.x, surface.weights, np.zeros_like(surface.x), (faces[0], faces[1]))


def _joined(faces: Sequence[Face]) -> Face:
    values, gradients, subdomains = zip(*faces, strict=True)
    stacked = [sp.vstack(components, "csr") for components in zip(*gradients, strict=True)]
    return Face(sp.vstack(values, "csr"), stacked, np.concatenate(subdomains))


class LayerQuadrature:
    """What terms need of a ``Quadrature``. The first faces' points come before the second's."""

    on_boundary = False

    def __init__(
        self, sheets: Sequence[Sheet], thickness: float, space: Space, on_sides: Quadrature
    ) -> None:
        self._space = space
        #: An ordinary rule on the first faces.
        self.on_sides = on_sides
        self.dim = on_sides.dim
        self.dof_count = on_sides.dof_count
        self.x = np.hstack([sheet.x for sheet in sheets] * 2)
        self.weights = thickness / 2 * np.concatenate([sheet.areas for sheet in sheets] * 2)
        self.size = len(self.weights)
        self._across = np.hstack([sheet.normals for sheet in sheets]) / thickness
        self._faces = [_joined([sheet.faces[i] for sheet in sheets]) for i in range(2)]
        #: For each point, that of its face.
        self.subdomains = np.concatenate([face.subdomains for face in self._faces])

    def _part_of(self, number: int) -> Sparse:
        """What one face adds to the values, and below them to the gradients, at all points."""
        face = self._faces[number]
        zero = sp.csr_array(face.values.shape)
        sign = 1 if number else -1
        rows = [face.values, zero] if number == 0 else [zero, face.values]
        for along, across in zip(face.gradients, self._across, strict=True):
            rise = sp.diags_array(sign * across) @ face.values
            rows += [along + rise, rise] if number == 0 else [rise, along + rise]
        return sp.vstack(rows, "csr")

    @cached_property
    def _whole(self) -> Sparse:
        return self._part_of(0) + self._part_of(1)

    @cached_property
    def values(self) -> Operator:
        return Matrix(self._whole[: self.size])

    @cached_property
    def gradients(self) -> Operator:
        return Matrix(self._whole[self.size :])

    def matrix(
        self,
        *,
        mass: Array | None = None,
        diffusion: Array | None = None,
        advection: Array | None = None,
    ) -> Operator:
        assert advection is None, "nothing moves in a layer"
        given = Weights(mass, diffusion=diffusion)
        weights = Weights(*(None if each is None else self.weights * each for each in given))
        entries = Pointwise(self.values, self.gradients, weights).tosparse()
        return surface_matrix((entries + entries.T) / 2, self._space)

    def reaction_maps(self, flux: ConsistentFlux) -> tuple[Sparse, Sparse]:
        """To the reactions from a density at the points, and from a flux."""
        blocks = 2 * (1 + self.dim)
        tested = sum(
            flux.tested(self._part_of(number), np.tile(face.subdomains, blocks))
            for number, face in enumerate(self._faces)
        )
        downhill = sp.hstack([sp.diags_array(-each) for each in self._across.repeat(2, axis=0)])
        crossing = flux.crossing_sums(self.subdomains.reshape(2, -1)) @ downhill
        of_densities = sp.csc_array(tested)[:, : self.size]
        of_fluxes = sp.csc_array(tested)[:, self.size :] + crossing
        return (
            sp.csr_array(of_densities @ sp.diags_array(self.weights)),
            sp.csr_array(of_fluxes @ sp.diags_array(np.tile(self.weights, self.dim))),
        )
