"""Point location: from points in space to cells and reference coordinates.

The cells are covered by *tiles*, on each of which the map is near its tangent: most cells of a
mesh are one tile, and a curved patch has many. A point first tries the tiles with the nearest
centres, which settles nearly all. The rest try every tile whose box holds them.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from stops.core.arguments import single_rounding
from stops.core.arrays import Array, adjugate, divide, groups
from stops.spaces.geometry.boxes import Boxes, BoxTree, around
from stops.spaces.geometry.inversion import CellMap, closest_points
from stops.spaces.geometry.tolerances import (
    COORDINATE_ROUNDING,
    INPUT_ROUNDING,
    NEGLIGIBLE,
)

CURVED_TILES = 4  # per direction of a strongly curved cell, so that Newton starts close enough
NEIGHBOURS = (2, 8, 32)  # nearest centres tried in each round; the last settles a regular mesh
PAIRS = 2**17  # of a point and a tile that are tested at once, in some 30 MB


class Tiles(NamedTuple):
    """``m`` tiles. Their places in space are measured from the origins of their cells."""

    cells: Array  # (m,)
    middles: Array  # (m, d): a reference point amid each
    centres: Array  # (m, d): its image
    jacobians: Array  # (d, d, m): those of the maps there
    hulls: Array  # (m, b, d): points whose convex hull holds each


class Nearest(NamedTuple):
    """For ``n`` points, the closest points that were found in any cell."""

    cells: Array  # (n,)
    X: Array  # (d, n)
    distance: Array  # (n,): infinite if no tile is near
    #: Whether rounding explains the distance, that of single precision included.
    is_inside: Array
    #: Whether rounding and the tolerance of some cell explain the distance to that cell.
    is_within_tolerance: Array


class _Tangents(NamedTuple):
    """For ``m`` tiles, the inverses of the maps' tangents: ``X = shift + inverse offset``."""

    shifts: Array  # (m, d)
    inverses: Array  # (m, d, d)
    #: ``(m, sides)``: by that formula, no point of a tile is lower above a side of the cell.
    floors: Array


