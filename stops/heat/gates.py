"""The places at which users ask for a heat flow."""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Geometry, Where


class Crossing(NamedTuple):
    """From some zones into others."""

    out_of: frozenset[int]
    into: frozenset[int]

    def sign(self, first: int, second: int) -> int:
        """How a flow from the first zone into the second counts."""
        forward = first in self.out_of and second in self.into
        backward = second in self.out_of and first in self.into
        return forward - backward


#: A part of the boundary, or an interface.
Gate: TypeAlias = EntitySet | Crossing


def gate_at(geometry: Geometry, where: Where, between: Any) -> Gate:
    """The arguments of ``heat_flow``, checked."""
    if between is None:
        return geometry.boundary(where)
    if where is not None:
        raise TypeError("a heat flow takes either where or between, not both")
    return gate_between(geometry, between)


def gate_between(geometry: Geometry, between: Any) -> Crossing:
    """From the first of two regions into the second."""
    if not isinstance(between, tuple | list) or len(between) != 2:
        raise TypeError(f"between must be two regions, or two lists of them, got {between!r:.60}")
    first, second = (_region(geometry, keys) for keys in between)
    names = f"the regions {between[0]!r:.60} and {between[1]!r:.60}"
    if first & second:
        raise ValueError(f"between: {names} overlap in {geometry.name_of(first & second)}")
    crossing = Crossing(_zones(geometry, first), _zones(geometry, second))
    if not any(crossing.sign(*pair) for pair in geometry.subdomain_interfaces):
        raise ValueError(f"between: {names} do not touch along a side")
    return crossing


def _region(geometry: Geometry, keys: Any) -> EntitySet:
    is_list = isinstance(keys, Iterable) and not isinstance(keys, str)
    region = geometry.whole.with_indices([])
    for key in keys if is_list else [keys]:
        try:
            region |= geometry.region(key)
        except ValueError as error:
            raise ValueError(f"between: {error}") from None
    return region


def _zones(geometry: Geometry, region: EntitySet) -> frozenset[int]:
    return frozenset(np.unique(geometry.subdomain_ids[region.indices]).tolist())
