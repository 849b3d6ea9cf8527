"""The names of a mesh's regions and boundaries, and the facets that a ``where`` stands for."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from stops.core.arrays import Array, distinct
from stops.core.errors import GeometryError
from stops.meshes.geometry.predicates import box_faces, holds_at, picked_facets
from stops.meshes.geometry.refinement import Level
from stops.meshes.geometry.user_arrays import require_below, whole_numbers
from stops.meshes.rows import find_rows
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.geometry.ties import NO_TIES, Ties
from stops.spaces.protocols import Where

Name: TypeAlias = str | int

INSIDE = -1  # in place of the index of a boundary facet, for a facet between two cells
ADVICE_FOR_INSIDE = (
    "between two regions, use Contact(conductance, between=...) for a resistance, "
    "and heat_flow(..., between=...) for the heat that crosses"
)


def is_name(key: Any) -> bool:
    """Whether this is of a type that names a region or boundary."""
    return isinstance(key, str | int | np.integer) and not isinstance(key, bool)


@dataclass(frozen=True, eq=False)
class UserMesh:
    """The arrays that a user gave, with the unrefined level that was made of them."""

    #: With the points that no cell uses.
    points: Array
    cells: Array
    level: Level

    @cached_property
    def point_numbers(self) -> Array:
        """For each point of the grid, which has only the cells' corners, the user's number."""
        return distinct(self.cells[:, : len(self.level.grid.reference.corners)])

    @cached_property
    def facet_corners(self) -> Array:
        """For each boundary facet, the user's numbers of the points around it."""
        return np.asarray(self.point_numbers[self.level.grid.corners_of(self.level.boundary)])

    def facets_with_corners(self, rows: Any, name: str) -> Array:
        """For rows of point numbers in any order, the boundary facets' indices, or ``INSIDE``."""
        count = self.facet_corners.shape[1]
        corners = whole_numbers(rows, name)
        if corners.size == 0:
            raise GeometryError(f"{name} has no facets")
        if corners.ndim < 2 and count == 1:
            corners = corners.reshape(-1, 1)
        if corners.ndim != 2 or corners.shape[1] != count:
            raise GeometryError(
                f"{name} must have a row of {count} point numbers for each facet's corners, "
                f"got shape {corners.shape}"
            )
        require_below(corners, len(self.points), name, "point")
        rising = np.sort(corners, axis=1)
        facets = find_rows(np.sort(self.facet_corners, axis=1), rising)
        others = np.flatnonzero(facets == INSIDE)
        if len(others):
            is_facet = self._are_facets(rising[others])
            if not is_facet.all():
                row = corners[others[is_facet.argmin()]].tolist()
                raise GeometryError(f"{name}: the points {row} are not a facet of any cell")
        return facets

    def _are_facets(self, rising: Array) -> Array:
        """Whether each row is a facet. Only those on these points are compared, to save time."""
        is_named = np.isin(self.point_numbers, rising)
        facets = self.level.grid.facets
        candidates = self.point_numbers[facets[is_named[facets].all(axis=1)]]
        return find_rows(np.sort(candidates, axis=1), rising) >= 0


