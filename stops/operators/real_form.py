"""The ways between complex operators and real ones."""

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, apply_real_map
from stops.operators.base import Operator


class RealPart(Operator):
    """``Re C``."""

    def __init__(self, op: Operator) -> None:
        self.op = op
        super().__init__(op.shape, [op], float)

    def _apply(self, X: Array) -> Array:
        return apply_real_map(lambda real: (self.op @ real).real.copy(order="K"), X)

    def _adjoint(self) -> Operator:
        return RealPart(self.op.H)


class RealForm(Operator):
    """``[[Re C, −Im C], [Im C, Re C]]``, at the price of one product with ``C``."""

    def __init__(self, op: Operator) -> None:
        self.op = op
        super().__init__((2 * op.shape[0], 2 * op.shape[1]), [op], float)

    def _apply(self, X: Array) -> Array:
        return apply_real_map(lambda real: to_real(self.op @ to_complex(real)), X)

    def _adjoint(self) -> Operator:
        return RealForm(self.op.H)

    def _sparse(self) -> Sparse:
        if not self._stored:
            return super()._sparse()
        C = sp.csr_array(self.op._sparse())
        return sp.block_array([[C.real, -C.imag], [C.imag, C.real]], format="csr")

    @property
    def _stored(self) -> bool:
        return self.op._stored and self.op.clinear


class ComplexForm(Operator):
    """The complex operator ``C`` whose real form is given."""

    def __init__(self, op: Operator) -> None:
        self.op = op
        super().__init__((op.shape[0] // 2, op.shape[1] // 2), [op], complex)

    def _apply(self, X: Array) -> Array:
        return to_complex(self.op @ to_real(X))

    def _adjoint(self) -> Operator:
        return ComplexForm(self.op.H)


def to_real(Z: Array) -> Array:
    """The real parts above the imaginary ones."""
    return np.concatenate([Z.T.real, Z.T.imag], axis=-1).T


def to_complex(X: Array) -> Array:
    """The inverse of ``to_real``."""
    Z = np.empty((len(X) // 2, *X.shape[1:]), complex, order="F")
    Z.real, Z.imag = X[: len(Z)], X[len(Z) :]
    return Z
