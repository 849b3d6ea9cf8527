"""A thermal resistance between two regions, and the spaces that may jump across it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, divide
from stops.core.sampling import Data
from stops.heat.data.coefficients import (
    Coefficient,
    ConstantCoefficient,
    Sign,
    Specification,
    VariableCoefficient,
)
from stops.heat.data.laws import values_or_nan
from stops.heat.data.separable import Separable, require_data_in_space
from stops.heat.data.tables import Table
from stops.heat.data.varying import Varying, plain_if_of_place
from stops.heat.terms.exchange import ContactSide
from stops.results.balance import interface_between
from stops.spaces.dof_splitting import NO_SPLITTING, DofSplitting
from stops.spaces.projection import gauss_samples
from stops.spaces.protocols import Geometry, Quadrature, Space
from stops.spaces.regions import Piecewise

INSULATOR = 4  # times worse than both sides of a contact: then it must not tie them at the rim
PERFECT = (
    1e8  # times a subdomain's own conductance; what this resists and what rounding adds are alike
)


@dataclass(frozen=True)
class Contact:
    """Heat crosses at the rate ``conductance × (the jump of u)`` per area.

    It is listed among the boundary conditions. On the interface itself, a solution gives the
    value of either side.

    :param conductance: one over the contact resistance: a number or a function of ``x``.
    :param between: two regions, or two lists of them, that touch.

    >>> wall = SplineSpace(domains.blocks({"brick": [(0, 1)], "board": [(1, 2)]}), 1)
    >>> ends = [Dirichlet(40, "xmin"), Dirichlet(0, "xmax")]
    >>> u = HeatProblem(wall, boundary=[*ends, Contact(0.5, ("brick", "board"))]).steady()
    >>> u([[0.5, 1.5]]).round(9)
    array([35.,  5.])
    """

    conductance: Data
    between: tuple[Any, Any]

    def __post_init__(self) -> None:
        _conductance_of(self)


class ContactPair(NamedTuple):
    """A contact between two subdomains."""

    conductance: ConstantCoefficient
    subdomains: tuple[int, int]
    #: The conductance that is as good as perfect contact. More would only cost digits.
    most: float = np.inf


def contact_pairs_of(contacts: Iterable[Contact], geometry: Geometry) -> list[ContactPair]:
    """One for each two subdomains that face each other across a contact."""
    contact_pairs: dict[frozenset[int], ContactPair] = {}
    for contact in contacts:
        interface = interface_between(geometry, contact.between)
        conductance = _conductance_of(contact)
        for pair in geometry.subdomain_interfaces:
            if interface.sign(*pair) <= 0:
                continue
            if frozenset(pair) in contact_pairs:
                raise ValueError(
                    f"the Contact between {contact.between!r:.60} covers an interface that "
                    "already has one; for two in series, add their resistances"
                )
            contact_pairs[frozenset(pair)] = ContactPair(conductance, pair)
    return list(contact_pairs.values())


def contact_sides(pair: ContactPair, space: Space, points: int) -> Iterator[ContactSide]:
    """The two terms of a contact."""
    for own, other in permutations(pair.subdomains):
        q = space.quadrature(space.domain.subdomain_interfaces[own, other], points)
        conductance = np.minimum(pair.conductance.at(q), pair.most)
        yield ContactSide(q, conductance, _jump_across(space, own, other), is_first=own < other)


def _jump_across(space: Space, own: int, other: int) -> Sparse:
    """From coefficients to those of the jump, in the functions of the own subdomain's side."""
    interfaces = space.domain.subdomain_interfaces
    here, there = (space.functions_on(interfaces[pair]) for pair in [(own, other), (other, own)])
    here = here[np.argsort(space.unsplit_dofs[here])]
    there = there[np.argsort(space.unsplit_dofs[there])]
    signs = np.repeat([1.0, -1.0], len(here))
    places = np.tile(here, 2), np.append(here, there)
    return sp.csr_array((signs, places), (space.size, space.size))


def _conductance_of(contact: Contact) -> ConstantCoefficient:
    name = "the Contact's conductance"
    data = plain_if_of_place(contact.conductance)
    if isinstance(data, Table | Varying | Separable):
        raise TypeError(f"{name} must be a number or a function of x, and cannot follow a law")
    require_data_in_space(data, name)
    return ConstantCoefficient(Specification(name, sign=Sign.NON_NEGATIVE), data)


def split_at_contacts(
    contact_pairs: Sequence[ContactPair],
    conductivity: Piecewise[Coefficient],
    initial: Piecewise[Data],
    spaces: Sequence[Space],
) -> tuple[list[ContactPair], tuple[Space, ...]]:
    """Spaces whose functions jump just at the contacts and pinches, and pairs that suit them."""
    splitting = NO_SPLITTING
    bounded = []
    if contact_pairs:
        geometry = spaces[0].domain
        volumes, conductivities = _by_subdomain(conductivity, initial, spaces[0])
        splitting = _splitting(contact_pairs, geometry, conductivities)
        for pair in contact_pairs:
            area = (
                spaces[0].quadrature(geometry.subdomain_interfaces[pair.subdomains]).weights.sum()
            )
            own = (conductivities * area / volumes)[list(pair.subdomains)].min()
            bounded.append(pair._replace(most=PERFECT * own) if own > 0 else pair)

    splitting = replace(splitting, at_pinches=spaces[0].domain.has_pinches)

    @cache
    def split(space: Space) -> Space:
        return space if space.splitting == splitting else space.with_splitting(splitting)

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


def _by_subdomain(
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
