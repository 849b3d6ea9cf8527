"""Flat panels that stand for the elements of a boundary, and where they cover each other.

A panel is a quadrilateral in space, of which two corners may coincide. A domain of fewer
dimensions is extruded by 1 along the missing axes.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.gauss import gauss_jacobi
from stops.spaces.geometry.boxes import Boxes, around, overlapping
from stops.spaces.geometry.tolerances import NEGLIGIBLE
from stops.spaces.protocols import ElementMaps

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
#: The quadrilaterals that fill an octagon, which is the most that two panels have in common.
FAN = np.array([[0, 1, 2, 3], [0, 3, 4, 5], [0, 5, 6, 7]])
OPPOSITE = 0.5  # by which the components of two unit normals may fail to cancel; some 30°
NEWTON_STEPS = 12  # that invert a bilinear map; a parallelogram takes one, and a triangle two


@dataclass(frozen=True, eq=False)
class Panels:
    """Those of a grid with ``parts`` intervals in each direction of each element's cube."""

    corners: Array  # (n, 4, 3), in the order of SQUARE
    normals: Array  # (n, 3): outer ones, of length 1
    elements: Array
    origins: Array  # (n, dim − 1): the first corners, in the cube
    parts: int

    @property
    def dim(self) -> int:
        """That of the domain."""
        return int(self.origins.shape[1]) + 1

    @cached_property
    def centres(self) -> Array:
        return np.asarray(self.corners.mean(axis=1))

    @cached_property
    def areas(self) -> Array:
        return np.asarray(np.linalg.norm(_vector_areas(self.corners), axis=1))

    @cached_property
    def widths(self) -> Array:
        """The extent along the widest axis of the domain."""
        return np.asarray(around(self.corners[..., : self.dim]).widths.max(axis=1))

    def in_cube(self, which: Array, places: Array) -> Array:
        """From places ``(m, 2)`` in some panels' squares to those in their elements' cubes."""
        return np.asarray(self.origins[which] + places[:, : self.dim - 1] / self.parts)

    def followed_by(self, other: "Panels") -> "Panels":
        """The other's elements count on from these."""
        return replace(
            self,
            corners=np.concatenate([self.corners, other.corners]),
            normals=np.concatenate([self.normals, other.normals]),
            elements=np.append(self.elements, other.elements + self.elements.max() + 1),
            origins=np.concatenate([self.origins, other.origins]),
        )


def panels_of(maps: ElementMaps, outward: Array, parts: int) -> Panels:
    """For the elements of a boundary, each with a row of ``outward`` that points out."""
    count, dim = outward.shape
    line = np.linspace(0, 1, parts + 1)
    x = np.moveaxis(maps.images(np.arange(count), [line[None]] * (dim - 1)), 0, -1)
    cells = np.indices([parts] * (dim - 1)).reshape(dim - 1, parts ** (dim - 1)).T
    at_corners = cells[:, None] + SQUARE[:, : dim - 1]
    strides = (parts + 1) ** np.arange(dim - 1)[::-1]
    corners = np.empty((count, len(cells), 4, 3))
    corners[..., :dim] = x.reshape(count, -1, dim)[:, at_corners @ strides]
    corners[..., dim:] = SQUARE[:, dim - 1 :]

    normals = _vector_areas(corners)
    normals *= np.sign(np.einsum("mpd,md->m", normals[..., :dim], outward))[:, None, None]
    lengths = np.linalg.norm(normals, axis=-1)
    elements, own = np.nonzero(lengths)
    normals = normals[elements, own] / lengths[elements, own, None]
    return Panels(corners[elements, own], normals, elements, cells[own] / parts, parts)


def _vector_areas(corners: Array) -> Array:
    diagonals = corners[..., 2:, :] - corners[..., :2, :]
    return np.asarray(np.cross(diagonals[..., 0, :], diagonals[..., 1, :]) / 2)


class CommonPoints(NamedTuple):
    """Gauss points on some overlaps."""

    overlaps: Array  # the one that each lies in
    weights: Array
    on_ours: Array  # (n, 2): in the square of our panel
    on_theirs: Array


class Overlaps(NamedTuple):
    """Pairs of panels as seen along our normal, in coordinates along our panel."""

    ours: Array
    theirs: Array
    our_corners: Array  # (m, 4, 2)
    their_corners: Array
    polygons: Array  # (m, 8, 2): what they have in common; the last corner may repeat

    def at(self, which: Array) -> "Overlaps":
        return Overlaps(*(each[which] for each in self))

    def shares(self) -> Array:
        """Of shape ``(2, m)``: how much of our panel is covered, and how much of theirs."""
        whole = np.array([_areas(self.our_corners), _areas(self.their_corners)])
        return np.asarray(_areas(self.polygons) / whole)

    def middles(self) -> Array:
        """A point amid each, in the square of our panel."""
        return _preimages(self.our_corners, self.polygons.mean(axis=1))

    def gauss_points(self, panels: Panels, points: int) -> CommonPoints:
        """With so many in each direction of each quadrilateral that fills an overlap."""
        pieces = self.polygons[:, FAN]
        overlaps, own = np.nonzero(_areas(pieces) > NEGLIGIBLE)
        line = gauss_jacobi(points)
        grid = np.indices([points, points]).reshape(2, -1).T
        x, along_s, along_t = bilinear(pieces[overlaps, own, None], line.points[grid])
        scales = panels.areas[self.ours] / _areas(self.our_corners)
        weights = abs(_cross(along_s, along_t)) * line.weights[grid].prod(axis=1)
        on_ours = _preimages(self.our_corners[overlaps, None], x)
        on_theirs = _preimages(self.their_corners[overlaps, None], x)
        return CommonPoints(
            np.repeat(overlaps, len(grid)),
            np.ravel(scales[overlaps, None] * weights),
            on_ours.reshape(-1, 2),
            on_theirs.reshape(-1, 2),
        )


