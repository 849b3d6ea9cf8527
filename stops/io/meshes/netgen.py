"""Netgen's ``.vol`` files, with the names of their materials and boundaries."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from stops.core.arrays import Array, groups
from stops.core.errors import GeometryError
from stops.io.meshes.sections import Section, sections_of
from stops.io.numbers import Rows, whole
from stops.meshes.cell_kinds import in_vtk_order
from stops.meshes.convert.raw_mesh import RawMesh, groups_by_tag, numbered_in_turn, tags_as_names
from stops.meshes.geometry.naming import Name

KEYWORD = re.compile(rb"\n[ \t]*([A-Za-z]\w*)[ \t]*(?=\n)")
END = re.compile(rb"\n[ \t]*endmesh", re.I)  # after which the geometry is kept
#: Comments, and the line that old versions write above their segments.
COMMENT = re.compile(rb"\n[ \t]*(#|surf1\s)[^\n]*")
NAME = re.compile(r"^[ \t]*(\d{1,18})[ \t]*(.*?)[ \t]*$", re.M)
#: The sections with the names of the tags of full dimension, and of one less.
NAMES = ("materials", "bcnames")
SURFACES = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8"}
VOLUMES = {
    4: "tetra",
    5: "pyramid",
    6: "wedge",
    8: "hexahedron",
    10: "tetra10",
    13: "pyramid13",
    15: "wedge15",
    20: "hexahedron20",
}
#: The nodes after the corners.
NODES = {
    "triangle6": "12 02 01",
    "quad8": "01 23 03 12",
    "tetra10": "01 02 03 12 13 23",
    "pyramid13": "01 23 03 12 04 14 24 34",
    "wedge15": "01 02 12 03 14 25 34 35 45",
    "hexahedron20": "01 23 03 12 45 67 47 56 04 15 26 37",
}


class Tagged(NamedTuple):
    """Elements of one kind, with the number of each one's group."""

    kind: str
    nodes: Array
    tags: Array


def read_netgen(text: bytes) -> RawMesh:
    """A name stands for all domains or boundaries that have it."""
    text = COMMENT.sub(b"", b"\n" + END.split(text, maxsplit=1)[0] + b"\n")
    sections = list(sections_of(text, KEYWORD))
    by_name = {section.name: section for section in sections}
    if "points" not in by_name:
        raise GeometryError("there is no section of points: the file may be cut short")
    rows = by_name["points"].counted_rows()
    points = rows.reals(0, int(rows.lengths.min(initial=3)))

    tagged = [each for section in sections for each in _elements(section)]
    blocks = numbered_in_turn((kind, nodes - 1) for kind, nodes, _ in tagged)
    tags = [each.tags for each in tagged]
    full = max((block.dim for block in blocks if len(block.nodes)), default=0)
    names = {
        (full - codimension, int(tag)): name
        for codimension, section in enumerate(NAMES)
        if section in by_name
        for tag, name in NAME.findall(by_name[section].body.decode())
        if name
    }
    as_names = tags_as_names(blocks, tags)

    def names_of(dim: int, tag: int) -> list[Name]:
        return [names[dim, tag]] if (dim, tag) in names else as_names(dim, tag)

    notes = []
    if "curvedelements" in by_name:
        notes.append("curvedelements are not read; for curved cells, save after SecondOrder()")
    return RawMesh(points, blocks, groups_by_tag(blocks, tags, names_of), notes=notes)


def _elements(section: Section) -> Iterator[Tagged]:
    if section.name == "volumeelements":
        rows = section.counted_rows()
        yield from _by_kind(rows, rows.column(0), 1, VOLUMES)
    elif section.name.startswith("surfaceelements"):
        rows = section.counted_rows()
        yield from _by_kind(rows, rows.column(1), 4, SURFACES)
    elif section.name == "edgesegmentsgi3":  # its last number counts from 0
        rows = section.counted_rows()
        yield Tagged("line", rows.integers(0, 2), rows.column(6) + 1)
    elif section.name.startswith("edgesegments"):
        yield _older_segments(section)
    elif section.name == "pointelements":
        rows = section.counted_rows()
        yield Tagged("vertex", rows.integers(0, 1), rows.column(1))


def _by_kind(rows: Rows, tags: Array, column: int, kinds: dict[int, str]) -> Iterator[Tagged]:
    """The ``column`` has the number of the nodes that follow it."""
    for count, which in groups(rows.column(column)):
        if count not in kinds:
            raise GeometryError(f"{rows.what} of {count} nodes are not supported")
        kind = kinds[count]
        nodes = rows.at(which).integers(column + 1, count)
        yield Tagged(kind, in_vtk_order(kind, nodes, NODES), tags[which])


def _older_segments(section: Section) -> Tagged:
    """Each has a tag, a number that is not used, and its nodes, and may take two lines."""
    numbers = section.numbers()
    count = section.first_count()
    width, rest = divmod(len(numbers) - 1, count) if count else (4, len(numbers) - 1)
    if rest or width < 4:
        raise GeometryError(f"{section.name} does not have as many numbers as it declares")
    table = whole(numbers[1:].reshape(count, width)[:, :4], section.name)
    return Tagged("line", table[:, 2:], table[:, 0])
