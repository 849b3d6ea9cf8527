"""The boundary facets that a predicate, or a face of the bounding box, stands for."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from stops.core.arrays import Array
from stops.core.sampling import point_name, sample
from stops.meshes.geometry.refinement import Level
from stops.meshes.rows import distinct_rows
from stops.spaces.geometry.tolerances import COORDINATE_ROUNDING, INPUT_ROUNDING

Predicate: TypeAlias = Callable[[Array], Any]

BOX_FACES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")

# Between the normals of neighbouring facets on a curved boundary, the angle is:
LEAST_BEND = 1e-4  # more than coordinates in single precision explain,
MOST_BEND = np.radians(50)  # and less than at an edge; an octagon still counts as a circle.

SAMPLES = 4  # per direction of a facet, to see where a predicate cuts it; even, to miss the centre
MOST_MISMATCH = 0.25  # of the picked measure; a spot four facets across has a ragged rim below this


def holds_at(predicate: Predicate, points: Array, name: str = "where") -> Array:
    """The predicate at points ``(..., d)``, of which it sees a copy."""
    x = points.reshape(-1, points.shape[-1]).T.copy()
    return np.reshape(sample(predicate, name, x) != 0, points.shape[:-1])


def picked_facets(level: Level, predicate: Predicate) -> Array:
    """The boundary facets at whose centre the predicate holds, and chords at whose corners it does.

    A chord's centre is off the curved boundary that the predicate describes. On a flat boundary
    the corners must not count, or a triangle between two picked faces of a box would be picked.
    """
    grid = level.grid
    centres = grid.on_facets(level.boundary, grid.reference.side_cell.centre)[:, 0]
    as_chord = _hold_as_chords(level, predicate)
    picked = as_chord | holds_at(predicate, centres)

    measures = np.linalg.norm(grid.outer_normals(level.boundary), axis=1)
    shares = np.where(as_chord, 1, _shares_that_hold(level, predicate))
    mismatch = measures * abs(shares - picked)
    if mismatch.sum() > MOST_MISMATCH * measures[picked].sum():
        raise ValueError(
            f"where holds on only part of the facet at {point_name(centres[mismatch.argmax()])}; "
            "a condition takes whole facets, so use a finer mesh, or let the data vary with x"
        )
    return np.flatnonzero(picked)


def box_faces(level: Level) -> dict[str, Array]:
    """The boundary facets on each face of the bounding box that has any."""
    grid = level.grid
    nodes = grid.nodes_of(level.boundary.cells)
    is_off_facet = ~grid.map.on_sides[level.boundary.sides]
    faces = {}
    for axis, x in zip("xyz", np.moveaxis(nodes, -1, 0), strict=False):
        tolerance = INPUT_ROUNDING * np.ptp(x) + COORDINATE_ROUNDING * abs(x).max()
        for end, position in {"min": x.min(), "max": x.max()}.items():
            on_face = (is_off_facet | (abs(x - position) <= tolerance)).all(axis=1)
            if on_face.any():
                faces[axis + end] = np.flatnonzero(on_face)
    return faces


def _shares_that_hold(level: Level, predicate: Predicate) -> Array:
    """For each boundary facet, on about which share of it the predicate holds."""
    rule = level.grid.reference.side_cell.rule(SAMPLES)
    points = level.grid.on_facets(level.boundary, rule.points)
    return np.asarray(holds_at(predicate, points) @ rule.weights / rule.weights.sum())


def _hold_as_chords(level: Level, predicate: Predicate) -> Array:
    """For each boundary facet, whether it stands for a curved piece on which the predicate holds.

    The corners of a straight facet lie on that piece, and so do the middles of curved edges.
    """
    grid = level.grid
    if grid.reference.dim == 1:
        return np.zeros(len(level.boundary.cells), bool)
    corners = grid.points[grid.corners_of(level.boundary)]
    at_corners = holds_at(predicate, corners).all(axis=1)
    if grid.curved is None:
        return np.asarray(at_corners & _are_chords(level))
    side = grid.reference.side_cell
    middles = grid.on_facets(level.boundary, side.corners[side.edges].mean(axis=1))
    starts, ends = np.moveaxis(corners[:, side.edges], 2, 0)
    bulges = np.linalg.norm(middles - (starts + ends) / 2, axis=-1)
    is_curved = (bulges > LEAST_BEND * np.linalg.norm(ends - starts, axis=-1)).any(axis=1)
    at_middles = holds_at(predicate, middles).all(axis=1)
    return np.asarray(at_corners & np.where(is_curved, at_middles, _are_chords(level)))


def _are_chords(level: Level) -> Array:
    """For each boundary facet, whether the boundary bends gently toward one of its neighbours."""
    corners = level.grid.corners_of(level.boundary)
    count = len(corners)
    is_chord = np.zeros(count, bool)
    rims = np.vstack([corners[:, rim] for rim in level.grid.reference.side_cell.sides])
    rims.sort(axis=1)
    distinct = distinct_rows(rims)
    facets = np.arange(len(rims)) % count
    neighbours = facets[distinct.first[distinct.numbers]]

    normals = level.grid.outer_normals(level.boundary)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    cosines = (normals[facets] * normals[neighbours]).sum(axis=1)
    is_gentle = (np.cos(MOST_BEND) < cosines) & (cosines < np.cos(LEAST_BEND))
    is_chord[facets[is_gentle]] = True
    is_chord[neighbours[is_gentle]] = True
    return is_chord
