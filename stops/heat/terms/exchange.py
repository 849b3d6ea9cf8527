"""Heat that enters or leaves at a point: sources, fluxes, reactions, convection and radiation."""

from abc import abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, Self

import numpy as np

from stops.core.arrays import Array
from stops.core.sampling import Data, is_uniform, sample
from stops.heat.conditions import ZERO_OF, Radiation, Robin, has_ambient
from stops.heat.data.coefficients import Coefficient, ConstantCoefficient, VariableCoefficient
from stops.heat.data.laws import Law, TimeLaw
from stops.heat.data.separable import (
    Separable,
    is_of_time_alone,
    never_averaged,
    product_of_data,
    repeats,
    summands_of,
)
from stops.heat.data.tables import Table
from stops.heat.loads.datum import Datum, LoadVector
from stops.heat.loads.functions import SampledFunction
from stops.heat.terms.base import CoefficientTerm, Integrand
from stops.heat.terms.coefficients import KEPT_TIMES, IntegratedCoefficient, RunConditions, State
from stops.operators.pointwise import Weights
from stops.spaces.consistent_flux import ConsistentFlux
from stops.spaces.integration.probe import ProbeGrids
from stops.spaces.protocols import Quadrature
from stops.spacetime.data.forcing import Forcing
from stops.spacetime.data.time_factors import (
    Resolved,
    Scannable,
    Scans,
    TimeFactor,
    product_of,
    value_in_run,
)
from stops.spacetime.evolution import Inadmissible

STEFAN_BOLTZMANN = 5.670374419e-8  # W / (m² K⁴)


class Exchange(CoefficientTerm):
    """``∫ coefficient × potential × v``, where a subclass gives the potential.

    If the Gauss points do not resolve the coefficient, there are twice as many. Its projection on
    their polynomials then has the true integrals with the products of two functions.
    """

    coefficient: IntegratedCoefficient

    def __init__(self, q: Quadrature, coefficient: Coefficient) -> None:
        integrated = IntegratedCoefficient(coefficient, q)
        if not integrated.is_resolved:
            integrated = IntegratedCoefficient(coefficient, q.finer(2))
        super().__init__(integrated)
        self.may_bifurcate = coefficient.depends_on_u

    def on(self, q: Quadrature) -> Self:
        """The same term on other points."""
        return type(self)(q, self.coefficient.source)

    def for_run(self, run: RunConditions) -> Self:
        term = super().for_run(run)
        if term.coefficient.law is None or term.coefficient.is_resolved:
            return term
        return super(Exchange, self.on(self.q.finer(2))).for_run(run)

    @abstractmethod
    def potential(self, u: State, t: float) -> Array | float:
        """What drives the heat out."""

    @abstractmethod
    def potential_slope(self, u: State) -> Array | float:
        """Its derivative with respect to ``u``."""

    def integrand_with(self, coefficient: Array, u: State, t: float) -> Integrand:
        return Integrand(coefficient * self.potential(u, t))

    def derivative(self, u: State, t: float) -> Weights:
        mass = self.coefficient.values(u, t) * self.potential_slope(u)
        slopes = self.coefficient.slopes(u, t)
        return Weights(mass if slopes is None else mass + slopes * self.potential(u, t))

    def approximate_derivative(self, u: State, t: float) -> Weights:
        return Weights(np.maximum(self.slope(u, t), 0))

    def growth_diagonal(self, u: State, t: float) -> Array | float:
        gain = np.maximum(-self.slope(u, t), 0)
        return self.q.matrix(mass=gain).diagonal() if gain.any() else 0

    def switch_near(self, u: State, t: float, distance: float) -> str:
        """Only a jump up of the heat that leaves can hold the temperature."""
        return self.coefficient.jump_near(u, t, distance, np.sign(self.potential(u, t)))

    def slope(self, u: State, t: float) -> Array:
        """The derivative of its density with respect to ``u``."""
        mass = self.derivative(u, t).mass
        assert mass is not None, "an exchange has a mass"
        return mass


class Source(Exchange):
    """``−∫ density v``, for a source or a Neumann flux that follows a law."""

    def potential(self, u: State, t: float) -> float:
        return -1

    def potential_slope(self, u: State) -> float:
        return 0


