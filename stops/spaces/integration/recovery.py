"""Least-squares recovery: from values at a region's Gauss points to other points in it."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from stops.core.arrays import Array
from stops.spaces.geometry.tolerances import COORDINATE_ROUNDING
from stops.spaces.protocols import Quadrature

CANDIDATES = 4  # nearest Gauss points, among whose elements a point's own is looked for


class LeastSquaresRecovery:
    """Knows each element by the centre and the second moments of its Gauss points.

    So no map has to be inverted.
    """

    def __init__(self, q: Quadrature) -> None:
        self._q = q
        self._rows = q.by_element()
        weights = q.weights[self._rows]
        self._shares = weights / weights.sum(axis=1, keepdims=True)
        x = q.x[:, self._rows]
        self._centres = (self._shares * x).sum(axis=-1)
        self._offsets = x - self._centres[..., None]

    @cached_property
    def _inverse_moments(self) -> Array:
        moments = np.einsum("ieg,jeg->eij", self._shares * self._offsets, self._offsets)
        return np.asarray(np.linalg.pinv(moments, COORDINATE_ROUNDING, hermitian=True))

    def elements_at(self, x: Array, entities: Array) -> Array:
        """For points ``(d, m)`` in these entities, the element that each is most central in."""
        candidates = self._candidates(x, entities)
        distances = []
        for elements in candidates:
            offsets = x - self._centres[:, elements]
            inverses = self._inverse_moments[elements]
            distances.append(np.einsum("im,mij,jm->m", offsets, inverses, offsets))
        return np.asarray(np.choose(np.argmin(distances, axis=0), candidates))

    def _candidates(self, x: Array, entities: Array) -> Array:
        """A row of elements for each rank. A further coordinate keeps the entities apart."""
        q = self._q
        apart = 2 * np.ptp(np.hstack([q.x, x]), axis=1).sum()
        tree = KDTree(np.vstack([q.x, apart * q.point_entities()]).T, balanced_tree=False)
        ranks = 1 + np.arange(min(CANDIDATES, self._rows.shape[1]))
        _, nearest = tree.query(np.vstack([x, apart * entities]).T, ranks)
        elements = np.empty(q.size, int)
        elements[self._rows] = np.arange(len(self._rows))[:, None]
        return np.asarray(elements[nearest.T])

    def recover(self, values: Array, x: Array, elements: Array) -> Array:
        """Values at ``x``, from the plane that fits each element's values best, within their range.

        The last axis of the values is that of the Gauss points, and becomes that of ``x``.
        """
        own = values[..., self._rows]
        means = (self._shares * own).sum(axis=-1)
        deviations = self._shares * (own - means[..., None])
        moments = np.einsum("ieg,...eg->...ei", self._offsets, deviations)
        slopes = np.einsum("eij,...ej->...ei", self._inverse_moments, moments)
        rises = (slopes[..., elements, :] * (x - self._centres[:, elements]).T).sum(axis=-1)
        lowest = own.min(axis=-1)[..., elements]
        highest = own.max(axis=-1)[..., elements]
        return np.asarray(np.clip(means[..., elements] + rises, lowest, highest))
