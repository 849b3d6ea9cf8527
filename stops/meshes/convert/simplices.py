"""From cells of any shapes to simplices that meet in whole facets.

A quadrilateral face is cut along the diagonal from its lowest-numbered corner, on which the cells
on both sides agree. A cell is then the cone from its own lowest corner over its other faces.
Collapsed cells need no rule of their own, as the simplices that repeat a corner are left out.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.core.sampling import point_name
from stops.meshes.cell_kinds import HEXAHEDRON, KINDS, QUAD, Corners
from stops.meshes.convert.raw_mesh import Cells
from stops.meshes.rows import distinct_rows, find_rows, repeats_a_corner

LINEAR = {1: KINDS["line"], 2: KINDS["triangle"], 3: KINDS["tetra"]}
QUADRATIC = {1: KINDS["line3"], 2: KINDS["triangle6"], 3: KINDS["tetra10"]}
SLIVER = 1e-3  # of a cell's volume; an even split gives each simplex a sixth or more
BODY_DIAGONALS = ((0, 6), (1, 7), (2, 4), (3, 5))


class Split(NamedTuple):
    """Simplices, each with the number of the cell that it is a part of."""

    points: Array  # the given points, and then new ones
    cells: Cells


def split(points: Array, blocks: Sequence[Cells]) -> Split:
    """The blocks as simplices, of second order if any block is."""
    _require_matching_faces(points, blocks)
    parts = []
    for block in blocks:
        points, simplices = _split_block(points, block)
        parts.append(simplices)
    corners = np.concatenate([part.nodes for part in parts])
    numbers = np.concatenate([part.numbers for part in parts])
    linear = Cells(parts[0].kind, corners, numbers).at(np.argsort(numbers, kind="stable"))
    if any(block.kind.is_quadratic for block in blocks):
        return _with_middles(points, linear, blocks)
    return Split(points, linear)


def split_faces(faces: Array) -> Array:
    """Rows of corners as the facets that ``split`` makes of them."""
    facets = np.concatenate(_halves(faces))
    return np.asarray(facets[~repeats_a_corner(facets)])


def _from_lowest(quads: Array) -> Array:
    """Rows of four corners, each turned so that it starts at its lowest."""
    turns = (quads.argmin(axis=1)[:, None] + np.arange(4)) % 4
    return np.take_along_axis(quads, turns, axis=1)


def _halves(faces: Array) -> list[Array]:
    """The triangles on either side of the diagonals of quadrilaterals; other faces as they are."""
    if faces.shape[1] < 4:
        return [faces]
    turned = _from_lowest(faces)
    return [turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]]


def _split_block(points: Array, block: Cells) -> Split:
    """A cell so distorted that its cone would fold is split from a new point at its centre."""
    kind = LINEAR[block.dim]
    if block.kind.topology.is_simplex:
        simplices = Cells(kind, block.corners, block.numbers)
        return Split(points, simplices.at(~repeats_a_corner(block.corners)))
    apexes = block.corners.min(axis=1)
    corners, owners = _cones(block, apexes)
    folding = _folded_cells(points, corners, owners, len(apexes))
    if len(folding):
        apexes[folding] = len(points) + np.arange(len(folding))
        points = np.vstack([points, points[block.corners[folding]].mean(axis=1)])
        corners, owners = _cones(block, apexes)
    return Split(points, Cells(kind, corners, block.numbers[owners]))


def _cones(block: Cells, apexes: Array) -> tuple[Array, Array]:
    """The simplices from each cell's apex to the faces that lack it, and the row of their cell."""
    simplices = []
    owners = []
    for face in block.kind.topology.faces:
        corners = block.nodes[:, face]
        away = np.flatnonzero((corners != apexes[:, None]).all(axis=1))
        for half in _halves(corners[away]):
            is_whole = ~repeats_a_corner(half)
            simplices.append(np.column_stack([apexes[away], half])[is_whole])
            owners.append(away[is_whole])
    return np.concatenate(simplices), np.concatenate(owners)


def _folded_cells(points: Array, simplices: Array, owners: Array, count: int) -> Array:
    """The cells with a simplex that is inverted, or a sliver beside the others."""
    volumes = np.linalg.det(points[simplices[:, 1:]] - points[simplices[:, :1]])
    totals = np.bincount(owners, volumes, count)[owners]
    return np.unique(owners[volumes * np.sign(totals) < SLIVER * abs(totals)])


