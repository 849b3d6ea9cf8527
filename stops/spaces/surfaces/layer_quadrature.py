"""Points in a thin layer, across which functions are linear."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, divide
from stops.core.gauss import LineRule
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.operators.pointwise import Pointwise, Weights
from stops.spaces.consistent_flux import ConsistentFlux, subdomains_of_sides
from stops.spaces.protocols import Geometry, Quadrature, Space
from stops.spaces.space_matrix import surface_matrix
from stops.spaces.surfaces.common_surface import CommonSurface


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
    #: From the first face to the second. They are 0 if another sheet conducts across.
    normals: Array
    faces: tuple[Face, Face]


def sheet_on(q: Quadrature, geometry: Geometry, to_second: Sparse, beyond: int | None) -> Sheet:
    """On sides whose functions the second face has too. That may belong to a subdomain beyond."""
    first = Face.of(q, geometry)
    subdomains = first.subdomains if beyond is None else np.full(q.size, beyond)
    second = Face(first.values @ to_second, [G @ to_second for G in first.gradients], subdomains)
    return Sheet(q.x, q.weights, q.normals, (first, second))


def sheet_in_tie(surface: CommonSurface, geometry: Geometry) -> Sheet:
    """It stores and conducts along. Point by point, unlike functions would lock across it."""
    faces = []
    for q, to_common, sides in zip(
        surface.rules, surface.interpolations, surface.sides, strict=True
    ):
        values, gradients, _ = Face.of(q, geometry)
        subdomains = subdomains_of_sides(geometry, sides)
        faces.append(Face(to_common @ values, [to_common @ G for G in gradients], subdomains))
    return Sheet(surface.x, surface.weights, np.zeros_like(surface.x), (faces[0], faces[1]))


def mortar_of(sheet: Sheet, normals: Array) -> Sheet:
    """What conducts across a sheet in a tie: a point for each function of its first face.

    Each has the means of the faces under that function's modulus, as in a lumped mortar method.
    """
    first, second = sheet.faces
    entries = sp.coo_array(abs(first.values))
    entries.eliminate_zeros()
    keys = entries.col, first.subdomains[entries.row], second.subdomains[entries.row]
    (_, *subdomains), rows = np.unique(keys, axis=1, return_inverse=True)
    shares = entries.data / entries.sum(axis=1)[entries.row]
    integrals = sp.csr_array((shares * sheet.areas[entries.row], (rows.ravel(), entries.row)))
    areas = integrals.sum(axis=1)
    means = sp.diags_array(divide(np.ones_like(areas), areas)) @ integrals
    level = [sp.csr_array((len(areas), first.values.shape[1]))] * len(normals)
    faces = (
        Face(means @ first.values, level, subdomains[0]),
        Face(means @ second.values, level, subdomains[1]),
    )
    directions = (means @ normals.T).T
    directions = divide(directions, np.linalg.norm(directions, axis=0))
    return Sheet((means @ sheet.x.T).T, areas, directions, faces)


def _joined(faces: Sequence[Face]) -> Face:
    values, gradients, subdomains = zip(*faces, strict=True)
    stacked = [sp.vstack(components, "csr") for components in zip(*gradients, strict=True)]
    return Face(sp.vstack(values, "csr"), stacked, np.concatenate(subdomains))


class LayerQuadrature:
    """What terms need of a ``Quadrature``: the points of some sheets, at each of some depths."""

    on_boundary = False

    def __init__(
        self,
        sheets: Sequence[Sheet],
        thickness: float,
        depths: LineRule,
        space: Space,
        on_sides: Quadrature,
    ) -> None:
        self._space = space
        #: An ordinary rule on the first faces.
        self.on_sides = on_sides
        self.dim = on_sides.dim
        self.dof_count = on_sides.dof_count
        self.x = np.hstack([sheet.x for sheet in sheets] * len(depths.points))
        areas = np.concatenate([sheet.areas for sheet in sheets])
        self.weights = np.kron(thickness * depths.weights, areas)
        self.size = len(self.weights)
        self._depths = depths.points
        self._across = np.hstack([sheet.normals for sheet in sheets]) / thickness
        self._faces = [_joined([sheet.faces[i] for sheet in sheets]) for i in range(2)]

    @property
    def subdomains(self) -> Array:
        """For each point, that of the nearer face."""
        return np.concatenate([self._faces[round(depth)].subdomains for depth in self._depths])

    def _part_of(self, is_second: bool) -> Sparse:
        """What one face adds to the values, and below them to the gradients, at all points."""
        face = self._faces[is_second]
        shares = self._depths if is_second else 1 - self._depths
        rows = [share * face.values for share in shares]
        for along, across in zip(face.gradients, self._across, strict=True):
            slope = sp.diags_array(across if is_second else -across) @ face.values
            rows += [share * along + slope for share in shares]
        return sp.vstack(rows, "csr")

    @cached_property
    def _whole(self) -> tuple[Operator, Operator]:
        whole = self._part_of(is_second=False) + self._part_of(is_second=True)
        return Matrix(whole[: self.size]), Matrix(whole[self.size :])

    @property
    def values(self) -> Operator:
        return self._whole[0]

    @property
    def gradients(self) -> Operator:
        return self._whole[1]

    def matrix(
        self,
        *,
        mass: Array | None = None,
        diffusion: Array | None = None,
        advection: Array | None = None,
    ) -> Operator:
        given = Weights(mass, advection, diffusion=diffusion)
        weights = Weights(*(None if each is None else self.weights * each for each in given))
        entries = Pointwise(self.values, self.gradients, weights).tosparse()
        if advection is None:
            entries = (entries + entries.T) / 2
        return surface_matrix(sp.csr_array(entries), self._space)

    def reaction_maps(self, flux: ConsistentFlux) -> tuple[Sparse, Sparse]:
        """To the reactions from a density at the points, and from a flux."""
        count = len(self._depths)
        tested = sum(
            flux.tested(self._part_of(is_second), np.tile(face.subdomains, count * (1 + self.dim)))
            for is_second, face in zip((False, True), self._faces, strict=True)
        )
        downhill = sp.hstack([sp.diags_array(-each) for each in self._across.repeat(count, axis=0)])
        crossing = flux.crossing_sums(np.array([face.subdomains for face in self._faces]))
        of_densities = sp.csc_array(tested)[:, : self.size]
        of_fluxes = sp.csc_array(tested)[:, self.size :] + crossing @ downhill
        return (
            sp.csr_array(of_densities @ sp.diags_array(self.weights)),
            sp.csr_array(of_fluxes @ sp.diags_array(np.tile(self.weights, self.dim))),
        )
