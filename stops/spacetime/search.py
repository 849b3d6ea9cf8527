"""The profile of a function of which only values can be had: its jumps and pulses are looked for.

The time is covered by panels of equally many samples. One that a polynomial does not fit is cut at
its jump, if it has one, and else in the middle.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from stops.core.arrays import EPS, Array
from stops.core.errors import user_stacklevel
from stops.spacetime.profile import Profile

PANELS = 256  # in a problem's whole time, so a pulse that lasts 1/2500 of it cannot slip through
SAMPLES = 16  # on a panel
NODES = -np.cos(np.linspace(0, np.pi, SAMPLES))  # Chebyshev's, from one end to the other
TO_SERIES = np.linalg.inv(legendre.legvander(NODES, SAMPLES - 1))
TAIL = 3  # the last coefficients of a series, which tell how well it fits

FITS = 1e-11  # the tail on a panel of the first size, relative to the function's mean size
LOOSEST_FIT = 1e-4  # each halving allows 4 times more, up to this: a small panel holds little heat
MARGIN = 1e-13  # of a panel's width: its ends are sampled this far inside, as data may jump there
DEEPEST = 45  # halvings, at a singularity
PERSISTS = 0.75  # of a difference, in one half of its interval, or it is a slope and no jump

SPARSE_PULSE = 0.25  # of a panel's width: where one pulse is shorter, others may have been missed
WIDEST_GAP = float(np.diff(NODES).max()) / 2  # of a panel's width, between its samples
DENSER = 4  # the factor by which the panels then shrink
MOST_SAMPLES = 2_000_000  # of one search, beyond those of its first panels
NOTABLE = 1e-4  # the share of the integral that may be left unresolved without a warning
RESTLESS = 0.05  # of the range: the usual step between samples of data that change all the time


class Purpose(NamedTuple):
    """How closely a function is searched."""

    fits: float
    deepest: int
    resolves_unrest: bool  # whether data that change all the time, without jumps, are followed
    of_peak: float  # the share of a panel's own peak that fits, as near a pole all is rounding


INTEGRATING = Purpose(FITS, DEEPEST, resolves_unrest=True, of_peak=0)
#: To show where slabs must look. Single precision fits, and every slab sees unrest by itself.
TRACING = Purpose(fits=1e-6, deepest=20, resolves_unrest=False, of_peak=1e-6)


@dataclass(frozen=True)
class Searched:
    """The amplitude of a function from times to checked values."""

    function: Callable[[Sequence[float]], Array]
    name: str
    purpose: Purpose = INTEGRATING

    def at(self, t: float) -> float:
        return float(self.function([t])[0])

    def over(self, breaks: Array, span: float) -> Profile:
        search = _Search(self)
        width = span / PANELS
        profile = search.profile(_edges(breaks, width), width)
        while _shortest_pulse(profile) < SPARSE_PULSE * width:
            if not search.can_afford(DENSER):
                search.may_have_missed = _shortest_pulse(profile) < WIDEST_GAP * width
                break
            width /= DENSER
            known = np.union1d(breaks, profile.corners)
            denser = search.profile(_edges(known, width), width)
            found_more = len(denser.corners) > 0
            corners = np.union1d(profile.corners, denser.corners)
            profile = Profile(denser.breaks, denser.coefficients, corners)
            if not found_more:
                break
        search.warn_if_unresolved(profile)
        return profile


class _Panels(NamedTuple):
    """Intervals, each with its samples."""

    starts: Array
    ends: Array
    times: Array
    values: Array


class _Search:
    """It counts the samples, so that a function without any order cannot hold it up."""

    def __init__(self, amplitude: Searched) -> None:
        self.amplitude = amplitude
        self.samples = 0
        self.budget = 0
        self.unresolved = 0.0
        self.may_have_missed = False

    def can_afford(self, factor: int) -> bool:
        return factor * self.samples < self.budget

    def profile(self, edges: Array, first_width: float) -> Profile:
        """Cut the panels between these edges until each fits."""
        panels = self._sampled(edges[:-1], edges[1:])
        self.budget = self.budget or self.samples + MOST_SAMPLES
        size = np.average(abs(panels.values).mean(axis=1), weights=np.diff(edges))
        purpose = self.amplitude.purpose
        if not purpose.resolves_unrest and self._is_restless(panels):
            return Profile(edges, panels.values @ TO_SERIES.T)
        starts, series, jumps = [], [], []
        while len(panels.starts):
            coefficients = panels.values @ TO_SERIES.T
            tails = abs(coefficients[:, -TAIL:]).max(axis=1)
            widths = panels.ends - panels.starts
            allowed = size * np.minimum(purpose.fits * (first_width / widths) ** 2, LOOSEST_FIT)
            allowed = np.maximum(allowed, purpose.of_peak * abs(panels.values).max(axis=1))
            narrowest = np.maximum(first_width / 2**purpose.deepest, 1000 * EPS * abs(panels.ends))
            is_done = (tails <= allowed) | (widths <= narrowest)
            if self.samples + 2 * SAMPLES * np.count_nonzero(~is_done) > self.budget:
                self.unresolved += float(tails[~is_done] @ widths[~is_done])
                is_done[:] = True
            starts.append(panels.starts[is_done])
            series.append(coefficients[is_done])

            rough = _Panels(*(each[~is_done] for each in panels))
            cuts = self._jumps_in(rough)
            jumps.append(cuts[np.isfinite(cuts)])
            cuts = np.where(np.isfinite(cuts), cuts, (rough.starts + rough.ends) / 2)
            panels = self._sampled(np.append(rough.starts, cuts), np.append(cuts, rough.ends))
        order = np.argsort(np.concatenate(starts))
        breaks = np.append(np.concatenate(starts)[order], edges[-1])
        return Profile(breaks, np.vstack(series)[order], np.sort(np.concatenate(jumps)))

    def _is_restless(self, panels: _Panels) -> bool:
        usual_step = np.median(abs(np.diff(panels.values, axis=1)))
        if usual_step <= RESTLESS * np.ptp(panels.values):
            return False
        return not np.isfinite(self._jumps_in(panels)).any()

    def _sampled(self, starts: Array, ends: Array) -> _Panels:
        widths = (ends - starts)[:, None]
        margins = MARGIN * widths + 4 * EPS * np.maximum(abs(starts), abs(ends))[:, None]
        margins = np.minimum(margins, widths / 2)
        times = starts[:, None] + margins + (widths - 2 * margins) * (NODES + 1) / 2
        return _Panels(starts, ends, times, self._values(times))

    def _values(self, times: Array) -> Array:
        self.samples += times.size
        if not times.size:
            return np.empty(times.shape)
        return self.amplitude.function(times.ravel().tolist()).reshape(times.shape)

    def _jumps_in(self, panels: _Panels) -> Array:
        """For each panel the time of a jump, by bisection of its largest difference; else NaN."""
        rows = np.arange(len(panels.starts))
        steepest = abs(np.diff(panels.values, axis=1)).argmax(axis=1)
        around = np.stack([steepest, steepest + 1], axis=1)
        times = panels.times[rows[:, None], around]
        values = panels.values[rows[:, None], around]
        resolution = 2 * EPS * np.maximum(abs(panels.starts), abs(panels.ends))
        jumps = np.full(len(rows), np.nan)
        while len(rows):
            middles = times.mean(axis=1)
            at_middles = self._values(middles)
            parts = abs(values - at_middles[:, None])
            persists = parts.max(axis=1) >= PERSISTS * abs(values[:, 1] - values[:, 0])
            dropped_end = np.arange(len(rows)), parts.argmin(axis=1)
            times[dropped_end] = middles
            values[dropped_end] = at_middles
            is_found = persists & (times[:, 1] - times[:, 0] <= resolution[rows])
            jumps[rows[is_found]] = times[is_found, 1]
            going = persists & ~is_found
            rows, times, values = rows[going], times[going], values[going]
        return jumps

    def warn_if_unresolved(self, profile: Profile) -> None:
        total = abs(profile.coefficients[:, 0]) @ np.diff(profile.breaks)
        if self.may_have_missed or self.unresolved > NOTABLE * total:
            warnings.warn(
                f"{self.amplitude.name} changes too often to be resolved by {self.samples:,} "
                "samples, so its heat may be wrong; give it as a Table, or by its mean",
                RuntimeWarning,
                stacklevel=user_stacklevel(),
            )


def _edges(breaks: Array, width: float) -> Array:
    """The breaks, and as many equally spaced times between them as keep panels this narrow."""
    counts = np.ceil(np.diff(breaks) / width * (1 - 1e-9)).astype(int)
    return np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), breaks)


def _shortest_pulse(profile: Profile) -> float:
    return float(np.diff(profile.corners).min(initial=np.inf))
