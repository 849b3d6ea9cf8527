"""The scan of a function of time for its jumps and pulses.

The run is covered by panels of equally spaced samples. A panel that no polynomial fits is cut at
its jump, if it has one, and else in the middle. The jumps are the function's breakpoints.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from stops.core.arrays import EPS, Array
from stops.core.errors import user_stacklevel
from stops.core.sampling import Data, sample_in_time
from stops.spacetime.data.time_factors import Constant, PiecewiseLegendre, TimeFactor
from stops.spacetime.time_slabs import TimeSlabs

PANELS = 256  # in the whole run
SAMPLES = 33  # on a panel, from one end to the other
#: The gap between samples, as a share of the run. No pulse that lasts so long is missed.
RESOLUTION = 1 / (PANELS * (SAMPLES - 1))
DEGREE = 15  # of the least-squares fit on a panel, for which so many samples are stable
NODES = np.linspace(-1, 1, SAMPLES)
VANDERMONDE = legendre.legvander(NODES, DEGREE)
TO_SERIES = np.linalg.pinv(VANDERMONDE)

LOOSEST_FIT = 1e-4  # each halving allows 4 times more, up to this: a small panel holds little heat
END_MARGIN = 1e-13  # of a panel's width: its ends are sampled this far inside, as data may jump
PERSISTS = 0.75  # of a difference, in one half of its interval, or it is a slope and no jump
SHORT_PULSE = 8  # gaps between samples: where one pulse is shorter, others may have been missed
DENSER = 4  # the factor by which the panels then shrink
MOST_SAMPLES = 2_000_000  # of one scan, beyond those of its first panels
NOTABLE_SHARE = 1e-4  # of the integral, that may be left unresolved without a warning
NOISY = 0.05  # of the range: the usual step between samples of data that change all the time


class ScanAccuracy(NamedTuple):
    """How closely a function is followed."""

    fit: float  # the misfit on a panel of the first size, relative to the function's mean size
    fit_of_peak: float  # relative to a panel's own peak, since near a pole all is rounding
    most_halvings: int
    follows_noise: bool  # whether data that change all the time, without jumps, are resolved


FOR_INTEGRALS = ScanAccuracy(fit=1e-11, fit_of_peak=0, most_halvings=45, follows_noise=True)
#: Single precision fits, and each slab's own error estimate sees noise.
FOR_BREAKPOINTS = ScanAccuracy(fit=1e-6, fit_of_peak=1e-6, most_halvings=20, follows_noise=False)


@dataclass(frozen=True)
class Scanned(TimeFactor):
    """A function of time of which only values can be had."""

    #: From times to finite values.
    function: Callable[[Sequence[float]], Array]
    name: str = field(compare=False)
    accuracy: ScanAccuracy = FOR_INTEGRALS

    def __call__(self, t: float) -> float:
        return float(self.function([t])[0])

    def pieces(self, breaks: Array, duration: float) -> PiecewiseLegendre:
        scan = _Scan(self)
        width = duration / PANELS
        pieces = scan.pieces(_panel_edges(breaks, width), width)
        while _shortest_pulse(pieces) < SHORT_PULSE * _gap(width):
            if not scan.can_afford(DENSER):
                scan.may_have_missed = _shortest_pulse(pieces) < _gap(width)
                break
            width /= DENSER
            known = np.union1d(breaks, pieces.breakpoints)
            denser = scan.pieces(_panel_edges(known, width), width)
            pieces = replace(denser, breakpoints=np.union1d(pieces.breakpoints, denser.breakpoints))
            if not len(denser.breakpoints):
                break
        scan.warn_if_unresolved(pieces)
        return pieces


class Indicator:
    """A number that changes when data change which are dear to evaluate as a whole."""

    def __init__(self, function: Callable[[Sequence[float]], Array], name: str) -> None:
        self.scanned = Scanned(function, name, FOR_BREAKPOINTS)

    def pieces(self, breaks: Array, duration: float) -> PiecewiseLegendre:
        """Its pieces between these breaks, in a run of this duration."""
        return self.scanned.pieces(breaks, duration)

    def check_slabs(self, time: TimeSlabs, duration: float, points: int | None) -> None:
        """Warn of a pulse that the Gauss points of given slabs do not resolve."""
        pulse = _unresolved_pulse(self.scanned.function, time, duration, points)
        if pulse is not None:
            warnings.warn(
                f"{self.scanned.name} has a pulse near t = {pulse:g} that is too short for the "
                "Gauss points, so its integral is wrong. Give it as Separable(in_space, in_time), "
                "or use shorter slabs, with breaks at its ends, or give a tolerance",
                RuntimeWarning,
                stacklevel=user_stacklevel(),
            )


def _unresolved_pulse(
    function: Callable[[Sequence[float]], Array],
    time: TimeSlabs,
    duration: float,
    points: int | None,
) -> float | None:
    """The time of the first pulse that is narrower than the Gauss points' spacing."""
    count = math.ceil(time.duration / (RESOLUTION * duration))
    times = np.interp((np.arange(count) + 0.5) / count, [0, 1], time.breaks[[0, -1]])
    values = function(times.tolist())
    negligible = NOTABLE_SHARE * abs(values).max()
    for n, slab in enumerate(time.slabs):
        spacing = slab.h / slab.points_per_element(points)
        for start, end in pairwise(time.times(n, slab.basis.breaks)):
            first, last = np.searchsorted(times, [start - spacing, end + spacing])
            around = values[first:last]
            if len(around) < SAMPLES // 4:
                continue
            heights = abs(around - np.median(around))
            is_high = heights > heights.max() / 2
            is_enclosed = heights[[0, -1]].max() < heights.max() / 4
            is_narrow = is_high.sum() * RESOLUTION * duration < spacing / 2
            if is_enclosed and is_narrow and heights.max() > negligible:
                return float(times[first + heights.argmax()])
    return None


