"""Gauss points on patches or sides: the ``Quadrature`` of a spline space."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stops.core.arrays import Array, groups, read_only
from stops.core.gauss import gauss
from stops.core.resources import require_memory
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.spaces.coefficients import FormCoefficients
from stops.spaces.function_space import FunctionSpace
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.local_quadrature import BallQuadrature
from stops.spaces.protocols import BezierElements, ElementMaps, Space
from stops.spaces.quadrature import BYTES_PER_POINT, GaussQuadrature
from stops.splines.bezier_elements import SplineElements
from stops.splines.dofmap import SplineDofMap
from stops.splines.element_maps import SplineElementMaps
from stops.splines.evaluation import GridBlock, GridGradients, Grids, GridValues
from stops.splines.exposure import exposure_at
from stops.splines.geometry.grids import Grid, on_side, shape_of
from stops.splines.geometry.metric import Metric
from stops.splines.geometry.topology import Entity, side_at
from stops.splines.local_quadrature import SplineBallSearch
from stops.splines.matrices.assembly import assemble
from stops.splines.matrices.forms import form_matrix
from stops.splines.matrices.integrands import Integrand, pull_back

KEPT_POINTS = 2**21  # up to this many, the metrics are kept: in 3D they take 80 bytes a point


class SplineQuadrature(GaussQuadrature):
    """The ``Quadrature`` on some patches or sides, whose points follow each other.

    Nothing with an entry for each point is made before it is asked for.
    """

    def __init__(
        self,
        dofmap: SplineDofMap,
        entities: EntitySet,
        points: int,
        also: SplineDofMap | None = None,
    ) -> None:
        super().__init__(dofmap, entities, points)
        self._dofmap = dofmap
        self._also = also
        self._dofmaps = [dofmap] if also is None else [dofmap, also]
        self._members = dofmap.domain.members(entities)
        grids = [self._grid(entity, points) for entity in self._members]
        self._grids = Grids(dofmap, self._members, grids)
        self.dim = dofmap.dim
        self.size = self._grids.size

    def _grid(self, entity: Entity, points: int) -> Grid:
        """The Gauss points of a patch or side, which respect the elements of each space."""
        by_direction = zip(*(dofmap.bases[entity.patch] for dofmap in self._dofmaps), strict=True)
        return on_side(tuple(gauss(points, *bases) for bases in by_direction), entity.side)

    @cached_property
    def x(self) -> Array:
        """The points, of shape ``(d, n)``."""
        return self._at_points(lambda metric: metric.x, self.dim)

    @cached_property
    def weights(self) -> Array:
        """The measure that each point stands for, of shape ``(n,)``."""
        weights = self._at_points(lambda metric: metric.weights)
        return read_only(weights * self._exposure) if self._is_partly_covered else weights

    @cached_property
    def _is_partly_covered(self) -> bool:
        return self.on_boundary and bool(self.entities & self._dofmap.domain.ties.partly_covered)

    @cached_property
    def _exposure(self) -> Array:
        """An element that a tied side covers in part counts with the share that is left."""
        return self._exposure_at(self.x, self.point_entities())

    def _exposure_at(self, x: Array, sides: Array) -> Array:
        shares = np.ones(len(sides))
        for side, own in groups(sides):
            shares[own] = exposure_at(self._dofmap, Entity(*side_at(side, self.dim)), x[:, own])
        return shares

    def near(self, centre: Array, reach: float, fineness: int = 1) -> BallQuadrature:
        near = super().near(centre, reach, fineness)
        if not self._is_partly_covered:
            return near
        return near.with_weight_factors(self._exposure_at(near.x, near.point_entities()))

    def _outer_normals(self) -> Array:
        return self._at_points(lambda metric: metric.normals, self.dim)

    @cached_property
    def values(self) -> Operator:
        """From a function's coefficients to its ``n`` values."""
        self._require_room()
        return self._in_fastest_form(GridValues(self._grids), self._grids.dofmap.degree)

    @cached_property
    def gradients(self) -> Operator:
        """From a function's coefficients to its gradients, of shape ``(d, n)`` and flattened."""
        self._require_room()
        return self._in_fastest_form(GridGradients(self._grids), self._grids.dofmap.degree)

    def point_entities(self) -> Array:
        """For each point, the index of the entity that it lies in."""
        counts = [block.span.stop - block.span.start for block in self._grids.blocks]
        return np.repeat(self.entities.indices, counts)

    def by_element(self) -> Array:
        """The numbers of the points, with a row for each element."""
        return np.vstack([self._by_element(block) for block in self._grids.blocks])

    def _by_element(self, block: GridBlock) -> Array:
        """The rows of one grid. Across a side there is one point, whatever the rule."""
        lengths = shape_of(block.grid)
        counts = [min(self.points, length) for length in lengths]
        numbers = np.arange(block.span.start, block.span.stop).reshape(lengths)
        windows = sliding_window_view(numbers, counts)
        return windows[*(slice(None, None, count) for count in counts)].reshape(-1, np.prod(counts))

    def bezier_elements(self) -> BezierElements:
        """The space's own elements on the entities."""
        is_exposed: Array | bool = True
        if self._is_partly_covered:
            is_exposed = self._exposure[self.by_element()[:, 0]] > 0
        return SplineElements(self._dofmap, self._members, is_exposed)

    def element_maps(self) -> ElementMaps:
        """The maps of the space's own elements on the entities."""
        return SplineElementMaps(self._dofmap, self._members)

    def finer(self, factor: int) -> "SplineQuadrature":
        """The same entities with ``factor`` times as many points per direction."""
        return SplineQuadrature(self._dofmap, self.entities, factor * self.points, self._also)

    @cached_property
    def _ball_search(self) -> SplineBallSearch:
        return SplineBallSearch(self._dofmap, self._members, self.points)

    def _respects(self, space: Space) -> bool:
        return any(map(dofmap_of(space, "trial").equals, self._dofmaps))

    def _matrix(self, form: FormCoefficients, trial: Space | None) -> Operator:
        integrands = self._integrands(
            form.times(self._exposure) if self._is_partly_covered else form
        )
        if trial is None:
            return form_matrix(self._dofmap, integrands)
        return Matrix(assemble(integrands, self._dofmap, dofmap_of(trial, "trial")))

    def _integrands(self, coefficients: FormCoefficients) -> list[Integrand]:
        """An integrand for each entity on which some coefficient is not zero."""
        integrands = []
        for block, metric in zip(self._grids.blocks, self._metrics(), strict=True):
            own = [_coefficient_on(values, block.span) for values in coefficients]
            integrand = pull_back(block.entity, metric, FormCoefficients(*own))
            if integrand.weights:
                integrands.append(integrand)
        return integrands

    def _metrics(self) -> Iterable[Metric]:
        """Each entity's metric. Forms share the Jacobians, unless those take too much memory."""
        if self.size <= KEPT_POINTS:
            return self._kept_metrics
        return map(self._grids.metric, self._grids.blocks)

    @cached_property
    def _kept_metrics(self) -> list[Metric]:
        return [self._grids.metric(block) for block in self._grids.blocks]

    def _at_points(self, quantity: Callable[[Metric], Array], *leading: int) -> Array:
        """A read-only array of shape ``(*leading, n)``, filled entity by entity."""
        self._require_room()
        values = np.empty((*leading, self.size))
        for block in self._grids.blocks:
            values[..., block.span] = quantity(self._grids.metric(block))
        return read_only(values)

    def _require_room(self) -> None:
        require_memory(BYTES_PER_POINT * self.size, f"a quadrature of {self.size:,} points")


def dofmap_of(space: object, name: str) -> SplineDofMap:
    """The DOF map of an argument that must be a spline space."""
    dofmap = space.dofmap if isinstance(space, FunctionSpace) else None
    if not isinstance(dofmap, SplineDofMap):
        raise TypeError(f"{name} must be a SplineSpace, got {type(space).__name__}")
    return dofmap


def _coefficient_on(coefficient: Array | None, span: slice) -> Array | None:
    """A coefficient on one entity: a single entry if it is constant there, and None if it is 0."""
    if coefficient is None:
        return None
    if coefficient.shape[-1] > 1:
        coefficient = coefficient[..., span]
        if (coefficient == coefficient[..., :1]).all():
            coefficient = coefficient[..., :1]
    return coefficient if coefficient.any() else None
