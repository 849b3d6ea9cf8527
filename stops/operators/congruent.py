"""A matrix, seen through a change of variables."""

import numpy as np

from stops.core.arrays import Array, Sparse, times
from stops.operators.base import Operator


class Congruent(Operator):
    """``Jᵀ A J`` for a real sparse ``J``. Preconditioners that know ``A`` can look inside."""

    def __init__(self, J: Sparse, A: Operator) -> None:
        self.J = J
        self.A = A
        super().__init__((J.shape[1], J.shape[1]), [A])

    def _apply(self, X: Array) -> Array:
        return times(self.J.T, self.A @ times(self.J, X))

    def _adjoint(self) -> Operator:
        return Congruent(self.J, self.A.H)

    def _sparse(self) -> Sparse:
        return (self.J.T @ self.A._sparse() @ self.J).tocsr()

    def _restricted(self, rows: Array, columns: Array) -> Operator:
        if np.array_equal(rows, columns):
            return Congruent(self.J[:, rows], self.A)
        return super()._restricted(rows, columns)

    @property
    def _stored(self) -> bool:
        return self.A._stored
