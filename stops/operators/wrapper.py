"""Operators that act as another one does, and add something to it."""

from stops.core.arrays import Array
from stops.operators.base import Composite, Operator


class Wrapper(Composite):
    """The same map as ``op``."""

    def __init__(self, op: Operator) -> None:
        self.op = op
        super().__init__(op.shape, [op])

    def _apply(self, X: Array) -> Array:
        return self.op @ X

    def _adjoint(self) -> Operator:
        return self.op.H
