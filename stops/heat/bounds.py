"""The comparison principle: the range that the data prove for the temperature.

A number ``w(t)`` that is at least the initial value, the Dirichlet values and the ambients stays
above the temperature, as long as nothing heats a body that is at ``w`` faster than ``w`` rises. The
lower bound is the upper one of ``−u``.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add, mul
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.ranges import EMPTY_RANGE, UNBOUNDED, Ranges, ValueRange
from stops.heat.data.coefficients import Coefficient
from stops.heat.data.laws import Law, ProductLaw, SumLaw, TimeLaw, values_or_nan
from stops.heat.loads.datum import Datum
from stops.heat.loads.functions import SampledFunction
from stops.heat.terms.base import HeatTerm
from stops.heat.terms.coefficients import FunctionsOfLaw
from stops.heat.terms.exchange import Exchange, RadiationTerm, Reaction, RobinTerm, Source
from stops.heat.terms.user import UserTerm
from stops.spaces.integration.probe import ProbeGrids
from stops.spaces.protocols import Quadrature
from stops.spacetime.data.time_factors import Scans

NOTHING = ValueRange(0, 0)


class Heating(NamedTuple):
    """A source or a flux without laws."""

    datum: Datum
    #: The least capacity that it heats; 0 on a boundary, or if that is not known.
    capacity: float


class Gain(NamedTuple):
    """Heat that depends on the temperature: a source or flux that follows a law, or a reaction."""

    coefficient: Coefficient
    q: Quadrature
    is_reaction: bool
    #: The values of a constant coefficient.
    constant: ValueRange = EMPTY_RANGE


@dataclass(frozen=True, eq=False)
class ComparisonPrinciple:
    """For the data on one space. It does not hold where users' terms or other members heat."""

    surroundings: Sequence[Datum]
    heatings: Sequence[Heating]
    gains: Sequence[Gain]
    holds: bool

    @property
    def has_laws(self) -> bool:
        return any(gain.coefficient.law is not None for gain in self.gains)

    def surroundings_range(self, scans: Scans) -> ValueRange:
        """That of all Dirichlet values and ambients in a run."""
        return self._reach(EMPTY_RANGE, scans.breaks[[0, -1]], scans)[0]

    def bounds(self, initial: ValueRange, edges: Array, scans: Scans, is_endless: bool) -> Ranges:
        """For each interval of time, from an initial range that may be empty.

        An endless run is a steady or periodic state, so that any source has had all the time.
        """
        count = len(edges) - 1
        if not self.holds:
            return Ranges.constant(UNBOUNDED, count)
        if is_endless:
            edges = edges[[0, -1]]
        reach = self._reach(initial, edges, scans)
        rates = Ranges.constant(NOTHING, len(edges) - 1)
        for datum, capacity in self.heatings:
            per_capacity = 1 / capacity if capacity else np.inf
            rates |= datum.ranges(edges, scans) * _number(per_capacity)
        lengths = np.full(1, np.inf) if is_endless else np.diff(edges)
        rises = rates * Ranges(lengths, lengths)
        high = self._upper(reach.high, rises.high.cumsum(), 1, scans)
        low = -self._upper(-reach.low, -rises.low.cumsum(), -1, scans)
        return Ranges(np.broadcast_to(low, count), np.broadcast_to(high, count))

    def _reach(self, initial: ValueRange, edges: Array, scans: Scans) -> Ranges:
        """The range of the initial value and of the surroundings so far."""
        ranges = Ranges.constant(initial, len(edges) - 1)
        for datum in self.surroundings:
            ranges |= datum.ranges(edges, scans)
        return Ranges(np.minimum.accumulate(ranges.low), np.maximum.accumulate(ranges.high))

    def _upper(self, reach: Array, rises: Array, sign: int, scans: Scans) -> Array:
        """The bound above ``sign × u``."""
        if any(gain.is_reaction for gain in self.gains):
            reach = np.maximum(reach, 0)  # toward which a reaction pulls
        unbounded = np.full(len(reach), np.inf)
        if np.isinf(reach).any():
            return unbounded
        if self.has_laws:  # which are asked at one temperature
            if rises[-1]:
                return unbounded
            reach = np.full(len(reach), reach[-1])
        bound = reach + rises
        u = sign * float(bound[-1])
        for gain in self.gains:
            heat = _heat_at(gain, u, scans)
            if (heat.high if sign > 0 else -heat.low) > 0:
                return unbounded
        return np.asarray(bound)

    def depends_on_start(self) -> bool:
        """Whether there may be several steady states, so that the initial value always counts."""
        return self.has_laws or any(gain.constant.low < 0 for gain in self.gains)


def comparison_principle(
    terms: Sequence[HeatTerm], dirichlet_values: Sequence[Datum], heatings: Sequence[Heating]
) -> ComparisonPrinciple:
    """That of a system with these terms and data."""
    ambients = [term.ambient for term in terms if isinstance(term, RobinTerm)]
    ambients += [t.ambient for t in terms if isinstance(t, RadiationTerm) and t.has_ambient]
    gains = []
    for term in terms:
        if not isinstance(term, Source | Reaction):
            continue
        gain = Gain(term.coefficient.source, term.q, isinstance(term, Reaction))
        if not term.is_constant:
            gains.append(gain)
        elif term.coefficient.constant.any():
            gains.append(gain._replace(constant=ValueRange.of(term.coefficient.constant)))
    holds = not any(isinstance(term, UserTerm) or _is_coupled_exchange(term) for term in terms)
    return ComparisonPrinciple([*dirichlet_values, *ambients], heatings, gains, holds)


def _is_coupled_exchange(term: HeatTerm) -> bool:
    return isinstance(term, Exchange) and bool(term.members)


def _number(value: float) -> Ranges:
    return Ranges.constant(ValueRange(value, value))


def _heat_at(gain: Gain, u: float, scans: Scans) -> ValueRange:
    """The heat that enters where the body has this temperature, or at least its signs."""
    law = gain.coefficient.law
    values = Ranges.constant(gain.constant) if law is None else _law_range(law, u, gain.q, scans)
    return (values * _number(-u) if gain.is_reaction else values)[0]


def _law_range(law: Law, u: float, q: Quadrature, scans: Scans) -> Ranges:
    if isinstance(law, ProductLaw):
        factors = (_law_range(part, u, q, scans) for part in law.parts)
        return reduce(mul, factors, _number(law.factor))
    if isinstance(law, SumLaw):
        return reduce(add, (_law_range(part, u, q, scans) for part in law.parts))
    if isinstance(law, TimeLaw):
        return scans.of(law.factor).ranges(scans.breaks[[0, -1]])
    here = float(values_or_nan(law, q.x[:, :1], float(scans.breaks.mean()), np.full(1, u))[0])
    if not math.isfinite(here):
        return Ranges.constant(UNBOUNDED)
    if law.variables == {"u"}:
        return _number(here)
    function = FunctionsOfLaw(law, np.full(1, u))
    sampled = SampledFunction(function, "a law", ProbeGrids(q), "t" in law.variables)
    return Ranges.constant(scans.result_of(sampled.signs, (law, u)))
