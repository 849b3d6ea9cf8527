"""Constitutive laws: what stands for a ``Table``, ``Varying`` and ``Melting``."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from stops.core.arguments import real_numbers
from stops.core.arrays import EPS, Array
from stops.core.piecewise import PiecewisePolynomial
from stops.spaces.coefficients import is_matrix

STEP = EPS ** (1 / 3)  # of the temperature: there a central difference errs least


class Law(ABC):
    """Numbers ``(n,)`` or matrices ``(d, d, n)``, for points ``x`` with the temperatures ``u``."""

    @property
    @abstractmethod
    def variables(self) -> frozenset[str]:
        """Which of x, t and u it depends on."""

    @abstractmethod
    def values(self, x: Array, t: float, u: Array) -> Array:
        """The values at the points, unchecked: they need not be finite."""

    @abstractmethod
    def slopes(self, x: Array, t: float, u: Array) -> Array:
        """The derivatives with respect to ``u``."""

    @abstractmethod
    def times(self, factor: float) -> Self:
        """This law, multiplied by a number."""


@dataclass(frozen=True, eq=False)
class TabulatedLaw(Law):
    """A law of the temperature alone, whose derivative and antiderivative are exact."""

    polynomials: PiecewisePolynomial

    @property
    def variables(self) -> frozenset[str]:
        return frozenset("u")

    def values(self, x: Array, t: float, u: Array) -> Array:
        return self.polynomials(u)

    def slopes(self, x: Array, t: float, u: Array) -> Array:
        return self.polynomials.derivative(u)

    def times(self, factor: float) -> Self:
        coefficients = factor * self.polynomials.coefficients
        return replace(self, polynomials=PiecewisePolynomial(self.polynomials.breaks, coefficients))


@dataclass(frozen=True, eq=False)
class MeltingLaw(TabulatedLaw):
    """A capacity that is the sum of a ``sensible`` one and the slope of the ``latent`` heat."""

    sensible: PiecewisePolynomial
    latent: PiecewisePolynomial


@dataclass(frozen=True, eq=False)
class FunctionLaw(Law):
    """``factor`` times a user's function with these parameters."""

    function: Callable[..., Any]
    parameters: frozenset[str]
    factor: float = 1
    #: Whether it has a vector at each point, as a velocity does.
    is_vector: bool = False

    @property
    def variables(self) -> frozenset[str]:
        return self.parameters

    def call(self, **variables: Any) -> Any:
        """What the function returns for those of the variables that it takes."""
        return self.function(**{name: variables[name] for name in self.parameters})

    def values(self, x: Array, t: float, u: Array) -> Array:
        returned = self._returned(x, t, u)
        dim, count = x.shape
        if self.is_vector:
            return self.factor * _reshape_values(returned, (dim,), count)
        is_column = getattr(returned, "shape", None) == (count, 1)
        leading = (dim, dim) if dim > 1 and not is_column and is_matrix(returned) else ()
        return self.factor * _reshape_values(returned, leading, count)

    def slopes(self, x: Array, t: float, u: Array) -> Array:
        """Central differences; at the end of the law's range one-sided ones, or else 0."""
        step = STEP * np.maximum(abs(u), 1)
        above = values_or_nan(self, x, t, u + step)
        below = values_or_nan(self, x, t, u - step)
        slopes = (above - below) / (2 * step)
        if np.isfinite(slopes).all():
            return np.asarray(slopes)
        here = self.values(x, t, u)
        for other in (above - here) / step, (here - below) / step, 0:
            slopes = np.where(np.isfinite(slopes), slopes, other)
        return np.asarray(slopes)

    def times(self, factor: float) -> Self:
        return replace(self, factor=factor * self.factor)

    def _returned(self, x: Array, t: float, u: Array) -> Any:
        read_only = u.view()
        read_only.flags.writeable = False
        with np.errstate(all="ignore"):
            return self.call(x=x, t=t, u=read_only)


def values_or_nan(law: Law, x: Array, t: float, u: Array) -> Array:
    """A law's values, or NaN if the temperatures lie outside the range of a user's function."""
    try:
        return law.values(x, t, u)
    except (ValueError, ArithmeticError):
        return np.full(len(u), np.nan)


def _reshape_values(returned: Any, leading: tuple[int, ...], count: int) -> Array:
    """What a function returned, in the shape ``(*leading, count)`` and with NaN where masked."""
    if leading and isinstance(returned, list | tuple) and len(returned) == leading[0]:
        return np.array([_reshape_values(part, leading[1:], count) for part in returned])
    if np.ma.isMaskedArray(returned):
        returned = np.ma.filled(returned.astype(float), np.nan)
    array = real_numbers(returned, "what a Varying returns")
    shape = (*leading, count)
    if array.shape in (leading, (*leading, 1)) or array.size == np.prod(leading) == 1:
        return np.broadcast_to(array.reshape(*leading, 1), shape)
    if [n for n in array.shape if n != 1] != [n for n in shape if n != 1]:
        raise ValueError(
            f"a Varying must return shape {leading} or {shape} for {count} points, "
            f"got shape {array.shape}"
        )
    return array.reshape(shape)
