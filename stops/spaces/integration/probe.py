"""The test of whether the Gauss points resolve a function, and the search for its extremes."""

import math
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, contract_each, divide
from stops.core.gauss import LineRule, gauss_jacobi, lagrange_at, lobatto
from stops.core.ranges import ValueRange
from stops.spaces.geometry.boxes import Boxes, around
from stops.spaces.integration.subcells import BATCH, MARGIN, PointFunction, values_on_grids
from stops.spaces.protocols import ElementMaps, Quadrature

ACCURACY = 1e-3  # of an integral, which the Gauss points must reach to be left as they are
ROUNDING = 1e-3  # of a function's size: so much counts as its variation, even if it has none
MISFIT_WEIGHT = 0.05  # two rules can agree by chance, so their interpolants are compared too
#: By the dimension of the elements, the least points per direction of both rules together. No
#: ball fits between them that is a fifth of an element across, or in 3D half of one.
LEAST_POINTS = {1: 24, 2: 15, 3: 7}
DENSEST_GAUSS = 3  # points, beyond which those of Gauss close no more of the probe's gaps

SEARCHED_ELEMENTS = 6  # in which each extreme is looked for
ZOOMS = 9  # each narrows the window around the best point to the spacing of the last
OPEN_AT_MOST = 1e-4  # of the range: a window whose values differ more lies across a jump
WINDOW = np.linspace(-1, 1, 9)


class Extremes(NamedTuple):
    """A function's range, and two points ``(d, 2)`` at which it is least and largest."""

    value_range: ValueRange
    x: Array


class ProbeGrids:
    """What probes need of a quadrature, whatever the function is."""

    def __init__(self, q: Quadrature) -> None:
        self.q = q
        self.dim = q.dim - q.on_boundary

    @cached_property
    def maps(self) -> ElementMaps:
        return self.q.element_maps()

    @cached_property
    def rows(self) -> Array:
        return self.q.by_element()

    @cached_property
    def measures(self) -> Array:
        return np.asarray(self.q.weights[self.rows].sum(axis=1))

    @cached_property
    def nodes(self) -> Array:
        """Those of a probe, in each direction."""
        return self._line.points

    @cached_property
    def _line(self) -> LineRule:
        """Lobatto's rule, which is at least as exact as that of Gauss, and lies in its gaps."""
        points = self.q.points
        as_exact = points + 1 + math.ceil(max(self.maps.powers) / 2)
        return lobatto(max(as_exact, LEAST_POINTS[self.dim] - min(points, DENSEST_GAUSS)))

    def errors(self, at_gauss_points: Array, probed: Array) -> Array:
        """The estimated error of the Gauss rule on each element; 0 where the probe has NaN."""
        line = self._line
        weights = [line.weights * (1 - line.points) ** k * (k + 1) for k in self.maps.powers]
        gauss = [gauss_jacobi(self.q.points, power) for power in self.maps.powers]
        gauss_weights = reduce(np.multiply.outer, [each.weights for each in gauss]).ravel()
        mean = probed.reshape(len(probed), -1) @ reduce(np.multiply.outer, weights).ravel()
        to_gauss = [lagrange_at(each.points[None], line.points) for each in gauss]
        misfits = contract_each(to_gauss, probed).reshape(len(probed), -1) - at_gauss_points
        errors = abs(mean - at_gauss_points @ gauss_weights)
        errors += MISFIT_WEIGHT * abs(misfits) @ gauss_weights
        return np.asarray(np.nan_to_num(errors))

    def boxes(self, elements: Array) -> Boxes:
        """Boxes around the corners of some elements."""
        x = self.maps.images(elements, [np.array([[MARGIN, 1 - MARGIN]])] * self.dim)
        return around(np.moveaxis(x.reshape(len(x), len(elements), -1), 0, -1))


