"""A trajectory's images under a linear map, for which a factored one is not expanded."""

from functools import cached_property

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.matrix import submatrix
from stops.spacetime.low_rank import LowRank
from stops.spacetime.trajectory import Trajectory, batches


class Images:
    """Up to a rank of ``most_factors``, the factors are mapped in place of the vectors."""

    def __init__(self, trajectory: Trajectory, operator: Operator, most_factors: int) -> None:
        self._trajectory = trajectory
        self._operator = operator
        self._most_factors = most_factors

    def combined(self, n: int, weights: Array) -> Array:
        """The image of each row of ``Trajectory.combined``."""
        trajectory = self._trajectory
        if isinstance(trajectory.free, LowRank) and trajectory.free.rank <= self._most_factors:
            fixed = weights @ trajectory.record(n).fixed
            of_fixed = (self._on_fixed @ fixed.T).T if fixed.any() else 0
            return np.asarray(weights @ trajectory.time_factor(n) @ self._of_factors + of_fixed)
        parts = batches(len(weights), self._operator.shape[1])
        images = [self._operator @ trajectory.combined(n, weights[part]).T for part in parts]
        return np.hstack(images).T

    @cached_property
    def _on_fixed(self) -> Operator:
        return submatrix(self._operator, columns=self._trajectory.numberings[0].fixed)

    @cached_property
    def _of_factors(self) -> Array:
        """One at a time, so that the factors are never copied."""
        factored = self._trajectory.free
        assert isinstance(factored, LowRank)
        numbering = self._trajectory.numberings[0]
        images = np.empty((factored.rank, self._operator.shape[0]))
        state = np.zeros(numbering.size)
        for row, factor in enumerate(factored.space):
            state[numbering.free] = factor
            images[row] = self._operator @ state
        return images
