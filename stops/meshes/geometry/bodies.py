"""What holds cells together: facets do, and a common point or edge alone does not."""

import numpy as np

from stops.core.arrays import Array, components, distinct, groups
from stops.core.errors import GeometryError
from stops.core.sampling import point_name
from stops.meshes.element import Element
from stops.meshes.geometry.grid import Grid
from stops.meshes.geometry.locate import GridMap
from stops.meshes.geometry.refinement import Level
from stops.spaces.geometry.boxes import Boxes, BoxTree, around

ON_SIDE = 1e-6  # of a cell's height: a point that is no farther outside lies in the cell


def bodies_of(grid: Grid) -> Array:
    """For each cell a number, which those share that a chain of facets connects."""
    facets = grid.facets_of_cells
    cells = np.broadcast_to(grid.all_cells[:, None], facets.shape)
    some_owner = np.empty(facets.max() + 1, np.intp)
    some_owner[facets] = cells
    return components(len(facets), cells.ravel(), some_owner[facets].ravel())


def split_at_pinches(level: Level, element: Element, dofs: Array) -> tuple[Array, Array]:
    """The cells' DOFs, and for each DOF that is added the one that it is a duplicate of.

    Cells keep a DOF in common if a chain of facets, on all of which it lies, connects them.
    """
    size = int(dofs.max()) + 1
    is_outer = np.zeros(size, bool)
    is_outer[dofs[level.boundary.cells][element.on_sides[level.boundary.sides]]] = True
    cells, nodes = np.nonzero(is_outer[dofs])
    own_dofs = dofs[cells, nodes]

    # Each use of a DOF by a cell is linked to one use of that DOF on each of the same facets.
    uses, sides = np.nonzero(element.on_sides.T[nodes])
    keys = level.grid.facets_of_cells[cells[uses], sides].astype(np.int64) * size + own_dofs[uses]
    _, first, links = np.unique(keys, return_index=True, return_inverse=True)
    labels = components(len(cells), uses, uses[first[links]])

    _, first_uses = np.unique(labels, return_index=True)
    originals = own_dofs[first_uses]
    is_duplicate = np.ones(len(originals), bool)
    is_duplicate[np.unique(originals, return_index=True)[1]] = False
    new_dofs = np.where(is_duplicate, size - 1 + is_duplicate.cumsum(), originals)
    split = dofs.copy()
    split[cells, nodes] = new_dofs[labels]
    return split, originals[is_duplicate]


def require_separate_bodies(level: Level) -> None:
    """Refuse a body that lies within another, which its boundary alone does not show."""
    grid = level.grid
    bodies = bodies_of(grid)
    if not bodies.any():
        return
    boxes = around(grid.hulls(grid.all_cells))
    members = [cells for _, cells in groups(bodies)]
    of_bodies = Boxes(
        np.array([boxes.low[cells].min(axis=0) for cells in members]),
        np.array([boxes.high[cells].max(axis=0) for cells in members]),
    )
    tried = distinct(level.boundary.cells)
    x = grid.images(tried, grid.reference.centre)[:, 0].T
    points, around_them = BoxTree(of_bodies).overlapping(Boxes(x, x))
    suspects = np.unique(points[around_them != bodies[tried[points]]])
    if not len(suspects):
        return

    tried = tried[suspects]
    x = x[suspects]
    cells, points = BoxTree(Boxes(x, x)).overlapping(boxes)
    is_other = bodies[cells] != bodies[tried[points]]
    cells = cells[is_other]
    points = points[is_other]
    if not len(cells):
        return
    X = GridMap(grid).preimages(x[points], cells).X
    inside = np.flatnonzero(grid.reference.heights(X).min(axis=1) > -ON_SIDE)
    if len(inside):
        pair = inside[0]
        raise GeometryError(
            f"cell {tried[points[pair]]} lies within cell {cells[pair]} of another body, at "
            f"{point_name(x[points[pair]])}, and no heat would pass between them. Cut the inner "
            "body out of the outer one"
        )
