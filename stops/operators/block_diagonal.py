"""Block diagonal operators."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, slices
from stops.core.resources import parallel_map, worker_count
from stops.operators.base import Composite, Operator, OperatorLike
from stops.operators.convert import as_operators

T = TypeVar("T")

BATCH = 2**21  # entries that go through a block at once; more would only cost memory
WORTH_A_THREAD = 2**14  # entries of the input that make one more thread worth its start


class BlockDiagonal(Composite):
    """``diag(A₁, A₂, ...)``. Equal blocks are applied together, as one block with many columns.

    >>> BlockDiagonal([[[2]], Identity(2)]) @ [1, 2, 3]
    array([2., 2., 3.])
    """

    def __init__(self, blocks: Iterable[OperatorLike]) -> None:
        #: The blocks, as a tuple of operators.
        self.blocks = as_operators(blocks)
        shapes = [block.shape for block in self.blocks]
        heights = [height for height, _ in shapes]
        widths = [width for _, width in shapes]
        self._rows = slices(heights)
        self._columns = slices(widths)
        super().__init__((sum(heights), sum(widths)), self.blocks)

    def _apply(self, X: Array) -> Array:
        Y = np.empty((self.shape[0], X.shape[1]), np.result_type(self.dtype, X), order="F")

        def apply(batch: Sequence[int]) -> None:
            if len(batch) == 1:
                (i,) = batch
                Y[self._rows[i]] = self.blocks[i] @ X[self._columns[i]]
                return
            images = self.blocks[batch[0]] @ self._side_by_side(X, batch)
            by_block = images.T.reshape(len(batch), X.shape[1], len(images))
            for i, image in zip(batch, by_block, strict=True):
                Y[self._rows[i]] = image.T

        threads = min(worker_count(), max(1, X.size // WORTH_A_THREAD))
        parallel_map(apply, self._batches(X.shape[1], threads), threads)
        return Y

    def _side_by_side(self, X: Array, batch: Sequence[int]) -> Array:
        """The parts of ``X`` that belong to these equal blocks, as the columns of one matrix."""
        first = self._columns[batch[0]]
        last = self._columns[batch[-1]]
        consecutive = batch[-1] - batch[0] < len(batch)
        if consecutive and X.shape[1] == 1:  # no copy is needed
            return X[first.start : last.stop].reshape(len(batch), first.stop - first.start).T
        return np.concatenate([X[self._columns[i]].T for i in batch]).T

    def _batches(self, columns: int, threads: int) -> Iterator[Sequence[int]]:
        """The places of equal blocks, in batches that the threads can share evenly."""
        per_thread = math.ceil(len(self.blocks) / threads)
        for block, places in self._places.items():
            if len(places) == 1:
                yield places
                continue
            fit_in_a_batch = max(1, BATCH // (columns * max(*block.shape, 1)))
            count = math.ceil(len(places) / min(per_thread, fit_in_a_batch))
            if count > 1:
                count = min(len(places), math.ceil(count / threads) * threads)
            yield from (part.tolist() for part in np.array_split(places, count))

    @cached_property
    def _places(self) -> dict[Operator, list[int]]:
        """Where on the diagonal each distinct block stands."""
        places = defaultdict(list)
        for i, block in enumerate(self.blocks):
            places[block].append(i)
        return places

    def _adjoint(self) -> Operator:
        return self._adjoint_blocks

    @cached_property
    def _adjoint_blocks(self) -> Operator:
        return BlockDiagonal(each_once(lambda block: block.H, self.blocks, threads=1))

    def _sparse(self) -> Sparse:
        return sp.block_diag(each_once(Operator.tosparse, self.blocks), format="csr")

    def _diagonal(self) -> Array:
        if self._rows != self._columns:
            return super()._diagonal()
        return np.concatenate(each_once(Operator.diagonal, self.blocks))


def each_once(
    function: Callable[[Operator], T], blocks: Sequence[Operator], threads: int | None = None
) -> list[T]:
    """``function`` of each block, computed once for a block that repeats."""
    distinct = list(dict.fromkeys(blocks))
    results = dict(zip(distinct, parallel_map(function, distinct, threads), strict=True))
    return [results[block] for block in blocks]
