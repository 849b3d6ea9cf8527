"""Lower block bidiagonal operators."""

from collections.abc import Iterable, Sequence

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse
from stops.operators.base import Composite, Operator, OperatorLike, require_shape
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.convert import as_operators


class Split(Operator):
    """``D + N``, where ``D`` is block diagonal, and a product with ``N`` alone is cheap."""

    @property
    def _diagonal_part(self) -> Operator:
        """``D``."""
        raise NotImplementedError

    def _add_lower(self, Y: Array, X: Array) -> Array:
        """``Y + N X``, for which ``Y`` is overwritten."""
        raise NotImplementedError


def diagonal_part(op: Split) -> Operator:
    """The ``D`` of ``op = D + N``."""
    return op._diagonal_part


def add_lower(op: Split, Y: Array, X: Array) -> Array:
    """``Y + N X`` for ``op = D + N``. ``Y`` is overwritten."""
    return op._add_lower(Y, X)


class BlockBidiagonal(Composite, Split):
    """The operator with block rows ``y[n] = lower_blocks[n-1] x[n-1] + diagonal_blocks[n] x[n]``.

    >>> BlockBidiagonal([[[2]], [[3]]], [[[-1]]]).todense()
    array([[ 2.,  0.],
           [-1.,  3.]])
    """

    def __init__(
        self, diagonal_blocks: Iterable[OperatorLike], lower_blocks: Iterable[OperatorLike]
    ) -> None:
        #: The blocks on the diagonal, as a tuple of operators.
        self.diagonal_blocks = A = as_operators(diagonal_blocks)
        #: The blocks below it, one fewer.
        self.lower_blocks = B = as_operators(lower_blocks)
        if len(B) != len(A) - 1:
            raise ValueError(
                "there must be one lower block fewer than diagonal blocks, "
                f"got {len(B)} lower and {len(A)} diagonal"
            )
        _require_fitting(A, B)
        self._on_diagonal = BlockDiagonal(A)
        self._below_diagonal = BlockDiagonal(B)
        self._later_rows = slice(A[0].shape[0], None)
        self._earlier_columns = slice(self._below_diagonal.shape[1])
        super().__init__(self._on_diagonal.shape, A + B)

    @property
    def _diagonal_part(self) -> Operator:
        return self._on_diagonal

    def _apply(self, X: Array) -> Array:
        return self._add_lower(self._on_diagonal @ X, X)

    def _add_lower(self, Y: Array, X: Array) -> Array:
        Y = Y.astype(np.result_type(self.dtype, X, Y), copy=False)
        Y[self._later_rows] += self._below_diagonal @ X[self._earlier_columns]
        return Y

    def _apply_adjoint(self, X: Array) -> Array:
        Y = self._on_diagonal.H @ X
        Y = Y.astype(np.result_type(self.dtype, Y), copy=False)
        Y[self._earlier_columns] += self._below_diagonal.H @ X[self._later_rows]
        return Y

    def _sparse(self) -> Sparse:
        lower = self._below_diagonal.tosparse().tocoo()
        places = lower.row + self._later_rows.start, lower.col
        return self._on_diagonal.tosparse() + sp.coo_array((lower.data, places), self.shape)

    def _diagonal(self) -> Array:
        if any(block.shape[0] != block.shape[1] for block in self.diagonal_blocks):
            return super()._diagonal()
        return self._on_diagonal._diagonal()

    def _label(self) -> str:
        return f"BlockBidiagonal of {len(self.diagonal_blocks)} block rows"


def _require_fitting(diagonal: Sequence[Operator], lower: Sequence[Operator]) -> None:
    """Refuse a lower block that does not fit the blocks above and beside it."""
    corners = list(zip(diagonal[:-1], lower, diagonal[1:], strict=True))
    for corner in dict.fromkeys(corners):
        above, block, beside = corner
        shape = beside.shape[0], above.shape[1]
        if block.shape != shape:
            require_shape(block, shape, f"lower block {corners.index(corner)}")
