"""The flat section of a solid."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from stops.core.arguments import one_of
from stops.core.arrays import Array
from stops.output.cells import Canvas, Cells, Regions, Slice
from stops.output.contours import outlines, triangles_of, zero_contour

AXES = ("x", "y", "z")

# A point is in the plane if it is nearer than both of these.
SINGLE_ROUNDING = 1e-6  # of the coordinates, which a file may have held in single precision
OF_THINNEST_CELL = 0.01  # so that the two faces of a thin layer stay apart

#: For each shape, the corners around each face.
FACES = {
    "tetra": [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]],
    "hexahedron": [
        [0, 1, 2, 3],
        [4, 5, 6, 7],
        [0, 1, 5, 4],
        [1, 2, 6, 5],
        [2, 3, 7, 6],
        [3, 0, 4, 7],
    ],
}


class Plane(NamedTuple):
    """Where one coordinate has one value."""

    axis: int
    position: float

    def __str__(self) -> str:
        return f"{AXES[self.axis]} = {self.position:.7g}"


class _Faces(NamedTuple):
    """Triangles, each with the cell that it belongs to."""

    triangles: Array
    cells: Array


def checked_plane(plane: Any, dim: int) -> Plane:
    """The plane for a user's ``("y", 0.01)``."""
    if dim != 3:
        raise ValueError(f"plane cuts a 3D domain, but this one is {dim}D")
    if not isinstance(plane, tuple | list) or len(plane) != 2:
        raise TypeError(f"plane must be an axis and a position, as ('y', 0.01), got {plane!r:.60}")
    axis = AXES.index(one_of(plane[0], "the plane's axis", AXES))
    if not isinstance(plane[1], numbers.Real):
        raise TypeError(f"the plane's position must be a number, got {plane[1]!r:.60}")
    return Plane(axis, float(plane[1]))


def plane_section(surface: Cells, plane: Plane, regions: Regions | None) -> Canvas:
    """All of the solid with this surface that lies in the plane.

    It has the outlines of the regions, or without those of the elements.
    """
    along = surface.points[:, plane.axis]
    slack = SINGLE_ROUNDING * float(abs(along).max())
    cells = surface.around(Slice(plane.axis, plane.position - slack, plane.position + slack))
    canvas = None if cells is None else _cut(cells, plane, slack, regions)
    if canvas is None:
        raise ValueError(
            f"the plane {plane} misses the domain, or only touches it; the domain's "
            f"{AXES[plane.axis]} ranges from {along.min():.7g} to {along.max():.7g}"
        )
    return canvas


def _cut(cells: Cells, plane: Plane, slack: float, regions: Regions | None) -> Canvas | None:
    """A cell that is cut gives a fan of triangles, from the middle of the cut to its rim."""
    heights = _heights(cells, plane, slack)
    signs = np.sign(heights).astype(np.int8)[cells.corners]
    is_above = (signs > 0).any(axis=1)
    is_cut = is_above & (signs < 0).any(axis=1)
    touches = ~is_cut & (signs == 0).any(axis=1)
    upper_first = np.append(np.flatnonzero(touches & is_above), np.flatnonzero(touches & ~is_above))
    lying = _lying_in_plane(cells, upper_first, heights)
    faces = _faces(cells, np.flatnonzero(is_cut))
    rim = zero_contour(faces.triangles, heights)
    if not len(lying.cells) and not len(rim.segments):
        return None

    # The section's points are those of the rim, the middles of the fans, and the lying corners.
    fanned = faces.cells[rim.triangles]
    _, fans, sizes = np.unique(fanned, return_inverse=True, return_counts=True)
    nodes = np.unique(lying.triangles)

    def on_section(values: Array) -> Array:
        on_rim = rim.interpolate(values)
        middles = np.bincount(fans, on_rim[rim.segments].mean(axis=1)) / sizes
        return np.concatenate([on_rim, middles, values[nodes]])

    renumbered = np.empty(len(heights), int)
    renumbered[nodes] = len(rim.shares) + len(sizes) + np.arange(len(nodes))
    at_nodes = np.flatnonzero(rim.between[:, 0] == rim.between[:, 1])
    renumbered[rim.between[at_nodes, 0]] = at_nodes
    triangles = np.vstack(
        [np.column_stack([rim.segments, len(rim.shares) + fans]), renumbered[lying.triangles]]
    )
    first, second = (axis for axis in range(3) if axis != plane.axis)
    points = np.column_stack([on_section(cells.points[:, axis]) for axis in (first, second)])
    owners = np.append(fanned, lying.cells)
    parts = cells.elements[owners] if regions is None else regions.named(cells.entities[owners])
    return Canvas(
        points=points,
        corners=triangles,
        values=lambda coefficients: on_section(cells.values(coefficients)),
        axis_names=(f"{AXES[first]}, at {plane}", AXES[second]),
        outlines=outlines(triangles, parts),
    )


def _heights(cells: Cells, plane: Plane, slack: float) -> Array:
    """How far the points are above the plane; exactly 0 for those in it."""
    heights = cells.points[:, plane.axis] - plane.position
    near = cells.corners[(abs(heights) <= slack)[cells.corners].any(axis=1)]
    if len(near):
        thinnest = np.ptp(heights[near], axis=1).min()
        heights[abs(heights) <= min(slack, OF_THINNEST_CELL * thinnest)] = 0
    return heights


def _faces(cells: Cells, which: Array) -> _Faces:
    faces = np.array(FACES[cells.shape])
    polygons = cells.corners[which][:, faces].reshape(-1, faces.shape[1])
    per_cell = len(faces) * (faces.shape[1] - 2)
    return _Faces(triangles_of(polygons, cells.unsplit_points), np.repeat(which, per_cell))


def _lying_in_plane(cells: Cells, which: Array, heights: Array) -> _Faces:
    """The faces of these cells that lie in the plane. Of two that coincide, the earlier cell's."""
    faces = _faces(cells, which)
    lying = np.flatnonzero((heights[faces.triangles] == 0).all(axis=1))
    unsplit_points = np.sort(cells.unsplit_points[faces.triangles[lying]], axis=1)
    distinct, first = np.unique(unsplit_points, axis=0, return_index=True)
    has_area = (np.diff(distinct, axis=1) > 0).all(axis=1)  # a collapsed side has none
    kept = lying[first[has_area]]
    return _Faces(faces.triangles[kept], faces.cells[kept])
