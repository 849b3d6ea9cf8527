"""Halving rows of elements by knot insertion, and what halving all of them adds to a space."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from stops.core.arrays import Array, Sparse, on_axis, with_short_indices
from stops.core.bspline import Basis
from stops.operators.matrix import Matrix
from stops.spaces.protocols import Halving, Space
from stops.splines.dofmap import SplineDofMap, concatenate_dofs, gather
from stops.splines.glued_directions import PatchDirection
from stops.splines.refinement import by_patch, prolongation

LONGER = 1.5  # between equal lengths and double ones, so that rounding never decides


# Rows of elements


def _rows_of_directions(dofmap: SplineDofMap) -> dict[PatchDirection, Array]:
    """For each direction of each patch, the numbers of its rows, which glued directions share."""
    rows = {}
    start = 0
    for glued in dofmap.glued_directions:
        for member, is_backward in glued.members.items():
            forward = np.arange(len(dofmap.bases[member.patch][member.direction].breaks) - 1)
            if glued.twisted:
                forward = np.minimum(forward, forward[::-1])
            rows[member] = start + (forward[::-1] if is_backward else forward)
        start += int(forward.max()) + 1
    return rows


def element_rows(dofmap: SplineDofMap) -> Array:
    """For each direction and element, the row that is halved with it."""
    rows = _rows_of_directions(dofmap)
    of_patches = []
    for patch in range(len(dofmap.bases)):
        lines = [rows[PatchDirection(patch, direction)] for direction in range(dofmap.dim)]
        of_patches.append(np.reshape(np.meshgrid(*lines, indexing="ij"), (dofmap.dim, -1)))
    return np.hstack(of_patches)


def spans_patch(dofmap: SplineDofMap) -> Array:
    """For each direction and element, whether its patch has no other element in that direction."""
    elements = np.array([[len(basis.breaks) - 1 for basis in bases] for bases in dofmap.bases])
    return np.repeat(elements == 1, elements.prod(axis=1), axis=0).T


def halved_dofmap(dofmap: SplineDofMap, counts: Array | None) -> SplineDofMap:
    """The DOF map with each row halved so often; by default once."""
    rows = _rows_of_directions(dofmap)

    def halved(patch: int, direction: int) -> Basis:
        own = rows[PatchDirection(patch, direction)]
        own_counts = np.ones_like(own) if counts is None else counts[own]
        return _halve(dofmap.bases[patch][direction], own_counts)

    patches = range(len(dofmap.bases))
    bases = tuple(tuple(halved(patch, axis) for axis in range(dofmap.dim)) for patch in patches)
    return replace(dofmap, bases=bases)


def _halve(basis: Basis, counts: Array) -> Basis:
    while counts.max() > 0:
        is_halved = _with_neighbours(counts > 0, np.diff(basis.breaks))
        middles = (basis.breaks[:-1] + basis.breaks[1:]) / 2
        basis = Basis.of(np.append(basis.inner_knots, middles[is_halved]), basis.degree)
        counts = np.repeat(counts - 1, 1 + is_halved)
    return basis


def _with_neighbours(is_halved: Array, lengths: Array) -> Array:
    """An element is halved with a shorter neighbour. Else a smooth spline could not follow that."""
    while True:
        padded = np.pad(np.where(is_halved, lengths, np.inf), 1, constant_values=np.inf)
        follows = ~is_halved & (lengths > LONGER * np.minimum(padded[:-2], padded[2:]))
        if not follows.any():
            return is_halved
        is_halved = is_halved | follows


# What halving adds


def halving_of(coarse: SplineDofMap, space: Space, fine: SplineDofMap) -> Halving:
    """The nodes are the Greville points. Of patches that share a function, the first tells."""
    _, first_rows = np.unique(concatenate_dofs(fine.dofs), return_index=True)
    to_patches = gather(fine.dofs, fine.size)
    fit_error = cache(_fit_error)

    def surpluses(V: Array) -> Array:
        of_patches = []
        for dofs, coarse_bases, bases in zip(fine.dofs, coarse.bases, fine.bases, strict=True):
            errors = map(fit_error, coarse_bases, bases)
            own = [on_axis(error, V[dofs], axis) for axis, error in enumerate(errors)]
            of_patches.append(np.reshape(own, (fine.dim, dofs.size, -1)))
        return np.asarray(np.concatenate(of_patches, axis=1)[:, first_rows])

    nodes = []
    for patch, bases in zip(fine.domain.patches, fine.bases, strict=True):
        grid = np.meshgrid(*(basis.greville for basis in bases), indexing="ij")
        nodes.append(patch.at(np.reshape(grid, (fine.dim, -1))).x.T)
    collocation = by_patch(_collocation, coarse, fine)[first_rows] @ to_patches
    return Halving(
        space,
        Matrix(prolongation(coarse, fine)),
        np.vstack(nodes)[first_rows],
        Matrix(collocation),
        surpluses,
        by_patch(_incidence, coarse, fine) @ to_patches,
    )


def _fit_error(coarse: Basis, fine: Basis) -> Callable[[Array], Array]:
    """What the least-squares fit of coefficients by coarse ones misses, if it keeps both ends."""
    P = coarse.insertion(fine)
    ends = P[:, [0, -1]]
    inner = P[:, 1:-1]
    solve = splu(with_short_indices(sp.csr_array(inner.T @ inner)).tocsc()).solve

    def error(C: Array) -> Array:
        remainder = C - ends @ C[[0, -1]]
        return np.asarray(remainder - inner @ solve(inner.T @ remainder))

    return error


def _collocation(coarse: Basis, fine: Basis) -> Sparse:
    return fine.at(fine.greville)


def _incidence(coarse: Basis, fine: Basis) -> Sparse:
    """For each coarse element, the fine functions whose Greville points lie in it."""
    elements = np.searchsorted(coarse.breaks[1:-1], fine.greville)
    return sp.csr_array((np.ones(fine.size), (elements, np.arange(fine.size))))
