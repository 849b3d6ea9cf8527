"""When a solution of ``L u = f`` is good enough.

A small residual is not enough. A few large rows, or an offset such as 293 K, can dominate the
right-hand side and hide errors in all that matters. So every iterative method also turns its
residual into an error, ``(M + h K)⁻¹ r``, and holds that against the range of the solution.
This module has the bounds; ``residual_errors`` has the estimate, and ``tightening`` acts on it.
"""

import warnings
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import user_stacklevel
from stops.spacetime.low_rank import LowRank, Vector, column_chunks

ERROR_PER_RTOL = 100  # of the range; the estimate is about this much too high
FINEST = 1e-11  # of the largest value: no error is asked to be smaller, even for a constant
NOTABLE = 1e-3  # of the range: an error that stays above this is not accepted in silence ...
NOTABLE_IN_CONSTANT = 1e-7  # ... unless it is below this share of the largest value
SAMPLED_ROWS = 32  # of a factored solution, from which its range is taken


class Extent(NamedTuple):
    """The smallest and the largest value of a solution."""

    low: float
    high: float

    @property
    def range(self) -> float:
        return max(self.high - self.low, 0)

    @property
    def size(self) -> float:
        return max(self.high, -self.low, 0)

    def __or__(self, other: "Extent") -> "Extent":
        return Extent(min(self.low, other.low), max(self.high, other.high))

    def allowed(self, rtol: float) -> float:
        """The error that goes with this tolerance."""
        return max(ERROR_PER_RTOL * rtol * self.range, FINEST * self.size)

    def notable(self, rtol: float) -> float:
        """The error from which on a user must be told."""
        return max(NOTABLE * self.range, NOTABLE_IN_CONSTANT * self.size, self.allowed(rtol))


NO_EXTENT = Extent(np.inf, -np.inf)


def extent_of(u: Vector) -> Extent:
    """The extent of a vector. Of a factored one only some rows are seen, so it may be too small."""
    if isinstance(u, LowRank):
        rows = np.unique(np.linspace(0, len(u.time) - 1, SAMPLED_ROWS).astype(int))
        parts = (u.time[rows] @ u.space[:, chunk] for chunk in column_chunks(u.space.shape[1]))
        return reduce(or_, map(extent_of, parts), NO_EXTENT)
    values = u.view(float) if np.iscomplexobj(u) else np.asarray(u, float)
    return Extent(float(values.min(initial=np.inf)), float(values.max(initial=-np.inf)))


def largest(values: Array) -> float:
    """The maximum norm."""
    return float(abs(values).max(initial=0))


class Verdict(NamedTuple):
    """The likely error of a solution, and the extent that it is held against."""

    error: float
    extent: Extent


def warn_if_notable(verdict: Verdict, rtol: float) -> None:
    """Warn of a large error that remains when the residual can be lowered no further."""
    if verdict.error > verdict.extent.notable(rtol):
        warnings.warn(
            "the equations differ so much in size that their residual may hide large errors, here "
            f"about {verdict.error:.1e} in a range of {verdict.extent.range:.1e}; "
            "use method='march' with direct solves",
            RuntimeWarning,
            stacklevel=user_stacklevel(),
        )
