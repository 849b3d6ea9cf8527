"""The inverse of a block diagonal part."""

from functools import singledispatch
from typing import Any

from stops.operators.adjoint import Adjoint
from stops.operators.arrays import Array
from stops.operators.base import Composite, Operator, OperatorLike, require_square
from stops.operators.block_bidiagonal import BlockBidiagonal
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.conjugate import Conjugate
from stops.operators.convert import as_operator
from stops.operators.diagonal import Diagonal
from stops.operators.inverse import inverse
from stops.operators.scaled import Scaled
from stops.solvers.shifted import Direct


def block_jacobi(A: OperatorLike, **options: Any) -> Operator:
    """The inverse of the block diagonal of ``A``; for a plain matrix, of its diagonal.

    The options are those of :func:`inverse`. Since this is a smoother, inexact shifted solves
    are left as they are, and not iterated to ``rtol``.

    >>> block_jacobi(BlockBidiagonal([[[2]], [[4]]], [[[7]]])).todense()
    array([[0.5 , 0.  ],
           [0.  , 0.25]])
    """
    return jacobi(as_operator(A), **options)


@singledispatch
def jacobi(A: Operator, **options: Any) -> Operator:
    """``block_jacobi``, by the type of the operator."""
    require_square(A, "block_jacobi")
    if not A._stored:
        raise TypeError(f"block_jacobi needs blocks or stored entries, and {A!r} has neither")
    return inverse(Diagonal(A.tosparse().diagonal()), **options)


@jacobi.register
def _(A: BlockDiagonal, **options: Any) -> Operator:
    return inverse(A, approximate=True, **options)


@jacobi.register
def _(A: BlockBidiagonal, **options: Any) -> Operator:
    D_inv = jacobi(A._diagonal, **options)
    exact = D_inv._exact and options.get("shifted") in (None, Direct())
    return Splitting(D_inv, A) if exact else D_inv


@jacobi.register
def _(A: Adjoint, **options: Any) -> Operator:
    return jacobi(A.op, **options).H


@jacobi.register
def _(A: Conjugate, **options: Any) -> Operator:
    return jacobi(A.op, **options).conj()


@jacobi.register
def _(A: Scaled, **options: Any) -> Operator:
    return jacobi(A.op, **options) / A.scalar  # type: ignore[no-any-return]


class Splitting(Composite):
    """The exact ``D⁻¹`` of ``A = D + N``. Since ``A D⁻¹ = I + N D⁻¹``, its residuals are cheap."""

    def __init__(self, D_inv: Operator, A: Operator) -> None:
        self.op, self.whole = D_inv, A
        super().__init__(D_inv.shape, [D_inv])

    def _apply(self, X: Array) -> Array:
        return self.op @ X

    def _adjoint(self) -> Operator:
        return self.op.H

    def residual(self, r: Array, damping: complex, step: Array) -> Array:
        """``r − A step``, where ``step = damping D⁻¹ r``."""
        return -self.whole._add_lower((damping - 1) * r, step)  # type: ignore[no-any-return]

    def _label(self) -> str:
        return "Block Jacobi"
