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
        for i, rows in enumerate(self.rows):
            b = _reduced(B[rows], self.couplings[i - 1], X[: rows.start]) if i else B[rows]
            X[rows] = self.inverses[i] @ b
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
    """The solution of a block bidiagonal system piece by piece, of which only one is kept."""
    x: Array = np.empty(0)
    for i, (A_inv, b) in enumerate(zip(inverses, pieces, strict=True)):
        yield (x := A_inv @ (_reduced(b, couplings[i - 1], x) if i else b))


def _reduced(b: Array, coupling: Operator, known: Array) -> Array:
    return b - coupling @ known[len(known) - coupling.shape[1] :]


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
