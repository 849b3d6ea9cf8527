"""Sources that move, each as one number in time that shows its pulses and its passes."""

import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from stops.core.arrays import EPS, Array
from stops.core.errors import user_stacklevel
from stops.core.sampling import Data, call_data
from stops.heat.paths import Terrain, followed, halved_along
from stops.heat.short_pulses import TimeCheck
from stops.spaces.local_quadrature import squared_distances
from stops.spaces.protocols import Quadrature
from stops.spacetime.profile import Profile
from stops.spacetime.pulses import report_pulse
from stops.spacetime.search import TRACING, Searched

POSITIONS = 4096  # over the whole time, between which a path is taken to be nearly straight
RINGS = (0.2, 0.55)  # of the reach: a spot may be hollow, so it is looked at there too
INSIDE = 4 * EPS  # of the largest time: so far within the first and last break a path is read
TILT = np.array([0.25, 0.17, 0.11])  # over the part, so that a move in any direction shows
FAR = 3  # strides between two Gauss times, beyond which the path is lost
MOST_TRIED = 8  # places between two such times, at which the part itself is looked for


class PowerWatch:
    """The power of a source that moves, weighted a little by where it is."""

    def __init__(
        self,
        powers: Callable[[Sequence[float]], Array],
        position: Callable[[float], Array],
        name: str,
        q: Quadrature,
    ) -> None:
        self._powers = powers
        self._position = position
        self._name = name
        self._q = q
        self._in_time = TimeCheck(self._powers_anywhere, name, np.zeros((1, 1)))

    def trace(self, breaks: Array, span: float) -> Profile:
        return Searched(self._weighted, self._name, TRACING).over(breaks, span)

    def check(self, times: Sequence[float]) -> None:
        if self._in_time.can_look:
            gauss_times = times[1:-1]
            self._in_time(gauss_times, self._powers(gauss_times)[:, None])

    def _powers_anywhere(self, x: Array, times: Sequence[float]) -> Array:
        return self._powers(times)[:, None]

    @cached_property
    def _slope(self) -> Array:
        extent = np.ptp(self._q.x, axis=1).max() or math.inf
        return np.asarray(TILT[: self._q.dim] / extent)

    def _weighted(self, times: Sequence[float]) -> Array:
        powers = self._powers(times)
        for i in np.flatnonzero(powers).tolist():
            powers[i] *= 1 + self._slope @ (self._position(times[i]) - self._q.x[:, 0])
        return powers


class SpotWatch:
    """A spot that moves: its path, and its function around its centre."""

    def __init__(
        self,
        function: Data,
        position: Callable[[float], Array],
        reach: float,
        name: str,
        q: Quadrature,
    ) -> None:
        self._function = function
        self._position = position
        self._name = name
        self._q = q
        self._terrain = Terrain(q, reach)
        axes = np.hstack([np.eye(q.dim), -np.eye(q.dim)])
        self._offsets = reach * np.hstack([np.zeros((q.dim, 1)), *(r * axes for r in RINGS)])
        self._of_power = PowerWatch(self._strengths, position, name, q)
        self._warned = False

    def trace(self, breaks: Array, span: float) -> Profile:
        margin = INSIDE * abs(breaks).max()
        count = math.ceil(POSITIONS * (breaks[-1] - breaks[0]) / span)
        times = np.linspace(breaks[0] + margin, breaks[-1] - margin, count + 1)
        path = followed(self._position, times.tolist(), self._terrain, self._name)
        is_heating = np.zeros(len(path.times), bool)
        (touching,) = np.nonzero(self._terrain.may_touch(path.positions))
        is_heating[touching] = self._strengths(path.times[touching].tolist()) != 0
        cuts = halved_along(path, is_heating, breaks, self._terrain)
        trace = self._of_power.trace(cuts, span)
        return replace(trace, corners=np.union1d(trace.corners, cuts))

    def check(self, times: Sequence[float]) -> None:
        if self._warned:
            return
        for start, end in pairwise(times):
            lost = self._pass_between(start, end)
            if lost is not None and not report_pulse(lost):
                self._warned = True
                warnings.warn(
                    f"{self._name} moves many times its reach between two Gauss times near "
                    f"t = {lost:g}, so its heat is wrong or misplaced. Give a tolerance, or slabs "
                    "in which it moves a small part of its reach",
                    RuntimeWarning,
                    stacklevel=user_stacklevel(),
                )
                return
        self._of_power.check(times)

    def _pass_between(self, start: float, end: float) -> float | None:
        """A time at which it heats the part, far from where it is at both of these."""
        terrain = self._terrain
        first = self._position(start)
        last = self._position(end)
        distance = math.dist(first, last)
        if distance <= FAR * terrain.reach or distance <= FAR * terrain.stride:
            return None
        path = followed(self._position, [start, end], terrain, self._name)
        x = path.positions.T
        to_ends = np.minimum(squared_distances(x, first), squared_distances(x, last))
        unseen = path.times[to_ends > terrain.stride**2]
        heating = unseen[self._strengths(unseen.tolist()) != 0].tolist()
        tried = heating[:: len(heating) // MOST_TRIED + 1]
        return next((t for t in tried if self._q.near(self._position(t), terrain.reach).size), None)

    def _strengths(self, times: Sequence[float]) -> Array:
        """Sums of values near the centre, which fade as the spot leaves the part's box."""
        terrain = self._terrain
        centres = np.reshape([self._position(t) for t in times], (len(times), self._q.dim, 1))
        x = (centres + self._offsets).clip(terrain.low[:, None], terrain.high[:, None])
        nearness = 1 - ((x - centres) ** 2).sum(axis=1) / terrain.reach**2
        inside = nearness > 0
        values = np.zeros(inside.shape)
        # These points may be off the part, where the function need not have values.
        with np.errstate(all="ignore"):
            for i in np.flatnonzero(inside.any(axis=1)).tolist():
                with suppress(ValueError, IndexError):
                    found = call_data(self._function, self._name, x[i][:, inside[i]], times[i])
                    values[i, inside[i]] = np.asarray(found, float).ravel()
        values[~np.isfinite(values)] = 0
        return np.asarray((nearness**2 * values).sum(axis=1))
