"""From cells in the node order of meshio and VTK to a grid."""

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.core.sampling import point_name
from stops.meshes.cell_kinds import KINDS
from stops.meshes.element import Element
from stops.meshes.geometry.grid import Grid
from stops.spaces.geometry.reference_cell import Box, ReferenceCell, Simplex

#: The shape, by the dimension and the number of nodes in a cell.
SHAPES: dict[int, dict[int, ReferenceCell]] = {
    1: {2: Simplex(1), 3: Simplex(1)},
    2: {3: Simplex(2), 6: Simplex(2), 4: Box(2), 8: Box(2), 9: Box(2)},
    3: {4: Simplex(3), 10: Simplex(3), 8: Box(3), 20: Box(3), 27: Box(3)},
}
#: For each shape, the kind of second order that has all nodes.
FULL_KINDS = {
    "line": KINDS["line3"],
    "triangle": KINDS["triangle6"],
    "tetra": KINDS["tetra10"],
    "quad": KINDS["quad9"],
    "hexahedron": KINDS["hexahedron27"],
}
SAME_NODE = 1e-6  # of a cell's size: two cells that place a common node this near agree on it


def grid_of(points: Array, cells: Array) -> Grid:
    """The user's cells on the points that are corners, curved unless all nodes are straight."""
    reference = SHAPES[points.shape[1]][cells.shape[1]]
    corners = cells[:, : len(reference.corners)]
    order = reference.corner_order(corners)
    is_used = np.zeros(len(points), bool)
    is_used[corners] = True
    numbers = np.cumsum(is_used) - 1
    straight = Grid(reference, points[is_used], numbers[np.take_along_axis(corners, order, axis=1)])
    if cells.shape == corners.shape:
        return straight
    nodes = _in_element_order(reference, _add_centre_nodes(reference, points[cells]), order)
    shares = reference.corner_weights(Element(reference, 2).nodes)
    offsets = abs(nodes - shares @ straight.points[straight.cells])
    if (offsets.max(axis=(1, 2)) <= straight.negligible_lengths()).all():
        return straight
    return Grid(reference, straight.points, straight.cells, nodes)


def kind_name(reference: ReferenceCell, cells: Array) -> str:
    """What meshio calls these cells."""
    nodes = cells.shape[1]
    return reference.name + ("" if nodes == len(reference.corners) else str(nodes))


def require_common_nodes(grid: Grid) -> None:
    """Refuse neighbours that bend a common edge or face in different ways."""
    if grid.curved is None:
        return
    numbers = grid.numbering(2)
    writers = np.empty(numbers.max() + 1, np.intp)
    writers[numbers.ravel()] = np.arange(numbers.size)
    other_cells, other_nodes = np.divmod(writers[numbers], numbers.shape[1])
    gaps = abs(grid.curved - grid.curved[other_cells, other_nodes]).max(axis=-1)
    allowed = SAME_NODE * np.ptp(grid.curved, axis=1).max(axis=1) + grid.negligible_lengths()
    is_apart = gaps > allowed[:, None]
    if is_apart.any():
        cell, node = np.argwhere(is_apart)[0]
        first, second = sorted([cell, other_cells[cell, node]])
        raise GeometryError(
            f"the cells {first} and {second} have different middle nodes between common corners, "
            f"at {point_name(grid.curved[cell, node])}"
        )


def _spans(reference: ReferenceCell) -> list[set[int]]:
    """For each node of a full cell of second order, the corners in whose middle it is."""
    return [set(node) for node in FULL_KINDS[reference.name].nodes]


def _add_centre_nodes(reference: ReferenceCell, nodes: Array) -> Array:
    """Add the centres that cells of 8 and 20 nodes lack, where their serendipity maps put them."""
    spans = _spans(reference)
    weights = np.eye(len(spans), nodes.shape[1])
    for missing in range(nodes.shape[1], len(spans)):
        span = spans[missing]
        edges = [node for node, ends in enumerate(spans) if len(ends) == 2 and ends < span]
        dim = len(span).bit_length() - 1
        weights[missing, list(span)] = (1 - dim) / len(span)
        weights[missing, edges] = dim / len(edges)
    return np.asarray(weights @ nodes)


def _in_element_order(reference: ReferenceCell, nodes: Array, corner_order: Array) -> Array:
    """The nodes in the element's order. Each is known by its corners, as the bits of a number."""
    columns = np.zeros(2 ** len(reference.corners), np.intp)
    for column, span in enumerate(_spans(reference)):
        columns[sum(2**corner for corner in span)] = column
    in_span = reference.corner_weights(Element(reference, 2).nodes) > 0
    bits = 2**corner_order @ in_span.T
    return np.take_along_axis(nodes, columns[bits][:, :, None], axis=1)
