"""Heat that enters or leaves at a point: sources, fluxes, reactions, convection and radiation."""

import warnings
from abc import abstractmethod
from collections.abc import Callable
from copy import copy
from functools import lru_cache
from typing import Self

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse
from stops.core.errors import user_stacklevel
from stops.core.sampling import Data, point_name
from stops.heat.conditions import ZERO_OF, Radiation
from stops.heat.data.coefficients import Coefficient
from stops.heat.data.separable import summands_of
from stops.heat.terms.base import Integrand, LoadVector, PointCoefficient, PointwiseTerm, State
from stops.heat.terms.loads import assemble_load, point_values_of
from stops.operators.algebra import Congruent
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.operators.pointwise import Weights
from stops.results.reactions import Form
from stops.spaces.consistent_flux import ConsistentFlux
from stops.spaces.protocols import Quadrature
from stops.spacetime.data.forcing import Forcing, Scans
from stops.spacetime.data.scan import Indicator
from stops.spacetime.data.time_factors import TimeFactor
from stops.spacetime.evolution import Inadmissible

STEFAN_BOLTZMANN = 5.670374419e-8  # W / (m² K⁴)
BELOW_ZERO = 1e-3  # of the largest temperature: so far the discretisation may undershoot
KEPT_TIMES = 16  # at which an ambient is remembered: Newton returns to the few times of a slab


class Exchange(PointwiseTerm):
    """``∫ coefficient × potential × v``, where a subclass gives the potential."""

    def __init__(self, q: Quadrature, coefficient: Coefficient) -> None:
        self.coefficient = PointCoefficient(coefficient, q)
        super().__init__(q, self.coefficient)
        self.may_bifurcate = coefficient.depends_on_u

    @abstractmethod
    def potential(self, u: State, t: float) -> Array | float:
        """What drives the heat out."""

    @abstractmethod
    def potential_slope(self, u: State) -> Array | float:
        """Its derivative with respect to ``u``."""

    def integrand(self, u: State, t: float) -> Integrand:
        return Integrand(self.coefficient.values(u, t) * self.potential(u, t))

    def derivative(self, u: State, t: float) -> Weights:
        mass = self.coefficient.values(u, t) * self.potential_slope(u)
        slopes = self.coefficient.slopes(u, t)
        return Weights(mass if slopes is None else mass + slopes * self.potential(u, t))

    def approximate_derivative(self, u: State, t: float) -> Weights:
        mass = self.derivative(u, t).mass
        assert mass is not None, "an exchange has a mass"
        return Weights(np.maximum(mass, 0))


class Source(Exchange):
    """``−∫ density v``, for a source or a Neumann flux that follows a law."""

    def potential(self, u: State, t: float) -> float:
        return -1

    def potential_slope(self, u: State) -> float:
        return 0


class RobinTerm(Exchange):
    """``∫ transfer (u − ambient) v``; with an ambient of 0, a reaction.

    With a constant transfer the ambient's part is a load, and with a law the ambient is an input.
    Either way a slab sees its L2 projection in time, at the points of the matrix.
    """

    def __init__(self, q: Quadrature, transfer: Coefficient, ambient: Data = 0) -> None:
        super().__init__(q, transfer)
        self.ambient = ambient
        self.has_load = self.is_constant and bool(summands_of(ambient))
        self.input: Forcing | None = None
        self.ambient_at: Callable[[float], Array | float] = lambda t: 0
        if self.is_constant:
            return
        if callable(ambient):
            self.input = point_values_of(ambient, "the Robin ambient", q)
            self.ambient_at = self.input.at
        else:
            self.ambient_at = lambda t: float(ambient)

    def with_input(self, ambient_at: Callable[[float], Array]) -> Self:
        term = copy(self)
        term.ambient_at = ambient_at
        return term

    def load(self, flux: ConsistentFlux) -> LoadVector:
        transfer = self.coefficient.constant
        return assemble_load(self.ambient, "the Robin ambient", self.q, flux, factor=transfer)

    def potential(self, u: State, t: float) -> Array:
        return np.asarray(u.values(self.q) - self.ambient_at(t))

    def potential_slope(self, u: State) -> float:
        return 1


