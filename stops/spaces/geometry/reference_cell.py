"""The reference cells, simplices and boxes: corners and sides, Gauss rules, and subdivision."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, read_only
from stops.core.gauss import gauss_jacobi


class Rule(NamedTuple):
    """Points in a reference cell, with their weights."""

    points: Array  # (n, d)
    weights: Array  # (n,)


class Lattice(NamedTuple):
    """A reference cell that is cut into smaller ones of its shape and of equal volume."""

    points: Array  # (n, d)
    corner_weights: Array  # (n, corners): whole numbers, in proportion to those of each point
    cells: Array  # (m, corners): the numbers of each small cell's points


@dataclass(frozen=True)
class ReferenceCell(ABC):
    """A convex cell with one corner at the origin, and one at each of the ``dim`` unit vectors."""

    dim: int

    @property
    @abstractmethod
    def name(self) -> str:
        """The name that meshio gives it."""

    @property
    @abstractmethod
    def corners(self) -> Array:
        """The corners, of shape ``(corners, d)``, in the order of VTK."""

    @property
    @abstractmethod
    def sides(self) -> Array:
        """For each side, in the order of scikit-fem, the numbers of the corners around it."""

    @property
    @abstractmethod
    def side_cell(self) -> "ReferenceCell":
        """The reference cell of a side."""

    @property
    @abstractmethod
    def normals(self) -> Array:
        """For each side the outer normal, whose length is the ratio to ``side_cell``'s measure."""

    @property
    @abstractmethod
    def mirror_order(self) -> Array:
        """An order of the corners that gives the same cell the other orientation."""

    @property
    @abstractmethod
    def outline(self) -> Array:
        """The corners on a walk along or around a cell of at most two dimensions."""

    @abstractmethod
    def corner_weights(self, X: Array) -> Array:
        """The weights ``(..., corners)`` with which points ``(..., d)`` are means of corners."""

    @abstractmethod
    def clamp(self, X: Array) -> Array:
        """Points of the cell near these, which may be slightly outside."""

    @abstractmethod
    def from_cube(self, Y: Array) -> Array:
        """A map of the unit cube's points ``(n, d)`` onto the cell, linear in each variable.

        It takes a tensor grid to the points of ``rule``, in their order.
        """

    @property
    @abstractmethod
    def collapse_powers(self) -> tuple[int, ...]:
        """The determinant of ``from_cube`` is the product of ``1 − y`` to these powers."""

    @abstractmethod
    def lattice(self, parts: int) -> Lattice:
        """The division that cuts each edge into ``parts`` equal parts."""

    @abstractmethod
    def corner_order(self, cells: Array) -> Array:
        """For each row of point numbers, the order in which a grid keeps them."""

    @abstractmethod
    def determinant_degree(self, degree: int) -> int:
        """The degree of ``det J`` for a map of this degree."""

    @cached_property
    def centre(self) -> Array:
        """The mean of the corners, of shape ``(1, d)``."""
        return np.asarray(self.corners.mean(axis=0, keepdims=True))

    @cached_property
    def frame(self) -> Array:
        """The numbers of the corners at the origin and at the unit vectors."""
        wanted = np.eye(self.dim + 1, self.dim, -1)
        return np.asarray((wanted[:, None] == self.corners).all(axis=-1).argmax(axis=1))

    @cached_property
    def edges(self) -> Array:
        """The pairs of corners that an edge joins, which are those with ``d - 1`` common sides."""
        on_sides = (self.heights(self.corners) == 0).astype(int)
        return np.argwhere(np.triu(on_sides @ on_sides.T == self.dim - 1))

    def heights(self, X: Array) -> Array:
        """How far points ``(..., d)`` are above each side: 0 on it, 1 at the farthest corner."""
        depths = np.reshape(X, (math.prod(X.shape[:-1]), self.dim)) @ self.normals.T
        return np.reshape(self._heights_of_origin - depths, (*X.shape[:-1], len(self.normals)))

    @cached_property
    def _heights_of_origin(self) -> Array:
        return np.asarray((self.sides != 0).all(axis=1), float)

    def on_sides(self, Y: Array) -> Array:
        """Points ``(q, d - 1)`` of ``side_cell``, placed on each side: ``(sides, q, d)``."""
        return np.asarray(self.side_cell.corner_weights(Y) @ self.corners[self.sides])

    def rule(self, points: int) -> Rule:
        """``points`` per direction, which integrate the degree ``2 points - 1`` exactly."""
        return _gauss_rule(self, points)

    def side_rule(self, side: int, points: int) -> Rule:
        """The rule of ``side_cell``, with its points placed on one side."""
        rule = self.side_cell.rule(points)
        return Rule(self.on_sides(rule.points)[side], rule.weights)


SIMPLEX_NAMES = ("vertex", "line", "triangle", "tetra")
SIMPLEX_SIDES = {
    1: [[0], [1]],
    2: [[0, 1], [1, 2], [0, 2]],
    3: [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]],
}


