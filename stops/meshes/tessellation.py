"""Small straight cells that show a function of higher degree, for pictures and VTK files."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, groups
from stops.core.resources import require_memory
from stops.meshes.dofmap import MeshDofMap
from stops.meshes.rows import distinct_rows
from stops.meshes.shape import Lattice, Shape
from stops.operators.matrix import Matrix
from stops.output.cells import Cells, Centres, Slice

BYTES_PER_CELL = 400  # its corners, and its share of the points with their rows of values
CELLS_AROUND = 150_000  # in the elements that a slice meets; these take about a second


class _Hosts(NamedTuple):
    """What is cut into small cells: some cells of a grid, or a side of each."""

    shape: Shape
    cells: Array
    #: For each way in which a host lies in its cell, the cell's corners that it has.
    ways: Array
    #: For each host, its way.
    way: Array


def tessellate(dofmap: MeshDofMap, subdivisions: int, at_least: int, surface: bool) -> Cells:
    """The level's cells or boundary facets, cut ``subdivisions`` times per direction or more."""
    grid = dofmap.level.grid
    boundary = dofmap.level.boundary
    if surface:
        hosts = _Hosts(grid.shape.side_shape, boundary.cells, grid.shape.sides, boundary.sides)
    else:
        hosts = _whole_cells(grid.shape, grid.all_cells)
    enough = math.ceil((at_least / len(hosts.cells)) ** (1 / max(hosts.shape.dim, 1)))
    return _cells_in(dofmap, hosts, max(subdivisions, enough))


def _whole_cells(shape: Shape, cells: Array) -> _Hosts:
    return _Hosts(shape, cells, np.arange(len(shape.corners))[None], np.zeros(len(cells), int))


def _around(dofmap: MeshDofMap, where: Slice) -> Cells | None:
    """Fine cells in just the elements that a slice meets, if it meets any."""
    grid = dofmap.level.grid
    cells = np.flatnonzero(where.meets(grid.hulls(grid.all_cells)))
    if not len(cells):
        return None
    affordable = math.floor((CELLS_AROUND / len(cells)) ** (1 / grid.shape.dim))
    parts = max(affordable, dofmap.element.degree, grid.map.degree)
    return _cells_in(dofmap, _whole_cells(grid.shape, cells), parts)


def _cells_in(dofmap: MeshDofMap, hosts: _Hosts, parts: int) -> Cells:
    """The small cells into which the hosts fall when each edge is cut into ``parts``."""
    level = dofmap.level
    grid = level.grid
    shape = hosts.shape
    count = len(hosts.cells) * parts**shape.dim
    require_memory(BYTES_PER_CELL * count, f"a mesh of {count:,} cells")

    lattice = shape.lattice(parts)
    in_cell = shape.shares(lattice.points) @ grid.shape.corners[hosts.ways]
    sites = distinct_rows(_keys(grid.cells, hosts, lattice))
    distinct = sites
    if dofmap.split is not None:
        keys = _keys(dofmap.dofs, hosts, lattice)
        distinct = distinct_rows(np.column_stack([keys, _living(dofmap, hosts, in_cell)]))
    owners, nodes = np.divmod(distinct.first, len(lattice.points))
    X = in_cell[hosts.way[owners], nodes]
    points = grid.mapped_each(hosts.cells[owners], X)

    corners = distinct.numbers.reshape(len(hosts.cells), -1)[:, lattice.cells].reshape(count, -1)
    frames = points[corners[:, shape.frame[1:]]] - points[corners[:, :1]]
    if shape.dim < grid.shape.dim:
        normals = np.repeat(grid.outer_normals(level.boundary), len(lattice.cells), axis=0)
        frames = np.concatenate([normals[:, None], frames], axis=1)
    is_mirrored = np.linalg.det(frames) < 0
    corners[is_mirrored] = corners[is_mirrored][:, shape.mirrored]
    pieces = level.ancestors(hosts.cells)
    return Cells(
        points=points,
        corners=corners,
        shape=shape.name,
        values=Matrix(dofmap.value_matrix(hosts.cells[owners], X.T)).dot,
        sites=sites.numbers[distinct.first],
        pieces=np.repeat(pieces, len(lattice.cells)),
        elements=np.arange(count) // len(lattice.cells),
        centres=partial(_centres, dofmap, hosts.cells, lattice),
        around=partial(_around, dofmap),
    )


def _keys(numbers: Array, hosts: _Hosts, lattice: Lattice) -> Array:
    """A row for each lattice point of each host, which is equal where hosts share the point.

    It lists the corners that the point is a mean of, by these numbers, each with its share.
    """
    corners = numbers[hosts.cells[:, None], hosts.ways[hosts.way]].astype(np.int64)
    shares = lattice.shares
    codes = corners[:, None] * (shares.max() + 1) + shares
    keys = np.sort(np.where(shares > 0, codes, -1), axis=-1)
    return keys.reshape(-1, corners.shape[1])


def _living(dofmap: MeshDofMap, hosts: _Hosts, in_cell: Array) -> Array:
    """For each lattice point of each host, the sum of the numbers of the functions that live there.

    It tells the two sides of a contact apart where they have an edge's ends in common.
    """
    sums = np.empty((len(hosts.cells), in_cell.shape[1]), np.int64)
    for way, own in groups(hosts.way):
        lives = dofmap.element.values(in_cell[way]) != 0
        sums[own] = dofmap.dofs[hosts.cells[own]] @ lives.T
    return sums.ravel()


def _centres(dofmap: MeshDofMap, cells: Array, lattice: Lattice) -> Centres:
    """All cells have the same reference points, so no matrix with a row for each is needed."""
    grid = dofmap.level.grid
    X = lattice.points[lattice.cells].mean(axis=1)
    x = grid.mapped(cells, X).swapaxes(1, 2).reshape(grid.shape.dim, -1)
    inverse = grid.metric(cells, X if grid.is_bent.any() else grid.shape.centre).inverse
    numbers = dofmap.dofs[cells]

    def values(coefficients: Array) -> Array:
        return np.ravel(coefficients[numbers] @ dofmap.element.values(X).T)

    def gradients(coefficients: Array) -> Array:
        in_reference = dofmap.element.gradients(X) @ coefficients[numbers].T
        in_space = np.einsum("aiqm,aqm->imq", inverse, in_reference)
        return np.reshape(in_space, x.shape)

    return Centres(x, values, gradients)
