"""The rule by which a slab integrates what is nonlinear.

Storage and force are interpolated at ``degree + 1`` right Radau points of each element. Where both
are linear, that is the scheme of the paper's section 2.2. The last point is the slab's end, so
nothing stored is lost.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from stops.core.arrays import Array, read_only
from stops.core.bspline import Basis
from stops.spacetime.slab import Slab


class Radau(NamedTuple):
    """For coefficients ``U``, with a row for each time function, a slab's residual is

    ``of_storage @ storage(values @ U) + length * of_force @ force(values @ U) − load``,

    less the storage that it starts with in the first row.
    """

    points: Array  # in (0, 1]
    weights: Array
    values: Array  # of the time functions, with a row for each point
    of_storage: Array  # with a row for each time function
    of_force: Array


def radau_rule(slab: Slab) -> Radau:
    """The rule of a slab, for [0, 1]."""
    return _rule(slab.basis, slab.theta)


@lru_cache(1024)
def _rule(basis: Basis, theta: float) -> Radau:
    count = basis.degree + 1
    lengths = np.diff(basis.breaks)
    nodes = _right_radau_nodes(count)
    points = (basis.breaks[:-1, None] + lengths[:, None] * (nodes + 1) / 2).ravel()

    # The interpolant of each element, at the slab's Gauss points and at the element's start.
    to_series = np.linalg.inv(legendre.legvander(nodes, basis.degree))
    gauss_nodes = legendre.leggauss(count)[0]
    at_gauss = legendre.legval(gauss_nodes, to_series).T
    slopes = legendre.legval(gauss_nodes, legendre.legder(to_series)).T
    elements = np.eye(len(lengths))
    at_starts = np.kron(elements, legendre.legval(-1.0, to_series))
    at_earlier_ends = np.kron(np.eye(len(lengths), k=-1), np.eye(count)[-1])

    rule = Slab(1, basis, theta).rule()
    of_force = rule.tests @ np.kron(elements, at_gauss)
    of_storage = rule.tests @ np.kron(np.diag(2 / lengths), slopes)
    of_storage += basis.at(basis.breaks[:-1]).toarray().T @ (at_starts - at_earlier_ends)
    values = basis.at(points).toarray()
    return Radau(*map(read_only, (points, of_force.sum(axis=0), values, of_storage, of_force)))


def _right_radau_nodes(count: int) -> Array:
    """The roots of ``P_count − P_(count − 1)``, the last of which is 1."""
    nodes = np.sort(legendre.legroots([*np.zeros(count - 1), -1, 1]).real)
    return np.append(nodes[:-1], 1.0)
