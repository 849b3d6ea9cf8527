"""From anything that stands for a matrix to an operator, also if only its products are known."""

from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pylops
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from stops.core.arrays import Array, apply_real_map, floating
from stops.operators.base import NoAdjoint, Operator, OperatorLike
from stops.operators.matrix import Matrix

ArrayMap = Callable[[Array], Array]

#: What ``toreal`` and ``toimag`` give. PyLops does not declare that it is only real-linear.
REAL_OR_IMAGINARY_PART = type(pylops.Identity(1).toreal())


def as_operator(op: OperatorLike) -> Operator:
    """An array, a sparse matrix, or a PyLops or SciPy operator, as an :class:`Operator`.

    PyLops' matrices, diagonals, identities, restrictions, Kronecker products and block operators
    keep their structure, and so do their sums, products, multiples and adjoints.

    >>> as_operator([[2, 0], [0, 4]]) / [2, 2]
    array([1. , 0.5])
    """
    if isinstance(op, Operator):
        return op
    if isinstance(op, pylops.LinearOperator | spla.LinearOperator):
        from stops.operators.translation import from_another_library

        return from_another_library(op)
    if sp.issparse(op) or isinstance(op, np.ndarray | list | tuple):
        return Matrix(op)
    raise TypeError(
        f"expected an array, a sparse matrix, or a PyLops or SciPy operator, got {op!r:.60}"
    )


def as_operators(blocks: Iterable[OperatorLike]) -> tuple[Operator, ...]:
    """The blocks as operators, of which equal ones are the same object."""
    given = list(blocks)
    keys = list(map(id, given))
    distinct = dict(zip(keys, given, strict=True))
    converted = {key: as_operator(op) for key, op in distinct.items()}
    if len(converted) > 1:
        first: dict[Hashable, Operator] = {}
        converted = {key: first.setdefault(op._key, op) for key, op in converted.items()}
    return tuple([converted[key] for key in keys])


class Foreign(Operator):
    """Another library's operator, shielded from input that it would truncate or overwrite."""

    def __init__(self, op: Any) -> None:
        self.op = op
        self._source = op
        super().__init__(op.shape, dtype=op.dtype)
        if isinstance(op, pylops.LinearOperator):
            self._set_dims(*dims_of(op))
            self.clinear = op.clinear and not isinstance(op, REAL_OR_IMAGINARY_PART)
            self.forceflat = op.forceflat

    def _apply(self, X: Array) -> Array:
        return self._safe_product(self.op.matmat, self.op.matvec, X, self.shape[0])

    def _apply_adjoint(self, X: Array) -> Array:
        try:
            return self._safe_product(self.op.rmatmat, self.op.rmatvec, X, self.shape[1])
        except (NotImplementedError, TypeError, AttributeError):
            if self._defines_adjoint:
                raise
        if not self._symmetric:
            raise NoAdjoint(f"{self!r} has no rmatvec and is not symmetric, so it has no adjoint")
        return self._apply(X.conj()).conj()

    @property
    def _has_adjoint(self) -> bool:
        return self._defines_adjoint or self._symmetric

    @cached_property
    def _defines_adjoint(self) -> bool:
        try:
            self.op.rmatvec(np.zeros(self.shape[0], self.dtype))
        except (NotImplementedError, AttributeError):  # as SciPy and PyLops say that it is missing
            return False
        return True

    def _safe_product(self, many: ArrayMap, one: ArrayMap, X: Array, rows: int) -> Array:
        """The product by ``many`` columns at once or, where that is garbled, ``one`` by one."""

        def apply(columns: Array) -> Array:
            dtype = np.result_type(self.dtype, columns) if self.clinear else columns.dtype
            count = columns.shape[1]
            image = np.asarray(many(np.array(columns, dtype))) if count > 1 else None
            if image is None or image.shape != (rows, count):  # PyLops garbles some shapes
                image = np.transpose([np.reshape(one(x.astype(dtype)), rows) for x in columns.T])
            kept = np.result_type(self.dtype, image) if self.clinear else image.dtype
            return np.array(image, floating(kept))

        takes_complex = self.dtype.kind == "c" or not self.clinear
        return apply(X) if takes_complex else apply_real_map(apply, X)

    def _label(self) -> str:
        return type(self.op).__name__

    @property
    def _key(self) -> Hashable:
        return id(self.op)

    @property
    def _exact(self) -> bool:
        return False  # it may iterate inside


def dims_of(op: Any) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The ``dimsd`` and ``dims`` of a PyLops operator."""
    return tuple(np.atleast_1d(op.dimsd).tolist()), tuple(np.atleast_1d(op.dims).tolist())
