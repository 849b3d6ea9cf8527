"""Small straight cells that show a function of higher degree, for pictures and VTK files."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, groups
from stops.core.resources import require_memory
from stops.meshes.dofmap import MeshDofMap
from stops.meshes.rows import distinct_rows
from stops.operators.matrix import Matrix
from stops.output.cells import Cells, Centres, Slice
from stops.spaces.geometry.reference_cell import Lattice, ReferenceCell

BYTES_PER_CELL = 400  # its corners, and its share of the points with their rows of values
CELLS_AROUND = 150_000  # in the elements that a slice meets; these take about a second


class _Parents(NamedTuple):
    """What is cut into small cells: some cells of a grid, or a side of each."""

    reference: ReferenceCell
    cells: Array
    #: For each way in which a parent lies in its cell, the cell's corners that it has.
    ways: Array
    #: For each parent, its way.
    way: Array


def tessellate(dofmap: MeshDofMap, subdivisions: int, at_least: int, surface: bool) -> Cells:
    """The level's cells or boundary facets, cut ``subdivisions`` times per direction or more."""
    grid = dofmap.level.grid
    boundary = dofmap.level.boundary
    if surface:
        parents = _Parents(
            grid.reference.side_cell, boundary.cells, grid.reference.sides, boundary.sides
        )
    else:
        parents = _whole_cells(grid.reference, grid.all_cells)
    enough = math.ceil((at_least / len(parents.cells)) ** (1 / max(parents.reference.dim, 1)))
    return _cells_in(dofmap, parents, max(subdivisions, enough))


def _whole_cells(reference: ReferenceCell, cells: Array) -> _Parents:
    return _Parents(
        reference, cells, np.arange(len(reference.corners))[None], np.zeros(len(cells), int)
    )


def _around(dofmap: MeshDofMap, where: Slice) -> Cells | None:
    """Fine cells in just the elements that a slice meets, if it meets any."""
    grid = dofmap.level.grid
    cells = np.flatnonzero(where.meets(grid.hulls(grid.all_cells)))
    if not len(cells):
        return None
    affordable = math.floor((CELLS_AROUND / len(cells)) ** (1 / grid.reference.dim))
    parts = max(affordable, dofmap.element.degree, grid.map.degree)
    return _cells_in(dofmap, _whole_cells(grid.reference, cells), parts)


def _cells_in(dofmap: MeshDofMap, parents: _Parents, parts: int) -> Cells:
    """The small cells into which the parents fall when each edge is cut into ``parts``."""
    level = dofmap.level
    grid = level.grid
    reference = parents.reference
    count = len(parents.cells) * parts**reference.dim
    require_memory(BYTES_PER_CELL * count, f"a mesh of {count:,} cells")

    lattice = reference.lattice(parts)
    in_cell = reference.corner_weights(lattice.points) @ grid.reference.corners[parents.ways]
    point_ids = distinct_rows(_keys(grid.cells, parents, lattice))
    distinct = point_ids
    if dofmap.split is not None:
        keys = _keys(dofmap.dofs, parents, lattice)
        distinct = distinct_rows(np.column_stack([keys, _dof_sums(dofmap, parents, in_cell)]))
    owners, nodes = np.divmod(distinct.first, len(lattice.points))
    X = in_cell[parents.way[owners], nodes]
    points = grid.images_each(parents.cells[owners], X)

    corners = distinct.numbers.reshape(len(parents.cells), -1)[:, lattice.cells].reshape(count, -1)
    frames = points[corners[:, reference.frame[1:]]] - points[corners[:, :1]]
    if reference.dim < grid.reference.dim:
        normals = np.repeat(grid.outer_normals(level.boundary), len(lattice.cells), axis=0)
        frames = np.concatenate([normals[:, None], frames], axis=1)
    is_mirrored = np.linalg.det(frames) < 0
    corners[is_mirrored] = corners[is_mirrored][:, reference.mirror_order]
    ancestors = level.ancestors(parents.cells)
    return Cells(
        points=points,
        corners=corners,
        shape=reference.name,
        values=Matrix(dofmap.value_matrix(parents.cells[owners], X.T)).dot,
        unsplit_points=point_ids.numbers[distinct.first],
        entities=np.repeat(ancestors, len(lattice.cells)),
        elements=np.arange(count) // len(lattice.cells),
        centres=partial(_centres, dofmap, parents.cells, lattice),
        around=partial(_around, dofmap),
    )


def _keys(numbers: Array, parents: _Parents, lattice: Lattice) -> Array:
    """A row for each lattice point of each parent, which is equal where parents share the point.

    It lists the corners that the point is a mean of, by these numbers, each with its share.
    """
    corners = numbers[parents.cells[:, None], parents.ways[parents.way]].astype(np.int64)
    shares = lattice.corner_weights
    codes = corners[:, None] * (shares.max() + 1) + shares
    keys = np.sort(np.where(shares > 0, codes, -1), axis=-1)
    return keys.reshape(-1, corners.shape[1])


def _dof_sums(dofmap: MeshDofMap, parents: _Parents, in_cell: Array) -> Array:
    """For each lattice point of each parent, the sum of the DOFs whose functions are not 0 there.

    It tells the two sides of a contact apart where they have an edge's ends in common.
    """
    sums = np.empty((len(parents.cells), in_cell.shape[1]), np.int64)
    for way, own in groups(parents.way):
        is_active = dofmap.element.values(in_cell[way]) != 0
        sums[own] = dofmap.dofs[parents.cells[own]] @ is_active.T
    return sums.ravel()


def _centres(dofmap: MeshDofMap, cells: Array, lattice: Lattice) -> Centres:
    """All cells have the same reference points, so no matrix with a row for each is needed."""
    grid = dofmap.level.grid
    X = lattice.points[lattice.cells].mean(axis=1)
    x = grid.images(cells, X).swapaxes(1, 2).reshape(grid.reference.dim, -1)
    inverse = grid.metric(cells, X if grid.is_nonaffine.any() else grid.reference.centre).inverse
    numbers = dofmap.dofs[cells]

    def values(coefficients: Array) -> Array:
        return np.ravel(coefficients[numbers] @ dofmap.element.values(X).T)

    def gradients(coefficients: Array) -> Array:
        in_reference = dofmap.element.gradients(X) @ coefficients[numbers].T
        in_space = np.einsum("aiqm,aqm->imq", inverse, in_reference)
        return np.reshape(in_space, x.shape)

    return Centres(x, values, gradients)
