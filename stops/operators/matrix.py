"""Operators whose entries are stored: matrices, diagonals, identities, zeros and selections."""

import hashlib
from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from stops.core.arguments import whole_number
from stops.core.arrays import Array, Sparse, along, floating, read_only, times, with_short_indices
from stops.operators.base import Composite, Operator


class Matrix(Operator):
    """A dense or sparse matrix of shape ``(m, n)``, of which the operator keeps a copy.

    >>> Matrix([[1, 2], [3, 4]]) @ [1, 1]
    array([3., 7.])
    """

    _copies = True  # False lets a subclass take over sparse entries that nobody else holds

    def __init__(self, array: ArrayLike | Sparse) -> None:
        given: Array | Sparse = array if sp.issparse(array) else np.asarray(array)
        dtype = floating(given.dtype)
        if given.ndim != 2:
            raise ValueError(f"a matrix has two axes, got an array of shape {given.shape}")
        self._entries: Array | Sparse
        if sp.issparse(given):
            entries = with_short_indices(sp.csr_array(given, dtype=dtype, copy=self._copies))
            entries.sum_duplicates()
            self._entries, values = entries, entries.data
        else:
            self._entries = values = read_only(np.array(given, dtype, order="C"))
        require_finite_entries(values)
        super().__init__(given.shape, dtype=dtype)

    def _apply(self, X: Array) -> Array:
        return times(self._entries, X)

    def _along(self, X: Array, axis: int) -> Array:
        if self._width == 1 and self._dense:  # an outer product, at which matmul is slow
            return np.asarray(self._entries.reshape(-1, *[1] * (X.ndim - 1 - axis)) * X)
        return along(self._entries, X, axis)

    def _adjoint(self) -> Operator:
        return self._conjugate_transpose

    @cached_property
    def _conjugate_transpose(self) -> Operator:
        return Matrix(self._entries.conj().T)

    def _sparse(self) -> Sparse:
        return sp.csr_array(self._entries)

    def _restricted(self, rows: Array, columns: Array) -> Operator:
        return Matrix(self._entries[rows][:, columns])

    def _merged(self, others: Sequence[Operator]) -> Operator:
        total = super()._merged(others)
        return Matrix(total._sparse()) if total._stored else total

    @property
    def _dense(self) -> bool:
        return isinstance(self._entries, np.ndarray)

    def _label(self) -> str:
        return "Matrix" if self._dense else "Matrix, sparse"

    @cached_property
    def _key(self) -> Hashable:
        A: Sparse = self._entries
        digest = hashlib.sha256()
        for array in (A.indptr, A.indices, A.data) if sp.issparse(A) else (A,):
            digest.update(np.ascontiguousarray(array).data)
        return self._label(), self.shape, self.dtype, digest.digest()

    @property
    def _stored(self) -> bool:
        return True


def require_finite_entries(values: Array) -> None:
    """Refuse a matrix with these stored values if any is NaN or infinite."""
    if not np.isfinite(values).all():
        raise ValueError("the matrix has entries that are NaN or infinite")


class Diagonal(Operator):
    """The diagonal matrix with the entries ``d``, of which the operator keeps a copy.

    >>> Diagonal([2, 4]) / [2, 2]
    array([1. , 0.5])
    """

    def __init__(self, d: ArrayLike) -> None:
        given = np.asarray(d)
        if given.ndim != 1:
            raise ValueError(f"a diagonal is a vector, got an array of shape {given.shape}")
        self.values = read_only(np.array(given, floating(given.dtype)))
        require_finite_entries(self.values)
        super().__init__((len(given), len(given)), dtype=given.dtype)

    def _apply(self, X: Array) -> Array:
        return np.asarray(self.values[:, None] * X)

    def _adjoint(self) -> Operator:
        return Diagonal(self.values.conj()) if self.dtype.kind == "c" else self

    def _sparse(self) -> Sparse:
        return sp.diags_array(self.values)

    def _diagonal(self) -> Array:
        return self.values

    @cached_property
    def _key(self) -> Hashable:
        return Diagonal, self.dtype, hashlib.sha256(self.values.data).digest()

    @property
    def _stored(self) -> bool:
        return True


class Zero(Composite):
    """The operator of this shape whose entries are all 0. One number gives a square one.

    In a :class:`Block` it is a ``None`` that tells its size.

    >>> Zero((1, 2)) @ [3, 4]
    array([0.])
    """

    def __init__(self, shape: int | tuple[int, int]) -> None:
        sizes = tuple(shape) if isinstance(shape, tuple | list) else (shape, shape)
        if len(sizes) != 2:
            raise ValueError(f"a shape has two numbers, got {shape!r}")
        rows, columns = (whole_number(size, "a size of the shape", 0) for size in sizes)
        super().__init__((rows, columns))

    def _apply(self, X: Array) -> Array:
        return np.zeros((self.shape[0], X.shape[1]), X.dtype)

    def _adjoint(self) -> Operator:
        return Zero(self.shape[::-1])

    def _sparse(self) -> Sparse:
        return sp.csr_array(self.shape)

    @property
    def _key(self) -> Hashable:
        return Zero, self.shape


class Identity(Composite):
    """The identity of shape ``(n, n)``.

    >>> Identity(2) @ [1j, 2]
    array([0.+1.j, 2.+0.j])
    """

    def __init__(self, n: int) -> None:
        n = whole_number(n, "the size of an identity", 0)
        super().__init__((n, n))

    def _apply(self, X: Array) -> Array:
        return X.copy(order="K")

    def _along(self, X: Array, axis: int) -> Array:
        return X

    def _adjoint(self) -> Operator:
        return self

    def _sparse(self) -> Sparse:
        return sp.eye_array(self.shape[0])

    @property
    def _key(self) -> Hashable:
        return Identity, self.shape


def submatrix(op: Operator, rows: Array | None = None, columns: Array | None = None) -> Operator:
    """The block with these rows and columns, in their order; None stands for all."""
    rows = np.arange(op.shape[0]) if rows is None else rows
    columns = np.arange(op.shape[1]) if columns is None else columns
    return op._restricted(rows, columns)


def selection(entries: Array, size: int) -> Operator:
    """The operator that picks these entries from a vector of this size."""
    count = len(entries)
    return Matrix(sp.csr_array((np.ones(count), entries, np.arange(count + 1)), (count, size)))
