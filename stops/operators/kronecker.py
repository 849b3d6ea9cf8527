"""The Kronecker product."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse
from stops.core.memory import require_memory
from stops.operators.base import Composite, Operator, OperatorLike
from stops.operators.convert import as_operator
from stops.operators.matrix import Matrix


class Kronecker(Composite):
    """``A ⊗ B``, applied as ``(A ⊗ B) vec(X) = vec(B X Aᵀ)``. The index of ``B`` runs fastest.

    >>> Kronecker([[1, 0], [1, 1]], Identity(2)) @ [1, 2, 3, 4]
    array([1., 2., 4., 6.])
    """

    def __init__(self, A: OperatorLike, B: OperatorLike) -> None:
        self._left = as_operator(A)
        self._right = as_operator(B)
        #: The factors, as a tuple of operators.
        self.factors = self._left, self._right
        rows = self._left.shape[0] * self._right.shape[0]
        columns = self._left.shape[1] * self._right.shape[1]
        super().__init__((rows, columns), self.factors)

    def _apply(self, X: Array) -> Array:
        used, A = self._used_columns
        B = self._right
        count = X.shape[1]
        Y = X.T.reshape(count, -1, B.shape[1])[:, used]
        if A.shape[0] < A.shape[1]:  # the order that leaves B fewer columns
            Y = B._along(A._along(Y, 1), 2).reshape(count, -1).T
        else:
            Y = A._along(B._along(Y, 2), 1).reshape(count, -1).T
        return Y.copy(order="K") if np.may_share_memory(X, Y) else Y

    @cached_property
    def _used_columns(self) -> tuple[slice | Array, Operator]:
        """``A`` without its zero columns, for which no product with ``B`` is needed."""
        A = self._left
        if isinstance(A, Matrix) and A._dense:
            used = np.flatnonzero(A._entries.any(axis=0))
            if 0 < len(used) < A.shape[1]:
                return used, Matrix(A._entries[:, used])
        return slice(None), A

    def _adjoint(self) -> Operator:
        return self._adjoint_factors

    @cached_property
    def _adjoint_factors(self) -> Operator:
        return Kronecker(self._left.H, self._right.H)

    def _sparse(self) -> Sparse:
        A = self._left.tosparse()
        B = self._right.tosparse()
        require_memory(32 * A.nnz * B.nnz, f"a sparse matrix of {A.nnz * B.nnz:,} entries")
        return sp.kron(A, B, format="csr")
