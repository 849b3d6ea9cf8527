"""B-splines in one variable."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from stops.core.arrays import Array, Sparse, divide, read_only, rows_to_sparse

MAX_DEGREE = 10  # the mass matrix loses about 0.6 digits per degree and direction


class LocalBasis(NamedTuple):
    """The functions whose support holds each of ``n`` points. Both are ``(n, degree + 1)``."""

    indices: Array
    values: Array


@dataclass(frozen=True)
class Basis:
    """The B-splines of one degree on [0, 1], with both end knots repeated ``degree + 1`` times."""

    inner: bytes  # the other knots, in a form that makes a basis a key for caches
    degree: int

    @classmethod
    def of(cls, inner_knots: ArrayLike, degree: int) -> Self:
        """The basis with these knots between 0 and 1, given in any order."""
        return cls(np.sort(np.asarray(inner_knots, float)).tobytes(), degree)

    @property
    def inner_knots(self) -> Array:
        """The knots between 0 and 1."""
        return np.frombuffer(self.inner)

    @cached_property
    def knots(self) -> Array:
        """The whole knot vector."""
        return read_only(np.pad(self.inner_knots, self.degree + 1, constant_values=(0, 1)))

    @cached_property
    def breaks(self) -> Array:
        """The ends of the elements."""
        return read_only(np.unique(self.knots))

    @cached_property
    def size(self) -> int:
        """The number of functions."""
        return len(self.inner_knots) + self.degree + 1

    @cached_property
    def greville(self) -> Array:
        """The coefficients of the function ``x``; at degree 0, the middles of the elements."""
        if self.degree == 0:
            return read_only(sliding_window_view(self.knots, 2).mean(axis=1))
        return read_only(sliding_window_view(self.knots[1:-1], self.degree).mean(axis=1))

    def reversed(self) -> Self:
        """The basis of the functions of ``1 − x``."""
        return self.of(1 - self.inner_knots, self.degree)

    def local(self, x: Array, derivative: bool = False) -> LocalBasis:
        """The functions whose support holds ``x``, with their values or derivatives."""
        return self._blossoms(x, [x] * self.degree, derivative)

    def local_beside(self, inner: Array, x: Array) -> LocalBasis:
        """``local``, by the polynomials of the elements that hold ``inner``, up to their ends."""
        return self._blossoms(inner, [x] * self.degree)

    def at(self, x: Array, derivative: bool = False) -> Sparse:
        """The matrix of all functions (columns) at the points (rows)."""
        local = self.local(x, derivative)
        return rows_to_sparse(local.indices, local.values, self.size)

    def insertion(self, fine: "Basis") -> Sparse:
        """The coefficients of these functions in a basis with more knots (the Oslo algorithm)."""
        arguments = [fine.knots[k : k + fine.size] for k in range(1, self.degree + 1)]
        local = self._blossoms(fine.knots[: fine.size], arguments)
        return rows_to_sparse(local.indices, local.values, self.size)

    def _blossoms(self, x: Array, arguments: list[Array], derivative: bool = False) -> LocalBasis:
        """The recurrence of Cox and de Boor on the element of ``x``, with an argument per step."""
        p = self.degree
        span = np.searchsorted(self.inner_knots, x, side="right") + p
        values = np.full((1, len(x)), 0.0 if derivative and p == 0 else 1.0)
        for k, argument in enumerate(arguments, 1):
            index = span + np.arange(1, k + 1)[:, None]
            left = self.knots[index - k]
            right = self.knots[index]
            share = divide(values, right - left)
            differentiate = derivative and k == p
            values = np.zeros((k + 1, len(x)))
            values[:-1] += share * (-p if differentiate else right - argument)
            values[1:] += share * (p if differentiate else argument - left)
        return LocalBasis(span[:, None] + np.arange(-p, 1), values.T)
