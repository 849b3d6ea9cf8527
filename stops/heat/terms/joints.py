"""Heat that crosses a contact or a tie."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property, partial
from typing import NamedTuple, Self, cast

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, groups
from stops.heat.data.coefficients import Coefficient, ConstantCoefficient, VariableCoefficient
from stops.heat.terms.base import ANY_STATE, HeatTerm, Integrand, PointwiseTerm, reactions_of
from stops.heat.terms.coefficients import PointCoefficient, RunConditions, State
from stops.operators.algebra import Congruent, Sum
from stops.operators.base import Operator
from stops.operators.matrix import Diagonal, Matrix
from stops.operators.pointwise import Weights
from stops.results.conductivity import apply_conductivity
from stops.results.reactions import AssembledForm, Form
from stops.spaces.common_surface import CommonSurface
from stops.spaces.consistent_flux import ConsistentFlux
from stops.spaces.protocols import Quadrature
from stops.spacetime.data.time_factors import Scannable

PENALTY = 4  # times degree + 1: some four times what the trace inequality asks for one facet
LEAST_CONDUCTIVITY = 1e-150  # stands for 0, and has a logarithm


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


class JointTerm(HeatTerm):
    """One that moves heat across an interface, by some coefficients."""

    is_conservative = True

    def __init__(self, *coefficients: PointCoefficient) -> None:
        self.coefficients = coefficients
        self.is_constant = all(each.law is None for each in coefficients)
        self.is_affine = not any(each.source.depends_on_u for each in coefficients)
        self.depends_on_time = any(each.source.depends_on_t for each in coefficients)

    def for_run(self, run: RunConditions) -> Self:
        term = copy(self)
        term.coefficients = tuple(each.for_run(run) for each in self.coefficients)
        return term

    @property
    def indicators(self) -> list[Scannable]:
        return [indicator for each in self.coefficients for indicator in each.indicators]

    def coefficient_samples(self, states: Sequence[State], weights: Array, times: Array) -> Array:
        return np.hstack([each.samples(states, weights, times) for each in self.coefficients])


class VaryingContact(JointTerm):
    """``∫ conductance [u] [v]``, for a law of the time and of the two sides' mean.

    Each side has a quadrature, and a matrix for the jump in its own functions.
    """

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


class _Side:
    """One side of a tie. Its matrices take coefficients to the points of its own quadrature."""

    def __init__(self, q: Quadrature, to_common: Sparse, degree: int) -> None:
        self.q = q
        self.to_common = to_common
        self.values = q.values.tosparse()
        self._gradients = q.gradients.tosparse()
        # The slopes of the functions tell how high an element is, whatever its shape.
        steepness = abs(self._along(q.normals)).sum(axis=1)
        rows = q.by_element()
        self._lengths = np.empty(q.size)
        self._lengths[rows] = 1 / (PENALTY * (degree + 1) * steepness[rows].max(axis=1))[:, None]
        self._common_lengths = to_common @ self._lengths

    def _along(self, directions: Array) -> Sparse:
        return sp.csr_array(
            sp.hstack([sp.diags_array(each) for each in directions]) @ self._gradients
        )

    @cached_property
    def _isotropic_rise(self) -> Sparse:
        return self._along(self._lengths * self.q.normals)

    def across(self, conductivity: Array) -> Array:
        """``n · conductivity n``."""
        normals = self.q.normals
        return np.asarray((normals * apply_conductivity(conductivity, normals)).sum(axis=0))

    def penalty(self, conductivity: Array) -> "_Penalty":
        across = np.maximum(self.across(conductivity), LEAST_CONDUCTIVITY)
        rise = self._isotropic_rise
        if conductivity.ndim > 1:
            conormals = apply_conductivity(conductivity, self.q.normals)
            rise = self._along(self._lengths * conormals / across)
        conductances = np.exp(self.to_common @ np.log(across)) / self._common_lengths
        return _Penalty(rise, conductances, across)


class _Penalty(NamedTuple):
    """A slice of one side, a small share of an element thick, at one conductivity."""

    rise: Sparse  # from coefficients to how much the temperature rises across it, outward
    conductances: Array  # at the common points
    conductivities: Array  # across it, at the side's own points


class _Conductances(NamedTuple):
    """Those of a tie at one state."""

    penalties: Sequence[_Penalty]
    series: Array  # through both slices and the contact
    contacts_share: Array | float  # of the resistance


class Tie(JointTerm):
    """Nitsche's method for sides that share no functions, with a contact resistance ``R`` or none.

    In the symmetric form of Juntunen and Stenberg (2009), each side has a slice of the resistance
    ``r``, across which the temperature rises by ``d = r n·k∇u``. The term is
    ``∫ [u − d(u)] [v − d(v)] / (r₁ + r₂ + R) − Σ d(u) d(v) / r``.
    """

    def __init__(
        self,
        surface: CommonSurface,
        conductivities: Sequence[PointCoefficient],
        conductance: Coefficient | None,
        degree: int,
    ) -> None:
        self._surface = surface
        self._sides = [
            _Side(each.q, to_common, degree)
            for each, to_common in zip(conductivities, surface.interpolations, strict=True)
        ]
        first, second = surface.interpolations
        #: From values at the points of both sides to their jumps at the common points.
        self._jump = sp.csr_array(sp.hstack([first, -second]))
        of_contact = (
            [] if conductance is None else [PointCoefficient(conductance, self._sides[0].q)]
        )
        super().__init__(*conductivities, *of_contact)
        self.may_bifurcate = conductance is not None and conductance.depends_on_u

    @property
    def _contact(self) -> Coefficient | None:
        return self.coefficients[2].source if len(self.coefficients) > 2 else None

    def _means(self, u: State) -> Array:
        return np.asarray(sum(side.to_common @ u.values(side.q) for side in self._sides) / 2)

    def _conductances(self, u: State, t: float) -> _Conductances:
        pairs = zip(self._sides, self.coefficients, strict=False)
        penalties = [side.penalty(conductivity.values(u, t)) for side, conductivity in pairs]
        resistances = sum(1 / each.conductances for each in penalties)
        contact = self._contact
        if contact is None:
            return _Conductances(penalties, np.asarray(1 / resistances), 0)
        if isinstance(contact, ConstantCoefficient):
            conductance = contact.at(cast(Quadrature, self._surface))
        else:
            conductance = contact.values(self._surface.x, t, self._means(u))
        share = 1 / (1 + conductance * resistances)
        return _Conductances(penalties, conductance * share, share)

    def _inner_values(self, at: _Conductances) -> Sparse:
        """From coefficients to ``u − d(u)`` at the points of both sides."""
        pairs = zip(self._sides, at.penalties, strict=True)
        return sp.csr_array(sp.vstack([side.values - penalty.rise for side, penalty in pairs]))

    def _jumps(self, at: _Conductances, u: Array) -> Array:
        pairs = zip(self._sides, at.penalties, strict=True)
        inner = [side.values @ u - penalty.rise @ u for side, penalty in pairs]
        return np.asarray(self._jump @ np.concatenate(inner))

    def _loads(self, at: _Conductances, u: Array) -> tuple[Array, list[tuple[Array, Array]]]:
        """The heat that crosses at the common points, and what tests ``v`` and ``d(v)``."""
        weights = self._surface.weights
        crossing = weights * at.series * self._jumps(at, u)
        loads = []
        for sign, side, penalty in zip((1, -1), self._sides, at.penalties, strict=True):
            leaving = side.to_common.T @ (sign * crossing)
            entering = weights * penalty.conductances * (side.to_common @ (penalty.rise @ u))
            loads.append((leaving, -leaving - side.to_common.T @ entering))
        return crossing, loads

    def force(self, u: State, t: float) -> Array:
        at = self._conductances(u, t)
        _, loads = self._loads(at, u.coefficients)
        forces = (
            side.values.T @ of_values + penalty.rise.T @ of_rises
            for side, penalty, (of_values, of_rises) in zip(
                self._sides, at.penalties, loads, strict=True
            )
        )
        return np.asarray(sum(forces))

    def _symmetric_factors(self, at: _Conductances) -> list[tuple[Sparse, Sparse, Array]]:
        """The term is the sum of ``(B A)ᵀ diag(c) B A`` for these ``A``, ``B`` and ``c``."""
        weights = self._surface.weights
        factors = [(self._inner_values(at), self._jump, weights * at.series)]
        for side, penalty in zip(self._sides, at.penalties, strict=True):
            factors.append((penalty.rise, side.to_common, -weights * penalty.conductances))
        return factors

    def _matrix(self, at: _Conductances) -> Operator:
        parts = [
            A.T @ (B.T @ (sp.diags_array(c) @ B) @ A) for A, B, c in self._symmetric_factors(at)
        ]
        matrix = sum(parts[1:], parts[0])
        return Matrix(sp.csr_array(matrix + matrix.T) / 2)

    def jacobian(self, u: State, t: float) -> Operator:
        """It leaves out how the direction of ``k n`` changes with the temperature."""
        at = self._conductances(u, t)
        if self.is_constant:
            return self._matrix(at)
        factors = self._symmetric_factors(at)
        tests = [Matrix(B) @ Matrix(A) for A, B, _ in factors]
        parts = [T.H @ Diagonal(c) @ T for T, (_, _, c) in zip(tests, factors, strict=True)]
        weights = self._surface.weights
        jumps = weights * self._jumps(at, u.coefficients)
        for i, (side, penalty) in enumerate(zip(self._sides, at.penalties, strict=True)):
            slopes = self.coefficients[i].slopes(u, t)
            if slopes is not None:
                relative = Diagonal(side.across(slopes) / penalty.conductivities)
                change = Matrix(side.to_common) @ relative @ side.q.values
                of_series = Diagonal(jumps * at.series**2 / penalty.conductances)
                of_own = Diagonal(weights * penalty.conductances * (tests[i + 1] @ u.coefficients))
                parts.append((tests[0].H @ of_series - tests[i + 1].H @ of_own) @ change)
        contact = self._contact
        if isinstance(contact, VariableCoefficient) and contact.depends_on_u:
            slopes = contact.slopes(self._surface.x, t, self._means(u))
            twice_mean = Sum([Matrix(side.to_common) @ side.q.values for side in self._sides])
            parts.append(
                tests[0].H @ Diagonal(jumps * at.contacts_share**2 * slopes / 2) @ twice_mean
            )
        return Sum(parts)

    def mean_matrix(
        self, states: Sequence[State], times: Sequence[float], shares: Array
    ) -> Operator:
        """It must suit the mean conductivity, or the sum of the two would not be definite."""
        each = list(map(self._conductances, states, times))
        penalties = [
            own[-1]._replace(conductances=shares @ np.array([p.conductances for p in own]))
            for own in zip(*(at.penalties for at in each), strict=True)
        ]
        series = shares @ np.array([at.series for at in each])
        return self._matrix(_Conductances(penalties, series, 0))

    def reactions(self, u: State, t: float, flux: ConsistentFlux) -> Array:
        at = self._conductances(u, t)
        crossing, loads = self._loads(at, u.coefficients)
        reactions = flux.tie_sums(self._surface.sides) @ crossing
        for side, penalty, (of_values, of_rises) in zip(
            self._sides, at.penalties, loads, strict=True
        ):
            reactions += _tested(side.values, side.q, flux) @ of_values
            reactions += _tested(penalty.rise, side.q, flux) @ of_rises
        return np.asarray(reactions)

    def form(self, flux: ConsistentFlux) -> AssembledForm | None:
        if not self.is_constant:
            return None
        at = self._conductances(ANY_STATE, 0)
        inner = [
            _tested(side.values - penalty.rise, side.q, flux)
            for side, penalty in zip(self._sides, at.penalties, strict=True)
        ]
        tests = [flux.tie_sums(self._surface.sides) + sp.hstack(inner) @ self._jump.T]
        for side, penalty in zip(self._sides, at.penalties, strict=True):
            tests.append(_tested(penalty.rise, side.q, flux) @ side.to_common.T)
        factors = zip(tests, self._symmetric_factors(at), strict=True)
        return AssembledForm(sp.csr_array(sum(T.multiply(c) @ B @ A for T, (A, B, c) in factors)))


def _tested(at_points: Sparse, q: Quadrature, flux: ConsistentFlux) -> Sparse:
    """From loads that test these values at the points of some sides to the reactions."""
    colours = flux.colours_of(q.point_entities(), on_boundary=True)
    parts = [
        (at_points @ flux.tests[colour].T).T.multiply(colours == colour)
        for colour, _ in groups(colours)
    ]
    return sp.csr_array(sum(parts))
