"""The heat balance from recorded reactions, and from the terms whose matrices are constant.

What depends on a user's function is recorded during the solve. The constant terms are kept as
numbers at Gauss points, and assembled by subdomain only when a flow is asked for or saved.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, batches, block_diagonal
from stops.operators.base import Operator
from stops.operators.matrix import Matrix, selection, submatrix
from stops.operators.pointwise import Weights
from stops.results.balance import (
    NO_CONDITIONS,
    ConditionFlows,
    EnthalpyTable,
    HeatBalance,
    full_matrix,
    stack_rows,
)
from stops.results.conductivity import apply_conductivity
from stops.spaces.consistent_flux import ConsistentFlux
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Space
from stops.spacetime.low_rank import LowRank
from stops.spacetime.slab import radau_rule
from stops.spacetime.trajectory import Trajectory

FEW_ROWS = 64  # up to which an operator's rows come from its adjoint, and not from its entries


class Conormal(NamedTuple):
    """The conductivity at the Gauss points of some sides."""

    sides: EntitySet
    values: Array


class Form(NamedTuple):
    """A constant term, with coefficients as ``Quadrature.matrix`` takes them."""

    entities: EntitySet
    points: int
    weights: Weights
    jump: Sparse | None = None  # at a contact, what the form takes in place of u
    conormal: Conormal | None = None  # for a conductivity that varies in space


class AssembledForm(NamedTuple):
    """A constant term that is no integral over one quadrature."""

    #: From ``u`` to them.
    reactions: Sparse


class Density(NamedTuple):
    """A load ``∫ values v``, at the points of a quadrature or with one value for all."""

    entities: EntitySet
    points: int
    values: Array
    also: Space | None = None  # another space whose elements the quadrature respects

    def reactions(self, flux: ConsistentFlux) -> Array:
        q = flux.space.quadrature(self.entities, self.points, also=self.also)
        of_densities = flux.of_densities(q, flux.subrules(q, self.entities, self.also))
        return of_densities @ np.broadcast_to(self.values, q.size)

    def heat(self, flux: ConsistentFlux) -> Array:
        q = flux.space.quadrature(self.entities, self.points, also=self.also)
        return flux.subdomain_integrals(q, self.values)


class NodalLoad(NamedTuple):
    """A load of which only its vector and its entities are known."""

    entities: EntitySet
    vector: Array

    def reactions(self, flux: ConsistentFlux) -> Array:
        return np.asarray(flux.of_nodal(self.entities) @ self.vector)

    def heat(self, flux: ConsistentFlux) -> Array:
        shares = flux.colour_shares(self.entities).items()
        rows = [flux.heat_rows(colour, own * self.vector) for colour, own in shares]
        return np.asarray(sum(each.sum(axis=1) for each in rows))


class Reactions(NamedTuple):
    """A load of which only the reactions are kept."""

    values: Array

    def reactions(self, flux: ConsistentFlux) -> Array:
        return self.values


class KnownLoad(NamedTuple):
    """A load of which the reactions are kept, and its sum in each subdomain."""

    values: Array
    of_subdomains: Array

    def reactions(self, flux: ConsistentFlux) -> Array:
        return self.values

    def heat(self, flux: ConsistentFlux) -> Array:
        return self.of_subdomains


Load: TypeAlias = Density | NodalLoad | KnownLoad | Reactions
StoredHeat: TypeAlias = Density | NodalLoad | KnownLoad


class StorageBefore(NamedTuple):
    """The heat that a slab starts with."""

    #: Where the capacity is constant, the coefficients of the temperature if it has any.
    state: Array | None
    #: All other heat.
    loads: Sequence[StoredHeat]


class _Functionals(NamedTuple):
    """The flows that come of ``u`` and of each time factor."""

    of_storage: Operator
    of_force: Operator
    of_time_factors: Array


class ConstantTerms:
    """The constant terms on one space, and the parts of each shape of its load."""

    def __init__(
        self,
        flux: ConsistentFlux,
        capacities: Sequence[Form],
        forces: Sequence[Form],
        loads: Sequence[Sequence[Load]],
        assembled_forces: Sequence[AssembledForm] = (),
    ) -> None:
        self.flux = flux
        self.capacities = capacities
        self.forces = forces
        self.loads = loads
        self.assembled_forces = assembled_forces

    @cached_property
    def functionals(self) -> _Functionals:
        flux = self.flux
        of_time_factors = np.zeros((len(self.loads), flux.flow_count))
        for row, loads in zip(of_time_factors, self.loads, strict=True):
            row[:] = flux.distribution @ sum_of_reactions(loads, flux)
        of_force = self._flows(self.forces, self.assembled_forces)
        return _Functionals(self._flows(self.capacities), of_force, of_time_factors)

    def _flows(self, forms: Sequence[Form], assembled: Sequence[AssembledForm] = ()) -> Operator:
        """From ``u`` to the flows of some forms."""
        rows = sp.csr_array((self.flux.flow_count, self.flux.space.size))
        for each in assembled:
            rows += self.flux.distribution @ each.reactions
        for form in forms:
            for sums, A in self._parts(form):
                trial = A if form.jump is None else A @ Matrix(form.jump)
                rows += _product(self.flux.distribution @ sums, trial)
        return Matrix(rows)

    def _parts(self, form: Form) -> Iterator[tuple[Sparse, Operator]]:
        """Factors whose products add up to the reactions of a form."""
        flux = self.flux
        entities = form.entities
        if entities.on_boundary:
            q = flux.space.quadrature(entities, form.points)
            weights = q.weights * form.weights.mass
            yield flux.facet_sums(q.point_entities(), weights, entities), q.values
        within = flux.tested_part(entities)
        if not within:
            return
        is_uniform = all(w.shape[-1] == 1 for w in form.weights if w is not None)
        q = flux.space.quadrature(within if is_uniform else entities, form.points)
        for rule in flux.subrules(q, within):
            mass, advection, _, diffusion = (w if w is None else rule.take(w) for w in form.weights)
            A = rule.quadrature.matrix(mass=mass, advection=advection, diffusion=diffusion)
            yield flux.tests[rule.colour], A
        if form.weights.diffusion is not None:
            uniform = Conormal(flux.sides_of(entities), form.weights.diffusion)
            yield from self._normal_flux(*(form.conormal or uniform))

    def _normal_flux(
        self, sides: EntitySet, conductivity: Array
    ) -> Iterator[tuple[Sparse, Operator]]:
        flux = self.flux
        if conductivity.shape[-1] == 1:
            sides = flux.sides_that_divide(sides)
        if sides and flux.geometry.dim > 1:
            q = flux.space.quadrature(sides)
            directions = np.nan_to_num(
                apply_conductivity(conductivity, q.normals), posinf=0, neginf=0
            )
            along = sp.hstack([sp.diags_array(each) for each in directions])
            yield sp.csr_array(flux.of_normal_flux(q).tosparse() @ along), q.gradients

    @cached_property
    def heat(self) -> Operator:
        """From ``u`` to the heat of each subdomain."""
        flux = self.flux
        rows = sp.csr_array((flux.subdomain_count, flux.space.size))
        for form in self.capacities:
            assert form.weights.mass is not None, "a capacity is a mass"
            q = flux.space.quadrature(form.entities, form.points)
            for rule in flux.subrules(q, form.entities):
                part = rule.quadrature
                load = part.values.H @ np.asarray(part.weights * rule.take(form.weights.mass))
                rows += flux.heat_rows(rule.colour, load)
        return Matrix(rows)


def _product(W: Sparse, A: Operator) -> Sparse:
    """``W @ A``, where ``A`` may be too large to form if ``W`` has few rows."""
    W = sp.csr_array(W)
    W.eliminate_zeros()
    used = np.flatnonzero(np.diff(W.indptr))
    if len(used) > FEW_ROWS:
        return sp.csr_array(W @ A.tosparse())
    rows = [sp.csr_array((0, A.shape[1]))]
    for batch in batches(len(used), max(A.shape)):
        rows.append(sp.csr_array((A.H @ W[used[batch]].toarray().T).T))
    return sp.csr_array(selection(used, W.shape[0]).tosparse().T @ sp.vstack(rows))


def sum_of_reactions(loads: Iterable[Load], flux: ConsistentFlux) -> Array:
    return sum((load.reactions(flux) for load in loads), np.zeros(flux.reaction_count))


class Recorded(NamedTuple):
    """Some of the reactions, as splines with a row for each time function."""

    rows: Array
    values: Array


@dataclass(frozen=True, eq=False)
class Run:
    """Consecutive slabs on one space."""

    terms: ConstantTerms
    trajectory: Trajectory
    slabs: range
    #: None for a steady state, whose storage does not change.
    before: StorageBefore | None
    #: The L2 projection of each time factor of the load, with a row for each time function.
    time_factors: Array
    #: Of the terms with laws and the sampled loads, without the storage before the first slab.
    recorded: Sequence[Recorded]
    #: What laws without a table store, with a row for each Radau point.
    recorded_heat: Array | float = 0
    #: Where the unknowns are factored, the fixed values in that form.
    fixed_values: LowRank | None = None

    def flows(self) -> Array | LowRank:
        """With a row for each time function. They are factored if all their parts are."""
        flux = self.terms.flux
        W = flux.distribution
        of_storage, of_force, of_time_factors = self.terms.functionals
        parts = [self._images(of_force), LowRank(-self.time_factors, of_time_factors)]
        parts += [(W[:, rows] @ values.T).T for rows, values in self.recorded]
        if self.before is not None:
            derivative, from_before = self._time_derivative()
            stored = self._images(of_storage)
            if isinstance(stored, LowRank):
                parts.append(LowRank(derivative @ stored.time, stored.space))
            else:
                parts.append(derivative @ stored)
            stored_before = W @ sum_of_reactions(self.before.loads, flux)
            if self.before.state is not None:
                stored_before += of_storage @ self.before.state
            parts.append(LowRank(-from_before, stored_before[None]))
        if all(isinstance(part, LowRank) for part in parts):
            return reduce(add, parts)
        return np.asarray(sum(map(full_matrix, parts)))

    def heat(self) -> Array:
        """The heat of each subdomain at the Radau points, but for that of tables."""
        slabs = self.trajectory.time.part(self.slabs).slabs
        at_radau_points = block_diagonal(radau_rule(slab).values for slab in slabs)
        coefficients = full_matrix(self._images(self.terms.heat))
        return np.asarray(at_radau_points @ coefficients + self.recorded_heat)

    def heat_before(self) -> Array:
        """All the heat of each subdomain before the first slab."""
        assert self.before is not None, "a steady state follows nothing"
        flux = self.terms.flux
        heat = sum((load.heat(flux) for load in self.before.loads), np.zeros(flux.subdomain_count))
        return heat if self.before.state is None else heat + self.terms.heat @ self.before.state

    def _time_derivative(self) -> tuple[Sparse, Array]:
        """``M_t⁻¹`` times the time derivative with its jumps, and times the first function."""
        time = self.trajectory.time.part(self.slabs)
        M_inv = time.block_diagonal(lambda slab: np.linalg.inv(slab.matrices().M_t), power=-1)
        return M_inv @ time.derivative, M_inv[:, [0]].toarray()

    def _images(self, A: Operator) -> Array | LowRank:
        """``A`` times the coefficients of each time function."""
        trajectory = self.trajectory
        unknowns = trajectory.unknowns
        if isinstance(unknowns, LowRank) and self.fixed_values is not None:
            constraints = trajectory.constraints[0]
            of_unknowns = submatrix(A, columns=constraints.free) @ unknowns.space.T
            of_fixed = submatrix(A, columns=constraints.fixed) @ self.fixed_values.space.T
            return LowRank(unknowns.time, of_unknowns.T) + LowRank(
                self.fixed_values.time, of_fixed.T
            )
        return np.vstack([(A @ trajectory.coefficients(n).T).T for n in self.slabs])


class DeferredBalance(HeatBalance):
    """The balance of some runs, of which each part is worked out when it is first asked for."""

    def __init__(
        self,
        flux: ConsistentFlux,
        runs: Sequence[Run],
        enthalpy_tables: Sequence[EnthalpyTable],
        conditions: ConditionFlows = NO_CONDITIONS,
    ) -> None:
        self.conditions = conditions
        self.facets = flux.facets
        self.enthalpy_tables = enthalpy_tables
        self._flux = flux
        self._runs = runs

    @cached_property
    def flows(self) -> Array | LowRank:  # type: ignore[override]
        if not self._runs:
            return LowRank(np.empty((0, 0)), np.empty((0, self._flux.flow_count)))
        return stack_rows([run.flows() for run in self._runs])

    @cached_property
    def heat(self) -> Array:  # type: ignore[override]
        no_rows = np.empty((0, self._flux.subdomain_count))
        return np.vstack([no_rows, *(run.heat() for run in self._runs)])

    @cached_property
    def initial_heat(self) -> Array:  # type: ignore[override]
        if self._runs and self._runs[0].before is not None:
            return self._runs[0].heat_before()
        return np.zeros(self._flux.subdomain_count)
