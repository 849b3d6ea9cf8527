"""The kinds of cell that files and other libraries have, with the orders of their nodes."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from stops.core.arrays import Array

Corners: TypeAlias = tuple[int, ...]


def corner_lists(text: str) -> tuple[Corners, ...]:
    """From ``"01 12"`` to ``((0, 1), (1, 2))``."""
    return tuple(tuple(map(int, word)) for word in text.split())


class CellTopology(NamedTuple):
    """A shape. Its corners and edges count as in VTK, and its faces as in Abaqus."""

    dim: int
    #: The corners' coordinates in the reference cell.
    corners: tuple[Corners, ...]
    edges: tuple[Corners, ...]
    #: The sides of one dimension less, all turning the same way.
    faces: tuple[Corners, ...]

    @property
    def is_simplex(self) -> bool:
        return len(self.corners) == self.dim + 1


def _topology(dim: int, corners: str, edges: str, faces: str) -> CellTopology:
    return CellTopology(dim, corner_lists(corners), corner_lists(edges), corner_lists(faces))


VERTEX = _topology(0, "0", "", "")
LINE = _topology(1, "0 1", "01", "0 1")
TRIANGLE = _topology(2, "00 10 01", "01 12 20", "01 12 20")
QUAD = _topology(2, "00 10 11 01", "01 12 23 30", "01 12 23 30")
TETRA = _topology(3, "000 100 010 001", "01 12 20 03 13 23", "012 031 132 230")
PYRAMID = _topology(3, "000 100 110 010 001", "01 12 23 30 04 14 24 34", "0123 041 142 243 340")
WEDGE = _topology(
    3, "000 100 010 001 101 011", "01 12 20 34 45 53 03 14 25", "012 354 0341 1452 2530"
)
HEXAHEDRON = _topology(
    3,
    "000 100 110 010 001 101 111 011",
    "01 12 23 30 45 56 67 74 04 15 26 37",
    "0123 4765 0451 1562 2673 3740",
)


class Kind(NamedTuple):
    """A shape with its nodes."""

    topology: CellTopology
    #: For each node, the corners in whose middle it lies.
    nodes: tuple[Corners, ...]

    @property
    def is_quadratic(self) -> bool:
        return len(self.nodes) > len(self.topology.corners)


def _linear(topology: CellTopology) -> Kind:
    return Kind(topology, tuple((corner,) for corner in range(len(topology.corners))))


def _quadratic(topology: CellTopology, centres: str = "") -> Kind:
    return Kind(topology, _linear(topology).nodes + topology.edges + corner_lists(centres))


#: By meshio's names, with the nodes in VTK's order.
KINDS = {
    "vertex": _linear(VERTEX),
    "line": _linear(LINE),
    "line3": _quadratic(LINE),
    "triangle": _linear(TRIANGLE),
    "triangle6": _quadratic(TRIANGLE),
    "quad": _linear(QUAD),
    "quad8": _quadratic(QUAD),
    "quad9": _quadratic(QUAD, "0123"),
    "tetra": _linear(TETRA),
    "tetra10": _quadratic(TETRA),
    "pyramid": _linear(PYRAMID),
    "pyramid13": _quadratic(PYRAMID),
    "pyramid14": _quadratic(PYRAMID, "0123"),
    "wedge": _linear(WEDGE),
    "wedge15": _quadratic(WEDGE),
    "wedge18": _quadratic(WEDGE, "0143 1254 2035"),
    "hexahedron": _linear(HEXAHEDRON),
    "hexahedron20": _quadratic(HEXAHEDRON),
    "hexahedron27": _quadratic(HEXAHEDRON, "0374 1265 0154 3267 0123 4567 01234567"),
}

#: The nodes after the corners, for the kinds where Gmsh's order is not VTK's.
GMSH_NODES = {
    "tetra10": "01 12 02 03 23 13",
    "pyramid13": "01 03 04 12 14 23 24 34",
    "pyramid14": "01 03 04 12 14 23 24 34 0123",
    "wedge15": "01 02 03 12 14 25 34 35 45",
    "wedge18": "01 02 03 12 14 25 34 35 45 0134 0235 1245",
    "hexahedron20": "01 03 04 12 15 23 26 37 45 47 56 67",
    "hexahedron27": "01 03 04 12 15 23 26 37 45 47 56 67 0123 0145 0347 1256 2367 4567 01234567",
}


#: Likewise for Exodus and Nastran, which list the upright edges before the upper ones.
EXODUS_NODES = {
    "wedge15": "01 12 02 03 14 25 34 45 35",
    "wedge18": "01 12 02 03 14 25 34 45 35 0134 1245 0235",
    "hexahedron20": "01 12 23 03 04 15 26 37 45 56 67 47",
    "hexahedron27": "01 12 23 03 04 15 26 37 45 56 67 47 01234567 0123 4567 0347 1256 0145 2367",
}


def in_vtk_order(kind: str, nodes: Array, orders: Mapping[str, str]) -> Array:
    """Rows of nodes, from a format with these ``orders`` of the nodes after the corners."""
    if kind not in orders:
        return nodes
    theirs = _linear(KINDS[kind].topology).nodes + corner_lists(orders[kind])
    return nodes[:, [theirs.index(tuple(sorted(node))) for node in KINDS[kind].nodes]]
