"""Multiples of an operator."""

import cmath
import numbers
from collections.abc import Hashable

from stops.core.arrays import Array, Sparse
from stops.operators.base import Composite, Multiple, Operator
from stops.operators.identity import Identity


class Scaled(Composite):
    """``scalar * A``."""

    def __init__(self, scalar: complex, op: Operator) -> None:
        if not isinstance(scalar, numbers.Number):
            raise TypeError(f"an operator is scaled by a number, got {type(scalar).__name__}")
        if not cmath.isfinite(scalar):
            raise ValueError(f"cannot scale an operator by {scalar}")
        if isinstance(op, Scaled):
            scalar, op = scalar * op.scalar, op.op
        scalar = complex(scalar)
        self.scalar: complex = scalar if scalar.imag else scalar.real
        self.op: Operator = op
        super().__init__(op.shape, [op], complex if scalar.imag else None)
        self._set_dims(op.dimsd, op.dims)

    def _apply(self, X: Array) -> Array:
        return self.scalar * (self.op @ X)

    def _adjoint(self) -> Operator:
        if self.scalar.imag and not self.op.clinear:  # then the number must come first
            return self.op.H @ Scaled(self.scalar.conjugate(), Identity(self.shape[0]))
        return Scaled(self.scalar.conjugate(), self.op.H)

    def _diagonal(self) -> Array:
        return self.scalar * self.op._diagonal()

    def _sparse(self) -> Sparse:
        return self.scalar * self.op._sparse()

    def _label(self) -> str:
        return f"Scaled by {self.scalar:.6g}"

    @property
    def _key(self) -> Hashable:
        return self.scalar, self.op._key


def scaled(scalar: complex, op: Operator) -> Operator:
    """``scalar * op``, which for 1 is ``op`` itself."""
    return op if scalar == 1 else Scaled(scalar, op)


def unscaled(op: Operator) -> Multiple:
    """The number and the operator of which ``op`` is the product."""
    return Multiple(op.scalar, op.op) if isinstance(op, Scaled) else Multiple(1, op)
