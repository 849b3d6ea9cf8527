"""The reference cell: its corners and sides, its Gauss rules, and how it is cut."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.special import roots_jacobi

from stops.core.arrays import Array, frozen

NAMES = ("vertex", "line", "triangle", "tetra")  # as meshio says
#: For each side its corners, in the order of scikit-fem.
SIDES = {
    1: [[0], [1]],
    2: [[0, 1], [1, 2], [0, 2]],
    3: [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]],
}


class Rule(NamedTuple):
    """Points in a reference cell, with their weights."""

    points: Array  # (n, d)
    weights: Array  # (n,)


class Lattice(NamedTuple):
    """A simplex that is cut into smaller ones of equal volume."""

    shares: Array  # (n, d + 1): each point's barycentric coordinates, times the number of cuts
    cells: Array  # (m, d + 1): the numbers of each small simplex's points


@dataclass(frozen=True)
class Simplex:
    """The cell whose corners are the origin and the ``dim`` unit vectors."""

    dim: int

    @property
    def name(self) -> str:
        return NAMES[self.dim]

    @property
    def corners(self) -> Array:
        """Of shape ``(d + 1, d)``."""
        return np.eye(self.dim + 1, self.dim, -1)

    @property
    def sides(self) -> Array:
        """For each side the numbers of its corners."""
        return np.array(SIDES[self.dim])

    @property
    def side_shape(self) -> "Simplex":
        return Simplex(self.dim - 1)

    @property
    def opposite_corners(self) -> Array:
        """For each side the one corner that it lacks."""
        return np.asarray(sum(range(self.dim + 1)) - self.sides.sum(axis=1))

    @property
    def normals(self) -> Array:
        """For each side the outer normal, whose length is the ratio to ``side_shape``'s measure."""
        outward = np.vstack([np.ones(self.dim), -np.eye(self.dim)])
        return np.asarray(outward[self.opposite_corners])

    def heights(self, X: Array) -> Array:
        """How far points ``(..., d)`` are above each side: 0 on it, 1 at the opposite corner."""
        at_origin = self.opposite_corners == 0
        return np.asarray(at_origin - X @ self.normals.T)

    def clamped(self, X: Array) -> Array:
        """Points of the cell near these, which may be slightly outside."""
        positive = np.maximum(X, 0)
        return np.asarray(positive / np.maximum(positive.sum(axis=-1, keepdims=True), 1))

    def rule(self, points: int) -> Rule:
        """``points`` per direction, which integrate the degree ``2 points - 1`` exactly."""
        return _collapsed_gauss(self.dim, points)

    def side_rule(self, side: int, points: int) -> Rule:
        """The rule of ``side_shape``, with its points placed on one side."""
        rule = self.side_shape.rule(points)
        corners = self.corners[self.sides[side]]
        return Rule(corners[0] + rule.points @ (corners[1:] - corners[0]), rule.weights)

    def lattice(self, cuts: int) -> Lattice:
        """Freudenthal's division, which matches across cells whose corners are sorted.

        The simplex is ``cuts ≥ y₁ ≥ ... ≥ y_d ≥ 0``. Each small one is a path through a unit
        cube, which takes one step in each direction.
        """
        dim = self.dim
        cubes = np.array(list(np.ndindex(*[cuts] * dim)), int).reshape(cuts**dim, 1, 1, dim)
        steps = np.eye(dim + 1, dim, -1, dtype=int)
        orders = permutations(range(1, dim + 1))
        paths = np.array([steps[[0, *order]].cumsum(axis=0) for order in orders])
        shares = -np.diff(cubes + paths, axis=-1, prepend=cuts, append=0) if dim else [[[[cuts]]]]
        inside = np.min(shares, axis=(-2, -1)) >= 0
        corners = np.asarray(shares)[inside].reshape(-1, dim + 1)
        distinct, numbers = np.unique(corners, axis=0, return_inverse=True)
        return Lattice(distinct, numbers.reshape(-1, dim + 1))


@lru_cache(32)
def _collapsed_gauss(dim: int, count: int) -> Rule:
    """A simplex is a stack of shrinking simplices of one dimension less.

    Their measures ``(1 - s)^(d - 1)`` at the height ``s`` are the weight of a Gauss–Jacobi rule.
    """
    if dim == 0:
        return Rule(frozen(np.zeros((1, 0))), frozen(np.ones(1)))
    section = _collapsed_gauss(dim - 1, count)
    nodes, weights = roots_jacobi(count, dim - 1, 0)
    heights = np.repeat((nodes + 1) / 2, len(section.weights))
    across = (1 - heights[:, None]) * np.tile(section.points, (count, 1))
    points = np.column_stack([across, heights])
    return Rule(frozen(points), frozen(np.outer(weights / 2**dim, section.weights).ravel()))
