"""Matplotlib axes that suit a domain."""

from typing import Any

import numpy as np

from stops.core.arrays import Array
from stops.core.extras import optional

# Sizes are in inches.
WIDTH = 6.4  # Matplotlib's own
HEIGHT = 4.8
MAP_WIDTH = 4.4  # what labels and a colour bar leave to a 2D domain
MAP_MARGIN = 1.2  # above and below it, for a title and labels
MAP_HEIGHTS = (2.4, 5.6)  # between which a figure still fits its labels, and a page

MAP_TICKS = 6  # at most, so that their numbers do not touch
SOLID_TICKS = 4  # likewise, on the longest axis in 3D
SOLID_ZOOM = 0.88  # leaves room for the labels of the axes
SOLID_VIEW = {"elev": 25, "azim": 35}  # toward the corner where all coordinates are largest


def axes_for(points: Array, ax: Any) -> Any:
    """The given axes or new ones, labelled and to scale for these points ``(n, d)``."""
    dim = points.shape[1]
    low = points.min(axis=0)
    high = points.max(axis=0)
    if ax is None:
        ax = _new_axes(high - low)
    if (ax.name == "3d") != (dim == 3):
        needed = "with" if dim == 3 else "without"
        raise ValueError(f"a {dim}D domain needs axes {needed} projection='3d'")
    ax.set(**{f"{name}label": name for name in "xyz"[:dim]})
    if dim == 2:
        ax.set_aspect("equal")
        ax.locator_params(nbins=MAP_TICKS)
    if dim == 3:
        _fit_solid(ax, low, high)
    return ax


def add_surface(ax: Any, polygons: Array, **style: Any) -> Any:
    """Add polygons to 3D axes as one collection, which Matplotlib can sort by depth."""
    art = optional("mpl_toolkits.mplot3d.art3d", "plot")
    seamless = {"antialiased": False, "linewidths": 0}
    collection = art.Poly3DCollection(polygons, **(seamless | style))
    ax.add_collection(collection, autolim=False)
    return collection


def _new_axes(extent: Array) -> Any:
    dim = len(extent)
    height = HEIGHT
    if dim == 2:
        height = np.clip(MAP_MARGIN + MAP_WIDTH * extent[1] / extent[0], *MAP_HEIGHTS)
    pyplot = optional("matplotlib.pyplot", "plot")
    figure = pyplot.figure(figsize=(WIDTH, height), layout="constrained")
    if dim < 3:
        return figure.add_subplot()
    ax = figure.add_subplot(projection="3d")
    ax.view_init(**SOLID_VIEW)
    return ax


def _fit_solid(ax: Any, low: Array, high: Array) -> None:
    extent = high - low
    for axis, name in enumerate("xyz"):
        ax.set(**{f"{name}lim": (low[axis], high[axis])})
        ticks = max(2, round(SOLID_TICKS * extent[axis] / extent.max()))
        # The last number on the y axis would run into that on the x axis.
        ax.locator_params(axis=name, nbins=ticks, prune="upper" if name == "y" else None)
    ax.set_box_aspect(extent, zoom=SOLID_ZOOM)
