"""The controllers, which tell a stepper what slabs to try.

To meet a tolerance, slabs are halved and doubled, so that their lengths repeat and can share
factorisations. A slab's *parent* is the given slab that it lies in.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stops.core.arrays import EPS, Array, read_only
from stops.core.bspline import Basis
from stops.core.progress import Progress
from stops.spacetime.evolution import Event
from stops.spacetime.nonlinear.slab_newton import NoSolution
from stops.spacetime.slab import Slab, radau_rule
from stops.spacetime.stepping.events import SAME_SHARE, Crossing, corrected_share
from stops.spacetime.stepping.stepper import Attempt, SolvedSlab, Stepper
from stops.spacetime.time_slabs import SHORTEST_CUT, TimeSlabs
from stops.spacetime.tolerance import EVENT_SHARE, SLAB_SHARE

RANGE_LEVELS = 4  # slabs that are halved more often show the ripples of a jump, not the range
FINEST_TOLERANCE = 1000 * EPS  # of the largest value: no smaller one can be met
MOST_HALVINGS = 4  # at once
STALL_WINDOW = 500  # if so many slabs are no longer than as many before, and ...
MOST_TO_COME = 1e6  # ... more than so many like them would follow, the run is given up
SHORTEST = 16 * EPS  # of the time itself, or a slab's Gauss points would coincide
SHORTEST_OF_RUN = 1000 * EPS  # of the time that has passed: only a blow-up asks for less
MOST_CORRECTIONS = 12  # of the time of an event
DEEPEST = 60  # halvings of a parent


class StepFailure(Exception):
    """No slab is acceptable from this time on."""

    def __init__(self, cause: str, t: float, place: str = "", has_advice: bool = False) -> None:
        super().__init__(cause)
        #: Whether the cause says what to do.
        self.has_advice = has_advice
        self.t = t
        #: Where the error is largest, in words, if that is known.
        self.place = place


def given_steps(stepper: Stepper, time: TimeSlabs, progress: Progress) -> Iterator[SolvedSlab]:
    """The controller that accepts every slab that has a solution, but cuts it at events."""
    for n in progress.over_slabs(range(len(time)), len(time), "newton"):
        interval = time.one_slab(n)
        while True:
            attempt = stepper.attempt(n, interval)
            if attempt.step is None:
                raise StepFailure(attempt.failure_cause, interval.breaks[0])
            step, now, event = _accept(stepper, attempt)
            if step is not None:
                yield step
            if event is not None and event.reset is None:
                return
            if now == time.breaks[n + 1]:
                break
            interval = _part_of(interval, now, time.breaks[n + 1])


def adaptive_steps(
    stepper: Stepper, parents: TimeSlabs, progress: Progress
) -> Iterator[SolvedSlab]:
    """The controller that divides each parent into slabs of one element that meet the tolerance."""
    controller = _Controller(stepper, parents)
    with progress.bar("adapting", " time", total=parents.duration) as bar:
        for n in range(len(parents)):
            for step in controller.steps(n):
                bar.update(step.interval.duration)
                yield step
            if controller.has_ended:
                return


class _Accepted(NamedTuple):
    """A slab up to its first event. There is none if the event is at its start."""

    step: SolvedSlab | None
    end: float
    event: Event | None


def _accept(stepper: Stepper, attempt: Attempt) -> _Accepted:
    """Have the stepper go on from the end of its attempt, or from the first event in that."""
    step, crossing = attempt.step, attempt.crossing
    assert step is not None
    now = float(step.interval.breaks[0])
    if crossing is not None:
        try:
            step = _cut_at(crossing, stepper, step)
        except NoSolution as failure:
            raise StepFailure(str(failure), now) from None
    if step is not None:
        stepper.accept()
        now = float(step.interval.breaks[1])
    if crossing is None:
        return _Accepted(step, now, None)
    event = crossing.event
    if stepper.events.is_endless_with(now):
        cause = (
            f"{event.name} switches without end; widen the gap between a switch's thresholds, and "
            "let a reset take its indicator back below 0"
        )
        raise StepFailure(cause, now, has_advice=True)
    if event.reset is not None:
        stepper.reset(event, now)
    return _Accepted(step, now, event)


def _cut_at(crossing: Crossing, stepper: Stepper, whole: SolvedSlab) -> SolvedSlab | None:
    """The slab that ends at the event. Its end is more accurate than the path, and corrects it."""
    path = crossing.path
    start, end = whole.interval.breaks.tolist()
    sliver = SHORTEST_CUT * max(abs(start), abs(end))
    constraints = stepper.system.constraints
    rule = radau_rule(path.slab)
    share = crossing.share
    step = whole
    tried: list[tuple[float, float]] = []
    for _ in range(MOST_CORRECTIONS):
        t = start + share * (end - start)
        if t - start <= sliver and (start > stepper.problem.time.breaks[0] or crossing.event.reset):
            return None
        t = max(t, start + sliver) if end - t > sliver else end
        if t != step.interval.breaks[1]:
            states = constraints.unknowns_of(path.states(share * rule.points))
            guess = np.linalg.pinv(rule.values) @ states
            step = stepper.solve_again(_part_of(whole.interval, start, t), guess)
        tried.append((share, crossing.indicator(step.end_state(stepper.system), t)))
        better = corrected_share(crossing, tried)
        if abs(better - share) <= SAME_SHARE:
            break
        change = constraints.unknowns_of(path.state(better) - path.state(share))
        if stepper.norm is not None and stepper.norm(change) <= EVENT_SHARE:
            break
        share = better
    return step


def _part_of(interval: TimeSlabs, start: float, end: float) -> TimeSlabs:
    """A slab of the same scheme between other times."""
    slab = replace(interval.slabs[0], length=end - start)
    return TimeSlabs.of((slab,), np.array([start, end]))


def slabs_of_steps(intervals: Iterable[TimeSlabs]) -> TimeSlabs:
    """The slabs of consecutive intervals."""
    each = list(intervals)
    breaks = np.array([each[0].breaks[0], *(interval.breaks[1] for interval in each)])
    return TimeSlabs.of(tuple(interval.slabs[0] for interval in each), read_only(breaks))


class _DyadicSlabs:
    """At ``level``, a parent has ``2**level`` parts, of which the next to try is ``index``.

    After an event they count from that ``start``, and the last is cut off at the parent's end.
    """

    def __init__(self, parents: TimeSlabs, n: int, start: float) -> None:
        parent = parents.slabs[n]
        self.parent = replace(parent, basis=Basis.of([], parent.degree))
        self.origin = float(parents.breaks[0])
        self.start = start
        self.end = float(parents.breaks[n + 1])
        self._span = self.end - float(parents.breaks[n])
        self._is_shifted = start != parents.breaks[n]
        self.level = 0
        self.index = 0

    @property
    def is_done(self) -> bool:
        return self.index == 1 << self.level or (self._is_shifted and self.now == self.end)

    @property
    def length(self) -> float:
        """The length of the next slab."""
        return math.ldexp(self.parent.length, -self.level)

    @property
    def now(self) -> float:
        """The start of the next slab."""
        return self._time(self.index)

    def next_interval(self) -> TimeSlabs:
        while self._is_shifted and self.length > 2 * (self.end - self.now):
            self.halve(1)
        start, end = self.now, self._time(self.index + 1)
        length = end - start if self._is_shifted and end == self.end else self.length
        slab = Slab(length, self.parent.basis, self.parent.theta)
        return TimeSlabs.of((slab,), np.array([start, end]))

    def possible_halvings(self, halvings: int) -> int:
        """As many of these halvings as the rounding of the time allows."""
        shortest = shortest_lengths(self.now, self.origin)
        while halvings and self.length / 2**halvings < shortest:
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

    def _time(self, index: int) -> float:
        if index == 1 << self.level:
            return self.end
        t = self.start + self._span * math.ldexp(index, -self.level)
        is_beyond = self._is_shifted and t > self.end - SHORTEST_CUT * abs(self.end)
        return self.end if is_beyond else t


class _Controller:
    """It halves a slab that fails, and doubles the next after one that has room to spare."""

    def __init__(self, stepper: Stepper, parents: TimeSlabs) -> None:
        assert stepper.control is not None, "slabs are chosen for a tolerance"
        self.stepper = stepper
        self.control = stepper.control
        self.parents = parents
        #: What follows a breakpoint is likely to be like what followed the one before.
        self.length_after_break = math.inf
        #: What the last slab would have allowed, which holds on where the data are smooth.
        self.next_length = math.inf
        self.follows_breakpoint = _starts_at(parents, stepper.problem.breakpoints())
        #: Of each block at the end of the last accepted slab.
        self.magnitudes = stepper.problem.initial.ranges(stepper.system.blocks).magnitude
        #: Of each block, on the accepted slabs.
        self.ranges_reached = self.control.ranges_seen
        #: Whether an event has ended the run.
        self.has_ended = False

    def steps(self, parent: int) -> Iterator[SolvedSlab]:
        """The accepted slabs that fill one parent, or that reach an event which ends the run."""
        start, end = self.parents.breaks[parent : parent + 2].tolist()
        stall_check = _StallCheck(start, end, float(self.parents.breaks[-1]))
        follows_jump = self.follows_breakpoint[parent]
        slabs = self._slabs_from(parent, start, follows_jump)
        while not slabs.is_done:
            attempt = self._acceptable_attempt(parent, slabs)
            step, now, event = _accept(self.stepper, attempt)
            if step is not None:
                yield step
            self._advance(slabs, attempt.error, follows_jump)
            if event is not None and event.reset is None:
                self.has_ended = True
                return
            if event is not None:
                follows_jump = True
                slabs = self._slabs_from(parent, now, follows_jump)
            to_come = stall_check.slabs_to_come(slabs.now)
            if to_come > MOST_TO_COME:
                cause = f"it would take {to_come:.0e} more slabs of degree {slabs.parent.degree}"
                raise self._failure(cause, slabs)

    def _slabs_from(self, parent: int, start: float, follows_jump: bool) -> _DyadicSlabs:
        slabs = _DyadicSlabs(self.parents, parent, start)
        expected = self.length_after_break if follows_jump else self.next_length
        while slabs.length > 2 * expected and slabs.possible_halvings(1):
            slabs.halve(1)
        return slabs

    def _acceptable_attempt(self, parent: int, slabs: _DyadicSlabs) -> Attempt:
        rejections = 0
        while True:
            interval = slabs.next_interval()
            if slabs.level <= RANGE_LEVELS and len(self.control.blocks) > 1:
                self.control.ranges_seen = self.ranges_reached  # feedback misleads long attempts
            attempt = self.stepper.attempt(parent, interval)
            if slabs.level <= RANGE_LEVELS:
                self.control.ranges_seen |= attempt.ranges
            self.control.note_departures(attempt.ranges)
            is_accepted = attempt.error <= SLAB_SHARE
            if is_accepted:
                self.magnitudes = attempt.ranges.magnitude
                self.ranges_reached |= attempt.ranges
            self._require_above_rounding(slabs)
            if is_accepted:
                return attempt
            if attempt.step is None and (cause := self.stepper.endless_switching(slabs.now)):
                raise StepFailure(cause, slabs.now, has_advice=True)

            rejections += 1
            wanted = _halvings(attempt.error, slabs.parent.degree + 1, rejections)
            halvings = slabs.possible_halvings(wanted)
            if not halvings:
                raise self._failure(self._why_shortest_fails(slabs, attempt), slabs)
            slabs.halve(halvings)

    def _require_above_rounding(self, slabs: _DyadicSlabs) -> None:
        for tolerance, size in zip(self.control.tolerances, self.magnitudes, strict=True):
            if tolerance and tolerance.is_uniform and tolerance.absolute < FINEST_TOLERANCE * size:
                cause = f"it is below the rounding errors of values near {size:.3g}"
                raise self._failure(cause, slabs)

    def _advance(self, slabs: _DyadicSlabs, error: float, follows_jump: bool) -> None:
        """Go past an accepted slab, and double the next as often as the order predicts."""
        order = slabs.parent.degree + 1
        room = (SLAB_SHARE / error) ** (1 / order) if error else math.inf
        self.next_length = slabs.length * room if slabs.level else math.inf
        if not slabs.index and follows_jump:
            self.length_after_break = self.next_length
        slabs.index += 1
        growth = 2**order
        predicted = growth * error
        while predicted <= SLAB_SHARE and slabs.double():
            predicted *= growth

    def _why_shortest_fails(self, slabs: _DyadicSlabs, attempt: Attempt) -> str:
        failure_cause = (
            attempt.failure_cause or f"the error is still {attempt.error:.2g} times the tolerance"
        )
        cause = f"on a slab of length {slabs.length:.2g}, {failure_cause}"
        if abs(slabs.origin) > self.parents.duration:
            cause += (
                ", and times this large are too coarsely rounded for shorter slabs, "
                "so count the time from the start of the run"
            )
        return cause

    def _failure(self, cause: str, slabs: _DyadicSlabs) -> StepFailure:
        return StepFailure(cause, slabs.now, self.stepper.place_of_error())


def _starts_at(time: TimeSlabs, breakpoints: Array) -> Array:
    """For each slab, whether it is the first or its start is the break nearest to a breakpoint."""
    middles = (time.breaks[:-1] + time.breaks[1:]) / 2
    return np.isin(np.arange(len(time)), np.append(np.searchsorted(middles, breakpoints), 0))


def predicted_halvings(errors: Array | float, orders: Array | int) -> Array:
    """How often slabs with these errors must be halved, if these fall by their order."""
    return np.asarray(np.ceil(np.log2(np.maximum(errors / SLAB_SHARE, 1)) / orders), int)


def _halvings(error: float, order: int, rejections: int) -> int:
    """How often to halve a slab: as the order predicts, but more after earlier rejections."""
    predicted = int(predicted_halvings(error, order)) if math.isfinite(error) else 1
    return min(max(predicted, min(rejections, 2)), MOST_HALVINGS)


def shortest_lengths(starts: Array | float, origin: float) -> Array:
    """Those that the rounding of the time allows for slabs that start there."""
    sizes = np.abs(starts)
    passed = np.minimum(starts - origin, sizes)
    return np.asarray(np.maximum(SHORTEST * sizes, SHORTEST_OF_RUN * passed))


class _StallCheck:
    """It notices a run that stalls, from the time that each ``STALL_WINDOW`` slabs cover."""

    def __init__(self, start: float, end: float, end_of_run: float) -> None:
        self.end = end
        self.end_of_run = end_of_run
        self.window_ends = [start]
        self.count = 0

    def slabs_to_come(self, now: float) -> float:
        """After one more slab: how many would follow, if they have ceased to grow; else 0."""
        self.count += 1
        if self.count % STALL_WINDOW:
            return 0
        self.window_ends.append(now)
        if len(self.window_ends) < 3:
            return 0
        earlier, latest = np.diff(self.window_ends[-3:])
        if latest > 2 * earlier:
            return 0
        is_closing_in = 2 * latest < earlier  # on a pole, at which the parent may end
        end = self.end_of_run if is_closing_in else self.end
        return float(STALL_WINDOW * (end - now) / latest)
