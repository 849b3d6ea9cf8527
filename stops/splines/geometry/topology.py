"""The sides of patches, and the interfaces between them."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import permutations, product
from typing import NamedTuple, TypeAlias

import numpy as np

from stops.core.arrays import Array

#: ``(patch, 2 * direction + end)``, as a plain tuple, which is how users write and read it.
Side: TypeAlias = tuple[int, int]


class Entity(NamedTuple):
    """A patch, or one of its sides."""

    patch: int
    side: int | None = None


class Parallel(NamedTuple):
    """A direction of each of two glued patches, which run together along their interface."""

    first: int
    second: int
    opposed: bool


class Orientation(NamedTuple):
    """How two sides lie on each other, in the fields of an ``Interface``."""

    axes: tuple[int, ...]
    flips: tuple[bool, ...]


class Declared(NamedTuple):
    """Two sides that a file calls an interface, with their orientation if it gives one."""

    first: Side
    second: Side
    orientation: Orientation | None


class Interface(NamedTuple):
    """Two sides that are glued. Axis ``i`` of the first runs along ``axes[i]`` of the second.

    They coincide, or else are ``periodic``: rigid copies of each other.
    """

    first: Side
    second: Side
    axes: tuple[int, ...]
    flips: tuple[bool, ...]
    periodic: bool = False

    @property
    def sides(self) -> tuple[Side, Side]:
        """The first and the second."""
        return self.first, self.second


def lower_side_first(interface: Interface) -> Interface:
    """The same interface, with its sides in rising order."""
    if interface.first < interface.second:
        return interface
    axes = tuple(interface.axes.index(axis) for axis in range(len(interface.axes)))
    flips = tuple(interface.flips[axis] for axis in axes)
    return Interface(interface.second, interface.first, axes, flips, interface.periodic)


def align(way: Interface | Orientation, on_second: Array) -> Array:
    """An array whose first axes lie on the second side, laid out as on the first."""
    turned = on_second.transpose(*way.axes, *range(len(way.axes), on_second.ndim))
    return np.flip(turned, tuple(i for i, flip in enumerate(way.flips) if flip))


def parallels(interface: Interface) -> list[Parallel]:
    """The directions of the two patches that run together."""
    dim = len(interface.axes) + 1
    ours = tangents(interface.first[1], dim)
    theirs = tangents(interface.second[1], dim)
    return [
        Parallel(direction, theirs[axis], flip)
        for direction, axis, flip in zip(ours, interface.axes, interface.flips, strict=True)
    ]


def across(interface: Interface, by_patch: Sequence[Array] | Mapping[int, Array]) -> Array:
    """From an array for each patch to the entries that meet on an interface: ``(2, *side)``."""
    (patch, side), (other, other_side) = interface.sides
    ours = side_slice(by_patch[patch], side)
    theirs = align(interface, side_slice(by_patch[other], other_side))
    return np.stack([ours, theirs])


def collapsed_pairs(on_side: Array, axes: Iterable[int]) -> list[Array]:
    """For each axis along which a side is collapsed, its pairs ``(2, n)`` of neighbours."""
    return [np.stack([on_side.ravel(), np.roll(on_side, 1, axis).ravel()]) for axis in axes]


def all_sides(patches: int, dim: int) -> list[Side]:
    """The sides of this many patches, in rising order."""
    return [(patch, side) for patch in range(patches) for side in range(2 * dim)]


def side_index(side: Side, dim: int) -> int:
    """A side's place among all sides."""
    patch, number = side
    return patch * 2 * dim + number


def side_at(index: int, dim: int) -> Side:
    """The side with this place among all sides."""
    return divmod(int(index), 2 * dim)


def orientations(dim: int) -> list[Orientation]:
    """All the ways in which two sides can lie on each other."""
    return [
        Orientation(axes, flips)
        for axes in permutations(range(dim - 1))
        for flips in product([False, True], repeat=dim - 1)
    ]


def tangents(side: int, dim: int) -> list[int]:
    """The directions along a side."""
    return [direction for direction in range(dim) if direction != side // 2]


def side_slice(array: Array, side: int) -> Array:
    """The part on a side of an array whose first axes are a patch's directions."""
    direction, end = divmod(side, 2)
    return np.asarray(array.take(-1 if end else 0, axis=direction))


def side_name(side: Side) -> str:
    """A side in words, for a message."""
    patch, number = side
    return f"side {number} of patch {patch}"
