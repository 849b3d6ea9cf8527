"""The pseudo-inverse of a rectangular operator."""

import numpy as np
import scipy.sparse.linalg as spla

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.traits import is_stored
from stops.solvers.result import ConvergenceError, Result

DENSE_ENTRIES = 2**22  # up to which a singular value decomposition takes seconds at most
TOLERANCE = 1e-12  # of LSMR's backward errors; the error of x is larger by the condition number
LEAST_STEPS = 10_000  # that LSMR is allowed, however small the operator is
# Two of the codes by which LSMR says why it stopped.
OUT_OF_STEPS = 7
ILL_CONDITIONED = 6


class PseudoInverse(Operator):
    """``A⁺``, which maps ``y`` to the shortest ``x`` that minimises ``‖A x − y‖``."""

    def __init__(self, A: Operator) -> None:
        self.op = A
        super().__init__((A.shape[1], A.shape[0]), [A])

    def _apply(self, Y: Array) -> Array:
        A = self.op
        if not np.isfinite(Y).all():
            raise ValueError("the right-hand side has entries that are NaN or infinite")
        if is_stored(A) and A.shape[0] * A.shape[1] <= DENSE_ENTRIES:
            return np.linalg.lstsq(A.todense(), Y, rcond=None)[0]
        return np.column_stack([self._by_lsmr(y) for y in Y.T])

    def _by_lsmr(self, y: Array) -> Array:
        A = self.op
        y = y.astype(np.result_type(A.dtype, y))
        limits = {"atol": TOLERANCE, "btol": TOLERANCE, "conlim": 0}
        x, reason, steps, *_ = spla.lsmr(A, y, **limits, maxiter=max(LEAST_STEPS, min(A.shape)))
        if reason in (OUT_OF_STEPS, ILL_CONDITIONED):
            residual = np.linalg.norm(y - A @ x) / np.linalg.norm(y)
            raise ConvergenceError(
                f"least squares did not converge in {steps} steps, so the operator is "
                "ill-conditioned; regularise the problem, as PyLops' solvers can",
                Result(x, steps, np.array([1, residual])),
            )
        return np.asarray(x)

    def _adjoint(self) -> Operator:
        return PseudoInverse(self.op.H)

    @property
    def _exact(self) -> bool:
        return False
