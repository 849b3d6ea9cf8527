"""From the cards of an Abaqus input file to its mesh, sets and surfaces."""

import operator
import re
from collections import defaultdict
from dataclasses import replace
from functools import reduce
from itertools import groupby

import numpy as np

from stops.core.arrays import Array, groups, slices
from stops.core.errors import GeometryError
from stops.io.meshes.abaqus.cards import Card, Instance, cards_of, instances_of, normalise
from stops.io.meshes.abaqus.elements import elements_of
from stops.io.meshes.abaqus.joints import joints_of
from stops.io.meshes.abaqus.model import NO_MEMBERS, SURFACE_TABLES, Model, NamedSet, Scope
from stops.io.meshes.includes import Deck
from stops.io.meshes.labels import Labels, is_last_definition
from stops.io.numbers import whole
from stops.meshes.convert.faces import outer_faces_among
from stops.meshes.convert.raw_mesh import Cells, RawMesh, cells_of, merge_by_kind
from stops.meshes.geometry.naming import Name

#: These join surfaces or nodes that the mesh itself leaves apart.
JOINING = ("CONTACT", "MPC", "EQUATION", "EMBEDDEDELEMENT")
NOT_A_LABEL = re.compile(rb"[^\d\s,]")

COMBINATIONS = {"UNION": operator.or_, "INTERSECTION": operator.and_, "DIFFERENCE": operator.sub}
SECTIONS = ("SOLIDSECTION", "SHELLSECTION", "MEMBRANESECTION")
SIDE = re.compile(r"([SE])([1-6])")
SHELL_SIDES = ("SPOS", "SNEG", "SP", "SN")  # the top and the bottom of a sheet


def read_abaqus(deck: Deck) -> RawMesh:
    """The mesh of all instances."""
    cards = cards_of(deck)
    model = Model()
    instances = instances_of(cards)
    for instance in instances:
        _add_instance(model, instance)
    for keyword in sorted({card.keyword for card in cards}.intersection(JOINING)):
        model.notes.append(
            f"*{keyword} is not read: heat passes freely where parts touch, and nowhere else"
        )
    if any(card.keyword == "GAPRADIATION" for card in cards):
        model.notes.append(
            "*GAP RADIATION is not read: add it to a Contact's conductance, as a law"
        )
    joints = joints_of(model, instances)
    return replace(_raw_mesh(model), joints=joints)


def _add_instance(model: Model, instance: Instance) -> None:
    """Each kind of card may refer to the kinds before it, wherever they stand in the file."""
    scope = model.new_scope(instance.name)
    _add_nodes(model, instance, scope)
    _add_elements(model, instance, scope)
    for card in instance.cards:
        if card.keyword in ("NSET", "ELSET"):
            name = card.required(card.keyword)
            members = _members_of_set(model, card, scope)
            scope.add(card.keyword, name, members, is_internal="INTERNAL" in card.parameters)
    for card in instance.cards:
        if card.keyword == "SURFACE":
            _add_surface(model, card, scope)
        elif card.keyword in SECTIONS and card.parameters.get("MATERIAL"):
            elements = model.members(card.required("ELSET"), "ELSET", scope)
            model.materials.add("ELSET", card.parameters["MATERIAL"], elements)


def _add_nodes(model: Model, instance: Instance, scope: Scope) -> None:
    """Of a node that is defined twice the last definition holds."""
    cards = [card for card in instance.cards if card.keyword == "NODE"]
    tables = [card.table(4) for card in cards]  # a label and three coordinates
    rows = np.vstack([np.zeros((0, 4)), *tables])
    rows = rows[is_last_definition(whole(rows[:, 0], "*NODE"))]
    labels = Labels(whole(rows[:, 0], "*NODE"), "node", first=sum(map(len, model.points)))
    scope.labels["NSET"] = labels
    model.points.append(instance.place(rows[:, 1:]))
    for card, table in zip(cards, tables, strict=True):
        if card.parameters.get("NSET"):
            scope.add("NSET", card.parameters["NSET"], labels.find(whole(table[:, 0], "*NODE")))


