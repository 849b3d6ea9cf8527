"""A mesh as it is drawn."""

import numpy as np

from stops.core.arrays import Array
from stops.meshes.geometry import MeshGeometry
from stops.meshes.grid import Facets, Grid
from stops.meshes.shape import Shape
from stops.output.cells import Sketch

SEGMENTS = 8  # of a curved edge, which then looks smooth even if it is a quarter circle


def sketch_of(geometry: MeshGeometry) -> Sketch:
    """The cells, the named boundaries, and the name of each region on one of its cells."""
    grid = geometry.level.grid
    around_side = _outline(grid, grid.shape.side_shape)
    outer = grid.on_facets(geometry.level.boundary, around_side)
    boundaries = {str(name): outer[part.pieces] for name, part in geometry.boundaries.items()}
    centres = grid.centres()
    labels = [(str(name), _middle(centres[part.pieces])) for name, part in geometry.regions.items()]
    if geometry.dim < 3:
        body = grid.mapped(grid.all_cells, _outline(grid, grid.shape)).T
        return Sketch(body, grid.on_facets(_all_facets(grid), around_side), boundaries, labels)
    unnamed = geometry.boundary()
    for part in geometry.boundaries.values():
        unnamed -= part
    return Sketch(outer[unnamed.pieces], outer, boundaries, labels)


def _outline(grid: Grid, shape: Shape) -> Array:
    """Reference points along or around a cell or a side, enough to show the grid's curves."""
    if grid.curved is None or shape.dim == 0:
        return shape.corners
    walk = shape.corners[shape.outline]
    steps = np.linspace(walk[:-1], walk[1:], SEGMENTS, endpoint=False, axis=1)
    return np.vstack([*steps, walk[-1]])


def _all_facets(grid: Grid) -> Facets:
    """Each facet once, inner ones too."""
    _, first = np.unique(grid.facets_of_cells, return_index=True)
    return Facets(*np.divmod(first, len(grid.shape.sides)))


def _middle(centres: Array) -> Array:
    """The most central of a region's cells' centres, which lies in it even if it is a ring."""
    distances = np.linalg.norm(centres - centres.mean(axis=0), axis=1)
    return np.asarray(centres[distances.argmin()])
