"""Gauss rules on the elements of splines in one variable."""

from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from stops.core.arrays import Array, frozen
from stops.core.basis import Basis


@dataclass(frozen=True, eq=False)
class Line:
    """Points in [0, 1] with quadrature weights."""

    points: Array
    weights: Array


@lru_cache(256)
def gauss(count: int, *bases: Basis) -> Line:
    """Gauss' rule with ``count`` points on each piece between the breaks of all these bases."""
    breaks = reduce(np.union1d, (basis.breaks for basis in bases))
    nodes, weights = np.polynomial.legendre.leggauss(count)
    half = np.diff(breaks)[:, None] / 2
    points = breaks[:-1, None] + half * (nodes + 1)
    return Line(frozen(points.ravel()), frozen((half * weights).ravel()))
