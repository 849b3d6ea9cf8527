"""The distance up to which the points of two sides count as one."""

from collections.abc import Sequence

import numpy as np

from stops.core.arrays import Array
from stops.spaces.geometry.boxes import Boxes, BoxTree
from stops.spaces.geometry.tolerances import COORDINATE_ROUNDING
from stops.splines.geometry.batches import PatchBatch

GAP_PER_DIAMETER = 1e-5  # files give coordinates to about six digits
GAP_PER_THICKNESS = 1e-2  # so that the opposite sides of a thin patch stay apart
WIDEST_PER_THICKNESS = 0.1  # the same where the user or a file asks for a wider gap
DECLARED_PER_LENGTH = 1e-2  # a declared interface with a wider gap is no inaccuracy of modelling


class GapTolerances:
    """Each side requests the user's tolerance or the default, which thin patches near it limit.

    Sides are given by their places among all sides, one or an array of them.
    """

    def __init__(
        self, batches: Sequence[PatchBatch], given: Sequence[float | None], diameter: float
    ) -> None:
        dim = batches[0].dim
        lengths = np.empty((len(given), dim))
        for batch in batches:
            lengths[batch.indices] = batch.lengths
        thickness = lengths.min(axis=1)
        boxes = _boxes_of_sides(batches, len(given))

        default = GAP_PER_DIAMETER * diameter
        requests = np.array([default if each is None else each for each in given])
        requests = np.maximum(requests, COORDINATE_ROUNDING * np.abs(boxes).max())
        shares = [GAP_PER_THICKNESS if each is None else WIDEST_PER_THICKNESS for each in given]
        self._requests = np.repeat(requests, 2 * dim)
        self._limits = _limits(boxes, thickness * shares, min(requests.max(), diameter))
        widest = np.minimum(
            DECLARED_PER_LENGTH * lengths.max(axis=1), WIDEST_PER_THICKNESS * thickness
        )
        self._widest = np.repeat(widest, 2 * dim)
        #: The tolerance of each side by itself.
        self.own: Array = np.minimum(self._requests, self._limits)
        #: The most that each side has with any other.
        self.most: Array = np.minimum(requests.max(), self._limits)

    def between(self, first: Array | int, second: Array | int) -> Array:
        """The larger request, within the limits of both."""
        request = np.maximum(self._requests[first], self._requests[second])
        return np.asarray(
            np.minimum(request, np.minimum(self._limits[first], self._limits[second]))
        )

    def widest_declared_gap(self, first: int, second: int) -> float:
        """The widest gap across which a declared interface is glued."""
        widest = min(self._widest[first], self._widest[second])
        return max(float(widest), float(self.between(first, second)))


def _boxes_of_sides(batches: Sequence[PatchBatch], count: int) -> Boxes:
    """The boxes around the control points of all sides."""
    dim = batches[0].dim
    low = np.empty((count, 2 * dim, dim))
    high = np.empty_like(low)
    for batch in batches:
        polygon = batch.polygon + batch.origins
        for side in range(2 * dim):
            points = batch.on_side(polygon, side)
            low[batch.indices, side] = points.min(axis=1)
            high[batch.indices, side] = points.max(axis=1)
    return Boxes(low.reshape(-1, dim), high.reshape(-1, dim))


def _limits(sides: Boxes, of_patches: Array, reach: float) -> Array:
    """For each side, the least limit of the patches within reach.

    A neighbour's limit counts, or the patches on either side of a thin layer would be glued
    through it.
    """
    sides_per_patch = 2 * sides.low.shape[1]
    limits = np.repeat(of_patches, sides_per_patch)
    thin = np.flatnonzero(limits < reach)
    if len(thin):
        reaches = np.minimum(limits, reach)
        near, others = BoxTree(sides.at(thin)).overlapping(sides.widened(reaches))
        np.minimum.at(limits, near, limits[thin[others]])
    return limits
