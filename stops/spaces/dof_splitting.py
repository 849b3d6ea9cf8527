"""Duplicating the DOFs on some interfaces, so that functions may jump there, as a contact needs.

A DOF on such an interface keeps its number on one side. Its duplicates follow all other DOFs.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from stops.core.arrays import Array, components, groups
from stops.spaces.geometry.entities import NO_BOUNDARY, EntitySet

Pair: TypeAlias = tuple[int, int]


class OuterFaces(NamedTuple):
    """The sides of the boundary that have a layer, whose outer face has DOFs of its own."""

    sides: EntitySet = NO_BOUNDARY
    #: Other sides, with Dirichlet data. Where a layer meets them, both of its faces have those.
    held: EntitySet = NO_BOUNDARY


NO_OUTER_FACES = OuterFaces()


@dataclass(frozen=True)
class DofSplitting:
    """Interfaces, each as a pair of subdomains in both orders."""

    #: Those whose DOFs are split.
    pairs: frozenset[Pair] = frozenset()
    #: Those on which a DOF is split only if it would else join the two sides of a split one.
    breakable: frozenset[Pair] = frozenset()
    #: Whether cells that meet only in a point or an edge get DOFs of their own there.
    at_pinches: bool = False
    outer_faces: OuterFaces = NO_OUTER_FACES

    def __bool__(self) -> bool:
        return bool(self.pairs) or self.at_pinches


NO_SPLITTING = DofSplitting()


class DuplicatedDofs(NamedTuple):
    """Which DOF each subdomain uses in place of one of the unsplit space."""

    #: For each DOF of the split space, the one that it comes from.
    unsplit_dofs: Array
    #: For the subdomains that use duplicates: the unsplit DOFs, rising, and their duplicates.
    by_subdomain: Mapping[int, tuple[Array, Array]]

    def renumber(self, subdomain: int, dofs: Array) -> Array:
        """From DOFs of the unsplit space to those that one subdomain uses."""
        if subdomain not in self.by_subdomain:
            return dofs
        unsplit, duplicates = self.by_subdomain[subdomain]
        places = np.searchsorted(unsplit, dofs).clip(max=len(unsplit) - 1)
        return np.where(unsplit[places] == dofs, duplicates[places], dofs).astype(dofs.dtype)


def duplicate_dofs(
    splitting: DofSplitting,
    interfaces: Mapping[Pair, EntitySet],
    dofs_on: Callable[[EntitySet], Array],
    size: int,
) -> DuplicatedDofs:
    """The duplicates that a splitting makes among the ``size`` DOFs of an unsplit space.

    Subdomains still share a DOF if a chain of unsplit interfaces, on which it lies, joins them.
    """
    on_interfaces = {
        pair: dofs_on(sides) for pair, sides in interfaces.items() if pair[0] < pair[1]
    }
    on_split = [dofs for pair, dofs in on_interfaces.items() if pair in splitting.pairs]
    split_dofs = np.unique(np.concatenate(on_split))
    subdomain_count = 1 + max(second for _, second in on_interfaces)

    # A graph has a vertex for each DOF in each subdomain, coded ``subdomain_count * dof +
    # subdomain``. An interface links those on its two sides, and each component becomes one DOF.
    links = {}
    for pair, own in on_interfaces.items():
        shared = np.intersect1d(own, split_dofs).astype(np.int64)
        links[pair] = subdomain_count * shared + np.array(pair)[:, None]
    vertices = np.unique(np.hstack(list(links.values())))

    def edges_across(pairs: Set[Pair]) -> Array:
        """The links ``(2, n)`` of these interfaces, as places among the vertices."""
        chosen = [each for pair, each in links.items() if pair in pairs]
        return np.searchsorted(vertices, np.hstack([np.zeros((2, 0), int), *chosen]))

    firm = edges_across(links.keys() - splitting.pairs - splitting.breakable)
    labels = components(len(vertices), *firm)
    breakable = edges_across(splitting.breakable)
    holds = _edges_that_hold(labels[breakable], labels[edges_across(splitting.pairs)])
    labels = components(len(vertices), *np.hstack([firm, breakable[:, holds]]))

    # The first component of each DOF keeps its number, and the later ones are duplicates.
    dofs, subdomains = np.divmod(vertices, subdomain_count)
    _, first_vertices = np.unique(labels, return_index=True)
    dof_of_label = dofs[first_vertices]
    is_duplicate = np.append(False, np.diff(dof_of_label) == 0)
    new_dofs = (size - 1 + np.cumsum(is_duplicate))[labels]
    renumbered = np.flatnonzero(is_duplicate[labels])
    by_subdomain = {
        subdomain: (dofs[renumbered[own]], new_dofs[renumbered[own]])
        for subdomain, own in groups(subdomains[renumbered])
    }
    return DuplicatedDofs(np.append(np.arange(size), dof_of_label[is_duplicate]), by_subdomain)


def _edges_that_hold(edges: Array, apart: Array) -> Array:
    """Which edges ``(2, n)`` can be added in turn without joining a pair that is ``apart``."""
    opposites = defaultdict(set)
    for first, second in apart.T.tolist():
        opposites[first].add(second)
        opposites[second].add(first)
    joined: dict[int, set[int]] = {}
    holds = np.zeros(edges.shape[1], bool)
    for i, ends in enumerate(edges.T.tolist()):
        ours, theirs = (joined.get(end, {end}) for end in ends)
        holds[i] = ours == theirs or all(opposites[each].isdisjoint(theirs) for each in ours)
        if holds[i]:
            joined.update(dict.fromkeys(ours | theirs, ours | theirs))
    return holds
