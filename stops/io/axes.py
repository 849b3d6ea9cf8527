"""Matplotlib axes that suit a domain."""

from typing import Any

import numpy as np

from stops.io.extras import optional
from stops.operators.arrays import Array


def axes_for(points: Array, ax: Any) -> Any:
    """The given axes or new ones, labelled and to scale for these points ``(n, d)``."""
    d, (low, high) = points.shape[1], (points.min(axis=0), points.max(axis=0))
    if ax is None:
        height = np.clip(1.2 + 4.4 * (high - low)[1] / (high - low)[0], 2.4, 5.6) if d == 2 else 4.8
        figure = optional("matplotlib.pyplot", "plot").figure(
            figsize=(6.4, height), layout="constrained"
        )
        ax = figure.add_subplot(projection="3d" if d == 3 else None)
        if d == 3:
            ax.view_init(elev=25, azim=35)
    if (ax.name == "3d") != (d == 3):
        raise ValueError(
            f"a {d}D domain needs axes {'with' if d == 3 else 'without'} projection='3d'"
        )
    ax.set(**{f"{name}label": name for name in "xyz"[:d]})
    if d == 2:
        ax.set_aspect("equal")
        ax.locator_params(nbins=6)
    if d == 3:
        ax.set(**{f"{name}lim": span for name, *span in zip("xyz", low, high, strict=True)})
        ax.set_box_aspect(high - low, zoom=0.88)
        for name, length in zip("xyz", high - low, strict=True):
            count = max(2, round(4 * length / (high - low).max()))
            ax.locator_params(axis=name, nbins=count, prune="upper" if name == "y" else None)
    return ax


def surface(ax: Any, polygons: Array, **style: Any) -> Any:
    """Add polygons to 3D axes as one collection, which Matplotlib can sort by depth."""
    art = optional("mpl_toolkits.mplot3d.art3d", "plot")
    collection = art.Poly3DCollection(polygons, **{"antialiased": False, "linewidths": 0} | style)
    ax.add_collection(collection, autolim=False)
    return collection
