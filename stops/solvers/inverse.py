"""The rules by which an inverse follows from an operator's structure."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import singledispatch

import numpy as np

from stops.core.resources import worker_count
from stops.operators.algebra import Adjoint, Conjugate, Product, Scaled, Sum
from stops.operators.base import Operator, require_square, with_dims
from stops.operators.block import Block, Grid
from stops.operators.block_bidiagonal import BlockBidiagonal
from stops.operators.block_diagonal import BlockDiagonal, each_once
from stops.operators.blockwise import grid_of, operator_from_grid
from stops.operators.forming import assemble_for_lu
from stops.operators.kronecker import Kronecker
from stops.operators.kronecker_terms import left_sizes, terms_with_left_size, with_sides_swapped
from stops.operators.matrix import Diagonal, Identity, Matrix, selection
from stops.operators.partitioned import partition_of
from stops.operators.products import multiplied_out
from stops.operators.real_form import ComplexForm, RealForm
from stops.operators.traits import is_exact, is_square, offered_preconditioner, prefers_iteration
from stops.operators.wrapper import Inexact, Inverse, Wrapper
from stops.solvers.block_elimination import (
    block_elimination,
    checked_elimination,
    has_large_diagonal,
)
from stops.solvers.direct.lu import LU
from stops.solvers.fallback import IterativeOrDirect, with_direct_fallback
from stops.solvers.kronecker_sum import (
    SMALL,
    KroneckerSum,
    as_one_kronecker,
    kronecker_sum,
    modewise_inverse,
)
from stops.solvers.krylov.iterative_inverse import IterativeInverse, checked_inverse
from stops.solvers.options import InverseOptions
from stops.solvers.pseudo_inverse import PseudoInverse
from stops.solvers.slab_inverse import inverse_from_factors
from stops.solvers.substitution import Substitution, couplings_of
from stops.solvers.user_rules import CYCLIC_RULES, SelfInverting, by_users_rule

LONG_FACTOR = 64  # rows of a left Kronecker factor, above which marching beats decomposing it
MANY_BLOCKS = 4  # if more blocks than this differ, their factors are made compact


def invert(op: Operator, options: InverseOptions) -> Operator:
    """The inverse, by the rule for the operator's type."""
    require_square(op, "an inverse")
    by_user = by_users_rule(op, options)
    if by_user is not None:
        return _with_check(op, Inexact(by_user), options)
    if isinstance(op, SelfInverting):
        return op.invert(options)
    return _by_partition(op, options) or _by_structure(op, options)


def _by_partition(op: Operator, options: InverseOptions) -> Operator | None:
    grid = partition_of(op)
    if grid is None or not has_large_diagonal(grid):
        return None
    candidate = block_elimination(grid, lambda i: invert(grid.blocks[i, i], options))
    if options.approximate:
        return candidate
    return checked_elimination(op, grid, candidate, options.rtol_or_default)


def quotient(op: Operator) -> Operator:
    """What ``op / y`` multiplies ``y`` by: the inverse, or else the pseudo-inverse."""
    inverse = invert(op, InverseOptions()) if is_square(op) else PseudoInverse(op)
    return with_dims(inverse, op.dims, op.dimsd)


@singledispatch
def _by_structure(op: Operator, options: InverseOptions) -> Operator:
    return _without_structure(op, options)


@_by_structure.register
def _matrix(op: Matrix, options: InverseOptions) -> Operator:
    if prefers_iteration(op):
        return _without_structure(op, options)
    return LU(op, options.compact_factors)


@_by_structure.register
def _inverse(op: LU | IterativeInverse | IterativeOrDirect, options: InverseOptions) -> Operator:
    return op.op


@_by_structure.register
def _named_inverse(op: Inverse, options: InverseOptions) -> Operator:
    return op.of if is_exact(op) else invert(op.op, options)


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
    return inverse_of_multiple(op, lambda part: invert(part, options))


def inverse_of_multiple(op: Scaled, inverse_of: Callable[[Operator], Operator]) -> Operator:
    """The inverse of ``scalar * A``, from a function that inverts ``A``."""
    if op.scalar == 0:
        raise np.linalg.LinAlgError("an operator that is scaled by zero is singular")
    if not op.clinear:  # then the number must come first
        return inverse_of(op.op) @ Scaled(1 / op.scalar, Identity(op.shape[0]))
    return Scaled(1 / op.scalar, inverse_of(op.op))


@_by_structure.register
def _adjoint(op: Adjoint, options: InverseOptions) -> Operator:
    return invert(op.op, options).H


@_by_structure.register
def _conjugate(op: Conjugate, options: InverseOptions) -> Operator:
    return invert(op.op, options).conj()


@_by_structure.register
def _real_or_complex_form(op: RealForm | ComplexForm, options: InverseOptions) -> Operator:
    return type(op)(invert(op.op, options)) if op.op.clinear else _without_structure(op, options)


@_by_structure.register
def _product(op: Product, options: InverseOptions) -> Operator:
    if not is_square(*op.factors):
        expanded = multiplied_out(op)
        return _without_structure(op, options) if expanded is None else invert(expanded, options)
    inverses = each_once(lambda factor: invert(factor, options), op.factors[::-1])
    return _with_check(op, Product(inverses), options)


@_by_structure.register
def _kronecker(op: Kronecker, options: InverseOptions) -> Operator:
    if not is_square(*op.factors):
        raise np.linalg.LinAlgError(
            "a Kronecker product of factors that are not square is singular"
        )
    inverses = each_once(lambda factor: invert(factor, options), op.factors)
    return _with_check(op, Kronecker(*inverses), options)


