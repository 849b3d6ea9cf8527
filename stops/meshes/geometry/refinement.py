"""The levels of refinement of a mesh, which keep track of the user's cells and facets."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stops.core.arrays import Array, groups
from stops.meshes.element import Element
from stops.meshes.geometry.children import Children, quadratic_nodes, uniform_children
from stops.meshes.geometry.grid import Facets, Grid
from stops.meshes.geometry.locate import grid_locator
from stops.meshes.rows import distinct_rows
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.geometry.locate import Locator
from stops.spaces.geometry.reference_cell import ReferenceCell


class Descendants(NamedTuple):
    """Cells or facets, each with the place of its ancestor among those that were asked for."""

    members: Facets
    origins: Array


@dataclass(frozen=True, eq=False)
class Level:
    """The user's mesh, after the refinements of its ``history``.

    The children of one cell have consecutive numbers, and so have those of one boundary facet.
    """

    grid: Grid
    boundary: Facets
    history: tuple[Children, ...] = ()
    #: For each boundary facet of a refined mesh, the user's facet that it lies in.
    facet_origins: Array | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle it without the finer levels."""
        return Level, (self.grid, self.boundary, self.history, self.facet_origins)

    @property
    def depth(self) -> int:
        return len(self.history)

    def is_nested_with(self, other: "Level") -> bool:
        """Whether one of two levels of equal meshes is a refinement of the other."""
        return all(map(Children.equals, self.history, other.history))

    def cells_of(self, region: EntitySet) -> Array:
        """The numbers of the cells that make up a region."""
        return _places_of(region.indices, self._cell_ancestors)[1]

    def facets_of(self, boundary: EntitySet) -> Facets:
        """The facets that make up a boundary, which may have inner sides."""
        return self._facets_of(boundary).members

    def _facets_of(self, boundary: EntitySet) -> Descendants:
        reference = self.grid.reference
        outer_count = np.count_nonzero(boundary.indices < self._outer_count)
        origins, places = _places_of(boundary.indices[:outer_count], self._facet_ancestors)
        outer = self.boundary.at(places)
        if outer_count == len(boundary):
            return Descendants(outer, origins)
        inner_sides = boundary.indices[outer_count:] - self._outer_count
        inner = Facets(*np.divmod(inner_sides, len(reference.sides)))
        inner_origins = np.arange(outer_count, len(boundary))
        for children in self.history:
            inner, parents = _finer_facets(reference, inner, children)
            inner_origins = inner_origins[parents]
        facets = Facets(np.append(outer.cells, inner.cells), np.append(outer.sides, inner.sides))
        return Descendants(facets, np.append(origins, inner_origins))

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
        if not self.history:
            return entities.indices
        if entities.on_boundary:
            return np.asarray(entities.indices[self._facets_of(entities).origins])
        return self.ancestors(self.cells_of(entities))

    @property
    def _outer_count(self) -> int:
        """The number of the user's boundary facets."""
        return int(self._facet_ancestors[-1]) + 1

    @cached_property
    def _facet_ancestors(self) -> Array:
        origins = self.facet_origins
        return np.arange(len(self.boundary.cells)) if origins is None else origins

    @cached_property
    def _cell_ancestors(self) -> Array:
        cells = self.grid.all_cells
        for children in reversed(self.history):
            cells = children.parents[cells]
        return cells

    @cached_property
    def locator(self) -> Locator:
        """Finds points in the cells."""
        return grid_locator(self.grid)

    def ancestors(self, cells: Array) -> Array:
        """The user's cells that these descend from."""
        return np.asarray(self._cell_ancestors[cells])

    def in_ancestors(self, cells: Array, X: Array, depth: int) -> tuple[Array, Array]:
        """The cells' ancestors at a depth, and the place in those of a reference point of each."""
        reference = self.grid.reference
        for children in reversed(self.history[depth:]):
            corners = Element(reference, 2).nodes[children.corners[cells]]
            X = np.einsum("mk,mkd->md", reference.corner_weights(X), corners)
            cells = children.parents[cells]
        return cells, X

    @cached_property
    def finer(self) -> "Level":
        """The level on which every edge is halved."""
        return self.refined(uniform_children(self.grid))

    def refined(self, children: Children) -> "Level":
        """The level that has these cells."""
        grid = self.grid
        reference = grid.reference
        numbers = grid.numbering(2)[children.parents[:, None], children.corners]
        order = reference.corner_order(numbers)
        numbers = np.take_along_axis(numbers, order, axis=1)
        children = Children(children.parents, np.take_along_axis(children.corners, order, axis=1))

        points = quadratic_nodes(grid)
        is_used = np.zeros(len(points), bool)
        is_used[numbers] = True
        cells = (is_used.cumsum() - 1)[numbers]
        finer = Grid(reference, points[is_used], cells, _curved_children(grid, children))
        boundary, parents = _finer_facets(reference, self.boundary, children)
        return Level(finer, boundary, (*self.history, children), self._facet_ancestors[parents])


def _places_of(wanted: Array, rising: Array) -> tuple[Array, Array]:
    """For each match of a wanted number: its place in ``wanted``, and that in ``rising``."""
    starts = np.searchsorted(rising, wanted)
    counts = np.searchsorted(rising, wanted, side="right") - starts
    which = np.repeat(np.arange(len(wanted)), counts)
    return which, np.arange(len(which)) + (starts - counts.cumsum() + counts)[which]


def _finer_facets(reference: ReferenceCell, coarse: Facets, children: Children) -> Descendants:
    """The sides of children whose corners all lie on one of these facets of their parent."""
    facets, cells = _places_of(coarse.cells, children.parents)
    nodes_of_sides = children.corners[cells][:, reference.sides]  # (children, sides, corners)
    on_facet = Element(reference, 2).on_sides[coarse.sides[facets, None, None], nodes_of_sides]
    found, sides = np.nonzero(on_facet.all(axis=-1))
    return Descendants(Facets(cells[found], sides), facets[found])


def _curved_children(grid: Grid, children: Children) -> Array | None:
    """The children's quadratic nodes, with which they fill their curved parents exactly."""
    if grid.curved is None:
        return None
    element = grid.map
    shares = grid.reference.corner_weights(element.nodes)
    curved = np.empty((len(children.parents), *element.nodes.shape))
    for _, alike in groups(distinct_rows(children.corners).numbers):
        X = shares @ element.nodes[children.corners[alike[0]]]
        curved[alike] = grid.images(children.parents[alike], X).T
    return curved
