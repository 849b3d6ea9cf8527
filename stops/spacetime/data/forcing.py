"""Vectors that depend on time, and their values at the Gauss points of slabs."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import groupby
from typing import NamedTuple, TypeAlias

import numpy as np

from stops.core.arrays import Array, slices
from stops.operators.base import Operator
from stops.spacetime.data.scan import Indicator
from stops.spacetime.data.time_factors import PiecewiseLegendre, TimeFactor
from stops.spacetime.slab import Slab
from stops.spacetime.time_slabs import TimeSlabs


class Samples(NamedTuple):
    """A vector at some times, with a row for each."""

    vectors: Array
    #: Linear functionals of the data, such as heat flows, taken now so that data are read once.
    outputs: Array


#: A vector that has to be formed anew at every time.
Sampled: TypeAlias = Callable[[Sequence[float]], Samples]


class ForcingOnSlab(NamedTuple):
    """A forcing at the Gauss points of a slab, with a row for each."""

    time_factors: Array
    sampled: Samples  # the sum of the sampled vectors, and their outputs side by side


class Scans:
    """Data between some breaks, as polynomial pieces. Each is scanned when it is first needed."""

    def __init__(self, breaks: Array, duration: float) -> None:
        self.breaks = breaks
        #: That of the whole run, which sets the resolution of scans.
        self.duration = duration
        self._known: dict[TimeFactor | Indicator, PiecewiseLegendre] = {}

    def of(self, source: TimeFactor | Indicator) -> PiecewiseLegendre:
        if source not in self._known:
            self._known[source] = source.pieces(self.breaks, self.duration)
        return self._known[source]


@dataclass(frozen=True, eq=False)
class Forcing:
    """``f(t) = Σ_j time_factors[j](t) shapes[j]``, plus the sampled vectors."""

    shapes: Array
    time_factors: Sequence[TimeFactor]
    sampled: Sequence[Sampled] = ()
    #: They show where the sampled vectors change quickly.
    indicators: Sequence[Indicator] = ()

    @classmethod
    def zero(cls, size: int) -> "Forcing":
        return cls(np.empty((0, size)), [])

    @classmethod
    def sum(cls, forcings: Iterable["Forcing"], size: int) -> "Forcing":
        """Shapes with equal time factors become one, which keeps the rank of the loads low."""
        shapes: dict[TimeFactor, Array] = {}
        sampled: list[Sampled] = []
        indicators: list[Indicator] = []
        for forcing in forcings:
            for time_factor, shape in zip(forcing.time_factors, forcing.shapes, strict=True):
                shapes[time_factor] = shapes.get(time_factor, 0) + shape
            sampled += forcing.sampled
            indicators += forcing.indicators
        rows = np.reshape(list(shapes.values()), (len(shapes), size))
        return cls(rows, list(shapes), sampled, indicators)

    @property
    def size(self) -> int:
        return int(self.shapes.shape[1])

    @property
    def is_separable(self) -> bool:
        return not self.sampled

    @property
    def is_zero(self) -> bool:
        return not self.time_factors and not self.sampled

    def map(self, op: Operator) -> "Forcing":
        """``op @ f(t)``."""
        sampled = [_Mapped(op, each) for each in self.sampled]
        return Forcing((op @ self.shapes.T).T, self.time_factors, sampled, self.indicators)

    def at(self, t: float) -> Array:
        """``f(t)``."""
        time_factors = np.array([time_factor(t) for time_factor in self.time_factors])
        return np.asarray(time_factors @ self.shapes + self.sample([t]).vectors[0])

    def sample(self, times: Sequence[float]) -> Samples:
        """The sum of the sampled vectors, and their outputs side by side."""
        if not self.sampled:
            return Samples(_zeros(len(times), self.size), np.empty((len(times), 0)))
        first, *others = (each(times) for each in self.sampled)
        if not others:
            return first
        total = sum((each.vectors for each in others), first.vectors)
        return Samples(total, np.hstack([first.outputs, *(each.outputs for each in others)]))

    def on_slab(self, interval: TimeSlabs, scans: Scans, points: int | None) -> ForcingOnSlab:
        """The forcing at the Gauss points of the only slab of an interval."""
        times = interval.times(0, interval.slabs[0].rule(points).points)
        return ForcingOnSlab(self.time_factor_samples(interval, scans, points), self.sample(times))

    def projection(self, slab: Slab, values: ForcingOnSlab, points: int | None) -> Array:
        """The coefficients of the L2 projection in time, with a row for each time function."""
        if self.is_zero:
            return _zeros(slab.size, self.size)
        at_points = values.time_factors @ self.shapes + values.sampled.vectors
        return np.asarray(slab.rule(points).projection @ at_points)

    def time_factor_samples(self, time: TimeSlabs, scans: Scans, points: int | None) -> Array:
        """A column for each time factor, with a row for each Gauss point of each slab."""
        runs = []
        counts = [slab.points_per_element(points) for slab in time.slabs]
        for per_element, run in groupby(range(len(time)), counts.__getitem__):
            slabs = list(run)
            edges = time.part(range(slabs[0], slabs[-1] + 1)).element_edges()
            samples = np.empty((per_element * (len(edges) - 1), len(self.time_factors)))
            for column, time_factor in zip(samples.T, self.time_factors, strict=True):
                column[:] = scans.of(time_factor).samples(edges, per_element).ravel()
            runs.append(samples)
        return np.vstack(runs)

    def time_factor_coefficients(self, time: TimeSlabs, scans: Scans, points: int | None) -> Array:
        """The L2 projection of each time factor, as a column, on all time functions."""
        if not self.time_factors:
            return np.empty((time.size, 0))
        samples = self.time_factor_samples(time, scans, points)
        projection_on = cache(lambda slab: slab.rule(points).projection)
        projections = [projection_on(slab) for slab in time.slabs]
        rows = slices(each.shape[1] for each in projections)
        return np.vstack([each @ samples[own] for each, own in zip(projections, rows, strict=True)])


@dataclass(frozen=True)
class _Mapped:
    op: Operator
    sampled: Sampled

    def __call__(self, times: Sequence[float]) -> Samples:
        vectors, outputs = self.sampled(times)
        return Samples((self.op @ vectors.T).T, outputs)


def without_outputs(vectors: Array) -> Samples:
    """Samples of which nothing is recorded."""
    return Samples(vectors, np.empty((len(vectors), 0)))


@lru_cache(64)
def _zeros(rows: int, columns: int) -> Array:
    """Read-only zeros that take no memory."""
    return np.broadcast_to(0.0, (rows, columns))
