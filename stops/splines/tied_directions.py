"""The directions of patches that interfaces tie together, so that they share one knot vector."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.splines.geometry.domain import Domain
from stops.splines.geometry.grids import line_of, subdivide_elements
from stops.splines.geometry.topology import parallels

STRETCHES = 8  # into which an element is cut to measure it


class PatchDirection(NamedTuple):
    """One direction of one patch."""

    patch: int
    direction: int


class _Link(NamedTuple):
    """What a member runs along on an interface."""

    neighbour: PatchDirection
    opposed: bool


@dataclass(frozen=True, eq=False)
class TiedDirections:
    """``members`` tells for each whether it runs backward. The first one does not.

    If they are ``twisted``, one meets itself reversed, so the knots must be symmetric.
    """

    members: dict[PatchDirection, bool]
    twisted: bool

    def senses(self, member: PatchDirection) -> tuple[bool, ...]:
        """Whether a member runs backward; if they are twisted, it does and does not."""
        return (False, True) if self.twisted else (self.members[member],)


def find_tied_directions(domain: Domain) -> list[TiedDirections]:
    """The groups of tied directions. Each direction of each patch belongs to one."""
    links = _links(domain)
    tied_directions = []
    seen: set[PatchDirection] = set()
    for patch in range(len(domain.patches)):
        for direction in range(domain.dim):
            start = PatchDirection(patch, direction)
            if start not in seen:
                tied = _tied_to(start, links)
                tied_directions.append(tied)
                seen.update(tied.members)
    return tied_directions


def element_lengths(domain: Domain, tied: TiedDirections, breaks: Array) -> Array:
    """For each element between these breaks, its length in space where that is greatest.

    That is taken from its fastest stretch, so equal parts of it are at most their share long.
    """
    steps = np.linspace(breaks[:-1], breaks[1:], STRETCHES, endpoint=False).T
    along = np.append(steps, 1)
    lengths = np.zeros(len(breaks) - 1)
    for member in tied.members:
        patch = domain.patches[member.patch]
        for is_backward in tied.senses(member):
            lines = [subdivide_elements(basis, 2, 2) for basis in patch.bases]
            lines[member.direction] = line_of(1 - along[::-1] if is_backward else along)
            points = np.moveaxis(patch.points(tuple(lines)), 1 + member.direction, 1)
            legs = np.linalg.norm(np.diff(points, axis=1), axis=0).reshape(len(lengths), -1)
            longest = STRETCHES * legs.max(axis=1)
            lengths = np.maximum(lengths, longest[::-1] if is_backward else longest)
    return lengths


def _links(domain: Domain) -> dict[PatchDirection, list[_Link]]:
    """The neighbours of each member."""
    links = defaultdict(list)
    for interface in domain.interfaces:
        our_patch, _ = interface.first
        their_patch, _ = interface.second
        for parallel in parallels(interface):
            ours = PatchDirection(our_patch, parallel.first)
            theirs = PatchDirection(their_patch, parallel.second)
            links[ours].append(_Link(theirs, parallel.opposed))
            links[theirs].append(_Link(ours, parallel.opposed))
    return links


def _tied_to(start: PatchDirection, links: dict[PatchDirection, list[_Link]]) -> TiedDirections:
    """All that can be reached from one member, by a breadth-first search."""
    members = {start: False}
    twisted = False
    queue = [start]
    for member in queue:
        for neighbour, opposed in links[member]:
            backward = members[member] != opposed
            if neighbour not in members:
                members[neighbour] = backward
                queue.append(neighbour)
            elif members[neighbour] != backward:
                twisted = True
    return TiedDirections(members, twisted)
