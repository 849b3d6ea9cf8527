"""Gmsh's mesh files of the formats 2.2, 4.1 and 4.2, text or binary, with their physical groups."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from stops.core.arrays import Array, groups
from stops.core.errors import GeometryError
from stops.io.files import as_utf8, text_of
from stops.io.meshes.labels import Labels
from stops.io.numbers import Rows, numbers_in, whole
from stops.meshes.cell_kinds import GMSH_NODES, KINDS, in_vtk_order
from stops.meshes.convert.raw_mesh import RawMesh, numbered_in_turn
from stops.meshes.geometry.naming import Name
from stops.meshes.rows import distinct_rows

#: From Gmsh's number for a type of element to its name in meshio.
TYPES = {
    1: "line",
    2: "triangle",
    3: "quad",
    4: "tetra",
    5: "hexahedron",
    6: "wedge",
    7: "pyramid",
    8: "line3",
    9: "triangle6",
    10: "quad9",
    11: "tetra10",
    12: "hexahedron27",
    13: "wedge18",
    14: "pyramid14",
    15: "vertex",
    16: "quad8",
    17: "hexahedron20",
    18: "wedge15",
    19: "pyramid13",
}

PHYSICAL_NAME = re.compile(r'\s*(\d)\s+(\d{1,18})\s+"?(.*?)"?')

OPENING = re.compile(rb"\$(\w{1,80})[ \t]*\r?\n")
FORMAT = re.compile(
    rb"\$MeshFormat\s+([\d.]+)[ \t]+([01])[ \t]+([48])[ \t]*[\r\n](.{4})", re.I | re.S
)
BINARY = re.compile(rb"\$MeshFormat\s+[\d.]+[ \t]+1\s")
BYTE_ORDERS = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}

VERSIONS_4 = ("4.1", "4.2")

HEADING = 3  # the numbers with which a record of elements begins in format 2.2

ENTITIES = ("points", "curves", "surfaces", "volumes")

#: By the dimension and the number of an entity, the numbers of its physical groups.
Physicals: TypeAlias = dict[tuple[int, int], list[int]]
#: By a name in lower case, the distinct bodies of the sections that have it.
Sections: TypeAlias = Mapping[str, list[bytes]]


class Nodes(NamedTuple):
    """Each node's label, and its three coordinates."""

    labels: Array
    points: Array


class Elements(NamedTuple):
    """Elements of one kind that are in the same physical groups."""

    kind: str
    nodes: Array  # as labels, in Gmsh's order
    physicals: list[int]


def _kind_of(number: int) -> str:
    """meshio's name for a type of element."""
    if number not in TYPES:
        raise GeometryError(
            f"Gmsh's element type {number} is not supported; elements must be of order 1 or 2"
        )
    return TYPES[number]


def read_gmsh(data: bytes) -> RawMesh:
    """The mesh, with a group for each physical group."""
    if not BINARY.search(data):
        data = as_utf8(data)
    encoding = _encoding_of(data)
    if encoding.version not in VERSIONS_4 and not encoding.version.startswith("2"):
        raise GeometryError(
            f"Gmsh's format {encoding.version} is not supported; save the mesh as 4.1 or 2.2"
        )
    sections = _sections_of(data)
    read = _read_format_4 if encoding.version in VERSIONS_4 else _read_format_2
    nodes, elements = read(sections, encoding)
    if not nodes or not sections["elements"]:
        raise GeometryError(f"there is no section ${'Elements' if nodes else 'Nodes'}")
    names: dict[tuple[int, int], str] = {}
    for body in sections["physicalnames"]:
        names |= _physical_names(text_of(body))
    return _raw_mesh(_merge_nodes(nodes), elements, names)


def _merge_nodes(sections: list[Nodes]) -> Nodes:
    """A later section may list a node again, at the same place."""
    if len(sections) == 1:
        return sections[0]
    labels, points = map(np.concatenate, zip(*sections, strict=True))
    kept = np.sort(distinct_rows(np.column_stack([labels, points])).first)
    return Nodes(labels[kept], points[kept])


