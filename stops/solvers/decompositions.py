"""Three ways to write a small matrix as ``X Z X⁻¹``, with ``Z`` lower block triangular.

The paper's ``Z`` is upper triangular. Ours has its order reversed, so that the staggered solve is
the same forward substitution as time marching.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from stops.core.arrays import EPS, Array


class Decomposition(NamedTuple):
    """``X Z X⁻¹``."""

    X: Array
    Z: Array


class ShiftBlock(NamedTuple):
    """A diagonal block of ``Z``, and the number that it stands for."""

    rows: slice
    shift: complex

    @property
    def is_pair(self) -> bool:
        """Whether it is the real form of a complex number."""
        return bool(self.rows.stop - self.rows.start == 2)


def diagonal(S: Array) -> Decomposition:
    """Eigenvectors of norm 1, and the eigenvalues (section 3.3 of the paper)."""
    eigenvalues, X = np.linalg.eig(S)
    return Decomposition(X, np.diag(eigenvalues))


def complex_schur(S: Array) -> Decomposition:
    """A unitary ``X`` and a triangular ``Z`` (section 3.4)."""
    T, Q = la.schur(S)
    if np.isrealobj(S):  # by way of the real form, eigenvalues come in conjugate pairs
        T, Q = la.rsf2csf(T, Q)
    return Decomposition(Q[:, ::-1], np.triu(T)[::-1, ::-1])


def real_schur(S: Array) -> Decomposition:
    """A real ``Z`` whose 2 × 2 blocks are ``[[α, −β], [β, α]]``, the real form of ``α + iβ``.

    The blocks ``[[α, β₁], [β₂, α]]`` of section 3.5 are rescaled to that form, so that Theorem 3.2
    covers them and the preconditioner of Theorem 3.3 is not needed.
    """
    T, Q = la.schur(S)
    X = Q[:, ::-1]
    Z = T[::-1, ::-1]
    scale = np.ones(len(S))
    for i in np.flatnonzero(np.diag(Z, 1)):
        scale[i + 1] = np.sqrt(-Z[i + 1, i] / Z[i, i + 1])
    return Decomposition(X * scale, Z * scale / scale[:, None])


DECOMPOSITIONS: dict[str, Callable[[Array], Decomposition]] = {
    "real-schur": real_schur,
    "complex-schur": complex_schur,
    "diagonal": diagonal,
}


class Transforms(NamedTuple):
    """``M_t⁻¹ K_t = X Z X⁻¹`` and ``Y = (M_t X)⁻¹``, as in section 3.2."""

    X: Array
    Z: Array
    Y: Array
    condition_of_X: float


def transforms_in_time(K_t: Array, M_t: Array, decomposition: str, is_real: bool) -> Transforms:
    """Of a real slab, the diagonal form keeps only one of each conjugate pair of eigenvalues.

    The real part of the result is then the solution.
    """
    X, Z = DECOMPOSITIONS[decomposition](np.linalg.solve(M_t, K_t))
    condition_of_X = float(np.linalg.cond(X))
    Y = np.linalg.inv(M_t @ X) if condition_of_X < 1 / EPS else np.full(X.shape, np.nan)
    if decomposition == "diagonal" and is_real:
        shifts = Z.diagonal()
        kept = shifts.imag >= 0
        X = (X * np.where(shifts.imag > 0, 2, 1))[:, kept]
        Y = Y[kept]
        Z = np.diag(shifts[kept])
    return Transforms(X, Z, Y, condition_of_X)


def shift_blocks(Z: Array) -> list[ShiftBlock]:
    """The blocks on the diagonal of ``Z``."""
    blocks = []
    i = 0
    while i < len(Z):
        if i + 1 < len(Z) and Z[i, i + 1] != 0:
            blocks.append(ShiftBlock(slice(i, i + 2), complex(Z[i, i], Z[i + 1, i])))
        else:
            blocks.append(ShiftBlock(slice(i, i + 1), complex(Z[i, i])))
        i = blocks[-1].rows.stop
    return blocks
