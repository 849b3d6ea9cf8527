"""A change of basis that is a Kronecker product in each patch."""

from collections.abc import Sequence

import scipy.sparse as sp

from stops.core.arrays import Array, apply_real_map, slices
from stops.operators.base import Operator
from stops.splines.dofmap import SplineDofMap, gather
from stops.splines.geometry.grids import contract


class Transform(Operator):
    """Some rows and columns of ``T ⊗ T ⊗ T``, with a square ``T`` for each patch and direction.

    Patches agree on the values that they share, so the mean over them is that value.
    """

    def __init__(
        self, dofmap: SplineDofMap, matrices: Sequence[Sequence[Array]], rows: Array, columns: Array
    ) -> None:
        to_patches = gather(dofmap.dofs, dofmap.size)
        shares = to_patches @ sp.diags_array(1 / to_patches.sum(axis=0))
        self.pick = to_patches[:, columns]
        self.mean = sp.csr_array(shares[:, rows].T)
        self.matrices = matrices
        self.spans = slices(dofs.size for dofs in dofmap.dofs)
        super().__init__((len(rows), len(columns)))

    def _apply(self, X: Array) -> Array:
        return apply_real_map(lambda real: self.mean @ self._in_patches(self.pick @ real, False), X)

    def _apply_adjoint(self, X: Array) -> Array:
        return apply_real_map(
            lambda real: self.pick.T @ self._in_patches(self.mean.T @ real, True), X
        )

    def _in_patches(self, X: Array, transpose: bool) -> Array:
        """Transform the rows of each patch in place."""
        for matrices, span in zip(self.matrices, self.spans, strict=True):
            U = X[span].T.reshape(-1, *(len(T) for T in matrices))
            V = contract([T.T if transpose else T for T in matrices], U)
            X[span] = V.reshape(len(V), -1).T
        return X
