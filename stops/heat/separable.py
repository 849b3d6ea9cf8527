"""Data that are sums of products of a function of space and a function of time."""

import numbers
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from stops.core.arrays import Array
from stops.core.faces import Face, behind
from stops.core.sampling import Data


class Terms:
    """The arithmetic that keeps data separable."""

    __array_ufunc__ = None

    def __call__(self, x: Array, t: float) -> Any:
        return sum(
            _value(term.in_space, x) * _value(term.in_time, t)
            if isinstance(term, Separable)
            else term(x, t)
            for term in terms_of(self)
        )

    def __add__(self, other: Data) -> "Terms":
        return _Sum((*terms_of(self), *terms_of(other)))

    __radd__ = __add__

    def __mul__(self, factor: float) -> "Terms":
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        return _Sum(tuple(_multiple(factor, term) for term in terms_of(self)))

    __rmul__ = __mul__

    def __neg__(self) -> "Terms":
        return self * -1

    def __sub__(self, other: Data) -> "Terms":
        return self + -_Sum(terms_of(other))

    def __rsub__(self, other: Data) -> "Terms":
        return -self + other

    def __truediv__(self, divisor: float) -> "Terms":
        return self * (1 / divisor)


@dataclass(frozen=True)
class Separable(Terms):
    """The data ``in_space(x) * in_time(t)``; each factor is a function or a number.

    Such data, and their sums and multiples, are sampled once in space instead of at every time,
    and let :meth:`HeatProblem.solve` work without the full right-hand side.

    >>> source = Separable(lambda x: x[0], np.cos) + 1
    >>> source(np.array([[2.0]]), 0)
    array([3.])
    """

    in_space: Data
    in_time: Data

    def __post_init__(self) -> None:
        require_data(self.in_space, "in_space")
        require_data(self.in_time, "in_time")


class Compound(Terms, Face[tuple[Data, ...]]):
    """Public data behind which their terms stand."""


class Scalable(ABC):
    """A term, or a factor in space, whose multiples must be of its own kind."""

    @abstractmethod
    def __call__(self, x: Array, *time: float) -> Any:
        """Its values."""

    @abstractmethod
    def times(self, factor: float) -> Self:
        """Its multiple."""


@dataclass(frozen=True)
class _Sum(Terms):
    terms: tuple[Data, ...]


@dataclass(frozen=True)
class _Multiple:
    factor: float
    data: Data

    def __call__(self, *arguments: Any) -> Any:
        return self.factor * np.asarray(_value(self.data, *arguments))


def _multiple(factor: float, term: Data) -> Data:
    if isinstance(term, Separable):
        return Separable(_multiple(factor, term.in_space), term.in_time)
    return term.times(factor) if isinstance(term, Scalable) else _Multiple(factor, term)


def terms_of(data: Data) -> tuple[Any, ...]:
    """The terms of any data: each is ``Separable``, or a plain function of ``(x, t)``."""
    if isinstance(data, _Sum):
        return data.terms
    if isinstance(data, Compound):
        return behind(data)
    if callable(data):
        return (data,)
    require_data(data, "data")
    return (Separable(data, 1),) if data else ()


def require_data(data: Any, name: str) -> None:
    """Refuse what is neither a finite real number nor a function."""
    if callable(data):
        return
    if np.ndim(data) or np.asarray(data).dtype.kind not in "biuf":
        raise TypeError(f"{name} must be a real number or a function, got {data!r:.60}")
    if not np.isfinite(data):
        raise ValueError(f"{name} is NaN or infinite")


def _value(data: Data, *arguments: Any) -> Any:
    return data(*arguments) if callable(data) else data
