"""Sides that are rigid copies of each other, and can be glued as periodic pairs."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.splines.geometry.gluing.side_samples import PointPairs, SideSamples, concatenate_pairs
from stops.splines.geometry.topology import (
    Interface,
    Orientation,
    Side,
    lower_side_first,
    orientations,
    side_index,
    side_name,
)

ROUGHLY = 10  # tolerances by which a motion may miss that was fitted to a part of the points
NO_TURN = 1e-3  # a change of unit vectors that the rounding of coordinates explains


class _Motion(NamedTuple):
    """``x ↦ rotation x + shift``."""

    rotation: Array
    shift: Array

    def __call__(self, points: Array) -> Array:
        return np.asarray(points @ self.rotation.T + self.shift)

    def misfit(self, points: PointPairs) -> float:
        """How far the first side's image is from the second; infinite if the patches overlap."""
        turned = points.our_normals @ self.rotation.T
        moved = points._replace(ours=self(points.ours), our_normals=turned)
        return moved.gap if moved.face_each_other else np.inf

    def complexity(self, tolerance: float) -> tuple[bool, float]:
        """A key that puts shifts first, then turns by their angle, and screws last."""
        _, changes, directions = np.linalg.svd(self.rotation - np.eye(len(self.shift)))
        along_axis = directions[changes <= NO_TURN] @ self.shift
        is_screw = changes[0] > NO_TURN and np.linalg.norm(along_axis) > ROUGHLY * tolerance
        return bool(is_screw), float(changes[0])


def is_rigid(samples: SideSamples, interfaces: Sequence[Interface], tolerance: float) -> bool:
    """Whether one motion takes the first side of each interface to the second."""
    points = concatenate_pairs([samples.pair_points(interface) for interface in interfaces])
    return _fit_motion(points).misfit(points) <= tolerance


def is_shift_along(points: PointPairs, axis: int, tolerance: float) -> bool:
    """Whether a shift in this coordinate alone takes the first side to the second."""
    moves = points.theirs - points.ours
    is_along = np.arange(moves.shape[1]) == axis
    shift = np.where(is_along, moves.mean(axis=0), 0)
    return bool(abs(moves - shift).max() <= tolerance)


def periodic_pairs(
    samples: SideSamples, first: Sequence[Side], second: Sequence[Side], tolerance: float
) -> list[Interface]:
    """The interfaces that glue two boundaries, or an error that says why there are none."""
    common = set(first) & set(second)
    if common:
        side = min(common)
        raise GeometryError(f"periodic needs two boundaries, but both have {side_name(side)}")
    if len(first) != len(second):
        raise GeometryError(
            f"periodic boundaries must match side for side, but they have {len(first)} and "
            f"{len(second)} sides; split the patches alike"
        )
    pairs = find_rigid_copies(samples, first, second, tolerance)
    if not pairs:
        raise GeometryError(
            f"the boundaries with {side_name(first[0])} and {side_name(second[0])} cannot be "
            f"periodic: no shift or turn takes one onto the other to within {tolerance:.2g}, "
            "side for side and parametrised alike"
        )
    return pairs


def find_rigid_copies(
    samples: SideSamples, first: Sequence[Side], second: Sequence[Side], tolerance: float
) -> list[Interface]:
    """The pairs by the plainest motion that takes the first sides to the second, if one does."""
    ours = _centres(samples, first)
    theirs = _centres(samples, second)
    tree = KDTree(theirs)
    ways = orientations(samples.dim)
    motions = _likely_motions(samples, first, second, tolerance)
    for motion in sorted(motions, key=lambda each: each.complexity(tolerance)):
        _, partners = tree.query(motion(ours))
        if len(set(partners)) < len(first):
            continue
        pairs = [
            _best_pair(samples, motion, side, second[partner], ways)
            for side, partner in zip(first, partners, strict=True)
        ]
        if is_rigid(samples, pairs, tolerance):
            return [lower_side_first(pair) for pair in pairs]
    return []


def _centres(samples: SideSamples, sides: Sequence[Side]) -> Array:
    return np.asarray(samples.centres[[side_index(side, samples.dim) for side in sides]])


def _likely_motions(
    samples: SideSamples, first: Sequence[Side], second: Sequence[Side], tolerance: float
) -> Iterator[_Motion]:
    """Motions that take one side to another, and the middle of all first sides to the second's."""
    no_normal = np.zeros(samples.dim)
    middles = [_centres(samples, sides).mean(axis=0) for sides in (first, second)]
    of_middles = PointPairs(middles[0], middles[1], no_normal, no_normal)
    for partner in second:
        for way in orientations(samples.dim):
            points = concatenate_pairs(
                [samples.pair_samples(Interface(first[0], partner, *way)), of_middles]
            )
            motion = _fit_motion(points)
            if motion.misfit(points) <= ROUGHLY * tolerance:
                yield motion


def _best_pair(
    samples: SideSamples, motion: _Motion, first: Side, second: Side, ways: Sequence[Orientation]
) -> Interface:
    """Two sides, in the orientation that the motion gives them."""
    pairs = (Interface(first, second, *way, periodic=True) for way in ways)
    return min(pairs, key=lambda pair: motion.misfit(samples.pair_samples(pair)))


def _fit_motion(points: PointPairs) -> _Motion:
    """The motion that takes our points closest to theirs, by Kabsch's algorithm."""
    our_middle = points.ours.mean(axis=0)
    their_middle = points.theirs.mean(axis=0)
    ours = points.ours - our_middle
    theirs = points.theirs - their_middle
    U, _, V = np.linalg.svd(theirs.T @ ours)
    U[:, -1] *= np.sign(np.linalg.det(U @ V))  # a mirror image is no copy
    rotation = U @ V
    return _Motion(rotation, their_middle - rotation @ our_middle)
