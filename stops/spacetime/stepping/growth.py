"""What a tolerance needs where disturbances grow.

A long slab damps a growing mode as it does a decaying one, and no estimate sees that while the mode
is small. So slabs are kept short for its rate. An error that is made now grows with the mode until
the end, so less of it is allowed.
"""

import math

import numpy as np

from stops.core.arrays import Array, divide
from stops.solvers.shifted import Shifted
from stops.spacetime.accuracy import max_norm
from stops.spacetime.evolution import System
from stops.spacetime.problem import SlabData
from stops.spacetime.slab import Slab
from stops.spacetime.stability import growth_rate
from stops.spacetime.system import Pencil
from stops.spacetime.time_slabs import TimeSlabs
from stops.spacetime.tolerance import SLAB_SHARE

LONGEST = 1  # of a slab, times the growth rate
FINEST_OF_MODE = 1e-5  # of a growing mode's size: no smaller error is asked for, since growth ends
FINEST_OF_STATE = 1e-11  # likewise of the state's size
CHECKS = 16  # of the rate in a whole run, besides one whenever ...
LONGER = 3  # ... the slabs have grown by this factor
WHILE_GROWING = 8  # slabs, after which a rate is found again
OVERFLOW = 700  # times the run: a linear mode that grows faster leaves the range of numbers


class GrowthMonitor:
    """The growth rate along one run, found now and then."""

    def __init__(self, time: TimeSlabs, shifted: Shifted | None) -> None:
        self._duration = time.duration
        self._end = float(time.breaks[-1])
        self._shifted = shifted
        self.rate = 0.0
        self._system: System | None = None
        self._checked_at = -math.inf
        self._checked_length = 0.0
        self._slabs_since = 0

    def update(self, system: System, data: SlabData, x: Array) -> None:
        """After a slab has been solved, with these unknowns at its end."""
        self._slabs_since += 1
        if system is self._system and (system.is_linear or not self._is_due(data)):
            return
        self._system = system
        self._checked_at = data.interval.breaks[0]
        self._checked_length = data.slab.length
        self._slabs_since = 0

        u = system.constraints.expand(x, data.record.fixed[-1])
        t = data.interval.inside(0, data.interval.breaks)[-1]
        slowest = 1 / (self._end - self._checked_at)
        bound = data.system.growth_bound(u, t)
        self.rate = 0
        if bound > slowest and system.is_linear:
            fastest = min(bound, OVERFLOW * slowest)
            self.rate = growth_rate(system.pencil, slowest, fastest, self._shifted)
        elif bound > slowest:
            matrices = Pencil(*data.system.assemble_linearised(u, t))
            pencil = system.constraints.condense_matrices(matrices)
            self.rate = growth_rate(pencil, slowest, bound, self._shifted)

    def _is_due(self, data: SlabData) -> bool:
        length = data.slab.length
        if self.rate and (self.rate * length > LONGEST or self._slabs_since >= WHILE_GROWING):
            return True
        has_moved_on = data.interval.breaks[1] - self._checked_at >= self._duration / CHECKS
        return bool(has_moved_on or length > LONGER * self._checked_length)

    def excess_of(self, slab: Slab) -> float:
        """The error, as a multiple of the tolerance, that has a slab halved as often as needed."""
        excess = self.rate * slab.length / LONGEST
        return SLAB_SHARE * excess ** (slab.degree + 1) if excess > 1 else 0

    def tightening(self, data: SlabData, x: Array, allowed: Array) -> float:
        """The factor for the errors that are ``allowed`` on a slab with these unknowns."""
        if not self.rate or not allowed.any():
            return 1
        norms = data.system.free_blocks.max_norms
        damping = math.exp(-self.rate * (self._end - data.interval.breaks[1]))
        mode = norms(x[-1] - x[0]) / (self.rate * data.slab.length)
        finest = np.maximum(FINEST_OF_MODE * mode, FINEST_OF_STATE * norms(x))
        least = max_norm(divide(finest, allowed)[mode > 0] if len(mode) > 1 else finest / allowed)
        return min(max(damping, least), 1) if least else 1
