"""A function in a spline space."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stops.operators.arrays import Array, frozen
from stops.splines.data import Data, real_numbers, sample
from stops.splines.domain import Domain
from stops.splines.drawing import draw
from stops.splines.quadrature import Quadrature
from stops.splines.space import SplineSpace


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Field:
    """A function of space, as ``u.at(t)`` and ``space.field(coefficients)`` give it.

    It can be the ``initial`` of another problem.

    >>> ramp = SplineSpace(domains.interval(0, 2), 1).field([0, 4])
    >>> ramp([[0.5, 1.0]]), ramp.gradient([0.5]), round(ramp.integral(), 9)
    (array([1., 2.]), array([2.]), 4.0)
    """

    space: SplineSpace
    #: One number for each function of the space, those on the boundary included.
    coefficients: Array

    def __init__(self, space: SplineSpace, coefficients: ArrayLike) -> None:
        values = checked_coefficients(coefficients, space.size)
        self.__dict__.update(space=space, coefficients=values)

    def __call__(self, x: ArrayLike) -> Array:
        """The values at points of shape ``(d,)`` or ``(d, ...)``; the shape is ``x.shape[1:]``."""
        place, shape = located(self.space.domain, x)
        return np.reshape(self.space._evaluation(place) @ self.coefficients, shape)[()]

    def gradient(self, x: ArrayLike) -> Array:
        """The gradients, in the shape of ``x``."""
        place, shape = located(self.space.domain, x)
        values = self.space._evaluation(place, gradient=True) @ self.coefficients
        return np.reshape(values, (self.space.domain.dim, *shape))

    def integral(self) -> float:
        """The integral over the domain."""
        quadrature = Quadrature(self.space, self.space.degree + 1)
        return float(quadrature.values(self.coefficients) @ quadrature.weights)

    def l2_error(self, exact: Data) -> float:
        """The L2 distance to ``exact(x)``; with 0, the norm."""
        quadrature = Quadrature(self.space, self.space.degree + 3)
        error = quadrature.values(self.coefficients) - sample(exact, "exact", quadrature.x)
        return float(np.sqrt(error**2 @ quadrature.weights))

    def plot(self, *, ax: Any = None, label: str = "u", **style: Any) -> Any:
        """Draw a curve, a coloured map, or in 3D a coloured surface. Returns the axes.

        ``label`` names the quantity. ``colorbar=False`` drops the colour bar, and other options,
        such as ``cmap``, ``vmin`` and ``vmax``, go to Matplotlib.
        """
        return draw(self, ax, label=label, **style)

    def __repr__(self) -> str:
        return f"Field({self.space!r})"


def checked_coefficients(coefficients: ArrayLike, size: int) -> Array:
    """A read-only copy of a finite real vector of this size."""
    values = real_numbers(coefficients, "coefficients")
    if values.shape != (size,):
        raise ValueError(f"expected coefficients of shape ({size},), got {values.shape}")
    if not np.isfinite(values).all():
        raise ValueError("the coefficients hold a NaN or an infinity")
    return frozen(values.copy())


def located(domain: Domain, x: ArrayLike) -> tuple[tuple[Array, Array], tuple[int, ...]]:
    """The patches and parameters of a user's points, and the shape of one value for each."""
    points = np.atleast_1d(real_numbers(x, "x"))
    if len(points) != domain.dim:
        d = domain.dim
        raise ValueError(f"x must have shape ({d},) or ({d}, n), got {points.shape}")
    return domain._locate(points.reshape(domain.dim, -1)), points.shape[1:]
