"""The assembled matrix of a form, which offers a multigrid cycle as its preconditioner."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse
from stops.operators.algebra import Sum
from stops.operators.base import Multiple, Operator, SolveCost
from stops.operators.matrix import Matrix
from stops.operators.traits import entries_of, is_real, is_stored, is_symmetric, prefers_iteration
from stops.solvers.multigrid.algebraic import KnownLevel, algebraic_multigrid
from stops.spaces.protocols import CannotCoarsen, Space

LARGE = 12_000  # unknowns in 3D, from which on iterating may beat factorising
PRODUCTS_PER_STEP = 5  # of CG with the cycle
USUAL_STEPS = 20  # of CG with the cycle, for one solve


class SpaceMatrix(Matrix):
    """A block on the diagonal, for some ``dofs`` of a space. It takes over the entries."""

    _copies = False

    def __init__(self, entries: Sparse, space: Space, dofs: Array, fills_cells: bool) -> None:
        self.space = space
        self.dofs = dofs
        #: False for a form on sides alone, whose factors are small.
        self.fills_cells = fills_cells
        super().__init__(entries)

    def _restricted(self, rows: Array, columns: Array) -> Operator:
        if not np.array_equal(rows, columns):
            return super()._restricted(rows, columns)
        block = _diagonal_block(self._sparse(), rows)
        return SpaceMatrix(block, self.space, self.dofs[rows], self.fills_cells)

    def _merged(self, others: Sequence[Operator]) -> Operator:
        total = Sum([self, *others])
        if not is_stored(total):
            return total
        fills_cells = any(map(_fills_cells, total.terms))
        return SpaceMatrix(self._entries_of_sum(total.terms), self.space, self.dofs, fills_cells)

    def _entries_of_sum(self, terms: Sequence[Operator]) -> Sparse:
        return entries_of(Sum(terms))

    def _adjoint(self) -> Operator:
        return self if self._symmetric else self._transposed

    @cached_property
    def _transposed(self) -> Operator:
        return SpaceMatrix(self._sparse().T, self.space, self.dofs, self.fills_cells)

    @cached_property
    def _prefers_iteration(self) -> bool:
        return self.space.domain.dim == 3 and self.fills_cells and len(self.dofs) >= LARGE

    @property
    def _solve_cost(self) -> SolveCost | None:
        if not self._prefers_iteration:
            return None
        entries = self._sparse().nnz
        return SolveCost(entries, 0, PRODUCTS_PER_STEP * entries, USUAL_STEPS, self.space)

    def _preconditioner(self, multiples: Sequence[Multiple]) -> Operator | None:
        if not all(is_stored(op) for _, op in multiples):
            return None
        A: Matrix = self
        if multiples != [Multiple(1, self)]:
            A = Matrix(Sum([scalar * op for scalar, op in multiples]).tosparse())
        if not is_real(A):
            A = _real_surrogate(entries_of(A))
        if not A.diagonal().all():
            return None
        symmetric = is_symmetric(*(op for _, op in multiples))
        return algebraic_multigrid(A, self._levels, symmetric)

    @cached_property
    def _levels(self) -> list[KnownLevel]:
        return list(_levels(self.space, self.dofs))


def surface_matrix(entries: Sparse, space: Space) -> SpaceMatrix:
    """That of a term on sides alone, for all DOFs."""
    return SpaceMatrix(entries, space, np.arange(space.size), fills_cells=False)


def _fills_cells(op: Operator) -> bool:
    return op.fills_cells if isinstance(op, SpaceMatrix) else prefers_iteration(op)


def _diagonal_block(A: Sparse, rows: Array) -> Sparse:
    """A mere change of order relabels the columns, which is far faster than selecting them."""
    chosen = A[rows]
    place = np.full(A.shape[0], -1, A.indices.dtype)
    place[rows] = np.arange(len(rows))
    is_permutation = len(rows) == A.shape[0] and (place >= 0).all()
    if not is_permutation:
        return chosen[:, rows]
    return sp.csr_array((chosen.data, place[chosen.indices], chosen.indptr), A.shape)


def _real_surrogate(entries: Sparse) -> Matrix:
    """``K + (α + |β|) M`` for ``K + (α + iβ) M``, which keeps the cycle real."""
    sign = np.copysign(1, entries.diagonal().imag.sum())
    values = entries.data.real + sign * entries.data.imag
    return Matrix(sp.csr_array((values, entries.indices, entries.indptr), entries.shape))


def _levels(space: Space, dofs: Array) -> Iterator[KnownLevel]:
    """From each coarser space, for its functions that vanish at the nodes of all other DOFs."""
    with suppress(CannotCoarsen):
        while True:
            blocks = space.smoothing_blocks[dofs]
            space, prolongation = space.coarse_level()
            P = prolongation.tosparse()
            is_lost = np.ones(P.shape[0])
            is_lost[dofs] = 0
            coarse = np.flatnonzero(abs(P).T @ is_lost == 0)
            if not len(coarse):
                return
            P = P[dofs]
            # The coarse DOFs take the order in which the fine ones first use them.
            _, first_uses = np.unique(P.indices, return_index=True)
            in_order = P.indices[np.sort(first_uses)]
            coarse = in_order[np.isin(in_order, coarse)]
            yield KnownLevel(blocks, P[:, coarse])
            dofs = coarse
