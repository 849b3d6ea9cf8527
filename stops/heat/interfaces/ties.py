"""The ties of a geometry in a heat problem: which conductance each has, and its terms."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from stops.core.arrays import Array, groups
from stops.heat.cavity import Cavity
from stops.heat.data.coefficients import Coefficient, ConstantCoefficient
from stops.heat.data.laws import values_or_nan
from stops.heat.interfaces.contact import (
    Contact,
    conductance_of,
    names_surfaces,
    second_contact_error,
)
from stops.heat.interfaces.layer import Layer
from stops.heat.terms.advection import Advection
from stops.heat.terms.base import Integrand
from stops.heat.terms.coefficients import State
from stops.heat.terms.tie import Tie
from stops.meshes.geometry.touching import Joint
from stops.meshes.mesh import Mesh
from stops.meshes.space import MeshSpace
from stops.results.balance import region_of
from stops.spaces.consistent_flux import owners_of_sides
from stops.spaces.geometry.entities import NO_BOUNDARY, EntitySet
from stops.spaces.geometry.ties import NOT_GIVEN, TIED, Ties
from stops.spaces.layered import body_of
from stops.spaces.protocols import Geometry, Quadrature, Space
from stops.spaces.regions import Piecewise
from stops.spaces.surfaces.common_surface import CommonSurface

FEWEST_POINTS = 3  # per direction, through which a polynomial follows a curved facet
SLIDING = 0.4  # of the speed: what flat facets of a turning surface make of its normal part


class TiedSides(NamedTuple):
    """Ties with one conductance, or with none if their contact is perfect."""

    ties: Ties
    conductance: Coefficient | None


def tied_across_gaps(spaces: Sequence[Space], boundary: Sequence[Any]) -> tuple[Space, ...]:
    """The spaces on a mesh in which the faces are tied that a ``Contact`` reaches by its gap."""
    contacts = [each for each in boundary if isinstance(each, Contact) and each.gap]
    mesh = spaces[0].domain
    if not contacts:
        return tuple(spaces)
    if not isinstance(mesh, Mesh):
        raise ValueError("a Contact's gap is for meshes; let the patches of a Domain touch")
    tied = mesh.with_joints(
        [Joint(*_surfaces(c.between, mesh), NOT_GIVEN, c.gap) for c in contacts]
    )
    for cavity in (each for each in boundary if isinstance(each, Cavity)):
        if any(mesh.boundary(each.where) & tied.ties.covered for each in cavity.surfaces):
            raise ValueError(
                "a Contact's gap is closed to a Cavity; leave its faces out of the cavity, and add "
                "the radiation to the conductance, as a law such as Varying(lambda u: h + c * u**3)"
            )

    @cache
    def on_tied(space: Space) -> Space:
        body = body_of(space)
        assert isinstance(body, MeshSpace)
        return body.with_mesh(tied)

    return tuple(map(on_tied, spaces))


def _surfaces(between: Any, geometry: Geometry) -> tuple[EntitySet, EntitySet]:
    """The outer sides of two parts, tied or not."""
    if isinstance(geometry, Mesh) and names_surfaces(between, geometry):
        first, second = (geometry.naming.boundaries[name] for name in between)
        return first, second
    outer = geometry.boundary() | geometry.ties.covered
    owners = geometry.owners(outer)
    first, second = (
        outer.with_indices(outer.indices[np.isin(owners, region_of(geometry, keys).indices)])
        for keys in between
    )
    return first, second


def ties_between(between: Any, geometry: Geometry) -> Array:
    """For each of the geometry's ties, whether it joins two regions or two boundaries."""
    is_own = geometry.ties.between(*_surfaces(between, geometry))
    if names_surfaces(between, geometry) and not is_own.any():
        raise ValueError(
            "between: the boundaries {!r} and {!r} are not tied to each other. If they nearly "
            "touch, give a gap; if they share their points, name their regions".format(*between)
        )
    return is_own


