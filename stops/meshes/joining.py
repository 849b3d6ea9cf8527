"""Parts that were meshed apart, as one mesh."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, groups
from stops.core.errors import GeometryError
from stops.meshes.convert.raw_mesh import NamedJoint, RawMesh, numbered_in_turn
from stops.meshes.convert.repair import repair
from stops.meshes.geometry.naming import Name, Naming, UserMesh, checked_naming
from stops.meshes.geometry.node_order import kind_name
from stops.meshes.geometry.predicates import BOX_FACES, box_faces
from stops.meshes.geometry.touching import NARROW, ContactSearch, Gap, Joint
from stops.meshes.geometry.user_arrays import points_and_cells
from stops.meshes.geometry.validation import checked_level
from stops.spaces.geometry.entities import NO_BOUNDARY
from stops.spaces.geometry.ties import NOT_GIVEN, TIED, Ties


class TiedMesh(NamedTuple):
    """What a ``Mesh`` is made of, and what the user should be warned of."""

    naming: Naming
    notes: list[str]
    narrow_gap: Gap | None


def repair_and_tie(raw: RawMesh, gap: float = 0) -> TiedMesh:
    """Repair and check a raw mesh, and tie its joints and the facets within ``gap``."""
    (points, cells, regions, boundaries), notes, rounding = repair(raw)
    points, cells = points_and_cells(points, cells)
    given = UserMesh(points, cells, checked_level(points, cells))
    naming = checked_naming(given, regions, boundaries)
    joints = []
    for each in raw.joints:
        first, second = (naming.boundaries.get(name, NO_BOUNDARY) for name in each.surfaces)
        joints.append(Joint(first, second, each.conductance, each.gap))
    search = ContactSearch(given.level, max(gap, rounding), NARROW)
    ties = search.ties(joints)
    for named, joint in zip(raw.joints, joints, strict=True):
        if named.is_named:
            ties = _with_open_pair(search, given, joint, ties)
            notes += _notes_on(named, joint, naming, ties)
    hidden = {name for each in raw.joints if not each.is_named for name in each.surfaces}
    shown = {name: each for name, each in naming.boundaries.items() if name not in hidden}
    inner = naming.inner_names - hidden
    naming = replace(
        naming, boundaries=shown, inner_names=inner, deviation=raw.deviation, ties=ties
    )
    return TiedMesh(naming, notes, search.narrow_gap(ties))


def _with_open_pair(search: ContactSearch, given: UserMesh, joint: Joint, ties: Ties) -> Ties:
    """A file's conductance is not for a contact that stands open, so the problem must give one."""
    is_closed = ties.between(joint.first, joint.second).any()
    if joint.conductance == TIED or not joint.first or is_closed:
        return ties
    width = np.ptp(given.points[given.facet_corners[joint.first.indices]], axis=1).max()
    return search.ties([joint._replace(conductance=NOT_GIVEN, gap=width / 4)], ties)


def _notes_on(named: NamedJoint, joint: Joint, naming: Naming, ties: Ties) -> list[str]:
    surfaces = "the surfaces {!r} and {!r}".format(*named.surfaces)
    if naming.inner_names.intersection(named.surfaces):
        if joint.conductance != TIED:
            raise GeometryError(
                f"{surfaces} of a contact pair share their nodes, so nothing could resist the "
                "heat; give each part its own"
            )
        return []
    for name in named.surfaces:
        if name not in naming.boundaries:
            return [
                f"a joint names {name!r}, which is no surface of the mesh, and is left out: heat "
                "passes freely where parts touch, and nowhere else"
            ]
    if ties.between(joint.first, joint.second).any():
        return []
    return [f"{surfaces} of a joint do not lie against each other, so no heat passes between them"]


def side_by_side(parts: Sequence[Naming]) -> RawMesh:
    """Their cells, names and ties. The faces of their bounding boxes lose their names."""
    dims = {part.given.level.grid.reference.dim for part in parts}
    if len(dims) > 1:
        raise GeometryError(f"meshes of {min(dims)} and {max(dims)} dimensions cannot be joined")
    first_points = np.cumsum([0, *(len(part.given.points) for part in parts)])
    blocks = numbered_in_turn(
        (kind_name(part.given.level.grid.reference, part.given.cells), part.given.cells + first)
        for part, first in zip(parts, first_points, strict=False)
    )
    regions: dict[Name, list[Array]] = defaultdict(list)
    sides: dict[Name, list[Array]] = defaultdict(list)
    joints: list[NamedJoint] = []
    for part, block, first in zip(parts, blocks, first_points, strict=False):
        corners = part.given.facet_corners + first
        for name, cells in part.regions.items():
            regions[name].append(block.numbers[cells.indices])
        # In a mirrored part, "xmin" names the face at the other end.
        of_box = box_faces(part.given.level).values()
        for name, facets in part.boundaries.items():
            is_of_box = name in BOX_FACES and any(np.array_equal(facets.indices, f) for f in of_box)
            if not is_of_box:
                sides[name].append(corners[facets.indices])
        conductances, kinds = np.unique(part.ties.conductances, return_inverse=True)
        for kind, which in groups(kinds):
            ties = part.ties.at(which)
            names = (f"tied side {2 * len(joints)}", f"tied side {2 * len(joints) + 1}")
            for name, own in zip(names, ties.sides, strict=True):
                sides[name].append(corners[own])
            joints.append(NamedJoint(names, conductances[kind], ties.reach.max(), is_named=False))
    points = np.vstack([part.given.points for part in parts])
    deviation = max(part.deviation for part in parts)
    return RawMesh(points, blocks, regions, sides, joints=joints, deviation=deviation)
