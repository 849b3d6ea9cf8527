"""Lagrange finite elements on a mesh."""

from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from stops.core.arguments import whole_number
from stops.core.arrays import Array
from stops.core.resources import require_memory
from stops.meshes.dofmap import MeshDofMap
from stops.meshes.element import highest_degree
from stops.meshes.geometry.children import Children, local_children, uniform_children
from stops.meshes.geometry.refinement import Level
from stops.meshes.mesh import Mesh
from stops.meshes.quadrature import MeshQuadrature
from stops.meshes.tessellation import tessellate
from stops.operators.base import Operator
from stops.operators.matrix import Identity
from stops.output.cells import Cells
from stops.spaces.dof_splitting import DofSplitting
from stops.spaces.function_space import FunctionSpace, points_per_direction
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import CannotCoarsen, ChangeOfBasis, Halving, Quadrature, Space, Where
from stops.spaces.regions import entities_at

BYTES_PER_NODE = 100  # of a cell, at the peak of refining and numbering


@dataclass(frozen=True, repr=False)
class MeshSpace(FunctionSpace):
    """The continuous functions that are polynomials of one degree on each cell of a mesh.

    They are polynomials of the reference cell's coordinates, on quadrilaterals and hexahedra of
    that degree in each. Coefficients are values at nodes. The points that are corners of cells
    come first, in their order.

    :param degree: 1 or 2; on triangles also 3 or 4.
    :param refine: how often every edge is halved. The geometry stays that of the mesh, curved
        or straight.

    >>> triangle = Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]])
    >>> MeshSpace(triangle, 2, refine=1)
    MeshSpace(degree 2, refine 1, 15 functions)
    """

    mesh: Mesh
    degree: int
    _: KW_ONLY
    refine: int = 0
    # The levels that follow those of ``refine``, of which the first is refined only in places.
    levels: tuple[Level, ...] = field(default=(), init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.mesh, Mesh):
            raise TypeError(f"a MeshSpace needs a Mesh, got {type(self.mesh).__name__}")
        reference = self.mesh.level.grid.reference
        degree = whole_number(self.degree, "degree", 1, highest_degree(reference))
        object.__setattr__(self, "degree", degree)
        object.__setattr__(self, "refine", whole_number(self.refine, "refine", 0))
        self._require_room()

    @property
    def domain(self) -> Mesh:
        """The mesh."""
        return self.mesh

    @cached_property
    def dofmap(self) -> MeshDofMap:
        """The Lagrange basis, and its DOFs."""
        uniform = self.mesh.dofmap(self.degree, self.refine, self.splitting)
        return uniform.on(self.levels[-1]) if self.levels else uniform

    def _copy_with(self, **fields: Any) -> Self:
        other = super()._copy_with(**fields)
        vars(other).pop("dofmap", None)
        return other

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "dofmap"}

    def quadrature(
        self, where: Where = None, points: int | None = None, *, also: Space | None = None
    ) -> Quadrature:
        """Gauss points on the mesh, a region or a boundary.

        There are ``points`` of them per cell and direction, by default ``degree + 1``. They also
        respect the cells and the degree of ``also``, a space on an equal mesh.

        >>> space = MeshSpace(Mesh([0, 1, 3], [[0, 1], [1, 2]]), 1)
        >>> space.quadrature().matrix(diffusion=2).todense().round(9)
        array([[ 2., -2.,  0.],
               [-2.,  3., -1.],
               [ 0., -1.,  1.]])
        """
        spaces: dict[Space, MeshDofMap] = {self: self.dofmap}
        if also is not None:
            if not isinstance(also, MeshSpace) or not self.overlays(also):
                raise ValueError(
                    "also must be a space on an equal mesh, and one of the two must have the "
                    "cells of the other or a refinement of them"
                )
            spaces[also] = also.dofmap
        points = points_per_direction(points, max(space.degree for space in spaces))
        return MeshQuadrature(self, spaces, entities_at(self.mesh, where), points)

    def overlays(self, other: Space) -> bool:
        """Whether one quadrature can respect the cells of both."""
        if not isinstance(other, MeshSpace) or not self.mesh.equals(other.mesh):
            return False
        return self.dofmap.level.is_nested_with(other.dofmap.level)

    def positive_basis(self, boundary: EntitySet) -> ChangeOfBasis:
        """The change to Bernstein polynomials, for the DOFs on a boundary."""
        return self.dofmap.to_bernstein(boundary)

    def coarsen(self) -> tuple["MeshSpace", Operator]:
        """The space that is refined once less, or else that of degree 1, and the prolongation.

        >>> MeshSpace(Mesh([0, 1], [[0, 1]]), 2).coarsen()[1].todense()
        array([[1. , 0. ],
               [0. , 1. ],
               [0.5, 0.5]])
        """
        if self.levels:
            coarse = self._copy_with(levels=self.levels[:-1])
        elif self.refine > 0:
            coarse = self._copy_with(refine=self.refine - 1)
        elif self.degree > 1:
            coarse = self._copy_with(degree=1)
        else:
            raise CannotCoarsen("a space of degree 1 with refine=0 cannot be coarsened")
        return coarse, self.dofmap.prolongation_from(coarse.dofmap)

    def coarse_level(self) -> tuple["MeshSpace", Operator]:
        """Multigrid's next level.

        :meta private:
        """
        return self.coarsen()

    @property
    def smoothing_blocks(self) -> Array:
        """The two sides of a contact relax together.

        :meta private:
        """
        return self.unsplit_dofs

    def halved(self, counts: Array | None = None) -> "MeshSpace":
        """The space with the edges of each cell halved so often; by default of all, once."""
        if counts is None and not self.levels:
            return replace(self, refine=self.refine + 1).with_splitting(self.splitting)
        if counts is None:
            return self.with_children(uniform_children(self.dofmap.level.grid))
        space = self
        while counts.max() > 0:
            children = local_children(space.dofmap.level.grid, counts > 0)
            space = space.with_children(children)
            counts = counts[children.parents] - 1
        return space

    def with_children(self, children: Children) -> "MeshSpace":
        """The space on one more level, which has these cells."""
        count = len(children.parents)
        nodes = len(self.dofmap.element.nodes)
        require_memory(BYTES_PER_NODE * nodes * count, f"a mesh of {count:,} cells")
        return self._copy_with(levels=(*self.levels, self.dofmap.level.refined(children)))

    @property
    def element_rows(self) -> Array:
        """Each element is halved alone and in all directions, and its row is its cell's number."""
        return np.argsort(self.dofmap.level.grid.is_nonaffine, kind="stable")[None]

    @property
    def spans_patch(self) -> Array:
        """A mesh has no patches."""
        return np.zeros_like(self.element_rows, bool)

    def halving(self) -> Halving:
        """The space with every edge halved, as seen from this one.

        The surplus is what interpolation at the coarse nodes misses.
        """
        halved = self.halved()
        fine = halved.dofmap
        prolongation = fine.prolongation_from(self.dofmap)
        P = prolongation.tosparse()
        is_coarse_node = np.diff(P.indptr) == 1
        at_coarse_nodes = np.empty(self.size, int)
        at_coarse_nodes[P.indices[P.indptr[:-1][is_coarse_node]]] = np.flatnonzero(is_coarse_node)

        def surpluses(V: Array) -> Array:
            return np.asarray(V - P @ V[at_coarse_nodes])[None]

        parents = fine.level.history[-1].parents
        elements = np.repeat(np.argsort(self.element_rows[0])[parents], fine.dofs.shape[1])
        incidence = sp.csr_array((np.ones(len(elements)), (elements, fine.dofs.ravel())))
        nodes = fine.node_positions()
        return Halving(halved, prolongation, nodes, Identity(fine.size), surpluses, incidence)

    def with_splitting(self, splitting: DofSplitting) -> "MeshSpace":
        """The same space with just this splitting."""
        return self._copy_with(splitting=splitting)

    def with_mesh(self, mesh: Mesh) -> "MeshSpace":
        """The same space on an equal mesh, which may have other ties.

        :meta private:
        """
        return self._copy_with(mesh=mesh)

    def cells(
        self, subdivisions: int | None = None, *, at_least: int = 1, surface: bool = False
    ) -> Cells:
        """Straight cells for pictures and VTK files."""
        if subdivisions is None:
            subdivisions = max(self.degree, self.dofmap.level.grid.map.degree)
        subdivisions = whole_number(subdivisions, "subdivisions", 1)
        return tessellate(self.dofmap, subdivisions, at_least, surface)

    def __repr__(self) -> str:
        resolution = "locally refined" if self.levels else f"refine {self.refine}"
        return f"MeshSpace(degree {self.degree}, {resolution}, {self.size:,} functions)"

    def _require_room(self) -> None:
        """Level by level, so that an absurd ``refine`` never becomes an exponent."""
        nodes = len(self.mesh.dofmap(self.degree, 0).element.nodes)
        cells = len(self.mesh.cells)
        for _ in range(self.refine):
            cells *= 2**self.mesh.dim
            what = f"refine={self.refine} is too fine: a mesh of {cells:,} cells"
            require_memory(BYTES_PER_NODE * nodes * cells, what)
