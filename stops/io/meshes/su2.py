"""SU2's mesh files. Their markers are boundaries, and they have no regions."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

from stops.core.arrays import Array, groups
from stops.core.errors import GeometryError
from stops.io.meshes.sections import Section, sections_of
from stops.meshes.cell_kinds import KINDS
from stops.meshes.convert.raw_mesh import RawMesh, numbered_in_turn
from stops.meshes.geometry.naming import Name
from stops.meshes.geometry.user_arrays import require_below

KEYWORD = re.compile(rb"\n[ \t]*([A-Za-z]\w*)[ \t]*=")
COMMENT = re.compile(rb"%[^\n]*")
#: By VTK's numbers.
TYPES = {
    3: "line",
    5: "triangle",
    9: "quad",
    10: "tetra",
    12: "hexahedron",
    13: "wedge",
    14: "pyramid",
}


def read_su2(text: bytes) -> RawMesh:
    """A marker whose tag is a number goes by that number."""
    sections = list(sections_of(b"\n" + COMMENT.sub(b"", text), KEYWORD))
    names = [section.name for section in sections]
    for name in "ndime", "nelem", "npoin":
        if names.count(name) > 1:
            raise GeometryError("the file has several zones; save each to a file of its own")
        if name not in names:
            raise GeometryError(f"there is no {name.upper()}=: the file may be cut short")
    by_name = dict(zip(names, sections, strict=True))
    dim = by_name["ndime"].first_count()
    if dim not in (2, 3):
        raise GeometryError(f"NDIME is {dim}")
    if "nmark" in by_name and by_name["nmark"].first_count() != names.count("marker_elems"):
        raise GeometryError("there are not as many markers as NMARK declares")
    points = by_name["npoin"].counted_rows().reals(0, dim)
    blocks = numbered_in_turn(_elements(by_name["nelem"]))

    sides: dict[Name, list[Array]] = defaultdict(list)
    for tag, section in pairwise(sections):
        if (tag.name, section.name) == ("marker_tag", "marker_elems"):
            marker = tag.body.decode().strip()
            for _, nodes in _elements(section):
                require_below(nodes, len(points), f"the marker {marker!r}", "node")
                sides[int(marker) if marker.isdecimal() else marker].append(nodes)
    return RawMesh(points, blocks, sides=sides)


def _elements(section: Section) -> Iterator[tuple[str, Array]]:
    rows = section.counted_rows()
    for number, which in groups(rows.column(0)):
        if number not in TYPES:
            raise GeometryError(f"SU2's element type {number} is not supported")
        kind = TYPES[number]
        yield kind, rows.at(which).integers(1, len(KINDS[kind].nodes))
