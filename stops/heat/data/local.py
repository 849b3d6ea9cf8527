"""Heat that enters in a small spot or at a point, which may move."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import positive_number, real_numbers
from stops.core.arrays import Array
from stops.core.sampling import Data, point_name, sample
from stops.heat.data.separable import (
    Compound,
    Scalable,
    Separable,
    laws_in,
    require_data,
    require_time_argument,
    summands_of,
)
from stops.spaces.local_quadrature import squared_distances

#: A point, or a function of ``t`` that gives one.
Place: TypeAlias = ArrayLike | Callable[[float], ArrayLike]


@dataclass(frozen=True)
class Local(Compound):
    """``function(x, t)`` within ``reach`` of a point, and 0 beyond: a source or a Neumann flux.

    It is integrated finely, however large the elements are, and only near its spot. It adds to
    other data like a :class:`Separable`.

    :param function: a function of ``x`` and ``t``, a number, or separable data, which stay
        separable if the spot does not move.
    :param at: the point, or a function of ``t`` that gives it.
    :param reach: the spot's radius. For ``exp(−r²/w²)`` take ``4 w``.

    >>> torch = Local(500, at=lambda t: [0.1 * t, 0], reach=0.01)
    >>> torch(np.array([[0.0, 0.1], [0.0, 0.0]]), 1)
    array([  0., 500.])
    """

    function: Data
    at: Place
    reach: float

    def __post_init__(self) -> None:
        require_data(self.function, "the function of a Local")
        object.__setattr__(self, "at", _checked_place(self.at))
        object.__setattr__(self, "reach", positive_number(self.reach, "reach"))
        parts = (self.function,) if callable(self.at) else summands_of(self.function)
        self._set_summands(*map(self._confine, parts))

    def _confine(self, data: Data) -> Data:
        if isinstance(data, Separable) and not callable(self.at):
            return Separable(Spot(data.in_space, self.at, self.reach), data.in_time)
        return Spot(data, self.at, self.reach)


@dataclass(frozen=True)
class PointSource(Compound):
    """A source that delivers all its power at one point. It adds to other sources.

    :param power: a number or a function of ``t``; in 2D per depth, and in 1D per area. In an
        axisymmetric problem it is that of the whole ring, in 1D per length.
    :param at: the point, or a function of ``t`` that gives it. A fixed one is separable.

    >>> space = SplineSpace(domains.rectangle(), 2, refine=2)
    >>> wire = PointSource(lambda t: 6 * t, at=[0.3, 0.5])
    >>> u = HeatProblem(space, TimeSlabs([0, 1], 2), source=wire).solve()
    >>> round(float(u.integral(1)), 6)
    3.0
    """

    power: Data
    at: Place

    def __post_init__(self) -> None:
        if any(law.members for law in laws_in(self.power)):
            raise TypeError(
                "the power of a PointSource cannot read members; give the heater its size, as in "
                "Power(Varying(lambda on: 50 * on), shape=...) or as the source of a region"
            )
        require_data(self.power, "the power of a PointSource")
        require_time_argument(self.power, "the power of a PointSource")
        object.__setattr__(self, "at", _checked_place(self.at))
        point = Point(self.at)
        strength = Separable(1, self.power)
        is_fixed = not callable(self.at)
        self._set_summands(*summands_of(strength * (Separable(point, 1) if is_fixed else point)))


class Concentrated(Scalable):
    """A summand, or a separable one's factor in space, that Gauss points on elements would miss."""

    at: Place
    scale: float

    @property
    def moves(self) -> bool:
        return callable(self.at)

    def position(self, dim: int, name: str, *time: float) -> Array:
        """Where it is, of shape ``(dim,)``. One that moves needs the time."""
        if callable(self.at):
            position = _checked_point(self.at(*time), f"at({time[0]:g})")
        else:
            position = np.asarray(self.at)
        if len(position) != dim:
            raise ValueError(
                f"{name}: at must have {dim} coordinates, like the domain, "
                f"got {point_name(position)}"
            )
        return position

    def positions(self, dim: int, name: str, times: Sequence[float]) -> Array:
        """Likewise at many times, as rows. Only if any is faulty are they checked one by one."""
        if callable(self.at):
            with suppress(ValueError, TypeError):
                rows = real_numbers([np.array(self.at(t)) for t in times], name).reshape(
                    len(times), dim
                )
                if np.isfinite(rows).all():
                    return rows
        return np.reshape([self.position(dim, name, t) for t in times], (len(times), dim))


@dataclass(frozen=True)
class Spot(Concentrated):
    """``scale * function`` within ``reach`` of ``at``; a function of ``x``, and perhaps ``t``."""

    function: Data
    at: Place
    reach: float
    scale: float = 1

    def times(self, factor: float) -> Self:
        return replace(self, scale=factor * self.scale)

    def weighted(self, weigh: Callable[[Data], Data]) -> Self:
        return replace(self, function=weigh(self.function))

    def __call__(self, x: Array, *time: float) -> Array:
        points = np.reshape(x, (len(x), -1))
        centre = self.position(len(x), "Local", *time)
        inside = squared_distances(points, centre) <= self.reach**2
        values = np.zeros(len(inside))
        if inside.any():
            values[inside] = sample(self.function, "Local", points[:, inside], *time)
        return self.scale * values.reshape(np.shape(x)[1:])


@dataclass(frozen=True)
class Point(Concentrated):
    """``scale`` times Dirac's delta at ``at``."""

    at: Place
    scale: float = 1

    def times(self, factor: float) -> Self:
        return replace(self, scale=factor * self.scale)

    def weighted(self, weigh: Callable[[Data], Data]) -> Self:
        raise TypeError("a PointSource can be multiplied only by numbers and factors in time")

    def __call__(self, x: Array, *time: float) -> Any:
        raise ValueError("a PointSource has no values at points, and serves only as a source")


def _checked_place(at: Place) -> Place:
    """A fixed point as a tuple. A function is checked whenever it is called."""
    require_time_argument(at, "at")
    return at if callable(at) else tuple(_checked_point(at, "at").tolist())


def _checked_point(point: ArrayLike, name: str) -> Array:
    coordinates = np.atleast_1d(real_numbers(point, name).squeeze())
    if coordinates.shape not in [(1,), (2,), (3,)]:
        raise ValueError(f"{name} must be a point of 1 to 3 coordinates, got {point!r:.60}")
    if not np.isfinite(coordinates).all():
        raise ValueError(f"{name} is NaN or infinite")
    return coordinates