class _Panels(NamedTuple):
    """Intervals, each with its samples."""

    starts: Array
    ends: Array
    times: Array
    values: Array


class _Scan:
    """One scan. It counts its samples, so that a function without any order cannot hold it up."""

    def __init__(self, scanned: Scanned) -> None:
        self.scanned = scanned
        self.samples = 0
        self.most_samples = 0
        self.unresolved_integral = 0.0
        self.may_have_missed = False

    def can_afford(self, factor: int) -> bool:
        return factor * self.samples < self.most_samples

    def pieces(self, edges: Array, first_width: float) -> PiecewiseLegendre:
        """Cut the panels between these edges until a polynomial fits each."""
        accuracy = self.scanned.accuracy
        panels = self._sample(edges[:-1], edges[1:])
        self.most_samples = self.most_samples or self.samples + MOST_SAMPLES
        size = np.average(abs(panels.values).mean(axis=1), weights=np.diff(edges))
        if not accuracy.follows_noise and self._is_noise(panels):
            return PiecewiseLegendre(edges, panels.values @ TO_SERIES.T)

        starts, series, jumps = [], [], []
        while len(panels.starts):
            coefficients = panels.values @ TO_SERIES.T
            misfits = abs(panels.values - coefficients @ VANDERMONDE.T).max(axis=1)
            widths = panels.ends - panels.starts
            allowed = size * np.minimum(accuracy.fit * (first_width / widths) ** 2, LOOSEST_FIT)
            allowed = np.maximum(allowed, accuracy.fit_of_peak * abs(panels.values).max(axis=1))
            narrowest = first_width / 2**accuracy.most_halvings
            narrowest = np.maximum(narrowest, 1000 * EPS * abs(panels.ends))
            is_done = (misfits <= allowed) | (widths <= narrowest)
            if self.samples + 2 * SAMPLES * np.count_nonzero(~is_done) > self.most_samples:
                self.unresolved_integral += float(misfits[~is_done] @ widths[~is_done])
                is_done[:] = True
            starts.append(panels.starts[is_done])
            series.append(coefficients[is_done])

            rough = _Panels(*(each[~is_done] for each in panels))
            cuts = self._find_jumps(rough)
            jumps.append(cuts[np.isfinite(cuts)])
            cuts = np.where(np.isfinite(cuts), cuts, (rough.starts + rough.ends) / 2)
            panels = self._sample(np.append(rough.starts, cuts), np.append(cuts, rough.ends))

        order = np.argsort(np.concatenate(starts))
        breaks = np.append(np.concatenate(starts)[order], edges[-1])
        return PiecewiseLegendre(breaks, np.vstack(series)[order], np.sort(np.concatenate(jumps)))

    def _is_noise(self, panels: _Panels) -> bool:
        usual_step = np.median(abs(np.diff(panels.values, axis=1)))
        if usual_step <= NOISY * np.ptp(panels.values):
            return False
        return not np.isfinite(self._find_jumps(panels)).any()

    def _sample(self, starts: Array, ends: Array) -> _Panels:
        widths = (ends - starts)[:, None]
        margins = END_MARGIN * widths + 4 * EPS * np.maximum(abs(starts), abs(ends))[:, None]
        margins = np.minimum(margins, widths / 2)
        times = starts[:, None] + margins + (widths - 2 * margins) * (NODES + 1) / 2
        return _Panels(starts, ends, times, self._values(times))

    def _values(self, times: Array) -> Array:
        self.samples += times.size
        if not times.size:
            return np.empty(times.shape)
        return self.scanned.function(times.ravel().tolist()).reshape(times.shape)

    def _find_jumps(self, panels: _Panels) -> Array:
        """For each panel the time of a jump, by bisection of its largest difference; else NaN."""
        rows = np.arange(len(panels.starts))
        steepest = abs(np.diff(panels.values, axis=1)).argmax(axis=1)
        around = np.stack([steepest, steepest + 1], axis=1)
        times = panels.times[rows[:, None], around]
        values = panels.values[rows[:, None], around]
        rounding = 2 * EPS * np.maximum(abs(panels.starts), abs(panels.ends))
        jumps = np.full(len(rows), np.nan)
        while len(rows):
            middles = times.mean(axis=1)
            at_middles = self._values(middles)
            parts = abs(values - at_middles[:, None])
            persists = parts.max(axis=1) >= PERSISTS * abs(values[:, 1] - values[:, 0])
            dropped_end = np.arange(len(rows)), parts.argmin(axis=1)
            times[dropped_end] = middles
            values[dropped_end] = at_middles
            is_found = persists & (times[:, 1] - times[:, 0] <= rounding[rows])
            jumps[rows[is_found]] = times[is_found, 1]
            goes_on = persists & ~is_found
            rows = rows[goes_on]
            times = times[goes_on]
            values = values[goes_on]
        return jumps

    def warn_if_unresolved(self, pieces: PiecewiseLegendre) -> None:
        total = abs(pieces.coefficients[:, 0]) @ np.diff(pieces.breaks)
        if self.may_have_missed or self.unresolved_integral > NOTABLE_SHARE * total:
            warnings.warn(
                f"{self.scanned.name} changes too often to be resolved by {self.samples:,} "
                "samples, so its heat may be wrong; give it as a Table, or by its mean",
                RuntimeWarning,
                stacklevel=user_stacklevel(),
            )


def time_factor_of(in_time: Data, name: str) -> TimeFactor:
    """A number, a ``Table`` or a user's function of ``t``, as a time factor."""
    if isinstance(in_time, TimeFactor):
        return in_time
    if callable(in_time):
        return Scanned(_UsersFunction(in_time, name), name)
    return Constant(float(in_time))


@dataclass(frozen=True, eq=False)
class _UsersFunction:
    """A function of ``t`` at many times. It is equal to others of the very same function."""

    function: Callable[[float], Any]
    name: str

    def __call__(self, times: Sequence[float]) -> Array:
        return sample_in_time(self.function, self.name, times)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _UsersFunction) and other.function is self.function

    def __hash__(self) -> int:
        return id(self.function)


def _panel_edges(breaks: Array, width: float) -> Array:
    """The breaks, and as many equally spaced times between them as keep panels this narrow."""
    counts = np.ceil(np.diff(breaks) / width * (1 - 1e-9)).astype(int)
    return np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), breaks)


def _gap(width: float) -> float:
    """The time between the samples of a panel."""
    return width / (SAMPLES - 1)


def _shortest_pulse(pieces: PiecewiseLegendre) -> float:
    return float(np.diff(pieces.breakpoints).min(initial=np.inf))
