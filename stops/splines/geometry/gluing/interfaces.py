"""Which sides of patches are glued: those that coincide, and those that a file declares."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from stops.core.arguments import positive_number
from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.splines.geometry.batches import PatchBatch
from stops.splines.geometry.gluing.gap_tolerances import GapTolerances
from stops.splines.geometry.gluing.periodic import find_rigid_copies, is_rigid
from stops.splines.geometry.gluing.side_samples import PointPairs, SideSamples
from stops.splines.geometry.topology import (
    Declared,
    Interface,
    Side,
    lower_side_first,
    orientations,
    side_at,
    side_index,
    side_name,
    tangents,
)

NEAREST = 4  # sides that are compared with one; more share a centre only where patches overlap


@dataclass(frozen=True)
class GluingData:
    """What it takes, besides the patches, to glue a body."""

    #: For each patch, the gluing distance that the user gave, if any.
    tolerances: tuple[float | None, ...]
    #: The interfaces that a file lists. They are still to be compared with the geometry.
    declared: tuple[Declared, ...] = ()
    #: The interfaces of the domains that the patches come from.
    kept: tuple[Interface, ...] = ()
    #: The pairs of sides of boxes that touch without matching.
    tied: tuple[tuple[Side, Side], ...] = ()
    #: Those of them that are covered all over.
    covered: tuple[Side, ...] = ()

    def scaled(self, factor: float) -> Self:
        """The data for the patches stretched by a factor."""
        tolerances = tuple(None if each is None else factor * each for each in self.tolerances)
        return replace(self, tolerances=tolerances)

    def extruded(self) -> Self:
        """The data for the patches with one more direction, which is the last."""
        kept = tuple(
            each._replace(axes=(*each.axes, len(each.axes)), flips=(*each.flips, False))
            for each in self.kept
        )
        return replace(self, kept=kept)


def gluing_data(
    patches: int, tolerance: float | None, declared: Iterable[Declared] = ()
) -> GluingData:
    """The data for new patches, from the user's argument."""
    if tolerance is not None:
        tolerance = positive_number(tolerance, "tolerance")
    return GluingData((tolerance,) * patches, tuple(declared))


def concatenate_gluing(parts: Iterable[GluingData]) -> GluingData:
    """The data for the patches of several bodies, one after the other."""
    tolerances: list[float | None] = []
    kept = []
    tied = []
    covered: list[Side] = []
    for part in parts:
        renumber = partial(_renumber, len(tolerances))
        kept += [
            each._replace(first=renumber(each.first), second=renumber(each.second))
            for each in part.kept
        ]
        tied += [(renumber(first), renumber(second)) for first, second in part.tied]
        covered += map(renumber, part.covered)
        tolerances += part.tolerances
    return GluingData(tuple(tolerances), (), tuple(kept), tuple(tied), tuple(covered))


def _renumber(earlier_patches: int, side: Side) -> Side:
    patch, number = side
    return earlier_patches + patch, number


def collapsed_sides(
    batches: Sequence[PatchBatch], tolerances: GapTolerances
) -> dict[Side, tuple[int, ...]]:
    """The sides without area, with the axes along which they do not move."""
    dim = batches[0].dim
    collapsed: dict[Side, tuple[int, ...]] = {}
    for batch in batches:
        for side in range(2 * dim):
            direction, end = divmod(side, 2)
            net = batch.polygon.take([-1 if end else 0], axis=2 + direction)
            tolerance = tolerances.own[batch.indices * 2 * dim + side]
            for axis, tangent in enumerate(tangents(side, dim)):
                moves = np.ptp(net, axis=2 + tangent).reshape(dim, len(tolerance), -1)
                for patch in batch.indices[moves.max(axis=(0, 2)) <= tolerance].tolist():
                    collapsed[patch, side] = (*collapsed.get((patch, side), ()), axis)
    return dict(sorted(collapsed.items()))


def find_interfaces(
    samples: SideSamples, side_indices: Array, tolerances: GapTolerances
) -> dict[Interface, float]:
    """The pairs among these sides that are the same map in some orientation, with their gaps."""
    gaps = {}
    glued: set[Side] = set()
    for interface, tolerance in _candidates(samples, side_indices, tolerances):
        points = samples.pair_points(interface)
        gap = points.gap
        if gap > tolerance:
            continue
        _require_facing(interface, points)
        if not glued.isdisjoint(interface.sides):
            raise _overlap(interface)
        gaps[interface] = gap
        glued.update(interface.sides)
    return gaps


