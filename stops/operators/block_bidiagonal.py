"""Lower block bidiagonal operators."""

from collections.abc import Iterable

import scipy.sparse as sp

from stops.operators.arrays import Array, Sparse
from stops.operators.base import Composite, OperatorLike, require_shape
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.convert import as_operators


class BlockBidiagonal(Composite):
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
        for n, block in enumerate(B):
            require_shape(block, (A[n + 1].shape[0], A[n].shape[1]), f"lower block {n}")
        self._diagonal, self._lower = BlockDiagonal(A), BlockDiagonal(B)
        self._below = slice(A[0].shape[0], None)
        self._before = slice(self._lower.shape[1])
        super().__init__(self._diagonal.shape, A + B)

    def _apply(self, X: Array) -> Array:
        return self._add_lower(self._diagonal @ X, X)

    def _add_lower(self, Y: Array, X: Array) -> Array:
        """``Y``, which is overwritten, plus the product with the lower blocks alone."""
        Y = Y.astype(self.dtype if X.dtype.kind == Y.dtype.kind == "f" else complex, copy=False)
        Y[self._below] += self._lower @ X[self._before]
        return Y

    def _apply_adjoint(self, X: Array) -> Array:
        Y = self._diagonal.H @ X
        Y = Y.astype(self.dtype if X.dtype.kind == "f" else complex, copy=False)
        Y[self._before] += self._lower.H @ X[self._below]
        return Y

    def _sparse(self) -> Sparse:
        lower = self._lower.tosparse().tocoo()
        places = lower.row + self._below.start, lower.col
        return self._diagonal.tosparse() + sp.coo_array((lower.data, places), self.shape)

    def _label(self) -> str:
        return f"BlockBidiagonal of {len(self.diagonal_blocks)} block rows"
