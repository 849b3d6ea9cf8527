"""What is read off a function of a space: values at points, integrals and means."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import real_numbers
from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.matrix import Matrix, selection
from stops.spaces.integrals import basis_integrals, quadrature_on
from stops.spaces.places import PointOutside
from stops.spaces.protocols import Space, Where
from stops.spaces.revolved import section_of

NO_AREA = 1e-12  # of its coordinates: a boundary whose mean circumference is less has no area


class Gauge(NamedTuple):
    """An affine map, whose readings are ``operator @ coefficients + offsets``."""

    operator: Operator
    offsets: Array | float = 0.0

    def read(self, coefficients: Array) -> Array:
        return np.asarray(self.operator @ coefficients + self.offsets)


def at_points(space: Space, x: ArrayLike, outside: float | None, gradient: bool = False) -> Gauge:
    """Values or gradients, flattened. Points beyond the domain read ``outside``, if it is given."""
    if outside is None:
        try:
            return Gauge(space.probes(x, gradient))
        except PointOutside as error:
            raise PointOutside(f"{error}; outside=np.nan gives such points that value") from None
    filler = real_numbers(outside, "outside")
    if filler.ndim or isinstance(outside, bool):
        raise TypeError(f"outside must be one number, such as np.nan, got {outside!r:.60}")
    q = space.quadrature(points=1)
    probes, is_inside = q.probes_inside(x, gradient)
    is_read = np.tile(is_inside, q.dim if gradient else 1)
    spread = selection(np.flatnonzero(is_read), len(is_read)).H
    return Gauge(spread @ probes, np.where(is_read, 0, filler))


def integral_over(space: Space, where: Where) -> Gauge:
    """The integral over the domain, a region or a boundary."""
    return Gauge(Matrix([basis_integrals(quadrature_on(space, where))]))


def mean_over(space: Space, where: Where) -> Gauge:
    """The mean over a part. The axis of a body of revolution has no area, so its length counts."""
    q = quadrature_on(space, where)
    if q.on_boundary and section_of(space) is not space:
        plane = section_of(space).quadrature(q.part)
        if q.weights.sum() <= NO_AREA * abs(q.x).max() * plane.weights.sum():
            q = plane
    return Gauge(Matrix([basis_integrals(q) / q.weights.sum()]))
