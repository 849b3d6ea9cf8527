"""Fine Gauss points in a small ball, for data that are 0 outside it."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import NamedTuple, Protocol, Self

import numpy as np

from stops.core.arrays import Array, read_only, slices
from stops.core.sampling import point_name

# Cells are cut into pieces for these rules. All lengths are in units of the ball's radius.
FINE_POINTS = 9  # per direction of the longest piece, unless the ordinary rule has more
ENOUGH_PIECES = 64  # with that many points each, they measure the ball to some 0.3%
FINEST_CUT = 1 / 32  # at which even a line through the ball has enough pieces
TOUCHING = 1e-7  # of a part's extent: a point this near to the part belongs to it


class Cluster(NamedTuple):
    """Some points near a ball, and the functions that live there."""

    x: Array  # (d, n)
    weights: Array  # (n,)
    pieces: Array  # (n,): those of the part that the points lie in
    numbers: Array  # of the functions, in any shape, and perhaps repeated
    #: From ``n`` values to ``Σ values φ_i`` for those functions, in the shape of ``numbers``.
    tested: Callable[[Array], Array]


class Neighbourhood:
    """The points of some clusters that lie within ``reach`` of ``centre``."""

    def __init__(self, clusters: Sequence[Cluster], centre: Array, reach: float) -> None:
        x = np.hstack([np.empty((len(centre), 0)), *(each.x for each in clusters)])
        weights = np.hstack([np.empty(0), *(each.weights for each in clusters)])
        self._clusters = clusters
        self._inside = squared_distances(x, centre) <= reach**2
        #: The points, of shape ``(d, n)``. There are none if the ball misses the part.
        self.x = read_only(x.compress(self._inside, axis=1))
        #: The measure that each point stands for.
        self.weights = read_only(weights[self._inside])
        self.size = len(self.weights)

    @property
    def pieces(self) -> Array:
        """For each point, the piece of the part that it lies in."""
        pieces = np.hstack([np.empty(0, int), *(each.pieces for each in self._clusters)])
        return np.asarray(pieces[self._inside])

    def weighted(self, factors: Array) -> Self:
        """The same points, each of which stands for its factor times the measure."""
        other = copy(self)
        other.weights = read_only(factors * self.weights)
        return other

    def add_load(self, values: Array, load: Array) -> None:
        """Add ``∫ f φ_i`` to the entries of ``load``, from the values of ``f`` at the points."""
        weighted = np.zeros(len(self._inside))
        weighted[self._inside] = self.weights * values
        spans = slices(len(cluster.weights) for cluster in self._clusters)
        for cluster, span in zip(self._clusters, spans, strict=True):
            np.add.at(load, cluster.numbers.ravel(), cluster.tested(weighted[span]).ravel())


class Finder(Protocol):
    """Finds the neighbourhoods of points on one part."""

    @property
    def extent(self) -> float:
        """The diagonal of a box around the part."""

    def near(self, centre: Array, reach: float) -> Neighbourhood:
        """Fine points within ``reach`` of ``centre``."""


def require_touching(finder: Finder, point: Array) -> int:
    """A piece of a region that a point lies in or on the rim of; else a ``ValueError``."""
    near = finder.near(point, TOUCHING * finder.extent)
    if not near.size:
        raise ValueError(f"the point {point_name(point)} is outside its region")
    return int(near.pieces[0])


def squared_distances(x: Array, centre: Array) -> Array:
    """From points ``(d, ...)`` to one point ``(d,)``."""
    return np.asarray(sum((along - own) ** 2 for along, own in zip(x, centre, strict=True)))


def gauss_counts(lengths: Array, longest: float, ordinary: int) -> Array:
    """The Gauss points per direction for pieces of these lengths, none of them above ``longest``.

    A Gaussian of width 1/4 needs ``1 + 8 √length`` of them for seven digits. A jump at the rim
    needs them as dense on short pieces as on the longest.
    """
    for_a_gaussian = 1 + (FINE_POINTS - 1) * np.sqrt(lengths)
    for_a_jump = FINE_POINTS * lengths / longest
    counts = np.ceil(np.maximum(for_a_gaussian, for_a_jump)).astype(int)
    return np.asarray(np.maximum(np.minimum(counts, FINE_POINTS), ordinary))
