"""Cells that share the reference points of a quadrature."""

from dataclasses import dataclass

import numpy as np

from stops.core.arrays import Array
from stops.meshes.geometry.grid import Facets, Grid, Metric
from stops.meshes.geometry.refinement import Level
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.geometry.reference_cell import Rule


@dataclass(frozen=True, eq=False)
class Batch:
    """The ``q`` points of a rule in each of ``m`` cells. Values at them have shape ``(q, m)``."""

    cells: Array
    #: For each cell, the index of the entity that its points lie in.
    entity_indices: Array
    rule: Rule
    metric: Metric
    #: Of shape ``(g, m)``: how much the map stretches the cell, or the side that the rule is on.
    density: Array
    #: Of shape ``(d, g, m)``, if the rule is on a side.
    normals: Array | None = None
    #: The side of the reference cell that the rule is on, if any.
    side: int | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rule.weights), len(self.cells)

    @property
    def facets(self) -> Facets:
        """A whole cell counts as side 0."""
        return Facets(self.cells, np.full(len(self.cells), self.side or 0))

    @property
    def size(self) -> int:
        return len(self.rule.weights) * len(self.cells)


def batches_on(level: Level, entities: EntitySet, points: int) -> list[Batch]:
    """The batches of a region, or for a boundary those on each side of the reference cell."""
    grid = level.grid
    entity_indices = level.entities_of(entities)
    if not entities.on_boundary:
        return _batches(grid, level.cells_of(entities), entity_indices, grid.reference.rule(points))
    facets = level.facets_of(entities)
    batches = []
    for side in range(len(grid.reference.sides)):
        own = facets.sides == side
        rule = grid.reference.side_rule(side, points)
        batches += _batches(grid, facets.cells[own], entity_indices[own], rule, side)
    return batches


def _batches(
    grid: Grid, cells: Array, entity_indices: Array, rule: Rule, side: int | None = None
) -> list[Batch]:
    """Affine cells, which need their metric at one point only, apart from the non-affine ones."""

    def batch(own: Array, X: Array) -> Batch:
        metric = grid.metric(cells[own], X)
        if side is None:
            return Batch(cells[own], entity_indices[own], rule, metric, abs(metric.determinant))
        conormals = metric.conormals(grid.reference.normals[side])
        density = np.linalg.norm(conormals, axis=0)
        return Batch(
            cells[own], entity_indices[own], rule, metric, density, conormals / density, side
        )

    is_nonaffine = grid.is_nonaffine[cells]
    nonaffine = [batch(is_nonaffine, rule.points)] if is_nonaffine.any() else []
    if nonaffine and is_nonaffine.all():
        return nonaffine
    return [batch(~is_nonaffine, grid.reference.centre), *nonaffine]