class Probe:
    """A function on a second tensor grid in each element, which reaches the element's sides.

    ``values`` are those at the Gauss points. At other points the function may give NaN.
    """

    def __init__(self, grids: ProbeGrids, function: PointFunction, values: Array) -> None:
        self.grids = grids
        self.function = function
        by_element = values[grids.rows]
        count = len(by_element)
        #: For each element: the error of its mean, and the least and largest value that was seen.
        self.errors = np.zeros(count)
        self.lows = by_element.min(axis=1)
        self.highs = by_element.max(axis=1)
        if grids.dim:
            step = max(BATCH // len(grids.nodes) ** grids.dim, 1)
            for start in range(0, count, step):
                batch = slice(start, start + step)
                probed = self._probe(np.arange(count)[batch])
                self.errors[batch] = grids.errors(by_element[batch], probed)
                flat = probed.reshape(len(probed), -1)
                self.lows[batch] = np.fmin(self.lows[batch], np.fmin.reduce(flat, axis=1))
                self.highs[batch] = np.fmax(self.highs[batch], np.fmax.reduce(flat, axis=1))

        weights = grids.q.weights[grids.rows]
        #: The mean, and for each element ``∫ |f − mean|``, by the Gauss points.
        self.mean = float(divide((weights * by_element).sum(), weights.sum()))
        variations = abs(by_element - self.mean) + ROUNDING * abs(by_element)
        self.variations: Array = (weights * variations).sum(axis=1)
        self._gauss_range = ValueRange.of(values)

    def _probe(self, elements: Array) -> Array:
        lines = [self.grids.nodes[None]] * self.grids.dim
        return values_on_grids(self.function, self.grids.maps, elements, lines)

    def unresolved(self) -> Array:
        """The elements whose errors are too large, each for itself or all together."""
        seen = self._gauss_range
        is_marked = self.errors > ACCURACY * (seen.width + ROUNDING * seen.magnitude)
        errors = np.where(is_marked, 0, self.errors * self.grids.measures)
        order = np.argsort(errors)
        is_marked[order[errors[order].cumsum() > ACCURACY * self.variations.sum()]] = True
        return np.flatnonzero(is_marked)

    def extremes(self, zooms: int = ZOOMS) -> Extremes:
        """By zooming in on the best points. The range holds all values, but hardly more."""
        grids = self.grids
        lowest = np.argsort(self.lows)[:SEARCHED_ELEMENTS]
        highest = np.argsort(-self.highs)[:SEARCHED_ELEMENTS]
        seen = ValueRange(float(self.lows[lowest[0]]), float(self.highs[highest[0]]))
        if not grids.dim:
            return Extremes(seen, grids.q.x[:, grids.rows[[lowest[0], highest[0]], 0]])

        chosen = np.append(lowest, highest)
        signs = np.repeat([-1, 1], len(lowest))
        lines = [np.tile(grids.nodes.clip(MARGIN, 1 - MARGIN), (len(chosen), 1))] * grids.dim
        radius = np.diff(grids.nodes).max()
        for _ in range(zooms):
            values = values_on_grids(self.function, grids.maps, chosen, lines)
            heights = signs[:, None] * values.reshape(len(chosen), -1)
            best = np.nan_to_num(heights, nan=-np.inf).argmax(axis=1)
            places = np.unravel_index(best, values.shape[1:])
            centres = [
                np.take_along_axis(a, i[:, None], 1) for a, i in zip(lines, places, strict=True)
            ]
            lines = [(centre + radius * WINDOW).clip(MARGIN, 1 - MARGIN) for centre in centres]
            radius *= WINDOW[1] - WINDOW[0]

        tops = np.nan_to_num(np.fmax.reduce(heights, axis=1), nan=-np.inf)
        depths, peaks = np.split(tops, 2)
        seen |= ValueRange(-float(depths.max()), float(peaks.max()))
        x = grids.maps.images(chosen, centres).reshape(-1, len(chosen))
        points = x[:, [depths.argmax(), len(lowest) + peaks.argmax()]]

        # What the last window leaves open is added. On a plateau or at a jump that is nothing.
        spreads = tops - np.fmin.reduce(heights, axis=1)
        spreads = np.where(spreads <= OPEN_AT_MOST * seen.width, spreads, 0)
        depths, peaks = np.split(tops + spreads, 2)
        wider = ValueRange(-float(depths.max()), float(peaks.max()))
        return Extremes((seen | wider) & seen.signs(), points)
