"""The neighbourhoods in which a tolerance is not asked for, since the solution is singular."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from stops.core.arrays import Array
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.layered import beneath_layers
from stops.spaces.protocols import Halving, Space

RADIUS = 1 / 200  # of the diameter
RADIUS_IF_THIN = 1 / 4  # of the thickness
RESOLVING = 2  # radii: in longer elements the nodes are too sparse to leave any out
POINTLIKE = 1e-6  # of the diameter: only a singularity of the data asks for elements so small
CREASE = math.cos(math.radians(20))  # between a normal and the mean; cells around a circle have 15°


class Neighbourhoods:
    """For the nodes of a halving. ``lengths`` are those of the coarse elements."""

    def __init__(self, halving: Halving, lengths: Array, fixed: Sequence[EntitySet]) -> None:
        nodes = self._nodes = halving.nodes
        self._is_left_out = np.zeros(len(nodes), bool)
        self._radius = 0.0
        if len(lengths) == 1:  # in one dimension, every solution is as easy as a smooth one
            return
        diameter = np.ptp(nodes, axis=0).max()
        self._radius = min(RADIUS * diameter, RADIUS_IF_THIN * np.ptp(nodes, axis=0).min())
        widths = np.sort(lengths, axis=0)[1]  # across an edge, or around a point

        def nodes_in(are_elements: Array) -> Array:
            return np.asarray(halving.incidence.T @ are_elements.astype(float) > 0)

        is_centre = nodes_in(widths <= POINTLIKE * diameter)
        is_resolved = nodes_in(widths <= RESOLVING * self._radius)
        if is_resolved.any():
            is_centre |= is_resolved & _on_singular_edges(
                beneath_layers(halving.space), nodes, fixed
            )
        self._is_left_out = self._near(nodes[is_centre])

    def left_out(self, singular_points: Array) -> Array:
        """For each node, whether it is near a singular edge or one of these rows of points."""
        return np.asarray(self._is_left_out | self._near(singular_points))

    def _near(self, centres: Array) -> Array:
        if not len(centres) or not self._radius:
            return np.zeros(len(self._nodes), bool)
        distances, _ = KDTree(centres).query(self._nodes, distance_upper_bound=self._radius)
        return np.asarray(np.isfinite(distances))


def _on_singular_edges(space: Space, nodes: Array, fixed: Sequence[EntitySet]) -> Array:
    """For each DOF, whether it lies on an edge, or in 2D a corner, where gradients may be infinite.

    Those are the re-entrant edges, the rims of the ``fixed`` boundaries and of layers, and the rims
    and edges of ties and of interfaces.
    """
    fixed = [space.splitting.outer_faces.sides, *fixed]
    geometry = space.domain
    interfaces = [sides for (a, b), sides in geometry.subdomain_interfaces.items() if a < b]
    interfaces.append(geometry.ties.covered)
    boundary = geometry.boundary()
    sides = boundary.with_indices(
        np.concatenate([each.indices for each in (boundary, *interfaces)])
    )
    parts = np.zeros(sides.indices[-1] + 1, int)
    for number, part in enumerate([*fixed, *interfaces], 1):
        parts[part.indices] = number

    # A record for each DOF on each entity, with the normal and the place where its function peaks
    q = space.quadrature(sides, 2)
    entries = q.values.tosparse().tocoo()
    entities = q.point_entities()[entries.row]
    keys = entries.col.astype(np.int64) * len(parts) + entities
    by_size = np.argsort(-abs(entries.data), kind="stable")
    peaks = by_size[np.unique(keys[by_size], return_index=True)[1]]
    dofs = entries.col[peaks]
    own_parts = parts[entities[peaks]]
    normals = q.normals.T[entries.row[peaks]]
    inward = q.x.T[entries.row[peaks]] - nodes[dofs]

    def anywhere(holds: Array) -> Array:
        return np.asarray(np.bincount(dofs, holds, space.size) > 0)

    normals_of_dofs = np.column_stack([np.bincount(dofs, each, space.size) for each in normals.T])
    mean_normals = normals_of_dofs[dofs]
    lengths = np.linalg.norm(mean_normals, axis=1)
    is_crease = anywhere((normals * mean_normals).sum(axis=1) < CREASE * lengths)
    is_reentrant = anywhere((inward * mean_normals).sum(axis=1) > 0)
    some_part = np.zeros(space.size, int)
    some_part[dofs] = own_parts
    is_rim = anywhere(own_parts != some_part[dofs])
    is_exposed = q.weights[entries.row] > 0
    is_rim[np.intersect1d(entries.col[is_exposed], entries.col[~is_exposed])] = True
    is_on_interface = some_part > len(fixed)
    return np.asarray(is_rim | (is_crease & (is_reentrant | is_on_interface)))