def _add_elements(model: Model, instance: Instance, scope: Scope) -> None:
    """Of an element that is defined twice the last definition holds."""
    cards = [card for card in instance.cards if card.keyword == "ELEMENT"]
    defined = list(map(elements_of, cards))
    all_labels = np.concatenate([NO_MEMBERS, *(each.labels for each in defined)])
    is_last = is_last_definition(all_labels)
    count = sum(len(block.nodes) for block in model.blocks)
    labels = Labels(all_labels[is_last], "element", first=count)
    scope.labels["ELSET"] = labels
    spans = slices(len(each.labels) for each in defined)
    for card, elements, span in zip(cards, defined, spans, strict=True):
        nodes = elements.nodes[is_last[span]]
        if elements.kind != "vertex":
            nodes = scope.labels["NSET"].require(nodes)
        block = cells_of(elements.kind, nodes, count)
        model.blocks.append(block)
        count += len(nodes)
        if elements.is_shell:
            model.shells.append(block.numbers)
        if card.parameters.get("ELSET"):
            scope.add("ELSET", card.parameters["ELSET"], labels.find(elements.labels))
    model.blocks = merge_by_kind(model.blocks)


def _members_of_set(model: Model, card: Card, scope: Scope) -> Array:
    """The card lists ranges, or labels, or labels and other sets."""
    table = card.keyword
    if "INSTANCE" in card.parameters:
        scope = model.scope_of(card.parameters["INSTANCE"])
    if table == "NSET" and "ELSET" in card.parameters:
        return model.nodes_of(model.members(card.parameters["ELSET"], "ELSET", scope))
    labels = scope.labels[table]
    if "GENERATE" in card.parameters:
        ranges = whole(card.table(3), card.where).tolist()
        found = [labels.in_range(first, last, max(step, 1)) for first, last, step in ranges]
    elif NOT_A_LABEL.search(card.data):
        entries = {entry for line in card.lines() for entry in line}
        found = [model.members(entry, table, scope) for entry in sorted(entries)]
    else:
        found = [labels.find(whole(card.numbers(), card.where))]
    members = np.unique(np.concatenate([NO_MEMBERS, *found]))
    if (members < 0).any():
        model.notes.append(f"the set {card.required(table)!r} lists labels that are not defined")
    return np.asarray(members[members >= 0])


# Surfaces: sides of elements, whole elements, nodes, or other surfaces combined


def _add_surface(model: Model, card: Card, scope: Scope) -> None:
    """Put it in the table that suits its members, or note why it is left out."""
    name = card.required("NAME")
    kind = normalise(card.parameters.get("TYPE", "ELEMENT"))
    if "COMBINE" in card.parameters:
        _add_combination(model, name, card, scope)
    elif "CROP" in card.parameters:
        model.notes.append(f"the surface {name!r} was left out, as CROP is not read")
    elif kind == "ELEMENT":
        _add_sides(model, name, card, scope)
    elif kind == "NODE":
        for entry, *_ in card.lines():
            scope.add("NODAL SURFACE", name, model.members(entry, "NSET", scope))
    else:
        model.notes.append(f"the surface {name!r} lists no elements or nodes, and was left out")


def _add_sides(model: Model, name: str, card: Card, scope: Scope) -> None:
    """Each line lists elements and perhaps a side. Those of a lower dimension count as a whole."""
    by_side = defaultdict(list)
    for entry, *rest in card.lines():
        side = normalise(rest[0]) if rest else ""
        by_side[side].append(model.members(entry, "ELSET", scope))
    for side, arrays in by_side.items():
        for cells in model.cells_of(np.concatenate(arrays)):
            if cells.dim == max(1, *(block.dim for block in model.blocks)):
                is_shell = np.isin(cells.numbers, np.concatenate(model.shells))
                for are_shells, which in groups(is_shell):
                    faces = _faces(model, cells.at(which), side, bool(are_shells))
                    scope.add("SURFACE", name, faces)
            else:
                scope.add("ELSET", name, cells.numbers)


