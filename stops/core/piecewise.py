"""Piecewise polynomials of the temperature, on the whole real line."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import comb

from stops.core.arrays import Array
from stops.core.ranges import ValueRange

FEW_BREAKS = 16  # up to which comparing with all is faster than a search


@dataclass(frozen=True, eq=False)
class PiecewisePolynomial:
    """There is a piece below the first break, and one from each break on.

    Each is written in powers of the distance from its lower end; the first, from its upper end.
    """

    breaks: Array
    #: The powers, rising, are in the first axis, and the pieces in the last.
    coefficients: Array

    @classmethod
    def joining(cls, knots: Array, values: Array) -> "PiecewisePolynomial":
        """Lines between values, whose last axis is that of the knots, and constants beyond."""
        constants = np.concatenate([values[..., :1], values], axis=-1)
        slopes = np.zeros_like(constants)
        slopes[..., 1:-1] = np.diff(values) / np.diff(knots)
        return cls(knots, np.array([constants, slopes]))

    def __call__(self, u: Array) -> Array:
        pieces = _pieces(self.breaks, u)
        return _horner(self.coefficients, pieces, u - self._origins.take(pieces))

    @cached_property
    def derivative(self) -> "PiecewisePolynomial":
        """The derivative within the pieces, which ignores jumps between them."""
        rows = [power * row for power, row in enumerate(self.coefficients)]
        return PiecewisePolynomial(self.breaks, np.array(rows[1:] or rows))

    def antiderivative(self, at: float, value: float) -> "PiecewisePolynomial":
        """The continuous one that has this value there. The values must be numbers."""
        powers = np.arange(1, len(self.coefficients) + 1)[:, None]
        coefficients = np.vstack([np.zeros(len(self._origins)), self.coefficients / powers])
        rises = _horner(coefficients, np.arange(len(self.breaks)), np.diff(self._origins))
        # Summed outwards, so that huge values far away cost no digits here.
        home = int(np.searchsorted(self.breaks, at, side="right"))
        coefficients[0, home + 1 :] = np.cumsum(rises[home:])
        coefficients[0, :home] = -np.cumsum(rises[:home][::-1])[::-1]
        coefficients[0] += value - PiecewisePolynomial(self.breaks, coefficients)(np.array(at))
        return PiecewisePolynomial(self.breaks, coefficients)

    def within(self, bounds: ValueRange) -> "PiecewisePolynomial":
        """The function that keeps, beyond some bounds, the values that this one has just inside."""
        breaks = self.breaks
        coefficients = self.coefficients
        low, high = bounds
        if high < np.inf:
            last = int(np.searchsorted(breaks, high))
            about_high = self.expansion(last, high)
            kept = coefficients[..., : last + 1] if last else about_high
            breaks = np.append(breaks[:last], high)
            coefficients = np.concatenate([kept, _constant_part(about_high)], axis=-1)
        if low > -np.inf:
            first = int(np.searchsorted(breaks, low, side="right"))
            about_low = PiecewisePolynomial(breaks, coefficients).expansion(first, low)
            breaks = np.append(low, breaks[first:])
            pieces = [_constant_part(about_low), about_low, coefficients[..., first + 1 :]]
            coefficients = np.concatenate(pieces, axis=-1)
        return PiecewisePolynomial(breaks, coefficients)

    def expansion(self, piece: int, origin: float) -> Array:
        """The coefficients of one piece, in powers of the distance from another origin."""
        powers = np.arange(len(self.coefficients))
        shift = origin - self._origins[piece]
        taylor = comb(powers, powers[:, None]) * shift ** np.maximum(powers - powers[:, None], 0)
        return np.tensordot(taylor, self.coefficients[..., piece : piece + 1], 1)

    def least(self) -> float:
        """The least value of numbers that are at most quadratic, and constant beyond the breaks."""
        widths = np.append(np.diff(self._origins), 0)
        distances = [np.zeros_like(widths), widths]
        if len(self.coefficients) > 2:
            _, linear, quadratic = self.coefficients
            vertices = -linear / np.where(quadratic > 0, 2 * quadratic, np.inf)
            distances.append(vertices.clip(0, widths))
        pieces = np.arange(len(widths))
        return float(min(_horner(self.coefficients, pieces, each).min() for each in distances))

    @cached_property
    def _origins(self) -> Array:
        return np.append(self.breaks[0], self.breaks)


def _pieces(breaks: Array, u: Array) -> Array:
    """How many breaks are at most ``u``."""
    if len(breaks) > FEW_BREAKS:
        return np.asarray(np.searchsorted(breaks, u, side="right"))
    is_past = np.less_equal.outer(breaks, u)
    return np.asarray(is_past.sum(axis=0, dtype=np.int8), np.intp)


def _horner(coefficients: Array, pieces: Array, distances: Array) -> Array:
    values = coefficients[-1].take(pieces, axis=-1)
    for row in coefficients[-2::-1]:
        values *= distances
        values += row.take(pieces, axis=-1)
    return np.asarray(values)


def _constant_part(coefficients: Array) -> Array:
    return np.concatenate([coefficients[:1], np.zeros_like(coefficients[1:])])