@dataclass(frozen=True)
class Simplex(ReferenceCell):
    """The cell whose corners are the origin and the ``dim`` unit vectors."""

    @property
    def name(self) -> str:
        return SIMPLEX_NAMES[self.dim]

    @cached_property
    def corners(self) -> Array:
        return np.eye(self.dim + 1, self.dim, -1)

    @cached_property
    def sides(self) -> Array:
        return np.array(SIMPLEX_SIDES[self.dim])

    @cached_property
    def side_cell(self) -> ReferenceCell:
        return Simplex(self.dim - 1)

    @cached_property
    def normals(self) -> Array:
        opposite_corners = sum(range(self.dim + 1)) - self.sides.sum(axis=1)
        outward = np.vstack([np.ones(self.dim), -np.eye(self.dim)])
        return np.asarray(outward[opposite_corners])

    @property
    def mirror_order(self) -> Array:
        order = np.arange(self.dim + 1)
        return np.append(order[:-2], order[-2:][::-1])

    @property
    def outline(self) -> Array:
        return np.array([0, 1, 2, 0]) if self.dim == 2 else np.arange(self.dim + 1)

    def corner_weights(self, X: Array) -> Array:
        return np.concatenate([1 - X.sum(axis=-1, keepdims=True), X], axis=-1)

    def clamp(self, X: Array) -> Array:
        positive = np.maximum(X, 0)
        return np.asarray(positive / np.maximum(positive.sum(axis=-1, keepdims=True), 1))

    def from_cube(self, Y: Array) -> Array:
        """Each variable takes its share of what the earlier ones leave, from the last axis on."""
        X = Y.copy()
        X[:, 1:] *= np.cumprod(1 - Y[:, :-1], axis=1)
        return X[:, ::-1]

    @property
    def collapse_powers(self) -> tuple[int, ...]:
        return tuple(reversed(range(self.dim)))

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
        if dim == 0:
            return Lattice(np.zeros((1, 0)), np.array([[parts]]), np.array([[0]]))
        cubes = _indices(dim, parts)[:, None, None]
        steps = np.eye(dim + 1, dim, -1, dtype=int)
        orders = permutations(range(1, dim + 1))
        paths = np.array([steps[[0, *order]].cumsum(axis=0) for order in orders])
        weights = -np.diff(cubes + paths, axis=-1, prepend=parts, append=0)
        is_inside = weights.min(axis=(-2, -1)) >= 0
        corners = weights[is_inside].reshape(-1, dim + 1)
        distinct, numbers = np.unique(corners, axis=0, return_inverse=True)
        return Lattice(distinct[:, 1:] / parts, distinct, numbers.reshape(-1, dim + 1))


BOX_NAMES = {2: "quad", 3: "hexahedron"}
SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
BOX_CORNERS = {2: SQUARE, 3: [[*corner, height] for height in (0, 1) for corner in SQUARE]}
BOX_SIDES = {
    2: [[0, 1], [1, 2], [2, 3], [0, 3]],
    3: [[6, 2, 1, 5], [6, 5, 4, 7], [6, 7, 3, 2], [5, 1, 0, 4], [2, 3, 0, 1], [7, 4, 0, 3]],
}


@dataclass(frozen=True)
class Box(ReferenceCell):
    """The unit square or the unit cube."""

    @property
    def name(self) -> str:
        return BOX_NAMES[self.dim]

    @cached_property
    def corners(self) -> Array:
        return np.array(BOX_CORNERS[self.dim], float)

    @cached_property
    def sides(self) -> Array:
        return np.array(BOX_SIDES[self.dim])

    @cached_property
    def side_cell(self) -> ReferenceCell:
        return unit_cube(self.dim - 1)

    @cached_property
    def normals(self) -> Array:
        return np.asarray(2 * self.corners[self.sides].mean(axis=1) - 1)

    @property
    def mirror_order(self) -> Array:
        return np.array([0, 3, 2, 1, 4, 7, 6, 5][: len(self.corners)])

    @property
    def outline(self) -> Array:
        return np.array([0, 1, 2, 3, 0])

    def corner_weights(self, X: Array) -> Array:
        along_axes = np.where(self.corners == 1, X[..., None, :], 1 - X[..., None, :])
        return np.asarray(along_axes.prod(axis=-1))

    def clamp(self, X: Array) -> Array:
        return np.asarray(np.clip(X, 0, 1))

    def from_cube(self, Y: Array) -> Array:
        return Y

    @property
    def collapse_powers(self) -> tuple[int, ...]:
        return (0,) * self.dim

    def lattice(self, parts: int) -> Lattice:
        points = _indices(self.dim, parts + 1) / parts
        weights = np.rint(parts**self.dim * self.corner_weights(points)).astype(int)
        corners = _indices(self.dim, parts)[:, None] + self.corners.astype(int)
        strides = (parts + 1) ** np.arange(self.dim)[::-1]
        return Lattice(points, weights, corners @ strides)

    def corner_order(self, cells: Array) -> Array:
        """As given, since the order says which corners an edge joins."""
        return np.broadcast_to(np.arange(cells.shape[1]), cells.shape)

    def determinant_degree(self, degree: int) -> int:
        return self.dim * degree - 1


def unit_cube(dim: int) -> ReferenceCell:
    """``[0, 1]^dim``."""
    return Box(dim) if dim > 1 else Simplex(dim)


def _indices(dim: int, count: int) -> Array:
    """All rows of ``dim`` numbers below ``count``, in lexicographic order."""
    return np.indices([count] * dim).reshape(dim, -1).T


@lru_cache(64)
def _gauss_rule(cell: ReferenceCell, count: int) -> Rule:
    """A product of Gauss–Jacobi rules, whose weights take in the determinant of ``from_cube``."""
    lines = [gauss_jacobi(count, power) for power in cell.collapse_powers]
    in_cube = np.array(list(product(*(line.points for line in lines))))
    shares = reduce(np.multiply.outer, (line.weights for line in lines), np.ones(1)).ravel()
    measure = 1 / math.prod(power + 1 for power in cell.collapse_powers)
    return Rule(read_only(cell.from_cube(in_cube).copy()), read_only(measure * shares))
