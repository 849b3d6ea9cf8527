"""A ledger of version 1: the equation on one space, with no assembled matrix.

A load is known at the fixed DOFs, and by its *tallies*. On a boundary those begin with the heat
through each side. They end with one integral for each row of ``seams``, which names a subdomain
and the first of some DOFs that share the same interfaces: the load there, tested with their sum.

Values at Gauss points come with *landmarks*, the places of a few of the points, by which another
order of the points would be noticed.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse
from stops.io.archive.entries import read_entities, read_points, subdomain_sides
from stops.io.archive.schema import Entry
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.operators.pointwise import Weights
from stops.results.reactions import Conormal, ConstantTerms, Density, Form, Reactions
from stops.spaces.consistent_flux import ConsistentFlux
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Space

LANDMARKS = 8  # at most; they are the points ⌊n frac(k GOLDEN)⌋ of all n
GOLDEN = (5**0.5 - 1) / 2
#: The coefficients of a form, each with the ranks that its values may have.
RANKS = {"mass": (0,), "diffusion": (0, 2), "advection": (1,)}


class GaussPoints(NamedTuple):
    """The arguments of a quadrature, which is made only if values differ among its points."""

    space: Space
    entities: EntitySet
    points: int | None = None
    also: Space | None = None

    def read(self, entry: Entry, ranks: Sequence[int] = (0,)) -> Array:
        """Numbers (rank 0), vectors (1) or matrices (2): one for each point, or one for all."""
        dim = self.space.domain.dim
        shape = entry["values"].shape()
        rank = len(shape) - 1 if len(shape) - 1 in ranks else ranks[0]
        values = entry["values"].reals(*[dim] * rank, None)
        count = values.shape[-1]
        if count != 1:
            least = len(self.entities) * (self.points or 1) ** (dim - self.entities.on_boundary)
            fits = count >= least and count == self.point_count(entry["landmarks"])
            entry.require(fits, f"has {count:,} values, which is not one for each Gauss point")
        return values

    def point_count(self, landmarks: Entry) -> int:
        """The number of points, if they are where they were."""
        if not self.entities:
            return 0
        x = self.space.quadrature(self.entities, self.points, also=self.also).x
        count = int(x.shape[1])
        fractions = GOLDEN * np.arange(min(LANDMARKS, count)) % 1
        landmarks.require_same_points(x[:, (count * fractions).astype(int)])
        return count


class Ledger:
    """Its linear terms, and the meaning of what slabs record. ``spaces`` is the file's table."""

    def __init__(self, entry: Entry, spaces: Sequence[Space]) -> None:
        self.entry = entry
        self.space = entry["space"].row_of(spaces)
        self.geometry = self.space.domain
        self._spaces = spaces
        self._sides = subdomain_sides(self.geometry)
        fixed_boundary = self._part(entry["fixed_boundary"], ["sides"])
        self.flux = ConsistentFlux(self.space, fixed_boundary, self._facets(fixed_boundary))
        entry["fixed"].require_same(self.flux.fixed)

        capacities = self.capacities(entry["capacities"])
        conormals = dict(map(self._conormal, entry["conductors"].each()))
        forces = [self._force(each, conormals) for each in entry["losses"].each()]
        separable = entry["separable"].each()
        at_fixed_dofs = entry["fixed_shapes"].reals(len(separable), len(self.flux.fixed))
        loads = [
            [Reactions(self.reactions(map(self._posting, postings.each()), of_fixed))]
            for postings, of_fixed in zip(separable, at_fixed_dofs, strict=True)
        ]
        self.terms = ConstantTerms(self.flux, capacities, forces, loads)

    # Places

    def region(self, entry: Entry) -> EntitySet:
        return self._part(entry, ["domain"])

    @cached_property
    def sampled_regions(self) -> list[tuple[EntitySet, int]]:
        """Each region whose conductivity is a ``Varying``, with its number of elements."""
        found = []
        for each in self.entry["sampled_regions"].each():
            centres = GaussPoints(self.space, self.region(each["part"]), 1)
            found.append((centres.entities, centres.point_count(each["landmarks"])))
        return found

    def other_space(self, entry: Entry) -> Space:
        other = entry.row_of(self._spaces)
        entry.require(other.domain.equals(self.geometry), "is on another domain")
        return other

    def _part(self, entry: Entry, of: Sequence[str] = ("domain", "sides")) -> EntitySet:
        known = self._sides if entry["of"].one_of(of) == "sides" else self.geometry.whole
        return read_entities(entry["indices"], known)

    def _facets(self, fixed_boundary: EntitySet) -> EntitySet:
        """The outer sides that have any condition."""
        entry = self.entry
        postings = [each for listed in entry["separable"].each() for each in listed.each()]
        parts = [each["part"] for each in entry["losses"].each() + postings]
        facets = fixed_boundary
        for part in map(self._part, parts + entry["sampled"].each()):
            if part.on_boundary:
                facets |= part
        return facets & self.geometry.boundary()

    # Forms

    def capacities(self, entry: Entry, also: Space | None = None) -> list[Form]:
        forms = [self._form(each, also) for each in entry.each()]
        are_masses = all(f.weights.mass is not None and not f.entities.on_boundary for f in forms)
        entry.require(are_masses, "must each have a mass on a region")
        return forms

    def _force(self, entry: Entry, conormals: dict[EntitySet, Conormal]) -> Form:
        """Conduction, advection, reaction, a Robin condition or a contact."""
        form = self._form(entry)
        if form.entities.on_boundary:
            entry.require(form.weights.mass is not None, "lies on sides, but has no mass")
        if form.weights.diffusion is None:
            return form
        entry.require(form.entities in conormals, "has no conductor")
        return form._replace(conormal=conormals[form.entities])

    def _form(self, entry: Entry, also: Space | None = None) -> Form:
        rule = GaussPoints(self.space, self._part(entry["part"]), read_points(entry), also)

        def coefficient(name: str) -> Array | None:
            return entry[name].optional(lambda values: rule.read(values, RANKS[name]))

        given = {name: coefficient(name) for name in RANKS}
        entry.require(any(each is not None for each in given.values()), "has no coefficient")
        jump = entry["jump"].optional(self._sparse)
        return Form(rule.entities, read_points(entry), Weights(**given), jump)

    def _sparse(self, entry: Entry) -> Sparse:
        size = self.space.size
        values = entry["values"].reals(None)
        rows = entry["rows"].integers(len(values), below=size)
        columns = entry["columns"].integers(len(values), below=size)
        return sp.csr_array((values, (rows, columns)), (size, size))

    def _conormal(self, entry: Entry) -> tuple[EntitySet, Conormal]:
        """A region, and its conductivity on its Dirichlet sides and its interfaces."""
        region = self.region(entry["region"])
        sides = self._dividing_sides
        sides = sides.with_indices(sides.indices[np.isin(self._owners, region.indices)])
        values = GaussPoints(self.space, sides).read(entry["conductivity"], ranks=(0, 2))
        return region, Conormal(sides, values)

    @cached_property
    def _dividing_sides(self) -> EntitySet:
        inner = [each.indices for each in self.geometry.subdomain_interfaces.values()]
        fixed = self.flux.fixed_boundary
        return fixed.with_indices(np.concatenate([fixed.indices, *inner]))

    @cached_property
    def _owners(self) -> Array:
        return self.geometry.owners(self._dividing_sides)

    # Loads

    def density(self, entry: Entry) -> Density:
        also = entry["also"].optional(self.other_space)
        rule = GaussPoints(self.space, self._part(entry["part"]), read_points(entry), also)
        return Density(rule.entities, read_points(entry), rule.read(entry["density"]), also)

    def reactions(self, parts: Iterable[Density | Reactions], at_fixed_dofs: Array) -> Array:
        """Those of a load. Its parts tell the flows, and its values at the fixed DOFs the rest."""
        total = np.zeros(self.flux.reaction_count)
        for part in parts:
            total += part.reactions(self.flux)
        total[self.flux.flow_count :] = at_fixed_dofs
        return total

    def _posting(self, entry: Entry) -> Density | Reactions:
        """A part of a separable load."""
        if entry["kind"].one_of(["density", "tallies"]) == "density":
            return self.density(entry)
        of_tallies = self._of_tallies(self._part(entry["part"]))
        return Reactions(of_tallies @ entry["tallies"].reals(of_tallies.shape[1]))

    def _of_tallies(self, entities: EntitySet) -> Sparse:
        """From the tallies of a load on these entities to its reactions."""
        if not entities.on_boundary:
            return self._of_seams
        of_sides = self.flux.facet_sums(entities.indices, np.ones(len(entities)))
        return sp.csr_array(sp.hstack([of_sides, self._of_seams]))

    @cached_property
    def _of_seams(self) -> Sparse:
        flux = self.flux
        subdomains, dofs, _ = self.entry["seams"].integers(None, 3).T
        is_known = (subdomains < flux.subdomain_count) & (dofs < self.space.size)
        self.entry["seams"].require(is_known.all(), "names what the space lacks")
        by_colour = sp.csc_array(sp.hstack(flux.tests))
        columns = by_colour[:, flux.colours[subdomains] * self.space.size + dofs]
        only_flows = sp.diags_array(1.0 * (np.arange(flux.reaction_count) < flux.flow_count))
        return sp.csr_array(only_flows @ columns)

    @cached_property
    def of_watched(self) -> list[Operator]:
        """From each group of columns of a slab's ``watched`` to the reactions of a load.

        The groups are the values at the fixed DOFs, the tallies of each ``sampled`` part, and
        ``n · conductivity ∇u`` on each of the ``recorded_sides``. Nonlinear terms count as loads
        of the opposite sign.
        """
        flux = self.flux
        of_fixed = sp.eye_array(flux.reaction_count, len(flux.fixed), k=-flux.flow_count)
        groups: list[Operator] = [Matrix(sp.csr_array(of_fixed))]
        groups += [Matrix(self._of_tallies(self._part(e))) for e in self.entry["sampled"].each()]
        for each in self.entry["recorded_sides"].each():
            sides = self._part(each["part"], ["sides"])
            GaussPoints(self.space, sides).point_count(each["landmarks"])
            groups.append(flux.of_normal_flux(self.space.quadrature(sides)))
        return groups
