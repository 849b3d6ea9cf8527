"""Equilibration: scales for the rows and columns of a matrix that take the units out of it."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from stops.core.arrays import Array, Sparse, with_short_indices
from stops.solvers.direct.superlu import SuperLU

#: How hard the exponents are pulled towards 0. The first only makes them unique. The others hold
#: back those that would grow along a convection, from row to row, until they overflow.
DAMPINGS = (1e-12, 1e-8, 1e-4, 1e-2)
LARGEST_EXPONENT = 300  # of 2, which leaves most of the range of numbers to the data
CG_STEPS = 100  # enough for well connected patterns, which are the costly ones to factorise
CG_RTOL = 1e-8  # small, since a drift over many rows leaves little residual


class Scales(NamedTuple):
    """The diagonals ``R`` and ``C`` of ``R A C``."""

    rows: Array
    columns: Array

    def applied_to(self, A: Array | Sparse) -> Array | Sparse:
        """``R A C``, dense or in CSR format."""
        scaled = sp.diags_array(self.rows) @ A @ sp.diags_array(self.columns)
        return with_short_indices(sp.csr_array(scaled)) if sp.issparse(A) else scaled


def equilibrating_scales(A: Array | Sparse) -> Scales:
    """The scales of Curtis and Reid, which minimise ``Σ log² |r_i a_ij c_j|`` over the entries.

    Unlike scales from the norms of rows and columns, they undo units that drift slowly. They are
    powers of 2, and so round nothing.
    """
    logarithms = sp.csr_array(abs(A))
    logarithms.eliminate_zeros()
    pattern = logarithms.sign()
    logarithms.data = np.log2(logarithms.data)
    log_sums = np.concatenate([logarithms.sum(axis=1), logarithms.sum(axis=0)])
    graph = sp.block_array([[None, pattern], [pattern.T, None]], format="csr")
    counts = graph.sum(axis=1)
    if not counts.all() or not np.isfinite(log_sums).all():
        raise np.linalg.LinAlgError("a row or a column is empty, or has overflowed")
    for damping in DAMPINGS:
        normal_matrix = graph + sp.diags_array((1 + damping) * counts)
        exponents = _solve_definite(normal_matrix, -log_sums)
        if abs(exponents).max() <= LARGEST_EXPONENT:
            break
    return Scales(*np.split(np.exp2(exponents.round()), 2))


def _solve_definite(definite: Sparse, b: Array) -> Array:
    """``definite⁻¹ b`` by a few steps of CG or, if those are not enough, by a factorisation."""
    jacobi = sp.diags_array(1 / definite.diagonal())
    x, unfinished = spla.cg(definite, b, rtol=CG_RTOL, maxiter=CG_STEPS, M=jacobi)
    if not unfinished:
        return np.asarray(x)
    solve = SuperLU(with_short_indices(sp.csr_array(definite)), pivot=False, symmetric=True)
    return solve(b[:, None], False)[:, 0]
