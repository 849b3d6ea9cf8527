"""Seeing an operator as blocks, also where it is written as a sum."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from itertools import accumulate

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, groups, slices
from stops.operators.algebra import (
    Adjoint,
    Conjugate,
    Scaled,
    Sum,
    multiples_of,
    scalar_times,
    sum_of,
)
from stops.operators.base import Multiple, Operator
from stops.operators.block import Block, Grid, block_on
from stops.operators.block_bidiagonal import BlockBidiagonal
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.kronecker import Kronecker, splits_of
from stops.operators.matrix import Diagonal, Identity, Matrix, Zero
from stops.operators.wrapper import Wrapper

DENSE_BLOCK = 64  # rows, up to which a block that is cut from a matrix is kept dense


def grid_of(op: Operator) -> Grid | None:
    """The operator's blocks, if it has any, or if those of its terms fit together."""
    match op:
        case Block():
            return op._grid
        case BlockDiagonal():
            return _bidiagonal_grid(op.blocks, ())
        case BlockBidiagonal():
            return _bidiagonal_grid(op.diagonal_blocks, op.lower_blocks)
        case Adjoint():
            grid = grid_of(op.op)
            return None if grid is None else grid.adjoint()
        case Conjugate():
            return _map_blocks(grid_of(op.op), lambda block: block.conj())
        case Scaled():
            return _map_blocks(grid_of(op.op), lambda block: Scaled(op.scalar, block))
        case Sum():
            return _grid_of_sum(multiples_of(op))
        case Wrapper():
            return grid_of(op.op)
    return None


def operator_from_grid(grid: Grid) -> Operator:
    """The most special kind of operator that has these blocks."""
    if not grid.has_diagonal or not grid.bands <= {0, 1}:
        return block_on(grid)
    if grid.bands == {0}:
        return BlockDiagonal(grid.diagonal())
    return BlockBidiagonal(grid.diagonal(), lower_band(grid))


def lower_band(grid: Grid) -> list[Operator]:
    """The blocks directly below the diagonal."""
    return [
        grid.blocks.get((i, i - 1)) or Zero((grid.heights[i], grid.widths[i - 1]))
        for i in range(1, len(grid.heights))
    ]


def _bidiagonal_grid(diagonal: Sequence[Operator], lower: Sequence[Operator]) -> Grid:
    blocks = {(i, i): block for i, block in enumerate(diagonal)}
    blocks |= {(i + 1, i): block for i, block in enumerate(lower)}
    return Grid([A.shape[0] for A in diagonal], [A.shape[1] for A in diagonal], blocks)


def _map_blocks(grid: Grid | None, function: Callable[[Operator], Operator]) -> Grid | None:
    if grid is None:
        return None
    once = cache(function)
    return grid._replace(blocks={place: once(block) for place, block in grid.blocks.items()})


def _grid_of_sum(multiples: Sequence[Multiple]) -> Grid | None:
    """Terms without blocks of their own are cut to fit the others, where that is cheap."""
    own_grids = [grid_of(multiple.op) for multiple in multiples]
    square_grids = [grid for grid in own_grids if grid and grid.is_square and grid.blocks]
    partitions = [list(grid.heights) for grid in square_grids]
    sizes = max(partitions, key=len) if partitions else _triangular_sizes(multiples)
    if sizes is None:
        return None
    terms_at = defaultdict(list)
    for (scalar, op), own in zip(multiples, own_grids, strict=True):
        grid = _cut(op, sizes) if own is None else _regrid(own, sizes)
        if grid is None:
            return None
        for place, block in grid.blocks.items():
            terms_at[place].append(Multiple(scalar, block))
    total = cache(sum_of)
    return Grid(sizes, sizes, {place: total(*terms) for place, terms in terms_at.items()})


