"""The scan of a function of time for its jumps and pulses.

The run is covered by panels of nearly equally spaced samples. A panel that no polynomial fits is
cut at its jump, if it has one, and else in the middle. The jumps are the function's breakpoints.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from stops.core.arrays import EPS, Array
from stops.core.ranges import EMPTY_RANGE, ValueRange
from stops.core.sampling import Data, sample_in_time
from stops.spacetime.data.pieces import PiecewiseLegendre
from stops.spacetime.data.time_factors import Constant, Scans, TimeFactor

PANELS = 256  # in the whole run
SAMPLES = 33  # on a panel, from one end to the other
JITTER = 0.01  # of the gap between samples, so that no oscillation can keep in step with them
#: The largest gap, as a share of the run. No pulse that lasts so long is missed.
RESOLUTION = (1 + 2 * JITTER) / (PANELS * (SAMPLES - 1))
DEGREE = 15  # of the least-squares fit on a panel, for which so many samples are stable
OFFSETS = np.pad(np.random.default_rng(0).uniform(-JITTER, JITTER, SAMPLES - 2), 1)
NODES = np.linspace(-1, 1, SAMPLES) + OFFSETS * 2 / (SAMPLES - 1)
VANDERMONDE = legendre.legvander(NODES, DEGREE)
TO_SERIES = np.linalg.pinv(VANDERMONDE)

LOOSEST_FIT = 1e-4  # each halving allows 4 times more, up to this: a small panel holds little heat
END_MARGIN = 1e-13  # of a panel's width: its ends are sampled this far inside, as data may jump
PERSISTS = 0.75  # of a difference, in one half of its interval, or it is a slope and no jump
SHORT_PULSE = 8  # gaps between samples: where one pulse is shorter, others may have been missed
DENSER = 4  # the factor by which the panels then shrink
MOST_SAMPLES = 2_000_000  # of one scan, beyond those of its first panels
NOTABLE_SHARE = 5e-3  # of the integral: with more left unresolved, a function is refused
TRIED_PANELS = 2  # which tell what a function costs that hardly any panel resolves


class ScanAccuracy(NamedTuple):
    """How closely a function is followed."""

    fit: float  # the misfit on a panel of the first size, relative to the function's mean size
    fit_of_peak: float  # relative to a panel's own peak, since near a pole all is rounding
    most_halvings: int


FOR_INTEGRALS = ScanAccuracy(fit=1e-11, fit_of_peak=0, most_halvings=45)
#: Single precision fits.
FOR_BREAKPOINTS = ScanAccuracy(fit=1e-6, fit_of_peak=1e-6, most_halvings=20)


@dataclass(frozen=True)
class Scanned(TimeFactor):
    """A function of time of which only values can be had."""

    #: From times to finite values.
    function: Callable[[Sequence[float]], Array]
    name: str = field(compare=False)
    accuracy: ScanAccuracy = FOR_INTEGRALS

    def __call__(self, t: float) -> float:
        return float(self.function([t])[0])

    def exact_pieces(self, scans: Scans) -> PiecewiseLegendre:
        return self.between(scans.breaks)

    def between(self, breaks: Array) -> PiecewiseLegendre:
        """Its pieces in a run with these breaks."""
        scan = _Scan(self)
        width = (breaks[-1] - breaks[0]) / PANELS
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
        scan.require_resolved(pieces)
        return replace(pieces, limits=scan.seen.signs())


class _Panels(NamedTuple):
    """Intervals, each with its samples."""

    starts: Array
    ends: Array
    times: Array
    values: Array


class _PanelFits(NamedTuple):
    """The polynomial of each panel."""

    coefficients: Array
    errors: Array  # the largest misfit, times the width
    is_unresolved: Array


class _Scan:
    """One scan. It counts its samples, so that a function without any order cannot hold it up."""

    def __init__(self, scanned: Scanned) -> None:
        self.scanned = scanned
        self.samples = 0
        self.most_samples = 0
        self.unresolved_integral = 0.0
        self.may_have_missed = False
        self.seen = EMPTY_RANGE

    def can_afford(self, factor: int) -> bool:
        return factor * self.samples < self.most_samples

    def pieces(self, edges: Array, first_width: float) -> PiecewiseLegendre:
        """Cut the panels between these edges until a polynomial fits each."""
        panels = self._sample(edges[:-1], edges[1:])
        self.most_samples = self.most_samples or self.samples + MOST_SAMPLES
        size = float(np.average(abs(panels.values).mean(axis=1), weights=np.diff(edges)))
        is_unresolved = self._fit(panels, size, first_width).is_unresolved
        if is_unresolved.mean() > 1 / 2 and self._would_exceed_budget(panels, size, first_width):
            self.most_samples = self.samples
        return self.subdivide(panels, size, first_width)

    def _would_exceed_budget(self, panels: _Panels, size: float, first_width: float) -> bool:
        """Whether some panels from the middle of the run all need more than their share."""
        count = len(panels.starts)
        for n in np.linspace(0, count, TRIED_PANELS + 2).astype(int)[1:-1]:
            trial = _Scan(self.scanned)
            trial.most_samples = (self.most_samples - self.samples) // count
            trial.subdivide(_Panels(*(each[n : n + 1] for each in panels)), size, first_width)
            if not trial.unresolved_integral:
                return False
        return True

    def _fit(self, panels: _Panels, size: float, first_width: float) -> _PanelFits:
        accuracy = self.scanned.accuracy
        coefficients = panels.values @ TO_SERIES.T
        misfits = abs(panels.values - coefficients @ VANDERMONDE.T).max(axis=1)
        widths = panels.ends - panels.starts
        allowed = size * np.minimum(accuracy.fit * (first_width / widths) ** 2, LOOSEST_FIT)
        allowed = np.maximum(allowed, accuracy.fit_of_peak * abs(panels.values).max(axis=1))
        narrowest = first_width / 2**accuracy.most_halvings
        narrowest = np.maximum(narrowest, 1000 * EPS * abs(panels.ends))
        return _PanelFits(
            coefficients, misfits * widths, (misfits > allowed) & (widths > narrowest)
        )

    def subdivide(self, panels: _Panels, size: float, first_width: float) -> PiecewiseLegendre:
        end = panels.ends[-1]
        starts = []
        series = []
        jumps = []
        while len(panels.starts):
            coefficients, errors, is_unresolved = self._fit(panels, size, first_width)
            if self.samples + 2 * SAMPLES * np.count_nonzero(is_unresolved) > self.most_samples:
                self.unresolved_integral += float(errors[is_unresolved].sum())
                is_unresolved[:] = False
            starts.append(panels.starts[~is_unresolved])
            series.append(coefficients[~is_unresolved])
            unresolved = _Panels(*(each[is_unresolved] for each in panels))
            cuts = self._find_jumps(unresolved)
            jumps.append(cuts[np.isfinite(cuts)])
            cuts = np.where(np.isfinite(cuts), cuts, (unresolved.starts + unresolved.ends) / 2)
            panels = self._sample(
                np.append(unresolved.starts, cuts), np.append(cuts, unresolved.ends)
            )
        order = np.argsort(np.concatenate(starts))
        breaks = np.append(np.concatenate(starts)[order], end)
        return PiecewiseLegendre(breaks, np.vstack(series)[order], np.sort(np.concatenate(jumps)))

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
        values = self.scanned.function(times.ravel().tolist())
        self.seen |= ValueRange.of(values)
        return values.reshape(times.shape)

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

    def require_resolved(self, pieces: PiecewiseLegendre) -> None:
        total = abs(pieces.coefficients[:, 0]) @ np.diff(pieces.breaks)
        if self.may_have_missed or self.unresolved_integral > NOTABLE_SHARE * total:
            raise ValueError(
                f"{self.scanned.name} changes too often for {MOST_SAMPLES:,} samples to find its "
                "integral. Give what repeats as a Table(t=..., values=..., period=...), which may "
                "be as fast as you like, and noise as a Table or by its mean"
            )


def time_factor_of(in_time: Data, name: str) -> TimeFactor:
    """A number, a ``Table`` or a user's function of ``t``, as a time factor."""
    if isinstance(in_time, TimeFactor):
        return in_time
    if callable(in_time):
        return Scanned(UsersFunction(in_time, name), name)
    return Constant(float(in_time))


@dataclass(frozen=True, eq=False)
class UsersFunction:
    """A function of ``t`` at many times. It is equal to others of the very same function."""

    function: Callable[[float], Any]
    name: str

    def __call__(self, times: Sequence[float]) -> Array:
        return sample_in_time(self.function, self.name, times)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UsersFunction) and other.function is self.function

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
