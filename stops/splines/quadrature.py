"""Gauss points on patches or sides: the ``Quadrature`` of a spline space."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from stops.core.arrays import Array, read_only
from stops.core.faces import Face, behind
from stops.core.gauss import gauss
from stops.core.resources import require_memory
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.spaces.coefficients import FormCoefficients, form_coefficients
from stops.spaces.neighbourhood import Neighbourhood, require_touching
from stops.spaces.parts import Part
from stops.spaces.places import checked_points
from stops.spaces.protocols import Coefficient, Elements, ProbesInside, Space
from stops.splines.assembly import assemble
from stops.splines.elements import SplineElements
from stops.splines.forms import form_matrix
from stops.splines.grids import Grid, on_side, shape_of
from stops.splines.integrands import Integrand, pulled_back
from stops.splines.layout import Layout
from stops.splines.locate import Places
from stops.splines.metric import Metric
from stops.splines.near import Surroundings
from stops.splines.on_grids import GridGradients, Grids, GridValues, Piece
from stops.splines.placing import placed
from stops.splines.probes import gradient_matrix, value_matrix
from stops.splines.topology import Region

BYTES_PER_POINT = 64  # for its coordinates, its weight and a few values
KEPT_POINTS = 2**21  # up to this many, the metrics are kept: in 3D they take 80 bytes a point


class SplineQuadrature:
    """The ``Quadrature`` on some patches or sides, whose points follow each other.

    Nothing with an entry for each point is made before it is asked for.
    """

    def __init__(self, layout: Layout, part: Part, points: int, also: Layout | None = None) -> None:
        self._layout = layout
        self._also = also
        self._layouts = [layout] if also is None else [layout, also]
        self._regions = layout.geometry.regions(part)
        grids = [self._grid(region, points) for region in self._regions]
        self._grids = Grids(layout, self._regions, grids)
        self.dim = layout.dim
        self.size = self._grids.size
        self.functions = layout.size
        self.part = part
        self.on_boundary = part.on_boundary
        self.points = points

    def _grid(self, region: Region, points: int) -> Grid:
        """The Gauss points of a region, which respect the elements of each layout."""
        by_direction = zip(*(layout.bases[region.patch] for layout in self._layouts), strict=True)
        return on_side(tuple(gauss(points, *bases) for bases in by_direction), region.side)

    def __repr__(self) -> str:
        return f"Quadrature({self.size:,} points in {self.dim}D)"

    @cached_property
    def x(self) -> Array:
        """The points, of shape ``(d, n)``."""
        return self._at_points(lambda metric: metric.x, self.dim)

    @cached_property
    def weights(self) -> Array:
        """The measure that each point stands for, of shape ``(n,)``."""
        return self._at_points(lambda metric: metric.weights)

    @cached_property
    def normals(self) -> Array:
        """On a boundary, the outer unit normals, of shape ``(d, n)``."""
        if not self.on_boundary:
            raise ValueError("only a quadrature on a boundary has normals")
        return self._at_points(lambda metric: metric.normals, self.dim)

    @cached_property
    def values(self) -> Operator:
        """From a function's coefficients to its ``n`` values."""
        self._require_room()
        return GridValues(self._grids)

    @cached_property
    def gradients(self) -> Operator:
        """From a function's coefficients to its gradients, of shape ``(d, n)`` and flattened."""
        self._require_room()
        return GridGradients(self._grids)

    def pieces(self) -> Array:
        """For each point, the piece of the part that it lies in."""
        counts = [piece.span.stop - piece.span.start for piece in self._grids.pieces]
        return np.repeat(self.part.pieces, counts)

    def by_element(self) -> Array:
        """The numbers of the points, with a row for each element."""
        return np.vstack([self._by_element(piece) for piece in self._grids.pieces])

    def _by_element(self, piece: Piece) -> Array:
        """The rows of one grid. Across a side there is one point, whatever the rule."""
        lengths = shape_of(piece.grid)
        counts = [min(self.points, length) for length in lengths]
        numbers = np.arange(piece.span.start, piece.span.stop).reshape(lengths)
        windows = sliding_window_view(numbers, counts)
        return windows[*(slice(None, None, count) for count in counts)].reshape(-1, np.prod(counts))

    def elements(self) -> Elements:
        """The space's own elements on the part."""
        return SplineElements(self._layout, self._regions)

    def probes_inside(self, x: ArrayLike, gradient: bool = False) -> ProbesInside:
        """The space's probes at those of the points that lie in the domain."""
        places, is_inside = placed(self._layout.geometry.body, checked_points(x, self.dim))
        inside = Places(places.patches[is_inside], places.parameters[:, is_inside])
        matrix = gradient_matrix if gradient else value_matrix
        return ProbesInside(Matrix(matrix(self._layout, inside)), is_inside)

    def piece_at(self, point: Array) -> int:
        """The piece that holds one point of a region."""
        piece = int(self._layout.geometry.locate(point[:, None]).patches[0])
        if piece in self.part.pieces:
            return piece
        return require_touching(self._surroundings, point)

    def finer(self, factor: int) -> "SplineQuadrature":
        """The same part with ``factor`` times as many points per direction."""
        return SplineQuadrature(self._layout, self.part, factor * self.points, self._also)

    def near(self, centre: Array, reach: float) -> Neighbourhood:
        """Points of the part within ``reach`` of a point, fine whatever the elements are."""
        return self._surroundings.near(centre, reach)

    def values_at(self, point: Array) -> Array:
        """All functions' values at one point of the part; elsewhere a ``ValueError``."""
        places = self._layout.geometry.locate(point[:, None])
        if Region(int(places.patches[0])) not in self._regions:
            require_touching(self._surroundings, point)
        return np.asarray(value_matrix(self._layout, places).toarray()[0])

    @cached_property
    def _surroundings(self) -> Surroundings:
        return Surroundings(self._layout, self._regions, self.points)

    def matrix(
        self,
        *,
        mass: Coefficient = None,
        diffusion: Coefficient = None,
        advection: Coefficient = None,
        trial: Space | None = None,
    ) -> Operator:
        """The matrix of ``∫ mass u v + ∇v · diffusion ∇u + (advection · ∇u) v``.

        Each coefficient is constant, or has a last axis with its values at the points, or is a
        function of ``x``. The rows belong to ``v``. ``trial`` is the space of ``u``, if that is
        another, which the quadrature must have been given as ``also``.
        """
        coefficients = form_coefficients(self, mass, diffusion, advection)
        if trial is None:
            return form_matrix(self._layout, self._integrands(coefficients))
        other = layout_of(trial, "trial")
        if not any(other.equals(layout) for layout in self._layouts):
            raise ValueError("trial must be the space that the quadrature was given as also")
        return Matrix(assemble(self._integrands(coefficients), self._layout, other))

    def _integrands(self, coefficients: FormCoefficients) -> list[Integrand]:
        """An integrand for each region on which some coefficient is not zero."""
        integrands = []
        for piece, metric in zip(self._grids.pieces, self._metrics(), strict=True):
            own = FormCoefficients(*(_cut(values, piece.span) for values in coefficients))
            integrand = pulled_back(piece.region, metric, own)
            if integrand.weights:
                integrands.append(integrand)
        return integrands

    def _metrics(self) -> Iterable[Metric]:
        """Each region's metric. Forms share the Jacobians, unless those take too much memory."""
        if self.size <= KEPT_POINTS:
            return self._kept_metrics
        return map(self._grids.metric, self._grids.pieces)

    @cached_property
    def _kept_metrics(self) -> list[Metric]:
        return [self._grids.metric(piece) for piece in self._grids.pieces]

    def _at_points(self, quantity: Callable[[Metric], Array], *leading: int) -> Array:
        """A read-only array of shape ``(*leading, n)``, filled region by region."""
        self._require_room()
        values = np.empty((*leading, self.size))
        for piece in self._grids.pieces:
            values[..., piece.span] = quantity(self._grids.metric(piece))
        return read_only(values)

    def _require_room(self) -> None:
        require_memory(BYTES_PER_POINT * self.size, f"a quadrature of {self.size:,} points")


def layout_of(space: object, name: str) -> Layout:
    """The layout behind an argument that must be a spline space."""
    layout = behind(space) if isinstance(space, Face) else None
    if not isinstance(layout, Layout):
        raise TypeError(f"{name} must be a SplineSpace, got {type(space).__name__}")
    return layout


def _cut(coefficient: Array | None, span: slice) -> Array | None:
    """A coefficient on one region: a single entry if it is constant there, and None if it is 0."""
    if coefficient is None:
        return None
    if coefficient.shape[-1] > 1:
        coefficient = coefficient[..., span]
        if (coefficient == coefficient[..., :1]).all():
            coefficient = coefficient[..., :1]
    return coefficient if coefficient.any() else None
