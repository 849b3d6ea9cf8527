"""Refusing meshes that cannot be solved on. Messages use the user's numbers."""

import numpy as np
from scipy.spatial import KDTree

from stops.core.arrays import Array, adjugate
from stops.core.errors import GeometryError
from stops.core.sampling import point_name
from stops.meshes.grid import Grid
from stops.meshes.levels import Level
from stops.meshes.rows import distinct_rows
from stops.meshes.simplex import Simplex

ROUNDING = 1e-14  # a length this small, relative to the coordinates, is their rounding error


def checked_level(points: Array, cells: Array) -> Level:
    """The unrefined level of the user's arrays, which leaves out the points that no cell uses."""
    used, corners = np.unique(cells, return_inverse=True)
    rising = np.sort(corners.reshape(cells.shape), axis=1)
    grid = Grid(Simplex(points.shape[1]), points[used], rising)
    _require_volumes(grid)
    _require_distinct_cells(grid)
    _require_two_cells_at_most(grid)
    _require_unfolded(grid)
    level = Level(grid, grid.outer_facets())
    _require_distinct_points(level, used)
    return level


def _require_volumes(grid: Grid) -> None:
    """A cell's least height is about its determinant over the largest entry of its adjugate."""
    adjugates, determinants = adjugate(grid.jacobians(np.arange(len(grid.cells)))[:, :, 0])
    noise = ROUNDING * abs(grid.points).max(axis=1)[grid.cells].max(axis=1)
    is_flat = abs(determinants) <= noise * abs(adjugates).max(axis=(0, 1))
    if is_flat.any():
        cell = np.argmax(is_flat)
        centre = grid.points[grid.cells[cell]].mean(axis=0)
        raise GeometryError(f"cell {cell}, at {point_name(centre)}, is flat")


def _require_distinct_cells(grid: Grid) -> None:
    distinct = distinct_rows(grid.cells)
    originals = distinct.first[distinct.numbers]
    repeated = np.flatnonzero(originals != np.arange(len(originals)))
    if len(repeated):
        raise GeometryError(f"cell {repeated[0]} repeats cell {originals[repeated[0]]}")


def _require_two_cells_at_most(grid: Grid) -> None:
    counts = np.bincount(grid.facets_of_cells.ravel())
    if counts.max() > 2:
        cells = _cells_at(grid, int(counts.argmax()))
        raise GeometryError(f"the cells {cells} share one facet, which at most two can")


def _require_unfolded(grid: Grid) -> None:
    """Two cells must lie on opposite sides of the facet that they share.

    As all corners are sorted, the side follows from the cell's orientation, and from the place of
    the corner that the facet lacks.
    """
    orientations = np.sign(grid.metric(np.arange(len(grid.cells))).determinant.T)
    directions = orientations * (-1) ** grid.shape.opposite_corners
    imbalance = abs(np.bincount(grid.facets_of_cells.ravel(), directions.ravel()))
    if imbalance.max() > 1:
        cells = _cells_at(grid, int(imbalance.argmax()))
        raise GeometryError(f"the cells {cells} overlap: the mesh is folded at their common facet")


def _require_distinct_points(level: Level, user_numbers: Array) -> None:
    """Cells that meet at doubled points are not connected, and no heat would pass between them."""
    outer = np.unique(level.grid.corners_of(level.boundary))
    x = level.grid.points[outer]
    distances, nearest = KDTree(x).query(x, 2)
    is_doubled = distances[:, 1] <= ROUNDING * abs(x).max(axis=1)
    if is_doubled.any():
        point = np.argmax(is_doubled)
        first, second = np.sort(user_numbers[outer[nearest[point]]])
        raise GeometryError(
            f"the points {first} and {second} coincide at {point_name(x[point])}; "
            "cells that touch must share their points"
        )


def _cells_at(grid: Grid, facet: int) -> str:
    cells = np.flatnonzero((grid.facets_of_cells == facet).any(axis=1))
    return ", ".join(map(str, cells[:-1])) + f" and {cells[-1]}"
