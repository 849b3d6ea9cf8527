"""A temperature and the coefficients of a term, at the points of a quadrature."""

import math
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from itertools import repeat
from typing import Any, NamedTuple, Protocol, Self, cast

import numpy as np

from stops.core.arrays import Array, read_only
from stops.core.ranges import ValueRange
from stops.heat.data.coefficients import Coefficient, ConstantCoefficient, VariableCoefficient
from stops.heat.data.laws import Law, ProductLaw, Readings, TimeLaw, values_or_nan
from stops.heat.data.separable import time_factors_in
from stops.heat.loads.functions import SampledFunction
from stops.spaces.functionals import gradients_of
from stops.spaces.integration.probe import ProbeGrids
from stops.spaces.integration.samples import AdaptiveSamples
from stops.spaces.integration.subcells import CompositeRule
from stops.spaces.protocols import Quadrature
from stops.spacetime.data.time_factors import Scannable, Scans

BISECTIONS = 20  # after which a rise that is still there is a jump
SAMPLED_POINTS = 12  # at which laws are followed through a slab, besides the extreme ones
KEPT_TIMES = 16  # for which what depends on t is remembered: Newton returns to those of a slab


class RunConditions(NamedTuple):
    """What the laws learn of a run before it starts."""

    #: What the temperature is proven to stay within.
    bounds: ValueRange
    #: Temperatures that are sure to be met, or nearly.
    temperatures: ValueRange
    scans: Scans


class Members(Protocol):
    """The present values of the members of a coupled problem."""

    def read(self, name: str, q: Quadrature) -> Any:
        """A member or its gradient at some points, as in ``Readings``."""


class State:
    """The coefficients of a temperature. All terms on a quadrature share its values there."""

    def __init__(self, coefficients: Array, members: Members | None = None) -> None:
        self.coefficients = coefficients
        self._members = members
        self._values: dict[Quadrature, Array] = {}
        self._gradients: dict[Quadrature, Array] = {}

    def readings(self, names: Iterable[str], q: Quadrature) -> Readings:
        """Outside a coupled state there are none, and laws take typical ones."""
        members = self._members
        return {} if members is None else {name: members.read(name, q) for name in names}

    def values(self, q: Quadrature) -> Array:
        if q not in self._values:
            self._values[q] = q.values @ self.coefficients
        return self._values[q]

    def gradients(self, q: Quadrature) -> Array:
        if q not in self._gradients:
            self._gradients[q] = gradients_of(q, self.coefficients)
        return self._gradients[q]


