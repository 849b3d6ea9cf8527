"""Numbers that depend on time, and what one run knows of them."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from itertools import pairwise
from operator import mul
from typing import Any, TypeVar

import numpy as np

from stops.core.arrays import Array, starts_of_runs
from stops.core.ranges import EMPTY_RANGE, Ranges, ValueRange
from stops.spacetime.data.pieces import PiecewiseLegendre

MANY_PERIODS = 100  # between two breaks: a factor that repeats so often enters by its mean
MOST_BEATS = 100  # periods of either of two factors, within which they may have a common one
SAME_PERIOD = 1e-9

Known = TypeVar("Known")


class Scannable(ABC):
    """Something that changes with time, of which one number tells when and how fast."""

    @abstractmethod
    def pieces(self, scans: "Scans") -> PiecewiseLegendre:
        """That number, from the first to the last break of a run."""


class Scans:
    """What is known of the data of one run. Each is scanned when it is first needed.

    A run whose two breaks are equal is the moment of a steady state.
    """

    def __init__(
        self,
        breaks: Array,
        resolved: Collection["TimeFactor"] = (),
        declared: Sequence[float] | Array = (),
    ) -> None:
        self.breaks = breaks
        self.duration = float(breaks[-1] - breaks[0])
        #: The factors that are followed through each period, however many there are.
        self.resolved = frozenset(resolved)
        #: The breakpoints that the user has given for the run.
        self.declared = np.asarray(declared, float)
        #: For data that are sampled, the range of what the solve has read of them.
        self.seen: dict[Hashable, ValueRange] = defaultdict(lambda: EMPTY_RANGE)
        self._known: dict[Hashable, Any] = {}

    def result_of(self, scan: Callable[["Scans"], Known], key: Hashable = None) -> Known:
        """What a scan gives for this run. It runs once for itself, or else for each key."""
        key = scan if key is None else key
        if key not in self._known:
            self._known[key] = scan(self)
        known: Known = self._known[key]
        return known

    def of(self, source: Scannable) -> PiecewiseLegendre:
        return self.result_of(source.pieces, source)


def moment_of(t: float) -> Scans:
    """The run of a steady state, whose data are taken at one time."""
    return Scans(np.full(2, float(t)))


class TimeFactor(Scannable):
    """A number that depends on time."""

    #: The time after which it repeats, if it is known to.
    period: float | None = None

    @abstractmethod
    def __call__(self, t: float, /) -> float:
        """Its value."""

    @abstractmethod
    def exact_pieces(self, scans: Scans) -> PiecewiseLegendre:
        """Its pieces in a run that lasts some time."""

    @property
    def factors(self) -> "Sequence[TimeFactor]":
        """Those that it is the product of."""
        return (self,)

    def pieces(self, scans: Scans) -> PiecewiseLegendre:
        """Between breaks that are many periods apart, it is its mean."""
        if not scans.duration:
            return PiecewiseLegendre.constant(self(float(scans.breaks[0])), scans.breaks)
        is_averaged = self.is_averaged(scans)
        if not is_averaged.any():
            return self.exact_pieces(scans)
        parts = []
        starts = np.flatnonzero(starts_of_runs(is_averaged)).tolist()
        for first, last in pairwise([*starts, len(is_averaged)]):
            breaks = scans.breaks[first : last + 1]
            exact = None if is_averaged[first] else self.exact_pieces(Scans(breaks))
            parts.append(exact or self._means(breaks))
        return PiecewiseLegendre.join(parts)

    def is_averaged(self, scans: Scans) -> Array:
        """For each interval of a run, whether it enters by its mean."""
        period = math.inf if self.period is None or self in scans.resolved else self.period
        return np.asarray(np.diff(scans.breaks) > MANY_PERIODS * period)

    def ranges(self, edges: Array, scans: Scans) -> Ranges:
        """Bounds between rising times; those of a period, if it enters by its mean.

        :meta private:
        """
        if not self.is_averaged(scans).any():
            return scans.of(self).ranges(edges)
        pieces = self.one_period(0)
        return Ranges.constant(pieces.ranges(pieces.breaks[[0, -1]])[0], len(edges) - 1)

    def one_period(self, start: float) -> PiecewiseLegendre:
        assert self.period is not None, "it does not repeat"
        return self.exact_pieces(Scans(np.array([start, start + self.period])))

    def _means(self, breaks: Array) -> PiecewiseLegendre:
        """The exact mean between each two breaks, from the integrals over one period."""
        assert self.period is not None
        start = float(breaks[0] % self.period)
        first = self.one_period(start)
        periods, rests = np.divmod(breaks - breaks[0], self.period)
        integrals = periods * self.period * first.mean + first.antiderivative(start + rests)
        return PiecewiseLegendre(breaks, (np.diff(integrals) / np.diff(breaks))[:, None])


@dataclass(frozen=True)
class Constant(TimeFactor):
    """The time factor that does not change."""

    value: float

    def __call__(self, t: float) -> float:
        return self.value

    def exact_pieces(self, scans: Scans) -> PiecewiseLegendre:
        return PiecewiseLegendre.constant(self.value, scans.breaks)


@dataclass(frozen=True)
class ProductFactor(TimeFactor):
    """The product of some factors. If it has a period, they all repeat within that."""

    parts: tuple[TimeFactor, ...]
    period: float | None = None

    @property
    def factors(self) -> Sequence[TimeFactor]:
        return [factor for part in self.parts for factor in part.factors]

    def __call__(self, t: float) -> float:
        return math.prod(part(t) for part in self.parts)

    def exact_pieces(self, scans: Scans) -> PiecewiseLegendre:
        """The mean of a product is not that of the means if its factors keep in step."""
        if self.period is None:
            return reduce(mul, map(scans.of, self.parts))
        return reduce(mul, (part.exact_pieces(scans) for part in self.parts))


@dataclass(frozen=True)
class Resolved(TimeFactor):
    """A factor that never enters by its mean, since the equations are not linear in it."""

    factor: TimeFactor

    def __call__(self, t: float) -> float:
        return self.factor(t)

    def exact_pieces(self, scans: Scans) -> PiecewiseLegendre:
        return reduce(mul, (each.exact_pieces(scans) for each in self.factor.factors))


def product_of(*factors: TimeFactor) -> TimeFactor:
    """Factors with a common period are grouped, so that they are averaged together."""
    parts: list[TimeFactor] = []
    for factor in (each for given in factors for each in given.factors):
        for i, part in enumerate(parts):
            period = _common_period(part.period, factor.period)
            if period is not None:
                parts[i] = ProductFactor((part, factor), period)
                break
        else:
            parts.append(factor)
    return parts[0] if len(parts) == 1 else ProductFactor(tuple(parts))


def periodic_parts(source: Scannable) -> Iterator[TimeFactor]:
    """The parts of a product that may each enter by their mean."""
    if isinstance(source, TimeFactor) and source.period is not None:
        yield source
    elif isinstance(source, ProductFactor):
        yield from (part for part in source.parts if part.period is not None)


def value_in_run(factor: TimeFactor, t: float, scans: Scans | None) -> float:
    """The value, or where the factor enters a run by its mean, that mean."""
    if scans is None or not any(periodic_parts(factor)):
        return factor(t)
    return float(scans.of(factor)(np.array(t)))


def _common_period(first: float | None, second: float | None) -> float | None:
    if first is None or second is None:
        return None
    ratio = Fraction(first / second).limit_denominator(MOST_BEATS)
    is_whole = math.isclose(ratio, first / second, rel_tol=SAME_PERIOD)
    return first * ratio.denominator if is_whole and ratio.numerator <= MOST_BEATS else None
