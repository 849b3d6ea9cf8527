"""A plain function of ``x`` and ``t`` as one number, which is cheap enough to search for pulses."""

from collections.abc import Sequence

import numpy as np

from stops.core.arrays import Array
from stops.core.sampling import Data, call_data, checked_values
from stops.heat.spot_check import NOISE
from stops.spacetime.profile import Profile
from stops.spacetime.search import TRACING, Searched

SCANNED = 1024  # points; so many cost about as much as the call itself


class PointsWatch:
    """A mean over some of the points, with unequal weights so that no pattern cancels."""

    def __init__(self, function: Data, name: str, x: Array) -> None:
        count = x.shape[1]
        random = np.random.default_rng(0)
        scanned = np.sort(random.choice(count, min(count, SCANNED), replace=False))
        self._function = function
        self._name = name
        self._x = x[:, scanned]
        self._weights = random.uniform(0.5, 1.5, len(scanned)) / max(len(scanned), 1)

    def trace(self, breaks: Array, span: float) -> Profile:
        return Searched(self._means, self._name, TRACING).over(breaks, span)

    def check(self, times: Sequence[float]) -> None:
        """Its loads are spot-checked as they are formed."""

    def _means(self, times: Sequence[float]) -> Array:
        means = np.array([self._weights @ self._values(t) for t in times])
        return np.where(abs(means) < NOISE * self._weights.min(), 0, means)

    def _values(self, t: float) -> Array:
        values = call_data(self._function, self._name, self._x, t)
        return checked_values(values, self._name, self._x, t)
