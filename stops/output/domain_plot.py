"""A picture of a domain, with its labels and the names of its boundaries."""

from typing import Any, NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.extras import optional
from stops.output.axes import add_surface, axes_for
from stops.output.cells import Sketch

BODY_COLOUR = "0.92"
EDGE_STYLE = {"color": "0.35", "linewidth": 0.7}
UNNAMED_COLOUR = (0.8, 0.8, 0.8, 1)  # of the sides of a solid that have no name
SOLID_STYLE = {"edgecolors": "0.3", "linewidths": 0.1, "antialiased": True}
SOLID_LABEL_BOX = {"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 1}
ON_TOP = 100  # a place in Matplotlib's order of drawing, above all surfaces

# Widths of lines, in points.
ROD_WIDTH = 8
SEAM_WIDTH = 0.5  # closes the hairlines between the cells of a 2D body
BOUNDARY_WIDTH = 2
AROUND_WIDTH = 5  # of a boundary that holds smaller ones, so that it shows around them
LEGEND_WIDTH = 3

LEGEND_ROWS = 21  # from which on a column is higher than the figure
LEGEND_PLACE = {"loc": "center left", "bbox_to_anchor": (1.02, 0.5)}  # right of the axes


class _Boundary(NamedTuple):
    """A boundary as it is drawn."""

    title: str  # all its names
    sides: Array
    keys: frozenset[bytes]  # one for each side, to compare boundaries by
    colour: Any


def draw_sketch(sketch: Sketch, ax: Any) -> Any:
    """Draw on the given axes or on new ones, and return them."""
    dim = sketch.edges.shape[-1]
    ax = axes_for(sketch.edges.reshape(-1, dim), ax)
    boundaries = _distinct_boundaries(sketch)
    if dim == 3:
        _draw_solid(ax, sketch, boundaries)
    else:
        _draw_flat(ax, sketch, boundaries)
    box = SOLID_LABEL_BOX if dim == 3 else None
    for text, point in sketch.labels:
        ax.text(*_on_paper(point), text, ha="center", va="center", zorder=ON_TOP, bbox=box)
    if boundaries:
        _add_legend(ax, boundaries)
    return ax


def _distinct_boundaries(sketch: Sketch) -> list[_Boundary]:
    """The boundaries, the largest first, each with all its names."""
    names: dict[frozenset[bytes], list[str]] = {}
    for name, sides in sketch.boundaries.items():
        keys = frozenset(side.tobytes() for side in sides)
        names.setdefault(keys, []).append(name)
    palette = optional("matplotlib", "plot").colormaps["tab10" if len(names) <= 10 else "tab20"]
    boundaries = []
    for index, keys in enumerate(sorted(names, key=len, reverse=True)):
        title = ", ".join(map(str, names[keys]))
        sides = sketch.boundaries[names[keys][0]]
        boundaries.append(_Boundary(title, sides, keys, palette(index % palette.N)))
    return boundaries


def _draw_solid(ax: Any, sketch: Sketch, boundaries: list[_Boundary]) -> None:
    """Each side is drawn once, in the colour of the smallest boundary that holds it."""
    polygons = list(sketch.body)
    colours = [UNNAMED_COLOUR] * len(polygons)
    drawn: set[bytes] = set()
    for boundary in reversed(boundaries):
        new = [side for side in boundary.sides if side.tobytes() not in drawn]
        polygons += new
        colours += [boundary.colour] * len(new)
        drawn |= boundary.keys
    add_surface(ax, np.array(polygons), facecolors=colours, **SOLID_STYLE)


def _draw_flat(ax: Any, sketch: Sketch, boundaries: list[_Boundary]) -> None:
    is_rod = sketch.edges.shape[-1] == 1
    body = optional("matplotlib.collections", "plot").PolyCollection(
        _on_paper(sketch.body), color=BODY_COLOUR, linewidths=ROD_WIDTH if is_rod else SEAM_WIDTH
    )
    ax.add_collection(body)
    _draw_sides(ax, sketch.edges, marker="|" if is_rod else "", **EDGE_STYLE)
    for boundary in boundaries:
        holds_another = any(other.keys < boundary.keys for other in boundaries)
        width = AROUND_WIDTH if holds_another else BOUNDARY_WIDTH
        marker = "o" if is_rod else ""
        _draw_sides(ax, boundary.sides, color=boundary.colour, linewidth=width, marker=marker)
    if is_rod:
        ax.set_yticks([])


def _draw_sides(ax: Any, sides: Array, **style: Any) -> None:
    """As one line, which a NaN breaks after each side."""
    apart = np.pad(_on_paper(sides), ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    x, y = apart.reshape(-1, 2).T
    ax.plot(x, y, solid_capstyle="round", **style)


def _add_legend(ax: Any, boundaries: list[_Boundary]) -> None:
    lines = optional("matplotlib.lines", "plot")
    handles = [lines.Line2D([], [], color=b.colour, linewidth=LEGEND_WIDTH) for b in boundaries]
    titles = [boundary.title for boundary in boundaries]
    columns = 1 + len(boundaries) // LEGEND_ROWS
    if ax.name == "3d":
        # The layout reckons the legend's room from the axes' slot, so they must end where it does.
        ax.set_anchor("E")
    ax.legend(handles, titles, frameon=False, ncols=columns, **LEGEND_PLACE)


def _on_paper(points: Array) -> Array:
    """Points in 1D get a second coordinate of 0."""
    if points.shape[-1] > 1:
        return points
    return np.concatenate([points, np.zeros_like(points)], axis=-1)
