"""The inverse of a block diagonal part."""

from dataclasses import replace
from typing import Any

from stops.core.arrays import Array
from stops.operators.algebra import Adjoint, Conjugate, Scaled
from stops.operators.base import Operator, OperatorLike, require_square
from stops.operators.block_bidiagonal import Split, add_lower, diagonal_part
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.blockwise import grid_of
from stops.operators.convert import as_operator
from stops.operators.matrix import Diagonal
from stops.operators.products import multiplied_out
from stops.operators.traits import is_exact, is_stored
from stops.operators.wrapper import Wrapper, with_workers
from stops.solvers.inverse import inverse_of_multiple, invert
from stops.solvers.multigrid.smoothers import Splitting
from stops.solvers.options import InverseOptions
from stops.solvers.user_rules import checked_options


def block_jacobi(A: OperatorLike, **options: Any) -> Operator:
    """The inverse of the block diagonal of ``A``; without blocks, of its diagonal.

    A sum has the blocks of its terms. The options are those of :func:`inverse`. Since this is a
    smoother, inexact shifted solves are left as they are, and not iterated to ``rtol``.

    >>> block_jacobi(BlockBidiagonal([[[2]], [[4]]], [[[7]]])).todense()
    array([[0.5 , 0.  ],
           [0.  , 0.25]])
    """
    op = as_operator(A)
    workers = options.pop("workers", None)
    return jacobi(op, checked_options(op, options), workers)


def jacobi(A: Operator, options: InverseOptions, workers: int | None = None) -> Operator:
    """``D⁻¹``, where ``D`` is the block diagonal of ``A``, or for a plain matrix its diagonal."""

    def approximate_inverse(D: Operator) -> Operator:
        return with_workers(lambda: invert(D, replace(options, approximate=True)), workers)

    match A:
        case Adjoint():
            return jacobi(A.op, options, workers).H
        case Conjugate():
            return jacobi(A.op, options, workers).conj()
        case Scaled():
            return inverse_of_multiple(A, lambda op: jacobi(op, options, workers))
        case BlockDiagonal():
            return approximate_inverse(A)
        case Split():
            D_inv = approximate_inverse(diagonal_part(A))
            return ExactJacobi(D_inv, A) if is_exact(D_inv) else D_inv
    require_square(A, "block_jacobi")
    grid = grid_of(multiplied_out(A) or A)
    if grid is not None and grid.has_diagonal:
        return approximate_inverse(BlockDiagonal(grid.diagonal()))
    if not is_stored(A):
        raise TypeError(f"block_jacobi needs blocks or stored entries, and {A!r} has neither")
    return approximate_inverse(Diagonal(A.diagonal()))


class ExactJacobi(Wrapper, Splitting):
    """The exact inverse of the diagonal blocks."""

    A: Split

    def __init__(self, D_inv: Operator, A: Split) -> None:
        self.A = A
        super().__init__(D_inv)

    def residual_after(self, residual: Array, damping: complex, step: Array) -> Array:
        return -add_lower(self.A, (damping - 1) * residual, step)

    def _label(self) -> str:
        return "Block Jacobi"
