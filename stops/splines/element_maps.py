"""The ``ElementMaps`` of a spline space: its patches' maps, element by element."""

import math
from collections.abc import Sequence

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
        self._starts = np.cumsum([0, *(math.prod(self._shape(entity)) for entity in entities)])
        self.powers = (0,) * (dofmap.dim - (entities[0].side is not None))

    def _shape(self, entity: Entity) -> list[int]:
        """The number of elements in each direction. Across a side there is one."""
        counts = [len(basis.breaks) - 1 for basis in self._dofmap.bases[entity.patch]]
        if entity.side is not None:
            counts[entity.side // 2] = 1
        return counts

    def images(self, elements: Array, lines: Sequence[Array]) -> Array:
        x = np.empty((self._dofmap.dim, len(elements), *(line.shape[1] for line in lines)))
        for index, which in groups(np.searchsorted(self._starts, elements, side="right") - 1):
            own_lines = [line if len(line) == 1 else line[which] for line in lines]
            own = self._on(self._members[index], elements[which] - self._starts[index], own_lines)
            x[:, which] = own.reshape(len(x), len(which), *x.shape[2:])
        return x

    def _on(self, entity: Entity, elements: Array, lines: Sequence[Array]) -> Array:
        """The images for elements that count from the first of one entity."""
        places = np.unravel_index(elements, self._shape(entity))
        remaining = iter(lines)
        parameters = []
        for axis, basis in enumerate(self._dofmap.bases[entity.patch]):
            if entity.side is not None and axis == entity.side // 2:
                parameters.append(np.full((len(elements), 1), float(entity.side % 2)))
            else:
                starts = basis.breaks[places[axis], None]
                ends = basis.breaks[places[axis] + 1, None]
                parameters.append(starts + (ends - starts) * next(remaining))
        return _grid_images(self._dofmap.domain.patches[entity.patch], parameters)


def _grid_images(patch: Patch, parameters: Sequence[Array]) -> Array:
    """The images ``(d, m, n_1, ...)`` of ``m`` grids, each within one element of the patch."""
    indices = []
    tables = []
    for basis, lines in zip(patch.bases, parameters, strict=True):
        local = basis.local(lines.ravel())
        indices.append(local.indices.reshape(*lines.shape, -1)[:, 0])
        tables.append(local.values.reshape(*lines.shape, -1))
    net = patch.net if patch.is_rational else patch.net[:-1]
    own_nets = np.array([coordinate[*open_mesh(indices)] for coordinate in net])
    h = contract_each(tables, own_nets)
    x = h[:-1] / h[-1] if patch.is_rational else h
    return np.asarray(x + patch.origin.reshape(-1, *[1] * (x.ndim - 1)))
