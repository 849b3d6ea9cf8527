"""Vectors that depend on time, sorted by how they do."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.spacetime.profile import Amplitude, Constant, Profile
from stops.spacetime.time_slabs import TimeSlabs

#: From times to a vector for each, as rows. It has to be formed anew at every time.
#: Entries beyond the size of its forcing are tallies: sums, such as the heat through a side, which
#: a solution only records.
Sampled: TypeAlias = Callable[[Sequence[float]], Array]


class Watch(Protocol):
    """It keeps the heat of a sampled vector from slipping between the times of the samples."""

    def trace(self, breaks: Array, span: float) -> Profile:
        """A number that changes when the vector does. Slabs should end at its corners."""

    def check(self, times: Sequence[float]) -> None:
        """Report, or warn of, what passes between a slab's start, Gauss times and end."""


class Reading(NamedTuple):
    """The sampled vectors of a forcing, with a row for each time."""

    total: Array
    tallies: Array  # of all sampled vectors, side by side


@dataclass(frozen=True, eq=False)
class Forcing:
    """``f(t) = Σ_j amplitudes[j](t) shapes[j]``, plus the sampled vectors."""

    shapes: Array
    amplitudes: Sequence[Amplitude]
    sampled: Sequence[Sampled] = ()
    watches: Sequence[Watch] = ()

    @property
    def size(self) -> int:
        return int(self.shapes.shape[1])

    @property
    def is_separable(self) -> bool:
        return not self.sampled

    @property
    def is_zero(self) -> bool:
        return not self.amplitudes and not self.sampled

    def mapped(self, op: Operator) -> "Forcing":
        """``op @ f(t)``."""
        sampled = [_Mapped(op, each) for each in self.sampled]
        return Forcing((op @ self.shapes.T).T, self.amplitudes, sampled, self.watches)

    def held_at(self, t: float) -> "Forcing":
        """The forcing that is ``f(t)`` for ever."""
        amplitudes = [Constant(amplitude.at(t)) for amplitude in self.amplitudes]
        return Forcing(self.shapes, amplitudes, [_Held(each, t) for each in self.sampled])

    def at(self, t: float) -> Array:
        """``f(t)``."""
        amplitudes = np.array([amplitude.at(t) for amplitude in self.amplitudes])
        return np.asarray(amplitudes @ self.shapes + self.sampled_at([t])[0])

    def sampled_at(self, times: Sequence[float]) -> Array:
        """The sum of the sampled vectors, with a row for each time."""
        return self.read_at(times).total

    def read_at(self, times: Sequence[float]) -> Reading:
        """The sum of the sampled vectors, and their tallies."""
        total = np.broadcast_to(0.0, (len(times), self.size))
        tallies = np.empty((len(times), 0))
        for index, each in enumerate(self.sampled):
            vectors, own = np.hsplit(each(times), [self.size])
            total = total + vectors if index else vectors
            tallies = np.hstack([tallies, own])
        return Reading(total, tallies)

    def profiles(self, breaks: Array, span: float) -> list[Profile]:
        """The amplitudes' profiles between these breaks, in a problem that lasts for ``span``."""
        return [amplitude.over(breaks, span) for amplitude in self.amplitudes]


def amplitude_samples(
    profiles: Sequence[Profile], timeline: TimeSlabs, points: int | None
) -> Array:
    """A column for each profile, with a row for each Gauss point of each slab's rule."""
    runs = []
    slabs = timeline.slabs
    for count, run in groupby(range(len(slabs)), lambda n: slabs[n].points_per_element(points)):
        numbers = list(run)
        edges = timeline.part(range(numbers[0], numbers[-1] + 1)).element_edges()
        columns = [profile.samples(edges, count).ravel() for profile in profiles]
        runs.append(np.reshape(columns, (len(profiles), count * (len(edges) - 1))).T)
    return np.vstack(runs)


def tested(forcing: Forcing, timeline: TimeSlabs, points: int | None) -> Array:
    """``∫ f (ψ + θ h ψ') dt``, with a row for each time function."""
    profiles = forcing.profiles(timeline.breaks, timeline.duration)
    rows = []
    for n, slab in enumerate(timeline.slabs):
        rule = slab.rule(points)
        amplitudes = amplitude_samples(profiles, timeline.one_slab(n), points)
        samples = amplitudes @ forcing.shapes + forcing.sampled_at(timeline.times(n, rule.points))
        rows.append(slab.length * rule.tests @ samples)
    return np.vstack(rows)


@dataclass(frozen=True)
class _Mapped:
    op: Operator
    sampled: Sampled

    def __call__(self, times: Sequence[float]) -> Array:
        return (self.op @ self.sampled(times).T).T


@dataclass(frozen=True)
class _Held:
    sampled: Sampled
    t: float

    def __call__(self, times: Sequence[float]) -> Array:
        return np.repeat(self.sampled([self.t]), len(times), axis=0)
