"""A thermal resistance between two regions, and the spaces that may jump across it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cache
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arguments import positive_number
from stops.core.arrays import Array, Sparse, divide
from stops.core.sampling import Data
from stops.heat.conditions import surface_coefficient
from stops.heat.data.coefficients import (
    Coefficient,
    Sign,
    VariableCoefficient,
)
from stops.heat.data.laws import values_or_nan
from stops.heat.interfaces.layer import Layer
from stops.heat.terms.contact import ContactSide, VaryingContact
from stops.meshes.geometry.naming import is_name
from stops.meshes.mesh import Mesh
from stops.results.balance import interface_between
from stops.spaces.dof_splitting import NO_SPLITTING, DofSplitting, OuterFaces, Pair
from stops.spaces.layered import split_space
from stops.spaces.projection import gauss_samples
from stops.spaces.protocols import Geometry, Quadrature, Space
from stops.spaces.regions import Piecewise

INSULATOR = 4  # times worse than both sides of a contact: then it must not tie them at the rim
PERFECT = 1e8  # times a subdomain's own conductance: it resists as little as rounding adds


@dataclass(frozen=True)
class Contact:
    """Heat crosses at the rate ``conductance × (the jump of u)`` per area.

    It is listed among the boundary conditions. On the interface itself, a solution gives the
    value of either side.

    :param conductance: one over the contact resistance: a number, a function of ``x``, or a law
        of the time and of the mean temperature of the two sides.
    :param between: two regions, or two lists of them, that touch. On a mesh, also the names of
        two boundaries that are tied.
    :param gap: on a mesh, faces of the two that are no farther apart count as touching.

    >>> wall = SplineSpace(domains.blocks({"brick": [(0, 1)], "board": [(1, 2)]}), 1)
    >>> ends = [Dirichlet(40, "xmin"), Dirichlet(0, "xmax")]
    >>> u = HeatProblem(wall, boundary=[*ends, Contact(0.5, ("brick", "board"))]).steady()
    >>> u([[0.5, 1.5]]).round(9)
    array([35.,  5.])
    """

    conductance: Data
    between: tuple[Any, Any]
    _: KW_ONLY
    gap: float | None = None
    coefficient: Coefficient = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "coefficient", conductance_of(self.conductance))
        if self.gap is not None:
            positive_number(self.gap, "gap")


def names_surfaces(between: Any, geometry: Geometry) -> bool:
    """Whether it has two tied boundaries, and not two regions."""
    is_pair = isinstance(between, tuple | list) and len(between) == 2
    if not is_pair or not isinstance(geometry, Mesh):
        return False
    surfaces = geometry.naming.boundaries.keys() - geometry.naming.regions.keys()
    return all(is_name(key) and key in surfaces for key in between)


def subdomain_pairs(between: Any, geometry: Geometry) -> list[Pair]:
    """Those that share sides, with the one of the first region first."""
    if names_surfaces(between, geometry):
        return []
    interface = interface_between(geometry, between)
    return [pair for pair in geometry.subdomain_interfaces if interface.sign(*pair) > 0]


class ContactPair(NamedTuple):
    """Two subdomains between which the temperature jumps."""

    #: None where a layer conducts.
    conductance: Coefficient | None
    subdomains: Pair
    #: The conductance that is as good as perfect contact. More would only cost digits.
    most: float = np.inf


def contact_pairs_of(entries: Iterable[Contact | Layer], geometry: Geometry) -> list[ContactPair]:
    """One for each two subdomains that face each other across a contact or a layer."""
    contact_pairs: dict[frozenset[int], ContactPair] = {}
    for entry in entries:
        conductance = entry.coefficient if isinstance(entry, Contact) else None
        for pair in subdomain_pairs(entry.between, geometry):
            if frozenset(pair) in contact_pairs:
                raise second_contact_error(entry)
            contact_pairs[frozenset(pair)] = ContactPair(conductance, pair)
    return list(contact_pairs.values())


def second_contact_error(entry: Contact | Layer) -> ValueError:
    return ValueError(
        f"the {type(entry).__name__} between {entry.between!r:.60} covers an interface that "
        "already has a Contact or a Layer; for two in series, add their resistances"
    )


def contact_terms(
    pair: ContactPair, space: Space, points: int
) -> Iterator[ContactSide | VaryingContact]:
    """Those of a contact whose sides match."""
    if pair.conductance is None:
        return
    interfaces = space.domain.subdomain_interfaces
    sides = {
        (own, other): (
            space.quadrature(interfaces[own, other], points),
            jump_across(space, own, other),
        )
        for own, other in permutations(pair.subdomains)
    }
    if isinstance(pair.conductance, VariableCoefficient):
        yield VaryingContact(list(sides.values()), pair.conductance, pair.most)
        return
    for (own, other), (q, jump) in sides.items():
        conductance = np.minimum(pair.conductance.at(q), pair.most)
        yield ContactSide(q, conductance, jump, is_first=own < other)


def jump_across(space: Space, own: int, other: int) -> Sparse:
    """From coefficients to those of the jump, in the functions of the own subdomain's side."""
    interfaces = space.domain.subdomain_interfaces
    here, there = (space.functions_on(interfaces[pair]) for pair in [(own, other), (other, own)])
    here = here[np.argsort(space.unsplit_dofs[here])]
    there = there[np.argsort(space.unsplit_dofs[there])]
    signs = np.repeat([1.0, -1.0], len(here))
    places = np.tile(here, 2), np.append(here, there)
    return sp.csr_array((signs, places), (space.size, space.size))


