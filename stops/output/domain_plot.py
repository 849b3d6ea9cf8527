"""A picture of a domain or a space, with its patch numbers and a legend of its names."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from stops.core.arrays import Array
from stops.core.extras import optional
from stops.output.axes import PLAIN, add_segments, axes_for, make_room, overhang
from stops.output.cells import UNNAMED, Label, Sketch
from stops.output.surface import Surface, project

BODY_COLOUR = (0.9, 0.9, 0.9, 1)  # of all that has no name
#: Pale, so that lines and letters show on them. Neighbours in the list differ most.
REGION_COLOURS = (
    *("#b3cde3", "#fed9a6", "#ccebc5", "#fbb4ae", "#decbe4", "#ffffb3"),
    *("#8dd3c7", "#e5d8bd", "#fddaec", "#b3de69", "#bebada", "#fdb462"),
)
EDGE_STYLE = {"color": "0.35", "linewidth": 0.7}
MANY_EDGES = 4000  # from which on lines get thinner, or they would hide the colours
SIDE_EDGE_WIDTH = 0.1  # in points, around each polygon of a solid that has no other lines
FONT_SIZE = 9
NUMBER_BOX = {"boxstyle": "round,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.7}
REGION_MARKERS = "os^Dv"  # with the colours they tell 60 regions apart, which the legend lists
MARKER_STYLE = {"linestyle": "", "markersize": 8, "markeredgecolor": "0.2", "markeredgewidth": 0.7}
ON_TOP = 100  # a place in Matplotlib's order of drawing, above all surfaces
CANDIDATES = 40  # points that a marker or a number may choose from; more would only take time

# Widths of lines, in points.
ROD_WIDTH = 8
SEAM_WIDTH = 0.5  # closes the hairlines between the cells of a 2D body
BOUNDARY_WIDTH = 2
AROUND_WIDTH = 5  # of a boundary that holds smaller ones, so that it shows around them
LEGEND_WIDTH = 3

# Sizes are in inches.
POINTS_PER_INCH = 72
ROD_HEIGHT = 2.4
CLEARANCE = 0.25  # between markers and numbers
BESIDE_LEGEND = {1: (5, 0.8), 2: (5, 0.8), 3: (6.2, 1.2)}  # across and up, by dimension

LEGEND_ROWS = 21  # from which on a column is higher than the figure


class _Boundary(NamedTuple):
    """A boundary as it is drawn."""

    title: str  # all its names
    sides: Array
    keys: frozenset[bytes]  # one for each side, to compare boundaries by
    colour: Any


def draw_sketch(sketch: Sketch, ax: Any) -> Any:
    """Draw on the given axes or on new ones, and return them."""
    dim = sketch.edges.shape[-1]
    cells = np.concatenate([sketch.body, *(sketch.boundaries.values() if dim == 3 else [])])
    is_new = ax is None
    ax = axes_for(cells.reshape(-1, dim), ax, "xyz"[:dim])
    boundaries = _distinct_boundaries(sketch)
    surface = None
    if dim == 3:
        surface = _draw_solid(ax, sketch, boundaries)
    else:
        _draw_flat(ax, sketch, boundaries)
    regions = [label for label in sketch.labels if label.region is not None]
    if regions or boundaries:
        _add_legend(ax, regions, boundaries)
    if is_new:
        _resize(ax, dim)
    make_room(ax)
    _add_labels(ax, sketch.labels, surface)
    return ax


def _resize(ax: Any, dim: int) -> None:
    """A rod needs little height, and a long legend more room."""
    width, height = ax.figure.get_size_inches()
    size = np.array([width, ROD_HEIGHT if dim == 1 else height])
    if ax.get_legend() is not None:
        legend = ax.get_legend().get_window_extent().size / ax.figure.dpi
        size = np.maximum(size, legend + BESIDE_LEGEND[dim])
    ax.figure.set_size_inches(size)


def _add_labels(ax: Any, labels: Sequence[Label], surface: Surface | None) -> None:
    """A marker in each region, and a number in each patch or face: in brackets if it is hidden."""
    for label, place in zip(labels, _places(ax, labels, surface), strict=True):
        if label.region is None:
            style = {"ha": "center", "va": "center", "fontsize": FONT_SIZE, "bbox": NUMBER_BOX}
            is_hidden = surface is not None and not len(surface.in_sight(_centres(label)))
            text = f"({label.text})" if is_hidden else label.text
            ax.text(*place, text, clip_on=True, zorder=ON_TOP, **style)
        else:
            ax.plot(*place[:, None], zorder=ON_TOP, **_marker(label.region))


def _places(ax: Any, labels: Sequence[Label], surface: Surface | None) -> Iterator[Array]:
    """For each label the most central point that is clear of earlier ones, or else the clearest."""
    ax.apply_aspect()
    taken = np.zeros((0, 2))
    for label in labels:
        points = _candidates(label, surface)
        flat = project(points, ax.get_proj())[:, :2] if ax.name == "3d" else points
        inches = ax.transData.transform(flat) / ax.figure.dpi
        clearances = cdist(inches, taken).min(axis=1, initial=CLEARANCE)
        best = clearances.argmax()
        taken = np.vstack([taken, inches[best]])
        yield points[best]


def _candidates(label: Label, surface: Surface | None) -> Array:
    """Where it may stand. On a solid that is in sight, unless all that it names is hidden."""
    if not len(label.cells):
        return label.inside[None]
    centres = _centres(label)
    if surface is None:
        return _on_paper(np.vstack([label.inside, centres]))
    in_sight = surface.in_sight(centres)
    if len(in_sight):
        return in_sight
    return np.vstack([label.inside, centres]) if label.region is None else label.inside[None]


def _centres(label: Label) -> Array:
    return spread(label.cells.mean(axis=1)) if len(label.cells) else label.inside[None]


def spread(points: Array) -> Array:
    """The most central point, and others from all over, the more central ones first."""
    distances = np.linalg.norm(points - points.mean(axis=0), axis=1)
    places = np.unique(np.linspace(0, len(points) - 1, CANDIDATES).astype(int))
    return np.asarray(points[np.argsort(distances, kind="stable")[places]])


def _marker(region: int) -> dict[str, Any]:
    colour = REGION_COLOURS[region % len(REGION_COLOURS)]
    shape = REGION_MARKERS[region % len(REGION_MARKERS)]
    return MARKER_STYLE | {"marker": shape, "color": colour}


def _colours(regions: Array) -> Array:
    palette = optional("matplotlib.colors", "plot").to_rgba_array(REGION_COLOURS)
    return np.where(regions[..., None] == UNNAMED, BODY_COLOUR, palette[regions % len(palette)])


def _edge_style(sketch: Sketch) -> dict[str, Any]:
    thinning = np.sqrt(MANY_EDGES / max(len(sketch.edges), MANY_EDGES))
    return EDGE_STYLE | {"linewidth": thinning * EDGE_STYLE["linewidth"]}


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


def _draw_solid(ax: Any, sketch: Sketch, boundaries: list[_Boundary]) -> Surface:
    """Each side is drawn once, in the colour of the smallest boundary that holds it."""
    polygons = list(sketch.body)
    colours = list(_colours(sketch.regions))
    drawn: set[bytes] = set()
    for boundary in reversed(boundaries):
        new = [side for side in boundary.sides if side.tobytes() not in drawn]
        polygons += new
        colours += [boundary.colour] * len(new)
        drawn |= boundary.keys
    style = _edge_style(sketch)
    width = style["linewidth"] if len(sketch.edges) else SIDE_EDGE_WIDTH
    surface = Surface(ax, np.array(polygons), edgecolors=style["color"], linewidths=width)
    surface.colours = np.array(colours)
    if len(sketch.edges):
        surface.add_segments(sketch.edges, style["color"])
    # Smooth polygons would leave hairlines between them, but for their edges.
    surface.artist.set_antialiased(not len(sketch.edges))
    return surface


def _draw_flat(ax: Any, sketch: Sketch, boundaries: list[_Boundary]) -> None:
    is_rod = sketch.edges.shape[-1] == 1
    body = optional("matplotlib.collections", "plot").PolyCollection(
        _on_paper(sketch.body),
        color=_colours(sketch.regions),
        linewidths=ROD_WIDTH if is_rod else SEAM_WIDTH,
    )
    body.set_antialiased(False)
    ax.add_collection(body)
    add_segments(ax, _on_paper(sketch.edges), marker="|" if is_rod else "", **_edge_style(sketch))
    for boundary in boundaries:
        holds_another = any(other.keys < boundary.keys for other in boundaries)
        width = AROUND_WIDTH if holds_another else BOUNDARY_WIDTH
        marker = "o" if is_rod else ""
        sides = _on_paper(boundary.sides)
        add_segments(ax, sides, color=boundary.colour, linewidth=width, marker=marker)
    if is_rod:
        ax.set_yticks([])


def _add_legend(ax: Any, regions: list[Label], boundaries: list[_Boundary]) -> None:
    """The names of regions and boundaries, right of the axes."""
    line = optional("matplotlib.lines", "plot").Line2D
    listed = regions[: len(REGION_COLOURS) * len(REGION_MARKERS)]
    handles = [line([], [], **_marker(number)) for number in range(len(listed))]
    titles = [region.text for region in listed]
    if len(regions) > len(listed):
        handles.append(line([], [], linestyle=""))
        titles.append(f"and {len(regions) - len(listed):,} more")
    handles += [line([], [], color=each.colour, linewidth=LEGEND_WIDTH) for each in boundaries]
    titles += [boundary.title for boundary in boundaries]
    legend = ax.legend(
        handles,
        [""] * len(handles),  # Matplotlib would leave out titles that start with an underscore
        loc="center left",
        bbox_to_anchor=(1.02, 0.5),
        ncols=1 + len(handles) // LEGEND_ROWS,
        frameon=False,
    )
    legend.borderaxespad += POINTS_PER_INCH * overhang(ax) / legend.prop.get_size_in_points()
    for text, title in zip(legend.get_texts(), titles, strict=True):
        text.set(text=title, **PLAIN)


def _on_paper(points: Array) -> Array:
    """Points in 1D get a second coordinate of 0."""
    if points.shape[-1] > 1:
        return points
    return np.concatenate([points, np.zeros_like(points)], axis=-1)
