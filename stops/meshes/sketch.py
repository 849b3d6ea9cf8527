"""A mesh as it is drawn."""

import numpy as np

from stops.core.arrays import Array
from stops.meshes.geometry import MeshGeometry
from stops.meshes.grid import Facets, Grid
from stops.meshes.shape import Shape
from stops.output.cells import UNNAMED, Label, Sketch, numbered_regions
from stops.output.domain_plot import spread

SEGMENTS = 8  # of a curved edge, which then looks smooth even if it is a quarter circle


def sketch_of(geometry: MeshGeometry) -> Sketch:
    """The cells, the named boundaries, and the regions with their names."""
    grid = geometry.level.grid
    around_side = _outline(grid, grid.shape.side_shape)
    outer = grid.on_facets(geometry.level.boundary, around_side)
    if geometry.dim == 3:
        outer = _facing(outer, grid.outer_normals(geometry.level.boundary))
    boundaries = {str(name): outer[part.pieces] for name, part in geometry.boundaries.items()}
    named = {name: part.pieces for name, part in geometry.regions.items()}
    regions = numbered_regions(named, geometry.zones)
    if geometry.dim < 3:
        cells = grid.mapped(grid.all_cells, _outline(grid, grid.shape)).T
        colours = regions.named(grid.all_cells)
    else:
        cells = outer
        colours = regions.named(geometry.level.boundary.cells)
    centres = grid.centres()
    labels = [
        Label(name, cells[colours == number], spread(centres[regions.numbers == number])[0], number)
        for number, name in enumerate(regions.names)
    ]
    if geometry.dim < 3:
        edges = grid.on_facets(_all_facets(grid), around_side)
        return Sketch(cells, edges, boundaries, labels, colours)
    unnamed = geometry.boundary()
    for part in geometry.boundaries.values():
        unnamed -= part
    grey = np.full(len(unnamed), UNNAMED)  # in 3D, colours stand for boundaries
    return Sketch(outer[unnamed.pieces], np.zeros((0, 2, 3)), boundaries, labels, grey)


def _outline(grid: Grid, shape: Shape) -> Array:
    """Reference points along or around a cell or a side, enough to show the grid's curves."""
    if grid.curved is None or shape.dim == 0:
        return shape.corners
    walk = shape.corners[shape.outline]
    steps = np.linspace(walk[:-1], walk[1:], SEGMENTS, endpoint=False, axis=1)
    return np.vstack([*steps, walk[-1]])


def _facing(polygons: Array, normals: Array) -> Array:
    """The polygons, each running counterclockwise around its normal."""
    spokes = polygons - polygons[:, :1]
    areas = np.cross(spokes[:, :-1], spokes[:, 1:]).sum(axis=1)
    is_clockwise = (areas * normals).sum(axis=1) < 0
    return np.where(is_clockwise[:, None, None], polygons[:, ::-1], polygons)


def _all_facets(grid: Grid) -> Facets:
    """Each facet once, inner ones too."""
    _, first = np.unique(grid.facets_of_cells, return_index=True)
    return Facets(*np.divmod(first, len(grid.shape.sides)))
