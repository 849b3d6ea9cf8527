"""The surface of a solid on 3D axes.

Matplotlib paints polygons by the depth of their middles alone. So the back of a thin plate would
show through its front, and no line would be hidden behind it.
"""

from functools import cached_property
from typing import Any

import numpy as np

from stops.core.arrays import Array
from stops.core.extras import optional

CLEAR = (0, 0, 0, 0)
SAME_DEPTH = 1e-7  # of the depth of a solid: a point does not hide behind its own side


class Surface:
    """Polygons ``(n, corners, 3)`` that face outward."""

    def __init__(self, ax: Any, polygons: Array, **style: Any) -> None:
        self._ax = ax
        self._polygons = polygons
        self._count = len(polygons)
        #: Set either: a value for each polygon, or a colour.
        self.values: Array | None = None
        self.colours: Array | None = None
        self._ends = np.zeros((0, 2), int)
        seamless = {"antialiased": False, "linewidths": 0}
        collections = optional("matplotlib.collections", "plot")
        self.artist = collections.PolyCollection([], **(seamless | style))
        self.artist.do_3d_projection = self._arrange  # which 3D axes call before they draw
        ax.add_collection(self.artist, autolim=False)

    def add_segments(self, segments: Array, colour: Any) -> None:
        """Lines between the polygons' corners. They become polygons without area."""
        self._line_colour = optional("matplotlib.colors", "plot").to_rgba(colour)
        corners = self._polygons.shape[1]
        self._polygons = np.vstack([self._polygons, segments[:, np.arange(corners).clip(max=1)]])
        _, numbers = np.unique(self._polygons.reshape(-1, 3), axis=0, return_inverse=True)
        numbers = numbers.reshape(-1, corners)
        self._corners = numbers[: self._count]
        self._ends = numbers[self._count :, :2]

    def in_sight(self, points: Array) -> Array:
        """Those of the points ``(n, 3)`` that no polygon hides, in the view at the first call."""
        shown = project(points, self._ax.get_proj())
        return points[[not self._hides(point) for point in shown]]

    @cached_property
    def _image(self) -> tuple[Array, Array, Array]:
        """The projected polygons, and the lowest and highest corners of the boxes around them."""
        shown = project(self._polygons[: self._count], self._ax.get_proj())
        return shown, shown.min(axis=1).T, shown.max(axis=1).T

    def _hides(self, point: Array) -> bool:
        """Whether a triangle between the middle and an edge of a polygon lies before the point."""
        shown, low, high = self._image
        x, y, _ = point
        is_near = (low[0] <= x) & (x <= high[0]) & (low[1] <= y) & (y <= high[1])
        first = shown[is_near] - point
        middle = np.broadcast_to(first.mean(axis=1, keepdims=True), first.shape)
        corners = np.stack([first, np.roll(first, -1, axis=1), middle], axis=2).reshape(-1, 3, 3)
        areas = np.cross(corners[..., 0], corners[..., 1])  # opposite each corner
        covers = ((areas >= 0).all(axis=1) | (areas <= 0).all(axis=1)) & areas.any(axis=1)
        depths = np.average(corners[covers, :, 2], axis=1, weights=areas[covers])
        return bool((depths < -SAME_DEPTH * (high[2].max() - low[2].min())).any())

    def _arrange(self) -> float:
        """Project the polygons, and sort them for this view. Returns the least depth."""
        shown = project(self._polygons, self._ax.get_proj())
        order = self._order(shown[: self._count])
        self.artist.set_verts(shown[order, :, :2])
        if self.values is not None:
            self.artist.set_array(np.pad(self.values, (0, len(self._ends)), "edge")[order])
        if self.colours is not None:
            self.artist.set_facecolor(np.pad(self.colours, ((0, len(self._ends)), (0, 0)))[order])
        if len(self._ends):
            is_line = order[:, None] >= self._count
            self.artist.set_edgecolor(np.where(is_line, self._line_colour, CLEAR))
            self.artist.set_antialiased(is_line.ravel())
        return float(shown[..., 2].min())

    def _order(self, shown: Array) -> Array:
        """The order of painting: polygons that face away, and then the others from far to near.

        A line comes as soon as all polygons around one of its ends are painted.
        """
        from_first_corner = shown - shown[:, :1] * (1, 1, 0)
        x, y, depths = np.moveaxis(from_first_corner, -1, 0)
        faces_us = (x * np.roll(y, -1, axis=1) - y * np.roll(x, -1, axis=1)).sum(axis=1) > 0
        order = np.lexsort([-depths.mean(axis=1), faces_us])
        if not len(self._ends):
            return order
        turns = np.argsort(order)
        last_at_points = np.zeros(self._corners.max() + 1, int)
        np.maximum.at(last_at_points, self._corners, turns[:, None])
        turns_of_lines = last_at_points[self._ends].min(axis=1)
        return np.argsort(np.append(turns, turns_of_lines), kind="stable")


def project(points: Array, view: Array) -> Array:
    """Points ``(..., 3)`` as 3D axes show them, and their depths, which grow away from the eye."""
    image = points @ view[:, :3].T + view[:, 3]
    return np.asarray(image[..., :3] / image[..., 3:])
