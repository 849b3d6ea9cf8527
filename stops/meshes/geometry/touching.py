"""Finding the boundary facets that lie against each other, so as to tie them.

Flat panels stand in for the facets to find points worth trying, and the cells' own maps decide.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from stops.core.arrays import Array, components, rows_to_sparse
from stops.core.errors import GeometryError
from stops.core.sampling import point_name
from stops.meshes.geometry.bodies import bodies_of
from stops.meshes.geometry.element_maps import MeshElementMaps
from stops.meshes.geometry.grid import Facets, Grid
from stops.meshes.geometry.locate import GridMap, Preimages
from stops.meshes.geometry.refinement import Level
from stops.spaces.geometry.entities import NO_BOUNDARY, EntitySet
from stops.spaces.geometry.ties import NO_TIES, TIED, Ties
from stops.spaces.geometry.tolerances import COORDINATE_ROUNDING
from stops.spaces.surfaces.common_surface import covered_shares, exposed_shares
from stops.spaces.surfaces.panels import SQUARE, Panels, overlaps_of, panels_of

TOUCHING = 1e-6  # of the thinner cell's height: facets that are nearer touch
NARROW = 1e-4  # of the extent: a gap that no picture shows, and far wider than rounding leaves
OF_PANEL = 0.1  # a wider gap is one that the cells resolve, as a small hole in a graded mesh
OF_JOINT = 0.05  # of a facet's width: how far apart the surfaces of a joint may be, as in Abaqus
RIM = 1e-6  # of a facet: a contact that is narrower is one along an edge, and carries no heat
ALL_BUT = 1e-4  # of a facet: what the rounding in a file may leave uncovered
COVERED_TWICE = 1.5  # of a facet: more than the facets of a curved surface explain
SMOOTH = np.radians(50)  # between neighbouring facets of one curved surface, such as an octagon
CURVED = 1e-3  # radians between neighbouring facets, of which less is rounding
# Of the way from a panel's corner to the middle of an overlap. Where two polygons stand for one
# circle, they cut into each other only near their corners.
NEAR_CORNER = 0.01

_EXPOSURES: WeakKeyDictionary[Level, WeakKeyDictionary[Ties, Array]] = WeakKeyDictionary()


class Joint(NamedTuple):
    """Two surfaces that are declared to pass heat."""

    first: EntitySet
    second: EntitySet
    conductance: float = TIED
    #: How far apart they may be; by default a share of the facets' widths.
    gap: float | None = None


class Gap(NamedTuple):
    place: Array
    width: float

    def __str__(self) -> str:
        return (
            f"two faces are only {self.width:.2g} apart at {point_name(self.place)}, and no heat "
            "passes between them. If they should touch, tie them with joined(gap=...)"
        )


class _Pairs(NamedTuple):
    """Facets of which one covers a part of the other, as seen along its normal."""

    ours: Array
    theirs: Array
    x: Array  # amid what is covered
    gaps: Array  # at that point; negative within their cell
    touch: Array  # whether some point of ours lies in or on their cell
    rounding: Array  # the gap that counts as none


def panels_on(grid: Grid, facets: Facets) -> Panels:
    """They follow curved facets through their nodes."""
    maps = MeshElementMaps(grid, facets, on_boundary=True)
    return panels_of(maps, grid.outer_normals(facets), grid.map.degree)


def exposure_of(level: Level, ties: Ties) -> Array:
    """For each side of each cell of any level, the share that no tied facet covers."""
    known = _EXPOSURES.setdefault(level, WeakKeyDictionary())
    if ties not in known:
        at_rims = ties.at_rims
        facets = level.facets_of(at_rims.entities)
        entities = level.entities_of(at_rims.entities)
        known[ties] = np.ones((len(level.grid.cells), len(level.grid.reference.sides)))
        known[ties][facets] = exposed_shares(at_rims, panels_on(level.grid, facets), entities)
    return known[ties]


class ContactSearch:
    """Finds which boundary facets of an unrefined level lie against each other.

    :param gap: how far apart facets may be, and still be tied.
    :param narrow: the widest gap that ``narrow_gap`` looks for, as a share of the mesh's extent.
    """

    def __init__(self, level: Level, gap: float = 0, narrow: float = 0) -> None:
        self.grid = level.grid
        self.facets = level.boundary
        self.panels = panels_on(self.grid, self.facets)
        self.count = len(self.facets.cells)
        self.widths = self._largest(self.panels.widths) * self.panels.parts
        self._gap = gap
        extent = np.ptp(self.grid.points, axis=0).max()
        self._narrow = np.minimum(narrow * extent, OF_PANEL * self.widths / self.panels.parts)
        # The search is the costly part, so ties, overlaps and gaps are all found among these.
        self._near_pairs = self._pairs(np.maximum(gap, self._narrow), np.not_equal)

    def ties(self, joints: Sequence[Joint] = (), known: Ties = NO_TIES) -> Ties:
        """The ``known`` ties, and the facets that touch, lie within the gap or are in a joint.

        :raises GeometryError: for bodies that reach into each other.
        """
        found = [known, *map(self._ties_of_joint, joints), self._ties_within_gap()]
        sides = np.hstack([each.sides for each in found])
        _, first = np.unique(np.sort(sides, axis=0), axis=1, return_index=True)
        reach = np.concatenate([each.reach for each in found])
        conductances = np.concatenate([each.conductances for each in found])
        ties = Ties(sides, reach, conductances).at(first)
        self._require_no_overlap(ties)
        return replace(ties, covered=self._covered_by(ties))

    def narrow_gap(self, ties: Ties) -> Gap | None:
        """A place where facets are so near each other that they may be meant to touch."""
        pairs = self._near_pairs
        is_gap = (pairs.gaps > self._bridged(pairs, ties)) & (
            pairs.gaps <= self._narrow[pairs.ours]
        )
        if not is_gap.any():
            return None
        return Gap(pairs.x[is_gap.argmax()], float(pairs.gaps[is_gap.argmax()]))

    def _bridged(self, pairs: _Pairs, ties: Ties) -> Array:
        """For each pair, the gap or overlap that the ties of both its facets reach across.

        On a curved surface, two tied facets may share a sliver without being tied to each other.
        """
        reach = np.zeros(self.count)
        if len(ties):
            reach[ties.entities.indices] = ties.reach_of(ties.entities.indices)
        return np.asarray(np.minimum(reach[pairs.ours], reach[pairs.theirs]))

    @cached_property
    def _bodies(self) -> Array:
        return np.asarray(bodies_of(self.grid)[self.facets.cells])

    def _largest(self, of_panels: Array) -> Array:
        of_facets = np.zeros(self.count)
        np.maximum.at(of_facets, self.panels.elements, of_panels)
        return of_facets

    def _ties_within_gap(self) -> Ties:
        """Unlike facets of one curved surface cross, and lie up to a sagitta apart in between."""
        gap = self._gap
        pairs = self._near_pairs
        are_seeds = pairs.touch | self._are_within(pairs, gap)
        if not are_seeds.any():
            return NO_TIES
        seeds = np.append(pairs.ours[are_seeds], pairs.theirs[are_seeds])
        if self._sagittas[seeds].any():
            pairs = self._pairs(gap + self._sagittas, np.less)
        near = self._ties_among(pairs, gap, TIED)
        surfaces = components(self.count, *near.sides)
        near = near.at(np.isin(surfaces[near.sides[0]], surfaces[seeds]))
        return near.at(near.sides[0] < near.sides[1])

    def _ties_of_joint(self, joint: Joint) -> Ties:
        is_first, is_second = np.zeros((2, self.count), bool)
        is_first[joint.first.indices] = True
        is_second[joint.second.indices] = True
        gaps = OF_JOINT * self.widths if joint.gap is None else np.full(self.count, joint.gap)
        reach = (gaps + self._sagittas) * (is_first | is_second)
        pairs = self._pairs(reach, lambda ours, theirs: is_first[ours] & is_second[theirs])
        gaps = np.maximum(gaps[pairs.ours], gaps[pairs.theirs])
        return self._ties_among(pairs, gaps, joint.conductance)

    def _ties_among(self, pairs: _Pairs, gaps: Array | float, conductance: float) -> Ties:
        sides = np.array([pairs.ours, pairs.theirs])
        sagittas = self._sagittas[sides]
        allowed = gaps + np.where(sagittas.all(axis=0), sagittas.max(axis=0), 0)
        reach = allowed + pairs.rounding + self._slack[sides].max(axis=0)
        ties = Ties(sides, reach, np.full(len(reach), conductance))
        return ties.at(self._are_within(pairs, allowed))

    def _are_within(self, pairs: _Pairs, gaps: Array | float) -> Array:
        """The two faces of a thin wall are no pair, however near they are."""
        are_near = abs(pairs.gaps) <= gaps + pairs.rounding
        may_be_wall = are_near & (pairs.gaps < -pairs.rounding) & ~pairs.touch
        bodies = self._bodies
        return np.asarray(are_near & ~(may_be_wall & (bodies[pairs.ours] == bodies[pairs.theirs])))

    def _require_no_overlap(self, ties: Ties) -> None:
        """Facets of one body are tried where they cross, and those of two wherever they face."""
        self._refuse_overlap(self._near_pairs, ties)
        bodies = self._bodies
        if bodies.any():
            facing = self._pairs(
                self.widths / 4, lambda ours, theirs: bodies[ours] != bodies[theirs]
            )
            self._refuse_overlap(facing, ties)

    def _refuse_overlap(self, pairs: _Pairs, ties: Ties) -> None:
        allowed = np.maximum(pairs.rounding, self._bridged(pairs, ties))
        overlap = pairs.touch & (-pairs.gaps > allowed)
        if overlap.any():
            pair = overlap.argmax()
            first, second = np.sort(self.facets.cells[[pairs.ours[pair], pairs.theirs[pair]]])
            raise GeometryError(
                f"the cells {first} and {second} overlap by {-pairs.gaps[pair]:.2g} at "
                f"{point_name(pairs.x[pair])}. If their parts are meant to touch, mesh them "
                "apart, and tie them with joined(..., gap=)"
            )

    def _covered_by(self, ties: Ties) -> EntitySet:
        """Seen along the normals of a curved surface, slivers stay uncovered between its facets."""
        if not len(ties):
            return NO_BOUNDARY
        tied = ties.entities.indices
        shares = covered_shares(ties, panels_on(self.grid, self.facets.at(tied)), tied)
        if shares.max() > COVERED_TWICE:
            facet = self.facets.at(tied[[shares.argmax()]])
            place = self.grid.points[self.grid.corners_of(facet)[0]].mean(axis=0)
            raise GeometryError(
                f"two faces lie against the one at {point_name(place)}; the gap must be narrower "
                "than the thinnest part"
            )
        first, second = ties.sides
        angles = np.zeros(self.count)
        np.maximum.at(angles, ties.sides.ravel(), np.tile(self._angles(first, second, -1), 2))
        bends = np.maximum(angles, self._bends * (self.grid.curved is not None))[tied]
        return NO_BOUNDARY.with_indices(tied[shares >= 1 - ALL_BUT - bends**2])

    # How curved the surface is

    @cached_property
    def _normals(self) -> Array:
        normals = self.grid.outer_normals(self.facets)
        return np.asarray(normals / np.linalg.norm(normals, axis=1, keepdims=True))

    def _angles(self, first: Array, second: Array, sign: int = 1) -> Array:
        chords = np.linalg.norm(self._normals[first] - sign * self._normals[second], axis=1)
        return np.asarray(2 * np.arcsin(np.minimum(chords / 2, 1)))

    @cached_property
    def _bends(self) -> Array:
        """For each facet, the largest angle with a neighbour on the same smooth surface."""
        corners = self.grid.corners_of(self.facets)
        incidence = rows_to_sparse(corners, np.ones(corners.shape), len(self.grid.points))
        first, second = (incidence @ incidence.T).nonzero()
        angles = self._angles(first, second)
        bends = np.zeros(self.count)
        np.maximum.at(bends, first, angles * (angles > CURVED) * (angles < SMOOTH))
        return bends

    @cached_property
    def _sagittas(self) -> Array:
        """Twice as far as each facet may be from the surface that it stands for."""
        return np.asarray(self.widths * self._bends / 4)

    # Pairs of facets

    @cached_property
    def _slack(self) -> Array:
        """How far from a facet's panels a point may be that touches the facet."""
        panels = self.panels
        bulges: Array | float = 0
        if self.grid.is_nonaffine[self.facets.cells].any():
            every = np.arange(len(panels.elements))
            X = self._in_cells(every, np.full((len(every), 2), 0.5))
            middles = self.grid.images_each(self.facets.cells[panels.elements], X)
            bulges = np.linalg.norm(middles - panels.centres[:, : panels.dim], axis=1)
        largest = abs(panels.corners[..., : panels.dim]).max(axis=(1, 2))
        return self._largest(2 * bulges + TOUCHING * panels.widths + COORDINATE_ROUNDING * largest)

    def _pairs(self, reach: Array, counts: Callable[[Array, Array], Array]) -> _Pairs:
        """Those that may be within the ``reach`` of a facet, among the ones that count."""
        none = np.empty(0, int)
        empty = _Pairs(none, none, np.empty((0, self.panels.dim)), none, none > 0, none)
        chunks = zip(empty, *self._pairs_in_chunks(reach, counts), strict=True)
        return _Pairs(*map(np.concatenate, chunks))

    def _pairs_in_chunks(
        self, reach: Array, counts: Callable[[Array, Array], Array]
    ) -> Iterator[_Pairs]:
        panels = self.panels
        cells = self.facets.cells

        def of_other_cells(ours: Array, theirs: Array) -> Array:
            return np.asarray(counts(ours, theirs) & (cells[ours] != cells[theirs]))

        reach = (reach + self._slack)[panels.elements]
        for overlaps in overlaps_of(panels, reach, of_other_cells, RIM):
            theirs = panels.elements[overlaps.theirs]
            middles = overlaps.middles()
            pairs = self._pairs_at(overlaps.ours, middles, theirs)
            for corner in SQUARE:
                near = corner + NEAR_CORNER * (middles - corner)
                pairs.touch[:] |= self._pairs_at(overlaps.ours, near, theirs).touch
            yield pairs

    def _in_cells(self, panels: Array, places: Array) -> Array:
        """From a place in the square of each panel to the reference cell."""
        reference = self.grid.reference
        on_side = reference.side_cell.from_cube(self.panels.in_cube(panels, places))
        sides = self.facets.sides[self.panels.elements[panels]]
        return np.asarray(reference.on_sides(on_side)[sides, np.arange(len(sides))])

    @cached_property
    def _maps(self) -> GridMap:
        return GridMap(self.grid)

    def _pairs_at(self, panels: Array, places: Array, theirs: Array) -> _Pairs:
        """The pairs, as judged by one point of each of our panels."""
        ours = self.panels.elements[panels]
        our_facets = self.facets.at(ours)
        their_facets = self.facets.at(theirs)
        X = self._in_cells(panels, places)
        x = self.grid.images_each(our_facets.cells, X)
        in_ours = self._maps.by_tangent_at(X, x, our_facets.cells)
        on_ours = _position(self.grid, in_ours, x, our_facets)
        in_theirs = self._maps.preimages(x, their_facets.cells)
        on_theirs = _position(self.grid, in_theirs, x, their_facets)
        thinner = np.minimum(on_ours.cell_heights, on_theirs.cell_heights)
        rounding = TOUCHING * thinner + COORDINATE_ROUNDING * abs(x).max(axis=1)
        is_over = on_ours.is_over_facet & on_theirs.is_over_facet
        touch = is_over & (on_theirs.distances >= -rounding)
        return _Pairs(ours, theirs, x, -on_theirs.distances, touch, rounding)


class _Position(NamedTuple):
    """Where points stand with respect to one facet each."""

    distances: Array  # from the facet, positive in its cell
    cell_heights: Array
    is_over_facet: Array  # whether they are clear of the cell's other sides


def _position(grid: Grid, preimages: Preimages, x: Array, facets: Facets) -> _Position:
    X, inverses = preimages
    heights = grid.reference.heights(X)
    slopes = np.linalg.norm(grid.reference.normals @ inverses, axis=-1)
    is_clear = heights > RIM + COORDINATE_ROUNDING * abs(x).max(axis=1, keepdims=True) * slopes
    own = (np.arange(len(x)), facets.sides)
    is_clear[own] = True
    return _Position(heights[own] / slopes[own], 1 / slopes[own], is_clear.all(axis=1))
