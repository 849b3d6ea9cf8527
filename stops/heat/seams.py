"""The functions that the zones of a domain share across their borders."""

from collections import defaultdict
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, groups
from stops.spaces.geometry.entities import EntitySet, label_by_membership
from stops.spaces.protocols import Space


class Seam(NamedTuple):
    """All the functions that live on just the same borders, and in just the same zones."""

    functions: Array
    zones: list[int]
    borders: list[tuple[int, int]]  # each once, with the lower zone first


class Entry(NamedTuple):
    """The sum of a seam's functions, within one of its zones."""

    zone: int
    seam: Seam


class Layer(NamedTuple):
    """Seams of which no two share a zone, so that one evaluation serves them all."""

    functions: Array
    entries: Array  # for each zone the number of its entry, or NO_ENTRY


NO_ENTRY = -1


class Seams:
    """A flow between zones needs of any load only its integral with each of the ``entries``.

    Nothing is worked out before it is asked for.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.geometry = space.domain

    @property
    def are_absent(self) -> bool:
        """Whether the domain is one zone."""
        return not self.geometry.subdomain_ids.any()

    @cached_property
    def each(self) -> list[Seam]:
        """All seams."""
        on_borders = {
            pair: self._shared_on(pair)
            for pair in self.geometry.subdomain_interfaces
            if pair[0] < pair[1] and pair not in self.space.splitting.pairs
        }
        if not on_borders:
            return []
        shared = np.unique(np.concatenate(list(on_borders.values())))
        of_borders = {pair: np.searchsorted(shared, own) for pair, own in on_borders.items()}
        of_zones = {
            zone: np.flatnonzero(np.isin(shared, self.space.functions_on(region)))
            for zone, region in self._regions()
        }
        labels = label_by_membership(len(shared), [*of_borders.values(), *of_zones.values()])
        seams = [Seam(shared[places], [], []) for _, places in groups(labels)]
        for zone, places in of_zones.items():
            for label in np.unique(labels[places]):
                seams[label].zones.append(zone)
        for pair, places in of_borders.items():
            for label in np.unique(labels[places]):
                seams[label].borders.append(pair)
        return seams

    @cached_property
    def entries(self) -> list[Entry]:
        """Seam by seam, one for each of its zones."""
        return [Entry(zone, seam) for seam in self.each for zone in seam.zones]

    @cached_property
    def layers(self) -> list[Layer]:
        """Every seam is in one of them."""
        zone_count = self.geometry.subdomain_ids.max() + 1
        numbers: dict[int, Array] = defaultdict(lambda: np.full(zone_count, NO_ENTRY))
        functions: dict[int, list[Array]] = defaultdict(list)
        start = 0
        for seam in self.each:
            layer = next(i for i in count() if (numbers[i][seam.zones] == NO_ENTRY).all())
            numbers[layer][seam.zones] = start + np.arange(len(seam.zones))
            functions[layer].append(seam.functions)
            start += len(seam.zones)
        return [Layer(np.concatenate(functions[i]), numbers[i]) for i in functions]

    def zones_of(self, part: EntitySet) -> Array:
        """The zone of each piece of a region or boundary."""
        owners = self.geometry.owners(part) if part.on_boundary else part.indices
        return np.asarray(self.geometry.subdomain_ids[owners])

    def within(self, part: EntitySet, zone: int) -> EntitySet:
        """What of a region or boundary belongs to a zone."""
        return part.with_indices(part.indices[self.zones_of(part) == zone])

    def _shared_on(self, pair: tuple[int, int]) -> Array:
        own = self.space.functions_on(self.geometry.subdomain_interfaces[pair])
        if pair not in self.space.splitting.breakable:
            return own
        return np.intersect1d(
            own, self.space.functions_on(self.geometry.subdomain_interfaces[pair[::-1]])
        )

    def _regions(self) -> list[tuple[int, EntitySet]]:
        whole = self.geometry.whole
        return [
            (zone, whole.with_indices(own)) for zone, own in groups(self.geometry.subdomain_ids)
        ]
