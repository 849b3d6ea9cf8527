"""Lines on triangles: where a function vanishes, and where groups of cells end."""

from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array


class Contour(NamedTuple):
    """Segments between points that each lie between two given points, or at one of them."""

    #: For each of its points, the two that it lies between.
    between: Array
    #: For each of its points, the share of the way from the first of them to the second.
    shares: Array
    #: For each segment, the numbers of its two points. Neighbours have one in common.
    segments: Array
    #: For each segment, the triangle that it lies in.
    triangles: Array

    def interpolate(self, values: Array) -> Array:
        """From values or coordinates at the given points to those at its own."""
        first = values[self.between[:, 0]].T
        second = values[self.between[:, 1]].T
        return np.asarray(first + self.shares * (second - first)).T


def zero_contour(triangles: Array, heights: Array) -> Contour:
    """The rim of where the heights are positive, which are linear on each triangle."""
    is_above = (heights > 0)[triangles]
    crossed, edges = np.nonzero(is_above != np.roll(is_above, -1, axis=1))
    starts = triangles[crossed, edges].astype(np.int64)
    ends = triangles[crossed, (edges + 1) % 3].astype(np.int64)
    rises = heights[ends] > 0
    lower = np.where(rises, starts, ends)
    upper = np.where(rises, ends, starts)
    upper = np.where(heights[lower] == 0, lower, upper)
    keys, numbers = np.unique(lower * len(heights) + upper, return_inverse=True)
    lower, upper = np.divmod(keys, len(heights))
    shares = np.zeros(len(keys))
    np.divide(heights[lower], heights[lower] - heights[upper], out=shares, where=lower != upper)
    segments = numbers.reshape(-1, 2)  # a triangle is crossed twice or not at all
    has_length = segments[:, 0] != segments[:, 1]
    between = np.column_stack([lower, upper])
    return Contour(between, shares, segments[has_length], crossed[::2][has_length])


def triangles_of(polygons: Array, ranks: Array) -> Array:
    """Triangles as they are, and two in turn for each quadrilateral.

    It is cut at the corner of the lowest rank, so all cells that have it as a face cut it alike.
    """
    if polygons.shape[1] == 3:
        return polygons
    lowest = ranks[polygons].argmin(axis=1)
    halves = np.array([0, 1, 2, 0, 2, 3])
    return np.take_along_axis(polygons, (lowest[:, None] + halves) % 4, axis=1).reshape(-1, 3)


def outlines(cells: Array, groups: Array) -> Array:
    """The sides that do not lie between two cells of one group, as rows of points.

    The cells are polygons, whose sides are pairs of points, or segments, whose sides are points.
    """
    if cells.shape[1] == 2:
        sides = cells.reshape(-1, 1)
    else:
        sides = np.sort(np.stack([cells, np.roll(cells, -1, axis=1)], axis=-1).reshape(-1, 2))
    keys = sides[:, 0].astype(np.int64) * (sides.max() + 1) + sides[:, -1]
    _, first, numbers, uses = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    owners = np.repeat(groups, cells.shape[1])
    is_border = uses == 1
    is_border[numbers[owners != owners[first][numbers]]] = True
    return np.asarray(sides[first[is_border]])
