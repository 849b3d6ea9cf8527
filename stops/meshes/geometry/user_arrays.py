"""From the arrays that users have to points ``(n, d)`` and cells ``(m, nodes)``."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import real_numbers
from stops.core.arrays import Array, distinct
from stops.core.errors import GeometryError
from stops.meshes.geometry.node_order import SHAPES
from stops.spaces.geometry.tolerances import NEGLIGIBLE


def points_and_cells(points: ArrayLike, cells: ArrayLike) -> tuple[Array, Array]:
    """New arrays with a row for each point and cell, and without surplus coordinates."""
    try:
        x = real_numbers(points, "points")
    except (TypeError, ValueError) as error:
        raise GeometryError(str(error)) from None
    corners = whole_numbers(cells, "cells")
    if corners.size == 0:
        raise GeometryError("a mesh needs at least one cell")
    x, corners = _in_rows(x, corners)
    require_below(corners, len(x), "cells", "point")
    is_finite = np.isfinite(x).all(axis=1)
    if not is_finite.all():
        raise GeometryError(f"point {np.argmin(is_finite)} is NaN or infinite")
    return x[:, _coordinates_in_use(x, corners)].copy(), corners.copy()


def whole_numbers(given: Any, name: str) -> Array:
    """An array of integers. Floats serve if they are whole, as those from ``np.loadtxt`` are."""
    try:
        array = np.asarray(given)
    except ValueError:
        raise GeometryError(f"{name} has rows of different lengths") from None
    is_whole = array.dtype.kind in "iu"
    if array.dtype.kind == "f":
        is_whole = bool(((array == np.floor(array)) & (abs(array) < 2**53)).all())
    if not is_whole:
        raise GeometryError(f"{name} must hold whole numbers, got {given!r:.60}")
    return array.astype(np.intp)


def require_below(numbers: Array, count: int, name: str, thing: str) -> None:
    """Refuse numbers of points or cells that do not exist."""
    unknown = numbers[(numbers < 0) | (numbers >= count)]
    if len(unknown):
        raise GeometryError(
            f"{name}: there is no {thing} {unknown[0]}; the {thing}s count from 0 to {count - 1}"
        )


def _in_rows(points: Array, cells: Array) -> tuple[Array, Array]:
    """Both arrays as given if they can be a mesh, and else transposed, as scikit-fem keeps them."""
    columns = points[:, None] if points.ndim == 1 else points
    if _can_be_mesh(columns, cells):
        return columns, cells
    if _can_be_mesh(points.T, cells.T):
        return points.T, cells.T
    counts = "; ".join(f"{', '.join(map(str, own))} in {dim}D" for dim, own in SHAPES.items())
    raise GeometryError(
        "a mesh needs points of shape (n, d) and cells of shape (m, nodes), got "
        f"{points.shape} and {cells.shape}. A cell's nodes can number {counts}. "
        "Cells of other shapes are not supported"
    )


def _dimensions(cells: Array, coordinates: int) -> list[int]:
    """The dimensions, rising, in which there are cells with so many nodes."""
    return [dim for dim, own in SHAPES.items() if cells.shape[1] in own and dim <= coordinates]


def _can_be_mesh(points: Array, cells: Array) -> bool:
    if points.ndim != 2 or cells.ndim != 2 or points.shape[1] > max(SHAPES):
        return False
    return len(points) >= cells.shape[1] and bool(_dimensions(cells, points.shape[1]))


def _coordinates_in_use(points: Array, cells: Array) -> Array:
    """The coordinates to keep: of the lowest dimension that has such cells and holds the points."""
    extent = abs(points[distinct(cells)]).max(axis=0)
    unused = np.flatnonzero(extent <= NEGLIGIBLE * extent.max())
    dimensions = _dimensions(cells, len(extent))
    roomy = [dim for dim in dimensions if dim >= len(extent) - len(unused)]
    if not roomy:
        dim = dimensions[-1]
        kind = "a surface" if dim == 2 else "a curve"
        raise GeometryError(
            f"the mesh is {kind} in {len(extent)}D, and no solid domain: cells with "
            f"{cells.shape[1]} nodes need all but {dim} of the coordinates to be 0"
        )
    surplus = len(extent) - roomy[0]
    return np.delete(np.arange(len(extent)), unused[::-1][:surplus])
