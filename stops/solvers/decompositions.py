"""Three ways to write a small matrix as ``X Z X⁻¹``, with ``Z`` lower block triangular."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from stops.operators.arrays import Array


def diagonal(S: Array) -> tuple[Array, Array]:
    """Eigenvectors of norm 1, and the eigenvalues."""
    eigenvalues, X = np.linalg.eig(S)
    return X, np.diag(eigenvalues)


def complex_schur(S: Array) -> tuple[Array, Array]:
    """A unitary ``X`` and a triangular ``Z``."""
    T, Q = la.schur(S)
    if np.isrealobj(S):  # by way of the real form, eigenvalues come in conjugate pairs
        T, Q = la.rsf2csf(T, Q)
    return Q[:, ::-1], np.triu(T)[::-1, ::-1]


def real_schur(S: Array) -> tuple[Array, Array]:
    """A real ``Z`` whose 2 × 2 blocks are ``[[α, −β], [β, α]]``, the real form of ``α + iβ``."""
    T, Q = la.schur(S)
    X, Z = Q[:, ::-1], T[::-1, ::-1]
    scale = np.ones(len(S))
    for i in np.flatnonzero(np.diag(Z, 1)):
        scale[i + 1] = np.sqrt(-Z[i + 1, i] / Z[i, i + 1])
    return X * scale, Z * scale / scale[:, None]


DECOMPOSITIONS: dict[str, Callable[[Array], tuple[Array, Array]]] = {
    "real-schur": real_schur,
    "complex-schur": complex_schur,
    "diagonal": diagonal,
}


def diagonal_blocks(Z: Array) -> list[tuple[slice, complex]]:
    """The rows of each diagonal block of ``Z``, and the number that the block stands for."""
    blocks, i = [], 0
    while i < len(Z):
        pair = i + 1 < len(Z) and Z[i, i + 1] != 0
        shift = complex(Z[i, i], Z[i + 1, i]) if pair else complex(Z[i, i])
        blocks.append((slice(i, i + 1 + int(pair)), shift))
        i += 1 + int(pair)
    return blocks
