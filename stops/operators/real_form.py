"""The ways between complex operators and real ones."""

import numpy as np

from stops.core.arrays import Array, apply_real_map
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
        return apply_real_map(lambda real: _to_real(self.op @ _to_complex(real)), X)

    def _adjoint(self) -> Operator:
        return RealForm(self.op.H)


class ComplexForm(Operator):
    """The complex operator ``C`` whose real form is given."""

    def __init__(self, op: Operator) -> None:
        self.op = op
        super().__init__((op.shape[0] // 2, op.shape[1] // 2), [op], complex)

    def _apply(self, X: Array) -> Array:
        return _to_complex(self.op @ _to_real(X))

    def _adjoint(self) -> Operator:
        return ComplexForm(self.op.H)


def _to_real(Z: Array) -> Array:
    """The real parts above the imaginary ones."""
    return np.concatenate([Z.T.real, Z.T.imag], axis=1).T


def _to_complex(X: Array) -> Array:
    """The inverse of ``_to_real``."""
    Z = np.empty((len(X) // 2, X.shape[1]), complex, order="F")
    Z.real, Z.imag = X[: len(Z)], X[len(Z) :]
    return Z