class PointCoefficient:
    """A coefficient at the points of one quadrature. A constant one is evaluated once."""

    def __init__(self, coefficient: Coefficient, q: Quadrature) -> None:
        self.q = q
        #: A rule on the space's own elements, on which its functions are scanned.
        self.on_elements = q
        self.source = coefficient
        self.law = coefficient.law
        self.members = frozenset() if self.law is None else self.law.members
        self._constant = coefficient.at(q) if isinstance(coefficient, ConstantCoefficient) else None
        #: In a run, the users' functions in its law that depend on ``x`` or ``t``.
        self.functions: SampledFunction | None = None

    def for_run(self, run: RunConditions) -> Self:
        """The coefficient whose law keeps within the bounds, and can be scanned."""
        if self.law is None:
            return self
        other = copy(self)
        other.source = self.source.for_run(run.bounds, run.scans)
        other.law = other.source.law
        assert other.law is not None
        function = FunctionsOfLaw.at(other.law, run.temperatures)
        if function.variables & {"x", "t"}:
            name = str(self.source.specification)
            in_time = "t" in function.variables
            other.functions = SampledFunction(function, name, ProbeGrids(self.on_elements), in_time)
        return other

    @property
    def indicators(self) -> list[Scannable]:
        """What tells when its law changes."""
        if self.law is None or not self.source.depends_on_t:
            return []
        return [*time_factors_in(self.law), *filter(None, [self.functions])]

    @property
    def constant(self) -> Array:
        """The values of one that follows no law. A uniform one has a last axis of length 1."""
        assert self._constant is not None, "a law has values only at a state"
        return self._constant

    def values(self, u: State, t: float) -> Array:
        if isinstance(self.source, VariableCoefficient):
            return self._evaluate(self.source.values, u, t)
        return self.constant

    def slopes(self, u: State, t: float) -> Array | None:
        """The derivative with respect to ``u``; None if it does not depend on the temperature."""
        if isinstance(self.source, VariableCoefficient) and self.source.depends_on_u:
            return self._evaluate(self.source.slopes, u, t)
        return None

    def member_slopes(self, name: str, u: State, t: float) -> Array:
        """The derivatives with respect to a member, or to each component of its gradient."""
        assert isinstance(self.source, VariableCoefficient)
        return self._evaluate(partial(self.source.member_slopes, name), u, t)

    def samples(self, states: Sequence[State], weights: Array, times: Array) -> Array:
        """Its law at a few points, with a row for each row of weights of the states.

        A column in which the law fails is 0.
        """
        if self.law is None:
            return np.empty((len(times), 0))
        own = np.array([u.values(self.q) for u in states])
        readings = [u.readings(self.members, self.q) for u in states]
        members = {name: np.array([each[name] for each in readings]) for name in readings[0]}
        points = _sample_points([own, *(each for each in members.values() if each.ndim > 1)])
        u = _weighted_means(weights, own[:, points])
        members = {
            name: _weighted_means(weights, each[..., points] if each.ndim > 1 else each)
            for name, each in members.items()
        }
        values = _law_samples(self.law, self.q.x[:, points], times, u, members)
        return np.where(np.isfinite(values).all(axis=0), values, 0)

    def jump_near(self, u: State, t: float, distance: float, signs: Array | None = None) -> str:
        """Where its law jumps with the temperature, by bisection; or else "".

        With ``signs``, only a jump up of their product with the law counts.
        """
        law = self.law
        if law is None or "u" not in law.variables:
            return ""
        values_at = partial(
            _one_number_each, law.reading(u.readings(self.members, self.q)), self.q.x, t
        )
        low = u.values(self.q) - distance
        high = u.values(self.q) + distance
        whole_rise = values_at(high) - values_at(low)
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            at_middle = values_at(middle)
            is_in_upper_half = abs(values_at(high) - at_middle) > abs(at_middle - values_at(low))
            low = np.where(is_in_upper_half, middle, low)
            high = np.where(is_in_upper_half, high, middle)
        counts = whole_rise != 0 if signs is None else signs * whole_rise > 0
        jumps = np.flatnonzero(
            counts & (abs(values_at(high) - values_at(low)) > abs(whole_rise) / 2)
        )
        if not len(jumps):
            return ""
        return f"{self.source.specification} jumps at u = {high[jumps[0]]:.4g}"

    def _evaluate(self, law: Callable[..., Array], u: State, t: float) -> Array:
        return law(self.q.x, t, u.values(self.q), u.readings(self.members, self.q))


def _sample_points(fields: Sequence[Array]) -> Array:
    """Where each is least, largest and changes most, and some of all the others."""
    points = [np.linspace(0, fields[0].shape[-1] - 1, SAMPLED_POINTS).astype(int)]
    for values in fields:
        sizes = values if values.ndim == 2 else np.linalg.norm(values, axis=1)
        lowest, highest = sizes.min(axis=0), sizes.max(axis=0)
        points.append(np.array([lowest.argmin(), highest.argmax(), (highest - lowest).argmax()]))
    return np.unique(np.concatenate(points))


def _weighted_means(weights: Array, values: Array) -> Array:
    """Means along the first axis, in which a constant stays exactly what it is."""
    return np.asarray(values[0] + np.tensordot(weights, values - values[0], 1))


def _law_samples(law: Law, x: Array, times: Array, u: Array, members: Readings) -> Array:
    """A law's values, for temperatures and members with a row for each time."""
    if "t" in law.variables or any(each.ndim == 1 and np.ptp(each) for each in members.values()):
        laws = (law.reading({n: each[i] for n, each in members.items()}) for i in range(len(u)))
        return np.array([_one_number_each(*row) for row in zip(laws, repeat(x), times, u)])
    side_by_side = {
        name: np.concatenate(each, axis=-1) if each.ndim > 1 else each[0]
        for name, each in members.items()
    }
    values = _one_number_each(
        law.reading(side_by_side), np.tile(x, len(times)), times[0], u.ravel()
    )
    return values.reshape(u.shape)


