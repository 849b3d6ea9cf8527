"""Finding boundary facets that lie against each other, where no heat would pass.

In a sound mesh, no inner point of a boundary facet belongs to another cell. Flat panels stand in
for the facets to find points worth trying, and the cells' own maps decide.
"""

from collections.abc import Iterator
from functools import cache, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, adjugate, divide
from stops.core.errors import GeometryError
from stops.core.sampling import point_name
from stops.meshes.geometry.grid import Facets, Grid
from stops.meshes.geometry.locate import GridMap, Preimages
from stops.meshes.geometry.refinement import Level
from stops.spaces.geometry.boxes import Boxes, around, overlapping
from stops.spaces.geometry.tolerances import (
    COORDINATE_ROUNDING,
)

GAP = 1e-6  # of the thinner cell's height: facets that are nearer touch
NARROW = 1e-4  # of the extent: a gap that no picture shows, and far wider than rounding leaves
OF_PANEL = 0.1  # a wider gap is one that the cells resolve, as a small hole in a graded mesh
RIM = 1e-6  # of a facet: a contact that is narrower is one along an edge, and carries no heat
OPPOSITE = 0.5  # by which the components of two unit normals may fail to cancel; some 30°
# Of the way from a panel's corner to the middle of an overlap. Where two polygons stand for one
# circle, they cut into each other only near their corners.
NEAR_CORNER = 0.01
HALVES_OF_QUAD = [[0, 1, 2], [0, 2, 3]]


class _Panels(NamedTuple):
    """Segments or triangles with their corners on the boundary facets."""

    facets: Facets
    corners: Array  # (n, d, d)
    reference_corners: Array  # (n, d, d): in the reference cell
    normals: Array  # (n, d): the facets', of length 1
    slack: Array  # (n,): how far from a panel a point may be that touches its facet


class _Overlaps(NamedTuple):
    """Pairs of facets of which one covers a part of the other, as seen along its normal."""

    ours: Facets
    theirs: Facets
    middles: Array  # (n, d): amid what is covered, in our reference cell
    corners: Array  # (d, n, d): of our panel, likewise
    widths: Array  # (n,): of our panel


class Gap(NamedTuple):
    place: Array
    width: float


def require_no_touching(level: Level) -> None:
    """Refuse hanging nodes, and bodies whose faces touch or overlap without common points."""
    grid = level.grid
    if grid.reference.dim == 1:
        return
    grid_map = cache(partial(GridMap, grid))  # most meshes have no pair that needs them
    for ours, theirs, middles, corners, _ in _overlaps(_panels(level)):
        for X in (middles, *(corners + NEAR_CORNER * (middles - corners))):
            _require_apart(grid, grid_map(), X, ours, theirs)


def narrow_gap(level: Level) -> Gap | None:
    """A place where facets are so near each other that they may be meant to touch."""
    grid = level.grid
    if grid.reference.dim == 1:
        return None
    widest = NARROW * np.ptp(grid.points, axis=0).max()

    def limits(panel_widths: Array) -> Array:
        return np.asarray(np.minimum(widest, OF_PANEL * panel_widths))

    panels = _panels(level)
    panels = panels._replace(slack=panels.slack + limits(_widths(panels.corners)))
    grid_map = cache(partial(GridMap, grid))
    for ours, theirs, middles, _, panel_widths in _overlaps(panels):
        x, on_ours, on_theirs = _positions(grid, grid_map(), middles, ours, theirs)
        widths = -on_theirs.distances
        is_narrow = (widths > 0) & (widths <= limits(panel_widths))
        is_gap = is_narrow & on_ours.is_over_facet & on_theirs.is_over_facet
        if is_gap.any():
            return Gap(x[is_gap.argmax()], float(widths[is_gap.argmax()]))
    return None


def _overlaps(panels: _Panels) -> Iterator[_Overlaps]:
    """The overlaps of the panels that face each other, in chunks, none of which is empty."""
    for first, second in _facing_pairs(panels):
        with np.errstate(all="ignore"):
            weights = _common_points(panels.corners[first], panels.corners[second])
        is_other = panels.facets.cells[first] != panels.facets.cells[second]
        tried = is_other & np.isfinite(weights).all(axis=1)
        if tried.any():
            ours = first[tried]
            corners = panels.reference_corners[ours]
            yield _Overlaps(
                ours=panels.facets.at(ours),
                theirs=panels.facets.at(second[tried]),
                middles=np.einsum("nk,nkd->nd", weights[tried], corners),
                corners=corners.swapaxes(0, 1),
                widths=_widths(panels.corners[ours]),
            )


def _widths(corners: Array) -> Array:
    return np.asarray(around(corners).widths.max(axis=1))


def _panels(level: Level) -> _Panels:
    grid = level.grid
    side = grid.reference.side_cell
    lattice = side.lattice(grid.map.degree)
    simplices = lattice.cells[:, HALVES_OF_QUAD] if side.name == "quad" else lattice.cells
    simplices = simplices.reshape(-1, grid.reference.dim)
    corners = grid.on_facets(level.boundary, lattice.points)[:, simplices]
    middles = grid.on_facets(level.boundary, lattice.points[simplices].mean(axis=1))
    bulges = np.linalg.norm(middles - corners.mean(axis=2), axis=-1).max(axis=1)
    sizes = np.ptp(corners, axis=(1, 2)).max(axis=1)
    slack = 2 * bulges + GAP * sizes + COORDINATE_ROUNDING * abs(corners).max(axis=(1, 2, 3))
    normals = grid.outer_normals(level.boundary)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    facets = np.repeat(np.arange(len(corners)), len(simplices))
    corners = corners.reshape(-1, *corners.shape[2:])
    on_sides = grid.reference.on_sides(lattice.points)[:, simplices]
    in_reference = on_sides[level.boundary.sides].reshape(corners.shape)
    return _Panels(level.boundary.at(facets), corners, in_reference, normals[facets], slack[facets])


