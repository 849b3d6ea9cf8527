"""A number that depends on time, as polynomial pieces that can be integrated exactly."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import eval_legendre

from stops.core.arrays import Array
from stops.core.ranges import UNBOUNDED, Ranges, ValueRange

WELL_SAMPLED = 1e-3  # of its size: up to this misfit, plain samples stand for a function
HIDDEN = 1.5  # times the misfit at an interval's ends: a larger one within is not seen from there
FEW_TIMES = 64  # up to which all polynomials at once are faster than a recurrence
RANGE_POINTS = 17  # on each curved piece, between which its curvature tells how far it may reach


class Fit(NamedTuple):
    """The L2 projection on the polynomials of each of some intervals."""

    coefficients: Array  # of Legendre's polynomials, with a row for each interval
    misfits: Array  # the largest distance from the function in each


@dataclass(frozen=True, eq=False)
class PiecewiseLegendre:
    """Between ``breaks[i]`` and ``breaks[i + 1]``, the Legendre series ``coefficients[i]``."""

    breaks: Array
    coefficients: Array
    #: The times at which it jumps or bends, where a slab should end.
    breakpoints: Array = field(default_factory=lambda: np.empty(0))
    #: What the function is known to stay within, although its pieces may not.
    limits: ValueRange = UNBOUNDED

    @classmethod
    def constant(cls, value: float, breaks: Array) -> "PiecewiseLegendre":
        """From the first of the breaks on, which may be the last too."""
        end = max(breaks[-1], np.nextafter(breaks[0], np.inf))
        return cls(np.array([breaks[0], end]), np.array([[value]], float))

    @classmethod
    def join(cls, parts: Sequence["PiecewiseLegendre"]) -> "PiecewiseLegendre":
        """Functions on intervals that follow each other."""
        order = max(part.coefficients.shape[1] for part in parts)
        padded = [
            np.pad(p.coefficients, ((0, 0), (0, order - p.coefficients.shape[1]))) for p in parts
        ]
        breaks = np.concatenate([parts[0].breaks[:1], *(part.breaks[1:] for part in parts)])
        return cls(breaks, np.vstack(padded), np.concatenate([p.breakpoints for p in parts]))

    def __call__(self, times: Array) -> Array:
        """The values. At a break the earlier piece holds."""
        return self._on_pieces(self._pieces_at(times), times)

    def __mul__(self, other: "PiecewiseLegendre") -> "PiecewiseLegendre":
        breaks = np.union1d(self.breaks, other.breaks)
        count = self.coefficients.shape[1] + other.coefficients.shape[1] - 1
        nodes, weights = _gauss(count)
        values = self._between(breaks, nodes) * other._between(breaks, nodes)
        series = values * weights @ legendre.legvander(nodes, count - 1) * (np.arange(count) + 0.5)
        signs = Ranges.constant(self.limits.signs()) * Ranges.constant(other.limits.signs())
        breakpoints = np.union1d(self.breakpoints, other.breakpoints)
        return PiecewiseLegendre(breaks, series, breakpoints, signs[0])

    @cached_property
    def antiderivative(self) -> "PiecewiseLegendre":
        """The integral from the first break on."""
        widths = np.diff(self.breaks)
        series = widths[:, None] / 2 * legendre.legint(self.coefficients, lbnd=-1, axis=1)
        integrals = widths * self.coefficients[:, 0]
        series[1:, 0] += integrals.cumsum()[:-1]
        return PiecewiseLegendre(self.breaks, series)

    @cached_property
    def mean(self) -> float:
        return float(np.average(self.coefficients[:, 0], weights=np.diff(self.breaks)))

    @cached_property
    def mean_deviation(self) -> float:
        """The mean distance from the mean."""
        nodes, weights = _gauss(self.coefficients.shape[1])
        of_pieces = abs(self._between(self.breaks, nodes) - self.mean) @ weights / 2
        return float(np.average(of_pieces, weights=np.diff(self.breaks)))

    def ranges(self, edges: Array) -> Ranges:
        """Bounds for the values on each interval between rising edges."""
        if self.coefficients.size == 1:
            return Ranges.constant(ValueRange.of(self.coefficients), len(edges) - 1)
        first, last = np.searchsorted(self.breaks, edges[[0, -1]])
        cuts = np.union1d(edges, self.breaks[first:last])
        is_curved = self.coefficients.shape[1] > 2
        values = self._between(cuts, np.linspace(-1, 1, RANGE_POINTS if is_curved else 2))
        bulges = abs(np.diff(values, 2)).max(axis=1, initial=0) / 4
        starts = np.searchsorted(cuts, edges[:-1])
        low = np.minimum.reduceat(values.min(axis=1) - bulges, starts)
        high = np.maximum.reduceat(values.max(axis=1) + bulges, starts)
        return Ranges(low.clip(*self.limits), high.clip(*self.limits))

    def samples(self, edges: Array, count: int) -> Array:
        """Values at ``count`` Gauss points of each interval, whose Gauss sum is the integral.

        They are the values of the L2 projection. Where that is near the function, they are the
        function's own, shifted to have the right mean.
        """
        if self.coefficients.size == 1:
            return np.full((len(edges) - 1, count), self.coefficients.item())
        nodes, weights = _gauss(count)
        plain = self(_mapped(edges, nodes))
        if self._is_polynomial_on(edges, count - 1):
            return plain
        projected = self.fit(edges, count - 1).coefficients @ legendre.legvander(nodes, count - 1).T
        misfit = plain - projected
        is_near = abs(misfit).max(axis=1) <= WELL_SAMPLED * abs(plain).max(axis=1)
        with_right_mean = plain - (misfit @ weights / 2)[:, None]
        return np.where(is_near[:, None], with_right_mean, projected)

    def fit(self, edges: Array, degree: int) -> Fit:
        """The nearest polynomials on the intervals between rising edges."""
        first, last = np.searchsorted(self.breaks, edges[[0, -1]])
        cuts = np.union1d(edges, self.breaks[first:last])
        owners = np.searchsorted(edges, cuts[:-1], side="right") - 1
        starts = np.searchsorted(owners, np.arange(len(edges) - 1))
        nodes, weights = _gauss((self.coefficients.shape[1] + degree) // 2 + 1)
        nodes = np.concatenate([nodes, [-1, 1]])  # the ends count for the misfits only
        weights = np.concatenate([weights, [0, 0]])

        values = self._between(cuts, nodes)
        lengths = np.diff(edges)[owners]
        shares = np.diff(cuts) / lengths
        offsets = (cuts[:-1] - edges[owners]) / lengths
        in_interval = 2 * offsets[:, None] - 1 + shares[:, None] * (nodes + 1)
        polynomials = legendre.legvander(in_interval, degree)
        moments = np.einsum("pq,pqk->pk", values * weights * shares[:, None], polynomials)
        coefficients = np.add.reduceat(moments, starts) * (np.arange(degree + 1) + 0.5)
        fitted = np.einsum("pqk,pk->pq", polynomials, coefficients[owners])
        return Fit(coefficients, np.maximum.reduceat(abs(values - fitted).max(axis=1), starts))

    def misfits(self, edges: Array, degree: int) -> Array:
        """Its distance from the polynomials on each interval between rising edges."""
        if self._is_polynomial_on(edges, degree):
            return np.zeros(len(edges) - 1)
        return self.fit(edges, degree).misfits

    def hidden_peak(self, interval: Array, degree: int) -> float | None:
        """When it is farthest from its fit on an interval; None if an end is nearly as far."""
        start, end = interval
        first, last = np.searchsorted(self.breaks, interval)
        cuts = np.union1d(interval, self.breaks[first:last])
        times = _mapped(cuts, _gauss(self.coefficients.shape[1])[0]).ravel()
        (series,) = self.fit(interval, degree).coefficients
        polynomial = legendre.legval(2 * (times - start) / (end - start) - 1, series)
        misfits = abs(self(times) - polynomial)
        if misfits.max() <= HIDDEN * misfits[[0, -1]].max():
            return None
        return float(times[misfits.argmax()])

    def _is_polynomial_on(self, edges: Array, degree: int) -> bool:
        """Whether it is one of at most this degree on each interval, as far as is quickly seen."""
        if self.coefficients.shape[1] > degree + 1:
            return False
        first = np.searchsorted(self.breaks, edges[0], side="right")
        inner = self.breaks[first : np.searchsorted(self.breaks, edges[-1])]
        return not len(inner) or bool(np.isin(inner, edges).all())

    def _pieces_at(self, times: Array) -> Array:
        return np.searchsorted(self.breaks[1:-1], times)

    def _between(self, cuts: Array, nodes: Array) -> Array:
        """The values at points of [−1, 1] in intervals of which each lies within one piece."""
        return self._on_pieces(self._pieces_at(cuts[1:])[:, None], _mapped(cuts, nodes))

    def _on_pieces(self, pieces: Array, times: Array) -> Array:
        start = self.breaks[pieces]
        in_piece = (2 * (times - start) / (self.breaks[pieces + 1] - start) - 1).clip(-1, 1)
        series = self.coefficients[pieces]
        if in_piece.size <= FEW_TIMES:
            polynomials = eval_legendre(np.arange(series.shape[-1]), in_piece[..., None])
            return np.asarray((series * polynomials).sum(axis=-1))
        return np.asarray(legendre.legval(in_piece, np.moveaxis(series, -1, 0), tensor=False))


@cache
def _gauss(count: int) -> tuple[Array, Array]:
    return legendre.leggauss(count)


def _mapped(edges: Array, nodes: Array) -> Array:
    """Points of [−1, 1] in each interval, as rows."""
    return np.asarray(edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2)
