"""Choosing slabs for a tolerance, for any system that can try one slab and say how well it did.

Slabs are halved and doubled, so that their lengths repeat and can share factorisations.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from stops.core.arrays import EPS, frozen
from stops.core.basis import Basis
from stops.core.progress import Progress
from stops.spacetime.accuracy import NO_EXTENT, Extent
from stops.spacetime.slab import Slab
from stops.spacetime.timeline import Timeline

Outcome = TypeVar("Outcome")

SAFETY = 0.7  # of the tolerance, for a slab's own error; the rest is for what earlier ones left
RANGE_LEVELS = 4  # slabs that are halved more often show the ripples of a jump, not the range
FINEST_OF_RANGE = 1e-9  # of the largest value: a default tolerance is no smaller
ROUNDING = 1000 * EPS  # of the largest value: no tolerance below this can be met
SHORTEST = 1000 * EPS  # of the time itself, or a slab's Gauss points would coincide
DEEPEST = 60  # halvings of a given slab
BIGGEST_CUT = 4  # halvings at once
CRAWL_WINDOW = 1000  # if slabs have not grown within so many, and ...
MOST_TO_COME = 1e6  # ... more than so many like them would follow, the run is given up


@dataclass
class Allowance:
    """The error that is allowed: ``absolute``, or ``relative`` to the range that has been seen."""

    absolute: float = 0
    relative: float = 0
    seen: Extent = NO_EXTENT

    @property
    def value(self) -> float:
        if self.absolute:
            return self.absolute
        return max(self.relative * self.seen.range, FINEST_OF_RANGE * self.seen.size)


class Attempt(NamedTuple, Generic[Outcome]):
    """How a slab went."""

    error: float  # infinite if there is no solution
    worst_entry: int | None  # of the unknowns, where the error is largest
    extent: Extent  # of the solution at the slab's end
    outcome: Outcome
    trouble: str = ""  # why there is no solution


class Stepper(Protocol[Outcome]):
    """A system that remembers the state after the last slab that was accepted."""

    def attempt(self, given: int, single: Timeline) -> Attempt[Outcome]:
        """Try the only slab of this timeline, which lies within the given slab of this number."""

    def accept(self, outcome: Outcome) -> None:
        """Go on from the end of that slab."""


class Accepted(NamedTuple, Generic[Outcome]):
    """A slab that meets the tolerance."""

    given: int
    single: Timeline
    outcome: Outcome


class Stuck(Exception):
    """No slab meets the tolerance from this time on."""

    def __init__(self, cause: str, t: float, given: int, entry: int | None) -> None:
        super().__init__(cause)
        self.t = t
        self.given = given
        self.entry = entry


def controlled(
    stepper: Stepper[Outcome], given: Timeline, allowance: Allowance, progress: Progress
) -> Iterator[Accepted[Outcome]]:
    """Divide each given slab into slabs of one element that meet the allowance."""
    first_length = math.inf
    with progress.bar("adapting", " time", total=given.duration) as bar:
        for n, slab in enumerate(given.slabs):
            # What follows a break is likely to be like what followed the one before.
            level = max(0, math.ceil(math.log2(slab.length / min(2 * first_length, slab.length))))
            lengths = []
            for accepted in _Divider(stepper, given, n, allowance).slabs(level):
                lengths.append(accepted.single.duration)
                bar.update(lengths[-1])
                yield accepted
            first_length = lengths[0] if len(lengths) > 1 else math.inf


def joined(singles: list[Timeline]) -> Timeline:
    """Timelines of one slab each, one after the other."""
    breaks = np.array([singles[0].breaks[0], *(single.breaks[1] for single in singles)])
    return Timeline(tuple(single.slabs[0] for single in singles), frozen(breaks))


class _Divider(Generic[Outcome]):
    """At ``level``, a given slab has ``2**level`` parts, of which the next to try is ``index``."""

    def __init__(
        self, stepper: Stepper[Outcome], given: Timeline, n: int, allowance: Allowance
    ) -> None:
        self.stepper = stepper
        self.n = n
        self.allowance = allowance
        self.start, self.end = map(float, given.breaks[n : n + 2])
        self.whole = replace(given.slabs[n], basis=Basis.of([], given.slabs[n].degree))
        self.order = self.whole.degree + 1
        self.level = 0
        self.index = 0

    def slabs(self, first_level: int) -> Iterator[Accepted[Outcome]]:
        self.level = first_level
        rejections = 0
        recent_levels = deque[int](maxlen=CRAWL_WINDOW)
        while self.index < 2**self.level:
            single = self._next_slab()
            attempt = self.stepper.attempt(self.n, single)
            if self.level <= RANGE_LEVELS:
                self.allowance.seen |= attempt.extent
            allowed = self._allowed(attempt)
            if not attempt.error <= allowed:
                rejections += 1
                self._shorten(attempt, allowed, rejections)
                continue
            self.stepper.accept(attempt.outcome)
            yield Accepted(self.n, single, attempt.outcome)
            rejections = 0
            self.index += 1
            recent_levels.append(self.level)
            self._require_headway(recent_levels, attempt)
            self._lengthen(attempt.error, allowed)

    def _time(self, index: int) -> float:
        if index == 2**self.level:
            return self.end
        return self.start + (self.end - self.start) * math.ldexp(index, -self.level)

    def _next_slab(self) -> Timeline:
        slab: Slab = replace(self.whole, length=self.whole.length / 2**self.level)
        return Timeline((slab,), np.array([self._time(self.index), self._time(self.index + 1)]))

    def _allowed(self, attempt: Attempt[Outcome]) -> float:
        allowance = self.allowance
        if not allowance.absolute:
            allowance = replace(allowance, seen=allowance.seen | attempt.extent)
        elif allowance.value < ROUNDING * attempt.extent.size:
            size = attempt.extent.size
            raise self._stuck(f"it is below the rounding errors of values near {size:.3g}", attempt)
        return SAFETY * allowance.value

    def _shorten(self, attempt: Attempt[Outcome], allowed: float, rejections: int) -> None:
        """As the order predicts, but faster where that has failed before."""
        predicted = 1
        if 0 < allowed < attempt.error < math.inf:
            predicted = math.ceil(math.log2(attempt.error / allowed) / self.order)
        halvings = min(max(predicted, min(rejections, 2)), BIGGEST_CUT)
        length = self.whole.length / 2**self.level
        if self.level >= DEEPEST or length / 2**halvings < SHORTEST * abs(self._time(self.index)):
            found = attempt.trouble or f"the error is still {attempt.error:.2g}"
            raise self._stuck(f"on a slab of length {length:.2g}, {found}", attempt)
        self.level += halvings
        self.index *= 2**halvings

    def _lengthen(self, error: float, allowed: float) -> None:
        while self.level and self.index % 2 == 0 and error * 2**self.order <= allowed:
            error *= 2**self.order
            self.level -= 1
            self.index //= 2

    def _require_headway(self, levels: deque[int], attempt: Attempt[Outcome]) -> None:
        to_come = 2**self.level - self.index
        if len(levels) == CRAWL_WINDOW and self.level >= levels[0] and to_come > MOST_TO_COME:
            cause = f"it would take {to_come:.0e} more slabs of degree {self.whole.degree}"
            raise self._stuck(cause, attempt)

    def _stuck(self, cause: str, attempt: Attempt[Outcome]) -> Stuck:
        return Stuck(cause, self._time(self.index), self.n, attempt.worst_entry)
