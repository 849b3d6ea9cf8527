"""Cells in space: how they are connected, and the map from the reference cell to each."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stops.core.arrays import Array, adjugate
from stops.core.extras import optional
from stops.meshes.element import Element
from stops.meshes.simplex import Simplex

SKFEM_MESHES = {"line": "MeshLine1", "triangle": "MeshTri1", "tetra": "MeshTet1"}


class Facets(NamedTuple):
    """Facets, each as a side of a cell."""

    cells: Array
    sides: Array

    def at(self, index: Array) -> "Facets":
        """Some of these."""
        return Facets(self.cells[index], self.sides[index])


class Metric(NamedTuple):
    """The derivative ``J`` of the cells' maps, at ``g`` points in each of ``m`` cells.

    ``g`` is 1 where the maps are affine, and all who use a metric broadcast along that axis.
    """

    inverse: Array  # (d, d, g, m): the reference coordinates, derived by those of space
    determinant: Array  # (g, m), of either sign

    def conormals(self, reference_normal: Array) -> Array:
        """Nanson's ``|det J| J⁻ᵀ N``: outer normals, as long as the side is stretched."""
        normals = np.tensordot(reference_normal, self.inverse, 1)
        return np.asarray(abs(self.determinant) * normals)


class Grid:
    """Points ``(n, d)``, all in use, and cells ``(m, d + 1)`` whose corners are in rising order.

    That order makes neighbours agree on the direction of an edge, as scikit-fem's elements of
    degrees 3 and 4 need. It leaves the cells with either orientation.
    """

    def __init__(self, shape: Simplex, points: Array, cells: Array) -> None:
        self.shape = shape
        self.points = points
        self.cells = cells
        self._map = Element(shape, 1)
        self._numberings: dict[int, Array] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Without the caches."""
        return Grid, (self.shape, self.points, self.cells)

    # Connections

    @cached_property
    def _topology(self) -> Any:
        kind = vars(optional("skfem", "mesh"))[SKFEM_MESHES[self.shape.name]]
        return kind(self.points.T.copy(), self.cells.T.copy())

    @property
    def facets(self) -> Array:
        """The corners of all facets, inner ones too, in lexicographic order."""
        return np.asarray(self._topology.facets.T)

    @property
    def facets_of_cells(self) -> Array:
        """For each cell and side, the number of the facet."""
        return np.asarray(self._topology.t2f.T)

    def outer_facets(self) -> Facets:
        """The facets that belong to only one cell, in the order of ``facets``."""
        numbers = self.facets_of_cells
        is_outer = np.bincount(numbers.ravel()) == 1
        cells, sides = np.nonzero(is_outer[numbers])
        return Facets(cells, sides).at(np.argsort(numbers[cells, sides]))

    def corners_of(self, facets: Facets) -> Array:
        """For each facet the numbers of its points, rising."""
        return np.asarray(self.cells[facets.cells[:, None], self.shape.sides[facets.sides]])

    def numbering(self, degree: int) -> Array:
        """For each cell the numbers of its nodes: first all points, then edges, then insides."""
        if degree == 1:
            return self.cells
        if degree not in self._numberings:
            assembly = optional("skfem.assembly", "mesh")
            dofs = assembly.Dofs(self._topology, Element(self.shape, degree).skfem)
            self._numberings[degree] = np.ascontiguousarray(dofs.element_dofs.T, np.intp)
        return self._numberings[degree]

    # The maps

    def mapped(self, cells: Array, X: Array) -> Array:
        """The same reference points ``(q, d)`` in each of ``m`` cells; of shape ``(d, q, m)``."""
        corners = self.points[self.cells[cells]].T
        return np.asarray(self._map.values(X) @ corners)

    def mapped_each(self, cells: Array, X: Array) -> Array:
        """One reference point of ``(m, d)`` in each cell; of shape ``(m, d)``."""
        corners = self.points[self.cells[cells]]
        return np.asarray(np.einsum("mk,mkd->md", self._map.values(X), corners))

    def jacobians(self, cells: Array) -> Array:
        """Of shape ``(d, d, 1, m)``, since each is the same throughout its cell."""
        corners = self.points[self.cells[cells]].T
        edges = corners[:, 1:] - corners[:, :1]
        return np.ascontiguousarray(edges[:, :, None])

    def metric(self, cells: Array) -> Metric:
        """The inverses and determinants of these cells' Jacobians."""
        adjugates, determinant = adjugate(self.jacobians(cells))
        return Metric(adjugates / determinant, determinant)

    def outer_normals(self, facets: Facets) -> Array:
        """Of shape ``(m, d)``, with lengths in proportion to the facets' measures."""
        metric = self.metric(facets.cells)
        reference = self.shape.normals[facets.sides]
        normals = np.einsum("ma,aim->mi", reference, metric.inverse[:, :, 0])
        return np.asarray(abs(metric.determinant.T) * normals)
