"""The directions of patches that interfaces glue together, so that they share one knot vector."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from stops.splines.geometry.domain import Domain
from stops.splines.geometry.topology import parallels


class PatchDirection(NamedTuple):
    """One direction of one patch."""

    patch: int
    direction: int


class _Link(NamedTuple):
    """What a member runs along on an interface."""

    neighbour: PatchDirection
    opposed: bool


@dataclass(frozen=True, eq=False)
class GluedDirections:
    """``members`` tells for each whether it runs backward. The first one does not.

    If they are ``twisted``, one meets itself reversed, so the knots must be symmetric.
    """

    members: dict[PatchDirection, bool]
    twisted: bool

    def senses(self, member: PatchDirection) -> tuple[bool, ...]:
        """Whether a member runs backward; if they are twisted, it does and does not."""
        return (False, True) if self.twisted else (self.members[member],)


def find_glued_directions(domain: Domain) -> list[GluedDirections]:
    """The groups of glued directions. Each direction of each patch belongs to one."""
    links = _links(domain)
    glued_directions = []
    seen: set[PatchDirection] = set()
    for patch in range(len(domain.patches)):
        for direction in range(domain.dim):
            start = PatchDirection(patch, direction)
            if start not in seen:
                glued = _glued_to(start, links)
                glued_directions.append(glued)
                seen.update(glued.members)
    return glued_directions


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


def _glued_to(start: PatchDirection, links: dict[PatchDirection, list[_Link]]) -> GluedDirections:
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
    return GluedDirections(members, twisted)
