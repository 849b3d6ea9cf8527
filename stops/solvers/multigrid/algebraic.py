"""A multigrid cycle for a sparse matrix, from known prolongations and then from aggregation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, with_short_indices
from stops.core.extras import optional
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.operators.traits import entries_of
from stops.solvers.direct.lu import LU
from stops.solvers.multigrid.cycle import Level, multigrid
from stops.solvers.multigrid.smoothers import BlockGaussSeidel, GaussSeidel, Triangles

COARSEST = 6000  # unknowns, whose factorisation takes a few tenths of a second in 3D
MOST_KEPT = 0.7  # a coarser level that keeps a larger share of the unknowns is not worth having
UPWINDING = 0.5  # of the diffusion that outweighs all convection: with less, sweeps may diverge
STRONG = 0.02  # couplings below this share of the diagonal, as across materials, join no aggregate


class KnownLevel(NamedTuple):
    #: A label for each unknown. Those of one label are smoothed together.
    blocks: Array
    #: From the next coarser level.
    prolongation: Sparse


def algebraic_multigrid(A: Matrix, known: Sequence[KnownLevel], symmetric: bool = True) -> Operator:
    """One V-cycle with Galerkin's coarse matrices. It is ``symmetric`` if the real matrix is."""
    levels = []
    remaining = iter(known)
    while A.shape[0] > COARSEST:
        A = A if symmetric else _upwinded(A)
        fine = entries_of(A)
        blocks, P = next(remaining, (np.arange(A.shape[0]), None))
        if P is None:
            P = _by_aggregation(fine)
            if not 0 < P.shape[1] < MOST_KEPT * P.shape[0]:
                break
        forward, backward = _sweeps(A, blocks, symmetric)
        levels.append(Level(A, forward, P, post_smoother=backward))
        A = Matrix(sp.csr_array(P.T) @ (fine @ P))
    return multigrid(levels, LU(A))


def _sweeps(A: Matrix, blocks: Array, symmetric: bool) -> tuple[Operator, Operator]:
    """Those of Gauss–Seidel, forward and backward."""
    if len(np.unique(blocks)) == len(blocks):
        triangles = Triangles(A)
        return GaussSeidel(triangles), GaussSeidel(triangles, backward=True)
    forward = BlockGaussSeidel(entries_of(A), blocks)
    return forward, forward.H if symmetric else BlockGaussSeidel(entries_of(A), -blocks)


def _upwinded(A: Matrix) -> Matrix:
    """Discrete upwinding, without which Gauss–Seidel diverges on fast convection."""
    entries = entries_of(A)
    skew = abs(entries - entries.T) / 2
    diffusive = (-(entries + entries.T) / 2).maximum(0)
    added = UPWINDING * sp.csr_array(skew - diffusive).maximum(0)
    return Matrix(sp.csr_array(entries - added + sp.diags_array(added.sum(axis=1))))


def _by_aggregation(A: Sparse) -> Sparse:
    """PyAMG's smoothed aggregation. Local weights spare it a random estimate of an eigenvalue."""
    solver = optional("pyamg", "mesh").smoothed_aggregation_solver(
        sp.csr_matrix(with_short_indices(A), copy=True),
        strength=("symmetric", {"theta": STRONG}),
        smooth=("jacobi", {"weighting": "local"}),
        max_levels=2,
    )
    return sp.csr_array(solver.levels[0].P)
