"""A vector that is a spline in time on every slab."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arrays import Array, Sparse, batches, slices
from stops.operators.base import Operator
from stops.operators.matrix import submatrix
from stops.parallel.communicator import Communicator
from stops.spacetime.evolution import Constraints
from stops.spacetime.low_rank import LowRank, Vector
from stops.spacetime.time_slabs import TimeSlabs


class States(NamedTuple):
    """The vector at some of the times that a user asks for, all in one slab."""

    slab: int
    which: Array  # their places among all the times, flattened
    rows: Array


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The numbers of a solution. Of all the slabs, this rank has those in ``own``."""

    time: TimeSlabs
    #: For every slab.
    constraints: Sequence[Constraints]
    own: range
    #: Those of the own slabs.
    unknowns: Vector
    #: For each own slab, with a row for each time function.
    fixed_values: Sequence[Array]

    def combine(self, n: int, weights: Array) -> Array:
        """For each row of weights of slab ``n``'s time functions, a state."""
        if isinstance(self.unknowns, LowRank):
            x = weights @ self.time_factor(n) @ self.unknowns.space
        else:
            x = weights @ self.unknowns[self._rows(n)].reshape(weights.shape[1], -1)
        return self.constraints[n].expand(x, weights @ self.fixed_on(n))

    def coefficients(self, n: int) -> Array:
        """Those of all DOFs on slab ``n``, with a row for each time function."""
        return self.combine(n, np.eye(self.time.slabs[n].size))

    def end(self, n: int) -> Array:
        """The state at the end of slab ``n``."""
        return np.asarray(self.combine(n, np.eye(self.time.slabs[n].size)[-1:])[0])

    def fixed_on(self, n: int) -> Array:
        return self.fixed_values[n - self.own.start]

    def time_factor(self, n: int) -> Array:
        """The rows of slab ``n`` in a factored trajectory."""
        assert isinstance(self.unknowns, LowRank)
        return self.unknowns.time[self._rows(n)]

    def states(self, t: ArrayLike) -> Iterator[States]:
        """The states at those of the times that lie in this rank's slabs."""
        for n, which, weights in self.time.locate(t):
            if n not in self.own:
                continue
            for batch in batches(len(which), self.constraints[n].size):
                yield States(n, which[batch], self.combine(n, weights[batch]))

    def _rows(self, n: int) -> slice:
        """Where an own slab lies: among the time functions if factored, else the unknowns."""
        return self._own_rows[n - self.own.start]

    def rows(self, slabs: range) -> slice:
        """Where some consecutive own slabs lie."""
        return slice(self._rows(slabs[0]).start, self._rows(slabs[-1]).stop)

    @cached_property
    def _own_rows(self) -> list[slice]:
        if isinstance(self.unknowns, LowRank):
            return slices(self.time.slabs[n].size for n in self.own)
        return self.time.part(self.own).rows(len(self.constraints[n].free) for n in self.own)

    def gather(self, communicator: Communicator) -> "Trajectory | None":
        """On rank 0 the trajectory on all slabs; elsewhere None."""
        unknowns = _gather_rows(self.unknowns, communicator)
        fixed_values = communicator.gather(self.fixed_values)
        if unknowns is None:
            return None
        on_all_slabs = [values for of_rank in fixed_values for values in of_rank]
        return Trajectory(
            self.time, self.constraints, range(len(self.time)), unknowns, on_all_slabs
        )


def _gather_rows(own: Vector, communicator: Communicator) -> Vector | None:
    """On rank 0 the rows of all ranks; elsewhere None. Ranks share the factors in space."""
    parts = communicator.gather(own.time if isinstance(own, LowRank) else own)
    if communicator.rank:
        return None
    rows = np.concatenate(parts)
    return LowRank(rows, own.space) if isinstance(own, LowRank) else rows


class Images:
    """A trajectory's images under a linear map.

    Up to a rank of ``most_factors``, a factored one has its factors mapped and is not expanded.
    """

    def __init__(self, trajectory: Trajectory, operator: Operator, most_factors: int) -> None:
        self._trajectory = trajectory
        self._operator = operator
        self._most_factors = most_factors

    def combine(self, slabs: range, weights: Array | Sparse) -> Array:
        """The image for each row of weights of the time functions of own slabs on one space."""
        trajectory = self._trajectory
        unknowns = trajectory.unknowns
        rows = trajectory.rows(slabs)
        fixed = np.vstack([trajectory.fixed_on(n) for n in slabs])
        if isinstance(unknowns, LowRank) and unknowns.rank <= self._most_factors:
            images = weights @ unknowns.time[rows] @ self._of_factors
            if fixed.any():
                images += (self._on_fixed_values @ (weights @ fixed).T).T
            return np.asarray(images)

        def image_of(weights: Array | Sparse) -> Array:
            if isinstance(unknowns, LowRank):
                x = weights @ unknowns.time[rows] @ unknowns.space
            else:
                x = weights @ unknowns[rows].reshape(len(fixed), -1)
            return self._operator @ trajectory.constraints[slabs.start].expand(x, weights @ fixed).T

        parts = batches(weights.shape[0], self._operator.shape[1])
        return np.hstack([image_of(weights[part]) for part in parts]).T

    @cached_property
    def _on_fixed_values(self) -> Operator:
        return submatrix(self._operator, columns=self._trajectory.constraints[0].fixed)

    @cached_property
    def _of_factors(self) -> Array:
        """One at a time, so that the factors are never copied."""
        factored = self._trajectory.unknowns
        assert isinstance(factored, LowRank)
        constraints = self._trajectory.constraints[0]
        images = np.empty((factored.rank, self._operator.shape[0]))
        for image, factor in zip(images, factored.space, strict=True):
            image[:] = self._operator @ constraints.expand(factor, np.zeros(1))
        return images
