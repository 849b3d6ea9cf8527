"""The identity."""

from collections.abc import Hashable

import scipy.sparse as sp

from stops.core.arguments import whole_number
from stops.core.arrays import Array, Sparse
from stops.operators.base import Composite, Operator


class Identity(Composite):
    """The identity of shape ``(n, n)``.

    >>> Identity(2) @ [1j, 2]
    array([0.+1.j, 2.+0.j])
    """

    def __init__(self, n: int) -> None:
        n = whole_number(n, "the size of an identity", 0)
        super().__init__((n, n))

    def _apply(self, X: Array) -> Array:
        return X.copy(order="K")

    def _along(self, X: Array, axis: int) -> Array:
        return X

    def _adjoint(self) -> Operator:
        return self

    def _sparse(self) -> Sparse:
        return sp.eye_array(self.shape[0])

    @property
    def _key(self) -> Hashable:
        return Identity, self.shape
