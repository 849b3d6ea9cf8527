"""The nonlinear equations of consecutive slabs, and their block bidiagonal Jacobian."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, slices
from stops.operators.base import Operator
from stops.operators.block_bidiagonal import BlockBidiagonal
from stops.operators.kronecker import Kronecker
from stops.operators.matrix import Diagonal, Identity
from stops.spacetime.nonlinear.slab_equations import SlabEquations
from stops.spacetime.periodic import with_corner
from stops.spacetime.system import minus_B


class End(NamedTuple):
    """The whole state at the end of a slab."""

    u: Array
    t: float


class CylinderEquations:
    """Slabs with the same laws. Each slab's rows are multiplied by its ``weights`` in space."""

    def __init__(
        self, slabs: Sequence[SlabEquations], weights: Sequence[Array] | None = None
    ) -> None:
        self.slabs = slabs
        self.weights = (
            [np.ones(each.load.shape[1]) for each in slabs] if weights is None else weights
        )
        self._rows = slices(each.load.size for each in slabs)

    def pieces(self, x: Array) -> list[Array]:
        """Each slab's part of a flat vector."""
        return [x[rows] for rows in self._rows]

    def end(self, x: Array, n: int = -1) -> End:
        slab = self.slabs[n]
        return End(slab.whole(x[self._rows[n]])[-1], slab.times[-1])

    def flat_weights(self) -> Array:
        """The weight of every row."""
        tiled = [
            np.tile(w, each.slab.size) for w, each in zip(self.weights, self.slabs, strict=True)
        ]
        return np.concatenate([np.empty(0), *tiled])

    def residual(self, x: Array, storage: Array) -> Array:
        """``storage`` is what the first slab starts with, in all rows."""
        residuals = []
        for slab, X, weights in zip(self.slabs, self.pieces(x), self.weights, strict=True):
            residual, end_storage = slab.balance(X)
            residual[0] -= storage[slab.numbering.free]
            residuals.append((weights * residual).ravel())
            storage = end_storage
        return np.concatenate(residuals)

    def jacobian(self, x: Array, periodic: bool = False) -> Operator:
        """The derivative of ``residual``, with a corner block if it is ``periodic``."""
        diagonal = [
            Kronecker(Identity(slab.slab.size), Diagonal(weights)) @ slab.jacobian(X)
            for slab, X, weights in zip(self.slabs, self.pieces(x), self.weights, strict=True)
        ]
        J = BlockBidiagonal(diagonal, [self._from_before(x, n) for n in range(1, len(self.slabs))])
        return with_corner(J, self._from_before(x, 0)) if periodic else J

    def coupling(self, n: int, before: End) -> Operator:
        """The derivative of the storage that slab ``n`` starts with."""
        return Diagonal(self.weights[n]) @ self.slabs[n].mass_at(before.u, before.t)

    def _from_before(self, x: Array, n: int) -> Operator:
        earlier_size = self.slabs[n - 1].slab.size
        return minus_B(self.slabs[n].slab, earlier_size, self.coupling(n, self.end(x, n - 1)))
