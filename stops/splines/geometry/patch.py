"""One tensor-product B-spline or NURBS map. Inside, its parameters are rescaled to [0, 1]."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import scipy.sparse.linalg as spla
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline, NdBSpline

from stops.core.arrays import Array, on_axis, read_only
from stops.core.bspline import Basis
from stops.core.errors import GeometryError
from stops.spaces.geometry.inversion import Image
from stops.spaces.geometry.tolerances import ARITHMETIC_ROUNDING
from stops.splines.geometry.grids import Grid, contract, tables
from stops.splines.geometry.topology import side_slice

MAX_GEOMETRY_DEGREE = 20  # beyond what CAD systems write; the work grows with its cube
LARGEST_NUMBER = 1e50  # so that the square of a volume does not overflow
SHORTEST_INTERVAL = 1e-50  # of a parameter, so that dividing by it does not overflow
SHORTEST_ELEMENT = 1e-13  # relative to that interval; a shorter one is an error of rounding
LIGHTEST_WEIGHT = 1e-12  # relative to the heaviest; a lighter one leaves the map few digits

#: From corners that go around a shape to those with the first direction running fastest.
_UNWOUND = [0, 1, 3, 2, 4, 5, 7, 6]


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
        vectors = tuple(map(_checked_knots, knots, degrees))
        degrees = tuple(map(int, degrees))
        counts = tuple(len(t) - p - 1 for t, p in zip(vectors, degrees, strict=True))
        points = _numbers(control_points, "control points", (*counts, len(counts)))
        weights = None if weights is None else _checked_weights(weights, counts)
        object.__setattr__(self, "knots", vectors)
        object.__setattr__(self, "degrees", degrees)
        object.__setattr__(self, "control_points", points)
        object.__setattr__(self, "weights", weights)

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
            unwound = points[_UNWOUND[: 2**d]]
            if _area_of_faces(unwound) > _area_of_faces(points):  # the wrong order crosses itself
                points = unwound
            points = points.reshape(net_shape, order="F")
        return cls([[0, 0, 1, 1]] * d, [1] * d, points)

    @property
    def dim(self) -> int:
        """The number of parameters, and of coordinates."""
        return len(self.degrees)

    def __repr__(self) -> str:
        counts = " x ".join(map(str, self.control_points.shape[:-1]))
        return f"Patch(degrees {self.degrees}, {counts} control points)"

    # The map

    @cached_property
    def bases(self) -> tuple[Basis, ...]:
        """The B-splines of each direction."""
        return tuple(map(_clamped_basis, self.knots, self.degrees))

    @property
    def origin(self) -> Array:
        """A point to measure from, so that a patch far from 0 keeps its digits."""
        return np.asarray(self.control_points[(0,) * self.dim])

    @cached_property
    def polygon(self) -> Array:
        """The control points that go with the bases, from the origin: ``(d, n_1, ...)``."""
        return np.asarray(self.net[:-1] / self.net[-1])

    def polygon_on(self, side: int) -> Array:
        """The part of the polygon on a side, with the coordinates last."""
        return side_slice(np.moveaxis(self.polygon, 0, -1), side)

    def corner(self, ends: Sequence[int]) -> Array:
        """The point where each parameter is 0 or 1, as given."""
        index = tuple(-1 if end else 0 for end in ends)
        return np.asarray(np.moveaxis(self.polygon, 0, -1)[index] + self.origin)

    @property
    def is_affine(self) -> bool:
        """Whether the Jacobian is constant."""
        return self._constant_jacobian is not None

    def points(self, grid: Grid) -> Array:
        """The images of the grid, of shape ``(d, *grid)``."""
        return self.cartesian(contract(tables(self.bases, grid), self.varying_net))

    def cartesian(self, h: Array) -> Array:
        """The points ``(d, ...)`` that these combinations of ``varying_net`` stand for."""
        x = h[:-1] / h[-1] if self.is_rational else h
        return np.asarray(x + self.origin.reshape(-1, *[1] * (x.ndim - 1)))

    def jacobian(self, grid: Grid) -> Array:
        """``J[i, j] = ∂x_i/∂ξ_j`` on the grid, with axes of length 1 if it is constant."""
        if self._constant_jacobian is not None:
            return self._constant_jacobian.reshape(self.dim, self.dim, *[1] * self.dim)
        net = self.varying_net
        dh = np.stack([contract(tables(self.bases, grid, j), net) for j in range(self.dim)], 1)
        if not self.is_rational:
            return dh
        return quotient_rule(contract(tables(self.bases, grid), net), dh)

    def at(self, parameters: Array) -> Image:
        """The images and Jacobians of scattered parameters ``(d, n)``."""
        offsets, jacobian = self.offsets_at(parameters)
        return Image(offsets + self.origin[:, None], jacobian)

    def offsets_at(self, parameters: Array) -> Image:
        """``at``, with the images measured from the origin."""
        xi = np.ascontiguousarray(parameters.T)
        h = self._spline(xi).T
        first_derivatives = np.eye(self.dim, dtype=np.intc)
        dh = np.stack([self._spline(xi, nu=orders).T for orders in first_derivatives], 1)
        return Image(h[:-1] / h[-1], quotient_rule(h, dh))

    @cached_property
    def net(self) -> Array:
        """The homogeneous control points ``h = (w (x − origin), w)``: ``(d + 1, n_1, ...)``."""
        x = np.moveaxis(self.control_points - self.origin, -1, 0)
        w = np.ones(x.shape[1:]) if self.weights is None else self.weights / self.weights.max()
        net = np.concatenate([x * w, w[None]])
        for direction, basis in enumerate(self.bases):
            knots = _to_unit_interval(self.knots[direction], basis.degree)
            if not np.array_equal(knots, basis.knots):
                net = _clamped_net(net, 1 + direction, knots, basis)
        return net

    @property
    def varying_net(self) -> Array:
        """The net, without its weights if they are all 1."""
        return self.net if self.is_rational else self.net[:-1]

    @cached_property
    def is_rational(self) -> bool:
        """Whether the weights differ."""
        return self.weights is not None and bool(np.ptp(self.weights) > 0)

    @cached_property
    def _constant_jacobian(self) -> Array | None:
        """The Jacobian, if the polygon is an affine image of the Greville points."""
        x = self.polygon
        start = x.reshape(self.dim, -1)[:, 0]
        far_ends = -np.eye(self.dim, dtype=int)  # the corner that each direction leads to
        J = x[:, *far_ends] - start[:, None]
        greville = np.meshgrid(*(basis.greville for basis in self.bases), indexing="ij")
        misfit = np.moveaxis(x - np.tensordot(J, greville, 1), 0, -1) - start
        fits = abs(misfit).max() <= ARITHMETIC_ROUNDING * abs(x).max()
        return J if fits and np.ptp(self.net[-1]) == 0 else None

    @cached_property
    def _spline(self) -> Any:
        knots = tuple(basis.knots.copy() for basis in self.bases)
        return NdBSpline(knots, np.moveaxis(self.net, 0, -1).copy(), self.degrees)


def _area_of_faces(corners: Array) -> float:
    """That of a quadrilateral, or of a bottom and a top, whose first direction runs fastest."""
    faces = np.pad(corners, ((0, 0), (0, 3 - corners.shape[1]))).reshape(-1, 4, 3)
    vector_areas = np.cross(faces[:, 3] - faces[:, 0], faces[:, 2] - faces[:, 1]) / 2
    return float(np.linalg.norm(vector_areas, axis=1).sum())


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
    values, repeats = np.unique(_to_unit_interval(t, p), return_counts=True)
    is_end = (values == 0) | (values == 1)
    if (repeats > np.where(is_end, p + 1, p)).any():
        raise GeometryError(f"a knot is repeated too often for degree {p}, which tears the patch")
    if np.diff(values).min() < SHORTEST_ELEMENT:
        raise GeometryError("two knots differ by rounding only")
    return t


def _to_unit_interval(knots: Array, degree: int) -> Array:
    """The knots, moved so that the interval of the parameter is [0, 1]."""
    first = knots[degree]
    last = knots[-degree - 1]
    return np.asarray((knots - first) / (last - first))


def _clamped_basis(knots: Array, degree: int) -> Basis:
    """The basis that spans the same functions, and has repeated knots at its ends."""
    t = _to_unit_interval(knots, degree)
    return _canonical_basis(Basis.of(t[(t > 0) & (t < 1)], degree))


@lru_cache(256)
def _canonical_basis(basis: Basis) -> Basis:
    """One object for equal bases, so that many patches compute its properties once."""
    return basis


def _clamped_net(net: Array, axis: int, knots: Array, basis: Basis) -> Array:
    """Coefficients for knots that are not clamped, changed along an axis to those of the basis."""
    # Functions that live beyond [0, 1] only are left out, or SciPy may evaluate an empty element.
    p = basis.degree
    first = np.searchsorted(knots, 0, side="right") - p - 1
    stop = np.searchsorted(knots, 1, side="left")
    net = net.take(np.arange(first, stop), axis)
    given = BSpline.design_matrix(basis.greville, knots[first : stop + p + 1], p)
    interpolation = spla.splu(basis.at(basis.greville).tocsc())
    return on_axis(lambda lines: interpolation.solve(given @ lines), net, axis)


def quotient_rule(h: Array, dh: Array) -> Array:
    """The Jacobian of ``h[:-1] / h[-1]``."""
    x = h[:-1] / h[-1]
    return np.asarray((dh[:-1] - x[:, None] * dh[-1]) / h[-1])
