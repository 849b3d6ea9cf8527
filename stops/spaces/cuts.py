"""The functions of a space that may jump across some borders between its zones.

A function on such a border keeps its number on one side. Its copies follow all other functions.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from stops.core.arrays import Array, components, groups
from stops.spaces.parts import Part

Pair: TypeAlias = tuple[int, int]


@dataclass(frozen=True)
class Cuts:
    """Borders, as pairs of zones in both orders."""

    pairs: frozenset[Pair] = frozenset()
    #: Uncut borders that let go of a function, where they would tie a cut's two sides together.
    loose: frozenset[Pair] = frozenset()

    def __bool__(self) -> bool:
        return bool(self.pairs)


NO_CUTS = Cuts()


class Copies(NamedTuple):
    """Which function each zone uses in place of one of the uncut space."""

    #: For each function of the cut space, the one that it is a part of.
    originals: Array
    #: For the zones that use copies: the originals, rising, and the copies' numbers.
    by_zone: Mapping[int, tuple[Array, Array]]

    def renumbered(self, zone: int, numbers: Array) -> Array:
        """From numbers of the uncut space, within one zone."""
        if zone not in self.by_zone:
            return numbers
        originals, copies = self.by_zone[zone]
        places = np.searchsorted(originals, numbers).clip(max=len(originals) - 1)
        return np.where(originals[places] == numbers, copies[places], numbers).astype(numbers.dtype)


def copies_for(
    cuts: Cuts,
    borders: Mapping[tuple[int, int], Part],
    functions_on: Callable[[Part], Array],
    size: int,
) -> Copies:
    """The copies that these cuts make of the ``size`` functions of an uncut space.

    Zones still share a function if a chain of uncut borders, on which it lives, joins them.
    """
    on_borders = {pair: functions_on(sides) for pair, sides in borders.items() if pair[0] < pair[1]}
    on_cuts = np.unique(
        np.concatenate([own for pair, own in on_borders.items() if pair in cuts.pairs])
    )
    zone_count = 1 + max(zone for _, zone in on_borders)

    # A use is a function within a zone, with the code ``zone_count * function + zone``. A border
    # links the uses on its two sides, and each group of linked uses becomes one function.
    links = {}
    for pair, own in on_borders.items():
        shared = np.intersect1d(own, on_cuts).astype(np.int64)
        links[pair] = zone_count * shared + np.array(pair)[:, None]
    uses = np.unique(np.hstack(list(links.values())))

    def across(pairs: Set[Pair]) -> Array:
        """The links ``(2, n)`` of these borders, as places among the uses."""
        chosen = [each for pair, each in links.items() if pair in pairs]
        return np.searchsorted(uses, np.hstack([np.zeros((2, 0), int), *chosen]))

    firm = across(links.keys() - cuts.pairs - cuts.loose)
    labels = components(len(uses), *firm)
    loose = across(cuts.loose)
    holds = _harmless(labels[loose], labels[across(cuts.pairs)])
    labels = components(len(uses), *np.hstack([firm, loose[:, holds]]))

    # The first group of each function keeps its number, and the later ones are copies.
    functions, zones = np.divmod(uses, zone_count)
    of_labels = functions[np.unique(labels, return_index=True)[1]]
    is_copy = np.append(False, np.diff(of_labels) == 0)
    numbers = (size - 1 + np.cumsum(is_copy))[labels]
    copied = np.flatnonzero(is_copy[labels])
    by_zone = {
        zone: (functions[copied[own]], numbers[copied[own]]) for zone, own in groups(zones[copied])
    }
    return Copies(np.append(np.arange(size), of_labels[is_copy]), by_zone)


def _harmless(links: Array, apart: Array) -> Array:
    """Which links ``(2, n)`` can be added in turn without joining a pair that is ``apart``."""
    opposites = defaultdict(set)
    for first, second in apart.T.tolist():
        opposites[first].add(second)
        opposites[second].add(first)
    joined: dict[int, set[int]] = {}
    holds = np.zeros(links.shape[1], bool)
    for i, ends in enumerate(links.T.tolist()):
        ours, theirs = (joined.get(end, {end}) for end in ends)
        holds[i] = ours == theirs or all(opposites[each].isdisjoint(theirs) for each in ours)
        if holds[i]:
            joined.update(dict.fromkeys(ours | theirs, ours | theirs))
    return holds
