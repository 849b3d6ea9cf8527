"""From data in space and time to their loads, as a ``Forcing``."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stops.core.arguments import real_numbers
from stops.core.arrays import Array
from stops.core.sampling import Data, sample
from stops.heat.local import Concentrated
from stops.heat.separable import Separable, terms_of
from stops.heat.spot_check import SpotCheck, check_in_space
from stops.operators.identity import Identity
from stops.spaces.integrals import load_operator
from stops.spaces.protocols import Quadrature
from stops.spacetime.forcing import Forcing, Sampled


class Supply(NamedTuple):
    """``∫ factor(x) data(x, t) v`` for all functions ``v``."""

    name: str
    data: Data
    quadrature: Quadrature
    factor: Array | float = 1
    #: Whether it is a source or a flux, whose points need not be those of any matrix.
    is_heat: bool = False


def forcing_of(supplies: Iterable[Supply], size: int, checked: bool = True) -> Forcing:
    """The sum of the supplies. Separable terms with the same factor in time become one.

    ``checked`` looks for heat that would be lost, which is for solving and not for measuring.
    """
    amplitudes: dict[int, _TimeFactor] = {}
    shapes: dict[int, Array] = {}
    sampled = []
    for supply in supplies:
        for term in terms_of(supply.data):
            if isinstance(term, Separable):
                key = id(term.in_time)
                amplitudes.setdefault(key, _TimeFactor(term.in_time, supply.name))
                shapes[key] = shapes.get(key, 0) + _load_of(term.in_space, supply, checked)
            elif isinstance(term, Concentrated) and supply.is_heat:
                loads = term.loads(supply.quadrature, supply.name, checked)
                sampled.append(Sampled(Identity(size), loads))
            else:
                load = load_operator(supply.quadrature, supply.factor)
                check = SpotCheck(term, supply.name, supply.quadrature) if checked else None
                sampled.append(
                    Sampled(load, _AtPoints(term, supply.name, supply.quadrature, check))
                )
    rows = np.reshape(list(shapes.values()), (len(shapes), size))
    return Forcing(rows, list(amplitudes.values()), sampled)


def _load_of(in_space: Data, supply: Supply, checked: bool) -> Array:
    q = supply.quadrature
    if isinstance(in_space, Concentrated) and supply.is_heat:
        return in_space.shape(q, supply.name, checked)
    values = sample(in_space, supply.name, q.x) if callable(in_space) else in_space
    if checked:
        check_in_space(in_space, supply.name, q, np.asarray(values))
    return q.values.H @ np.asarray(q.weights * (supply.factor * values))


@dataclass(frozen=True)
class _TimeFactor:
    """A user's function of ``t``, or a number, at many times."""

    function: Data
    of: str

    def __call__(self, times: Sequence[float]) -> Array:
        if not callable(self.function):
            return np.full(len(times), float(self.function))
        name = f"the time factor of {self.of}"
        values = real_numbers([self.function(t) for t in times], name)
        if values.size != len(times):
            raise ValueError(f"{name} must return a number, got shape {values.shape[1:]}")
        finite = np.isfinite(values).ravel()
        if not finite.all():
            raise ValueError(f"{name} is NaN or infinite at t = {times[int(np.argmin(finite))]:g}")
        return values.ravel()


@dataclass(frozen=True)
class _AtPoints:
    """A user's function of ``x`` and ``t`` at the points of a quadrature, at many times."""

    function: Data
    name: str
    quadrature: Quadrature
    check: SpotCheck | None

    def __call__(self, times: Sequence[float]) -> Array:
        values = np.empty((len(times), self.quadrature.size))
        for row, t in zip(values, times, strict=True):
            row[:] = sample(self.function, self.name, self.quadrature.x, t)
        if self.check is not None:
            self.check(times, values)
        return values
