"""Operators that are made of blocks in any pattern."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, slices
from stops.operators.base import Composite, Operator, OperatorLike, require_shape
from stops.operators.block_diagonal import each_once
from stops.operators.convert import as_operators
from stops.operators.matrix import Zero


class Grid(NamedTuple):
    """The sizes of block rows and block columns, and the blocks that are not zero."""

    heights: Sequence[int]
    widths: Sequence[int]
    blocks: Mapping[tuple[int, int], Operator]

    @property
    def is_square(self) -> bool:
        """Whether the blocks on the diagonal are square."""
        return list(self.heights) == list(self.widths)

    @property
    def bands(self) -> set[int]:
        """The diagonals that hold blocks: 0 is the main one, and 1 the one below it."""
        return {i - j for i, j in self.blocks}

    @property
    def is_triangular(self) -> bool:
        """Whether all blocks off the diagonal are on the same side of it."""
        bands = self.bands
        return min(bands, default=0) >= 0 or max(bands) <= 0

    @property
    def is_cyclic(self) -> bool:
        """Whether it is lower bidiagonal but for a block in the upper right corner."""
        corner = 1 - len(self.heights)
        return self.has_diagonal and self.bands == {corner, 0, 1}

    @property
    def has_diagonal(self) -> bool:
        """Whether every block on the diagonal is there, and square."""
        return self.is_square and all((i, i) in self.blocks for i in range(len(self.heights)))

    def diagonal(self) -> list[Operator]:
        """The blocks on the diagonal, which must all be there."""
        return [self.blocks[i, i] for i in range(len(self.heights))]

    def adjoint(self) -> "Grid":
        """The blocks of the adjoint."""
        adjoints = each_once(lambda block: block.H, list(self.blocks.values()), threads=1)
        places = [(j, i) for i, j in self.blocks]
        return Grid(self.widths, self.heights, dict(zip(places, adjoints, strict=True)))


class Block(Composite):
    """The operator with these rows of blocks. None stands for a block of zeros.

    >>> Block([[Identity(1), None], [[[3]], [[2]]]]).todense()
    array([[1., 0.],
           [3., 2.]])
    """

    def __init__(self, rows: Iterable[Iterable[OperatorLike | None]]) -> None:
        self._grid = rows if isinstance(rows, Grid) else _grid_from(rows)
        self._rows = slices(self._grid.heights)
        self._columns = slices(self._grid.widths)
        shape = sum(self._grid.heights), sum(self._grid.widths)
        super().__init__(shape, list(self._grid.blocks.values()))

    def _apply(self, X: Array) -> Array:
        Y = np.zeros((self.shape[0], X.shape[1]), np.result_type(self.dtype, X), order="F")
        for (i, j), block in self._grid.blocks.items():
            Y[self._rows[i]] += block @ X[self._columns[j]]
        return Y

    def _adjoint(self) -> Operator:
        return block_on(self._grid.adjoint())

    def _sparse(self) -> Sparse:
        blocks = self._grid.blocks
        matrices = each_once(lambda block: block.tosparse().tocoo(), list(blocks.values()))
        values = [np.empty(0)]
        rows = [np.empty(0, int)]
        columns = [np.empty(0, int)]
        for (i, j), matrix in zip(blocks, matrices, strict=True):
            values.append(matrix.data)
            rows.append(matrix.row + np.int64(self._rows[i].start))
            columns.append(matrix.col + np.int64(self._columns[j].start))
        places = np.concatenate(rows), np.concatenate(columns)
        return sp.csr_array((np.concatenate(values), places), self.shape)

    def _diagonal(self) -> Array:
        if not self._grid.is_square:
            return super()._diagonal()
        entries = np.zeros(self.shape[0], self.dtype)
        for (i, j), block in self._grid.blocks.items():
            if i == j:
                entries[self._rows[i]] = block._diagonal()
        return entries

    def _label(self) -> str:
        return f"Block of {len(self._rows)} x {len(self._columns)} blocks"

    @cached_property
    def _key(self) -> Hashable:
        heights, widths, blocks = self._grid
        placed = frozenset((place, block._key) for place, block in blocks.items())
        return Block, tuple(heights), tuple(widths), placed


def block_on(grid: Grid) -> Block:
    """The operator with these blocks."""
    return Block(grid)


def _grid_from(rows: Iterable[Iterable[OperatorLike | None]]) -> Grid:
    table = list(rows)
    if not table or not all(isinstance(row, list | tuple) and row for row in table):
        raise TypeError("Block needs a list of rows, each a list of blocks")
    listed = [list(row) for row in table]
    lengths = [len(row) for row in listed]
    if len(set(lengths)) > 1:
        raise ValueError(f"the rows of a Block must have equally many blocks, got {lengths}")
    given = {
        (i, j): block
        for i, row in enumerate(listed)
        for j, block in enumerate(row)
        if block is not None
    }
    blocks = dict(zip(given, as_operators(given.values()), strict=True))
    heights: dict[int, int] = {}
    widths: dict[int, int] = {}
    for (i, j), block in blocks.items():
        shape = heights.setdefault(i, block.shape[0]), widths.setdefault(j, block.shape[1])
        require_shape(block, shape, f"block ({i}, {j})")
    nonzero = {place: block for place, block in blocks.items() if not isinstance(block, Zero)}
    return Grid(_sizes(heights, len(listed), "row"), _sizes(widths, lengths[0], "column"), nonzero)


def _sizes(known: Mapping[int, int], count: int, what: str) -> list[int]:
    for i in range(count):
        if i not in known:
            raise ValueError(f"block {what} {i} holds only None, so its size is unknown")
    return [known[i] for i in range(count)]
