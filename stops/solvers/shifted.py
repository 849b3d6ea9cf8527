"""Direct and iterative solvers for ``K + s M``, and the choice between them."""

import threading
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
from stops.operators.matrix import Diagonal, Identity, Matrix, Zero, selection, submatrix
from stops.operators.partitioned import Partitioned, partition_of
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
from stops.operators.wrapper import AccurateInverse, Inexact, Inverse
from stops.solvers.block_elimination import (
    block_elimination,
    checked_elimination,
    has_large_diagonal,
)
from stops.solvers.cost_model import (
    SET_UP_STEPS,
    cost_after_forming,
    forming_is_cheaper,
    lu_is_cheaper,
)
from stops.solvers.direct.lu import LU
from stops.solvers.direct.ordering import local_order
from stops.solvers.fallback import FEW_SOLVES, with_direct_fallback
from stops.solvers.krylov.cg import InnerCG
from stops.solvers.krylov.gmres import gmres
from stops.solvers.krylov.iterative_inverse import (
    INNER_STALL,
    IterativeInverse,
    Solver,
    SolverSettings,
    checked_inverse,
)
from stops.solvers.result import Report

#: ``(M, K, s) -> (K + s M)⁻¹``
Shifted: TypeAlias = Callable[[Operator, Operator, complex], OperatorLike]
#: ``A -> A⁻¹``, approximately, for a real symmetric positive definite ``A``.
Inner: TypeAlias = Callable[[Operator], OperatorLike]

INNER_RTOL = 1e-10  # of a shifted solve, which leaves room below the usual 1e-8 of the whole
ONE_BLOCK_AT_A_TIME = threading.RLock()  # so that the threads of two shifts share its factors
INEXACT_RTOL = 1e-6  # from here on, a chain of solves leaves the Krylov space that it should span


class ShiftedSolver:
    """A function ``(M, K, s) -> (K + s M)⁻¹`` that declares how it solves.

    A class that is ``trusted`` returns operators which say truly whether they are exact. That is
    not inherited, since a user's subclass may build a mere approximation from exact parts.
    """

    is_trusted: ClassVar[bool] = False

    def __init_subclass__(cls, trusted: bool = False) -> None:
        cls.is_trusted = trusted

    def __call__(self, M: OperatorLike, K: OperatorLike, s: complex) -> Operator:
        return self.invert(*matrix_pair(M, K), s, compact=False)

    def invert(self, M: Operator, K: Operator, s: complex, compact: bool) -> Operator:
        """``(K + s M)⁻¹``. ``compact`` is the option of any ``LU`` that this takes.

        :meta private:
        """
        raise NotImplementedError

    def is_direct(self, M: Operator, K: Operator) -> bool:
        """Whether it solves for this pencil without iteration.

        :meta private:
        """
        return False

    def eigenbasis(self, M: Operator, K: Operator) -> Eigenbasis | None:
        """The eigenbasis in which it solves, if it does so. A caller may stay in that basis."""
        return None

    @property
    def is_inexact(self) -> bool:
        """Whether it is meant for solves that are right to a few digits only.

        :meta private:
        """
        return False


@dataclass(frozen=True)
class _UsersSolver(ShiftedSolver, trusted=True):
    """A user's function. Its results are checked for their shape, and not taken to be exact."""

    function: Shifted

    def invert(self, M: Operator, K: Operator, s: complex, compact: bool) -> Operator:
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

    def invert(self, M: Operator, K: Operator, s: complex, compact: bool) -> Operator:
        if not is_stored(M, K):
            raise TypeError(
                "shifted.Direct needs the entries of M and K, and these operators offer only "
                "products; use shifted.Iterative()"
            )
        if is_dense(M) and is_dense(K):
            return LU(Matrix((K + s * M).todense()))
        return LU(K + s * M, compact)

    def is_direct(self, M: Operator, K: Operator) -> bool:
        return True


