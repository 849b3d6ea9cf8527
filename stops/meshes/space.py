"""Lagrange finite elements on a mesh."""

from dataclasses import KW_ONLY, dataclass, replace

from numpy.typing import ArrayLike

from stops.core.arguments import whole_number
from stops.core.arrays import Array
from stops.core.faces import behind
from stops.core.manifest import Json, Writer
from stops.core.resources import require_memory
from stops.meshes.element import highest_degree
from stops.meshes.lagrange import Lagrange
from stops.meshes.mesh import Mesh
from stops.meshes.quadrature import MeshQuadrature
from stops.meshes.saved_functions import write_functions
from stops.meshes.saved_mesh import KIND, write_domain
from stops.meshes.tessellation import tessellate
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.output.cells import Cells
from stops.spaces.base import FunctionSpace, points_per_direction
from stops.spaces.parts import Part
from stops.spaces.places import checked_points, part_at
from stops.spaces.protocols import CannotCoarsen, ChangeOfBasis, Quadrature, Space, Where
from stops.spaces.saving import write_cuts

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

    def __post_init__(self) -> None:
        if not isinstance(self.mesh, Mesh):
            raise TypeError(f"a MeshSpace needs a Mesh, got {type(self.mesh).__name__}")
        shape = behind(self.mesh).level.grid.shape
        vars(self)["degree"] = whole_number(self.degree, "degree", 1, highest_degree(shape))
        vars(self)["refine"] = whole_number(self.refine, "refine", 0)
        self._require_room()

    @property
    def domain(self) -> Mesh:
        """The mesh."""
        return self.mesh

    @property
    def size(self) -> int:
        """The number of basis functions, those on the boundary included."""
        return self._functions.size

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
        geometry = behind(self.mesh)
        spaces: dict[Space, Lagrange] = {self: self._functions}
        if also is not None:
            if not isinstance(also, MeshSpace) or not geometry.equals(behind(also.mesh)):
                raise ValueError("also must be a space on an equal mesh")
            spaces[also] = geometry.functions(also.degree, also.refine, also.cuts)
        points = points_per_direction(points, max(space.degree for space in spaces))
        return MeshQuadrature(self, spaces, part_at(geometry, where), points)

    def functions_on(self, where: Where) -> Array:
        """The numbers of the functions that do not vanish on a boundary or region, rising."""
        return self._functions.functions_on(part_at(behind(self.mesh), where))

    def positive_basis(self, boundary: Part) -> ChangeOfBasis:
        """The change to Bernstein polynomials, for the functions on a boundary.

        :meta private:
        """
        return self._functions.to_bernstein(boundary)

    def probes(self, x: ArrayLike, gradient: bool = False) -> Operator:
        """From coefficients to the values, or gradients, at points ``(d, ...)``, flattened."""
        points = checked_points(x, self.mesh.dim)
        places = behind(self.mesh).locator(self.refine).locate(points.T)
        if gradient:
            return Matrix(self._functions.gradients_at(places.cells, places.X))
        return Matrix(self._functions.values_at(places.cells, places.X))

    def coarsen(self) -> tuple["MeshSpace", Operator]:
        """The space that is refined once less, or else that of degree 1, and the prolongation.

        >>> MeshSpace(Mesh([0, 1], [[0, 1]]), 2).coarsen()[1].todense()
        array([[1. , 0. ],
               [0. , 1. ],
               [0.5, 0.5]])
        """
        geometry = behind(self.mesh)
        if self.refine > 0:
            coarse = replace(self, refine=self.refine - 1)
            return coarse, geometry.functions(coarse.degree, coarse.refine, self.cuts).to_finer
        if self.degree > 1:
            linear = geometry.functions(degree=1, refine=0, cuts=self.cuts)
            return replace(self, degree=1), linear.to_degree_of(self._functions)
        raise CannotCoarsen("a space of degree 1 with refine=0 cannot be coarsened")

    def refined(self) -> "MeshSpace":
        """The space with every edge halved.

        :meta private:
        """
        return replace(self, refine=self.refine + 1)

    @property
    def originals(self) -> Array:
        """Each function's number in the uncut space.

        :meta private:
        """
        return self._functions.originals

    def cells(
        self, subdivisions: int | None = None, *, at_least: int = 1, surface: bool = False
    ) -> Cells:
        """Straight cells for pictures and VTK files.

        :meta private:
        """
        if subdivisions is None:
            subdivisions = max(self.degree, self._functions.level.grid.map.degree)
        subdivisions = whole_number(subdivisions, "subdivisions", 1)
        return tessellate(self._functions, subdivisions, at_least, surface)

    def saved(self, writer: Writer) -> Json:
        """Its entry in a saved file.

        :meta private:
        """
        return {
            "kind": KIND,
            "domain": writer.row("domains", self.mesh, lambda: write_domain(writer, self.mesh)),
            "degree": self.degree,
            "refine": self.refine,
            "cuts": write_cuts(self.cuts),
            **write_functions(writer, self._functions),
        }

    def __repr__(self) -> str:
        return f"MeshSpace(degree {self.degree}, refine {self.refine}, {self.size:,} functions)"

    @property
    def _functions(self) -> Lagrange:
        return behind(self.mesh).functions(self.degree, self.refine, self.cuts)

    def _require_room(self) -> None:
        """Level by level, so that an absurd ``refine`` never becomes an exponent."""
        nodes = len(behind(self.mesh).functions(self.degree, 0).element.nodes)
        cells = len(self.mesh.cells)
        for _ in range(self.refine):
            cells *= 2**self.mesh.dim
            what = f"refine={self.refine} is too fine: a mesh of {cells:,} cells"
            require_memory(BYTES_PER_NODE * nodes * cells, what)
