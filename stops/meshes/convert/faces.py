"""The faces of cells of any shapes. In 3D a face has four corners; a triangle repeats its last."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, distinct
from stops.meshes.convert.raw_mesh import Cells
from stops.meshes.rows import distinct_rows, find_rows

CORNERS_OF_A_FACE = {1: 1, 2: 2, 3: 4}


class Faces(NamedTuple):
    corners: Array
    owners: Array  # the numbers of their cells


def pad_faces(faces: Array, dim: int) -> Array:
    """Faces of cells in this dimension, with the same number of corners each."""
    return faces[:, np.minimum(np.arange(CORNERS_OF_A_FACE[dim]), faces.shape[1] - 1)]


def faces_among(blocks: Sequence[Cells], nodes: Array) -> Faces:
    """The faces with all corners among these nodes, once for each cell that has them."""
    corners = []
    owners = []
    for block in blocks:
        is_among = np.isin(block.corners, nodes)
        touching = np.flatnonzero(is_among.sum(axis=1) >= block.dim)
        for face in block.kind.topology.faces:
            rows = touching[is_among[touching][:, face].all(axis=1)]
            corners.append(pad_faces(block.nodes[rows][:, face], block.dim))
            owners.append(block.numbers[rows])
    return Faces(np.concatenate(corners), np.concatenate(owners))


def outer_faces_among(blocks: Sequence[Cells], nodes: Array) -> Faces:
    """The faces with all corners among these nodes that only one cell has."""
    faces = faces_among(blocks, nodes)
    numbers = distinct_rows(corner_sets(faces.corners)).numbers
    is_outer = np.bincount(numbers)[numbers] == 1
    return Faces(faces.corners[is_outer], faces.owners[is_outer])


class Matches(NamedTuple):
    faces: Array  # of cells, with their corners in turn
    places: Array  # for each given row, which of these faces it is, or -1


def matching_faces(blocks: Sequence[Cells], rows: Array) -> Matches:
    """Which faces of cells these rows of corners are."""
    faces = faces_among(blocks, distinct(rows)).corners
    return Matches(faces, find_rows(corner_sets(faces), corner_sets(rows)))


def corner_sets(corners: Array) -> Array:
    """Rows that are equal where the corners are the same, in any order and however repeated."""
    rising = np.sort(corners, axis=1)
    rising[:, 1:][rising[:, 1:] == rising[:, :-1]] = -1
    return np.sort(rising, axis=1)
