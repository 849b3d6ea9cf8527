"""Integrals over a quadrature, for any kind of space."""

import warnings
from contextlib import suppress

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import user_stacklevel
from stops.core.faces import behind
from stops.operators.base import Operator
from stops.operators.matrix import Diagonal
from stops.spaces.places import part_at
from stops.spaces.protocols import Geometry, Quadrature, Space, Where

NORM_POINTS = 3  # beyond the degree, per element and direction, in the norm of an error


def quadrature_on(space: Space, where: Where, points: int | None = None) -> Quadrature:
    """The quadrature on a place that a user names, which must not be empty."""
    geometry = behind(space.domain)
    is_list = isinstance(where, list | range | np.ndarray) or _is_tuple_of_names(where)
    places = list(where) if is_list else [where]
    for place in places:
        _require_no_region(space, place)
        _warn_if_both(geometry, place)
    part = part_at(geometry, places if is_list else where)
    if not part:
        raise ValueError(f"where={where!r:.60} is empty")
    return space.quadrature(part, points)


def _is_tuple_of_names(where: Where) -> bool:
    """Whether it is a tuple of text alone. Any other tuple is a patch and its side."""
    return isinstance(where, tuple) and all(isinstance(each, str) for each in where)


def _require_no_region(space: Space, place: Where) -> None:
    """A predicate picks sides. One that holds inside too may well be meant as a region."""
    if callable(place) and np.any(place(space.quadrature(points=1).x)):
        raise ValueError(
            "a function as where picks sides, and this one holds inside the domain too; "
            "give the region or the boundary a name before the solve"
        )


def _warn_if_both(geometry: Geometry, place: Where) -> None:
    if not isinstance(place, str | int | np.integer) or not geometry.names_boundary(place):
        return
    with suppress(ValueError):
        geometry.region(place)
        warnings.warn(
            f"{place!r} is both a region and a boundary, and is taken as the boundary; "
            "give the one that you mean a name of its own before the solve",
            stacklevel=user_stacklevel(),
        )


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
