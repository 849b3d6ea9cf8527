"""The heat that crosses a boundary or an interface, over time.

On a slab it is the spline ``λ`` with ``∫ λ (ψ + θ h ψ') = residual(ψ)`` for all time functions
``ψ``. That spreads the jump at the slab's start over the slab, and ``ψ = 1`` is the heat balance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stops.core.arrays import Array
from stops.heat.gates import Gate
from stops.heat.history import History
from stops.heat.ledger import Opening
from stops.heat.meter import Meter, Meters
from stops.spaces.field import Field
from stops.spacetime.forcing import amplitude_samples
from stops.spacetime.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Flows:
    """What a solution needs, beside its history, to tell its heat flows."""

    #: For each slab.
    meters: Sequence[Meters]
    #: The state that the first slab follows; None if that is the end of the last.
    before: Field | Opening | None
    #: The Gauss points in time that were asked for the data.
    points: int | None

    def through(self, gate: Gate, u: History, times: Array) -> Array:
        """The heat per time at each of the flat times, on every rank.

        Each rank adds what it knows, so a slab's jump may come in parts from two of them.
        """
        trajectory = u.trajectory
        flows = np.zeros(len(times))
        with u.team.collective():
            for n, which, weights in trajectory.timeline.locate(times):
                slab = trajectory.timeline.slabs[n]
                residual = np.zeros(slab.size)
                if n in trajectory.own:
                    residual += self._residual(self.meters[n].at(gate), trajectory, n)
                earlier = self._earlier(u, n)
                if earlier is not None:
                    residual[0] -= self.meters[n].at(gate).stored(earlier)
                flows[which] = weights @ np.linalg.solve(slab.matrices().M_t, residual)
        return u.team.total(flows)

    def _residual(self, meter: Meter, trajectory: Trajectory, n: int) -> Array:
        """A number for each time function of slab ``n``, without the heat that it starts with."""
        slab = trajectory.timeline.slabs[n]
        record = trajectory.record(n)
        single = trajectory.timeline.part(range(n, n + 1))
        supplied = amplitude_samples(record.amplitudes, single, self.points) @ meter.of_amplitudes
        if record.watched is not None:
            supplied += record.watched @ meter.of_watched
        load = slab.length * slab.rule(self.points).tests @ supplied
        U = trajectory.combined(n, np.eye(slab.size))
        K_t, M_t = slab.matrices()
        return np.asarray(K_t @ (U @ meter.storage) + M_t @ (U @ meter.force) - load)

    def _earlier(self, u: History, n: int) -> Field | Opening | None:
        """The state before slab ``n``, on the one rank that accounts for it."""
        trajectory = u.trajectory
        if n == 0 and self.before is not None:
            return self.before if 0 in trajectory.own else None
        previous = (n - 1) % len(trajectory.timeline)
        if previous not in trajectory.own:
            return None
        return u.end_of(previous)
