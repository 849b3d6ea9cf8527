"""Integrals over a quadrature, and output functionals: point values, integrals and means."""

import numbers
import warnings
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import real_numbers
from stops.core.arrays import Array
from stops.core.errors import user_stacklevel
from stops.operators.base import Operator
from stops.operators.matrix import Diagonal, Matrix, selection
from stops.spaces.axisymmetric import is_revolved, section_of
from stops.spaces.geometry.points import PointOutside
from stops.spaces.geometry.tolerances import NEGLIGIBLE
from stops.spaces.protocols import Geometry, Quadrature, Space, Where
from stops.spaces.regions import entities_at

NORM_POINTS = 3  # beyond the degree, per element and direction, in the norm of an error


def quadrature_on(space: Space, where: Where, points: int | None = None) -> Quadrature:
    """The quadrature on a place that a user names, which must not be empty."""
    geometry = space.domain
    is_list = isinstance(where, list | range | np.ndarray) or _is_tuple_of_names(where)
    places = list(where) if is_list else [where]
    for place in places:
        _require_no_region(space, place)
        _warn_if_both(geometry, place)
    entities = entities_at(geometry, places if is_list else where)
    if not entities:
        raise ValueError(f"where={where!r:.60} is empty")
    return space.quadrature(entities, points)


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


def _basis_integrals(q: Quadrature) -> Array:
    """``∫ φ_i`` for all functions ``φ_i``."""
    return q.values.H @ q.weights


def gradients_of(q: Quadrature, coefficients: Array) -> Array:
    """A function's gradients at the points, of shape ``(d, n)``."""
    return np.reshape(q.gradients @ coefficients, (q.dim, q.size))


def norm_quadrature(space: Space, also: Space | None = None) -> Quadrature:
    """Points that are fine enough to measure the error of a function of either space."""
    degree = space.degree if also is None else max(space.degree, also.degree)
    return space.quadrature(None, degree + NORM_POINTS, also=also)


class OutputFunctional(NamedTuple):
    """The affine map ``operator @ coefficients + offsets``."""

    operator: Operator
    offsets: Array | float = 0.0

    def evaluate(self, coefficients: Array) -> Array:
        return np.asarray(self.operator @ coefficients + self.offsets)


def point_values(
    space: Space, x: ArrayLike, outside: float | None, gradient: bool = False
) -> OutputFunctional:
    """Values or gradients, flattened. Points beyond the domain get ``outside``, if it is given."""
    if outside is None:
        try:
            return OutputFunctional(space.probes(x, gradient))
        except PointOutside as error:
            raise PointOutside(f"{error}; outside=np.nan gives such points that value") from None
    filler = real_numbers(outside, "outside")
    if filler.ndim or isinstance(outside, bool):
        raise TypeError(f"outside must be one number, such as np.nan, got {outside!r:.60}")
    probes, is_inside = space.probes_inside(x, gradient)
    has_value = np.tile(is_inside, space.domain.dim if gradient else 1)
    embedding = selection(np.flatnonzero(has_value), len(has_value)).H
    return OutputFunctional(Matrix((embedding @ probes).tosparse()), np.where(has_value, 0, filler))


def integral_over(space: Space, where: Where) -> OutputFunctional:
    """The integral over the domain, a region or a boundary."""
    return OutputFunctional(Matrix([_basis_integrals(quadrature_on(space, where))]))


def mean_weights(space: Space, where: Where) -> Array:
    """Those of the DOFs in the mean over a region or a boundary."""
    q = space.quadrature(where)
    if not q.weights.sum() > 0:
        raise ValueError(f"{where!r:.60} has no extent")
    return np.asarray(_basis_integrals(q) / q.weights.sum())


def reading_at(space: Space, place: Any, by_default: Where = None) -> Array:
    """The weights of the DOFs in the value at a point, or else in a mean."""
    is_list = isinstance(place, list | tuple | np.ndarray)
    is_point = is_list and all(isinstance(each, numbers.Real) for each in place)
    if is_point or isinstance(place, float):
        return np.asarray(space.probes(np.array(place, float, ndmin=1)).todense()[0])
    return mean_weights(space, by_default if place is None else place)


def mean_over(space: Space, where: Where) -> OutputFunctional:
    """The mean over a region or a boundary. An axis of revolution has no area, but a length."""
    q = quadrature_on(space, where)
    if q.on_boundary and is_revolved(space):
        plane = section_of(space).quadrature(q.entities)
        if q.weights.sum() <= NEGLIGIBLE * abs(q.x).max() * plane.weights.sum():
            q = plane
    return OutputFunctional(Matrix([_basis_integrals(q) / q.weights.sum()]))
