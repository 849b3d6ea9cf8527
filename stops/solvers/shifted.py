"""Direct and iterative solvers for ``K + s M``, and the choice between them."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, TypeAlias

import numpy as np

from stops.core.arguments import positive_number
from stops.operators.algebra import merge_terms, terms_of
from stops.operators.base import (
    Eigenbasis,
    Operator,
    OperatorLike,
    SolveCost,
    require_shape,
    require_square,
)
from stops.operators.convert import as_operator
from stops.operators.matrix import Diagonal, Identity, Matrix, selection, submatrix
from stops.operators.traits import (
    entries_of,
    is_dense,
    is_real,
    is_stored,
    is_symmetric,
    known_eigenbasis,
    offered_preconditioner,
    prefers_iteration,
    solve_cost_of,
)
from stops.operators.wrapper import AccurateInverse, Inexact
from stops.solvers.cost_model import SET_UP_STEPS, factors_pay, forming_pays, once_formed
from stops.solvers.direct.lu import LU
from stops.solvers.direct.ordering import local_order
from stops.solvers.fallback import FEW_SOLVES, with_direct_fallback
from stops.solvers.krylov.cg import inner_cg, symmetric_cg
from stops.solvers.krylov.gmres import gmres
from stops.solvers.krylov.iterative_inverse import IterativeInverse, SolverSettings, checked_inverse
from stops.solvers.result import Report

#: ``(M, K, s) -> (K + s M)⁻¹``
Shifted: TypeAlias = Callable[[Operator, Operator, complex], OperatorLike]
#: ``A -> A⁻¹``, roughly, for a real symmetric positive definite ``A``.
Inner: TypeAlias = Callable[[Operator], OperatorLike]

INNER_RTOL = 1e-10  # of a shifted solve, which leaves room below the usual 1e-8 of the whole
ROUGH_RTOL = (
    1e-6  # from here on, a chain of solves drifts from the Krylov space that it should span
)


class ShiftedSolver:
    """A function ``(M, K, s) -> (K + s M)⁻¹`` that declares how it solves.

    A class that is ``trusted`` returns operators which say truly whether they are exact. That is
    not inherited, since a user's subclass may build a mere approximation from exact parts.
    """

    is_trusted: ClassVar[bool] = False

    def __init_subclass__(cls, trusted: bool = False) -> None:
        cls.is_trusted = trusted

    def __call__(self, M: Operator, K: Operator, s: complex) -> Operator:
        raise NotImplementedError

    def is_direct(self, M: Operator, K: Operator) -> bool:
        """Whether it solves for this pencil without iteration."""
        return False

    def eigenbasis(self, M: Operator, K: Operator) -> Eigenbasis | None:
        """The eigenbasis in which it solves, if it does so. A caller may stay in that basis."""
        return None

    @property
    def is_inexact(self) -> bool:
        """Whether it is meant for solves that are right to a few digits only."""
        return False


@dataclass(frozen=True)
class _UsersSolver(ShiftedSolver, trusted=True):
    """A user's function. Its results are checked for their shape, and not taken to be exact."""

    function: Shifted

    def __call__(self, M: Operator, K: Operator, s: complex) -> Operator:
        solve = as_operator(self.function(M, K, s))
        require_shape(solve, K.shape, "the shifted solver's operator")
        return Inexact(solve)


def as_shifted_solver(shifted: Shifted | None) -> ShiftedSolver:
    """The solver for the option ``shifted``, where None stands for the default."""
    if shifted is None:
        return automatic
    if not callable(shifted) or isinstance(shifted, type):
        raise TypeError(f"shifted must be a solver such as shifted.Direct(), got {shifted!r}")
    if isinstance(shifted, ShiftedSolver) and shifted.is_trusted:
        return shifted
    return _UsersSolver(shifted)


@dataclass(frozen=True)
class Direct(ShiftedSolver, trusted=True):
    """``(K + s M)⁻¹`` by LU, for any matrices whose entries are stored.

    >>> shifted.Direct()(np.eye(2), np.diag([1, 3]), 1) @ [2, 4]
    array([1., 1.])
    """

    def __call__(self, M: OperatorLike, K: OperatorLike, s: complex) -> Operator:
        M, K = matrix_pair(M, K)
        if not is_stored(M, K):
            raise TypeError(
                "shifted.Direct needs the entries of M and K, and these operators offer only "
                "products; use shifted.Iterative()"
            )
        if is_dense(M) and is_dense(K):
            return LU(Matrix((K + s * M).todense()))
        return LU(K + s * M)

    def is_direct(self, M: Operator, K: Operator) -> bool:
        """:meta private:"""
        return True


@dataclass(frozen=True)
class Iterative(ShiftedSolver, trusted=True):
    """``(K + s M)⁻¹`` by iteration, stored or not: CG if both are symmetric, else GMRES.

    :param rtol: the bound on the relative residual of each solve.
    :param preconditioner: a function that gets the operator ``K + |s| M`` and returns an
        approximate inverse, for CG a symmetric one. By default it is multipatch fast
        diagonalisation for the matrices of a spline space, multigrid for those of a mesh, and
        there is none for others.
    :param report: called with the :class:`~stops.Result` of each solve.

    >>> (shifted.Iterative()(np.eye(2), np.diag([1, 3]), 1j) @ [1 + 1j, 3 + 1j]).real
    array([1., 1.])
    """

    _: KW_ONLY
    rtol: float = INNER_RTOL
    preconditioner: Inner | None = None
    report: Report = None

    def __post_init__(self) -> None:
        positive_number(self.rtol, "rtol")

    def __call__(self, M: OperatorLike, K: OperatorLike, s: complex) -> Operator:
        M, K = matrix_pair(M, K)
        A = _for_iteration(M, K, s)
        if self.preconditioner is None:
            P = offered_preconditioner(A)
        else:
            P = as_operator(self.preconditioner(K + abs(s) * M))
        solver = symmetric_cg if is_symmetric(M, K) else gmres
        return IterativeInverse(A, P, SolverSettings(solver, self.rtol, report=self.report))

    @property
    def is_inexact(self) -> bool:
        """:meta private:"""
        return self.rtol >= ROUGH_RTOL


