"""The adjoint of an operator that has no other form for it."""

from stops.core.arrays import Array, Sparse
from stops.operators.base import Composite, Operator


class Adjoint(Composite):
    """``Aᴴ``."""

    def __init__(self, op: Operator) -> None:
        self.op = op
        super().__init__((op.shape[1], op.shape[0]), [op])
        self._set_dims(op.dims, op.dimsd)

    def _apply(self, X: Array) -> Array:
        return self.op._apply_adjoint(X)

    def _adjoint(self) -> Operator:
        return self.op

    def _sparse(self) -> Sparse:
        return self.op._sparse().conj().T if self._stored else super()._sparse()

    def _diagonal(self) -> Array:
        return self.op._diagonal().conj()

    def _total(self, values: Array) -> Array:
        return self.op._total(values)
