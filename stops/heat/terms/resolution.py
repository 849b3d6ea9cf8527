"""The check for features of data that are narrower than the gaps between Gauss points.

It compares a datum's integral with what a finer rule gives. It warns of a narrow spot, and not of
a jump, or of a smooth function on coarse elements.
"""

import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import user_stacklevel
from stops.core.sampling import Data, point_name, sample
from stops.heat.terms.indicators import NOISE
from stops.spaces.field import Field
from stops.spaces.local_quadrature import squared_distances
from stops.spaces.protocols import Quadrature

FINER = (8, 4, 3, 2)  # times as many points per direction; the first that fits is taken
FINE_POINTS = 2**16  # what fits: so many cost some milliseconds
PEAK_POINTS = 3  # per direction; on a large space, only a peak on no more points is compared
WINDOW_POINTS = 8  # per direction, around such a peak
LEVEL_POINTS = 256  # whose median is what the data are away from their features
FIRST_CALLS = 8  # of data in time that are all checked; later ones, when their number has doubled
NEGLIGIBLE = 1e-3  # of the data
WRONG = 0.1  # of a feature: an error in its integral that is too large if the feature is narrow
HIGHER = 1.5  # a feature is narrow if one rule finds it this much higher, unlike a jump
HEAVIER = 2  # or this much larger


class _Samples(NamedTuple):
    """Values at the points of a rule."""

    x: Array
    weights: Array
    values: Array


class ResolutionCheck:
    """For one function on one quadrature. It warns once."""

    def __init__(self, function: Data, name: str, q: Quadrature) -> None:
        self._function = function
        self._name = name
        self._q = q
        self._calls = 0
        self._has_warned = False

    def now_and_then(self, values: Array, t: float) -> None:
        """Check at so few of the calls that it costs little beside the loads."""
        self._calls += 1
        if self._calls <= FIRST_CALLS or self._calls.bit_count() == 1:
            self.check(values, t)

    def check(self, values: Array, *time: float) -> None:
        """Check the values at the quadrature's points."""
        if self._has_warned:
            return
        level = float(np.median(values[:: (len(values) // LEVEL_POINTS) | 1]))
        for coarse, x, weights in self._rules(values, level):
            fine = _Samples(x, weights, sample(self._function, self._name, x, *time))
            if _differ_by_a_narrow_feature(coarse, fine, level):
                self._warn(x[:, abs(fine.values - level).argmax()], *time)
                return

    @cached_property
    def _finer(self) -> Quadrature | None:
        q = self._q
        return next((q.finer(n) for n in FINER if q.size * n**q.dim <= FINE_POINTS), None)

    def _rules(self, values: Array, level: float) -> Iterator[tuple[_Samples, Array, Array]]:
        """Given values, with the points and the weights of a finer rule for the same place."""
        q = self._q
        if self._finer is not None:
            yield _Samples(q.x, q.weights, values), self._finer.x, self._finer.weights

        # The tail of a narrow spot shows as a peak on a few points, however low.
        window = WINDOW_POINTS**q.dim
        heights = abs(values - level)
        peak = heights.argmax()
        if q.size <= window or heights.sum() >= PEAK_POINTS**q.dim * heights[peak]:
            return
        distances = np.sqrt(squared_distances(q.x, q.x[:, peak]))
        reach = float(np.partition(distances, window)[window])
        ball = q.near(q.x[:, peak], reach)
        inside = distances <= reach
        if ball.size:
            yield _Samples(q.x[:, inside], q.weights[inside], values[inside]), ball.x, ball.weights

    def _warn(self, place: Array, *time: float) -> None:
        self._has_warned = True
        when = f" at t = {time[0]:g}" if time else ""
        warnings.warn(
            f"{self._name} has a feature near x = {point_name(place)}{when} that is too narrow for "
            "the Gauss points, so its integral is wrong. Give a narrow source or flux as "
            "Local(function, at, reach); else raise quadrature= or use a finer space",
            RuntimeWarning,
            stacklevel=user_stacklevel(),
        )


def check_resolution(function: Data, name: str, q: Quadrature, values: Array) -> None:
    """Warn if the values of a function of ``x`` at the points of ``q`` miss a narrow feature."""
    if callable(function) and not isinstance(function, Field):
        ResolutionCheck(function, name, q).check(values)


def _differ_by_a_narrow_feature(coarse: _Samples, fine: _Samples, level: float) -> bool:
    rules = (coarse, fine)
    if not any(np.ptp(rule.values) for rule in rules):  # such as random numbers that ignore x
        return False
    integrals = [rule.weights @ (rule.values - level) for rule in rules]
    masses = [rule.weights @ abs(rule.values - level) for rule in rules]
    heights = [abs(rule.values - level).max() for rule in rules]
    error = abs(integrals[0] - integrals[1])
    if max(heights) < NOISE or error <= NEGLIGIBLE * (fine.weights @ abs(fine.values)):
        return False
    is_narrow = max(heights) > HIGHER * min(heights) or max(masses) > HEAVIER * min(masses)
    return bool(is_narrow and error > WRONG * max(masses))
