"""A domain of straight or curved cells of one shape."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import positive_number, real_numbers
from stops.core.arrays import Array, components, groups, read_only
from stops.core.errors import GeometryError
from stops.core.sampling import point_name
from stops.meshes.batches import batches_on
from stops.meshes.convert.libraries import mesh_arguments
from stops.meshes.dofmap import MeshDofMap, SplitInterfaces
from stops.meshes.element import Element
from stops.meshes.geometry.bodies import bodies_of, split_at_pinches
from stops.meshes.geometry.grid import Facets
from stops.meshes.geometry.naming import Name, Naming, UserMesh, checked_naming
from stops.meshes.geometry.refinement import Level
from stops.meshes.geometry.sketch import sketch_of
from stops.meshes.geometry.touching import ContactSearch, Joint
from stops.meshes.geometry.user_arrays import points_and_cells
from stops.meshes.geometry.validation import checked_level
from stops.meshes.joining import repair_and_tie, side_by_side
from stops.output.domain_plot import draw_sketch
from stops.spaces.dof_splitting import NO_SPLITTING, DofSplitting
from stops.spaces.geometry.entities import NO_BOUNDARY, EntitySet, label_by_membership
from stops.spaces.geometry.ties import NOT_GIVEN, TIED, Ties
from stops.spaces.protocols import Geometry, Where

PLURALS = {
    "line": "lines",
    "triangle": "triangles",
    "tetra": "tetrahedra",
    "quad": "quadrilaterals",
    "hexahedron": "hexahedra",
}


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Mesh:
    """Straight or curved cells of one shape.

    Facets that touch without sharing their points are tied, as at a hanging node.
    The faces of the bounding box are named ``"xmin"``, ``"xmax"``, ..., where those names are free
    and the mesh has facets there.

    :param points: of shape ``(n, d)``. A surplus coordinate that is 0 everywhere is dropped, and
        points that no cell uses are ignored. Or, without ``cells``, a mesh of meshio or scikit-fem,
        which is repaired as in :func:`read_mesh` and keeps its names.
    :param cells: a row of point numbers for each cell, in the order of meshio and VTK and of either
        orientation. Its length gives the shape: a line has 2 or 3 nodes, a triangle 3 or 6, a
        quadrilateral 4, 8 or 9, a tetrahedron 4 or 10, and a hexahedron 8, 20 or 27. Both arrays
        may also be transposed.
    :param regions: names, each for cell numbers, a mask, or a predicate of the cells' centres.
    :param boundaries: names, each for facets (rows of their corners' numbers, in any order) or a
        predicate of ``x``. Facets inside the mesh are left out. A predicate picks the facets at
        whose centre it holds, and on a curved boundary also those at all of whose nodes it holds.
    :raises GeometryError: for flat, tangled, repeated or folded cells, for bodies that reach
        into each other, and for other shapes.

    >>> Mesh([[0, 0], [2, 0], [2, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]], regions={"lower": [0]})
    Mesh(2D, 2 triangles; regions: 'lower'; boundaries: 'xmin', 'xmax', 'ymin', 'ymax')
    """

    naming: Naming

    def __init__(
        self,
        points: ArrayLike | Any,
        cells: ArrayLike | None = None,
        *,
        regions: Mapping[Any, Any] | None = None,
        boundaries: Mapping[Any, Any] | None = None,
    ) -> None:
        if cells is None:
            points, cells, own_regions, own_boundaries = mesh_arguments(points)
            regions = {**own_regions, **(regions or {})}
            boundaries = {**own_boundaries, **(boundaries or {})}
        points, cells = points_and_cells(points, cells)
        given = UserMesh(points, cells, checked_level(points, cells))
        naming = checked_naming(given, regions, boundaries)
        ties = ContactSearch(given.level).ties()
        object.__setattr__(self, "naming", replace(naming, ties=ties))

    @classmethod
    def of(cls, naming: Naming) -> "Mesh":
        """The mesh of cells and names that are checked already."""
        mesh = cls.__new__(cls)
        object.__setattr__(mesh, "naming", naming)
        return mesh

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle it without the caches."""
        return Mesh.of, (self.naming,)

    @property
    def level(self) -> Level:
        """The unrefined level, whose cells and boundary facets are the entities."""
        return self.naming.given.level

    @property
    def dim(self) -> int:
        """1, 2 or 3."""
        return self.level.grid.reference.dim

    @property
    def points(self) -> Array:
        """The points as they were given, of shape ``(n, d)`` and read-only."""
        return read_only(self.naming.given.points.view())

    @property
    def cells(self) -> Array:
        """The cells as they were given, of shape ``(m, nodes)`` and read-only."""
        return read_only(self.naming.given.cells.view())

    @property
    def measure(self) -> float:
        """The length, area or volume."""
        grid = self.level.grid
        exact = grid.reference.determinant_degree(grid.map.degree) // 2 + 1
        batches = batches_on(self.level, self.whole, points=exact)
        return float(sum((batch.rule.weights[:, None] * batch.density).sum() for batch in batches))

    @property
    def regions(self) -> Mapping[Name, Array]:
        """The numbers of the cells in each region."""
        regions = self.naming.regions
        return MappingProxyType({name: cells.indices for name, cells in regions.items()})

    @property
    def boundaries(self) -> Mapping[Name, Array]:
        """The facets of each boundary, as rows of their corners' numbers."""
        corners = {
            name: read_only(self.naming.given.facet_corners[facets.indices])
            for name, facets in self.naming.boundaries.items()
        }
        return MappingProxyType(corners)

    def named(self, **boundaries: Where) -> "Mesh":
        """This mesh with more boundary names, each for a ``where``.

        >>> Mesh([0, 1, 3], [[0, 1], [1, 2]]).named(ends=["xmin", "xmax"]).boundaries["ends"]
        array([[0],
               [2]])
        """
        named = dict(self.naming.boundaries)
        for name, where in boundaries.items():
            named[name] = self.boundary(where)
        return Mesh.of(replace(self.naming, boundaries=named))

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
        ties = replace(self.ties, reach=self.ties.reach * abs(factors).max())
        if (abs(factors) != 1).any():  # a file's conductances are in its own units
            ties = replace(ties, conductances=np.where(ties.conductances == TIED, TIED, NOT_GIVEN))
        return self._moved(self.points * factors, ties)

    def translated(self, offset: ArrayLike) -> "Mesh":
        """This mesh, shifted by a vector.

        >>> Mesh([0, 1], [[0, 1]]).translated([2]).points.ravel()
        array([2., 3.])
        """
        shift = np.atleast_1d(real_numbers(offset, "offset"))
        if shift.shape != (self.dim,) or not np.isfinite(shift).all():
            raise GeometryError(f"offset must have {self.dim} finite entries, got {offset!r:.60}")
        return self._moved(self.points + shift, self.ties)

    def _moved(self, points: Array, ties: Ties) -> "Mesh":
        given = UserMesh(points, self.cells, checked_level(points, self.cells))
        return Mesh.of(replace(self.naming, given=given, ties=ties))

    def joined(self, *others: "Mesh", gap: float | None = None) -> "Mesh":
        """One mesh of this and others. Faces that touch, or lie within ``gap``, are tied.

        Their cells need not match. Regions and boundaries of one name are merged, and ``"xmin"``
        and the like name the faces of the new bounding box. Unlike shapes are split into simplices.

        >>> rod = Mesh([0, 1], [[0, 1]])
        >>> rods = MeshSpace(rod.joined(rod.translated([1.001]), gap=0.002), 1)
        >>> u = HeatProblem(rods, boundary=[Dirichlet(8, "xmin"), Dirichlet(0, "xmax")]).steady()
        >>> round(u.heat_flow("xmin"), 9)
        4.0
        """
        for other in others:
            if not isinstance(other, Mesh):
                raise TypeError(f"a Mesh is joined with other meshes, got {other!r:.60}")
        raw = side_by_side([mesh.naming for mesh in (self, *others)])
        tied = repair_and_tie(raw, 0 if gap is None else positive_number(gap, "gap"))
        if tied.narrow_gap:
            warnings.warn(str(tied.narrow_gap), stacklevel=2)
        return Mesh.of(tied.naming)

    def with_joints(self, joints: Sequence[Joint]) -> "Mesh":
        """This mesh with more ties.

        :meta private:
        """
        ties = ContactSearch(self.level).ties(joints, self.ties)
        return Mesh.of(replace(self.naming, ties=ties))

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the cells, the regions' names, and the named boundaries. Returns the axes."""
        return draw_sketch(sketch_of(self.naming, self.subdomain_ids), ax)

    def __repr__(self) -> str:
        grid = self.level.grid
        kind = ("" if grid.curved is None else "curved ") + PLURALS[grid.reference.name]
        facts = [f"{self.dim}D, {len(self.cells):,} {kind}"]
        if self.naming.regions:
            facts.append(f"regions: {', '.join(map(repr, self.naming.regions))}")
        if self.naming.boundaries:
            facts.append(f"boundaries: {', '.join(map(repr, self.naming.boundaries))}")
        return f"Mesh({'; '.join(facts)})"

    # The protocol ``Geometry``

    @cached_property
    def whole(self) -> EntitySet:
        """All cells."""
        return EntitySet.of(np.arange(len(self.cells)), on_boundary=False)

    @cached_property
    def subdomain_ids(self) -> Array:
        """For each cell a number, which those in just the same regions share."""
        return label_by_membership(len(self.cells), self.regions.values())

    @cached_property
    def subdomain_interfaces(self) -> Mapping[tuple[int, int], EntitySet]:
        """For two subdomains that touch, the first's sides of the facets between them."""
        if not self.subdomain_ids.any():
            return {}
        facets = self.level.grid.facets_of_cells
        own = np.broadcast_to(self.subdomain_ids[:, None], facets.shape)
        sum_of_both = np.bincount(facets.ravel(), own.ravel()).astype(int)
        other = sum_of_both[facets] - own
        is_inner = np.bincount(facets.ravel()) == 2
        facing = Facets(*np.nonzero(is_inner[facets] & (other != own)))
        count = int(self.subdomain_ids.max()) + 1
        return {
            divmod(pair, count): self.level.inner_sides(facing.at(which))
            for pair, which in groups(own[facing] * count + other[facing])
        }

    @cached_property
    def body_ids(self) -> Array:
        """For each cell a number, which those share that facets or ties connect."""
        bodies = bodies_of(self.level.grid)
        tied = bodies[self.level.boundary.cells[self.ties.sides]]
        return np.asarray(components(bodies.max() + 1, *tied)[bodies])

    @property
    def ties(self) -> Ties:
        """The boundary facets that lie against each other."""
        return self.naming.ties

    @cached_property
    def has_pinches(self) -> bool:
        """Whether some cells meet in a point or an edge, and nowhere else around it."""
        grid = self.level.grid
        return bool(len(split_at_pinches(self.level, Element(grid.reference, 1), grid.cells)[1]))

    def region(self, key: Any) -> EntitySet:
        """The cells with this name or number."""
        return self.naming.region(key)

    def boundary(self, where: Where = None) -> EntitySet:
        """The facets that a ``where`` stands for; by default all of the boundary."""
        return self.naming.boundary(where)

    def names_boundary(self, key: Any) -> bool:
        """Whether this is the name or number of a boundary."""
        return self.naming.names_boundary(key)

    def owners(self, boundary: EntitySet) -> Array:
        """The cell of each facet."""
        return self.level.facets_of(boundary).cells

    def periodic_except_along(self, axis: int) -> EntitySet:
        """A mesh has no periodic sides."""
        return NO_BOUNDARY

    def name_of(self, entities: EntitySet) -> str:
        """The first cell or facet of a set, in words."""
        first = entities.indices[0]
        if not entities.on_boundary:
            return f"cell {first}"
        centre = self.points[self.naming.given.facet_corners[first]].mean(axis=0)
        return f"the facet at {point_name(centre)}"

    def equals(self, other: Geometry) -> bool:
        """Whether the other has the same cells at the same places."""
        if not isinstance(other, Mesh):
            return False
        ours = self.level.grid
        theirs = other.level.grid
        if ours is theirs:
            return True
        if not np.array_equal(ours.cells, theirs.cells):
            return False
        return np.array_equal(ours.nodes_of(ours.all_cells), theirs.nodes_of(theirs.all_cells))

    # What the spaces on a mesh share

    def dofmap(
        self, degree: int, refine: int, splitting: DofSplitting = NO_SPLITTING
    ) -> MeshDofMap:
        """The basis of a degree on the mesh, refined this often. It is costly, and so is kept."""
        if (degree, splitting) not in self._unrefined_dofmaps:
            split = None
            if splitting:
                split = SplitInterfaces(splitting, self.subdomain_ids, self.subdomain_interfaces)
            self._unrefined_dofmaps[degree, splitting] = MeshDofMap(self.level, degree, split)
        dofmap = self._unrefined_dofmaps[degree, splitting]
        for _ in range(refine):
            dofmap = dofmap.finer
        return dofmap

    @cached_property
    def _unrefined_dofmaps(self) -> dict[tuple[int, DofSplitting], MeshDofMap]:
        return {}
