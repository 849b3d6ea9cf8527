"""The consistent flux: heat flows through facets and interfaces, from residuals.

Tested with a DOF's function ``φ``, the terms of one subdomain leave ``∫ φ × (entering heat)``
over its Dirichlet sides and its interfaces. Where ``φ`` lives on several of those, each gets the
flow that the gradient tells, and they share the remainder.

The *flows* are one vector: the heat that enters through each facet with a condition, and then the
heat that crosses each interface from its lower subdomain into its higher one. A condition on facets
that have another has flows of its own, between those two parts. The *reactions* are the flows
followed by the residuals of the fixed DOFs, which have yet to be shared out.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import count, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from stops.core.arrays import Array, Sparse, divide, groups, slices
from stops.operators.algebra import Sum
from stops.operators.base import Operator
from stops.operators.matrix import Diagonal, Identity, Matrix, selection
from stops.spaces.functionals import load_operator
from stops.spaces.geometry.entities import NO_BOUNDARY, EntitySet, label_by_membership
from stops.spaces.protocols import Geometry, Quadrature, Space

Pair: TypeAlias = tuple[int, int]

NO_WEIGHT = 1e-12  # weights are fractions of small numbers; one below this is rounding


@dataclass(frozen=True, repr=False)
class SharedSides(EntitySet):
    """Those of a condition of which some have another too. Its flows are kept apart."""

    first_row: int = 0

    def with_indices(self, indices: ArrayLike) -> Any:
        return EntitySet.of(indices, on_boundary=True)


class Subrule(NamedTuple):
    """The part of a quadrature that lies in the subdomains of one colour."""

    colour: int
    quadrature: Quadrature
    places: Array | slice  # of its points, among those of the whole

    def take(self, values: Array) -> Array:
        """Its share of values at the whole rule's points. A constant stays as it is."""
        return values if values.shape[-1] == 1 else values[..., self.places]


class _InterfaceDofs(NamedTuple):
    """All DOFs that live on just the same interfaces, and in just the same subdomains."""

    dofs: Array
    subdomains: list[int]
    interfaces: list[int]


class _Branches(NamedTuple):
    """Each interface of each junction."""

    rows: Array  # its place among the reactions
    tests: Sparse  # the sum of its junction's DOFs
    projection: Sparse  # from the flows through all branches to the reactions that circulate


