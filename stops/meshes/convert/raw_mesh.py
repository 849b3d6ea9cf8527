"""Cells as other programs keep them: of any shape, mixed, and not yet checked."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, groups
from stops.core.errors import GeometryError
from stops.meshes.cell_kinds import KINDS, Kind
from stops.meshes.geometry.naming import Name
from stops.spaces.geometry.ties import TIED


class Cells(NamedTuple):
    """Cells of one kind."""

    kind: Kind
    nodes: Array
    #: What groups call each cell. In one mesh these count from 0.
    numbers: Array

    @property
    def dim(self) -> int:
        return self.kind.topology.dim

    @property
    def corners(self) -> Array:
        return self.nodes[:, : len(self.kind.topology.corners)]

    def at(self, which: Array) -> "Cells":
        return Cells(self.kind, self.nodes[which], self.numbers[which])


def cells_of(kind: str, nodes: Array, first: int) -> Cells:
    """Cells of the kind with this name in meshio, which count on from ``first``."""
    if kind not in KINDS:
        raise GeometryError(
            f"cells of the type {kind!r} are not supported: only lines, triangles, quadrilaterals, "
            "tetrahedra, pyramids, wedges and hexahedra of first or second order are"
        )
    width = len(KINDS[kind].nodes)
    if nodes.ndim != 2 or nodes.shape[1] != width:
        raise GeometryError(f"a {kind} has {width} nodes, got cells of shape {nodes.shape}")
    return Cells(KINDS[kind], nodes, first + np.arange(len(nodes)))


def merge_by_kind(blocks: Iterable[Cells]) -> list[Cells]:
    """One block for each kind that has cells."""
    alike: dict[Kind, list[Cells]] = {}
    for block in blocks:
        if len(block.nodes):
            alike.setdefault(block.kind, []).append(block)
    return [
        Cells(
            kind,
            np.concatenate([block.nodes for block in same]),
            np.concatenate([block.numbers for block in same]),
        )
        for kind, same in alike.items()
    ]


class NamedJoint(NamedTuple):
    """A tie or a contact between two of a mesh's boundaries."""

    surfaces: tuple[Name, Name]
    conductance: float = TIED
    #: How far apart they may be; by default a share of the facets' widths.
    gap: float | None = None
    #: Whether the surfaces keep their names.
    is_named: bool = True


@dataclass(frozen=True, eq=False)
class RawMesh:
    """What a file or another library holds. Each name stands for the union of a list of arrays."""

    points: Array
    blocks: Sequence[Cells]
    #: The ``numbers`` of cells. Those of full dimension make a region, and their sides a boundary.
    groups: Mapping[Name, Sequence[Array]] = field(default_factory=dict)
    #: Boundaries, as rows of corners.
    sides: Mapping[Name, Sequence[Array]] = field(default_factory=dict)
    #: Boundaries, as the nodes on them.
    node_sets: Mapping[Name, Sequence[Array]] = field(default_factory=dict)
    #: What the user should be warned of.
    notes: Sequence[str] = ()
    #: The largest share of a CAD body's volume that its cells miss.
    deviation: float = 0
    joints: Sequence[NamedJoint] = ()


def groups_by_tag(
    blocks: Sequence[Cells], tags: Sequence[Array], names_of: Callable[[int, int], Sequence[Name]]
) -> dict[Name, list[Array]]:
    """The groups that a number on each cell makes. ``names_of`` gets the dimension and a tag."""
    found: dict[Name, list[Array]] = defaultdict(list)
    for block, own in zip(blocks, tags, strict=True):
        for tag, which in groups(own):
            for name in names_of(block.dim, tag):
                found[name].append(block.numbers[which])
    return dict(found)


def tags_as_names(
    blocks: Sequence[Cells], tags: Sequence[Array]
) -> Callable[[int, int], list[Name]]:
    """For formats in which every cell needs a tag. They give all the same, or 0, to mean none."""
    full = max((block.dim for block in blocks if len(block.nodes)), default=0)
    of_cells = [own for block, own in zip(blocks, tags, strict=True) if block.dim == full]
    are_alike = len(np.unique(np.concatenate([np.zeros(0, int), *of_cells]))) == 1

    def names_of(dim: int, tag: int) -> list[Name]:
        is_a_group = not are_alike if dim == full else tag > 0
        return [tag] if is_a_group else []

    return names_of


def numbered_in_turn(kinds_and_nodes: Iterable[tuple[str, Array]]) -> list[Cells]:
    """Blocks whose cells count on from 0."""
    blocks = []
    first = 0
    for kind, nodes in kinds_and_nodes:
        blocks.append(cells_of(kind, nodes, first))
        first += len(nodes)
    return blocks
