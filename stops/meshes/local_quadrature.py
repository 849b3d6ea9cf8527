"""Fine Gauss points in a small ball: the cells or facets near it are bisected into subcells."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from stops.core.arrays import Array, groups, spanned_measure
from stops.meshes.dofmap import MeshDofMap
from stops.meshes.element import Element
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.geometry.reference_cell import ReferenceCell, Rule
from stops.spaces.local_quadrature import (
    ENOUGH_SUBCELLS,
    FINEST_CUT,
    BallQuadrature,
    PointBlock,
    gauss_counts,
)

# A simplex crowds its points, and a box lines them up along the ball's rim. Either way twice as
# many subcells are needed.
LEAST_SUBCELLS = 2 * ENOUGH_SUBCELLS
SHORTER = 0.7  # the factor from one trial of the longest subcell to the next


class Subcells(NamedTuple):
    """``m`` subcells, each in a cell. On a boundary, the first side of each is what counts."""

    members: Array  # (m,): the cells or facets, in the order of ``Level.members_of``
    reference: Array  # (m, corners, d): the corners, in the reference cell
    x: Array  # (m, b, d): the Bézier points in space, of which the corners are the first

    def at(self, index: Array) -> "Subcells":
        """The subcells at this index."""
        return Subcells(self.members[index], self.reference[index], self.x[index])


class _Tables(NamedTuple):
    """The Bernstein polynomials at the ``q`` points of a rule."""

    weights: Array  # (q,)
    values: Array  # (b, q)
    tangents: Array  # (k, b, q): the derivatives in the ``k`` directions that a subcell spans


class Bisector:
    """The tables that bisect cells whose maps belong to one element, or else their facets."""

    def __init__(self, element: Element, on_side: bool) -> None:
        reference = element.reference
        self._element = element
        self._on_side = on_side
        self._tables: dict[int, _Tables] = {}
        self._spanning = np.flatnonzero(element.on_sides[0]) if on_side else slice(None)
        spanning_corners = reference.sides[0] if on_side else np.arange(len(reference.corners))
        self._edges = reference.edges[np.isin(reference.edges, spanning_corners).all(axis=1)]
        frame = reference.sides[0, reference.side_cell.frame] if on_side else reference.frame
        self._directions = reference.corners[frame[1:]] - reference.corners[frame[0]]

        self._wholes = _corners_turned_to_sides(reference) if on_side else reference.corners[None]
        self._from_nodes = [self._restriction(corners) for corners in self._wholes]
        halves = [_halves(reference, edge) for edge in self._edges]
        self._corners_of_halves = np.array([reference.corner_weights(pair) for pair in halves])
        self._points_of_halves = np.array(
            [[self._restriction(half) @ element.bernstein for half in pair] for pair in halves]
        )

    def whole(self, members: Array, nodes: Array, sides: Array) -> Subcells:
        """Uncut cells with these nodes, each turned so that one of its sides is the first."""
        x = np.empty_like(nodes)
        for side, from_nodes in enumerate(self._from_nodes):
            own = sides == side
            x[own] = from_nodes @ nodes[own]
        return Subcells(members, self._wholes[sides], x)

    def hulls(self, subcells: Subcells) -> Array:
        """For each subcell, points whose convex hull holds it."""
        return subcells.x[:, self._spanning]

    def edge_lengths(self, subcells: Subcells) -> Array:
        """The lengths ``(m, edges)``, from corner to corner."""
        first, second = self._edges.T
        return np.asarray(np.linalg.norm(subcells.x[:, first] - subcells.x[:, second], axis=-1))

    def halves(self, subcells: Subcells, edges: Array) -> Subcells:
        """The subcells on either side of the middle of one edge of each."""
        reference = self._corners_of_halves[edges] @ subcells.reference[:, None]
        x = self._points_of_halves[edges] @ subcells.x[:, None]
        members = np.repeat(subcells.members, 2)
        return Subcells(members, _one_axis(reference), _one_axis(x))

    def rule(self, count: int) -> Rule:
        """The Gauss rule of the reference cell, or of its first side."""
        reference = self._element.reference
        return reference.side_rule(0, count) if self._on_side else reference.rule(count)

    def gauss_points(
        self, subcells: Subcells, count: int, is_nonaffine: bool
    ) -> tuple[Array, Array]:
        """The points ``(d, m, q)`` of a rule on each subcell, and their weights ``(m, q)``."""
        tables = self._tables_for(count)
        x = np.ascontiguousarray(subcells.x.transpose(2, 0, 1))
        tangents = tables.tangents if is_nonaffine else tables.tangents[..., :1]
        stretches = spanned_measure((x - x[..., :1]) @ tangents[:, None])
        return x @ tables.values, stretches * tables.weights

    def _tables_for(self, count: int) -> _Tables:
        if count not in self._tables:
            element = self._element
            X, weights = self.rule(count)
            values = element.values(X) @ element.bernstein
            tangents = np.tensordot(self._directions, element.gradients(X), 1) @ element.bernstein
            self._tables[count] = _Tables(weights, values.T.copy(), tangents.swapaxes(1, 2).copy())
        return self._tables[count]

    def _restriction(self, corners: Array) -> Array:
        """From a cell's nodes to the Bézier points of the subcell with these reference corners."""
        element = self._element
        nodes = element.reference.corner_weights(element.nodes) @ corners
        return np.asarray(element.to_bernstein @ element.values(nodes))