@dataclass(frozen=True)
class Iterative(ShiftedSolver, trusted=True):
    """``(K + s M)⁻¹`` by iteration, stored or not: CG if both are symmetric, else GMRES.

    :param rtol: the bound on the relative residual of each solve. Where the iteration gets no
        further, as at rounding, 1e-6 will do.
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

    def invert(self, M: Operator, K: Operator, s: complex, compact: bool) -> Operator:
        A = _for_iteration(M, K, s)
        if self.preconditioner is None:
            P = offered_preconditioner(A)
        else:
            P = as_operator(self.preconditioner(K + abs(s) * M))
        solver: Solver = InnerCG() if is_symmetric(M, K) else gmres
        settings = SolverSettings(solver, self.rtol, report=self.report, acceptable=INNER_STALL)
        return IterativeInverse(A, P, settings)

    @property
    def is_inexact(self) -> bool:
        return self.rtol >= INEXACT_RTOL


class Division(ShiftedSolver, trusted=True):
    """``(K + s M)⁻¹`` for diagonal matrices, as they are in their eigenbasis."""

    def invert(self, M: Operator, K: Operator, s: complex, compact: bool) -> Operator:
        diagonal = K.diagonal() + s * M.diagonal()
        if not diagonal.all():
            raise np.linalg.LinAlgError(f"K + s M is singular for s = {s}")
        return Diagonal(1 / diagonal)

    def is_direct(self, M: Operator, K: Operator) -> bool:
        return True


@dataclass(frozen=True)
class Automatic(ShiftedSolver, trusted=True):
    """The default: a division in a known eigenbasis, else LU or iteration, whichever costs less.

    An inexact solve that proves slow raises ``IterationTooSlow``. It does not turn to LU itself,
    since its caller would factorise for fewer shifts.
    """

    #: How many solves are expected for each shift.
    solves: float = FEW_SOLVES
    #: The share of an accurate solve's steps that each of them needs.
    share: float = 1
    #: The bound on the relative residual of a solve that iterates.
    rtol: float = INNER_RTOL
    #: Whether one sweep over coupled blocks will do, as in a preconditioner.
    sweeps_once: bool = False

    def invert(self, M: Operator, K: Operator, s: complex, compact: bool) -> Operator:
        by_blocks = self._by_blocks(M, K, s, compact)
        if by_blocks is not None:
            return by_blocks
        basis = self.eigenbasis(M, K)
        if basis is not None:
            return basis.vectors @ Division()(*diagonal_pair(basis), s) @ basis.vectors.H
        if isinstance(M, Diagonal) and isinstance(K, Diagonal):
            return Division()(M, K, s)
        if self.factorises(M, K, s):
            return Direct().invert(M, K, s, compact)
        A = _for_iteration(M, K, s)
        order = local_order(A)
        if order is None:
            return self._iterative_inverse(A, is_symmetric(M, K))
        A_inv = self._iterative_inverse(submatrix(A, order, order), is_symmetric(M, K))
        permutation = selection(order, len(order))
        return permutation.H @ A_inv @ permutation

    def is_direct(self, M: Operator, K: Operator) -> bool:
        return has_exact_solves(M, K)

    def eigenbasis(self, M: Operator, K: Operator) -> Eigenbasis | None:
        return known_eigenbasis(M, K)

    @property
    def is_inexact(self) -> bool:
        return self.share < 1

    def factorises(self, M: Operator, K: Operator, s: complex) -> bool:
        """Whether LU is cheaper even if iteration goes well."""
        if factorable(M, K):
            return True
        A = K + s * M
        cost = solve_cost_of(A)
        if cost is None or not is_stored(A):
            return False
        steps = self._expected_steps(cost) + SET_UP_STEPS / self.solves
        return lu_is_cheaper(A, cost, steps, self.solves)

    def _by_blocks(self, M: Operator, K: Operator, s: complex, compact: bool) -> Operator | None:
        """For coupled equations, by its own solves with the diagonal blocks."""
        masses, stiffnesses = partition_of(M), partition_of(K)
        if masses is None or stiffnesses is None:
            return None
        A = K + s * M if s else K
        grid = partition_of(A)
        if grid is None or not has_large_diagonal(grid):
            return None
        algebraic = [i for i in range(len(grid.heights)) if (i, i) not in masses.blocks]
        kept = K.block_inverses if isinstance(K, Partitioned) else {}

        def inverse_of(i: int) -> Operator:
            zero = Zero(grid.heights[i])
            M_i, K_i = masses.blocks.get((i, i), zero), stiffnesses.blocks.get((i, i), zero)
            if i not in algebraic:
                return self.invert(M_i, K_i, s, compact)
            with ONE_BLOCK_AT_A_TIME:
                if (i, self) not in kept:
                    kept[i, self] = self.invert(M_i, K_i, 0, compact)
            return kept[i, self]

        A_inv = block_elimination(grid, inverse_of, leading=algebraic)
        return A_inv if self.sweeps_once else checked_elimination(A, grid, A_inv, self.rtol)

    def _expected_steps(self, cost: SolveCost) -> float:
        """Of one solve."""
        return max(self.share * cost.steps, 1)

    def _iterative_inverse(self, A: Operator, symmetric: bool) -> Operator:
        """``A⁻¹`` by the preconditioner that it offers, with LU to fall back on."""
        P = offered_preconditioner(A)
        if isinstance(P, AccurateInverse):
            return P
        cost = solve_cost_of(A)
        if cost and is_stored(A):
            all_steps = self.solves * self._expected_steps(cost)
            if forming_is_cheaper(cost, all_steps):
                A = Matrix(entries_of(A))
                cost = cost_after_forming(cost)
        if symmetric:
            settings = SolverSettings(InnerCG(), self.rtol, acceptable=INNER_STALL)
            iterative: Operator = IterativeInverse(A, P, settings)
        else:
            iterative = checked_inverse(A, P, self.rtol)
        return with_direct_fallback(iterative, self.solves, cost, raises_too_slow=self.is_inexact)


#: The default, where nothing is known of the solves to come.
automatic = Automatic()


def _for_iteration(M: Operator, K: Operator, s: complex) -> Operator:
    """``K + s M``, as one matrix if it is large and its terms can form that."""
    A = K + s * M
    return merge_terms(terms_of(A)) if prefers_iteration(A) else A


def labelled_solve(M: Operator, K: Operator, s: complex, solve: Operator) -> Operator:
    """A solver for ``K + s M`` that prints its shift."""
    return Inverse(K + s * M, solve, f"Solve with K + s M, s = {s:.6g}")


def is_inexact(shifted: Shifted) -> bool:
    """Whether it declares that its solves are right to a few digits only."""
    return isinstance(shifted, ShiftedSolver) and shifted.is_inexact


def diagonal_pair(basis: Eigenbasis) -> tuple[Operator, Operator]:
    """``M`` and ``K`` in their eigenbasis."""
    return Identity(len(basis.eigenvalues)), Diagonal(basis.eigenvalues)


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
