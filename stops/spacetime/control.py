"""Choosing slabs for a tolerance, for any system that can try one slab and say how well it did.

Slabs are halved and doubled, so that their lengths repeat and can share factorisations. A
timeline of one slab is called ``single``, and ``given`` is the number of the user's slab around it.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from stops.core.arrays import EPS, read_only
from stops.core.bspline import Basis
from stops.core.progress import Progress
from stops.spacetime.accuracy import EMPTY_RANGE, ValueRange
from stops.spacetime.ladder import Ladder
from stops.spacetime.time_slabs import TimeSlabs

Outcome = TypeVar("Outcome")

DEFAULT_SHARE = 1e-3  # of the solution's range, for the tolerance
SAFETY = 0.7  # of the tolerance, for a slab's own error; the rest is for what earlier ones left
RANGE_LEVELS = 4  # slabs that are halved more often show the ripples of a jump, not the range
FINEST_DEFAULT = 1e-9  # of the largest value: a default tolerance is no smaller
ROUNDING = 1000 * EPS  # of the largest value: no tolerance below this can be met
BIGGEST_CUT = 4  # halvings at once
CRAWL_WINDOW = 500  # if so many slabs are no longer than as many before, and ...
MOST_TO_COME = 1e6  # ... more than so many like them would follow, the run is given up
FRESH_ROUNDS = 2  # in which a periodic state's slabs are cut from the given ones, not the last ones


@dataclass
class Allowance:
    """The error that is allowed: ``absolute``, or ``relative`` to the range that has been seen."""

    absolute: float = 0
    relative: float = 0
    seen: ValueRange = EMPTY_RANGE

    @property
    def value(self) -> float:
        if self.absolute:
            return self.absolute
        return max(self.relative * self.seen.width, FINEST_DEFAULT * self.seen.magnitude)

    def value_with(self, extent: ValueRange) -> float:
        """The value that it would have if this extent were seen too."""
        return replace(self, seen=self.seen | extent).value


class Attempt(NamedTuple, Generic[Outcome]):
    """How a slab went."""

    error: float  # infinite if there is no solution
    worst_entry: int | None  # of the unknowns, where the error is largest
    extent: ValueRange  # of the solution at the slab's end
    outcome: Outcome
    trouble: str = ""  # why there is no solution


class Stepper(Protocol[Outcome]):
    """A system that remembers the state after the last slab that was accepted."""

    def attempt(self, given: int, single: TimeSlabs) -> Attempt[Outcome]:
        """Try the only slab of this timeline, which lies within the given slab of this number."""

    def accept(self, outcome: Outcome) -> None:
        """Go on from the end of the slab that was tried last."""

    def jump_in(self, given: int, single: TimeSlabs) -> float | None:
        """A time at which the data jump within a slab that has failed, if there is one."""


class Accepted(NamedTuple, Generic[Outcome]):
    """A slab that meets the tolerance."""

    given: int
    single: TimeSlabs
    outcome: Outcome


class Stuck(Exception):
    """No slab meets the tolerance from this time on."""

    def __init__(self, cause: str, t: float, entry: int | None) -> None:
        super().__init__(cause)
        self.t = t
        #: Of the unknowns, where the error is largest, if that is known.
        self.entry = entry


def controlled(
    stepper: Stepper[Outcome], given: TimeSlabs, allowance: Allowance, progress: Progress
) -> Iterator[Accepted[Outcome]]:
    """Divide each given slab into slabs of one element that meet the allowance."""
    origin = float(given.breaks[0])
    controller = _Controller(stepper, allowance, given)
    with progress.bar("adapting", " time", total=given.duration) as bar:
        for n, slab in enumerate(given.slabs):
            one_element = replace(slab, basis=Basis.of([], slab.degree))
            start, end = map(float, given.breaks[n : n + 2])
            for accepted in controller.slabs(n, Ladder(one_element, origin, start, end)):
                bar.update(accepted.single.duration)
                yield accepted


def joined(accepted: Iterable[Accepted[Outcome]]) -> TimeSlabs:
    """The timeline of consecutive accepted slabs."""
    singles = [each.single for each in accepted]
    breaks = np.array([singles[0].breaks[0], *(single.breaks[1] for single in singles)])
    return TimeSlabs.of(tuple(single.slabs[0] for single in singles), read_only(breaks))


class _Controller(Generic[Outcome]):
    """It halves a slab that fails, and doubles the next after one that has room to spare."""

    def __init__(self, stepper: Stepper[Outcome], allowance: Allowance, given: TimeSlabs) -> None:
        self.stepper = stepper
        self.starts_late = abs(given.breaks[0]) > given.duration
        self.end = float(given.breaks[-1])
        self.allowance = allowance
        #: What follows a break is likely to be like what followed the one before.
        self.length_after_break = math.inf

    def slabs(self, n: int, whole: Ladder) -> Iterator[Accepted[Outcome]]:
        """The accepted slabs that fill the given slab ``n``."""
        headway = _Headway(whole.start, whole.end, self.end)
        to_do = [whole]
        while to_do:
            ladder = to_do.pop()
            while ladder.length > 2 * self.length_after_break and ladder.possible_halvings(1):
                ladder.halve(1)
            while not ladder.is_done:
                found = self._next(n, ladder)
                if isinstance(found, list):
                    to_do += found
                    break
                self.stepper.accept(found.outcome)
                yield Accepted(n, ladder.next_slab(), found.outcome)
                self._advance(ladder, found)
                to_come = headway.slabs_to_come(ladder.now)
                if to_come > MOST_TO_COME:
                    cause = f"it would take {to_come:.0e} more slabs of degree {whole.degree}"
                    raise Stuck(cause, ladder.now, found.worst_entry)

    def _next(self, n: int, ladder: Ladder) -> Attempt[Outcome] | list[Ladder]:
        """The next slab that is good enough, or else the parts around a jump of the data."""
        rejections = 0
        while True:
            single = ladder.next_slab()
            attempt = self.stepper.attempt(n, single)
            if ladder.level <= RANGE_LEVELS:
                self.allowance.seen |= attempt.extent
            size = attempt.extent.magnitude
            if 0 < self.allowance.absolute < ROUNDING * size:
                cause = f"it is below the rounding errors of values near {size:.3g}"
                raise Stuck(cause, ladder.now, attempt.worst_entry)
            allowed = self._allowed(attempt)
            if attempt.error <= allowed:
                return attempt
            jump = self.stepper.jump_in(n, single)
            if jump is not None and (parts := ladder.cut_at(jump)):
                return parts
            rejections += 1
            wanted = _halvings(attempt.error, allowed, ladder.degree + 1, rejections)
            halvings = ladder.possible_halvings(wanted)
            if not halvings:
                cause = self._why_shortest_fails(ladder, attempt)
                raise Stuck(cause, ladder.now, attempt.worst_entry)
            ladder.halve(halvings)

    def _why_shortest_fails(self, ladder: Ladder, attempt: Attempt[Outcome]) -> str:
        trouble = attempt.trouble or f"the error is still {attempt.error:.2g}"
        cause = f"on a slab of length {ladder.length:.2g}, {trouble}"
        if self.starts_late:
            cause += (
                ", and times this large are too coarsely rounded for shorter slabs, "
                "so count the time from the start of the run"
            )
        return cause

    def _allowed(self, attempt: Attempt[Outcome]) -> float:
        return SAFETY * self.allowance.value_with(attempt.extent)

    def _advance(self, ladder: Ladder, attempt: Attempt[Outcome]) -> None:
        """Go past an accepted slab, and double the next as often as the order predicts."""
        order = ladder.degree + 1
        allowed = self._allowed(attempt)
        if not ladder.index:
            room = (allowed / attempt.error) ** (1 / order) if attempt.error else math.inf
            self.length_after_break = ladder.length * room if ladder.level else math.inf
        ladder.index += 1
        growth = 2**order
        predicted = growth * attempt.error
        while predicted <= allowed and ladder.double():
            predicted *= growth


def _halvings(error: float, allowed: float, order: int, rejections: int) -> int:
    """How often to halve a slab: as the order predicts, but more after earlier rejections."""
    predicted = 1
    if 0 < allowed < error < math.inf:
        predicted = math.ceil(math.log2(error / allowed) / order)
    return min(max(predicted, min(rejections, 2)), BIGGEST_CUT)


class _Headway:
    """It notices a run that crawls, from the time that each ``CRAWL_WINDOW`` slabs cover."""

    def __init__(self, start: float, end: float, end_of_run: float) -> None:
        self.end = end
        self.end_of_run = end_of_run
        self.marks = [start]
        self.count = 0

    def slabs_to_come(self, now: float) -> float:
        """After one more slab: how many would follow, if they have ceased to grow; else 0."""
        self.count += 1
        if self.count % CRAWL_WINDOW:
            return 0
        self.marks.append(now)
        if len(self.marks) < 3:
            return 0
        earlier, latest = np.diff(self.marks[-3:])
        if latest > 2 * earlier:
            return 0
        is_closing_in = 2 * latest < earlier  # on a pole, at which the given slab may end
        end = self.end_of_run if is_closing_in else self.end
        return float(CRAWL_WINDOW * (end - now) / latest)
