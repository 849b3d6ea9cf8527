"""The inverse of one time slab, by a decomposition of its time matrices."""

import numpy as np

from stops.operators.arrays import EPS, Array
from stops.operators.base import Operator, OperatorLike, require_shape
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.convert import as_operator
from stops.operators.identity import Identity
from stops.operators.kronecker import Kronecker
from stops.operators.limits import one_of, positive_number
from stops.operators.real_form import RealForm, RealPart
from stops.operators.threads import spread
from stops.solvers.decompositions import DECOMPOSITIONS, diagonal_blocks
from stops.solvers.kronecker_sum import SMALL, kronecker_sum, with_regular_mass
from stops.solvers.shifted import Shifted, automatic
from stops.solvers.substitution import Substitution


def slab_inverse(
    A: OperatorLike,
    *,
    decomposition: str = "real-schur",
    shifted: Shifted | None = None,
    rtol: float = 1e-8,
) -> Operator:
    """The inverse of ``A = K_t ⊗ M + M_t ⊗ K``, as ``(X ⊗ I) (Z ⊗ M + I ⊗ K)⁻¹ (Y ⊗ I)``.

    Here ``M_t⁻¹ K_t = X Z X⁻¹`` and ``Y = (M_t X)⁻¹``. The result is as exact as the shifted
    solves are; :func:`inverse` adds a check of the residual where they are not.

    :param decomposition: ``"real-schur"``, ``"complex-schur"`` or ``"diagonal"``.
    :param shifted: a function ``(M, K, s) -> (K + s M)⁻¹``, such as those of
        :mod:`stops.shifted`. By default it is direct, or iterative for matrix-free operators.
    :param rtol: ``"diagonal"`` is refused if rounding alone would exceed this.

    >>> K_t, M_t = TimeSlabs([0, 1], 2).matrices(0)
    >>> A = Kronecker(K_t, Identity(2)) + Kronecker(M_t, [[2, -1], [-1, 2]])
    >>> np.allclose((slab_inverse(A) @ A).todense(), np.eye(6))
    True
    """
    A = as_operator(A)
    one_of(decomposition, "decomposition", DECOMPOSITIONS)
    positive_number(rtol, "rtol")
    if (factors := kronecker_sum(A)) is None or A.shape[0] != A.shape[1]:
        raise ValueError(
            "slab_inverse needs a sum of two square Kronecker products whose left factors have "
            f"one size of at most {SMALL}, got {A!r}"
        )
    K_t, M, M_t, K = with_regular_mass(factors)
    real = A.dtype.kind == "f"
    if decomposition == "real-schur" and not real:
        decomposition = "complex-schur"

    X, Z = DECOMPOSITIONS[decomposition](np.linalg.solve(M_t, K_t))
    if decomposition == "diagonal":
        _require_conditioned(X, rtol)
    Y, I = np.linalg.inv(M_t @ X), Identity(M.shape[0])
    A_inv = Kronecker(X, I) @ _staggered_solve(Z, M, K, shifted or automatic) @ Kronecker(Y, I)
    return RealPart(A_inv) if real and A_inv.dtype.kind == "c" else A_inv


def _staggered_solve(Z: Array, M: Operator, K: Operator, shifted: Shifted) -> Operator:
    """``(Z ⊗ M + I ⊗ K)⁻¹`` for a lower block triangular ``Z``."""
    rows, shifts = zip(*diagonal_blocks(Z), strict=True)
    inverses = [
        RealForm(solve) if block.stop - block.start == 2 else solve
        for block, solve in zip(rows, _shifted_solves(M, K, shifts, shifted), strict=True)
    ]
    if not np.tril(Z, -1).any():
        return BlockDiagonal(inverses)
    return Substitution(inverses, [Kronecker(Z[block, : block.start], M) for block in rows[1:]])


def _shifted_solves(
    M: Operator, K: Operator, shifts: tuple[complex, ...], shifted: Shifted
) -> list[Operator]:
    """``(K + s M)⁻¹`` for each shift. With real matrices, conjugate shifts share one."""
    if not callable(shifted) or isinstance(shifted, type):
        raise TypeError(f"shifted must be a solver such as shifted.Direct(), got {shifted!r}")
    real = M.dtype.kind == K.dtype.kind == "f"
    wanted = np.array([s.conjugate() if real and s.imag < 0 else s for s in shifts])
    first = [int(np.argmax(abs(wanted - s) <= 64 * EPS * abs(s))) for s in wanted]

    def solver(i: int) -> Operator:
        s = complex(wanted[i])
        solve = as_operator(shifted(M, K, s if s.imag else s.real))
        require_shape(solve, K.shape, "the shifted solver's operator")
        return solve

    distinct = sorted(set(first))
    made = dict(zip(distinct, spread(solver, distinct), strict=True))
    return [
        made[i].conj() if real and s.imag < 0 else made[i]
        for i, s in zip(first, shifts, strict=True)
    ]


def _require_conditioned(X: Array, rtol: float) -> None:
    if not (condition := np.linalg.cond(X)) * EPS <= rtol:
        raise np.linalg.LinAlgError(
            f"diagonalisation is too ill-conditioned for rtol={rtol:g}: the eigenvectors have "
            f"condition number {condition:.1e}; use decomposition='real-schur' or 'complex-schur'"
        )
