"""What stands behind a ``Mesh``: the user's cells and facets as pieces, and their names."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from stops.core.arrays import Array, distinct, groups
from stops.core.errors import GeometryError
from stops.core.sampling import point_name
from stops.meshes.grid import Facets
from stops.meshes.lagrange import Lagrange, Slits
from stops.meshes.levels import Level
from stops.meshes.locate import Locator
from stops.meshes.picking import picked_facets
from stops.meshes.rows import find_rows
from stops.meshes.user_arrays import require_below, whole_numbers
from stops.spaces.cuts import NO_CUTS, Cuts
from stops.spaces.parts import NO_BOUNDARY, Part, zones_of
from stops.spaces.protocols import Geometry, Where

Name: TypeAlias = str | int

INSIDE = -1  # in place of a piece of the boundary, for a facet between two cells
ADVICE_FOR_INSIDE = (
    "between two regions, use Contact(conductance, between=...) for a resistance, "
    "and heat_flow(..., between=...) for the heat that crosses"
)


def is_name(key: Any) -> bool:
    """Whether this is of a type that names a region or boundary."""
    return isinstance(key, str | int | np.integer) and not isinstance(key, bool)


@dataclass(frozen=True, eq=False)
class MeshGeometry:
    """The ``Geometry`` of a mesh. Its pieces are those of the unrefined ``level``.

    It keeps what is costly and common to all spaces on the mesh: levels, numberings and locators.
    """

    #: In the user's numbering, with the points that no cell uses.
    points: Array
    cells: Array
    level: Level
    regions: Mapping[Name, Part] = field(default_factory=dict)
    boundaries: Mapping[Name, Part] = field(default_factory=dict)
    #: The names that were given as boundaries, but all of whose facets lie between two cells.
    inner_names: frozenset[Name] = frozenset()
    _unrefined: dict[tuple[int, Cuts], Lagrange] = field(default_factory=dict, init=False)
    _locators: dict[int, Locator] = field(default_factory=dict, init=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle it without the caches."""
        names = (self.regions, self.boundaries, self.inner_names)
        return MeshGeometry, (self.points, self.cells, self.level, *names)

    # The protocol

    @property
    def dim(self) -> int:
        return self.level.grid.shape.dim

    @cached_property
    def whole(self) -> Part:
        return Part.of(np.arange(len(self.cells)), on_boundary=False)

    @cached_property
    def zones(self) -> Array:
        return zones_of(len(self.cells), (region.pieces for region in self.regions.values()))

    @cached_property
    def borders(self) -> Mapping[tuple[int, int], Part]:
        if not self.zones.any():
            return {}
        facets = self.level.grid.facets_of_cells
        own = np.broadcast_to(self.zones[:, None], facets.shape)
        both = np.bincount(facets.ravel(), own.ravel()).astype(int)
        is_inner = np.bincount(facets.ravel()) == 2
        other = both[facets] - own
        facing = Facets(*np.nonzero(is_inner[facets] & (other != own)))
        count = int(self.zones.max()) + 1
        return {
            divmod(pair, count): self.level.inner_sides(facing.at(which))
            for pair, which in groups(own[facing] * count + other[facing])
        }

    def region(self, key: Any) -> Part:
        if not is_name(key) or key not in self.regions:
            known = _listed(self.regions)
            raise ValueError(f"no region is named {key!r}; the mesh's regions: {known}")
        return self.regions[key]

    def boundary(self, where: Where = None) -> Part:
        if where is None:
            return Part.of(np.arange(len(self.level.boundary.cells)), on_boundary=True)
        if isinstance(where, Part):
            if not where.on_boundary:
                raise ValueError("where must be a part of the boundary, got a region")
            return where
        part = Part.of(self._facets_at(where), on_boundary=True)
        if not len(part):
            shown = "the predicate" if callable(where) else f"where={where!r}"
            raise ValueError(f"{shown} matches no boundary facet")
        return part

    def names_boundary(self, key: Any) -> bool:
        if not is_name(key):
            return False
        return key in self.boundaries or (key in self.inner_names and key not in self.regions)

    def owners(self, boundary: Part) -> Array:
        return self.level.facets_of(boundary).cells

    def periodic_except_along(self, axis: int) -> Part:
        return NO_BOUNDARY  # a mesh has no periodic sides

    def name_of(self, part: Part) -> str:
        piece = part.pieces[0]
        if not part.on_boundary:
            return f"cell {piece}"
        centre = self.points[self.facet_corners[piece]].mean(axis=0)
        return f"the facet at {point_name(centre)}"

    def equals(self, other: Geometry) -> bool:
        if not isinstance(other, MeshGeometry):
            return False
        ours = self.level.grid
        theirs = other.level.grid
        if ours is theirs:
            return True
        if not np.array_equal(ours.cells, theirs.cells):
            return False
        return np.array_equal(ours.nodes_of(ours.all_cells), theirs.nodes_of(theirs.all_cells))

    # Facets in the user's numbering

    @cached_property
    def user_numbers(self) -> Array:
        """For each point of the grid, which has only the cells' corners, the user's number."""
        return distinct(self.cells[:, : len(self.level.grid.shape.corners)])

    @cached_property
    def facet_corners(self) -> Array:
        """For each piece of the boundary the numbers of the points around it."""
        return np.asarray(self.user_numbers[self.level.grid.corners_of(self.level.boundary)])

    def facets_with_corners(self, rows: Any, name: str) -> Array:
        """For rows of point numbers in any order, the pieces of the boundary, or ``INSIDE``."""
        count = self.facet_corners.shape[1]
        corners = whole_numbers(rows, name)
        if corners.size == 0:
            raise GeometryError(f"{name} has no facets")
        if corners.ndim < 2 and self.dim == 1:
            corners = corners.reshape(-1, 1)
        if corners.ndim != 2 or corners.shape[1] != count:
            raise GeometryError(
                f"{name} must have a row of {count} point numbers for each facet's corners, "
                f"got shape {corners.shape}"
            )
        require_below(corners, len(self.points), name, "point")
        rising = np.sort(corners, axis=1)
        pieces = find_rows(np.sort(self.facet_corners, axis=1), rising)
        others = np.flatnonzero(pieces == INSIDE)
        if len(others):
            is_facet = self._are_facets(rising[others])
            if not is_facet.all():
                row = corners[others[is_facet.argmin()]].tolist()
                raise GeometryError(f"{name}: the points {row} are not a facet of any cell")
        return pieces

    def _are_facets(self, rising: Array) -> Array:
        """Whether each row is a facet. Only those on these points are compared, to save time."""
        is_named = np.isin(self.user_numbers, rising)
        facets = self.level.grid.facets
        candidates = self.user_numbers[facets[is_named[facets].all(axis=1)]]
        return find_rows(np.sort(candidates, axis=1), rising) >= 0

    def with_boundaries(self, boundaries: Mapping[Name, Part]) -> "MeshGeometry":
        """The same mesh with more names, which replace equal ones."""
        return replace(self, boundaries={**self.boundaries, **boundaries})

    def _facets_at(self, where: Where) -> Array:
        if is_name(where):
            return self._named_boundary(where).pieces
        if callable(where):
            return picked_facets(self.level, where)
        if isinstance(where, np.ndarray) and where.ndim == 2:
            return self._outer_facets_with_corners(where)
        if isinstance(where, Iterable):
            pieces = [self.boundary(each).pieces for each in where]
            return np.concatenate([np.zeros(0, np.intp), *pieces])
        raise TypeError(
            f"where must be a name, a predicate, an array of facets or a list: {where!r:.60}"
        )

    def _named_boundary(self, name: Name) -> Part:
        if name in self.boundaries:
            return self.boundaries[name]
        if name in self.inner_names:
            raise ValueError(
                f"{name!r} lies inside the mesh, and is no boundary; {ADVICE_FOR_INSIDE}"
            )
        known = _listed(self.boundaries)
        raise ValueError(f"no boundary is named {name!r}; the mesh's names: {known}")

    def _outer_facets_with_corners(self, rows: Array) -> Array:
        pieces = self.facets_with_corners(rows, "where")
        if INSIDE in pieces:
            row = rows[pieces.argmin()].tolist()
            raise ValueError(f"where: the facet {row} lies inside the mesh; {ADVICE_FOR_INSIDE}")
        return pieces

    # What spaces share

    def functions(self, degree: int, refine: int, cuts: Cuts = NO_CUTS) -> Lagrange:
        """The functions of a degree on the mesh, refined this often."""
        slits = Slits(cuts, self.zones, self.borders) if cuts else None
        functions = self._unrefined.setdefault((degree, cuts), Lagrange(self.level, degree, slits))
        for _ in range(refine):
            functions = functions.finer
        return functions

    def locator(self, refine: int) -> Locator:
        """What finds points in the mesh, refined this often."""
        if refine not in self._locators:
            self._locators[refine] = Locator(self.functions(1, refine).level.grid)
        return self._locators[refine]


def _listed(names: Iterable[Name]) -> str:
    return ", ".join(map(repr, names)) or "none"
