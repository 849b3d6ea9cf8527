"""Tensor grids in a patch's parameters, and the sum factorisation that works on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import TypeAlias

import numpy as np

from stops.operators.arrays import Array, Sparse, along, frozen
from stops.splines.basis import Basis

DENSE = 96  # up to this many functions, BLAS on a dense table beats a sparse product


@dataclass(frozen=True, eq=False)
class Line:
    """Points in [0, 1] with quadrature weights."""

    points: Array
    weights: Array


Grid: TypeAlias = tuple[Line, ...]

ENDS = Line(np.zeros(1), np.ones(1)), Line(np.ones(1), np.ones(1))


@lru_cache(256)
def gauss(count: int, *bases: Basis) -> Line:
    """Gauss' rule with ``count`` points on each piece between the breaks of all these bases."""
    breaks = reduce(np.union1d, (basis.breaks for basis in bases))
    nodes, weights = np.polynomial.legendre.leggauss(count)
    half = np.diff(breaks)[:, None] / 2
    points = breaks[:-1, None] + half * (nodes + 1)
    return Line(frozen(points.ravel()), frozen((half * weights).ravel()))


@lru_cache(256)
def subdivided(basis: Basis, parts: int, least: int = 1) -> Line:
    """The breaks, with elements cut into ``parts`` pieces or more, none longer than ``1/least``."""
    breaks = basis.breaks
    cuts = np.maximum(parts, np.ceil(np.diff(breaks) * least - 1e-9)).astype(int)
    points = np.interp(np.arange(cuts.sum() + 1), np.append(0, cuts.cumsum()), breaks)
    return line_of(points)


def line_of(points: Array) -> Line:
    """Points that only sample."""
    return Line(frozen(points), np.full(len(points), 1 / len(points)))


def on_side(grid: Grid, side: int | None) -> Grid:
    """The grid, flattened onto a side of the patch if one is given."""
    if side is None:
        return grid
    direction, end = divmod(side, 2)
    return (*grid[:direction], ENDS[end], *grid[direction + 1 :])


def shape_of(grid: Grid) -> tuple[int, ...]:
    return tuple(len(line.points) for line in grid)


def weights_of(grid: Grid) -> Array:
    return reduce(np.multiply.outer, (line.weights for line in grid))


@lru_cache(1024)
def table(basis: Basis, line: Line, derivative: bool = False) -> Array | Sparse:
    """All functions (columns) at all points (rows)."""
    values = basis.at(line.points, derivative)
    return frozen(values.toarray()) if basis.size <= DENSE else values


def tables(bases: Sequence[Basis], grid: Grid, derivative: int | None = None) -> list[Array]:
    """The table of each direction, differentiated in the given one."""
    return [table(*pair, i == derivative) for i, pair in enumerate(zip(bases, grid, strict=True))]


def contract(matrices: Sequence[Array | Sparse], X: Array) -> Array:
    """Multiply the last axes of ``X``, each by its matrix, those that shrink it most first."""
    first = X.ndim - len(matrices)
    growth = [matrix.shape[0] / matrix.shape[1] for matrix in matrices]
    for i in sorted(range(len(matrices)), key=growth.__getitem__):
        X = along(matrices[i], X, first + i)
    return X
