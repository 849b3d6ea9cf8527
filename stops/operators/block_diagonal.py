"""Block diagonal operators."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from stops.operators.arrays import Array, Sparse
from stops.operators.base import Composite, Operator, OperatorLike
from stops.operators.convert import as_operators
from stops.operators.threads import spread, worker_count

T = TypeVar("T")

BATCH = 2**21  # entries that go through a block at once; more would only cost memory
WORTH_A_THREAD = 2**14  # entries


class BlockDiagonal(Composite):
    """``diag(A₁, A₂, ...)``. Equal blocks are applied together, as one block with many columns.

    >>> BlockDiagonal([[[2]], Identity(2)]) @ [1, 2, 3]
    array([2., 2., 3.])
    """

    def __init__(self, blocks: Iterable[OperatorLike]) -> None:
        self._blocks = as_operators(blocks)
        self._rows = slices(block.shape[0] for block in self._blocks)
        self._columns = slices(block.shape[1] for block in self._blocks)
        rows, columns = (sum(block.shape[axis] for block in self._blocks) for axis in (0, 1))
        super().__init__((rows, columns), self._blocks)

    def _apply(self, X: Array) -> Array:
        Y = np.empty((self.shape[0], X.shape[1]), np.result_type(self.dtype, X), order="F")

        def apply(batch: Sequence[int]) -> None:
            block, first, last = self._blocks[batch[0]], batch[0], batch[-1]
            if last - first < len(batch) and 1 in (len(batch), X.shape[1]):  # no copy is needed
                run = X[self._columns[first].start : self._columns[last].stop]
                images = block @ run.T.reshape(len(batch) * X.shape[1], block.shape[1]).T
            else:
                images = block @ np.vstack([X[self._columns[i]].T for i in batch]).T
            for i, image in zip(batch, np.hsplit(images, len(batch)), strict=True):
                Y[self._rows[i]] = image

        threads = min(worker_count(), max(1, X.size // WORTH_A_THREAD))
        spread(apply, self._batches(X.shape[1], threads), threads)
        return Y

    def _batches(self, columns: int, threads: int) -> Iterator[Sequence[int]]:
        share = -(-len(self._blocks) // threads)
        for block, places in self._places.items():
            most = min(share, max(1, BATCH // (columns * max(*block.shape, 1))))
            count = -(-len(places) // most)
            count = min(len(places), -(-count // threads) * threads) if count > 1 else 1
            yield from (part.tolist() for part in np.array_split(places, count))

    @cached_property
    def _places(self) -> dict[Operator, list[int]]:
        places = defaultdict(list)
        for i, block in enumerate(self._blocks):
            places[block].append(i)
        return places

    def _adjoint(self) -> Operator:
        return self._adjoint_blocks

    @cached_property
    def _adjoint_blocks(self) -> Operator:
        return BlockDiagonal(each_once(lambda block: block.H, self._blocks, threads=1))

    def _sparse(self) -> Sparse:
        return sp.block_diag(each_once(Operator.tosparse, self._blocks), format="csr")


def slices(sizes: Iterable[int]) -> list[slice]:
    """Consecutive ranges of these sizes."""
    sizes = list(sizes)
    return [slice(end - size, end) for size, end in zip(sizes, accumulate(sizes), strict=True)]


def each_once(
    function: Callable[[Operator], T], blocks: Sequence[Operator], threads: int | None = None
) -> list[T]:
    """``function`` of each block, computed once for a block that repeats."""
    distinct = list(dict.fromkeys(blocks))
    results = dict(zip(distinct, spread(function, distinct, threads), strict=True))
    return [results[block] for block in blocks]
