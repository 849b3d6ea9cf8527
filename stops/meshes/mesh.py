"""A domain of straight or curved cells of one shape."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import real_numbers
from stops.core.arrays import Array, read_only
from stops.core.errors import GeometryError
from stops.core.faces import Face, behind, face_on
from stops.meshes.batches import batches_on
from stops.meshes.foreign import is_foreign, mesh_arguments
from stops.meshes.geometry import MeshGeometry, Name
from stops.meshes.naming import with_names
from stops.meshes.sketch import sketch_of
from stops.meshes.user_arrays import points_and_cells
from stops.meshes.validity import checked_level
from stops.output.domain_plot import draw_sketch
from stops.spaces.protocols import Where

PLURALS = {
    "line": "lines",
    "triangle": "triangles",
    "tetra": "tetrahedra",
    "quad": "quadrilaterals",
    "hexahedron": "hexahedra",
}


class Mesh(Face[MeshGeometry]):
    """Straight or curved cells of one shape that meet in whole facets. Needs the extra ``mesh``.

    The faces of the bounding box are named ``"xmin"``, ``"xmax"``, ..., where those names are free
    and the mesh has facets there.

    :param points: of shape ``(n, d)``. A surplus coordinate that is 0 everywhere is dropped, and
        points that no cell uses are ignored. Or, without ``cells``, a mesh of meshio or scikit-fem,
        which is mended as in :func:`read_mesh` and keeps its names.
    :param cells: a row of point numbers for each cell, in the order of meshio and VTK and of either
        orientation. Its length gives the shape: a line has 2 or 3 nodes, a triangle 3 or 6, a
        quadrilateral 4, 8 or 9, a tetrahedron 4 or 10, and a hexahedron 8, 20 or 27. Both arrays
        may also be transposed.
    :param regions: names, each for cell numbers, a mask, or a predicate of the cells' centres.
    :param boundaries: names, each for facets (rows of their corners' numbers, in any order) or a
        predicate of ``x``. Facets inside the mesh are left out. A predicate picks the facets at
        whose centre it holds, and on a curved boundary also those at all of whose nodes it holds.
    :raises GeometryError: for flat, tangled, repeated or folded cells, for cells that touch
        without sharing their points, and for other shapes.

    >>> Mesh([[0, 0], [2, 0], [2, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]], regions={"lower": [0]})
    Mesh(2D, 2 triangles; regions: 'lower'; boundaries: 'xmin', 'xmax', 'ymin', 'ymax')
    """

    def __init__(
        self,
        points: ArrayLike | Any,
        cells: ArrayLike | None = None,
        *,
        regions: Mapping[Any, Any] | None = None,
        boundaries: Mapping[Any, Any] | None = None,
    ) -> None:
        if cells is None:
            if not is_foreign(points):
                raise TypeError("a Mesh needs points and cells, or a mesh of meshio or scikit-fem")
            points, cells, own_regions, own_boundaries = mesh_arguments(points)
            regions = {**own_regions, **(regions or {})}
            boundaries = {**own_boundaries, **(boundaries or {})}
        points, cells = points_and_cells(points, cells)
        unnamed = MeshGeometry(points, cells, checked_level(points, cells))
        super().__init__(with_names(unnamed, regions, boundaries))

    @property
    def dim(self) -> int:
        """1, 2 or 3."""
        return behind(self).dim

    @property
    def points(self) -> Array:
        """The points as they were given, of shape ``(n, d)`` and read-only."""
        return read_only(behind(self).points.view())

    @property
    def cells(self) -> Array:
        """The cells as they were given, of shape ``(m, nodes)`` and read-only."""
        return read_only(behind(self).cells.view())

    @property
    def measure(self) -> float:
        """The length, area or volume."""
        geometry = behind(self)
        grid = geometry.level.grid
        exact = grid.shape.determinant_degree(grid.map.degree) // 2 + 1
        batches = batches_on(geometry.level, geometry.whole, points=exact)
        return float(sum((batch.rule.weights[:, None] * batch.density).sum() for batch in batches))

    @property
    def regions(self) -> Mapping[Name, Array]:
        """The numbers of the cells in each region."""
        return MappingProxyType({name: part.pieces for name, part in behind(self).regions.items()})

    @property
    def boundaries(self) -> Mapping[Name, Array]:
        """The facets of each boundary, as rows of their corners' numbers."""
        geometry = behind(self)
        facets = {
            name: read_only(geometry.facet_corners[part.pieces])
            for name, part in geometry.boundaries.items()
        }
        return MappingProxyType(facets)

    def named(self, **boundaries: Where) -> "Mesh":
        """This mesh with more boundary names, each for a ``where``.

        >>> Mesh([0, 1, 3], [[0, 1], [1, 2]]).named(ends=["xmin", "xmax"]).boundaries["ends"]
        array([[0],
               [2]])
        """
        geometry = behind(self)
        parts: dict[Name, Any] = {
            name: geometry.boundary(where) for name, where in boundaries.items()
        }
        return face_on(geometry.with_boundaries(parts), Mesh)

    def scaled(self, factor: ArrayLike) -> "Mesh":
        """This mesh, stretched from the origin by one factor, or by one per coordinate.

        >>> Mesh([0, 1, 3], [[0, 1], [1, 2]]).scaled(0.5).measure
        1.5
        """
        factors = real_numbers(factor, "factor")
        if factors.shape not in ((), (self.dim,)):
            raise GeometryError(f"factor must have {self.dim} entries, got shape {factors.shape}")
        if not (np.isfinite(factors).all() and factors.all()):
            raise GeometryError(f"factor must be finite and not 0, got {factors}")
        points = self.points * factors
        level = checked_level(points, self.cells)
        return face_on(replace(behind(self), points=points, level=level), Mesh)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the cells, the regions' names, and the named boundaries. Returns the axes."""
        return draw_sketch(sketch_of(behind(self)), ax)

    def __repr__(self) -> str:
        geometry = behind(self)
        grid = geometry.level.grid
        kind = ("" if grid.curved is None else "curved ") + PLURALS[grid.shape.name]
        facts = [f"{self.dim}D, {len(self.cells):,} {kind}"]
        if geometry.regions:
            facts.append(f"regions: {', '.join(map(repr, geometry.regions))}")
        if geometry.boundaries:
            facts.append(f"boundaries: {', '.join(map(repr, geometry.boundaries))}")
        return f"Mesh({'; '.join(facts)})"
