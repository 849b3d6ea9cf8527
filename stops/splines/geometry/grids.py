"""Tensor grids in a patch's parameters, and the sum factorisation that works on them."""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, along, read_only
from stops.core.bspline import Basis
from stops.core.gauss import LineRule, gauss

#: The points of each direction.
Grid: TypeAlias = tuple[LineRule, ...]

DENSE = 96  # up to this many functions, BLAS on a dense table beats a sparse product
ROUNDING = 1e-9  # by which a number of pieces may exceed a whole number and not be rounded up

#: The first and the last point of a direction.
ENDS = (LineRule(np.zeros(1), np.ones(1)), LineRule(np.ones(1), np.ones(1)))


def line_of(points: Array) -> LineRule:
    """Points that only sample."""
    return LineRule(read_only(points), np.full(len(points), 1 / len(points)))


@lru_cache(256)
def subdivided(basis: Basis, parts: int, least: int = 1) -> LineRule:
    """The breaks, with elements cut into ``parts`` pieces or more, none longer than ``1/least``."""
    short_enough = np.ceil(np.diff(basis.breaks) * least - ROUNDING)
    pieces = np.maximum(parts, short_enough).astype(int)
    places_of_breaks = np.append(0, pieces.cumsum())
    return line_of(np.interp(np.arange(pieces.sum() + 1), places_of_breaks, basis.breaks))


def nearly_straight(basis: Basis, least: int) -> LineRule:
    """The ends of pieces, none longer than ``1/least``, on which a map bends one way at most.

    An element of a degree above 2 can bend both ways, so it is halved.
    """
    return subdivided(basis, 2 if basis.degree > 2 else 1, least)


def basis_between(line: LineRule) -> Basis:
    """The basis whose elements lie between the points of a line from 0 to 1."""
    return Basis.of(line.points[1:-1], 1)


def gauss_grid(count: int, bases: Sequence[Basis]) -> Grid:
    """``count`` Gauss points per element and direction."""
    return tuple(gauss(count, basis) for basis in bases)


def on_side(grid: Grid, side: int | None) -> Grid:
    """The grid, flattened onto a side of the patch if one is given."""
    if side is None:
        return grid
    direction, end = divmod(side, 2)
    return (*grid[:direction], ENDS[end], *grid[direction + 1 :])


def shape_of(grid: Grid) -> tuple[int, ...]:
    """The number of points in each direction."""
    return tuple(len(line.points) for line in grid)


def size_of(grid: Grid) -> int:
    """The number of points."""
    return math.prod(shape_of(grid))


def parameters_of(grid: Grid) -> Array:
    """The points, of shape ``(d, n)``."""
    mesh = np.meshgrid(*(line.points for line in grid), indexing="ij")
    return np.reshape(mesh, (len(grid), -1))


def weights_of(grid: Grid) -> Array:
    """The quadrature weights, in the shape of the grid."""
    return reduce(np.multiply.outer, (line.weights for line in grid))


@lru_cache(1024)
def table(basis: Basis, line: LineRule, derivative: bool = False) -> Array | Sparse:
    """All functions (columns) at all points (rows)."""
    values = basis.at(line.points, derivative)
    return read_only(values.toarray()) if basis.size <= DENSE else values


def tables(bases: Sequence[Basis], grid: Grid, derivative: int | None = None) -> list[Array]:
    """The table of each direction, differentiated in the given one."""
    return [table(basis, grid[axis], axis == derivative) for axis, basis in enumerate(bases)]


@lru_cache(256)
def tested(basis: Basis, line: LineRule, derivative: bool) -> Array | Sparse:
    """From values at the points to their integrals against each function."""
    return table(basis, line, derivative).T @ sp.diags_array(line.weights)


@lru_cache(256)
def gram(basis: Basis, line: LineRule, d_test: bool, d_trial: bool) -> Array | Sparse:
    """The matrix ``∫ φ_i φ_j`` of one direction, with either function differentiated."""
    return tested(basis, line, d_test) @ table(basis, line, d_trial)


def contract(matrices: Sequence[Array | Sparse], X: Array) -> Array:
    """Multiply the last axes of ``X``, each by its matrix, those that shrink it most first."""
    first = X.ndim - len(matrices)
    growth = [matrix.shape[0] / matrix.shape[1] for matrix in matrices]
    for i in sorted(range(len(matrices)), key=growth.__getitem__):
        X = along(matrices[i], X, first + i)
    return X
