"""A space as pictures and VTK files see it."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from stops.core.arrays import Array
from stops.output.cells import Cells, Centres, Slice
from stops.splines.dofmap import SplineDofMap
from stops.splines.geometry.grids import Grid, line_of
from stops.splines.geometry.tessellation import tessellate
from stops.splines.geometry.topology import Entity
from stops.splines.on_grids import GridGradients, Grids, GridValues
from stops.splines.welding import welds_of

CURVED_CELLS = 8  # at least, per direction of a patch, so that a quarter circle looks round

# The cells of the patches that a slice meets.
FEWEST_AROUND = 400_000  # a plane meets some thousands of so many, which make a smooth picture
MOST_AROUND = 2_000_000  # these take about a second

#: For each dimension, meshio's name of a cell.
_SHAPES = ["vertex", "line", "quad", "hexahedron"]


def cells_of(dofmap: SplineDofMap, subdivisions: int | None, at_least: int, surface: bool) -> Cells:
    """The cells that ``Space.cells`` describes."""
    domain = dofmap.domain
    outside = [Entity(*side) for side in domain.multipatch.exposed]
    entities = outside if surface else domain.members(domain.whole)
    cell_dim = dofmap.dim - 1 if surface else dofmap.dim
    least = math.ceil((at_least / len(entities)) ** (1 / max(cell_dim, 1)))
    if subdivisions is None:
        subdivisions = dofmap.degree
        if any(max(patch.degrees) > 1 for patch in domain.patches):
            least = max(least, CURVED_CELLS)
    return _cells_in(dofmap, entities, subdivisions, least)


def _cells_in(dofmap: SplineDofMap, entities: Sequence[Entity], parts: int, least: int) -> Cells:
    """The cells of some regions, with elements cut as ``tessellate`` does."""
    mesh = tessellate(dofmap.domain.patches, dofmap.bases, entities, parts, least)
    grids = Grids(dofmap, entities, mesh.grids)
    welds = welds_of(grids)
    _, kept = np.unique(welds.points, return_index=True)
    on_grids = GridValues(grids)
    middles = Grids(dofmap, entities, list(map(_middles, mesh.grids)))
    return Cells(
        points=mesh.points[kept],
        corners=welds.points[mesh.corners],
        shape=_SHAPES[dofmap.dim - (entities[0].side is not None)],
        values=lambda coefficients: on_grids.dot(coefficients)[kept],
        sites=welds.sites[kept],
        pieces=mesh.patches,
        elements=_elements_at(middles),
        centres=partial(_centres, middles),
        around=partial(_around, dofmap),
    )


def _middles(grid: Grid) -> Grid:
    """The grid of the cells' centres. Across a side there is one point, which stays."""
    return tuple(
        line_of((line.points[:-1] + line.points[1:]) / 2) if len(line.points) > 1 else line
        for line in grid
    )


def _elements_at(grids: Grids) -> Array:
    """For each point the number of its element. No two grids have a number in common."""
    numbers = []
    start = 0
    for piece in grids.pieces:
        bases = grids.dofmap.bases[piece.entity.patch]
        counts = [len(basis.breaks) - 1 for basis in bases]
        indices = [
            np.searchsorted(basis.breaks[1:-1], line.points)
            for basis, line in zip(bases, piece.grid, strict=True)
        ]
        numbers.append(start + np.ravel_multi_index(np.ix_(*indices), counts).ravel())
        start += math.prod(counts)
    return np.concatenate(numbers)


def _centres(middles: Grids) -> Centres:
    x = np.hstack([middles.metric(piece).x for piece in middles.pieces])
    gradients = GridGradients(middles)
    return Centres(
        x,
        GridValues(middles).dot,
        lambda coefficients: gradients.dot(coefficients).reshape(x.shape),
    )


def _around(dofmap: SplineDofMap, where: Slice) -> Cells | None:
    """Fine cells in just the patches that a slice meets, if it meets any."""
    dim = dofmap.dim
    entities = [
        Entity(index)
        for index, patch in enumerate(dofmap.domain.patches)
        if where.meets(patch.control_points.reshape(-1, dim))
    ]
    if not entities:
        return None
    elements = sum(
        math.prod(len(basis.breaks) - 1 for basis in dofmap.bases[patch]) for patch, _ in entities
    )
    affordable = math.floor((MOST_AROUND / elements) ** (1 / dim))
    parts = max(1, min(affordable, dofmap.degree + 1))
    least = math.ceil((FEWEST_AROUND / len(entities)) ** (1 / dim))
    return _cells_in(dofmap, entities, parts, least)
