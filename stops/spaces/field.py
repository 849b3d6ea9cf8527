"""A function in a space."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import checked_coefficients
from stops.core.arrays import Array
from stops.core.faces import Face, behind
from stops.core.sampling import Data, sample
from stops.spaces.integrals import basis_integrals, norm_quadrature
from stops.spaces.pictures import draw_functions
from stops.spaces.places import value_shape
from stops.spaces.protocols import Space
from stops.spaces.revolved import section_of


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Field(Face[Space]):
    """A function of space, as ``u.at(t)`` and ``space.field(coefficients)`` give it.

    It can be the ``initial`` of another problem. If it comes from an axisymmetric one, its
    integrals are over the body of revolution.

    >>> ramp = SplineSpace(domains.interval(0, 2), 1).field([0, 4])
    >>> ramp([[0.5, 1.0]]), ramp.gradient([0.5]), round(ramp.integral(), 9)
    (array([1., 2.]), array([2.]), 4.0)
    """

    space: Space
    #: One number for each function of the space, those on the boundary included.
    coefficients: Array

    def __init__(self, space: Space, coefficients: ArrayLike) -> None:
        super().__init__(space)
        vars(self).update(space=space, coefficients=checked_coefficients(coefficients, space.size))

    def __call__(self, x: ArrayLike) -> Array:
        """The values at points of shape ``(d,)`` or ``(d, ...)``; the shape is ``x.shape[1:]``."""
        values = self.space.probes(x) @ self.coefficients
        return values.reshape(value_shape(x))[()]

    def gradient(self, x: ArrayLike) -> Array:
        """The gradients, in the shape of ``x``."""
        gradients = self.space.probes(x, gradient=True) @ self.coefficients
        return gradients.reshape(np.atleast_1d(x).shape)

    def integral(self) -> float:
        """The integral over the domain."""
        return float(basis_integrals(behind(self).quadrature()) @ self.coefficients)

    def l2_error(self, exact: Data) -> float:
        """The L2 distance to ``exact(x)``; with 0, the norm."""
        q = norm_quadrature(behind(self))
        error = q.values @ self.coefficients - sample(exact, "exact", q.x)
        return float(np.sqrt(error**2 @ q.weights))

    def plot(self, *, ax: Any = None, label: str = "u", **style: Any) -> Any:
        """Draw a curve, a coloured map, or in 3D a coloured surface. Returns the axes.

        ``label`` names the quantity. ``colorbar=False`` drops the colour bar, and other options,
        such as ``cmap``, ``vmin`` and ``vmax``, go to Matplotlib.
        """
        return draw_functions([self], ax, label, style).ax

    def __repr__(self) -> str:
        return f"Field({behind(self)!r})"


def field_for_users(space: Space, coefficients: Array) -> Field:
    """Its ``space`` is the user's own. The one that integrates, perhaps revolved, is behind it."""
    field = Field(section_of(space), coefficients)
    Face.__init__(field, space)
    return field
