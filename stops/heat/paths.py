"""Where a moving spot passes its part, and the slabs that let no pass slip through."""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import user_stacklevel
from stops.spaces.local_quadrature import squared_distances
from stops.spaces.protocols import Quadrature

RIM = 0.4  # of the Gauss points' extent: two points leave 0.37 of theirs to each end of an element
FLAT = 1e-9  # of a part's largest extent: it has none in such a direction
PROBED = 16  # Gauss points whose neighbours tell the spacing of all
STRIDES_ACROSS = 8  # at least, for a part that is wider than a spot
DEEPEST = 30  # halvings of a step; what is still long then is a leap, and passes nothing
MOST_POSITIONS = 500_000  # of one path; each costs a call of the user's function


class Terrain:
    """A box that holds a part, and how far a spot may move in a slab and be followed."""

    def __init__(self, q: Quadrature, reach: float) -> None:
        self.reach = reach
        self._x = q.x
        self._extents = np.ptp(q.x, axis=1)
        self.low: Array = q.x.min(axis=1) - RIM * self._extents
        self.high: Array = self.low + (1 + 2 * RIM) * self._extents

    @cached_property
    def stride(self) -> float:
        """The spot's diameter, or more where the elements could not tell."""
        extents = self._extents
        thinnest = extents[extents > FLAT * extents.max()].min(initial=np.inf)
        unnoticed = min(_spacing(self._x), thinnest / STRIDES_ACROSS)
        return float(max(2 * self.reach, unnoticed))

    def may_touch(self, positions: Array) -> Array:
        """For each step between rows of positions, whether the spot may reach the box."""
        low = np.minimum(positions[:-1], positions[1:]) - self.reach
        high = np.maximum(positions[:-1], positions[1:]) + self.reach
        return np.asarray(((low <= self.high) & (high >= self.low)).all(axis=1))


class Path(NamedTuple):
    """Positions, as rows, at rising times."""

    times: Array
    positions: Array

    @property
    def steps(self) -> Array:
        return np.asarray(np.linalg.norm(np.diff(self.positions, axis=0), axis=1))


def followed(
    position: Callable[[float], Array], times: Sequence[float], terrain: Terrain, name: str
) -> Path:
    """The path at these times, and at enough between to keep its steps near the part short."""
    path = Path(np.array(times), np.array([position(t) for t in times]))
    for _ in range(DEEPEST):
        is_long = path.steps > terrain.stride / 2
        (long,) = np.nonzero(is_long & terrain.may_touch(path.positions))
        if not len(long):
            break
        if len(path.times) + len(long) > MOST_POSITIONS:
            warnings.warn(
                f"{name} moves too far to be followed by {MOST_POSITIONS:,} positions, so its heat "
                "may be wrong; give its mean over the path, or solve a shorter time",
                RuntimeWarning,
                stacklevel=user_stacklevel(),
            )
            break
        middles = (path.times[long] + path.times[long + 1]) / 2
        between = [position(t) for t in middles.tolist()]
        positions = np.insert(path.positions, long + 1, between, axis=0)
        path = Path(np.insert(path.times, long + 1, middles), positions)
    return path


def halved_along(path: Path, is_heating: Array, breaks: Array, terrain: Terrain) -> Array:
    """The breaks, with each slab halved in which the spot heats and moves more than a stride."""
    is_leap = (path.steps > terrain.stride / 2) & terrain.may_touch(path.positions)
    travelled = np.append(0, np.where(is_leap, 0, path.steps).cumsum())
    heated = np.append(0, (is_heating[:-1] | is_heating[1:]).cumsum())
    for _ in range(DEEPEST):
        is_long = np.diff(np.interp(breaks, path.times, travelled)) > terrain.stride
        heats = np.diff(np.interp(breaks, path.times, heated)) > 0
        middles = (breaks[:-1] + breaks[1:])[is_long & heats] / 2
        if not len(middles):
            break
        breaks = np.union1d(breaks, middles)
    return breaks


def _spacing(x: Array) -> float:
    """The usual distance from a point to its nearest neighbour."""
    count = x.shape[1]
    if count < 2:
        return 0.0
    probed = x[:, :: max(count // PROBED, 1)].T
    nearest = [np.partition(squared_distances(x, point), 1)[1] for point in probed]
    return float(np.sqrt(np.median(nearest)))
