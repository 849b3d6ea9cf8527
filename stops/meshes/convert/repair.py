"""From a raw mesh to what ``Mesh`` takes. What has one evident remedy is repaired here.

``Mesh`` itself takes cells of either orientation, ignores unused points, and refuses cells that
are flat or folded.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, distinct, slices
from stops.core.errors import GeometryError
from stops.core.sampling import point_name
from stops.meshes.cell_kinds import PYRAMID, WEDGE
from stops.meshes.convert.faces import corner_sets, matching_faces, outer_faces_among, pad_faces
from stops.meshes.convert.nodes import first_copies, flatten, require_finite, rounding_of
from stops.meshes.convert.raw_mesh import Cells, RawMesh, merge_by_kind
from stops.meshes.convert.simplices import split, split_faces
from stops.meshes.geometry.naming import Name
from stops.meshes.rows import distinct_rows, repeats_a_corner
from stops.spaces.geometry.ties import TIED


class MeshArguments(NamedTuple):
    """The arguments of ``Mesh``."""

    points: Array
    cells: Array
    regions: dict[Name, Array]
    boundaries: dict[Name, Array]


class RepairResult(NamedTuple):
    arguments: MeshArguments
    notes: list[str]  # what the user should be warned of
    rounding: float  # the distance within which nodes were merged


def repair(raw: RawMesh) -> RepairResult:
    """Cells of one kind that share their nodes, with regions and boundaries."""
    notes = list(raw.notes)
    everything = _checked_blocks(raw)
    dim = max(block.dim for block in everything)
    blocks = [block for block in everything if block.dim == dim]
    sides = _named_sides(raw, [block for block in everything if block.dim == dim - 1], dim)
    at_contacts = _nodes_at_contacts(raw, sides)
    points, copies, rounding = _repair_points(raw.points, blocks, at_contacts, notes)
    blocks = [block._replace(nodes=copies[block.nodes]) for block in blocks]
    count = 1 + max(int(block.numbers.max()) for block in everything)
    blocks, originals = _without_repeats(blocks, count)

    boundaries = _faces_of_cells(
        {name: copies[rows] for name, rows in sides.items()}, blocks, notes
    )
    for name, nodes in raw.node_sets.items():
        if name not in boundaries:
            boundaries[name] = outer_faces_among(blocks, copies[np.concatenate(nodes)]).corners

    cells = blocks[0]
    if _needs_splitting(blocks):
        points, cells = split(points, blocks)
    if not len(cells.nodes):
        raise GeometryError("all cells are collapsed: none is of full dimension")
    if cells.kind.topology.is_simplex:
        boundaries = {name: split_faces(faces) for name, faces in boundaries.items()}
    regions = _regions(raw.groups, originals, cells)
    arguments = MeshArguments(points, cells.nodes, _not_empty(regions), _not_empty(boundaries))
    return RepairResult(arguments, notes, rounding)


def _checked_blocks(raw: RawMesh) -> list[Cells]:
    blocks = merge_by_kind(raw.blocks)
    if not any(block.dim for block in blocks):
        raise GeometryError("there are no cells of full dimension, only points")
    require_finite(raw.points)
    numbers = [block.nodes for block in blocks]
    numbers += [nodes for arrays in raw.node_sets.values() for nodes in arrays]
    for nodes in numbers:
        unknown = nodes[(nodes < 0) | (nodes >= len(raw.points))]
        if len(unknown):
            raise GeometryError(f"node {unknown[0]} is used, but there are {len(raw.points)} nodes")
    return blocks


def _nodes_at_contacts(raw: RawMesh, sides: Mapping[Name, Array]) -> Array:
    """Merging these would weld a contact shut."""
    names = [name for joint in raw.joints if joint.conductance != TIED for name in joint.surfaces]
    nodes = [sides[name].ravel() for name in names if name in sides]
    nodes += [each for name in names for each in raw.node_sets.get(name, [])]
    return np.concatenate([np.arange(0), *nodes])


def _repair_points(
    points: Array, blocks: Sequence[Cells], kept_apart: Array, notes: list[str]
) -> tuple[Array, Array, float]:
    """The points in the cells' dimension, for each the one that stands for it, and the rounding."""
    is_used = np.zeros(len(points), bool)
    for block in blocks:
        is_used[block.nodes] = True
    used = np.flatnonzero(is_used)
    flat = flatten(points, used, blocks[0].dim)
    if flat.is_turned:
        notes.append(f"the mesh is flat but tilted, and was turned into {blocks[0].dim}D")
    rounding = rounding_of(flat.points, used, blocks)
    is_used[kept_apart] = False
    copies = first_copies(flat.points, np.flatnonzero(is_used), rounding)
    doubled = np.flatnonzero(copies != np.arange(len(copies)))
    if len(doubled):
        notes.append(
            f"{len(doubled):,} doubled nodes were merged, the first at "
            f"{point_name(points[doubled[0]])}, so heat passes there freely. For a resistance "
            "between two regions, use Contact"
        )
    return flat.points, copies, rounding


def _without_repeats(blocks: Sequence[Cells], count: int) -> tuple[list[Cells], Array]:
    """Each cell once, and for each cell's number that of the copy that is kept."""
    originals = np.arange(count)
    kept = []
    for block in blocks:
        rows = distinct_rows(corner_sets(block.corners))
        originals[block.numbers] = block.numbers[rows.first[rows.numbers]]
        kept.append(block.at(np.sort(rows.first)))
    return kept, originals


def _named_sides(raw: RawMesh, facets: Sequence[Cells], dim: int) -> dict[Name, Array]:
    """The rows of corners that each name stands for."""
    found = {name: list(arrays) for name, arrays in raw.sides.items()}
    for name, arrays in raw.groups.items():
        numbers = np.concatenate(arrays)
        for block in facets:
            found.setdefault(name, []).append(block.corners[np.isin(block.numbers, numbers)])
    sides = {
        name: np.concatenate([pad_faces(rows, dim) for rows in arrays])
        for name, arrays in found.items()
    }
    return _not_empty(sides)


def _faces_of_cells(
    sides: Mapping[Name, Array], blocks: Sequence[Cells], notes: list[str]
) -> dict[Name, Array]:
    """Of each name's sides, those that a cell has."""
    if not sides:
        return {}
    matches = matching_faces(blocks, np.concatenate(list(sides.values())))
    spans = slices(len(rows) for rows in sides.values())
    boundaries = {}
    for name, span in zip(sides, spans, strict=True):
        places = matches.places[span]
        boundaries[name] = matches.faces[distinct(places[places >= 0])]
        if places.min() < 0:
            notes.append(
                f"{np.sum(places < 0):,} of the {len(places):,} elements of {name!r} are no side "
                "of a cell, and were left out"
            )
    return boundaries


def _needs_splitting(blocks: Sequence[Cells]) -> bool:
    if len(blocks) > 1 or blocks[0].kind.topology in (WEDGE, PYRAMID):
        return True
    return bool(repeats_a_corner(blocks[0].corners).any())


def _regions(
    groups: Mapping[Name, Sequence[Array]], originals: Array, cells: Cells
) -> dict[Name, Array]:
    regions = {}
    for name, arrays in groups.items():
        numbers = np.concatenate(arrays)
        is_member = np.zeros(len(originals), bool)
        is_member[originals[numbers]] = True
        regions[name] = np.flatnonzero(is_member[cells.numbers])
    return regions


def _not_empty(named: Mapping[Name, Array]) -> dict[Name, Array]:
    return {name: members for name, members in named.items() if len(members)}
