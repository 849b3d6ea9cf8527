"""The meshes of meshio and scikit-fem. Both are known by their attributes, and not imported."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.meshes.cell_kinds import GMSH_NODES, KINDS, in_vtk_order
from stops.meshes.convert.raw_mesh import (
    Cells,
    RawMesh,
    cells_of,
    groups_by_tag,
    numbered_in_turn,
    tags_as_names,
)
from stops.meshes.convert.repair import MeshArguments, repair
from stops.meshes.geometry.naming import Name
from stops.meshes.geometry.user_arrays import require_below, whole_numbers

GMSH_TAGS = "gmsh:physical"
MED_TAGS = "cell_tags"
MED_NODE_TAGS = "point_tags"
#: The cell data in which meshio's readers, and programs that write VTK, keep the number of a group.
TAGS = (
    GMSH_TAGS,
    MED_TAGS,
    "medit:ref",
    "nastran:ref",
    "netgen:index",
    "su2:tag",
    "tetgen:ref",
    "ugrid:ref",
    "avsucd:material",
    "CellEntityIds",
    "MaterialIDs",
)
#: meshio leaves these in Gmsh's order.
UNCONVERTED = ("wedge18", "pyramid14")


def mesh_arguments(obj: Any) -> MeshArguments:
    """The points, cells, regions and boundaries of a meshio or scikit-fem mesh, repaired.

    The points keep their numbers. Warnings point to the caller of this function's caller.
    """
    arguments, notes, _ = repair(raw_mesh(obj))
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return arguments


def raw_mesh(obj: Any) -> RawMesh:
    """What a meshio or scikit-fem mesh holds."""
    if hasattr(obj, "cell_sets") and hasattr(obj, "points"):
        return _from_meshio(obj)
    if hasattr(obj, "doflocs") and hasattr(obj, "subdomains"):
        return _from_scikit_fem(obj)
    raise TypeError("a Mesh needs points and cells, or a mesh of meshio or scikit-fem")


def _from_meshio(mesh: Any) -> RawMesh:
    points = np.asarray(mesh.points)
    if points.size == 0:
        raise GeometryError("there are no nodes")
    if points.dtype.kind not in "fiu" or points.ndim != 2 or points.shape[1] > 3:
        raise GeometryError(f"the points must be rows of 1 to 3 numbers, got shape {points.shape}")
    blocks = numbered_in_turn(_kinds_and_nodes(mesh))
    named: dict[Name, list[Array]] = defaultdict(list)
    for name, numbers in _cell_sets(mesh, blocks):
        if len(numbers):
            named[name].append(numbers)
    for name, arrays in _tag_groups(mesh, blocks).items():
        named[name] += arrays
    node_sets: dict[Name, list[Array]] = {
        str(name): [whole_numbers(nodes, f"the set {name!r}").ravel()]
        for name, nodes in mesh.point_sets.items()
    }
    for tag, names in getattr(mesh, MED_NODE_TAGS, {}).items():
        nodes = np.flatnonzero(mesh.point_data.get(MED_NODE_TAGS, ()) == tag)
        for name in names:
            node_sets.setdefault(name, []).append(nodes)
    with np.errstate(invalid="ignore"):
        return RawMesh(points.astype(float), blocks, named, node_sets=node_sets)


def _kinds_and_nodes(mesh: Any) -> Iterator[tuple[str, Array]]:
    """Empty blocks keep their places, by which sets and tags refer to the others."""
    for block in mesh.cells:
        if not len(block.data):
            yield "vertex", np.zeros((0, 1), np.intp)
            continue
        nodes = whole_numbers(block.data, "cells") if block.type in KINDS else np.zeros(0)
        if block.type in UNCONVERTED and "gmsh:geometrical" in mesh.cell_data:
            nodes = in_vtk_order(block.type, nodes, GMSH_NODES)
        yield block.type, nodes


def _cell_sets(mesh: Any, blocks: Sequence[Cells]) -> Iterator[tuple[Name, Array]]:
    for name, members in mesh.cell_sets.items():
        if str(name).startswith("gmsh:"):
            continue
        if len(members) > len(blocks):
            raise GeometryError(f"the set {name!r} has more blocks of cells than the mesh")
        for block, given in zip(blocks, members, strict=False):
            if given is not None:
                rows = whole_numbers(given, f"the set {name!r}").ravel()
                require_below(rows, len(block.nodes), f"the set {name!r}", "cell")
                yield str(name), block.numbers[rows]


def _tag_groups(mesh: Any, blocks: Sequence[Cells]) -> dict[Name, list[Array]]:
    """The groups that numbers on the cells make, under their names if they have any."""
    key = next((key for key in TAGS if key in mesh.cell_data), None)
    if key is None or not blocks:
        return {}
    tags = [whole_numbers(each, key).ravel() for each in mesh.cell_data[key]]
    if list(map(len, tags)) != [len(block.nodes) for block in blocks]:
        raise GeometryError(f"{key} does not have one number for each cell")
    as_names = tags_as_names(blocks, tags)

    def names_of(dim: int, tag: int) -> Sequence[Name]:
        if key == MED_TAGS:
            return list(getattr(mesh, MED_TAGS, {}).get(tag, [tag] if tag > 0 else []))
        fields = mesh.field_data.items()
        names = [str(name) for name, value in fields if np.array_equal(value, [tag, dim])]
        if names or key != GMSH_TAGS:
            return names or as_names(dim, tag)
        return [tag] if tag > 0 else []

    return groups_by_tag(blocks, tags, names_of)


def _from_scikit_fem(mesh: Any) -> RawMesh:
    kind, order = _kind_of_element(mesh)
    cells = cells_of(kind, mesh.dofs.element_dofs[order].T.astype(np.intp), 0)
    subdomains = (mesh.subdomains or {}).items()
    boundaries = (mesh.boundaries or {}).items()
    return RawMesh(
        np.array(mesh.doflocs.T, float),
        [cells],
        groups={name: [cells.numbers[np.asarray(rows)]] for name, rows in subdomains if len(rows)},
        sides={name: [mesh.facets.T[np.asarray(rows)]] for name, rows in boundaries if len(rows)},
    )


def _kind_of_element(mesh: Any) -> tuple[str, Array]:
    """The kind with the same nodes in the reference cell, and where scikit-fem keeps each."""
    theirs = np.asarray(mesh.elem.doflocs)
    if mesh.elem.nodal_dofs == 0:
        raise GeometryError("scikit-fem's periodic and discontinuous meshes are not supported")
    for name, kind in KINDS.items():
        corners = np.array(kind.topology.corners)
        ours = np.array([corners[list(node)].mean(axis=0) for node in kind.nodes])
        if ours.shape == theirs.shape:
            is_same = np.isclose(ours[:, None], theirs).all(axis=2)
            if is_same.any(axis=1).all():
                return name, is_same.argmax(axis=1)
    raise GeometryError(f"scikit-fem's {type(mesh).__name__} is not supported")
