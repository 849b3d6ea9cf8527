"""From points in space to the reference coordinates of given cells."""

from typing import NamedTuple

import numpy as np

from stops.core.arrays import EPS, Array, adjugate
from stops.meshes.geometry.grid import Grid

MOST_STEPS = 30  # Newton needs some four, but only halves the error near a singular corner
SMALL_STEP = 1e-8  # in the reference cell; the error after it is about its square
ROUNDING = 16 * EPS  # of a cell's size: a residual that no step can lower
HULL_ROUNDING = 1e-9  # of a height, so that no point on a cell's rim is ruled out
CHUNK = 2**12  # points that take their steps together, in arrays that fit the cache


class Preimages(NamedTuple):
    """Reference points, which may be outside the reference cell. NaN stands for none."""

    X: Array  # (n, d)
    inverses: Array  # (n, d, d): those of the Jacobians there


class InverseMaps:
    """Each map's tangent at its cell's centre is inverted. In bent cells Newton goes on from it."""

    def __init__(self, grid: Grid) -> None:
        shape = grid.shape
        inverse = grid.metric(grid.all_cells, shape.centre).inverse[:, :, 0]
        self._grid = grid
        self._bent = np.flatnonzero(grid.is_bent)
        self._inverses = np.moveaxis(inverse, -1, 0).copy()
        self._origins = grid.points[grid.cells[:, 0]]
        centres = grid.mapped(self._bent, shape.centre)[:, 0].T
        jacobians = grid.jacobians(self._bent, shape.centre)[:, :, 0]
        self._origins[self._bent] = centres - np.einsum("iam,a->mi", jacobians, shape.centre[0])

        # By its tangent, no point of a bent cell is lower above a side than these.
        self._floors = np.zeros((len(grid.cells), len(shape.sides)))
        hulls = self._by_tangent(grid.hulls(self._bent), self._bent[:, None])
        self._floors[self._bent] = shape.heights(hulls).min(axis=1) - HULL_ROUNDING

    @property
    def other_starts(self) -> Array:
        """Where Newton may start again, if it has left a strongly bent cell for another root."""
        shape = self._grid.shape
        return np.vstack([shape.centre, shape.rule(3).points])

    def bulges(self) -> Array:
        """For each cell, how far its nodes stand out from the sides that its corners span."""
        grid = self._grid
        bulges = np.zeros(len(grid.cells))
        nodes = grid.nodes_of(self._bent)
        straight = grid.shape.shares(grid.map.nodes) @ nodes[:, : len(grid.shape.corners)]
        normals = grid.shape.normals @ self._inverses[self._bent]
        normals /= np.linalg.norm(normals, axis=-1, keepdims=True)
        offsets = normals @ (nodes - straight).swapaxes(1, 2)
        bulges[self._bent] = abs(offsets * grid.map.on_sides).max(axis=(1, 2))
        return bulges

    def where_inside(self, x: Array, candidates: Array) -> Array:
        """For points ``(n, d)`` and cells ``(n, k)``, reference points ``(n, k, d)``.

        They are right for the cells that hold their point, and else merely outside, or NaN.
        """
        X = self._by_tangent(x[:, None], candidates)
        points, columns = np.nonzero(self._grid.is_bent[candidates])
        cells = candidates[points, columns]
        guesses = X[points, columns]
        may_hold = (self._grid.shape.heights(guesses) >= self._floors[cells]).all(axis=1)
        guesses[~may_hold] = np.nan
        found = self._newton(x[points[may_hold]], cells[may_hold], guesses[may_hold])
        guesses[may_hold] = found.X
        X[points, columns] = guesses
        return X

    def may_reach(self, x: Array, cells: Array, distances: Array) -> Array:
        """Whether the hull of each point's own bent cell may come within a distance of it."""
        shape = self._grid.shape
        slopes = np.linalg.norm(shape.normals @ self._inverses[cells], axis=-1)
        heights = shape.heights(self._by_tangent(x, cells)) + distances[:, None] * slopes
        return np.asarray((heights >= self._floors[cells]).all(axis=1))

    def preimages(self, x: Array, cells: Array, start: Array | None = None) -> Preimages:
        """For each of the points ``(n, d)`` in its own cell."""
        X = self._by_tangent(x, cells)
        inverses = self._inverses[cells]
        bent = np.flatnonzero(self._grid.is_bent[cells])
        if start is not None:
            X[bent] = start
        X[bent], inverses[bent] = self._newton(x[bent], cells[bent], X[bent])
        return Preimages(X, inverses)

    def _by_tangent(self, x: Array, cells: Array) -> Array:
        offsets = x - self._origins[cells]
        return np.asarray(np.einsum("...ai,...i->...a", self._inverses[cells], offsets))

    def _newton(self, x: Array, cells: Array, starts: Array) -> Preimages:
        found = Preimages(np.empty_like(x), self._inverses[cells])
        for first in range(0, len(x), CHUNK):
            chunk = slice(first, first + CHUNK)
            with np.errstate(all="ignore"):
                X, inverses = _newton(self._grid, x[chunk], cells[chunk], starts[chunk])
            found.X[chunk] = X
            is_regular = np.isfinite(inverses).all(axis=(1, 2))
            found.inverses[chunk][is_regular] = inverses[is_regular]
        return found


def _newton(grid: Grid, x: Array, cells: Array, X: Array) -> Preimages:
    """The steps may leave the cell. In a thin curved one, the way to the root leads outside."""
    nodes = grid.nodes_of(cells)
    targets = x - nodes[:, 0]
    nodes = nodes - nodes[:, :1]
    noise = ROUNDING * abs(nodes).max(axis=(1, 2))
    dim = grid.shape.dim
    found = Preimages(np.full(x.shape, np.nan), np.full((len(x), dim, dim), np.nan))
    active = np.arange(len(x))
    for _ in range(MOST_STEPS):
        values = grid.map.values(X)
        residuals = targets[active] - (values[:, None] @ nodes)[:, 0]
        gradients = values @ grid.map.derivatives
        adjugates, determinants = adjugate((gradients.swapaxes(0, 1) @ nodes).T)
        inverses = np.moveaxis(adjugates / determinants, -1, 0)
        steps = np.einsum("nai,ni->na", inverses, residuals)
        steps[abs(residuals).max(axis=1) <= noise[active]] = 0
        X = X + steps

        lengths = abs(steps).max(axis=1)
        is_done = lengths <= SMALL_STEP
        found.X[active[is_done]] = X[is_done]
        found.inverses[active[is_done]] = inverses[is_done]
        goes_on = ~is_done & np.isfinite(lengths)
        if not goes_on.any():
            break
        active = active[goes_on]
        nodes = nodes[goes_on]
        X = X[goes_on]
    return found
