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
from stops.spaces.geometry.reference_cell import ReferenceCell

# Of a cell's largest determinant. At a corner whose edges are in line it is 0, and coordinates in
# single precision may put it this far below.
ROUNDED_ZERO = 1e-5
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
    nonaffine = np.flatnonzero(grid.is_nonaffine)
    if not len(nonaffine):
        return
    samples = _samples(grid.reference, grid.reference.determinant_degree(grid.map.degree))
    step = CHUNK_POINTS // len(samples.points)
    for start in range(0, len(nonaffine), step):
        _require_one_sign(grid, nonaffine[start : start + step], samples)


def _require_one_sign(grid: Grid, cells: Array, samples: _Samples) -> None:
    reference = grid.reference
    jacobians = grid.jacobians(cells, samples.points)
    determinants = adjugate(jacobians)[1].T
    largest = determinants[np.arange(len(cells)), abs(determinants).argmax(axis=1)]
    rounding = grid.rounding[cells] * abs(jacobians).max(axis=(0, 1, 2)) ** (reference.dim - 1)
    is_solid = abs(largest) > rounding  # the others are flat, and their signs mean nothing
    cells = cells[is_solid]
    values = determinants[is_solid] / largest[is_solid, None]
    corners = np.broadcast_to(reference.corners, (len(cells), *reference.corners.shape))

    for _ in range(MOST_HALVINGS + 1):
        is_wrong = (values < -ROUNDED_ZERO).any(axis=1)
        if is_wrong.any():
            subcell = is_wrong.argmax()
            worst = samples.points[values[subcell].argmin()]
            X = reference.corner_weights(worst) @ corners[subcell]
            raise _tangle_error(grid, cells[subcell], X)
        in_doubt = (values @ samples.to_bernstein.T).min(axis=1) < -ROUNDED_ZERO
        if not in_doubt.any():
            return
        cells = np.tile(cells[in_doubt], len(samples.to_children))
        values = np.vstack([values[in_doubt] @ each.T for each in samples.to_children])
        corners = np.vstack([each @ corners[in_doubt] for each in samples.child_corners])


def _tangle_error(grid: Grid, cell: int, X: Array) -> GeometryError:
    place = point_name(grid.images_each(np.array([cell]), X[None])[0])
    cause = "it is not convex" if grid.curved is None else "it is curved too much"
    return GeometryError(
        f"cell {cell} is tangled at {place}: its Jacobian changes sign. Either {cause}, "
        "or its nodes are not in the order of meshio and VTK"
    )


@cache
def _samples(reference: ReferenceCell, degree: int) -> _Samples:
    points = reference.lattice(degree).points
    to_bernstein = np.linalg.inv(bernstein_at(reference, degree, points, points))
    halved = reference.lattice(2)
    children = halved.points[halved.cells]
    in_children = reference.corner_weights(points) @ children
    to_children = [bernstein_at(reference, degree, points, X) @ to_bernstein for X in in_children]
    return _Samples(points, to_bernstein, reference.corner_weights(children), np.array(to_children))
