"""Products of operators."""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from operator import matmul

from stops.core.arrays import Array, Sparse
from stops.operators.base import Composite, Operator, OperatorLike
from stops.operators.convert import as_operator


class Product(Composite):
    """``A @ B @ ...``."""

    def __init__(self, factors: Sequence[OperatorLike]) -> None:
        given = [as_operator(factor) for factor in factors]
        self.factors: tuple[Operator, ...] = tuple(
            part
            for factor in given
            for part in (factor.factors if isinstance(factor, Product) else [factor])
        )
        for A, B in pairwise(self.factors):
            if A.shape[1] != B.shape[0]:
                raise ValueError(f"shape mismatch: cannot multiply shapes {A.shape} and {B.shape}")
        super().__init__((self.factors[0].shape[0], self.factors[-1].shape[1]), self.factors)
        self._set_dims(given[0].dimsd, given[-1].dims)

    def _apply(self, X: Array) -> Array:
        for factor in reversed(self.factors):
            X = factor @ X
        return X

    def _adjoint(self) -> Operator:
        return Product([factor.H for factor in reversed(self.factors)])

    def _sparse(self) -> Sparse:
        if not self._stored:
            return super()._sparse()
        return reduce(matmul, (factor._sparse() for factor in self.factors))
