"""From data in space and time to their loads, as a ``Forcing``."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.sampling import Data, sample, sample_in_time
from stops.heat.separable import Separable, terms_of
from stops.spaces.integrals import load_operator
from stops.spaces.protocols import Quadrature
from stops.spacetime.forcing import Forcing, Sampled


class Supply(NamedTuple):
    """``∫ factor(x) data(x, t) v`` for all functions ``v``."""

    name: str
    data: Data
    quadrature: Quadrature
    factor: Array | float = 1


def forcing_of(supplies: Iterable[Supply], size: int) -> Forcing:
    """The sum of the supplies. Separable terms with the same factor in time become one."""
    amplitudes: dict[int, _TimeFactor] = {}
    shapes: dict[int, Array] = {}
    sampled = []
    for supply in supplies:
        for term in terms_of(supply.data):
            if isinstance(term, Separable):
                key = id(term.in_time)
                amplitudes.setdefault(key, _TimeFactor(term.in_time, supply.name))
                shapes[key] = shapes.get(key, 0) + _load_of(term.in_space, supply)
            else:
                load = load_operator(supply.quadrature, supply.factor)
                sampled.append(Sampled(load, _AtPoints(term, supply.name, supply.quadrature)))
    rows = np.reshape(list(shapes.values()), (len(shapes), size))
    return Forcing(rows, list(amplitudes.values()), sampled)


def _load_of(in_space: Data, supply: Supply) -> Array:
    q = supply.quadrature
    values = sample(in_space, supply.name, q.x) if callable(in_space) else in_space
    return q.values.H @ np.asarray(q.weights * (supply.factor * values))


@dataclass(frozen=True)
class _TimeFactor:
    """A user's function of ``t``, or a number, at many times."""

    function: Data
    of: str

    def __call__(self, times: Sequence[float]) -> Array:
        return sample_in_time(self.function, f"the time factor of {self.of}", times)


@dataclass(frozen=True)
class _AtPoints:
    """A user's function of ``x`` and ``t`` at the points of a quadrature, at many times."""

    function: Data
    name: str
    quadrature: Quadrature

    def __call__(self, times: Sequence[float]) -> Array:
        values = np.empty((len(times), self.quadrature.size))
        for row, t in zip(values, times, strict=True):
            row[:] = sample(self.function, self.name, self.quadrature.x, t)
        return values
