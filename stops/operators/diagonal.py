"""A diagonal matrix."""

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, floating, frozen
from stops.operators.base import Operator


class Diagonal(Operator):
    """``diag(values)``."""

    def __init__(self, values: Array) -> None:
        self.values = frozen(np.array(values, floating(values.dtype)))
        super().__init__((len(values), len(values)), dtype=values.dtype)

    def _apply(self, X: Array) -> Array:
        return np.asarray(self.values[:, None] * X)

    def _adjoint(self) -> Operator:
        return Diagonal(self.values.conj())

    def _sparse(self) -> Sparse:
        return sp.diags_array(self.values)

    @property
    def _stored(self) -> bool:
        return True
