"""One tensor-product B-spline or NURBS map."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse.linalg as spla
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline, NdBSpline

from stops.operators.arrays import EPS, Array, frozen, on_axis
from stops.splines.basis import Basis
from stops.splines.errors import GeometryError
from stops.splines.grids import Grid, contract, tables

MAX_GEOMETRY_DEGREE = 20


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Patch:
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
        vectors = tuple(_checked_knots(t, p) for t, p in zip(knots, degrees, strict=True))
        degrees = tuple(map(int, degrees))
        counts = tuple(len(t) - p - 1 for t, p in zip(vectors, degrees, strict=True))
        points = _numbers(control_points, "control points", (*counts, len(counts)))
        if weights is not None:
            weights = _numbers(weights, "weights", counts)
            if not (weights > 0).all() or weights.min() < 1e-12 * weights.max():
                raise GeometryError("weights must be positive, and within a factor of 1e12")
        self.__dict__.update(knots=vectors, degrees=degrees, control_points=points, weights=weights)

    @classmethod
    def from_corners(cls, corners: ArrayLike) -> Self:
        """The segment, quadrilateral or hexahedron with these ``2**d`` corners.

        They go around the shape (in 3D around the bottom, then the top), or are listed with the
        first direction running fastest, or form an array of shape ``(2, ..., 2, d)``.

        >>> Domain([Patch.from_corners([(0, 0), (2, 0), (2, 1), (0, 1)])]).measure
        2.0
        """
        points = _numbers(corners, "corners")
        points = points[:, None] if points.ndim == 1 else points
        d = points.shape[-1] if points.ndim else 0
        if points.shape not in ((2**d, d), (2,) * d + (d,)) or not 1 <= d <= 3:
            raise GeometryError(
                f"expected 2, 4 or 8 corners in 1, 2 or 3D, got shape {points.shape}"
            )
        if points.ndim == 2 and d > 1:
            if (points[1] - points[0]) @ (points[3] - points[2]) < 0:  # they go around
                points = points[[0, 1, 3, 2, 4, 5, 7, 6][: 2**d]]
            points = points.reshape((2,) * d + (d,), order="F")
        return cls([[0, 0, 1, 1]] * d, [1] * d, points)

    @property
    def dim(self) -> int:
        """The number of parameters, and of coordinates."""
        return len(self.degrees)

    def __repr__(self) -> str:
        counts = " x ".join(map(str, self.control_points.shape[:-1]))
        return f"Patch(degrees {self.degrees}, {counts} control points)"

    # The map, with parameters rescaled to [0, 1]

    @cached_property
    def _bases(self) -> tuple[Basis, ...]:
        vectors = map(_rescaled, self.knots, self.degrees)
        return tuple(
            Basis.of(t[(t > 0) & (t < 1)], p) for t, p in zip(vectors, self.degrees, strict=True)
        )

    @property
    def _origin(self) -> Array:
        """A point to measure from, so that a patch far from 0 keeps its digits."""
        return np.asarray(self.control_points[(0,) * self.dim])

    @cached_property
    def _net(self) -> Array:
        """The homogeneous control points ``(w (x − origin), w)``: ``(d + 1, n_1, ...)``."""
        x = np.moveaxis(self.control_points - self._origin, -1, 0)
        w = np.ones(x.shape[1:]) if self.weights is None else self.weights / self.weights.max()
        net = np.concatenate([x * w, w[None]])
        for axis, (knots, basis) in enumerate(zip(self.knots, self._bases, strict=True), 1):
            if not np.array_equal(t := _rescaled(knots, basis.degree), basis.knots):
                given = BSpline.design_matrix(basis.greville, t, basis.degree)  # not clamped
                change = spla.splu(basis.at(basis.greville).tocsc())
                net = on_axis(lambda lines: change.solve(given @ lines), net, axis)  # noqa: B023
        return net

    @cached_property
    def _polygon(self) -> Array:
        """The control points that go with the bases, from the origin: ``(d, n_1, ...)``."""
        return np.asarray(self._net[:-1] / self._net[-1])

    @cached_property
    def _constant_jacobian(self) -> Array | None:
        """The Jacobian, if the map is affine."""
        x, d = self._polygon, self.dim
        corner = x.reshape(d, -1)[:, 0]
        J = x.T[tuple(-np.eye(d, dtype=int)[::-1])].T - corner[:, None]
        greville = np.meshgrid(*(basis.greville for basis in self._bases), indexing="ij")
        misfit = np.moveaxis(x - np.tensordot(J, greville, 1), 0, -1) - corner
        affine = abs(misfit).max() <= 8 * EPS * abs(x).max() and np.ptp(self._net[-1]) == 0
        return J if affine else None

    def _points(self, grid: Grid) -> Array:
        """The images of the grid, of shape ``(d, *grid)``."""
        h = contract(tables(self._bases, grid), self._net if self._rational else self._net[:-1])
        x = h[:-1] / h[-1] if self._rational else h
        return np.asarray(x + self._origin.reshape(-1, *[1] * self.dim))

    def _jacobian(self, grid: Grid) -> Array:
        """``J[i, j] = ∂x_i/∂ξ_j`` on the grid, with axes of length 1 if it is constant."""
        if (J := self._constant_jacobian) is not None:
            return J.reshape(*J.shape, *[1] * self.dim)
        net = self._net if self._rational else self._net[:-1]
        dh = np.stack([contract(tables(self._bases, grid, j), net) for j in range(self.dim)], 1)
        return (
            _quotient_rule(contract(tables(self._bases, grid), net), dh) if self._rational else dh
        )

    def _at(self, parameters: Array) -> tuple[Array, Array]:
        """The images ``(d, n)`` and Jacobians ``(d, d, n)`` of scattered parameters ``(d, n)``."""
        xi = np.ascontiguousarray(parameters.T)
        h = self._spline(xi).T
        dh = np.stack([self._spline(xi, nu=nu).T for nu in np.eye(self.dim, dtype=np.intc)], 1)
        return h[:-1] / h[-1] + self._origin[:, None], _quotient_rule(h, dh)

    @cached_property
    def _rational(self) -> bool:
        return self.weights is not None and bool(np.ptp(self.weights) > 0)

    @cached_property
    def _spline(self) -> Any:
        knots = tuple(basis.knots.copy() for basis in self._bases)
        return NdBSpline(knots, np.moveaxis(self._net, 0, -1).copy(), self.degrees)


def _quotient_rule(h: Array, dh: Array) -> Array:
    return np.asarray((dh[:-1] - (h[:-1] / h[-1])[:, None] * dh[-1]) / h[-1])


def _rescaled(t: Array, p: int) -> Array:
    return np.asarray((t - t[p]) / (t[-p - 1] - t[p]))


def _numbers(values: ArrayLike, name: str, shape: tuple[int, ...] | None = None) -> Array:
    try:
        array = np.asarray(values).astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise GeometryError(f"the {name} are not an array of real numbers") from error
    if shape is not None and array.shape != shape:
        raise GeometryError(
            f"the knots and degrees call for {name} of shape {shape}, got {array.shape}"
        )
    if not (abs(array) < 1e50).all():
        raise GeometryError(f"the {name} hold a number that is NaN, infinite or beyond 1e50")
    return frozen(array)


def _checked_knots(knots: ArrayLike, p: int) -> Array:
    if not isinstance(p, int | np.integer) or not 1 <= p <= MAX_GEOMETRY_DEGREE:
        raise GeometryError(f"a patch's degree must be from 1 to {MAX_GEOMETRY_DEGREE}, got {p}")
    t = _numbers(knots, "knots")
    if t.ndim != 1 or len(t) < 2 * p + 2:
        raise GeometryError(f"a knot vector of degree {p} needs at least {2 * p + 2} knots")
    if (np.diff(t) < 0).any() or not t[-p - 1] - t[p] > 1e-50:
        raise GeometryError("knots must not decrease, and must span an interval")
    values, repeats = np.unique(_rescaled(t, p), return_counts=True)
    if (repeats > p + ((values == 0) | (values == 1))).any():
        raise GeometryError(f"a knot is repeated too often for degree {p}, which tears the patch")
    if np.diff(values).min() < 1e-13:
        raise GeometryError("two knots differ by rounding only")
    return t
