"""The right-hand side of a cylinder, and what a solution keeps of its data."""

from collections.abc import Iterator, Sequence

import numpy as np

from stops.core.arrays import Array, slices
from stops.core.progress import Progress
from stops.core.resources import require_vector
from stops.spacetime.cylinder import Cylinder
from stops.spacetime.drive import Drive, Profiles, SlabData
from stops.spacetime.forcing import amplitude_samples
from stops.spacetime.low_rank import LowRank, Vector, at_start
from stops.spacetime.profile import Profile
from stops.spacetime.time_slabs import TimeSlabs
from stops.spacetime.trajectory import SlabRecord, Trajectory


class Loads:
    """``∫ f (v + θ h ∂v/∂t)``, plus the initial storage at ``v(0)``, less the fixed values' part.

    That is the right-hand side of section 2.2. Each of these objects reads the data once. With
    ``stepwise``, it reads a slab's only when its load is asked for, and forgets them once the
    slab's solution is made.
    """

    def __init__(
        self,
        cylinder: Cylinder,
        profiles: dict[Drive, Profiles] | None = None,
        stepwise: bool = False,
    ) -> None:
        self.cylinder = cylinder
        self.timeline = cylinder.timeline
        self.profiles = {} if profiles is None else profiles
        self.stepwise = stepwise
        self._records: dict[int, SlabRecord] = {}

    def profiles_of(self, equations: Drive) -> Profiles:
        """The profiles of these equations' data over the whole time."""
        if equations not in self.profiles:
            timeline = self.timeline
            self.profiles[equations] = equations.profiles(timeline.breaks, timeline.duration)
        return self.profiles[equations]

    def corners(self) -> Array:
        """The times at which the data are known to jump or bend, rising."""
        each = [self.profiles_of(equations).corners for equations in set(self.cylinder.equations)]
        return np.unique(np.concatenate(each))

    def divided(self, timeline: TimeSlabs) -> "Loads":
        """The same data on slabs of which each lies within one of these. Profiles are shared."""
        return Loads(self.cylinder.divided(timeline), self.profiles)

    def vector(self, slabs: range, progress: Progress) -> Vector:
        """Factored and whole if the data allow that; else flat, for some consecutive slabs."""
        return self.factored() if self.cylinder.is_separable else self.flat(slabs, progress)

    def factored(self) -> LowRank:
        """The whole right-hand side, if it is separable."""
        cylinder = self.cylinder
        equations = cylinder.equations[0]
        profiles = self.profiles_of(equations)
        rhs = LowRank(self._in_time(profiles.of_forcing, tested=True), equations.free_shapes)
        if not cylinder.periodic:
            rhs += at_start(equations.initial_load, self.timeline.size)
        if equations.fixed_values.is_zero:
            return rhs
        in_time = self._in_time(profiles.of_fixed_values, tested=False)
        return rhs - cylinder.lift.times_factored(LowRank(in_time, equations.fixed_values.shapes))

    def flat(self, slabs: range, progress: Progress) -> Array:
        """The right-hand side of some consecutive slabs."""
        unknowns = self.cylinder.system.unknowns(slabs)
        require_vector(unknowns.stop - unknowns.start)
        rhs = np.empty(unknowns.stop - unknowns.start)
        start = 0
        for load in progress.over_slabs(self.of_slabs(slabs), len(slabs), "loads"):
            rhs[start : start + len(load)] = load
            start += len(load)
        return rhs

    def of_slabs(self, slabs: range) -> Iterator[Array]:
        """The flat right-hand side of each of these slabs, made when it is asked for."""
        cylinder = self.cylinder
        lifts = not cylinder.equations[0].fixed_values.is_zero
        earlier = None
        if lifts and slabs and (slabs.start or cylinder.periodic):
            earlier = self._fixed((slabs.start - 1) % len(self.timeline))
        for n in slabs:
            data = self.read(n)
            load, fixed = data.load, data.record.fixed
            if n == 0 and not cylinder.periodic:
                load[0] += cylinder.equations[0].initial_load
            if lifts:
                load -= cylinder.lift.on_slab(n, fixed, earlier)
                earlier = fixed
            yield load.ravel()

    def read(self, n: int) -> SlabData:
        """The data on a slab, whose record is kept."""
        data = self._data(n)
        self._records[n] = data.record
        return data

    def keep(self, records: Sequence[SlabRecord]) -> None:
        """Take the records of all slabs from a stepper that has read the data already."""
        self._records = dict(enumerate(records))

    def trajectory(self, slabs: range, own: range, values: Vector) -> Trajectory:
        """The solution on some slabs, from the free unknowns of those that this process owns."""
        return Trajectory(
            self.timeline.part(slabs),
            [self.cylinder.equations[n].numbering for n in slabs],
            range(own.start - slabs.start, own.stop - slabs.start),
            values,
            self._records_of(own),
        )

    def end_state(self, values: Vector) -> Array:
        """The whole state at the end of the last slab, from the free unknowns of all slabs."""
        slabs = range(len(self.timeline))
        return np.asarray(self.trajectory(slabs, slabs, values).ends(slabs[-1])[1])

    def end_storage(self, values: Vector) -> Array:
        """What a periodic solution carries from its last slab into its first."""
        cylinder = self.cylinder
        end = self.end_state(values)
        last, first = cylinder.equations[-1], cylinder.equations[0]
        of_free = cylinder.coupling(last, first, fixed=False) @ end[last.numbering.free]
        of_fixed = cylinder.coupling(last, first, fixed=True) @ end[last.numbering.fixed]
        return np.asarray(of_free + of_fixed)

    def _records_of(self, slabs: range) -> list[SlabRecord]:
        if self.stepwise:
            return [self._records.pop(n) for n in slabs]
        if self._records or not self.cylinder.is_separable:
            return [self._records.get(n) or self._data(n).record for n in slabs]
        equations = self.cylinder.equations[0]
        profiles = self.profiles_of(equations)
        in_time = self._in_time(profiles.of_fixed_values, tested=False)
        fixed = _product(in_time[self.timeline.functions(slabs)], equations.fixed_values.shapes)
        rows = slices(self.timeline.slabs[n].size for n in slabs)
        return [SlabRecord(fixed[own], profiles.of_forcing, None) for own in rows]

    def _fixed(self, n: int) -> Array:
        """The fixed entries on a slab, without its forcing, which may be another rank's work."""
        equations = self.cylinder.equations[n]
        single = self.timeline.one_slab(n)
        profiles = self.profiles_of(equations)
        return equations.fixed_on_slab(single, profiles, self.cylinder.points).coefficients

    def _data(self, n: int) -> SlabData:
        equations = self.cylinder.equations[n]
        single = self.timeline.one_slab(n)
        if self.stepwise:
            profiles = equations.profiles(single.breaks, self.timeline.duration)
        else:
            profiles = self.profiles_of(equations)
        return equations.on_slab(single, profiles, self.cylinder.points)

    def _in_time(self, profiles: Sequence[Profile], tested: bool) -> Array:
        """A column for each profile: tested with, or else projected on, all time functions."""
        if not profiles:
            return np.empty((self.timeline.size, 0))
        points = self.cylinder.points
        samples = amplitude_samples(profiles, self.timeline, points)
        rules = {slab: slab.rule(points) for slab in set(self.timeline.slabs)}
        weights = {
            slab: slab.length * rule.tests if tested else rule.projection
            for slab, rule in rules.items()
        }
        in_order = [weights[slab] for slab in self.timeline.slabs]
        rows = slices(each.shape[1] for each in in_order)
        return np.vstack([each @ samples[own] for each, own in zip(in_order, rows, strict=True)])


def _product(in_time: Array, shapes: Array) -> Array:
    """``in_time @ shapes``; without any shapes, zeros that take no memory."""
    if not len(shapes):
        return np.broadcast_to(0.0, (len(in_time), shapes.shape[1]))
    return np.asarray(in_time @ shapes)
