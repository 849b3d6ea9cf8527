"""The points at which users evaluate a function."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import real_numbers
from stops.core.arrays import Array
from stops.core.sampling import point_name


class Location(NamedTuple):
    """Where ``n`` points lie. For one that is not inside, the cell and ``X`` mean nothing."""

    cells: Array  # (n,): the patch, or the cell of a mesh
    X: Array  # (d, n): the reference coordinates there
    is_inside: Array  # (n,)


class PointOutside(ValueError):
    """A point does not lie in the domain."""


def require_inside(x: Array, is_inside: Array) -> None:
    """Refuse the first of the points ``(d, n)`` that is not inside."""
    if not is_inside.all():
        raise PointOutside(
            f"the point {point_name(x[:, is_inside.argmin()])} is outside the domain"
        )


def checked_points(x: ArrayLike, dim: int) -> Array:
    """A user's points of shape ``(d,)`` or ``(d, ...)``, as finite columns ``(d, n)``."""
    points = np.atleast_1d(real_numbers(x, "x"))
    if len(points) != dim:
        raise ValueError(f"x must have shape ({dim},) or ({dim}, n), got {points.shape}")
    columns = points.reshape(dim, -1)
    finite = np.isfinite(columns).all(axis=0)
    if not finite.all():
        raise ValueError(f"the point {point_name(columns[:, np.argmin(finite)])} is not finite")
    return columns


def value_shape(x: ArrayLike) -> tuple[int, ...]:
    """The shape of one value for each of a user's points."""
    return np.shape(x)[1:]
