"""The reference cell of quadrilaterals and hexahedra."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from stops.core.arrays import Array, read_only
from stops.meshes.shape import Lattice, Rule, Shape
from stops.meshes.simplex import Simplex

NAMES = {2: "quad", 3: "hexahedron"}
SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
CORNERS = {2: SQUARE, 3: [[*corner, height] for height in (0, 1) for corner in SQUARE]}
SIDES = {
    2: [[0, 1], [1, 2], [2, 3], [0, 3]],
    3: [[6, 2, 1, 5], [6, 5, 4, 7], [6, 7, 3, 2], [5, 1, 0, 4], [2, 3, 0, 1], [7, 4, 0, 3]],
}


@dataclass(frozen=True)
class Box(Shape):
    """The unit square or the unit cube."""

    @property
    def name(self) -> str:
        return NAMES[self.dim]

    @cached_property
    def corners(self) -> Array:
        return np.array(CORNERS[self.dim], float)

    @cached_property
    def sides(self) -> Array:
        return np.array(SIDES[self.dim])

    @cached_property
    def side_shape(self) -> Shape:
        return Box(2) if self.dim == 3 else Simplex(1)

    @cached_property
    def normals(self) -> Array:
        return np.asarray(2 * self.corners[self.sides].mean(axis=1) - 1)

    @property
    def mirrored(self) -> Array:
        return np.array([0, 3, 2, 1, 4, 7, 6, 5][: len(self.corners)])

    @property
    def outline(self) -> Array:
        return np.array([0, 1, 2, 3, 0])

    def shares(self, X: Array) -> Array:
        along_axes = np.where(self.corners == 1, X[..., None, :], 1 - X[..., None, :])
        return np.asarray(along_axes.prod(axis=-1))

    def clamped(self, X: Array) -> Array:
        return np.asarray(np.clip(X, 0, 1))

    def from_cube(self, Y: Array) -> Array:
        return Y

    def rule(self, points: int) -> Rule:
        return _product_gauss(self.dim, points)

    def lattice(self, parts: int) -> Lattice:
        points = _indices(self.dim, parts + 1) / parts
        shares = np.rint(parts**self.dim * self.shares(points)).astype(int)
        corners = _indices(self.dim, parts)[:, None] + self.corners.astype(int)
        strides = (parts + 1) ** np.arange(self.dim)[::-1]
        return Lattice(points, shares, corners @ strides)

    def corner_order(self, cells: Array) -> Array:
        """As given, since the order says which corners an edge joins."""
        return np.broadcast_to(np.arange(cells.shape[1]), cells.shape)

    def determinant_degree(self, degree: int) -> int:
        return self.dim * degree - 1


def _indices(dim: int, count: int) -> Array:
    """All rows of ``dim`` numbers below ``count``, in lexicographic order."""
    return np.indices([count] * dim).reshape(dim, -1).T


@lru_cache(32)
def _product_gauss(dim: int, count: int) -> Rule:
    line = Simplex(1).rule(count)
    indices = _indices(dim, count)
    return Rule(read_only(line.points[indices, 0]), read_only(line.weights[indices].prod(axis=1)))
