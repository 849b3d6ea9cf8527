"""The inverse of one time slab, by a decomposition of its time matrices."""

from collections.abc import Sequence

import numpy as np

from stops.core.arguments import one_of, positive_number
from stops.core.arrays import EPS, Array
from stops.core.resources import parallel_map
from stops.operators.base import Operator, OperatorLike
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.convert import as_operator
from stops.operators.kronecker import Kronecker
from stops.operators.matrix import Identity
from stops.operators.real_form import RealForm, RealPart
from stops.operators.traits import is_real, is_square
from stops.operators.wrapper import Inexact, Inverse
from stops.solvers.decompositions import DECOMPOSITIONS, shift_blocks, transforms_in_time
from stops.solvers.kronecker_sum import SMALL, KroneckerSum, kronecker_sum, with_regular_mass
from stops.solvers.options import InverseOptions
from stops.solvers.shifted import (
    Division,
    Shifted,
    ShiftedSolver,
    as_shifted_solver,
    diagonal_pair,
    labelled_solve,
)
from stops.solvers.substitution import Substitution

DEFAULT_DECOMPOSITION = "real-schur"
ROUNDING = 10 * EPS  # the residual that the transforms in time leave, per unit of condition
SAME_SHIFT = 64 * EPS  # the relative distance within which two shifts share a solver


def slab_inverse(
    A: OperatorLike,
    *,
    decomposition: str = DEFAULT_DECOMPOSITION,
    shifted: Shifted | None = None,
    rtol: float = 1e-8,
) -> Operator:
    """The inverse of ``A = K_t ⊗ M + M_t ⊗ K``, as ``(X ⊗ I) (Z ⊗ M + I ⊗ K)⁻¹ (Y ⊗ I)``.

    Here ``M_t⁻¹ K_t = X Z X⁻¹`` and ``Y = (M_t X)⁻¹``, as in section 3.2 of the paper. The
    result is as exact as the shifted solves are; :func:`inverse` adds a check of the residual
    where they are not.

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
    factors = kronecker_sum(A)
    if factors is None or not is_square(A):
        raise ValueError(
            "slab_inverse needs a sum of two square Kronecker products whose left factors have "
            f"one size of at most {SMALL}, got {A!r}"
        )
    one_of(decomposition, "decomposition", DECOMPOSITIONS)
    return inverse_from_factors(A, factors, InverseOptions(decomposition, shifted, rtol))


def inverse_from_factors(A: Operator, factors: KroneckerSum, options: InverseOptions) -> Operator:
    """``slab_inverse``, for a sum that is recognised already."""
    decomposition = options.decomposition or DEFAULT_DECOMPOSITION
    one_of(decomposition, "decomposition", DECOMPOSITIONS)
    rtol = positive_number(options.rtol_or_default, "rtol")
    shifted = as_shifted_solver(options.shifted)
    K_t, M, M_t, K = with_regular_mass(factors)
    real = is_real(M, K) and np.isrealobj(K_t) and np.isrealobj(M_t)
    if decomposition == "real-schur" and not real:
        decomposition = "complex-schur"
    X, Z, Y, condition_of_X = transforms_in_time(K_t, M_t, decomposition, real)
    if decomposition == "diagonal":
        _require_conditioned(condition_of_X, rtol)

    I = Identity(M.shape[0])
    staggered_solve = _staggered_solve(Z, M, K, shifted, options.compact_factors)
    A_inv = Kronecker(X, I) @ staggered_solve @ Kronecker(Y, I)
    if real and not is_real(A_inv):
        A_inv = RealPart(A_inv)
    A_inv = Inverse(A, A_inv, f"Slab inverse by {decomposition}")
    rounding_error = ROUNDING * (np.linalg.cond(M_t) + condition_of_X)
    return A_inv if rounding_error <= rtol else Inexact(A_inv)


def _staggered_solve(
    Z: Array, M: Operator, K: Operator, shifted: ShiftedSolver, compact: bool
) -> Operator:
    """``(Z ⊗ M + I ⊗ K)⁻¹`` for a lower block triangular ``Z``: the paper's Algorithm 1."""
    basis = shifted.eigenbasis(M, K)
    if basis is not None:  # the whole substitution stays in that basis
        V = Kronecker(Identity(len(Z)), basis.vectors)
        return V @ _staggered_solve(Z, *diagonal_pair(basis), Division(), compact) @ V.H
    blocks = shift_blocks(Z)
    solves = _shifted_solves(M, K, [block.shift for block in blocks], shifted, compact)
    inverses = [
        RealForm(solve) if block.is_pair else solve
        for block, solve in zip(blocks, solves, strict=True)
    ]
    left_of_diagonal = [Z[block.rows, : block.rows.start] for block in blocks[1:]]
    if not any(entries.any() for entries in left_of_diagonal):
        return BlockDiagonal(inverses)
    return Substitution(inverses, [Kronecker(entries, M) for entries in left_of_diagonal])


def _shifted_solves(
    M: Operator, K: Operator, shifts: Sequence[complex], shifted: ShiftedSolver, compact: bool
) -> list[Operator]:
    """``(K + s M)⁻¹`` for each shift. With real matrices, conjugate shifts share one."""

    def solver(s: complex) -> Operator:
        shift = s if s.imag else s.real
        return labelled_solve(M, K, shift, shifted.invert(M, K, shift, compact))

    are_conjugated = [is_real(M, K) and s.imag < 0 for s in shifts]
    needed = _merge_equal_shifts(np.where(are_conjugated, np.conj(shifts), shifts))
    distinct = list(dict.fromkeys(needed))
    solvers = dict(zip(distinct, parallel_map(solver, distinct), strict=True))
    return [
        solvers[s].conj() if is_conjugated else solvers[s]
        for s, is_conjugated in zip(needed, are_conjugated, strict=True)
    ]


def _merge_equal_shifts(shifts: Array) -> list[complex]:
    """Each shift, replaced by the first one that differs from it by rounding only."""
    are_equal = abs(shifts - shifts[:, None]) <= SAME_SHIFT * abs(shifts[:, None])
    return [complex(s) for s in shifts[are_equal.argmax(axis=1)]]


def _require_conditioned(condition: float, rtol: float) -> None:
    """Refuse eigenvectors whose rounding alone would exceed ``rtol`` (section 3.3)."""
    if not condition * EPS <= rtol:
        raise np.linalg.LinAlgError(
            f"diagonalisation is too ill-conditioned for rtol={rtol:g}: the eigenvectors have "
            f"condition number {condition:.1e}; use decomposition='real-schur' or 'complex-schur'"
        )
