"""Gauss rules on the elements of splines in one variable."""

from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from stops.core.arrays import Array, read_only
from stops.core.bspline import Basis


@dataclass(frozen=True, eq=False)
class LineRule:
    """Points in [0, 1] with quadrature weights."""

    points: Array
    weights: Array


@lru_cache(256)
def gauss(count: int, *bases: Basis) -> LineRule:
    """Gauss' rule with ``count`` points on each piece between the breaks of all these bases."""
    breaks = reduce(np.union1d, (basis.breaks for basis in bases))
    nodes, weights = np.polynomial.legendre.leggauss(count)
    half = np.diff(breaks)[:, None] / 2
    points = breaks[:-1, None] + half * (nodes + 1)
    return LineRule(read_only(points.ravel()), read_only((half * weights).ravel()))
