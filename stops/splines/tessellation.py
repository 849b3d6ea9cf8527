"""Small straight cells that show a spline function, for pictures and VTK files."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, components
from stops.output.cells import Cells, Centres, Slice
from stops.spaces.geometry.reference_cell import unit_cube
from stops.splines.dofmap import SplineDofMap
from stops.splines.evaluation import GridGradients, Grids, GridValues
from stops.splines.geometry.grids import Grid, contract, middles_of, shape_of, table
from stops.splines.geometry.sketch import tessellate
from stops.splines.geometry.topology import (
    Entity,
    Interface,
    across,
    collapsed_pairs,
    side_slice,
    tangents,
)

CURVED_CELLS = 8  # at least, per direction of a patch, so that a quarter circle looks round

# The cells of the patches that a slice meets.
FEWEST_AROUND = 400_000  # a plane meets some thousands of so many, which make a smooth picture
MOST_AROUND = 2_000_000  # these take about a second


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
    """The cells of some entities, with elements cut as ``tessellate`` does."""
    mesh = tessellate(dofmap.domain.patches, dofmap.bases, entities, parts, least)
    grids = Grids(dofmap, entities, mesh.grids)
    merged = _merge_nodes(grids)
    _, kept = np.unique(merged.points, return_index=True)
    on_grids = GridValues(grids)
    middles = Grids(dofmap, entities, list(map(middles_of, mesh.grids)))
    return Cells(
        points=mesh.points[kept],
        corners=merged.points[mesh.corners],
        shape=unit_cube(dofmap.dim - (entities[0].side is not None)).name,
        values=lambda coefficients: on_grids.dot(coefficients)[kept],
        unsplit_points=merged.point_ids[kept],
        entities=mesh.patches,
        elements=_elements_at(middles),
        centres=partial(_centres, middles),
        around=partial(_around, dofmap),
    )


def _elements_at(grids: Grids) -> Array:
    """For each point the number of its element. No two grids have a number in common."""
    numbers = []
    start = 0
    for block in grids.blocks:
        bases = grids.dofmap.bases[block.entity.patch]
        counts = [len(basis.breaks) - 1 for basis in bases]
        indices = [
            np.searchsorted(basis.breaks[1:-1], line.points)
            for basis, line in zip(bases, block.grid, strict=True)
        ]
        numbers.append(start + np.ravel_multi_index(np.ix_(*indices), counts).ravel())
        start += math.prod(counts)
    return np.concatenate(numbers)


def _centres(middles: Grids) -> Centres:
    x = np.hstack([middles.metric(block).x for block in middles.blocks])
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


class _MergedNodes(NamedTuple):
    """Two numbers from 0 for each point of the grids."""

    points: Array  # equal where the points coincide, and all functions have one value there
    point_ids: Array  # equal where they coincide


def _merge_nodes(grids: Grids) -> _MergedNodes:
    """For grids that fill some patches, and match where those are glued."""
    domain = grids.dofmap.domain
    blocks = {block.entity.patch: block for block in grids.blocks if block.entity.side is None}
    numbers = {
        patch: np.arange(block.span.start, block.span.stop).reshape(shape_of(block.grid))
        for patch, block in blocks.items()
    }
    firm = [np.zeros((2, 0), int)]
    jumping = []
    for interface in domain.interfaces:
        (patch, _), (other, _) = interface.sides
        if interface.periodic or patch not in blocks or other not in blocks:
            continue
        pairs = across(interface, numbers).reshape(2, -1)
        may_jump = _may_jump(grids.dofmap, interface, blocks[patch].grid).ravel()
        firm.append(pairs[:, ~may_jump])
        jumping.append(pairs[:, may_jump])
    for (patch, side), axes in domain.multipatch.collapsed.items():
        if patch in blocks:
            firm += collapsed_pairs(side_slice(numbers[patch], side), axes)
    return _MergedNodes(
        points=components(grids.size, *np.hstack(firm)),
        point_ids=components(grids.size, *np.hstack(firm + jumping)),
    )


def _may_jump(dofmap: SplineDofMap, interface: Interface, grid: Grid) -> Array:
    """For each point on the first side, whether it depends on a DOF that the second lacks."""
    patch, side = interface.first
    ours, theirs = across(interface, dofmap.dofs)
    along = [table(dofmap.bases[patch][axis], grid[axis]) for axis in tangents(side, dofmap.dim)]
    return np.asarray(contract(along, np.asarray(ours != theirs, float)) > 0)
