"""A domain of boxes, which are cut until those that touch meet in whole sides, or else tied."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, product
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import real_numbers, true_or_false
from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.spaces.geometry.tolerances import NEGLIGIBLE
from stops.splines.geometry.domain import Domain
from stops.splines.geometry.gluing.gap_tolerances import GAP_PER_DIAMETER, GAP_PER_THICKNESS
from stops.splines.geometry.gluing.interfaces import GluingData, gluing_data
from stops.splines.geometry.multipatch import glue
from stops.splines.geometry.patch import Patch
from stops.splines.geometry.topology import Side

SIX_DIGITS = 5e-6  # of a coordinate: so much is lost if it is typed as 0.333333
MOST_CUTS = 300  # further patches, whose set-up and thin elements then cost more than ties do
MOST_ELEMENTS = 64  # along a tied box, whose coarsest space then has some 50,000 functions in 3D

#: For each coordinate, the ends of a patch's elements.
Lines: TypeAlias = Sequence[Sequence[float]]


def blocks(boxes: Mapping[str, ArrayLike], *, tied: bool | None = None) -> Domain:
    """Boxes in 1, 2 or 3 dimensions, whose keys name regions. They may touch, but not overlap.

    A box is ``[(x0, x1), (y0, y1), (z0, z1)]``, and a key may have a list of them. The faces of the
    box around all are named ``"xmin"``, ``"xmax"``, ...

    :param tied: whether each box stays one patch, which is tied to those that it does not match.
        Else boxes are cut into patches that match. By default they are, unless that adds over 300.

    >>> stack = domains.blocks({"die": [(1, 2), (1, 2)], "spreader": [(0, 3), (0, 1)]})
    >>> dict(stack.regions)
    {'die': (0,), 'spreader': (1, 2, 3)}
    """
    owners, ranges = _checked_boxes(boxes)
    ranges = _snap_planes(ranges)
    _require_apart(owners, ranges)
    planes = _matching_planes(ranges)
    if tied is None:
        count = sum(math.prod(len(own) - 1 for own in of_box) for of_box in planes)
        tied = count - len(ranges) > MOST_CUTS
    parts = _whole_boxes(ranges) if true_or_false(tied, "tied") else map(_pieces, planes)

    whole = np.stack([ranges[:, :, 0].min(axis=0), ranges[:, :, 1].max(axis=0)], axis=-1)
    patches: list[Patch] = []
    regions: dict[str, list[int]] = {name: [] for name in owners}
    face_names = ["xyz"[axis] + end for axis in range(len(whole)) for end in ("min", "max")]
    faces: dict[str, list[Side]] = {name: [] for name in face_names}
    for name, of_box in zip(owners, parts, strict=True):
        for lines in of_box:
            regions[name].append(len(patches))
            ends = np.array([(line[0], line[-1]) for line in lines])
            for side in np.flatnonzero(ends == whole).tolist():
                faces[face_names[side]].append((len(patches), side))
            patches.append(_box_patch(lines))
    free = {name: sides for name, sides in faces.items() if name not in regions}
    gluing = gluing_data(len(patches), _tolerance(ranges, whole))
    return Domain.of(glue(patches, _with_ties(gluing, ranges) if tied else gluing), free, regions)


def _box_patch(lines: Lines) -> Patch:
    knots = [[line[0], *line, line[-1]] for line in lines]
    return Patch(knots, [1] * len(lines), np.stack(np.meshgrid(*lines, indexing="ij"), -1))


def _pieces(planes: Sequence[set[float]]) -> Iterable[Lines]:
    """A box, cut at all of its planes."""
    return product(*(pairwise(sorted(own)) for own in planes))


def _whole_boxes(ranges: Array) -> Iterator[Iterable[Lines]]:
    """Each has knots where its neighbours end, so that a temperature can have its kinks there."""
    planes = _own_planes(ranges)
    for giver, taker in _touching_pairs(ranges):
        for own, ends, (low, high) in zip(planes[taker], ranges[giver], ranges[taker], strict=True):
            own.update(x for x in ends.tolist() if low < x < high)
    for of_box in planes:
        yield [[_at_most_some(sorted(own)) for own in of_box]]


def _at_most_some(line: list[float]) -> list[float]:
    step = math.ceil((len(line) - 1) / MOST_ELEMENTS)
    return [*line[:-1:step], line[-1]]


def _with_ties(gluing: GluingData, ranges: Array) -> GluingData:
    """For boxes that are one patch each. The smaller of two sides comes first."""
    tied = []
    shares: dict[Side, float] = defaultdict(float)
    for i, j in _touching_pairs(ranges):
        (overlaps,) = _overlaps(ranges[[j]], ranges[i])
        axis = int(overlaps.argmin())
        ours, theirs = np.delete(ranges[[i, j]], axis, axis=1)
        if np.array_equal(ours, theirs):
            continue
        end = int(ranges[i, axis, 0] < ranges[j, axis, 0])
        side = (i, 2 * axis + end)
        area = np.diff(ours).prod()
        shares[side] += np.delete(overlaps, axis).prod() / area
        if (area, i) < (np.diff(theirs).prod(), j):
            tied.append((side, (j, 2 * axis + 1 - end)))
    covered = [side for side, share in shares.items() if share > 1 - NEGLIGIBLE]
    return replace(gluing, tied=tuple(tied), covered=tuple(covered))


def _tolerance(ranges: Array, whole: Array) -> float | None:
    """A tolerance that keeps all planes apart, if the default might close a gap between boxes."""
    nearest = min(np.diff(np.unique(along)).min() for along in np.moveaxis(ranges, 1, 0))
    tolerance = float(GAP_PER_THICKNESS * nearest)
    return tolerance if tolerance < GAP_PER_DIAMETER * np.linalg.norm(np.diff(whole)) else None


def _checked_boxes(boxes: Any) -> tuple[list[str], Array]:
    """Each box's name, and all ranges, of shape ``(n, d, 2)``."""
    if not isinstance(boxes, Mapping) or not boxes:
        raise GeometryError(f"blocks needs a dict from names to boxes, got {boxes!r:.60}")
    owners = []
    ranges: list[Array] = []
    for name, given in boxes.items():
        array = real_numbers(given, f"the box {name!r}")
        if array.ndim not in (1, 2, 3) or array.shape[-1] != 2 or not array.size:
            raise GeometryError(f"the box {name!r} needs (low, high) for each coordinate")
        for box in np.array(array, ndmin=3):
            if len(box) > 3 or (ranges and len(box) != len(ranges[0])):
                raise GeometryError(f"boxes need one dimension up to 3; {name!r} has {len(box)}")
            if not (np.isfinite(box).all() and (box[:, 0] < box[:, 1]).all()):
                raise GeometryError(f"the box {name!r} needs finite low < high, got {box.tolist()}")
            owners.append(name)
            ranges.append(box)
    return owners, np.array(ranges)


