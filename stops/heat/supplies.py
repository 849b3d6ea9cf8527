"""From data in space and time to their loads, as a ``Forcing``."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stops.core.arrays import Array, Sparse
from stops.core.sampling import Data, sample, sample_in_time
from stops.heat.concentrated import Concentrated
from stops.heat.narrow_features import SpaceCheck, check_in_space
from stops.heat.seams import Seams
from stops.heat.separable import Separable, terms_of
from stops.heat.short_pulses import TimeCheck, sampler_of
from stops.heat.spot_check import SMALL
from stops.heat.table_amplitude import Tabulated
from stops.heat.tables import Table
from stops.heat.tallies import Accounts, Density, Posting, Tallied, Tally
from stops.heat.watches import PointsWatch
from stops.operators.base import Operator
from stops.spaces.functionals import load_operator
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Quadrature
from stops.spacetime.forcing import Forcing, Sampled, Watch
from stops.spacetime.profile import Amplitude, Constant
from stops.spacetime.search import Searched

BATCH = 2**20  # samples that are integrated at once


class Supply(NamedTuple):
    """``∫ factor(x) data(x, t) v`` for all functions ``v``."""

    name: str
    data: Data
    quadrature: Quadrature
    factor: Array | float = 1
    #: Whether it is a source or a flux, whose points need not be those of any matrix.
    is_heat: bool = False


class Booked(NamedTuple):
    """A forcing, and where its heat enters."""

    forcing: Forcing
    accounts: Accounts


def forcing_of(supplies: Iterable[Supply], size: int) -> Forcing:
    """The sum of the supplies. Separable terms with the same factor in time become one."""
    return booked(supplies, size, None).forcing


def booked(supplies: Iterable[Supply], size: int, seams: Seams | None) -> Booked:
    """The sum of the supplies, with the tallies that heat flows need if ``seams`` are given."""
    amplitudes: dict[int, Amplitude] = {}
    shapes: dict[int, Array] = {}
    postings: dict[int, list[Posting]] = {}
    sampled: list[Sampled] = []
    watches: list[Watch] = []
    tallied: list[EntitySet] = []
    for supply in supplies:
        tally = Tally(supply.quadrature, seams)
        for term in terms_of(supply.data):
            if isinstance(term, Separable):
                key = id(term.in_time)
                amplitudes.setdefault(key, _amplitude(term.in_time, supply.name))
                load, own = _load_of(term.in_space, supply, tally)
                shapes[key] = shapes.get(key, 0) + load
                postings.setdefault(key, []).extend(own)
            else:
                sampled.append(_sampled_load(term, supply, tally))
                tallied.append(supply.quadrature.entities)
                if supply.quadrature.size:
                    watches.append(_watch(term, supply))
    rows = np.reshape(list(shapes.values()), (len(shapes), size))
    forcing = Forcing(rows, list(amplitudes.values()), sampled, watches)
    return Booked(forcing, Accounts(list(postings.values()), tallied))


def values_at_points(data: Data, name: str, q: Quadrature) -> Forcing:
    """The data themselves at the points, to be read in time just as their loads are."""

    def at(function: Data, *t: float) -> Array:
        values = sample(function, name, q.x, *t) if callable(function) else function
        return np.broadcast_to(values, q.size)

    def sampled(function: Data) -> Sampled:
        return lambda times: np.array([at(function, t) for t in times])

    separable = [term for term in terms_of(data) if isinstance(term, Separable)]
    others = [term for term in terms_of(data) if not isinstance(term, Separable)]
    shapes = np.reshape([at(term.in_space) for term in separable], (len(separable), q.size))
    amplitudes = [_amplitude(term.in_time, name) for term in separable]
    return Forcing(shapes, amplitudes, list(map(sampled, others)))


def _load_of(in_space: Data, supply: Supply, tally: Tally) -> tuple[Array, list[Posting]]:
    q = supply.quadrature
    if isinstance(in_space, Concentrated) and supply.is_heat:
        load, tallies = np.split(in_space.shape(tally, supply.name), [q.dof_count])
        return load, [Tallied(q.entities, tallies.copy())]
    values = sample(in_space, supply.name, q.x) if callable(in_space) else in_space
    check_in_space(in_space, supply.name, q, np.asarray(values))
    density = np.atleast_1d(supply.factor * values)
    load = q.values.H @ np.asarray(q.weights * density)
    return load, [] if tally.is_empty else [Density(q.entities, q.points, density)]


def _sampled_load(term: Data, supply: Supply, tally: Tally) -> Sampled:
    if isinstance(term, Concentrated) and supply.is_heat:
        return term.loads(tally, supply.name)
    q = supply.quadrature
    in_space = SpaceCheck(term, supply.name, q)
    in_time = TimeCheck(sampler_of(term, supply.name), supply.name, q.x, is_small=q.size <= SMALL)
    return _SampledLoad(term, supply, tally, in_space, in_time)


def _watch(term: Data, supply: Supply) -> Watch:
    if isinstance(term, Concentrated) and supply.is_heat:
        return term.watch(supply.quadrature, supply.name)
    return PointsWatch(term, supply.name, supply.quadrature.x)


def _amplitude(in_time: Data, of: str) -> Amplitude:
    if isinstance(in_time, Table):
        return Tabulated(in_time)
    if not callable(in_time):
        return Constant(float(in_time))
    name = f"the time factor of {of}"
    return Searched(_TimeFactor(in_time, name), name)


@dataclass(frozen=True)
class _TimeFactor:
    """A user's function of ``t``, at many times."""

    function: Callable[[float], Any]
    name: str

    def __call__(self, times: Sequence[float]) -> Array:
        return sample_in_time(self.function, self.name, times)


@dataclass(frozen=True)
class _SampledLoad:
    """The load of a user's function of ``x`` and ``t``, then its tallies, at many times."""

    function: Data
    supply: Supply
    tally: Tally
    check_in_space: SpaceCheck
    check_in_time: TimeCheck

    def __call__(self, times: Sequence[float]) -> Array:
        q = self.supply.quadrature
        step = max(1, BATCH // q.size)
        rows = np.empty((len(times), q.dof_count + self.tally.size))
        loads, tallies = np.hsplit(rows, [q.dof_count])
        for start in range(0, len(times), step):
            batch = slice(start, start + step)
            samples = self._samples(times[batch])
            loads[batch] = (self._load @ samples.T).T
            if self.tally.size:
                tallies[batch] = [self._tallying @ values for values in samples]
        return rows

    @cached_property
    def _tallying(self) -> Sparse:
        return self.tally.matrix(self.supply.factor)

    @cached_property
    def _load(self) -> Operator:
        return load_operator(self.supply.quadrature, self.supply.factor)

    def _samples(self, times: Sequence[float]) -> Array:
        q = self.supply.quadrature
        values = np.empty((len(times), q.size))
        for row, t in zip(values, times, strict=True):
            row[:] = sample(self.function, self.supply.name, q.x, t)
        middle = len(times) // 2
        self.check_in_space.earn(values.size)
        self.check_in_space(values[middle], times[middle])
        self.check_in_time(times, values)
        return values
