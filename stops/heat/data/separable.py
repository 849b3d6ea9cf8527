"""Data that are sums of products of a function of space and a function of time."""

import inspect
import numbers
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from stops.core.arguments import real_numbers
from stops.core.arrays import Array
from stops.core.errors import user_stacklevel
from stops.core.sampling import INTERPOLANTS, Data, refuse_interpolant, sample, sample_in_time
from stops.heat.data.laws import Law
from stops.spacetime.data.time_factors import TimeFactor

TEMPERATURE_NAMES = {"u", "temp", "temperature", "theta", "θ"}  # in any case; and T, but not t
FITS = (np.poly1d, np.polynomial.Polynomial, np.polynomial.Chebyshev, *INTERPOLANTS)
TIME_NAMES = {"t", "time"}


class Expression:
    """The arithmetic that keeps data separable."""

    __array_ufunc__ = None

    def __call__(self, x: Array, t: float) -> Any:
        return sum(_summand_at(summand, x, t) for summand in summands_of(self))

    def __add__(self, other: Data) -> "Expression":
        return _Sum((*summands_of(self), *summands_of(other)))

    __radd__ = __add__

    def __mul__(self, factor: float) -> "Expression":
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        return _Sum(tuple(_multiple(factor, summand) for summand in summands_of(self)))

    __rmul__ = __mul__

    def __neg__(self) -> "Expression":
        return self * -1

    def __sub__(self, other: Data) -> "Expression":
        return self + -_Sum(summands_of(other))

    def __rsub__(self, other: Data) -> "Expression":
        return -self + other

    def __truediv__(self, divisor: float) -> "Expression":
        return self * (1 / float(divisor))


@dataclass(frozen=True)
class Separable(Expression):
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
        require_data_in_space(self.in_space, "in_space")
        warn_if_not_of_place(self.in_space, "in_space")
        require_data(self.in_time, "in_time")


class Compound(Expression):
    """Data that users give by other means than their summands."""

    summands: tuple[Data, ...]

    def _set_summands(self, *summands: Data) -> None:
        object.__setattr__(self, "summands", summands)


class Tabular(TimeFactor):
    """A table. One in the temperature has a law, and one in time is a time factor."""

    law: Law | None


class Scalable(ABC):
    """A summand, or a factor in space, whose multiples must be of its own kind."""

    @abstractmethod
    def __call__(self, x: Array, *time: float) -> Any:
        """The values at points, and for a summand at a time."""

    @abstractmethod
    def times(self, factor: float) -> Self:
        """This summand or factor, multiplied by a number."""


@dataclass(frozen=True)
class _Sum(Expression):
    summands: tuple[Data, ...]


@dataclass(frozen=True)
class _Multiple:
    factor: float
    data: Data

    def __call__(self, *arguments: Any) -> Any:
        values = _value(self.data, *arguments)
        if np.ma.is_masked(values):  # whoever samples them refuses them, and knows the place
            return values
        return self.factor * real_numbers(values, "a term of a Separable")


def _multiple(factor: float, summand: Any) -> Any:
    if isinstance(summand, Separable):
        return Separable(_multiple(factor, summand.in_space), summand.in_time)
    return (
        summand.times(factor) if isinstance(summand, Scalable | Law) else _Multiple(factor, summand)
    )


def summands_of(data: Any) -> tuple[Any, ...]:
    """The summands of any data: each is ``Separable``, a plain function of ``(x, t)``, or a law."""
    if isinstance(data, _Sum):
        return data.summands
    if isinstance(data, Tabular):
        return (Separable(1, data) if data.law is None else data.law,)
    if isinstance(data, Compound):
        return data.summands
    if callable(data):
        refuse_interpolant(data, "a term that is added to a Separable")
        return (data,)
    require_data(data, "data")
    return (Separable(data, 1),) if data else ()


def sum_of(first: Any, second: Any) -> Expression:
    """The sum of any two data."""
    return _Sum((*summands_of(first), *summands_of(second)))


def laws_in(data: Any) -> list[Law]:
    """The summands that depend on the temperature."""
    if not isinstance(data, Expression | Tabular):
        return []
    if isinstance(data, Tabular) and data.law is None:
        return []
    return [summand for summand in summands_of(data) if isinstance(summand, Law)]


