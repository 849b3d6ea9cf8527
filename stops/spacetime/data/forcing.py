"""Vectors that depend on time, and their values at the Gauss points of slabs."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.spacetime.data.composite import composite_rule, to_gauss_points
from stops.spacetime.data.time_factors import Scannable, Scans, TimeFactor, product_of, value_in_run
from stops.spacetime.slab import Slab
from stops.spacetime.time_slabs import TimeSlabs

BATCH = 2**22  # entries of sampled vectors that are held at once


class Samples(NamedTuple):
    """A vector at some times, with a row for each."""

    vectors: Array
    #: Linear functionals of the data, such as heat flows, taken now so that data are read once.
    outputs: Array


#: A vector that has to be formed anew at every time. Outside a run, it gets no scans.
Sampled: TypeAlias = Callable[[Sequence[float], Scans | None], Samples]


class ForcingOnSlab(NamedTuple):
    """A forcing at the Gauss points of a slab, with a row for each."""

    time_factors: Array
    sampled: Samples  # the sum of the sampled vectors, and their outputs side by side


@dataclass(frozen=True, eq=False)
class Forcing:
    """``f(t) = Σ_j time_factors[j](t) shapes[j]``, plus the sampled vectors."""

    shapes: Array
    time_factors: Sequence[TimeFactor]
    sampled: Sequence[Sampled] = ()
    #: They show where the sampled vectors change quickly.
    indicators: Sequence[Scannable] = ()

    @classmethod
    def zero(cls, size: int) -> "Forcing":
        return cls(np.empty((0, size)), [])

    @classmethod
    def sum(cls, forcings: Iterable["Forcing"], size: int) -> "Forcing":
        """Shapes with equal time factors become one, which keeps the rank of the loads low."""
        shapes: dict[TimeFactor, Array] = {}
        sampled: list[Sampled] = []
        indicators: list[Scannable] = []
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
    def scannables(self) -> list[Scannable]:
        """All that tells when it changes."""
        return [*self.time_factors, *self.indicators]

    @property
    def is_zero(self) -> bool:
        return not self.time_factors and not self.sampled

    def map(self, op: Operator) -> "Forcing":
        """``op @ f(t)``."""
        sampled = [_Mapped(op, each) for each in self.sampled]
        return Forcing((op @ self.shapes.T).T, self.time_factors, sampled, self.indicators)

    def times(self, factor: TimeFactor) -> "Forcing":
        """``factor(t) f(t)``."""
        time_factors = [product_of(each, factor) for each in self.time_factors]
        sampled = [_Modulated(factor, each) for each in self.sampled]
        return Forcing(self.shapes, time_factors, sampled, [*self.indicators, factor])

    def at(self, t: float, scans: Scans | None = None) -> Array:
        """``f(t)``. In a run, a factor that enters by its mean has that value."""
        time_factors = np.array([value_in_run(each, t, scans) for each in self.time_factors])
        return np.asarray(time_factors @ self.shapes + self.sample([t], scans).vectors[0])

    def sample(self, times: Sequence[float], scans: Scans | None = None) -> Samples:
        """The sum of the sampled vectors, and their outputs side by side."""
        if not self.sampled:
            return Samples(zeros(len(times), self.size), np.empty((len(times), 0)))
        first, *others = (each(times, scans) for each in self.sampled)
        if not others:
            return first
        total = sum((each.vectors for each in others), first.vectors)
        return Samples(total, np.hstack([first.outputs, *(each.outputs for each in others)]))

    def on_slab(self, interval: TimeSlabs, scans: Scans, points: int | None) -> ForcingOnSlab:
        """Values at the Gauss points of the only slab of an interval, which give its integrals."""
        (slab,) = interval.slabs
        count = slab.points_per_element(points)
        time_factors = self.time_factor_samples(interval, scans, count)
        rule = composite_rule(interval, self.indicators, scans, count)
        if rule is None:
            times = interval.times(0, slab.rule(points).points)
            return ForcingOnSlab(time_factors, self.sample(times, scans))

        projection = to_gauss_points(slab, rule, count)
        step = max(BATCH // self.size, count)
        vectors = outputs = np.zeros((1, 1))
        for start in range(0, len(rule.points), step):
            batch = slice(start, start + step)
            samples = self.sample(interval.times(0, rule.points[batch]), scans)
            vectors = vectors + projection[:, batch] @ samples.vectors
            outputs = outputs + projection[:, batch] @ samples.outputs
        return ForcingOnSlab(time_factors, Samples(vectors, outputs))

    def projection(self, slab: Slab, values: ForcingOnSlab, points: int | None) -> Array:
        """The coefficients of the L2 projection in time, with a row for each time function."""
        if self.is_zero:
            return zeros(slab.size, self.size)
        return np.asarray(slab.rule(points).projection @ self._at_points(values))

    def load_projection(self, slab: Slab, values: ForcingOnSlab, points: int | None) -> Array:
        """Those of the spline in time that gives the same load."""
        return np.asarray(slab.rule(points).load_projection @ self._at_points(values))

    def _at_points(self, values: ForcingOnSlab) -> Array:
        return np.asarray(values.time_factors @ self.shapes + values.sampled.vectors)

    def time_factor_samples(self, time: TimeSlabs, scans: Scans, count: int) -> Array:
        """A column for each time factor, with rows for so many Gauss points per element."""
        edges = time.element_edges()
        samples = np.empty((count * (len(edges) - 1), len(self.time_factors)))
        for column, time_factor in zip(samples.T, self.time_factors, strict=True):
            column[:] = scans.of(time_factor).samples(edges, count).ravel()
        return samples

    def time_factor_coefficients(
        self, time: TimeSlabs, scans: Scans, points: int | None, *, is_load: bool
    ) -> Array:
        """A column for each time factor: its ``load_projection``, or else its ``projection``."""
        coefficients = np.empty((time.size, len(self.time_factors)))
        if not self.time_factors:
            return coefficients
        samples_of = cache(partial(self.time_factor_samples, time, scans))
        first_elements = np.searchsorted(time.element_edges(), time.breaks)
        for reference, numbers, _, functions in time.kinds:
            count = reference.points_per_element(points)
            rule = reference.rule(points)
            rows = count * first_elements[numbers, None] + np.arange(len(rule.points))
            projection = rule.load_projection if is_load else rule.projection
            coefficients[functions] = projection @ samples_of(count)[rows]
        return coefficients


@dataclass(frozen=True)
class _Mapped:
    op: Operator
    sampled: Sampled

    def __call__(self, times: Sequence[float], scans: Scans | None) -> Samples:
        vectors, outputs = self.sampled(times, scans)
        return Samples((self.op @ vectors.T).T, outputs)


@dataclass(frozen=True)
class _Modulated:
    factor: TimeFactor
    sampled: Sampled

    def __call__(self, times: Sequence[float], scans: Scans | None) -> Samples:
        factors = np.array([[value_in_run(self.factor, t, scans)] for t in times])
        return Samples(*(factors * each for each in self.sampled(times, scans)))


def without_outputs(vectors: Array) -> Samples:
    """Samples of which nothing is recorded."""
    return Samples(vectors, np.empty((len(vectors), 0)))


@lru_cache(64)
def zeros(rows: int, columns: int) -> Array:
    """Read-only zeros that take no memory."""
    return np.broadcast_to(0.0, (rows, columns))
