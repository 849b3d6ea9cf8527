"""A field in space and time, whose slabs may be spread over ranks."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arrays import Array
from stops.core.ranges import UNBOUNDED, Ranges, ValueRange
from stops.parallel.communicator import Communicator
from stops.spaces.field import Field
from stops.spaces.functionals import OutputFunctional
from stops.spaces.protocols import Space
from stops.spacetime.time_slabs import TimeSlabs
from stops.spacetime.trajectory import Images, Trajectory


@dataclass(frozen=True, eq=False)
class History:
    """A trajectory, and for each of its slabs the space whose coefficients it holds."""

    trajectory: Trajectory
    spaces: Sequence[Space]
    communicator: Communicator
    #: For each slab, what the true function is known to stay within.
    bounds: Ranges | None = None

    def bounds_on(self, n: int) -> ValueRange:
        return UNBOUNDED if self.bounds is None else self.bounds[n]

    @property
    def time(self) -> TimeSlabs:
        return self.trajectory.time

    def field(self, t: float) -> Field:
        """The function at one time, on every rank."""
        if np.ndim(t):
            raise ValueError(f"expected one time, got shape {np.shape(t)}")
        ((n, _, weights),) = self.time.locate(t)
        mine = np.zeros(self.spaces[n].size)
        if n in self.trajectory.own:
            mine = self.trajectory.combine(n, weights)[0]
        return Field(self.spaces[n], self.communicator.total(mine)).within(self.bounds_on(n))

    def evaluate(
        self,
        functional: Callable[[Space], OutputFunctional],
        t: ArrayLike,
        shape: tuple[int, ...],
        derivative: bool = False,
    ) -> Array:
        """Outputs of this shape, or their derivatives in time, at each time and on every rank."""
        trajectory = self.trajectory
        functional_on = cache(functional)
        images_on = cache(
            lambda space: Images(trajectory, functional_on(space).operator, np.size(t))
        )
        outputs = np.zeros((np.size(t), math.prod(shape)))
        with self.communicator.collective():
            if not np.size(t):  # bad points are refused all the same
                functional_on(self.spaces[0])
            numbers, weights = self.time.weights_at(t, derivative)
            if derivative and any(not self.time.slabs[n].degree for n in np.unique(numbers)):
                raise ValueError(
                    "a slab of degree 0 is constant in time and tells no rate; use a higher "
                    "degree, or the difference between two breaks"
                )
            for space, slabs, which in self.runs_with(numbers):
                own_weights = weights[which][:, self.time.functions(slabs)]
                outputs[which] = images_on(space).combine(slabs, own_weights)
                outputs[which] += functional_on(space).offsets
        return self.communicator.total(outputs).reshape((*np.shape(t), *shape))[()]

    def runs_with(self, numbers: Array) -> Iterator[tuple[Space, range, Array]]:
        """Runs of own slabs on one space that cover some slab numbers, with the numbers' places."""
        for space, first, stop in self._runs:
            (which,) = np.nonzero((first <= numbers) & (numbers < stop))
            if len(which):
                yield space, range(numbers[which].min(), numbers[which].max() + 1), which

    @cached_property
    def _runs(self) -> list[tuple[Space, int, int]]:
        runs = [list(run) for _, run in groupby(self.trajectory.own, lambda n: id(self.spaces[n]))]
        return [(self.spaces[run[0]], run[0], run[-1] + 1) for run in runs]

    def gather(self) -> "History | None":
        """On rank 0 the whole history, which needs no other rank; elsewhere None."""
        whole = self.trajectory.gather(self.communicator)
        return None if whole is None else History(whole, self.spaces, Communicator(), self.bounds)
