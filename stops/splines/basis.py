"""B-splines in one variable."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from stops.operators.arrays import Array, Sparse, divide, frozen

MAX_DEGREE = 10  # the mass matrix loses about 0.6 digits per degree and direction


@dataclass(frozen=True)
class Basis:
    """The B-splines of one degree on [0, 1], with both end knots repeated ``degree + 1`` times."""

    inner: bytes  # the other knots, in a form that makes a basis a key for caches
    degree: int

    @classmethod
    def of(cls, inner_knots: ArrayLike, degree: int) -> Self:
        return cls(np.sort(np.asarray(inner_knots, float)).tobytes(), degree)

    @property
    def inner_knots(self) -> Array:
        return np.frombuffer(self.inner)

    @cached_property
    def knots(self) -> Array:
        return frozen(np.pad(self.inner_knots, self.degree + 1, constant_values=(0, 1)))

    @cached_property
    def breaks(self) -> Array:
        return frozen(np.unique(self.knots))

    @property
    def size(self) -> int:
        return len(self.inner_knots) + self.degree + 1

    @property
    def greville(self) -> Array:
        """The coefficients of the function ``x``."""
        return np.asarray(sliding_window_view(self.knots[1:-1], self.degree).mean(axis=1))

    def reversed(self) -> Self:
        return self.of(1 - self.inner_knots, self.degree)

    def local(self, x: Array, derivative: bool = False) -> tuple[Array, Array]:
        """The indices and values, ``(len(x), degree + 1)``, of the functions that live at ``x``."""
        return self._blossoms(x, [x] * self.degree, derivative)

    def at(self, x: Array, derivative: bool = False) -> Sparse:
        """The matrix of all functions (columns) at the points (rows)."""
        return rows_to_sparse(*self.local(x, derivative), self.size)

    def insertion(self, fine: "Basis") -> Sparse:
        """The coefficients of these functions in a basis with more knots (the Oslo algorithm)."""
        t, n = fine.knots, fine.size
        arguments = [t[k : k + n] for k in range(1, self.degree + 1)]
        return rows_to_sparse(*self._blossoms(t[:n], arguments), self.size)

    def _blossoms(
        self, x: Array, arguments: list[Array], derivative: bool = False
    ) -> tuple[Array, Array]:
        """The recurrence of Cox and de Boor on the element of ``x``, with an argument per step."""
        t, p = self.knots, self.degree
        span = np.searchsorted(self.inner_knots, x, side="right") + p
        values = np.ones((1, len(x)))
        for k, argument in enumerate(arguments, 1):
            index = span + np.arange(1, k + 1)[:, None]
            left, right = t[index - k], t[index]
            share = divide(values, right - left)
            differentiate = derivative and k == p
            values = np.zeros((k + 1, len(x)))
            values[:-1] += share * (-p if differentiate else right - argument)
            values[1:] += share * (p if differentiate else argument - left)
        return span[:, None] + np.arange(-p, 1), values.T


def rows_to_sparse(columns: Array, values: Array, width: int) -> Sparse:
    """The matrix with these entries in each row. Entries in one place add up."""
    count, per_row = columns.shape
    starts = per_row * np.arange(count + 1)
    matrix = sp.csr_array((values.flatten(), columns.flatten(), starts), (count, width))
    matrix.eliminate_zeros()
    return matrix
