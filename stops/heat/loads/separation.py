"""A function of ``x`` and ``t`` as a short sum of products, if its scan shows that it is one."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from stops.core.arrays import Array, read_only
from stops.core.sampling import Data, sample, sample_at_times
from stops.heat.data.separable import Separable
from stops.spacetime.accuracy import max_norm
from stops.spacetime.data.scan import Scanned

HIGHEST_RANK = 8
RTOL = 1e-10  # of the largest value: what the products may miss ...
CHECKED = 100  # ... and so many times more at points that the pivots were not chosen among


class CrossApproximation:
    """``f(x, t) = Σ_k f(x_k, t) s_k(x)``, where each ``s_k`` combines ``f`` at the pivots' times.

    It learns from the values at some points, time after time, and gives up beyond the highest rank.
    """

    def __init__(self, x: Array) -> None:
        self._x = x
        self.is_exact = True
        self._largest = 0.0
        self._columns: list[int] = []
        self._times: list[float] = []
        self._shapes = np.empty((0, x.shape[1]))  # s_k, which is 1 at its own pivot and 0 at others
        self._weights = np.empty((0, 0))  # of f at the pivots' times in each s_k

    def add(self, times: Sequence[float], rows: Array) -> None:
        """Take in the values at these times, with a pivot for the worst fit until all fit."""
        while self.is_exact:
            self._largest = max(self._largest, max_norm(rows))
            misfits = rows - rows[:, self._columns] @ self._shapes
            row, column = np.unravel_index(abs(misfits).argmax(), misfits.shape)
            pivot = misfits[row, column]
            if abs(pivot) <= RTOL * self._largest:
                return
            self.is_exact = len(self._columns) < HIGHEST_RANK
            shape = misfits[row] / pivot
            weights = np.append(-rows[row, self._columns] @ self._weights, 1) / pivot
            at_pivot = self._shapes[:, [column]]
            self._shapes = np.vstack([self._shapes - at_pivot * shape, shape])
            self._weights = np.vstack(
                [np.pad(self._weights, ((0, 0), (0, 1))) - at_pivot * weights, weights]
            )
            self._columns.append(int(column))
            self._times.append(times[int(row)])

    def products(
        self, function: Data, name: str, x: Array, times: Sequence[float]
    ) -> list[Separable] | None:
        """None unless they give the function at these other points and times too."""
        if not self.is_exact:
            return None
        pivots = read_only(self._x[:, self._columns])
        shapes = self._weights @ sample_at_times(function, name, x, self._times)
        for t in times:
            values = sample(function, name, x, t)
            at_pivots = sample(function, name, pivots, t) if self._columns else np.empty(0)
            largest = max(self._largest, max_norm(values))
            if max_norm(values - at_pivots @ shapes) > CHECKED * RTOL * largest:
                return None

        @lru_cache(HIGHEST_RANK)  # the scans of all factors begin with the same times
        def at_pivots_for(times: tuple[float, ...]) -> Array:
            return sample_at_times(function, name, pivots, times)

        def product(k: int) -> Separable:
            def in_space(x: Array) -> Array:
                return np.asarray(
                    self._weights[k] @ sample_at_times(function, name, x, self._times)
                )

            return Separable(
                in_space, Scanned(lambda times: at_pivots_for(tuple(times))[:, k], name)
            )

        return list(map(product, range(len(self._columns))))
