"""Constitutive laws: what stands for a ``Table``, ``Varying`` and ``Melting``."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any, Self, TypeAlias

import numpy as np

from stops.core.arguments import real_numbers
from stops.core.arrays import EPS, Array, divide
from stops.core.piecewise import PiecewisePolynomial
from stops.core.ranges import UNBOUNDED, ValueRange
from stops.spaces.coefficients import is_matrix
from stops.spaces.geometry.tolerances import INPUT_ROUNDING
from stops.spacetime.data.time_factors import Scans, TimeFactor, product_of, value_in_run

UNSEEN_CHANGE = 1e-10  # of a law's value: a difference that small is mostly rounding
STEP = EPS ** (1 / 3)  # of the temperature: there a central difference errs least
OWN_VARIABLES = frozenset("xtu")
TYPICAL_READINGS = 2  # of the members, above and below their initial values

#: The members of a coupled problem by name: a float, or values with the points in the last axis.
Readings: TypeAlias = Mapping[str, Any]


class Law(ABC):
    """Numbers ``(n,)`` or matrices ``(d, d, n)``, for points ``x`` with the temperatures ``u``."""

    @property
    @abstractmethod
    def variables(self) -> frozenset[str]:
        """Which of x, t, u and the members of a coupled problem it depends on."""

    @property
    def members(self) -> frozenset[str]:
        """The names of the members, and of their gradients, that it reads."""
        return self.variables - OWN_VARIABLES

    def reading(self, readings: Readings) -> "Law":
        """The law at these values of the members. Without any, it takes typical ones."""
        if not readings:
            return self
        return self.map(partial(_with_readings, readings))

    def at_typical_readings(self) -> "list[Law]":
        """The law at each of the typical values of the members."""
        if not self.members:
            return [self]
        return [self.map(partial(_at_typical_reading, i)) for i in range(TYPICAL_READINGS)]

    @abstractmethod
    def values(self, x: Array, t: float, u: Array) -> Array:
        """The values at the points, unchecked: they need not be finite."""

    @abstractmethod
    def slopes(self, x: Array, t: float, u: Array) -> Array:
        """The derivatives with respect to ``u``."""

    def times(self, factor: float) -> "Law":
        """This law, multiplied by a number."""
        return ProductLaw((self,), factor)

    def for_run(self, bounds: ValueRange, scans: Scans | None) -> "Law":
        """The law that is held at its value where ``u`` leaves the bounds of a run."""
        return self

    def map(self, change: "Callable[[Law], Law]") -> "Law":
        """This law, with each of its ``leaves`` changed."""
        return change(self)

    @property
    def leaves(self) -> "Sequence[Law]":
        """The tables and functions that it is made of."""
        return (self,)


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

    def for_run(self, bounds: ValueRange, scans: Scans | None) -> Self:
        return replace(self, polynomials=self.polynomials.within(bounds))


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
    #: The function is never called with a temperature beyond these.
    bounds: ValueRange = UNBOUNDED
    #: The first of these are used.
    readings: Sequence[Readings] = ()

    @property
    def variables(self) -> frozenset[str]:
        return self.parameters

    def call(self, /, **variables: Any) -> Any:
        """What the function returns for those of the variables that it takes."""
        return self.function(**{name: variables[name] for name in self.parameters})

    def values(self, x: Array, t: float, u: Array) -> Array:
        returned = self._call_at(x, t, u)
        dim, count = x.shape
        if np.isscalar(returned) and count > 1:
            self._require_pointwise(returned, x, t, u)
        if not self.is_vector and _is_plain(returned, count):
            return np.full(count, self.factor * returned, float)
        if self.is_vector:
            return self.factor * _reshape_values(returned, (dim,), count)
        is_column = getattr(returned, "shape", None) == (count, 1)
        leading = (dim, dim) if dim > 1 and not is_column and is_matrix(returned) else ()
        return self.factor * _reshape_values(returned, leading, count)

    def slopes(self, x: Array, t: float, u: Array) -> Array:
        """Central differences; at the bounds or the end of the law's range one-sided ones."""
        step = STEP * np.maximum(abs(u), 1)
        high = (u + step).clip(*self.bounds)
        low = (u - step).clip(*self.bounds)
        above = values_or_nan(self, x, t, high)
        below = values_or_nan(self, x, t, low)
        central = divide(above - below, high - low)
        return _finite_slopes(central, above, below, step, lambda _: self.values(x, t, u))

    def times(self, factor: float) -> Self:
        return replace(self, factor=factor * self.factor)

    def for_run(self, bounds: ValueRange, scans: Scans | None) -> Self:
        return replace(self, bounds=bounds)

    def _require_pointwise(self, returned: Any, x: Array, t: float, u: Array) -> None:
        """One number for all points must be that of each, as is tried at the extremes."""
        members = self._members_at(len(u))
        variables = {"x": x, "u": u, **members}
        read = [variables[name] for name in self.parameters if np.ndim(variables.get(name, 0))]
        for values in read if np.isfinite(returned) else ():
            sizes = abs(values).reshape(-1, len(u)).sum(axis=0)
            for i in {sizes.argmin(), sizes.argmax()}:
                own = {n: each[..., [i]] if np.ndim(each) else each for n, each in members.items()}
                alone = replace(self, readings=[own]).values(x[:, [i]], t, u[[i]])
                if not np.allclose(alone, self.factor * returned, rtol=INPUT_ROUNDING, atol=0):
                    raise TypeError(
                        f"a Varying returns one value for all {len(u)} points, which depends on "
                        "those points. Is axis=0 missing, as in (grad_phi**2).sum(axis=0)? For a "
                        "mean, read a Sensor in a Coupled"
                    )

    def _members_at(self, count: int) -> dict[str, Any]:
        names = self.members if self.readings else ()
        return {name: _at_points(self.readings[0][name], count) for name in names}

    def _call_at(self, x: Array, t: float, u: Array) -> Any:
        read_only = u.view() if self.bounds == UNBOUNDED else u.clip(*self.bounds)
        read_only.flags.writeable = False
        if self.members and not self.readings:  # until the problem is coupled
            return math.nan
        with np.errstate(all="ignore"):
            return self.call(x=x, t=t, u=read_only, **self._members_at(len(u)))


