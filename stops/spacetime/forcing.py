"""Vectors that depend on time, sorted by how they do."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator

#: From times to an array with an entry, or a row, for each.
InTime: TypeAlias = Callable[[Sequence[float]], Array]

BATCH = 2**20  # samples that are worked on at once


class Sampled(NamedTuple):
    """The vector ``load @ samples(t)``, which has to be formed anew at every time."""

    load: Operator
    samples: InTime


@dataclass(frozen=True, eq=False)
class Forcing:
    """``f(t) = Σ_j amplitudes[j](t) shapes[j]``, plus the sampled vectors."""

    shapes: Array
    amplitudes: Sequence[InTime]
    sampled: Sequence[Sampled] = ()

    @property
    def is_separable(self) -> bool:
        return not self.sampled

    @property
    def is_zero(self) -> bool:
        return not self.amplitudes and not self.sampled

    def mapped(self, op: Operator) -> "Forcing":
        """``op @ f(t)``."""
        sampled = [Sampled(op @ each.load, each.samples) for each in self.sampled]
        return Forcing((op @ self.shapes.T).T, self.amplitudes, sampled)

    def at(self, t: float) -> Array:
        """``f(t)``."""
        return np.asarray(self.weighted([t], np.ones((1, 1)))[0])

    def amplitudes_at(self, times: Sequence[float]) -> Array:
        """A row for each time, and a column for each shape."""
        columns = [amplitude(times) for amplitude in self.amplitudes]
        return np.reshape(columns, (len(columns), len(times))).T

    def weighted(self, times: Sequence[float], weights: Array) -> Array:
        """``Σ_k weights[i, k] f(times[k])``, as row ``i``."""
        total: Array = weights @ self.amplitudes_at(times) @ self.shapes
        for load, samples in self.sampled:
            step = max(1, BATCH // load.shape[1])
            for start in range(0, len(times), step):
                batch = slice(start, start + step)
                total += weights[:, batch] @ (load @ samples(times[batch]).T).T
        return total
