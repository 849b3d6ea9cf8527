"""The data of an evolution, whatever its laws are: the forcing and the fixed values."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from stops.core.arrays import Array
from stops.spacetime.evolution import Driven
from stops.spacetime.forcing import Forcing, Watch, amplitude_samples
from stops.spacetime.profile import Profile
from stops.spacetime.time_slabs import TimeSlabs
from stops.spacetime.trajectory import SlabRecord


class Profiles(NamedTuple):
    """The profiles of the amplitudes of an evolution's data, over some time."""

    of_forcing: Sequence[Profile]
    of_fixed_values: Sequence[Profile]
    traces: Sequence[Profile] = ()  # of the sampled data, if slabs are chosen

    @property
    def corners(self) -> Array:
        """The times at which any of them jumps or bends."""
        profiles = (*self.of_forcing, *self.of_fixed_values, *self.traces)
        each = [profile.corners for profile in profiles]
        return np.unique(np.concatenate([np.empty(0), *each]))


class SlabData(NamedTuple):
    """An evolution's data on one slab."""

    load: Array  # ∫ f (v + θ h v') in the free rows, with a row for each time function
    record: SlabRecord
    sampled_forcing: Array  # the parts that are not separable, at the Gauss points
    sampled_fixed_values: Array


class FixedOnSlab(NamedTuple):
    """The fixed entries on one slab."""

    coefficients: Array  # with a row for each time function
    sampled: Array  # the part that is not separable, at the Gauss points


class Drive:
    """An evolution's forcing and fixed values, which are read only when they are needed."""

    def __init__(self, source: Driven) -> None:
        self.source = source
        self.numbering = source.numbering

    @cached_property
    def forcing(self) -> Forcing:
        """The forcing in all rows, free and fixed."""
        return self.source.forcing

    @cached_property
    def fixed_values(self) -> Forcing:
        return self.source.fixed_values

    @cached_property
    def free_shapes(self) -> Array:
        """The forcing's shapes in the free rows."""
        return np.asarray(self.source.forcing.shapes[:, self.numbering.free])

    @property
    def is_separable(self) -> bool:
        return self.forcing.is_separable and self.fixed_values.is_separable

    @property
    def watches(self) -> list[Watch]:
        return [*self.forcing.watches, *self.fixed_values.watches]

    def held_at(self, t: float) -> Self:
        """The same equations, with data that stay as they are at this time."""
        held = copy(self)
        held.forcing = self.forcing.held_at(t)
        held.fixed_values = self.fixed_values.held_at(t)
        return held

    def profiles(self, breaks: Array, span: float) -> Profiles:
        """The profiles between these breaks, in a problem that lasts for ``span``."""
        return Profiles(
            self.forcing.profiles(breaks, span), self.fixed_values.profiles(breaks, span)
        )

    def on_slab(self, single: TimeSlabs, profiles: Profiles, points: int | None) -> SlabData:
        """The data on the only slab of a timeline."""
        (slab,) = single.slabs
        rule = slab.rule(points)
        times = single.times(0, rule.points)
        tests = slab.length * rule.tests

        sampled_forcing, tallies = self.forcing.read_at(times)
        amplitudes = tests @ amplitude_samples(profiles.of_forcing, single, points)
        watched = None
        if self.forcing.sampled:
            start, end = single.inside(0, single.breaks)
            for watch in self.watches:
                watch.check([start, *times, end])
            load = self._in_free_rows(tests @ sampled_forcing)
            if self.forcing.amplitudes:
                load += amplitudes @ self.free_shapes
            watched = np.hstack([sampled_forcing[:, self.numbering.fixed], tallies])
        else:
            load = amplitudes @ self.free_shapes

        fixed = self.fixed_on_slab(single, profiles, points)
        record = SlabRecord(fixed.coefficients, profiles.of_forcing, watched)
        return SlabData(load, record, sampled_forcing, fixed.sampled)

    def _in_free_rows(self, vectors: Array) -> Array:
        """``take`` is several times faster than an index, and keeps each vector contiguous."""
        return vectors.take(self.numbering.free, axis=1) if len(self.numbering.fixed) else vectors

    def fixed_on_slab(
        self, single: TimeSlabs, profiles: Profiles, points: int | None
    ) -> FixedOnSlab:
        """The L2 projection in time of the fixed values, on the only slab of a timeline."""
        (slab,) = single.slabs
        rule = slab.rule(points)
        sampled_fixed = self.fixed_values.sampled_at(single.times(0, rule.points))
        fixed = np.broadcast_to(0.0, (slab.size, len(self.numbering.fixed)))
        if not self.fixed_values.is_zero:
            amplitudes = amplitude_samples(profiles.of_fixed_values, single, points)
            fixed = rule.projection @ (amplitudes @ self.fixed_values.shapes + sampled_fixed)
        return FixedOnSlab(fixed, sampled_fixed)
