"""The enthalpy ``H(u) = ∫ capacity du`` of a law.

``H(0)`` is 0 where the capacity is constant, as in the linear equation. A user's function is
integrated from a reference, the first mean temperature seen, and taken as constant from there to 0.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from stops.core.arrays import Array
from stops.core.piecewise import PiecewisePolynomial
from stops.heat.data.laws import Law

#: From points and their temperatures to the heat per volume.
Enthalpy: TypeAlias = Callable[[Array, Array], Array]

RTOL = 1e-11  # of the integral over an interval, for each panel that it is cut into
MOST_HALVINGS = 40  # enough to close in on a jump
MOST_PANELS = 64  # at once, for each interval; a law that needs more is noise
KEPT_DEGREE = 5  # on panels that are kept: they are short, and evaluated often
GROWTH = 1 / 256  # a kept panel's width, over its distance from the reference
POINTWISE_GROWTH = 1 / 64  # likewise for the panels that each point crosses
POINTWISE_DEGREE = 16  # on those, so that their nodes are as dense as on the kept ones
NEAR = 1 / 16  # of the reference, or of 1: within this distance the kept panels are equal
KEPT_RULES = 64  # whose points remember where they were
BATCH = 2**14  # points that are integrated at once


@dataclass(frozen=True)
class ExactEnthalpy:
    """That of a table."""

    antiderivative: PiecewisePolynomial

    def __call__(self, x: Array, u: Array) -> Array:
        return self.antiderivative(u)


class Reference:
    """The first mean temperature that is seen, and the panels that are counted from there."""

    def __init__(self) -> None:
        self.temperature: float | None = None

    def number_of(self, u: Array, growth: float) -> Array:
        """For some temperatures, the number of the edge that they are at, with a fraction."""
        if self.temperature is None:
            self.temperature = float(u.mean())
        return np.asarray(np.arcsinh((u - self.temperature) / self._near) / growth)

    def edges(self, numbers: Array | int, growth: float) -> Array:
        assert self.temperature is not None
        return np.asarray(self.temperature + self._near * np.sinh(growth * numbers))

    @property
    def _near(self) -> float:
        assert self.temperature is not None
        return NEAR * max(abs(self.temperature), 1)


def enthalpy_of(capacity: Law, reference: Reference) -> Enthalpy:
    """``H`` for a capacity that is no table, right to about 1e-10."""
    kind = _Pointwise if "x" in capacity.variables else _Tabulated
    return kind(capacity, reference)


class _Panels(NamedTuple):
    """Parts of intervals, on each of which a function is a polynomial."""

    intervals: Array  # the number of the interval that each is part of
    starts: Array
    widths: Array
    series: Array  # Chebyshev's, with a column for each panel


def _fit_panels(
    function: Callable[[Array, Array], Array], starts: Array, widths: Array, degree: int
) -> Iterator[_Panels]:
    """Halve intervals until ``function(intervals, u)`` is resolved. It is 0 where it fails."""
    nodes = chebyshev.chebpts2(degree + 1)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, degree))
    count = len(starts)
    intervals = np.arange(count)
    sizes = np.zeros(count)
    for halvings in range(MOST_HALVINGS + 1):
        u = starts + widths * (nodes[:, None] + 1) / 2
        values = function(np.tile(intervals, len(nodes)), u.ravel()).reshape(u.shape)
        values = np.where(np.isfinite(values), values, 0)
        np.maximum.at(sizes, intervals, abs(values).mean(axis=0))
        series = to_series @ values
        errors = abs(series[-2:]).sum(axis=0) / 2**halvings
        is_rough = errors > RTOL * sizes[intervals]
        if halvings == MOST_HALVINGS or is_rough.sum() > MOST_PANELS * count:
            is_rough[:] = False
        done = ~is_rough
        yield _Panels(intervals[done], starts[done], widths[done], series[:, done])
        if done.all():
            return
        intervals = np.tile(intervals[is_rough], 2)
        starts = np.append(starts[is_rough], starts[is_rough] + widths[is_rough] / 2)
        widths = np.tile(widths[is_rough] / 2, 2)


class _Anchors(NamedTuple):
    """For each of some points, the edge that it was last at and the heat there."""

    x: Array
    numbers: Array
    heat: Array


class _Pointwise:
    """For a law of ``x`` and ``u``, each point has its own integral.

    It crosses panel after panel, so that it misses no peak, and goes on from where it last was.
    """

    def __init__(self, capacity: Law, reference: Reference) -> None:
        self._capacity = capacity
        self._reference = reference
        self._latest: deque[_Anchors] = deque(maxlen=KEPT_RULES)

    def __call__(self, x: Array, u: Array) -> Array:
        reference = self._reference
        targets = np.trunc(reference.number_of(u, POINTWISE_GROWTH)).astype(int)
        _, numbers, heat = self._anchors(x)
        crossed = abs(targets - numbers)
        points = np.repeat(np.arange(len(u)), crossed)
        directions = np.sign(targets - numbers)[points]
        ranks = np.arange(len(points)) - (crossed.cumsum() - crossed)[points]
        firsts = numbers[points] + directions * ranks

        # The panels that are crossed, and then for each point the rest of the way.
        starts = reference.edges(np.append(firsts, targets), POINTWISE_GROWTH)
        ends = np.append(reference.edges(firsts + directions, POINTWISE_GROWTH), u)
        integrals = self._integrals(x, np.append(points, np.arange(len(u))), starts, ends)
        heat += np.bincount(points, integrals[: len(points)], len(u))
        numbers[:] = targets
        return np.asarray(heat + integrals[len(points) :])

    def _anchors(self, x: Array) -> _Anchors:
        for anchors in self._latest:
            if anchors.x is x:
                return anchors
        numbers = np.zeros(x.shape[1], int)
        u = self._reference.edges(numbers, POINTWISE_GROWTH)
        heat = u * np.nan_to_num(self._capacity.values(x, 0, u), posinf=0, neginf=0)
        self._latest.append(_Anchors(x, numbers, heat))
        return self._latest[-1]

    def _integrals(self, x: Array, points: Array, starts: Array, ends: Array) -> Array:
        batches = [slice(first, first + BATCH) for first in range(0, len(starts), BATCH)]
        return np.concatenate(
            [self._integrate(x[:, points[b]], starts[b], ends[b]) for b in batches]
        )

    def _integrate(self, x: Array, starts: Array, ends: Array) -> Array:
        def capacity(points: Array, temperatures: Array) -> Array:
            return self._capacity.values(x[:, points], 0, temperatures)

        heat = np.zeros(len(starts))
        means = 1 / (1 - np.arange(0, POINTWISE_DEGREE + 1, 2) ** 2)  # of the even polynomials
        for panels in _fit_panels(capacity, starts, ends - starts, POINTWISE_DEGREE):
            integrals = panels.widths * (means @ panels.series[::2])
            heat += np.bincount(panels.intervals, integrals, len(starts))
        return heat


class _Range(NamedTuple):
    """The enthalpy between two of the edges that are numbered from the reference."""

    first: int
    last: int
    heat: PiecewisePolynomial


class _Tabulated:
    """For a law of ``u`` alone, polynomials on panels that cover the temperatures met so far.

    The panels' edges depend on the reference alone, so a value never changes as more are added.
    """

    def __init__(self, capacity: Law, reference: Reference) -> None:
        self._capacity = capacity
        self._reference = reference
        self._covered: _Range | None = None

    def __call__(self, x: Array, u: Array) -> Array:
        covered = self._covered
        if covered is None:
            self._reference.number_of(u, GROWTH)
        lowest, highest = self._reference.number_of(np.array([u.min(), u.max()]), GROWTH)
        first = min(math.floor(lowest), 0)
        last = max(math.ceil(highest), 1)
        if covered is not None and covered.first <= first and last <= covered.last:
            return covered.heat(u)
        if covered is not None:
            first = min(first, covered.first)
            last = max(last, covered.last)
        covered = _Range(first, last, self._between(first, last, x[:, :1]))
        self._covered = covered
        return covered.heat(u)

    def _between(self, first: int, last: int, point: Array) -> PiecewisePolynomial:
        def capacity(_: Array, u: Array) -> Array:
            return self._capacity.values(np.broadcast_to(point, (len(point), len(u))), 0, u)

        edges = self._reference.edges(np.arange(first, last + 1), GROWTH)
        found = list(_fit_panels(capacity, edges[:-1], np.diff(edges), KEPT_DEGREE))
        starts = np.hstack([panels.starts for panels in found])
        widths = np.hstack([panels.widths for panels in found])
        series = np.hstack([panels.series for panels in found])
        order = np.argsort(starts)
        powers = _to_powers(KEPT_DEGREE) @ series / widths ** np.arange(KEPT_DEGREE + 1)[:, None]
        capacities = PiecewisePolynomial(starts[order], powers[:, np.append(order[0], order)])
        reference = self._reference.edges(0, GROWTH)
        return capacities.antiderivative(float(reference), float(reference * capacities(reference)))


@cache
def _to_powers(degree: int) -> Array:
    """From a Chebyshev series on [0, 1] to the coefficients of the powers."""
    matrix = np.zeros((degree + 1, degree + 1))
    for k in range(degree + 1):
        basis = chebyshev.Chebyshev.basis(k, domain=[0, 1])
        matrix[: k + 1, k] = basis.convert(kind=polynomial.Polynomial).coef
    return matrix
