"""Cells that share the reference points of a quadrature."""

from dataclasses import dataclass

import numpy as np

from stops.core.arrays import Array
from stops.meshes.grid import Metric
from stops.meshes.levels import Level
from stops.meshes.simplex import Rule
from stops.spaces.parts import Part


@dataclass(frozen=True, eq=False)
class Batch:
    """The ``q`` points of a rule in each of ``m`` cells. Values at them have shape ``(q, m)``."""

    cells: Array
    #: For each cell, the piece of the part that its points lie in.
    pieces: Array
    rule: Rule
    metric: Metric
    #: Of shape ``(g, m)``: how much the map stretches the cell, or the side that the rule is on.
    density: Array
    #: Of shape ``(d, g, m)``, if the rule is on a side.
    normals: Array | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rule.weights), len(self.cells)

    @property
    def size(self) -> int:
        return len(self.rule.weights) * len(self.cells)


def batches_on(level: Level, part: Part, points: int) -> list[Batch]:
    """One batch for a region. For a boundary, one for each side of the reference cell."""
    grid = level.grid
    pieces = level.pieces_of(part)
    if not part.on_boundary:
        cells = level.cells_of(part)
        metric = grid.metric(cells)
        return [Batch(cells, pieces, grid.shape.rule(points), metric, abs(metric.determinant))]
    facets = level.facets_of(part)
    batches = []
    for side, reference_normal in enumerate(grid.shape.normals):
        own = facets.sides == side
        cells = facets.cells[own]
        metric = grid.metric(cells)
        conormals = metric.conormals(reference_normal)
        density = np.linalg.norm(conormals, axis=0)
        rule = grid.shape.side_rule(side, points)
        batches.append(Batch(cells, pieces[own], rule, metric, density, conormals / density))
    return batches