class Reaction(Exchange):
    """``∫ reaction u v``."""

    def potential(self, u: State, t: float) -> Array:
        return u.values(self.q)

    def potential_slope(self, u: State) -> float:
        return 1


class RobinTerm(Exchange):
    """``∫ transfer (u − ambient) v``.

    With a constant transfer the ambient's part is a load, and with a law the ambient is an input.
    Either way a slab sees its projection in time, unless it does not resolve the transfer.
    """

    def __init__(self, q: Quadrature, transfer: Coefficient, ambient: Data) -> None:
        self._given_ambient = ambient
        if transfer.law is not None and repeats(transfer.law) and repeats(ambient):
            # The two may keep in step, so that the mean of their product is not that of the means.
            ambient = never_averaged(ambient)
            transfer = VariableCoefficient(
                transfer.specification, transfer.law.map(_without_averaging)
            )
        super().__init__(q, transfer)
        self.ambient = Datum(ambient, "the Robin ambient", self.q)
        self.has_load = self.is_constant and bool(summands_of(ambient))
        self.input: Forcing | None = None
        self.ambient_at: Callable[[float], Array | float] = lambda t: 0
        if self.is_constant:
            return
        if callable(ambient):
            self.input = self.ambient.point_values
            self.ambient_at = self.input.at
        else:
            self.ambient_at = lambda t: float(ambient)

    def on(self, q: Quadrature) -> Self:
        return type(self)(q, self.coefficient.source, self._given_ambient)

    def with_input(self, ambient_at: Callable[[float], Array]) -> Self:
        term = copy(self)
        term.ambient_at = ambient_at
        return term

    def load(self, flux: ConsistentFlux, *, scans: Scans | None = None) -> LoadVector:
        """Two functions with narrow features are integrated as their product."""
        transfer = self.coefficient.source
        if self.coefficient.is_resolved or is_of_time_alone(self._given_ambient):
            return self.ambient.load(flux, self.coefficient.constant, scans)
        assert isinstance(transfer, ConstantCoefficient)
        product = product_of_data(Separable(transfer.data, 1), self._given_ambient)
        return Datum(product, "the Robin ambient", self.q).load(flux, scans=scans)

    def potential(self, u: State, t: float) -> Array:
        return np.asarray(u.values(self.q) - self.ambient_at(t))

    def potential_slope(self, u: State) -> float:
        return 1


def _without_averaging(law: Law) -> Law:
    return TimeLaw(Resolved(law.factor)) if isinstance(law, TimeLaw) and repeats(law) else law


class RadiationTerm(Exchange):
    """``∫ emissivity σ (T⁴ − ambient⁴) v`` in kelvins. Below 0 K it goes on as ``−T⁴``."""

    def __init__(self, q: Quadrature, condition: Radiation) -> None:
        super().__init__(q, condition.coefficient)
        self._condition = condition
        self.is_constant = False
        self.is_affine = False
        self.depends_on_time |= callable(condition.ambient)
        self.zero = ZERO_OF[condition.unit]
        self.has_ambient = has_ambient(condition)
        self.is_conservative = not self.has_ambient  # together with the cavity's irradiation
        assert not isinstance(condition.ambient, str), "that is a MemberExchange"
        fourth_power = _FourthPower(condition.ambient, self.zero)
        self.fourth_power = SampledFunction(
            fourth_power, fourth_power.name, ProbeGrids(self.q), scanned_in_time=False
        )
        #: For a table, its fourth power, which may enter by its mean where the table may not.
        self._in_time: TimeFactor | None = None
        ambient = condition.ambient
        if isinstance(ambient, Table) and ambient.values.min() + self.zero >= 0:
            self._in_time = product_of(*[ambient + self.zero] * 4)
        else:
            ambient = never_averaged(ambient)
        self.ambient = Datum(ambient, "the Radiation ambient", self.q)
        self.fourth_power_at = self.fourth_power_in(scans=None)

    def fourth_power_in(self, scans: Scans | None) -> Callable[[float], Array | float]:
        if self._in_time is not None:
            return lru_cache(KEPT_TIMES)(partial(value_in_run, self._in_time, scans=scans))
        return lru_cache(KEPT_TIMES)(partial(self.fourth_power.values, scans=scans))

    def on(self, q: Quadrature) -> Self:
        return type(self)(q, self._condition)

    def for_run(self, run: RunConditions) -> Self:
        term = super().for_run(run)
        term.fourth_power_at = term.fourth_power_in(run.scans)
        return term

    def potential(self, u: State, t: float) -> Array:
        ambient = self.fourth_power_at(t if self.depends_on_time else 0)
        T = u.values(self.q) + self.zero
        potential = emissive_power(T) - STEFAN_BOLTZMANN * ambient
        if not np.isfinite(potential).all():
            hottest = T[np.argmax(abs(T))] - self.zero
            raise Inadmissible(f"the radiation is not finite at u = {hottest:.6g}")
        return np.asarray(potential)

    def potential_slope(self, u: State) -> Array:
        return emissive_slope(u.values(self.q) + self.zero)

    @property
    def indicators(self) -> list[Scannable]:
        return [*super().indicators, *self._ambient_indicators]

    @property
    def _ambient_indicators(self) -> list[Scannable]:
        if self._in_time is not None:
            return [self._in_time]
        return self.ambient.point_values.scannables if callable(self._condition.ambient) else []

    def ambient_samples(self, scans: Scans, times: Array) -> Array:
        """The ambient as the scans know it, with a row for each time."""
        columns = [scans.of(each)(times) for each in self._ambient_indicators]
        return np.reshape(columns, (-1, len(times))).T