def tied_sides_of(entries: Sequence[Contact | Layer], geometry: Geometry) -> list[TiedSides]:
    """A ``Contact`` or a ``Layer`` goes before the geometry's own conductance."""
    ties = geometry.ties
    found = []
    is_left = np.ones(len(ties), bool)
    for entry in entries:
        is_own = ties_between(entry.between, geometry)
        if (is_own & ~is_left).any():
            raise second_contact_error(entry)
        is_left &= ~is_own
        if isinstance(entry, Contact):
            found.append(TiedSides(ties.at(is_own), entry.coefficient))
    left = ties.at(is_left)
    _require_conductances(left, geometry)
    conductances, kinds = np.unique(left.conductances, return_inverse=True)
    for kind, which in groups(kinds):
        conductance = conductances[kind]
        given = None if conductance == TIED else conductance_of(conductance)
        found.append(TiedSides(left.at(which), given))
    return [each for each in found if len(each.ties)]


def _require_conductances(ties: Ties, geometry: Geometry) -> None:
    (lacking,) = np.nonzero(np.isnan(ties.conductances))
    if not len(lacking):
        return
    sides = [NO_BOUNDARY.with_indices([side]) for side in ties.sides[:, lacking[0]]]
    named = geometry.naming.boundaries.items() if isinstance(geometry, Mesh) else ()
    names = tuple(next((name for name, own in named if own & side), "...") for side in sides)
    raise ValueError(
        f"the contact pair at {geometry.name_of(sides[0])} has no conductance: its file gives no "
        "single one, it stands open, or the mesh was scaled to other units. Give one among the "
        f"conditions, as Contact(conductance, between={names!r})"
    )


def require_whole_sides(fixed: EntitySet, geometry: Geometry) -> None:
    """Dirichlet data would fix the covered part of a side too."""
    if in_part := fixed & geometry.ties.partly_covered:
        raise ValueError(
            f"{geometry.name_of(in_part)} is tied to another face in part, and cannot have "
            "Dirichlet data on the rest; use Robin with a large transfer, or blocks(tied=False)"
        )


def advection_term(
    q: Quadrature, capacity: Coefficient, velocity: Coefficient, space: Space
) -> Advection:
    """That of a region, which may have tied sides."""
    tied = space.domain.ties.entities
    own = tied.indices[np.isin(owners_of_sides(space.domain, tied.indices), q.entities.indices)]
    if not len(own):
        return Advection(q, capacity, velocity)
    on_ties = space.quadrature(tied.with_indices(own), 1)
    return _AdvectionAlongTies(q, capacity, velocity, on_ties, space.domain)


class _AdvectionAlongTies(Advection):
    """A tie conducts, but carries nothing along. So the velocity must not cross it at any time."""

    def __init__(
        self,
        q: Quadrature,
        capacity: Coefficient,
        velocity: Coefficient,
        on_ties: Quadrature,
        geometry: Geometry,
    ) -> None:
        super().__init__(q, capacity, velocity)
        self._on_ties = on_ties
        self._geometry = geometry
        if not velocity.depends_on_t:
            self._require_sliding(0)

    def integrand(self, u: State, t: float) -> Integrand:
        if self.velocity.source.depends_on_t:
            self._require_sliding(t)
        return super().integrand(u, t)

    def _require_sliding(self, t: float) -> None:
        q = self._on_ties
        velocity = self.velocity.source
        if isinstance(velocity, ConstantCoefficient):
            values = velocity.at(q)
        else:
            values = values_or_nan(velocity.law, q.x, t, np.zeros(q.size)).reshape(-1, q.size)
        crosses = abs((q.normals * values).sum(axis=0)) > SLIDING * np.linalg.norm(values, axis=0)
        if crosses.any():
            side = q.entities.with_indices(q.point_entities()[crosses])
            raise ValueError(
                f"the velocity crosses a tie in {self._geometry.name_of(side)}; material may slide "
                "along a tie, but flows only through cells that share their points"
            )


def tie_terms(tied: TiedSides, conductivity: Piecewise[Coefficient], space: Space) -> Iterator[Tie]:
    """One for each two materials that meet."""
    owners = owners_of_sides(space.domain, tied.ties.sides)
    materials = [(each, np.isin(owners, at.indices)) for each, at in conductivity.everywhere()]
    for (first, in_first), (second, in_second) in product(materials, repeat=2):
        ties = tied.ties.at(in_first[0] & in_second[1])
        if len(ties):
            surface = common_surface_of(ties, space)
            yield Tie(surface, (first, second), tied.conductance, space)


def common_surface_of(ties: Ties, space: Space) -> CommonSurface:
    points = max(space.degree + 1, FEWEST_POINTS)
    rules = [space.quadrature(NO_BOUNDARY.with_indices(own), points) for own in ties.sides]
    return CommonSurface(ties, *rules)
