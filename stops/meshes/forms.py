"""The matrix of a form on a mesh, which offers a multigrid cycle as its preconditioner."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from stops.core.arrays import Array, Sparse
from stops.core.faces import behind
from stops.operators.base import Multiple, Operator
from stops.operators.matrix import Matrix
from stops.operators.sum import Sum
from stops.operators.traits import is_real, is_stored
from stops.solvers.algebraic_multigrid import algebraic_multigrid
from stops.spaces.protocols import CannotCoarsen, Space

LARGE = 25_000  # unknowns in 3D, from which on iterating beats factorising, if there are ...
BULK = 10  # ... so many layers of nodes from surface to surface, as in a cube of that size
SHEET = 4  # layers, below which a part factorises as if it were flat
LARGE_SHEET = 500_000


class MeshMatrix(Matrix):
    """A block on the diagonal, for the functions ``kept`` of a space."""

    def __init__(self, entries: Sparse, space: Space, kept: Array, fills_cells: bool) -> None:
        self.space = space
        self.kept = kept
        #: False for a form on sides alone, whose factors are small.
        self.fills_cells = fills_cells
        super().__init__(entries)

    def _restricted(self, rows: Array, columns: Array) -> Operator:
        if not np.array_equal(rows, columns):
            return super()._restricted(rows, columns)
        block = self._sparse()[rows][:, rows]
        return MeshMatrix(block, self.space, self.kept[rows], self.fills_cells)

    def _merged(self, others: Sequence[Operator]) -> Operator:
        total = Sum([self, *others])
        if not is_stored(total):
            return total
        fills_cells = any(isinstance(op, MeshMatrix) and op.fills_cells for op in total.terms)
        return MeshMatrix(total.tosparse(), self.space, self.kept, fills_cells)

    def _adjoint(self) -> Operator:
        return self if self._symmetric else self._transposed

    @cached_property
    def _transposed(self) -> Operator:
        return MeshMatrix(self._sparse().T, self.space, self.kept, self.fills_cells)

    @cached_property
    def _prefers_iteration(self) -> bool:
        """Factors grow with the part's thickness, and thin cells slow the cycle down."""
        geometry = behind(self.space.domain)
        size = len(self.kept)
        if geometry.dim < 3 or not self.fills_cells or size < LARGE:
            return False
        layers = 2 * self.space.size / len(self.space.functions_on(geometry.boundary()))
        return size >= LARGE_SHEET if layers < SHEET else size * layers >= LARGE * BULK

    def _preconditioner(self, multiples: Sequence[Multiple]) -> Operator | None:
        """A complex shift counts with its modulus, so that the cycle is real."""
        if not all(is_stored(op) and is_real(op) for _, op in multiples):
            return None
        terms = [(abs(scalar) if scalar.imag else scalar.real) * op for scalar, op in multiples]
        entries = Sum(terms).tosparse()
        if not entries.diagonal().all():
            return None
        return algebraic_multigrid(entries, self._prolongations)

    @cached_property
    def _prolongations(self) -> list[Sparse]:
        return list(_prolongations(self.space, self.kept))


def _prolongations(space: Space, kept: Array) -> Iterator[Sparse]:
    """From each coarser space, for its functions that vanish at all nodes which are not kept."""
    with suppress(CannotCoarsen):
        while True:
            space, prolongation = space.coarsen()
            P = prolongation.tosparse()
            is_lost = np.ones(P.shape[0])
            is_lost[kept] = 0
            coarse = np.flatnonzero(abs(P).T @ is_lost == 0)
            if not len(coarse):
                return
            yield P[kept][:, coarse]
            kept = coarse
