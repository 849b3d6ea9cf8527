"""A vector that is a spline in time on every slab."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arrays import Array, slices
from stops.spacetime.evolution import Numbering
from stops.spacetime.low_rank import LowRank, Vector
from stops.spacetime.profile import Profile
from stops.spacetime.time_slabs import TimeSlabs

BATCH = 2**22  # entries of states that are formed at once


class States(NamedTuple):
    """The vector at some of the times that a user asks for, all in one slab."""

    slab: int
    which: Array  # their places among all the times, flattened
    rows: Array


class Samples(NamedTuple):
    """A law's values at equally spaced times of a slab, which are the first axis."""

    #: The last axis has equally spaced states between these two; if there are none, places.
    bounds: Array
    values: Array


class SlabRecord(NamedTuple):
    """What a solution keeps of the data on one slab, so that it never asks for them again."""

    fixed: Array  # the fixed entries, with a row for each time function
    amplitudes: Sequence[Profile]  # of the forcing's separable terms
    #: The forcing's other terms at the Gauss points in time: their fixed entries, then tallies.
    watched: Array | None
    #: What users' laws store, with a row for each Radau point and a column for each zone.
    stored: Array | None = None
    #: What all laws store in each zone before the slab, if it is the first.
    opening: Array | None = None
    samples: Sequence[Samples] = ()


def batches(count: int, size: int) -> list[slice]:
    """So many vectors of this size, in groups that are small enough to form at once."""
    step = max(1, BATCH // size)
    return [slice(start, start + step) for start in range(0, count, step)]


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The numbers of a solution. Of all the slabs, this process has those in ``own``."""

    timeline: TimeSlabs
    #: For every slab.
    numberings: Sequence[Numbering]
    own: range
    #: The free unknowns of the own slabs.
    free: Vector
    #: For each own slab.
    records: Sequence[SlabRecord]

    def combined(self, n: int, weights: Array) -> Array:
        """For each row of weights of slab ``n``'s time functions, a whole vector."""
        numbering = self.numberings[n]
        states = np.empty((len(weights), numbering.size))
        if isinstance(self.free, LowRank):
            states[:, numbering.free] = weights @ self.time_factor(n) @ self.free.space
        else:
            piece = self.free[self._places[n - self.own.start]]
            states[:, numbering.free] = weights @ piece.reshape(weights.shape[1], -1)
        states[:, numbering.fixed] = weights @ self.record(n).fixed
        return states

    def record(self, n: int) -> SlabRecord:
        """The record of one of this process's slabs."""
        return self.records[n - self.own.start]

    def time_factor(self, n: int) -> Array:
        """The rows of slab ``n`` in a factored trajectory."""
        assert isinstance(self.free, LowRank)
        return self.free.time[self._places[n - self.own.start]]

    def ends(self, n: int) -> Array:
        """The vectors at the start and the end of slab ``n``."""
        return self.combined(n, np.eye(self.timeline.slabs[n].size)[[0, -1]])

    def states(self, t: ArrayLike) -> Iterator[States]:
        """The vectors at those of the times that lie in this process's slabs."""
        for n, which, weights in self.timeline.locate(t):
            if n not in self.own:
                continue
            for batch in batches(len(which), self.numberings[n].size):
                yield States(n, which[batch], self.combined(n, weights[batch]))

    @cached_property
    def _places(self) -> list[slice]:
        """Where each own slab lies: among the time functions if factored, else the unknowns."""
        if isinstance(self.free, LowRank):
            return slices(self.timeline.slabs[n].size for n in self.own)
        return self.timeline.part(self.own).rows(len(self.numberings[n].free) for n in self.own)

    def completed(
        self, free: Sequence[Array], records: Sequence[Sequence[SlabRecord]]
    ) -> "Trajectory":
        """The whole trajectory, from the ``own_numbers`` and ``records`` of all processes."""
        whole: Vector = np.concatenate(free)
        if isinstance(self.free, LowRank):
            whole = LowRank(np.concatenate(free), self.free.space)
        every_record = [record for each in records for record in each]
        return replace(self, own=range(len(self.timeline)), free=whole, records=every_record)

    @property
    def own_numbers(self) -> Array:
        """The part of the free unknowns that no other process has."""
        return self.free.time if isinstance(self.free, LowRank) else self.free
