"""Finding the cells that hold given points."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from stops.core.arguments import single_rounding
from stops.core.arrays import EPS, Array
from stops.meshes.geometry.grid import Grid
from stops.meshes.geometry.inversion import InverseMaps, Preimages
from stops.spaces.geometry.boxes import around
from stops.spaces.geometry.points import require_inside

NEIGHBOURS = (2, 8, 32)  # nearest centres tried in each round; the last settles a regular mesh
INSIDE = -1e-12  # the lowest height above a side, relative to the cell, that rounding explains
SNAP = 1e-9  # of the diameter: points this far outside count as on the boundary
ROUNDING = 64 * EPS  # of the coordinates, which matters for a small mesh far from the origin
# Of a curved cell's bulge. The surface that its nodes lie on departs from the cell by less than
# this, even where one cell spans 45° of a sphere, and points of that surface count as inside.
BEYOND_BULGE = 0.25
OUTSIDE = -1  # in place of a cell
PAIRS = 2**17  # of a point and a cell that are tested at once, in some 30 MB


class Places(NamedTuple):
    """For each point its cell, and its reference coordinates ``(n, d)`` in that."""

    cells: Array
    X: Array


class Locator:
    """Tries the cells with the nearest centres first, and then all whose boxes hold the point."""

    def __init__(self, grid: Grid) -> None:
        low, high = around(grid.hulls(grid.all_cells))
        self._grid = grid
        self._shape = grid.shape
        self._diameter = float(np.linalg.norm(high.max(axis=0) - low.min(axis=0)))
        self._maps = InverseMaps(grid)
        self._centres = KDTree(grid.centres())
        rounding = SNAP * self._diameter + ROUNDING * abs(grid.points).max()
        self._reaches = rounding + BEYOND_BULGE * self._maps.bulges()
        self._low = low - self._reaches[:, None] - single_rounding(low, self._diameter)
        self._high = high + self._reaches[:, None] + single_rounding(high, self._diameter)
        to_corners = np.maximum(self._high - self._centres.data, self._centres.data - self._low)
        #: A point that is farther than this from every centre lies in no box.
        self._horizon = float(np.linalg.norm(to_corners, axis=1).max())

    def locate(self, x: Array) -> Places:
        """The places of points ``(n, d)``, or a ``ValueError`` that names one outside."""
        places = self.search(x)
        require_inside(x.T, places.cells != OUTSIDE)
        return places

    def search(self, x: Array) -> Places:
        """The places of points ``(n, d)``, with the cell ``OUTSIDE`` for one that is in none."""
        places = Places(np.full(len(x), OUTSIDE), np.zeros(x.shape))
        tried = 0
        missing = np.arange(len(x))
        for count in np.unique(np.minimum(NEIGHBOURS, len(self._low))):
            ranks = np.arange(tried, count) + 1
            tried = count
            step = PAIRS // count
            for start in range(0, len(missing), step):
                chunk = missing[start : start + step]
                places.cells[chunk], places.X[chunk] = self._among_nearest(x[chunk], ranks)
            missing = missing[places.cells[missing] == OUTSIDE]
            distances, _ = self._centres.query(x[missing], distance_upper_bound=self._horizon)
            missing = missing[np.isfinite(distances)]
        if len(missing):
            for chunk, candidates in self._clusters(x, missing, self._grid.all_cells):
                places.cells[chunk], places.X[chunk] = self._among(x[chunk], candidates)
        return Places(places.cells, self._shape.clamped(places.X))

    def _among_nearest(self, x: Array, ranks: Array) -> Places:
        """For each point a cell that holds it, among those with the nearest centres; if any."""
        _, candidates = self._centres.query(x, ranks, distance_upper_bound=self._horizon)
        candidates = np.minimum(candidates, len(self._low) - 1)  # where too few are near
        with np.errstate(over="ignore", invalid="ignore"):
            X = self._maps.where_inside(x, candidates)
            lowest = np.nan_to_num(self._shape.heights(X).min(axis=-1), nan=-np.inf)
        points = np.arange(len(x))
        best = lowest.argmax(axis=1)
        cells = np.where(lowest[points, best] >= INSIDE, candidates[points, best], OUTSIDE)
        return Places(cells, X[points, best])

    def _clusters(self, x: Array, points: Array, cells: Array) -> Iterator[tuple[Array, Array]]:
        """Groups of points with the cells near them, halved until all their pairs can be tested."""
        low = x[points].min(axis=0)
        high = x[points].max(axis=0)
        cells = cells[((self._low[cells] <= high) & (low <= self._high[cells])).all(axis=1)]
        if len(points) == 1 or len(points) * len(cells) <= PAIRS:
            yield points, cells
            return
        cell_size = (self._high[cells] - self._low[cells]).mean(axis=0)
        axis = np.argmax((high - low) / cell_size)
        for half in np.array_split(points[np.argsort(x[points, axis])], 2):
            yield from self._clusters(x, half, cells)

    def _among(self, x: Array, candidates: Array) -> Places:
        """For each point the candidate that it lies deepest in, or least far outside."""
        in_box = (self._low[candidates] <= x[:, None]) & (x[:, None] <= self._high[candidates])
        points, columns = np.nonzero(in_box.all(axis=-1))
        cells = candidates[columns]
        preimages = self._maps.preimages(x[points], cells)
        depths = self._depths(x[points], cells, preimages)
        rounding = single_rounding(x[points], self._diameter).sum(axis=1)
        is_near = self._maps.may_reach(x[points], cells, self._reaches[cells] + rounding)
        for start in self._maps.other_starts:
            is_lost = ~np.isin(points, points[np.isfinite(depths)])
            again = np.flatnonzero(is_lost & is_near & self._grid.is_bent[cells])
            if not len(again):
                break
            retried = self._maps.preimages(x[points[again]], cells[again], start)
            preimages.X[again], preimages.inverses[again] = retried
            depths[again] = self._depths(x[points[again]], cells[again], retried)

        found = np.unique(points[np.isfinite(depths)])
        deepest_first = np.lexsort([-depths, points])
        best = deepest_first[np.searchsorted(points, found)]
        places = Places(np.full(len(x), OUTSIDE), np.zeros(x.shape))
        places.cells[found] = cells[best]
        places.X[found] = self._snapped(preimages.X[best], preimages.inverses[best])
        return places

    def _depths(self, x: Array, cells: Array, preimages: Preimages) -> Array:
        """How far each point is inside its cell; ``-inf`` if it is out of the cell's reach."""
        heights = self._shape.heights(preimages.X)
        normals = self._shape.normals @ preimages.inverses
        slopes = np.linalg.norm(normals, axis=-1)
        rounding = np.einsum("nsi,ni->ns", abs(normals), single_rounding(x, self._diameter))
        is_near = ((heights + rounding) / slopes).min(axis=-1) >= -self._reaches[cells]
        return np.where(is_near, (heights / slopes).min(axis=-1), -np.inf)

    def _snapped(self, X: Array, inverses: Array) -> Array:
        """Points outside move straight to the side that they are beyond.

        Clamping alone would push them far along a thin cell.
        """
        heights = self._shape.heights(X)
        normals = np.einsum("na,nai->ni", self._shape.normals[heights.argmin(axis=1)], inverses)
        steps = np.minimum(heights.min(axis=1), 0) / (normals**2).sum(axis=1)
        return np.asarray(X + np.einsum("nai,ni->na", inverses, steps[:, None] * normals))
