"""Finding cells whose maps turn inside out.

``det J`` is a polynomial, and lies between its Bernstein coefficients. Where those have one sign,
the cell is sound. Elsewhere it is halved, until they have or a point of the wrong sign shows.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, adjugate
from stops.core.errors import GeometryError
from stops.core.sampling import point_name
from stops.meshes.element import bernstein_at
from stops.meshes.geometry.grid import Grid
from stops.meshes.shape import Shape

# Of a cell's largest determinant. At a corner whose edges are in line it is 0, and coordinates in
# single precision may put it this far below.
NEGLIGIBLE = 1e-5
MOST_HALVINGS = 5  # each brings the coefficients four times nearer to the values
CHUNK_POINTS = 2**16  # whose Jacobians are held at once


class _Samples(NamedTuple):
    """``n`` reference points, whose values determine ``det J``."""

    points: Array  # (n, d)
    to_bernstein: Array  # (n, n)
    child_corners: Array  # (children, corners, corners): as shares of the parent's
    to_children: Array  # (children, n, n): from the values to those at each child's points


def require_untangled(grid: Grid) -> None:
    """Refuse a cell in which the Jacobian's determinant takes both signs."""
    bent = np.flatnonzero(grid.is_bent)
    if not len(bent):
        return
    samples = _samples(grid.shape, grid.shape.determinant_degree(grid.map.degree))
    step = CHUNK_POINTS // len(samples.points)
    for start in range(0, len(bent), step):
        _require_one_sign(grid, bent[start : start + step], samples)


def _require_one_sign(grid: Grid, cells: Array, samples: _Samples) -> None:
    shape = grid.shape
    jacobians = grid.jacobians(cells, samples.points)
    determinants = adjugate(jacobians)[1].T
    largest = determinants[np.arange(len(cells)), abs(determinants).argmax(axis=1)]
    rounding = grid.rounding[cells] * abs(jacobians).max(axis=(0, 1, 2)) ** (shape.dim - 1)
    is_solid = abs(largest) > rounding  # the others are flat, and their signs mean nothing
    cells = cells[is_solid]
    values = determinants[is_solid] / largest[is_solid, None]
    corners = np.broadcast_to(shape.corners, (len(cells), *shape.corners.shape))

    for _ in range(MOST_HALVINGS + 1):
        is_wrong = (values < -NEGLIGIBLE).any(axis=1)
        if is_wrong.any():
            piece = is_wrong.argmax()
            X = shape.shares(samples.points[values[piece].argmin()]) @ corners[piece]
            raise _tangled(grid, cells[piece], X)
        in_doubt = (values @ samples.to_bernstein.T).min(axis=1) < -NEGLIGIBLE
        if not in_doubt.any():
            return
        cells = np.tile(cells[in_doubt], len(samples.to_children))
        values = np.vstack([values[in_doubt] @ each.T for each in samples.to_children])
        corners = np.vstack([each @ corners[in_doubt] for each in samples.child_corners])


def _tangled(grid: Grid, cell: int, X: Array) -> GeometryError:
    place = point_name(grid.mapped_each(np.array([cell]), X[None])[0])
    cause = "it is not convex" if grid.curved is None else "it is curved too much"
    return GeometryError(
        f"cell {cell} is tangled at {place}: its Jacobian changes sign. Either {cause}, "
        "or its nodes are not in the order of meshio and VTK"
    )


@cache
def _samples(shape: Shape, degree: int) -> _Samples:
    points = shape.lattice(degree).points
    to_bernstein = np.linalg.inv(bernstein_at(shape, degree, points, points))
    halved = shape.lattice(2)
    children = halved.points[halved.cells]
    in_children = shape.shares(points) @ children
    to_children = [bernstein_at(shape, degree, points, X) @ to_bernstein for X in in_children]
    return _Samples(points, to_bernstein, shape.shares(children), np.array(to_children))
