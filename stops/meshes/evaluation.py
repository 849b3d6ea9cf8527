"""The operator from a function's coefficients to its values or gradients at Gauss points."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, apply_real_map, rows_to_sparse
from stops.meshes.batches import Batch
from stops.meshes.dofmap import MeshDofMap
from stops.operators.base import Operator


class Block(NamedTuple):
    """``c`` components of ``b`` functions, at ``q`` points in each of ``m`` cells."""

    dofs: Array  # (b, m)
    table: Array  # (c, q, b), on the reference cell
    inverse: Array | None  # (c, c, g, m): the metric's, if the components are derivatives

    @property
    def size(self) -> int:
        """The number of points."""
        return int(self.table.shape[1] * self.dofs.shape[1])


def values_on(dofmap: MeshDofMap, batch: Batch) -> Block:
    """The functions' values at the points of a batch."""
    table = dofmap.element.values(batch.rule.points)[None]
    return Block(dofmap.dofs[batch.cells].T, table, None)


def gradients_on(dofmap: MeshDofMap, batch: Batch) -> Block:
    """The functions' gradients at the points of a batch."""
    table = dofmap.element.gradients(batch.rule.points)
    return Block(dofmap.dofs[batch.cells].T, table, batch.metric.inverse)


class Evaluation(Operator):
    """Gathers each cell's coefficients, and multiplies them all by one reference table.

    The rows run through the components, within those through the blocks, then the reference
    points, and last the cells.
    """

    def __init__(self, blocks: Sequence[Block], size: int) -> None:
        self._blocks = tuple(blocks)
        self._components = len(blocks[0].table)
        super().__init__((self._components * sum(block.size for block in blocks), size))

    def _apply(self, X: Array) -> Array:
        return apply_real_map(self._evaluate, X)

    def _apply_adjoint(self, X: Array) -> Array:
        return apply_real_map(self._evaluate_transpose, X)

    def _evaluate(self, X: Array) -> Array:
        columns = X.shape[1]
        images = []
        for block in self._blocks:
            image = np.tensordot(block.table, X[block.dofs], 1)
            if block.inverse is not None:
                image = np.einsum("aiqm,aqmk->iqmk", block.inverse, image)
            images.append(image.reshape(self._components, block.size, columns))
        joined = images[0] if len(images) == 1 else np.concatenate(images, axis=1)
        return joined.reshape(self.shape[0], columns)

    def _evaluate_transpose(self, Y: Array) -> Array:
        columns = Y.shape[1]
        ends = np.cumsum([block.size for block in self._blocks])
        shares = np.split(Y.reshape(self._components, ends[-1], columns), ends[:-1], axis=1)
        loads = []
        for block, share in zip(self._blocks, shares, strict=True):
            share = share.reshape(*block.table.shape[:2], block.dofs.shape[1], columns)
            if block.inverse is not None:
                share = np.einsum("aiqm,iqmk->aqmk", block.inverse, share)
            load = np.tensordot(block.table, share, ([0, 1], [0, 1]))
            loads.append(load.reshape(block.dofs.size, columns))
        return np.asarray(self._scatter @ np.vstack(loads))

    @cached_property
    def _scatter(self) -> Sparse:
        """Adds up what all cells give to each function."""
        rows = np.concatenate([block.dofs.ravel() for block in self._blocks])
        starts = np.arange(len(rows) + 1)
        return sp.csc_array((np.ones(len(rows)), rows, starts), (self.shape[1], len(rows)))

    def _sparse(self) -> Sparse:
        entries = np.concatenate([_entries(block) for block in self._blocks], axis=1)
        columns = np.vstack([np.tile(b.dofs.T, (b.table.shape[1], 1)) for b in self._blocks])
        columns = np.tile(columns, (self._components, 1))
        return rows_to_sparse(columns, entries.reshape(columns.shape), self.shape[1])

    @property
    def _stored(self) -> bool:
        return True


def _entries(block: Block) -> Array:
    """The entries of a block's rows, of shape ``(c, q m, b)``."""
    components, _, functions = block.table.shape
    if block.inverse is None:
        return np.repeat(block.table, block.dofs.shape[1], axis=1)
    entries = np.einsum("aiqm,aqb->iqmb", block.inverse, block.table)
    return np.asarray(entries.reshape(components, block.size, functions))
