"""Local projection stabilisation, for flow that is too fast for the elements.

With ``g = capacity velocity·∇u``, it adds ``τ ∫ (g − Πg)(g_v − Πg_v)`` over each element and its
neighbours. ``Π`` projects on the polynomials of one degree less than the space's, so the term
vanishes for a smooth solution as fast as the error does. It vanishes for a constant ``v``, so it
only moves heat.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, divide
from stops.heat.data.coefficients import Coefficient, ConstantCoefficient
from stops.heat.terms.advection import LARGEST_PECLET, peclet_numbers, peclet_per_length
from stops.heat.terms.base import HeatTerm, Integrand, reactions_of
from stops.heat.terms.coefficients import PointCoefficient, RunConditions, State
from stops.operators.algebra import merge_terms
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.spaces.consistent_flux import ConsistentFlux
from stops.spaces.functionals import gradients_of
from stops.spaces.integration.local_projection import element_stencils, local_moments
from stops.spaces.protocols import Quadrature
from stops.spacetime.evolution import Inadmissible

LEAST_FLUCTUATION = 1e-7  # of a function of the space, below which it is rounding
HIGHEST_DEGREE = 5  # of the projection: a higher one differs from a smooth spline by rounding only
PECLET_ROUNDING = 1e-9  # so that elements just at the limit are not stabilised
KEPT_TIMES = 8  # fewer than other terms remember, since each has a matrix


class _Coefficients(NamedTuple):
    """The term at one time."""

    advection: Array  # (d, n)
    at_points: Array  # the sum of τ over the stencils with each point's element
    of_moments: Array  # τ for each row of the moments


class Stabilisation(HeatTerm):
    """In a part with one velocity, capacity and conductivity.

    Laws of the temperature count as they are at one temperature of the run, and a table of the
    capacity with its least value. So the term is linear.
    """

    is_affine = True
    is_conservative = True

    def __init__(
        self,
        q: Quadrature,
        degree: int,
        velocity: Coefficient,
        capacity: Coefficient,
        conductivity: Coefficient,
        temperature: float | None = None,
    ) -> None:
        if capacity.law is not None and capacity.least:
            capacity = ConstantCoefficient(capacity.specification, capacity.least)
        self._q = q
        self._degree = degree
        self._given = velocity, capacity, conductivity
        self._temperature = temperature
        self.is_constant = all(each.law is None for each in self._given)
        self.depends_on_time = any(each.depends_on_t for each in self._given)
        self._coefficients_at = lru_cache(KEPT_TIMES)(self._new_coefficients)
        self._matrix_at = lru_cache(KEPT_TIMES)(self._new_matrix)

    @property
    def may_act(self) -> bool:
        """False if the elements are sure to be small enough."""
        return not self.is_constant or self._coefficients(0) is not None

    def for_run(self, run: RunConditions) -> "Stabilisation":
        if self.is_constant:
            return self
        velocity, capacity, conductivity = (c.for_run(run.bounds, run.scans) for c in self._given)
        temperature = run.temperatures.high
        return Stabilisation(self._q, self._degree, velocity, capacity, conductivity, temperature)

    def force(self, u: State, t: float) -> Array:
        return self._integrand(u, t).integrate(self._q)

    def jacobian(self, u: State, t: float) -> Operator:
        return self._matrix_at(t if self.depends_on_time else 0)

    def mean_matrix(
        self, states: Sequence[State], times: Sequence[float], shares: Array
    ) -> Operator:
        return self.jacobian(states[-1], times[-1])

    def reactions(self, u: State, t: float, flux: ConsistentFlux) -> Array:
        return reactions_of(self._q, lambda: self._integrand(u, t), flux)

    def _integrand(self, u: State, t: float) -> Integrand:
        coefficients = self._coefficients(t)
        if coefficients is None:
            return Integrand()
        advection, at_points, of_moments = coefficients
        g = (advection * u.gradients(self._q)).sum(axis=0)
        projected = self._moments.T @ (of_moments * (self._moments @ g))
        return Integrand(flux=advection * (at_points * g - divide(projected, self._q.weights)))

    def _new_matrix(self, t: float) -> Operator:
        """Diffusion along the flow, less that of the projections."""
        q = self._q
        coefficients = self._coefficients(t)
        if coefficients is None:
            return q.matrix(mass=0)
        b, at_points, of_moments = coefficients
        along = sp.hstack([sp.diags_array(each) for each in b], format="csr")
        Z = sp.diags_array(np.sqrt(of_moments)) @ self._moments @ (along @ q.gradients.tosparse())
        diffusion = at_points * (b[0] ** 2 if q.dim == 1 else b[:, None] * b)
        return merge_terms([q.matrix(diffusion=diffusion), Matrix(-sp.csr_array(Z.T) @ Z)])

    @cached_property
    def _moments(self) -> Sparse:
        return local_moments(self._q, self._stencils, min(self._degree - 1, HIGHEST_DEGREE))

    @cached_property
    def _stencils(self) -> Array:
        return element_stencils(self._q)

    @cached_property
    def _fluctuation(self) -> float:
        """The share of a random function's slope that the projections miss.

        It is small for smooth splines. Divided by it, ``τ`` damps their finest waves like others.
        """
        q = self._q
        slopes = gradients_of(q, np.random.default_rng(0).uniform(-1, 1, q.dof_count))
        squares = (q.weights * slopes**2).sum(axis=0)[q.by_element()].sum(axis=1)
        projected = np.square(self._moments @ slopes.T).sum()
        return max(1 - float(projected / squares[self._stencils].sum()), LEAST_FLUCTUATION)

    def _coefficients(self, t: float) -> _Coefficients | None:
        """None where nothing is stabilised."""
        return self._coefficients_at(t if self.depends_on_time else 0)

    def _new_coefficients(self, t: float) -> _Coefficients | None:
        """``τ`` is what upwinding would add beyond the Péclet number 1."""
        q = self._q
        if self._temperature is None and not self.is_constant:
            return None
        u = State(np.full(q.dof_count, self._temperature or 0.0))
        try:
            velocity, capacity, conductivity = (
                PointCoefficient(c, q).values(u, t) for c in self._given
            )
        except Inadmissible:  # which the other terms will tell of, if it matters
            return None
        advection = capacity * velocity
        per_length = peclet_per_length(advection, conductivity)
        peclet = peclet_numbers(q, per_length)
        if peclet.max() <= LARGEST_PECLET + PECLET_ROUNDING:
            return None

        rows = q.by_element()
        advection = np.broadcast_to(advection, (q.dim, q.size))
        excess = np.maximum(peclet[rows[:, 0]] - LARGEST_PECLET, 0)
        rates = (per_length * advection).sum(axis=0)[rows].mean(axis=1)
        stencils = self._stencils
        tau = divide(excess, rates) / stencils.shape[1] / self._fluctuation
        at_points = np.empty(q.size)
        at_points[rows] = np.bincount(stencils.ravel(), tau.repeat(stencils.shape[1]))[:, None]
        return _Coefficients(advection, at_points, tau.repeat(self._moments.shape[0] // len(tau)))