def without_laws(data: Data) -> Data:
    """The sum of the summands that do not depend on the temperature."""
    if not laws_in(data):
        return data
    return _Sum(tuple(summand for summand in summands_of(data) if not isinstance(summand, Law)))


def refuse_temperature(data: Any, name: str) -> None:
    """Refuse a law where nothing may depend on the temperature."""
    if laws_in(data):
        raise TypeError(f"{name} cannot depend on the temperature u, got {data!r:.60}")


def require_data(data: Any, name: str) -> None:
    """Refuse what is neither a finite real number nor a function, and laws."""
    refuse_temperature(data, name)
    if callable(data):
        return
    if np.ndim(data) or np.asarray(data).dtype.kind not in "biuf":
        hint = "; for values over time, write Table(t=..., values=...)" if np.ndim(data) else ""
        raise TypeError(f"{name} must be a real number or a function, got {data!r:.60}{hint}")
    if np.ma.is_masked(data):
        raise ValueError(f"{name} is masked")
    if not np.isfinite(data):
        raise ValueError(f"{name} is NaN or infinite")


def require_data_in_space(data: Any, name: str) -> None:
    """Refuse what is neither a finite real number nor a function of ``x`` alone."""
    require_data(data, name)
    refuse_time(data, name)


def refuse_time(data: Any, name: str, unless: str = "") -> None:
    """Refuse data of this module, or a table, where nothing may depend on time."""
    if isinstance(data, Tabular | Expression):
        raise TypeError(f"{name} cannot depend on time{unless}, got {data!r:.60}")


def require_data_in_time(data: Any, name: str) -> None:
    """Refuse what is neither a finite real number nor a function of ``(x, t)``."""
    require_data(data, name)
    refuse_interpolant(data, name)
    if inspect.isfunction(data):
        warn_if_not_of_place(data, name, times_too=False)


def _summand_at(summand: Data, x: Array, t: float) -> Any:
    """One summand, checked on its own, since a sum would hide its faults."""
    if isinstance(summand, Law):
        raise TypeError("data that depend on the temperature have no values at (x, t) alone")
    if not isinstance(summand, Separable):
        return _at_points(summand, "a term that is added to a Separable", x, t)
    in_space = _at_points(summand.in_space, "in_space", x)
    if np.ndim(t):
        return in_space * real_numbers(_value(summand.in_time, t), "in_time")
    return in_space * sample_in_time(summand.in_time, "in_time", [t])[0]


def _at_points(data: Data, name: str, x: Array, *time: float) -> Array:
    """Floats of one's own. Users who call their data themselves may pass any shapes."""
    are_columns = isinstance(x, np.ndarray) and x.ndim == 2
    if callable(data) and are_columns and not any(map(np.ndim, time)):
        return sample(data, name, x, *time)
    return real_numbers(_value(data, x, *time), name).copy()


def _value(data: Data, *arguments: Any) -> Any:
    return data(*arguments) if callable(data) else data


def warn_if_not_of_place(data: Any, name: str, times_too: bool = True) -> None:
    """Warn of a function that seems to expect temperature or time; in 1D it would run on ``x``."""
    if isinstance(data, FITS):
        warnings.warn(
            f"{name} is called with the points x. If this {type(data).__name__} is a law of the "
            "temperature, write Varying(lambda u: f(u)); if it is of the place, lambda x: f(x[0])",
            stacklevel=user_stacklevel(),
        )
        return
    try:
        parameter = next(iter(inspect.signature(data).parameters), "")
    except (TypeError, ValueError):  # a number, or a function that does not tell
        return
    if parameter == "T" or parameter.lower() in TEMPERATURE_NAMES:
        advice = "a law of the temperature write Varying(lambda u: ...) or Table(u=..., values=...)"
    elif times_too and parameter in TIME_NAMES:
        advice = "a function of time write Separable(1, f), or for a material Varying(f)"
    else:
        return
    warnings.warn(
        f"{name} is called with the points x, but its parameter is named {parameter}. "
        f"For {advice}; if it is a function of the place, name the parameter x",
        stacklevel=user_stacklevel(),
    )
