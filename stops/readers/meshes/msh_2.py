"""Gmsh's format 2.2. Each element lists its own tags, of which the first is its physical group."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from stops.core.arrays import Array, groups
from stops.core.errors import GeometryError
from stops.meshes.cell_kinds import KINDS
from stops.readers.meshes.bulk_numbers import whole
from stops.readers.meshes.msh_records import Elements, Nodes, kind_of
from stops.readers.meshes.msh_sections import Encoding, Numbers

HEADING = 3  # the numbers with which a record of elements begins


def read_format_2(
    sections: Mapping[str, bytes], encoding: Encoding
) -> tuple[Nodes, list[Elements]]:
    """The nodes and elements in the sections of a file."""
    nodes = _nodes(*_counted("Nodes", sections, encoding))
    elements = list(_elements(*_counted("Elements", sections, encoding)))
    return nodes, elements


def _counted(name: str, sections: Mapping[str, bytes], encoding: Encoding) -> tuple[Numbers, int]:
    """A section's numbers, and the count before them, which is text even in a binary file."""
    line, _, body = sections[name.lower()].lstrip().partition(b"\n")
    if not re.fullmatch(rb"\d{1,18}", line.strip()):
        raise GeometryError(f"${name} does not begin with a count")
    return Numbers(name, body, encoding), int(line)


def _nodes(numbers: Numbers, count: int) -> Nodes:
    if numbers.is_binary:
        records = numbers.take(count, np.dtype([("label", "i4"), ("x", "f8", 3)]))
        nodes = Nodes(records["label"].astype(np.int64), records["x"].astype(float))
    else:
        rows = numbers.reals(4 * count).reshape(count, 4)
        nodes = Nodes(whole(rows[:, 0], numbers.where), rows[:, 1:])
    numbers.finish()
    return nodes


def _elements(numbers: Numbers, count: int) -> Iterator[Elements]:
    """Records that are alike and follow each other are read at once.

    As text, a record is one element: ``label type n tag_1 ... tag_n nodes``. In a binary file it
    is ``type m n`` and then ``m`` elements, each ``label tag_1 ... tag_n nodes``.
    """
    rest = numbers.remaining_ints()
    labels_after_heading = 1 if numbers.is_binary else 0  # in each element
    alike_in = slice(0, HEADING) if numbers.is_binary else slice(1, HEADING)
    while len(rest) >= HEADING:
        if numbers.is_binary:
            type_number, together, tags = rest[:HEADING].tolist()
        else:
            _label, type_number, tags = rest[:HEADING].tolist()
            together = 1
        kind = kind_of(type_number)
        width = labels_after_heading + tags + len(KINDS[kind].nodes)
        length = HEADING + together * width
        if tags < 0 or together < 1 or length > len(rest):
            raise GeometryError("$Elements has fewer numbers than it declares")
        records = _alike(rest, length, alike_in)
        rest = rest[records.size :]
        rows = records[:, HEADING:].reshape(-1, width)[:, labels_after_heading:]
        count -= len(rows)
        physicals = abs(rows[:, 0]) if tags else np.zeros(len(rows), int)
        for number, which in groups(physicals):
            yield Elements(kind, rows[which, tags:], [int(number)] if number else [])
    if count or len(rest):
        raise GeometryError("$Elements does not have as many elements as it declares")


def _alike(numbers: Array, length: int, heading: slice) -> Array:
    """The leading records of this length with the same heading. The search doubles its reach."""
    records = numbers[: len(numbers) // length * length].reshape(-1, length)
    count = 1
    while count < len(records):
        differs = (records[count : 2 * count, heading] != records[0, heading]).any(axis=1)
        if differs.any():
            return records[: count + int(differs.argmax())]
        count *= 2
    return records