def _with_readings(readings: Readings, leaf: Law) -> Law:
    return replace(leaf, readings=(readings,)) if isinstance(leaf, FunctionLaw) else leaf


def _at_typical_reading(i: int, leaf: Law) -> Law:
    return replace(leaf, readings=leaf.readings[i:]) if isinstance(leaf, FunctionLaw) else leaf


def _at_points(reading: Any, count: int) -> Any:
    """A float, or a read-only array."""
    return np.broadcast_to(reading, (*reading.shape[:-1], count)) if np.ndim(reading) else reading


@dataclass(frozen=True, eq=False)
class TimeLaw(Law):
    """A factor in time, such as a table, whose breakpoints are known."""

    factor: TimeFactor
    scans: Scans | None = None

    @property
    def variables(self) -> frozenset[str]:
        return frozenset("t")

    def values(self, x: Array, t: float, u: Array) -> Array:
        return np.full(len(u), value_in_run(self.factor, t, self.scans))

    def slopes(self, x: Array, t: float, u: Array) -> Array:
        return np.zeros(len(u))

    def for_run(self, bounds: ValueRange, scans: Scans | None) -> Self:
        return replace(self, scans=scans)


@dataclass(frozen=True, eq=False)
class CompositeLaw(Law):
    """A law that is made of others."""

    parts: tuple[Law, ...]

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset().union(*(part.variables for part in self.parts))

    def for_run(self, bounds: ValueRange, scans: Scans | None) -> Law:
        return self.map(lambda leaf: leaf.for_run(bounds, scans))

    def map(self, change: Callable[[Law], Law]) -> Self:
        return replace(self, parts=tuple(part.map(change) for part in self.parts))

    @property
    def leaves(self) -> Sequence[Law]:
        return [leaf for part in self.parts for leaf in part.leaves]


@dataclass(frozen=True, eq=False)
class ProductLaw(CompositeLaw):
    """``factor`` times the parts, of which one at most is no number. It may have none."""

    factor: float = 1

    def values(self, x: Array, t: float, u: Array) -> Array:
        return self._product([part.values(x, t, u) for part in self.parts], len(u))

    def slopes(self, x: Array, t: float, u: Array) -> Array:
        values = [part.values(x, t, u) for part in self.parts]
        slopes = np.zeros_like(self._product(values, len(u)))
        for i, part in enumerate(self.parts):
            if "u" in part.variables:
                slopes += self._product(
                    [*values[:i], part.slopes(x, t, u), *values[i + 1 :]], len(u)
                )
        return slopes

    def times(self, factor: float) -> Self:
        return replace(self, factor=factor * self.factor)

    def _product(self, values: Sequence[Array], count: int) -> Array:
        if sum(each.ndim > 1 for each in values) > 1:
            raise TypeError("in a product of laws, only one may give a matrix or a vector")
        return reduce(np.multiply, values, np.full(count, float(self.factor)))


