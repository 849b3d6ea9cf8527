"""Block forward substitution: time marching, and the staggered solve inside a slab."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from stops.operators.arrays import Array
from stops.operators.base import Operator
from stops.operators.block_diagonal import slices


class Substitution(Operator):
    """The inverse of a lower block triangular operator.

    ``inverses`` are those of its diagonal blocks. ``couplings[i - 1]`` is what stands in block
    row ``i`` directly left of the diagonal, over one block or several.
    """

    def __init__(self, inverses: Sequence[Operator], couplings: Sequence[Operator]) -> None:
        self.inverses, self.couplings = tuple(inverses), tuple(couplings)
        self.rows = slices(block.shape[0] for block in inverses)
        size = self.rows[-1].stop
        super().__init__((size, size), self.inverses + self.couplings)

    def _apply(self, B: Array) -> Array:
        X = np.empty(B.shape, np.result_type(self.dtype, B), order="F")
        pieces = substitute(self.inverses, self.couplings, (B[rows] for rows in self.rows))
        for rows, piece in zip(self.rows, pieces, strict=True):
            X[rows] = piece
        return X

    def _apply_adjoint(self, B: Array) -> Array:
        X = np.array(B, np.result_type(self.dtype, B), order="F")
        adjoints = {part: part.H for part in dict.fromkeys(self._parts)}
        for i, rows in reversed(list(enumerate(self.rows))):
            X[rows] = adjoints[self.inverses[i]] @ X[rows]
            if i:
                C = self.couplings[i - 1]
                X[rows.start - C.shape[1] : rows.start] -= adjoints[C] @ X[rows]
        return X


def substitute(
    inverses: Iterable[Operator], couplings: Sequence[Operator], pieces: Iterable[Array]
) -> Iterator[Array]:
    """The solution piece by piece. Only what a later row refers to is kept."""
    reach = max((C.shape[1] for C in couplings), default=0)
    known: Array = np.empty(0)
    for i, (A_inv, b) in enumerate(zip(inverses, pieces, strict=True)):
        if i:
            C = couplings[i - 1]
            b = b - C @ known[len(known) - C.shape[1] :]
        x = A_inv @ b
        yield x
        known = np.hstack([known[-reach:].T, x.T]).T if i and len(x) < reach else x


def one_by_one(
    invert: Callable[[Operator], Operator], blocks: Sequence[Operator]
) -> Iterator[Operator]:
    """The inverse of each block, made at its first use and dropped after its last."""
    last = {block: i for i, block in enumerate(blocks)}
    made: dict[Operator, Operator] = {}
    for i, block in enumerate(blocks):
        if block not in made:
            made[block] = invert(block)
        yield made.pop(block) if last[block] == i else made[block]
