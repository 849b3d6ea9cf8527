"""The check that patches touch in whole glued sides only, unless they are tied.

Material in front of an exposed side either ends there, at another exposed side, or covers all of a
body. So a thin layer over each side must meet no other, and one point in front of each body must
be free. Nothing is sampled, and so the smallest contact that is noticed is set by the tolerance.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, components
from stops.core.errors import GeometryError
from stops.core.sampling import point_name
from stops.spaces.geometry.boxes import BoxTree
from stops.spaces.geometry.tolerances import NEGLIGIBLE
from stops.splines.geometry.batches import PatchBatch
from stops.splines.geometry.gluing.facets import Facets, facets_of
from stops.splines.geometry.gluing.gap_tolerances import GapTolerances
from stops.splines.geometry.gluing.intersection import Layers, first_intersection
from stops.splines.geometry.gluing.side_samples import SideSamples
from stops.splines.geometry.locate import patch_locator
from stops.splines.geometry.topology import Side, side_at, side_name

PUSH = 2  # tolerances beyond a side, where a point is clear of the side itself
HIT = 0.01  # the share of a tolerance within which two points meet
SAME_CORNER = 3  # tolerances between the corners of neighbours, which several gaps may part
INSET = 10  # pushes from the rim of a side, so that a neighbour around a corner is not hit
LEAST_INSET = 2**-11  # in the parameters, for the narrow wedge between neighbours in one body
MOST_INSET = 2**-4  # so that most of a very short side is still looked at
FACETS_AT_ONCE = 512  # bounds the memory, and the work before the first contact is reported


class GluedPatches(NamedTuple):
    """What the check needs to know of glued patches."""

    batches: Sequence[PatchBatch]
    samples: SideSamples
    tolerances: GapTolerances
    exposed: Array  # the sides that no patch should lie on, by their places among all sides
    tied: Array  # rows of two sides that may touch in part
    bodies: Array  # for each patch, the number of its connected body
    gaps: Array  # for each patch, the widest gap that it is glued across
    has_local_fold: Array  # for each patch, whether it has a local fold


def require_clear_sides(glued: GluedPatches) -> None:
    """Refuse exposed sides that touch or cross each other."""
    samples = glued.samples
    if samples.dim == 1:
        return
    is_exposed = np.zeros(len(samples.centres), bool)
    is_exposed[glued.exposed] = True
    origin = samples.centres[0]
    facets = facets_of(glued.batches, is_exposed.reshape(-1, 2 * samples.dim), origin)
    for layers in _layers(glued, facets):
        intersection = first_intersection(facets, layers)
        if intersection is not None:
            touched, _ = side_at(facets.side_indices[intersection.other], samples.dim)
            raise _touching_error(
                glued, facets.side_indices[intersection.own], touched, intersection.x + origin
            )


def require_clear_bodies(glued: GluedPatches) -> None:
    """Refuse a body inside another. In 1D, where sides cannot cross, each end is looked at."""
    samples = glued.samples
    dim = samples.dim
    side_indices = np.setdiff1d(glued.exposed, glued.tied)
    if dim > 1:
        _, first_of_each = np.unique(glued.bodies[side_indices // (2 * dim)], return_index=True)
        side_indices = side_indices[first_of_each]
    if len(side_indices) == 1 or len(samples.patches) == 1:
        return

    owners = side_indices // (2 * dim)
    tolerance = glued.tolerances.own[side_indices]
    normals = samples.normals[side_indices, samples.normals.shape[1] // 2]
    x = samples.centres[side_indices] + PUSH * tolerance[:, None] * normals
    nearest = patch_locator(samples.patches, np.zeros(len(samples.patches))).nearest(x.T)
    is_hit = (nearest.distance <= HIT * tolerance) & (nearest.cells != owners)
    if is_hit.any():
        i = is_hit.argmax()
        raise _touching_error(
            glued, side_indices[i], int(nearest.cells[i]), samples.centres[side_indices[i]]
        )


def connected_bodies(count: int, pairs: Sequence[Sequence[Side]]) -> Array:
    """For each patch, the number of the connected body that it belongs to."""
    ends = np.array([[patch for patch, _ in pair] for pair in pairs], np.intc).reshape(-1, 2)
    return components(count, *ends.T)


def _layers(glued: GluedPatches, facets: Facets) -> Iterator[Layers]:
    """The layers of all pairs of facets that come close, a chunk at a time."""
    boxes = facets.boxes()
    tree = BoxTree(boxes)
    lengths = facets.lengths()
    least = NEGLIGIBLE * np.abs(boxes).max()
    reach = (PUSH + 1) * np.maximum(glued.tolerances.most[facets.side_indices], least)
    widened = boxes.widened(reach)
    for start in range(0, len(reach), FACETS_AT_ONCE):
        chunk = np.arange(start, min(start + FACETS_AT_ONCE, len(reach)))
        own, other = tree.overlapping(widened.at(chunk))
        own += start
        apart = ~_adjoin(facets, own, other) & ~_are_tied(glued, facets.side_indices[[own, other]])
        yield _layers_of_pairs(glued, facets, own[apart], other[apart], lengths, least)


def _are_tied(glued: GluedPatches, sides: Array) -> Array:
    """Whether the patches of two sides ``(2, n)`` are tied to each other."""
    per_patch = 2 * glued.samples.dim
    places = np.array([len(glued.bodies), 1])
    return np.isin(
        places @ np.sort(sides // per_patch, 0), np.sort(glued.tied // per_patch) @ places
    )


def _adjoin(facets: Facets, own: Array, other: Array) -> Array:
    """Whether two facets are next to each other in one side, which may have a kink there."""
    low, high = facets.spans
    touch = ((low[own] <= high[other]) & (low[other] <= high[own])).all(axis=1)
    return np.asarray(touch & (facets.side_indices[own] == facets.side_indices[other]))


def _layers_of_pairs(
    glued: GluedPatches, facets: Facets, own: Array, other: Array, lengths: Array, least: float
) -> Layers:
    """Toward a side that is no neighbour, a layer covers a side up to a tolerance from its rim.

    Neighbours, which share a corner, come close by right. Toward those there is a sheet in front
    of the side that keeps away from its rim, and a short stick through its middle.
    """
    sides = np.array([facets.side_indices[own], facets.side_indices[other]])
    patches = sides // (2 * glued.samples.dim)
    tolerance = np.maximum(glued.tolerances.between(*sides), least)
    slack = np.maximum(tolerance, glued.gaps[patches].max(axis=0))
    corner_gaps = _corner_gaps(glued.samples, *sides)
    are_neighbours = corner_gaps.min(axis=(1, 2)) <= SAME_CORNER * slack

    def layers(is_used: Array, insets: Array, bottom: Array, top: Array) -> Layers:
        start, end = facets.spans.at(own)
        low = np.column_stack([np.maximum((insets - start) / (end - start), 0), bottom])
        high = np.column_stack([np.minimum((1 - insets - start) / (end - start), 1), top])
        return Layers(own, other, low, high, HIT * tolerance).at(is_used & (low <= high).all(1))

    def in_parameters(distance: Array) -> Array:
        return np.asarray(distance[:, None] / np.maximum(lengths[own], distance[:, None]))

    narrow = np.minimum(in_parameters(slack), MOST_INSET)
    in_one_body = glued.bodies[patches[0]] == glued.bodies[patches[1]]
    least_inset = np.where(in_one_body, LEAST_INSET, 0)[:, None]
    wide = np.clip(in_parameters(INSET * PUSH * slack), least_inset, MOST_INSET)
    wide = 2 ** np.ceil(np.log2(wide))
    wide[glued.has_local_fold[patches].any(axis=0)] = MOST_INSET  # sides cross in a folded corner
    middle = np.full_like(wide, 0.5)
    behind = np.where(patches[0] == patches[1], 0, -tolerance)  # a patch may have a thin neck
    kinds = [
        layers(~are_neighbours, narrow, behind, PUSH * tolerance),
        layers(are_neighbours, wide, PUSH * slack, PUSH * slack),
        layers(are_neighbours & (sides[0] != sides[1]), middle, behind, PUSH * tolerance),
    ]
    return Layers(*map(np.concatenate, zip(*kinds, strict=True)))


def _corner_gaps(samples: SideSamples, first: Array, second: Array) -> Array:
    """For pairs of sides, the distances from each corner of one to each of the other."""
    differences = samples.corners[first][:, :, None] - samples.corners[second][:, None]
    return np.asarray(abs(differences).max(axis=-1))


def _touching_error(glued: GluedPatches, side_number: int, touched: int, x: Array) -> GeometryError:
    """The error for a side that has a patch in front of it at ``x``."""
    dim = glued.samples.dim
    side = side_name(side_at(side_number, dim))
    tolerance = glued.tolerances.own[side_number]
    others = glued.exposed[(glued.exposed // (2 * dim) == touched) & (glued.exposed != side_number)]
    gaps = _corner_gaps(glued.samples, np.full_like(others, side_number), others)
    share_corners = np.maximum(gaps.min(axis=1), gaps.min(axis=2)).max(axis=1) <= tolerance
    if share_corners.any():
        twin = others[share_corners.argmax()]
        return GeometryError(
            f"non-conforming interface: {side} and {side_name(side_at(twin, dim))} share their "
            "corners, but are parametrised differently"
        )
    digits_above_push = -int(np.log10(PUSH * tolerance)) - 1
    place = point_name(x.round(digits_above_push) + 0)  # adding 0 turns −0 into 0
    return GeometryError(
        f"T-junction or overlap: {side} touches patch {touched} near {place}, and they share no "
        f"whole side to within the tolerance of {tolerance:.2g}; split the patches so that sides "
        "match, or give a smaller tolerance= if they are meant to be apart"
    )