class RadiationTerm(Exchange):
    """``∫ emissivity σ (T⁴ − ambient⁴) v`` in kelvins. Below 0 K it goes on as ``−T⁴``."""

    def __init__(self, q: Quadrature, condition: Radiation) -> None:
        super().__init__(q, condition.coefficient)
        self.is_constant = False
        self.is_affine = False
        self.depends_on_time |= callable(condition.ambient)
        self._ambient = point_values_of(condition.ambient, "the Radiation ambient", q)
        self.ambient_at = lru_cache(KEPT_TIMES)(self._ambient.at)
        self._zero = ZERO_OF[condition.unit]

    def potential(self, u: State, t: float) -> Array:
        ambient = self.ambient_at(t if self.depends_on_time else 0) + self._zero
        if ambient.min() < 0:
            raise ValueError(
                f"the Radiation ambient is {ambient.min() - self._zero:g} at t = {t:g}, "
                "which is below absolute zero"
            )
        T = u.values(self.q) + self._zero
        potential = STEFAN_BOLTZMANN * (T * T * T * abs(T) - np.square(ambient * ambient))
        if not np.isfinite(potential).all():
            hottest = T[np.argmax(abs(T))] - self._zero
            raise Inadmissible(f"the radiation is not finite at u = {hottest:.6g}")
        return np.asarray(potential)

    def potential_slope(self, u: State) -> Array:
        T = u.values(self.q) + self._zero
        return np.asarray(4 * STEFAN_BOLTZMANN * T * T * abs(T))

    def indicators(self, u: State) -> list[Indicator]:
        return [*super().indicators(u), *self._ambient.indicators]

    def breakpoints(self, scans: Scans) -> Array:
        found = [scans.of(time_factor).breakpoints for time_factor in self._ambient.time_factors]
        return np.concatenate([np.empty(0), *found])

    def ambient_samples(self, scans: Scans, times: Array) -> Array:
        """The ambient as the scans know it, with a row for each time."""
        sources: list[TimeFactor | Indicator] = [
            *self._ambient.time_factors,
            *self._ambient.indicators,
        ]
        return np.reshape([scans.of(each)(times) for each in sources], (-1, len(times))).T

    def warn_if_below_zero(self, u: State, t: float) -> bool:
        """Warn of a temperature below absolute zero, and tell whether there was one."""
        values = u.values(self.q)
        coldest = int(values.argmin())
        if values[coldest] + self._zero >= -BELOW_ZERO * max(float(abs(values).max()), 1):
            return False
        warnings.warn(
            f"a radiating side is at {values[coldest]:.4g}, below absolute zero, at "
            f"x = {point_name(self.q.x[:, coldest])}, t = {t:g}; check the unit, and that no more "
            "heat is drawn than can enter",
            RuntimeWarning,
            stacklevel=user_stacklevel(),
        )
        return True


class ContactSide(PointwiseTerm):
    """``∫ conductance [u] v`` on one side of a contact. The other side is a term of its own."""

    is_conservative = True

    def __init__(self, q: Quadrature, conductance: Array, jump: Sparse, is_first: bool) -> None:
        super().__init__(q)
        self._conductance = conductance
        self._jump = jump
        self._is_first = is_first

    def integrand(self, u: State, t: float) -> Integrand:
        return Integrand(self._conductance * (self.q.values @ (self._jump @ u.coefficients)))

    def derivative(self, u: State, t: float) -> Weights:
        """That with respect to the jump."""
        return Weights(mass=self._conductance)

    def assemble(self, u: State, t: float) -> Operator:
        """The first side has the symmetric matrix of both."""
        if self._is_first:
            return Congruent(self._jump, self.q.matrix(mass=self._conductance))
        return Matrix(sp.csr_array(self._jump.shape))

    def form(self, flux: ConsistentFlux) -> Form:
        return Form(self.q.entities, self.q.points, Weights(mass=self._conductance), self._jump)
