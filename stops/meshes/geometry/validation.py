"""Refusing meshes that cannot be solved on. Messages use the user's numbers."""

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.core.sampling import point_name
from stops.meshes.geometry.bodies import require_separate_bodies
from stops.meshes.geometry.grid import Grid
from stops.meshes.geometry.inverted_cells import require_untangled
from stops.meshes.geometry.node_order import grid_of, require_common_nodes
from stops.meshes.geometry.refinement import Level
from stops.meshes.rows import distinct_rows, repeats_a_corner
from stops.spaces.geometry.reference_cell import ReferenceCell

NO_SURFACES = "a surface in 3D is no solid domain, unless one coordinate is 0 everywhere"


def checked_level(points: Array, cells: Array) -> Level:
    """The unrefined level of the user's arrays, whose points are just the cells' corners."""
    grid = grid_of(points, cells)
    require_untangled(grid)
    _require_volumes(grid)
    _require_distinct_corners(grid)
    _require_distinct_cells(grid)
    _require_two_cells_at_most(grid)
    _require_solid(grid)
    _require_unfolded(grid)
    require_common_nodes(grid)
    level = Level(grid, grid.outer_facets())
    require_separate_bodies(level)
    return level


def _require_volumes(grid: Grid) -> None:
    is_flat = grid.least_heights() <= grid.rounding
    if is_flat.all() and grid.reference.dim == 3:
        raise GeometryError(f"{_cell(grid, 0)} is flat, and so are all others; {NO_SURFACES}")
    if is_flat.any():
        raise GeometryError(f"{_cell(grid, int(is_flat.argmax()))} is flat")


def _require_distinct_corners(grid: Grid) -> None:
    is_collapsed = repeats_a_corner(grid.cells)
    if is_collapsed.any():
        raise GeometryError(
            f"{_cell(grid, int(is_collapsed.argmax()))} is collapsed: it has one point as two of "
            "its corners; split such cells into triangles or tetrahedra"
        )


def _require_distinct_cells(grid: Grid) -> None:
    rows = distinct_rows(np.sort(grid.cells, axis=1))
    originals = rows.first[rows.numbers]
    repeated = np.flatnonzero(originals != np.arange(len(originals)))
    if len(repeated):
        cell = repeated[0]
        place = point_name(grid.centres()[cell])
        raise GeometryError(f"cell {cell} repeats cell {originals[cell]}, at {place}")


def _require_two_cells_at_most(grid: Grid) -> None:
    counts = np.bincount(grid.facets_of_cells.ravel())
    if counts.max() > 2:
        facet = int(counts.argmax())
        raise GeometryError(
            f"the cells {_cells_at(grid, facet)} share one facet, at {_place_of(grid, facet)}, "
            "which at most two can"
        )


def _require_solid(grid: Grid) -> None:
    """Warped quadrilaterals in 3D pass for tetrahedra, but those then meet in edges only."""
    if grid.reference.name != "tetra" or grid.facets_of_cells.max() + 1 < grid.facets_of_cells.size:
        return
    edges = grid.cells[:, grid.reference.edges].reshape(-1, 2)
    common_edges = len(edges) - len(distinct_rows(edges).first)
    if common_edges >= len(grid.cells):
        raise GeometryError(f"the cells meet in edges only, as quadrilaterals do; {NO_SURFACES}")


def _require_unfolded(grid: Grid) -> None:
    """Two cells must lie on opposite sides of the facet that they share.

    So they must walk around it in opposite directions, each as seen from outside.
    """
    reference = grid.reference
    orientations = np.sign(grid.metric(grid.all_cells, reference.centre).determinant.T)
    directions = orientations * _turns_of_sides(reference) * _turns(grid.cells[:, reference.sides])
    imbalance = abs(np.bincount(grid.facets_of_cells.ravel(), directions.ravel()))
    if imbalance.max() > 1:
        facet = int(imbalance.argmax())
        raise GeometryError(
            f"the cells {_cells_at(grid, facet)} overlap: the mesh is folded at their common "
            f"facet, at {_place_of(grid, facet)}"
        )


def _turns_of_sides(reference: ReferenceCell) -> Array:
    """For each side, 1 if the outer normal and the order of its corners are right-handed, or -1."""
    frames = reference.corners[reference.sides[:, reference.side_cell.frame]]
    vectors = np.concatenate([reference.normals[:, None], frames[:, 1:] - frames[:, :1]], axis=1)
    return np.asarray(np.sign(np.linalg.det(vectors)))


def _turns(corners: Array) -> Array:
    """1 or -1 for each walk around a facet. The walk in the other direction has the other sign."""
    count = corners.shape[-1]
    if count <= 2:
        return np.where(corners[..., 0] <= corners[..., -1], 1, -1)
    lowest = corners.argmin(axis=-1, keepdims=True)
    following = np.take_along_axis(corners, (lowest + 1) % count, axis=-1)
    preceding = np.take_along_axis(corners, lowest - 1, axis=-1)
    return np.asarray(np.sign(preceding - following)[..., 0])


def _cell(grid: Grid, cell: int) -> str:
    return f"cell {cell}, at {point_name(grid.centres()[cell])},"


def _place_of(grid: Grid, facet: int) -> str:
    return point_name(grid.points[grid.facets[facet]].mean(axis=0))


def _cells_at(grid: Grid, facet: int) -> str:
    cells = np.flatnonzero((grid.facets_of_cells == facet).any(axis=1))
    return ", ".join(map(str, cells[:-1])) + f" and {cells[-1]}"
