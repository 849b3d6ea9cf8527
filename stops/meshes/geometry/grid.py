"""Cells in space: how they are connected, and the map from the reference cell to each."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stops.core.arrays import EPS, Array, adjugate, divide
from stops.meshes.element import Element, entity_numbers, node_numbers
from stops.spaces.geometry.reference_cell import ReferenceCell

# These two decide which cells are affine, and so the order of the Gauss points in stored files.
STRAIGHT = 1e-10  # of a cell's least height: meshers place the nodes of straight edges this well
NODE_ROUNDING = 32 * EPS  # of the coordinates, which matters for a small cell far from the origin

# Of the way to a cell's centre. A map that is not affine may be singular on the cell's boundary, as
# where two edges of a quadrilateral are in line, so the metric is taken this far inside.
INWARD = 1e-10


class Facets(NamedTuple):
    """Facets, each as a side of a cell."""

    cells: Array
    sides: Array

    def at(self, index: Array) -> "Facets":
        """The facets at this index."""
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
    """Points ``(n, d)``, all in use, and cells ``(m, corners)`` of either orientation.

    The corners are in the shape's ``corner_order``. If any cell is of second order, ``curved`` has
    the places ``(m, b, d)`` of all cells' quadratic nodes.
    """

    def __init__(
        self, reference: ReferenceCell, points: Array, cells: Array, curved: Array | None = None
    ) -> None:
        self.reference = reference
        self.points = points
        self.cells = cells
        self.curved = curved
        #: The polynomials that the cells' maps are made of.
        self.map = Element(reference, 1 if curved is None else 2)
        self._numberings: dict[int, Array] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle it without the caches."""
        return Grid, (self.reference, self.points, self.cells, self.curved)

    @property
    def all_cells(self) -> Array:
        """The numbers of the cells."""
        return np.arange(len(self.cells))

    # Connections

    @cached_property
    def facets_of_cells(self) -> Array:
        """For each cell and side, the number of the facet."""
        return entity_numbers(self.cells, self.reference.sides)

    @cached_property
    def facets(self) -> Array:
        """The corners of all facets, inner ones too."""
        numbers = self.facets_of_cells
        corners = np.empty((numbers.max() + 1, self.reference.sides.shape[1]), np.intp)
        corners[numbers] = self.cells[:, self.reference.sides]
        return corners

    def outer_facets(self) -> Facets:
        """The facets that belong to only one cell, in the order of ``facets``."""
        numbers = self.facets_of_cells
        is_outer = np.bincount(numbers.ravel()) == 1
        cells, sides = np.nonzero(is_outer[numbers])
        return Facets(cells, sides).at(np.argsort(numbers[cells, sides]))

    def corners_of(self, facets: Facets) -> Array:
        """For each facet the numbers of the points around it."""
        return np.asarray(self.cells[facets.cells[:, None], self.reference.sides[facets.sides]])

    def numbering(self, degree: int) -> Array:
        """For each cell the numbers of its nodes: first all points, edges, faces and insides."""
        if degree == 1:
            return self.cells
        if degree not in self._numberings:
            self._numberings[degree] = node_numbers(self.cells, Element(self.reference, degree))
        return self._numberings[degree]

    # The maps

    def nodes_of(self, cells: Array) -> Array:
        """The places ``(m, b, d)`` of the nodes of these cells' maps."""
        if self.curved is None:
            return self.points.take(self.cells.take(cells, axis=0), axis=0)
        return self.curved.take(cells, axis=0)

    def hulls(self, cells: Array) -> Array:
        """For each cell the Bézier points ``(m, b, d)``, whose convex hull holds it."""
        nodes = self.nodes_of(cells)
        return nodes if self.curved is None else np.asarray(self.map.to_bernstein @ nodes)

    def centres(self) -> Array:
        """The images ``(m, d)`` of the reference cell's centre."""
        return self.images(self.all_cells, self.reference.centre)[:, 0].T

    def images(self, cells: Array, X: Array) -> Array:
        """The images ``(d, q, m)`` of the same reference points ``(q, d)`` in ``m`` cells."""
        return np.asarray(self.map.values(X) @ self.nodes_of(cells).T)

    def images_each(self, cells: Array, X: Array) -> Array:
        """The images ``(m, d)`` of reference points ``(m, d)``, each in its own cell."""
        return np.asarray(np.einsum("mk,mkd->md", self.map.values(X), self.nodes_of(cells)))

    def on_facets(self, facets: Facets, Y: Array) -> Array:
        """The images ``(m, q, d)`` of points ``(q, d - 1)`` of the side's shape on each facet."""
        x = np.empty((len(facets.cells), len(Y), self.reference.dim))
        for side, X in enumerate(self.reference.on_sides(Y)):
            own = facets.sides == side
            x[own] = self.images(facets.cells[own], X).T
        return x

    def jacobians(self, cells: Array, X: Array) -> Array:
        """The Jacobians ``(d, d, g, m)`` at the same reference points ``(g, d)`` in each cell."""
        offsets = np.ascontiguousarray(self.node_offsets(cells).T)
        return np.asarray(self.map.gradients(X) @ offsets[:, None])

    def metric(self, cells: Array, X: Array) -> Metric:
        """The metric at the same reference points ``(g, d)`` in each cell."""
        return _metric(self.jacobians(cells, X))

    def metric_each(self, cells: Array, X: Array) -> Metric:
        """The metric at reference points ``(m, d)``, each in its own cell, so that ``g`` is 1."""
        if not self.is_nonaffine[cells].any():
            return self.metric(cells, self.reference.centre)
        jacobians = self.map.gradients(X).swapaxes(0, 1) @ self.node_offsets(cells)
        return _metric(jacobians.T[:, :, None])

    def off_singularities(self, cells: Array, X: Array) -> Array:
        """Reference points ``(m, d)``, each in its own cell, at which the metric exists."""
        return np.asarray(X + INWARD * self.is_nonaffine[cells, None] * (self.reference.centre - X))

    def outer_normals(self, facets: Facets) -> Array:
        """The normals ``(m, d)`` at the facets' centres, long in proportion to their measures."""
        centres = self.reference.on_sides(self.reference.side_cell.centre)[facets.sides, 0]
        metric = self.metric_each(facets.cells, centres)
        reference = self.reference.normals[facets.sides]
        normals = np.einsum("ma,aim->mi", reference, metric.inverse[:, :, 0])
        return np.asarray(abs(metric.determinant.T) * normals)

    @cached_property
    def is_nonaffine(self) -> Array:
        """For each cell, whether its map is not affine, so that its metric varies."""
        if len(self.map.nodes) == self.reference.dim + 1:
            return np.zeros(len(self.cells), bool)
        offsets = self.node_offsets(self.all_cells)
        affine = self.map.nodes @ offsets[:, self.reference.frame[1:]]
        return np.asarray(abs(offsets - affine).max(axis=(1, 2)) > self.negligible_lengths())

    def negligible_lengths(self) -> Array:
        """For each cell, how far a node may be off its straight place without bending the cell."""
        return np.asarray(STRAIGHT * self.least_heights() + self.rounding)

    @cached_property
    def rounding(self) -> Array:
        """For each cell, the length that the rounding of its coordinates explains."""
        magnitudes = abs(self.points).max(axis=1)[self.cells].max(axis=1)
        return np.asarray(NODE_ROUNDING * magnitudes)

    def least_heights(self) -> Array:
        """About each cell's thickness: its determinant over the largest entry of its adjugate."""
        adjugates, determinants = adjugate(self.jacobians(self.all_cells, self.reference.centre))
        return divide(abs(determinants[0]), abs(adjugates).max(axis=(0, 1, 2)))

    def node_offsets(self, cells: Array) -> Array:
        """The nodes, seen from each cell's first, so that small cells keep their digits."""
        nodes = self.nodes_of(cells)
        return np.asarray(nodes - nodes[:, :1])


def _metric(jacobians: Array) -> Metric:
    adjugates, determinant = adjugate(jacobians)
    adjugates /= determinant
    return Metric(adjugates, determinant)
