"""A temperature in space and time, whose slabs may be spread over ranks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arrays import Array
from stops.parallel.communicator import Communicator
from stops.spaces.field import Field
from stops.spaces.functionals import OutputFunctional
from stops.spaces.protocols import Space
from stops.spacetime.images import Images
from stops.spacetime.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class History:
    """A trajectory, and for each of its slabs the space whose coefficients it holds."""

    trajectory: Trajectory
    spaces: Sequence[Space]
    team: Communicator

    def field(self, t: float) -> Field:
        """The function at one time, on every rank."""
        if np.ndim(t):
            raise ValueError(f"expected one time, got shape {np.shape(t)}")
        (moment,) = self.trajectory.timeline.locate(t)
        space = self.spaces[moment.slab]
        mine = np.zeros(space.size)
        if moment.slab in self.trajectory.own:
            mine = self.trajectory.combined(moment.slab, moment.weights)[0]
        return Field(space, self.team.total(mine))

    def end_of(self, n: int) -> Field:
        """The function at the end of one of this rank's slabs."""
        last = np.eye(self.trajectory.timeline.slabs[n].size)[-1:]
        return Field(self.spaces[n], self.trajectory.combined(n, last)[0])

    def readings(
        self,
        gauge: Callable[[Space], OutputFunctional],
        t: ArrayLike,
        shape: tuple[int, ...],
        derivative: bool = False,
    ) -> Array:
        """Readings of this shape, or their derivatives in time, at each time and on every rank."""
        trajectory = self.trajectory
        gauge_on = cache(gauge)
        images_on = cache(lambda space: Images(trajectory, gauge_on(space).operator, np.size(t)))
        readings = np.zeros((np.size(t), math.prod(shape)))
        with self.team.collective():
            if not np.size(t):  # bad points are refused all the same
                gauge_on(self.spaces[0])
            for n, which, weights in trajectory.timeline.locate(t, derivative):
                if derivative and not trajectory.timeline.slabs[n].degree:
                    raise ValueError(
                        "a slab of degree 0 is constant in time and tells no rate; use a higher "
                        "degree, or the difference between two breaks"
                    )
                if n in trajectory.own:
                    space = self.spaces[n]
                    readings[which] = images_on(space).combined(n, weights)
                    readings[which] += gauge_on(space).offsets
        return self.team.total(readings).reshape((*np.shape(t), *shape))[()]

    def gathered(self) -> "History | None":
        """On rank 0 the whole history, which needs no other rank; elsewhere None."""
        free = self.team.gather(self.trajectory.own_numbers)
        records = self.team.gather(self.trajectory.records)
        if self.team.rank:
            return None
        return History(self.trajectory.completed(free, records), self.spaces, Communicator())
