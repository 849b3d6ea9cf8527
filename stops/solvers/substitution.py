"""Block forward substitution: time marching, and the staggered solve inside a slab."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from stops.core.arrays import Array, slices
from stops.operators.base import Operator
from stops.operators.block import Grid, block_on
from stops.operators.blockwise import lower_band


def substitute(
    inverses: Iterable[Operator],
    couplings: Sequence[Operator],
    loads: Iterable[Array],
    out: Array | None = None,
) -> Iterator[Array]:
    """The solution of a lower block triangular system, each block as soon as its load is known.

    ``inverses`` are those of its diagonal blocks. ``couplings[i - 1]`` is what stands in block row
    ``i`` directly left of the diagonal. With ``out``, the blocks are also written there, and a
    coupling may reach over several. Without, only the last block is kept.
    """
    known: Array = np.empty(0)  # the end of the solution so far
    for i, (A_inv, load) in enumerate(zip(inverses, loads, strict=True)):
        if i:
            C = couplings[i - 1]
            load = _subtract(load, C @ known[len(known) - C.shape[1] :])
        x = A_inv @ load
        if out is None:
            known = x
        else:
            start = len(known)
            known = out[: start + len(x)]
            known[start:] = x
        yield x


def _subtract(load: Array, product: Array) -> Array:
    """``load − product``, in the product's memory if it fits there."""
    fits = np.can_cast(load.dtype, product.dtype)
    return np.asarray(np.subtract(load, product, out=product if fits else None))


def lazy_inverses(
    invert: Callable[[Operator], Operator], blocks: Sequence[Operator]
) -> Iterator[Operator]:
    """The inverse of each block, made at its first use and dropped after its last."""
    last_use = {block: i for i, block in enumerate(blocks)}
    made: dict[Operator, Operator] = {}
    for i, block in enumerate(blocks):
        if block not in made:
            made[block] = invert(block)
        yield made.pop(block) if last_use[block] == i else made[block]


class Substitution(Operator):
    """The inverse of a lower block triangular operator: ``substitute`` as an operator."""

    def __init__(self, inverses: Sequence[Operator], couplings: Sequence[Operator]) -> None:
        self.inverses = tuple(inverses)
        self.couplings = tuple(couplings)
        self.rows = slices(block.shape[0] for block in inverses)
        size = self.rows[-1].stop
        super().__init__((size, size), self.inverses + self.couplings)

    def _apply(self, B: Array) -> Array:
        X = np.empty(B.shape, np.result_type(self.dtype, B), order="F")
        loads = (B[rows] for rows in self.rows)
        for _ in substitute(self.inverses, self.couplings, loads, out=X):
            pass
        return X

    def _apply_adjoint(self, B: Array) -> Array:
        X = np.array(B, np.result_type(self.dtype, B), order="F")
        adjoints = self._adjoint_parts
        for i, rows in reversed(list(enumerate(self.rows))):
            X[rows] = adjoints[self.inverses[i]] @ X[rows]
            if i:
                C = self.couplings[i - 1]
                X[rows.start - C.shape[1] : rows.start] -= adjoints[C] @ X[rows]
        return X

    @cached_property
    def _adjoint_parts(self) -> dict[Operator, Operator]:
        return {part: part.H for part in dict.fromkeys(self.inverses + self.couplings)}


def couplings_of(grid: Grid) -> list[Operator]:
    """For each block row but the first, all from its first block up to the diagonal."""
    if grid.bands <= {0, 1}:
        return lower_band(grid)
    count = len(grid.heights)
    rows: list[dict[int, Operator]] = [{} for _ in range(count)]
    for (i, j), block in grid.blocks.items():
        if j < i:
            rows[i][j] = block
    starts = [min(row, default=i - 1) for i, row in enumerate(rows)]

    def coupling(i: int) -> Operator:
        blocks = {(0, j - starts[i]): block for j, block in rows[i].items()}
        return block_on(Grid([grid.heights[i]], grid.widths[starts[i] : i], blocks))

    return [coupling(i) for i in range(1, count)]