@_by_structure.register
def _block_diagonal(op: BlockDiagonal, options: InverseOptions) -> Operator:
    if not is_square(*op.blocks):
        raise np.linalg.LinAlgError("a block diagonal of blocks that are not square is singular")
    return BlockDiagonal(_each_inverse(op.blocks, options))


@_by_structure.register
def _block_bidiagonal(op: BlockBidiagonal, options: InverseOptions) -> Operator:
    if not is_square(*op.diagonal_blocks):
        return _without_structure(op, options)
    inverses = _each_inverse(op.diagonal_blocks, options)
    return _by_substitution(op, inverses, op.lower_blocks, options)


@_by_structure.register
def _block(op: Block, options: InverseOptions) -> Operator:
    grid = grid_of(op)
    assert grid is not None
    if not grid.has_diagonal or not grid.is_triangular:
        return _cyclic(op, grid, options) or _without_structure(op, options)
    if min(grid.bands) < 0:  # it is upper triangular
        return invert(op.H, options).H
    inverses = _each_inverse(grid.diagonal(), options)
    if grid.bands == {0}:
        return BlockDiagonal(inverses)
    return _by_substitution(op, inverses, couplings_of(grid), options)


def _by_substitution(
    op: Operator,
    inverses: Sequence[Operator],
    couplings: Sequence[Operator],
    options: InverseOptions,
) -> Operator:
    substitution = Inverse(op, Substitution(inverses, couplings), "Marching")
    return _with_check(op, substitution, options)


def _cyclic(op: Operator, grid: Grid | None, options: InverseOptions) -> Operator | None:
    """Two block rows are left out, since every full pattern of two would count as cyclic."""
    if grid is None or not grid.is_cyclic or len(grid.heights) == 2:
        return None
    return next(filter(None, (rule(op, options) for rule in CYCLIC_RULES)), None)


@_by_structure.register
def _sum(op: Sum, options: InverseOptions) -> Operator:
    expanded = multiplied_out(op)
    if expanded is not None:
        return invert(expanded, options)
    grid = None if _is_one_slab(op) else grid_of(op)
    if grid is not None and grid.is_triangular:
        return invert(operator_from_grid(grid), options)
    return (
        _cyclic(op, grid, options)
        or _kronecker_sum(op, options)
        or _with_small_right_factors(op, options)
        or _without_structure(op, options)
    )


def _is_one_slab(op: Sum) -> bool:
    """Whether all terms are Kronecker products with short left factors, and no slabs inside."""
    sizes = left_sizes(op)
    if not sizes or sizes[0] > LONG_FACTOR:
        return False
    return not left_sizes(Sum([term.right for term in terms_with_left_size(op, sizes[0])]))


def _kronecker_sum(op: Operator, options: InverseOptions) -> Operator | None:
    """The inverse of a sum that merges into one or two products with small left factors."""
    product = as_one_kronecker(op)
    if product is not None:
        return invert(product, options)
    factors = kronecker_sum(op)
    return None if factors is None else invert_slab(op, factors, options)


def invert_slab(op: Operator, factors: KroneckerSum, options: InverseOptions) -> Operator:
    """The inverse of a sum of two Kronecker products, whose factors are known."""
    by_modes = modewise_inverse(factors)
    if by_modes is not None:
        return Inverse(op, by_modes, "Slab inverse, mode by mode")
    candidate = inverse_from_factors(op, factors, options)
    return _with_check(op, candidate, options)


def _with_small_right_factors(op: Operator, options: InverseOptions) -> Operator | None:
    """Where time runs fastest, the unknowns are put into the other order."""
    size = op.shape[0]
    for left in left_sizes(op):
        if left > SMALL and size // left <= SMALL:
            swapped_inverse = _kronecker_sum(with_sides_swapped(op, left), options)
            if swapped_inverse is not None:
                shuffle = selection(np.arange(size).reshape(left, -1).T.ravel(), size)
                return shuffle.H @ swapped_inverse @ shuffle
    return None


@_by_structure.register
def _wrapper(op: Wrapper, options: InverseOptions) -> Operator:
    return invert(op.op, options)


def _without_structure(op: Operator, options: InverseOptions) -> Operator:
    """By LU if the entries can be had, else by iteration."""
    matrix = assemble_for_lu(op)
    if matrix is not None:
        return LU(matrix, options.compact_factors)
    iterative = checked_inverse(
        op, offered_preconditioner(op), options.rtol_or_default, options.maxiter
    )
    return with_direct_fallback(iterative, solves=1) if options.maxiter is None else iterative


def _each_inverse(blocks: Sequence[Operator], options: InverseOptions) -> list[Operator]:
    """The blocks' inverses. Threads take a block each if enough differ, and else work inside."""
    different = len(set(blocks))
    are_many = different > MANY_BLOCKS
    if are_many:
        options = replace(options, compact_factors=True)
    fills_the_threads = are_many or different >= 2 * worker_count()
    threads = worker_count() if fills_the_threads else 1
    return each_once(lambda block: invert(block, options), blocks, threads)


def _with_check(op: Operator, candidate: Operator, options: InverseOptions) -> Operator:
    """The candidate for ``op⁻¹``, made to meet ``rtol`` in the true residual if it is inexact."""
    if is_exact(candidate) or options.approximate:
        return candidate
    return checked_inverse(op, candidate, options.rtol_or_default, options.maxiter)
