"""A space as pictures and VTK files see it."""

import math

from stops.output.cells import Cells
from stops.splines.layout import Layout
from stops.splines.on_grids import Grids, GridValues
from stops.splines.tessellation import tessellate
from stops.splines.topology import Region

CURVED_CELLS = 8  # at least, per direction of a patch, so that a quarter circle looks round

#: For each dimension, meshio's name of a cell.
_SHAPES = ["vertex", "line", "quad", "hexahedron"]


def cells_of(layout: Layout, subdivisions: int | None, at_least: int, surface: bool) -> Cells:
    """The cells that ``Space.cells`` describes."""
    geometry = layout.geometry
    outside = [Region(*side) for side in geometry.body.exposed]
    regions = outside if surface else geometry.regions(geometry.whole)
    cell_dim = layout.dim - 1 if surface else layout.dim
    least = math.ceil((at_least / len(regions)) ** (1 / max(cell_dim, 1)))
    if subdivisions is None:
        subdivisions = layout.degree
        if any(max(patch.degrees) > 1 for patch in geometry.patches):
            least = max(least, CURVED_CELLS)
    mesh = tessellate(geometry.patches, layout.bases, regions, subdivisions, least)
    values = GridValues(Grids(layout, regions, mesh.grids))
    return Cells(mesh.points, mesh.corners, _SHAPES[cell_dim], values.dot)
