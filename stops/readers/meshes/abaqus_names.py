"""Which names of an Abaqus model become regions and boundaries, and how they are spelt."""

import numpy as np

from stops.core.arrays import Array
from stops.meshes.convert.raw_mesh import RawMesh
from stops.meshes.geometry.naming import Name
from stops.readers.meshes.abaqus_model import Model


def named_mesh(model: Model) -> RawMesh:
    """Sets of elements name groups, and so do materials and instances where those are free."""
    groups = _names_in(model, "ELSET")
    for material, arrays in model.materials.items():
        groups.setdefault(material, arrays)
    if _has_several_instances(model):
        for scope in model.scopes.values():
            if scope.name:
                groups.setdefault(scope.name, [scope.labels["ELSET"].places])
    # For a body, Abaqus/CAE writes a set of elements and a set of nodes under one name.
    node_sets = {
        name: nodes
        for name, nodes in _names_in(model, "NSET").items()
        if not (name in groups and _hold_all_nodes(model, nodes, groups[name]))
    }
    sides = _names_in(model, "SURFACE")
    points = np.concatenate(model.points)
    return RawMesh(points, model.blocks, groups, sides, node_sets, model.notes)


def _has_several_instances(model: Model) -> bool:
    return sum(bool(name) for name in model.scopes) > 1


def _hold_all_nodes(model: Model, nodes: list[Array], elements: list[Array]) -> bool:
    """Whether these nodes include all nodes of these elements."""
    return bool(np.isin(model.nodes_of(np.concatenate(elements)), np.concatenate(nodes)).all())


def _names_in(model: Model, table: str) -> dict[Name, list[Array]]:
    """A name in a part means all its instances, unless the assembly has that name too.

    Where the name alone could mean something else, ``instance.name`` means one instance.
    """
    names: dict[Name, list[Array]] = {}
    of_assembly = model.scopes[""].named[table]
    has_several = _has_several_instances(model)
    for scope in model.scopes.values():
        for key, entry in scope.named[table].items():
            if entry.is_internal:
                continue
            if not scope.name or key not in of_assembly:
                names.setdefault(entry.spelling, []).extend(entry.arrays)
            if scope.name and (has_several or key in of_assembly):
                names[f"{scope.name}.{entry.spelling}"] = entry.arrays
    return names
