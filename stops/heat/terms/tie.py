"""Heat that crosses between sides that share no functions."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse
from stops.heat.data.coefficients import Coefficient, ConstantCoefficient, VariableCoefficient
from stops.heat.terms.base import ANY_STATE, MaterialTerm
from stops.heat.terms.coefficients import PointCoefficient, State
from stops.operators.algebra import Sum
from stops.operators.base import Operator
from stops.operators.matrix import Diagonal, Matrix
from stops.results.conductivity import apply_conductivity
from stops.results.reactions import AssembledForm
from stops.spaces.consistent_flux import ConsistentFlux, subdomains_of_sides
from stops.spaces.protocols import Quadrature, Space
from stops.spaces.space_matrix import surface_matrix
from stops.spaces.surfaces.common_surface import CommonSurface

PENALTY = 4  # times degree + 1: some four times what the trace inequality asks for one facet
LEAST_CONDUCTIVITY = 1e-150  # stands for 0, and has a logarithm


def _across(conductivity: Array, normals: Array) -> Array:
    """``n · conductivity n``."""
    if conductivity.ndim == 1:
        return np.broadcast_to(conductivity, normals.shape[1])
    return np.asarray((normals * apply_conductivity(conductivity, normals)).sum(axis=0))


class _Slice(NamedTuple):
    """The part of one side that is a small share of an element thick, at one conductivity."""

    side: "_Side"
    rise: Sparse  # from coefficients to how much the temperature rises across it, outward
    conductances: Array  # at the common points
    conductivities: Array  # across it, at the side's own points

    @property
    def inner_values(self) -> Sparse:
        """From coefficients to ``u − d(u)``."""
        return self.side.values - self.rise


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

    def slice_at(self, conductivity: Array) -> _Slice:
        across = np.maximum(_across(conductivity, self.q.normals), LEAST_CONDUCTIVITY)
        rise = self._isotropic_rise
        if conductivity.ndim > 1:
            conormals = apply_conductivity(conductivity, self.q.normals)
            rise = self._along(self._lengths * conormals / across)
        conductances = np.exp(self.to_common @ np.log(across)) / self._common_lengths
        return _Slice(self, rise, conductances, across)

    def reaction_map(self, at_points: Sparse, flux: ConsistentFlux) -> Sparse:
        """From loads that test these values at its points to the reactions."""
        return flux.tested(at_points, flux.subdomains_of(self.q.point_entities(), on_boundary=True))


class _Conductances(NamedTuple):
    """Those of a tie at one state."""

    slices: Sequence[_Slice]
    series: Array  # through both slices and the contact
    contacts_share: Array | float  # of the resistance


class _SideLoad(NamedTuple):
    """What tests ``v`` and ``d(v)`` at the points of one side."""

    slice: _Slice
    of_values: Array
    of_rises: Array


class _Square(NamedTuple):
    """``(B A)ᵀ diag(weights) B A``, where ``B`` leads to the common points."""

    A: Sparse
    B: Sparse
    weights: Array


class Tie(MaterialTerm):
    """Nitsche's method, with a contact resistance ``R`` or none.

    In the symmetric form of Juntunen and Stenberg (2009), each side has a slice of the resistance
    ``r``, across which the temperature rises by ``d = r n·k∇u``. The term is
    ``∫ [u − d(u)] [v − d(v)] / (r₁ + r₂ + R) − Σ d(u) d(v) / r``.
    """

    is_conservative = True

    def __init__(
        self,
        surface: CommonSurface,
        conductivities: Sequence[Coefficient],
        contact: Coefficient | None,
        space: Space,
    ) -> None:
        self._space = space
        self._surface = surface
        pairs = zip(surface.rules, surface.interpolations, strict=True)
        self._sides = [_Side(q, to_common, space.degree) for q, to_common in pairs]
        first, second = surface.interpolations
        #: From values at the points of both sides to their jumps at the common points.
        self._jump = sp.csr_array(sp.hstack([first, -second]))
        self._first, self._second = map(PointCoefficient, conductivities, surface.rules)
        self._contact = None if contact is None else PointCoefficient(contact, surface.rules[0])
        super().__init__(*filter(None, [self._first, self._second, self._contact]))
        self.may_bifurcate = contact is not None and contact.depends_on_u

    def _means(self, u: State) -> Array:
        return np.asarray(sum(side.to_common @ u.values(side.q) for side in self._sides) / 2)

    def _conductances(self, u: State, t: float) -> _Conductances:
        conductivities = self._first.values(u, t), self._second.values(u, t)
        slices = list(map(_Side.slice_at, self._sides, conductivities))
        resistances = sum(1 / each.conductances for each in slices)
        if self._contact is None:
            return _Conductances(slices, np.asarray(1 / resistances), 0)
        contact = self._contact.source
        if isinstance(contact, ConstantCoefficient):
            conductance = contact.at(cast(Quadrature, self._surface))
        else:
            conductance = contact.values(self._surface.x, t, self._means(u))
        share = 1 / (1 + conductance * resistances)
        return _Conductances(slices, conductance * share, share)

    def _crossing(self, at: _Conductances, u: Array) -> Array:
        """The heat that crosses at each common point."""
        return np.asarray(at.series * self._weighted_jumps(at, u))

    def _weighted_jumps(self, at: _Conductances, u: Array) -> Array:
        inner = [each.side.values @ u - each.rise @ u for each in at.slices]
        return np.asarray(self._surface.weights * (self._jump @ np.concatenate(inner)))

    def _loads(self, at: _Conductances, u: Array, crossing: Array) -> list[_SideLoad]:
        loads = []
        for sign, own in zip((1, -1), at.slices, strict=True):
            to_common = own.side.to_common
            leaving = to_common.T @ (sign * crossing)
            entering = self._surface.weights * own.conductances * (to_common @ (own.rise @ u))
            loads.append(_SideLoad(own, leaving, -leaving - to_common.T @ entering))
        return loads

    def force(self, u: State, t: float) -> Array:
        at = self._conductances(u, t)
        loads = self._loads(at, u.coefficients, self._crossing(at, u.coefficients))
        forces = (own.side.values.T @ values + own.rise.T @ rises for own, values, rises in loads)
        return np.asarray(sum(forces))

    def _squares(self, at: _Conductances) -> list[_Square]:
        """The term is their sum: that of the jump, and that of each slice."""
        weights = self._surface.weights
        inner_values = sp.vstack([each.inner_values for each in at.slices], "csr")
        return [
            _Square(inner_values, self._jump, weights * at.series),
            *(_Square(s.rise, s.side.to_common, -weights * s.conductances) for s in at.slices),
        ]

    def _matrix(self, at: _Conductances) -> Operator:
        parts = [A.T @ (B.T @ (sp.diags_array(c) @ B) @ A) for A, B, c in self._squares(at)]
        matrix = sum(parts[1:], parts[0])
        return surface_matrix(sp.csr_array(matrix + matrix.T) / 2, self._space)

    def jacobian(self, u: State, t: float) -> Operator:
        """It leaves out how the direction of ``k n`` changes with the temperature."""
        at = self._conductances(u, t)
        if self.is_constant:
            return self._matrix(at)
        squares = self._squares(at)
        tests = [Matrix(B) @ Matrix(A) for A, B, _ in squares]
        parts = [T.H @ Diagonal(each.weights) @ T for T, each in zip(tests, squares, strict=True)]
        of_jump, *of_rises = tests
        jumps = self._weighted_jumps(at, u.coefficients)
        conductivities = self._first, self._second
        for conductivity, own, of_rise in zip(conductivities, at.slices, of_rises, strict=True):
            slopes = conductivity.slopes(u, t)
            if slopes is None:
                continue
            q = own.side.q
            relative = Diagonal(_across(slopes, q.normals) / own.conductivities)
            change = Matrix(own.side.to_common) @ relative @ q.values
            in_series = Diagonal(jumps * at.series**2 / own.conductances)
            alone = Diagonal(self._surface.weights * own.conductances * (of_rise @ u.coefficients))
            parts.append((of_jump.H @ in_series - of_rise.H @ alone) @ change)
        contact = None if self._contact is None else self._contact.source
        if isinstance(contact, VariableCoefficient) and contact.depends_on_u:
            slopes = contact.slopes(self._surface.x, t, self._means(u))
            twice_mean = Sum([Matrix(side.to_common) @ side.q.values for side in self._sides])
            of_mean = Diagonal(jumps * at.contacts_share**2 * slopes / 2)
            parts.append(of_jump.H @ of_mean @ twice_mean)
        return Sum(parts)

    def mean_matrix(
        self, states: Sequence[State], times: Sequence[float], shares: Array
    ) -> Operator:
        """It must suit the mean conductivity, or the sum of the two would not be definite."""
        each = list(map(self._conductances, states, times))
        slices = [
            own[-1]._replace(conductances=shares @ np.array([s.conductances for s in own]))
            for own in zip(*(at.slices for at in each), strict=True)
        ]
        series = shares @ np.array([at.series for at in each])
        return self._matrix(_Conductances(slices, series, 0))

    def _crossing_sums(self, flux: ConsistentFlux) -> Sparse:
        return flux.crossing_sums(subdomains_of_sides(flux.geometry, self._surface.sides))

    def reactions(self, u: State, t: float, flux: ConsistentFlux) -> Array:
        at = self._conductances(u, t)
        crossing = self._crossing(at, u.coefficients)
        reactions = self._crossing_sums(flux) @ crossing
        for own, of_values, of_rises in self._loads(at, u.coefficients, crossing):
            reactions += own.side.reaction_map(own.side.values, flux) @ of_values
            reactions += own.side.reaction_map(own.rise, flux) @ of_rises
        return np.asarray(reactions)

    def form(self, flux: ConsistentFlux) -> AssembledForm | None:
        if not self.is_constant:
            return None
        at = self._conductances(ANY_STATE, 0)
        inner = [each.side.reaction_map(each.inner_values, flux) for each in at.slices]
        tests = [self._crossing_sums(flux) + sp.hstack(inner) @ self._jump.T]
        tests += [
            each.side.reaction_map(each.rise, flux) @ each.side.to_common.T for each in at.slices
        ]
        pairs = zip(tests, self._squares(at), strict=True)
        return AssembledForm(sp.csr_array(sum(T.multiply(c) @ B @ A for T, (A, B, c) in pairs)))