def _facing_pairs(panels: _Panels) -> Iterator[tuple[Array, Array]]:
    """Chunks of the pairs of panels whose boxes meet and whose normals are about opposite."""
    corners = _along_axes(panels.corners)
    low, high = around(corners).widened(panels.slack)
    normals = panels.normals
    facing = Boxes(np.hstack([low, normals]), np.hstack([high, normals]))
    faced = Boxes(np.hstack([low, -normals - OPPOSITE]), np.hstack([high, -normals + OPPOSITE]))
    return overlapping(facing, faced, corners.mean(axis=1))


def _along_axes(corners: Array) -> Array:
    """The panels, turned so that a typical one lies along the axes, if that narrows their boxes.

    The box of a slender panel that lies askew would meet those of hundreds of others.
    """

    def widths(x: Array) -> Array:
        return np.sort(around(x).widths, axis=1)[:, -2]

    as_given = widths(corners)
    typical = corners[np.argsort(as_given)[len(corners) // 2]]
    _, _, axes = np.linalg.svd(typical - typical.mean(axis=0))
    turned = corners @ axes.T
    return np.asarray(turned if widths(turned).sum() < as_given.sum() else corners)


def _common_points(ours: Array, theirs: Array) -> Array:
    """For pairs of panels, a point amid what theirs covers of ours, seen along our normal; or NaN.

    It is given by its barycentric coordinates in ours. The rim of the overlap consists of each
    panel's edges, as far as they lie in the other.
    """
    tangents = ours[:, 1:] - ours[:, :1]
    along = (theirs - ours[:, :1]) @ tangents.swapaxes(1, 2)
    coordinates = along @ _inverses(tangents @ tangents.swapaxes(1, 2))
    in_ours = np.concatenate([1 - coordinates.sum(axis=2, keepdims=True), coordinates], axis=2)
    their_middles, theirs_count = _clipped_edges(in_ours)
    our_middles, ours_count = _clipped_edges(_inverses(in_ours))
    shares = np.einsum("nk,nkj->nj", their_middles, in_ours) + our_middles
    return np.asarray(shares / (ours_count + theirs_count)[:, None])


def _clipped_edges(in_other: Array) -> tuple[Array, Array]:
    """The sum and the number of the middles of those parts of edges that lie in another panel.

    ``in_other`` has the barycentric coordinates there of each corner. The sum is in a panel's own.
    """
    middles = np.zeros(in_other.shape[:2])
    count = np.zeros(len(in_other))
    for first, second in combinations(range(in_other.shape[1]), 2):
        start = in_other[:, first] + RIM
        end = in_other[:, second] + RIM
        crossings = divide(start, start - end)
        entry = np.where(start < 0, crossings, 0).max(axis=1)
        leaving = np.where(end < 0, crossings, 1).min(axis=1)
        meets = (entry < leaving) & (np.maximum(start, end) >= 0).all(axis=1)
        middle = (entry + leaving) / 2
        middles[meets, first] += 1 - middle[meets]
        middles[meets, second] += middle[meets]
        count += meets
    return middles, count


def _inverses(matrices: Array) -> Array:
    adjugates, determinants = adjugate(np.moveaxis(matrices, 0, -1))
    return np.moveaxis(adjugates / determinants, -1, 0)


class _Position(NamedTuple):
    """Where points stand with respect to one facet each."""

    distances: Array  # from the facet, positive in its cell
    cell_heights: Array
    is_over_facet: Array  # whether they are clear of the cell's other sides


def _positions(
    grid: Grid, maps: GridMap, X: Array, ours: Facets, theirs: Facets
) -> tuple[Array, _Position, _Position]:
    """The images of reference points on our facets, and their positions in both cells."""
    x = grid.images_each(ours.cells, X)
    on_ours = _position(grid, maps.by_tangent_at(X, x, ours.cells), x, ours)
    on_theirs = _position(grid, maps.preimages(x, theirs.cells), x, theirs)
    return x, on_ours, on_theirs


def _position(grid: Grid, preimages: Preimages, x: Array, facets: Facets) -> _Position:
    X, inverses = preimages
    heights = grid.reference.heights(X)
    slopes = np.linalg.norm(grid.reference.normals @ inverses, axis=-1)
    is_clear = heights > RIM + COORDINATE_ROUNDING * abs(x).max(axis=1, keepdims=True) * slopes
    own = (np.arange(len(x)), facets.sides)
    is_clear[own] = True
    return _Position(heights[own] / slopes[own], 1 / slopes[own], is_clear.all(axis=1))


def _require_apart(grid: Grid, maps: GridMap, X: Array, ours: Facets, theirs: Facets) -> None:
    """Refuse points of our facets that lie in or on their cells."""
    x, on_ours, on_theirs = _positions(grid, maps, X, ours, theirs)
    thinner = np.minimum(on_ours.cell_heights, on_theirs.cell_heights)
    is_near = on_theirs.distances >= -GAP * thinner - COORDINATE_ROUNDING * abs(x).max(axis=1)
    touches = is_near & on_ours.is_over_facet & on_theirs.is_over_facet
    if touches.any():
        pair = touches.argmax()
        first, second = sorted([ours.cells[pair], theirs.cells[pair]])
        raise GeometryError(
            f"the cells {first} and {second} touch at {point_name(x[pair])} without sharing a "
            "facet, so no heat would pass there. The mesh has a hanging node, or bodies whose "
            "faces do not match; mesh them together, so that they share their points"
        )