@cache
def bisector_for(element: Element, on_side: bool) -> Bisector:
    """The bisector that all grids with such maps share."""
    return Bisector(element, on_side)


def _one_axis(pairs: Array) -> Array:
    return pairs.reshape(-1, *pairs.shape[2:])


def _corners_turned_to_sides(reference: ReferenceCell) -> Array:
    """For each side, where the corners go when the cell is turned so that its first goes there."""
    frames = []
    for side in reference.sides:
        neighbours = reference.edges[(reference.edges == side[0]).any(axis=1)]
        inward = np.setdiff1d(neighbours, side)
        frames.append(np.append(side[reference.side_cell.frame], inward))
    homogeneous = np.column_stack([reference.corners, np.ones(len(reference.corners))])
    in_first_frame = np.rint(homogeneous @ np.linalg.inv(homogeneous[frames[0]]))
    return np.asarray(in_first_frame @ reference.corners[np.array(frames)])


def _halves(reference: ReferenceCell, edge: Array) -> Array:
    """The corners of the two halves that meet in the middle of an edge and all parallel ones."""
    corners = reference.corners
    along = corners[edge[1]] - corners[edge[0]]
    starts, ends = np.nonzero((corners - corners[:, None] == along).all(axis=-1))
    halves = np.stack([corners, corners])
    halves[0, starts] += along / 2
    halves[1, ends] -= along / 2
    return halves


class _SizeClass(NamedTuple):
    """Cells of about one size, so that small ones are not searched as far as large ones."""

    members: Array
    centres: KDTree
    radius: float