def _raw_mesh(
    nodes: Nodes, elements: list[Elements], names: Mapping[tuple[int, int], str]
) -> RawMesh:
    labels = Labels(nodes.labels, "node")
    elements = [each for each in elements if len(each.nodes)]
    blocks = numbered_in_turn(
        (kind, in_vtk_order(kind, labels.require(rows), GMSH_NODES)) for kind, rows, _ in elements
    )
    members: dict[tuple[int, int], list[Array]] = defaultdict(list)
    for block, each in zip(blocks, elements, strict=True):
        for number in each.physicals:
            members[block.dim, number].append(block.numbers)
    named: dict[Name, list[Array]] = defaultdict(list)
    for dim, number in sorted(members):
        named[names.get((dim, number)) or number] += members[dim, number]
    return RawMesh(nodes.points, blocks, named)


def _physical_names(body: str) -> dict[tuple[int, int], str]:
    """The names of physical groups, by their dimension and number. The first line is a count."""
    names = {}
    for line in body.strip().split("\n")[1:]:
        if found := PHYSICAL_NAME.fullmatch(line.strip()):
            names[int(found[1]), int(found[2])] = found[3]
        elif line.strip():
            raise GeometryError(f"$PhysicalNames has the damaged line {line[:60]!r}")
    return names


# Sections and their numbers


class Encoding(NamedTuple):
    """How a file is written."""

    version: str
    byte_order: str  # empty for text
    size_bytes: int  # of a count or a label in a binary file


def _encoding_of(data: bytes) -> Encoding:
    """What ``$MeshFormat`` says."""
    found = FORMAT.search(data)
    if not found:
        raise GeometryError("$MeshFormat is damaged")
    version, is_binary, size_bytes, one = found.groups()
    if is_binary == b"1" and one not in BYTE_ORDERS:
        raise GeometryError("the binary file is damaged; it may have been copied as text")
    byte_order = BYTE_ORDERS[one] if is_binary == b"1" else ""
    return Encoding(version.decode(), byte_order, int(size_bytes))


def _sections_of(data: bytes) -> Sections:
    """What stands between ``$Name`` and ``$EndName``. A section may be repeated."""
    bodies: dict[str, dict[bytes, None]] = defaultdict(dict)
    position = 0
    while opening := OPENING.search(data, position):
        name = opening[1].decode()
        closing = re.compile(rb"\$(?i:End%s)" % opening[1]).search(data, opening.end())
        if not closing:
            raise GeometryError(f"${name} has no end: the file is cut short or damaged")
        bodies[name.lower()][data[opening.end() : closing.start()]] = None
        position = closing.end()
    return defaultdict(list, {name: list(distinct) for name, distinct in bodies.items()})


