"""A function in a space."""

from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import checked_coefficients
from stops.core.arrays import Array
from stops.core.ranges import UNBOUNDED, ValueRange
from stops.core.sampling import Data, sample
from stops.spaces.axisymmetric import section_of
from stops.spaces.extremes import HIGHEST, LOWEST, Extreme, elements_on, extreme_of
from stops.spaces.functionals import integral_over, mean_over, norm_quadrature, point_values
from stops.spaces.geometry.points import value_shape
from stops.spaces.plotting import draw_fields
from stops.spaces.protocols import Space, Where


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Field:
    """A function of space, as ``u.at(t)`` and ``space.field(coefficients)`` give it.

    It can be the ``initial`` of another problem. If it comes from an axisymmetric one, its
    integrals are over the body of revolution.

    >>> ramp = SplineSpace(domains.interval(0, 2), 1).field([0, 4])
    >>> ramp([[0.5, 1.0]]), ramp.gradient([0.5]), round(ramp.integral(), 9)
    (array([1., 2.]), array([2.]), 4.0)
    """

    space: Space
    #: One number for each basis function, those on the boundary included.
    coefficients: Array
    # The space whose quadratures it integrates with: ``space``, or that space revolved.
    integration_space: Space
    # What the true function is known to stay within.
    bounds: ValueRange = UNBOUNDED

    def __init__(self, space: Space, coefficients: ArrayLike) -> None:
        object.__setattr__(self, "space", section_of(space))
        object.__setattr__(self, "coefficients", checked_coefficients(coefficients, space.size))
        object.__setattr__(self, "integration_space", space)

    def within(self, bounds: ValueRange) -> Self:
        """The same field, whose extremes are held within these bounds.

        :meta private:
        """
        field = copy(self)
        object.__setattr__(field, "bounds", bounds)
        return field

    def __call__(self, x: ArrayLike, *, outside: float | None = None) -> Array:
        """The values at points of shape ``(d,)`` or ``(d, ...)``; the shape is ``x.shape[1:]``.

        Points beyond the domain are an error, unless ``outside`` gives a value for them.
        """
        values = point_values(self.space, x, outside).evaluate(self.coefficients)
        return values.reshape(value_shape(x))[()]

    def gradient(self, x: ArrayLike, *, outside: float | None = None) -> Array:
        """The gradients, in the shape of ``x``."""
        gradients = point_values(self.space, x, outside, gradient=True).evaluate(self.coefficients)
        return gradients.reshape(np.atleast_1d(x).shape)

    def integral(self, where: Where = None) -> float:
        """The integral over the domain, a region or a boundary."""
        return float(integral_over(self.integration_space, where).evaluate(self.coefficients)[0])

    def mean(self, where: Where = None) -> float:
        """The mean over the domain, a region or a boundary."""
        return float(mean_over(self.integration_space, where).evaluate(self.coefficients)[0])

    def max(self, where: Where = None) -> Extreme:
        """The largest ``.value`` in the domain, a region or a boundary, and its place ``.x``.

        >>> SplineSpace(domains.interval(0, 3), 2).field([0, 4, 2]).max()
        Extreme(value=2.66667, x=[2])
        """
        return extreme_of(elements_on(self.space, where), self.coefficients, HIGHEST, self.bounds)

    def min(self, where: Where = None) -> Extreme:
        """The least value, as :meth:`max` gives the largest."""
        return extreme_of(elements_on(self.space, where), self.coefficients, LOWEST, self.bounds)

    def l2_error(self, exact: Data) -> float:
        """The L2 distance to ``exact(x)``; with 0, the norm."""
        q = norm_quadrature(self.integration_space)
        error = q.values @ self.coefficients - sample(exact, "exact", q.x)
        return float(np.sqrt(error**2 @ q.weights))

    def plot(
        self,
        *,
        ax: Any = None,
        label: str = "u",
        levels: ArrayLike | None = None,
        plane: tuple[str, float] | None = None,
        elements: bool = False,
        where: Where = None,
        **style: Any,
    ) -> Any:
        """Draw a curve, a coloured map, or in 3D a coloured surface. Returns the axes.

        :param label: the name of the quantity, as plain text.
        :param levels: labelled isotherms: about so many, or at a list of temperatures.
        :param plane: such as ``("y", 0.01)``, the section of a 3D domain that is drawn. Isotherms
            need one there.
        :param elements: whether to draw the edges of the elements.
        :param where: a region or a list of regions, to draw those alone.
        :param style: ``colorbar=False`` drops the colour bar. Other options, such as ``cmap``,
            ``vmin`` and ``vmax``, go to Matplotlib.
        """
        style |= {"levels": levels, "plane": plane, "elements": elements, "where": where}
        return draw_fields([self], ax, label, style).ax

    def __repr__(self) -> str:
        return f"Field({self.integration_space!r})"
