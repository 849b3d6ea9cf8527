"""A user's function of ``x`` and ``t`` on a quadrature, and its scan in space and in time.

The scan probes all of space at a few times, and follows a few points through all of time. That
finds what is narrow and what is short, unless it is both.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stops.core.arrays import EPS, Array, read_only
from stops.core.ranges import ValueRange
from stops.core.sampling import Data, sample_at_times
from stops.heat.data.separable import Separable
from stops.heat.loads.separation import CrossApproximation
from stops.spaces.integration.probe import ProbeGrids
from stops.spaces.integration.samples import AdaptiveSamples
from stops.spaces.integration.subcells import CompositeRule, Subcells
from stops.spacetime.data.pieces import PiecewiseLegendre
from stops.spacetime.data.scan import FOR_BREAKPOINTS, RESOLUTION, Scanned
from stops.spacetime.data.time_factors import Scannable, Scans

SCANNED_POINTS = 512  # which hit a spot of 1% of the domain in 99 cases of 100
NOISE = 1e-12  # smaller data may be the rounding errors of a formula for 0
ROWS = 1024  # times at which those points are held at once

FEWEST_PROBES = 2  # at evenly spaced times, and as many between the breakpoints
MOST_PROBES = 12
PROBED_POINTS = 2**17  # Gauss points in all probes together, which sets their number
INSIDE = 1e-13  # of the run: its ends are probed this far inside
CHECKED_TIMES = 24  # at which a sum of products is compared with it at all Gauss points
WINDOW_TIMES = 129  # around an extreme, between the samples of the scan on either side


class TimedValue(NamedTuple):
    """A value of a function, and when it has it."""

    value: float
    t: float


ABOVE_ALL = TimedValue(np.inf, np.nan)
BELOW_ALL = TimedValue(-np.inf, np.nan)


@dataclass
class FunctionScan:
    """What a scan has found so far."""

    lowest: TimedValue = ABOVE_ALL
    highest: TimedValue = BELOW_ALL
    #: A time at which the Gauss points do not resolve the function.
    unresolved_at: float | None = None
    #: Points ``(d, few)`` at which the function has been extreme.
    extreme_points: list[Array] = field(default_factory=list)
    #: Of the values at the points that are followed through time.
    cross: CrossApproximation | None = None

    def note(self, times: Sequence[float], lows: Array, highs: Array) -> None:
        self.lowest = min(self.lowest, TimedValue(float(lows.min()), times[int(lows.argmin())]))
        self.highest = max(self.highest, TimedValue(float(highs.max()), times[int(highs.argmax())]))


class SampledFunction(Scannable):
    """Unless it is ``scanned_in_time``, whoever uses it knows its breakpoints by other means."""

    def __init__(
        self, function: Data, name: str, grids: ProbeGrids, scanned_in_time: bool = True
    ) -> None:
        self._function = function
        self.name = name
        self.grids = grids
        self._scanned_in_time = scanned_in_time

    def values(self, t: float, scans: Scans | None) -> Array:
        """At the Gauss points, where they give the true integrals."""
        samples = self._samples(t, scans)
        if scans is None:
            return samples.values
        scans.seen[self] |= ValueRange.of(samples.plain)
        return samples.plain if self.is_resolved(scans) else samples.values

    def rule(self, t: float, scans: Scans) -> CompositeRule | None:
        """None if the Gauss points do."""
        return None if self.is_resolved(scans) else self._samples(t, scans).rule

    def is_resolved(self, scans: Scans) -> bool:
        return scans.result_of(self._scan)[1].unresolved_at is None

    def pieces(self, scans: Scans) -> PiecewiseLegendre:
        """Those of a weighted mean over some points."""
        return scans.result_of(self._scan)[0]

    def signs(self, scans: Scans) -> ValueRange:
        """All numbers of the signs that it takes in a run."""
        _, found = scans.result_of(self._scan)
        return (ValueRange(found.lowest.value, found.highest.value) | scans.seen[self]).signs()

    def value_range(self, scans: Scans) -> ValueRange:
        """A range that holds all its values in a run, and hardly more."""
        return scans.result_of(self._sharp_range) | scans.seen[self]

    def products(self, scans: Scans) -> list[Separable] | None:
        """Those that it is the sum of in a run, if they are few."""
        pieces, found = scans.result_of(self._scan)
        if found.cross is None:
            return None
        between = (pieces.breakpoints[:-1] + pieces.breakpoints[1:]) / 2
        times = np.append(np.linspace(*_within(scans), CHECKED_TIMES), between[:CHECKED_TIMES])
        return found.cross.products(self._function, self.name, self.grids.q.x, times.tolist())

    def _samples(self, t: float, scans: Scans | None = None) -> AdaptiveSamples:
        like = None if scans is None else scans.result_of(self._first_subcells)
        return AdaptiveSamples(self._function, self.name, self.grids, t, like=like)

    def _first_subcells(self, scans: Scans) -> Subcells | None:
        """Those of one time, which serve at all others unless the function's features move."""
        t = scans.result_of(self._scan)[1].unresolved_at
        rule = None if t is None else self._samples(t).rule
        return None if rule is None else rule.subcells

    # The scan

    def _scan(self, scans: Scans) -> tuple[PiecewiseLegendre, FunctionScan]:
        found = FunctionScan()
        count = np.clip(PROBED_POINTS // self.grids.q.size, FEWEST_PROBES, MOST_PROBES)
        start, end = _within(scans)
        times = np.unique(np.linspace(start, end, count))
        self._probe(times, found)
        if not scans.duration or not self._scanned_in_time:
            return PiecewiseLegendre.constant(0, scans.breaks), found

        x = np.hstack([some_points(self.grids.q.x), *found.extreme_points])
        found.cross = CrossApproximation(x)
        pieces = scan_at_points(self._function, self.name, x, scans.breaks, found)
        edges = np.concatenate([[start], pieces.breakpoints, [end]])
        is_unprobed = np.diff(np.searchsorted(times, edges)) == 0
        middles = (edges[:-1] + edges[1:])[is_unprobed] / 2
        means = pieces.coefficients[:, 0]
        peak = abs(means - pieces.mean).argmax()
        self._probe(middles[:: len(middles) // count + 1], found)
        self._probe(pieces.breaks[peak : peak + 2].mean(keepdims=True), found)
        return pieces, found

    def _probe(self, times: Array, found: FunctionScan) -> None:
        for t in times.tolist():
            samples = self._samples(t)
            (low, high), x = samples.extremes(zooms=1)
            found.note([t], np.array([low]), np.array([high]))
            if low < high:
                found.extreme_points.append(x)
            if found.unresolved_at is None and not samples.is_resolved:
                found.unresolved_at = t

    def _sharp_range(self, scans: Scans) -> ValueRange:
        """From each extreme that the scan has seen, search in time and then in space."""
        _, found = scans.result_of(self._scan)
        value_range = ValueRange(found.lowest.value, found.highest.value)
        start, end = _within(scans)
        gap = RESOLUTION * scans.duration
        for sign, (_, t) in (-1, found.lowest), (1, found.highest):
            there = self._samples(t).extremes()
            value_range |= there.value_range
            if scans.duration:
                window = np.linspace(t - gap, t + gap, WINDOW_TIMES)
                times = window.clip(start, end).tolist()
                heights = sign * sample_at_times(self._function, self.name, there.x, times)
                best = times[int(heights.max(axis=1).argmax())]
                value_range |= self._samples(best).extremes().value_range
        return value_range


def some_points(x: Array) -> Array:
    """As many of some points as a scan in time follows."""
    count = x.shape[1]
    chosen = np.random.default_rng(0).choice(count, min(count, SCANNED_POINTS), replace=False)
    return x[:, np.sort(chosen)]


def scan_at_points(
    function: Data, name: str, x: Array, breaks: Array, found: FunctionScan | None = None
) -> PiecewiseLegendre:
    """The scan in time of a mean over some points. Its weights differ, so that nothing cancels."""
    points = read_only(x.view())
    weights = np.random.default_rng(0).uniform(0.5, 1.5, (x.shape[1],))

    def means(times: Sequence[float]) -> Array:
        sums = np.empty(len(times))
        for start in range(0, len(times), ROWS):
            batch = slice(start, start + ROWS)
            rows = sample_at_times(function, name, points, times[batch])
            sums[batch] = rows @ weights
            if found is not None:
                found.note(times[batch], rows.min(axis=1), rows.max(axis=1))
                if found.cross is not None:
                    found.cross.add(times[batch], rows)
        return np.where(abs(sums) < NOISE, 0, sums / len(weights))

    return Scanned(means, name, FOR_BREAKPOINTS).between(breaks)


def _within(scans: Scans) -> tuple[float, float]:
    """The first and the last time that is looked at. Data may jump at the ends of a run."""
    start, end = scans.breaks[[0, -1]].tolist()
    margin = min(INSIDE * scans.duration + 4 * EPS * max(abs(start), abs(end)), scans.duration / 2)
    return start + margin, end - margin
