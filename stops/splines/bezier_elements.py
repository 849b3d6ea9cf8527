"""The functions of a spline space as a polynomial on each element: its ``BezierElements``."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, groups
from stops.core.bernstein import Extraction, extraction
from stops.operators.matrix import selection
from stops.splines.dofmap import SplineDofMap, open_mesh
from stops.splines.geometry.topology import Entity


class _Block(NamedTuple):
    """The elements of one patch or side, with an entry for each direction of the patch."""

    patch: int
    dofs: Array  # of the patch's B-splines, as places among the control values
    extractions: list[Extraction]
    breaks: list[Array]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(breaks) - 1 for breaks in self.breaks)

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

    def __init__(self, dofmap: SplineDofMap, entities: Sequence[Entity]) -> None:
        dofs = dofmap.dofs_of_all(entities)
        rows = np.zeros(dofmap.size, int)
        rows[dofs] = np.arange(len(dofs))
        self._patches = dofmap.domain.patches
        self._blocks = [_block(dofmap, entity, rows) for entity in entities]
        self._starts = np.cumsum([0, *(math.prod(block.shape) for block in self._blocks)])
        self._members = entities
        dim = dofmap.dim - (entities[0].side is not None)
        self.orders = (dofmap.degree + 1,) * dim
        self.control_values = selection(dofs, dofmap.size)

    def largest(self, values: Array) -> Array:
        return np.concatenate([block.largest(values) for block in self._blocks])

    def polynomials(self, elements: Array, rows: Array) -> Array:
        polynomials = np.empty((len(elements), len(rows), *self.orders))
        for index, which in groups(self._blocks_of(elements)):
            own = self._blocks[index].polynomials(elements[which] - self._starts[index], rows)
            polynomials[which] = own.reshape(len(which), len(rows), *self.orders)
        return polynomials

    def position(self, element: int, point: Array) -> Array:
        index = int(self._blocks_of(np.array(element)))
        block = self._blocks[index]
        side = self._members[index].side
        shares = point if side is None else np.insert(point, side // 2, 0)
        places = np.unravel_index(element - self._starts[index], block.shape)
        parameters = [
            np.interp(share, [0, 1], breaks[place : place + 2])
            for share, breaks, place in zip(shares, block.breaks, places, strict=True)
        ]
        return np.asarray(self._patches[block.patch].at(np.array(parameters)[:, None]).x[:, 0])

    def _blocks_of(self, elements: Array) -> Array:
        return np.asarray(np.searchsorted(self._starts, elements, side="right") - 1)


def _block(dofmap: SplineDofMap, entity: Entity, rows: Array) -> _Block:
    """An entity's elements. Across a side there is one, without width and with one function."""
    bases = dofmap.bases[entity.patch]
    dofs = dofmap.dofs_of(entity)
    extractions = list(map(extraction, bases))
    breaks = [basis.breaks for basis in bases]
    if entity.side is not None:
        direction, end = divmod(entity.side, 2)
        dofs = np.expand_dims(dofs, direction)
        extractions[direction] = Extraction(np.zeros((1, 1), int), np.ones((1, 1, 1)))
        breaks[direction] = np.full(2, float(end))
    return _Block(entity.patch, rows[dofs], extractions, breaks)
