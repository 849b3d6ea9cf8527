"""Fine Gauss points in a small ball, for data that are 0 outside it."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import NamedTuple, Protocol, Self

import numpy as np

from stops.core.arrays import Array, read_only, slices

# Cells are cut into subcells for these rules. All lengths are in units of the ball's radius.
FINE_POINTS = 9  # per direction of the longest subcell, unless the ordinary rule has more
ENOUGH_SUBCELLS = 64  # with that many points each, they measure the ball to some 0.3%
FINEST_CUT = 1 / 32  # at which even a line through the ball has enough subcells


class PointBlock(NamedTuple):
    """Some points near a ball, and the basis functions that do not vanish there."""

    x: Array  # (d, n)
    weights: Array  # (n,)
    entities: Array  # (n,): the index of the one that each point lies in
    dofs: Array  # in any shape, and perhaps repeated
    #: From ``n`` values to ``Σ values φ_i`` for those DOFs, in the shape of ``dofs``.
    load: Callable[[Array], Array]


class BallQuadrature:
    """The points of some blocks that lie within ``reach`` of ``centre``."""

    def __init__(self, blocks: Sequence[PointBlock], centre: Array, reach: float) -> None:
        x = np.hstack([np.empty((len(centre), 0)), *(block.x for block in blocks)])
        weights = np.hstack([np.empty(0), *(block.weights for block in blocks)])
        self.blocks = blocks
        self._inside = squared_distances(x, centre) <= reach**2
        #: The points, of shape ``(d, n)``. There are none if the ball misses the entities.
        self.x = read_only(x.compress(self._inside, axis=1))
        #: The measure that each point stands for.
        self.weights = read_only(weights[self._inside])
        self.size = len(self.weights)

    def point_entities(self) -> Array:
        """For each point, the index of the entity that it lies in."""
        entities = np.hstack([np.empty(0, int), *(block.entities for block in self.blocks)])
        return np.asarray(entities[self._inside])

    def with_weight_factors(self, factors: Array) -> Self:
        """The same points, each of which stands for its factor times the measure."""
        other = copy(self)
        other.weights = read_only(factors * self.weights)
        return other

    def with_blocks(self, change: Callable[[PointBlock], PointBlock]) -> Self:
        """The same points, with other functions."""
        other = copy(self)
        other.blocks = list(map(change, self.blocks))
        return other

    def add_load(self, values: Array, load: Array) -> None:
        """Add ``∫ f φ_i`` to the entries of ``load``, from the values of ``f`` at the points."""
        weighted = np.zeros(len(self._inside))
        weighted[self._inside] = self.weights * values
        spans = slices(len(block.weights) for block in self.blocks)
        for block, span in zip(self.blocks, spans, strict=True):
            np.add.at(load, block.dofs.ravel(), block.load(weighted[span]).ravel())


class BallSearch(Protocol):
    """Makes quadratures in small balls on one set of entities."""

    @property
    def extent(self) -> float:
        """The diagonal of a box around the entities."""

    def near(self, centre: Array, reach: float, fineness: int = 1) -> BallQuadrature:
        """Fine points within ``reach`` of ``centre``, on ``fineness`` times the usual subcells."""


def squared_distances(x: Array, centre: Array) -> Array:
    """From points ``(d, ...)`` to one point ``(d,)``."""
    return np.asarray(sum((along - own) ** 2 for along, own in zip(x, centre, strict=True)))


def gauss_counts(lengths: Array, longest: float, ordinary: int) -> Array:
    """The Gauss points per direction for subcells of these lengths, none of them above ``longest``.

    A Gaussian of width 1/4 needs ``1 + 8 √length`` of them for seven digits. A jump at the rim
    needs them as dense on short subcells as on the longest.
    """
    for_a_gaussian = 1 + (FINE_POINTS - 1) * np.sqrt(lengths)
    for_a_jump = FINE_POINTS * lengths / longest
    counts = np.ceil(np.maximum(for_a_gaussian, for_a_jump)).astype(int)
    return np.asarray(np.maximum(np.minimum(counts, FINE_POINTS), ordinary))
