"""Uniform refinement, which keeps track of the user's cells and facets."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stops.core.arrays import Array, groups
from stops.meshes.element import Element
from stops.meshes.geometry.grid import Facets, Grid
from stops.meshes.geometry.locate import grid_locator
from stops.meshes.rows import distinct_rows
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.geometry.locate import Locator
from stops.spaces.geometry.reference_cell import ReferenceCell
from stops.spaces.geometry.tolerances import (
    INPUT_ROUNDING,
)

# The corners of children are nodes of their parent's quadratic element. On a tetrahedron, nodes
# 4 to 9 halve the edges 01, 12, 02, 03, 13 and 23. Cutting off its corners leaves an octahedron,
# which falls into four around any of its three diagonals.
_TIPS = [[0, 4, 6, 7], [1, 4, 5, 8], [2, 5, 6, 9], [3, 7, 8, 9]]
DIAGONALS = np.array([[4, 9], [5, 7], [6, 8]])
#: For each simplex the ways to cut it, each a list of children.
CHILDREN = {
    "line": [[[0, 2], [1, 2]]],
    "triangle": [[[0, 3, 5], [1, 3, 4], [2, 4, 5], [3, 4, 5]]],
    "tetra": [
        [*_TIPS, [4, 9, 5, 6], [4, 9, 6, 7], [4, 9, 7, 8], [4, 9, 8, 5]],
        [*_TIPS, [5, 7, 4, 6], [5, 7, 6, 9], [5, 7, 9, 8], [5, 7, 8, 4]],
        [*_TIPS, [6, 8, 4, 5], [6, 8, 5, 9], [6, 8, 9, 7], [6, 8, 7, 4]],
    ],
}


@dataclass(frozen=True, eq=False)
class Level:
    """The user's mesh, refined ``depth`` times.

    The children of one cell have consecutive numbers, and so have those of one boundary facet.
    """

    grid: Grid
    boundary: Facets
    depth: int = 0
    #: For each refinement and each of its cells, the corners among the parent's quadratic nodes.
    child_corners: tuple[Array, ...] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle it without the finer levels."""
        return Level, (self.grid, self.boundary, self.depth, self.child_corners)

    def cells_of(self, region: EntitySet) -> Array:
        """The numbers of the cells that make up a region."""
        return self._descendants(region.indices, self.grid.reference.dim)

    def facets_of(self, boundary: EntitySet) -> Facets:
        """The facets that make up a boundary, which may have inner sides."""
        reference = self.grid.reference
        dim = reference.dim
        is_outer = boundary.indices < self._outer_count
        outer = self.boundary.at(self._descendants(boundary.indices[is_outer], dim - 1))
        if is_outer.all():
            return outer
        inner_sides = boundary.indices[~is_outer] - self._outer_count
        inner = Facets(*np.divmod(inner_sides, len(reference.sides)))
        for nodes in self.child_corners:
            inner = self._finer_facets(inner, nodes.reshape(-1, 2**dim, len(reference.corners)))
        return Facets(np.append(outer.cells, inner.cells), np.append(outer.sides, inner.sides))

    def members_of(self, entities: EntitySet) -> Facets:
        """The facets of a boundary, or the cells of a region, each of which counts as side 0."""
        if entities.on_boundary:
            return self.facets_of(entities)
        cells = self.cells_of(entities)
        return Facets(cells, np.zeros(len(cells), int))

    def inner_sides(self, facets: Facets) -> EntitySet:
        """Sides of the user's cells, as entities that count on from those of the boundary."""
        numbers = facets.cells * len(self.grid.reference.sides) + facets.sides
        return EntitySet.of(self._outer_count + numbers, on_boundary=True)

    def entities_of(self, entities: EntitySet) -> Array:
        """For each cell or facet of some entities, the one that it descends from."""
        dim = self.grid.reference.dim - entities.on_boundary
        return np.repeat(entities.indices, 2 ** (dim * self.depth))

    @property
    def _outer_count(self) -> int:
        """The number of the user's boundary facets."""
        children: int = 2 ** ((self.grid.reference.dim - 1) * self.depth)
        return len(self.boundary.cells) // children

    @cached_property
    def locator(self) -> Locator:
        """Finds points in the cells."""
        return grid_locator(self.grid)

    def ancestors(self, cells: Array) -> Array:
        """The user's cells that these descend from."""
        return np.asarray(cells // 2 ** (self.grid.reference.dim * self.depth))

    def in_parents(self, cells: Array, X: Array) -> tuple[Array, Array]:
        """The cells' parents, and the place in those of one reference point for each cell."""
        assert self.child_corners, "the user's cells have no parents"
        reference = self.grid.reference
        corners = Element(reference, 2).nodes[self.child_corners[-1][cells]]
        places = np.einsum("mk,mkd->md", reference.corner_weights(X), corners)
        return cells // 2**reference.dim, places

    @cached_property
    def finer(self) -> "Level":
        """The level on which every edge is halved."""
        grid = self.grid
        numbers = grid.numbering(2)
        points = _quadratic_nodes(grid)
        ways = _subdivisions_of(grid.reference)
        chosen: Array = np.zeros(len(numbers), int)
        if len(ways) > 1:
            chosen = _shortest_diagonals(points, numbers)
        corner_count = len(grid.reference.corners)
        nodes = ways[chosen].reshape(-1, corner_count)

        parents = np.arange(len(nodes))[:, None] // 2**grid.reference.dim
        order = grid.reference.corner_order(numbers[parents, nodes])
        nodes = np.take_along_axis(nodes, order, axis=1)
        return Level(
            Grid(grid.reference, points, numbers[parents, nodes], _curved_children(grid, nodes)),
            self._finer_facets(self.boundary, nodes.reshape(len(numbers), -1, corner_count)),
            self.depth + 1,
            (*self.child_corners, nodes),
        )

    def _finer_facets(self, coarse: Facets, nodes: Array) -> Facets:
        """The sides of children whose corners all lie on one of these facets of their parent."""
        reference = self.grid.reference
        parents, parent_sides = coarse
        nodes_of_sides = nodes[parents][:, :, reference.sides]  # (facets, children, sides, corners)
        on_facet = Element(reference, 2).on_sides[parent_sides[:, None, None, None], nodes_of_sides]
        facets, children, sides = np.nonzero(on_facet.all(axis=-1))
        return Facets(parents[facets] * 2**reference.dim + children, sides)

    def _descendants(self, ancestors: Array, dim: int) -> Array:
        count = 2 ** (dim * self.depth)
        return np.ravel(count * ancestors[:, None] + np.arange(count))


def _quadratic_nodes(grid: Grid) -> Array:
    """The grid's points, followed by the middles of its edges."""
    numbers = grid.numbering(2)
    points = np.empty((numbers.max() + 1, grid.reference.dim))
    points[numbers] = grid.images(grid.all_cells, Element(grid.reference, 2).nodes).T
    return points


def _subdivisions_of(reference: ReferenceCell) -> Array:
    """The ways to cut a cell: ``(ways, children, corners)``. A box has one, along its lattice."""
    if reference.name in CHILDREN:
        return np.array(CHILDREN[reference.name], np.int8)
    lattice = reference.lattice(2)
    nodes = Element(reference, 2).values(lattice.points).argmax(axis=1)
    return np.asarray(nodes[lattice.cells][None], np.int8)


def _curved_children(grid: Grid, parent_nodes: Array) -> Array | None:
    """The children's quadratic nodes, with which they fill their curved parents exactly."""
    if grid.curved is None:
        return None
    element = grid.map
    shares = grid.reference.corner_weights(element.nodes)
    curved = np.empty((len(parent_nodes), *element.nodes.shape))
    for _, children in groups(distinct_rows(parent_nodes).numbers):
        X = shares @ element.nodes[parent_nodes[children[0]]]
        curved[children] = grid.images(children // 2**grid.reference.dim, X).T
    return curved


def _shortest_diagonals(points: Array, numbers: Array) -> Array:
    """The diagonals that tetrahedra are cut around, so that their descendants do not flatten."""
    ends = points[numbers[:, DIAGONALS]]
    lengths = np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=-1)
    # Rounding must not choose among equal ones.
    is_shortest = lengths <= (1 + INPUT_ROUNDING) * lengths.min(axis=1, keepdims=True)
    return np.asarray(is_shortest.argmax(axis=1))