def overlaps_of(
    panels: Panels, reach: Array, counts: Callable[[Array, Array], Array], least: float = NEGLIGIBLE
) -> Iterator[Overlaps]:
    """Chunks of the panels that face each other within their ``reach``, and cover a share.

    ``counts`` picks among pairs of elements, which come in both orders.
    """
    for ours, theirs in _facing_pairs(panels, reach):
        picked = counts(panels.elements[ours], panels.elements[theirs])
        if picked.any():
            overlaps = _clip_panels(panels, ours[picked], theirs[picked])
            is_wide = overlaps.shares().max(axis=0) > least
            if is_wide.any():
                yield overlaps.at(is_wide)


def _facing_pairs(panels: Panels, reach: Array) -> Iterator[tuple[Array, Array]]:
    """Chunks of the pairs of panels whose boxes meet and whose normals are about opposite."""
    corners = _along_axes(panels.corners[..., : panels.dim])
    low, high = around(corners).widened(reach)
    normals = panels.normals[:, : panels.dim]
    facing = Boxes(np.hstack([low, normals]), np.hstack([high, normals]))
    faced = Boxes(np.hstack([low, -normals - OPPOSITE]), np.hstack([high, -normals + OPPOSITE]))
    return overlapping(facing, faced, corners.mean(axis=1))


def _along_axes(corners: Array) -> Array:
    """The panels, turned so that a typical one lies along the axes, if that narrows their boxes.

    The box of a slender panel that lies askew would meet those of hundreds of others.
    """

    def widths(x: Array) -> Array:
        return np.sort(around(x).widths, axis=1)[:, max(x.shape[2] - 2, 0)]

    as_given = widths(corners)
    typical = corners[np.argsort(as_given)[len(corners) // 2]]
    _, _, axes = np.linalg.svd(typical - typical.mean(axis=0))
    turned = corners @ axes.T
    return np.asarray(turned if widths(turned).sum() < as_given.sum() else corners)


def _clip_panels(panels: Panels, ours: Array, theirs: Array) -> Overlaps:
    """By the algorithm of Sutherland and Hodgman."""
    _, along_s, along_t = bilinear(panels.corners[ours], np.full(2, 0.5))
    normals = np.cross(along_s, along_t)
    duals = np.stack([np.cross(along_t, normals), np.cross(normals, along_s)], axis=-1)
    duals /= (normals**2).sum(axis=1)[:, None, None]
    centres = panels.centres[ours, None]
    our_corners = (panels.corners[ours] - centres) @ duals
    their_corners = (panels.corners[theirs] - centres) @ duals
    polygons = their_corners
    for corner in range(4):
        start = our_corners[:, corner, None]
        edge = our_corners[:, (corner + 1) % 4, None] - start
        polygons = _part_within(polygons, _cross(edge, polygons - start))
    is_new = abs(polygons - np.roll(polygons, 1, axis=1)).max(axis=2) > NEGLIGIBLE
    return Overlaps(ours, theirs, our_corners, their_corners, _select_corners(polygons, is_new, 8))


def _part_within(polygons: Array, heights: Array) -> Array:
    """The parts of convex polygons where a linear function, given at the corners, is positive."""
    count, corners, _ = polygons.shape
    heights = np.where(abs(heights) > NEGLIGIBLE, heights, 0)
    following = np.roll(heights, -1, axis=1)
    crosses = heights * following < 0
    shares = heights / np.where(crosses, heights - following, 1)
    crossings = polygons + shares[..., None] * (np.roll(polygons, -1, axis=1) - polygons)
    candidates = np.stack([polygons, crossings], axis=2).reshape(count, -1, 2)
    is_kept = np.stack([heights >= 0, crosses], axis=2).reshape(count, -1)
    return _select_corners(candidates, is_kept, corners + 1)


def _select_corners(points: Array, is_kept: Array, width: int) -> Array:
    """In each row the points that are kept, and then the last of them again."""
    order = np.argsort(~is_kept, axis=1, kind="stable")
    last = np.maximum(is_kept.sum(axis=1) - 1, 0)
    rows = np.arange(len(points))[:, None]
    return np.asarray(points[rows, order[rows, np.minimum(np.arange(width), last[:, None])]])


def bilinear(corners: Array, places: Array) -> tuple[Array, Array, Array]:
    """The images of places ``(..., 2)`` in the square, and the two tangents there."""
    first, second, third, fourth = np.moveaxis(corners, -2, 0)
    s = places[..., :1]
    t = places[..., 1:]
    twist = first - second + third - fourth
    along_s = second - first + t * twist
    along_t = fourth - first + s * twist
    return first + s * (second - first) + t * along_t, along_s, along_t


def _preimages(corners: Array, x: Array) -> Array:
    """The places in the square that bilinear maps in the plane take to these points."""
    places = np.full(x.shape, 0.5)
    for _ in range(NEWTON_STEPS):
        images, along_s, along_t = bilinear(corners, places)
        misses = x - images
        if abs(misses).max(initial=0) < NEGLIGIBLE:
            break
        steps = np.stack([_cross(misses, along_t), _cross(along_s, misses)], axis=-1)
        steps /= _cross(along_s, along_t)[..., None]
        places = np.clip(places + steps, NEGLIGIBLE, 1 - NEGLIGIBLE)
    return places


def _cross(a: Array, b: Array) -> Array:
    return np.asarray(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])


def _areas(polygons: Array) -> Array:
    spokes = polygons - polygons[..., :1, :]
    return np.asarray(abs(_cross(spokes[..., :-1, :], spokes[..., 1:, :]).sum(axis=-1)) / 2)
