"""From the cards of Nastran's bulk data to a mesh, with a group for each property."""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.io.meshes.includes import Deck
from stops.io.meshes.labels import Labels
from stops.io.meshes.nastran.cards import Card, cards_of
from stops.io.meshes.nastran.coordinates import SYSTEM_CARDS, Grids, Systems
from stops.meshes.cell_kinds import EXODUS_NODES, KINDS, in_vtk_order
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
    """The numbers of the cards that make the mesh, in flat arrays."""

    def __init__(self) -> None:
        self.grid_integers = array("q")  # a label and a system for each
        self.coordinates = array("d")
        #: For each kind, a property and the nodes of each element.
        self.elements: dict[str, array[int]] = defaultdict(lambda: array("q"))
        self.systems: list[Card] = []
        self.default_system = 0
        self.joining: set[str] = set()

    def add(self, card: Card) -> None:
        if card.name in KIND_OF_CARD:
            self._add_element(_complete(card), KIND_OF_CARD[card.name])
        elif card.name == "GRID":
            label, system = _complete(card).integers(0, 2)
            self.grid_integers.extend([label, system if card.fields[1].strip() else BY_DEFAULT])
            self.coordinates.extend(card.reals(2, 3))
        elif card.name in SYSTEM_CARDS:
            self.systems.append(_complete(card))
        elif card.name == "GRDSET":
            (self.default_system,) = card.integers(1, 1)
        elif card.name in JOINING:
            self.joining.add(card.name)
        elif UNSUPPORTED.fullmatch(card.name):
            raise GeometryError(
                f"{card.name} is not supported; write plain bulk data, with no superelements or "
                "replication, and with elements such as CTETRA, CHEXA and CQUAD4"
            )

    def _add_element(self, card: Card, kind: str) -> None:
        numbers = card.integers(1, 1 + len(KINDS[kind].nodes))
        if card.name == "CTRIAX6":
            numbers[1:] = [numbers[1 + place] for place in CORNERS_FIRST]
        if not all(numbers[1 : 1 + len(KINDS[kind].topology.corners)]):
            raise GeometryError(f"{card.name} {card.fields[0].strip()} lacks a corner")
        self.elements[kind].extend(numbers)

    def grids(self) -> Grids:
        """A point may be given twice, if both cards agree."""
        labels, systems = np.array(self.grid_integers, np.int64).reshape(-1, 2).T
        systems = np.where(systems == BY_DEFAULT, self.default_system, systems)
        coordinates = np.array(self.coordinates).reshape(-1, 3)
        kept = np.sort(distinct_rows(np.column_stack([labels, systems, coordinates])).first)
        return Grids(Labels(labels[kept], "GRID"), systems[kept], coordinates[kept])


def _complete(card: Card) -> Card:
    if card.is_open:
        raise GeometryError(
            f"{card.name} {card.fields[0].strip()} is not followed by its continuation; write the "
            "deck with each continuation after its card"
        )
    return card


def read_nastran(deck: Deck) -> RawMesh:
    """The elements of full dimension give regions, and those of one less boundaries."""
    bulk = _BulkData()
    for card in cards_of(deck):
        bulk.add(card)
    if not bulk.grid_integers:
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
        f"{name} is not read: heat passes between parts only where their nodes coincide"
        for name in sorted(bulk.joining)
    ]
    return RawMesh(points, blocks, groups, notes=notes)


def _by_order(bulk: _BulkData) -> Iterator[tuple[str, Array]]:
    """Rows of a property and nodes. An element with no middle node is of first order."""
    for kind, numbers in bulk.elements.items():
        rows = np.frombuffer(numbers, np.int64).reshape(-1, 1 + len(KINDS[kind].nodes))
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
