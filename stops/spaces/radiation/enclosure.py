"""What the patches of some surfaces see of each other."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.stats import qmc

from stops.core.arrays import Array, divide
from stops.core.sampling import point_name
from stops.spaces.axisymmetric import is_revolved, section_of
from stops.spaces.geometry.entities import EntitySet, label_by_membership
from stops.spaces.protocols import Geometry, Space
from stops.spaces.radiation.patches import Patches
from stops.spaces.radiation.rays import DIMENSIONS, FROM_WITHIN, NOTHING, Rays, Scene
from stops.spaces.surfaces.panels import Panels, panels_of

RAYS = 4096  # from each patch
BEND = {1: 1, 2: 0.01, 3: 0.05}  # radians by which a panel may turn, by the dimension
MOST_PANELS = 200_000  # for the sake of that
SPAN = 0.77  # of an element: between the outer ones of three Gauss points


class Leak(NamedTuple):
    """Radiation that meets none of the surfaces."""

    share: float
    place: str


class Enclosure:
    """Some surfaces of a space's domain, all of whose sides cast shadows."""

    def __init__(self, space: Space, surfaces: Sequence[EntitySet]) -> None:
        panels, sides = _boundary_panels(section_of(space))
        labels = label_by_membership(sides.max() + 1, (each.indices for each in surfaces))
        is_own = np.isin(sides, np.concatenate([each.indices for each in surfaces]))
        own = _part_of(panels, is_own)
        others = _part_of(panels, ~is_own)
        self.patches = Patches(own, sides[is_own], labels[sides[is_own]])
        tiles = self.patches.tiles
        #: For each tile, and then for each other panel, the side that it lies in.
        self._sides = np.append(sides[is_own][tiles.elements], sides[~is_own][others.elements])
        scene = Scene(
            np.concatenate([tiles.corners, others.corners]),
            np.concatenate([tiles.normals, others.normals]),
            panels.dim,
            is_revolved=is_revolved(space),
        )
        self._trace(scene, space.domain)

    def _trace(self, scene: Scene, geometry: Geometry) -> None:
        """Each patch takes the same Sobol points, shifted at random."""
        on_tiles = self.patches.on_tiles
        tiles, count = on_tiles.shape
        triangles = np.arange(2 * tiles)
        sources = sp.csc_array(sp.diags_array(scene.areas[triangles]) @ on_tiles[triangles // 2])
        areas = sources.sum(axis=0)
        #: The integrals of the products of the patches' functions.
        self.mass = sources.T @ on_tiles[triangles // 2]
        random = np.random.default_rng(0)
        points = qmc.Sobol(DIMENSIONS + 1, seed=random).random(RAYS)
        seen = np.zeros((count, count))
        lost = np.zeros(count)
        self.leak = Leak(0, "")
        for patch in np.flatnonzero(areas):
            own = slice(*sources.indptr[patch : patch + 2])
            samples = (points + random.random(DIMENSIONS + 1)) % 1
            ends = sources.data[own].cumsum()
            starts = sources.indices[own][np.searchsorted(ends, samples[:, -1] * ends[-1])]
            rays = scene.trace(starts, samples[:, :-1])
            is_lost = (rays.panels == NOTHING) | (rays.panels >= tiles)
            met = on_tiles[rays.panels[~is_lost & (rays.panels != FROM_WITHIN)]]
            seen[patch] = np.bincount(met.indices, met.data, count) / RAYS
            lost[patch] = is_lost.mean()
            if lost[patch] > self.leak.share:
                self.leak = Leak(lost[patch], self._place_of(rays, is_lost.argmax(), geometry))

        # A pair of patches has two estimates, which count by how dense their rays are.
        both = areas[:, None] * divide(areas, areas[:, None] + areas)
        #: Area times view factor, between any two patches. It is symmetric.
        self.exchange_areas = both * (seen + seen.T)
        #: Likewise from each patch to what is none of the surfaces.
        self.lost_areas = areas * lost
        self.leak = self.leak._replace(share=self.lost_areas.sum() / areas.sum())

    def _place_of(self, rays: Rays, ray: int, geometry: Geometry) -> str:
        start = point_name(np.array([float(f"{x:.4g}") for x in rays.starts[ray, : geometry.dim]]))
        if rays.panels[ray] == NOTHING:
            return f"from {start} it leaves the body"
        side = EntitySet.of([self._sides[rays.panels[ray]]], on_boundary=True)
        return f"from {start} it meets {geometry.name_of(side)}, which is not in the cavity"

    def view_factors(self, surfaces: Sequence[EntitySet]) -> Array:
        """Between those that it was made of."""
        on_tiles = self.patches.on_tiles
        sides = self._sides[: on_tiles.shape[0]]
        members = np.array([on_tiles.T @ np.isin(sides, each.indices) > 0 for each in surfaces])
        leaving = members @ (self.exchange_areas.sum(axis=1) + self.lost_areas)
        return divide(members @ self.exchange_areas @ members.T, leaving[:, None])


def _boundary_panels(space: Space) -> tuple[Panels, Array]:
    """With the side of each element. All are divided alike, so that their seams are tight."""
    q = space.quadrature(space.domain.boundary() | space.domain.ties.covered, 3)
    rows = q.by_element()
    normals = q.normals.T[rows]
    bend = np.linalg.norm(np.ptp(normals, axis=1), axis=1).max() / SPAN
    most = (MOST_PANELS / len(rows)) ** (1 / max(q.dim - 1, 1))
    parts = max(1, min(math.ceil(bend / BEND[q.dim]), int(most)))
    return panels_of(q.element_maps(), normals.sum(axis=1), parts), q.point_entities()[rows[:, 0]]


def _part_of(panels: Panels, is_kept: Array) -> Panels:
    """Those of some elements, which count anew from 0."""
    own = is_kept[panels.elements]
    return replace(
        panels,
        corners=panels.corners[own],
        normals=panels.normals[own],
        elements=(is_kept.cumsum() - 1)[panels.elements[own]],
        origins=panels.origins[own],
    )