@dataclass(frozen=True)
class _FourthPower:
    """Of an ambient, in kelvins."""

    ambient: Data
    zero: float
    name = "the Radiation ambient"

    def __call__(self, x: Array, t: float) -> Any:
        ambient = sample(self.ambient, self.name, x, t)
        if ambient.min() + self.zero < 0:
            raise ValueError(
                f"{self.name} is {ambient.min():g} at t = {t:g}, which is below absolute zero"
            )
        return ((ambient[0] if is_uniform(ambient) else ambient) + self.zero) ** 4


class MemberExchange(Exchange):
    """``∫ coefficient (P(u) − P(partner)) v``, whose heat goes to a node or a stream.

    ``P`` is the temperature itself, or for radiation ``σ T⁴``. A constant transfer needs none of
    this, and is a ``RobinTerm`` with a ``MemberLoad``.
    """

    def __init__(self, q: Quadrature, condition: Robin | Radiation) -> None:
        super().__init__(q, condition.coefficient)
        self._condition = condition
        self.partner = str(condition.ambient)
        self.members |= {self.partner}
        self._zero = ZERO_OF[condition.unit] if isinstance(condition, Radiation) else None
        self.is_constant = self.is_affine = False

    def on(self, q: Quadrature) -> Self:
        return type(self)(q, self._condition)

    def potential(self, u: State, t: float) -> Array:
        own, other = u.values(self.q), self._partners_values(u)
        if self._zero is None:
            return np.asarray(own - other)
        return np.asarray(emissive_power(own + self._zero) - emissive_power(other + self._zero))

    def potential_slope(self, u: State) -> Array | float:
        return 1 if self._zero is None else emissive_slope(u.values(self.q) + self._zero)

    def member_derivative(self, name: str, u: State, t: float) -> Array:
        derivative = np.zeros((1, 1, self.q.size))
        if name in self.coefficient.members:
            derivative = super().member_derivative(name, u, t)
        if name != self.partner:
            return derivative
        slope = 1 if self._zero is None else emissive_slope(self._partners_values(u) + self._zero)
        return np.asarray(derivative - self.coefficient.values(u, t) * slope)

    def _partners_values(self, u: State) -> Any:
        readings = u.readings([self.partner], self.q)
        return readings[self.partner] if readings else u.values(self.q)


def emissive_power(T: Array) -> Array:
    """That of a black body, in kelvins."""
    return np.asarray(STEFAN_BOLTZMANN * T * T * T * abs(T))


def emissive_slope(T: Array) -> Array:
    return np.asarray(4 * STEFAN_BOLTZMANN * T * T * abs(T))
