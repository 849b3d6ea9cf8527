"""From values at the Gauss points of a region to any other points in it."""

import numpy as np
from scipy.spatial import KDTree

from stops.core.arrays import Array
from stops.spaces.protocols import Quadrature

FLAT = 1e-14  # of an element's largest second moment: rounding hides a direction with less


def elements_at(q: Quadrature, x: Array, pieces: Array) -> Array:
    """For points ``(d, m)`` in these pieces, the row of ``q.by_element`` with the nearest point.

    A further coordinate keeps the pieces apart.
    """
    apart = 2 * np.ptp(np.hstack([q.x, x]), axis=1).sum()
    tree = KDTree(np.vstack([q.x, apart * q.pieces()]).T, balanced_tree=False)
    _, nearest = tree.query(np.vstack([x, apart * pieces]).T)
    rows = q.by_element()
    elements = np.empty(q.size, int)
    elements[rows] = np.arange(len(rows))[:, None]
    return np.asarray(elements[nearest])


def fitted(q: Quadrature, values: Array, x: Array, elements: Array) -> Array:
    """By the plane that fits each element's values best, but never beyond their range.

    The last axis of the values is that of the Gauss points, and becomes that of ``x``.
    """
    rows = q.by_element()
    own = values[..., rows]
    centres = q.x[:, rows].mean(axis=-1)
    offsets = q.x[:, rows] - centres[..., None]
    means = own.mean(axis=-1)
    inverses = np.linalg.pinv(np.einsum("ieg,jeg->eij", offsets, offsets), FLAT, hermitian=True)
    moments = np.einsum("ieg,...eg->...ei", offsets, own - means[..., None])
    slopes = np.einsum("eij,...ej->...ei", inverses, moments)
    rises = (slopes[..., elements, :] * (x - centres[:, elements]).T).sum(axis=-1)
    lowest = own.min(axis=-1)[..., elements]
    highest = own.max(axis=-1)[..., elements]
    return np.asarray(np.clip(means[..., elements] + rises, lowest, highest))