class MeshBallSearch:
    """The ``BallSearch`` on some entities, at a cost that their far cells do not raise."""

    def __init__(self, dofmap: MeshDofMap, entities: EntitySet, points: int) -> None:
        level = dofmap.level
        self._dofmap = dofmap
        self._points = points
        self._member_entities = level.entities_of(entities)
        self._bisector = bisector_for(level.grid.map, entities.on_boundary)
        self._cells, self._sides = level.members_of(entities)
        hulls = self._bisector.hulls(self._whole(np.arange(len(self._cells))))
        centres, radii = _balls(hulls)
        _, exponents = np.frexp(radii)
        self._classes = [
            _SizeClass(members, KDTree(centres[members]), radii[members].max())
            for _, members in groups(exponents)
        ]
        #: The diagonal of a box around the entities.
        self.extent = float(np.linalg.norm(np.ptp(hulls, axis=(0, 1))))

    def near(self, centre: Array, reach: float, fineness: int = 1) -> BallQuadrature:
        """Fine points within ``reach`` of ``centre``, on ``fineness`` times the usual subcells."""
        candidates = [
            each.members[each.centres.query_ball_point(centre, reach + each.radius)]
            for each in self._classes
        ]
        longest = 1.0
        subcells = self._bisect(self._whole(np.concatenate(candidates)), centre, reach, longest)
        least = fineness * LEAST_SUBCELLS
        while 0 < len(subcells.members) < least and longest > FINEST_CUT / fineness:
            longest *= SHORTER
            subcells = self._bisect(subcells, centre, reach, longest)
        lengths = self._bisector.edge_lengths(subcells).max(axis=1, initial=0) / reach
        counts = gauss_counts(lengths, longest, self._points)
        blocks = [self._block(subcells.at(which), count) for count, which in groups(counts)]
        return BallQuadrature(blocks, centre, reach)

    def _whole(self, members: Array) -> Subcells:
        """Some cells or facets, each as one subcell."""
        nodes = self._dofmap.level.grid.nodes_of(self._cells[members])
        return self._bisector.whole(members, nodes, self._sides[members])

    def _bisect(self, subcells: Subcells, centre: Array, reach: float, longest: float) -> Subcells:
        """Halve edges that are longer than ``longest`` reaches, and drop what misses the ball."""
        done = []
        while True:
            subcells = subcells.at(_may_meet(self._bisector.hulls(subcells), centre, reach))
            lengths = self._bisector.edge_lengths(subcells)
            is_long = lengths.max(axis=1, initial=0) > longest * reach
            done.append(subcells.at(~is_long))
            if not is_long.any():
                return Subcells(*map(np.concatenate, zip(*done, strict=True)))
            subcells = self._bisector.halves(subcells.at(is_long), lengths[is_long].argmax(axis=1))

    def _block(self, subcells: Subcells, count: int) -> PointBlock:
        """A subcell has Lagrange functions of its own, and those of its cell combine them."""
        element = self._dofmap.element
        dim = element.reference.dim
        cells = self._cells[subcells.members]
        is_nonaffine = bool(self._dofmap.level.grid.is_nonaffine[cells].any())
        x, weights = self._bisector.gauss_points(subcells, count, is_nonaffine)
        nodes = element.reference.corner_weights(element.nodes) @ subcells.reference
        at_nodes = element.values(nodes.reshape(-1, dim)).reshape(*nodes.shape[:2], -1)
        point_entities = np.repeat(self._member_entities[subcells.members], weights.shape[1])
        load = partial(_load, _values(element, self._bisector, count), at_nodes)
        dofs = self._dofmap.dofs[cells]
        return PointBlock(x.reshape(dim, -1), weights.ravel(), point_entities, dofs, load)


@cache
def _values(element: Element, bisector: Bisector, count: int) -> Array:
    return element.values(bisector.rule(count).points)


def _balls(hulls: Array) -> tuple[Array, Array]:
    """The centres and radii of balls around subcells."""
    centres = hulls.mean(axis=1)
    return centres, np.linalg.norm(hulls - centres[:, None], axis=-1).max(axis=1)


def _may_meet(hulls: Array, centre: Array, reach: float) -> Array:
    """False for a subcell that lies beyond the ball, as seen in the direction of its middle."""
    offsets = hulls - centre
    directions = offsets.mean(axis=1)
    nearest = np.einsum("mkd,md->mk", offsets, directions).min(axis=1)
    return np.asarray(nearest <= reach * np.linalg.norm(directions, axis=1))


def _load(table: Array, at_nodes: Array, values: Array) -> Array:
    own = values.reshape(len(at_nodes), -1) @ table
    return np.asarray(np.einsum("mn,mnb->mb", own, at_nodes))
