"""Sums of operators."""

from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np
import scipy.sparse as sp

from stops.operators.arrays import Array, Sparse
from stops.operators.base import Composite, Operator, OperatorLike
from stops.operators.convert import as_operator


class Sum(Composite):
    """``A + B + ...``."""

    def __init__(self, terms: Sequence[OperatorLike]) -> None:
        self.terms: tuple[Operator, ...] = tuple(
            part
            for term in map(as_operator, terms)
            for part in (term.terms if isinstance(term, Sum) else [term])
        )
        shapes = list(dict.fromkeys(term.shape for term in self.terms))
        if len(shapes) > 1:
            raise ValueError(f"shape mismatch: cannot add shapes {shapes[0]} and {shapes[1]}")
        super().__init__(shapes[0], self.terms)

    def _apply(self, X: Array) -> Array:
        total: Array = reduce(add, (term @ X for term in self.terms))
        return total

    def _adjoint(self) -> Operator:
        return Sum([term.H for term in self.terms])

    def _sparse(self) -> Sparse:
        return reduce(_plus, (term._sparse() for term in self.terms))


def _plus(A: Sparse, B: Sparse) -> Sparse:
    """Mass and stiffness mostly have one pattern, which then needs no merging."""
    if A.format == B.format == "csr" and all(
        np.array_equal(a, b) for a, b in [(A.indptr, B.indptr), (A.indices, B.indices)]
    ):
        return sp.csr_array((A.data + B.data, A.indices.copy(), A.indptr.copy()), A.shape)
    return A + B
