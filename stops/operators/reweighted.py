"""A bilinear form as a function of its coefficient, for some given arguments."""

from collections.abc import Iterator

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator

BATCH = 2**19  # values at the points that are held at once; more would only miss the cache


class Reweighted(Operator):
    """``c ↦ [Bᴴ diag(W c) C s for s in states]``, one after the other.

    ``Bᴴ diag(W c) C`` is a matrix that is linear in ``c``, so this is also the derivative of its
    products with the rows of ``states``. ``B`` and ``C`` may have several blocks of rows, such as
    the components of a gradient, which all get the same weights.
    """

    def __init__(self, B: Operator, W: Operator, C: Operator, states: Array) -> None:
        self._B = B
        self._W = W
        self._C = C
        self._states = states
        super().__init__((len(states) * B.shape[1], W.shape[1]), [B, W, C])

    def _apply(self, X: Array) -> Array:
        weights = self._W._product(X)
        Y = np.empty((len(self._states), self._B.shape[1], X.shape[1]), weights.dtype)
        for batch, values in self._values():
            for column, own in enumerate(weights.T):
                weighted = (own[:, None] * values).reshape(self._B.shape[0], -1)
                Y[batch, :, column] = self._B.H._product(weighted).T
        return Y.reshape(self.shape[0], -1)

    def _apply_adjoint(self, X: Array) -> Array:
        tests = X.reshape(len(self._states), self._B.shape[1], -1)
        products = np.zeros((self._W.shape[0], X.shape[1]), X.dtype)
        for batch, values in self._values():
            for column in range(X.shape[1]):
                tested = self._B._product(tests[batch, :, column].T).reshape(values.shape)
                products[:, column] += np.einsum("bns,bns->n", values, tested)
        return self._W.H._product(products)

    def _values(self) -> Iterator[tuple[slice, Array]]:
        """``C s`` for some states at a time, by block, point and state."""
        step = max(1, BATCH // self._C.shape[0])
        for start in range(0, len(self._states), step):
            batch = slice(start, start + step)
            values = self._C._product(self._states[batch].T)
            yield batch, values.reshape(-1, self._W.shape[0], values.shape[1])
