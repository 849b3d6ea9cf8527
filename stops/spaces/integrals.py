"""Integrals over a quadrature, for any kind of space."""

import numpy as np

from stops.core.arrays import Array
from stops.core.faces import behind
from stops.operators.base import Operator
from stops.operators.diagonal import Diagonal
from stops.spaces.places import part_at
from stops.spaces.protocols import Quadrature, Space, Where

NORM_POINTS = 3  # beyond the degree, per element and direction, in the norm of an error


def quadrature_on(space: Space, where: Where, points: int | None = None) -> Quadrature:
    """On the domain, a region or a boundary that a user names, which must not be empty."""
    part = part_at(behind(space.domain), where)
    if not part:
        raise ValueError(f"where={where!r:.60} is empty")
    return space.quadrature(part, points)


def load_operator(q: Quadrature, factor: Array | float = 1) -> Operator:
    """From the values of ``f`` at the points to ``∫ factor f φ_i``, for all functions ``φ_i``."""
    return q.values.H @ Diagonal(factor * q.weights)


def basis_integrals(q: Quadrature) -> Array:
    """``∫ φ_i`` for all functions ``φ_i``."""
    return q.values.H @ q.weights


def gradients_of(q: Quadrature, coefficients: Array) -> Array:
    """A function's gradients at the points, of shape ``(d, n)``."""
    return np.reshape(q.gradients @ coefficients, (q.dim, q.size))


def norm_quadrature(space: Space, also: Space | None = None) -> Quadrature:
    """Points that are fine enough to measure the error of a function of either space."""
    degree = space.degree if also is None else max(space.degree, also.degree)
    return space.quadrature(None, degree + NORM_POINTS, also=also)
