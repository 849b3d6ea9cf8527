"""Rays that leave panels by Lambert's law, traced by Embree in single precision."""

from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.extras import optional

SECTORS = 128  # of a body of revolution, whose radius then errs by 2e-4
OFFSET = 4e-6  # of the extent: from so far above its panel a ray does not meet that again
HALVES = np.array([[0, 1, 2], [0, 2, 3]])  # of a quadrilateral
DIMENSIONS = 4  # of a ray: two for its start, and two for its direction

NOTHING = -1  # in place of the panel that a ray meets
FROM_WITHIN = -2  # for one that starts under another part, or slips through a seam


class Rays(NamedTuple):
    """Where some rays start, and what they meet."""

    starts: Array
    panels: Array


class Scene:
    """Panels with corners ``(n, 4, 3)`` and outer normals, of a domain in ``dim`` dimensions.

    An extruded domain has no ends, so rays keep to its section.
    """

    def __init__(self, corners: Array, normals: Array, dim: int, is_revolved: bool) -> None:
        self._count = len(corners)
        self._is_extruded = np.arange(3) >= dim
        self._centre = np.zeros(3)
        own = corners.reshape(-1, 3)[:, :dim]
        self._centre[:dim] = (own.min(axis=0) + own.max(axis=0)) / 2
        if is_revolved:
            self._is_extruded[2] = False
            self._centre[0] = 0
        self._extent = abs(own - self._centre[:dim]).max() or 1
        corners = np.where(np.arange(3) < dim, (corners - self._centre) / self._extent, corners)
        if is_revolved:
            corners, normals = _revolve_panels(corners, normals)

        triangles = corners[:, HALVES].reshape(-1, 3, 3)
        vectors = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]) / 2
        vectors *= np.sign((vectors * np.repeat(normals, 2, axis=0)).sum(axis=1, keepdims=True))
        self._vector_areas = vectors.astype(np.float32)
        self._sources = triangles[: 2 * self._count]
        sizes = np.linalg.norm(vectors[: 2 * self._count], axis=1)
        #: Those of the two triangles of each panel, in turn, which are where rays start.
        self.areas = sizes * self._extent ** (2 - self._is_extruded.sum()) * SECTORS**is_revolved

        scenes = optional("embreex.rtcore_scene", "radiation")
        meshes = optional("embreex.mesh_construction", "radiation")
        self._scene = scenes.EmbreeScene(robust=True)
        meshes.TriangleMesh(self._scene, triangles.astype(np.float32))

    def trace(self, triangles: Array, samples: Array) -> Rays:
        """A ray from each of these triangles, for as many rows of numbers between 0 and 1."""
        first, second, third = self._sources[triangles].swapaxes(0, 1)
        across, along, spread, turn = samples.T[..., None]
        starts = first + np.sqrt(across) * (second - first + along * (third - second))
        normals = _unit(self._vector_areas[triangles])
        tangents = _unit(third - first)
        sideways = np.cos(2 * np.pi * turn) * tangents
        sideways += np.sin(2 * np.pi * turn) * np.cross(normals, tangents)
        directions = np.sqrt(spread) * sideways + np.sqrt(1 - spread) * normals
        directions = (directions * ~self._is_extruded).astype(np.float32)
        # Along an extruded axis the panels reach from 0 to 1, and any height between serves.
        above = np.where(self._is_extruded, 1 / np.pi, starts + OFFSET * normals)

        met = self._scene.run(above.astype(np.float32), directions)
        is_behind = np.einsum("nd,nd->n", self._vector_areas[met], directions) > 0
        panels = np.where(is_behind, FROM_WITHIN, met // 2 % self._count)
        return Rays(self._centre + self._extent * starts, np.where(met < 0, NOTHING, panels))


def _revolve_panels(corners: Array, normals: Array) -> tuple[Array, Array]:
    """Sector by sector, the panels that those of a section sweep around the second axis."""
    starts = 2 * np.pi / SECTORS * (np.arange(SECTORS) - 0.5)

    def rotate(vectors: Array, angles: Array) -> Array:
        r, y = vectors[..., 0], vectors[..., 1]
        return np.stack(np.broadcast_arrays(r * np.cos(angles), y, r * np.sin(angles)), axis=-1)

    swept = rotate(corners, starts[:, None, None] + 2 * np.pi / SECTORS * corners[..., 2])
    swept_normals = rotate(normals, starts[:, None] + np.pi / SECTORS)
    return swept.reshape(-1, 4, 3), swept_normals.reshape(-1, 3)


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.sqrt(np.einsum("nd,nd->n", vectors, vectors))[:, None])
