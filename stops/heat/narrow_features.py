"""The spot check in space, for features that are narrower than the gaps between Gauss points."""

from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.sampling import Data, point_name, sample
from stops.heat.spot_check import NEGLIGIBLE, NOISE, SMALL, WATCHED, Budget, warn
from stops.spaces.field import Field
from stops.spaces.local_quadrature import squared_distances
from stops.spaces.protocols import Quadrature

ALLOWANCE = 2**18  # points that a small problem's check may evaluate, in some milliseconds
FINER = (8, 4, 3, 2)  # times as many points per direction; the first that fits is taken
FINE_POINTS = 2**15  # what fits, so that the allowance pays for checks at several times
MOST_FINE_POINTS = 2**21  # beyond which a finer rule takes too much memory
SET_UP = 4  # the work of making a rule's points and weights, relative to evaluating at them
SCAN = 0.5  # the work of looking for a peak among values, relative to that of evaluating them
PEAK_POINTS = 3  # per direction; a peak on no more points is integrated finely, as a test
WINDOW_POINTS = 8  # per direction, around such a peak
WRONG = 0.1  # of a feature: an error in its integral that is too large if the feature is narrow
HIGHER = 1.5  # a feature is narrow if one rule finds it this much higher, unlike a jump
HEAVIER = 2  # or this much larger


def _allowance(q: Quadrature) -> int:
    return ALLOWANCE if q.size <= SMALL else 0


class _Samples(NamedTuple):
    """Values at the points of a rule."""

    weights: Array
    values: Array


class SpaceCheck:
    """Compares a datum's integral with what finer rules give, and warns once."""

    def __init__(self, function: Data, name: str, q: Quadrature) -> None:
        self._function = function
        self._name = name
        self._q = q
        self._factor = next((n for n in FINER if q.size * n**q.dim <= FINE_POINTS), FINER[-1])
        self._finer: Quadrature | None = None  # made when the budget first pays for it
        self._everywhere = Budget(_allowance(q))
        self._at_peaks = Budget(_allowance(q))
        self._at_peaks.left += SCAN * q.size  # the first values are always scanned
        self._warned = False

    def earn(self, evaluated: int) -> None:
        """Take note of the loads' work."""
        self._everywhere.earn(evaluated)
        self._at_peaks.earn(evaluated)

    def __call__(self, values: Array, *time: float) -> None:
        """Check the values at the quadrature's points, as far as the budget allows."""
        if self._warned:
            return
        place = self._miss_anywhere(values, *time) or self._miss_at_peak(values, *time)
        if place:
            self._warned = True
            when = f" at t = {time[0]:g}" if time else ""
            warn(
                f"{self._name} has a feature near x = {place}{when} that is too narrow for the "
                "Gauss points, so its integral is wrong. Give a narrow source or flux as "
                "Local(function, at, reach); else raise quadrature= or use a finer space"
            )

    def _miss_anywhere(self, values: Array, *time: float) -> str | None:
        count = self._q.size * self._factor**self._q.dim
        cost = (1 + SET_UP) * count if self._finer is None else count
        if count > MOST_FINE_POINTS or not self._everywhere.pays(cost):
            return None
        if self._finer is None:
            self._finer = self._q.finer(self._factor)
        coarse = _Samples(self._q.weights, values)
        return self._miss(coarse, self._finer.x, self._finer.weights, _level(values), *time)

    def _miss_at_peak(self, values: Array, *time: float) -> str | None:
        """The tail of a narrow spot shows as a peak on a few points, however low."""
        q = self._q
        window = WINDOW_POINTS**q.dim
        if q.size <= window or not self._at_peaks.pays(SCAN * q.size):
            return None
        level = _level(values)
        heights = abs(values - level)
        peak = heights.argmax()
        if heights.sum() >= PEAK_POINTS**q.dim * heights[peak]:
            return None
        centre = q.x[:, peak]
        distances = np.sqrt(squared_distances(q.x, centre))
        reach = float(np.partition(distances, window)[window])
        near = q.near(centre, reach)
        self._at_peaks.left -= near.size + q.size
        inside = distances <= reach
        coarse = _Samples(q.weights[inside], values[inside])
        return self._miss(coarse, near.x, near.weights, level, *time) if near.size else None

    def _miss(
        self, coarse: _Samples, x: Array, weights: Array, level: float, *time: float
    ) -> str | None:
        """Where a finer rule finds a narrow feature, if it does."""
        fine = _Samples(weights, sample(self._function, self._name, x, *time))
        if not _differ_by_a_narrow_feature(coarse, fine, level):
            return None
        return point_name(x[:, abs(fine.values - level).argmax()])


def check_in_space(function: Data, name: str, q: Quadrature, values: Array) -> None:
    """Warn if the values of a function of ``x`` at the points of ``q`` miss a narrow feature."""
    if callable(function) and not isinstance(function, Field):
        SpaceCheck(function, name, q)(values)


def _level(values: Array) -> float:
    """What the data are away from their features."""
    stride = (len(values) // WATCHED) | 1  # odd, and so at least 1
    return float(np.median(values[::stride]))


def _differ_by_a_narrow_feature(coarse: _Samples, fine: _Samples, level: float) -> bool:
    rules = (coarse, fine)
    if not any(np.ptp(values) for _, values in rules):  # such as random numbers that ignore x
        return False
    integrals = [weights @ (values - level) for weights, values in rules]
    masses = [weights @ abs(values - level) for weights, values in rules]
    heights = [abs(values - level).max() for _, values in rules]
    error = abs(integrals[0] - integrals[1])
    if max(heights) < NOISE or error <= NEGLIGIBLE * (fine.weights @ abs(fine.values)):
        return False
    is_narrow = max(heights) > HIGHER * min(heights) or max(masses) > HEAVIER * min(masses)
    return bool(is_narrow and error > WRONG * max(masses))