class ConsistentFlux:
    """For one space. ``facets`` are all sides with a condition, the ``fixed_boundary`` included.

    Nothing is worked out before it is needed.
    """

    def __init__(
        self,
        space: Space,
        fixed_boundary: EntitySet,
        facets: EntitySet,
        shared: Sequence[SharedSides] = (),
    ) -> None:
        self.space = space
        self.geometry = space.domain
        self.fixed_boundary = fixed_boundary
        self.fixed = space.functions_on(fixed_boundary)
        self.facets = facets
        self.facet_count = len(facets) + sum(map(len, shared))
        self.subdomain_count = int(self.geometry.subdomain_ids.max()) + 1
        self._subrules: dict[Quadrature, list[Subrule]] = {}
        self._facet_sums: dict[Quadrature, Sparse] = {}
        self._normal_flux_rules: dict[EntitySet, tuple[Quadrature, Operator] | None] = {}
        self._nodal: dict[EntitySet, Sparse] = {}

    @cached_property
    def interfaces(self) -> list[Pair]:
        return interfaces_of(self.geometry)

    @property
    def flow_count(self) -> int:
        return self.facet_count + len(self.interfaces)

    @property
    def reaction_count(self) -> int:
        return self.flow_count + len(self.fixed)

    def is_reached_from(self, entities: EntitySet) -> bool:
        """Whether a residual on these entities changes any flow."""
        return entities.on_boundary or self.subdomain_count > 1 or bool(self.fixed_boundary)

    def rows_reached_from(self, entities: EntitySet) -> Array:
        """The reactions that a load on these entities can change."""
        beyond_facets = np.arange(self.facet_count, self.reaction_count)
        if not entities.on_boundary:
            return beyond_facets
        return np.append(facet_rows(self.facets, entities, entities.indices), beyond_facets)

    # Subdomains of one colour share no DOF, so one load vector holds the residuals of all of them.

    def subdomains_of(self, indices: Array, on_boundary: bool) -> Array:
        """The subdomain of each of some cells or facets, which may repeat."""
        if on_boundary:
            return subdomains_of_sides(self.geometry, indices)
        return np.asarray(self.geometry.subdomain_ids[indices])

    @cached_property
    def dofs_of_subdomains(self) -> Sparse:
        """1 where the DOF of a column lives in the subdomain of a row."""
        whole = self.geometry.whole
        regions = [whole.with_indices(own) for _, own in groups(self.geometry.subdomain_ids)]
        dofs = [self.space.functions_on(region) for region in regions]
        starts = np.cumsum([0, *map(len, dofs)])
        entries = np.ones(starts[-1]), np.concatenate(dofs), starts
        return sp.csr_array(entries, (len(dofs), self.space.size))

    @cached_property
    def colours(self) -> Array:
        """For each subdomain the first colour that none of its earlier neighbours has."""
        colours = np.zeros(self.subdomain_count, int)
        if self.subdomain_count > 1:
            earlier = sp.csr_array(sp.tril(self.dofs_of_subdomains @ self.dofs_of_subdomains.T, -1))
            for subdomain, (start, end) in enumerate(pairwise(earlier.indptr)):
                taken = set(colours[earlier.indices[start:end]].tolist())
                colours[subdomain] = next(colour for colour in count() if colour not in taken)
        return colours

    def colours_of(self, indices: Array, on_boundary: bool) -> Array:
        """The colour of each of some cells or facets."""
        return np.asarray(self.colours[self.subdomains_of(indices, on_boundary)])

    def split(self, q: Quadrature) -> list[Subrule]:
        """A quadrature of the space alone, by colour. It is kept for the next call."""
        if q not in self._subrules:
            self._subrules[q] = list(self.subrules(q, q.entities))
        return self._subrules[q]

    def subrules(
        self, q: Quadrature, within: EntitySet, also: Space | None = None
    ) -> Iterator[Subrule]:
        """A quadrature on some of its entities, by colour. ``also`` is what it was made with."""
        for colour, own in groups(self.colours_of(within.indices, within.on_boundary)):
            entities = within.with_indices(within.indices[own])
            if entities.packed == q.entities.packed:
                yield Subrule(colour, q, slice(None))
                continue
            part = self.space.quadrature(entities, q.points, also=also)
            in_whole = q.point_entities()
            places = np.flatnonzero(np.isin(in_whole, entities.indices))
            places = places[np.argsort(in_whole[places], kind="stable")]
            ranks = np.argsort(np.argsort(part.point_entities(), kind="stable"))
            yield Subrule(colour, part, places[ranks])

    def heat_rows(self, colour: int, load: Array) -> Sparse:
        """A load on the subdomains of one colour, with a row for each subdomain."""
        if self.subdomain_count == 1:
            return sp.csr_array(load[None])
        of_colour = sp.diags_array(1.0 * (self.colours == colour))
        return sp.csr_array(of_colour @ self.dofs_of_subdomains @ sp.diags_array(load))

    def subdomain_integrals(self, q: Quadrature, density: Array) -> Array:
        """The integral of a density over each subdomain."""
        weighted = q.weights * density
        if self.subdomain_count == 1:
            return np.array([weighted.sum()])
        subdomains = self.subdomains_of(q.point_entities(), q.on_boundary)
        return np.bincount(subdomains, weighted, self.subdomain_count)

    # From residuals to reactions

    @cached_property
    def tests(self) -> list[Sparse]:
        """For each colour, from the residual of its subdomains to the reactions."""
        no_facets = sp.csr_array((self.facet_count, self.space.size))
        of_fixed = selection(self.fixed, self.space.size).tosparse()
        return [sp.csr_array(sp.vstack([no_facets, X, of_fixed])) for X in self.interface_tests]

    def tested_part(self, entities: EntitySet) -> EntitySet:
        """Those of some cells or facets on which any of the ``tests`` lives."""
        cells = self.geometry.owners(entities) if entities.on_boundary else entities.indices
        return entities.with_indices(entities.indices[self._is_tested[cells]])

    @cached_property
    def _is_tested(self) -> Array:
        """For each cell, from a combination of the tested functions in which none cancels."""
        is_tested = np.zeros(len(self.geometry.whole), bool)
        dofs = np.concatenate([self.fixed, *(group.dofs for group in self._interface_dofs)])
        if len(dofs):
            unsplit = self.space.unsplit_dofs  # so that an outer face counts with its cells
            dofs = np.flatnonzero(np.isin(unsplit, unsplit[dofs]))
            combination = np.zeros(self.space.size)
            combination[dofs] = np.random.default_rng(0).uniform(1, 2, len(dofs))
            q = self.space.quadrature(points=2)
            is_tested[q.point_entities()[q.values @ combination != 0]] = True
        return is_tested

    def facet_sums(self, facets: Array, weights: Array, of: EntitySet = NO_BOUNDARY) -> Sparse:
        """From the heat that leaves at points on facets ``of`` a condition to the reactions."""
        inner, interfaces, signs = self._inner_facets
        is_inner = np.isin(facets, inner)
        rows = facet_rows(self.facets, of, facets)
        factors = np.full(len(facets), -1.0)
        places = np.searchsorted(inner, facets[is_inner])
        rows[is_inner] = self.facet_count + interfaces[places]
        factors[is_inner] = signs[places] / 2  # both sides report
        entries = factors * weights, (rows, np.arange(len(facets)))
        return sp.csr_array(entries, (self.reaction_count, len(facets)))

    def facet_sums_of(self, q: Quadrature) -> Sparse:
        """``facet_sums`` for the densities on a boundary's quadrature, kept for the next call."""
        if q not in self._facet_sums:
            self._facet_sums[q] = self.facet_sums(q.point_entities(), q.weights, q.entities)
        return self._facet_sums[q]

    def tested(self, at_points: Sparse, subdomains: Array) -> Sparse:
        """From loads that test these rows, each within a subdomain, to the reactions."""
        colours = self.colours[subdomains]
        parts = [
            (at_points @ self.tests[colour].T).T.multiply(colours == colour)
            for colour, _ in groups(colours)
        ]
        return sp.csr_array(sum(parts))

    def crossing_sums(self, subdomains: Array) -> Sparse:
        """From the heat that passes from first to second subdomains ``(2, n)`` to the reactions."""
        first, second = subdomains
        (points,) = np.nonzero(first != second)
        count = self.subdomain_count
        keys = count * np.minimum(first, second) + np.maximum(first, second)
        known = [count * lower + higher for lower, higher in self.interfaces]
        rows = self.facet_count + np.searchsorted(known, keys[points])
        entries = np.sign(second - first)[points].astype(float), (rows, points)
        return sp.csr_array(entries, (self.reaction_count, len(first)))

    def facet_totals(self, facets: Array, heat: Array, of: EntitySet) -> Array:
        """The reactions of the heat that leaves at points on these outer facets."""
        return -np.bincount(facet_rows(self.facets, of, facets), heat, self.reaction_count)

    def of_densities(self, q: Quadrature, subrules: Iterable[Subrule]) -> Operator:
        """From the density of a residual at the points of a quadrature to its reactions."""
        parts = [
            Matrix(self.tests[rule.colour]) @ load_operator(rule.quadrature) @ _picking(rule, q)
            for rule in subrules
        ]
        if q.on_boundary:
            parts.append(Matrix(self.facet_sums(q.point_entities(), q.weights, q.entities)))
        return Sum(parts)

    def of_nodal(self, entities: EntitySet) -> Sparse:
        """From a residual of which only its entities are known to its reactions.

        Facets and subdomains share the value of each DOF.
        """
        if entities not in self._nodal:
            shares = self.colour_shares(entities)
            matrix = sum(self.tests[colour] @ sp.diags_array(own) for colour, own in shares.items())
            if entities.on_boundary:
                ones = np.ones(len(entities))
                matrix += self.facet_sums(entities.indices, ones) @ self._facet_shares(entities)
            self._nodal[entities] = sp.csr_array(matrix)
        return self._nodal[entities]

    def colour_shares(self, entities: EntitySet) -> dict[int, Array]:
        """How much of each DOF lies in the entities of each colour, by ``∫ φ²``."""
        by_colour = dict(groups(self.colours_of(entities.indices, entities.on_boundary)))
        if len(by_colour) == 1:
            return dict.fromkeys(by_colour, np.ones(self.space.size))
        squares = {}
        for colour, own in by_colour.items():
            q = self.space.quadrature(entities.with_indices(entities.indices[own]))
            squares[colour] = q.matrix(mass=1).diagonal()
        total = np.sum(list(squares.values()), axis=0)
        return {colour: divide(own, total) for colour, own in squares.items()}

    def _facet_shares(self, boundary: EntitySet) -> Sparse:
        """How much of each DOF (column) lies on each facet. ``∫ φ`` could be 0, so by ``∫ φ²``."""
        q = self.space.quadrature(boundary)
        rows = np.searchsorted(boundary.indices, q.point_entities())
        sums = sp.csr_array((q.weights, (rows, np.arange(q.size))), (len(boundary), q.size))
        squares = sums @ q.values.tosparse().power(2)
        scales = np.zeros(self.space.size)
        on_boundary = self.space.functions_on(boundary)
        scales[on_boundary] = divide(1, squares.sum(axis=0)[on_boundary])
        return sp.csr_array(squares @ sp.diags_array(scales))

    # The gradient's part

    def sides_of(self, region: EntitySet) -> EntitySet:
        """The Dirichlet sides of a region, and those on its interfaces."""
        if self.geometry.dim == 1:  # where no DOF lives on two sides
            return NO_BOUNDARY
        sides = self.fixed_boundary | NO_BOUNDARY.with_indices(self._inner_facets[0])
        return sides.with_indices(
            sides.indices[np.isin(self.geometry.owners(sides), region.indices)]
        )

    def sides_that_divide(self, sides: EntitySet) -> EntitySet:
        """Those of some sides on which ``n · conductivity ∇u`` can divide flows."""
        return sides & (self.fixed_boundary | self._junction_sides)

    def normal_flux_rule(self, region: EntitySet) -> tuple[Quadrature, Operator] | None:
        """Points on those sides of a region that matter, with their ``of_normal_flux``."""
        if region not in self._normal_flux_rules:
            sides = self.sides_that_divide(self.sides_of(region))
            q = self.space.quadrature(sides) if sides else None
            self._normal_flux_rules[region] = None if q is None else (q, self.of_normal_flux(q))
        return self._normal_flux_rules[region]

    def of_normal_flux(self, q: Quadrature) -> Operator:
        """From ``n · conductivity ∇u`` at the points of any sides to the reactions.

        On a Dirichlet side it counts like a Neumann flux, so that only the remainder is shared
        out. Around a junction of interfaces it tells the heat that circulates.
        """
        parts: list[Operator] = [Matrix(self._circulation(q))]
        fixed = q.entities & self.fixed_boundary
        if fixed:
            is_fixed = np.isin(q.point_entities(), fixed.indices)
            subrules = self.subrules(q, fixed)
            parts.append(self.of_densities(q, subrules) @ Diagonal(-1.0 * is_fixed))
        return Sum(parts)

    # From reactions to flows

    @cached_property
    def distribution(self) -> Sparse:
        """From reactions to flows: the Dirichlet facets share the residual of each fixed DOF."""
        shared = sp.csr_array((self.flow_count, len(self.fixed)))
        if self.fixed_boundary:
            of_nodal = self.of_nodal(self.fixed_boundary)
            shared = -of_nodal[: self.flow_count][:, self.fixed]
        return sp.csr_array(sp.hstack([sp.eye_array(self.flow_count), shared]))

    # Interfaces

    @cached_property
    def _inner_facets(self) -> tuple[Array, Array, Array]:
        """The facets of interfaces, rising; their interfaces; and 1 on the lower side, else −1."""
        table = [np.empty((3, 0), int)]
        for number, pair in enumerate(self.interfaces):
            for side, sign in (pair, 1), (pair[::-1], -1):
                facets = self.geometry.subdomain_interfaces.get(side, NO_BOUNDARY).indices
                table.append(np.stack(np.broadcast_arrays(facets, number, sign)))
        columns = np.hstack(table)
        facets, interfaces, signs = columns[:, np.argsort(columns[0])]
        return facets, interfaces, signs

    @cached_property
    def _interface_dofs(self) -> list[_InterfaceDofs]:
        """Across a tie no DOF is shared, and across a contact only those of an outer face."""
        on_interfaces = {
            number: dofs
            for number, pair in enumerate(self.interfaces)
            if pair in self.geometry.subdomain_interfaces
            and len(dofs := self._dofs_shared_on(pair))
        }
        if not on_interfaces:
            return []
        shared = np.unique(np.concatenate(list(on_interfaces.values())))
        of_interfaces = {n: np.searchsorted(shared, own) for n, own in on_interfaces.items()}
        in_subdomains = sp.csr_array(self.dofs_of_subdomains[:, shared])
        of_subdomains = np.split(in_subdomains.indices, in_subdomains.indptr[1:-1])
        labels = label_by_membership(len(shared), [*of_interfaces.values(), *of_subdomains])

        found = [_InterfaceDofs(shared[places], [], []) for _, places in groups(labels)]
        for subdomain, places in enumerate(of_subdomains):
            for label in np.unique(labels[places]):
                found[label].subdomains.append(subdomain)
        for number, places in of_interfaces.items():
            for label in np.unique(labels[places]):
                found[label].interfaces.append(number)
        return found

    def _dofs_shared_on(self, pair: Pair) -> Array:
        sides = self.geometry.subdomain_interfaces
        own = self.space.functions_on(sides[pair])
        splitting = self.space.splitting
        if splitting.outer_faces.sides:  # of which one may end at the interface
            in_both = self.dofs_of_subdomains[list(pair)].sum(axis=0) == 2
            own = own[in_both[own]]
        if pair in splitting.pairs:
            own = np.intersect1d(own, self.space.functions_on(splitting.outer_faces.sides))
        elif pair not in splitting.breakable:
            return own
        return np.intersect1d(own, self.space.functions_on(sides[pair[::-1]]))

    def _local_pairs(self, group: _InterfaceDofs) -> tuple[Pair, ...]:
        """A group's interfaces, between the places of their subdomains in its list."""
        place = group.subdomains.index
        pairs = (self.interfaces[number] for number in group.interfaces)
        return tuple((place(lower), place(higher)) for lower, higher in pairs)

    @cached_property
    def interface_tests(self) -> list[Sparse]:
        """For each colour, from the heat that enters its subdomains to the flows between them."""
        entries: list[list[_Block]] = [[] for _ in range(self.colours.max() + 1)]
        for group in self._interface_dofs:
            flows = _least_flows(self._local_pairs(group), len(group.subdomains)).of_heat
            for subdomain, weights in zip(group.subdomains, flows.T, strict=True):
                block = _Block(group.interfaces, group.dofs, weights[:, None])
                entries[self.colours[subdomain]].append(block)
        return [_sparse_of(own, (len(self.interfaces), self.space.size)) for own in entries]

    @cached_property
    def _junctions(self) -> list[tuple[_InterfaceDofs, Array]]:
        """The DOFs around which heat can circulate, with the projection on such flows."""
        projections = (
            _least_flows(self._local_pairs(group), len(group.subdomains)).circulating
            for group in self._interface_dofs
        )
        pairs = zip(self._interface_dofs, projections, strict=True)
        return [(group, projection) for group, projection in pairs if projection.any()]

    @cached_property
    def _junction_sides(self) -> EntitySet:
        facets, interfaces, _ = self._inner_facets
        at_junctions = [number for group, _ in self._junctions for number in group.interfaces]
        return NO_BOUNDARY.with_indices(facets[np.isin(interfaces, at_junctions)])

    def _circulation(self, q: Quadrature) -> Sparse:
        """The circulating part of the mean of the two sides' gradients, as reactions."""
        if not q.entities & self._junction_sides:
            return sp.csr_array((self.reaction_count, q.size))
        rows, tests, projection = self._branches
        through_interfaces = -self.facet_sums(q.point_entities(), q.weights)
        tested = through_interfaces[rows].multiply(tests @ q.values.tosparse().T)
        return sp.csr_array(projection @ tested)

    @cached_property
    def _branches(self) -> _Branches:
        rows = []
        tests = []
        projections = []
        places = slices(len(group.interfaces) for group, _ in self._junctions)
        for (group, projection), own in zip(self._junctions, places, strict=True):
            branches = np.arange(own.start, own.stop)
            rows.append(self.facet_count + np.array(group.interfaces))
            tests.append(_Block(branches, group.dofs, np.ones(1)))
            projections.append(_Block(rows[-1], branches, projection))
        total = places[-1].stop
        return _Branches(
            np.concatenate(rows),
            _sparse_of(tests, (total, self.space.size)),
            _sparse_of(projections, (self.reaction_count, total)),
        )


