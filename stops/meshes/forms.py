"""The matrix of a form on a part of a mesh."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from stops.core.arrays import Array, Sparse
from stops.meshes.sparsity import NonzeroRows, sum_rows
from stops.operators.base import Operator
from stops.operators.matrix import require_finite_entries
from stops.spaces.protocols import Space
from stops.spaces.space_matrix import SpaceMatrix

MANY_TERMS = 16  # whose matrices are added at once, if each has less than its share of the rows


class LocalMatrix(SpaceMatrix):
    """The matrix on a region or a boundary. It gets its empty rows only when it is used alone."""

    def __init__(self, nonzero: NonzeroRows, space: Space, fills_cells: bool) -> None:
        require_finite_entries(nonzero.entries.data)
        self.nonzero = nonzero
        self.space = space
        self.fills_cells = fills_cells
        Operator.__init__(self, (space.size, space.size))

    @cached_property
    def _entries(self) -> Sparse:  # type: ignore[override]
        return self.nonzero.whole()

    @cached_property
    def dofs(self) -> Array:  # type: ignore[override]
        return np.arange(self.space.size)

    def _entries_of_sum(self, terms: Sequence[Operator]) -> Sparse:
        most_rows = self.space.size / MANY_TERMS
        small = []
        others = []
        for term in terms:
            if isinstance(term, LocalMatrix) and len(term.nonzero.numbers) < most_rows:
                small.append(term.nonzero)
            else:
                others.append(term)
        if len(small) < MANY_TERMS:
            return super()._entries_of_sum(terms)
        return super()._entries_of_sum([*others, sum_rows(small)])
