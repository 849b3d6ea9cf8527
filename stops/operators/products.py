"""Products multiplied out: block by block, and by the rule ``(A ⊗ B)(C ⊗ D) = AC ⊗ BD``."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, reduce
from itertools import pairwise
from operator import matmul
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Sparse, slices
from stops.operators.algebra import Product, multiples_of, sum_of
from stops.operators.base import Multiple, Operator
from stops.operators.block import Grid, block_on
from stops.operators.blockwise import grid_of, operator_from_grid
from stops.operators.convert import as_operators
from stops.operators.kronecker import Kronecker, splits_of
from stops.operators.matrix import Identity, Matrix
from stops.operators.traits import is_dense

#: ``Σ left ⊗ right``: for each right factor, its left one. All right factors have one shape.
KroneckerForm: TypeAlias = dict[Operator, Sparse]
#: For each place in a product, the sequences of blocks whose products add up to its block.
_Chains: TypeAlias = dict[tuple[int, int], list[tuple[Operator, ...]]]


def multiply(A: Operator, B: Operator) -> Operator:
    """``A @ B``. It is multiplied out at once where that makes products with it no dearer."""
    product = Product([A, B])
    if not product._is_flat:
        return product
    if isinstance(A, Kronecker) and isinstance(B, Kronecker) and _factors_fit(A, B):
        pairs = zip(A.factors, B.factors, strict=True)
        return Kronecker(*map(_multiply_factors, pairs))
    if _is_galerkin(product):
        return multiplied_out(product) or product
    return product


def multiplied_out(op: Operator) -> Operator | None:
    """The same operator, with the products in it as blocks or as Kronecker products.

    The result is None if it has no product whose factors fit together in either way.
    """
    multiples = multiples_of(op)
    terms = [_with_structure(term) for _, term in multiples]
    if not any(terms):
        return None
    return sum_of(
        *(Multiple(scalar, new or old) for (scalar, old), new in zip(multiples, terms, strict=True))
    )


def _factors_fit(A: Kronecker, B: Kronecker) -> bool:
    return [left.shape[1] for left in A.factors] == [right.shape[0] for right in B.factors]


def _is_galerkin(product: Product) -> bool:
    """Whether stored factors lead into a larger space, act there, and lead back."""
    inner_sizes = [factor.shape[0] for factor in product.factors[1:]]
    leads_through_larger_space = len(inner_sizes) > 1 and min(inner_sizes) > max(product.shape)
    return leads_through_larger_space and product._stored and not product._communicates


def _with_structure(op: Operator) -> Operator | None:
    if not isinstance(op, Product) or not op.clinear:
        return None
    return _by_mixed_products(op.factors) or _by_blocks(op.factors)


def _multiply_factors(factors: Sequence[Operator]) -> Operator:
    """The product without identities. A Galerkin product is multiplied out, or made a matrix."""
    needed = [factor for factor in factors if not isinstance(factor, Identity)] or factors[:1]
    if len(needed) == 1:
        return needed[0]
    product = Product(needed)
    if not _is_galerkin(product):
        return product
    structured = _with_structure(product)
    if structured is not None:
        return structured
    if is_dense(needed[-1]):
        return Matrix(product @ np.eye(product.shape[1]))
    return product if product._prefers_iteration else Matrix(product.tosparse())


# Block by block


def _by_blocks(factors: Sequence[Operator]) -> Operator | None:
    grids = [grid for grid in map(grid_of, factors) if grid is not None]
    if len(grids) < len(factors):
        return None
    if any(list(A.widths) != list(B.heights) for A, B in pairwise(grids)):
        return None
    chains: _Chains = {place: [(block,)] for place, block in grids[0].blocks.items()}
    for grid in grids[1:]:
        in_row = defaultdict(list)
        for (k, j), block in grid.blocks.items():
            in_row[k].append((j, block))
        longer: _Chains = defaultdict(list)
        for (i, k), starts in chains.items():
            for j, block in in_row[k]:
                longer[i, j] += [(*start, block) for start in starts]
        chains = longer

    @cache
    def block_of(*terms: tuple[Operator, ...]) -> Operator:
        products = map(_multiply_factors, terms)
        return sum_of(*(Multiple(1, multiplied_out(each) or each) for each in products))

    blocks = {place: block_of(*terms) for place, terms in chains.items()}
    return operator_from_grid(Grid(grids[0].heights, grids[-1].widths, blocks))


# By the mixed-product rule


def _by_mixed_products(factors: Sequence[Operator]) -> Operator | None:
    """The result has blocks if its left factors are block triangular, as those of ``L`` are."""
    for width in _right_widths(factors[-1]):
        forms = _fitting_forms(factors, width)
        product = None if forms is None else _product_of(forms)
        if product:
            total = sum_of(
                *(Multiple(1, Kronecker(left, right)) for right, left in product.items())
            )
            grid = grid_of(total)
            return total if grid is None else operator_from_grid(grid)
    return None


def _product_of(forms: Sequence[KroneckerForm]) -> KroneckerForm:
    product: KroneckerForm = {}
    for choice in itertools.product(*(form.items() for form in forms)):
        rights, lefts = zip(*choice, strict=True)
        left = reduce(matmul, lefts)
        if left.count_nonzero():
            right = _multiply_factors(rights)
            product[right] = product.get(right, 0) + left
    return product


def _right_widths(op: Operator) -> Iterator[int]:
    """The numbers of columns that right factors may have, by the first Kronecker product in it."""
    for _, term in multiples_of(op):
        for _, right in splits_of(term):
            yield right.shape[1]
        grid = grid_of(term)
        if grid is not None and grid.blocks:
            yield from _right_widths(next(iter(grid.blocks.values())))


def _fitting_forms(factors: Sequence[Operator], width: int) -> list[KroneckerForm] | None:
    """A form of each factor, such that their right factors can be multiplied."""
    forms = []
    for factor in reversed(factors):
        form = _kronecker_form(factor, width)
        if form is None:
            return None
        forms.append(form)
        width = next(iter(form)).shape[0]
    return forms[::-1]


def _kronecker_form(op: Operator, width: int) -> KroneckerForm | None:
    """The form whose right factors have so many columns, if there is one."""
    grid = grid_of(op)  # which also opens up the right factors of I ⊗ A − S ⊗ B
    in_blocks = op if grid is None else block_on(grid)
    pieces = _pieces(in_blocks, width) if width and 0 not in op.shape else None
    if not pieces:
        return None
    rights = as_operators(piece.right for piece in pieces)
    height = rights[0].shape[0]
    if any(right.shape[0] != height for right in rights):
        return None
    if any(piece.row % height or piece.column % width for piece in pieces):
        return None
    entries = defaultdict(list)
    for piece, right in zip(pieces, rights, strict=True):
        left = sp.coo_array(piece.left)
        rows = left.row + piece.row // height
        columns = left.col + piece.column // width
        entries[right].append((left.data, rows, columns))
    shape = op.shape[0] // height, op.shape[1] // width
    form = {}
    for right, parts in entries.items():
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        form[right] = sp.csr_array((values, (rows, columns)), shape)
    fills_op = shape[0] * height == op.shape[0] and shape[1] * width == op.shape[1]
    return form if fills_op else None


class _Piece(NamedTuple):
    """``left ⊗ right``, whose first entry stands in this row and column of a larger operator."""

    left: Sparse
    right: Operator
    row: int = 0
    column: int = 0


def _pieces(op: Operator, width: int) -> list[_Piece] | None:
    """Kronecker products that add up to the operator."""
    pieces = []
    for scalar, term in multiples_of(op):
        grid = grid_of(term)
        own = _pieces_of_product(term, width) if grid is None else _pieces_of_grid(grid, width)
        if own is None:
            return None
        pieces += own if scalar == 1 else [each._replace(left=scalar * each.left) for each in own]
    return pieces


def _pieces_of_product(op: Operator, width: int) -> list[_Piece] | None:
    if isinstance(op, Identity) and op.shape[0] % width == 0:
        return [_Piece(sp.eye_array(op.shape[0] // width, format="coo"), Identity(width))]
    for left, right in splits_of(op):
        if right.shape[1] == width and left._stored:
            return [_Piece(sp.coo_array(left._sparse()), right)]
    if op.shape[1] == width:  # as on a slab with one time function
        return [_Piece(sp.eye_array(1, format="coo"), op)]
    return None


def _pieces_of_grid(grid: Grid, width: int) -> list[_Piece] | None:
    pieces_of = cache(lambda block: _pieces(block, width))
    rows = slices(grid.heights)
    columns = slices(grid.widths)
    pieces = []
    for (i, j), block in grid.blocks.items():
        own = pieces_of(block)
        if own is None:
            return None
        for left, right, row, column in own:
            pieces.append(_Piece(left, right, rows[i].start + row, columns[j].start + column))
    return pieces
