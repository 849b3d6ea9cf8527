"""The L2 projection on polynomials over each element and its neighbours."""

from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from stops.core.arrays import Array, Sparse, divide, rows_to_sparse
from stops.core.gauss import legendre_at
from stops.spaces.protocols import Quadrature

SAME_SIDE = 1e-3  # of the distance from an element's centre to a side: the gap to the same side
BATCH = 4096  # stencils whose polynomials are made orthonormal at once


def element_stencils(q: Quadrature) -> Array:
    """For each element of a region, itself and those beyond its sides; or itself where none is.

    The elements are rows of ``by_element``. Sides are matched by the mean of their corners.
    """
    maps = q.element_maps()
    dim = q.dim
    count = q.size // q.points**dim
    cube = maps.images(np.arange(count), [np.array([[0.0, 1.0]])] * dim).reshape(dim, count, -1)
    sides = cube[:, :, _corners_of_sides(dim, is_simplex=any(maps.powers))]
    centres = sides.mean(axis=-1)
    radii = np.linalg.norm(centres - centres.mean(axis=-1, keepdims=True), axis=0).ravel()
    points = centres.reshape(dim, -1).T
    distances, nearest = KDTree(points).query(points, 2)
    own = np.arange(len(points))
    others = np.where(nearest[:, 0] == own, nearest[:, 1], nearest[:, 0])
    neighbours = np.where(distances[:, 1] <= SAME_SIDE * radii, others, own) // sides.shape[2]
    return np.column_stack([np.arange(count), neighbours.reshape(count, -1)])


def _corners_of_sides(dim: int, is_simplex: bool) -> Array:
    """For each side, the numbers of its corners among those of the cube."""
    if is_simplex:
        return np.array(list(combinations([0, *2 ** np.arange(dim)], dim)))
    numbers = np.arange(2**dim).reshape((2,) * dim)
    return np.array([numbers.take(end, axis).ravel() for axis in range(dim) for end in (0, 1)])


def local_moments(q: Quadrature, stencils: Array, degree: int) -> Sparse:
    """From values at the points to their moments with each stencil's orthonormal polynomials."""
    points = q.by_element()[stencils].reshape(len(stencils), -1)
    powers = [each for each in np.ndindex(*[degree + 1] * q.dim) if sum(each) <= degree]
    blocks = []
    for start in range(0, len(points), BATCH):
        own = points[start : start + BATCH]
        roots = np.sqrt(q.weights[own])[:, :, None]
        along_axes = legendre_at(_in_own_box(np.moveaxis(q.x[:, own], 0, -1)), degree + 1)
        polynomials = along_axes[:, :, np.arange(q.dim), powers].prod(axis=-1)
        blocks.append((roots * np.linalg.qr(roots * polynomials)[0]).swapaxes(1, 2))
    entries = np.concatenate(blocks).reshape(-1, points.shape[1])
    return rows_to_sparse(points.repeat(len(powers), axis=0), entries, q.size)


def _in_own_box(x: Array) -> Array:
    """Each group of points ``(m, n, d)``, turned to its principal axes and scaled to [0, 1]."""
    offsets = x - x.mean(axis=1, keepdims=True)
    turned = offsets @ np.linalg.eigh(offsets.swapaxes(1, 2) @ offsets)[1]
    return divide(turned - turned.min(axis=1, keepdims=True), np.ptp(turned, axis=1, keepdims=True))
