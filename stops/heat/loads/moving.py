"""Sources that move: the scan for their pulses, and breakpoints that let no pass slip through."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from stops.core.arrays import EPS, Array
from stops.core.sampling import Data, call_data
from stops.spaces.local_quadrature import squared_distances
from stops.spaces.protocols import Quadrature
from stops.spacetime.data.pieces import PiecewiseLegendre
from stops.spacetime.data.scan import FOR_BREAKPOINTS, Scanned

#: From times to positions, as rows.
Positions: TypeAlias = Callable[[Sequence[float]], Array]

POSITIONS = 8192  # over the whole time, between which a path is taken to be nearly straight
FIRST_STRIDE = 16  # of those, at which it is first asked whether it heats
RINGS = (0.2, 0.55)  # of the reach: a spot may be hollow, so it is looked at there too
INSIDE = 4 * EPS  # of the largest time: so far within the first and last break a path is read
TILT = np.array([0.25, 0.17, 0.11])  # over the part, so that a move in any direction shows
RIM = 0.4  # of the Gauss points' extent: two points leave 0.37 of theirs to each end of an element
FLAT = 1e-9  # of a part's largest extent: it has none in such a direction
PROBED = 16  # Gauss points whose neighbours tell the spacing of all
STEPS_ACROSS = 8  # at least, for a part that is wider than a spot
DEEPEST = 30  # halvings of a step; what is still long then is a leap, and passes nothing
MOST_POSITIONS = 500_000  # of one path; each costs a call of the user's function


def scan_of_path(
    positions: Positions,
    name: str,
    q: Quadrature,
    powers: Callable[[Sequence[float], Array], Array | float] = lambda times, centres: 1,
) -> Scanned:
    """The power of a source that moves, weighted a little by where it is."""
    slope = TILT[: q.dim] / (np.ptp(q.x, axis=1).max() or math.inf)

    def weighted(times: Sequence[float]) -> Array:
        centres = positions(times)
        return np.asarray(powers(times, centres) * (1 + (centres - q.x[:, 0]) @ slope))

    return Scanned(weighted, name, FOR_BREAKPOINTS)


class MovingSpot:
    """A spot that moves: its function around its centre, and a limit to the slabs by its path."""

    def __init__(
        self,
        function: Data,
        positions: Positions,
        reach: float,
        name: str,
        q: Quadrature,
    ) -> None:
        self._function = function
        self._positions = positions
        self._name = name
        self._q = q
        self._box = BoundingBox(q, reach)
        axes = np.hstack([np.eye(q.dim), -np.eye(q.dim)])
        self._offsets = reach * np.hstack([np.zeros((q.dim, 1)), *(r * axes for r in RINGS)])

    def pieces(self, breaks: Array) -> PiecewiseLegendre:
        margin = INSIDE * abs(breaks).max()
        times = np.linspace(breaks[0] + margin, breaks[-1] - margin, POSITIONS + 1)
        path = _sample_path(self._positions, times.tolist(), self._box, self._name)
        is_heating = np.zeros(len(path.times), bool)
        is_touching = np.append(self._box.may_touch(path.positions), False)
        # Most spots are seen to heat at a few of the positions, and only the gaps need all.
        for stride in (FIRST_STRIDE, 1):
            cuts = _limit_travel(path, is_heating, breaks, self._box)
            is_asked = is_touching & ~is_heating & _is_on_long_slab(path, cuts, self._box)
            asked = np.flatnonzero(is_asked)[::stride]
            is_heating[asked] = (
                self._strengths(path.times[asked].tolist(), path.positions[asked]) != 0
            )
        cuts = _limit_travel(path, is_heating, breaks, self._box)
        pieces = scan_of_path(self._positions, self._name, self._q, self._strengths).between(cuts)
        return replace(pieces, breakpoints=np.union1d(pieces.breakpoints, cuts))

    def _strengths(self, times: Sequence[float], positions: Array) -> Array:
        """Sums of values near the centre, which fade as the spot leaves the part's box."""
        box = self._box
        centres = positions[:, :, None]
        x = (centres + self._offsets).clip(box.low[:, None], box.high[:, None])
        nearness = 1 - ((x - centres) ** 2).sum(axis=1) / box.reach**2
        inside = nearness > 0
        is_whole = inside.all(axis=1).tolist()
        values = np.zeros(inside.shape)
        # These points may be off the part, where the function need not have values.
        with np.errstate(all="ignore"):
            for i in np.flatnonzero(inside.any(axis=1)).tolist():
                points = slice(None) if is_whole[i] else inside[i]
                try:
                    found = call_data(self._function, self._name, x[i][:, points], times[i])
                    values[i, points] = np.asarray(found, float).ravel()
                except (ValueError, IndexError):
                    continue
        values[~np.isfinite(values)] = 0
        return np.asarray((nearness**2 * values).sum(axis=1))


