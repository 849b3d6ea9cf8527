"""Kronecker products."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, along, read_only
from stops.core.resources import require_memory
from stops.operators.base import Composite, Operator, OperatorLike
from stops.operators.convert import as_operator
from stops.operators.matrix import Matrix

BYTES_PER_ENTRY = 32  # at the peak of forming a sparse product


class Kronecker(Composite):
    """``A ⊗ B ⊗ ...``, applied as ``(A ⊗ B) vec(X) = vec(B X Aᵀ)``. The last index runs fastest.

    >>> Kronecker([[1, 0], [1, 1]], Identity(2)) @ [1, 2, 3, 4]
    array([1., 2., 4., 6.])
    """

    def __init__(self, A: OperatorLike, B: OperatorLike, *more: OperatorLike) -> None:
        #: The factors, as a tuple of operators.
        self.factors = tuple(map(as_operator, (A, B, *more)))
        self._left = self.factors[0]
        self._right = kronecker_of(self.factors[1:])
        rows = math.prod(factor.shape[0] for factor in self.factors)
        columns = math.prod(factor.shape[1] for factor in self.factors)
        super().__init__((rows, columns), self.factors)

    def _apply(self, X: Array) -> Array:
        used, A = self._used_columns
        B = self._right
        count = X.shape[1]
        Y = X.T.reshape(count, -1, B._width)[:, used]
        if A._height < A._width:  # the order that leaves B fewer columns
            return B._along(A._along(Y, 1), 2).reshape(count, -1).T
        return A._along(B._along(Y, 2), 1).reshape(count, -1).T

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
        return Kronecker(*(factor.H for factor in self.factors))

    def _sparse(self) -> Sparse:
        A = self._left.tosparse()
        B = self._right.tosparse()
        entries = A.nnz * B.nnz
        require_memory(BYTES_PER_ENTRY * entries, f"a sparse matrix of {entries:,} entries")
        return sp.kron(A, B, format="csr")

    def _diagonal(self) -> Array:
        if self._right.shape[0] != self._right.shape[1]:
            return super()._diagonal()
        return np.kron(self._left._diagonal(), self._right._diagonal())


def kronecker_of(factors: Sequence[Operator]) -> Operator:
    """The Kronecker product of one factor or more."""
    return factors[0] if len(factors) == 1 else Kronecker(*factors)


def factors_of(op: Operator) -> list[Operator]:
    """The factors of a Kronecker product, however it is nested."""
    if not isinstance(op, Kronecker):
        return [op]
    return [part for factor in op.factors for part in factors_of(factor)]


def splits_of(op: Operator) -> Iterator[tuple[Operator, Operator]]:
    """Each way to write the operator as ``left ⊗ right``, from the shortest ``left`` on."""
    factors = factors_of(op)
    for count in range(1, len(factors)):
        yield kronecker_of(factors[:count]), kronecker_of(factors[count:])


class TrimmingKronecker(Operator):
    """``A ⊗ B ⊗ ...``, of which a product uses only the columns that meet the vector's entries.

    Finding them takes one pass over the vector, which is little beside a dense product.
    """

    def __init__(self, matrices: Sequence[Array]) -> None:
        self.matrices = [read_only(np.array(matrix, order="C")) for matrix in matrices]
        rows = math.prod(matrix.shape[0] for matrix in matrices)
        columns = math.prod(matrix.shape[1] for matrix in matrices)
        super().__init__((rows, columns), dtype=np.result_type(*matrices))

    def _apply(self, X: Array) -> Array:
        Y = np.empty((self.shape[0], X.shape[1]), np.result_type(self.dtype, X), order="F")
        for x, y in zip(X.T, Y.T, strict=True):  # a single column stays in the cache: twice as fast
            y[:] = self._times_vector(x)
        return Y

    def _times_vector(self, x: Array) -> Array:
        U = x.reshape([matrix.shape[1] for matrix in self.matrices])
        spans = _occupied_spans(U)
        trimmed = [matrix[:, span] for matrix, span in zip(self.matrices, spans, strict=True)]
        growth = [matrix.shape[0] / matrix.shape[1] for matrix in trimmed]
        U = U[*spans]
        # The axis that grows least comes first, so that the array stays small for longest.
        for axis in sorted(range(U.ndim), key=growth.__getitem__):
            U = along(trimmed[axis], U, axis)
        return U.ravel()

    def _adjoint(self) -> Operator:
        return self._adjoint_factors

    @cached_property
    def _adjoint_factors(self) -> Operator:
        return TrimmingKronecker([matrix.conj().T for matrix in self.matrices])


def _occupied_spans(U: Array) -> list[slice]:
    """For each axis, a range outside which all entries are 0. No range is empty."""
    if U.flat[0] and U.flat[-1]:  # two opposite corners are occupied, so nothing can be trimmed
        return [slice(None)] * U.ndim
    is_occupied = U != 0
    spans = []
    while is_occupied.ndim:
        (places,) = is_occupied.reshape(len(is_occupied), -1).any(axis=1).nonzero()
        span = slice(places[0], places[-1] + 1) if len(places) else slice(1)
        spans.append(span)
        is_occupied = is_occupied[span].any(axis=0)
    return spans
