"""Fine Gauss points on the bits of cells or facets that lie near a point."""

from functools import cache, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from stops.core.arrays import Array, groups
from stops.meshes.element import Element
from stops.meshes.lagrange import Lagrange
from stops.meshes.simplex import Rule
from stops.spaces.neighbourhood import (
    ENOUGH_PIECES,
    FINEST_CUT,
    Cluster,
    Neighbourhood,
    gauss_counts,
)
from stops.spaces.parts import Part

SIMPLICES_PER_BOX = 2  # a simplex crowds its points, so twice as many pieces are needed
SHORTER = 0.7  # the factor from one trial of the longest piece to the next


class _Pieces(NamedTuple):
    """``m`` simplices, each in a cell. On a boundary, all corners but the last span the piece."""

    members: Array  # (m,): the cells or facets, in the order of the part's
    reference: Array  # (m, d + 1, d): the corners, in the reference cell
    x: Array  # (m, d + 1, d): the corners, in space

    def at(self, index: Array) -> "_Pieces":
        """Some of these."""
        return _Pieces(self.members[index], self.reference[index], self.x[index])


class _SizeClass(NamedTuple):
    """Cells of about one size, so that small ones are not searched as far as large ones."""

    members: Array
    centres: KDTree
    radius: float


class Surroundings:
    """Finds the neighbourhoods of points on a part, at a cost that its far cells do not raise."""

    def __init__(self, functions: Lagrange, part: Part, points: int) -> None:
        level = functions.level
        shape = level.grid.shape
        self._functions = functions
        self._points = points
        self._pieces_of_part = level.pieces_of(part)
        self._on_boundary = part.on_boundary
        self._dim = shape.dim - part.on_boundary
        if part.on_boundary:
            self._cells, self._sides = level.facets_of(part)
            self._corner_orders = np.column_stack([shape.sides, shape.opposite_corners])
        else:
            self._cells = level.cells_of(part)
            self._sides = np.zeros(len(self._cells), int)
            self._corner_orders = np.arange(shape.dim + 1)[None]
        corners = self._spanning(self._whole(np.arange(len(self._cells))))
        centres, radii = _balls(corners)
        _, exponents = np.frexp(radii)
        self._classes = [
            _SizeClass(members, KDTree(centres[members]), radii[members].max())
            for _, members in groups(exponents)
        ]
        #: The diagonal of a box around the part.
        self.extent = float(np.linalg.norm(np.ptp(corners, axis=(0, 1))))

    def near(self, centre: Array, reach: float) -> Neighbourhood:
        """Fine points within ``reach`` of ``centre``."""
        candidates = [
            each.members[each.centres.query_ball_point(centre, reach + each.radius)]
            for each in self._classes
        ]
        longest = 1.0
        pieces = self._cut(self._whole(np.concatenate(candidates)), centre, reach, longest)
        while 0 < len(pieces.members) < SIMPLICES_PER_BOX * ENOUGH_PIECES and longest > FINEST_CUT:
            longest *= SHORTER
            pieces = self._cut(pieces, centre, reach, longest)
        lengths = self._edge_lengths(pieces).max(axis=1, initial=0) / reach
        counts = gauss_counts(lengths, longest, self._points)
        clusters = [self._cluster(pieces.at(which), count) for count, which in groups(counts)]
        return Neighbourhood(clusters, centre, reach)

    def _whole(self, members: Array) -> _Pieces:
        """Some cells or facets of the part, uncut."""
        grid = self._functions.level.grid
        cells = self._cells[members]
        orders = self._corner_orders[self._sides[members]]
        x = grid.points[grid.cells[cells[:, None], orders]]
        return _Pieces(members, grid.shape.corners[orders], x)

    def _spanning(self, pieces: _Pieces) -> Array:
        return pieces.x[:, : self._dim + 1]

    def _edge_lengths(self, pieces: _Pieces) -> Array:
        first, second = _edges(self._dim).T
        return np.asarray(np.linalg.norm(pieces.x[:, first] - pieces.x[:, second], axis=-1))

    def _cut(self, pieces: _Pieces, centre: Array, reach: float, longest: float) -> _Pieces:
        """Halve edges that are longer than ``longest`` reaches, and drop what misses the ball."""
        done = []
        while True:
            pieces = pieces.at(_may_meet(self._spanning(pieces), centre, reach))
            lengths = self._edge_lengths(pieces)
            is_long = lengths.max(axis=1, initial=0) > longest * reach
            done.append(pieces.at(~is_long))
            if not is_long.any():
                return _Pieces(*map(np.concatenate, zip(*done, strict=True)))
            edges = _edges(self._dim)[lengths[is_long].argmax(axis=1)]
            members, reference, x = pieces.at(is_long)
            pieces = _Pieces(np.tile(members, 2), _halves(reference, edges), _halves(x, edges))

    def _cluster(self, pieces: _Pieces, count: int) -> Cluster:
        """A piece has Lagrange functions of its own, and those of its cell combine them."""
        element = self._functions.element
        dim = element.shape.dim
        rule, shares, table = _tables(element, count, self._on_boundary)
        x = pieces.x.transpose(2, 0, 1) @ shares.T
        weights = np.outer(_stretches(self._spanning(pieces)), rule.weights)
        nodes = _node_shares(element) @ pieces.reference
        at_nodes = element.values(nodes.reshape(-1, dim)).reshape(*nodes.shape[:2], -1)
        numbers = self._functions.numbers[self._cells[pieces.members]]
        of_part = np.repeat(self._pieces_of_part[pieces.members], len(rule.weights))
        tested = partial(_tested, table, at_nodes)
        return Cluster(x.reshape(dim, -1), weights.ravel(), of_part, numbers, tested)


