"""Abaqus's ``*SURFACE``: sides of elements, whole elements, nodes, or other surfaces combined."""

import operator
import re
from collections import defaultdict
from functools import reduce
from itertools import groupby

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.meshes.convert.faces import outer_faces_among
from stops.meshes.convert.raw_mesh import Cells
from stops.readers.meshes.abaqus_cards import Card
from stops.readers.meshes.abaqus_model import Model, Scope

COMBINATIONS = {"UNION": operator.or_, "INTERSECTION": operator.and_, "DIFFERENCE": operator.sub}
SIDE = re.compile(r"[SE]([1-6])")
SHELL_SIDES = ("SPOS", "SNEG")  # the top and the bottom of a sheet


def add_surface(model: Model, card: Card, scope: Scope) -> None:
    """Put it in the table that suits its members, or note why it is left out."""
    name = card.required("NAME")
    kind = card.parameters.get("TYPE", "ELEMENT").upper()
    if "COMBINE" in card.parameters:
        _add_combination(model, name, card, scope)
    elif "CROP" in card.parameters:
        model.notes.append(f"the surface {name!r} was left out, as CROP is not read")
    elif kind == "ELEMENT":
        _add_sides(model, name, card, scope)
    elif kind == "NODE":
        for entry, *_ in card.lines():
            scope.add("NSET", name, model.members(entry, "NSET", scope))
    else:
        model.notes.append(f"the surface {name!r} lists no elements or nodes, and was left out")


def _add_sides(model: Model, name: str, card: Card, scope: Scope) -> None:
    """Each line lists elements and perhaps a side. Those of a lower dimension count as a whole."""
    by_side = defaultdict(list)
    for entry, *rest in card.lines():
        side = rest[0].upper() if rest else ""
        by_side[side].append(model.members(entry, "ELSET", scope))
    for side, arrays in by_side.items():
        for cells in model.cells_of(np.concatenate(arrays)):
            if cells.dim == max(block.dim for block in model.blocks):
                scope.add("SURFACE", name, _faces(model, cells, side))
            else:
                scope.add("ELSET", name, cells.numbers)


def _faces(model: Model, cells: Cells, side: str) -> Array:
    """The named side of each cell. With no side named, all that no other element has."""
    if not side:
        return _outer_faces(model, cells)
    if side in SHELL_SIDES:  # which are no part of a flat mesh's boundary
        return _outer_faces(model, cells)[:0]
    faces = cells.kind.outline.faces
    found = SIDE.fullmatch(side)
    if not found or int(found[1]) > len(faces):
        raise GeometryError(f"*SURFACE names the side {side}, which its elements do not have")
    return cells.nodes[:, faces[int(found[1]) - 1]]


def _outer_faces(model: Model, cells: Cells) -> Array:
    peers = [block for block in model.blocks if block.dim == cells.dim]
    outer = outer_faces_among(peers, np.unique(cells.corners))
    return np.asarray(outer.corners[np.isin(outer.owners, cells.numbers)])


def _add_combination(model: Model, name: str, card: Card, scope: Scope) -> None:
    """A union, intersection or difference of surfaces that are defined before it."""
    operation = card.parameters["COMBINE"].upper() or "UNION"
    if operation not in COMBINATIONS:
        raise GeometryError(f"the surface {name!r} has the unknown COMBINE={operation}")
    entries = [entry for line in card.lines() for entry in line]
    for table in ("SURFACE", "NSET", "ELSET"):
        operands = [model.surface(entry, table, scope) for entry in entries]
        if operands and all(operands):
            for members in _combined(operands, operation):
                scope.add(table, name, members)
            return
    model.notes.append(
        f"the surface {name!r} was left out, as it combines surfaces that are not read before "
        "it, or are of different kinds"
    )


def _combined(operands: list[list[Array]], operation: str) -> list[Array]:
    """The members of the result, with one array for each number of corners."""
    keyed = [_by_corners(arrays) for arrays in operands]
    kept = reduce(COMBINATIONS[operation], map(set, keyed))
    rows = [row for each in keyed for key, row in each.items() if key in kept]
    rows.sort(key=np.size)
    return [np.array(list(alike)) for _, alike in groupby(rows, key=np.size)]


def _by_corners(arrays: list[Array]) -> dict[frozenset[int], Array]:
    """Faces or single numbers, under keys that ignore the order of corners."""
    return {frozenset(np.ravel(row).tolist()): row for array in arrays for row in array}
