"""How cells are cut, so that their children meet in whole facets again.

The corners of children are nodes of their parent's quadratic element.
"""

from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.meshes.element import Element
from stops.meshes.geometry.grid import Grid
from stops.spaces.geometry.reference_cell import ReferenceCell, Simplex
from stops.spaces.geometry.tolerances import INPUT_ROUNDING

# On a tetrahedron, nodes 4 to 9 halve the edges 01, 12, 02, 03, 13 and 23. Cutting off its corners
# leaves an octahedron, which falls into four around any of its three diagonals.
_TIPS = [[0, 4, 6, 7], [1, 4, 5, 8], [2, 5, 6, 9], [3, 7, 8, 9]]
DIAGONALS = np.array([[4, 9], [5, 7], [6, 8]])
#: For each simplex the ways to halve all its edges, each a list of children.
CHILDREN = {
    "line": [[[0, 2], [1, 2]]],
    "triangle": [[[0, 3, 5], [1, 3, 4], [2, 4, 5], [3, 4, 5]]],
    "tetra": [
        [*_TIPS, [4, 9, 5, 6], [4, 9, 6, 7], [4, 9, 7, 8], [4, 9, 8, 5]],
        [*_TIPS, [5, 7, 4, 6], [5, 7, 6, 9], [5, 7, 9, 8], [5, 7, 8, 4]],
        [*_TIPS, [6, 8, 4, 5], [6, 8, 5, 9], [6, 8, 9, 7], [6, 8, 7, 4]],
    ],
}


class Children(NamedTuple):
    """The cells of a finer grid. One that is not cut is its own only child."""

    parents: Array  # rising
    corners: Array  # among the parent's quadratic nodes

    def equals(self, other: "Children") -> bool:
        return self is other or all(map(np.array_equal, self, other))


def quadratic_nodes(grid: Grid) -> Array:
    """The grid's points, followed by the middles of its edges, faces and cells."""
    numbers = grid.numbering(2)
    points = np.empty((numbers.max() + 1, grid.reference.dim))
    points[numbers] = grid.images(grid.all_cells, Element(grid.reference, 2).nodes).T
    return points


# Every edge


def uniform_children(grid: Grid) -> Children:
    """Those that halve every edge."""
    ways = _subdivisions_of(grid.reference)
    chosen = _shortest_diagonals(grid) if len(ways) > 1 else np.zeros(len(grid.cells), int)
    corners = ways[chosen].reshape(-1, len(grid.reference.corners))
    return Children(np.repeat(grid.all_cells, 2**grid.reference.dim), corners)


def _subdivisions_of(reference: ReferenceCell) -> Array:
    """The ways to cut a cell: ``(ways, children, corners)``. A box has one, along its lattice."""
    if reference.name in CHILDREN:
        return np.array(CHILDREN[reference.name], np.int8)
    lattice = reference.lattice(2)
    return _nodes_at(reference, lattice.points)[lattice.cells][None]


def _nodes_at(reference: ReferenceCell, X: Array) -> Array:
    """The quadratic nodes at reference points ``(..., d)``."""
    values = Element(reference, 2).values(X.reshape(-1, reference.dim))
    return np.asarray(values.argmax(axis=1).reshape(X.shape[:-1]), np.int8)


def _shortest_diagonals(grid: Grid) -> Array:
    """The diagonals that tetrahedra are cut around, so that their descendants do not flatten."""
    ends = quadratic_nodes(grid)[grid.numbering(2)[:, DIAGONALS]]
    lengths = np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=-1)
    # Rounding must not choose among equal ones.
    is_shortest = lengths <= (1 + INPUT_ROUNDING) * lengths.min(axis=1, keepdims=True)
    return np.asarray(is_shortest.argmax(axis=1))


# Some edges


def local_children(grid: Grid, is_marked: Array) -> Children:
    """Those that halve the edges of the marked cells, and the others that must go with them."""
    reference = grid.reference
    middles = _nodes_at(reference, reference.corners[reference.edges].mean(axis=1))
    edges = grid.numbering(2)[:, middles]  # each goes by the number of its middle
    is_halved = np.zeros(edges.max() + 1, bool)
    is_halved[edges[is_marked]] = True
    if isinstance(reference, Simplex):
        children = _bisect_simplices(grid, edges, middles, is_halved)
    else:
        children = _bisect_boxes(reference, edges, is_halved)
    order = np.argsort(children.parents, kind="stable")
    return Children(children.parents[order], children.corners[order])


def _bisect_simplices(grid: Grid, edges: Array, middles: Array, is_halved: Array) -> Children:
    """Longest-edge bisection, after Rivara, and Plaza and Carey.

    A cell that is cut at all is cut at its longest edge, which keeps its angles. All cells cut
    their edges in one order, from long to short, so neighbours cut a facet alike.
    """
    reference = grid.reference
    ends = grid.points[grid.cells[:, reference.edges]]
    lengths = np.zeros(len(is_halved))
    lengths[edges] = np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=-1)
    ranks = np.argsort(np.argsort(-lengths, kind="stable"))
    by_length = np.argsort(ranks[edges], axis=1)
    edges = np.take_along_axis(edges, by_length, axis=1)
    while True:
        longest = edges[is_halved[edges].any(axis=1), 0]
        if is_halved[longest].all():
            break
        is_halved[longest] = True

    parents = grid.all_cells
    corners = np.tile(np.arange(reference.dim + 1, dtype=np.int8), (len(parents), 1))
    for turn in range(edges.shape[1]):
        local = by_length[parents, turn]
        is_first = corners == reference.edges[local, :1]
        is_second = corners == reference.edges[local, 1:]
        is_cut = is_halved[edges[parents, turn]] & is_first.any(axis=1) & is_second.any(axis=1)
        halves = [np.where(end, middles[local, None], corners) for end in (is_first, is_second)]
        corners = np.vstack([corners[~is_cut], *(half[is_cut] for half in halves)])
        parents = np.concatenate([parents[~is_cut], parents[is_cut], parents[is_cut]])
    return Children(parents, corners)


def _bisect_boxes(reference: ReferenceCell, edges: Array, is_halved: Array) -> Children:
    """A box halves all its edges of one direction together, so a cut runs on through the mesh."""
    directions = abs(np.diff(reference.corners[reference.edges], axis=1))[:, 0].argmax(axis=1)
    parallel = np.array([edges[:, directions == axis] for axis in range(reference.dim)])
    while True:
        together = parallel[is_halved[parallel].any(axis=-1)]
        if is_halved[together].all():
            break
        is_halved[together] = True

    parents = np.arange(len(edges))
    X = np.tile(reference.corners, (len(parents), 1, 1))
    for axis in range(reference.dim):
        is_cut = is_halved[parallel[axis, parents, 0]]
        lower = X[is_cut]
        lower[..., axis] /= 2
        upper = lower.copy()
        upper[..., axis] += 1 / 2
        X = np.vstack([X[~is_cut], lower, upper])
        parents = np.concatenate([parents[~is_cut], parents[is_cut], parents[is_cut]])
    return Children(parents, _nodes_at(reference, X))