class _Tables(NamedTuple):
    """A rule on the reference cell or its first side, and what is needed at its ``q`` points."""

    rule: Rule
    shares: Array  # (q, d + 1): the barycentric coordinates
    values: Array  # (q, b)


@cache
def _tables(element: Element, count: int, on_side: bool) -> _Tables:
    shape = element.shape
    rule = shape.side_rule(0, count) if on_side else shape.rule(count)
    return _Tables(rule, Element(shape, 1).values(rule.points), element.values(rule.points))


@cache
def _node_shares(element: Element) -> Array:
    return Element(element.shape, 1).values(element.nodes)


@cache
def _edges(dim: int) -> Array:
    """The pairs of a simplex's corners."""
    return np.array(list(combinations(range(dim + 1), 2)), int).reshape(-1, 2)


def _balls(corners: Array) -> tuple[Array, Array]:
    """The centres and radii of balls around simplices."""
    centres = corners.mean(axis=1)
    return centres, np.linalg.norm(corners - centres[:, None], axis=-1).max(axis=1)


def _may_meet(corners: Array, centre: Array, reach: float) -> Array:
    """False for a simplex that lies beyond the ball, as seen in the direction of its middle."""
    offsets = corners - centre
    directions = offsets.mean(axis=1)
    nearest = np.einsum("mkd,md->mk", offsets, directions).min(axis=1)
    return np.asarray(nearest <= reach * np.linalg.norm(directions, axis=1))


def _halves(corners: Array, edges: Array) -> Array:
    """The simplices on either side of the middle of one edge of each: all first halves first."""
    rows = np.arange(len(corners))
    middles = corners[rows[:, None], edges].mean(axis=1)
    halves = np.stack([corners, corners])
    for half, ends in zip(halves, edges.T, strict=True):
        half[rows, ends] = middles
    return halves.reshape(-1, *corners.shape[1:])


def _stretches(corners: Array) -> Array:
    """The measures of simplices, relative to that of the reference simplex of their dimension."""
    edges = corners[:, 1:] - corners[:, :1]
    _, count, dim = edges.shape
    minors = [np.linalg.det(edges[:, :, list(axes)]) for axes in combinations(range(dim), count)]
    return np.asarray(np.linalg.norm(minors, axis=0))


def _tested(table: Array, at_nodes: Array, values: Array) -> Array:
    own = values.reshape(len(at_nodes), -1) @ table
    return np.asarray(np.einsum("mn,mnb->mb", own, at_nodes))