class Division(ShiftedSolver, trusted=True):
    """``(K + s M)⁻¹`` for diagonal matrices, as they are in their eigenbasis."""

    def __call__(self, M: Operator, K: Operator, s: complex) -> Operator:
        diagonal = K.diagonal() + s * M.diagonal()
        if not diagonal.all():
            raise np.linalg.LinAlgError(f"K + s M is singular for s = {s}")
        return Diagonal(1 / diagonal)

    def is_direct(self, M: Operator, K: Operator) -> bool:
        return True


@dataclass(frozen=True)
class Automatic(ShiftedSolver, trusted=True):
    """A division where the eigenbasis is known, and else LU or iteration, whichever costs less.

    ``solves`` are expected for each shift, and each needs a ``share`` of an accurate one's steps.
    Inexact solves that prove slow raise ``IterationTooSlow``: factors are better for fewer shifts.
    """

    solves: float = FEW_SOLVES
    share: float = 1

    def __call__(self, M: Operator, K: Operator, s: complex) -> Operator:
        known = known_eigenbasis(M, K)
        if known is not None:
            return known.vectors @ Division()(*diagonal_pair(known), s) @ known.vectors.H
        if self.factorises(M, K, s):
            return Direct()(M, K, s)
        A = _for_iteration(M, K, s)
        order = local_order(A)
        if order is None:
            return self._iterative(A, is_symmetric(M, K))
        A = submatrix(A, order, order)
        reorder = selection(order, len(order))
        return reorder.H @ self._iterative(A, is_symmetric(M, K)) @ reorder

    def is_direct(self, M: Operator, K: Operator) -> bool:
        return has_exact_solves(M, K)

    def eigenbasis(self, M: Operator, K: Operator) -> Eigenbasis | None:
        return known_eigenbasis(M, K)

    @property
    def is_inexact(self) -> bool:
        return self.share < 1

    def _iterative(self, A: Operator, symmetric: bool) -> Operator:
        """``A⁻¹`` by the preconditioner that it offers, with LU to fall back on."""
        P = offered_preconditioner(A)
        if isinstance(P, AccurateInverse):
            return P
        workload = solve_cost_of(A)
        if workload and is_stored(A) and self._forms(workload):
            A = Matrix(entries_of(A))
            workload = once_formed(workload)
        if symmetric:
            iterative: Operator = IterativeInverse(A, P, SolverSettings(inner_cg, INNER_RTOL))
        else:
            iterative = checked_inverse(A, P, INNER_RTOL)
        return with_direct_fallback(
            iterative, self.solves, workload, raises_too_slow=self.is_inexact
        )

    def _forms(self, workload: SolveCost) -> bool:
        """Whether it pays to store the entries of a matrix-free operator."""
        return forming_pays(workload, self._steps(workload) * self.solves)

    def _steps(self, workload: SolveCost) -> float:
        """The steps that one solve is expected to take."""
        return max(self.share * workload.steps, 1)

    def factorises(self, M: Operator, K: Operator, s: complex) -> bool:
        """Whether LU is cheaper even if iteration goes well."""
        if factorable(M, K):
            return True
        A = K + s * M
        workload = solve_cost_of(A)
        if workload is None or not is_stored(A):
            return False
        steps = self._steps(workload) + SET_UP_STEPS / self.solves
        return factors_pay(A, workload, steps, self.solves)


#: The default, where nothing is known of the solves to come.
automatic = Automatic()


def _for_iteration(M: Operator, K: Operator, s: complex) -> Operator:
    """``K + s M``, as one matrix if it is large and its terms can form that."""
    A = K + s * M
    return merge_terms(terms_of(A)) if prefers_iteration(A) else A


def is_inexact(shifted: Shifted) -> bool:
    """Whether it declares that its solves are right to a few digits only."""
    return isinstance(shifted, ShiftedSolver) and shifted.is_inexact


def diagonal_pair(known: Eigenbasis) -> tuple[Operator, Operator]:
    """``M`` and ``K`` in their eigenbasis."""
    return Identity(len(known.eigenvalues)), Diagonal(known.eigenvalues)


def has_exact_solves(M: Operator, K: Operator) -> bool:
    """Whether ``automatic`` needs no iteration."""
    return factorable(M, K) or known_eigenbasis(M, K) is not None


def factorable(M: Operator, K: Operator) -> bool:
    """Whether LU is possible, and wanted."""
    return is_stored(M, K) and not prefers_iteration(M, K)


def matrix_pair(M: OperatorLike, K: OperatorLike) -> tuple[Operator, Operator]:
    """Mass and stiffness as square operators of one shape."""
    M, K = as_operator(M), as_operator(K)
    require_square(M, "the mass matrix")
    require_shape(K, M.shape, "the stiffness matrix")
    return M, K


def require_symmetric(M: Operator, K: Operator, user: str, real: bool = False) -> None:
    """Refuse matrices that are not symmetric or, if asked, not real. ``user`` needs them so."""
    for name, A in (("mass", M), ("stiffness", K)):
        if not is_symmetric(A) or (real and not is_real(A)):
            kind = "real symmetric" if real else "symmetric"
            raise ValueError(
                f"{user} needs a {kind} {name} matrix, and this one is not; "
                "shifted.Direct() and shifted.Iterative() take any"
            )
