"""Polynomials on the unit cube, by their coefficients in products of Bernstein polynomials.

The coefficients bound the values, and those at the corners are values. An array of many
polynomials has a first axis that counts them, and then one for each variable.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import comb

from stops.core.arrays import Array, along, read_only
from stops.core.bspline import Basis


class Extraction(NamedTuple):
    """A basis of B-splines, element by element."""

    indices: Array  # (elements, degree + 1): the functions that are not 0 there
    matrices: Array  # (elements, degree + 1, degree + 1): from their coefficients to Bernstein's


class Taylor(NamedTuple):
    """Each of ``m`` polynomials at a point of its own."""

    values: Array  # (m,)
    gradients: Array  # (m, d)
    hessians: Array  # (m, d, d)


def bernstein(degree: int, x: Array) -> Array:
    """The Bernstein polynomials (columns) at the points (rows)."""
    powers = np.arange(degree + 1)
    column = x[:, None]
    return np.asarray(_binomials(degree) * column**powers * (1 - column) ** powers[::-1])


@lru_cache(256)
def extraction(basis: Basis) -> Extraction:
    """Bézier extraction: with every knot repeated in full, B-splines are Bernstein polynomials."""
    order = basis.degree + 1
    indices = basis.local(basis.breaks[:-1]).indices
    broken = Basis.of(np.repeat(basis.breaks[1:-1], order), basis.degree)
    entries = basis.insertion(broken).tocoo()
    elements, rows = np.divmod(entries.row, order)
    matrices = np.zeros((len(indices), order, order))
    matrices[elements, rows, entries.col - indices[elements, 0]] = entries.data
    return Extraction(read_only(indices), read_only(matrices))


def subdivide(polynomials: Array, variable: int) -> Array:
    """Each polynomial on the lower half of a variable's range, and then each on the upper half."""
    axis = 1 + variable
    lower = _to_lower_half(polynomials.shape[axis] - 1)
    upper = lower[::-1, ::-1].copy()
    return np.concatenate([along(lower, polynomials, axis), along(upper, polynomials, axis)])


def taylor(polynomials: Array, points: Array) -> Taylor:
    """The value, gradient and Hessian of each of ``m`` polynomials at its point in ``(m, d)``."""
    count, dim = points.shape
    derivatives = polynomials.reshape(count, 1, -1)
    for order, x in zip(polynomials.shape[1:], points.T, strict=True):
        table = np.tensordot(bernstein(order - 1, x), _derivatives(order - 1), (1, 1))
        lines = derivatives.reshape(count, derivatives.shape[1], order, -1)
        derivatives = (table[:, None] @ lines).reshape(count, 3 * lines.shape[1], -1)
    # Each variable is now a digit of the column's number, which says how often it was derived.
    columns = derivatives.reshape(count, -1)
    once = 3 ** np.arange(dim)[::-1]
    return Taylor(columns[:, 0], columns[:, once], columns[:, once[:, None] + once])


@cache
def _binomials(degree: int) -> Array:
    return read_only(comb(degree, np.arange(degree + 1)))


@cache
def _to_lower_half(degree: int) -> Array:
    """De Casteljau's scheme, as a matrix."""
    rows = np.arange(degree + 1)[:, None]
    return read_only(comb(rows, rows.T) / 2**rows)


@cache
def _derivatives(degree: int) -> Array:
    """From coefficients to those of the derivatives 0, 1 and 2, written in the same degree."""
    k = np.arange(degree + 1.0)
    first = np.diag(2 * k - degree) + np.diag(degree - k[:-1], 1) - np.diag(k[1:], -1)
    return read_only(np.array([np.eye(degree + 1), first, first @ first]))
