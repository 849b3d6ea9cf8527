"""The ``ElementMaps`` of a spline space: its patches' maps, element by element."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, contract_each, groups
from stops.splines.dofmap import SplineDofMap, open_mesh
from stops.splines.geometry.patch import Patch
from stops.splines.geometry.topology import Entity


class SplineElementMaps:
    """The elements of some patches or sides, in turn."""

    def __init__(self, dofmap: SplineDofMap, entities: Sequence[Entity]) -> None:
        self._dofmap = dofmap
        self._members = entities
        self._starts = np.cumsum([0, *(math.prod(self.shape_of(entity)) for entity in entities)])
        self.powers = (0,) * (dofmap.dim - (entities[0].side is not None))

    def shape_of(self, entity: Entity) -> list[int]:
        """The number of elements in each direction. Across a side there is one."""
        counts = [len(basis.breaks) - 1 for basis in self._dofmap.bases[entity.patch]]
        if entity.side is not None:
            counts[entity.side // 2] = 1
        return counts

    def by_entity(self, elements: Array) -> Iterator[tuple[int, Array, Array]]:
        """Each entity's place, which of some elements lie in it, and their numbers within it."""
        for index, which in groups(np.searchsorted(self._starts, elements, side="right") - 1):
            yield index, which, elements[which] - self._starts[index]

    def images(self, elements: Array, lines: Sequence[Array]) -> Array:
        x = np.empty((self._dofmap.dim, len(elements), *(line.shape[1] for line in lines)))
        for index, which, numbers in self.by_entity(elements):
            own_lines = [line if len(line) == 1 else line[which] for line in lines]
            own = self._on(self._members[index], numbers, own_lines)
            x[:, which] = own.reshape(len(x), len(which), *x.shape[2:])
        return x

    def _on(self, entity: Entity, elements: Array, lines: Sequence[Array]) -> Array:
        """The images for elements that count from the first of one entity."""
        patch = self._dofmap.domain.patches[entity.patch]
        places = np.unravel_index(elements, self.shape_of(entity))
        remaining = iter(lines)
        tables = []
        for axis, basis in enumerate(self._dofmap.bases[entity.patch]):
            if entity.side is not None and axis == entity.side // 2:
                parameters = middles = np.full((1, 1), float(entity.side % 2))
                rows = np.zeros(len(elements), int)
            else:
                parameters, middles, rows = _parameters(basis.breaks, places[axis], next(remaining))
            inner = middles.repeat(parameters.shape[1])
            local = patch.bases[axis].local_beside(inner, parameters.ravel())
            indices = local.indices.reshape(*parameters.shape, -1)[rows, 0]
            tables.append(_Table(indices, local.values.reshape(*parameters.shape, -1)[rows]))
        return _grid_images(patch, tables)


class _Table(NamedTuple):
    """In one direction, the B-splines of a patch's map on ``m`` lines of ``n`` points."""

    indices: Array  # (m, degree + 1)
    values: Array  # (m, n, degree + 1)


def _parameters(breaks: Array, places: Array, lines: Array) -> tuple[Array, Array, Array]:
    """The distinct lines of parameters, their elements' middles, and the one that each has."""
    rows = np.arange(len(places))
    if len(lines) == 1:
        places, rows = np.unique(places, return_inverse=True)
    starts = breaks[places, None]
    lengths = breaks[places + 1, None] - starts
    return starts + lengths * lines, starts + lengths / 2, rows


def _grid_images(patch: Patch, tables: Sequence[_Table]) -> Array:
    """The images ``(d, m, n_1, ...)`` of ``m`` grids, each within one element of the patch."""
    places = open_mesh([table.indices for table in tables])
    own_nets = np.array([coordinate[*places] for coordinate in patch.varying_net])
    return patch.cartesian(contract_each([table.values for table in tables], own_nets))
