"""How large a nonlinear residual is, in the units of ``u``.

A small step of Newton's is not enough, since a large capacity makes it small while the storage is
still wrong. So the residual is also divided by the diagonal of ``M + h K``, with the least ``M``.
"""

from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, divide
from stops.operators.base import Operator
from stops.operators.traits import is_stored
from stops.spacetime.accuracy import Extent
from stops.spacetime.evolution import Numbering
from stops.spacetime.laws import Laws
from stops.spacetime.system import Pencil

FINEST = 1e-13  # of the largest value: no error is asked to be smaller
STALLED_OF_RANGE = 1e-7  # the error that is accepted where no step lowers the residual, and ...
STALLED_OF_SIZE = 1e-10  # ... that for a solution which is nearly constant


class Diagonals(NamedTuple):
    """Those of ``M`` and ``K``, on the free unknowns."""

    mass: Array
    stiffness: Array

    def weights(self, h: float) -> Array:
        """From a slab's residual to about its error. A row without entries counts as the rest."""
        sizes = self.mass + h * self.stiffness
        return divide(1, np.where(sizes > 0, sizes, sizes.max(initial=0) or 1))


def diagonals_of(pencil: Pencil, laws: Laws, numbering: Numbering) -> Diagonals:
    """With the least mass that the laws know of."""
    least = laws.least_mass
    mass = _diagonal(pencil.M) if least is None else least[numbering.free]
    return Diagonals(mass, _diagonal(pencil.K))


def allowed_by_rtol(rtol: float, extent: Extent) -> float:
    """The algebraic error that a solution of this extent may have."""
    return max(rtol * extent.range, FINEST * extent.size)


def allowed_at_rounding(extent: Extent) -> float:
    """The error that it may have if no step improves it."""
    return max(STALLED_OF_RANGE * extent.range, STALLED_OF_SIZE * extent.size)


def _diagonal(A: Operator) -> Array:
    """Where entries are not to be had, one size for all."""
    if is_stored(A):
        return np.asarray(abs(A.diagonal()))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], A.shape[1])
    return np.full(len(signs), abs(A @ signs).mean())