def conductance_of(data: Data) -> Coefficient:
    """A contact's, checked."""
    name = "the Contact's conductance"
    coefficient = surface_coefficient(name, data, Sign.NON_NEGATIVE)
    if coefficient.law is not None and coefficient.law.members:
        raise TypeError(
            f"{name} may depend on x, t and u alone, got {min(coefficient.law.members)}"
        )
    return coefficient


def split_at_contacts(
    contact_pairs: Sequence[ContactPair],
    conductivity: Piecewise[Coefficient],
    initial: Piecewise[Data],
    outer_faces: OuterFaces,
    spaces: Sequence[Space],
) -> tuple[list[ContactPair], tuple[Space, ...]]:
    """Spaces whose functions jump just at contacts, layers and pinches, and pairs for them."""
    splitting = NO_SPLITTING
    bounded = []
    if contact_pairs:
        geometry = spaces[0].domain
        volumes, conductivities = mean_conductivities(conductivity, initial, spaces[0])
        splitting = _splitting(contact_pairs, geometry, conductivities)
        for pair in contact_pairs:
            area = (
                spaces[0].quadrature(geometry.subdomain_interfaces[pair.subdomains]).weights.sum()
            )
            own = (conductivities * area / volumes)[list(pair.subdomains)].min()
            bounded.append(pair._replace(most=PERFECT * own) if own > 0 else pair)

    splitting = replace(splitting, at_pinches=spaces[0].domain.has_pinches, outer_faces=outer_faces)
    split = cache(lambda space: split_space(space, splitting))
    return bounded, tuple(map(split, spaces))


def _splitting(
    contact_pairs: Sequence[ContactPair], geometry: Geometry, conductivities: Array
) -> DofSplitting:
    """The interfaces between an insulator and a far better conductor are breakable."""
    pairs = {
        (a, b) for contact_pair in contact_pairs for a, b in permutations(contact_pair.subdomains)
    }
    at_contacts = max(conductivities[list(pair)].min() for pair in pairs)
    breakable = set()
    for pair in geometry.subdomain_interfaces.keys() - pairs:
        own = conductivities[list(pair)]
        if INSULATOR * own.min() < min(own.max(), at_contacts):
            breakable.add(pair)
    return DofSplitting(frozenset(pairs), frozenset(breakable))


def mean_conductivities(
    conductivities: Piecewise[Coefficient], initial_values: Piecewise[Data], space: Space
) -> tuple[Array, Array]:
    """The volumes, and the mean conductivities; NaN where a law fails at the initial value."""
    subdomains = space.domain.subdomain_ids
    volumes = np.zeros(subdomains.max() + 1)
    integrals = np.zeros_like(volumes)
    for conductivity, region in conductivities.everywhere():
        for initial, part in initial_values.on(region):
            q, u = gauss_samples(space, initial, "initial", part, 1)
            own = subdomains[q.point_entities()]
            volumes += np.bincount(own, q.weights, len(volumes))
            integrals += np.bincount(
                own, q.weights * _scalar_conductivity(conductivity, q, u), len(volumes)
            )
    return volumes, divide(integrals, volumes)


def _scalar_conductivity(conductivity: Coefficient, q: Quadrature, u: Array) -> Array:
    """The conductivity as numbers. A matrix counts with the mean of its eigenvalues."""
    if isinstance(conductivity, VariableCoefficient):
        values = values_or_nan(conductivity.law, q.x, 0, np.broadcast_to(1.0 * u, q.size))
    else:
        values = conductivity.at(q)
    return values if values.ndim == 1 else np.asarray(np.trace(values) / len(values))
