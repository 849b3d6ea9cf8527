"""The time factors of separable loads, sampled as release 0.2 sampled them when it solved."""

import numpy as np
from numpy.polynomial import legendre

from stops.core.arrays import Array
from stops.io.archive.schema import Entry

WELL_SAMPLED = 1e-3  # of its size: up to this miss, plain samples stand for a function


class Amplitude:
    """Between ``breaks[i]`` and ``breaks[i + 1]``, the Legendre series ``coefficients[i]``."""

    def __init__(self, entry: Entry) -> None:
        self._coefficients = entry["coefficients"].reals(None, None)
        entry["coefficients"].require(self._coefficients.size, "is empty")
        self._breaks = entry["breaks"].finite(len(self._coefficients) + 1)
        entry["breaks"].require((np.diff(self._breaks) >= 0).all(), "must rise")

    def samples(self, edges: Array, count: int) -> Array:
        """Values at ``count`` Gauss points of each interval, whose Gauss sum is the integral.

        They are the values of the L2 projection. Where that is near the function, they are the
        function's own, shifted to have the right mean.
        """
        nodes, weights = legendre.leggauss(count)
        plain = self._at(_gauss_times(edges, nodes))
        projected = self._projection(edges, count - 1) @ legendre.legvander(nodes, count - 1).T
        miss = plain - projected
        is_near = abs(miss).max(axis=1) <= WELL_SAMPLED * abs(plain).max(axis=1)
        with_right_mean = plain - (miss @ weights / 2)[:, None]
        return np.where(is_near[:, None], with_right_mean, projected).ravel()

    def _projection(self, edges: Array, degree: int) -> Array:
        """The Legendre coefficients on each interval, integrated exactly between all breaks."""
        first, last = np.searchsorted(self._breaks, edges[[0, -1]])
        cuts = np.union1d(edges, self._breaks[first:last])
        owners = np.searchsorted(edges, cuts[:-1], side="right") - 1
        nodes, weights = legendre.leggauss((self._coefficients.shape[1] + degree) // 2 + 1)
        values = self._at(_gauss_times(cuts, nodes))

        lengths = np.diff(edges)[owners, None]
        shares = np.diff(cuts)[:, None] / lengths
        offsets = (cuts[:-1] - edges[owners])[:, None] / lengths
        polynomials = legendre.legvander(2 * offsets - 1 + shares * (nodes + 1), degree)
        moments = np.einsum("pq,pqk->pk", values * weights * shares, polynomials)
        starts = np.searchsorted(owners, np.arange(len(edges) - 1))
        return np.asarray(np.add.reduceat(moments, starts) * (np.arange(degree + 1) + 0.5))

    def _at(self, times: Array) -> Array:
        pieces = np.searchsorted(self._breaks[1:-1], times)
        start = self._breaks[pieces]
        in_piece = 2 * (times - start) / (self._breaks[pieces + 1] - start) - 1
        series = np.moveaxis(self._coefficients[pieces], -1, 0)
        return np.asarray(legendre.legval(in_piece.clip(-1, 1), series, tensor=False))


def _gauss_times(edges: Array, nodes: Array) -> Array:
    """Points of [−1, 1] in each interval, as rows."""
    return np.asarray(edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2)
