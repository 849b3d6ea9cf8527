"""Abaqus input files: their mesh, sets and surfaces. Materials, loads and steps are passed over."""

import re
from pathlib import Path

import numpy as np

from stops.core.arrays import Array
from stops.meshes.convert.raw_mesh import RawMesh, cells_of, merge_by_kind
from stops.readers.meshes.abaqus_cards import Card, cards_of
from stops.readers.meshes.abaqus_elements import elements_of
from stops.readers.meshes.abaqus_model import NO_MEMBERS, Model, Scope
from stops.readers.meshes.abaqus_names import named_mesh
from stops.readers.meshes.abaqus_parts import Instance, instances_of
from stops.readers.meshes.abaqus_surfaces import add_surface
from stops.readers.meshes.bulk_numbers import whole
from stops.readers.meshes.labels import Labels

#: These join surfaces or nodes that the mesh itself leaves apart.
JOINING = ("TIE", "CONTACT", "CONTACTPAIR", "MPC", "EQUATION", "EMBEDDEDELEMENT")
NOT_A_LABEL = re.compile(rb"[^\d\s,]")


def read_abaqus(data: bytes, path: Path) -> RawMesh:
    """The mesh of all instances. Included files are looked for beside ``path``."""
    cards = cards_of(data, path)
    model = Model()
    for instance in instances_of(cards):
        _add_instance(model, instance)
    for keyword in sorted({card.keyword for card in cards}.intersection(JOINING)):
        model.notes.append(
            f"*{keyword} is not read: heat passes between parts only where their nodes coincide"
        )
    return named_mesh(model)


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
            add_surface(model, card, scope)
        elif card.keyword == "SOLIDSECTION" and card.parameters.get("MATERIAL"):
            elements = model.members(card.required("ELSET"), "ELSET", scope)
            model.materials[card.parameters["MATERIAL"]].append(elements)


def _add_nodes(model: Model, instance: Instance, scope: Scope) -> None:
    labels = [NO_MEMBERS]
    first = sum(map(len, model.points))
    count = first
    for card in instance.cards:
        if card.keyword == "NODE":
            rows = card.table(4)  # a label and three coordinates
            labels.append(whole(rows[:, 0], card.where))
            model.points.append(instance.placed(rows[:, 1:]))
            if card.parameters.get("NSET"):
                scope.add("NSET", card.parameters["NSET"], count + np.arange(len(rows)))
            count += len(rows)
    scope.labels["NSET"] = Labels(np.concatenate(labels), "node", first)


def _add_elements(model: Model, instance: Instance, scope: Scope) -> None:
    labels = [NO_MEMBERS]
    first = sum(len(block.nodes) for block in model.blocks)
    count = first
    for card in instance.cards:
        if card.keyword == "ELEMENT":
            elements = elements_of(card)
            block = cells_of(elements.kind, scope.labels["NSET"].require(elements.nodes), count)
            labels.append(elements.labels)
            model.blocks.append(block)
            if card.parameters.get("ELSET"):
                scope.add("ELSET", card.parameters["ELSET"], block.numbers)
            count += len(block.nodes)
    scope.labels["ELSET"] = Labels(np.concatenate(labels), "element", first)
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
