"""The latent heat that moving material carries: ``∫ (velocity · ∇Λ) v``.

``Λ(u)`` has kinks, so its gradient at a Gauss point would jump with ``u``, and miss a front that
lies between two points. Here ``Λ`` is the function whose coefficients are the latent heats of
those of ``u``. That is continuous in ``u``, and carries all of the heat across any front.
Where the mesh is too coarse for the melting range, ``Λ`` also diffuses along the flow.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from stops.core.arrays import Array, divide
from stops.heat.at_points import Sampler, State, conducted
from stops.heat.coefficients import Coefficient, Variable
from stops.heat.convection import LARGEST_PECLET, Velocity, drift_of, peclet_numbers
from stops.heat.effects import KEPT_TIMES
from stops.heat.equation import Equation
from stops.heat.laws import MeltingLaw
from stops.heat.polynomials import Polynomials
from stops.heat.sites import Integrand, applied_at_points, assembled
from stops.operators.base import Operator
from stops.operators.matrix import Diagonal, Matrix
from stops.operators.pointwise import Weights
from stops.spaces.functionals import gradients_of
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Quadrature


class CarriedHeat:
    """The latent heat carried in a region with one velocity and one conductivity."""

    def __init__(
        self, q: Quadrature, latent: Polynomials, velocity: Velocity, conductivity: Coefficient
    ) -> None:
        self.q = q
        self._latent = latent
        self._velocity = Sampler(velocity, q)
        self._conductivity = Sampler(conductivity, q)
        self._weights_at = lru_cache(KEPT_TIMES)(self._new_weights)

    def outflow(self, state: State, t: float) -> Integrand:
        weights = self._weights(t)
        assert weights.advection is not None and weights.diffusion is not None
        gradient = gradients_of(self.q, self._latent(state.coefficients))
        density = (weights.advection * gradient).sum(axis=0)
        return Integrand(self.q, density, conducted(weights.diffusion, gradient))

    def jacobian(self, state: State, t: float) -> Operator:
        slopes = Diagonal(self._latent.derivative(state.coefficients))
        return applied_at_points(self.q, self._weights(t)) @ slopes

    def averaged(self, shares: Array, states: Array, t: float) -> Operator:
        """An assembled matrix that is near the mean of the Jacobians at these states."""
        matrix = assembled(self.q, self._weights(t))
        slopes = Diagonal(shares @ self._latent.derivative(states))
        return Matrix((matrix @ slopes).tosparse())

    def _weights(self, t: float) -> Weights:
        of_time = self._velocity.of_time or self._conductivity.of_time
        return self._weights_at(t if of_time else 0)

    def _new_weights(self, t: float) -> Weights:
        """The diffusion along the flow is the least that brings the Péclet number down to 1."""
        q = self.q
        melting = self._latent.breaks.mean()
        state = State(q, np.full(q.dof_count, melting))
        velocity = self._velocity.vectors(state, t)
        capacity = self._latent.derivative(np.array(melting))
        drift = drift_of(capacity * velocity, self._conductivity.values(state, t))
        excess = np.maximum(q.values @ peclet_numbers(q, drift) - LARGEST_PECLET, 0)
        time = divide(excess, (drift * velocity).sum(axis=0))
        along = velocity[0] ** 2 if q.dim == 1 else velocity[:, None] * velocity
        return Weights(advection=velocity, diffusion=time * along)


def carried_heats(
    equation: Equation, quadrature: Callable[[EntitySet], Quadrature]
) -> Iterator[CarriedHeat]:
    """One for each region that moves and melts."""
    for velocity, capacity, region in equation.moving():
        if isinstance(capacity, Variable) and isinstance(capacity.law, MeltingLaw):
            for conductivity, part in equation.conductivity.on(region):
                yield CarriedHeat(quadrature(part), capacity.law.latent, velocity, conductivity)
