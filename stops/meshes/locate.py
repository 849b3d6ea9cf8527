"""Finding the cells that hold given points."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from stops.core.arguments import single_rounding
from stops.core.arrays import EPS, Array
from stops.core.sampling import point_name
from stops.meshes.grid import Grid

NEIGHBOURS = (2, 8, 32)  # nearest centres tried in each round; the last settles a regular mesh
INSIDE = -1e-12  # the lowest height above a side, relative to the cell, that rounding explains
SNAP = 1e-9  # of the diameter: points this far outside count as on the boundary
ROUNDING = 64 * EPS  # of the coordinates, which matters for a small mesh far from the origin
PAIRS = 2**17  # of a point and a cell that are tested at once, in some 30 MB


class Places(NamedTuple):
    """For each point its cell, and its reference coordinates ``(n, d)`` in that."""

    cells: Array
    X: Array


class Locator:
    """Tries the cells with the nearest centres first, and then all whose boxes hold the point."""

    def __init__(self, grid: Grid) -> None:
        corners = grid.points[grid.cells]
        inverse = grid.metric(np.arange(len(corners))).inverse[:, :, 0]
        diameter = np.linalg.norm(np.ptp(grid.points, axis=0))
        self._shape = grid.shape
        self._origins = corners[:, 0].copy()
        self._inverses = np.moveaxis(inverse, -1, 0).copy()
        self._centres = KDTree(corners.mean(axis=1))
        self._reach = SNAP * diameter + ROUNDING * abs(grid.points).max()
        self._diameter = float(diameter)
        low = corners.min(axis=1)
        high = corners.max(axis=1)
        self._low = low - self._reach - single_rounding(low, self._diameter)
        self._high = high + self._reach + single_rounding(high, self._diameter)

    def locate(self, x: Array) -> Places:
        """The places of points ``(n, d)``, or a ``ValueError`` that names one outside."""
        cells = np.full(len(x), -1)
        for count in NEIGHBOURS:
            missing = np.flatnonzero(cells < 0)
            step = PAIRS // count
            for start in range(0, len(missing), step):
                chunk = missing[start : start + step]
                cells[chunk] = self._among_nearest(x[chunk], count)
        missing = np.flatnonzero(cells < 0)
        if len(missing):
            for chunk, candidates in self._clusters(x, missing, np.arange(len(self._origins))):
                cells[chunk] = self._among(x[chunk], candidates)
        return Places(cells, self._snapped(x, cells))

    def _among_nearest(self, x: Array, count: int) -> Array:
        """For each point a cell that holds it, among those with the nearest centres; or -1."""
        ranks = np.arange(min(count, len(self._origins))) + 1
        _, candidates = self._centres.query(x, ranks)
        candidates = np.minimum(candidates, len(self._origins) - 1)  # none is near a huge point
        with np.errstate(over="ignore", invalid="ignore"):
            lowest = self._shape.heights(self._reference(x[:, None], candidates)).min(axis=-1)
        points = np.arange(len(x))
        best = lowest.argmax(axis=1)
        return np.where(lowest[points, best] >= INSIDE, candidates[points, best], -1)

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

    def _among(self, x: Array, candidates: Array) -> Array:
        """For each point the candidate that it lies deepest in, or least far outside."""
        in_box = (self._low[candidates] <= x[:, None]) & (x[:, None] <= self._high[candidates])
        points, columns = np.nonzero(in_box.all(axis=-1))
        cells = candidates[columns]
        heights = self._shape.heights(self._reference(x[points], cells))
        normals = self._shape.normals @ self._inverses[cells]
        slopes = np.linalg.norm(normals, axis=-1)
        rounding = np.einsum("nsi,ni->ns", abs(normals), single_rounding(x[points], self._diameter))
        is_near = ((heights + rounding) / slopes).min(axis=-1) >= -self._reach
        depths = np.full((len(x), len(candidates)), -np.inf)
        depths[points, columns] = np.where(is_near, (heights / slopes).min(axis=-1), -np.inf)
        is_outside = np.isneginf(depths).all(axis=1)
        if is_outside.any():
            point = x[np.argmax(is_outside)]
            raise ValueError(f"the point {point_name(point)} is outside the domain")
        return np.asarray(candidates[depths.argmax(axis=1)])

    def _snapped(self, x: Array, cells: Array) -> Array:
        """Reference coordinates in the cells.

        A point outside first moves straight to the side that it is beyond. Clamping alone would
        push it far along a thin cell.
        """
        X = self._reference(x, cells)
        heights = self._shape.heights(X)
        outside = np.flatnonzero(heights.min(axis=1) < 0)
        sides = heights[outside].argmin(axis=1)
        normals = np.einsum(
            "na,nai->ni", self._shape.normals[sides], self._inverses[cells[outside]]
        )
        steps = heights[outside, sides] / (normals**2).sum(axis=1)
        X[outside] = self._reference(x[outside] + steps[:, None] * normals, cells[outside])
        return self._shape.clamped(X)

    def _reference(self, x: Array, cells: Array) -> Array:
        """The inverse of the cells' maps."""
        offsets = x - self._origins[cells]
        return np.asarray(np.einsum("...ai,...i->...a", self._inverses[cells], offsets))
