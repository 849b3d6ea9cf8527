"""The rules by which an inverse follows from an operator's structure."""

from collections.abc import Sequence
from functools import singledispatch

import numpy as np

from stops.core.threads import worker_count
from stops.operators.adjoint import Adjoint
from stops.operators.base import Operator, require_square
from stops.operators.block_bidiagonal import BlockBidiagonal
from stops.operators.block_diagonal import BlockDiagonal, each_once
from stops.operators.conjugate import Conjugate
from stops.operators.diagonal import Diagonal
from stops.operators.identity import Identity
from stops.operators.kronecker import Kronecker
from stops.operators.matrix import Matrix
from stops.operators.product import Product
from stops.operators.scaled import Scaled, unscaled
from stops.operators.sum import Sum
from stops.operators.threaded import Threaded
from stops.operators.traits import is_exact, is_square, offered_preconditioner
from stops.solvers.iterative_inverse import CheckedInverse
from stops.solvers.kronecker_sum import kronecker_sum
from stops.solvers.lu import LU
from stops.solvers.modewise import modewise_inverse
from stops.solvers.options import InverseOptions
from stops.solvers.own_rules import SelfInverting, by_users_rule
from stops.solvers.slab_inverse import DEFAULT_DECOMPOSITION, slab_inverse
from stops.solvers.substitution import Substitution


def invert(op: Operator, options: InverseOptions) -> Operator:
    """The inverse, by the rule for the operator's type."""
    require_square(op, "an inverse")
    by_user = by_users_rule(op, options)
    if by_user is not None:
        return by_user
    if isinstance(op, SelfInverting):
        return op.inverted(options)
    return _by_structure(op, options)


@singledispatch
def _by_structure(op: Operator, options: InverseOptions) -> Operator:
    return _by_iteration(op, options)


@_by_structure.register
def _matrix(op: Matrix, options: InverseOptions) -> Operator:
    return LU(op)


@_by_structure.register
def _lu(op: LU, options: InverseOptions) -> Operator:
    return op.op


@_by_structure.register
def _identity(op: Identity, options: InverseOptions) -> Operator:
    return op


@_by_structure.register
def _diagonal(op: Diagonal, options: InverseOptions) -> Operator:
    if not op.values.all():
        raise np.linalg.LinAlgError(
            "the diagonal matrix is singular: it has a zero on its diagonal"
        )
    return Diagonal(1 / op.values)


@_by_structure.register
def _scaled(op: Scaled, options: InverseOptions) -> Operator:
    if op.scalar == 0:
        raise np.linalg.LinAlgError("an operator that is scaled by zero is singular")
    return Scaled(1 / op.scalar, invert(op.op, options))


@_by_structure.register
def _adjoint(op: Adjoint, options: InverseOptions) -> Operator:
    solve = invert(op.op, options)
    try:
        return solve.H
    except NotImplementedError:  # it iterates
        return _by_iteration(op, options)


@_by_structure.register
def _conjugate(op: Conjugate, options: InverseOptions) -> Operator:
    return invert(op.op, options).conj()


@_by_structure.register
def _product(op: Product, options: InverseOptions) -> Operator:
    if not is_square(*op.factors):
        return _by_iteration(op, options)
    inverses = each_once(lambda factor: invert(factor, options), op.factors[::-1])
    return _checked(op, Product(inverses), options)


@_by_structure.register
def _kronecker(op: Kronecker, options: InverseOptions) -> Operator:
    if not is_square(*op.factors):
        raise np.linalg.LinAlgError(
            "a Kronecker product of factors that are not square is singular"
        )
    inverses = each_once(lambda factor: invert(factor, options), op.factors)
    return _checked(op, Kronecker(*inverses), options)


@_by_structure.register
def _block_diagonal(op: BlockDiagonal, options: InverseOptions) -> Operator:
    if not is_square(*op.blocks):
        raise np.linalg.LinAlgError("a block diagonal of blocks that are not square is singular")
    return BlockDiagonal(_each_inverse(op.blocks, options))


@_by_structure.register
def _block_bidiagonal(op: BlockBidiagonal, options: InverseOptions) -> Operator:
    if not is_square(*op.diagonal_blocks):
        return _by_iteration(op, options)
    inverses = _each_inverse(op.diagonal_blocks, options)
    return _checked(op, Substitution(inverses, op.lower_blocks), options)


@_by_structure.register
def _sum(op: Sum, options: InverseOptions) -> Operator:
    factors = kronecker_sum(op)
    if factors:
        by_modes = modewise_inverse(factors)
        if by_modes is not None:
            return by_modes
        candidate = slab_inverse(
            op,
            decomposition=options.decomposition or DEFAULT_DECOMPOSITION,
            shifted=options.shifted,
            rtol=options.rtol,
        )
        return _checked(op, candidate, options)
    if all(isinstance(unscaled(term).op, Matrix | Identity | Diagonal) for term in op.terms):
        return LU(op)
    return _by_iteration(op, options)


@_by_structure.register
def _threaded(op: Threaded, options: InverseOptions) -> Operator:
    return invert(op.op, options)


def _by_iteration(op: Operator, options: InverseOptions) -> Operator:
    return CheckedInverse(op, offered_preconditioner(op), options.rtol)


def _each_inverse(blocks: Sequence[Operator], options: InverseOptions) -> list[Operator]:
    """Threads go to the blocks if there are enough different ones, else into each block."""
    enough = len(set(blocks)) >= 2 * worker_count()
    return each_once(lambda block: invert(block, options), blocks, worker_count() if enough else 1)


def _checked(op: Operator, candidate: Operator, options: InverseOptions) -> Operator:
    """The candidate for ``op⁻¹``, made to meet ``rtol`` in the true residual if it is inexact."""
    if is_exact(candidate) or options.approximate:
        return candidate
    return CheckedInverse(op, candidate, options.rtol)
