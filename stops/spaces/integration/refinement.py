"""The subdivision of elements until their subcells integrate a function."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, along, divide
from stops.core.gauss import legendre_at, lobatto
from stops.spaces.geometry.boxes import BoxTree
from stops.spaces.integration.probe import Probe
from stops.spaces.integration.subcells import CompositeRule, Subcells, values_on_grids

ACCURACY = 3e-4  # of ``∫ |f − mean|``: the estimated error at which subdivision may stop
FINEST = 1e-11  # at which it stops even though subcells are few, and so cheap
FEW_SUBCELLS = 256
MOST_SUBCELLS = 2**15  # besides those that it starts with
MOST_ROUNDS = 60
NARROWEST = 1e-12  # of an element: the points of a narrower subcell would coincide
USABLE = 5e-3  # if the error is still above this when one of these limits is reached, it is refused

NODES = lobatto(6)  # in each direction of a subcell
#: From values at the nodes to the two highest Legendre coefficients, which vanish if it is smooth.
TO_TAIL = np.linalg.inv(legendre_at(NODES.points, len(NODES.points)))[-2:]
ERROR_PER_TAIL = 0.2  # for a jump, which the Gauss points of a subcell then integrate
ERROR_PER_LINE = 1.5  # of that, on each line of nodes, where a jump crosses them at random
ALIGNED = 1e-3  # of the largest tail: a jump follows the directions that have less
SKEW = 0.3  # of random cuts, since equal ones would all err alike at a slope such as 1/2
COMPARABLE = 0.3  # of the largest tail or error: those above this share are cut too

#: A feature may reach into a subcell between its nodes. So at first, no subcell is larger than ...
FIRST_SHARE = 1 / 6  # ... this share of the feature, as far as it lies around the element
FEWEST_PARTS = {1: 8, 2: 2, 3: 1}  # of an element in each direction, to be as dense as the probe
MOST_PARTS = {1: 8, 2: 10, 3: 4}
TOUCHING = 0.01  # of an element's size: the boxes of neighbours are at most so far apart


class NoIntegral(ValueError):
    """Subdivision does not converge. The argument is the place."""


class _Estimates(NamedTuple):
    """For each subcell."""

    tails: Array  # (m, k): the error that comes of each direction
    variations: Array  # ``∫ |f − mean|``

    @property
    def errors(self) -> Array:
        return np.asarray(self.tails.sum(axis=1))

    @property
    def crossed(self) -> Array:
        """The number of directions that cross the jump. With one, it follows the grid."""
        return np.asarray((self.tails > ALIGNED * self.tails.max(axis=1)[:, None]).sum(axis=1))

    def contributions(self) -> Array:
        """The shares of the total error, which is their sum.

        Errors along a jump that follows the grid add up, and all others cancel like random ones.
        """
        errors = self.errors
        is_aligned = self.crossed <= 1
        lines = len(NODES.points) ** (self.crossed - 1.0)
        squares = np.where(is_aligned, 0, errors**2 * ERROR_PER_LINE**2 / lines)
        return np.where(is_aligned, errors, divide(squares, np.sqrt(squares.sum())))


def adapt(probe: Probe, like: Subcells | None = None) -> CompositeRule:
    """The rule for a function that the Gauss points do not resolve.

    It takes few rounds if it is ``like`` the subcells for a similar function.
    """
    grids = probe.grids
    subcells = _first_subcells(probe, probe.unresolved(), like)
    elsewhere = np.delete(probe.variations, np.unique(subcells.elements)).sum()
    estimates = _estimate(probe, subcells)
    most = subcells.size + MOST_SUBCELLS
    random = np.random.default_rng(0)

    for remaining in reversed(range(MOST_ROUNDS)):
        contributions = estimates.contributions()
        error = divide(contributions.sum(), elsewhere + estimates.variations.sum())
        is_exhausted = subcells.size > most or subcells.widths.min() < NARROWEST or not remaining
        if is_exhausted and error > USABLE:
            worst = subcells.at(np.array([contributions.argmax()]))
            raise NoIntegral(grids.maps.images(worst.elements, worst.lines(np.full(1, 0.5))))
        if is_exhausted or error <= (FINEST if subcells.size < FEW_SUBCELLS else ACCURACY):
            break
        is_cut = contributions >= COMPARABLE**2 * contributions.max()
        tails = estimates.tails[is_cut]
        is_across = tails >= COMPARABLE * tails.max(axis=1, keepdims=True)
        parts = np.where(is_across, max(FEWEST_PARTS[grids.dim], 2), 1)
        is_oblique = estimates.crossed[is_cut, None] > 1
        skews = is_oblique * random.uniform(-SKEW, SKEW, parts.shape)
        children = subcells.at(is_cut).divide(parts, skews)
        subcells = Subcells.join(subcells.at(~is_cut), children)
        pairs = zip(estimates, _estimate(probe, children), strict=True)
        estimates = _Estimates(*(np.concatenate([old[~is_cut], new]) for old, new in pairs))
    return CompositeRule(grids.q, grids.maps, grids.rows, subcells)


def _first_subcells(probe: Probe, unresolved: Array, like: Subcells | None) -> Subcells:
    """Equal parts of the unresolved elements and of their neighbours."""
    grids = probe.grids
    dim = grids.dim
    boxes = grids.boxes(np.arange(len(probe.errors)))
    boxes = boxes.widened(TOUCHING * boxes.widths.max(axis=1))
    neighbours, centres = BoxTree(boxes.at(unresolved)).overlapping(boxes)

    around_each = np.bincount(centres, probe.variations[neighbours])
    heights = (probe.highs - probe.lows)[unresolved] * grids.measures[unresolved]
    wanted = heights / np.maximum(FIRST_SHARE * around_each, heights / MOST_PARTS[dim] ** dim)
    parts = np.zeros(len(probe.errors), int)
    np.maximum.at(parts, neighbours, np.ceil(wanted[centres] ** (1 / dim)).astype(int))

    chosen = np.unique(neighbours)
    known = Subcells.whole(np.arange(0), dim)
    if like is not None:
        known = like.at(np.isin(like.elements, chosen))
        chosen = np.setdiff1d(chosen, known.elements)
    counts = parts[chosen].clip(FEWEST_PARTS[dim], MOST_PARTS[dim])
    return Subcells.join(known, Subcells.whole(chosen, dim).divide(np.tile(counts[:, None], dim)))


def _estimate(probe: Probe, subcells: Subcells) -> _Estimates:
    grids = probe.grids
    lines = subcells.lines(NODES.points)
    values = values_on_grids(probe.function, grids.maps, subcells.elements, lines)
    measures = grids.measures[subcells.elements] * subcells.shares(grids.maps.powers)
    weights = reduce(np.multiply.outer, [NODES.weights] * grids.dim).ravel()

    def tail(axis: int) -> Array:
        sizes = abs(along(TO_TAIL, values, axis)).reshape(subcells.size, -1)
        return np.asarray(len(TO_TAIL) * sizes.mean(axis=1))

    tails = np.column_stack([tail(1 + j) for j in range(grids.dim)])
    variations = abs(values - probe.mean).reshape(subcells.size, -1) @ weights
    errors = ERROR_PER_TAIL * measures[:, None] * tails
    return _Estimates(np.nan_to_num(errors), np.nan_to_num(measures * variations))
