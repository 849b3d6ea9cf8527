"""Tensor grids in a patch's parameters, and the sum factorisation that works on them."""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, along, read_only
from stops.core.bernstein import bernstein
from stops.core.bspline import Basis
from stops.core.gauss import LineRule, gauss
from stops.spaces.geometry.tolerances import INPUT_ROUNDING

#: The points of each direction.
Grid: TypeAlias = tuple[LineRule, ...]

DENSE = 96  # up to this many functions, BLAS on a dense table beats a sparse product

#: The first and the last point of a direction.
ENDS = (LineRule(np.zeros(1), np.ones(1)), LineRule(np.ones(1), np.ones(1)))


def line_of(points: Array) -> LineRule:
    """Points that only sample."""
    return LineRule(read_only(points), np.full(len(points), 1 / len(points)))


@lru_cache(256)
def subdivide_elements(basis: Basis, parts: int, least: int = 1) -> LineRule:
    """The breaks, with elements cut into ``parts`` pieces or more, none longer than ``1/least``."""
    short_enough = np.ceil(np.diff(basis.breaks) * least - INPUT_ROUNDING)
    counts = np.maximum(parts, short_enough).astype(int)
    places_of_breaks = np.append(0, counts.cumsum())
    return line_of(np.interp(np.arange(counts.sum() + 1), places_of_breaks, basis.breaks))


def nearly_straight(basis: Basis, least: int) -> LineRule:
    """The ends of pieces, none longer than ``1/least``, on which a map bends one way at most.

    An element of a degree above 2 can bend both ways, so it is halved.
    """
    return subdivide_elements(basis, 2 if basis.degree > 2 else 1, least)


def basis_between(line: LineRule) -> Basis:
    """The basis whose elements lie between the points of a line from 0 to 1."""
    return Basis.of(line.points[1:-1], 1)


def middles_of(grid: Grid) -> Grid:
    """The centres of the cells between a grid's points. Across a side, the one point stays."""
    return tuple(
        line_of((line.points[:-1] + line.points[1:]) / 2) if len(line.points) > 1 else line
        for line in grid
    )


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
def integration_table(basis: Basis, line: LineRule, derivative: bool) -> Array | Sparse:
    """From values at the points to their integrals against each function."""
    return table(basis, line, derivative).T @ sp.diags_array(line.weights)


@lru_cache(256)
def gram(basis: Basis, line: LineRule, d_test: bool, d_trial: bool) -> Array | Sparse:
    """The matrix ``∫ φ_i φ_j`` of one direction, with either function differentiated."""
    return integration_table(basis, line, d_test) @ table(basis, line, d_trial)


def contract(matrices: Sequence[Array | Sparse], X: Array) -> Array:
    """Multiply the last axes of ``X``, each by its matrix, those that shrink it most first."""
    first = X.ndim - len(matrices)
    growth = [matrix.shape[0] / matrix.shape[1] for matrix in matrices]
    for i in sorted(range(len(matrices)), key=growth.__getitem__):
        X = along(matrices[i], X, first + i)
    return X


def bezier_nets(net: Array, bases: Sequence[Basis], breaks: Grid, degrees: Sequence[int]) -> Array:
    """The Bézier control points of maps, on each cell between some breaks that respect the knots.

    ``net`` has the shape ``(coordinates, maps, n_1, ...)``, and the result
    ``(maps × cells, degree_1 + 1, ..., coordinates)``.
    """
    net = contract(list(map(_bezier_extraction, bases, breaks, degrees)), net)
    orders = [degree + 1 for degree in degrees]
    cells_and_orders = np.column_stack([np.array(shape_of(breaks)) - 1, orders]).ravel()
    net = net.reshape(*net.shape[:2], *cells_and_orders)
    net = net.transpose(1, *range(2, net.ndim, 2), *range(3, net.ndim, 2), 0)
    return net.reshape(-1, *orders, net.shape[-1])


@lru_cache(256)
def _bezier_extraction(basis: Basis, breaks: LineRule, degree: int) -> Array | Sparse:
    """From coefficients in a basis to those of Bernstein's polynomials, cell after cell."""
    nodes = (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2
    points = breaks.points[:-1, None] + np.diff(breaks.points)[:, None] * nodes
    interpolation = np.linalg.inv(bernstein(degree, nodes))
    blocks = sp.kron(sp.eye_array(len(points)), interpolation, format="csr")
    matrix = sp.csr_array(blocks @ basis.at(points.ravel()))
    return matrix.toarray() if basis.size <= DENSE else matrix
