"""The rules of ``inverse``.

The option ``approximate`` marks an inverse that only smooths, and so needs no check.
"""

from typing import Any

import numpy as np

from stops.operators.adjoint import Adjoint
from stops.operators.base import Operator
from stops.operators.block_bidiagonal import BlockBidiagonal
from stops.operators.block_diagonal import BlockDiagonal, each_once
from stops.operators.conjugate import Conjugate
from stops.operators.diagonal import Diagonal
from stops.operators.identity import Identity
from stops.operators.inverse import inverse, rule
from stops.operators.kronecker import Kronecker
from stops.operators.matrix import Matrix
from stops.operators.product import Product
from stops.operators.scaled import Scaled, unscaled
from stops.operators.sum import Sum
from stops.operators.threads import Threaded, worker_count
from stops.solvers.iterative_inverse import CheckedInverse
from stops.solvers.kronecker_sum import Modewise, kronecker_sum
from stops.solvers.lu import LU
from stops.solvers.slab_inverse import slab_inverse
from stops.solvers.substitution import Substitution


@rule.register
def _anything(op: Operator, *, rtol: float = 1e-8, **_: Any) -> Operator:
    return CheckedInverse(op, None, rtol)


@rule.register
def _matrix(op: Matrix, **_: Any) -> Operator:
    return LU(op)


@rule.register
def _lu(op: LU, **_: Any) -> Operator:
    return op.op


@rule.register
def _identity(op: Identity, **_: Any) -> Operator:
    return op


@rule.register
def _diagonal(op: Diagonal, **_: Any) -> Operator:
    if not op.values.all():
        raise np.linalg.LinAlgError(
            "the diagonal matrix is singular: it has a zero on its diagonal"
        )
    return Diagonal(1 / op.values)


@rule.register
def _scaled(op: Scaled, **options: Any) -> Operator:
    if op.scalar == 0:
        raise np.linalg.LinAlgError("an operator that is scaled by zero is singular")
    return Scaled(1 / op.scalar, inverse(op.op, **options))


@rule.register
def _adjoint(op: Adjoint, **options: Any) -> Operator:
    solve = inverse(op.op, **options)
    try:
        return solve.H
    except NotImplementedError:  # it iterates
        return _anything(op, **options)


@rule.register
def _conjugate(op: Conjugate, **options: Any) -> Operator:
    return inverse(op.op, **options).conj()


@rule.register
def _product(op: Product, **options: Any) -> Operator:
    if not _square(*op.factors):
        return _anything(op, **options)
    inverses = each_once(lambda factor: inverse(factor, **options), op.factors[::-1])
    return _checked(op, Product(inverses), **options)


@rule.register
def _kronecker(op: Kronecker, **options: Any) -> Operator:
    if not _square(op._left, op._right):
        raise np.linalg.LinAlgError(
            "a Kronecker product of factors that are not square is singular"
        )
    inverses = each_once(lambda factor: inverse(factor, **options), op._parts)
    return _checked(op, Kronecker(*inverses), **options)


@rule.register
def _block_diagonal(op: BlockDiagonal, **options: Any) -> Operator:
    if not _square(*op._blocks):
        raise np.linalg.LinAlgError("a block diagonal of blocks that are not square is singular")
    return BlockDiagonal(_each_inverse(op._blocks, options))


@rule.register
def _block_bidiagonal(op: BlockBidiagonal, **options: Any) -> Operator:
    if not _square(*op.diagonal_blocks):
        return _anything(op, **options)
    inverses = _each_inverse(op.diagonal_blocks, options)
    return _checked(op, Substitution(inverses, op.lower_blocks), **options)


@rule.register
def _sum(op: Sum, **options: Any) -> Operator:
    if factors := kronecker_sum(op):
        K_t, M, M_t, K = factors
        if isinstance(M, Identity) and isinstance(K, Diagonal) and K.shape[0] * K_t.size < 2**24:
            return Modewise(np.linalg.inv(K_t + K.values[:, None, None] * M_t))
        known = options.keys() & {"decomposition", "shifted", "rtol"}
        return _checked(op, slab_inverse(op, **{name: options[name] for name in known}), **options)
    if all(isinstance(unscaled(term)[1], Matrix | Identity | Diagonal) for term in op.terms):
        return LU(op)
    return _anything(op, **options)


@rule.register
def _threaded(op: Threaded, **options: Any) -> Operator:
    return inverse(op.op, **options)


def _square(*operators: Operator) -> bool:
    return all(op.shape[0] == op.shape[1] for op in operators)


def _each_inverse(blocks: tuple[Operator, ...], options: dict[str, Any]) -> list[Operator]:
    """Threads go to the blocks if there are enough different ones, else into each block."""
    threads = worker_count() if len(set(blocks)) >= 2 * worker_count() else 1
    return each_once(lambda block: inverse(block, **options), blocks, threads)


def _checked(
    op: Operator, candidate: Operator, *, rtol: float = 1e-8, approximate: bool = False, **_: Any
) -> Operator:
    """The candidate for ``op⁻¹``, made to meet ``rtol`` in the true residual if it is inexact."""
    return candidate if candidate._exact or approximate else CheckedInverse(op, candidate, rtol)
