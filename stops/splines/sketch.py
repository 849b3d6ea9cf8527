"""A domain as it is drawn, with its patch numbers and boundary names."""

from collections.abc import Iterable

import numpy as np

from stops.core.arrays import Array
from stops.output.cells import Sketch
from stops.splines.multipatch import Multipatch
from stops.splines.tessellation import tessellate
from stops.splines.topology import Region, Side

PARTS = 2  # per element, so that each shows its bend
LEAST_CELLS = {1: 24, 2: 24, 3: 8}  # per direction: curves look smooth, and 3D stays quick to turn


def sketch_of(geometry: Multipatch) -> Sketch:
    """The cells of the patches and of their sides."""
    dim = geometry.dim
    bases = [patch.bases for patch in geometry.patches]

    def cells(regions: list[Region]) -> Array:
        mesh = tessellate(geometry.patches, bases, regions, PARTS, LEAST_CELLS[dim])
        return np.asarray(mesh.points[mesh.corners])

    shown = geometry.body.exposed if dim == 3 else geometry.all_sides
    cells_of_side = {side: cells([Region(*side)]) for side in shown}

    def on_sides(sides: Iterable[Side]) -> Array:
        none = np.zeros((0, 2 ** (dim - 1), dim))
        return np.concatenate([none, *(cells_of_side[side] for side in sides)])

    if dim == 3:
        named = set[Side]().union(*geometry.names.values())
        body = on_sides(side for side in shown if side not in named)
    else:
        body = cells(geometry.regions(geometry.whole))
    middle = np.full((dim, 1), 0.5)
    return Sketch(
        body=body,
        edges=on_sides(shown),
        boundaries={str(name): on_sides(sides) for name, sides in geometry.names.items()},
        labels=[(str(i), patch.at(middle).x[:, 0]) for i, patch in enumerate(geometry.patches)],
    )
