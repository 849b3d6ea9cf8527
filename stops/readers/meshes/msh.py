"""Gmsh's mesh files, as text or binary, with their physical groups."""

import re
from collections import defaultdict
from collections.abc import Mapping

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.meshes.cell_kinds import from_gmsh_order
from stops.meshes.convert.raw_mesh import RawMesh, cells_of
from stops.meshes.geometry.naming import Name
from stops.readers.files import decoded
from stops.readers.meshes.labels import Labels
from stops.readers.meshes.msh_2 import read_format_2
from stops.readers.meshes.msh_4 import read_format_4
from stops.readers.meshes.msh_records import Elements, Nodes
from stops.readers.meshes.msh_sections import encoding_of, sections_of

PHYSICAL_NAME = re.compile(rb'\s*(\d)\s+(\d{1,18})\s+"?(.*?)"?')


def read_msh(data: bytes) -> RawMesh:
    """The mesh, with a group for each physical group."""
    encoding = encoding_of(data)
    if encoding.version != "4.1" and not encoding.version.startswith("2"):
        raise GeometryError(
            f"Gmsh's format {encoding.version} is not supported; save the mesh as 4.1 or 2.2"
        )
    sections = sections_of(data, encoding)
    for name in ("Nodes", "Elements"):
        if name.lower() not in sections:
            raise GeometryError(f"there is no section ${name}")
    read = read_format_4 if encoding.version == "4.1" else read_format_2
    nodes, elements = read(sections, encoding)
    return _raw_mesh(nodes, elements, _names(sections.get("physicalnames", b"0")))


def _raw_mesh(
    nodes: Nodes, elements: list[Elements], names: Mapping[tuple[int, int], str]
) -> RawMesh:
    labels = Labels(nodes.labels, "node")
    blocks = []
    members: dict[tuple[int, int], list[Array]] = defaultdict(list)
    first = 0
    for kind, rows, physicals in elements:
        if len(rows):
            block = cells_of(kind, from_gmsh_order(kind, labels.require(rows)), first)
            blocks.append(block)
            first += len(rows)
            for number in physicals:
                members[block.dim, number].append(block.numbers)
    named: dict[Name, list[Array]] = defaultdict(list)
    for dim, number in sorted(members):
        named[names.get((dim, number)) or number] += members[dim, number]
    return RawMesh(nodes.points, blocks, named)


def _names(body: bytes) -> dict[tuple[int, int], str]:
    """The names of physical groups, by their dimension and number. The first line is a count."""
    names = {}
    for line in body.strip().splitlines()[1:]:
        if found := PHYSICAL_NAME.fullmatch(line.strip()):
            names[int(found[1]), int(found[2])] = decoded(found[3])
        elif line.strip():
            raise GeometryError(f"$PhysicalNames has the damaged line {decoded(line[:60])!r}")
    return names
