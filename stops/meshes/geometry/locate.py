"""The cells of a mesh as a ``CellMap``, in which points can be located."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, adjugate, divide
from stops.meshes.geometry.grid import Grid
from stops.spaces.geometry.inversion import Image, closest_points
from stops.spaces.geometry.locate import CURVED_TILES, Locator, Tiles

# Of a curved cell's bulge. The surface that its nodes lie on departs from the cell by less than
# this, even where one cell spans 45° of a sphere, and points of that surface count as inside.
BEYOND_BULGE = 0.25
MILD = 0.1  # of a cell's size: nodes this near their straight places let Newton start anywhere


class Preimages(NamedTuple):
    """Reference points, which may be outside the reference cell."""

    X: Array  # (n, d)
    inverses: Array  # (n, d, d): those of the Jacobians at the closest points in the cell


class GridMap:
    """The ``CellMap`` of a grid."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._nodes = grid.node_offsets(grid.all_cells)
        self.reference = grid.reference
        self.origins = grid.points[grid.cells[:, 0]].T
        self.sizes = abs(self._nodes).reshape(len(grid.cells), -1).max(axis=1)
        self.is_affine = ~grid.is_nonaffine

    def offsets_at(self, cells: Array, X: Array) -> Image:
        """The images of points ``(d, n)``, each in its own cell and from its first corner."""
        values_and_gradients = self._grid.map.values_and_gradients(X.T)
        images = (values_and_gradients @ self._nodes.take(cells, axis=0)).T
        return Image(np.ascontiguousarray(images[:, 0]), np.ascontiguousarray(images[:, 1:]))

    def tiles(self) -> Iterator[Tiles]:
        """A cell is one tile, unless it is strongly curved."""
        reference = self.reference
        is_strong = np.zeros(len(self.sizes), bool)
        if self._grid.curved is not None:
            is_strong = abs(self._curvature_offsets).max(axis=(1, 2)) > MILD * self.sizes
        yield self._tiles_at(np.flatnonzero(~is_strong), reference.corners)
        if is_strong.any():
            lattice = reference.lattice(CURVED_TILES)
            for corners in lattice.points[lattice.cells]:
                yield self._tiles_at(np.flatnonzero(is_strong), corners)

    @cached_property
    def _curvature_offsets(self) -> Array:
        """``(m, b, d)``: from where the corners alone would put the nodes to where they are."""
        corners = self._nodes[:, : len(self.reference.corners)]
        return np.asarray(
            self._nodes - self.reference.corner_weights(self._grid.map.nodes) @ corners
        )

    def _tiles_at(self, cells: Array, corners: Array) -> Tiles:
        """In each of some cells, the tile with these corners in the reference cell."""
        element = self._grid.map
        nodes = self._nodes.take(cells, axis=0)
        middle = corners.mean(axis=0, keepdims=True)
        own_nodes = self.reference.corner_weights(element.nodes) @ corners
        to_hull = element.to_bernstein @ element.values(own_nodes)
        images = np.tensordot(element.values_and_gradients(middle)[0], nodes, (1, 1))
        return Tiles(
            cells=cells,
            middles=np.repeat(middle, len(cells), axis=0),
            centres=images[0],
            jacobians=images[1:].transpose(2, 0, 1),
            hulls=np.tensordot(to_hull, nodes, (1, 1)).swapaxes(0, 1),
        )

    def bulges(self) -> Array:
        """For each cell, how far its nodes stand out from the sides that its corners span."""
        grid = self._grid
        reference = self.reference
        if grid.curved is None:
            return np.zeros(len(grid.cells))
        inverses = grid.metric(grid.all_cells, reference.centre).inverse[:, :, 0]
        normals = reference.normals @ np.moveaxis(inverses, -1, 0)
        normals /= np.linalg.norm(normals, axis=-1, keepdims=True)
        offsets = normals @ self._curvature_offsets.swapaxes(1, 2)
        return np.asarray(abs(offsets * grid.map.on_sides).max(axis=(1, 2)))

    def preimages(self, x: Array, cells: Array) -> Preimages:
        """For points ``(n, d)``, each in its own cell. Beyond it, the map is its tangent."""
        X = np.repeat(self.reference.centre, len(cells), axis=0)
        guesses = self.by_tangent_at(X, x, cells)
        curved = np.flatnonzero(~self.is_affine[cells])
        if not len(curved):
            return guesses
        starts = self.reference.clamp(guesses.X[curved])
        X[curved] = closest_points(self, cells[curved], x[curved].T, starts.T).X.T
        return self.by_tangent_at(X, x, cells)

    def by_tangent_at(self, X: Array, x: Array, cells: Array) -> Preimages:
        """The preimages of ``x`` under the maps' tangents at the reference points ``X``."""
        X = self._grid.off_singularities(cells, X)
        image = self.offsets_at(cells, X.T)
        inverses = np.moveaxis(divide(*adjugate(image.jacobian)), -1, 0)
        miss = x.T - self.origins[:, cells] - image.x
        return Preimages(X + np.einsum("nai,in->na", inverses, miss), inverses)


def grid_locator(grid: Grid) -> Locator:
    """What finds points in a grid."""
    maps = GridMap(grid)
    return Locator(maps, maps.tiles(), BEYOND_BULGE * maps.bulges())
