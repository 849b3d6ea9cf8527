"""Straight cells that approximate patches or their sides, for pictures and VTK files."""

from collections.abc import Iterable, Sequence

import numpy as np

from stops.operators.arrays import Array
from stops.operators.limits import require_memory
from stops.splines.basis import Basis
from stops.splines.domain import Domain
from stops.splines.field import Field
from stops.splines.grids import gauss, on_side, shape_of, subdivided
from stops.splines.metric import Metric
from stops.splines.quadrature import Region

#: The corners of a point, line, quadrilateral and hexahedron, in the order of VTK.
_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_CORNERS: list[Sequence[tuple[int, ...]]] = [
    [()],
    [(0,), (1,)],
    _SQUARE,
    [(*corner, z) for z in (0, 1) for corner in _SQUARE],
]


class Tessellation:
    """``points`` has shape ``(n, d)``, and ``cells`` a row of corners for each cell.

    Each element of the bases is cut ``parts`` times, and each direction at least ``least`` times.
    """

    def __init__(
        self,
        domain: Domain,
        bases: Sequence[Sequence[Basis]],
        regions: Iterable[Region],
        parts: int,
        least: int = 1,
    ) -> None:
        self.grids, points, cells, start = [], [], [], 0
        regions = list(regions)
        count = sum(
            np.prod([parts * len(b.breaks) for b in bases[patch]], dtype=object)
            for patch, side in regions
            if side is None
        )
        require_memory(200 * count, f"a mesh of about {count:,} cells")
        for index, side in regions:
            patch = domain.patches[index]
            grid = on_side(tuple(subdivided(basis, parts, least) for basis in bases[index]), side)
            points.append(patch._points(grid).reshape(domain.dim, -1).T)
            numbers = start + np.arange(len(points[-1])).reshape(shape_of(grid)).squeeze()
            middle = Metric(patch, tuple(gauss(1, basis) for basis in patch._bases))
            cells.append(
                _cells(numbers[::-1] if numbers.ndim and middle.determinant.sum() < 0 else numbers)
            )
            self.grids.append((index, grid))
            start += numbers.size
        self.points, self.cells = np.vstack(points), np.vstack(cells)

    def values(self, field: Field) -> Array:
        """The field at the points."""
        return field.space._values(field.coefficients, self.grids)


def _cells(numbers: Array) -> Array:
    ends = slice(None, -1), slice(1, None)
    corners = (numbers[tuple(ends[end] for end in corner)] for corner in _CORNERS[numbers.ndim])
    return np.stack([np.ravel(corner) for corner in corners], axis=1)
