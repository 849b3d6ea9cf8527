"""What multigrid needs of splines: fewer knots, and the lines of DOFs across a thin part."""

from dataclasses import replace

import numpy as np

from stops.core.arrays import Array, components
from stops.core.bspline import Basis
from stops.splines.dofmap import SplineDofMap
from stops.splines.geometry.topology import parallels

LONGEST_LINE = 24  # DOFs; the factors of a sweep fill in along each line


def with_fewer_knots(dofmap: SplineDofMap) -> SplineDofMap:
    """Every other break goes, counted from both ends so that reversed directions agree."""
    return replace(dofmap, bases=tuple(tuple(map(_thinned, own)) for own in dofmap.bases))


def _thinned(basis: Basis) -> Basis:
    numbers = np.arange(len(basis.breaks))
    kept = basis.breaks[np.minimum(numbers, numbers[::-1]) % 2 == 0]
    return Basis.of(basis.inner_knots[np.isin(basis.inner_knots, kept)], basis.degree)


def lines_of(dofmap: SplineDofMap) -> Array:
    """Labels for the DOFs. The lines run where the elements are shortest, and through contacts."""
    links = [np.array([np.arange(dofmap.size), dofmap.unsplit_dofs])]
    interfaces = dofmap.domain.interfaces
    if all(each.first == each.second for face in interfaces for each in parallels(face)):
        axis = _direction_of_short_elements(dofmap)
        along = (np.moveaxis(dofs, axis, 0) for dofs in dofmap.dofs)
        links += [np.array([dofs[:-1].ravel(), dofs[1:].ravel()]) for dofs in along]
    lines = components(dofmap.size, *np.hstack(links))
    order = np.lexsort([dofmap.unsplit_dofs, lines])
    ranks = np.empty(dofmap.size, int)
    ranks[order] = np.arange(dofmap.size) - np.searchsorted(lines[order], lines[order])
    return np.asarray(lines * (1 + ranks.max() // LONGEST_LINE) + ranks // LONGEST_LINE)


def _direction_of_short_elements(dofmap: SplineDofMap) -> int:
    """By the mean over all DOFs of the logarithms of their elements' lengths."""
    total = np.zeros(dofmap.dim)
    for patch, bases, dofs in zip(dofmap.domain.patches, dofmap.bases, dofmap.dofs, strict=True):
        jacobian = patch.at(np.full((dofmap.dim, 1), 0.5)).jacobian[..., 0]
        counts = [len(basis.breaks) - 1 for basis in bases]
        total += dofs.size * np.log(np.linalg.norm(jacobian, axis=0) / counts)
    return int(total.argmin())
