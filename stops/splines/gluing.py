"""Which sides of the patches meet, found from the geometry alone."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.splines.side_samples import Matched, SideSamples
from stops.splines.stacks import Stack
from stops.splines.tolerances import Tolerances
from stops.splines.topology import Interface, Side, orientations, side_at, side_name, tangents

NEAREST = 4  # sides that are compared with one; more share a centre only where patches overlap


def collapsed_sides(stacks: Sequence[Stack], tolerances: Tolerances) -> dict[Side, tuple[int, ...]]:
    """The sides without area, with the axes along which they do not move."""
    dim = stacks[0].dim
    collapsed: dict[Side, tuple[int, ...]] = {}
    for stack in stacks:
        for side in range(2 * dim):
            direction, end = divmod(side, 2)
            net = stack.polygon.take([-1 if end else 0], axis=2 + direction)
            tolerance = tolerances.own[stack.indices * 2 * dim + side]
            for axis, tangent in enumerate(tangents(side, dim)):
                moves = np.ptp(net, axis=2 + tangent).reshape(dim, len(tolerance), -1)
                for patch in stack.indices[moves.max(axis=(0, 2)) <= tolerance].tolist():
                    collapsed[patch, side] = (*collapsed.get((patch, side), ()), axis)
    return dict(sorted(collapsed.items()))


def coinciding(
    samples: SideSamples, pieces: Array, tolerances: Tolerances
) -> dict[Interface, float]:
    """The pairs among these sides that are the same map in some orientation, with their gaps."""
    gaps = {}
    glued: set[Side] = set()
    for interface, tolerance in _candidates(samples, pieces, tolerances):
        matched = samples.matched(interface)
        gap = matched.gap
        if gap > tolerance:
            continue
        require_facing(interface, matched)
        if not glued.isdisjoint(interface.sides):
            raise _overlap(interface)
        gaps[interface] = gap
        glued.update(interface.sides)
    return gaps


def require_facing(interface: Interface, matched: Matched) -> None:
    """Refuse sides that coincide, but have their patches on the same side."""
    if not matched.face_each_other:
        raise _overlap(interface)


def _candidates(
    samples: SideSamples, pieces: Array, tolerances: Tolerances
) -> Iterator[tuple[Interface, float]]:
    """The pairs of sides whose probes coincide, in rising order, each with its tolerance."""
    dim = samples.dim
    first, second = _close_pairs(samples, pieces, tolerances)
    tolerance = tolerances.between(first, second)
    ours = samples.points[first]
    theirs = samples.points[second]
    ways = orientations(dim)
    misfits = np.array([abs(ours - theirs[:, samples.order(way)]).max(axis=(1, 2)) for way in ways])
    best = misfits.argmin(axis=0)
    for i in np.flatnonzero(misfits.min(axis=0) <= tolerance):
        interface = Interface(side_at(first[i], dim), side_at(second[i], dim), *ways[best[i]])
        yield interface, tolerance[i]


def _close_pairs(samples: SideSamples, pieces: Array, tolerances: Tolerances) -> Array:
    """``(2, n)``: the sides whose centres coincide, the lower one first."""
    if not len(pieces):
        return np.zeros((2, 0), int)
    centres = samples.centres[pieces]
    distances, nearest = KDTree(centres).query(centres, NEAREST, p=np.inf)
    own, rank = np.nonzero(distances <= tolerances.most[pieces, None])
    pairs = np.sort([pieces[own], pieces[nearest[own, rank]]], axis=0)
    return np.unique(pairs[:, pairs[0] < pairs[1]], axis=1)


def _overlap(interface: Interface) -> GeometryError:
    return GeometryError(
        f"patches overlap where {side_name(interface.first)} meets {side_name(interface.second)}"
    )
