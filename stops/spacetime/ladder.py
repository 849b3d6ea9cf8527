"""The halves, quarters and so on of one given slab, so that the lengths of slabs repeat."""

import math
from dataclasses import dataclass, replace

import numpy as np

from stops.core.arrays import EPS
from stops.spacetime.slab import Slab
from stops.spacetime.time_slabs import TimeSlabs

SHORTEST = 16 * EPS  # of the time itself, or a slab's Gauss points would coincide
SHORTEST_OF_RUN = 1000 * EPS  # of the time that has passed: only a blow-up asks for less
DEEPEST = 60  # halvings of a given slab


@dataclass
class Ladder:
    """At ``level``, a slab has ``2**level`` parts, of which the next to try is ``index``."""

    whole: Slab
    origin: float  # the start of the run
    start: float
    end: float
    level: int = 0
    index: int = 0

    @property
    def is_done(self) -> bool:
        return self.index == 1 << self.level

    @property
    def degree(self) -> int:
        return self.whole.degree

    @property
    def length(self) -> float:
        """The length of the next slab."""
        return math.ldexp(self.whole.length, -self.level)

    @property
    def now(self) -> float:
        """The start of the next slab."""
        return self._time(self.index)

    def next_slab(self) -> TimeSlabs:
        slab = replace(self.whole, length=self.length)
        return TimeSlabs.of((slab,), np.array([self.now, self._time(self.index + 1)]))

    def possible_halvings(self, halvings: int) -> int:
        """As many of these halvings as the rounding of the time allows."""
        while halvings and self.length / 2**halvings < self._shortest(self.now):
            halvings -= 1
        return halvings if self.level < DEEPEST else 0

    def halve(self, halvings: int) -> None:
        self.level += halvings
        self.index *= 2**halvings

    def double(self) -> bool:
        """Double the next slab if it starts on the coarser grid, and return whether it does."""
        if not self.level or self.index % 2:
            return False
        self.level -= 1
        self.index //= 2
        return True

    def cut_at(self, t: float) -> "list[Ladder]":
        """What is left, after and before a time; nothing if one part would be too short."""
        parts = [(t, self.end), (self.now, t)]
        if any(end - start <= self._shortest(t) for start, end in parts):
            return []
        return [
            Ladder(replace(self.whole, length=end - start), self.origin, start, end)
            for start, end in parts
        ]

    def _shortest(self, t: float) -> float:
        """The least length of a slab at this time."""
        passed = min(t - self.origin, abs(t))
        return max(SHORTEST * abs(t), SHORTEST_OF_RUN * passed)

    def _time(self, index: int) -> float:
        if index == 1 << self.level:
            return self.end
        return self.start + (self.end - self.start) * math.ldexp(index, -self.level)
