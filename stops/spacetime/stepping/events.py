"""Where in a slab an event happens.

A slab's polynomial starts with a jump. The one that takes the state before the slab and the values
at its Radau points has none, and is of one order more, so events are looked for along that.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from functools import lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from scipy.optimize import brentq

from stops.core.arrays import Array
from stops.core.bspline import Basis
from stops.spacetime.evolution import Event
from stops.spacetime.slab import Slab, radau_rule
from stops.spacetime.time_slabs import TimeSlabs

ROOT_TOLERANCE = 1e-12  # of a slab
SAME_SHARE = 1e-9  # of a slab: times that are nearer count as one
JUMP_SHARE = 1e-6  # of an indicator's range on a slab: more is left at its root only by a jump
DIFFERENCE_STEP = 1e-5  # of a slab, for the slope of an indicator
KEPT_WEIGHTS = 64  # sets of shares; each slab begins its search with the same
RESETS_PER_TOLERANCE = 10  # whose errors fit into one, since a slab's end is its best part
LEAST_TIGHTENING = 1e-3  # which keeps a usual tolerance above rounding
RECENT_EVENTS = 20  # if so many follow each other so closely that ...
MOST_EVENTS = 1e5  # ... more than so many would be still to come, they count as endless


class Reconstruction:
    """The state on all DOFs as a continuous function of the share of the only slab."""

    def __init__(self, interval: TimeSlabs, U: Array, jump: Array) -> None:
        self.interval = interval
        (self.slab,) = interval.slabs
        self._coefficients = U
        self._jump = jump

    def states(self, shares: Array) -> Array:
        """A row for each share."""
        of_functions, of_jump = _weights(self.slab.basis, tuple(shares.tolist()))
        return np.asarray(of_functions @ self._coefficients - np.outer(of_jump, self._jump))

    def state(self, share: float) -> Array:
        return np.asarray(self.states(np.array([share]))[0])

    def times(self, shares: Array) -> list[float]:
        return self.interval.inside(0, np.array(self.interval.times(0, shares)))

    def values(self, indicator: Callable[[Array, float], float], shares: Array) -> Array:
        return np.array(list(map(indicator, self.states(shares), self.times(shares))))

    def value(self, indicator: Callable[[Array, float], float], share: float) -> float:
        return float(self.values(indicator, np.array([share]))[0])

    def slope(self, indicator: Callable[[Array, float], float], share: float) -> float:
        shares = np.clip([share - DIFFERENCE_STEP, share + DIFFERENCE_STEP], 0, 1)
        before, after = self.values(indicator, shares)
        return float((after - before) / (shares[1] - shares[0]))


@lru_cache(KEPT_WEIGHTS)
def _weights(basis: Basis, shares: tuple[float, ...]) -> tuple[Array, Array]:
    """The time functions, and the polynomial that is 1 at the start and 0 at the Radau points."""
    points = np.array(shares)
    zeros = radau_rule(Slab(1, basis, 0)).points[: basis.degree + 1]
    radau_polynomial = (1 - points[:, None] / zeros).prod(axis=1) * (points <= zeros[-1])
    return basis.at(points).toarray(), radau_polynomial


class Crossing(NamedTuple):
    """An event, at a share of a slab."""

    share: float
    event: Event
    #: The event's indicator, with the sign in which it rises there.
    indicator: Callable[[Array, float], float]
    path: Reconstruction
    #: Whether the indicator jumps across 0, so that its value tells nothing of the distance.
    is_jump: bool


class EventSearch:
    """It remembers the sign that an end's indicator started with, and the times of the events."""

    def __init__(self, events: Sequence[Event], time: TimeSlabs) -> None:
        self.events = events
        self._start, self._end = time.breaks[[0, -1]].tolist()
        self._signs = [0.0 if event.reset is None else 1.0 for event in events]
        self._latest_signs = self._signs
        self._times: deque[float] = deque(maxlen=RECENT_EVENTS)

    def first_crossing(self, path: Reconstruction) -> Crossing | None:
        """None if nothing happens on the slab."""
        self._latest_signs = []
        crossings = []
        is_first = not self._times and path.interval.breaks[0] == self._start
        for event, known_sign in zip(self.events, self._signs, strict=True):
            shares, values = _samples(path, event.indicator)
            sign = known_sign or -np.sign(values[np.argmax(values != 0)])
            self._latest_signs.append(sign)
            rising = partial(_times_sign, sign, event.indicator)
            (above,) = np.nonzero(sign * values[1:] > 0)
            if event.reset and is_first and values[0] > 0:
                crossings.append(Crossing(0, event, rising, path, is_jump=False))
            elif len(above):
                low, high = shares[above[0]], shares[above[0] + 1]
                if path.value(rising, low) < 0 < path.value(rising, high):
                    low = brentq(partial(path.value, rising), low, high, xtol=ROOT_TOLERANCE)
                is_jump = abs(path.value(rising, low)) > JUMP_SHARE * np.ptp(values)
                crossings.append(Crossing(float(low), event, rising, path, is_jump))
        if not crossings:
            return None
        first = min(crossings, key=lambda each: each.share)
        events = [each.event for each in crossings if each.share <= first.share + SAME_SHARE]
        return first._replace(event=reduce(_merge_events, events))

    def accept(self) -> None:
        """The slab that was searched last is kept."""
        self._signs = self._latest_signs

    @property
    def tightening(self) -> float:
        """The factor for the tolerance. Errors in the times of resets add up for good."""
        if len(self._times) < 2:
            return 1
        spacing = (self._times[-1] - self._times[0]) / (len(self._times) - 1)
        resets = (self._end - self._start) / spacing if spacing else 1
        return float(np.clip(RESETS_PER_TOLERANCE / resets, LEAST_TIGHTENING, 1))

    def is_endless_with(self, t: float) -> bool:
        """Whether events crowd together, now that one more has happened at this time."""
        self._times.append(t)
        is_full = len(self._times) == RECENT_EVENTS
        return is_full and RECENT_EVENTS * (self._end - t) >= MOST_EVENTS * (t - self._times[0])