def _snap_planes(ranges: Array) -> Array:
    """The ranges, with one number for planes that are so near that a ``Domain`` would glue them.

    A gap between the end of one box and the start of another stays, unless it is rounding.
    """
    snapped = ranges.copy()
    diameter = np.linalg.norm(np.ptp(ranges, axis=(0, 2)))
    for along in np.moveaxis(snapped, 1, 0):
        planes, places = np.unique(along.ravel(), return_inverse=True)
        thinnest = np.full(len(planes), np.inf)
        np.minimum.at(thinnest, places, np.diff(along).repeat(2))
        by_thickness = GAP_PER_THICKNESS * np.minimum(thinnest[:-1], thinnest[1:])
        slack = by_thickness.clip(max=GAP_PER_DIAMETER * diameter) + NEGLIGIBLE * abs(planes).max()
        last_ends = np.maximum.accumulate(np.where(np.isin(planes, along[:, 1]), planes, -np.inf))
        starts = np.where(np.isin(planes, along[:, 0]), planes, np.inf)
        gaps = np.minimum.accumulate(starts[::-1])[::-1][1:] - last_ends[:-1]
        is_drawn = (gaps > SIX_DIGITS * abs(planes[1:]) + NEGLIGIBLE * diameter) & (gaps <= slack)
        planes = planes[np.append(True, (np.diff(planes) > slack) | is_drawn)]
        along[:] = planes[np.searchsorted(planes, along, side="right") - 1]
    return snapped


def _overlaps(ranges: Array, box: Array) -> Array:
    """The length that each box shares with one, in each coordinate; below 0, a gap."""
    return np.asarray(np.minimum(ranges[..., 1], box[:, 1]) - np.maximum(ranges[..., 0], box[:, 0]))


def _require_apart(owners: list[str], ranges: Array) -> None:
    for i, box in enumerate(ranges):
        if (box[:, 0] == box[:, 1]).any():
            raise GeometryError(f"the box {owners[i]!r} is as thin as its coordinates' rounding")
        is_overlapped = (_overlaps(ranges[:i], box) > 0).all(axis=1)
        if is_overlapped.any():
            j = is_overlapped.argmax()
            raise GeometryError(
                f"the boxes {owners[j]!r} and {owners[i]!r} overlap; to put one inside another, "
                "give the outer one as a list of the boxes around it"
            )


def _touching_pairs(ranges: Array) -> Iterator[tuple[int, int]]:
    """The boxes that share a piece of a side, in both orders."""
    for i, box in enumerate(ranges):
        overlaps = _overlaps(ranges, box)
        touches = (overlaps >= 0).all(axis=1) & ((overlaps == 0).sum(axis=1) == 1)
        yield from ((i, j) for j in np.flatnonzero(touches).tolist())


def _own_planes(ranges: Array) -> list[list[set[float]]]:
    """For each box and coordinate, its ends."""
    return [[set(ends) for ends in box] for box in ranges.tolist()]


def _matching_planes(ranges: Array) -> list[list[set[float]]]:
    """For each box and coordinate, its ends and all planes that reach it through its neighbours."""
    planes = _own_planes(ranges)
    pairs = list(_touching_pairs(ranges))
    is_changing = True
    while is_changing:
        is_changing = False
        for (giver, taker), axis in product(pairs, range(ranges.shape[1])):
            low, high = ranges[taker, axis]
            new = {x for x in planes[giver][axis] - planes[taker][axis] if low < x < high}
            planes[taker][axis] |= new
            is_changing |= bool(new)
    return planes
