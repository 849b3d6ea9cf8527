"""Straight cells that approximate patches or their sides."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.bspline import Basis
from stops.core.resources import require_memory
from stops.splines.geometry.grids import Grid, gauss_grid, on_side, shape_of, size_of, subdivided
from stops.splines.geometry.metric import Metric
from stops.splines.geometry.patch import Patch
from stops.splines.geometry.topology import Entity

BYTES_PER_CELL = 200  # for its corners, a point and a value, with the copies that a writer makes

#: For each dimension, the corners of a cell in the order of VTK.
_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_CORNERS: list[Sequence[tuple[int, ...]]] = [
    [()],
    [(0,), (1,)],
    _SQUARE,
    [(*corner, z) for z in (0, 1) for corner in _SQUARE],
]


class Tessellation(NamedTuple):
    """Cells between the points of grids."""

    grids: list[Grid]  # one for each region
    points: Array  # (n, d), grid after grid
    corners: Array  # for each cell, the numbers of its points, in the order of the grids
    patches: Array  # for each cell, the patch that it lies in


def tessellate(
    patches: Sequence[Patch],
    bases: Sequence[Sequence[Basis]],
    entities: Sequence[Entity],
    parts: int,
    least: int,
) -> Tessellation:
    """Cut each element of the bases into ``parts``, and each direction into ``least`` or more."""
    count = sum(
        math.prod(max(parts * len(basis.breaks), least) for basis in bases[entity.patch])
        for entity in entities
        if entity.side is None
    )
    require_memory(BYTES_PER_CELL * count, f"a mesh of about {count:,} cells")
    grids = []
    points = []
    corners = []
    start = 0
    for index, side in entities:
        patch = patches[index]
        grid = on_side(tuple(subdivided(basis, parts, least) for basis in bases[index]), side)
        numbers = start + np.arange(size_of(grid)).reshape(shape_of(grid)).squeeze()
        grids.append(grid)
        points.append(patch.points(grid).reshape(patch.dim, -1).T)
        is_mirrored = _is_left_handed(patch) != _faces_inward(side)
        corners.append(_cells_between(numbers, is_mirrored))
        start += numbers.size
    owners = np.repeat([entity.patch for entity in entities], list(map(len, corners)))
    return Tessellation(grids, np.vstack(points), np.vstack(corners), owners)


def _is_left_handed(patch: Patch) -> bool:
    """Whether the map turns the parameters inside out."""
    return bool(Metric(patch, gauss_grid(1, patch.bases)).determinant.sum() < 0)


def _faces_inward(side: int | None) -> bool:
    """Whether the two directions along this side of a right-handed solid turn around its inside."""
    return side in (0, 3, 4)


def _cells_between(numbers: Array, mirrored: bool) -> Array:
    """A row of corners for each cell of a grid of numbers."""
    ends = [(slice(None, -1), slice(1, None))] * numbers.ndim
    if mirrored and ends:
        ends[0] = ends[0][::-1]
    corners = [
        numbers[tuple(both[end] for both, end in zip(ends, corner, strict=True))]
        for corner in _CORNERS[numbers.ndim]
    ]
    return np.stack([np.ravel(corner) for corner in corners], axis=1)