def facet_rows(with_conditions: EntitySet, of: EntitySet, facets: Array) -> Array:
    """Where the flows are that a condition has through some of its facets."""
    if isinstance(of, SharedSides):
        return np.asarray(of.first_row + np.searchsorted(of.indices, facets))
    return np.searchsorted(with_conditions.indices, facets)


def interfaces_of(geometry: Geometry) -> list[Pair]:
    """The pairs of subdomains that touch, with the lower one first, in rising order."""
    if not geometry.subdomain_ids.any():
        return []
    tied = np.unique(np.sort(subdomains_of_sides(geometry, geometry.ties.sides), axis=0), axis=1)
    pairs = {*geometry.subdomain_interfaces, *map(tuple, tied.T.tolist())}
    return sorted(pair for pair in pairs if pair[0] < pair[1])


def owners_of_sides(geometry: Geometry, sides: Array) -> Array:
    """For sides in an array of any shape, which may repeat, the entities that they belong to."""
    distinct = EntitySet.of(sides.ravel(), on_boundary=True)
    if not distinct:
        return sides
    return np.asarray(geometry.owners(distinct)[np.searchsorted(distinct.indices, sides)])


def subdomains_of_sides(geometry: Geometry, sides: Array) -> Array:
    """Likewise their subdomains."""
    return np.asarray(geometry.subdomain_ids[owners_of_sides(geometry, sides)])


