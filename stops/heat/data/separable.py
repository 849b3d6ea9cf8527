"""Data that are sums of products of a function of space and a function of time."""

import inspect
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from stops.core.arguments import real_numbers
from stops.core.arrays import Array
from stops.core.sampling import INTERPOLANTS, Data, refuse_interpolant, sample, sample_in_time
from stops.heat.data.laws import FunctionLaw, Law, ProductLaw, SumLaw, TimeLaw, product_law
from stops.spacetime.data.scan import time_factor_of
from stops.spacetime.data.time_factors import Resolved, TimeFactor, product_of

TEMPERATURE_NAMES = {"u", "temp", "temperature", "theta", "θ"}  # in any case; and T, but not t
FITS = (np.poly1d, np.polynomial.Polynomial, np.polynomial.Chebyshev, *INTERPOLANTS)
TIME_NAMES = {"t", "time"}


class Expression:
    """The arithmetic that keeps data separable."""

    __array_ufunc__ = None

    def __call__(self, x: Any, t: Any = None) -> Any:
        """``data(x, t)``; or ``data(t)`` or ``data(u)``, if it depends on nothing else."""
        if t is None:
            return self._of_one_variable(x)
        return sum(_summand_at(summand, x, t) for summand in summands_of(self))

    def _of_one_variable(self, argument: Any) -> Any:
        if is_of_time_alone(self):
            return sum(each.in_space * _value(each.in_time, argument) for each in summands_of(self))
        law = law_of(self)
        if law.variables != {"u"}:
            raise TypeError(f"these data are called with x and t, got only {argument!r:.60}")
        u = real_numbers(argument, "u")
        values = law.values(np.zeros((1, u.size)), 0, u.ravel())
        return values.reshape((*values.shape[:-1], *u.shape))[()]

    def __add__(self, other: Data) -> "Expression":
        return sum_of(self, other)

    __radd__ = __add__

    def __mul__(self, other: Data) -> "Expression":
        if not isinstance(other, numbers.Real) and not callable(other):
            return NotImplemented
        return product_of_data(self, other)

    __rmul__ = __mul__

    def __neg__(self) -> "Expression":
        return self * -1

    def __sub__(self, other: Data) -> "Expression":
        return self + -sum_of(other)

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
        refuse_if_not_of_place(self.in_space, "in_space")
        require_data(self.in_time, "in_time")
        require_time_argument(self.in_time, "in_time")
        if isinstance(self.in_time, Expression) and not is_of_time_alone(self.in_time):
            raise TypeError(f"in_time must depend on the time alone, got {self.in_time!r:.60}")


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

    @abstractmethod
    def weighted(self, weigh: Callable[[Data], Data]) -> Self:
        """This summand or factor, with ``weigh`` applied to its function."""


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


@dataclass(frozen=True)
class _Product:
    """The product of two functions with the same arguments."""

    first: Data
    second: Data

    def __call__(self, x: Array, *time: float) -> Any:
        first, second = (
            _at_points(each, "a factor", x, *time) for each in (self.first, self.second)
        )
        return first * second


@dataclass(frozen=True)
class Modulated:
    """A summand that is not separable, times a factor in time."""

    summand: Any
    in_time: Data

    def __call__(self, x: Array, t: float) -> Any:
        return _summand_at(self.summand, x, t) * _summand_at(Separable(1, self.in_time), x, t)


@dataclass(frozen=True)
class Spread:
    """A summand, times the density that has this shape and the integral 1 where it is given."""

    summand: Any
    shape: Data

    def __call__(self, x: Array, t: float) -> Any:
        raise TypeError("a Power has no values at points, and serves as a source or a Neumann flux")


def _multiple(factor: float, summand: Any) -> Any:
    if isinstance(summand, Separable):
        return Separable(_multiple(factor, summand.in_space), summand.in_time)
    if isinstance(summand, Modulated | Spread):
        return replace(summand, summand=_multiple(factor, summand.summand))
    if isinstance(summand, Scalable | Law):
        return summand.times(factor)
    return _Multiple(factor, summand) if callable(summand) else factor * summand


def product_of_data(first: Any, second: Any) -> Expression:
    """The product of any two data. It is separable if they are."""
    if isinstance(second, numbers.Real):
        return _Sum(tuple(_multiple(float(second), summand) for summand in summands_of(first)))
    return _Sum(tuple(_product(a, b) for a in summands_of(first) for b in summands_of(second)))


def _product(first: Any, second: Any) -> Any:
    """That of two summands."""
    if isinstance(first, Spread) and isinstance(second, Spread):
        raise TypeError("a Power cannot be multiplied by another")
    for one, other in (first, second), (second, first):
        if isinstance(one, Spread):
            return replace(one, summand=_product(one.summand, other))
    if isinstance(first, Law) or isinstance(second, Law):
        return product_law(_law_of_summand(first), _law_of_summand(second))
    in_time = _product_in_time(_time_factor_of(first), _time_factor_of(second))
    if isinstance(first, Separable) and isinstance(second, Separable):
        return Separable(_product_of_functions(first.in_space, second.in_space), in_time)
    function = _product_of_functions(_without_time_factor(first), _without_time_factor(second))
    return Modulated(function, in_time) if callable(in_time) else _multiple(in_time, function)


