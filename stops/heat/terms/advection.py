"""The heat that moving material carries."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from stops.core.arrays import Array, divide
from stops.core.piecewise import PiecewisePolynomial
from stops.heat.data.coefficients import Coefficient
from stops.heat.terms.base import (
    HeatTerm,
    Integrand,
    PointwiseTerm,
    assemble_form,
    matrix_free,
    reactions_of,
)
from stops.heat.terms.coefficients import KEPT_TIMES, PointCoefficient, RunConditions, State
from stops.operators.base import Operator
from stops.operators.matrix import Diagonal, Matrix
from stops.operators.pointwise import Weights
from stops.results.conductivity import apply_conductivity
from stops.spaces.consistent_flux import ConsistentFlux
from stops.spaces.functionals import gradients_of
from stops.spaces.protocols import Quadrature

LARGEST_PECLET = 1  # beyond it, linear elements oscillate at a boundary layer
HAT = 3  # h² ∫ φ'² / ∫ φ² for a hat function on elements of the length h


class Advection(PointwiseTerm):
    """``∫ capacity (velocity · ∇u) v``."""

    def __init__(self, q: Quadrature, capacity: Coefficient, velocity: Coefficient) -> None:
        self.capacity = PointCoefficient(capacity, q)
        self.velocity = PointCoefficient(velocity, q)
        super().__init__(q, self.capacity, self.velocity)

    def integrand(self, u: State, t: float) -> Integrand:
        return Integrand((self._advection(u, t) * u.gradients(self.q)).sum(axis=0))

    def derivative(self, u: State, t: float) -> Weights:
        slopes = self.capacity.slopes(u, t)
        if slopes is None:
            return Weights(advection=self._advection(u, t))
        rates = (self.velocity.values(u, t) * u.gradients(self.q)).sum(axis=0)
        return Weights(mass=slopes * rates, advection=self._advection(u, t))

    def approximate_derivative(self, u: State, t: float) -> Weights:
        return Weights(advection=self._advection(u, t))

    def _advection(self, u: State, t: float) -> Array:
        return np.asarray(self.capacity.values(u, t) * self.velocity.values(u, t))


class LatentHeatAdvection(HeatTerm):
    """``∫ (velocity · ∇Λ) v``, in a region with one velocity and one conductivity.

    The latent heat ``Λ(u)`` has kinks, so its gradient at a Gauss point would jump with ``u``, and
    miss a front that lies between two points. Here ``Λ`` is the function whose coefficients are the
    latent heats of those of ``u``. That is continuous in ``u``, and carries all of the heat across
    any front. On a mesh too coarse for the melting range, ``Λ`` also diffuses along the flow.
    """

    def __init__(
        self,
        q: Quadrature,
        latent_heat: PiecewisePolynomial,
        velocity: Coefficient,
        conductivity: Coefficient,
    ) -> None:
        self._q = q
        self._latent_heat = latent_heat
        self._velocity = PointCoefficient(velocity, q)
        self._conductivity = PointCoefficient(conductivity, q)
        self.depends_on_time = velocity.depends_on_t or conductivity.depends_on_t
        self._weights_at = lru_cache(KEPT_TIMES)(self._new_weights)

    def force(self, u: State, t: float) -> Array:
        return self._integrand(u, t).integrate(self._q)

    def for_run(self, run: RunConditions) -> "LatentHeatAdvection":
        velocity, conductivity = (
            each.source.for_run(run.bounds, run.scans)
            for each in (self._velocity, self._conductivity)
        )
        return LatentHeatAdvection(self._q, self._latent_heat, velocity, conductivity)

    def jacobian(self, u: State, t: float) -> Operator:
        slopes = Diagonal(self._latent_heat.derivative(u.coefficients))
        return matrix_free(self._q, self._weights(t)) @ slopes

    def mean_matrix(
        self, states: Sequence[State], times: Sequence[float], shares: Array
    ) -> Operator:
        coefficients = np.array([u.coefficients for u in states])
        slopes = Diagonal(shares @ self._latent_heat.derivative(coefficients))
        return Matrix((assemble_form(self._q, self._weights(times[-1])) @ slopes).tosparse())

    def reactions(self, u: State, t: float, flux: ConsistentFlux) -> Array:
        return reactions_of(self._q, lambda: self._integrand(u, t), flux)

    def _integrand(self, u: State, t: float) -> Integrand:
        weights = self._weights(t)
        assert weights.advection is not None and weights.diffusion is not None
        gradient = gradients_of(self._q, self._latent_heat(u.coefficients))
        density = (weights.advection * gradient).sum(axis=0)
        return Integrand(density, apply_conductivity(weights.diffusion, gradient))

    def _weights(self, t: float) -> Weights:
        return self._weights_at(t if self.depends_on_time else 0)

    def _new_weights(self, t: float) -> Weights:
        """The diffusion along the flow is the least that brings the Péclet number down to 1."""
        q = self._q
        melting_point = self._latent_heat.breaks.mean()
        u = State(np.full(q.dof_count, melting_point))
        velocity = self._velocity.values(u, t)
        capacity = self._latent_heat.derivative(np.array(melting_point))
        per_length = peclet_per_length(capacity * velocity, self._conductivity.values(u, t))
        excess = np.maximum(peclet_numbers(q, per_length) - LARGEST_PECLET, 0)
        time_scale = divide(excess, (per_length * velocity).sum(axis=0))
        along = velocity[0] ** 2 if q.dim == 1 else velocity[:, None] * velocity
        return Weights(advection=velocity, diffusion=time_scale * along)


def peclet_per_length(advection: Array, conductivity: Array) -> Array:
    """``capacity velocity``, over the conductivity in its direction."""
    if conductivity.ndim == 1:
        return np.asarray(advection / conductivity)
    along = (advection[:, None] * conductivity * advection).sum(axis=(0, 1))
    return np.asarray(advection * divide((advection**2).sum(axis=0), along))


def peclet_numbers(q: Quadrature, per_length: Array) -> Array:
    """``|per_length| h / 2`` at each point, for the spacing ``h`` of its element's functions.

    Each function tells its own ``h`` along the flow, by the ratio of its norm to that of its
    derivative. That is infinite for some, so an element takes the harmonic mean.
    """
    largest = abs(per_length).max()
    numbers = np.zeros(q.size)
    if not largest:
        return numbers
    direction = per_length / largest
    squares = (direction**2).sum(axis=0)
    of_values = q.matrix(mass=squares**2).diagonal()
    along = squares if q.dim == 1 else direction[:, None] * direction
    of_slopes = abs(q.matrix(diffusion=along).diagonal())
    per_spacing = np.sqrt(divide(of_slopes, HAT * abs(of_values)))
    rows = q.by_element()
    numbers[rows] = divide(largest / 2, (q.values @ per_spacing)[rows].mean(axis=1, keepdims=True))
    return numbers
