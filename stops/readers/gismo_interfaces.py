"""The list of interfaces in a G+Smo file, whose records have changed in length over the years.

Each begins with ``id side id side``. In the current form, two lists follow, with an entry for each
direction of the first patch: the matching direction of the second, and a 1 if the two have the same
sense. Older records end in a few flags instead.
"""

from collections.abc import Iterator, Mapping, Sequence

from stops.core.errors import GeometryError
from stops.splines.geometry.topology import Declared, Orientation, Side, tangents

SIDE_NUMBERS = 4  # with which every record begins
OLD_FLAGS = (1, 3, 2, 0)  # the counts of flags in older records, the commonest first
FLAG_VALUES = {-1, 0, 1, 2}


def declared_in(numbers: Sequence[int], ids: Sequence[int], dim: int) -> list[Declared]:
    """The interfaces by the first reading that fits all records.

    Some files call their patches by position, and not by id.
    """
    by_id = {key: patch for patch, key in enumerate(ids)}
    by_position = {patch: patch for patch in range(len(ids))}
    for patches in (by_id, by_position):
        interfaces = next(_readings(numbers, patches, dim), None)
        if interfaces is not None:
            return interfaces
    raise GeometryError("the declared interfaces are not records of known ids with sides")


def _readings(
    numbers: Sequence[int], patches: Mapping[int, int], dim: int
) -> Iterator[list[Declared]]:
    """The readings that fit, the likeliest first. The last is current, with faulty orientations."""
    current = _records(numbers, 2 * dim, patches, dim)
    if current is not None and all(each.orientation for each in current):
        yield current
    for flags in OLD_FLAGS:
        length = SIDE_NUMBERS + flags
        old = _records(numbers, flags, patches, dim)
        if old and all(set(numbers[i::length]) <= FLAG_VALUES for i in range(SIDE_NUMBERS, length)):
            yield old
    if current is not None:
        yield current


def _records(
    numbers: Sequence[int], flags: int, patches: Mapping[int, int], dim: int
) -> list[Declared] | None:
    """The interfaces, if the numbers are records of two known sides and this many flags."""
    length = SIDE_NUMBERS + flags
    if len(numbers) % length:
        return None
    interfaces = []
    for start in range(0, len(numbers), length):
        our_id, our_side, their_id, their_side, *rest = numbers[start : start + length]
        are_sides = 1 <= our_side <= 2 * dim and 1 <= their_side <= 2 * dim
        if not (are_sides and our_id in patches and their_id in patches):
            return None
        first = (patches[our_id], our_side - 1)
        second = (patches[their_id], their_side - 1)
        interfaces.append(Declared(first, second, _orientation(first, second, rest, dim)))
    return interfaces


def _orientation(first: Side, second: Side, flags: list[int], dim: int) -> Orientation | None:
    """The orientation that the end of a record gives, if it is of the current form."""
    directions = flags[:dim]
    senses = flags[dim:]
    if len(senses) != dim or sorted(directions) != list(range(dim)) or not set(senses) <= {0, 1}:
        return None
    ours = tangents(first[1], dim)
    theirs = tangents(second[1], dim)
    if any(directions[tangent] not in theirs for tangent in ours):
        return None
    axes = tuple(theirs.index(directions[tangent]) for tangent in ours)
    return Orientation(axes, tuple(not senses[tangent] for tangent in ours))
