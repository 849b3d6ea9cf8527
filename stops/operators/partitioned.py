"""The matrices of coupled equations, which are solved block by block."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import product

import numpy as np

from stops.core.arrays import Array, slices
from stops.operators.algebra import multiples_of
from stops.operators.base import Operator
from stops.operators.block import Block, Grid
from stops.operators.blockwise import grid_of
from stops.operators.matrix import Matrix, submatrix


class Partitioned(Block):
    """A ``Block`` that is inverted through its diagonal blocks, alone or in a sum of such."""

    @cached_property
    def block_inverses(self) -> dict[Hashable, Operator]:
        """For solvers to keep those that do not depend on a shift."""
        return {}

    def _adjoint(self) -> Operator:
        return Partitioned(self._grid.adjoint())

    def _restricted(self, rows: Array, columns: Array) -> Operator:
        if (np.diff(rows) <= 0).any() or (np.diff(columns) <= 0).any():
            return super()._restricted(rows, columns)
        own_rows = _within(self._rows, rows)
        own_columns = _within(self._columns, columns)
        blocks = {}
        for (i, j), block in self._grid.blocks.items():
            shape = len(own_rows[i]), len(own_columns[j])
            if shape == block.shape:
                blocks[i, j] = block
            elif all(shape):
                blocks[i, j] = submatrix(block, own_rows[i], own_columns[j])
        grid = Grid(list(map(len, own_rows)), list(map(len, own_columns)), blocks)
        return Partitioned(grid) if grid.is_square else Block(grid)


def _within(parts: Sequence[slice], numbers: Array) -> list[Array]:
    """For each part, those of some numbers that lie in it, counted from its start."""
    return [numbers[(part.start <= numbers) & (numbers < part.stop)] - part.start for part in parts]


def partitioned(op: Operator, sizes: Sequence[int]) -> Partitioned:
    """A square operator, cut into blocks of these sizes unless it has them already."""
    grid = grid_of(op)
    if grid is not None and list(grid.heights) == list(grid.widths) == list(sizes):
        return Partitioned(grid)
    numbers = [np.arange(part.start, part.stop) for part in slices(sizes)]
    blocks = {}
    for i, j in product(range(len(sizes)), repeat=2):
        block = submatrix(op, numbers[i], numbers[j])
        if not isinstance(block, Matrix) or block.tosparse().count_nonzero():
            blocks[i, j] = block
    return Partitioned(Grid(sizes, sizes, blocks))


def partition_of(op: Operator) -> Grid | None:
    """The blocks of a sum of multiples of partitioned operators; None for any other."""
    are_partitioned = all(isinstance(each.op, Partitioned) for each in multiples_of(op))
    return grid_of(op) if are_partitioned else None
