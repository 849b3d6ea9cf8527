"""Straight cells that approximate patches or their sides, and the picture of a domain."""

import math
from collections.abc import Iterable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.bspline import Basis
from stops.core.resources import require_memory
from stops.output.cells import UNNAMED, Label, Regions, Sketch, numbered_regions
from stops.spaces.geometry.reference_cell import unit_cube
from stops.splines.geometry.grids import (
    Grid,
    gauss_grid,
    on_side,
    shape_of,
    size_of,
    subdivide_elements,
)
from stops.splines.geometry.metric import Metric
from stops.splines.geometry.multipatch import Multipatch
from stops.splines.geometry.naming import Naming
from stops.splines.geometry.patch import Patch
from stops.splines.geometry.topology import Entity, Side

BYTES_PER_CELL = 200  # for its corners, a point and a value, with the copies that a writer makes

PARTS = 2  # per element, so that each shows its bend
LEAST_CELLS = {1: 24, 2: 24, 3: 8}  # per direction: curves look smooth, and 3D stays quick to turn


class Tessellation(NamedTuple):
    """Cells between the points of grids."""

    grids: list[Grid]  # one for each patch or side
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
        grid = on_side(
            tuple(subdivide_elements(basis, parts, least) for basis in bases[index]), side
        )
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


def _cells_between(numbers: Array, is_mirrored: bool) -> Array:
    """A row of corners for each cell of a grid of numbers."""
    ends = [(slice(None, -1), slice(1, None))] * numbers.ndim
    if is_mirrored and ends:
        ends[0] = ends[0][::-1]
    columns = []
    for corner in unit_cube(numbers.ndim).corners.astype(int):
        index = tuple(both[end] for both, end in zip(ends, corner, strict=True))
        columns.append(np.ravel(numbers[index]))
    return np.stack(columns, axis=1)


def sketch_of(naming: Naming) -> Sketch:
    """The cells of the patches and of their sides."""
    multipatch = naming.multipatch
    dim = multipatch.dim
    bases = [patch.bases for patch in multipatch.patches]
    all_patches = np.arange(len(bases))
    regions = numbered_regions(naming.regions, all_patches)

    def cells(entity: Entity) -> Array:
        mesh = tessellate(multipatch.patches, bases, [entity], PARTS, LEAST_CELLS[dim])
        return np.asarray(mesh.points[mesh.corners])

    shown = multipatch.exposed if dim == 3 else multipatch.all_sides
    cells_of_side = {side: cells(Entity(*side)) for side in shown}

    def on_sides(sides: Iterable[Side]) -> Array:
        none = np.zeros((0, 2 ** (dim - 1), dim))
        return np.concatenate([none, *(cells_of_side[side] for side in sides)])

    if dim == 3:
        named = set[Side]().union(*naming.boundaries.values())
        of_patches = [
            on_sides(side for side in product([patch], range(2 * dim)) if side in cells_of_side)
            for patch in range(len(bases))
        ]
        body = on_sides(side for side in shown if side not in named)
        colours = np.full(len(body), UNNAMED)  # in 3D, colours stand for boundaries
        edges = np.zeros((0, 2, dim))
    else:
        of_patches = [cells(Entity(patch)) for patch in range(len(bases))]
        body = np.concatenate(of_patches)
        colours = np.repeat(regions.named(all_patches), list(map(len, of_patches)))
        edges = on_sides(shown)
    return Sketch(
        body=body,
        edges=edges,
        boundaries={str(name): on_sides(sides) for name, sides in naming.boundaries.items()},
        labels=_labels(multipatch, regions, of_patches),
        regions=colours,
    )


def _labels(multipatch: Multipatch, regions: Regions, cells: list[Array]) -> list[Label]:
    """The regions' names, and then the patches' numbers. ``cells`` has those of each patch."""
    middle = np.full((multipatch.dim, 1), 0.5)
    middles = [patch.at(middle).x[:, 0] for patch in multipatch.patches]
    labels = []
    for number, name in enumerate(regions.names):
        own = np.flatnonzero(regions.numbers == number)
        labels.append(Label(name, np.concatenate([cells[i] for i in own]), middles[own[0]], number))
    return labels + [Label(str(i), cells[i], middles[i]) for i in range(len(cells))]
