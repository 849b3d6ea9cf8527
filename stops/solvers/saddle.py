"""Solvers for ``K + (α + iβ) M`` that need only real symmetric positive definite solves."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from stops.core.arguments import positive_number
from stops.operators.algebra import scalar_times
from stops.operators.base import Operator
from stops.operators.convert import as_operator
from stops.operators.kronecker import Kronecker
from stops.operators.matrix import Identity
from stops.operators.real_form import ComplexForm
from stops.operators.traits import is_exact
from stops.solvers.krylov.cg import cg
from stops.solvers.krylov.chebyshev import Chebyshev, Spectrum
from stops.solvers.krylov.gmres import gmres
from stops.solvers.krylov.iterative_inverse import IterativeInverse, Solver, SolverSettings
from stops.solvers.krylov.minres import weighted_minres
from stops.solvers.result import Report
from stops.solvers.shifted import Inner, ShiftedSolver, automatic, require_symmetric
from stops.solvers.substitution import Substitution

PRESB_SPECTRUM = Spectrum(0.5, 1)


@dataclass(frozen=True)
class _RealSolves(ShiftedSolver):
    """What the two solvers share: the inner inverse ``(K + (α + |β|) M)⁻¹``, and real shifts."""

    rtol: float
    _: KW_ONLY
    inner: Inner | None = None
    report: Report = None

    def __post_init__(self) -> None:
        positive_number(self.rtol, "rtol")

    def invert(self, M: Operator, K: Operator, s: complex, compact: bool) -> Operator:
        name = f"shifted.{type(self).__name__}"
        require_symmetric(M, K, name, real=True)
        if not s.real > 0:
            raise ValueError(f"{name} needs a shift with positive real part, got {s:.4g}")
        alpha = s.real
        beta = abs(s.imag)
        if self.inner:
            H_inv = as_operator(self.inner(K + (alpha + beta) * M))
        else:
            H_inv = automatic.invert(M, K, alpha + beta, compact)
        if beta == 0 and is_exact(H_inv) and not self.inner:
            return H_inv
        if beta == 0:
            return self._iterative_inverse(cg, K + alpha * M, H_inv)
        solve = ComplexForm(self._real_form_inverse(K + alpha * M, scalar_times(beta, M), H_inv))
        return solve if s.imag > 0 else solve.conj()

    def _real_form_inverse(self, A: Operator, B: Operator, H_inv: Operator) -> Operator:
        """``[[A, −B], [B, A]]⁻¹``, given an approximate inverse of ``H = A + B``."""
        raise NotImplementedError

    def _iterative_inverse(self, solver: Solver, A: Operator, preconditioner: Operator) -> Operator:
        return IterativeInverse(
            A, preconditioner, SolverSettings(solver, self.rtol, report=self.report)
        )


@dataclass(frozen=True)
class Minres(_RealSolves, trusted=True):
    """``(K + s M)⁻¹`` by MINRES on the symmetric saddle point form.

    With ``A = K + α M`` and ``B = β M`` for ``s = α + iβ``, the system ``[[A, B], [B, −A]]`` is
    preconditioned by ``diag(A + B, A + B)``, which bounds its condition number by √2
    (Theorem 3.2 and Remark 3.6 of the paper).

    :param rtol: the bound on the relative residual, in the norm of the preconditioner.
    :param inner: a function that gets the operator ``A + B`` and returns a symmetric positive
        definite approximate inverse, such as a multigrid cycle. By default it is exact.
    :param report: called with the :class:`~stops.Result` of each solve.

    >>> solve = shifted.Minres(1e-10)(np.eye(2), np.diag([1, 3]), 1 + 1j)
    >>> (solve @ [2 + 1j, 4 + 1j]).real
    array([1., 1.])
    """

    rtol: float = 1e-4

    def _real_form_inverse(self, A: Operator, B: Operator, H_inv: Operator) -> Operator:
        flip = np.diag([1, -1])
        swap = [[0, 1], [1, 0]]
        saddle = Kronecker(flip, A) + Kronecker(swap, B)
        P_inv = Kronecker(Identity(2), H_inv)
        solve = self._iterative_inverse(weighted_minres, saddle, P_inv)
        return Kronecker(flip, Identity(A.shape[0])) @ solve


@dataclass(frozen=True)
class Presb(_RealSolves, trusted=True):
    """``(K + s M)⁻¹`` by the preconditioned square block method, in half of MINRES' steps.

    ``[[A, −B], [B, A]]`` is preconditioned by ``[[A, −B], [B, A + 2B]]``, which puts its
    spectrum in [½, 1]. A fixed number of Chebyshev steps then reaches ``rtol``, so the result is
    linear and has an exact adjoint. With an ``inner`` of your own, flexible GMRES takes their
    place. The arguments are those of :class:`Minres`.

    >>> (shifted.Presb()(np.eye(2), np.diag([1, 3]), 1 + 1j) @ [2 + 1j, 4 + 1j]).real
    array([1., 1.])
    """

    rtol: float = 1e-10

    def _real_form_inverse(self, A: Operator, B: Operator, H_inv: Operator) -> Operator:
        I = Identity(A.shape[0])
        system = Kronecker(Identity(2), A) + Kronecker([[0, -1], [1, 0]], B)
        two_solves = Substitution([H_inv, H_inv], [B])
        P_inv = Kronecker([[1, -1], [0, 1]], I) @ two_solves @ Kronecker([[1, 1], [0, 1]], I)
        if self.inner or not is_exact(H_inv):
            return self._iterative_inverse(gmres, system, P_inv)
        return Chebyshev(system, P_inv, PRESB_SPECTRUM, self.rtol, self.report)
