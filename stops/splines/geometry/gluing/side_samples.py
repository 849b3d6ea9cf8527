"""Points and normals on the sides of patches, by which two sides are compared."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, adjugate, divide
from stops.core.bspline import Basis
from stops.core.gauss import gauss
from stops.splines.geometry.batches import PatchBatch
from stops.splines.geometry.grids import line_of, on_side, shape_of
from stops.splines.geometry.metric import Metric
from stops.splines.geometry.patch import Patch
from stops.splines.geometry.topology import (
    Interface,
    Orientation,
    align,
    parallels,
    side_index,
    side_slice,
)

KNOT_DIGITS = 12  # knots that agree in this many count as one, since reversing rounds them
PLAIN_DEGREE = 2  # up to which the samples of a single polynomial bound its distance from another

#: A few points that tell most different sides apart, and are the same from either end.
_SAMPLES = line_of(np.array([0, 0.19, 0.5, 0.81, 1]))


class PointPairs(NamedTuple):
    """Points of two sides that are to be one, and the outer normals there. All are ``(n, d)``."""

    ours: Array
    theirs: Array
    our_normals: Array
    their_normals: Array

    @property
    def gap(self) -> float:
        """The largest difference in a coordinate."""
        return float(abs(self.ours - self.theirs).max())

    @property
    def face_each_other(self) -> bool:
        """Whether the patches lie on opposite sides."""
        return bool(np.vdot(self.our_normals, self.their_normals) <= 0)


class SideSamples:
    """The ``points`` and ``normals`` on all sides, both of shape ``(sides, samples, d)``."""

    def __init__(self, patches: Sequence[Patch], batches: Sequence[PatchBatch]) -> None:
        self.patches = patches
        self.dim = dim = patches[0].dim
        self._numbers = np.arange(len(_SAMPLES.points) ** (dim - 1))
        self._orders: dict[Orientation, Array] = {}
        points = np.empty((len(patches), 2 * dim, len(self._numbers), dim))
        normals = np.empty_like(points)
        self._is_plain = np.empty(len(patches), bool)
        for batch in batches:
            points[batch.indices], normals[batch.indices] = _sample_sides(batch)
            self._is_plain[batch.indices] = _are_plain(batch)
        self.points = points.reshape(-1, len(self._numbers), dim)
        self.normals = normals.reshape(self.points.shape)
        self.centres = self.points[:, len(self._numbers) // 2]
        #: The numbers of the samples, with an axis for each direction of a side.
        self._on_face = self._numbers.reshape((len(_SAMPLES.points),) * (dim - 1))
        both_ends = np.ix_(*[[0, -1]] * (dim - 1))
        self.corners = self.points[:, np.ravel(self._on_face[both_ends])]

    def order(self, orientation: Orientation) -> Array:
        """For each sample of a first side, the one of the second that lies on it."""
        if orientation not in self._orders:
            self._orders[orientation] = np.ravel(align(orientation, self._on_face))
        return self._orders[orientation]

    def pair_samples(self, interface: Interface) -> PointPairs:
        """Both sides at the samples."""
        ours = side_index(interface.first, self.dim)
        theirs = side_index(interface.second, self.dim)
        order = self.order(Orientation(interface.axes, interface.flips))
        return PointPairs(
            self.points[ours],
            self.points[theirs][order],
            self.normals[ours],
            self.normals[theirs][order],
        )

    def pair_points(self, interface: Interface) -> PointPairs:
        """Both sides at enough points to fix their maps."""
        at_samples = self.pair_samples(interface)
        if all(self._is_plain[patch] for patch, _ in interface.sides):
            return at_samples
        ours, theirs = _on_common_points(self.patches, interface)
        more = PointPairs(
            _on_face(ours, ours.x),
            align(interface, _on_face(theirs, theirs.x)),
            _on_face(ours, ours.normals),
            align(interface, _on_face(theirs, theirs.normals)),
        )
        return concatenate_pairs([at_samples, more])


def concatenate_pairs(parts: Sequence[PointPairs]) -> PointPairs:
    """The points of all these."""
    fields = zip(*parts, strict=True)
    return PointPairs(*(np.vstack([a.reshape(-1, a.shape[-1]) for a in field]) for field in fields))


def _are_plain(batch: PatchBatch) -> Array:
    """Whether each patch is one polynomial of low degree."""
    is_low = all(basis.size == basis.degree + 1 <= PLAIN_DEGREE + 1 for basis in batch.bases)
    weights = batch.net[-1].reshape(len(batch.indices), -1)
    return np.asarray(is_low & (np.ptp(weights, axis=1) == 0))


def _sample_sides(batch: PatchBatch) -> tuple[Array, Array]:
    """The points and the outer unit normals, both ``(patches, sides, samples, d)``."""
    dim = batch.dim
    grid = (_SAMPLES,) * dim
    x = batch.points(grid)
    adjugates, _ = adjugate(batch.jacobian(grid))
    points = []
    normals = []
    for side in range(2 * dim):
        direction, end = divmod(side, 2)
        points.append(batch.on_side(x, side))
        outward = (1 if end else -1) * batch.on_side(adjugates[direction], side)
        normals.append(divide(outward, np.linalg.norm(outward, axis=-1, keepdims=True)))
    return np.stack(points, 1), np.stack(normals, 1) * batch.handedness[:, None, None, None]


def _on_common_points(patches: Sequence[Patch], interface: Interface) -> tuple[Metric, Metric]:
    """Both sides at matching parameters, of which there are enough to fix both maps."""
    our_index, our_side = interface.first
    their_index, their_side = interface.second
    ours = patches[our_index]
    theirs = patches[their_index]
    our_lines = [_SAMPLES] * ours.dim
    their_lines = [_SAMPLES] * ours.dim
    for parallel in parallels(interface):
        A = ours.bases[parallel.first]
        B = theirs.bases[parallel.second]
        if parallel.opposed:
            B = B.reversed()
        count = max(A.degree, B.degree) + 1
        knots = np.union1d(A.inner_knots.round(KNOT_DIGITS), B.inner_knots.round(KNOT_DIGITS))
        both = Basis.of(knots, 1)
        our_lines[parallel.first] = gauss(count, both)
        their_lines[parallel.second] = gauss(count, both.reversed() if parallel.opposed else both)
    return (
        Metric(ours, on_side(tuple(our_lines), our_side), our_side),
        Metric(theirs, on_side(tuple(their_lines), their_side), their_side),
    )


def _on_face(metric: Metric, vectors: Array) -> Array:
    """Vectors ``(d, n)`` with an axis for each direction of the side, and the coordinates last."""
    assert metric.side is not None
    return side_slice(vectors.T.reshape(*shape_of(metric.grid), -1), metric.side)
