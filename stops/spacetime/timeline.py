"""Slabs one after the other. This is what stands behind ``TimeSlabs``."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import real_numbers, single_rounding
from stops.core.arrays import EPS, Array, groups, read_only
from stops.spacetime.slab import Merger, Slab, merge
from stops.spacetime.steps import Steps

SNAP = 1e-12  # of a slab's length: a time this near to a break counts as the break
MARGIN = 1e-13  # of a slab's length: how far inside it data are sampled for one of its ends


class Moments(NamedTuple):
    """Some of the times that a user asks for, all in one slab."""

    slab: int
    which: Array  # their places among all the times, flattened
    weights: Array  # the slab's functions (columns) at these times (rows)


@dataclass(frozen=True, eq=False)
class Timeline(Steps):
    """Slab ``n`` lies between ``breaks[n]`` and ``breaks[n + 1]``."""

    slabs: tuple[Slab, ...]
    breaks: Array

    def part(self, slabs: range) -> "Timeline":
        """Some consecutive slabs."""
        breaks = self.breaks[slabs.start : slabs.stop + 1]
        return Timeline(self.slabs[slabs.start : slabs.stop], breaks)

    def single(self, n: int) -> "Timeline":
        """The timeline of slab ``n`` alone."""
        return self.part(range(n, n + 1))

    def stretched(self, old: Array, new: Array) -> "Timeline":
        """The slabs with the rising times ``old`` moved to ``new``, and others in proportion."""
        breaks = self.breaks + np.interp(self.breaks, old, new - old)
        factors = np.diff(breaks) / np.diff(self.breaks)
        slabs = [
            slab if factor == 1 else replace(slab, length=factor * slab.length)
            for slab, factor in zip(self.slabs, factors.tolist(), strict=True)
        ]
        return Timeline(tuple(slabs), read_only(breaks))

    def element_edges(self) -> Array:
        """The ends of all elements of all slabs, rising."""
        starts = self.breaks[:-1].tolist()
        lengths = np.diff(self.breaks).tolist()
        edges = [
            start + length * slab.basis.breaks[:-1]
            for start, length, slab in zip(starts, lengths, self.slabs, strict=True)
        ]
        return np.concatenate([*edges, self.breaks[-1:]])

    def holders_of(self, finer: "Timeline") -> Array:
        """For each slab of a timeline that divides this one, the slab that it lies in."""
        middles = (finer.breaks[:-1] + finer.breaks[1:]) / 2
        return np.asarray(np.searchsorted(self.breaks[1:-1], middles))

    def times(self, n: int, points: Array) -> list[float]:
        """The times in slab ``n`` that belong to points in [0, 1]."""
        start, end = self.breaks[n : n + 2]
        times: list[float] = (start + (end - start) * points).tolist()
        return times

    def inside(self, n: int, t: Array) -> list[float]:
        """These times of slab ``n``, moved off its breaks, where data may jump."""
        start, end = self.breaks[n : n + 2]
        margin = MARGIN * (end - start) + 4 * EPS * max(abs(start), abs(end))
        return list(map(float, t.clip(start + margin, end - margin)))

    def points(self, n: int, times: Array) -> Array:
        """The points in [0, 1] that belong to times in slab ``n``."""
        start, end = self.breaks[n : n + 2]
        return np.asarray(np.clip((times - start) / (end - start), 0, 1))

    def just_after(self, n: int) -> float:
        """About the first time that no longer counts as break ``n``."""
        return float(self.breaks[n] + 2 * self._reach_of_breaks[n])

    def locate(self, t: ArrayLike, derivative: bool = False) -> list[Moments]:
        """The times by slab. One at a break, or within rounding of it, is in the earlier slab.

        A time that single precision has put just outside the range counts as the end that it is at.
        With ``derivative``, the weights are those of the derivative in time.
        """
        times = real_numbers(t, "t").ravel()
        breaks = self.breaks
        reach = self._reach_of_breaks
        ends = breaks[[0, -1]]
        before, after = reach[[0, -1]] + single_rounding(ends, breaks[-1] - breaks[0])
        within = (times >= breaks[0] - before) & (times <= breaks[-1] + after)
        if not within.all():
            raise ValueError(
                f"the time {times[np.argmin(within)]:.12g} is outside "
                f"[{breaks[0]:.12g}, {breaks[-1]:.12g}]"
            )
        times = times.clip(breaks[0], breaks[-1])
        found = []
        for n, which in groups(np.searchsorted((breaks + reach)[1:], times)):
            weights = self.slabs[n].basis.at(self.points(n, times[which]), derivative).toarray()
            if derivative:
                weights /= breaks[n + 1] - breaks[n]
            found.append(Moments(n, which, weights))
        return found

    @cached_property
    def _reach_of_breaks(self) -> Array:
        lengths = np.diff(self.breaks)
        shorter_neighbour = np.minimum(np.append(lengths, np.inf), np.append(np.inf, lengths))
        rounding = 32 * EPS * abs(self.breaks).max()
        return np.asarray(np.minimum(SNAP * shorter_neighbour + rounding, shorter_neighbour / 4))

    def mergers(self) -> list[Merger]:
        """The slabs in pairs. An odd slab out stays as it is."""
        return [merge(*self.slabs[n : n + 2]) for n in range(0, len(self), 2)]

    def coarsened(self) -> "Timeline":
        """The timeline of the merged slabs."""
        breaks = np.append(self.breaks[:-1:2], self.breaks[-1])
        return Timeline(tuple(merger.slab for merger in self.mergers()), read_only(breaks))
