"""One quadrature on the surface that tied sides have in common, whatever their elements are."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from stops.core.arrays import Array, Sparse, rows_to_sparse
from stops.core.gauss import gauss_jacobi, lagrange_at
from stops.spaces.geometry.ties import Ties
from stops.spaces.protocols import Quadrature
from stops.spaces.surfaces.panels import Overlaps, Panels, overlaps_of, panels_of

CURVED_PARTS = 2  # panels per direction of a curved element
LEAST_EXPOSED = 1e-9  # of an element, of which less is rounding
FLAT = 1e-9  # by which the normals of a flat element differ


class CommonSurface:
    """Gauss points on the overlaps of the elements of two quadratures.

    They have the first and the second sides of the ties, and enough points that a function on an
    element is the polynomial through its values there.
    """

    def __init__(self, ties: Ties, first: Quadrature, second: Quadrature) -> None:
        rules = self.rules = first, second
        rows = [q.by_element() for q in rules]
        parts = max(map(_parts, rules, rows))
        panels = reduce(
            Panels.followed_by,
            (
                panels_of(q.element_maps(), q.normals.T[own].sum(axis=1), parts)
                for q, own in zip(rules, rows, strict=True)
            ),
        )
        entities = np.append(
            *(q.point_entities()[own[:, 0]] for q, own in zip(rules, rows, strict=True))
        )
        is_first = np.arange(len(entities)) < len(rows[0])
        points = first.points + (not any(first.element_maps().powers))

        found = []
        for overlaps in _tied_overlaps(ties, panels, entities, is_first, ~is_first):
            common = overlaps.gauss_points(panels, points)
            own = overlaps.ours[common.overlaps], overlaps.theirs[common.overlaps]
            found.append((*own, common.weights, common.on_ours, common.on_theirs))
        ours, theirs, weights, on_ours, on_theirs = map(np.concatenate, zip(*found, strict=True))

        our_elements = panels.elements[ours]
        their_elements = panels.elements[theirs]
        #: From values at the points of each quadrature to those at the common points.
        self.interpolations = (
            _interpolation(first, rows[0][our_elements], panels.in_cube(ours, on_ours)),
            _interpolation(
                second, rows[1][their_elements - len(rows[0])], panels.in_cube(theirs, on_theirs)
            ),
        )
        #: Of shape ``(2, n)``: the two sides that each point lies on.
        self.sides = entities[np.array([our_elements, their_elements])]
        self.x = (self.interpolations[0] @ first.x.T).T
        self.normals = (self.interpolations[0] @ first.normals.T).T
        bulges = _area_ratios(first, rows[0]) if parts > 1 else np.ones(len(rows[0]))
        self.weights = weights * bulges[our_elements] * first.measure_at(self.x)
        self.dim, self.size = self.x.shape


def _tied_overlaps(
    ties: Ties, panels: Panels, entities: Array, is_first: Array, is_second: Array
) -> Iterator[Overlaps]:
    """Those of tied sides. Each element lies in one of ``entities``, and may serve either side."""

    def are_tied(ours: Array, theirs: Array) -> Array:
        serve = is_first[ours] & is_second[theirs]
        return np.asarray(serve & ties.has(entities[ours], entities[theirs]))

    return overlaps_of(panels, ties.reach_of(entities[panels.elements]), are_tied)


def covered_shares(ties: Ties, panels: Panels, entities: Array) -> Array:
    """For each element, which lies in one of ``entities``, how much of it others cover."""
    anywhere = np.ones(len(entities), bool)
    covered = np.zeros(len(entities))
    for overlaps in _tied_overlaps(ties, panels, entities, anywhere, anywhere):
        own = np.append(overlaps.ours, overlaps.theirs)
        np.add.at(covered, panels.elements[own], panels.areas[own] * overlaps.shares().ravel())
    return np.asarray(covered / np.bincount(panels.elements, panels.areas))


def exposed_shares(ties: Ties, panels: Panels, entities: Array) -> Array:
    """What ``covered_shares`` leaves, but for rounding."""
    shares = 1 - covered_shares(ties, panels, entities)
    return np.where(shares > LEAST_EXPOSED, shares, 0)


def _area_ratios(q: Quadrature, rows: Array) -> Array:
    """The area of each curved element over that of its panels, by Richardson's extrapolation."""
    outward = q.normals.T[rows].sum(axis=1)
    both = [panels_of(q.element_maps(), outward, n * CURVED_PARTS) for n in (1, 2)]
    coarse, fine = (np.bincount(each.elements, each.areas) for each in both)
    return np.asarray((4 * fine / coarse - 1) / 3)


def _parts(q: Quadrature, rows: Array) -> int:
    is_curved = np.ptp(q.normals[:, rows], axis=-1).max() > FLAT
    return CURVED_PARTS if is_curved else 1


def _interpolation(q: Quadrature, rows: Array, places: Array) -> Sparse:
    """For places in the cubes of elements, of which each has a row of the quadrature's points."""
    weights = np.ones((len(rows), 1))
    for along, power in zip(places.T, q.element_maps().powers, strict=True):
        lagrange = lagrange_at(along, gauss_jacobi(q.points, power).points)
        weights = (weights[:, :, None] * lagrange[:, None]).reshape(len(rows), -1)
    return rows_to_sparse(rows, weights, q.size)
