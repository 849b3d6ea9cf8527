"""The complex conjugate of an operator."""

from stops.core.arrays import Array, Sparse
from stops.operators.base import Composite, Operator


class Conjugate(Composite):
    """``conj(A)``, which maps ``x`` to ``conj(A conj(x))``."""

    def __init__(self, op: Operator) -> None:
        self.op = op
        super().__init__(op.shape, [op])
        self._set_dims(op.dimsd, op.dims)

    def _apply(self, X: Array) -> Array:
        return (self.op @ X.conj()).conj()

    def _adjoint(self) -> Operator:
        return self.op.H.conj()

    def conj(self) -> Operator:
        return self.op

    def _sparse(self) -> Sparse:
        return self.op._sparse().conj()

    def _diagonal(self) -> Array:
        return self.op._diagonal().conj()
