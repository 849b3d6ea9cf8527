"""The largest and the least value of a function of a space, wherever between the nodes they lie."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.bernstein import bernstein
from stops.core.peaks import batch_size, highest_peak
from stops.core.ranges import ValueRange
from stops.spaces.functionals import quadrature_on
from stops.spaces.protocols import BezierElements, Space, Where

HIGHEST = 1  # the sign with which a function is searched for its largest value
LOWEST = -1  # and for its least

EQUAL_VALUES = 1e-14  # of the largest coefficient: values that differ by less are equal
PLATEAU = 1e-9  # in place of that once many elements have tied, as on a solver's rough plateau
MANY_ELEMENTS = 2000  # which take a few tenths of a second to search


@dataclass(frozen=True, eq=False)
class Extreme:
    """A largest or least ``value``, with a point ``x`` and a time ``t`` at which it is taken.

    For an array of times ``x`` has the shape ``(d, *t.shape)``. For a field ``t`` is None.
    """

    value: Any
    x: Array
    t: Any = None

    def __float__(self) -> float:
        if np.ndim(self.value):
            raise TypeError("these are the extremes at several times; use .value")
        return float(self.value)

    def __format__(self, spec: str) -> str:
        return format(float(self), spec) if spec else repr(self)

    def __repr__(self) -> str:
        time = "" if self.t is None else f", t={_format_numbers(self.t)}"
        return f"Extreme(value={_format_numbers(self.value)}, x={_format_numbers(self.x)}{time})"


def _format_numbers(numbers: Any) -> str:
    six_digits: Any = {"float_kind": lambda number: f"{number + 0:.6g}"}
    text = np.array2string(np.asarray(numbers), separator=", ", formatter=six_digits, threshold=20)
    return " ".join(text.split())


class Maximum(NamedTuple):
    """The highest point of a function that is a polynomial in time."""

    value: float
    x: Array
    time: float  # from 0 to 1


class MaximumSearch:
    """Looks for ever higher values, in one function of a space after the other.

    Each is given by rows of control values, one row for each Bernstein polynomial in time.
    """

    def __init__(self, elements: BezierElements, known: float = -np.inf) -> None:
        self._elements = elements
        #: The value to exceed.
        self.known = known
        self._searched = 0
        #: The state that has the highest value so far. Whatever stays below it needs no search.
        self._leader: Array | None = None

    def higher(self, rows: Array) -> Maximum | None:
        """The highest point of a function, if it is above all that came before."""
        magnitude = float(max(rows.max(), -rows.min()))
        bounds = self._bounds(rows)
        waiting = np.flatnonzero(bounds > self.known)
        waiting = waiting[np.argsort(-bounds[waiting])]
        step = batch_size(len(rows) * math.prod(self._elements.orders))
        maximum = None
        for start in range(0, len(waiting), step):
            tolerance = self._tolerance(magnitude)
            batch = waiting[start : start + step]
            batch = batch[bounds[batch] > self.known + tolerance]
            if not len(batch):
                break
            maximum = self._among(batch, rows, tolerance) or maximum
        if maximum is not None:
            self._leader = bernstein(len(rows) - 1, np.array([maximum.time]))[0] @ rows
        return maximum

    def _tolerance(self, magnitude: float) -> float:
        return magnitude * (EQUAL_VALUES if self._searched < MANY_ELEMENTS else PLATEAU)

    def _bounds(self, rows: Array) -> Array:
        """For each element a value that the function does not exceed there."""
        tops = rows.max(axis=0)
        bounds = self._elements.largest(tops)
        if self._leader is None:
            return bounds
        return np.minimum(bounds, self.known + self._elements.largest(tops - self._leader))

    def _among(self, batch: Array, rows: Array, tolerance: float) -> Maximum | None:
        self._searched += len(batch)
        peak = highest_peak(self._elements.polynomials(batch, rows), self.known, tolerance)
        if peak.value <= self.known:
            return None
        self.known = peak.value
        x = self._elements.position(int(batch[peak.polynomial]), peak.point[1:])
        return Maximum(peak.value, x, float(peak.point[0]))


def elements_on(space: Space, where: Where) -> BezierElements:
    """The elements of the domain, a region or a boundary."""
    return quadrature_on(space, where, points=1).bezier_elements()


def extreme_of(
    elements: BezierElements, coefficients: Array, sign: int, bounds: ValueRange
) -> Extreme:
    """The extreme of one function, for the sign ``HIGHEST`` or ``LOWEST``, within bounds."""
    maximum = MaximumSearch(elements).higher(sign * (elements.control_values @ coefficients)[None])
    assert maximum is not None, "finite coefficients have a highest point"
    return Extreme(bounds.clip(sign * maximum.value) + 0.0, maximum.x)
