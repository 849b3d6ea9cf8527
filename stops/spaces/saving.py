"""What all kinds of space have in common in a saved file: parts, cuts, and values at points."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple, Protocol, TypeVar, runtime_checkable

import numpy as np

from stops.core.arrays import Array
from stops.core.manifest import Entry, Json, Writer
from stops.spaces.axisymmetric import revolve, section_of
from stops.spaces.dof_splitting import DofSplitting, Pair
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Geometry, Space

Item = TypeVar("Item")

LANDMARKS = 8  # points of a rule whose places are stored, to notice if their order ever changes
GOLDEN = (5**0.5 - 1) / 2  # its multiples fall in step with no count of points per element
SAME_PLACE = 1e-12  # of the largest coordinate: what rounding on another machine explains


@runtime_checkable
class Saveable(Protocol):
    """A space that can describe itself."""

    def saved(self, writer: Writer) -> Json:
        """Its entry in the table of spaces. It adds its domain to the table of domains."""


class Kind(NamedTuple):
    """How to read the domains and the spaces of one kind."""

    domain: Callable[[Entry], Any]
    space: Callable[[Entry, Any], Space]  # from its entry and its domain


# Spaces


def write_space(writer: Writer, space: Space) -> int:
    """Add a space to the table of spaces, and give its row."""

    def entry() -> Json:
        if section_of(space) is not space:
            return {"kind": "revolved", "section": write_space(writer, section_of(space))}
        if not isinstance(space, Saveable):
            raise TypeError(f"a solution on a {type(space).__name__} cannot be saved")
        return space.saved(writer)

    return writer.row("spaces", space, entry)


def read_spaces(manifest: Entry, kinds: Mapping[str, Kind]) -> list[Space]:
    """The table of spaces, on the table of domains."""
    entries = manifest["domains"].each()
    domains = []
    for entry in entries:
        with entry.blamed():
            domains.append(kinds[entry["kind"].one_of(kinds)].domain(entry))
    spaces: list[Space] = []
    for entry in manifest["spaces"].each():
        if entry["kind"].text() == "revolved":
            spaces.append(revolve(entry["section"].row_of(spaces)))
            continue
        kind = entry["kind"].one_of([entry["domain"].row_of(entries)["kind"].text()])
        with entry.blamed():
            spaces.append(kinds[kind].space(entry, entry["domain"].row_of(domains)))
    return spaces


def write_cuts(splitting: DofSplitting) -> Json:
    def listed(pairs: frozenset[Pair]) -> Json:
        return sorted([int(first), int(second)] for first, second in pairs)

    return {"open": listed(splitting.pairs), "loose": listed(splitting.breakable)}


def read_cuts(entry: Entry, geometry: Geometry) -> DofSplitting:
    def pairs(listed: Entry) -> frozenset[Pair]:
        rows = (row.each(2) for row in listed.each())
        found = frozenset((first.integer(), second.integer()) for first, second in rows)
        are_borders = all(
            pair in geometry.subdomain_interfaces and pair[::-1] in found for pair in found
        )
        listed.require(are_borders, "must list zones that touch, in both orders")
        return found

    return DofSplitting(pairs(entry["open"]), pairs(entry["loose"]))


# Names and parts


def write_names(named: Mapping[Any, Item], write: Callable[[Item], Json]) -> Json:
    """A list, which keeps the order, and numbers apart from text."""
    return [{"name": write_name(name), "pieces": write(each)} for name, each in named.items()]


def write_name(name: Any) -> str | int:
    return int(name) if isinstance(name, Integral) else str(name)


def read_names(entry: Entry, read: Callable[[Entry], Item]) -> dict[Any, Item]:
    named = {each["name"].name(): read(each["pieces"]) for each in entry.each()}
    entry.require(len(named) == len(entry.each()), "repeats a name")
    return named


def write_part(writer: Writer, part: EntitySet) -> Json:
    return {
        "of": "sides" if part.on_boundary else "domain",
        "pieces": writer.integers(part.indices),
    }


class Parts:
    """Reads parts of one domain."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry

    @cached_property
    def _sides(self) -> EntitySet:
        return known_sides(self._geometry)

    def read(self, entry: Entry, of: Sequence[str] = ("domain", "sides")) -> EntitySet:
        on_boundary = entry["of"].one_of(of) == "sides"
        pieces = entry["pieces"].integers(None)
        known = self._sides if on_boundary else self._geometry.whole
        entry.require(np.isin(pieces, known.indices).all(), "has pieces that the domain lacks")
        entry.require((np.diff(pieces) > 0).all(), "must list its pieces in rising order")
        return EntitySet.of(pieces, on_boundary=on_boundary)


def known_sides(geometry: Geometry) -> EntitySet:
    """The boundary, and the borders between zones."""
    boundary = geometry.boundary()
    subdomain_interfaces = [each.indices for each in geometry.subdomain_interfaces.values()]
    return boundary.with_indices(np.concatenate([boundary.indices, *subdomain_interfaces]))


# Values at the points of a quadrature


class GaussPoints(NamedTuple):
    """The arguments of a quadrature, which is made only if values differ among its points."""

    space: Space
    part: EntitySet
    points: int | None = None
    also: Space | None = None

    def write(self, writer: Writer, values: Array | None) -> Json:
        """An array whose last axis has an entry for each point, or one for all."""
        if values is None:
            return None
        landmarks = None if values.shape[-1] == 1 else self.write_landmarks(writer)
        return {"values": writer.reals(values), "landmarks": landmarks}

    def read(self, entry: Entry, ranks: Sequence[int] = (0,)) -> Array:
        """Numbers (rank 0), vectors (1) or matrices (2)."""
        dim = self.space.domain.dim
        shape = entry["values"].shape()
        rank = len(shape) - 1 if len(shape) - 1 in ranks else ranks[0]
        values = entry["values"].reals(*[dim] * rank, None)
        count = values.shape[-1]
        if count != 1:
            least = len(self.part) * (self.points or 1) ** (dim - self.part.on_boundary)
            fits = count >= least and count == self.read_landmarks(entry["landmarks"])
            entry.require(fits, f"has {count:,} values, which is not one for each Gauss point")
        return values

    def write_landmarks(self, writer: Writer) -> Json:
        return writer.reals(_landmarks(self._places()))

    def read_landmarks(self, entry: Entry) -> int:
        """The number of points, if they are where they were."""
        x = self._places()
        require_same_places(entry, _landmarks(x))
        return int(x.shape[1])

    def _places(self) -> Array:
        if not self.part:
            return np.empty((self.space.domain.dim, 0))
        return self.space.quadrature(self.part, self.points, also=self.also).x


def _landmarks(x: Array) -> Array:
    count = x.shape[1]
    fractions = GOLDEN * np.arange(min(LANDMARKS, count)) % 1
    return np.asarray(x[:, (count * fractions).astype(int)])


def require_same_places(entry: Entry, x: Array) -> None:
    """Refuse coordinates that were stored as a witness, and now come out otherwise."""
    entry.require_near(x, SAME_PLACE * abs(x).max(initial=0))