class Locator:
    """Finds points in cells. ``tolerances`` has for each cell how far beyond it to look."""

    def __init__(self, maps: CellMap, tiles: Iterable[Tiles], tolerances: Array) -> None:
        self._maps = maps
        self._tolerances = tolerances
        cells, middles, centres, boxes, tangents = [], [], [], [], []
        for group in tiles:
            cells.append(group.cells)
            middles.append(group.middles)
            centres.append(group.centres)
            boxes.append(around(group.hulls))
            tangents.append(self._tangents_of(group))
        self._cells = np.concatenate(cells)
        self._middles = np.concatenate(middles)
        self._tangents = _Tangents(*map(np.concatenate, zip(*tangents, strict=True)))
        self._origins = maps.origins.T[self._cells]
        self._centres = self._origins + np.concatenate(centres)
        self._tree = KDTree(self._centres, balanced_tree=False)

        low, high = self._origins + np.concatenate(boxes, axis=1)
        extremes = np.array([low.min(axis=0), high.max(axis=0)])
        self._diameter = float(np.linalg.norm(np.ptp(extremes, axis=0)))
        farthest = abs(extremes).max(axis=0)
        rounding = self._rounding(farthest) + single_rounding(farthest, self._diameter).sum()
        #: For each tile, the distance beyond which no point can count as one of its own.
        self._reaches = rounding + tolerances[self._cells]
        self._boxes = Boxes(low, high).widened(self._reaches)
        to_corners = np.maximum(self._boxes.high - self._centres, self._centres - self._boxes.low)
        #: A point that is farther than this from every centre lies in no box.
        self._horizon = float(np.linalg.norm(to_corners, axis=1).max())

    def _tangents_of(self, tiles: Tiles) -> _Tangents:
        inverses = np.moveaxis(divide(*adjugate(tiles.jacobians)), -1, 0).copy()
        shifts = tiles.middles - np.einsum("mai,mi->ma", inverses, tiles.centres)
        reference = self._maps.reference
        descents = tiles.hulls @ (reference.normals @ inverses).swapaxes(1, 2)
        floors = reference.heights(shifts) - descents.max(axis=1) - INPUT_ROUNDING
        return _Tangents(shifts, inverses, floors)

    def nearest(self, x: Array) -> Nearest:
        """The cells and reference points of finite points ``(d, n)``."""
        count = x.shape[1]
        found = Nearest(
            cells=np.zeros(count, int),
            X=np.zeros(x.shape),
            distance=np.full(count, np.inf),
            is_inside=np.zeros(count, bool),
            is_within_tolerance=np.zeros(count, bool),
        )
        missing = np.arange(count)
        tried = 0
        for neighbours in sorted({min(each, len(self._cells)) for each in NEIGHBOURS}):
            ranks = np.arange(tried, neighbours) + 1
            tried = neighbours
            for chunk in _chunks(missing, PAIRS // neighbours):
                self._try_neighbours(x, chunk, ranks, found)
            missing = missing[found.distance[missing] > 0]
            if not len(missing):
                return found
            distances, _ = self._tree.query(x.T[missing], distance_upper_bound=self._horizon)
            missing = missing[np.isfinite(distances)]
        if len(missing):
            self._try_boxes(x, missing, found)
        return found

    def _try_neighbours(self, x: Array, points: Array, ranks: Array, found: Nearest) -> None:
        """Try the tiles with the nearest centres, those first that a point seems deepest in."""
        own = x.T[points]
        _, tiles = self._tree.query(own, ranks, distance_upper_bound=self._horizon)
        rows, columns = np.nonzero(tiles < len(self._cells))  # too few may be near
        tiles = tiles[rows, columns]
        guesses = self._by_tangent(own[rows], tiles)
        heights = self._maps.reference.heights(guesses)
        may_hold = np.flatnonzero((heights >= self._tangents.floors[tiles]).all(axis=1))
        points = points[rows[may_hold]]
        tiles = tiles[may_hold]
        guesses = self._maps.reference.clamp(guesses[may_hold]).T
        depths = heights[may_hold].min(axis=1)
        cells = self._cells[tiles]
        is_exact = self._maps.is_affine[cells] & (depths >= -NEGLIGIBLE)
        for pairs in _rounds(points, -depths, found):
            exact = pairs[is_exact[pairs]]
            _record_hits(found, points[exact], cells[exact], guesses[:, exact])
            rest = pairs[~is_exact[pairs]]
            self._try_newton(x, points[rest], cells[rest], guesses[:, rest], found)

    def _try_boxes(self, x: Array, missing: Array, found: Nearest) -> None:
        """Try all tiles within reach, those first whose boxes a point is most central in."""
        low, high = self._boxes
        own = x.T[missing]
        near = np.flatnonzero(((low <= own.max(axis=0)) & (own.min(axis=0) <= high)).all(axis=1))
        if not len(near):
            return
        tree = BoxTree(self._boxes.at(near))
        for chunk in _chunks(missing, PAIRS // NEIGHBOURS[-1]):
            rows, leaves = tree.overlapping(Boxes(x.T[chunk], x.T[chunk]))
            is_near = self._may_reach(x.T[chunk[rows]], near[leaves])
            points = chunk[rows[is_near]]
            tiles = near[leaves[is_near]]
            boxes = self._boxes.at(tiles)
            off_centre = abs(x.T[points] - (boxes.low + boxes.high) / 2) / boxes.widths
            for pairs in _rounds(points, off_centre.max(axis=1), found):
                starts = self._middles[tiles[pairs]].T
                self._try_newton(x, points[pairs], self._cells[tiles[pairs]], starts, found)

    def _try_newton(
        self, x: Array, points: Array, cells: Array, starts: Array, found: Nearest
    ) -> None:
        """Look for each point in one cell, and record what is closer than all before."""
        if not len(points):
            return
        X, miss = closest_points(self._maps, cells, x[:, points], starts)
        distance = np.linalg.norm(miss, axis=0)
        is_hit = distance <= NEGLIGIBLE * self._maps.sizes[cells]
        _record_hits(found, points[is_hit], cells[is_hit], X[:, is_hit])
        if is_hit.all():
            return

        # Single precision counts by as much as it moves a point in the direction of its miss.
        directions = divide(abs(miss), distance)
        single = (directions * single_rounding(x[:, points], self._diameter)).sum(axis=0)
        excess = distance - self._rounding(x[:, points]) - single
        found.is_inside[points] |= excess <= 0
        found.is_within_tolerance[points] |= excess <= self._tolerances[cells]
        is_closer = distance < found.distance[points]
        found.cells[points[is_closer]] = cells[is_closer]
        found.X[:, points[is_closer]] = X[:, is_closer]
        found.distance[points[is_closer]] = distance[is_closer]

    def _rounding(self, x: Array) -> Array:
        """How far outside double precision and typing may put each of the points ``(d, n)``."""
        return np.asarray(INPUT_ROUNDING * self._diameter + COORDINATE_ROUNDING * abs(x).max(0))

    def _by_tangent(self, x: Array, tiles: Array) -> Array:
        """For points ``(n, d)``, the reference points ``(n, d)`` by the tangent of a tile each."""
        offsets = x - self._origins.take(tiles, axis=0)
        steps = np.einsum("nai,ni->na", self._tangents.inverses.take(tiles, axis=0), offsets)
        return np.asarray(self._tangents.shifts.take(tiles, axis=0) + steps)

    def _may_reach(self, x: Array, tiles: Array) -> Array:
        """Whether each of the points ``(n, d)`` may be within the reach of its own tile."""
        reference = self._maps.reference
        slopes = np.linalg.norm(reference.normals @ self._tangents.inverses[tiles], axis=-1)
        heights = reference.heights(self._by_tangent(x, tiles))
        highest = heights + self._reaches[tiles, None] * slopes
        return np.asarray((highest >= self._tangents.floors[tiles]).all(axis=1))


def _chunks(points: Array, size: int) -> Iterator[Array]:
    return (points[start : start + size] for start in range(0, len(points), size))


def _rounds(points: Array, keys: Array, found: Nearest) -> Iterator[Array]:
    """Among pairs of a point and a tile, each point's with the least key, then its next, and so on.

    Points that have been found by then are left out.
    """
    order = np.lexsort((keys, points))
    ranks = np.arange(len(order)) - np.searchsorted(points[order], points[order])
    for _, places in groups(ranks):
        pairs = order[places]
        yield pairs[found.distance[points[pairs]] > 0]


def _record_hits(found: Nearest, points: Array, cells: Array, X: Array) -> None:
    """Record points that lie in these cells. Their distance of 0 ends the search for them."""
    found.cells[points] = cells
    found.X[:, points] = X
    found.distance[points] = 0
    found.is_inside[points] = True
    found.is_within_tolerance[points] = True
