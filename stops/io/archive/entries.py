"""Entries that splines, meshes and time slabs have in common."""

from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from stops.core.bspline import Basis
from stops.io.archive.schema import Entry, Json
from stops.spaces.dof_splitting import DofSplitting, Pair
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import MOST_POINTS, Geometry

Item = TypeVar("Item")


def read_basis(inner_knots: Entry, degree: int) -> Basis:
    """The basis of continuous splines with these knots between 0 and 1."""
    knots = inner_knots.reals(None)
    are_within = ((knots > 0) & (knots < 1)).all()
    inner_knots.require(are_within and (np.diff(knots) >= 0).all(), "must rise between 0 and 1")
    repeats = np.unique(knots, return_counts=True)[1].max(initial=0)
    inner_knots.require(repeats <= degree, f"repeat a knot too often for degree {degree}")
    return Basis.of(knots, degree)


def write_name(name: Any) -> str | int:
    return int(name) if isinstance(name, Integral) else str(name)


def write_names(named: Mapping[Any, Item], write: Callable[[Item], Json]) -> Json:
    """Regions or boundaries as a list, which keeps their order, and numbers apart from text."""
    return [{"name": write_name(name), "indices": write(each)} for name, each in named.items()]


def read_names(entry: Entry, read: Callable[[Entry], Item]) -> dict[Any, Item]:
    named = {each["name"].name(): read(each["indices"]) for each in entry.each()}
    entry.require(len(named) == len(entry.each()), "repeats a name")
    return named


def write_splitting(splitting: DofSplitting) -> Json:
    def rows(pairs: frozenset[Pair]) -> Json:
        return sorted([int(first), int(second)] for first, second in pairs)

    return {
        "contacts": rows(splitting.pairs),
        "breakable": rows(splitting.breakable),
        "pinches": splitting.at_pinches,
    }


def read_splitting(entry: Entry, geometry: Geometry) -> DofSplitting:
    def pairs(listed: Entry) -> frozenset[Pair]:
        rows = (row.each(2) for row in listed.each())
        found = frozenset((first.integer(), second.integer()) for first, second in rows)
        touch = all(pair in geometry.subdomain_interfaces and pair[::-1] in found for pair in found)
        listed.require(touch, "must list subdomains that touch, in both orders")
        return found

    at_pinches = entry["pinches"].flag()
    entry["pinches"].require(not at_pinches or geometry.has_pinches, "is true, but there are none")
    return DofSplitting(pairs(entry["contacts"]), pairs(entry["breakable"]), at_pinches)


def subdomain_sides(geometry: Geometry) -> EntitySet:
    """The sides on the boundary, and those between subdomains."""
    boundary = geometry.boundary()
    inner = [each.indices for each in geometry.subdomain_interfaces.values()]
    return boundary.with_indices(np.concatenate([boundary.indices, *inner]))


def read_entities(entry: Entry, known: EntitySet) -> EntitySet:
    """Some of these cells, patches or sides."""
    indices = entry.integers(None)
    entry.require((np.diff(indices) > 0).all(), "must rise")
    entry.require(np.isin(indices, known.indices).all(), "lists what the domain lacks")
    return known.with_indices(indices)


def read_points(entry: Entry) -> int:
    """The Gauss points per element and direction."""
    return entry["points"].integer(1, MOST_POINTS)
