"""The map of a patch, with its parameters rescaled to [0, 1]."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse.linalg as spla
from scipy.interpolate import BSpline, NdBSpline

from stops.core.arrays import EPS, Array, on_axis
from stops.core.bspline import Basis
from stops.splines.grids import Grid, contract, tables
from stops.splines.topology import face

AFFINE = 8 * EPS  # the misfit of an affine map's control points, relative to its size


class Image(NamedTuple):
    """A map at ``n`` scattered parameters."""

    x: Array  # (d, n)
    jacobian: Array  # (d, d, n)


@dataclass(frozen=True, eq=False)
class PatchMap:
    """What stands behind a ``Patch``. The fields are those of the patch, which has checked them."""

    knots: tuple[Array, ...]
    degrees: tuple[int, ...]
    control_points: Array
    weights: Array | None

    @property
    def dim(self) -> int:
        """The number of parameters, and of coordinates."""
        return len(self.degrees)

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
        return face(np.moveaxis(self.polygon, 0, -1), side)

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
        h = contract(tables(self.bases, grid), self._varying_net)
        x = h[:-1] / h[-1] if self.is_rational else h
        return np.asarray(x + self.origin.reshape(-1, *[1] * self.dim))

    def jacobian(self, grid: Grid) -> Array:
        """``J[i, j] = ∂x_i/∂ξ_j`` on the grid, with axes of length 1 if it is constant."""
        if self._constant_jacobian is not None:
            return self._constant_jacobian.reshape(self.dim, self.dim, *[1] * self.dim)
        net = self._varying_net
        dh = np.stack([contract(tables(self.bases, grid, j), net) for j in range(self.dim)], 1)
        if not self.is_rational:
            return dh
        return quotient_rule(contract(tables(self.bases, grid), net), dh)

    def at(self, parameters: Array) -> Image:
        """The images and Jacobians of scattered parameters ``(d, n)``."""
        xi = np.ascontiguousarray(parameters.T)
        h = self._spline(xi).T
        first_derivatives = np.eye(self.dim, dtype=np.intc)
        dh = np.stack([self._spline(xi, nu=orders).T for orders in first_derivatives], 1)
        return Image(h[:-1] / h[-1] + self.origin[:, None], quotient_rule(h, dh))

    @cached_property
    def net(self) -> Array:
        """The homogeneous control points ``h = (w (x − origin), w)``: ``(d + 1, n_1, ...)``."""
        x = np.moveaxis(self.control_points - self.origin, -1, 0)
        w = np.ones(x.shape[1:]) if self.weights is None else self.weights / self.weights.max()
        net = np.concatenate([x * w, w[None]])
        for direction, basis in enumerate(self.bases):
            knots = rescaled(self.knots[direction], basis.degree)
            if not np.array_equal(knots, basis.knots):
                net = _clamped_net(net, 1 + direction, knots, basis)
        return net

    @property
    def _varying_net(self) -> Array:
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
        fits = abs(misfit).max() <= AFFINE * abs(x).max()
        return J if fits and np.ptp(self.net[-1]) == 0 else None

    @cached_property
    def _spline(self) -> Any:
        knots = tuple(basis.knots.copy() for basis in self.bases)
        return NdBSpline(knots, np.moveaxis(self.net, 0, -1).copy(), self.degrees)


def rescaled(knots: Array, degree: int) -> Array:
    """The knots, moved so that the interval of the parameter is [0, 1]."""
    first = knots[degree]
    last = knots[-degree - 1]
    return np.asarray((knots - first) / (last - first))


def _clamped_basis(knots: Array, degree: int) -> Basis:
    """The basis that spans the same functions, and has repeated knots at its ends."""
    t = rescaled(knots, degree)
    return _shared(Basis.of(t[(t > 0) & (t < 1)], degree))


@lru_cache(256)
def _shared(basis: Basis) -> Basis:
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