def _time_factor_of(summand: Any) -> Data:
    return summand.in_time if isinstance(summand, Separable | Modulated) else 1


def _without_time_factor(summand: Any) -> Any:
    """A number, or a function of ``x`` and ``t``."""
    if not isinstance(summand, Separable):
        return summand.summand if isinstance(summand, Modulated) else summand
    in_space = summand.in_space
    if isinstance(in_space, Scalable):
        return in_space.weighted(lambda function: Separable(function, 1))
    return Separable(in_space, 1) if callable(in_space) else in_space


def _product_in_time(first: Data, second: Data) -> Data:
    if not callable(first) and not callable(second):
        return first * second
    factors = [time_factor_of(each, "a factor in time") for each in (first, second) if each != 1]
    return product_of(*factors)


def _product_of_functions(first: Data, second: Data) -> Any:
    for one, other in (first, second), (second, first):
        if not callable(one):
            return other if one == 1 else _multiple(one, other)
    for one, other in (first, second), (second, first):
        if isinstance(one, Scalable):
            return one.weighted(partial(_product_of_functions, other))
    return _Product(first, second)


def law_of(data: Any, is_vector: bool = False) -> Law:
    """Any data as one law. A function in them gives a vector if the law is to."""
    laws = tuple(_law_of_summand(summand) for summand in summands_of(data))
    if not laws:
        return ProductLaw((), 0)
    law = laws[0] if len(laws) == 1 else SumLaw(laws)
    if not is_vector:
        return law
    return law.map(
        lambda leaf: replace(leaf, is_vector=True) if isinstance(leaf, FunctionLaw) else leaf
    )


def _law_of_summand(summand: Any) -> Law:
    if isinstance(summand, Law):
        return summand
    if isinstance(summand, Separable):
        return product_law(_law_in(summand.in_space, "x"), _law_in(summand.in_time, "t"))
    if isinstance(summand, Modulated):
        return product_law(_law_of_summand(summand.summand), _law_in(summand.in_time, "t"))
    return _law_in(summand, "xt")


def _law_in(data: Data, variables: str) -> Law:
    """A number, or a function with these arguments."""
    if isinstance(data, Scalable | Spread):
        raise TypeError(
            "a Local, a PointSource or a Power cannot be part of a material, and only a Power can "
            "be multiplied by a law; write the spot into a Varying, where it is integrated too"
        )
    if isinstance(data, TimeFactor):
        return TimeLaw(data)
    if isinstance(data, _Multiple):
        return _law_in(data.data, variables).times(data.factor)
    if not callable(data):
        return ProductLaw((), float(data))
    return FunctionLaw(_ByPosition(data, variables), frozenset(variables))


@dataclass(frozen=True)
class _ByPosition:
    """A function that is given its arguments by name, and takes them in this order."""

    function: Callable[..., Any]
    order: str

    def __call__(self, **arguments: Any) -> Any:
        return self.function(*(arguments[name] for name in self.order))


def summands_of(data: Any) -> tuple[Any, ...]:
    """The summands of any data: each is ``Separable``, a plain function of ``(x, t)``, or a law."""
    if isinstance(data, _Sum | Compound):
        return data.summands
    if isinstance(data, Tabular):
        return (Separable(1, data) if data.law is None else data.law,)
    if isinstance(data, Separable) and isinstance(data.in_time, Expression):
        return summands_of(product_of_data(Separable(data.in_space, 1), data.in_time))
    if isinstance(data, Law):
        return (data,)
    if callable(data):
        refuse_interpolant(data, "a term that is added to a Separable")
        return (data,)
    require_data(data, "data")
    return (Separable(data, 1),) if data else ()


def sum_of(*data: Any) -> Expression:
    """The sum of any data."""
    return _Sum(tuple(summand for each in data for summand in summands_of(each)))


def is_of_time_alone(data: Any) -> bool:
    """Whether all summands are numbers times a factor in time."""
    summands = summands_of(data)
    return all(isinstance(each, Separable) and not callable(each.in_space) for each in summands)


def time_factors_in(data: Any) -> Iterator[TimeFactor]:
    """The tables, and the products of functions of time, that some data are made of."""
    for summand in summands_of(data):
        if isinstance(summand, Law):
            yield from (leaf.factor for leaf in summand.leaves if isinstance(leaf, TimeLaw))
        if isinstance(summand, Separable | Modulated) and isinstance(summand.in_time, TimeFactor):
            yield summand.in_time
        if isinstance(summand, Spread):
            yield from time_factors_in(summand.summand)


def repeats(data: Any) -> bool:
    """Whether some data have a factor in time with a period."""
    return any(part.period for factor in time_factors_in(data) for part in factor.factors)


def never_averaged(data: Data) -> Data:
    """The same data, with tables that are followed through each of their periods."""
    if not callable(data):
        return data

    def resolved(summand: Any) -> Any:
        in_time = _time_factor_of(summand)
        if isinstance(in_time, TimeFactor):
            return replace(summand, in_time=Resolved(in_time))
        return summand

    return _Sum(tuple(map(resolved, summands_of(data))))


