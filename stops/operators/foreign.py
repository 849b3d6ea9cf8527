"""Operators of PyLops, SciPy and users, of which only the products are known."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from stops.core.arrays import Array, by_parts, floating
from stops.operators.base import Operator

Product = Callable[[Array], Array]


class Foreign(Operator):
    """Another library's operator, shielded from input that it would truncate or overwrite."""

    def __init__(self, op: Any) -> None:
        self.op = op
        super().__init__(op.shape, dtype=op.dtype)

    def _apply(self, X: Array) -> Array:
        return self._guarded(self.op.matmat, self.op.matvec, X, self.shape[0])

    def _apply_adjoint(self, X: Array) -> Array:
        return self._guarded(self.op.rmatmat, self.op.rmatvec, X, self.shape[1])

    def _guarded(self, many: Product, one: Product, X: Array, rows: int) -> Array:
        def apply(columns: Array) -> Array:
            dtype = np.result_type(self.dtype, columns)
            image = np.asarray(many(np.array(columns, dtype)))
            if image.shape != (rows, columns.shape[1]):  # PyLops garbles vectors of shape (n, 1)
                image = np.transpose([np.reshape(one(x.astype(dtype)), rows) for x in columns.T])
            return np.array(image, floating(np.result_type(self.dtype, image)))

        return apply(X) if self.dtype.kind == "c" else by_parts(apply, X)

    def _label(self) -> str:
        return type(self.op).__name__

    @property
    def _key(self) -> Hashable:
        return id(self.op)

    @property
    def _exact(self) -> bool:
        return False  # it may iterate inside
