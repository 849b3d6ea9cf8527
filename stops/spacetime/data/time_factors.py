"""A number that depends on time, as polynomial pieces that can be integrated exactly."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from stops.core.arrays import Array

WELL_SAMPLED = 1e-3  # of its size: up to this misfit, plain samples stand for a function
HIDDEN = (
    1.5  # times the misfit at an interval's ends: a larger one within cannot be told from there
)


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

    def __call__(self, times: Array) -> Array:
        """The values. At a break the earlier piece holds."""
        return self._on_pieces(self._pieces_at(times), times)

    def samples(self, edges: Array, count: int) -> Array:
        """Values at ``count`` Gauss points of each interval, whose Gauss sum is the integral.

        They are the values of the L2 projection. Where that is near the function, they are the
        function's own, shifted to have the right mean.
        """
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

        values = self._on_pieces(self._pieces_at(cuts[1:])[:, None], _mapped(cuts, nodes))
        lengths = np.diff(edges)[owners]
        shares = np.diff(cuts) / lengths
        offsets = (cuts[:-1] - edges[owners]) / lengths
        in_interval = 2 * offsets[:, None] - 1 + shares[:, None] * (nodes + 1)
        polynomials = legendre.legvander(in_interval, degree)
        moments = np.einsum("pq,pqk->pk", values * weights * shares[:, None], polynomials)
        coefficients = np.add.reduceat(moments, starts) * (np.arange(degree + 1) + 0.5)
        fitted = np.einsum("pqk,pk->pq", polynomials, coefficients[owners])
        return Fit(coefficients, np.maximum.reduceat(abs(values - fitted).max(axis=1), starts))

    def misfit(self, interval: Array, degree: int) -> float:
        """Its distance from the polynomials on one interval."""
        if self._is_polynomial_on(interval, degree):
            return 0.0
        return float(self.fit(interval, degree).misfits[0])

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

    def _on_pieces(self, pieces: Array, times: Array) -> Array:
        start = self.breaks[pieces]
        in_piece = 2 * (times - start) / (self.breaks[pieces + 1] - start) - 1
        series = np.moveaxis(self.coefficients[pieces], -1, 0)
        return np.asarray(legendre.legval(in_piece.clip(-1, 1), series, tensor=False))


class TimeFactor(ABC):
    """A number that depends on time."""

    @abstractmethod
    def __call__(self, t: float, /) -> float:
        """Its value."""

    @abstractmethod
    def pieces(self, breaks: Array, duration: float) -> PiecewiseLegendre:
        """Its pieces from the first to the last break, in a run of this duration."""


@dataclass(frozen=True)
class Constant(TimeFactor):
    """The time factor that does not change."""

    value: float

    def __call__(self, t: float) -> float:
        return self.value

    def pieces(self, breaks: Array, duration: float) -> PiecewiseLegendre:
        return PiecewiseLegendre(breaks[[0, -1]], np.array([[self.value]], float))


@cache
def _gauss(count: int) -> tuple[Array, Array]:
    return legendre.leggauss(count)


def _mapped(edges: Array, nodes: Array) -> Array:
    """Points of [−1, 1] in each interval, as rows."""
    return np.asarray(edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2)
