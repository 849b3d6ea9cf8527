"""The reference cell of lines, triangles and tetrahedra."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import permutations

import numpy as np
from scipy.special import roots_jacobi

from stops.core.arrays import Array, read_only
from stops.meshes.shape import Lattice, Rule, Shape

NAMES = ("vertex", "line", "triangle", "tetra")
SIDES = {
    1: [[0], [1]],
    2: [[0, 1], [1, 2], [0, 2]],
    3: [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]],
}


@dataclass(frozen=True)
class Simplex(Shape):
    """The cell whose corners are the origin and the ``dim`` unit vectors."""

    @property
    def name(self) -> str:
        return NAMES[self.dim]

    @cached_property
    def corners(self) -> Array:
        return np.eye(self.dim + 1, self.dim, -1)

    @cached_property
    def sides(self) -> Array:
        return np.array(SIDES[self.dim])

    @cached_property
    def side_shape(self) -> Shape:
        return Simplex(self.dim - 1)

    @cached_property
    def normals(self) -> Array:
        opposite_corners = sum(range(self.dim + 1)) - self.sides.sum(axis=1)
        outward = np.vstack([np.ones(self.dim), -np.eye(self.dim)])
        return np.asarray(outward[opposite_corners])

    @property
    def mirrored(self) -> Array:
        order = np.arange(self.dim + 1)
        return np.append(order[:-2], order[-2:][::-1])

    @property
    def outline(self) -> Array:
        return np.array([0, 1, 2, 0]) if self.dim == 2 else np.arange(self.dim + 1)

    def shares(self, X: Array) -> Array:
        return np.concatenate([1 - X.sum(axis=-1, keepdims=True), X], axis=-1)

    def clamped(self, X: Array) -> Array:
        positive = np.maximum(X, 0)
        return np.asarray(positive / np.maximum(positive.sum(axis=-1, keepdims=True), 1))

    def from_cube(self, Y: Array) -> Array:
        """Each variable takes its share of what the earlier ones leave."""
        X = Y.copy()
        X[:, 1:] *= np.cumprod(1 - Y[:, :-1], axis=1)
        return X

    def rule(self, points: int) -> Rule:
        return _collapsed_gauss(self.dim, points)

    def corner_order(self, cells: Array) -> Array:
        """Rising, so that neighbours agree on an edge's direction, as degrees 3 and 4 need."""
        return np.argsort(cells, axis=1)

    def determinant_degree(self, degree: int) -> int:
        return self.dim * (degree - 1)

    def lattice(self, parts: int) -> Lattice:
        """Freudenthal's division, which matches across cells whose corners are sorted.

        The simplex is ``parts ≥ y₁ ≥ ... ≥ y_d ≥ 0``. Each small one is a path through a unit
        cube, which takes one step in each direction.
        """
        dim = self.dim
        cubes = np.array(list(np.ndindex(*[parts] * dim)), int).reshape(parts**dim, 1, 1, dim)
        steps = np.eye(dim + 1, dim, -1, dtype=int)
        orders = permutations(range(1, dim + 1))
        paths = np.array([steps[[0, *order]].cumsum(axis=0) for order in orders])
        shares = -np.diff(cubes + paths, axis=-1, prepend=parts, append=0) if dim else [[[[parts]]]]
        inside = np.min(shares, axis=(-2, -1)) >= 0
        corners = np.asarray(shares)[inside].reshape(-1, dim + 1)
        distinct, numbers = np.unique(corners, axis=0, return_inverse=True)
        return Lattice(distinct[:, 1:] / parts, distinct, numbers.reshape(-1, dim + 1))


@lru_cache(32)
def _collapsed_gauss(dim: int, count: int) -> Rule:
    """A simplex is a stack of shrinking simplices of one dimension less.

    Their measures ``(1 - s)^(d - 1)`` at the height ``s`` are the weight of a Gauss–Jacobi rule.
    """
    if dim == 0:
        return Rule(read_only(np.zeros((1, 0))), read_only(np.ones(1)))
    section = _collapsed_gauss(dim - 1, count)
    nodes, weights = roots_jacobi(count, dim - 1, 0)
    heights = np.repeat((nodes + 1) / 2, len(section.weights))
    across = (1 - heights[:, None]) * np.tile(section.points, (count, 1))
    points = np.column_stack([across, heights])
    return Rule(read_only(points), read_only(np.outer(weights / 2**dim, section.weights).ravel()))