def _picking(rule: Subrule, q: Quadrature) -> Operator:
    """From values at the points of a quadrature to those at the points of a subrule."""
    return Identity(q.size) if isinstance(rule.places, slice) else selection(rule.places, q.size)


class _LeastFlows(NamedTuple):
    """The flows between the subdomains around some DOFs."""

    of_heat: Array  # the least flows that bring the heat which enters each subdomain
    circulating: Array  # the projection on the flows that bring none


@lru_cache(1024)
def _least_flows(pairs: tuple[Pair, ...], subdomains: int) -> _LeastFlows:
    incidence = np.zeros((subdomains, len(pairs)))
    for column, (out_of, into) in enumerate(pairs):
        incidence[out_of, column] = -1
        incidence[into, column] = 1
    of_heat = np.linalg.pinv(incidence, rcond=NO_WEIGHT)
    circulating = np.eye(len(pairs)) - of_heat @ incidence
    return _LeastFlows(*(each * (abs(each) > NO_WEIGHT) for each in (of_heat, circulating)))


class _Block(NamedTuple):
    """A dense block of a sparse matrix. One column of values serves for all."""

    rows: Sequence[int] | Array
    columns: Array
    values: Array


def _sparse_of(blocks: Sequence[_Block], shape: tuple[int, int]) -> Sparse:
    if not blocks:
        return sp.csr_array(shape)
    expanded = [np.broadcast_arrays(np.c_[b.rows], b.columns, b.values) for b in blocks]
    rows, columns, values = (
        np.concatenate([each[i].ravel() for each in expanded]) for i in range(3)
    )
    return sp.csr_array((values, (rows, columns)), shape)
