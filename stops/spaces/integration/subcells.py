"""Boxes in the unit cubes of elements, and the composite Gauss rule on them."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import legendre

from stops.core.arrays import Array, along, contract_each, divide, read_only, spanned_measure
from stops.core.gauss import gauss_jacobi, lagrange_at, legendre_at
from stops.spaces.protocols import ElementMaps, Quadrature

MARGIN = 1e-7  # of an element: its sides are sampled this far inside, since data may jump there
FEWEST_POINTS = 4  # of the Gauss rule on a subcell, per direction
BATCH = 2**16  # points at which a function is called at once, which stay in the cache

#: From points ``(d, n)`` to ``n`` values.
PointFunction: TypeAlias = Callable[[Array], Array]


class Subcells(NamedTuple):
    """``m`` boxes, each in the unit cube of an element."""

    elements: Array  # (m,)
    starts: Array  # (m, k)
    widths: Array  # (m, k)

    @classmethod
    def whole(cls, elements: Array, dim: int) -> "Subcells":
        return cls(elements, np.zeros((len(elements), dim)), np.ones((len(elements), dim)))

    @classmethod
    def join(cls, *parts: "Subcells") -> "Subcells":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def size(self) -> int:
        return len(self.elements)

    def at(self, which: Array | slice) -> "Subcells":
        return Subcells(self.elements[which], self.starts[which], self.widths[which])

    def divide(self, parts: Array, skews: Array | float = 0) -> "Subcells":
        """Each cut into ``(m, k)`` parts. A cut at ``s`` in [0, 1] moves by ``skew s (1 − s)``."""
        counts = parts.prod(axis=1)
        parents = np.repeat(np.arange(self.size), counts)
        ranks = np.arange(counts.sum()) - (counts.cumsum() - counts)[parents]
        strides = parts.cumprod(axis=1) // parts
        places = ranks[:, None] // strides[parents] % parts[parents]
        ends = np.array([places, places + 1]) / parts[parents]
        ends += np.broadcast_to(skews, parts.shape)[parents] * ends * (1 - ends)
        low, high = ends * self.widths[parents]
        return Subcells(self.elements[parents], self.starts[parents] + low, high - low)

    def lines(self, nodes: Array) -> list[Array]:
        """For each direction, the places ``(m, n)`` in the cube of some nodes in [0, 1]."""
        return list(self.starts.T[:, :, None] + self.widths.T[:, :, None] * nodes)

    def shares(self, powers: Sequence[int]) -> Array:
        """The share of its element that each has, if the element's map is affine."""
        exponents = np.array(powers) + 1
        before = (1 - self.starts) ** exponents
        after = np.maximum(1 - self.starts - self.widths, 0) ** exponents
        return np.asarray((before - after).prod(axis=1))


def values_on_grids(
    function: PointFunction, maps: ElementMaps, elements: Array, lines: Sequence[Array]
) -> Array:
    """The values ``(m, n_1, ...)`` on a tensor grid in each element, but never on its sides."""
    inside = [line.clip(MARGIN, 1 - MARGIN) for line in lines]
    values = np.empty((len(elements), *(line.shape[1] for line in lines)))
    step = max(BATCH // math.prod(values.shape[1:]), 1)
    for start in range(0, len(elements), step):
        batch = slice(start, start + step)
        x = maps.images(
            elements[batch], [each[batch] if len(each) > 1 else each for each in inside]
        )
        values[batch] = function(x.reshape(len(x), -1)).reshape(x.shape[1:])
    return values


class CompositeRule:
    """Gauss points on the subcells that fill some elements of a quadrature."""

    def __init__(self, q: Quadrature, maps: ElementMaps, rows: Array, subcells: Subcells) -> None:
        """``rows`` is ``q.by_element()``."""
        self.subcells = subcells
        elements, self._owners = np.unique(subcells.elements, return_inverse=True)
        self._rows = rows[elements]
        self._gauss_weights = q.weights[self._rows]
        line = gauss_jacobi(max(q.points, FEWEST_POINTS))
        lines = subcells.lines(line.points)
        self._lagrange = [
            lagrange_at(own, gauss_jacobi(q.points, power).points)
            for own, power in zip(lines, maps.powers, strict=True)
        ]
        x = maps.images(subcells.elements, lines)
        in_cube = reduce(np.multiply.outer, [line.weights] * len(lines))
        self._weights = in_cube * _stretches(x, line.points) * q.measure_at(x)
        #: The points, of shape ``(d, n)``.
        self.x = read_only(x.reshape(len(x), -1))
        self.dim, self.size = self.x.shape

    def interpolate(self, at_gauss_points: Array) -> Array:
        """From the values of a function of the space to those at this rule's points."""
        shape = [table.shape[2] for table in self._lagrange]
        own = at_gauss_points[self._rows[self._owners]].reshape(-1, *shape)
        return contract_each(self._lagrange, own).ravel()

    def project(self, at_gauss_points: Array, values: Array) -> Array:
        """A function's values at the Gauss points, corrected by its values at this rule's points.

        On a curved element the two rules differ in the measure. A constant stays itself even so.
        """
        projected = np.array(at_gauss_points, float)
        differences = self._moments(values) - projected[self._rows] * self._moments_of_one
        projected[self._rows] += divide(differences, self._gauss_weights)
        return projected

    @cached_property
    def _moments_of_one(self) -> Array:
        return self._moments(np.ones(self._weights.size))

    def _moments(self, values: Array) -> Array:
        """The integrals with the Lagrange polynomials of the Gauss points, by element."""
        weighted = self._weights * values.reshape(self._weights.shape)
        of_subcells = contract_each([table.swapaxes(1, 2) for table in self._lagrange], weighted)
        moments = np.zeros(self._rows.shape)
        np.add.at(moments, self._owners, of_subcells.reshape(len(weighted), -1))
        return moments


def _stretches(x: Array, nodes: Array) -> Array:
    """The measure per measure of the unit cube, from the images ``(d, m, n, ...)`` of its grid."""
    identity = np.eye(len(nodes))
    slopes = legendre.legval(2 * nodes - 1, legendre.legder(identity, scl=2)).T
    derivative = slopes @ np.linalg.inv(legendre_at(nodes, len(nodes)))
    offsets = x - x.mean(axis=tuple(range(2, x.ndim)), keepdims=True)
    return spanned_measure(np.array([along(derivative, offsets, j) for j in range(2, x.ndim)]))