def _merge_events(first: Event, second: Event) -> Event:
    """Both happen, though the first may take the state back across the second's threshold."""
    one, other = first.reset, second.reset
    if one is None or other is None:
        return first if one is None else second
    return first._replace(reset=lambda u, t: other(one(u, t), t))


def _times_sign(sign: float, indicator: Callable[..., float], u: Array, t: float) -> float:
    return sign * indicator(u, t)


def _samples(path: Reconstruction, indicator: Callable[..., float]) -> tuple[Array, Array]:
    """Rising shares with the indicator there. A linear one has its peaks beyond 0 among them."""
    degree = path.slab.degree + 1
    nodes = (chebyshev.chebpts2(degree + 1) + 1) / 2
    breaks = path.slab.basis.breaks
    found: dict[float, float] = {}
    for start, length in zip(breaks, np.diff(breaks), strict=False):
        shares = np.minimum(start + length * nodes, 1)
        values = path.values(indicator, shares)
        found |= zip(shares.tolist(), values.tolist(), strict=True)
        for share in _hidden_extremes(shares, values):
            found[share] = path.value(indicator, share)
    shares = np.array(sorted(found))
    return shares, np.array([found[share] for share in shares.tolist()])


def _hidden_extremes(shares: Array, values: Array) -> list[float]:
    """Those of the interpolant, if it may come near 0."""
    if abs(values).min() > np.ptp(values):
        return []
    roots = Chebyshev.fit(shares, values, len(shares) - 1).deriv().roots()
    return [r.real for r in roots.tolist() if not r.imag and shares[0] < r.real < shares[-1]]


def corrected_share(crossing: Crossing, tried: Sequence[tuple[float, float]]) -> float:
    """By the secant method, from shares at which the slab was cut and the indicator at its end."""
    share, value = tried[-1]
    if crossing.is_jump:
        return share
    slope = crossing.path.slope(crossing.indicator, share)
    if len(tried) > 1:
        slope = (value - tried[-2][1]) / (share - tried[-2][0])
    if not 0 < slope < math.inf:
        return share
    return float(np.clip(share - value / slope, share / 2, min(2 * share, 1)))