class SumLaw(CompositeLaw):
    """The sum of the parts."""

    def values(self, x: Array, t: float, u: Array) -> Array:
        return self._combine([part.values(x, t, u) for part in self.parts])

    def slopes(self, x: Array, t: float, u: Array) -> Array:
        return self._combine([part.slopes(x, t, u) for part in self.parts])

    def _combine(self, values: Sequence[Array]) -> Array:
        if len({each.shape for each in values}) > 1:
            raise TypeError("a sum of laws cannot add a number to a matrix or a vector")
        return np.asarray(np.sum(values, axis=0))


class VectorLaw(SumLaw):
    """The vector whose components are the parts."""

    def _combine(self, values: Sequence[Array]) -> Array:
        return np.array(values)


class DiagonalLaw(SumLaw):
    """The diagonal matrix whose entries are the parts."""

    def _combine(self, values: Sequence[Array]) -> Array:
        return np.asarray(np.eye(len(values))[:, :, None] * np.array(values))


@dataclass(frozen=True)
class FunctionOfPlace:
    """A law that depends on nothing but ``x``, as a plain function."""

    law: Law

    def __call__(self, x: Array) -> Any:
        if isinstance(self.law, FunctionLaw) and self.law.factor == 1 and not self.law.members:
            return self.law.call(x=x)
        return self.law.values(x, 0, np.zeros(x.shape[1]))


def product_law(first: Law, second: Law) -> Law:
    """Their factors in time become one, so that tables which keep in step are averaged together."""
    products = [
        each if isinstance(each, ProductLaw) else ProductLaw((each,)) for each in (first, second)
    ]
    parts = [part for each in products for part in each.parts]
    others = [part for part in parts if not isinstance(part, TimeLaw)]
    in_time = [part.factor for part in parts if isinstance(part, TimeLaw)]
    if in_time:
        others.append(TimeLaw(product_of(*in_time)))
    return ProductLaw(tuple(others), math.prod(each.factor for each in products))


def values_or_nan(law: Law, x: Array, t: float, u: Array) -> Array:
    """A law's values, or NaN if the temperatures lie outside the range of a user's function."""
    try:
        return law.values(x, t, u)
    except (ValueError, ArithmeticError):
        return np.full(len(u), np.nan)


def member_slopes(law: Law, name: str, readings: Readings, x: Array, t: float, u: Array) -> Array:
    """Differences with respect to a member, in the first axis for each component of a gradient.

    The step suits the member's size, unless that is so small that rounding hides its effect.
    """
    value = readings[name]
    size = float(np.max(abs(value)))
    directions = np.eye(len(value))[:, :, None] if np.ndim(value) > 1 else [1]

    def changed(change: Any) -> Array:
        return values_or_nan(law.reading({**readings, name: value + change}), x, t, u)

    slopes = []
    for direction in directions:
        for step in STEP * size or STEP, STEP * max(size, 1):
            above, below = changed(step * direction), changed(-step * direction)
            if step >= STEP or (abs(above - below) > UNSEEN_CHANGE * abs(above)).any():
                break
        slopes.append(_finite_slopes((above - below) / (2 * step), above, below, step, changed))
    return np.array(slopes)


def _finite_slopes(
    central: Array, above: Array, below: Array, step: Any, changed: Callable[[float], Array]
) -> Array:
    """One-sided differences where the central ones have left the law's range."""
    if np.isfinite(central).all():
        return central
    here = changed(0)
    for other in (above - here) / step, (here - below) / step, 0:
        central = np.where(np.isfinite(central), central, other)
    return central


def _is_plain(returned: Any, count: int) -> bool:
    """Whether a function has returned one float, or one for each point, which needs no check."""
    if type(returned) is np.ndarray:
        return bool(returned.shape == (count,) and returned.dtype == float)
    return isinstance(returned, float)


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
