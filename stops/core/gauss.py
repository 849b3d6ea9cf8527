"""Gauss rules on the elements of splines in one variable."""

from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from scipy.special import eval_legendre, roots_jacobi

from stops.core.arrays import Array, read_only
from stops.core.bspline import Basis


@dataclass(frozen=True, eq=False)
class LineRule:
    """Points in [0, 1] with quadrature weights."""

    points: Array
    weights: Array


@lru_cache(256)
def gauss(count: int, *bases: Basis) -> LineRule:
    """Gauss' rule with ``count`` points on each piece between the breaks of all these bases."""
    breaks = reduce(np.union1d, (basis.breaks for basis in bases))
    nodes, weights = np.polynomial.legendre.leggauss(count)
    half = np.diff(breaks)[:, None] / 2
    points = breaks[:-1, None] + half * (nodes + 1)
    return LineRule(read_only(points.ravel()), read_only((half * weights).ravel()))


@lru_cache(256)
def gauss_jacobi(count: int, power: int = 0) -> LineRule:
    """Gauss' rule for the weight ``(1 − y)^power``, with weights that sum to 1."""
    nodes, weights = roots_jacobi(count, power, 0)
    return LineRule(read_only((nodes + 1) / 2), read_only(weights / weights.sum()))


@lru_cache(256)
def lobatto(count: int) -> LineRule:
    """The Gauss–Lobatto rule, whose points include both ends."""
    inner = roots_jacobi(count - 2, 1, 1)[0] if count > 2 else []
    nodes = np.array([-1, *inner, 1])
    weights = 1 / (count * (count - 1) * eval_legendre(count - 1, nodes) ** 2)
    return LineRule(read_only((nodes + 1) / 2), read_only(weights))


def legendre_at(points: Array, count: int) -> Array:
    """The first Legendre polynomials of [0, 1], in a new last axis."""
    return np.asarray(eval_legendre(np.arange(count), 2 * points[..., None] - 1))


def lagrange_at(points: Array, nodes: Array) -> Array:
    """The Lagrange polynomials of some nodes in [0, 1], in a new last axis."""
    to_lagrange = np.linalg.inv(legendre_at(nodes, len(nodes)))
    return np.asarray(legendre_at(points, len(nodes)) @ to_lagrange)
