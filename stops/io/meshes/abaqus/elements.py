"""Abaqus's element types. Only their shapes matter, whatever analysis they were meant for."""

import re
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.io.meshes.abaqus.cards import Card, normalise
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
    r"F3D(\d)": {"6": "wedge", "8": "hexahedron"},
    r"(?:DCC?1D|T[23]D|R2D|RAX|RB[23]D|DCCAX)(\d)[A-Z]*": {"2": "line", "3": "line3"},
    r"(?:B[23]|PIPE[23]|ELBOW3|D?SAX|MG?AX|SFMG?AX)(\d)[A-Z]*": {
        "1": "line",
        "2": "line3",
        "3": "line",
    },
}
#: Masses, springs, connectors and CalculiX's channels ``D``, which fill no space.
LUMPED = re.compile(
    r"D|(MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|DCOUP|D?GAP|JOINT|ITS|ITT|DRAG|FLINK|FP[23C])\w*"
)
SHELL = re.compile(r"(S|DS|STRI|M3D)\d\w*")


class Elements(NamedTuple):
    """Elements of one kind, which goes by its name in meshio."""

    kind: str
    labels: Array
    nodes: Array  # as labels, in VTK's order
    is_shell: bool = False


def elements_of(card: Card) -> Elements:
    """The elements of an ``*ELEMENT`` card. Of lumped ones, only the labels are read."""
    name = normalise(card.required("TYPE"))
    if LUMPED.fullmatch(name):
        labels = whole(card.table(1)[:, 0], card.where)
        return Elements("vertex", labels, np.zeros((len(labels), 1), int))
    kind = _kind(name)
    width = 1 + len(KINDS[kind].nodes)
    numbers = whole(card.numbers(), card.where)
    if len(numbers) % width:
        raise GeometryError(f"not every element of type {name} has its {width - 1} nodes")
    rows = numbers.reshape(-1, width)
    if kind == "hexahedron27":  # its corners and edges give the shape, whatever order the rest has
        return Elements("hexahedron20", rows[:, 0], rows[:, 1:21])
    nodes = rows[:, [1, 3, 2]] if kind == "line3" else rows[:, 1:]
    return Elements(kind, rows[:, 0], nodes, bool(SHELL.fullmatch(name)))


def _kind(name: str) -> str:
    for pattern, kinds in FAMILIES.items():
        found = re.fullmatch(pattern, name)
        if found and found[1] in kinds:
            return kinds[found[1]]
    raise GeometryError(f"Abaqus's element type {name} is not supported")