def _require_facing(interface: Interface, points: PointPairs) -> None:
    """Refuse sides that coincide, but have their patches on the same side."""
    if not points.face_each_other:
        raise _overlap(interface)


def _candidates(
    samples: SideSamples, side_indices: Array, tolerances: GapTolerances
) -> Iterator[tuple[Interface, float]]:
    """The pairs of sides whose samples coincide, in rising order, each with its tolerance."""
    dim = samples.dim
    first, second = _close_pairs(samples, side_indices, tolerances)
    tolerance = tolerances.between(first, second)
    ours = samples.points[first]
    theirs = samples.points[second]
    ways = orientations(dim)
    misfits = np.array([abs(ours - theirs[:, samples.order(way)]).max(axis=(1, 2)) for way in ways])
    best = misfits.argmin(axis=0)
    for i in np.flatnonzero(misfits.min(axis=0) <= tolerance):
        interface = Interface(side_at(first[i], dim), side_at(second[i], dim), *ways[best[i]])
        yield interface, tolerance[i]


def _close_pairs(samples: SideSamples, side_indices: Array, tolerances: GapTolerances) -> Array:
    """``(2, n)``: the sides whose centres coincide, the lower one first."""
    if not len(side_indices):
        return np.zeros((2, 0), int)
    centres = samples.centres[side_indices]
    distances, nearest = KDTree(centres).query(centres, NEAREST, p=np.inf)
    own, rank = np.nonzero(distances <= tolerances.most[side_indices, None])
    pairs = np.sort([side_indices[own], side_indices[nearest[own, rank]]], axis=0)
    return np.unique(pairs[:, pairs[0] < pairs[1]], axis=1)


def _overlap(interface: Interface) -> GeometryError:
    return GeometryError(
        f"patches overlap where {side_name(interface.first)} meets {side_name(interface.second)}"
    )


def declared_interfaces(
    declared: Iterable[Declared],
    found: Iterable[Interface],
    collapsed: Collection[Side],
    samples: SideSamples,
    tolerances: GapTolerances,
) -> list[Interface]:
    """The declared interfaces that the geometry has not shown. Collapsed sides pass no heat."""
    partners = {side: other for each in found for side, other in (each.sides, each.sides[::-1])}
    interfaces = []
    for each in declared:
        sides = (each.first, each.second)
        if partners.get(each.first) == each.second or all(side in collapsed for side in sides):
            continue
        if each.first == each.second:
            raise _refusal(each, "it names one side twice")
        for side in sides:
            if side in partners:
                raise _refusal(each, f"{side_name(side)} is glued to {side_name(partners[side])}")
            if side in collapsed:
                raise _refusal(each, f"{side_name(side)} has no area")
        interfaces.append(lower_side_first(_interface(each, samples, tolerances)))
        partners[each.first] = each.second
        partners[each.second] = each.first
    return interfaces


def _interface(declared: Declared, samples: SideSamples, tolerances: GapTolerances) -> Interface:
    """An interface across a small gap, or else a periodic pair."""
    first, second, orientation = declared
    widest = tolerances.widest_declared_gap(
        side_index(first, samples.dim), side_index(second, samples.dim)
    )
    ways = (Interface(first, second, *way) for way in orientations(samples.dim))
    closest = min(ways, key=lambda interface: samples.pair_samples(interface).gap)
    points = samples.pair_points(closest)
    if points.gap <= widest:
        _require_facing(closest, points)
        return closest

    if orientation is None:
        pairs = find_rigid_copies(samples, [first], [second], widest)
        if pairs:
            return pairs[0]
    else:
        pair = Interface(first, second, *orientation, periodic=True)
        if is_rigid(samples, [pair], widest):
            return pair
    raise _refusal(
        declared,
        f"they are up to {points.gap:.2g} apart, more than {widest:.2g}, and are no shifted or "
        "turned copies in the declared orientation. That may be a T-junction, a non-conforming "
        "parametrisation, or a gap that needs a larger tolerance",
    )


def _refusal(declared: Declared, cause: str) -> GeometryError:
    return GeometryError(
        f"the declared interface of {side_name(declared.first)} and "
        f"{side_name(declared.second)} cannot be glued: {cause}"
    )
