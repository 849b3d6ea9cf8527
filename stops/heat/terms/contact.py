"""Heat that crosses a contact whose sides match."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse
from stops.heat.data.coefficients import Coefficient, VariableCoefficient
from stops.heat.terms.base import Integrand, MaterialTerm, PointwiseTerm, reactions_of
from stops.heat.terms.coefficients import PointCoefficient, State
from stops.operators.algebra import Congruent, Sum
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.operators.pointwise import Weights
from stops.results.reactions import Form
from stops.spaces.consistent_flux import ConsistentFlux
from stops.spaces.protocols import Quadrature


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


class VaryingContact(MaterialTerm):
    """``∫ conductance [u] [v]``, for a law of the time and of the two sides' mean.

    Each side has a quadrature, and a matrix for the jump in its own functions.
    """

    is_conservative = True

    def __init__(
        self, sides: Sequence[tuple[Quadrature, Sparse]], conductance: Coefficient, most: float
    ) -> None:
        self._sides = sides
        self._q, self._jump = sides[0]
        self._mean = sp.csr_array(sp.eye_array(self._q.dof_count) - self._jump / 2)
        self._most = most
        super().__init__(PointCoefficient(conductance, self._q))
        self.may_bifurcate = conductance.depends_on_u

    def _conductance(self, u: State, t: float) -> Array:
        return np.asarray(self.coefficients[0].values(self._mean_of(u), t).clip(max=self._most))

    def _mean_of(self, u: State) -> State:
        return State(self._mean @ u.coefficients)

    def _jumps(self, u: State) -> Array:
        return self._q.values @ np.asarray(self._jump @ u.coefficients)

    def force(self, u: State, t: float) -> Array:
        integrand = Integrand(self._conductance(u, t) * self._jumps(u))
        return np.asarray(self._jump.T @ integrand.integrate(self._q))

    def jacobian(self, u: State, t: float) -> Operator:
        conductance = self._conductance(u, t)
        symmetric = Congruent(self._jump, self._q.matrix(mass=conductance))
        slopes = self.coefficients[0].slopes(self._mean_of(u), t)
        if slopes is None:
            return symmetric
        of_mean = self._q.matrix(mass=slopes * (conductance < self._most) * self._jumps(u))
        return Sum([symmetric, Matrix(self._jump.T @ of_mean.tosparse() @ self._mean)])

    def mean_matrix(
        self, states: Sequence[State], times: Sequence[float], shares: Array
    ) -> Operator:
        conductance = shares @ np.array(list(map(self._conductance, states, times)))
        return Congruent(self._jump, self._q.matrix(mass=conductance))

    def reactions(self, u: State, t: float, flux: ConsistentFlux) -> Array:
        law = self.coefficients[0].source
        assert isinstance(law, VariableCoefficient)
        reactions = np.zeros(flux.reaction_count)
        for q, jump in self._sides:
            jumps = q.values @ (jump @ u.coefficients)
            conductance = np.minimum(law.values(q.x, t, u.values(q) - jumps / 2), self._most)
            reactions += reactions_of(q, partial(Integrand, conductance * jumps), flux)
        return reactions

    def coefficient_samples(self, states: Sequence[State], weights: Array, times: Array) -> Array:
        return super().coefficient_samples(list(map(self._mean_of, states)), weights, times)
