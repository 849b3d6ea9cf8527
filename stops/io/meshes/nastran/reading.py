"""From the cards of Nastran's bulk data to a mesh, with a group for each property."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.io.meshes.includes import Deck
from stops.io.meshes.labels import Labels
from stops.io.meshes.nastran.cards import Cards, cards_of
from stops.io.meshes.nastran.coordinates import SYSTEM_CARDS, Grids, Systems
from stops.meshes.cell_kinds import EXODUS_NODES, KINDS, in_vtk_order
from stops.meshes.convert.nodes import require_finite
from stops.meshes.convert.raw_mesh import RawMesh, groups_by_tag, numbered_in_turn
from stops.meshes.rows import distinct_rows

#: The names of the cards that have each kind with the most nodes. Middle nodes may be blank.
ELEMENT_CARDS = {
    "line": "CROD CBAR CBEAM CTUBE",
    "triangle": "CTRIA3 CTRIAR CTRAX3 CPLSTN3 CPLSTS3",
    "triangle6": "CTRIA6 CTRIAX CTRIAX6 CTRAX6 CPLSTN6 CPLSTS6",
    "quad": "CQUAD4 CQUADR CSHEAR CQUADX4 CPLSTN4 CPLSTS4",
    "quad8": "CQUAD8 CQUAD CQUADX CQUADX8 CPLSTN8 CPLSTS8",
    "tetra10": "CTETRA",
    "pyramid13": "CPYRAM CPYRA",
    "wedge15": "CPENTA",
    "hexahedron20": "CHEXA",
}
KIND_OF_CARD = {name: kind for kind, names in ELEMENT_CARDS.items() for name in names.split()}
CORNERS_FIRST = [0, 2, 4, 1, 3, 5]  # from CTRIAX6, which goes round its rim
#: Other elements that fill space, replication and superelements: the mesh would be wrong without.
UNSUPPORTED = re.compile(r"C(I?HEX|TET|PEN|PYR|WEDGE|TRI|TRA|QUAD|QDMEM|TRMEM).*|=.*|BEGIN.*|GRIDB")
#: These join surfaces or points that the mesh itself leaves apart.
JOINING = {"BGSET", "BCTSET", "BCTABLE", "BCTABL1", "TIE", "CONTACT", "MPC", "RBE2", "RBE3"}
BY_DEFAULT = -1  # the system of a grid point that leaves it to GRDSET


class _BulkData:
    """The numbers of the cards that make the mesh."""

    def __init__(self) -> None:
        #: Rows of a label, a system and three coordinates.
        self.grid_rows: list[Array] = []
        #: For each kind, rows of a property and the nodes.
        self.elements: dict[str, list[Array]] = defaultdict(list)
        self.systems: list[Cards] = []
        self.default_system = 0
        self.joining: set[str] = set()

    def add(self, cards: Cards) -> None:
        if cards.name in KIND_OF_CARD:
            self._add_elements(_require_complete(cards), KIND_OF_CARD[cards.name])
        elif cards.name == "GRID":
            systems = np.where(cards.is_given(1, 1), cards.integers(1, 1), BY_DEFAULT)
            self.grid_rows.append(np.hstack([cards.integers(0, 1), systems, cards.reals(2, 3)]))
        elif cards.name in SYSTEM_CARDS:
            self.systems.append(_require_complete(cards))
        elif cards.name == "GRDSET":
            self.default_system = int(cards.integers(1, 1)[0, 0])
        elif cards.name in JOINING:
            self.joining.add(cards.name)
        elif UNSUPPORTED.fullmatch(cards.name):
            raise GeometryError(
                f"{cards.name} is not supported; write plain bulk data, with no superelements or "
                "replication, and with elements such as CTETRA, CHEXA and CQUAD4"
            )

    def _add_elements(self, cards: Cards, kind: str) -> None:
        rows = cards.integers(1, 1 + len(KINDS[kind].nodes))
        if cards.name == "CTRIAX6":
            rows[:, 1:] = rows[:, 1:][:, CORNERS_FIRST]
        has_corners = rows[:, 1 : 1 + len(KINDS[kind].topology.corners)].all(axis=1)
        if not has_corners.all():
            raise GeometryError(f"{cards.label(int(has_corners.argmin()))} lacks a corner")
        self.elements[kind].append(rows)

    def grids(self) -> Grids:
        """A point may be given twice, if both cards agree."""
        rows = np.vstack(self.grid_rows)
        require_finite(rows[:, 2:])
        rows[rows[:, 1] == BY_DEFAULT, 1] = self.default_system
        rows = rows[np.sort(distinct_rows(rows).first)]
        labels, systems = rows[:, :2].T.astype(np.int64)
        return Grids(Labels(labels, "GRID"), systems, rows[:, 2:])


def _require_complete(cards: Cards) -> Cards:
    if cards.is_open.any():
        raise GeometryError(
            f"{cards.label(int(cards.is_open.argmax()))} is not followed by its continuation; "
            "write the deck with each continuation after its card"
        )
    return cards


def read_nastran(deck: Deck) -> RawMesh:
    """The elements of full dimension give regions, and those of one less boundaries."""
    bulk = _BulkData()
    for cards in cards_of(deck):
        bulk.add(cards)
    if not bulk.grid_rows:
        raise GeometryError("there is no GRID card")
    grids = bulk.grids()
    points = Systems(bulk.systems, grids).points(np.arange(len(grids.systems)))

    kinds_and_nodes = []
    properties = []
    for kind, rows in _by_order(bulk):
        labels = in_vtk_order(kind, rows[:, 1:], EXODUS_NODES)
        nodes = np.full(labels.shape, -1)
        nodes[labels != 0] = grids.labels.require(labels[labels != 0])
        kinds_and_nodes.append((kind, nodes))
        properties.append(rows[:, 0])
    points = _fill_blank_middles(points, kinds_and_nodes)
    blocks = numbered_in_turn(kinds_and_nodes)
    groups = groups_by_tag(blocks, properties, lambda dim, tag: [tag] if tag else [])
    notes = [
        f"{name} is not read: heat passes freely where parts touch, and nowhere else"
        for name in sorted(bulk.joining)
    ]
    return RawMesh(points, blocks, groups, notes=notes)


def _by_order(bulk: _BulkData) -> Iterator[tuple[str, Array]]:
    """Rows of a property and nodes. An element with no middle node is of first order."""
    for kind, parts in bulk.elements.items():
        rows = np.vstack(parts)
        width = 1 + len(KINDS[kind].topology.corners)
        is_quadratic = rows[:, width:].any(axis=1)
        yield kind.rstrip("0123456789"), rows[~is_quadratic, :width]
        yield kind, rows[is_quadratic]


def _fill_blank_middles(points: Array, kinds_and_nodes: list[tuple[str, Array]]) -> Array:
    """Give each edge without a node a new one, in place, and return all points."""
    blanks = [np.nonzero(nodes < 0) for _, nodes in kinds_and_nodes]
    ends = [np.zeros((0, 2), int)]
    for (kind, nodes), (rows, columns) in zip(kinds_and_nodes, blanks, strict=True):
        edges = np.array([(node[0], node[-1]) for node in KINDS[kind].nodes])
        ends.append(np.sort(nodes[rows[:, None], edges[columns]], axis=1))
    edges, numbers = np.unique(np.concatenate(ends), axis=0, return_inverse=True)
    new = np.split(len(points) + numbers.ravel(), np.cumsum([len(each) for each in ends]))[1:]
    for (_, nodes), blank, own in zip(kinds_and_nodes, blanks, new, strict=False):
        nodes[blank] = own
    return np.vstack([points, points[edges].mean(axis=1)])
