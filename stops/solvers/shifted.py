"""Direct and iterative solvers for ``K + s M``, and the choice between them."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import singledispatch
from typing import TypeAlias

from stops.operators.base import Operator, OperatorLike, require_shape, require_square
from stops.operators.convert import as_operator
from stops.operators.limits import positive_number
from stops.operators.matrix import Matrix
from stops.solvers.cg import lenient_cg, symmetric_cg
from stops.solvers.gmres import gmres
from stops.solvers.iterative_inverse import IterativeInverse, Report
from stops.solvers.lu import LU

#: ``(M, K, s) -> (K + s M)⁻¹``
Shifted: TypeAlias = Callable[[Operator, Operator, complex], OperatorLike]
#: ``A -> A⁻¹``, roughly, for a real symmetric positive definite ``A``.
Inner: TypeAlias = Callable[[Operator], OperatorLike]


@dataclass(frozen=True)
class Direct:
    """``(K + s M)⁻¹`` by LU, for any matrices whose entries are stored.

    >>> shifted.Direct()(np.eye(2), np.diag([1, 3]), 1) @ [2, 4]
    array([1., 1.])
    """

    def __call__(self, M: OperatorLike, K: OperatorLike, s: complex) -> Operator:
        M, K = matrix_pair(M, K)
        if not (M._stored and K._stored):
            raise TypeError(
                "shifted.Direct needs the entries of M and K, and these operators offer only "
                "products; use shifted.Iterative()"
            )
        if all(isinstance(A, Matrix) and A._dense for A in (M, K)):
            return LU(Matrix((K + s * M).todense()))
        return LU(K + s * M)


@dataclass(frozen=True)
class Iterative:
    """``(K + s M)⁻¹`` by conjugate gradients, for symmetric ``M`` and ``K``, stored or not.

    :param rtol: the bound on the relative residual of each solve.
    :param preconditioner: a function that gets the real operator ``K + |s| M`` and returns a
        symmetric approximate inverse. By default it is multipatch fast diagonalisation for the
        matrices of a :class:`~stops.HeatProblem`, and there is none for others.
    :param report: called with the :class:`~stops.Result` of each solve.

    >>> (shifted.Iterative()(np.eye(2), np.diag([1, 3]), 1j) @ [1 + 1j, 3 + 1j]).real
    array([1., 1.])
    """

    _: KW_ONLY
    rtol: float = 1e-10
    preconditioner: Inner | None = None
    report: Report = None

    def __post_init__(self) -> None:
        positive_number(self.rtol, "rtol")

    def __call__(self, M: OperatorLike, K: OperatorLike, s: complex) -> Operator:
        M, K = matrix_pair(M, K)
        require_symmetric(M, K, "shifted.Iterative")
        if self.preconditioner is None:
            P = default_preconditioner(K, M, s)
        else:
            P = as_operator(self.preconditioner(K + abs(s) * M))
        return IterativeInverse(K + s * M, symmetric_cg, P, self.rtol, self.report)


@singledispatch
def default_preconditioner(K: Operator, M: Operator, s: complex) -> Operator | None:
    """What the type of ``K`` offers as an approximate inverse of ``K + s M``."""
    return None


def automatic(M: Operator, K: Operator, s: complex) -> Operator:
    """Direct where the entries are at hand, else iterative."""
    if factorable(M, K):
        return Direct()(M, K, s)
    if M._symmetric and K._symmetric:
        return IterativeInverse(K + s * M, lenient_cg, default_preconditioner(K, M, s), 1e-10)
    return IterativeInverse(K + s * M, gmres, None, 1e-10)


def factorable(M: Operator, K: Operator) -> bool:
    """Whether LU is possible, and wanted."""
    return M._stored and K._stored and not getattr(K, "_prefers_iteration", False)


def matrix_pair(M: OperatorLike, K: OperatorLike) -> tuple[Operator, Operator]:
    """Mass and stiffness as square operators of one shape."""
    M, K = as_operator(M), as_operator(K)
    require_square(M, "the mass matrix")
    require_shape(K, M.shape, "the stiffness matrix")
    return M, K


def require_symmetric(M: Operator, K: Operator, user: str, real: bool = False) -> None:
    """Refuse matrices that are not symmetric or, if asked, not real."""
    for name, A in (("mass", M), ("stiffness", K)):
        if not A._symmetric or (real and A.dtype.kind == "c"):
            raise ValueError(
                f"{user} needs a {'real ' * real}symmetric {name} matrix, and this one is not; "
                "direct shifted solves take any"
            )
