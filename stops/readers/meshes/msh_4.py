"""Gmsh's format 4.1. Nodes and elements come in blocks, one for each entity of the model.

An entity is a point, a curve, a surface or a volume. Physical groups consist of entities.
"""

from collections.abc import Iterator, Mapping
from typing import TypeAlias

import numpy as np

from stops.core.errors import GeometryError
from stops.meshes.cell_kinds import KINDS
from stops.readers.meshes.msh_records import Elements, Nodes, kind_of
from stops.readers.meshes.msh_sections import Encoding, Numbers

ENTITIES = ("points", "curves", "surfaces", "volumes")

#: By the dimension and the number of an entity, the numbers of its physical groups.
Physicals: TypeAlias = dict[tuple[int, int], list[int]]


def read_format_4(
    sections: Mapping[str, bytes], encoding: Encoding
) -> tuple[Nodes, list[Elements]]:
    """The nodes and elements in the sections of a file."""
    physicals = _physicals(sections, encoding)
    nodes = _nodes(Numbers("Nodes", sections["nodes"], encoding))
    elements = list(_elements(Numbers("Elements", sections["elements"], encoding), physicals))
    _require_full_dimension(elements, physicals)
    return nodes, elements


def _physicals(sections: Mapping[str, bytes], encoding: Encoding) -> Physicals:
    physicals: Physicals = {}
    if "entities" in sections:
        numbers = Numbers("Entities", sections["entities"], encoding)
        physicals |= _entities(numbers, is_partitioned=False)
    if "partitionedentities" in sections:
        numbers = Numbers("PartitionedEntities", sections["partitionedentities"], encoding)
        numbers.sizes(1)  # the count of partitions
        numbers.ints(2 * numbers.count())  # ghost entities
        physicals |= _entities(numbers, is_partitioned=True)
    return physicals


def _entities(numbers: Numbers, is_partitioned: bool) -> Physicals:
    """An interface between partitions lists the groups of its parent, but is no part of them."""
    physicals = {}
    counts = [numbers.count() for _ in ENTITIES]
    for dim, count in enumerate(counts):
        for _ in range(count):
            tag = int(numbers.ints(1)[0])
            parent_dim = dim
            if is_partitioned:
                parent_dim = int(numbers.ints(2)[0])
                numbers.ints(numbers.count())  # its partitions
            numbers.reals(6 if dim else 3)  # its bounding box
            signed = numbers.ints(numbers.count())
            physicals[dim, tag] = abs(signed).tolist() if parent_dim == dim else []
            if dim:
                numbers.ints(numbers.count())  # its boundary
    numbers.finish()
    return physicals


def _nodes(numbers: Numbers) -> Nodes:
    labels = [np.zeros(0, np.int64)]
    points = [np.zeros((0, 3))]
    blocks = numbers.count()
    numbers.sizes(3)  # the count in all blocks, and the least and the largest label
    for _ in range(blocks):
        dim, _, is_parametric = numbers.ints(3).tolist()
        if dim not in range(4):
            raise GeometryError(f"$Nodes has an entity of dimension {dim}")
        count = numbers.count()
        width = 3 + dim if is_parametric else 3
        labels.append(numbers.sizes(count))
        points.append(numbers.reals(count * width).reshape(count, width)[:, :3])
    numbers.finish()
    return Nodes(np.concatenate(labels), np.concatenate(points))


def _elements(numbers: Numbers, physicals: Physicals) -> Iterator[Elements]:
    blocks = numbers.count()
    numbers.sizes(3)  # the count in all blocks, and the least and the largest label
    for _ in range(blocks):
        dim, entity, type_number = numbers.ints(3).tolist()
        kind = kind_of(type_number)
        count = numbers.count()
        width = 1 + len(KINDS[kind].nodes)
        rows = numbers.sizes(count * width).reshape(count, width)
        yield Elements(kind, rows[:, 1:], physicals.get((dim, entity), []))
    numbers.finish()


def _require_full_dimension(elements: list[Elements], physicals: Physicals) -> None:
    """Else a solid of which only a flat face was saved would pass for a mesh in 2D."""
    meshed = max((KINDS[each.kind].outline.dim for each in elements), default=0)
    modelled = max((dim for dim, _ in physicals), default=0)
    if meshed < modelled:
        raise GeometryError(
            f"there are no cells of full dimension: the model has {ENTITIES[modelled]}, but no "
            f"elements in them. Mesh in {modelled}D, and put them in a physical group"
        )