def laws_in(data: Any) -> list[Law]:
    """The summands that depend on the temperature."""
    if not isinstance(data, Expression | Tabular):
        return []
    if isinstance(data, Tabular) and data.law is None:  # whose summand would ask this again
        return []
    return [summand for summand in summands_of(data) if isinstance(summand, Law)]


def map_laws(data: Data, change: Callable[[Law], Law]) -> Data:
    """The data with each law changed, also within a power."""
    if not isinstance(data, Expression):
        return data
    return _Sum(tuple(_with_changed_law(summand, change) for summand in summands_of(data)))


def _with_changed_law(summand: Any, change: Callable[[Law], Law]) -> Any:
    if isinstance(summand, Spread):
        return replace(summand, summand=_with_changed_law(summand.summand, change))
    return change(summand) if isinstance(summand, Law) else summand


def parts_of(data: Any) -> Iterator[Any]:
    """The laws, numbers and plain functions that some data are made of."""
    if isinstance(data, Separable):
        parts: Iterable[Any] = data.in_space, data.in_time
    elif isinstance(data, Modulated | Spread):
        parts = data.summand, _time_factor_of(data)
    elif isinstance(data, _Multiple):
        parts = [data.data]
    elif isinstance(data, Expression):
        parts = summands_of(data)
    else:
        yield data
        return
    for part in parts:
        yield from parts_of(part)


def without_laws(data: Data) -> Data:
    """The sum of the summands that do not depend on the temperature."""
    if not laws_in(data):
        return data
    return _Sum(tuple(summand for summand in summands_of(data) if not isinstance(summand, Law)))


def has_power(data: Any) -> bool:
    return isinstance(data, Expression) and any(isinstance(s, Spread) for s in summands_of(data))


def require_data(data: Any, name: str, hint: str = "") -> None:
    """Refuse what is neither a finite real number nor a function, and laws.

    The ``hint`` ends the message for an object of another type.
    """
    for law in laws_in(data):
        variable = min(law.members, default="the temperature u")
        raise TypeError(f"{name} cannot depend on {variable}, got {data!r:.60}")
    if has_power(data):
        raise TypeError(f"{name} cannot be a Power, which serves as a source or a Neumann flux")
    if callable(data):
        return
    if np.ndim(data) or np.asarray(data).dtype.kind not in "biuf":
        hint = "; for values over time, write Table(t=..., values=...)" if np.ndim(data) else hint
        raise TypeError(f"{name} must be a real number or a function, got {data!r:.60}{hint}")
    if np.ma.is_masked(data):
        raise ValueError(f"{name} is masked")
    if not np.isfinite(data):
        raise ValueError(f"{name} is NaN or infinite")


def require_data_in_space(data: Any, name: str) -> None:
    """Refuse what is neither a finite real number nor a function of ``x`` alone."""
    require_data(data, name)
    if isinstance(data, TimeFactor | Expression):
        raise TypeError(f"{name} cannot depend on time, got {data!r:.60}")


def require_data_in_time(data: Any, name: str, hint: str = "") -> None:
    """Refuse what is neither a finite real number nor a function of ``(x, t)``."""
    require_data(data, name, hint)
    refuse_interpolant(data, name)
    if inspect.isfunction(data):
        refuse_if_not_of_place(data, name, times_too=False)


def require_time_argument(data: Any, name: str) -> None:
    """Refuse a function that cannot be called with the time alone."""
    if not (inspect.isfunction(data) or inspect.ismethod(data)):
        return
    signature = inspect.signature(data, follow_wrapped=False)
    try:
        signature.bind(0.0)
    except TypeError:
        parameters = ", ".join(signature.parameters)
        raise TypeError(f"{name} is called as f(t), but this takes ({parameters})") from None


def require_source(data: Any, name: str) -> None:
    """Refuse what is no source or flux. Those may have laws and powers among their summands."""
    if not isinstance(data, Expression | Tabular):
        require_data_in_time(data, name)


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


def refuse_if_not_of_place(data: Any, name: str, times_too: bool = True) -> None:
    """Refuse a function that seems to expect temperature or time; in 1D it would run on ``x``."""
    if isinstance(data, FITS):
        raise TypeError(
            f"{name} would be called with the points x. If this {type(data).__name__} is a law of "
            "the temperature, write Varying(lambda u: f(u)); if of the place, lambda x: f(x[0])"
        )
    try:
        parameter = next(iter(inspect.signature(data).parameters), "")
    except (TypeError, ValueError):  # a number, or a function that does not tell
        return
    if parameter == "T" or parameter.lower() in TEMPERATURE_NAMES:
        advice = (
            "a law of the temperature write Varying(lambda u: ...) or Table(u=..., values=...), "
            "and for one of the members of a Coupled Varying(f)"
        )
    elif times_too and parameter in TIME_NAMES:
        advice = "a function of time write Separable(1, f), or for a material Varying(f)"
    else:
        return
    raise TypeError(
        f"{name} would be called with the points x, but its parameter is named {parameter}. "
        f"For {advice}; if it is a function of the place, name the parameter x"
    )
