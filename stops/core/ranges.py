"""The least and the largest of some values."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array


class ValueRange(NamedTuple):
    """From ``low`` to ``high``. ``|`` gives the range of two, and ``&`` what they share."""

    low: float
    high: float

    @classmethod
    def of(cls, values: Array) -> "ValueRange":
        """That of real numbers."""
        return cls(float(values.min(initial=np.inf)), float(values.max(initial=-np.inf)))

    @property
    def width(self) -> float:
        return max(self.high - self.low, 0)

    @property
    def magnitude(self) -> float:
        """The largest absolute value."""
        return max(self.high, -self.low, 0)

    def __or__(self, other: "ValueRange") -> "ValueRange":
        return ValueRange(min(self.low, other.low), max(self.high, other.high))

    def __and__(self, other: "ValueRange") -> "ValueRange":
        """If they do not meet, it is the end of the other range that is nearer."""
        return ValueRange(other.clip(self.low), other.clip(self.high))

    def clip(self, value: float) -> float:
        """The nearest value within it."""
        return min(max(value, self.low), self.high)

    def signs(self) -> "ValueRange":
        """All numbers of the signs that it holds, and 0."""
        return ValueRange(-np.inf if self.low < 0 else 0, np.inf if self.high > 0 else 0)


EMPTY_RANGE = ValueRange(np.inf, -np.inf)
UNBOUNDED = ValueRange(-np.inf, np.inf)


@dataclass(frozen=True, eq=False)
class Ranges:
    """One for each interval of time, or each block. Sums and products are interval arithmetic."""

    low: Array
    high: Array

    @classmethod
    def constant(cls, values: ValueRange, count: int = 1) -> "Ranges":
        return cls(np.full(count, float(values.low)), np.full(count, float(values.high)))

    @classmethod
    def of(cls, ranges: Iterable[ValueRange]) -> "Ranges":
        return cls(*np.array(list(ranges)).T)

    @property
    def width(self) -> Array:
        return np.asarray(np.maximum(self.high - self.low, 0))

    @property
    def magnitude(self) -> Array:
        return np.asarray(np.maximum(np.maximum(self.high, -self.low), 0))

    def __getitem__(self, n: int) -> ValueRange:
        return ValueRange(float(self.low[n]), float(self.high[n]))

    def __or__(self, other: "Ranges") -> "Ranges":
        return Ranges(np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def __neg__(self) -> "Ranges":
        return Ranges(-self.high, -self.low)

    def __add__(self, other: "Ranges") -> "Ranges":
        return Ranges(self.low + other.low, self.high + other.high)

    def __mul__(self, other: "Ranges") -> "Ranges":
        with np.errstate(invalid="ignore"):
            ends = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        products = np.where(np.isnan(ends), 0, ends)  # 0 times any number is 0
        return Ranges(products.min(axis=0), products.max(axis=0))
