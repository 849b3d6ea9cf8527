"""The cells of some regions alone, and their surface."""

from dataclasses import replace

import numpy as np

from stops.core.arrays import Array
from stops.output.cells import Cells, Slice
from stops.output.section import FACES


def part_of(cells: Cells, entities: Array) -> Cells:
    """Those that lie in some entities."""

    def around(bounds: Slice) -> Cells | None:
        near = cells.around(bounds)
        if near is None or not np.isin(near.entities, entities).any():
            return None
        return part_of(near, entities)

    (own,) = np.nonzero(np.isin(cells.entities, entities))
    return replace(_with_corners(cells, cells.corners[own], own), around=around)


def surface_of(solid: Cells) -> Cells:
    """The faces that only one cell has, facing outward. A contact has none."""
    sides = np.array(FACES[solid.shape])
    faces = solid.corners[:, sides].reshape(-1, sides.shape[1])
    keys = np.sort(solid.unsplit_points[faces], axis=1)
    _, first, counts = np.unique(keys, axis=0, return_index=True, return_counts=True)
    outer = first[counts == 1]
    faces = faces[outer]
    owners = outer // len(sides)
    x = solid.points[faces]
    normals = np.cross(x[:, 2] - x[:, 0], x[:, -1] - x[:, 1])
    outward = x.mean(axis=1) - solid.points[solid.corners[owners]].mean(axis=1)
    faces = np.where((normals * outward).sum(axis=1, keepdims=True) < 0, faces[:, ::-1], faces)
    surface = _with_corners(solid, faces, owners)
    # Each side of an element is told from its others by the axis that it faces most.
    facing = abs(normals).argmax(axis=1)
    shape = "triangle" if solid.shape == "tetra" else "quad"
    return replace(surface, shape=shape, elements=3 * surface.elements + facing)


def _with_corners(cells: Cells, corners: Array, owners: Array) -> Cells:
    """Other cells on some of the points, each of which lies in one of the given ones."""
    used, numbers = np.unique(corners, return_inverse=True)
    return replace(
        cells,
        points=cells.points[used],
        corners=numbers.reshape(corners.shape),
        values=lambda coefficients: cells.values(coefficients)[used],
        unsplit_points=np.unique(cells.unsplit_points[used], return_inverse=True)[1],
        entities=cells.entities[owners],
        elements=cells.elements[owners],
    )
