"""Fine Gauss points on the bits of cells or facets that lie near a point."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from stops.core.arrays import Array, groups
from stops.meshes.dofmap import MeshDofMap
from stops.meshes.element import Element
from stops.meshes.pieces import Cutter, Pieces, cutter_for
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.local_quadrature import (
    ENOUGH_PIECES,
    FINEST_CUT,
    BallQuadrature,
    PointBlock,
    gauss_counts,
)

# A simplex crowds its points, and a box lines them up along the ball's rim. Either way twice as
# many pieces are needed.
LEAST_PIECES = 2 * ENOUGH_PIECES
SHORTER = 0.7  # the factor from one trial of the longest piece to the next


class _SizeClass(NamedTuple):
    """Cells of about one size, so that small ones are not searched as far as large ones."""

    members: Array
    centres: KDTree
    radius: float


class MeshBallSearch:
    """Finds the neighbourhoods of points on a part, at a cost that its far cells do not raise."""

    def __init__(self, dofmap: MeshDofMap, entities: EntitySet, points: int) -> None:
        level = dofmap.level
        self._dofmap = dofmap
        self._points = points
        self._pieces_of_part = level.pieces_of(entities)
        self._cutter = cutter_for(level.grid.map, entities.on_boundary)
        self._cells, self._sides = level.members_of(entities)
        hulls = self._cutter.hulls(self._whole(np.arange(len(self._cells))))
        centres, radii = _balls(hulls)
        _, exponents = np.frexp(radii)
        self._classes = [
            _SizeClass(members, KDTree(centres[members]), radii[members].max())
            for _, members in groups(exponents)
        ]
        #: The diagonal of a box around the part.
        self.extent = float(np.linalg.norm(np.ptp(hulls, axis=(0, 1))))

    def near(self, centre: Array, reach: float) -> BallQuadrature:
        """Fine points within ``reach`` of ``centre``."""
        candidates = [
            each.members[each.centres.query_ball_point(centre, reach + each.radius)]
            for each in self._classes
        ]
        longest = 1.0
        pieces = self._cut(self._whole(np.concatenate(candidates)), centre, reach, longest)
        while 0 < len(pieces.members) < LEAST_PIECES and longest > FINEST_CUT:
            longest *= SHORTER
            pieces = self._cut(pieces, centre, reach, longest)
        lengths = self._cutter.edge_lengths(pieces).max(axis=1, initial=0) / reach
        counts = gauss_counts(lengths, longest, self._points)
        blocks = [self._block(pieces.at(which), count) for count, which in groups(counts)]
        return BallQuadrature(blocks, centre, reach)

    def _whole(self, members: Array) -> Pieces:
        """Some cells or facets of the part, uncut."""
        nodes = self._dofmap.level.grid.nodes_of(self._cells[members])
        return self._cutter.whole(members, nodes, self._sides[members])

    def _cut(self, pieces: Pieces, centre: Array, reach: float, longest: float) -> Pieces:
        """Halve edges that are longer than ``longest`` reaches, and drop what misses the ball."""
        done = []
        while True:
            pieces = pieces.at(_may_meet(self._cutter.hulls(pieces), centre, reach))
            lengths = self._cutter.edge_lengths(pieces)
            is_long = lengths.max(axis=1, initial=0) > longest * reach
            done.append(pieces.at(~is_long))
            if not is_long.any():
                return Pieces(*map(np.concatenate, zip(*done, strict=True)))
            pieces = self._cutter.halves(pieces.at(is_long), lengths[is_long].argmax(axis=1))

    def _block(self, pieces: Pieces, count: int) -> PointBlock:
        """A piece has Lagrange functions of its own, and those of its cell combine them."""
        element = self._dofmap.element
        dim = element.shape.dim
        cells = self._cells[pieces.members]
        is_bent = bool(self._dofmap.level.grid.is_bent[cells].any())
        x, weights = self._cutter.gauss_points(pieces, count, is_bent)
        nodes = element.shape.shares(element.nodes) @ pieces.reference
        at_nodes = element.values(nodes.reshape(-1, dim)).reshape(*nodes.shape[:2], -1)
        of_part = np.repeat(self._pieces_of_part[pieces.members], weights.shape[1])
        tested = partial(_tested, _values(element, self._cutter, count), at_nodes)
        numbers = self._dofmap.dofs[cells]
        return PointBlock(x.reshape(dim, -1), weights.ravel(), of_part, numbers, tested)


@cache
def _values(element: Element, cutter: Cutter, count: int) -> Array:
    return element.values(cutter.rule(count).points)


def _balls(hulls: Array) -> tuple[Array, Array]:
    """The centres and radii of balls around pieces."""
    centres = hulls.mean(axis=1)
    return centres, np.linalg.norm(hulls - centres[:, None], axis=-1).max(axis=1)


def _may_meet(hulls: Array, centre: Array, reach: float) -> Array:
    """False for a piece that lies beyond the ball, as seen in the direction of its middle."""
    offsets = hulls - centre
    directions = offsets.mean(axis=1)
    nearest = np.einsum("mkd,md->mk", offsets, directions).min(axis=1)
    return np.asarray(nearest <= reach * np.linalg.norm(directions, axis=1))


def _tested(table: Array, at_nodes: Array, values: Array) -> Array:
    own = values.reshape(len(at_nodes), -1) @ table
    return np.asarray(np.einsum("mn,mnb->mb", own, at_nodes))
