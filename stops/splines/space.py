"""Conforming spline spaces on a domain."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import one_of, positive_number, real_numbers, whole_number
from stops.core.arrays import Array
from stops.core.bspline import MAX_DEGREE, Basis
from stops.core.faces import Face, behind
from stops.core.manifest import Json, Writer
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.output.cells import Cells
from stops.spaces.base import FunctionSpace, points_per_direction
from stops.spaces.cuts import Cuts
from stops.spaces.places import checked_points, part_at
from stops.spaces.protocols import CannotCoarsen, Quadrature, Space, Where
from stops.splines.cells import cells_of
from stops.splines.domain import Domain
from stops.splines.layout import Layout
from stops.splines.probes import gradient_matrix, value_matrix
from stops.splines.prolongation import prolongation
from stops.splines.quadrature import SplineQuadrature, layout_of
from stops.splines.refinement import Refinement, halved_layout, refined_layout, sides_at
from stops.splines.saved_domain import KIND, write_domain
from stops.splines.saved_layout import write_layout
from stops.splines.topology import piece_of

MAX_DEGREE_3D = 6  # the mass matrix loses its digits in three directions at once
MAX_LAYERS = 30  # which leaves the smallest element about seven digits
MAX_HALVINGS = 1000  # far beyond any memory, whose error says more; this keeps its count short


@dataclass(frozen=True)
class SplineSpace(FunctionSpace, Face[Layout]):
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
    refine: int | Sequence[int] = 0
    continuity: str = "geometry"
    toward: Where = None
    corners: ArrayLike = ()
    layers: int = 3
    element_size: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.domain, Domain):
            raise TypeError(f"a space needs a Domain, got {type(self.domain).__name__}")
        geometry = behind(self.domain)
        most = MAX_DEGREE if geometry.dim < 3 else MAX_DEGREE_3D
        degree = whole_number(self.degree, "degree", 1, most)
        layers = whole_number(self.layers, "layers", 0, MAX_LAYERS)
        continuity = one_of(self.continuity, "continuity", ["geometry", "maximal"])

        # The fields become tuples, so that a space can be hashed and compared.
        refine = tuple(self.refine) if isinstance(self.refine, Iterable) else self.refine
        toward = None if self.toward is None else geometry.sides_toward(self.toward)
        corners = _checked_corners(self.corners, geometry.dim)
        vars(self).update(refine=refine, toward=toward, corners=corners)

        size = self.element_size
        refinement = Refinement(
            degree=degree,
            graded=frozenset([*(toward or ()), *sides_at(geometry, corners)]),
            halvings=self._halvings(),
            maximal=continuity == "maximal",
            layers=layers,
            element_size=None if size is None else positive_number(size, "element_size"),
        )
        Face.__init__(self, replace(refined_layout(geometry, refinement), cuts=self.cuts))

    @property
    def size(self) -> int:
        """The number of basis functions, those on the boundary included."""
        return behind(self).size

    def __repr__(self) -> str:
        facts = [f"degree {self.degree}", f"refine {self.refine}", f"{self.size:,} functions"]
        if self.element_size is not None:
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
        layout = behind(self)
        other = None if also is None else layout_of(also, "also")
        if other is not None and not layout.geometry.equals(other.geometry):
            raise ValueError("also must be a space on an equal domain")
        points = points_per_direction(points, max(layout.degree, (other or layout).degree))
        return SplineQuadrature(layout, part_at(layout.geometry, where), points, other)

    def functions_on(self, where: Where) -> Array:
        """The numbers of the functions that do not vanish on a boundary or on some patches, rising.

        ``where`` is given as for :meth:`quadrature`.

        >>> SplineSpace(domains.rectangle(), 1).functions_on("xmax")
        array([2, 3])
        """
        layout = behind(self)
        return layout.functions_on(layout.geometry.regions(part_at(layout.geometry, where)))

    def probes(self, x: ArrayLike, gradient: bool = False) -> Operator:
        """The sparse matrix from coefficients to the values at points ``(d,)`` or ``(d, ...)``.

        With ``gradient`` it gives the gradients, in the shape of ``x`` and flattened.

        >>> SplineSpace(domains.interval(0, 1), 1).probes([0.25]).todense()
        array([[0.75, 0.25]])
        """
        layout = behind(self)
        places = layout.geometry.locate(checked_points(x, layout.dim))
        return Matrix(gradient_matrix(layout, places) if gradient else value_matrix(layout, places))

    def coarsen(self) -> tuple["SplineSpace", Operator]:
        """The space that is refined once less, and the prolongation of its coefficients.

        >>> SplineSpace(domains.interval(0, 1), 1, refine=1).coarsen()[1].todense()
        array([[1. , 0. ],
               [0.5, 0.5],
               [0. , 1. ]])
        """
        halvings = self._halvings()
        if not any(halvings):
            raise CannotCoarsen("a space with refine=0 cannot be coarsened")
        fewer = tuple(max(count - 1, 0) for count in halvings)
        coarse = replace(self, refine=fewer if isinstance(self.refine, tuple) else fewer[0])
        return coarse, Matrix(prolongation(behind(coarse), behind(self)))

    def refined(self) -> "SplineSpace":
        """The space with every element halved, the graded ones too.

        :meta private:
        """
        if self.toward or np.size(self.corners):
            return _Halved(self)
        more = tuple(count + 1 for count in self._halvings())
        return replace(self, refine=more if isinstance(self.refine, tuple) else more[0])

    @property
    def originals(self) -> Array:
        """Each function's number in the uncut space.

        :meta private:
        """
        return behind(self).originals

    def cells(
        self, subdivisions: int | None = None, *, at_least: int = 1, surface: bool = False
    ) -> Cells:
        """Straight cells for pictures and VTK files, in the domain or on its ``surface``.

        :meta private:
        """
        if subdivisions is not None:
            subdivisions = whole_number(subdivisions, "subdivisions", 1)
        return cells_of(behind(self), subdivisions, whole_number(at_least, "at_least", 1), surface)

    def saved(self, writer: Writer) -> Json:
        """Its entry in a saved file.

        :meta private:
        """
        dim = self.domain.dim
        made_by = {
            "refine": list(self._halvings()),
            "by_direction": isinstance(self.refine, tuple),
            "continuity": self.continuity,
            "toward": [int(piece_of(side, dim)) for side in self.toward or ()],
            "corners": writer.reals(np.reshape(self.corners, (-1, dim))),
            "layers": int(self.layers),
            "element_size": None if self.element_size is None else float(self.element_size),
            "halved": _times_halved(self),
        }
        domain = writer.row("domains", self.domain, lambda: write_domain(writer, self.domain))
        layout = write_layout(writer, behind(self))
        return {"kind": KIND, "domain": domain, **layout, "made_by": made_by}

    def _halvings(self) -> tuple[int, ...]:
        """``refine``, checked, for each direction."""
        dim = self.domain.dim
        counts = self.refine if isinstance(self.refine, tuple) else (self.refine,) * dim
        if len(counts) != dim:
            raise ValueError(f"refine needs one number, or {dim}, got {self.refine}")
        return tuple(whole_number(count, "refine", 0, MAX_HALVINGS) for count in counts)


@dataclass(frozen=True, init=False, repr=False)
class _Halved(SplineSpace):
    """A graded space with every element halved. A higher ``refine`` would only add a layer."""

    coarse: SplineSpace = field(kw_only=True)

    def __init__(self, coarse: SplineSpace) -> None:
        vars(self).update({each.name: getattr(coarse, each.name) for each in fields(coarse)})
        vars(self).update(coarse=coarse)
        Face.__init__(self, halved_layout(behind(coarse)))

    def coarsen(self) -> tuple[SplineSpace, Operator]:
        return self.coarse, Matrix(prolongation(behind(self.coarse), behind(self)))

    def refined(self) -> SplineSpace:
        return _Halved(self)

    def cut(self, cuts: Cuts) -> "_Halved":
        return _Halved(self.coarse.cut(cuts))


def _times_halved(space: SplineSpace) -> int:
    return 1 + _times_halved(space.coarse) if isinstance(space, _Halved) else 0


@dataclass(frozen=True, init=False, repr=False)
class _Given(SplineSpace):
    """A loaded space whose knots are not those that its arguments lead to in this release."""

    bases: tuple[tuple[Basis, ...], ...] = field(kw_only=True)

    def __init__(self, like: SplineSpace, layout: Layout) -> None:
        vars(self).update({each.name: getattr(like, each.name) for each in fields(SplineSpace)})
        vars(self).update(bases=layout.bases, _cuts=layout.cuts)
        Face.__init__(self, layout)

    def coarsen(self) -> tuple[SplineSpace, Operator]:
        raise CannotCoarsen("a space that another release has refined cannot be coarsened")

    def refined(self) -> SplineSpace:
        return _Halved(self)

    def cut(self, cuts: Cuts) -> "_Given":
        return _Given(self, replace(behind(self), cuts=cuts))


def with_layout(space: SplineSpace, layout: Layout) -> SplineSpace:
    """A space with the same arguments, but with these knots."""
    return _Given(space, layout)


def _checked_corners(given: ArrayLike, dim: int) -> tuple[tuple[float, ...], ...]:
    """Points, as tuples of their coordinates."""
    corners = real_numbers(given, "corners")
    if corners.size and corners.shape[-1:] != (dim,) and dim > 1:
        raise ValueError(f"corners must have shape (n, {dim}), got {corners.shape}")
    return tuple(map(tuple, corners.reshape(-1, dim).tolist()))
