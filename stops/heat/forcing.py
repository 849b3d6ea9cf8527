"""Data in space and time on some regions: their separable terms, and the rest."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stops.heat.separable import Separable, terms_of
from stops.operators.arrays import Array, frozen
from stops.splines.data import Data, real_numbers, sample
from stops.splines.quadrature import Quadrature, Region
from stops.splines.space import SplineSpace

BATCH = 2**20  # samples that are integrated at once


class Given(NamedTuple):
    """``factor(x) * data`` on some regions."""

    name: str
    data: Data
    regions: Sequence[Region]
    factor: Data = 1


class Forcing:
    """A sum of given data, sorted by how it depends on time."""

    def __init__(self, given: Iterable[Given]) -> None:
        self.in_time: dict[int, tuple[Data, list[Given]]] = {}
        self.general: list[Given] = []
        regions: dict[Region, None] = {}
        for item in given:
            for term in terms_of(item.data):
                regions |= dict.fromkeys(item.regions)
                if isinstance(term, Separable):
                    group = self.in_time.setdefault(id(term.in_time), (term.in_time, []))
                    group[1].append(item._replace(data=term.in_space))
                else:
                    self.general.append(item._replace(data=term))
        self.regions = list(regions)

    def time_factors(self, times: list[float]) -> Array:
        """The time factor of each separable term (columns) at these times (rows)."""
        factors = np.empty((len(times), len(self.in_time)))
        for column, (function, items) in zip(factors.T, self.in_time.values(), strict=True):
            name = f"the time factor of {items[0].name}"
            values = real_numbers(
                [function(t) for t in times] if callable(function) else function, name
            )
            if values.size not in (1, len(times)):
                raise ValueError(f"{name} must return a number, got shape {values.shape[1:]}")
            column[:] = values.ravel()
            if not (finite := np.isfinite(column)).all():
                raise ValueError(f"{name} is NaN or infinite at t = {times[np.argmin(finite)]:g}")
        return factors


class Sampler:
    """A forcing on the Gauss points of one space."""

    def __init__(self, forcing: Forcing, space: SplineSpace, points: int) -> None:
        self.forcing, self.space, self.points = forcing, space, points

    @cached_property
    def quadrature(self) -> Quadrature:
        return Quadrature(self.space, self.points, self.forcing.regions)

    def separable_loads(self) -> Array:
        """The load of each separable term's factor in space, as rows."""
        loads = np.empty((len(self.forcing.in_time), self.space.size))
        for load, (_, items) in zip(loads, self.forcing.in_time.values(), strict=True):
            values = np.zeros(self.quadrature.size)
            for item in items:
                self._adder(item)(values)
            load[:] = self.quadrature.load(values)
        return loads

    def general_loads(self, times: list[float], weights: Array) -> Array:
        """``weights @ loads``, where the loads are those of the other terms at these times."""
        q, total = self.quadrature, np.zeros((len(weights), self.space.size))
        step = max(1, BATCH // q.size)
        for start in range(0, len(times), step):
            batch = times[start : start + step]
            values = np.zeros((len(batch), q.size))
            for row, t in zip(values, batch, strict=True):
                for add in self._general:
                    add(row, t)
            total += weights[:, start : start + step] @ q.load(values)
        return total

    @cached_property
    def _general(self) -> list[Callable[..., None]]:
        return [self._adder(item) for item in self.forcing.general]

    @cached_property
    def _parts(self) -> dict[Region, slice]:
        return dict(zip(self.quadrature.regions, self.quadrature.parts, strict=True))

    def _adder(self, item: Given) -> Callable[..., None]:
        """A function that adds the item's values, at a time if it takes one, to all values."""
        q, place = self.quadrature, slice(None)
        if len(item.regions) < len(q.regions):
            place = np.r_[tuple(self._parts[region] for region in item.regions)]
        if not callable(item.data) and not callable(item.factor):
            x, factor = np.zeros((1, 1)), item.factor
        else:
            x = frozen(q.x[:, place])
            factor = sample(item.factor, item.name, x) if callable(item.factor) else item.factor  # type: ignore[assignment]

        def add(values: Array, *time: float) -> None:
            samples = sample(item.data, item.name, x, *time)
            values[place] += samples if np.isscalar(factor) and factor == 1 else factor * samples

        return add

    def __getstate__(self) -> dict[str, object]:
        return {name: self.__dict__[name] for name in ("forcing", "space", "points")}
