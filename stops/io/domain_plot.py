"""A picture of a domain, with its patch numbers and boundary names."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from stops.io.axes import axes_for, surface
from stops.io.extras import optional
from stops.io.tessellation import Tessellation
from stops.operators.arrays import Array
from stops.splines.domain import Domain
from stops.splines.drawing import draw
from stops.splines.quadrature import Region
from stops.splines.topology import Side


@draw.register
def _domain(domain: Domain, ax: Any) -> Any:
    d, bases = domain.dim, [patch._bases for patch in domain.patches]

    def cells(regions: Iterable[Region]) -> Array:
        """The corners of cells; in 1D with a second coordinate of 0."""
        mesh = Tessellation(domain, bases, regions, 2, 24 if d < 3 else 8)
        return np.pad(mesh.points[mesh.cells], ((0, 0), (0, 0), (0, int(d == 1))))

    sides = [(i, side) for i in range(len(bases)) for side in range(2 * d)]
    ax = axes_for(cells(sides)[..., :d].reshape(-1, d), ax)
    named = _named(domain)
    colours = optional("matplotlib", "plot").colormaps["tab10" if len(named) <= 10 else "tab20"]
    colours = [colours(i % colours.N) for i in range(len(named))]
    if d == 3:
        of_side = {side: colours[i] for i, own in enumerate(named) for side in own}
        pieces = {side: cells([side]) for side in domain.boundary_sides}
        faces = [of_side.get(side, (0.8, 0.8, 0.8, 1)) for side, own in pieces.items() for _ in own]
        surface(
            ax,
            np.vstack(list(pieces.values())),
            facecolors=faces,
            edgecolors="0.3",
            linewidths=0.1,
            antialiased=True,
        )
    else:
        inside = cells((i, None) for i in range(len(bases)))
        collections = optional("matplotlib.collections", "plot")
        ax.add_collection(
            collections.PolyCollection(inside, color="0.92", linewidths=8 if d == 1 else 0.5)
        )
        _lines(ax, cells(sides), color="0.35", linewidth=0.7, marker="|" if d == 1 else "")
        for own, colour in zip(named, colours, strict=True):
            # A boundary that holds smaller ones shows around them.
            width = 5 if any(set(other) < set(own) for other in named) else 2
            _lines(ax, cells(own), color=colour, linewidth=width, marker="o" if d == 1 else "")
        if d == 1:
            ax.set_yticks([])
    for index, patch in enumerate(domain.patches):
        centre = np.pad(patch._at(np.full((d, 1), 0.5))[0][:, 0], (0, int(d == 1)))
        box = (
            {"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 1} if d == 3 else None
        )
        ax.text(*centre, str(index), ha="center", va="center", zorder=100, bbox=box)
    if named:
        handles = [
            optional("matplotlib.lines", "plot").Line2D([], [], color=c, linewidth=3)
            for c in colours
        ]
        ax.legend(
            handles,
            named.values(),
            loc="center left",
            bbox_to_anchor=(1.02, 0.5),
            frameon=False,
            ncols=1 + len(named) // 21,
        )
    return ax


def _named(domain: Domain) -> dict[tuple[Side, ...], str]:
    """The boundaries, the largest first, each with all its names."""
    names = defaultdict(list)
    for name, sides in domain.boundaries.items():
        names[sides].append(str(name))
    return {sides: ", ".join(names[sides]) for sides in sorted(names, key=len, reverse=True)}


def _lines(ax: Any, segments: Array, **style: Any) -> None:
    apart = np.pad(segments, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    ax.plot(*apart.reshape(-1, 2).T, solid_capstyle="round", **style)
