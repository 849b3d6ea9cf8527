"""A sweep of Gauss and Seidel's method, by PyAMG."""

from functools import cached_property

import numpy as np

from stops.core.arrays import Array, by_parts
from stops.core.extras import optional
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.operators.traits import entries_of, is_symmetric


class GaussSeidel(Operator):
    """The inverse of a real sparse matrix's lower triangle, or ``backward`` of its upper one."""

    def __init__(self, A: Matrix, backward: bool = False) -> None:
        self.A = A
        self.backward = backward
        self._sweep = optional("pyamg.relaxation.relaxation", "mesh").gauss_seidel
        super().__init__(A.shape, [A])

    def _apply(self, X: Array) -> Array:
        return by_parts(self._swept, X)

    def _swept(self, B: Array) -> Array:
        X = np.zeros(B.shape, order="F")
        direction = "backward" if self.backward else "forward"
        for x, b in zip(X.T, B.T, strict=True):
            self._sweep(entries_of(self.A), x, np.array(b), sweep=direction)
        return X

    def _adjoint(self) -> Operator:
        return self._reversed

    @cached_property
    def _reversed(self) -> Operator:
        transposed = self.A if is_symmetric(self.A) else Matrix(entries_of(self.A).T)
        return GaussSeidel(transposed, not self.backward)
