"""A mesh as it is drawn."""

import numpy as np

from stops.core.arrays import Array
from stops.meshes.geometry import MeshGeometry
from stops.output.cells import Sketch
from stops.spaces.parts import Part


def sketch_of(geometry: MeshGeometry) -> Sketch:
    """The cells, the named boundaries, and the name of each region on one of its cells."""
    grid = geometry.level.grid
    outer = geometry.points[geometry.facet_corners]
    boundaries = {str(name): outer[part.pieces] for name, part in geometry.boundaries.items()}
    labels = [(str(name), _middle(geometry, part)) for name, part in geometry.regions.items()]
    if geometry.dim < 3:
        return Sketch(grid.points[grid.cells], grid.points[grid.facets], boundaries, labels)
    unnamed = geometry.boundary()
    for part in geometry.boundaries.values():
        unnamed -= part
    return Sketch(outer[unnamed.pieces], outer, boundaries, labels)


def _middle(geometry: MeshGeometry, region: Part) -> Array:
    """The centre of the region's most central cell, which lies in it even if it is a ring."""
    centres = geometry.points[geometry.cells[region.pieces]].mean(axis=1)
    distances = np.linalg.norm(centres - centres.mean(axis=0), axis=1)
    return np.asarray(centres[distances.argmin()])
