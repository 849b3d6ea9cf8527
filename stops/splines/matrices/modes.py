"""Bases in which the 1D mass and stiffness matrices are nearly diagonal, and the change to them."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, apply_real_map
from stops.core.bspline import Basis
from stops.core.gauss import gauss
from stops.operators.base import Operator
from stops.splines.dofmap import SplineDofMap, gather
from stops.splines.geometry.grids import contract, gram
from stops.splines.glued_directions import PatchDirection

_INNER = slice(1, -1)
_ENDS = [0, -1]


class Modes(NamedTuple):
    """A change of basis ``T`` in one direction, with ``Tᵀ M T`` and ``Tᵀ K T``."""

    T: Array
    M: Sparse
    K: Sparse

    def reversed(self) -> "Modes":
        """The modes of a direction that runs backward."""
        return Modes(*(matrix[::-1, ::-1].copy() for matrix in self))


def modes_of(dofmap: SplineDofMap) -> list[list[Modes]]:
    """For each patch and direction. Glued directions share one set, so that the modes glue."""
    found = {}
    for glued in dofmap.glued_directions:
        first = next(iter(glued.members))
        forward = _eigenmodes(dofmap.bases[first.patch][first.direction], glued.twisted)
        backward = forward.reversed()
        for member, is_backward in glued.members.items():
            found[member] = backward if is_backward else forward
    return [
        [found[PatchDirection(patch, direction)] for direction in range(dofmap.dim)]
        for patch in range(len(dofmap.bases))
    ]


def b_spline_modes(basis: Basis) -> Modes:
    """The B-splines themselves."""
    line = gauss(basis.degree + 1, basis)
    M = sp.csr_array(gram(basis, line, False, False))
    K = sp.csr_array(gram(basis, line, True, True))
    return Modes(np.eye(basis.size), M, K)


@lru_cache(64)
def _eigenmodes(basis: Basis, twisted: bool) -> Modes:
    """Inner functions become eigenfunctions, and the two end functions M-orthogonal to them."""
    splines = b_spline_modes(basis)
    M = splines.M.toarray()
    K = splines.K.toarray()
    T = np.eye(basis.size)
    if basis.size > 2:
        _, V = la.eigh(K[_INNER, _INNER], M[_INNER, _INNER])
        T[_INNER, _INNER] = (
            _mirror_symmetric_modes(K[_INNER, _INNER], M[_INNER, _INNER]) if twisted else V
        )
        T[_INNER, _ENDS] = -V @ V.T @ M[_INNER, _ENDS]

    # What is 0 or 1 but for rounding is set to that, so that the matrices are sparse.
    M = T.T @ M @ T
    M[_INNER, :] = 0
    M[:, _INNER] = 0
    M[_INNER, _INNER] = np.eye(basis.size - 2)
    K = T.T @ K @ T
    # Mirrored functions do not quite make K diagonal, so its diagonal takes in what is dropped.
    diagonal = abs(K[_INNER, _INNER]).sum(axis=1) if twisted else np.diag(K)[_INNER]
    K[_INNER, _INNER] = np.diag(diagonal)
    return Modes(T, sp.csr_array(M), sp.csr_array(K))


def _mirror_symmetric_modes(K: Array, M: Array) -> Array:
    """Sums and differences of even and odd eigenfunctions, which reversal only permutes."""
    size = len(K)
    half = size // 2
    identity = np.eye(size)
    mirror = identity[::-1]
    even = _eigenfunctions_in((identity + mirror)[:, : size - half], K, M)
    odd = _eigenfunctions_in((identity - mirror)[:, :half], K, M)
    sums = (even[:, :half] + odd) / np.sqrt(2)
    differences = sums[::-1, ::-1]
    return np.hstack([sums, even[:, half:], differences])


def _eigenfunctions_in(span: Array, K: Array, M: Array) -> Array:
    """The eigenfunctions among the combinations of some columns."""
    if not span.size:
        return span
    _, V = la.eigh(span.T @ K @ span, span.T @ M @ span)
    return np.asarray(span @ V)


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
        self.spans = dofmap.spans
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
