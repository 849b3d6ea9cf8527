"""Spot checks for heat that slips between the Gauss points, in space or in time.

They warn of what is narrower than the gaps between the points, and not of a jump or of a smooth
function on coarse elements. Their work is counted in evaluated points.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from stops.core.arrays import Array
from stops.core.sampling import Data, point_name, sample
from stops.spaces.field import Field
from stops.spaces.neighbourhood import squared_distances
from stops.spaces.protocols import Quadrature
from stops.spacetime.pulses import report_pulse

SHARE = 0.025  # of the loads' work, for each of three checks, so that all stay below a tenth
SMALL = 2**13  # points, up to which a problem is solved so fast that checks get a fixed amount
ALLOWANCE = 2**18  # points: that amount in space, which takes some milliseconds
FREE_CALLS = 2**10  # and in time
CALL = 2**12  # points that cost as much as calling a function on a few and judging the result
WATCHED = 256  # points that stand for all, in time and for the level of the data
NOISE = 1e-12  # smaller data may be the rounding errors of a formula for 0
NEGLIGIBLE = 1e-3  # of the data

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

MOST_TIMES = 16  # that are tried between two of the loads' times
GAPS_AHEAD = 8  # for which the means are spread, so that later slabs are checked too
TRACE_TIMES = 32  # at which a suspicious gap is traced
STEEP = 0.2  # of its height, in one step of a trace; a smooth hump over the gap makes 0.125
FLAT = 0.1  # of a spike's height: how level its surroundings are
ASIDE = 0.25  # of the gaps beside a spike; if it has ended there, it counts over twice too much

#: From points and times to the values there, with a row for each time.
Sampler: TypeAlias = Callable[[Array, Sequence[float]], Array]


def sampler_of(function: Data, name: str) -> Sampler:
    """For a function of ``x`` and ``t``."""
    return partial(_sampled, function, name)


def _sampled(function: Data, name: str, x: Array, times: Sequence[float]) -> Array:
    return np.array([sample(function, name, x, t) for t in times])


class _Budget:
    """The points that one check may still evaluate."""

    def __init__(self, allowance: int) -> None:
        self.left = float(allowance)

    def earn(self, evaluated: int) -> None:
        self.left += SHARE * evaluated

    def pays(self, cost: float) -> bool:
        """Spend this much, if it is there."""
        if cost > self.left:
            return False
        self.left -= cost
        return True


def _allowance(q: Quadrature) -> int:
    return ALLOWANCE if q.size <= SMALL else 0


class _Samples(NamedTuple):
    """Values at the points of a rule."""

    weights: Array
    values: Array


class SpaceCheck:
    """Compares a datum's integral with that by finer rules, and warns once."""

    def __init__(self, function: Data, name: str, q: Quadrature) -> None:
        self._function = function
        self._name = name
        self._q = q
        self._factor = next((n for n in FINER if q.size * n**q.dim <= FINE_POINTS), FINER[-1])
        self._everywhere = _Budget(_allowance(q))
        self._at_peaks = _Budget(_allowance(q))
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
            _warn(
                f"{self._name} has a feature near x = {place}{when} that is too narrow for the "
                "Gauss points, so its integral is wrong. Give a narrow source or flux as "
                "Local(function, at, reach); else raise quadrature= or use a finer space"
            )

    @cached_property
    def _finer(self) -> Quadrature:
        return self._q.finer(self._factor)

    def _miss_anywhere(self, values: Array, *time: float) -> str | None:
        count = self._q.size * self._factor**self._q.dim
        cost = count if "_finer" in vars(self) else (1 + SET_UP) * count
        if count > MOST_FINE_POINTS or not self._everywhere.pays(cost):
            return None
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
    return float(np.median(values[:: len(values) // WATCHED | 1]))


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


class _Moment(NamedTuple):
    """The values at the watched points, at one time."""

    t: float
    values: Array


class TimeCheck:
    """Looks for pulses between the times of the loads, at some of the points, and warns once.

    It calls the function only between times that it was given one after the other.
    """

    def __init__(self, sampler: Sampler, name: str, x: Array, is_small: bool = True) -> None:
        count = x.shape[1]
        self._sampler = sampler
        self._name = name
        self._random = np.random.default_rng(0)
        self._watched = self._random.choice(count, min(count, WATCHED), replace=False)
        self._x = x[:, self._watched]
        self._budget = _Budget(FREE_CALLS * CALL if is_small else 0)
        self._recent: list[_Moment] = []
        self._warned = False

    @property
    def can_look(self) -> bool:
        """Whether it would still call the function."""
        return not self._warned and self._budget.left >= CALL

    def __call__(self, times: Sequence[float], values: Array) -> None:
        """Check up to these times, given a row of values at all points for each."""
        if self._warned or not values.size:
            return
        self._budget.earn(values.size)
        for t, row in zip(times, values[:, self._watched], strict=True):
            earlier = self._recent[-2:] if self._recent and self._recent[-1].t < t else []
            self._recent = [*earlier, _Moment(t, row)]
            pulse = self._pulse()
            if pulse is not None and not report_pulse(pulse):
                self._warned = True
                _warn(
                    f"{self._name} has a pulse near t = {pulse:g} that is too short for the Gauss "
                    "points, so its integral is wrong. Give it as Separable(in_space, in_time), "
                    "or use shorter slabs, with breaks at its ends, or raise quadrature="
                )
                return

    def _pulse(self) -> float | None:
        """The time of a pulse among the recent moments, if one is found."""
        if len(self._recent) == 3 and self._is_spike(*self._recent):
            return self._recent[1].t
        return self._pulse_between(*self._recent[-2:]) if len(self._recent) > 1 else None

    def _pulse_between(self, first: _Moment, last: _Moment) -> float | None:
        """A pulse that both moments miss: it is steep, and larger than any change between them."""
        affordable = self._budget.left / CALL
        count = int(min(max(affordable / GAPS_AHEAD, 1), affordable, MOST_TIMES))
        if count < 1 or not self._budget.pays(count * CALL):
            return None
        shares = (np.arange(count) + self._random.uniform(0.1, 0.9)) / count
        times = first.t + shares * (last.t - first.t)
        values = self._at(times)
        low = np.minimum(first.values, last.values)
        high = np.maximum(first.values, last.values)
        excess = abs(values - values.clip(low, high))
        height = excess.max()
        if height <= max((high - low).max(), NEGLIGIBLE * abs(values).max(), NOISE):
            return None
        when, where = np.unravel_index(excess.argmax(), excess.shape)
        traced = np.union1d(np.linspace(first.t, last.t, TRACE_TIMES + 1), times[when])
        self._budget.left -= len(traced) * CALL
        trace = self._at(traced)[:, where]
        return float(times[when]) if abs(np.diff(trace)).max() > STEEP * np.ptp(trace) else None

    def _is_spike(self, before: _Moment, moment: _Moment, after: _Moment) -> bool:
        """Whether a moment has hit a pulse that is much shorter than the time it stands for."""
        heights = abs(moment.values - before.values)
        where = heights.argmax()
        height = heights[where]
        level = before.values[where]
        if height <= max(NEGLIGIBLE * abs(moment.values).max(), NOISE):
            return False
        if abs(after.values - before.values).max() > FLAT * height:
            return False
        if not self._budget.pays(2 * CALL):
            return False
        beside = moment.t + ASIDE * (np.array([before.t, after.t]) - moment.t)
        return bool(abs(self._at(beside)[:, where] - level).max() <= FLAT * height)

    def _at(self, times: Array) -> Array:
        return self._sampler(self._x, times.tolist())


class SpotCheck:
    """Both checks, for a function of ``x`` and ``t`` whose loads are formed on a quadrature."""

    def __init__(self, function: Data, name: str, q: Quadrature) -> None:
        self._in_space = SpaceCheck(function, name, q)
        self._in_time = TimeCheck(sampler_of(function, name), name, q.x, is_small=q.size <= SMALL)

    def __call__(self, times: Sequence[float], values: Array) -> None:
        """Check the values that the loads use, of which each time has a row."""
        if len(times):
            middle = len(times) // 2
            self._in_space.earn(values.size)
            self._in_space(values[middle], times[middle])
            self._in_time(times, values)


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=2)
