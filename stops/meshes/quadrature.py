"""Gauss points on a region or a boundary of a mesh."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, read_only, slices
from stops.core.resources import require_memory
from stops.meshes.assembly import Assembler, FormBasis
from stops.meshes.batches import Batch, batches_on
from stops.meshes.bezier_elements import MeshElements
from stops.meshes.dofmap import MeshDofMap
from stops.meshes.evaluation import Block, Evaluation, gradients_on, values_on
from stops.meshes.forms import LocalMatrix
from stops.meshes.geometry.element_maps import MeshElementMaps
from stops.meshes.geometry.grid import Facets
from stops.meshes.geometry.refinement import Level
from stops.meshes.geometry.touching import exposure_of
from stops.meshes.local_quadrature import MeshBallSearch
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.spaces.coefficients import FormCoefficients
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import BezierElements, ElementMaps, Space
from stops.spaces.quadrature import BYTES_PER_POINT, GaussQuadrature
from stops.spaces.space_matrix import SpaceMatrix

BYTES_PER_METRIC = 200  # at each point of a non-affine cell: the Jacobian, its inverse and more
BYTES_PER_REFERENCE_POINT = 1000  # the values and gradients of all of an element's functions


class _Prolongation(NamedTuple):
    """From a space to the basis of the same degree on a level that may be finer."""

    dofmap: MeshDofMap
    operator: Operator | None  # None on its own level


class MeshQuadrature(GaussQuadrature):
    """The ``Quadrature`` of ``space``, on the finest level among ``spaces``, which holds it too."""

    def __init__(
        self, space: Space, spaces: Mapping[Space, MeshDofMap], entities: EntitySet, points: int
    ) -> None:
        levels = [dofmap.level for dofmap in spaces.values()]
        self._level = max(levels, key=lambda level: level.depth)
        _require_room(self._level, entities, points)
        self._spaces = {each: _prolongation_to(own, self._level) for each, own in spaces.items()}
        self._own = self._spaces[space]
        self._space = space
        self._dofmaps = spaces
        self._batches = batches_on(self._level, entities, points)
        self._assemblers: dict[FormBasis, Assembler] = {}  # by the trial functions
        self.dim = self._level.grid.reference.dim
        self.size = sum(batch.size for batch in self._batches)
        super().__init__(spaces[space], entities, points)

    @cached_property
    def x(self) -> Array:
        """The points, of shape ``(d, n)``."""
        grid = self._level.grid
        return self._concatenate(
            grid.images(batch.cells, batch.rule.points) for batch in self._batches
        )

    @cached_property
    def weights(self) -> Array:
        """The measure that each point stands for, of shape ``(n,)``."""
        return self._concatenate(
            batch.rule.weights[:, None] * batch.density for batch in self._exposed_batches
        )

    @cached_property
    def _exposed_batches(self) -> list[Batch]:
        """A facet that a tied one covers in part counts with the share that is left."""
        ties = self._space.domain.ties
        if not self.on_boundary or not self.entities & ties.partly_covered:
            return self._batches
        shares = exposure_of(self._level, ties)
        return [replace(b, density=b.density * shares[b.facets]) for b in self._batches]

    def _outer_normals(self) -> Array:
        return self._concatenate(np.asarray(batch.normals) for batch in self._batches)

    @cached_property
    def values(self) -> Operator:
        """From a function's coefficients to its ``n`` values."""
        return self._evaluation(values_on)

    @cached_property
    def gradients(self) -> Operator:
        """From a function's coefficients to its gradients, of shape ``(d, n)`` and flattened."""
        return self._evaluation(gradients_on)

    def point_entities(self) -> Array:
        """For each point, the index of the entity that it lies in."""
        return self._concatenate(batch.entity_indices for batch in self._batches)

    def by_element(self) -> Array:
        """The numbers of the points, with a row for each cell or facet."""
        spans = slices(batch.size for batch in self._batches)
        pairs = zip(spans, self._batches, strict=True)
        return np.vstack([np.r_[span].reshape(batch.shape).T for span, batch in pairs])

    def bezier_elements(self) -> BezierElements:
        """The space's own cells or facets on the entities."""
        return MeshElements(self._dofmaps[self._space], self.entities, self._space.domain.ties)

    def element_maps(self) -> ElementMaps:
        """The maps of the cells or facets."""
        cells, sides = np.hstack([batch.facets for batch in self._batches])
        return MeshElementMaps(self._level.grid, Facets(cells, sides), self.on_boundary)

    def finer(self, factor: int) -> "MeshQuadrature":
        """The same entities with ``factor`` times as many points per direction."""
        return MeshQuadrature(self._space, self._dofmaps, self.entities, factor * self.points)

    @cached_property
    def _ball_search(self) -> MeshBallSearch:
        return MeshBallSearch(self._dofmaps[self._space], self.entities, self.points)

    def _respects(self, space: Space) -> bool:
        return space in self._spaces

    def _matrix(self, form: FormCoefficients, trial: Space | None) -> Operator:
        rows = self._own
        columns = rows if trial is None else self._spaces[trial]
        are_traces = self.on_boundary and form.diffusion is None and form.advection is None
        nonzero = self._assembler(FormBasis(columns.dofmap, are_traces)).matrix(form)
        is_square = trial is None or trial == self._space
        if is_square and rows.operator is None:
            return LocalMatrix(nonzero, self._space, not self.on_boundary)
        entries = nonzero.whole()
        if rows.operator is not None:
            entries = rows.operator.tosparse().T @ entries
        if columns.operator is not None:
            entries = entries @ columns.operator.tosparse()
        if not is_square:
            return Matrix(entries)
        return SpaceMatrix(entries, self._space, np.arange(self.dof_count), not self.on_boundary)

    def _assembler(self, trial: FormBasis) -> Assembler:
        if trial not in self._assemblers:
            test = FormBasis(self._own.dofmap, trial.are_traces)
            self._assemblers[trial] = Assembler(self._exposed_batches, test, trial)
        return self._assemblers[trial]

    def _evaluation(self, block_on: Callable[[MeshDofMap, Batch], Block]) -> Operator:
        dofmap = self._own.dofmap
        blocks = [block_on(dofmap, batch) for batch in self._batches]
        evaluation = self._in_fastest_form(Evaluation(blocks, dofmap.size), dofmap.element.degree)
        return evaluation if self._own.operator is None else evaluation @ self._own.operator

    def _concatenate(self, arrays: Iterable[Array]) -> Array:
        """From an array ``(..., g, m)`` for each batch to one with a last axis for all points."""
        flat = []
        for array, batch in zip(arrays, self._batches, strict=True):
            leading = array.shape[:-2]
            at_points = np.broadcast_to(array, (*leading, *batch.shape))
            flat.append(at_points.reshape(*leading, batch.size))
        return read_only(np.concatenate(flat, axis=-1))


def _prolongation_to(dofmap: MeshDofMap, level: Level) -> _Prolongation:
    if dofmap.level.depth == level.depth:
        return _Prolongation(dofmap, None)
    finer = dofmap.on(level)
    return _Prolongation(finer, finer.prolongation_from(dofmap))


def _require_room(level: Level, entities: EntitySet, points: int) -> None:
    dim = level.grid.reference.dim - entities.on_boundary
    reference_points = points**dim
    count = len(level.entities_of(entities)) * reference_points
    bytes_per_point = BYTES_PER_POINT + round(BYTES_PER_METRIC * level.grid.is_nonaffine.mean())
    size = bytes_per_point * count + BYTES_PER_REFERENCE_POINT * reference_points
    require_memory(size, f"a quadrature of {count:,} points")
