"""Operators of PyLops, SciPy and users, of which only the products are known."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from stops.operators.arrays import Array, by_parts, floating
from stops.operators.base import Operator


class Foreign(Operator):
    """Another library's operator, shielded from input that it would truncate or overwrite."""

    def __init__(self, op: Any) -> None:
        self.op = op
        super().__init__(op.shape, dtype=op.dtype)

    def _apply(self, X: Array) -> Array:
        return self._guarded(self.op.matmat, X)

    def _apply_adjoint(self, X: Array) -> Array:
        return self._guarded(self.op.rmatmat, X)

    def _guarded(self, product: Callable[[Array], Array], X: Array) -> Array:
        def apply(columns: Array) -> Array:
            image = np.asarray(product(np.array(columns, np.result_type(self.dtype, columns))))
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
