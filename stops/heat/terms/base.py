"""What a term is, and the terms that are integrals over the points of one quadrature."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from functools import reduce
from typing import NamedTuple, Self

import numpy as np

from stops.core.arrays import Array
from stops.heat.loads.datum import LoadVector
from stops.heat.terms.coefficients import PointCoefficient, RunConditions, State
from stops.operators.algebra import merge_terms
from stops.operators.base import Operator
from stops.operators.pointwise import Pointwise, Weights
from stops.results.reactions import AssembledForm, Form
from stops.spaces.consistent_flux import ConsistentFlux
from stops.spaces.protocols import Quadrature
from stops.spacetime.data.time_factors import Scannable, Scans


class Integrand(NamedTuple):
    """``density v + flux · ∇v`` at the points of a quadrature; None leaves a part out."""

    density: Array | None = None
    flux: Array | None = None

    def integrate(self, q: Quadrature) -> Array:
        """The integral for each function ``v`` of the space."""
        parts = []
        if self.density is not None:
            parts.append(q.values.H @ np.asarray(q.weights * self.density))
        if self.flux is not None:
            parts.append(q.gradients.H @ (q.weights * self.flux).ravel())
        return reduce(np.add, parts) if parts else np.zeros(q.dof_count)


class HeatTerm(ABC):
    """One part of the storage or of the force, tested with every function of the space.

    Solving adds up all terms. Heat flows are their ``reactions``.
    """

    #: Whether its Jacobian never changes, so that it is assembled once.
    is_constant = False
    #: Whether its Jacobian is the same at every state, though it may change with time.
    is_affine = False
    depends_on_time = False
    #: Whether it only moves heat within the body.
    is_conservative = False
    #: Whether it may give the problem several steady states.
    may_bifurcate = False
    has_load = False

    @abstractmethod
    def force(self, u: State, t: float) -> Array:
        """The heat per time that leaves, without the ``load``; or for a capacity, the heat."""

    @abstractmethod
    def jacobian(self, u: State, t: float) -> Operator:
        """The derivative of ``force``, for a few products."""

    def assemble(self, u: State, t: float) -> Operator:
        """The derivative of ``force``, for many products."""
        return self.jacobian(u, t)

    @abstractmethod
    def mean_matrix(
        self, states: Sequence[State], times: Sequence[float], shares: Array
    ) -> Operator:
        """For a preconditioner: a matrix near the weighted mean of the Jacobians."""

    @abstractmethod
    def reactions(self, u: State, t: float, flux: ConsistentFlux) -> Array:
        """What ``force`` adds to the reactions."""

    def load(self, flux: ConsistentFlux, *, scans: Scans | None = None) -> LoadVector:
        """The heat that enters whatever the temperature is, if it ``has_load``."""
        raise NotImplementedError

    def form(self, flux: ConsistentFlux) -> Form | AssembledForm | None:
        """The numbers of a constant term, from which its reactions can be found later."""
        return None

    def for_run(self, run: RunConditions) -> "HeatTerm":
        """The term with its laws prepared for a run."""
        return self

    @property
    def indicators(self) -> list[Scannable]:
        """What tells when ``force`` changes with time."""
        return []

    def growth_diagonal(self, u: State, t: float) -> Array | float:
        """The diagonal of a matrix that makes up for whatever is negative in its Jacobian."""
        return 0

    def switch_near(self, u: State, t: float, distance: float) -> str:
        """A jump of its law that is so near to the temperature and may hold it; or else ""."""
        return ""

    def coefficient_samples(self, states: Sequence[State], weights: Array, times: Array) -> Array:
        """Its laws at a few points, with a row for each row of weights of the states."""
        return np.empty((len(times), 0))


class MaterialTerm(HeatTerm):
    """One that has some coefficients, whose laws tell what it depends on."""

    def __init__(self, *coefficients: PointCoefficient) -> None:
        self.coefficients = coefficients
        self.is_constant = all(each.law is None for each in coefficients)
        self.is_affine = not any(each.source.depends_on_u for each in coefficients)
        self.depends_on_time = any(each.source.depends_on_t for each in coefficients)

    def for_run(self, run: RunConditions) -> Self:
        if self.is_constant:
            return self
        term = copy(self)
        prepared = {each: each.for_run(run) for each in self.coefficients}
        term.coefficients = tuple(prepared.values())
        for name, value in vars(self).items():
            if isinstance(value, PointCoefficient):
                setattr(term, name, prepared[value])
        return term

    @property
    def indicators(self) -> list[Scannable]:
        return [indicator for each in self.coefficients for indicator in each.indicators]

    def coefficient_samples(self, states: Sequence[State], weights: Array, times: Array) -> Array:
        columns = (each.samples(states, weights, times) for each in self.coefficients)
        return np.hstack([np.empty((len(times), 0)), *columns])


class PointwiseTerm(MaterialTerm):
    """``∫ density v + flux · ∇v``. A subclass gives that ``integrand`` and its ``derivative``."""

    def __init__(self, q: Quadrature, *coefficients: PointCoefficient) -> None:
        super().__init__(*coefficients)
        self.q = q

    @abstractmethod
    def integrand(self, u: State, t: float) -> Integrand:
        """At the points of the quadrature, without its weights."""

    @abstractmethod
    def derivative(self, u: State, t: float) -> Weights:
        """That of the integrand with respect to ``u``."""

    def approximate_derivative(self, u: State, t: float) -> Weights:
        """For a preconditioner: the derivative without what could make a matrix indefinite."""
        return self.derivative(u, t)

    def force(self, u: State, t: float) -> Array:
        return self.integrand(u, t).integrate(self.q)

    def jacobian(self, u: State, t: float) -> Operator:
        return matrix_free(self.q, self.derivative(u, t))

    def assemble(self, u: State, t: float) -> Operator:
        return assemble_form(self.q, self.derivative(u, t))

    def mean_matrix(
        self, states: Sequence[State], times: Sequence[float], shares: Array
    ) -> Operator:
        derivatives = map(self.approximate_derivative, states, times)
        return assemble_form(
            self.q, _sum_of_weights(list(map(_scale_weights, shares, derivatives)))
        )

    def reactions(self, u: State, t: float, flux: ConsistentFlux) -> Array:
        return reactions_of(self.q, lambda: self.integrand(u, t), flux)

    def form(self, flux: ConsistentFlux) -> Form | None:
        if not self.is_constant:
            return None
        return Form(self.q.entities, self.q.points, self.derivative(ANY_STATE, 0))


class CoefficientTerm(PointwiseTerm):
    """One whose integrand is linear in its only coefficient, which may read other members."""

    #: Whether its integrand is a flux, and not a density.
    gives_flux = False

    def __init__(self, coefficient: PointCoefficient) -> None:
        super().__init__(coefficient.q, coefficient)
        self.coefficient = coefficient
        #: The names of the members, and of their gradients, that it depends on.
        self.members = coefficient.members

    @abstractmethod
    def integrand_with(self, coefficient: Array, u: State, t: float) -> Integrand:
        """The integrand for these values of the coefficient."""

    def integrand(self, u: State, t: float) -> Integrand:
        return self.integrand_with(self.coefficient.values(u, t), u, t)

    def member_derivative(self, name: str, u: State, t: float) -> Array:
        """Of shape ``(rows, columns, n)``: one row for a density, one column for a value."""
        columns = []
        for slopes in self.coefficient.member_slopes(name, u, t):
            density, flux = self.integrand_with(slopes, u, t)
            columns.append(np.atleast_2d(np.asarray(flux if density is None else density)))
        return np.stack(columns, axis=1)


#: For the derivative of a constant term, which looks at no state.
ANY_STATE = State(np.empty(0))


class PointwiseSum(PointwiseTerm):
    """Terms on one quadrature, which share the products with it."""

    def __init__(self, terms: Sequence[PointwiseTerm]) -> None:
        super().__init__(terms[0].q)
        self.terms = terms
        self.is_constant = False

    def integrand(self, u: State, t: float) -> Integrand:
        integrands = [term.integrand(u, t) for term in self.terms]
        return Integrand(*map(_total, zip(*integrands, strict=True)))

    def derivative(self, u: State, t: float) -> Weights:
        return _sum_of_weights([term.derivative(u, t) for term in self.terms])

    def approximate_derivative(self, u: State, t: float) -> Weights:
        return _sum_of_weights([term.approximate_derivative(u, t) for term in self.terms])


def reactions_of(q: Quadrature, integrand: Callable[[], Integrand], flux: ConsistentFlux) -> Array:
    """The reactions of an integrand, which is evaluated only if it has any."""
    reactions = np.zeros(flux.reaction_count)
    if not flux.is_reached_from(q.entities):
        return reactions
    parts = integrand()
    for rule in flux.split(q):
        own = Integrand(*(None if part is None else rule.take(part) for part in parts))
        reactions += flux.tests[rule.colour] @ own.integrate(rule.quadrature)
    if q.on_boundary and parts.density is not None:
        reactions += flux.facet_sums_of(q) @ np.broadcast_to(parts.density, q.size)
    return reactions


def _sum_of_weights(terms: Sequence[Weights]) -> Weights:
    """The weights of the sum of some forms."""
    return Weights(*map(_total, zip(*terms, strict=True)))


def _scale_weights(factor: Array | float, weights: Weights) -> Weights:
    """The weights times a number, or one for each point."""
    return Weights(*(None if each is None else factor * each for each in weights))


def matrix_free(q: Quadrature, coefficients: Weights) -> Operator:
    """The form with these coefficients, as an operator that assembles nothing."""
    _, *of_gradients = coefficients
    gradients = None if all(each is None for each in of_gradients) else q.gradients
    return Pointwise(q.values, gradients, _scale_weights(q.weights, coefficients))


def assemble_form(q: Quadrature, coefficients: Weights) -> Operator:
    """The form as a matrix, which costs some products to make and little to apply."""
    mass, advection, conservative_advection, diffusion = coefficients
    matrix = q.matrix(mass=mass, advection=advection, diffusion=diffusion)
    if conservative_advection is None:
        return matrix
    return merge_terms([matrix, q.matrix(advection=conservative_advection).H])


def _total(terms: Iterable[Array | None]) -> Array | None:
    present = [term for term in terms if term is not None]
    return reduce(np.add, present) if present else None