def _faces(model: Model, cells: Cells, side: str, are_shells: bool) -> Array:
    """The named side of each cell. With no side named, all that no other element has."""
    if not side:
        return _outer_faces(model, cells)
    faces = cells.kind.topology.faces
    found = SIDE.fullmatch(side)
    place = int(found[2]) - 1 if found else len(faces)
    if found and are_shells and found[1] == "S":  # in CalculiX, S1 and S2 are its bottom and top
        place -= 2
    if side in SHELL_SIDES or place < 0:  # which are no part of a flat mesh's boundary
        return cells.nodes[:0, faces[0]]
    if place >= len(faces):
        raise GeometryError(f"*SURFACE names the side {side}, which its elements do not have")
    return cells.nodes[:, faces[place]]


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
    for table in SURFACE_TABLES:
        operands = [model.surface(entry, table, scope) for entry in entries]
        if operands and all(operands):
            for members in _combine(operands, operation):
                scope.add(table, name, members)
            return
    model.notes.append(
        f"the surface {name!r} was left out, as it combines surfaces that are not read before "
        "it, or are of different kinds"
    )


def _combine(operands: list[list[Array]], operation: str) -> list[Array]:
    """The members of the result, with one array for each number of corners."""
    keyed = [_by_corners(arrays) for arrays in operands]
    kept = reduce(COMBINATIONS[operation], map(set, keyed))
    rows = [row for each in keyed for key, row in each.items() if key in kept]
    rows.sort(key=np.size)
    return [np.array(list(alike)) for _, alike in groupby(rows, key=np.size)]


def _by_corners(arrays: list[Array]) -> dict[frozenset[int], Array]:
    """Faces or single numbers, under keys that ignore the order of corners."""
    return {frozenset(np.ravel(row).tolist()): row for array in arrays for row in array}


# The names that become regions and boundaries


def _raw_mesh(model: Model) -> RawMesh:
    """Sets of elements name groups, and so do materials and instances where those are free."""
    named = _names_in(model, "ELSET")
    for key, material in model.materials.named["ELSET"].items():
        if key not in named or named[key].spelling != material.spelling:
            named[f"material {key}"] = material
    for key, scope in model.scopes.items():
        if key and _has_several_instances(model):
            named.setdefault(key, NamedSet(scope.name, arrays=[scope.labels["ELSET"].places]))
    # For a body, Abaqus/CAE writes a set of elements and a set of nodes under one name.
    node_sets = {
        key: nodes
        for key, nodes in _names_in(model, "NSET").items()
        if not (key in named and _hold_all_nodes(model, nodes.arrays, named[key].arrays))
    }
    node_sets |= _names_in(model, "NODAL SURFACE")
    sides = _names_in(model, "SURFACE")
    points = np.concatenate(model.points)
    return RawMesh(
        points,
        model.blocks,
        _by_spelling(named),
        _by_spelling(sides),
        _by_spelling(node_sets),
        model.notes,
    )


def _by_spelling(named: dict[str, NamedSet]) -> dict[Name, list[Array]]:
    return {entry.spelling: entry.arrays for entry in named.values()}


def _has_several_instances(model: Model) -> bool:
    return sum(bool(name) for name in model.scopes) > 1


def _hold_all_nodes(model: Model, nodes: list[Array], elements: list[Array]) -> bool:
    """Whether these nodes include all nodes of these elements."""
    return bool(np.isin(model.nodes_of(np.concatenate(elements)), np.concatenate(nodes)).all())


def _names_in(model: Model, table: str) -> dict[str, NamedSet]:
    """A name in a part means all its instances, unless the assembly has that name too.

    Where the name alone could mean something else, ``instance.name`` means one instance.
    """
    names: dict[str, NamedSet] = {}
    of_assembly = model.scopes[""].named[table]
    has_several = _has_several_instances(model)
    for prefix, scope in model.scopes.items():
        for key, entry in scope.named[table].items():
            if entry.is_internal:
                continue
            if not prefix or key not in of_assembly:
                names.setdefault(key, NamedSet(entry.spelling)).arrays += entry.arrays
            if prefix and (has_several or key in of_assembly):
                names[f"{prefix}.{key}"] = replace(entry, spelling=f"{scope.name}.{entry.spelling}")
    return names
