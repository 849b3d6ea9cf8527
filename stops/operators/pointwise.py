"""Bilinear forms that are applied at their quadrature points, without assembly."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse
from stops.operators.base import Operator

BATCH = 2**19  # values at the points that are held at once; more would only miss the cache


class Weights(NamedTuple):
    """The weights in ``Σ (mass u + advection · ∇u) v + (b u + diffusion ∇u) · ∇v``.

    ``b`` is ``conservative_advection``. The sum is over ``n`` points. The weights are real, and
    None leaves a term out.
    """

    mass: Array | None = None  # (n,)
    advection: Array | None = None  # (d, n)
    conservative_advection: Array | None = None  # (d, n)
    diffusion: Array | None = None  # (n,) or (d, d, n)


class Pointwise(Operator):
    """``[V; G]ᴴ [mass, advection; b, diffusion] [V; G]``, with diagonal blocks in the middle.

    ``V`` gives the values and ``G`` the gradients at the points. All terms share one product with
    each of them, and one with each adjoint. ``G`` is needed only by the terms that have it.
    """

    def __init__(self, V: Operator, G: Operator | None, weights: Weights) -> None:
        self._V = V
        self._G = G
        self._weights = weights
        super().__init__((V.shape[1], V.shape[1]), [V] if G is None else [V, G], float)

    def _apply(self, X: Array) -> Array:
        mass, advection, conservative_advection, diffusion = self._weights
        densities = []
        fluxes = []
        if mass is not None or conservative_advection is not None:
            values = self._V._product(X)
            if mass is not None:
                densities.append(mass[:, None] * values)
            if conservative_advection is not None:
                fluxes.append(conservative_advection[:, :, None] * values)
        if advection is not None or diffusion is not None:
            gradients = self._gradients._product(X).reshape(-1, self._V.shape[0], X.shape[1])
            if advection is not None:
                densities.append(np.einsum("in,ink->nk", advection, gradients))
            if diffusion is not None:
                fluxes.append(_at_each_point(diffusion, gradients))
        loads = []
        if densities:
            loads.append(self._V.H._product(_total(densities)))
        if fluxes:
            loads.append(self._gradients.H._product(_total(fluxes).reshape(-1, X.shape[1])))
        return _total(loads) if loads else np.zeros_like(X)

    @property
    def _gradients(self) -> Operator:
        assert self._G is not None, "a term needs the gradients"
        return self._G

    def _adjoint(self) -> Operator:
        mass, advection, conservative_advection, diffusion = self._weights
        if diffusion is not None and diffusion.ndim > 1:
            diffusion = diffusion.swapaxes(0, 1)
        return Pointwise(
            self._V, self._G, Weights(mass, conservative_advection, advection, diffusion)
        )

    def _sparse(self) -> Sparse:
        mass, advection, conservative_advection, diffusion = self._weights
        V = self._V._sparse()
        total = sp.csr_array(self.shape)
        if mass is not None:
            total += V.T @ sp.diags_array(mass) @ V
        if self._G is None:
            return total
        G = self._G._sparse()
        dim = G.shape[0] // V.shape[0]
        if advection is not None:
            total += V.T @ _diagonal_blocks(advection[None]) @ G
        if conservative_advection is not None:
            total += G.T @ _diagonal_blocks(conservative_advection[:, None]) @ V
        if diffusion is not None and diffusion.ndim == 1:
            total += G.T @ sp.diags_array(np.tile(diffusion, dim)) @ G
        elif diffusion is not None:
            total += G.T @ _diagonal_blocks(diffusion) @ G
        return total

    @property
    def _stored(self) -> bool:
        return all(part._stored for part in self._parts)


def _at_each_point(weights: Array, vectors: Array) -> Array:
    """A number ``(n,)`` or a matrix ``(rows, d, n)`` times the vectors ``(d, n, k)``."""
    if weights.ndim == 1:
        return np.asarray(weights[:, None] * vectors)
    return np.asarray(np.einsum("ijn,jnk->ink", weights, vectors))


def _total(terms: list[Array]) -> Array:
    """The sum of the terms, in the memory of the first."""
    total, *others = terms
    for term in others:
        total += term
    return total


def _diagonal_blocks(diagonals: Array) -> Sparse:
    return sp.block_array([[sp.diags_array(each) for each in row] for row in diagonals])


class PointMatrices(Operator):
    """A small matrix at each point. ``entries`` has the shape ``(rows, columns, points)``."""

    def __init__(self, entries: Array) -> None:
        self._entries = entries
        rows, columns, count = entries.shape
        super().__init__((rows * count, columns * count), dtype=float)

    def _apply(self, X: Array) -> Array:
        components = X.reshape(*self._entries.shape[1:], -1)
        return _at_each_point(self._entries, components).reshape(self.shape[0], -1)

    def _adjoint(self) -> Operator:
        return PointMatrices(self._entries.swapaxes(0, 1))

    def _sparse(self) -> Sparse:
        return _diagonal_blocks(self._entries)

    @property
    def _stored(self) -> bool:
        return True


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
