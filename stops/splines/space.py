"""Conforming spline spaces on a domain."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import one_of, positive_number, real_numbers, whole_number
from stops.core.arrays import Array
from stops.core.bspline import MAX_DEGREE, Basis
from stops.operators.base import Operator
from stops.operators.matrix import Identity, Matrix
from stops.output.cells import Cells
from stops.spaces.dof_splitting import NO_SPLITTING, DofSplitting
from stops.spaces.function_space import FunctionSpace, points_per_direction
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import CannotCoarsen, ChangeOfBasis, Halving, Quadrature, Space, Where
from stops.spaces.regions import entities_at
from stops.splines.dofmap import SplineDofMap
from stops.splines.geometry.domain import Domain
from stops.splines.halving import element_rows, halved_dofmap, halving_of, spans_patch
from stops.splines.multigrid import lines_of, with_fewer_knots
from stops.splines.quadrature import SplineQuadrature, dofmap_of
from stops.splines.refinement import Refinement, prolongation, refined_dofmap, sides_at
from stops.splines.tessellation import cells_of

MAX_DEGREE_3D = 6  # the mass matrix loses its digits in three directions at once
MAX_LAYERS = 30  # which leaves the smallest element about seven digits
MAX_HALVINGS = 1000  # far beyond any memory, whose error says more; this keeps its count short


class _Unstated(int):
    """The default of ``refine``: a 0 that the user has not written."""


UNSTATED = _Unstated(0)


@dataclass(frozen=True)
class SplineSpace(FunctionSpace):
    """The continuous functions that are B-splines of one degree in each patch's parameters.

    :param degree: from 1 to 10, in 3D to 6.
    :param refine: how often every element is halved: one number, or one per direction of the
        patches. Where glued directions would differ, both take the larger.
    :param continuity: ``"geometry"`` keeps the geometry's smoothness at its own knots;
        ``"maximal"`` makes every inner knot simple.
    :param toward: boundaries to grade the mesh toward, given like ``where``. A region's name
        stands for its interfaces with the rest, from both sides.
    :param corners: corners of patches to grade the mesh toward, a list of points.
    :param layers: how often the elements next to those are halved again.
    :param element_size: the greatest length of an element, before ``refine`` and the grading.

    >>> SplineSpace(domains.rectangle(1, 1), 2, refine=(3, 1)).size
    40
    """

    domain: Domain
    degree: int
    _: KW_ONLY
    refine: int | Sequence[int] = UNSTATED
    continuity: str = "geometry"
    toward: Where = None
    corners: ArrayLike = ()
    layers: int = 3
    element_size: float | None = None
    # The space whose elements were halved to make this one. A graded space is refined in that
    # way, since a higher ``refine`` would only add a layer.
    halved_from: "SplineSpace | None" = field(default=None, init=False)
    # The bases of a loaded or locally refined space, which its arguments do not lead to.
    given_bases: tuple[tuple[Basis, ...], ...] | None = field(default=None, init=False)
    _dofmap: SplineDofMap = field(init=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.domain, Domain):
            raise TypeError(f"a space needs a Domain, got {type(self.domain).__name__}")
        domain = self.domain
        most = MAX_DEGREE if domain.dim < 3 else MAX_DEGREE_3D
        degree = whole_number(self.degree, "degree", 1, most)
        layers = whole_number(self.layers, "layers", 0, MAX_LAYERS)
        continuity = one_of(self.continuity, "continuity", ["geometry", "maximal"])

        # The fields become tuples, so that a space can be hashed and compared.
        refine = tuple(self.refine) if isinstance(self.refine, Iterable) else self.refine
        toward = None if self.toward is None else domain.naming.sides_toward(self.toward)
        corners = _checked_corners(self.corners, domain.dim)
        object.__setattr__(self, "refine", refine)
        object.__setattr__(self, "toward", toward)
        object.__setattr__(self, "corners", corners)

        size = self.element_size
        refinement = Refinement(
            degree=degree,
            graded=frozenset([*(toward or ()), *sides_at(domain, corners)]),
            halvings=self.halvings(),
            maximal=continuity == "maximal",
            layers=layers,
            element_size=None if size is None else positive_number(size, "element_size"),
        )
        object.__setattr__(self, "_dofmap", refined_dofmap(domain, refinement))

    @property
    def dofmap(self) -> SplineDofMap:
        """The B-splines of each patch, and their DOFs."""
        return self._dofmap

    def __repr__(self) -> str:
        facts = [f"degree {self.degree}", f"refine {self.refine}", f"{self.size:,} functions"]
        if self.given_bases is not None:
            facts[1] = "locally refined"
        elif self.element_size is not None:
            facts.insert(1, f"element size {self.element_size:g}")
        return f"SplineSpace({', '.join(facts)})"

    def quadrature(
        self, where: Where = None, points: int | None = None, *, also: Space | None = None
    ) -> Quadrature:
        """Gauss points on the domain, on some patches or on a boundary.

        The result has the points ``x``, their ``weights``, on a boundary the ``normals``, the
        operators ``values`` and ``gradients``, and ``matrix(mass=, diffusion=, advection=)``.

        :param where: a boundary as for a condition, a patch's number, or a list of either. A
            number means a boundary if the domain has one of that number.
        :param points: per element and direction, from 1 to 200; by default one more than the
            degree, or than the higher degree if ``also`` is given.
        :param also: another space on an equal domain, whose elements the points respect too.

        >>> q = SplineSpace(domains.rectangle(2, 1), 1).quadrature("ymin")
        >>> q.values.H @ q.weights
        array([1., 0., 1., 0.])
        """
        dofmap = self.dofmap
        other = None if also is None else dofmap_of(also, "also")
        if other is not None and not self.domain.equals(other.domain):
            raise ValueError("also must be a space on an equal domain")
        points = points_per_direction(points, max(dofmap.degree, (other or dofmap).degree))
        return SplineQuadrature(dofmap, entities_at(self.domain, where), points, other)

    def coarsen(self) -> tuple["SplineSpace", Operator]:
        """The space that is refined once less, and the prolongation of its coefficients.

        >>> SplineSpace(domains.interval(0, 1), 1, refine=1).coarsen()[1].todense()
        array([[1. , 0. ],
               [0.5, 0.5],
               [0. , 1. ]])
        """
        coarse = self._coarser().with_splitting(self.splitting)
        return coarse, Matrix(prolongation(coarse.dofmap, self.dofmap))

    def coarse_level(self) -> tuple["SplineSpace", Operator]:
        """The space with fewer knots, and the prolongation.

        :meta private:
        """
        coarse = with_fewer_knots(self.dofmap)
        if coarse.bases == self.dofmap.bases:
            raise CannotCoarsen("every patch is one element")
        return self.with_dofmap(coarse), Matrix(prolongation(coarse, self.dofmap))

    @property
    def smoothing_blocks(self) -> Array:
        """Lines of DOFs across a thin part.

        :meta private:
        """
        return lines_of(self.dofmap)

    def _coarser(self) -> "SplineSpace":
        if self.halved_from is not None:
            return self.halved_from
        if self.given_bases is not None:
            raise CannotCoarsen("a space that was loaded with its knots alone cannot be coarsened")
        if not any(self.halvings()):
            raise CannotCoarsen("a space with refine=0 cannot be coarsened")
        return self._with_halvings([max(count - 1, 0) for count in self.halvings()])

    def overlays(self, other: Space) -> bool:
        """Whether one quadrature can respect the elements of both."""
        return isinstance(other, SplineSpace) and self.domain.equals(other.domain)

    def positive_basis(self, boundary: EntitySet) -> ChangeOfBasis:
        """B-splines are not negative."""
        same = Identity(len(self.functions_on(boundary)))
        return ChangeOfBasis(same, same)

    @property
    def has_stated_resolution(self) -> bool:
        """Whether the user has said how fine it is to be."""
        is_plain = self.element_size is None and not self.toward and not np.size(self.corners)
        return not (isinstance(self.refine, _Unstated) and is_plain and self.given_bases is None)

    @property
    def element_rows(self) -> Array:
        """For each direction and element, the row of elements that is halved with it."""
        return element_rows(self.dofmap)

    @property
    def spans_patch(self) -> Array:
        """For each direction and element, whether it reaches from side to side of a patch."""
        return spans_patch(self.dofmap)

    def halving(self) -> Halving:
        """The space with every element halved, as seen from this one."""
        fine = self.halved()
        return halving_of(self.dofmap, fine, fine.dofmap)

    def halved(self, counts: Array | None = None) -> "SplineSpace":
        """The space with each row of elements halved so often; by default once, graded ones too."""
        unsplit = self.with_splitting(NO_SPLITTING)
        if counts is not None:
            dofmap = halved_dofmap(self.dofmap, counts)
            return self._copy_with(halved_from=unsplit, given_bases=dofmap.bases, _dofmap=dofmap)
        if self.toward or np.size(self.corners) or self.given_bases is not None:
            return self._copy_with(halved_from=unsplit, _dofmap=halved_dofmap(self.dofmap, None))
        finer = self._with_halvings([count + 1 for count in self.halvings()])
        return finer.with_splitting(self.splitting)

    def _with_halvings(self, counts: Sequence[int]) -> "SplineSpace":
        return replace(self, refine=tuple(counts) if isinstance(self.refine, tuple) else counts[0])

    def with_splitting(self, splitting: DofSplitting) -> "SplineSpace":
        """The same space with just this splitting."""
        if splitting == self.splitting:
            return self
        dofmap = replace(self.dofmap, splitting=splitting)
        return self._copy_with(splitting=splitting, _dofmap=dofmap)

    def with_dofmap(self, dofmap: SplineDofMap) -> "SplineSpace":
        """A space with the same arguments, but with the knots and the splitting of a stored one."""
        return self._copy_with(
            splitting=dofmap.splitting, halved_from=None, given_bases=dofmap.bases, _dofmap=dofmap
        )

    @property
    def times_halved(self) -> int:
        """How often all elements of the space that its arguments lead to were halved."""
        if self.halved_from is None or self.given_bases is not None:
            return 0
        return 1 + self.halved_from.times_halved

    def cells(
        self, subdivisions: int | None = None, *, at_least: int = 1, surface: bool = False
    ) -> Cells:
        """Straight cells for pictures and VTK files, in the domain or on its ``surface``."""
        if subdivisions is not None:
            subdivisions = whole_number(subdivisions, "subdivisions", 1)
        return cells_of(self.dofmap, subdivisions, whole_number(at_least, "at_least", 1), surface)

    def halvings(self) -> tuple[int, ...]:
        """``refine``, checked, for each direction."""
        dim = self.domain.dim
        counts = self.refine if isinstance(self.refine, tuple) else (self.refine,) * dim
        if len(counts) != dim:
            raise ValueError(f"refine needs one number, or {dim}, got {self.refine}")
        return tuple(whole_number(count, "refine", 0, MAX_HALVINGS) for count in counts)


def _checked_corners(given: ArrayLike, dim: int) -> tuple[tuple[float, ...], ...]:
    """Points, as tuples of their coordinates."""
    corners = real_numbers(given, "corners")
    if corners.size and corners.shape[-1:] != (dim,) and dim > 1:
        raise ValueError(f"corners must have shape (n, {dim}), got {corners.shape}")
    return tuple(map(tuple, corners.reshape(-1, dim).tolist()))
