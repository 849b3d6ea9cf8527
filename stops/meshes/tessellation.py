"""Small straight cells that show a function of higher degree, for pictures and VTK files."""

import math

import numpy as np

from stops.core.arrays import Array
from stops.core.memory import require_memory
from stops.meshes.lagrange import Lagrange
from stops.meshes.rows import distinct_rows
from stops.operators.matrix import Matrix
from stops.output.cells import Cells

BYTES_PER_CELL = 400  # its corners, and its share of the points with their rows of values


def tessellate(functions: Lagrange, subdivisions: int, at_least: int, surface: bool) -> Cells:
    """The level's cells or boundary facets, cut ``subdivisions`` times per direction or more."""
    grid = functions.level.grid
    boundary = functions.level.boundary
    if surface:
        shape = grid.shape.side_shape
        owners = boundary.cells
        local_corners = grid.shape.sides[boundary.sides]
    else:
        shape = grid.shape
        owners = np.arange(len(grid.cells))
        local_corners = np.broadcast_to(np.arange(len(shape.corners)), grid.cells.shape)
    enough = math.ceil((at_least / len(owners)) ** (1 / max(shape.dim, 1)))
    cuts = max(subdivisions, enough)
    count = len(owners) * cuts**shape.dim
    require_memory(BYTES_PER_CELL * count, f"a mesh of {count:,} cells")

    lattice = shape.lattice(cuts)
    distinct = distinct_rows(_keys(grid.cells[owners[:, None], local_corners], lattice.shares))
    pieces, nodes = np.divmod(distinct.first, len(lattice.shares))
    reference_corners = grid.shape.corners[local_corners[pieces]]
    X = np.einsum("nk,nkd->nd", shape.shares(lattice.points)[nodes], reference_corners)
    points = grid.mapped_each(owners[pieces], X)

    corners = distinct.numbers.reshape(len(owners), -1)[:, lattice.cells].reshape(count, -1)
    frames = points[corners[:, shape.frame[1:]]] - points[corners[:, :1]]
    if surface:
        normals = np.repeat(grid.outer_normals(boundary), len(lattice.cells), axis=0)
        frames = np.concatenate([normals[:, None], frames], axis=1)
    is_mirrored = np.linalg.det(frames) < 0
    corners[is_mirrored] = corners[is_mirrored][:, shape.mirrored]
    return Cells(points, corners, shape.name, Matrix(functions.values_at(owners[pieces], X)).dot)


def _keys(corners: Array, shares: Array) -> Array:
    """A row for each lattice point of each piece, which is equal where pieces share the point.

    It lists the grid's points that the point is a mean of, each with its share.
    """
    codes = corners[:, None] * (shares.max() + 1) + shares
    keys = np.sort(np.where(shares > 0, codes, -1), axis=-1)
    return keys.reshape(-1, corners.shape[1])
