"""What every kind of space offers its users on top of the ``Space`` protocol."""

from numpy.typing import ArrayLike

from stops.core.arrays import Array
from stops.core.sampling import Data
from stops.spaces.field import Field
from stops.spaces.projection import project
from stops.spaces.protocols import Space


class FunctionSpace:
    """The calls that need nothing but the protocol."""

    def project(self: Space, function: Data) -> Array:
        """The coefficients, of shape ``(size,)``, of the L2 projection of ``function(x)``.

        >>> SplineSpace(domains.interval(0, 1), 1, refine=1).project(lambda x: 1 + x[0])
        array([1. , 1.5, 2. ])
        """
        return project(self, function)

    def field(self: Space, coefficients: ArrayLike) -> Field:
        """The function with these coefficients, which can be evaluated and plotted.

        >>> float(SplineSpace(domains.interval(0, 1), 1).field([1, 3])([0.25]))
        1.5
        """
        return Field(self, coefficients)
