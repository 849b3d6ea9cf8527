"""Medit's text files ``.mesh``, as libMeshb describes them."""

import re

from stops.core.errors import GeometryError
from stops.io.meshes.sections import sections_of
from stops.io.numbers import whole
from stops.meshes.cell_kinds import KINDS
from stops.meshes.convert.raw_mesh import RawMesh, groups_by_tag, numbered_in_turn, tags_as_names

KEYWORD = re.compile(rb"\s([A-Za-z]\w{2,})")
COMMENT = re.compile(rb"#[^\n]*")
ELEMENTS = {
    "edges": "line",
    "triangles": "triangle",
    "quadrilaterals": "quad",
    "tetrahedra": "tetra",
    "pyramids": "pyramid",
    "prisms": "wedge",
    "hexahedra": "hexahedron",
    "hexaedra": "hexahedron",
    "edgesp2": "line3",
    "trianglesp2": "triangle6",
    "tetrahedrap2": "tetra10",
}
#: Other cells, and tables that give the nodes of those above another order.
UNSUPPORTED = re.compile(
    r"(triangles|quadrilaterals|tetrahedra|pyramids|prisms|hexahedra)[pq]\d(ordering)?"
    r"|pentahedra|polygons|polyhedra.*"
)


def read_medit(text: bytes) -> RawMesh:
    """The last number of each element is its group."""
    sections = list(sections_of(b" " + COMMENT.sub(b"", text), KEYWORD))
    by_name = {section.name: section for section in sections}
    for name in "dimension", "vertices":
        if name not in by_name:
            raise GeometryError(f"there is no keyword {name.title()}, as a file of Medit has")
    dim = by_name["dimension"].first_count()
    if dim not in (1, 2, 3):
        raise GeometryError(f"the dimension is {dim}")
    points = by_name["vertices"].counted_table(dim + 1)[:, :dim]

    kinds_and_nodes = []
    tags = []
    for section in sections:
        if section.name in ELEMENTS:
            kind = ELEMENTS[section.name]
            rows = whole(section.counted_table(len(KINDS[kind].nodes) + 1), section.name)
            kinds_and_nodes.append((kind, rows[:, :-1] - 1))
            tags.append(rows[:, -1])
        elif UNSUPPORTED.fullmatch(section.name) and section.first_count():
            raise GeometryError(f"{section.name} are not supported; save the mesh in Gmsh's format")
    blocks = numbered_in_turn(kinds_and_nodes)
    return RawMesh(points, blocks, groups_by_tag(blocks, tags, tags_as_names(blocks, tags)))
