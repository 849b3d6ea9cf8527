"""A mesh as it is drawn."""

import numpy as np

from stops.core.arrays import Array
from stops.meshes.geometry.grid import Facets, Grid
from stops.meshes.geometry.naming import Naming
from stops.output.cells import UNNAMED, Label, Sketch, numbered_regions
from stops.output.domain_plot import spread
from stops.spaces.geometry.reference_cell import ReferenceCell

SEGMENTS = 8  # of a curved edge, which then looks smooth even if it is a quarter circle


def sketch_of(naming: Naming, subdomain_ids: Array) -> Sketch:
    """The cells, the boundaries with their names or numbers, and the named regions."""
    level = naming.given.level
    grid = level.grid
    around_side = _outline(grid, grid.reference.side_cell)
    outer = grid.on_facets(level.boundary, around_side)
    if grid.reference.dim == 3:
        outer = _orient_polygons(outer, grid.outer_normals(level.boundary))
    boundaries = {
        str(name): outer[entities.indices] for name, entities in naming.boundaries.items()
    }
    named = {name: entities.indices for name, entities in naming.regions.items()}
    regions = numbered_regions(named, subdomain_ids)
    if grid.reference.dim < 3:
        cells = grid.images(grid.all_cells, _outline(grid, grid.reference)).T
        colours = regions.named(grid.all_cells)
    else:
        cells = outer
        colours = regions.named(level.boundary.cells)
    centres = grid.centres()
    labels = [
        Label(name, cells[colours == number], spread(centres[regions.numbers == number])[0], number)
        for number, name in enumerate(regions.names)
    ]
    for name, facets in naming.boundaries.items():
        if not isinstance(name, str):
            own = outer[facets.indices]
            labels.append(Label(str(name), own, spread(own.mean(axis=1))[0]))
    if grid.reference.dim < 3:
        edges = grid.on_facets(_all_facets(grid), around_side)
        return Sketch(cells, edges, boundaries, labels, colours)
    unnamed = naming.boundary()
    for entities in naming.boundaries.values():
        unnamed -= entities
    grey = np.full(len(unnamed), UNNAMED)  # in 3D, colours stand for boundaries
    return Sketch(outer[unnamed.indices], np.zeros((0, 2, 3)), boundaries, labels, grey)


def _outline(grid: Grid, reference: ReferenceCell) -> Array:
    """Reference points along or around a cell or a side, enough to show the grid's curves."""
    if grid.curved is None or reference.dim == 0:
        return reference.corners
    walk = reference.corners[reference.outline]
    steps = np.linspace(walk[:-1], walk[1:], SEGMENTS, endpoint=False, axis=1)
    return np.vstack([*steps, walk[-1]])


def _orient_polygons(polygons: Array, normals: Array) -> Array:
    """The polygons, each running counterclockwise around its normal."""
    spokes = polygons - polygons[:, :1]
    areas = np.cross(spokes[:, :-1], spokes[:, 1:]).sum(axis=1)
    is_clockwise = (areas * normals).sum(axis=1) < 0
    return np.where(is_clockwise[:, None, None], polygons[:, ::-1], polygons)


def _all_facets(grid: Grid) -> Facets:
    """Each facet once, inner ones too."""
    _, first = np.unique(grid.facets_of_cells, return_index=True)
    return Facets(*np.divmod(first, len(grid.reference.sides)))
