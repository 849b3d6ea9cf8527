"""The regions and boundaries that users name, and data that differ from region to region."""

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from stops.core.arrays import Array, groups
from stops.core.sampling import Data
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Geometry, Where

#: One datum for the whole domain, or a mapping from patch numbers or region names.
ByRegion: TypeAlias = Data | Mapping[Any, Data]

Value = TypeVar("Value")
Other = TypeVar("Other")

UNSET = -1


def entities_at(geometry: Geometry, where: Where) -> EntitySet:
    """The domain for None, else a boundary or a region. A boundary's name or number comes first."""
    if where is None:
        return geometry.whole
    if isinstance(where, EntitySet):
        return where
    if isinstance(where, list | range):
        return _union([entities_at(geometry, each) for each in where], where)
    if isinstance(where, str | int | np.integer) and not geometry.names_boundary(where):
        try:
            return geometry.region(where)
        except ValueError as error:
            raise ValueError(f"{where!r} names no boundary, and {error}") from None
    return geometry.boundary(where)


def region_at(geometry: Geometry, where: Where, quantity: str) -> EntitySet:
    """``entities_at`` for a quantity that no boundary has, so that a region's name comes first."""
    if isinstance(where, list | range):
        return _union([region_at(geometry, each, quantity) for each in where], where)
    if geometry.names_boundary(where):
        with suppress(ValueError):
            return geometry.region(where)
    entities = entities_at(geometry, where)
    if entities.on_boundary:
        raise ValueError(f"{quantity} belongs to a region, but where={where!r:.60} is a boundary")
    return entities


def _union(entity_sets: list[EntitySet], where: Where) -> EntitySet:
    if len({entities.on_boundary for entities in entity_sets}) != 1:
        raise ValueError(f"where must list either boundaries or regions, got {where!r:.60}")
    return reduce(or_, entity_sets)


class Assignment(NamedTuple, Generic[Value]):
    """A datum, and the entities on which it holds."""

    datum: Value
    entities: EntitySet


@dataclass(frozen=True, eq=False)
class Piecewise(Generic[Value]):
    """Entity ``i`` of the domain has ``data[labels[i]]``."""

    geometry: Geometry
    data: list[Value]
    labels: Array

    def everywhere(self) -> list[Assignment[Value]]:
        """Each datum with its region."""
        return self.on(self.geometry.whole)

    def on(self, entities: EntitySet) -> list[Assignment[Value]]:
        """Some entities, grouped by their data. A side has the datum of its owner."""
        if len(self.data) == 1:
            return [Assignment(self.data[0], entities)]
        owners = self.geometry.owners(entities) if entities.on_boundary else entities.indices
        return [
            Assignment(self.data[label], entities.with_indices(entities.indices[places]))
            for label, places in groups(self.labels[owners])
        ]

    def map(self, convert: Callable[[Value, str], Other]) -> "Piecewise[Other]":
        """The data, each replaced by ``convert(datum, place)``; the place is words for messages."""
        data = [
            convert(datum, f" in {self.geometry.name_of(entities)}" if len(self.data) > 1 else "")
            for datum, entities in self.everywhere()
        ]
        return Piecewise(self.geometry, data, self.labels)


def by_region(
    given: Any, name: str, geometry: Geometry, default: float | None = None
) -> Piecewise[Any]:
    """A user's argument, entity by entity. Without a default, a mapping must cover the domain."""
    labels = np.full(len(geometry.whole), UNSET)
    data: list[Any] = []
    known: dict[Hashable, int] = {}

    def assign(indices: Array, datum: Any) -> None:
        """Regions with the same datum share a label, so that they are integrated together."""
        key = ("number", datum) if isinstance(datum, int | float) else id(datum)
        if key not in known:
            known[key] = len(data)
            data.append(_defensive_copy(datum))
        labels[indices] = known[key]

    if not isinstance(given, Mapping):
        assign(geometry.whole.indices, given)
        return Piecewise(geometry, data, labels)
    # A mapping may make each value anew, as an .npz file does. Its id holds only while it lives.
    items = list(given.items())
    for key, datum in items:
        region = _region(geometry, key, name)
        taken = region.with_indices(region.indices[labels[region.indices] != UNSET])
        if taken:
            raise ValueError(
                f"{name} is given twice for {geometry.name_of(taken)}: "
                f"{key!r} overlaps another of its regions"
            )
        if region:
            assign(region.indices, datum)
    missing = geometry.whole.with_indices(np.flatnonzero(labels == UNSET))
    if missing and default is None:
        raise ValueError(f"{name} is missing for {geometry.name_of(missing)}")
    if missing:
        assign(missing.indices, default)
    return Piecewise(geometry, data, labels)


def _region(geometry: Geometry, key: Any, name: str) -> EntitySet:
    try:
        return geometry.region(key)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _defensive_copy(datum: Any) -> Any:
    """A copy of numbers that the caller could change later."""
    return deepcopy(datum) if isinstance(datum, np.ndarray | list) else datum