class BoundingBox:
    """A box that holds a part, and how far a spot may move in a slab and be followed."""

    def __init__(self, q: Quadrature, reach: float) -> None:
        self.reach = reach
        self._x = q.x
        self._extents = np.ptp(q.x, axis=1)
        self.low: Array = q.x.min(axis=1) - RIM * self._extents
        self.high: Array = self.low + (1 + 2 * RIM) * self._extents

    @cached_property
    def step_limit(self) -> float:
        """The spot's diameter, or more where the elements could not tell."""
        extents = self._extents
        thinnest = extents[extents > FLAT * extents.max()].min(initial=np.inf)
        unnoticed = min(_spacing(self._x), thinnest / STEPS_ACROSS)
        return float(max(2 * self.reach, unnoticed))

    def may_touch(self, positions: Array) -> Array:
        """For each step between rows of positions, whether the spot may reach the box."""
        low = np.minimum(positions[:-1], positions[1:]) - self.reach
        high = np.maximum(positions[:-1], positions[1:]) + self.reach
        return np.asarray(((low <= self.high) & (high >= self.low)).all(axis=1))


class SpotPath(NamedTuple):
    """Positions, as rows, at rising times."""

    times: Array
    positions: Array

    @property
    def steps(self) -> Array:
        return np.asarray(np.linalg.norm(np.diff(self.positions, axis=0), axis=1))


def _sample_path(
    positions: Positions, times: Sequence[float], box: BoundingBox, name: str
) -> SpotPath:
    """The path at these times, and at enough between to keep its steps near the part short."""
    path = SpotPath(np.array(times), positions(times))
    for _ in range(DEEPEST):
        is_long = path.steps > box.step_limit / 2
        (long,) = np.nonzero(is_long & box.may_touch(path.positions))
        if not len(long):
            break
        if len(path.times) + len(long) > MOST_POSITIONS:
            raise ValueError(
                f"{name} moves too far to be followed by {MOST_POSITIONS:,} positions; give its "
                "mean over the path, or solve a shorter time"
            )
        middles = (path.times[long] + path.times[long + 1]) / 2
        rows = np.insert(path.positions, long + 1, positions(middles.tolist()), axis=0)
        path = SpotPath(np.insert(path.times, long + 1, middles), rows)
    return path


def _limit_travel(path: SpotPath, is_heating: Array, breaks: Array, box: BoundingBox) -> Array:
    """The breaks, with each slab halved in which the spot heats and moves more than the limit."""
    arc_lengths = _arc_lengths(path, box)
    heated = np.append(0, (is_heating[:-1] | is_heating[1:]).cumsum())
    for _ in range(DEEPEST):
        is_long = np.diff(np.interp(breaks, path.times, arc_lengths)) > box.step_limit
        heats = np.diff(np.interp(breaks, path.times, heated)) > 0
        middles = (breaks[:-1] + breaks[1:])[is_long & heats] / 2
        if not len(middles):
            break
        breaks = np.union1d(breaks, middles)
    return breaks


def _arc_lengths(path: SpotPath, box: BoundingBox) -> Array:
    """The distance up to each position, without leaps."""
    is_leap = (path.steps > box.step_limit / 2) & box.may_touch(path.positions)
    return np.append(0, np.where(is_leap, 0, path.steps).cumsum())


def _is_on_long_slab(path: SpotPath, breaks: Array, box: BoundingBox) -> Array:
    """For each position, whether the spot moves more than the limit on its slab."""
    is_long = np.diff(np.interp(breaks, path.times, _arc_lengths(path, box))) > box.step_limit
    return np.asarray(is_long[np.searchsorted(breaks[1:-1], path.times)])


def _spacing(x: Array) -> float:
    """The usual distance from a point to its nearest neighbour."""
    count = x.shape[1]
    if count < 2:
        return 0.0
    probed = x[:, :: max(count // PROBED, 1)].T
    nearest = [np.partition(squared_distances(x, point), 1)[1] for point in probed]
    return float(np.sqrt(np.median(nearest)))
