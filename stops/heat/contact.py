"""A thermal resistance between two regions, across which the temperature jumps."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Sparse
from stops.core.sampling import Data
from stops.heat.gates import gate_between
from stops.heat.materials import Material, Role, Sign
from stops.heat.separable import Separable, require_data_in_space
from stops.heat.tables import Table
from stops.heat.varying import Varying, plain_if_of_place
from stops.spaces.protocols import Geometry, Space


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


class Joint(NamedTuple):
    """A contact between two zones."""

    conductance: Material
    zones: tuple[int, int]
    #: The conductance that is as good as perfect contact. More would only cost digits.
    most: float = np.inf


def joints_of(contacts: Iterable[Contact], geometry: Geometry) -> list[Joint]:
    """One for each two zones that face each other across a contact."""
    joints: dict[frozenset[int], Joint] = {}
    for contact in contacts:
        crossing = gate_between(geometry, contact.between)
        conductance = _conductance_of(contact)
        for pair in geometry.subdomain_interfaces:
            if crossing.sign(*pair) <= 0:
                continue
            if frozenset(pair) in joints:
                raise ValueError(
                    f"the Contact between {contact.between!r:.60} covers an interface that "
                    "already has one; for two in series, add their resistances"
                )
            joints[frozenset(pair)] = Joint(conductance, pair)
    return list(joints.values())


def jump_across(space: Space, own: int, other: int) -> Sparse:
    """From coefficients to those of the jump, in the functions of the own zone's side."""
    borders = space.domain.subdomain_interfaces
    here, there = (space.functions_on(borders[pair]) for pair in [(own, other), (other, own)])
    here = here[np.argsort(space.unsplit_dofs[here])]
    there = there[np.argsort(space.unsplit_dofs[there])]
    signs = np.repeat([1.0, -1.0], len(here))
    places = np.tile(here, 2), np.append(here, there)
    return sp.csr_array((signs, places), (space.size, space.size))


def _conductance_of(contact: Contact) -> Material:
    name = "the Contact's conductance"
    data = plain_if_of_place(contact.conductance)
    if isinstance(data, Table | Varying | Separable):
        raise TypeError(f"{name} must be a number or a function of x, and cannot follow a law")
    require_data_in_space(data, name)
    return Material(Role(name, sign=Sign.NON_NEGATIVE), data)
