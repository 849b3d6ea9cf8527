"""Pictures and films of fields."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from stops.io.axes import axes_for, surface
from stops.io.extras import optional
from stops.io.tessellation import Tessellation
from stops.operators.arrays import Array
from stops.splines.drawing import draw
from stops.splines.field import Field
from stops.splines.quadrature import everywhere

CELLS = {1: 400, 2: 20_000, 3: 12_000}  # at least about this many make a smooth picture


@draw.register
def _field(field: Field, ax: Any, **options: Any) -> Any:
    return _picture([field], ax, **options)[0]


def animate(fields: Sequence[Field], times: Array, ax: Any, label: str, **style: Any) -> Any:
    """The fields one after the other, on one scale."""
    ax, show = _picture(fields, ax, label=label, **style)

    def frame(i: int) -> None:
        show(fields[i])
        ax.set_title(f"t = {times[i]:.4g}")

    return optional("matplotlib.animation", "plot").FuncAnimation(
        ax.figure, frame, len(fields), interval=80
    )


def _picture(
    fields: Sequence[Field], ax: Any, *, label: str, colorbar: bool = True, **style: Any
) -> tuple[Any, Callable[[Field], object]]:
    """Draw the first field on the scale of all. Returns the axes, and a way to show another."""
    space = max((field.space for field in fields), key=lambda space: space.size)
    d, regions = space.domain.dim, everywhere(space)
    regions = list(space.domain.boundary_sides) if d == 3 else regions
    least = math.ceil((CELLS[d] / len(regions)) ** (1 / min(d, 2)))
    mesh = Tessellation(space.domain, space._bases, regions, 2 if space.size < 50_000 else 1, least)
    ranges = [(values.min(), values.max()) for values in map(mesh.values, fields)]
    low, high, ax = np.min(ranges), np.max(ranges), axes_for(mesh.points, ax)
    if high - low <= 1e-12 * abs(high):  # a constant should not show its rounding errors
        low, high = low - (0.05 * abs(low) or 1), high + (0.05 * abs(high) or 1)

    if d == 1:
        order = mesh.cells[np.argsort(mesh.points[mesh.cells[:, 0], 0])]
        gaps = np.flatnonzero(
            mesh.points[order[1:, 0], 0] - mesh.points[order[:-1, 1], 0] > space.domain._tolerance
        )
        x = np.insert(mesh.points[order.ravel(), 0], 2 * gaps + 2, np.nan)

        def curve(field: Field) -> Array:
            return np.insert(mesh.values(field)[order.ravel()], 2 * gaps + 2, np.nan)

        ax.update_datalim([(x[0], low), (x[0], high)])
        (line,) = ax.plot(x, curve(fields[0]), **style)
        ax.set_ylabel(label)
        return ax, lambda field: line.set_ydata(curve(field))

    def colours(field: Field) -> Array:
        return mesh.values(field) if d == 2 else mesh.values(field)[mesh.cells].mean(axis=1)

    limits = style.pop("vmin", low), style.pop("vmax", high)
    style = {"cmap": "plasma", "rasterized": True} | style
    if d == 2:
        triangles = mesh.cells[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
        artist = ax.tripcolor(
            *mesh.points.T, colours(fields[0]), triangles=triangles, shading="gouraud", **style
        )
    else:
        artist = surface(ax, mesh.points[mesh.cells], array=colours(fields[0]), **style)
    if "norm" not in style:
        artist.set_clim(*limits)
    if colorbar:
        place = ax.inset_axes([1.04 if d == 2 else 1.1, 0, 0.04, 1])
        ax.figure.colorbar(artist, cax=place, label=label)
    return ax, lambda field: artist.set_array(colours(field))