class Numbers:
    """The numbers of a section, in turn. A count is compared with what is there before its use."""

    def __init__(self, name: str, body: bytes, encoding: Encoding) -> None:
        self.where = f"${name}"
        self.encoding = encoding
        self.is_binary = bool(encoding.byte_order)
        self.data = np.frombuffer(body, "u1") if self.is_binary else numbers_in(body, self.where)
        self.position = 0

    def take(self, count: int, dtype: np.dtype) -> Array:
        """The next values, which in a binary file have this type."""
        length = count * dtype.itemsize if self.is_binary else count
        self._require_left(length)
        values = self.data[self.position : self.position + length]
        self.position += length
        if self.is_binary:
            return values.view(dtype.newbyteorder("<" if self.encoding.byte_order == "<" else ">"))
        return values

    def reals(self, count: int) -> Array:
        return self.take(count, np.dtype("f8")).astype(float)

    def ints(self, count: int) -> Array:
        return whole(self.take(count, np.dtype("i4")), self.where)

    def sizes(self, count: int) -> Array:
        """Counts or labels, which a binary file holds as C's ``size_t``."""
        return whole(self.take(count, np.dtype(f"i{self.encoding.size_bytes}")), self.where)

    def count(self) -> int:
        """A number of things that follow, each of which takes some room."""
        count = int(self.sizes(1)[0])
        self._require_left(count)
        return count

    def remaining_ints(self) -> Array:
        left = len(self.data) - self.position
        return self.ints(left // 4 if self.is_binary else left)

    def finish(self) -> None:
        """Refuse numbers that are left over, as a damaged count leaves them."""
        rest = self.data[self.position :]
        is_spent = not rest.tobytes().strip() if self.is_binary else not len(rest)
        if not is_spent:
            raise GeometryError(f"{self.where} has more numbers than it declares")

    def _require_left(self, length: int) -> None:
        if not 0 <= length <= len(self.data) - self.position:
            raise GeometryError(f"{self.where} has fewer numbers than it declares")


# Format 2.2


def _read_format_2(sections: Sections, encoding: Encoding) -> tuple[list[Nodes], list[Elements]]:
    """Each element lists its own tags, of which the first is its physical group."""
    nodes = [_nodes_2(*_with_count("Nodes", body, encoding)) for body in sections["nodes"]]
    nodes += [_parametric_nodes(body, encoding) for body in sections["parametricnodes"]]
    elements: list[Elements] = []
    for body in sections["elements"]:
        elements += _elements_2(*_with_count("Elements", body, encoding))
    return nodes, elements


def _parametric_nodes(body: bytes, encoding: Encoding) -> Nodes:
    """Each line goes on with its entity and as many parameters as that has."""
    if encoding.byte_order:
        raise GeometryError(
            "binary $ParametricNodes are not supported; save the mesh as 4.1, or without "
            "Mesh.SaveParametric"
        )
    rows = Rows.of(body, "$ParametricNodes").at(slice(1, None))
    return Nodes(rows.column(0), rows.reals(1, 3))


def _with_count(name: str, body: bytes, encoding: Encoding) -> tuple[Numbers, int]:
    """A section's numbers, and the count before them, which is text even in a binary file."""
    line, _, rest = body.lstrip().partition(b"\n")
    if not re.fullmatch(rb"\d{1,18}", line.strip()):
        raise GeometryError(f"${name} does not begin with a count")
    return Numbers(name, rest, encoding), int(line)


def _nodes_2(numbers: Numbers, count: int) -> Nodes:
    if numbers.is_binary:
        records = numbers.take(count, np.dtype([("label", "i4"), ("x", "f8", 3)]))
        nodes = Nodes(records["label"].astype(np.int64), records["x"].astype(float))
    else:
        rows = numbers.reals(4 * count).reshape(count, 4)
        nodes = Nodes(whole(rows[:, 0], numbers.where), rows[:, 1:])
    numbers.finish()
    return nodes


def _elements_2(numbers: Numbers, count: int) -> Iterator[Elements]:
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
        kind = _kind_of(type_number)
        width = labels_after_heading + tags + len(KINDS[kind].nodes)
        length = HEADING + together * width
        if tags < 0 or together < 1 or length > len(rest):
            raise GeometryError("$Elements has fewer numbers than it declares")
        records = _leading_alike(rest, length, alike_in)
        rest = rest[records.size :]
        rows = records[:, HEADING:].reshape(-1, width)[:, labels_after_heading:]
        count -= len(rows)
        physicals = abs(rows[:, 0]) if tags else np.zeros(len(rows), int)
        for number, which in groups(physicals):
            yield Elements(kind, rows[which, tags:], [int(number)] if number else [])
    if count or len(rest):
        raise GeometryError("$Elements does not have as many elements as it declares")


def _leading_alike(numbers: Array, length: int, heading: slice) -> Array:
    """The leading records of this length with the same heading. The search doubles its reach."""
    records = numbers[: len(numbers) // length * length].reshape(-1, length)
    count = 1
    while count < len(records):
        differs = (records[count : 2 * count, heading] != records[0, heading]).any(axis=1)
        if differs.any():
            return records[: count + int(differs.argmax())]
        count *= 2
    return records


# Formats 4.1 and 4.2


def _read_format_4(sections: Sections, encoding: Encoding) -> tuple[list[Nodes], list[Elements]]:
    """Nodes and elements come in blocks, one for each entity of the model.

    An entity is a point, a curve, a surface or a volume. Physical groups consist of entities.
    """
    if sections["polytopes"]:
        raise GeometryError("polygons and polyhedra are not supported; split them into simplices")
    physicals = _physicals(sections, encoding)
    nodes = [_nodes_4(Numbers("Nodes", body, encoding)) for body in sections["nodes"]]
    elements: list[Elements] = []
    for body in sections["elements"]:
        elements += _elements_4(Numbers("Elements", body, encoding), physicals)
    _require_full_dimension(elements, physicals)
    return nodes, elements


def _physicals(sections: Sections, encoding: Encoding) -> Physicals:
    physicals: Physicals = {}
    for body in sections["entities"]:
        numbers = Numbers("Entities", body, encoding)
        physicals |= _entities(numbers, is_partitioned=False)
    for body in sections["partitionedentities"]:
        numbers = Numbers("PartitionedEntities", body, encoding)
        numbers.sizes(1)  # the count of partitions
        numbers.ints(2 * numbers.count())  # ghost entities
        physicals |= _entities(numbers, is_partitioned=True)
    return physicals


def _entities(numbers: Numbers, is_partitioned: bool) -> Physicals:
    """An interface between partitions lists the groups of its parent, but is no part of them."""
    physicals = {}
    counts = [numbers.count() for _ in ENTITIES]
    for dim, count in enumerate(counts):
        for _ in range(count):
            tag = int(numbers.ints(1)[0])
            parent_dim = dim
            if is_partitioned:
                parent_dim = int(numbers.ints(2)[0])
                numbers.ints(numbers.count())  # its partitions
            numbers.reals(6 if dim else 3)  # its bounding box
            signed = numbers.ints(numbers.count())
            physicals[dim, tag] = abs(signed).tolist() if parent_dim == dim else []
            if dim:
                numbers.ints(numbers.count())  # its boundary
            if dim and numbers.encoding.version == "4.2":
                numbers.ints(2 * numbers.count())  # the entities that are embedded in it
    numbers.finish()
    return physicals


def _nodes_4(numbers: Numbers) -> Nodes:
    labels = [np.zeros(0, np.int64)]
    points = [np.zeros((0, 3))]
    blocks = numbers.count()
    numbers.sizes(3)  # the count in all blocks, and the least and the largest label
    for _ in range(blocks):
        dim, _, is_parametric = numbers.ints(3).tolist()
        if dim not in range(4):
            raise GeometryError(f"$Nodes has an entity of dimension {dim}")
        count = numbers.count()
        width = 3 + dim if is_parametric else 3
        labels.append(numbers.sizes(count))
        points.append(numbers.reals(count * width).reshape(count, width)[:, :3])
    numbers.finish()
    return Nodes(np.concatenate(labels), np.concatenate(points))


def _elements_4(numbers: Numbers, physicals: Physicals) -> Iterator[Elements]:
    blocks = numbers.count()
    numbers.sizes(3)  # the count in all blocks, and the least and the largest label
    for _ in range(blocks):
        dim, entity, type_number = numbers.ints(3).tolist()
        kind = _kind_of(type_number)
        count = numbers.count()
        width = 1 + len(KINDS[kind].nodes)
        rows = numbers.sizes(count * width).reshape(count, width)
        yield Elements(kind, rows[:, 1:], physicals.get((dim, entity), []))
    numbers.finish()


def _require_full_dimension(elements: list[Elements], physicals: Physicals) -> None:
    """Else a solid of which only a flat face was saved would pass for a mesh in 2D."""
    meshed = max((KINDS[each.kind].topology.dim for each in elements), default=0)
    modelled = max((dim for dim, _ in physicals), default=0)
    if meshed < modelled:
        raise GeometryError(
            f"there are no cells of full dimension: the model has {ENTITIES[modelled]}, but no "
            f"elements in them. Mesh in {modelled}D, and put them in a physical group"
        )
