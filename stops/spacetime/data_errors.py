"""The error that a slab makes because its data are not polynomials."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import user_stacklevel
from stops.spacetime.accuracy import max_norm
from stops.spacetime.drive import Drive, Profiles, SlabData
from stops.spacetime.forcing import Forcing
from stops.spacetime.jumps import jump_between
from stops.spacetime.profile import Profile
from stops.spacetime.pulses import listening
from stops.spacetime.search import PANELS
from stops.spacetime.time_slabs import TimeSlabs

ROUGH = 0.05  # of sampled data's size: a larger miss is a jump
ROUGH_WEIGHT = 20  # no later slab undoes the error of a jump, so many must fit into one tolerance


class DataErrors:
    """It reads the data of slabs, and remembers the pulses that were found on the way."""

    def __init__(self, profiles_of: Callable[[Drive], Profiles], points: int | None) -> None:
        self.profiles_of = profiles_of
        self.points = points
        self.pulses: list[float] = []
        self._warned = False

    def on_slab(self, drive: Drive, single: TimeSlabs) -> SlabData:
        """The data of a slab that may yet be shortened."""
        with listening(self.pulses):
            return drive.on_slab(single, self.profiles_of(drive), self.points)

    def unseen(
        self, drive: Drive, single: TimeSlabs, data: SlabData, response: Callable[[Array], float]
    ) -> float:
        """The error in ``u`` from what the slab's polynomials miss of the data.

        ``response`` gives the largest change that a constant force makes within the slab.
        """
        shapes = drive.free_shapes
        profiles = self.profiles_of(drive)
        fixed_shapes = drive.fixed_values.shapes
        error = unseen_in_profiles(single, profiles, lambda j: response(shapes[j]), fixed_shapes)
        traced = _traced_pulses(profiles.traces, single)
        if drive.forcing.sampled:
            miss = self._miss(drive.forcing, data.sampled_forcing, single, traced)
            error += response(miss[drive.numbering.free])
        if drive.fixed_values.sampled:
            miss = self._miss(drive.fixed_values, data.sampled_fixed_values, single, traced)
            error += max_norm(miss)
        return error

    def jump_in(self, drive: Drive, single: TimeSlabs) -> float | None:
        """A time at which sampled data jump within a slab, if there is one."""
        start, end = single.inside(0, single.breaks)
        with listening(self.pulses):
            for forcing in (drive.fixed_values, drive.forcing):
                jump = jump_between(forcing.sampled_at, start, end) if forcing.sampled else None
                if jump is not None:
                    self._warn_if_found_by_chance(drive, single, jump)
                    return jump
        return None

    def _warn_if_found_by_chance(self, drive: Drive, single: TimeSlabs, jump: float) -> None:
        """A pulse that a spot check has hit and the scan has not is unlikely to be the only one."""
        start, end = single.breaks
        traces = self.profiles_of(drive).traces
        if self._warned or not traces or not any(start < t < end for t in self.pulses):
            return
        if any(_has_corner_near(trace, jump) for trace in traces):
            return
        self._warned = True
        warnings.warn(
            f"the data have a pulse near t = {jump:g} that was found only by chance, so the heat "
            "of others may be lost. Give short pulses as a Table, and a small spot as a Local",
            RuntimeWarning,
            stacklevel=user_stacklevel(),
        )

    def _miss(
        self, forcing: Forcing, samples: Array, single: TimeSlabs, traced: list[float]
    ) -> Array:
        """How far sampled data are from their polynomial, at the ends and at known pulses."""
        start, end = single.breaks
        self.pulses[:] = [t for t in self.pulses if t > start]
        times = single.inside(0, single.breaks)
        with listening(self.pulses):
            true = forcing.sampled_at(times)
            pulses = sorted({*traced, *(t for t in self.pulses if t < end)})
            if pulses:
                times = [*times, *pulses]
                true = np.vstack([true, forcing.sampled_at(pulses)])
        (moments,) = single.locate(times)
        polynomial = moments.weights @ single.slabs[0].rule(self.points).projection
        miss: Array = max(true - polynomial @ samples, key=max_norm)
        is_rough = max_norm(miss) > ROUGH * max(max_norm(true), max_norm(samples))
        return ROUGH_WEIGHT * miss if is_rough else miss


def unseen_in_profiles(
    single: TimeSlabs, profiles: Profiles, response_to: Callable[[int], float], fixed_shapes: Array
) -> float:
    """``unseen`` for separable data. ``response_to(j)`` is the response to shape ``j``."""
    in_forcing = _misses(profiles.of_forcing, single)
    by_forcing = sum(miss * response_to(j) for j, miss in enumerate(in_forcing) if miss)
    fixed_sizes = abs(fixed_shapes).max(axis=1, initial=0)
    return float(by_forcing + _misses(profiles.of_fixed_values, single) @ fixed_sizes)


def _traced_pulses(traces: Sequence[Profile], single: TimeSlabs) -> list[float]:
    """The times at which sampled data do something that a slab's ends do not show."""
    degree = single.slabs[0].degree
    times = [trace.farthest_from_polynomial(single.breaks, degree) for trace in traces]
    return single.inside(0, np.array([t for t in times if t is not None]))


def _has_corner_near(trace: Profile, t: float) -> bool:
    panel = np.ptp(trace.breaks) / PANELS
    return bool((abs(trace.corners - t) < panel).any())


def _misses(profiles: Sequence[Profile], single: TimeSlabs) -> Array:
    """For each profile, its distance from the polynomials of a slab."""
    degree = single.slabs[0].degree
    return np.array([profile.miss(single.breaks, degree) for profile in profiles])