def _regrid(grid: Grid, sizes: Sequence[int]) -> Grid | None:
    """The blocks on a square grid of these sizes, if each of them fills one of its places."""
    if list(grid.heights) == list(grid.widths) == sizes:
        return grid
    places = {(rows.start, rows.stop): i for i, rows in enumerate(slices(sizes))}
    rows = [places.get((each.start, each.stop), -1) for each in slices(grid.heights)]
    columns = [places.get((each.start, each.stop), -1) for each in slices(grid.widths)]
    blocks = {(rows[i], columns[j]): block for (i, j), block in grid.blocks.items()}
    return None if any(-1 in place for place in blocks) else Grid(sizes, sizes, blocks)


def _cut(op: Operator, sizes: Sequence[int]) -> Grid | None:
    """A matrix, or the left factor of a Kronecker product, in square blocks of these sizes."""
    if isinstance(op, Matrix | Diagonal | Identity):
        return _cut_matrix(op._sparse(), sizes, Matrix)
    for left, right in splits_of(op):
        width = right.shape[0]
        if not left._stored or not 0 < width == right.shape[1]:
            continue
        if all(size % width == 0 for size in sizes):
            in_left = [size // width for size in sizes]
            return _cut_matrix(left._sparse(), in_left, _times(right))
    return None


def _times(right: Operator) -> Callable[[Array | Sparse], Operator]:
    """The function ``left ↦ left ⊗ right``."""

    def product(left: Array | Sparse) -> Operator:
        return scalar_times(left[0, 0], right) if left.shape == (1, 1) else Kronecker(left, right)

    return product


def _cut_matrix(
    matrix: Sparse, sizes: Sequence[int], make: Callable[[Array | Sparse], Operator]
) -> Grid:
    """``make`` of each block that is not zero. Equal blocks are made once."""
    entries = sp.coo_array(sp.csr_array(matrix))
    kept = entries.data != 0
    values = entries.data[kept]
    starts = np.array([0, *accumulate(sizes)])
    block_of = np.repeat(np.arange(len(sizes)), sizes)
    row_blocks = block_of[entries.row[kept]]
    column_blocks = block_of[entries.col[kept]]
    rows = entries.row[kept] - starts[row_blocks]
    columns = entries.col[kept] - starts[column_blocks]

    made: dict[tuple[object, ...], Operator] = {}
    blocks = {}
    for label, own in groups(row_blocks * len(sizes) + column_blocks):
        i, j = divmod(label, len(sizes))
        shape = sizes[i], sizes[j]
        key = shape, rows[own].tobytes(), columns[own].tobytes(), values[own].tobytes()
        if key not in made:
            block = sp.coo_array((values[own], (rows[own], columns[own])), shape)
            made[key] = make(block.toarray() if max(shape) <= DENSE_BLOCK else block.tocsr())
        blocks[i, j] = made[key]
    return Grid(sizes, sizes, blocks)


def _triangular_sizes(multiples: Sequence[Multiple]) -> list[int] | None:
    """The blocks in which the shortest left factors are all lower, or all upper, triangular.

    The entry in the upper right corner, which makes a system periodic, need not fit.
    """
    products = [op for _, op in multiples if isinstance(op, Kronecker)]
    length = min((product.factors[0].shape[0] for product in products), default=0)
    lefts = [product.factors[0] for product in products if product.factors[0].shape[0] == length]
    if length < 2 or not all(left._stored and left.shape[1] == length for left in lefts):
        return None
    pattern: Sparse = sum(abs(sp.csr_array(left._sparse())) for left in lefts)
    rows, columns = pattern.nonzero()
    if_lower = _block_ends(rows, columns, length)
    if_upper = _block_ends(columns, rows, length)
    ends = max(if_lower, if_upper, key=len)
    if len(ends) == 1:
        is_inner = (rows > 0) | (columns < length - 1)
        ends = _block_ends(rows[is_inner], columns[is_inner], length)
        if len(ends) <= 2:  # then the corner is as much a part of the pattern as the rest
            return None
    width = products[0].shape[0] // length
    return [width * int(size) for size in np.diff(ends, prepend=0)]


def _block_ends(rows: Array, columns: Array, length: int) -> Array:
    """Where a block can end, since no row up to there has an entry further right."""
    reach = np.arange(length)
    np.maximum.at(reach, rows, columns)
    return np.flatnonzero(np.maximum.accumulate(reach) == np.arange(length)) + 1
