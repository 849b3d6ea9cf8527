"""The inverse of a symmetric matrix that is diagonal but for the skeleton: the patches' sides."""

from typing import Any

import numpy as np

from stops.core.arrays import Array, Sparse
from stops.operators.base import Operator, SolveCost
from stops.operators.matrix import Diagonal, Matrix
from stops.solvers.fallback import with_direct_fallback
from stops.solvers.krylov.cg import InnerCG
from stops.solvers.krylov.iterative_inverse import INNER_STALL, IterativeInverse, SolverSettings

USUAL_STEPS = 40  # on the skeleton; across a thin patch they are many more, and LU takes over
EXPECTED_SOLVES = 40  # with one matrix, over which the cost of LU would be spread
ENTRIES_PER_COUPLING = 4  # of the Schur complement, for each entry of C
FORMING = 20  # the work for each of those


class StaticCondensation(Operator):
    """The inverse of ``[[D, C], [Cᵀ, R]]``, by the Schur complement ``S = R − Cᵀ D⁻¹ C``.

    The skeleton's unknowns come last. Matrices of one ``source`` and size have the same pattern.
    """

    def __init__(self, D: Array, C: Sparse, R: Sparse, rtol: float, source: Any) -> None:
        self.D_inv = Diagonal(1 / D)
        self.C = Matrix(C)
        self.C_T = Matrix(C.T)
        S = Matrix(R) - self.C_T @ self.D_inv @ self.C
        jacobi = Diagonal(1 / (R.diagonal() - C.multiply(C).T @ (1 / D)))
        settings = SolverSettings(InnerCG(), rtol, acceptable=INNER_STALL)
        iterative = IterativeInverse(S, jacobi, settings)

        entries = R.nnz + ENTRIES_PER_COUPLING * C.nnz
        step = R.nnz + 2 * C.nnz + len(D)
        cost = SolveCost(entries, FORMING * entries, step, USUAL_STEPS, source)
        self.S_inv = with_direct_fallback(iterative, EXPECTED_SOLVES, cost)
        super().__init__((sum(C.shape), sum(C.shape)), dtype=R.dtype)

    def _apply(self, B: Array) -> Array:
        inside, skeleton = np.split(B, [self.C.shape[0]])
        on_skeleton = self.S_inv @ (skeleton - self.C_T @ (self.D_inv @ inside))
        return np.concatenate([self.D_inv @ (inside - self.C @ on_skeleton), on_skeleton])

    def _adjoint(self) -> Operator:
        return self.conj()  # it is symmetric