class IntegratedCoefficient(PointCoefficient):
    """A number whose values at the points give its true integrals, however narrow its features."""

    def __init__(self, coefficient: Coefficient, q: Quadrature) -> None:
        super().__init__(coefficient, q)
        #: Whether the Gauss points resolve it. A law is asked when a run begins.
        self.is_resolved = True
        self.rule_at: Callable[[float], CompositeRule | None] = lambda t: None
        if isinstance(coefficient, ConstantCoefficient) and callable(coefficient.data):
            name = coefficient.specification.name
            rule = AdaptiveSamples(coefficient.data, name, ProbeGrids(q)).rule
            if rule is not None:
                self.is_resolved = False
                plain = np.broadcast_to(self.constant, q.size)
                fine = np.broadcast_to(coefficient.at(cast(Quadrature, rule)), rule.size)
                self._constant = rule.project(plain, fine)

    def for_run(self, run: RunConditions) -> Self:
        other = super().for_run(run)
        if other.functions is not None and not other.functions.is_resolved(run.scans):
            other.is_resolved = False
            other.rule_at = lru_cache(KEPT_TIMES)(partial(other.functions.rule, scans=run.scans))
        return other

    def _evaluate(self, law: Callable[..., Array], u: State, t: float) -> Array:
        plain = super()._evaluate(law, u, t)
        rule = self.rule_at(t if self.source.depends_on_t else 0)
        if rule is None:
            return plain
        readings = {
            name: np.apply_along_axis(rule.interpolate, -1, each) if np.ndim(each) else each
            for name, each in u.readings(self.members, self.q).items()
        }
        fine = law(rule.x, t, rule.interpolate(u.values(self.q)), readings)
        if plain.ndim > 1:
            return np.array(list(map(rule.project, plain, fine)))
        return rule.project(plain, fine)


@dataclass(frozen=True, eq=False)
class FunctionsOfLaw:
    """A law at some temperatures and without its tables in time, as a function of ``x`` and ``t``.

    It is one number for each point, and 0 where the law fails.
    """

    law: Law
    temperatures: Array

    @classmethod
    def at(cls, law: Law, temperatures: ValueRange) -> "FunctionsOfLaw":
        """At both ends of a range, which is widened if it is a point: a law may vanish there."""
        functions = law.map(lambda leaf: ProductLaw(()) if isinstance(leaf, TimeLaw) else leaf)
        low, high = temperatures
        ends = [low, high] if low < high else [low - 1, low, low + 1]
        return cls(functions, np.array(ends if "u" in law.variables else [low]))

    @property
    def variables(self) -> frozenset[str]:
        return self.law.variables

    def __call__(self, x: Array, t: float) -> Any:
        laws = self._at_typical_readings
        return sum(
            w * self._sum(law, x, t)
            for w, law in zip(_unequal_weights(len(laws)), laws, strict=True)
        )

    @cached_property
    def _at_typical_readings(self) -> list[Law]:
        return self.law.at_typical_readings()

    def _sum(self, law: Law, x: Array, t: float) -> Any:
        count = len(self.temperatures)
        if "x" not in self.law.variables:
            values = _one_number_each(law, x[:, [0] * count], t, self.temperatures)
            return sum(filter(math.isfinite, (_unequal_weights(count) * values).tolist()))
        values = _one_number_each(law, np.tile(x, count), t, self.temperatures.repeat(x.shape[1]))
        return _unequal_weights(count) @ np.where(np.isfinite(values), values, 0).reshape(count, -1)


def _one_number_each(law: Law, x: Array, t: float, u: Array) -> Array:
    """One number for each point: of a vector or a matrix, an unequally weighted sum."""
    values = values_or_nan(law, x, t, u).reshape(-1, len(u))
    return values[0] if len(values) == 1 else _unequal_weights(len(values)) @ values


@cache
def _unequal_weights(count: int) -> Array:
    return read_only(np.sqrt(1 + np.arange(count)))
