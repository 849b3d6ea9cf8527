"""The terms that stand behind ``Local`` and ``PointSource``, and their loads."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import real_numbers
from stops.core.arrays import Array
from stops.core.sampling import Data, point_name, sample
from stops.heat.moving_watches import PowerWatch, SpotWatch
from stops.heat.separable import Scalable
from stops.heat.short_pulses import TimeCheck, sampler_of
from stops.heat.tallies import Tally
from stops.heat.watches import PointsWatch
from stops.spaces.local_quadrature import BallQuadrature, squared_distances
from stops.spaces.protocols import Quadrature
from stops.spacetime.forcing import Sampled, Watch

#: A point, or a function of ``t`` that gives one.
Place: TypeAlias = ArrayLike | Callable[[float], ArrayLike]


class Concentrated(Scalable):
    """A term, or a separable term's factor in space, that Gauss points on elements would miss."""

    at: Place
    scale: float

    @property
    def moves(self) -> bool:
        return callable(self.at)

    def position(self, *time: float) -> Array:
        """Where it is, of shape ``(d,)``. One that moves needs the time."""
        if callable(self.at):
            return _checked_point(self.at(*time), f"at({time[0]:g})")
        return np.asarray(self.at)

    @abstractmethod
    def shape(self, tally: Tally, name: str) -> Array:
        """Its load as a factor in space, then its tallies. It must lie in the tally's part."""

    @abstractmethod
    def loads(self, tally: Tally, name: str) -> Sampled:
        """Its loads as a term, then their tallies. They are watched for pulses."""

    @abstractmethod
    def watch(self, q: Quadrature, name: str) -> Watch:
        """What looks for its pulses and passes as a term."""

    def _position_in(self, dim: int, name: str, *time: float) -> Array:
        position = self.position(*time)
        if len(position) != dim:
            raise ValueError(
                f"{name}: at must have {dim} coordinates, like the domain, "
                f"got {point_name(position)}"
            )
        return position


@dataclass(frozen=True)
class Spot(Concentrated):
    """``scale * function`` within ``reach`` of ``at``; a function of ``x``, and perhaps ``t``."""

    function: Data
    at: Place
    reach: float
    scale: float = 1

    def times(self, factor: float) -> Self:
        return replace(self, scale=factor * self.scale)

    def __call__(self, x: Array, *time: float) -> Array:
        points = np.reshape(x, (len(x), -1))
        centre = self._position_in(len(x), "Local", *time)
        inside = squared_distances(points, centre) <= self.reach**2
        values = np.zeros(len(inside))
        if inside.any():
            values[inside] = sample(self.function, "Local", points[:, inside], *time)
        return self.scale * values.reshape(np.shape(x)[1:])

    def shape(self, tally: Tally, name: str) -> Array:
        q = tally.quadrature
        load = np.zeros(q.dof_count + tally.size)
        self._add(load, tally, self._fixed_neighbourhood(q, name), name)
        return load

    def loads(self, tally: Tally, name: str) -> Sampled:
        q = tally.quadrature
        fixed = None if self.moves else self._fixed_neighbourhood(q, name)
        sampler = sampler_of(self.function, name)
        check = TimeCheck(sampler, name, fixed.x) if fixed else None

        def at_times(times: Sequence[float]) -> Array:
            rows = np.zeros((len(times), q.dof_count + tally.size))
            for row, t in zip(rows, times, strict=True):
                near = fixed or q.near(self._position_in(q.dim, name, t), self.reach)
                values = self._add(row, tally, near, name, t)
                if check is not None:
                    check([t], values[None])
            return rows

        return at_times

    def watch(self, q: Quadrature, name: str) -> Watch:
        if not self.moves:
            return PointsWatch(self.function, name, self._fixed_neighbourhood(q, name).x)
        position = partial(self._position_in, q.dim, name)
        return SpotWatch(self.function, position, self.reach, name, q)

    def _add(
        self, load: Array, tally: Tally, near: BallQuadrature, name: str, *time: float
    ) -> Array:
        """Add to a load and its tallies, and return the function's values."""
        if not near.size:
            return np.empty(0)
        values = sample(self.function, name, near.x, *time)
        near.add_load(self.scale * values, load)
        load[tally.quadrature.dof_count :] += tally.of_spot(near, self.scale * values)
        return values

    def _fixed_neighbourhood(self, q: Quadrature, name: str) -> BallQuadrature:
        centre = self._position_in(q.dim, name)
        near = q.near(centre, self.reach)
        if not near.size:
            raise ValueError(
                f"{name} is Local at {point_name(centre)}, but the region or boundary that it is "
                f"given for has no point within its reach of {self.reach:g}"
            )
        return near


@dataclass(frozen=True)
class Point(Concentrated):
    """``scale * power`` times Dirac's delta at ``at``."""

    power: Data
    at: Place
    scale: float = 1

    def times(self, factor: float) -> Self:
        return replace(self, scale=factor * self.scale)

    def __call__(self, x: Array, *time: float) -> Any:
        raise ValueError("a PointSource has no values at points, and serves only as a source")

    def shape(self, tally: Tally, name: str) -> Array:
        return self._load(tally, name)

    def loads(self, tally: Tally, name: str) -> Sampled:
        def at_times(times: Sequence[float]) -> Array:
            width = tally.quadrature.dof_count + tally.size
            return np.reshape([self._load(tally, name, t) for t in times], (len(times), width))

        return at_times

    def watch(self, q: Quadrature, name: str) -> Watch:
        return PowerWatch(self._powers_at, partial(self._position_in, q.dim, name), name, q)

    def _powers_at(self, times: Sequence[float]) -> Array:
        return np.array([self._power_at(t) for t in times])

    def _power_at(self, *time: float) -> float:
        power = self.power(*time) if callable(self.power) else self.power
        powers = real_numbers(power, "the power of a PointSource")
        if powers.size != 1 or not np.isfinite(powers).all():
            when = f" at t = {time[0]:g}" if time else ""
            raise ValueError(
                f"the power of a PointSource must be a finite number{when}, got {power!r:.60}"
            )
        return float(powers.item())

    def _load(self, tally: Tally, name: str, *time: float) -> Array:
        q = tally.quadrature
        if q.on_boundary:
            raise ValueError(
                f"{name} cannot be a PointSource; give it as the source, also on the boundary"
            )
        position = self._position_in(q.dim, name, *time)
        when = f" at t = {time[0]:g}" if time else ""
        power = self._power_at(*time)
        try:
            values = q.values_at(position)
        except ValueError as error:
            raise ValueError(f"{name} has a PointSource{when}, but {error}") from None
        load = self.scale * power * values
        return np.append(load, tally.of_point(position, load))


def checked_place(at: Place) -> Place:
    """A fixed point as a tuple. A function is checked whenever it is called."""
    return at if callable(at) else tuple(_checked_point(at, "at").tolist())


def _checked_point(point: ArrayLike, name: str) -> Array:
    coordinates = np.atleast_1d(real_numbers(point, name).squeeze())
    if coordinates.shape not in [(1,), (2,), (3,)]:
        raise ValueError(f"{name} must be a point of 1 to 3 coordinates, got {point!r:.60}")
    if not np.isfinite(coordinates).all():
        raise ValueError(f"{name} is NaN or infinite")
    return coordinates
