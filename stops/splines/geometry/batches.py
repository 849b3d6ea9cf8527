"""Patches with equal bases, evaluated together, so that thousands cost few calls."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stops.core.arrays import Array, adjugate
from stops.core.bspline import Basis
from stops.core.gauss import gauss
from stops.splines.geometry.grids import Grid, contract, tables
from stops.splines.geometry.patch import Patch, quotient_rule

MOST_CONTROL_POINTS = 2**11  # of a batch of several patches, so that its arrays stay in the cache


@dataclass(frozen=True, eq=False)
class PatchBatch:
    """``n`` patches. Arrays are those of a ``Patch``, with the patches before the directions."""

    indices: Array  # (n,): the numbers of the patches
    bases: tuple[Basis, ...]
    net: Array  # (d + 1, n, n_1, ...)
    origins: Array  # (d, n, 1, ...)

    @property
    def dim(self) -> int:
        """The number of parameters, and of coordinates."""
        return len(self.bases)

    @cached_property
    def polygon(self) -> Array:
        """The control points, each from the origin of its patch."""
        return np.asarray(self.net[:-1] / self.net[-1])

    @cached_property
    def lengths(self) -> Array:
        """``(n, d)``: the length of the polygon's longest line in each direction."""
        lengths = []
        for direction in range(self.dim):
            legs = np.linalg.norm(np.diff(self.polygon, axis=2 + direction), axis=0)
            lengths.append(legs.sum(axis=1 + direction).reshape(len(legs), -1).max(axis=1))
        return np.stack(lengths, axis=1)

    @cached_property
    def gauss_determinants(self) -> Array:
        """``det(J)`` at ``degree + 1`` Gauss points per element and direction."""
        return self.determinants(tuple(gauss(basis.degree + 1, basis) for basis in self.bases))

    @property
    def handedness(self) -> Array:
        """``(n,)``: the sign of ``det(J)``."""
        return np.asarray(np.sign(self.gauss_determinants.sum(axis=1)))

    def points(self, grid: Grid) -> Array:
        """The images of the grid, of shape ``(d, n, *grid)``."""
        return np.asarray(self.offsets(grid) + self.origins)

    def offsets(self, grid: Grid) -> Array:
        """``points``, each measured from the origin of its patch."""
        h = contract(tables(self.bases, grid), self.net)
        return np.asarray(h[:-1] / h[-1])

    def jacobian(self, grid: Grid) -> Array:
        """``J[i, j] = ∂x_i/∂ξ_j``, of shape ``(d, d, n, *grid)``."""
        is_rational = (self.net[-1] != 1).any()
        net = self.net if is_rational else self.net[:-1]
        dh = np.stack([contract(tables(self.bases, grid, j), net) for j in range(self.dim)], 1)
        return quotient_rule(contract(tables(self.bases, grid), net), dh) if is_rational else dh

    def determinants(self, grid: Grid) -> Array:
        """``det(J)``, with a row for each patch."""
        _, determinants = adjugate(self.jacobian(grid))
        return determinants.reshape(len(self.indices), -1)

    def on_side(self, vectors: Array, side: int) -> Array:
        """From vectors ``(d, n, *grid)`` to those on a side, of shape ``(n, points, d)``."""
        direction, end = divmod(side, 2)
        on_it = vectors.take(-1 if end else 0, axis=2 + direction)
        return np.asarray(on_it.reshape(self.dim, len(self.indices), -1).transpose(1, 2, 0))


def patch_batches(patches: Sequence[Patch]) -> list[PatchBatch]:
    """Batches that hold each patch once."""
    alike = defaultdict(list)
    for index, patch in enumerate(patches):
        alike[patch.bases].append(index)
    batches = []
    for bases, indices in alike.items():
        most = max(MOST_CONTROL_POINTS // math.prod(basis.size for basis in bases), 1)
        for start in range(0, len(indices), most):
            batches.append(_batch_of(patches, indices[start : start + most]))
    return batches


def _batch_of(patches: Sequence[Patch], indices: Sequence[int]) -> PatchBatch:
    """The batch of some patches with equal bases."""
    own = [patches[index] for index in indices]
    net = np.stack([patch.net for patch in own], axis=1)
    origins = np.stack([patch.origin for patch in own], axis=1)
    origins = origins.reshape(*origins.shape, *[1] * len(origins))
    return PatchBatch(np.array(indices), own[0].bases, net, origins)