def _quadrilaterals(block: Cells) -> list[Corners]:
    topology = block.kind.topology
    if topology == QUAD:
        return [(0, 1, 2, 3)]
    return [face for face in topology.faces if len(face) == 4]


def _require_matching_faces(points: Array, blocks: Sequence[Cells]) -> None:
    """Two triangles against a quadrilateral would leave a slit where their diagonals differ."""
    quads = [block.nodes[:, face] for block in blocks for face in _quadrilaterals(block)]
    tetrahedra = [block for block in blocks if block.kind.topology.is_simplex and block.dim == 3]
    if not quads or not tetrahedra:
        return
    faces = np.concatenate(quads)
    uncut = _from_lowest(faces[~repeats_a_corner(faces)])[:, [1, 3]]
    edges = np.concatenate([block.nodes[:, block.kind.topology.edges] for block in tetrahedra])
    crossing = uncut[np.isin(_keys(uncut, len(points)), _keys(edges, len(points)))]
    if len(crossing):
        raise GeometryError(
            f"tetrahedra meet a quadrilateral face at {point_name(points[crossing[0]].mean(0))}; "
            "the mesh needs pyramids between them"
        )


def _keys(edges: Array, count: int) -> Array:
    """A number for each edge, whichever way it runs, among ``count`` points."""
    return np.asarray(edges.min(axis=-1).astype(np.int64) * count + edges.max(axis=-1)).ravel()


class Middles(NamedTuple):
    """Where the middle of the line between two corners lies, in a curved cell."""

    ends: Array
    x: Array
    nodes: Array  # the node that lies there, or -1


def _with_middles(points: Array, linear: Cells, blocks: Sequence[Cells]) -> Split:
    """The simplices with a node on each edge, which the given cells place where they can."""
    kind = QUADRATIC[linear.dim]
    all_ends = np.sort(linear.nodes[:, kind.topology.edges].reshape(-1, 2), axis=1)
    distinct = distinct_rows(all_ends)
    ends = all_ends[distinct.first]
    known = list(_known_middles(points, [block for block in blocks if block.kind.is_quadratic]))
    known.append(Middles(ends, points[ends].mean(axis=1), np.full(len(ends), -1)))
    places = find_rows(np.sort(np.concatenate([each.ends for each in known]), axis=1), ends)
    x = np.concatenate([each.x for each in known])[places]
    nodes = np.concatenate([each.nodes for each in known])[places]
    is_new = nodes < 0
    nodes[is_new] = len(points) + np.arange(is_new.sum())
    middles = nodes[distinct.numbers].reshape(len(linear.nodes), len(kind.topology.edges))
    cells = Cells(kind, np.hstack([linear.nodes, middles]), linear.numbers)
    return Split(np.vstack([points, x[is_new]]), cells)


def _known_middles(points: Array, blocks: Sequence[Cells]) -> Iterator[Middles]:
    """Edges come first, as the diagonal of a collapsed face is one of its edges."""
    for block in blocks:
        for edge in block.kind.topology.edges:
            yield _centres(points, block, edge, edge)
    for block in blocks:
        for face in _quadrilaterals(block):
            yield _centres(points, block, face, face[0::2])
            yield _centres(points, block, face, face[1::2])
    for block in blocks:
        if block.kind.topology == HEXAHEDRON:
            for diagonal in BODY_DIAGONALS:
                yield _centres(points, block, tuple(range(8)), diagonal)


def _centres(points: Array, block: Cells, part: Corners, diagonal: Corners) -> Middles:
    """The centre of an edge, face or body: its node, or else where the serendipity map puts it."""
    ends = block.nodes[:, diagonal]
    supports = [set(node) for node in block.kind.nodes]
    if set(part) in supports:
        nodes = block.nodes[:, supports.index(set(part))]
        return Middles(ends, points[nodes], nodes)
    on_edges = [place for place, node in enumerate(supports) if len(node) == 2 and node < set(part)]
    straight = points[block.nodes[:, part]].mean(axis=1)
    bulge = points[block.nodes[:, on_edges]].mean(axis=1) - straight
    directions = 2 if len(part) == 4 else 3
    return Middles(ends, straight + directions * bulge, np.full(len(ends), -1))
