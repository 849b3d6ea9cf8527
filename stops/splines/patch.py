"""One tensor-product B-spline or NURBS map, as users give it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arrays import Array, read_only
from stops.core.errors import GeometryError
from stops.core.faces import Face
from stops.splines.patch_map import PatchMap, rescaled

MAX_GEOMETRY_DEGREE = 20  # beyond what CAD systems write; the work grows with its cube
LARGEST_NUMBER = 1e50  # so that the square of a volume does not overflow
SHORTEST_INTERVAL = 1e-50  # of a parameter, so that dividing by it does not overflow
SHORTEST_ELEMENT = 1e-13  # relative to that interval; a shorter one is an error of rounding
LIGHTEST_WEIGHT = 1e-12  # relative to the heaviest; a lighter one leaves the map few digits

#: From corners that go around a shape to those with the first direction running fastest.
_UNWOUND = [0, 1, 3, 2, 4, 5, 7, 6]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Patch(Face[PatchMap]):
    """A B-spline or NURBS map from a box of parameters into as many dimensions, 1, 2 or 3.

    :param knots: one knot vector per direction, on any interval.
    :param degrees: one degree per direction.
    :param control_points: shape ``(n_1, ..., n_d, d)``, not multiplied by the weights.
    :param weights: shape ``(n_1, ..., n_d)`` and positive, for NURBS.

    Side ``2 * direction + end`` is where that parameter is at its first (0) or last (1) knot.

    >>> Patch([[0, 0, 1, 1]], [1], [[0], [2]])
    Patch(degrees (1,), 2 control points)
    """

    knots: tuple[Array, ...]
    degrees: tuple[int, ...]
    control_points: Array
    weights: Array | None

    def __init__(
        self,
        knots: Sequence[ArrayLike],
        degrees: Sequence[int],
        control_points: ArrayLike,
        weights: ArrayLike | None = None,
    ) -> None:
        if np.ndim(degrees) != 1 or not 1 <= len(degrees) <= 3 or len(knots) != len(degrees):
            raise GeometryError(
                "a patch needs one knot vector and one degree for 1 to 3 directions"
            )
        vectors = tuple(map(_checked_knots, knots, degrees))
        degrees = tuple(map(int, degrees))
        counts = tuple(len(t) - p - 1 for t, p in zip(vectors, degrees, strict=True))
        points = _numbers(control_points, "control points", (*counts, len(counts)))
        weights = None if weights is None else _checked_weights(weights, counts)
        vars(self).update(knots=vectors, degrees=degrees, control_points=points, weights=weights)
        super().__init__(PatchMap(vectors, degrees, points, weights))

    @classmethod
    def from_corners(cls, corners: ArrayLike) -> Self:
        """The segment, quadrilateral or hexahedron with these ``2**d`` corners.

        They go around the shape (in 3D around the bottom, then the top), or are listed with the
        first direction running fastest, or form an array of shape ``(2, ..., 2, d)``.

        >>> Domain([Patch.from_corners([(0, 0), (2, 0), (2, 1), (0, 1)])]).measure
        2.0
        """
        points = _numbers(corners, "corners")
        if points.ndim == 1:
            points = points[:, None]
        d = points.shape[-1] if points.ndim else 0
        net_shape = (2,) * d + (d,)
        if points.shape not in ((2**d, d), net_shape) or not 1 <= d <= 3:
            raise GeometryError(
                f"expected 2, 4 or 8 corners in 1, 2 or 3D, got shape {points.shape}"
            )
        if points.shape != net_shape:
            go_around = (points[1] - points[0]) @ (points[3] - points[2]) < 0
            if go_around:
                points = points[_UNWOUND[: 2**d]]
            points = points.reshape(net_shape, order="F")
        return cls([[0, 0, 1, 1]] * d, [1] * d, points)

    @property
    def dim(self) -> int:
        """The number of parameters, and of coordinates."""
        return len(self.degrees)

    def __repr__(self) -> str:
        counts = " x ".join(map(str, self.control_points.shape[:-1]))
        return f"Patch(degrees {self.degrees}, {counts} control points)"


def _numbers(values: ArrayLike, name: str, shape: tuple[int, ...] | None = None) -> Array:
    """A read-only copy of real numbers of moderate size."""
    try:
        array = np.asarray(values).astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise GeometryError(f"the {name} are not an array of real numbers") from error
    if shape is not None and array.shape != shape:
        raise GeometryError(
            f"the knots and degrees call for {name} of shape {shape}, got {array.shape}"
        )
    if not (abs(array) < LARGEST_NUMBER).all():
        raise GeometryError(f"the {name} hold a number that is NaN, infinite or beyond 1e50")
    return read_only(array)


def _checked_weights(given: ArrayLike, shape: tuple[int, ...]) -> Array:
    """The weights of a NURBS map that is defined everywhere."""
    weights = _numbers(given, "weights", shape)
    if not (weights > 0).all() or weights.min() < LIGHTEST_WEIGHT * weights.max():
        raise GeometryError("weights must be positive, and within a factor of 1e12")
    return weights


def _checked_knots(knots: ArrayLike, p: int) -> Array:
    """The knots of continuous splines of degree ``p``."""
    if not isinstance(p, int | np.integer) or not 1 <= p <= MAX_GEOMETRY_DEGREE:
        raise GeometryError(f"a patch's degree must be from 1 to {MAX_GEOMETRY_DEGREE}, got {p}")
    t = _numbers(knots, "knots")
    if t.ndim != 1 or len(t) < 2 * p + 2:
        raise GeometryError(f"a knot vector of degree {p} needs at least {2 * p + 2} knots")
    if (np.diff(t) < 0).any() or not t[-p - 1] - t[p] > SHORTEST_INTERVAL:
        raise GeometryError("knots must not decrease, and must span an interval")
    values, repeats = np.unique(rescaled(t, p), return_counts=True)
    is_end = (values == 0) | (values == 1)
    if (repeats > np.where(is_end, p + 1, p)).any():
        raise GeometryError(f"a knot is repeated too often for degree {p}, which tears the patch")
    if np.diff(values).min() < SHORTEST_ELEMENT:
        raise GeometryError("two knots differ by rounding only")
    return t
