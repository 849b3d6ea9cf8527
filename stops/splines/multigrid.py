"""What multigrid needs of splines: fewer knots, and the lines of DOFs across a thin part."""

import math
from dataclasses import replace

import numpy as np

from stops.core.arrays import Array, components
from stops.core.bspline import Basis
from stops.splines.dofmap import SplineDofMap
from stops.splines.geometry.topology import parallels
from stops.splines.halving import LONGER

LONGEST_LINE = 24  # DOFs; the factors of a sweep fill in along each line


def with_fewer_knots(dofmap: SplineDofMap) -> SplineDofMap:
    """Semi-coarsening: only short elements merge, since a sweep does not smooth along long ones."""
    lengths = _patch_lengths(dofmap)
    along_lines = _direction_of_short_elements(dofmap, lengths)
    for glued in dofmap.glued_directions:  # these must drop the same knots
        members = tuple(np.transpose(list(glued.members)))
        lengths[members] = lengths[members].max()
    longest = LONGER * _usual_merged_length(dofmap, lengths, along_lines)
    longest_in_parameters = longest / lengths
    bases = [
        tuple(map(_thinned, patch_bases, limits))
        for patch_bases, limits in zip(dofmap.bases, longest_in_parameters, strict=True)
    ]
    return replace(dofmap, bases=tuple(bases))


def _usual_merged_length(dofmap: SplineDofMap, patch_lengths: Array, along_lines: int) -> float:
    """The geometric mean over the DOFs that may go. Along the lines, any length will do."""
    logarithms = count = 0.0
    for (patch, direction), length in np.ndenumerate(patch_lengths):
        if direction != along_lines:
            basis = dofmap.bases[patch][direction]
            merged = length * _merged_lengths(basis)[_may_go(basis)]
            dofs_per_knot = dofmap.dofs[patch].size / basis.size
            logarithms += dofs_per_knot * np.log(merged).sum()
            count += dofs_per_knot * len(merged)
    return math.exp(logarithms / count) if count else math.inf


def _may_go(basis: Basis) -> Array:
    """Every other inner break, counted from both ends so that reversed directions agree."""
    numbers = np.arange(1, len(basis.breaks) - 1)
    return np.asarray(np.minimum(numbers, numbers[::-1]) % 2 == 1)


def _merged_lengths(basis: Basis) -> Array:
    """For each inner break, that of the element which would span it."""
    return np.asarray(basis.breaks[2:] - basis.breaks[:-2])


def _thinned(basis: Basis, longest: float) -> Basis:
    dropped = basis.breaks[1:-1][_may_go(basis) & (_merged_lengths(basis) <= longest)]
    return Basis.of(basis.inner_knots[~np.isin(basis.inner_knots, dropped)], basis.degree)


def _patch_lengths(dofmap: SplineDofMap) -> Array:
    """For each patch and direction, as seen from its centre."""
    centre = np.full((dofmap.dim, 1), 0.5)
    jacobians = [patch.at(centre).jacobian[..., 0] for patch in dofmap.domain.patches]
    return np.asarray(np.linalg.norm(jacobians, axis=1))


def lines_of(dofmap: SplineDofMap) -> Array:
    """Labels for the DOFs. The lines run where the elements are shortest, and through contacts."""
    links = [np.array([np.arange(dofmap.size), dofmap.unsplit_dofs])]
    interfaces = dofmap.domain.interfaces
    if all(each.first == each.second for face in interfaces for each in parallels(face)):
        axis = _direction_of_short_elements(dofmap, _patch_lengths(dofmap))
        along = (np.moveaxis(dofs, axis, 0) for dofs in dofmap.dofs)
        links += [np.array([dofs[:-1].ravel(), dofs[1:].ravel()]) for dofs in along]
    lines = components(dofmap.size, *np.hstack(links))
    order = np.lexsort([dofmap.unsplit_dofs, lines])
    ranks = np.empty(dofmap.size, int)
    ranks[order] = np.arange(dofmap.size) - np.searchsorted(lines[order], lines[order])
    return np.asarray(lines * (1 + ranks.max() // LONGEST_LINE) + ranks // LONGEST_LINE)


def _direction_of_short_elements(dofmap: SplineDofMap, patch_lengths: Array) -> int:
    """By the mean over all DOFs of the logarithms of their elements' lengths."""
    counts = [[len(basis.breaks) - 1 for basis in bases] for bases in dofmap.bases]
    sizes = [dofs.size for dofs in dofmap.dofs]
    return int((sizes @ np.log(patch_lengths / counts)).argmin())
