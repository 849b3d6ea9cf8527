"""The inverse of a symmetric matrix that is diagonal but for a rim."""

import numpy as np

from stops.core.arrays import Array, Sparse
from stops.operators.base import Operator
from stops.operators.diagonal import Diagonal
from stops.operators.matrix import Matrix
from stops.solvers.cg import lenient_cg


class Condensed(Operator):
    """The inverse of ``[[D, C], [Cᵀ, R]]``, by CG on the Schur complement ``S = R − Cᵀ D⁻¹ C``."""

    def __init__(self, P: Sparse, on_rim: Array, rtol: float) -> None:
        self.rtol = rtol
        self.inside = np.flatnonzero(~on_rim)
        self.rim = np.flatnonzero(on_rim)
        reciprocals = 1 / P.diagonal()[self.inside]
        C = P[self.inside][:, self.rim]
        R = P[self.rim][:, self.rim]
        self.D_inv = Diagonal(reciprocals)
        self.C = Matrix(C)
        self.C_T = Matrix(C.T)
        self.S = Matrix(R) - self.C_T @ self.D_inv @ self.C
        diagonal_of_S = R.diagonal() - C.multiply(C).T @ reciprocals
        self.jacobi = Diagonal(1 / diagonal_of_S)
        super().__init__(P.shape, dtype=P.dtype)

    def _apply(self, B: Array) -> Array:
        X = np.empty(B.shape, np.result_type(self.dtype, B))
        load = B[self.rim] - self.C_T @ (self.D_inv @ B[self.inside])
        X[self.rim] = lenient_cg(self.S, load, preconditioner=self.jacobi, rtol=self.rtol).x
        X[self.inside] = self.D_inv @ (B[self.inside] - self.C @ X[self.rim])
        return X

    def _adjoint(self) -> Operator:
        return self.conj()  # it is symmetric
