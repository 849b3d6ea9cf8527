"""Approximate inverses, and how to combine them. Nothing here knows of time or splines."""

from collections.abc import Iterable
from functools import singledispatch
from typing import Any

from stops.operators.adjoint import Adjoint
from stops.operators.arrays import Array
from stops.operators.base import Operator, OperatorLike, require_shape, require_square
from stops.operators.block_bidiagonal import BlockBidiagonal
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.conjugate import Conjugate
from stops.operators.convert import as_operator, as_operators
from stops.operators.diagonal import Diagonal
from stops.operators.inverse import inverse
from stops.operators.limits import positive_number, whole_number
from stops.operators.scaled import Scaled


class Successive(Operator):
    """The approximate inverse of ``A`` that does ``x += C @ (b − A @ x)`` for each ``C``, from 0.

    Its error propagator is the product of those of the corrections, ``I − C A``.

    >>> Successive([[2]], [[[0.25]], [[0.25]]]) @ [1]
    array([0.375])
    """

    def __init__(self, A: OperatorLike, corrections: Iterable[OperatorLike]) -> None:
        self._op, self._corrections = as_operator(A), as_operators(corrections)
        require_square(self._op, "Successive")
        if not self._corrections:
            raise ValueError("Successive needs at least one correction")
        for i, C in enumerate(self._corrections):
            require_shape(C, self._op.shape, f"correction {i}")
        super().__init__(self._op.shape, (self._op, *self._corrections))

    def _apply(self, b: Array) -> Array:
        first, *others = self._corrections
        x = first @ b
        x = x.astype(self.dtype if x.dtype.kind == "f" else complex, copy=False)
        for C in others:
            x += C @ (b - self._op @ x)
        return x

    def _adjoint(self) -> Operator:
        adjoints = {C: C.H for C in dict.fromkeys(self._corrections)}
        return Successive(self._op.H, [adjoints[C] for C in reversed(self._corrections)])


def smoother(
    A: OperatorLike, approximate_inverse: OperatorLike, *, damping: float = 0.5, steps: int = 2
) -> Operator:
    """``steps`` corrections by ``damping * approximate_inverse``.

    >>> A = Matrix([[2, -1], [-1, 2]])
    >>> smoother(A, block_jacobi(A), damping=0.5, steps=2) @ [1, 1]
    array([0.4375, 0.4375])
    """
    correction = positive_number(damping, "damping") * as_operator(approximate_inverse)
    return Successive(A, [correction] * whole_number(steps, "steps", 1))


def coarse_correction(
    prolongation: OperatorLike,
    coarse_inverse: OperatorLike,
    *,
    restriction: OperatorLike | None = None,
) -> Operator:
    """``prolongation @ coarse_inverse @ restriction``; the restriction defaults to the adjoint.

    >>> coarse_correction([[1], [1]], [[0.5]]) @ [1, 3]
    array([2., 2.])
    """
    P = as_operator(prolongation)
    R = P.H if restriction is None else as_operator(restriction)
    return P @ as_operator(coarse_inverse) @ R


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
    return jacobi(A._diagonal, **options)


@jacobi.register
def _(A: Adjoint, **options: Any) -> Operator:
    return jacobi(A.op, **options).H


@jacobi.register
def _(A: Conjugate, **options: Any) -> Operator:
    return jacobi(A.op, **options).conj()


@jacobi.register
def _(A: Scaled, **options: Any) -> Operator:
    return jacobi(A.op, **options) / A.scalar  # type: ignore[no-any-return]
