"""Repairing points: surplus coordinates, and nodes that coincide."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from stops.core.arrays import Array, components
from stops.core.errors import GeometryError
from stops.meshes.convert.raw_mesh import Cells
from stops.meshes.rows import distinct_rows
from stops.spaces.geometry.tolerances import FILE_ROUNDING, NEGLIGIBLE

LARGEST = 1e30  # far beyond any unit, and far from where a volume would overflow
OF_SHORTEST_EDGE = 1e-3  # nodes farther apart than this may be a feature of a graded mesh
MOST_COPIES = 32  # of a node, that differ by rounding; a node has about 24 tetrahedra


def require_finite(points: Array) -> None:
    """Refuse coordinates that only damage gives."""
    is_sound = (abs(points) < LARGEST).all(axis=1)
    if not is_sound.all():
        raise GeometryError(f"a node has the coordinates {points[np.argmin(is_sound)].tolist()}")


class FlatPoints(NamedTuple):
    points: Array
    is_turned: bool


def flatten(points: Array, used: Array, dim: int) -> FlatPoints:
    """The points in ``dim`` coordinates: constant ones are dropped, or else the mesh is turned."""
    if points.shape[1] < dim:
        raise GeometryError(f"cells in {dim}D need {dim} coordinates, got {points.shape[1]}")
    x = points[used]
    extents = np.ptp(x, axis=0)
    tolerance = FILE_ROUNDING * extents.max()
    widest = np.argsort(-extents, kind="stable")
    if (extents[widest[dim:]] <= tolerance).all():
        return FlatPoints(points[:, np.sort(widest[:dim])], is_turned=False)
    centred = x - x.mean(axis=0)
    normals = np.linalg.svd(centred, full_matrices=False)[2][dim:]
    if abs(centred @ normals.T).max() > tolerance:
        what = "a curved surface" if dim == 2 else "a curve"
        raise GeometryError(
            f"the mesh is {what} in {points.shape[1]}D, with no cells of full dimension. Mesh what "
            "it encloses; in Gmsh, put that in a physical group too"
        )
    return FlatPoints(points @ _axes_across(normals, dim).T, is_turned=True)


def _axes_across(normals: Array, dim: int) -> Array:
    """Orthonormal axes in a plane or line, from the shadows of the coordinate axes on it."""
    shadows = np.eye(normals.shape[1]) - normals.T @ normals
    axes = []
    for _ in range(dim):
        lengths = np.linalg.norm(shadows, axis=1)
        first_long = np.argmax(lengths > lengths.max() / 2)
        axis = shadows[first_long] / lengths[first_long]
        axes.append(axis)
        shadows = shadows - np.outer(shadows @ axis, axis)
    return np.array(axes)


def rounding_of(points: Array, used: Array, blocks: Sequence[Cells]) -> float:
    """The distance within which two points of a file are at the same place."""
    shortest = _shortest_edge(points, blocks)
    return float(min(FILE_ROUNDING * abs(points[used]).max(), OF_SHORTEST_EDGE * shortest))


def first_copies(points: Array, used: Array, tolerance: float) -> Array:
    """For each point, the first of these at the same place; or else itself."""
    copies = np.arange(len(points))
    if not len(used):
        return copies
    distinct = distinct_rows(points[used])
    x = points[used[distinct.first]]
    places = _clusters(x, tolerance)[distinct.numbers]
    _, firsts, inverse = np.unique(places, return_index=True, return_inverse=True)
    copies[used] = used[firsts[inverse]]
    return copies


def _shortest_edge(points: Array, blocks: Sequence[Cells]) -> float:
    noise = NEGLIGIBLE * abs(points).max(axis=1)
    shortest = np.inf
    for block in blocks:
        for start, end in block.kind.topology.edges:
            starts = block.nodes[:, start]
            edges = points.take(block.nodes[:, end], axis=0) - points.take(starts, axis=0)
            lengths = np.sqrt(np.einsum("ij,ij->i", edges, edges))
            shortest = lengths[lengths > noise[starts]].min(initial=shortest)
    return float(shortest)


def _clusters(x: Array, tolerance: float) -> Array:
    """A number for each point, which those within the tolerance of each other share."""
    tree = KDTree(x, balanced_tree=False)
    distances, _ = tree.query(x, 2, distance_upper_bound=tolerance)
    crowded = np.flatnonzero(np.isfinite(distances[:, 1]))
    if not len(crowded):
        return np.arange(len(x))
    distances, neighbours = tree.query(x[crowded], MOST_COPIES, distance_upper_bound=tolerance)
    rows, columns = np.nonzero(np.isfinite(distances))
    return components(len(x), crowded[rows], neighbours[rows, columns])
