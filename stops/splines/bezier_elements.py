"""The functions of a spline space as a polynomial on each element: its ``BezierElements``."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.bernstein import Extraction, extraction
from stops.operators.matrix import selection
from stops.splines.dofmap import SplineDofMap, open_mesh
from stops.splines.element_maps import SplineElementMaps
from stops.splines.geometry.topology import Entity


class _Block(NamedTuple):
    """The elements of one patch or side, with an entry for each direction of the patch."""

    dofs: Array  # of the patch's B-splines, as places among the control values
    extractions: list[Extraction]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(each.indices) for each in self.extractions)

    def largest(self, values: Array) -> Array:
        tops = values[self.dofs]
        for axis, (indices, _) in enumerate(self.extractions):
            tops = reduce(np.maximum, (tops.take(column, axis) for column in indices.T))
        return np.ravel(tops)

    def polynomials(self, elements: Array, rows: Array) -> Array:
        places = np.unravel_index(elements, self.shape)
        own = [
            Extraction(indices[place], matrices[place])
            for (indices, matrices), place in zip(self.extractions, places, strict=True)
        ]
        local = rows.T[self.dofs[*open_mesh([each.indices for each in own])]]
        for each in own:  # each direction moves from the front to the back
            lines = local.reshape(len(elements), each.indices.shape[1], -1)
            local = (each.matrices @ lines).swapaxes(1, 2)
        return np.asarray(local)


class SplineElements:
    """The elements of some patches or sides, in turn. Their coefficients are control values."""

    def __init__(
        self, dofmap: SplineDofMap, entities: Sequence[Entity], is_exposed: Array | bool
    ) -> None:
        self._is_exposed = is_exposed
        dofs = dofmap.dofs_of_all(entities)
        rows = np.zeros(dofmap.size, int)
        rows[dofs] = np.arange(len(dofs))
        self._maps = SplineElementMaps(dofmap, entities)
        self._blocks = [_block(dofmap, entity, rows) for entity in entities]
        self.orders = (dofmap.degree + 1,) * len(self._maps.powers)
        self.control_values = selection(dofs, dofmap.size)

    def largest(self, values: Array) -> Array:
        tops = np.concatenate([block.largest(values) for block in self._blocks])
        return np.where(self._is_exposed, tops, -np.inf)

    def polynomials(self, elements: Array, rows: Array) -> Array:
        polynomials = np.empty((len(elements), len(rows), *self.orders))
        for index, which, numbers in self._maps.by_entity(elements):
            own = self._blocks[index].polynomials(numbers, rows)
            polynomials[which] = own.reshape(len(which), len(rows), *self.orders)
        return polynomials

    def position(self, element: int, point: Array) -> Array:
        return self._maps.images(np.array([element]), list(point[:, None, None])).ravel()


def _block(dofmap: SplineDofMap, entity: Entity, rows: Array) -> _Block:
    """An entity's elements. Across a side there is one, without width and with one function."""
    dofs = dofmap.dofs_of(entity)
    extractions = list(map(extraction, dofmap.bases[entity.patch]))
    if entity.side is not None:
        direction = entity.side // 2
        dofs = np.expand_dims(dofs, direction)
        extractions[direction] = Extraction(np.zeros((1, 1), int), np.ones((1, 1, 1)))
    return _Block(rows[dofs], extractions)
