"""The enthalpy ``H(u) = ∫ capacity du`` of a law.

``H(0)`` is 0 where the capacity is constant, as in the linear equation. A user's function is
integrated from a reference, the first mean temperature seen, and taken as constant from there to 0.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from stops.core.arrays import Array
from stops.core.piecewise import PiecewisePolynomial
from stops.heat.data.laws import Law, TabulatedLaw

#: From points and their temperatures to the heat per volume.
Enthalpy: TypeAlias = Callable[[Array, Array], Array]

RTOL = 1e-11  # of the integral over an interval, for each panel that it is cut into
MOST_HALVINGS = 40  # enough to close in on a jump
MOST_PANELS = 64  # at once, for each interval; a law that needs more is noise
KEPT_DEGREE = 5  # on panels that are kept: they are short, and evaluated often
POINTWISE_DEGREE = 16  # on the one long interval of each point
GROWTH = 1 / 256  # a kept panel's width, over its distance from the reference
NEAR = 1 / 16  # of the reference, or of 1: within this distance the kept panels are equal
BATCH = 2**14  # points that are integrated at once


def enthalpy_of(capacity: Law) -> Enthalpy:
    """``H`` for this capacity: exact for a table, and else right to about 1e-10."""
    if isinstance(capacity, TabulatedLaw):
        antiderivative = capacity.polynomials.antiderivative(0, 0)
        return lambda x, u: antiderivative(u)
    return _Pointwise(capacity) if "x" in capacity.variables else _Tabulated(capacity)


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


class _Pointwise:
    """For a law of ``x`` and ``u``, each point has its own integral."""

    def __init__(self, capacity: Law) -> None:
        self._capacity = capacity
        self._reference: float | None = None

    def __call__(self, x: Array, u: Array) -> Array:
        if self._reference is None:
            self._reference = float(u.mean())
        batches = [slice(start, start + BATCH) for start in range(0, len(u), BATCH)]
        return np.concatenate([self._of(x[:, each], u[each], self._reference) for each in batches])

    def _of(self, x: Array, u: Array, reference: float) -> Array:
        def capacity(points: Array, temperatures: Array) -> Array:
            return self._capacity.values(x[:, points], 0, temperatures)

        starts = np.full(len(u), reference)
        heat = reference * np.nan_to_num(self._capacity.values(x, 0, starts), posinf=0, neginf=0)
        means = 1 / (1 - np.arange(0, POINTWISE_DEGREE + 1, 2) ** 2)  # of the even polynomials
        for panels in _fit_panels(capacity, starts, u - reference, POINTWISE_DEGREE):
            integrals = panels.widths * (means @ panels.series[::2])
            heat += np.bincount(panels.intervals, integrals, len(u))
        return np.asarray(heat)


class _Range(NamedTuple):
    """The enthalpy between two of the edges that are numbered from the reference."""

    first: int
    last: int
    heat: PiecewisePolynomial


class _Tabulated:
    """For a law of ``u`` alone, polynomials on panels that cover the temperatures met so far.

    The panels' edges depend on the reference alone, so a value never changes as more are added.
    """

    def __init__(self, capacity: Law) -> None:
        self._capacity = capacity
        self._reference = 0.0
        self._covered: _Range | None = None

    def __call__(self, x: Array, u: Array) -> Array:
        covered = self._covered
        if covered is None:
            self._reference = float(u.mean())
        first = min(int(np.floor(self._number_of(u.min()))), 0)
        last = max(int(np.ceil(self._number_of(u.max()))), 1)
        if covered is not None and covered.first <= first and last <= covered.last:
            return covered.heat(u)
        if covered is not None:
            first = min(first, covered.first)
            last = max(last, covered.last)
        covered = _Range(first, last, self._between(first, last, x[:, :1]))
        self._covered = covered
        return covered.heat(u)

    @property
    def _near(self) -> float:
        return NEAR * max(abs(self._reference), 1)

    def _number_of(self, u: float) -> float:
        return float(np.arcsinh((u - self._reference) / self._near) / GROWTH)

    def _between(self, first: int, last: int, point: Array) -> PiecewisePolynomial:
        def capacity(_: Array, u: Array) -> Array:
            return self._capacity.values(np.broadcast_to(point, (len(point), len(u))), 0, u)

        edges = self._reference + self._near * np.sinh(GROWTH * np.arange(first, last + 1))
        found = list(_fit_panels(capacity, edges[:-1], np.diff(edges), KEPT_DEGREE))
        starts = np.hstack([panels.starts for panels in found])
        widths = np.hstack([panels.widths for panels in found])
        series = np.hstack([panels.series for panels in found])
        order = np.argsort(starts)
        powers = _to_powers(KEPT_DEGREE) @ series / widths ** np.arange(KEPT_DEGREE + 1)[:, None]
        capacities = PiecewisePolynomial(starts[order], powers[:, np.append(order[0], order)])
        at_reference = float(capacities(np.array(self._reference)))
        return capacities.antiderivative(self._reference, self._reference * at_reference)


@cache
def _to_powers(degree: int) -> Array:
    """From a Chebyshev series on [0, 1] to the coefficients of the powers."""
    matrix = np.zeros((degree + 1, degree + 1))
    for k in range(degree + 1):
        basis = chebyshev.Chebyshev.basis(k, domain=[0, 1])
        matrix[: k + 1, k] = basis.convert(kind=polynomial.Polynomial).coef
    return matrix