@dataclass(frozen=True, eq=False)
class Naming:
    """Names for the cells and for the boundary facets of a user's mesh."""

    given: UserMesh
    regions: Mapping[Name, EntitySet] = field(default_factory=dict)
    boundaries: Mapping[Name, EntitySet] = field(default_factory=dict)
    #: The names that were given as boundaries, but all of whose facets lie between two cells.
    inner_names: frozenset[Name] = frozenset()
    #: The largest share of a CAD body's volume that its cells miss.
    deviation: float = 0
    ties: Ties = NO_TIES

    def region(self, key: Any) -> EntitySet:
        """The cells with this name or number."""
        if not is_name(key) or key not in self.regions:
            known = _list_names(self.regions)
            raise ValueError(f"no region is named {key!r}; the mesh's regions: {known}")
        return self.regions[key]

    def boundary(self, where: Where = None) -> EntitySet:
        """The facets that a ``where`` stands for; by default all of the boundary."""
        if where is None:
            outer = np.arange(len(self.given.level.boundary.cells))
            return EntitySet.of(outer, on_boundary=True) - self.ties.covered
        if isinstance(where, EntitySet):
            if not where.on_boundary:
                raise ValueError("where must be a part of the boundary, got a region")
            return where
        facets = EntitySet.of(self._facets_at(where), on_boundary=True)
        shown = "the predicate" if callable(where) else f"where={where!r:.60}"
        if not facets:
            raise ValueError(f"{shown} matches no boundary facet")
        if not facets - self.ties.covered:
            raise ValueError(f"{shown} is tied to another face all over; {ADVICE_FOR_INSIDE}")
        return facets - self.ties.covered

    def names_boundary(self, key: Any) -> bool:
        """Whether this is the name or number of a boundary, or was given as one."""
        if not is_name(key):
            return False
        return key in self.boundaries or (key in self.inner_names and key not in self.regions)

    def _facets_at(self, where: Where) -> Array:
        if is_name(where):
            return self._named_boundary(where).indices
        if callable(where):
            return picked_facets(self.given.level, where)
        if isinstance(where, np.ndarray) and where.ndim == 2:
            return self._outer_facets_with_corners(where)
        if isinstance(where, Iterable):
            facets = [self.boundary(each).indices for each in where]
            return np.concatenate([np.zeros(0, np.intp), *facets])
        raise TypeError(
            f"where must be a name, a predicate, an array of facets or a list: {where!r:.60}"
        )

    def _named_boundary(self, name: Name) -> EntitySet:
        if name in self.boundaries:
            return self.boundaries[name]
        if name in self.inner_names:
            raise ValueError(
                f"{name!r} lies inside the mesh, and is no boundary; {ADVICE_FOR_INSIDE}"
            )
        known = _list_names(self.boundaries)
        raise ValueError(f"no boundary is named {name!r}; the mesh's names: {known}")

    def _outer_facets_with_corners(self, rows: Array) -> Array:
        facets = self.given.facets_with_corners(rows, "where")
        if INSIDE in facets:
            row = rows[facets.argmin()].tolist()
            raise ValueError(f"where: the facet {row} lies inside the mesh; {ADVICE_FOR_INSIDE}")
        return facets


def checked_naming(mesh: UserMesh, regions: Any, boundaries: Any) -> Naming:
    """The user's names, and those of the bounding box's faces that are still free."""
    named_regions = {
        name: _checked_region(mesh, given, f"region {name!r}")
        for name, given in _by_name(regions, "regions").items()
    }
    named_boundaries = {
        name: _checked_boundary(mesh, given, f"boundary {name!r}")
        for name, given in _by_name(boundaries, "boundaries").items()
    }
    for name, indices in box_faces(mesh.level).items():
        if name not in named_regions:
            named_boundaries.setdefault(name, EntitySet.of(indices, on_boundary=True))
    outer = {name: facets for name, facets in named_boundaries.items() if facets}
    inner_names = frozenset(named_boundaries.keys() - outer.keys())
    return Naming(mesh, named_regions, outer, inner_names)


def _list_names(names: Iterable[Name]) -> str:
    return ", ".join(map(repr, names)) or "none"


def _by_name(given: Any, what: str) -> dict[Name, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(map(is_name, given)):
        raise TypeError(f"{what} must be a dict whose keys are names or numbers: {given!r:.60}")
    return {str(key) if isinstance(key, str) else int(key): value for key, value in given.items()}


def _checked_region(mesh: UserMesh, given: Any, name: str) -> EntitySet:
    if callable(given):
        cells: Array = np.flatnonzero(holds_at(given, mesh.level.grid.centres(), name))
    else:
        cells = _cell_numbers(given, len(mesh.cells), name)
    if cells.size == 0:
        raise GeometryError(f"{name} matches no cell")
    return EntitySet.of(cells, on_boundary=False)


def _cell_numbers(given: Any, count: int, name: str) -> Array:
    """From a list of numbers, or from a mask."""
    array = np.asarray(given)
    if array.ndim > 1:
        raise GeometryError(f"{name} must list cell numbers, got an array of shape {array.shape}")
    if array.dtype != bool:
        numbers = whole_numbers(given, name).ravel()
        require_below(numbers, count, name, "cell")
        return numbers
    if array.shape != (count,):
        raise GeometryError(f"{name}: a mask needs {count} entries, got {array.size}")
    return np.flatnonzero(array)


def _checked_boundary(mesh: UserMesh, given: Any, name: str) -> EntitySet:
    """The outer ones of the given facets, which may be none."""
    if not callable(given):
        facets = mesh.facets_with_corners(given, name)
        return EntitySet.of(facets[facets != INSIDE], on_boundary=True)
    try:
        return Naming(mesh).boundary(given)
    except ValueError as error:
        raise GeometryError(f"{name}: {error}") from error
