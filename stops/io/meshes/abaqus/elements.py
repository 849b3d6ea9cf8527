"""Abaqus's element types. Only their shapes matter, whatever analysis they were meant for."""

import re
from typing import NamedTuple

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.io.meshes.abaqus.cards import Card
from stops.io.numbers import whole
from stops.meshes.cell_kinds import KINDS

SOLIDS = {
    "4": "tetra",
    "5": "pyramid",
    "6": "wedge",
    "8": "hexahedron",
    "10": "tetra10",
    "15": "wedge15",
    "20": "hexahedron20",
    "27": "hexahedron27",
}
SHEETS = {"3": "triangle", "4": "quad", "6": "triangle6", "8": "quad8", "9": "quad9"}
#: Each family's names, with the digits that tell the kind. The letters after them are options.
FAMILIES = {
    r"(?:(?:C|DC|DCC|AC|COH|EMC|Q)3D|SC|CSS)(\d+)[A-UW-Z]*": SOLIDS,
    r"(?:(?:DC|DCC|AC|COH|EMC)2D|(?:C|CG|DC|DCC|AC|COH)AX|CPS|CPEG?)(\d)[A-Z]*": SHEETS,
    r"(?:DS|S|STRI|M3D|R3D|SFM3D)(\d)[A-Z]*5?": SHEETS,
    r"(?:DCC?1D|T[23]D|R2D|DSAX|DCCAX)(\d)[A-Z]*": {"2": "line", "3": "line3"},
    r"(?:B[23]|SAX)(\d)[A-Z]*": {"1": "line", "2": "line3", "3": "line"},
}
#: Masses, springs and connectors, which fill no space.
LUMPED = re.compile(r"(MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|DCOUP|D?GAP|JOINTC)\w*")


class Elements(NamedTuple):
    """Elements of one kind, which goes by its name in meshio."""

    kind: str
    labels: Array
    nodes: Array  # as labels, in VTK's order


def elements_of(card: Card) -> Elements:
    """The elements of an ``*ELEMENT`` card. A lumped one stands as a vertex at one of its nodes."""
    name = card.required("TYPE").upper()
    if LUMPED.fullmatch(name):
        rows = whole(card.table(3), card.where)
        return Elements("vertex", rows[:, 0], rows[:, 1:].max(axis=1, keepdims=True))
    kind = _kind(name)
    width = 1 + len(KINDS[kind].nodes)
    numbers = whole(card.numbers(), card.where)
    if len(numbers) % width:
        raise GeometryError(f"not every element of type {name} has its {width - 1} nodes")
    rows = numbers.reshape(-1, width)
    if kind == "hexahedron27":  # its corners and edges give the shape, whatever order the rest has
        return Elements("hexahedron20", rows[:, 0], rows[:, 1:21])
    nodes = rows[:, [1, 3, 2]] if kind == "line3" else rows[:, 1:]
    return Elements(kind, rows[:, 0], nodes)


def _kind(name: str) -> str:
    for pattern, kinds in FAMILIES.items():
        found = re.fullmatch(pattern, name)
        if found and found[1] in kinds:
            return kinds[found[1]]
    raise GeometryError(f"Abaqus's element type {name} is not supported")
